"""PyMC's own graphs of a model, cut into pieces that are quick to build and to run."""

from collections.abc import Iterable, Sequence
from typing import Any

import pymc as pm
import pytensor
from pymc.logprob.basic import transformed_conditional_logp
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.basic import clone_get_equiv
from pytensor.graph.traversal import applys_between

from harpbayes.base.errors import InputError, summary
from harpbayes.dynamics.scan import Years


def herd_nodes(graphs: Iterable[Any]) -> list[Any]:
    """The nodes that step a herd through its years. Rewriting one would take minutes."""
    return [node for node in applys_between([], graphs) if isinstance(node.op, Years)]


def cut(graphs: Sequence[Any], at: Iterable[Any], meanings: dict[Any, Any]) -> list[Any]:
    """Copy the graphs, with a stand-in for each variable of `at`, and add those to `meanings`."""
    stand_ins = {variable: variable.type() for variable in at}
    meanings |= {stand_in: variable for variable, stand_in in stand_ins.items()}
    # Not `graph_replace`, which can copy a variable for one graph and leave it in another.
    copies = clone_get_equiv(list(stand_ins), graphs, False, False, memo=stand_ins)
    return [copies[graph] for graph in graphs]


def stabilised(graphs: Sequence[Any]) -> list[Any]:
    """As PyMC rewrites them before it samples: log(1 - sigmoid(x)) stays finite, for one."""
    with pytensor.config.change_flags(cxx=""):
        return rewrite_pregrad(cut(graphs, (), {}))


def log_densities(model: pm.Model, meanings: dict[Any, Any]) -> dict[Any, Any]:
    """What `model.logp` gives for each random variable, without any Jacobian."""
    herd = [output for node in herd_nodes(model.basic_RVs) for output in node.outputs]
    originals = model.basic_RVs
    copies = dict(zip(cut(originals, herd, meanings), originals, strict=True))
    try:
        with pytensor.config.change_flags(cxx=""):
            terms = transformed_conditional_logp(
                list(copies),
                rvs_to_values={copy: model.rvs_to_values[rv] for copy, rv in copies.items()},
                rvs_to_transforms={
                    copy: model.rvs_to_transforms[rv] for copy, rv in copies.items()
                },
                jacobian=False,
            )
    except (NotImplementedError, RuntimeError, ValueError) as error:
        raise InputError(
            f"PyMC cannot work out the model's log density: it raised {summary(error)}."
        ) from error
    return dict(zip(originals, terms, strict=True))
