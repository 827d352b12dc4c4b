"""PyTensor's operations on whole arrays, written on a tape."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.compile.ops import TypeCastingOp
from pytensor.tensor import basic, subtensor
from pytensor.tensor import math as tensor_math
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.extra_ops import CumOp, Repeat
from pytensor.tensor.linalg.decomposition.cholesky import Cholesky
from pytensor.tensor.linalg.solvers.triangular import SolveTriangular
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from harpbayes.tape import machine
from harpbayes.tape.cells import Cells, Tape

# These move their first input's values about, and do the same to its cells.
_REARRANGING = (
    DimShuffle, Reshape, JoinDims, SplitDims, Repeat, basic.ExtractDiag, basic.Split,
    subtensor.Subtensor, subtensor.AdvancedSubtensor,
)  # fmt: skip
_WRITING = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
_UNCHANGING = (SpecifyShape, TypeCastingOp, basic.ScalarFromTensor, basic.TensorFromScalar)
_REDUCING = {
    tensor_math.Max: np.maximum,
    tensor_math.Min: np.minimum,
    tensor_math.Prod: np.multiply,
}
# A larger matrix is factored more quickly by PyTensor.
_MOST_ROWS = 100


def perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """A node's outputs for plain numbers."""
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


def write(tape: Tape, node: Any, inputs: list[Any]) -> list[Any] | None:
    """A node's outputs; None for an operation that the machine lacks."""
    op, first = node.op, inputs[0]
    core = op.core_op if isinstance(op, Blockwise) else op
    if isinstance(op, basic.MakeVector):
        return [tape.join(inputs)]
    if isinstance(op, basic.Join):
        return [Cells(tape, np.concatenate([tape.places(part) for part in inputs], op.axis))]
    if isinstance(core, tensor_math.Dot):
        a, b = map(tape.places, inputs)
        rows, columns = a[..., :, None, :], np.swapaxes(b, -1, -2)[..., None, :, :]
        return [tape.add_up(machine.DOT, *np.broadcast_arrays(rows, columns))]
    if isinstance(core, Cholesky | SolveTriangular) and 0 < first.shape[-1] <= _MOST_ROWS:
        cells = [Cells(tape, tape.places(each)) for each in inputs]
        return [_cholesky(core, *cells) if isinstance(core, Cholesky) else _solved(core, *cells)]
    if isinstance(op, _WRITING) and not any(isinstance(at, Cells) for at in inputs[2:]):
        return [_overwritten(tape, op, *inputs)]
    if any(isinstance(given, Cells) for given in inputs[1:]):
        return None
    if isinstance(op, _REARRANGING):
        moved = perform(node, [first.places.astype("float64"), *inputs[1:]])
        return [Cells(tape, places) for places in moved]
    if isinstance(op, Shape | Shape_i):
        return perform(node, [first.places])
    output = _of_one_array(op, *inputs)
    return None if output is None else [output]


def _of_one_array(op: Any, x: Any, *sizes: Any) -> Cells | None:
    if isinstance(op, _UNCHANGING):
        return x
    if isinstance(op, basic.Alloc):
        return x.tape.spread(x, [int(length) for length in sizes])
    if isinstance(op, tensor_math.Sum):
        return x.sum(op.axis)
    if isinstance(op, tensor_math.All):
        return np.equal(np.equal(x, 0).sum(op.axis), 0)
    if isinstance(op, tensor_math.Any):
        return np.not_equal(np.not_equal(x, 0).sum(op.axis), 0)
    if type(op) in _REDUCING and x.size:
        return _running(_REDUCING[type(op)], x.gathered(op.axis))[..., -1]
    if isinstance(op, CumOp):
        running = _running(np.add if op.mode == "add" else np.multiply, x.gathered(op.axis))
        return Cells(x.tape, np.moveaxis(running.places, -1, op.axis or 0))
    return None


def _running(combine: Callable, x: Cells) -> Cells:
    """Accumulate along the last axis, in blocks that double, so that the instructions are few."""
    for shift in 2 ** np.arange(math.ceil(math.log2(max(x.shape[-1], 1)))):
        later = combine(x[..., shift:], x[..., :-shift])
        x = Cells(x.tape, np.concatenate([x.places[..., :shift], later.places], -1))
    return x


def _overwritten(tape: Tape, op: Any, whole: Any, part: Any, *indices: Any) -> Cells:
    """`set_subtensor` or `inc_subtensor`."""
    old, new = tape.places(whole), tape.places(part)
    places, at = old.copy(), subtensor.unflatten_index_variables(indices, op.idx_list)
    if op.set_instead_of_inc:
        places[at] = new
    elif getattr(op, "ignore_duplicates", True):
        places[at] = (Cells(tape, old[at]) + Cells(tape, new)).places
    else:
        # An element that is named several times is added to once in each round.
        targets = np.arange(places.size).reshape(places.shape)[at]
        targets, new = targets.ravel(), np.broadcast_to(new, targets.shape).ravel()
        while targets.size:
            once, first = np.unique(targets, return_index=True)
            places.flat[once] = (Cells(tape, places.flat[once]) + Cells(tape, new[first])).places
            targets, new = np.delete(targets, first), np.delete(new, first)
    return Cells(tape, places)


def _cholesky(op: Cholesky, matrix: Cells) -> Cells:
    """Column by column. A matrix that is not positive definite gives NaN on the diagonal."""
    tape, turn = matrix.tape, (lambda a: a) if op.lower else (lambda a: np.swapaxes(a, -1, -2))
    given, factor = turn(matrix.places), tape.places(np.zeros(matrix.shape)).copy()
    for j in range(matrix.shape[-1]):
        earlier = np.broadcast_arrays(factor[..., j:, :j], factor[..., j : j + 1, :j])
        column = Cells(tape, given[..., j:, j]) - tape.add_up(machine.DOT, *earlier)
        factor[..., j:, j] = (column / np.sqrt(column[..., :1])).places
    return Cells(tape, turn(factor))


def _solved(op: SolveTriangular, matrix: Cells, right: Cells) -> Cells:
    """By substitution. An upper triangle, read backwards, is a lower one."""
    order = slice(None, None, 1 if op.lower else -1)
    matrix, rest = matrix[..., order, order], right[..., None] if op.b_ndim == 1 else right
    rest, rows = rest[..., order, :], []
    for i in range(matrix.shape[-1]):
        row = rest[..., :1, :] / (1.0 if op.unit_diagonal else matrix[..., i : i + 1, i : i + 1])
        rest = rest[..., 1:, :] - matrix[..., i + 1 :, i : i + 1] * row
        rows.append(row.places)
    solution = Cells(matrix.tape, np.concatenate(np.broadcast_arrays(*rows), -2))[..., order, :]
    return solution[..., 0] if op.b_ndim == 1 else solution
