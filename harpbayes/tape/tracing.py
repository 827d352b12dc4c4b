"""Writes a PyTensor graph on a tape, with the fused kernels in place of the scans.

An operation that the machine lacks is left to PyTensor, which the tape calls back. That is slower,
but lets any graph be sampled.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor import basic, subtensor
from pytensor.tensor import math as tensor_math
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp, Repeat
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from scipy import special

from harpbayes.dynamics import fused
from harpbayes.dynamics.herd import Herd
from harpbayes.dynamics.scan import Years
from harpbayes.tape import Engine, loops, machine
from harpbayes.tape.callback import CallBack, split
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.operations import LogRising

# For graphs that run only a few times, where compiling would cost more than it saves.
UNCOMPILED = Mode(linker="py", optimizer=None)

_ELEMENTWISE: dict[type, Callable] = {
    ps.Add: lambda *terms: functools.reduce(np.add, terms),
    ps.Mul: lambda *terms: functools.reduce(np.multiply, terms),
    ps.Sub: np.subtract, ps.TrueDiv: np.divide, ps.Neg: np.negative, ps.Pow: np.power,
    ps.Sqr: np.square, ps.Sqrt: np.sqrt, ps.Reciprocal: np.reciprocal, ps.Abs: np.absolute,
    ps.Exp: np.exp, ps.Expm1: np.expm1, ps.Log: np.log, ps.Log1p: np.log1p,
    ps.Sigmoid: special.expit, ps.GammaLn: special.gammaln,
    ps.Maximum: np.maximum, ps.Minimum: np.minimum,
    ps.Clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    ps.LT: np.less, ps.LE: np.less_equal, ps.GT: np.greater, ps.GE: np.greater_equal,
    ps.EQ: np.equal, ps.NEQ: np.not_equal, ps.IsNan: np.isnan, ps.IsInf: np.isinf,
    ps.Identity: lambda x: x,
}  # fmt: skip
_LOGICAL: dict[type, Callable] = {
    ps.AND: np.multiply,
    ps.OR: np.maximum,
    ps.Invert: lambda x: 1.0 - x,
}
# These move their first input's values about, and do the same to its cells.
_REARRANGING = (
    DimShuffle, Reshape, JoinDims, SplitDims, Repeat, basic.ExtractDiag, subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
)  # fmt: skip
_WRITING = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
_UNCHANGING = (SpecifyShape, TypeCastingOp, basic.ScalarFromTensor, basic.TensorFromScalar)


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


class Tracer:
    """Gives each variable of a graph as `Cells`, or as an array if the point does not affect it.

    `known` holds the graph's inputs, and `meanings` the graphs that some variables stand for.
    `probe` is a point at which the graph can be worked out.
    """

    def __init__(
        self,
        tape: Tape,
        known: Mapping[Any, Any],
        engine: Engine,
        probe: np.ndarray,
        meanings: Mapping[Any, Any] | None = None,
    ) -> None:
        self.tape, self.known, self.engine, self.probe = tape, dict(known), engine, probe
        self.meanings = meanings or {}

    def given(self, values: Mapping[Any, Any]) -> "Tracer":
        """Another tracer on the same tape, in which some variables have these values."""
        return Tracer(self.tape, {**self.known, **values}, self.engine, self.probe, self.meanings)

    def number(self, variable: Any) -> np.ndarray:
        """A variable's value at the probe."""
        found = self(variable)
        if not isinstance(found, Cells):
            return found
        return self.tape.finish([0.0, found])(self.probe, found.size)[1].reshape(found.shape)

    def __call__(self, variable: Any) -> Any:
        known, waiting = self.known, [variable]
        while waiting:
            each = waiting[-1]
            if each in known:
                waiting.pop()
            elif each in self.meanings:
                if self.meanings[each] in known:
                    known[each] = known[self.meanings[each]]
                else:
                    waiting.append(self.meanings[each])
            elif each.owner is None:
                known[each] = each.data if isinstance(each, Constant) else each.get_value()
            elif unknown := [given for given in each.owner.inputs if given not in known]:
                waiting += unknown
            else:
                node = each.owner
                found = self._node(node, [known[given] for given in node.inputs])
                known.update(zip(node.outputs, found, strict=True))
        return known[variable]

    def _node(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, varies = node.op, any(isinstance(given, Cells) for given in inputs)
        if isinstance(op, Years) and self.engine == "kernel" and fused.kernel_for(op.like):
            return self.course(op.herd(inputs))
        if isinstance(op, LogRising) and varies and not isinstance(inputs[1], Cells):
            some = self.tape.apply(machine.RISING, *inputs)
            return [self.tape.where(inputs[1] > 0, some, 0.0)]
        if isinstance(op, OpFromGraph):
            return self._inner(op, inputs)
        if isinstance(op, Scan):
            unrolled = loops.unroll(op, inputs, functools.partial(self._inner, op))
            return self._called_back(node, inputs) if unrolled is None else unrolled
        if isinstance(op, basic.AllocEmpty):
            return [np.zeros([int(length) for length in inputs], op.dtype)]
        if isinstance(op, CheckAndRaise):
            # A parameter out of its range makes the point impossible.
            holds = functools.reduce(np.multiply, inputs[1:])
            if not isinstance(holds, Cells) and holds:
                return inputs[:1]
            return [self.tape.where(holds, inputs[0], -np.inf)]
        if not varies:
            return _perform(node, inputs)
        found = self._elementwise(node, inputs) if isinstance(op, Elemwise) else None
        found = self._whole(node, inputs) if found is None else found
        return self._called_back(node, inputs) if found is None else [found]

    def _inner(self, op: Any, inputs: list[Any]) -> list[Any]:
        """The outputs of the graph that an operation holds."""
        given = dict(zip(op.inner_inputs, inputs, strict=True))
        return list(map(Tracer(self.tape, given, self.engine, self.probe), op.inner_outputs))

    def _elementwise(self, node: Any, inputs: list[Any]) -> Any:
        kind, tape = type(node.op.scalar_op), self.tape
        logical = all(given.dtype == "bool" for given in node.inputs)
        if kind is ps.Second:
            size = np.broadcast_shapes(*(given.shape for given in inputs))
            return self._spread(inputs[1], size)
        if kind is ps.Switch:
            return tape.where(*inputs)
        if kind is ps.Softplus:
            return tape.apply(machine.SOFTPLUS, inputs[0])
        if kind is ps.Cast and (logical or node.outputs[0].dtype.startswith("float")):
            return inputs[0]
        function = _ELEMENTWISE.get(kind) or (_LOGICAL.get(kind) if logical else None)
        numbers = [v if isinstance(v, Cells) else np.asarray(v, "float64") for v in inputs]
        return None if function is None else function(*numbers)

    def _spread(self, value: Any, size: Sequence[int]) -> Any:
        if isinstance(value, Cells):
            return Cells(self.tape, np.broadcast_to(value.places, size))
        return np.broadcast_to(value, size)

    def _whole(self, node: Any, inputs: list[Any]) -> Any:
        """Operations on whole arrays; None for one that the machine lacks."""
        op, tape, first = node.op, self.tape, inputs[0]
        if isinstance(op, basic.MakeVector):
            return tape.join(inputs)
        if isinstance(op, basic.Join):
            return Cells(tape, np.concatenate([tape.places(part) for part in inputs], op.axis))
        if isinstance(op.core_op if isinstance(op, Blockwise) else op, tensor_math.Dot):
            a, b = map(tape.places, inputs)
            rows, columns = a[..., :, None, :], np.swapaxes(b, -1, -2)[..., None, :, :]
            return tape.add_up(machine.DOT, *np.broadcast_arrays(rows, columns))
        if isinstance(op, _WRITING) and not any(isinstance(at, Cells) for at in inputs[2:]):
            return self._written(node, *inputs)
        if any(isinstance(given, Cells) for given in inputs[1:]):
            return None
        if isinstance(op, _UNCHANGING):
            return first
        if isinstance(op, _REARRANGING):
            return Cells(tape, _perform(node, [first.places.astype("float64"), *inputs[1:]])[0])
        if isinstance(op, Shape | Shape_i):
            return _perform(node, [first.places])[0]
        if isinstance(op, basic.Alloc):
            return self._spread(first, [int(length) for length in inputs[1:]])
        if isinstance(op, tensor_math.Sum):
            return first.sum(op.axis)
        if isinstance(op, tensor_math.All):
            return np.equal(np.equal(first, 0).sum(op.axis), 0)
        if isinstance(op, tensor_math.Any):
            return np.not_equal(np.not_equal(first, 0).sum(op.axis), 0)
        if isinstance(op, CumOp) and op.mode == "add" and first.ndim == 1:
            # In blocks that double, so that the instructions are few.
            for shift in 2 ** np.arange(math.ceil(math.log2(max(len(first), 1)))):
                first = tape.join([first[:shift], first[shift:] + first[:-shift]])
            return first
        return None

    def _written(self, node: Any, whole: Any, part: Any, *indices: Any) -> Cells:
        """`set_subtensor` or `inc_subtensor`."""
        op, tape = node.op, self.tape
        places, new = tape.places(whole).copy(), tape.places(part)
        at = tuple(subtensor.unflatten_index_variables(indices, op.idx_list))
        if op.set_instead_of_inc:
            places[at] = new
        elif getattr(op, "ignore_duplicates", True):
            places[at] = (Cells(tape, tape.places(whole)[at]) + Cells(tape, new)).places
        else:
            # An element that is named several times is added to once in each round.
            targets = np.arange(places.size).reshape(places.shape)[at]
            targets, new = targets.ravel(), np.broadcast_to(new, targets.shape).ravel()
            while targets.size:
                once, first = np.unique(targets, return_index=True)
                places.flat[once] = (
                    Cells(tape, places.flat[once]) + Cells(tape, new[first])
                ).places
                targets, new = np.delete(targets, first), np.delete(new, first)
        return Cells(tape, places)

    def pack(self, herd: Herd) -> Cells:
        """A herd as a kernel takes it."""
        return self.tape.join(fused.packed(herd))

    def course(self, herd: Herd) -> list[Cells]:
        """What a herd's scan gives, from its kernel."""
        packed, (shapes, room) = self.pack(herd), fused.course_shapes(herd)
        sizes = fused.sizes(herd, packed.size, room)
        places = self.tape.call(fused.kernel_for(herd).course, packed, room, sizes).places
        used = places[: sum(map(math.prod, shapes))]
        return [Cells(self.tape, part) for part in split(used, shapes)]

    def _called_back(self, node: Any, inputs: list[Any]) -> list[Cells]:
        varying = [index for index, given in enumerate(inputs) if isinstance(given, Cells)]
        packed = self.tape.join([inputs[index] for index in varying])
        example = self.tape.finish([0.0, packed])(self.probe, packed.size)[1]
        back = CallBack(node, inputs, varying, example)
        found = self.tape.call(back, packed, sum(map(math.prod, back.shapes)))
        return [Cells(self.tape, part) for part in split(found.places, back.shapes)]
