"""The type of what the equations work on."""

from typing import Any

# A number, a NumPy array or a PyTensor tensor.
type Array = Any
