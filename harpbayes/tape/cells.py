"""A calculation on one vector, written down as instructions for machine.py to play.

Arithmetic on `Cells` is recorded, not done. Each number has a cell of its own, so slicing,
reshaping and broadcasting only rearrange the cells' numbers and cost nothing when the tape is
played. Whatever does not depend on the vector is plain NumPy, and is worked out once.
"""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from harpbayes.tape import machine as m

_PLAY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_OPERATIONS = {
    np.add: m.ADD, np.subtract: m.SUB, np.multiply: m.MUL, np.divide: m.DIV, np.exp: m.EXP,
    np.log: m.LOG, np.log1p: m.LOG1P, np.expm1: m.EXPM1, np.power: m.POW, np.sqrt: m.SQRT,
    special.expit: m.SIGMOID, special.gammaln: m.LGAMMA, np.maximum: m.MAX, np.less: m.LESS,
    np.equal: m.EQUAL, np.tanh: m.TANH, np.sin: m.SIN, np.cos: m.COS, np.floor: m.FLOOR,
    special.erf: m.ERF, special.erfc: m.ERFC, special.erfcx: m.ERFCX,
}  # fmt: skip
_COMPOSED: dict[Any, Callable] = {
    np.negative: lambda x: x * -1.0,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1.0 / x,
    np.absolute: lambda x: np.maximum(x, -x),
    np.minimum: lambda x, y: -np.maximum(-x, -y),
    np.greater: lambda x, y: np.less(y, x),
    np.less_equal: lambda x, y: np.less(x, y) + np.equal(x, y),
    np.greater_equal: lambda x, y: np.less(y, x) + np.equal(x, y),
    np.not_equal: lambda x, y: 1.0 - np.equal(x, y),
    np.isnan: lambda x: 1.0 - np.equal(x, x),
    np.isinf: lambda x: np.equal(abs(x), np.inf),
}
# The operand that leaves the other as it is.
_NEUTRAL = {m.ADD: 0, m.SUB: 0, m.MUL: 1, m.DIV: 1, m.POW: 1}


class Cells(NDArrayOperatorsMixin):
    """An array of numbers that will be known when the tape is played."""

    def __init__(self, tape: "Tape", places: Any) -> None:
        self.tape, self.places = tape, np.asarray(places, dtype="int64")
        self.shape, self.ndim, self.size = self.places.shape, self.places.ndim, self.places.size

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> "Cells":
        return Cells(self.tape, self.places[index])

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if ufunc in _COMPOSED:
            return _COMPOSED[ufunc](*operands)
        return self.tape.apply(_OPERATIONS[ufunc], *operands)

    def reshape(self, shape: Any) -> "Cells":
        return Cells(self.tape, self.places.reshape(shape))

    def gathered(self, axis: int | Sequence[int] | None) -> "Cells":
        """With these axes, or all, made into one at the end."""
        axes = range(self.ndim) if axis is None else np.atleast_1d(axis).astype(int).tolist()
        moved = np.moveaxis(self.places, axes, range(-len(axes), 0))
        kept = moved.shape[: self.ndim - len(axes)]
        return Cells(self.tape, moved.reshape(*kept, int(np.prod(moved.shape[len(kept) :]))))

    def sum(self, axis: int | Sequence[int] | None = None) -> "Cells":
        terms = self.gathered(axis).places
        return self.tape.add_up(m.SUM, terms, terms)


@dataclass
class _Line:
    operation: int
    out: np.ndarray
    # The operands' cells, a row for each result; for a kernel, its inputs.
    first: np.ndarray
    second: np.ndarray
    # A kernel's address and tables, and whatever must stay alive with them.
    kernel: tuple[Any, ...] = ()


