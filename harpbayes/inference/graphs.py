"""A PyMC model as functions of one flat vector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import graph_replace
from pytensor.graph.traversal import applys_between

from harpbayes.dynamics import ops
from harpbayes.dynamics.scan import Years
from harpbayes.inference.compiled import UNCOMPILED, Compiled
from harpbayes.inference.options import Engine


def scans(outputs: Sequence[Any]) -> list[Any]:
    return [node for node in applys_between([], outputs) if isinstance(node.op, Years)]


def on_engine(outputs: Sequence[Any], engine: Engine) -> list[Any]:
    """The graph with the fused kernel in place of each scan, if that is the engine."""
    swaps: dict[Any, Any] = {}
    for node in scans(outputs) if engine == "kernel" else []:
        swaps |= dict(zip(node.outputs, ops.Forward(node.op.by_age)(*node.inputs), strict=True))
    return graph_replace(list(outputs), swaps, strict=False)


class Layout:
    """Where each free variable lies in the flat vector of unconstrained values."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        # Scalars come first, where their places do not depend on the stock.
        self.variables = sorted(model.free_RVs, key=lambda rv: rv.ndim > 0)
        usual = make_initial_point_expression(
            free_rvs=self.variables,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        values = pytensor.function([], usual, mode=UNCOMPILED, accept_inplace=True)()
        self.usual = np.concatenate([np.ravel(value) for value in values])
        self.size = len(self.usual)
        ends = np.cumsum([np.size(value) for value in values])
        self.slices = {
            rv.name: slice(int(end) - np.size(value), int(end))
            for rv, value, end in zip(self.variables, values, ends, strict=True)
        }
        self._shapes = [np.shape(value) for value in values]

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
        return pm.draw(vector, count, random_seed=rng, mode=UNCOMPILED)

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        parts = zip(self.slices.items(), self._shapes, strict=True)
        return {name: flat[at].reshape(shape) for (name, at), shape in parts}

    def unpack(self, flat: Any) -> dict[str, Any]:
        """Each variable's part of a symbolic vector. Places and shapes are data, to be swapped."""
        parts = {}
        for rv, shape in zip(self.variables, self._shapes, strict=True):
            at = self.slices[rv.name]
            start, stop = (pytensor.shared(np.asarray(end)) for end in (at.start, at.stop))
            part = flat[start:stop] if shape else flat[at.start]
            if len(shape) > 1:
                part = part.reshape([pytensor.shared(np.asarray(n)) for n in shape])
            parts[rv.name] = self.model.rvs_to_values[rv].type.filter_variable(part)
        return parts

    def at(self, outputs: Sequence[Any], values: dict[str, Any]) -> list[Any]:
        """A graph of the model's value variables, with these values in their place."""
        swaps = {self.model.rvs_to_values[self.model[name]]: v for name, v in values.items()}
        return graph_replace(list(outputs), swaps, strict=False)


class Derived:
    """All that a fit stores about a draw, by ArviZ group and name."""

    def __init__(self, layout: Layout, engine: Engine, *, keep: bool) -> None:
        model = layout.model
        named = [*model.free_RVs, *model.deterministics]
        graphs = {
            ("posterior", variable.name): graph
            for variable, graph in zip(named, model.replace_rvs_by_values(named), strict=True)
        }
        for group, variables in (
            ("log_likelihood", model.observed_RVs),
            ("log_prior", model.free_RVs),
        ):
            terms = model.logp(variables, jacobian=False, sum=False)
            graphs |= {(group, rv.name): term for rv, term in zip(variables, terms, strict=True)}
        if "aged" in model.named_vars:
            weight = model["aged"].owner.op.dist_params(model["aged"].owner)[-1]
            graphs["predictor", "aged"] = model.replace_rvs_by_values([weight])[0]

        x = pt.dvector("values")
        outputs = layout.at(list(graphs.values()), layout.unpack(x))
        shapes = [output.shape for output in on_engine(outputs, "kernel")]
        measure = pytensor.function([x], shapes, mode=UNCOMPILED, on_unused_input="ignore")
        with np.errstate(all="ignore"):
            self._shapes = dict(zip(graphs, measure(layout.usual), strict=True))
        outputs = [x[0], *on_engine(outputs, engine)]
        self._function = Compiled(x, layout.size, outputs, gradient=False, keep=keep)

    def __call__(self, values: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """From [..., unconstrained value] to arrays with the same leading axes."""
        ends = np.cumsum([shape.prod() for shape in self._shapes.values()])
        flat = self._function.rows(values.reshape(-1, values.shape[-1]), int(ends[-1]))[1]
        groups: dict[str, dict[str, np.ndarray]] = {}
        parts = np.split(flat, ends[:-1], axis=1)
        for ((group, name), shape), part in zip(self._shapes.items(), parts, strict=True):
            groups.setdefault(group, {})[name] = part.reshape((*values.shape[:-1], *shape))
        return groups
