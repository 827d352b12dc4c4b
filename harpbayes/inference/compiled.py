"""Compiles a PyTensor graph once, to a C function that takes any stock's data.

Everything in a graph that does not depend on the parameters is worked out beforehand and passed
by address. What is left is the same for every stock and every prior of a family, so its compiled
code is kept, in this process and on disk, under a hash of that remainder.
"""

import contextlib
import ctypes
import hashlib
import threading
import types
import uuid
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
import pymc as pm
import pytensor
from numba.extending import intrinsic
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.basic import Constant
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorType

from harpbayes.dynamics import ops

# For graphs that run only a few times, where compiling would cost more than it saves.
UNCOMPILED = Mode(linker="py", optimizer=None)

_DOUBLES = numba.types.CPointer(numba.types.double)
_SIGNATURE = numba.types.int64(
    numba.types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.CPointer(numba.types.int64)
)
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
# nutpie's calling convention; it treats a positive result as a point to reject.
_ENTRY = """
def entry(room, x, out, value, table):
    arguments = (carray(x, table[0]), {arguments})
    try:
        results = graph.function(*arguments)
    except Exception:
        value[0] = np.nan
        return 1
    value[0] = results[0].item()
    at, total = 0, value[0]
{copies}
    return 0 if np.isfinite(total) else 3
"""
_COPY = "    at, total = put(results[{}], out, at, np.int64(room), total)"
_VERSIONS = (ops.VERSION, pytensor.__version__, pm.__version__, numba.__version__, np.__version__)
_SOURCE = Path(__file__).read_bytes()
_COMPILING = Path(pytensor.config.base_compiledir, "harpbayes.lock")
_UNCHECKED = ["local_remove_check_parameter", "local_remove_all_assert"]
_loaded: dict[str, Any] = {}
_lock = threading.Lock()


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], numba.core.cgutils.voidptr_t)

    return numba.types.voidptr(address), generate


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _put(array: Any, out: Any, at: int, room: int, total: float) -> tuple[int, float]:
    """Append what fits of an array to `out`, and add it to a total that shows any NaN."""
    for value in array.flat:
        if at >= room:
            break
        out[at] = value
        at, total = at + 1, total + value
    return at, total


