"""A PyMC model as functions of one flat vector."""

import contextlib
import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import FunctionGraph, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from harpbayes.base.errors import summary
from harpbayes.tape import Engine, predictive, reference
from harpbayes.tape.callback import split
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.tracing import UNCOMPILED, Tracer


def _generators(graphs: Iterable[Any], blockers: Collection[Any] = ()) -> list[Any]:
    """The random generators from which these graphs draw."""
    roots = (each for each in ancestors(graphs, blockers) if each.owner is None)
    return [each for each in roots if isinstance(each.type, RandomType)]


class Layout:
    """Where each free variable lies in the flat vector of unconstrained values."""

    def __init__(self, model: pm.Model, engine: Engine = "kernel") -> None:
        self.model, self.engine = model, engine
        # Sentences for the fit's notes: where a slower path is taken, and what cannot be drawn.
        self.notes: list[str] = []
        self.variables = sorted(model.free_RVs, key=lambda rv: rv.ndim > 0)
        # What each random variable stands for, in terms of the unconstrained values and the data.
        self.meanings = {rv: model.rvs_to_values[rv] for rv in model.basic_RVs}
        self.jacobians = {}
        for rv in self.variables:
            if (transform := model.rvs_to_transforms.get(rv)) is not None:
                value = model.rvs_to_values[rv]
                self.meanings[rv] = transform.backward(value, *rv.owner.inputs)
                self.jacobians[rv.name] = transform.log_jac_det(value, *rv.owner.inputs)
        values = self._usual_values()
        self.usual = np.concatenate([np.ravel(value) for value in values])
        self.size = len(self.usual)
        ends = np.cumsum([np.size(value) for value in values])
        self.slices = {
            rv.name: slice(int(end) - np.size(value), int(end))
            for rv, value, end in zip(self.variables, values, ends, strict=True)
        }
        self._shapes = [np.shape(value) for value in values]

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def _usual_values(self) -> list[np.ndarray]:
        """PyMC's own starting point."""
        usual = make_initial_point_expression(
            free_rvs=self.variables,
            rvs_to_transforms=self.model.rvs_to_transforms,
            initval_strategies=self.model.rvs_to_initial_values,
            return_transformed=True,
        )
        # Some variables start from a draw, which must be the same in every run.
        seeded = dict.fromkeys(_generators(usual), np.random.default_rng(0))
        return list(map(Tracer(Tape(0), seeded, "scan", np.zeros(0)).number, usual))

    @cached_property
    def log_densities(self) -> dict[Any, Any]:
        """The graph of each random variable's log density, and each potential."""
        model, graphs = self.model, {}
        # A plain distribution has a formula, which is much the quicker to get. One that is derived
        # from others comes back with copies of its parents, or not at all.
        with contextlib.suppress(NotImplementedError, ValueError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "RandomVariables .* were found")
            graphs = {rv: pm.logp(rv, self.meanings[rv], warn_rvs=False) for rv in model.basic_RVs}
        if not graphs or _generators(graphs.values(), model.basic_RVs):
            graphs = reference.log_densities(model, self.meanings)
        return graphs | {potential: potential for potential in model.potentials}

    def tracer(self, tape: Tape, probe: np.ndarray) -> Tracer:
        """A tracer of the model's graphs, to which `give` hands the unconstrained values."""
        return Tracer(tape, {}, self.engine, probe, self.meanings, self.note)

    def give(self, tracer: Tracer, values: Mapping[str, Any]) -> None:
        tracer.known |= {self.model.rvs_to_values[self.model[n]]: v for n, v in values.items()}

    def log_density(self, tracer: Tracer, variable: Any) -> Any:
        """Of each element of a random variable or a potential, without any Jacobian."""
        return tracer(self.log_densities[variable])

    def log_jacobian(self, tracer: Tracer, without: Collection[str] = ()) -> Any:
        return sum(tracer(each).sum() for n, each in self.jacobians.items() if n not in without)

    def unconstrained(self, tracer: Tracer, name: str, value: Any) -> Any:
        """The unconstrained value that stands for this value of a variable."""
        rv = self.model[name]
        forward = self.model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs)
        return tracer.given({rv: value})(forward)

    def prior_draws(
        self, count: int, rng: np.random.Generator, given: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """[draw, unconstrained value], with the `given` variables held at their values."""
        free = []
        for rv in self.variables:
            transform = self.model.rvs_to_transforms.get(rv)
            free.append(
                rv.ravel() if transform is None else transform.forward(rv, *rv.owner.inputs).ravel()
            )
        held = {
            self.model[name]: pt.full(self.model[name].shape, value, dtype="float64")
            if np.ndim(value) == 0 and self.model[name].ndim
            else pt.as_tensor(np.asarray(value, dtype="float64"))
            for name, value in (given or {}).items()
        }
        vector = pt.concatenate(graph_replace(free, held, strict=False))
        # A prior may depend on the herd, whose scan is slow unless it is compiled.
        graph = FunctionGraph(outputs=[vector], copy_inputs=False, copy_orphans=False)
        for node in reference.herd_nodes(graph.outputs):
            graph.replace_all(self._on_tape(node).items(), import_missing=True)
        # A truncated prior has a graph of its own, on which a C compiler would spend half a minute.
        with np.errstate(all="ignore"), pytensor.config.change_flags(cxx=""):
            return pm.draw(graph.outputs[0], count, random_seed=rng, mode=UNCOMPILED)

    def _on_tape(self, node: Any) -> dict[Any, Any]:
        """For each output of a node, a variable that the tape works out for PyTensor."""

        def run(*values: np.ndarray) -> list[np.ndarray]:
            tape, given = Tape(0), dict(zip(node.inputs, values, strict=True))
            tracer = Tracer(tape, given, self.engine, np.zeros(0))
            return tape.numbers(list(map(tracer, node.outputs)), tracer.probe)

        op = pytensor.wrap_py([v.type for v in node.inputs], [v.type for v in node.outputs])(run)
        return dict(zip(node.outputs, op(*node.inputs, return_list=True), strict=True))

    def split(self, flat: Any) -> dict[str, Any]:
        """Each variable's part of a vector, of numbers or of cells."""
        return dict(zip(self.slices, split(flat, self._shapes), strict=True))


class Derived:
    """All that a fit stores about a draw, by ArviZ group and name.

    The further group "arguments" holds those of each observation's distribution.
    """

    def __init__(self, layout: Layout) -> None:
        self.model, self._note, tape = layout.model, layout.note, Tape(layout.size)
        tracer = layout.tracer(tape, layout.usual)
        layout.give(tracer, layout.split(tape.point))
        named = [*self.model.free_RVs, *self.model.deterministics]
        self._groups: dict[str, dict[Any, Any]] = {
            "posterior": {variable.name: tracer(variable) for variable in named},
            "log_likelihood": {
                v.name: layout.log_density(tracer, v) for v in self.model.observed_RVs
            },
            "log_prior": {v.name: layout.log_density(tracer, v) for v in self.model.free_RVs},
            "arguments": {
                (rv.name, index): tracer(argument)
                for rv in self.model.observed_RVs
                for index, argument in enumerate(predictive.arguments(self.model, rv))
            },
        }
        self._tape, self._functions = tape, dict[tuple, Any]()

    def __call__(self, values: np.ndarray, *wanted: str) -> dict[str, dict[Any, np.ndarray]]:
        """From [..., unconstrained value] to arrays with the same leading axes.

        `wanted` names groups or posterior variables; by default, all.
        """
        chosen = {
            (group, name): each
            for group, members in self._groups.items()
            for name, each in members.items()
            if not wanted or group in wanted or (group == "posterior" and name in wanted)
        }
        varying = {key: each for key, each in chosen.items() if isinstance(each, Cells)}
        if wanted not in self._functions:
            self._functions[wanted] = self._tape.finish([0.0, *varying.values()])
        lead, ends = values.shape[:-1], np.cumsum([0, *(each.size for each in varying.values())])
        flat = self._functions[wanted].rows(values.reshape(math.prod(lead), -1), int(ends[-1]))[1]
        parts = dict(zip(varying, np.split(flat, ends[1:-1], axis=1), strict=False))
        groups: dict[str, dict[Any, np.ndarray]] = {}
        for key, each in chosen.items():
            shape = (*lead, *each.shape)
            found = parts[key].reshape(shape) if key in parts else np.broadcast_to(each, shape)
            groups.setdefault(key[0], {})[key[1]] = found
        return groups

    def predict(
        self, found: Mapping[str, Mapping[Any, np.ndarray]], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """New observations for each draw that was `found`, of all that PyMC can draw."""
        drawn = {}
        for rv in self.model.observed_RVs:
            values = [each for key, each in found.get("arguments", {}).items() if key[0] == rv.name]
            size = found["log_likelihood"][rv.name].shape
            lead = size[: len(size) - self._groups["log_likelihood"][rv.name].ndim]
            try:
                with np.errstate(all="ignore"):
                    drawn[rv.name] = predictive.draw(self.model, rv, values, size, lead, rng)
            except Exception as error:  # a user's own function must not cost the finished fit
                why = "its distribution has no `random` function"
                if not isinstance(error, NotImplementedError):
                    why = f"drawing it raised {summary(error)}"
                self._note(f"No predictive draws of '{rv.name}' are stored, because {why}.")
        return drawn
