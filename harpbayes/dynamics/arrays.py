"""The types of the equations' arguments."""

from typing import Any

from numpy.typing import NDArray

# A PyTensor tensor may stand in for either: it has the same arithmetic and indexing.
type Array = NDArray[Any]
type Scalar = float | Array
