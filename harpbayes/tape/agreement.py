"""Compares the tape with PyMC, and hands to PyMC each piece of a model on which they differ.

A piece is a log density, a quantity that the fit stores or the herd's years, as a function of the
pieces before it. Nothing is compiled for the comparison.
"""

import contextlib
import graphlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Constant, graph_replace
from pytensor.graph.traversal import explicit_graph_inputs, graph_inputs

from harpbayes.base.errors import InputError, summary
from harpbayes.dynamics.native import Native
from harpbayes.tape import predictive, reference
from harpbayes.tape.callback import split
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.graphs import Layout
from harpbayes.tape.operations import ByPyMC
from harpbayes.tape.tracing import UNCOMPILED, Tracer

# The points lie about PyMC's starting point, with these SDs.
_SPREADS = (0.1, 0.4, 1.0)
# PyTensor works out some terms in single precision.
_TOLERANCE = 1e-6


@dataclass(eq=False)
class _Piece:
    """`graphs` give `variables` from stand-ins for earlier pieces, and unconstrained values."""

    name: str
    variables: list[Any]
    graphs: list[Any]
    needs_gradient: bool = True
    is_herd: bool = False


def hold_to_pymc(layout: Layout) -> None:
    """Make the layout run PyMC's own graphs, and leave to PyMC those that the tape gets wrong."""
    pieces = _pieces(layout)
    giving = {variable: piece for piece in pieces for variable in piece.variables}

    def source(variable: Any) -> _Piece | None:
        while variable not in giving and variable in layout.meanings:
            variable = layout.meanings[variable]
        return giving.get(variable)

    earlier = {
        piece: [each for each in map(source, explicit_graph_inputs(piece.graphs)) if each]
        for piece in pieces
    }
    stages = graphlib.TopologicalSorter(earlier)
    stages.prepare()
    rng = np.random.default_rng(0)
    points = layout.usual + rng.normal(size=(len(_SPREADS), layout.size)) * np.c_[list(_SPREADS)]
    while stages.is_active():
        stage = stages.get_ready()
        plain = [piece for piece in stage if not piece.is_herd]
        layout.meanings |= {piece.variables[0]: piece.graphs[0] for piece in plain}
        for together in plain, *([piece] for piece in stage if piece.is_herd):
            _settle(layout, together, points)
        stages.done(*stage)


def _pieces(layout: Layout) -> list[_Piece]:
    model, meanings = layout.model, layout.meanings
    nodes = reference.herd_nodes([*model.basic_RVs, *model.deterministics, *model.potentials])
    own = reference.log_densities(model, meanings)
    # Placeholders, as PyMC may give two variables one graph.
    layout.log_densities |= {rv: graph.type() for rv, graph in own.items()}
    densities = [
        _Piece(f"the log density of '{rv.name}'", [layout.log_densities[rv]], [graph])
        for rv, graph in zip(own, reference.stabilised(list(own.values())), strict=True)
    ]

    sampled = {meanings[rv]: f"the value of '{rv.name}'" for rv in model.free_RVs}
    sampled |= {graph: f"the Jacobian of '{name}'" for name, graph in layout.jacobians.items()}
    sampled |= {given: "the herd's rates" for node in nodes for given in node.inputs}
    sampled |= {potential: f"'{potential.name}'" for potential in model.potentials}
    stored = {
        argument: f"an argument of '{rv.name}'"
        for rv in model.observed_RVs
        for argument in predictive.arguments(model, rv)
    }
    names = stored | {each: f"'{each.name}'" for each in model.deterministics} | sampled
    ends = [*model.basic_RVs, *(output for node in nodes for output in node.outputs)]
    variables = [each for each in names if each.owner and each not in set(ends)]
    graphs = reference.stabilised(reference.cut(variables, ends, meanings))
    quantities = [
        _Piece(names[variable], [variable], [graph], variable in sampled)
        for variable, graph in zip(variables, graphs, strict=True)
    ]

    herds = []
    for node in nodes:
        graphs = reference.cut(node.outputs, node.inputs, meanings)
        herds.append(_Piece("the herd's years", node.outputs, graphs, is_herd=True))
    return [*densities, *quantities, *herds]


