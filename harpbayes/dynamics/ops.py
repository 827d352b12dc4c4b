"""The fused kernel as PyTensor Ops, for the sampler to put in place of the scan."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from harpbayes.dynamics import kernel
from harpbayes.dynamics.step import Array, Herd

_HERD = len(Herd._fields)
# first_age, the last field, is a whole number and has no gradient.
_REAL = _HERD - 1
# Compiled code that calls the kernel is stale once any of these files changes.
VERSION = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


@register_jitable
def _packed(inputs: tuple, by_age: bool) -> tuple:
    """The herd in the one signature for which the kernel is compiled."""
    whole = np.ascontiguousarray
    return (
        whole(inputs[0]), whole(inputs[1]), whole(inputs[2]), whole(inputs[3]),
        whole(inputs[4]), whole(inputs[5]), whole(inputs[6]),
        inputs[7].item(), inputs[8].item(), inputs[9].item(), inputs[10].item(), by_age,
    )  # fmt: skip


class _Fused(Op):
    __props__ = ("by_age",)

    def __init__(self, by_age: bool) -> None:
        self.by_age = by_age

    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        raise NotImplementedError

    def function(self) -> Callable:
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [kind() for kind in self.output_types(inputs)])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        for cell, value in zip(outputs, self.function()(*inputs), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index != _REAL] * len(node.outputs) for index in range(len(node.inputs))]


@register_funcify_and_cache_key(_Fused)
def _funcify(op: _Fused, node: Apply, **options: Any) -> tuple[Callable, str]:
    return numba_njit(op.function()), hashlib.sha256(f"{op}{VERSION}".encode()).hexdigest()


class Forward(_Fused):
    """A herd's numbers and pregnancy rates by year."""

    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        return [pt.dmatrix, pt.dmatrix]

    def function(self) -> Callable:
        by_age = self.by_age

        def forward(*inputs: Array) -> tuple:
            return kernel.forward(_packed(inputs, by_age))

        return forward

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        start, pregnancy = arguments[-1][:2]
        return [(pregnancy[0], start[0]), pregnancy]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list:
        filled = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [*Adjoint(self.by_age)(*inputs, *outputs, *filled), DisconnectedType()()]


class Adjoint(_Fused):
    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        return [each.type for each in inputs[:_REAL]]

    def function(self) -> Callable:
        by_age = self.by_age

        def adjoint(*inputs: Array) -> tuple:
            whole = np.ascontiguousarray
            numbers, rates = whole(inputs[11]), whole(inputs[12])
            herd = _packed(inputs, by_age)
            return kernel.adjoint(herd, numbers, rates, whole(inputs[13]), whole(inputs[14]))

        return adjoint

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        return list(arguments[-1][:_REAL])


class Solve(_Fused):
    """The log scale of the start that meets an aim for later pups; see `kernel.solve`."""

    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        return [pt.dscalar, pt.dscalar, *(each.type for each in inputs[:_REAL])]

    def function(self) -> Callable:
        by_age = self.by_age

        def solve(*inputs: Array) -> tuple:
            whole = np.ascontiguousarray
            x, gradient, rise = kernel.solve(
                _packed(inputs, by_age), whole(inputs[11]), whole(inputs[12]), whole(inputs[13])
            )
            return (np.asarray(x), np.asarray(rise)) + gradient  # noqa: RUF005

        return solve

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        return [(), (), *arguments[-1][:_REAL]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list:
        # The implicit function theorem.
        x, rise, *gradient = outputs
        by_herd = [-cotangents[0] / rise * each for each in gradient]
        fixed = [grad_not_implemented(self, i, inputs[i]) for i in (_HERD + 1, _HERD + 2)]
        return [*by_herd, DisconnectedType()(), by_herd[0] * pt.exp(x), *fixed]
