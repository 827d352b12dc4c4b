"""PyTensor operations for which the machine has a quicker way than their formula."""

from typing import Any

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph


class LogRising(OpFromGraph):
    """log of x (x + 1) ... (x + n - 1). The machine multiplies it out, which is far quicker."""


def log_rising(x: Any, n: Any) -> Any:
    a, b = x.type(), n.type()
    return LogRising([a, b], [pt.gammaln(a + b) - pt.gammaln(a)], inline=True)(x, n)