class Tape:
    """Records what is done with `point`. `finish` gives the function that plays it."""

    def __init__(self, size: int) -> None:
        self.point, self._count = Cells(self, np.arange(size)), size
        self._constants: list[tuple[np.ndarray, np.ndarray]] = []
        self._lines: list[_Line] = []
        self._known: dict[Any, np.ndarray] = {}

    def _new(self, count: int) -> np.ndarray:
        self._count += count
        return np.arange(self._count - count, self._count)

    def _once(self, key: Any, make: Callable[[], np.ndarray]) -> np.ndarray:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def setting(self, values: Any) -> Cells:
        """Constants that `Played.set` may change later."""
        values = np.asarray(values, dtype="float64")
        self._constants.append((self._new(values.size), values.ravel()))
        return Cells(self, self._constants[-1][0].reshape(values.shape))

    def places(self, value: Any) -> np.ndarray:
        """The cells that hold a value, which are made if it is a constant."""
        if isinstance(value, Cells):
            return value.places
        value = np.asarray(value, dtype="float64")
        return self._once((value.shape, value.tobytes()), lambda: self.setting(value).places)

    def join(self, parts: Sequence[Any]) -> Cells:
        return Cells(self, np.concatenate([self.places(part).ravel() for part in parts]))

    def spread(self, value: Any, shape: Sequence[int]) -> Any:
        """Cells or numbers, broadcast."""
        if isinstance(value, Cells):
            return Cells(self, np.broadcast_to(value.places, shape))
        return np.broadcast_to(value, shape)

    def _record(self, operation: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        def record() -> np.ndarray:
            self._lines.append(_Line(operation, self._new(len(first)), first, second))
            return self._lines[-1].out

        return self._once((operation, first.shape, first.tobytes(), second.tobytes()), record)

    def apply(self, operation: int, x: Any, y: Any = None) -> Any:
        """One of the machine's operations, element by element."""
        y = x if y is None else y
        if operation in (m.ADD, m.MUL) and not isinstance(x, Cells):
            x, y = y, x
        if not isinstance(y, Cells):
            shape = np.broadcast_shapes(x.shape, np.shape(y))
            if operation in _NEUTRAL and np.all(y == _NEUTRAL[operation]):
                return self.spread(x, shape)
            if operation == m.POW and np.all(y == 2):
                return self.spread(x * x, shape)
        a, b = np.broadcast_arrays(self.places(x), self.places(y))
        # What has only been broadcast is worked out once.
        own = tuple(slice(None if i or j else 1) for i, j in zip(a.strides, b.strides, strict=True))
        out = self._record(operation, a[own].reshape(-1, 1), b[own].reshape(-1, 1))
        return Cells(self, np.broadcast_to(out.reshape(a[own].shape), a.shape))

    def add_up(self, operation: int, first: np.ndarray, second: np.ndarray) -> Cells:
        """SUM or DOT over the last axis of these cells."""
        *shape, width = first.shape
        if width == 1 and operation == m.SUM:
            return Cells(self, first[..., 0])
        rows = int(np.prod(shape)), width
        out = self._record(operation, first.reshape(rows), second.reshape(rows))
        return Cells(self, out.reshape(shape))

    def where(self, condition: Any, yes: Any, no: Any) -> Cells:
        if not isinstance(condition, Cells):
            return Cells(self, np.where(condition, self.places(yes), self.places(no)))
        otherwise = self.apply(m.EQUAL, condition, 0)
        return self.apply(m.KEEP, yes, condition) + self.apply(m.KEEP, no, otherwise)

    def call(
        self, kernel: Any, inputs: Cells, outputs: int, sizes: Any = None, fixed: Any = None
    ) -> Cells:
        """Run a kernel (`native.KERNEL`). `sizes` and `fixed` may later be changed in place."""

        def record() -> np.ndarray:
            # The kernel reads and writes runs of cells.
            gathered, given = self._new(inputs.size), inputs.places.reshape(-1, 1)
            self._lines.append(_Line(m.COPY, gathered, given, given))
            out = self._new(outputs)
            self._lines.append(_Line(m.CALL, out, gathered, gathered, (kernel, sizes, fixed)))
            return out

        layout = None if sizes is None else sizes.tobytes()
        return Cells(self, self._once((kernel, layout, id(fixed), inputs.places.tobytes()), record))

    @property
    def kernels(self) -> list[Any]:
        return [line.kernel[0] for line in self._lines if line.kernel]

    def numbers(self, values: Sequence[Any], point: np.ndarray) -> list[np.ndarray]:
        """What these cells, or constants, hold at a point."""
        cells = [each for each in values if isinstance(each, Cells)]
        ends = np.cumsum([0, *(each.size for each in cells)])
        flat = self.finish([0.0, *cells])(point, int(ends[-1]))[1] if cells else np.zeros(0)
        parts = iter(np.split(flat, ends[1:]))
        return [
            next(parts).reshape(each.shape) if isinstance(each, Cells) else np.asarray(each, float)
            for each in values
        ]

    def finish(self, results: Sequence[Any], *, gradient: bool = False) -> "Played":
        """The function from the point to these results, of which the first is a single number."""
        wanted = self.join(results).places
        needed = np.zeros(self._count, bool)
        needed[wanted] = needed[self.point.places] = True
        lines = []
        for line in reversed(self._lines):
            kept = needed[line.out]
            if not kept.any():
                continue
            if not line.kernel and not kept.all():
                line = _Line(line.operation, line.out[kept], line.first[kept], line.second[kept])
            needed[line.out] = needed[line.first] = needed[line.second] = True
            lines.append(line)
        lines.reverse()

        given = [self.point.places, *(cells[needed[cells]] for cells, _ in self._constants)]
        order = np.concatenate([*given, *(line.out for line in lines)])
        moved = np.full(self._count, -1)
        moved[order] = np.arange(len(order))
        values = [np.zeros(self.point.size), *(v[needed[cells]] for cells, v in self._constants)]
        return Played(self.point.size, lines, moved, np.concatenate(values), wanted, gradient)


class Played:
    """A finished tape. `table` is how the machine, and so nutpie, finds it in memory."""

    def __init__(
        self,
        size: int,
        lines: list[_Line],
        moved: np.ndarray,
        constants: np.ndarray,
        results: np.ndarray,
        gradient: bool,
    ) -> None:
        self.size, self._lines, self._moved, self._constants = size, lines, moved, constants
        code, operands, at = [], [np.zeros(1, "int64")], 1
        for line in lines:
            start, count = [line.operation, moved[line.out[0]], len(line.out)], line.first.size
            if line.kernel:
                kernel, *tables = line.kernel
                addresses = [0 if table is None else table.ctypes.data for table in tables]
                code.append([*start, moved[line.first[0]], 0, kernel.address, *addresses])
            else:
                code.append([*start, at, at + count, line.first.shape[1], 0, 0])
                operands += [line.first.ravel(), line.second.ravel()]
                at += 2 * count
        self._code = np.array(code, "int64").reshape(-1, m.COLUMNS)
        self._operands = moved[np.concatenate(operands)].astype("uint32")
        self._results = moved[results].astype("uint32")
        self.table = np.zeros(10, "int64")
        self.table[[m.CODE, m.OPERANDS, m.CONSTANTS, m.RESULTS]] = [
            array.ctypes.data for array in (self._code, self._operands, constants, self._results)
        ]
        self.table[[m.LINES, m.POINT, m.GIVEN]] = len(lines), size, len(constants)
        self.table[[m.CELLS, m.RESULT_COUNT, m.GRADIENT]] = moved.max() + 1, len(results), gradient
        self._play = _PLAY(m.play.address)
        kernels = [line.kernel[0] for line in lines if line.kernel]
        self._call_backs = [kernel for kernel in kernels if hasattr(kernel, "failure")]

    @property
    def bytes(self) -> int:
        """The memory that one call touches."""
        return self._operands.nbytes + self._code.nbytes + 16 * int(self.table[m.CELLS])

    def set(self, setting: Cells, values: Any) -> None:
        places = self._moved[setting.places]
        self._constants[places[places >= 0]] = np.broadcast_to(values, places.shape)[places >= 0]

    def __call__(self, point: np.ndarray, room: int) -> tuple[float, np.ndarray]:
        """The first result, and `room` values of the gradient (if any) and the other results."""
        values, vectors = self.rows(point[None], room)
        return float(values[0]), vectors[0]

    def rows(self, points: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(points, dtype="float64")
        if points.shape[1] != self.size:
            raise ValueError(f"Expected points of {self.size} values, not {points.shape[1]}.")
        values, vectors = np.empty(len(points)), np.empty((len(points), room))
        x, out, value, table = (a.ctypes.data for a in (points, vectors, values, self.table))
        for i in range(len(points)):
            self._play(room, x + 8 * i * self.size, out + 8 * i * room, value + 8 * i, table)
        # A call-back may also have failed earlier, while nutpie played the tape.
        failures = [back.failure for back in self._call_backs if back.failure]
        for back in self._call_backs:
            back.failure = None
        if failures:
            raise failures[0]
        return values, vectors
