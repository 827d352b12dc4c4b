"""Plays a tape (see cells.py) forward for its values, and backward for their gradient.

This one compiled function serves every model, stock and prior. `play` has the signature of a
nutpie density: it gets the point and two places for its results as C pointers, and the tape as a
table of addresses and lengths. A result above zero tells nutpie to reject the point.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from harpbayes.dynamics.native import DOUBLES, WHOLES, helper, native

(
    COPY, ADD, SUB, MUL, DIV, EXP, LOG, LOG1P, EXPM1, POW, SQRT, SIGMOID, SOFTPLUS, LGAMMA,
    RISING, MAX, LESS, EQUAL, KEEP, SUM, DOT, CALL, TANH, SIN, COS, FLOOR, ERF, ERFC, ERFCX,
) = range(29)  # fmt: skip
# The columns of an instruction: its operation, its first cell and their count, and where the cells
# of its two operands are listed. SUM and DOT add up WIDTH of them for each result. CALL runs the
# kernel at the address WIDTH on the cells from FIRST on; the next two are the kernel's own tables.
OPERATION, CELL, COUNT, FIRST, SECOND, WIDTH, SIZES, FIXED = range(8)
COLUMNS = 8
# The table. Cells hold the point, then the constants, then the results of the instructions.
CODE, LINES, OPERANDS, CONSTANTS, POINT, GIVEN, CELLS, RESULTS, RESULT_COUNT, GRADIENT = range(10)
# A rising factorial is multiplied out up to this many factors.
_FACTORS = 24
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    """An address as a pointer, which Numba has no word for."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def _call(context: Any, address: Any, words: Any) -> Any:
    """Call the kernel at an address with six addresses and a whole number (`native.KERNEL`)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(types.voidptr)
        given = [builder.extract_value(arguments[1], index) for index in range(7)]
        kind = ir.FunctionType(ir.VoidType(), [pointer] * 6 + [ir.IntType(64)])
        pointers = [builder.inttoptr(word, pointer) for word in given[:6]]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [*pointers, given[6]])

    return types.void(types.int64, types.UniTuple(types.int64, 7)), generate


@helper
def _run_kernel(line: np.ndarray, values: np.ndarray, slopes: np.ndarray, backward: int) -> None:
    at, d_at = np.int64(values.ctypes.data), np.int64(slopes.ctypes.data)
    inputs, outputs = 8 * line[FIRST], 8 * line[CELL]
    places = at + inputs, at + outputs, d_at + inputs, d_at + outputs
    _call(line[WIDTH], (line[SIZES], line[FIXED], *places, backward))


@helper
def _digamma(x: float) -> float:
    """By the recurrence up to 10, and then the asymptotic series."""
    if x == 0:
        return np.nan
    found = 0.0
    if x < 0:
        found, x = -np.pi / np.tan(np.pi * x), 1 - x
    while x < 10:
        found, x = found - 1 / x, x + 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return found + np.log(x) - 0.5 / x - series


@helper
def _erfcx(x: float) -> tuple[float, float]:
    """exp(x^2) erfc(x) and its slope, by their series where erfc(x) is too small to hold."""
    if not x > 25:
        value = np.exp(x * x) * math.erfc(x)
        return value, 2 * x * value - _ERF_SLOPE
    y = 0.5 / (x * x)
    rest = -y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y * (1 - 11 * y)))))
    return _ERF_SLOPE * (1 + rest) / (2 * x), _ERF_SLOPE * rest


@helper
def _rising(x: float, count: float) -> tuple[float, float]:
    """x (x + 1) ... (x + count - 1), and its slope in x."""
    product, slope = 1.0, 0.0
    for i in range(int(count)):
        product, slope = product * (x + i), slope * (x + i) + product
    return product, slope


@helper
def _forward(line: np.ndarray, operands: np.ndarray, v: np.ndarray) -> None:
    operation, count, width = line[OPERATION], line[COUNT], line[WIDTH]
    a, b, out = operands[line[FIRST] :], operands[line[SECOND] :], v[line[CELL] :]
    if operation == MUL:
        for i in range(count):
            out[i] = v[a[i]] * v[b[i]]
    elif operation == ADD:
        for i in range(count):
            out[i] = v[a[i]] + v[b[i]]
    elif operation == SUB:
        for i in range(count):
            out[i] = v[a[i]] - v[b[i]]
    elif operation == DIV:
        for i in range(count):
            out[i] = v[a[i]] / v[b[i]]
    elif operation == COPY:
        for i in range(count):
            out[i] = v[a[i]]
    elif operation == EXP:
        for i in range(count):
            out[i] = np.exp(v[a[i]])
    elif operation == LOG:
        for i in range(count):
            out[i] = np.log(v[a[i]])
    elif operation == SIGMOID:
        for i in range(count):
            out[i] = 1 / (1 + np.exp(-v[a[i]]))
    elif operation == MAX:
        for i in range(count):
            x, y = v[a[i]], v[b[i]]
            out[i] = y if y > x or np.isnan(y) else x
    elif operation == SUM:
        for i in range(count):
            terms, found = a[i * width :], 0.0
            for j in range(width):
                found += v[terms[j]]
            out[i] = found
    elif operation == DOT:
        for i in range(count):
            terms, others, found = a[i * width :], b[i * width :], 0.0
            for j in range(width):
                found += v[terms[j]] * v[others[j]]
            out[i] = found
    else:
        for i in range(count):
            out[i] = _value(operation, v[a[i]], v[b[i]])


@helper
def _value(operation: int, x: float, y: float) -> float:
    """The operations that are too rare, or too costly, to gain by a loop of their own."""
    if operation == RISING:
        if y <= _FACTORS and x < 1e10:
            return np.log(_rising(x, y)[0])
        return math.lgamma(x + y) - math.lgamma(x)
    if operation == SQRT:
        return np.sqrt(x)
    if operation == LOG1P:
        return np.log1p(x)
    if operation == EXPM1:
        return np.expm1(x)
    if operation == POW:
        return x**y
    if operation == SOFTPLUS:
        return max(x, 0.0) + np.log1p(np.exp(-abs(x)))
    if operation == LGAMMA:
        return math.lgamma(x)
    if operation == KEEP:
        return x if y != 0 else 0.0
    if operation == TANH:
        return np.tanh(x)
    if operation == SIN:
        return np.sin(x)
    if operation == COS:
        return np.cos(x)
    if operation == FLOOR:
        return np.floor(x)
    if operation == ERF:
        return math.erf(x)
    if operation == ERFC:
        return math.erfc(x)
    if operation == ERFCX:
        return _erfcx(x)[0]
    return 1.0 if (x < y if operation == LESS else x == y) else 0.0


@helper
def _slopes(operation: int, x: float, y: float, value: float) -> tuple[float, float]:
    """The slopes of an operation's value in its two operands."""
    if operation == RISING:
        if y <= _FACTORS and x < 1e10:
            product, slope = _rising(x, y)
            return slope / product, 0.0
        return _digamma(x + y) - _digamma(x), 0.0
    if operation == SQRT:
        return 0.5 / value, 0.0
    if operation == LOG1P:
        return 1 / (1 + x), 0.0
    if operation == EXPM1:
        return value + 1, 0.0
    if operation == POW:
        return y * x ** (y - 1), value * np.log(x) if x > 0 else 0.0
    if operation == SOFTPLUS:
        return 1 / (1 + np.exp(-x)), 0.0
    if operation == LGAMMA:
        return _digamma(x), 0.0
    if operation == TANH:
        return 1 - value * value, 0.0
    if operation == SIN:
        return np.cos(x), 0.0
    if operation == COS:
        return -np.sin(x), 0.0
    if operation in (ERF, ERFC):
        return (_ERF_SLOPE if operation == ERF else -_ERF_SLOPE) * np.exp(-x * x), 0.0
    if operation == ERFCX:
        return _erfcx(x)[1], 0.0
    return 1.0 if operation == KEEP and y != 0 else 0.0, 0.0


