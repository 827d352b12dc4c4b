"""PyTensor's operations on single elements, written on a tape."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.scalar as ps
from scipy import special

from harpbayes.tape import machine
from harpbayes.tape.cells import Cells, Tape


def _log1mexp(x: Cells) -> Cells:
    return x.tape.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _toward_zero(x: Cells) -> Cells:
    return x.tape.where(x < 0, -np.floor(-x), np.floor(x))


def _all_of(combine: Callable) -> Callable:
    return lambda *terms: functools.reduce(combine, terms)


_NUMERIC: dict[type, Callable] = {
    ps.Add: _all_of(np.add), ps.Mul: _all_of(np.multiply),
    ps.Maximum: _all_of(np.maximum), ps.Minimum: _all_of(np.minimum),
    ps.Sub: np.subtract, ps.TrueDiv: np.divide, ps.Neg: np.negative, ps.Pow: np.power,
    ps.Sqr: np.square, ps.Sqrt: np.sqrt, ps.Reciprocal: np.reciprocal, ps.Abs: np.absolute,
    ps.Exp: np.exp, ps.Expm1: np.expm1, ps.Log: np.log, ps.Log1p: np.log1p,
    ps.Tanh: np.tanh, ps.Sin: np.sin, ps.Cos: np.cos, ps.Floor: np.floor, ps.Trunc: _toward_zero,
    ps.Sigmoid: special.expit, ps.GammaLn: special.gammaln, ps.Log1mexp: _log1mexp,
    ps.Erf: special.erf, ps.Erfc: special.erfc, ps.Erfcx: special.erfcx,
    ps.LT: np.less, ps.LE: np.less_equal, ps.GT: np.greater, ps.GE: np.greater_equal,
    ps.EQ: np.equal, ps.NEQ: np.not_equal, ps.IsNan: np.isnan, ps.IsInf: np.isinf,
    ps.Log10: lambda x: np.log(x) / np.log(10),
    ps.Softplus: lambda x: x.tape.apply(machine.SOFTPLUS, x),
    ps.Clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    ps.Sign: lambda x: (x > 0) - (x < 0),
    ps.Ceil: lambda x: -np.floor(-x),
    ps.Identity: lambda x: x,
}  # fmt: skip
# The tape holds true and false as 1 and 0. PyTensor's sum of two truths is true, and not 2.
_LOGICAL: dict[type, Callable] = {
    ps.AND: _all_of(np.multiply),
    ps.OR: _all_of(np.maximum),
    ps.Add: _all_of(np.maximum),
    ps.XOR: np.not_equal,
    ps.Invert: lambda x: 1.0 - x,
}


def write(tape: Tape, node: Any, inputs: list[Any]) -> Any:
    """The output of an `Elemwise` node; None for an operation that the machine lacks."""
    kind, dtype = type(node.op.scalar_op), np.dtype(node.outputs[0].dtype)
    if kind is ps.Second:
        return tape.spread(inputs[1], np.broadcast_shapes(*map(np.shape, inputs)))
    if kind is ps.Switch:
        return tape.where(*inputs)
    if kind is ps.Cast:
        if dtype.kind == "f" or node.inputs[0].dtype == "bool":
            return inputs[0]
        return np.not_equal(inputs[0], 0) if dtype.kind == "b" else _toward_zero(inputs[0])
    function = (_LOGICAL if dtype.kind == "b" and kind in _LOGICAL else _NUMERIC).get(kind)
    numbers = [v if isinstance(v, Cells) else np.asarray(v, "float64") for v in inputs]
    with np.errstate(all="ignore"):
        return None if function is None else function(*numbers)