def _settle(layout: Layout, pieces: list[_Piece], points: np.ndarray) -> None:
    """Compare the pieces together. If that fails, halve them until the one at fault is found."""
    if len(pieces) > 1:
        with contextlib.suppress(InputError):  # which one piece raises again, under its own name
            if not _difference(layout, pieces, points):
                return
        _settle(layout, pieces[: len(pieces) // 2], points)
        _settle(layout, pieces[len(pieces) // 2 :], points)
    elif pieces and (why := _difference(layout, pieces, points)):
        (piece,) = pieces
        inputs = [v for v in graph_inputs(piece.graphs) if not isinstance(v, Constant)]
        stand_ins = {variable: variable.type() for variable in inputs}
        inner = graph_replace(piece.graphs, stand_ins)
        op = ByPyMC(list(stand_ins.values()), inner, inline=True, name=piece.name)
        layout.meanings |= dict(zip(piece.variables, op(*inputs, return_list=True), strict=True))
        layout.note(f"PyMC itself works out {piece.name}, which is slower, because {why}.")


def _difference(layout: Layout, pieces: list[_Piece], points: np.ndarray) -> str | None:
    """Why the tape cannot be trusted with these pieces; None if it agrees with PyMC."""
    graphs = [graph for piece in pieces for graph in piece.graphs]
    sloped = [piece.needs_gradient for piece in pieces for _ in piece.graphs]
    fixed, varying, rows = _inputs(layout, graphs, points)
    tape = Tape(rows.shape[1])
    known = fixed | dict(zip(varying, split(tape.point, list(varying.values())), strict=True))
    try:
        ours = list(map(Tracer(tape, known, layout.engine, rows[0], note=layout.note), graphs))
    except InputError:
        raise
    except NotImplementedError as error:
        return str(error)
    except Exception as error:
        return f"the sampler's own arithmetic raised {summary(error)}"
    # A kernel is held to its scan by the package's tests, and the scan is slow without compiling.
    if any(isinstance(kernel, Native) for kernel in tape.kernels):
        return None

    rng = np.random.default_rng(0)
    by_pymc = _by_pymc(pieces, list(known), list(varying))
    for row in rows:
        values = tape.numbers(ours, row)
        # Scaled, so that a large quantity cannot hide an error in the gradient of a small one.
        weights = [
            np.where(np.isfinite(value), rng.uniform(1, 2, value.shape) / (1 + abs(value)), 0)
            for value in itertools.compress(values, sloped)
        ]
        theirs = by_pymc([*fixed.values(), *split(row, list(varying.values()))], weights)
        if not all(map(_close, values, theirs)):
            return "the sampler's own arithmetic gave another value"
        terms = zip(itertools.compress(ours, sloped), weights, strict=True)
        cost = tape.join([0.0, *(each * weight for each, weight in terms)]).sum()
        gradient = tape.finish([cost], gradient=True)(row, len(row))[1]
        parts = (split(each, list(varying.values())) for each in (row, gradient))
        for x, slope, expected in zip(*parts, theirs[len(graphs) :], strict=True):
            # Where PyMC has no finite gradient, it has nothing better to offer.
            usable, scale = np.isfinite(expected), 1 + np.nan_to_num(abs(x), posinf=0)
            if not _close((slope * scale)[usable], (expected * scale)[usable]):
                return "the sampler's own arithmetic gave another gradient"
    return None


def _inputs(layout: Layout, graphs: list[Any], points: np.ndarray) -> tuple[dict, dict, np.ndarray]:
    """The graphs' fixed inputs, the shapes of the others, and their values [point, value]."""
    tape = Tape(layout.size)
    tracer = layout.tracer(tape, layout.usual)
    layout.give(tracer, layout.split(tape.point))
    traced = {variable: tracer(variable) for variable in explicit_graph_inputs(graphs)}
    varying = {variable: each for variable, each in traced.items() if isinstance(each, Cells)}
    size = sum(each.size for each in varying.values())
    return (
        {variable: each for variable, each in traced.items() if variable not in varying},
        {variable: each.shape for variable, each in varying.items()},
        tape.finish([0.0, *varying.values()]).rows(points, size)[1],
    )


def _by_pymc(pieces: list[_Piece], inputs: list[Any], varying: list[Any]) -> Callable:
    """From the inputs and some weights to the pieces' values, and the weighted gradient."""
    graphs = [graph for piece in pieces for graph in piece.graphs]
    sloped = [graph for piece in pieces if piece.needs_gradient for graph in piece.graphs]
    weights = [pt.tensor(shape=(None,) * graph.ndim) for graph in sloped]
    terms = [(graph * weight).sum() for graph, weight in zip(sloped, weights, strict=True)]
    name = pieces[0].name
    try:
        cost = pt.add(pt.zeros(()), *terms)
        slopes = pt.grad(cost, varying, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError) as error:
        raise InputError(
            f"NUTS needs the gradient of {name}, and PyMC cannot work it out: it raised "
            f"{summary(error)}. Write it with operations that have a gradient."
        ) from error
    with pytensor.config.change_flags(cxx=""):
        mode = UNCOMPILED if pieces[0].is_herd else Mode("py", "stabilize")
        function = pm.compile(
            [*inputs, *weights], [*graphs, *slopes], mode=mode, on_unused_input="ignore"
        )

    def run(values: list[Any], weights: list[Any]) -> list[np.ndarray]:
        with np.errstate(all="ignore"), pytensor.config.change_flags(cxx=""):
            typed = [np.asarray(x).astype(v.dtype) for x, v in zip(values, inputs, strict=True)]
            try:
                return [np.asarray(each, "float64") for each in function(*typed, *weights)]
            except Exception as error:
                raise InputError(f"In the model, {name} raised {summary(error)}.") from error

    return run


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    floor = _TOLERANCE * (1e-3 + min(1.0, float(abs(theirs[np.isfinite(theirs)]).max(initial=0))))
    return ours.shape == theirs.shape and np.allclose(ours, theirs, _TOLERANCE, floor, True)
