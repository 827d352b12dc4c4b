"""Lets a tape call PyTensor, for an operation that the machine lacks."""

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.elemwise import Elemwise

from harpbayes.base.cache import heal_numba
from harpbayes.base.errors import InputError, summary
from harpbayes.tape.operations import ByPyMC

_KERNEL = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 6, ctypes.c_int64)
# A PyTensor function keeps its values between calls, so the chains take turns.
_turn = threading.RLock()


def split(flat: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    """A vector, of numbers or of cells, as arrays of these shapes."""
    ends = np.cumsum([0, *map(math.prod, shapes)])
    return [flat[a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], shapes, strict=False)]


def name_of(op: Any) -> str:
    """What a message calls an operation."""
    name = str(getattr(op, "scalar_op", None) or getattr(op, "core_op", op)).partition("{")[0]
    return name if isinstance(op, ByPyMC) else f"the operation '{name}'"


@functools.lru_cache(maxsize=256)
def _compiled(op: Any, types: tuple, wrt: tuple[int, ...] | None) -> Callable:
    """An operation's outputs or, given a weight for each, its gradient in the inputs `wrt`."""
    inputs = [kind() for kind in types]
    outputs = op.make_node(*inputs).outputs
    if wrt is not None:
        weights = [pt.tensor(shape=(None,) * out.ndim) for out in outputs]
        cost = pt.add(*((out * weight).sum() for out, weight in zip(outputs, weights, strict=True)))
        outputs = pt.grad(cost, [inputs[i] for i in wrt], disconnected_inputs="ignore")
        inputs += weights
    # Only a whole graph repays compiling. With fast maths, cached code would round differently.
    if whole := isinstance(op, ByPyMC):
        heal_numba()
    with pytensor.config.change_flags(numba__fastmath=False, cxx=""):
        mode = "NUMBA" if whole else "FAST_COMPILE"
        return pm.compile(inputs, outputs, mode=mode, on_unused_input="ignore")


class CallBack:
    """One operation of a graph, run by PyTensor, that the tape can call as it would a kernel.

    No exception can pass through the machine, so one is kept as `failure`, for `Played` to raise.
    """

    def __init__(
        self, node: Any, inputs: list[Any], varying: list[int], note: Callable[[str], None]
    ) -> None:
        self._op, self._types = node.op, tuple(given.type for given in node.inputs)
        self._inputs, self._varying, self._note = inputs, tuple(varying), note
        self._input_shapes = [inputs[index].shape for index in varying]
        self.shapes: list[tuple[int, ...]] = []
        self.failure: BaseException | None = None
        self._function = _KERNEL(self._run)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value

    def forward(self, flat: np.ndarray) -> list[np.ndarray]:
        """The outputs, from the inputs that vary."""
        with _turn, np.errstate(all="ignore"):
            return _compiled(self._op, self._types, None)(*self._arguments(flat))

    def _backward(self, flat: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not weights.any():
            return np.zeros(len(flat))
        gradient = _compiled(self._op, self._types, self._varying)
        slopes = gradient(*self._arguments(flat), *split(weights, self.shapes))
        if isinstance(self._op, Elemwise):
            # A branch that is not taken may hold a NaN.
            slopes = [np.where(weights == 0, 0, np.ravel(slope)) for slope in slopes]
        return np.concatenate([np.ravel(slope) for slope in slopes])

    def _arguments(self, flat: np.ndarray) -> list[Any]:
        arguments = list(self._inputs)
        for index, part in zip(self._varying, split(flat, self._input_shapes), strict=True):
            arguments[index] = part.astype(self._types[index].dtype)
        return arguments

    def _run(self, _: Any, __: Any, *places: Any) -> None:
        inputs, outputs, d_inputs, d_outputs, backward = places
        size, count = (sum(map(math.prod, each)) for each in (self._input_shapes, self.shapes))
        view, name = np.ctypeslib.as_array, name_of(self._op)
        flat = view(inputs, (size,))
        target = view(d_inputs, (size,)) if backward else view(outputs, (count,))
        target[:] = np.nan
        if self.failure:
            return
        try:
            with _turn, np.errstate(all="ignore"):
                if backward:
                    target[:] = self._backward(flat, view(d_outputs, (count,)))
                    return
                results = self.forward(flat)
            if list(map(np.shape, results)) != self.shapes:
                raise ValueError("the size of its result depends on the parameters")
            target[:] = np.concatenate([np.ravel(each) for each in results])
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            kind = type(error).__name__
            self._note(f"Points at which {name} raised {kind} were taken as impossible.")
        except Exception as error:
            # A point that is already impossible may well upset what follows.
            if np.isfinite(flat).all():
                what = f"the gradient of {name}" if backward else name
                self.failure = InputError(f"In the model, {what} raised {summary(error)}.")
                self.failure.__cause__ = error
        except BaseException as error:
            self.failure = error