@helper
def _backward(line: np.ndarray, operands: np.ndarray, v: np.ndarray, d: np.ndarray) -> None:
    """A result that nothing depends on is passed over, as a branch not taken may hold a NaN."""
    operation, count, width = line[OPERATION], line[COUNT], line[WIDTH]
    a, b = operands[line[FIRST] :], operands[line[SECOND] :]
    out, d_out = v[line[CELL] :], d[line[CELL] :]
    if operation == MUL:
        for i in range(count):
            if d_out[i] != 0:
                d[a[i]] += d_out[i] * v[b[i]]
                d[b[i]] += d_out[i] * v[a[i]]
    elif operation in (ADD, SUB):
        sign = 1.0 if operation == ADD else -1.0
        for i in range(count):
            d[a[i]] += d_out[i]
            d[b[i]] += sign * d_out[i]
    elif operation == DIV:
        for i in range(count):
            if d_out[i] != 0:
                slope = d_out[i] / v[b[i]]
                d[a[i]] += slope
                d[b[i]] -= slope * out[i]
    elif operation == COPY:
        for i in range(count):
            d[a[i]] += d_out[i]
    elif operation == EXP:
        for i in range(count):
            if d_out[i] != 0:
                d[a[i]] += d_out[i] * out[i]
    elif operation == LOG:
        for i in range(count):
            if d_out[i] != 0:
                d[a[i]] += d_out[i] / v[a[i]]
    elif operation == SIGMOID:
        for i in range(count):
            if d_out[i] != 0:
                d[a[i]] += d_out[i] * out[i] * (1 - out[i])
    elif operation == MAX:
        for i in range(count):
            d[b[i] if v[b[i]] > v[a[i]] else a[i]] += d_out[i]
    elif operation == SUM:
        for i in range(count):
            terms, slope = a[i * width :], d_out[i]
            for j in range(width):
                d[terms[j]] += slope
    elif operation == DOT:
        for i in range(count):
            terms, others, slope = a[i * width :], b[i * width :], d_out[i]
            for j in range(width if slope != 0 else 0):
                d[terms[j]] += slope * v[others[j]]
                d[others[j]] += slope * v[terms[j]]
    else:
        for i in range(count):
            if d_out[i] != 0:
                first, second = _slopes(operation, v[a[i]], v[b[i]], out[i])
                d[a[i]] += d_out[i] * first
                d[b[i]] += d_out[i] * second


