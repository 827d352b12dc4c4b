"""From a stock and a model to a posterior."""

import time
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from harpbayes.base import cores, progress
from harpbayes.base.errors import ConvergenceWarning
from harpbayes.inference import misfit, nuts, retries, run_length
from harpbayes.inference.density import Density, prepare
from harpbayes.inference.groups import data_groups, dataset, draws, prior_groups
from harpbayes.inference.options import Options
from harpbayes.model.build import build
from harpbayes.model.inputs import Inputs
from harpbayes.posterior import convergence
from harpbayes.posterior.posterior import Posterior
from harpbayes.posterior.storage import COARSE

# A run is far from converging if its R-hat, or its share of divergent draws, is above these.
_FAR_RHAT, _FAR_DIVERGENT = 1.05, 0.02


class _Run(NamedTuple):
    settings: Mapping[str, Any]
    chains: nuts.Chains
    # What `Derived` gives for the draws.
    derived: dict[str, dict[Any, np.ndarray]]
    posterior: xr.Dataset
    health: convergence.Convergence
    # Sought only if a run that is long enough to converge has not.
    worst: misfit.Misfit | None


def _judged(
    density: Density, chains: nuts.Chains, settings: Mapping[str, Any], options: Options
) -> retries.Attempt[_Run]:
    model = density.layout.model
    derived = density.derived(density.geometry.values(chains.points))
    posterior, free = draws(model, derived["posterior"]), [rv.name for rv in model.free_RVs]
    health = convergence.measure(posterior, free, chains.statistics["diverging"], chains.energies)
    faults, worst = health.failures, None
    hopeless = health.draws < convergence.MIN_DRAWS
    if faults and not hopeless:
        worst = misfit.worst_datum(model, derived.get("log_likelihood", {}))
        far = health.divergences > _FAR_DIVERGENT * health.draws
        far |= not health.numbers["max_rhat"] <= _FAR_RHAT
        # Where data conflict, only a near miss is worth a retry, and only one.
        retried = settings["tune"] > options.tune
        if worst and worst.conflicts and settings["target_accept"] >= retries.TARGETS[0]:
            hopeless = far or retried
    elif health.divergences:
        # So few pass the check, but they may mark a part of the posterior that was missed.
        faults = faults or [f"{health.divergences} of the draws diverged"]
    run = _Run(settings, chains, derived, posterior, health, worst)
    return retries.Attempt(run, faults, health.divergences > 0, hopeless or not options.retry)


def _run_chains(
    density: Density, options: Options, rng: np.random.Generator, shown: bool
) -> tuple[_Run, list[str], float]:
    """The last run, a note for each retry, and the seconds spent on tuning and sampling."""
    notes, began = list[str](), time.perf_counter()
    spread = density.tuning.run(pilot=True)
    side_by_side = options.cores or min(options.chains, cores.count())
    first = run_length.choose(density, spread, options, side_by_side)
    seconds = [time.perf_counter() - began]

    def run(settings: Mapping[str, Any]) -> retries.Attempt[_Run]:
        total = options.chains * (settings["tune"] + options.draws * settings["thin"])
        began = time.perf_counter()
        with progress.bar("Sampling", total, shown) as advance:
            chains = nuts.run(
                density.geometry,
                spread,
                seed=int(rng.integers(2**63)),
                on_progress=advance,
                draws=options.draws,
                chains=options.chains,
                cores=side_by_side,
                **settings,
            )
        seconds.append(time.perf_counter() - began)
        return _judged(density, chains, settings, options)

    def note(sentence: str) -> None:
        notes.append(sentence)
        progress.say(sentence, shown)

    return retries.until_mixed(run, first, first["maxdepth"], note).result, notes, sum(seconds)


def sample[P: Posterior](
    kind: type[P],
    inputs: Inputs,
    options: Options,
    *,
    shown: bool = False,
    extended: pm.Model | None = None,
    with_prior: bool = True,
) -> P:
    density = prepare(inputs, options.engine, extended, shown=shown)
    layout, derived, model = density.layout, density.derived, density.layout.model
    rng = np.random.default_rng(options.seed)
    # Threads would only contend with the chains, and could change the rounding.
    with cores.one_thread():
        (settings, chains, found, posterior, health, worst), notes, seconds = _run_chains(
            density, options, rng, shown
        )

    predicted = derived.predict(found, rng)
    groups = {
        "posterior": posterior,
        "sample_stats": dataset(model, chains.statistics),
        "sampler_moves": dataset(model, {"energy": chains.energies}, ("chain", "move")),
        "log_likelihood": draws(model, found["log_likelihood"]),
        "log_prior": draws(model, found["log_prior"], COARSE),
        "posterior_predictive": draws(model, predicted, COARSE),
        **data_groups(model),
    }
    if with_prior:
        groups |= prior_groups(layout, derived, rng)
    notes += layout.notes
    if extended is not None:
        notes.append("The PyMC model was extended in Python; the stored model does not show how.")
    if health.failures:
        failed = f"THE FIT HAS NOT CONVERGED: {'; '.join(health.failures)}. Do not use it."
        notes.append(f"{failed} {worst.sentence}" if worst else failed)
        warnings.warn(notes[-1], ConvergenceWarning, stacklevel=3)
    groups["convergence"] = health.table.set_index("quantity").to_xarray()
    run = options.to_dict() | {
        "method": "NUTS",
        "used": dict(settings),
        "extended": extended is not None,
        "added": _added(list(map(str, posterior.data_vars)), inputs)
        if extended is not None
        else [],
        "seconds": seconds,
        "bfmi": health.bfmi,
        "notes": notes,
    }
    if worst:
        run["worst_datum"] = worst.sentence
    return kind.assemble(groups, inputs, run)


def _added(names: list[str], inputs: Inputs) -> list[str]:
    """Those of a posterior's variables that the plain model lacks."""
    plain = build(inputs).named_vars
    return [name for name in names if name not in plain]
