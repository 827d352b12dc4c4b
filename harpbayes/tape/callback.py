"""Lets a tape call PyTensor, for an operation that the machine lacks."""

import ctypes
import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.scan.op import Scan

from harpbayes.base.cache import heal_numba
from harpbayes.dynamics.scan import Years

_KERNEL = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 6, ctypes.c_int64)


def split(flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    parts = np.split(flat, np.cumsum([math.prod(each) for each in shapes])[:-1])
    return [part.reshape(each) for part, each in zip(parts, shapes, strict=True)]


class CallBack:
    """One operation of a graph, run by PyTensor, that the tape can call as it would a kernel."""

    def __init__(self, node: Any, inputs: list[Any], varying: list[int], example: Any) -> None:
        stand_ins = [given.type() for given in node.inputs]
        outputs = node.op.make_node(*stand_ins).outputs
        weights = [pt.tensor(shape=(None,) * out.ndim) for out in outputs]
        cost = sum((out * weight).sum() for out, weight in zip(outputs, weights, strict=True))
        slopes = pt.grad(cost, [stand_ins[i] for i in varying], disconnected_inputs="ignore")
        # Only a loop repays compiling. With fast maths, compiled and cached code round differently.
        mode = "NUMBA" if isinstance(node.op, Scan | Years) else "FAST_COMPILE"
        heal_numba()
        make = functools.partial(pytensor.function, mode=mode, on_unused_input="ignore")
        with pytensor.config.change_flags(numba__fastmath=False):
            self._forward, self._backward = (
                make(stand_ins, outputs),
                make([*stand_ins, *weights], slopes),
            )
            self._inputs, self._varying, self._lock = inputs, varying, threading.Lock()
            self._size = len(example)
            self._kinds = [getattr(given, "dtype", None) for given in node.inputs]
            results = self._forward(*self._arguments(example))
            self._backward(*self._arguments(example), *(np.ones(np.shape(r)) for r in results))
        self.shapes = [np.shape(result) for result in results]
        self._function = _KERNEL(self._run)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value

    def _arguments(self, flat: np.ndarray) -> list[Any]:
        arguments = list(self._inputs)
        parts = split(flat, [arguments[index].shape for index in self._varying])
        for index, part in zip(self._varying, parts, strict=True):
            arguments[index] = part.astype(self._kinds[index])
        return arguments

    def _run(self, _: Any, __: Any, *places: Any) -> None:
        inputs, outputs, d_inputs, d_outputs, backward = places
        view, count = np.ctypeslib.as_array, sum(map(math.prod, self.shapes))
        target = view(d_inputs, (self._size,)) if backward else view(outputs, (count,))
        # A PyTensor function keeps its values between calls, so the chains take turns.
        with self._lock, np.errstate(all="ignore"):
            try:
                arguments = self._arguments(view(inputs, (self._size,)))
                if backward:
                    weights = split(view(d_outputs, (count,)), self.shapes)
                    found = self._backward(*arguments, *weights)
                else:
                    found = self._forward(*arguments)
                target[:] = np.concatenate([np.ravel(each) for each in found])
            except Exception:  # an impossible point, which the sampler then rejects
                target[:] = np.nan
