"""PyTensor operations that the tape runs in a way of their own."""

from typing import Any

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph


class ByPyMC(OpFromGraph):
    """A graph that the tape leaves whole, for PyMC to compile."""


class LogRising(OpFromGraph):
    """log of x (x + 1) ... (x + n - 1). The machine multiplies it out, which is far quicker."""


def log_rising(x: Any, n: Any) -> Any:
    a, b = x.type(), n.type()
    return LogRising([a, b], [pt.gammaln(a + b) - pt.gammaln(a)], inline=True)(x, n)
