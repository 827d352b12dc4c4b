"""Writes a PyTensor graph on a tape, with the fused kernels in place of the scans.

An operation that the machine lacks is left to PyTensor, which the tape calls back. That is slower,
but lets any graph be sampled.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor import basic, extra_ops, subtensor
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.type import RandomType

from harpbayes.base.errors import InputError
from harpbayes.dynamics import fused
from harpbayes.dynamics.herd import Herd
from harpbayes.dynamics.scan import Years
from harpbayes.tape import Engine, arrays, elementwise, loops, machine
from harpbayes.tape.callback import CallBack, name_of, split
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.operations import ByPyMC, LogRising

# For graphs that run only a few times, where compiling would cost more than it saves.
UNCOMPILED = Mode(linker="py", optimizer=None)
# The size of their result may depend on the values that they are given.
_SIZING = (Scan, basic.Nonzero, basic.ARange, basic.Alloc, extra_ops.Repeat, extra_ops.Unique)


class Tracer:
    """Gives each variable of a graph as `Cells`, or as an array if the point does not affect it.

    `known` holds the graph's inputs, and `meanings` the graphs that some variables stand for.
    `probe` is a point at which the graph can be worked out. `note` is told of each slower path.
    """

    def __init__(
        self,
        tape: Tape,
        known: Mapping[Any, Any],
        engine: Engine,
        probe: np.ndarray,
        meanings: Mapping[Any, Any] | None = None,
        note: Callable[[str], None] = lambda sentence: None,
    ) -> None:
        self.tape, self.known, self.engine, self.probe = tape, dict(known), engine, probe
        self.meanings, self.note = meanings or {}, note

    def given(self, values: Mapping[Any, Any]) -> "Tracer":
        """Another tracer on the same tape, in which some variables have these values."""
        known = {**self.known, **values}
        return Tracer(self.tape, known, self.engine, self.probe, self.meanings, self.note)

    def number(self, variable: Any) -> np.ndarray:
        """A variable's value at the probe."""
        return self.tape.numbers([self(variable)], self.probe)[0]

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
            elif isinstance(each.type, RandomType) and each.owner is None:
                raise InputError(
                    "The model uses a random variable that is not one of its own, such as one made "
                    "with `.dist()` or in another model. Give it a name inside the model."
                )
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
        if isinstance(op, OpFromGraph) and not isinstance(op, ByPyMC):
            return self._inner(op, inputs)
        if isinstance(op, Scan):
            unrolled = loops.unroll(op, inputs, functools.partial(self._inner, op))
            return self._called_back(node, inputs) if unrolled is None else unrolled
        if isinstance(op, basic.AllocEmpty):
            return [np.zeros([int(length) for length in inputs], op.dtype)]
        if isinstance(op, CheckAndRaise):
            holds = functools.reduce(np.multiply, inputs[1:])
            if not isinstance(holds, Cells) and holds:
                return inputs[:1]
            # A parameter out of its range makes the point impossible. Other checks raise.
            if getattr(op, "can_be_replaced_by_ninf", False):
                return [self.tape.where(holds, inputs[0], -np.inf)]
        if isinstance(op, ByPyMC):
            return self._called_back(node, inputs)
        if not varies:
            return arrays.perform(node, inputs)
        if not isinstance(op, Elemwise):
            return arrays.write(self.tape, node, inputs) or self._called_back(node, inputs)
        output = elementwise.write(self.tape, node, inputs)
        return self._called_back(node, inputs) if output is None else [output]

    def _inner(self, op: Any, inputs: list[Any]) -> list[Any]:
        """The outputs of the graph that an operation holds."""
        given = dict(zip(op.inner_inputs, inputs, strict=True))
        inner = Tracer(self.tape, given, self.engine, self.probe, note=self.note)
        return list(map(inner, op.inner_outputs))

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

    def _called_back(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, tape = node.op, self.tape
        varying = [index for index, given in enumerate(inputs) if isinstance(given, Cells)]
        if _decides_size(node, varying):
            raise NotImplementedError(f"the parameters decide the size of what {name_of(op)} gives")
        if isinstance(op, Elemwise):
            shape = np.broadcast_shapes(*map(np.shape, inputs))
            inputs = [tape.spread(given, shape) for given in inputs]
            node = op.make_node(*(v.type.clone(shape=(None,) * v.ndim)() for v in node.inputs))
        back = CallBack(node, inputs, varying, self.note)
        if not varying:
            return back.forward(np.zeros(0))
        packed = tape.join([inputs[index] for index in varying])
        if isinstance(op, Elemwise):
            back.shapes = [shape] * len(node.outputs)
        else:
            back.shapes = list(map(np.shape, back.forward(tape.numbers([packed], self.probe)[0])))
        if not isinstance(op, ByPyMC):
            self.note(
                f"PyTensor works out {name_of(op)}, which is slower, because the sampler's own "
                "arithmetic lacks it."
            )
        return split(tape.call(back, packed, sum(map(math.prod, back.shapes))), back.shapes)


def _decides_size(node: Any, varying: list[int]) -> bool:
    """Whether the point may decide the size of a node's result, as a tape cannot allow."""
    if isinstance(node.op, subtensor.AdvancedSubtensor):
        return any(node.inputs[index].dtype == "bool" for index in varying)
    if isinstance(node.op, subtensor.Subtensor):
        return node.outputs[0].ndim > 0
    return isinstance(node.op, _SIZING)