@native("the sampler's density", types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, WHOLES))
def play(room: Any, point: Any, out: Any, value: Any, table: Any) -> int:
    """Put the first result in `value`, and in `out` what `room` allows of the rest.

    If the tape has a gradient, that comes before the other results.
    """
    code = carray(_pointer(table[CODE]), (table[LINES], COLUMNS), np.int64)
    operands = carray(_pointer(table[OPERANDS]), 2**40, np.uint32)
    results = carray(_pointer(table[RESULTS]), table[RESULT_COUNT], np.uint32)
    constants = carray(_pointer(table[CONSTANTS]), table[GIVEN], np.float64)
    size, cells, room = table[POINT], table[CELLS], np.int64(room)
    # Each call has cells of its own, as the chains share the tape.
    both = np.empty(2 * cells)
    v, d = both[:cells], both[cells:]
    for i in range(len(constants)):
        v[i] = constants[i]
    for i in range(size):
        v[i] = point[i]
    for index in range(len(code)):
        if code[index, OPERATION] == CALL:
            _run_kernel(code[index], v, d, np.int64(0))
        else:
            _forward(code[index], operands, v)
    value[0] = check = v[results[0]]

    filled = 0
    if table[GRADIENT] and room > 0:
        for i in range(cells):
            d[i] = 0.0
        d[results[0]] = 1.0
        for index in range(len(code) - 1, -1, -1):
            if code[index, OPERATION] == CALL:
                _run_kernel(code[index], v, d, np.int64(1))
            else:
                _backward(code[index], operands, v, d)
        filled = min(size, room)
        for i in range(filled):
            out[i] = d[i]
            check += d[i]
    for i in range(min(len(results) - 1, room - filled)):
        out[filled + i] = v[results[i + 1]]
    return 0 if np.isfinite(check) else 3


@native("the sampler's output", types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, WHOLES))
def keep_point(size: Any, room: Any, point: Any, out: Any, table: Any) -> int:
    """What nutpie stores of a draw: the point itself."""
    for i in range(size):
        out[i] = point[i]
    return 0


@native("the sampler's coordinates")
def rotate(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """x + sum over some directions of stretch (direction . x) direction, its own transpose.

    `fixed` holds the directions as columns, times their stretches, and then as rows. Each is read
    in order, with no running sum, so that the processor can take several numbers at a time.
    """
    size, count = sizes[0], sizes[1]
    x, y = (d_outputs, d_inputs) if backward else (inputs, outputs)
    both, result = carray(fixed, 2 * size * count), carray(y, size)
    along = np.zeros(count)
    for i in range(size):
        result[i] = weight = x[i]
        row = both[i * count :]
        for k in range(count):
            along[k] += weight * row[k]
    for k in range(count):
        row, weight = both[(count + k) * size :], along[k]
        for i in range(size):
            result[i] += weight * row[i]