def _split(x: Any, outputs: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """The parts of a graph that x does not affect, stand-ins for them, and the rest."""
    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    MergeOptimizer().rewrite(graph)
    varying, fixed = {x}, dict[Any, None]()

    def take(variable: Any) -> None:
        if variable in varying or isinstance(variable, Constant):
            return
        if isinstance(variable.type, TensorType):
            fixed[variable] = None
        else:
            for earlier in variable.owner.inputs:
                take(earlier)

    for node in graph.toposort():
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
            for variable in node.inputs:
                take(variable)
    for variable in graph.outputs:
        take(variable)
    stand_ins = [variable.type() for variable in fixed]
    return (
        list(fixed),
        stand_ins,
        clone_replace(graph.outputs, dict(zip(fixed, stand_ins, strict=True))),
    )


def _key(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    """A hash of the operations, their wiring and their constants, but not their names."""
    number = {variable: index for index, variable in enumerate(inputs)}
    words: list[Any] = [_VERSIONS, [str(v.type) for v in inputs]]
    for node in FunctionGraph(list(inputs), list(outputs), clone=False).toposort():
        wires = [
            (str(v.type), np.asarray(v.data).tolist()) if isinstance(v, Constant) else number[v]
            for v in node.inputs
        ]
        words.append((str(node.op), wires, [str(v.type) for v in node.outputs]))
        number |= {variable: len(number) + i for i, variable in enumerate(node.outputs)}
    words.append([number.get(variable, str(variable)) for variable in outputs])
    return hashlib.sha256(repr(words).encode() + _SOURCE).hexdigest()


def _entry(key: str, stand_ins: Sequence[Any], count: int, function: Callable, keep: bool) -> Any:
    arguments, at = [], 1
    for variable in stand_ins:
        shape = "".join(f"table[{at + 1 + axis}], " for axis in range(variable.ndim))
        kind = f"np.{variable.dtype}".replace("bool", "bool_")
        arguments.append(f"carray(pointer(table[{at}]), ({shape}), {kind})")
        at += 1 + variable.ndim

    # Numba looks at the graph only when its cache misses, so only then is the graph optimised.
    graph, held = types.ModuleType("graph"), contextlib.ExitStack()

    def on_demand(name: str) -> Any:
        if name != "function":
            raise AttributeError(name)
        # One process compiles at a time, as two writers can cross the entries of Numba's index.
        held.enter_context(filelock.FileLock(_COMPILING))
        return vars(graph).setdefault(name, function())

    vars(graph)["__getattr__"] = on_demand
    names = {"graph": graph, "carray": numba.carray, "pointer": _pointer, "put": _put, "np": np}
    source = compile_numba_function_src(
        _ENTRY.format(
            arguments=", ".join(arguments), copies="\n".join(map(_COPY.format, range(1, count)))
        ),
        "entry",
        names | {"__name__": __name__},
        cache_key=key if keep else None,
    )
    # Numba optimises a function again in each caller that links it, and runs whichever copy was
    # loaded first. With fast maths the copies round differently, so a seeded fit would depend on
    # what its process had compiled before.
    with held, pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(_SIGNATURE, cache=keep and pytensor.config.numba__cache)(source)


class Compiled:
    """A scalar and some arrays, laid end to end, as a C function of the flat vector x.

    With `gradient`, the scalar's gradient comes first among the arrays. The code of graphs that
    users have extended is not `kept`, and its run-time checks stay in.
    """

    def __init__(
        self, x: Any, size: int, outputs: Sequence[Any], *, gradient: bool, keep: bool
    ) -> None:
        fixed, stand_ins, rest = _split(x, outputs)
        inputs = [x, *stand_ins]

        def function() -> Any:
            results = clone_replace(rest)
            if gradient:
                results = rewrite_graph(results, include=["canonicalize", "stabilize"])
                results.insert(1, pytensor.grad(results[0], x))
            checks = _UNCHECKED if keep else ["local_check_parameter_to_ninf_switch"]
            mode = get_mode("NUMBA").including(*checks)
            maker = pytensor.function(inputs, results, mode=mode, on_unused_input="ignore").maker
            return numba_funcify(maker.fgraph)

        key = f"{gradient}{_key(inputs, clone_replace(rest))}" if keep else uuid.uuid4().hex
        with _lock:
            self.code = _loaded.get(key) or _entry(
                key, stand_ins, len(rest) + gradient, function, keep
            )
            if keep:
                _loaded[key] = self.code
        self.size = size
        self._call = _CALL(self.code.address)
        self._fixed = pytensor.function([], fixed, mode=UNCOMPILED, accept_inplace=True)
        self._kinds = [variable.dtype for variable in fixed]
        self.refresh()

    def refresh(self) -> None:
        """Read the graph's data again."""
        values = zip(self._fixed(), self._kinds, strict=True)
        self._data = [np.array(value, dtype=kind, order="C") for value, kind in values]
        cells = [cell for array in self._data for cell in (array.ctypes.data, *array.shape)]
        self.table = np.array([self.size, *cells], dtype="int64")

    def __call__(self, x: np.ndarray, room: int) -> tuple[float, np.ndarray]:
        """The scalar, and the first `room` elements of the arrays."""
        values, vectors = self.rows(x[None], room)
        return float(values[0]), vectors[0]

    def rows(self, points: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(points, dtype="float64")
        if points.shape[1] != self.size:
            raise ValueError(f"Expected points of {self.size} values, not {points.shape[1]}.")
        values, vectors = np.empty(len(points)), np.full((len(points), room), np.nan)
        x, out, value, table = (a.ctypes.data for a in (points, vectors, values, self.table))
        for i in range(len(points)):
            self._call(room, x + 8 * i * self.size, out + 8 * i * room, value + 8 * i, table)
        return values, vectors
