"""From a stock and a model to a posterior."""

import time
import warnings

import numpy as np
import pymc as pm

from harpbayes.base import cores, progress
from harpbayes.base.errors import ConvergenceWarning
from harpbayes.inference import nuts, run_length
from harpbayes.inference.density import prepare
from harpbayes.inference.groups import data_groups, dataset, draws, prior_groups
from harpbayes.inference.options import Options
from harpbayes.model.inputs import Inputs
from harpbayes.posterior import convergence
from harpbayes.posterior.posterior import Posterior
from harpbayes.posterior.storage import COARSE

_STRICTER = (0.99, 0.998)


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
    layout, derived, geometry, model = (
        density.layout,
        density.derived,
        density.geometry,
        density.layout.model,
    )
    rng = np.random.default_rng(options.seed)

    # Threads would only contend with the chains, and could change the rounding.
    with cores.one_thread():
        began = time.perf_counter()
        spread = density.tuning.run(pilot=True)
        side_by_side = options.cores or min(options.chains, cores.count())
        settings = run_length.choose(density, spread, options, side_by_side)
        seconds, notes = time.perf_counter() - began, []
        chains, again = None, np.arange(options.chains)
        for stricter in (*_STRICTER, None):
            total = len(again) * (settings["tune"] + options.draws * settings["thin"])
            began = time.perf_counter()
            with progress.bar("Sampling", total, shown) as advance:
                new = nuts.run(
                    geometry,
                    spread,
                    seed=int(rng.integers(2**63)),
                    on_progress=advance,
                    draws=options.draws,
                    chains=len(again),
                    maxdepth=options.max_depth,
                    cores=side_by_side,
                    **settings,
                )
            seconds += time.perf_counter() - began
            chains = (
                new if chains is None or len(again) == options.chains else chains.but(again, new)
            )
            found = derived(geometry.values(chains.points))
            posterior = draws(model, found["posterior"])
            free = [rv.name for rv in model.free_RVs]
            health = convergence.measure(
                posterior, free, chains.statistics["diverging"], chains.energies
            )
            faults, again = health.failures, np.arange(options.chains)
            if health.divergences and not faults:
                # The chains agree, so those that did not diverge are kept.
                again = again[chains.statistics["diverging"].any(axis=1)]
                faults = [f"{health.divergences} draws diverged in {len(again)} of the chains"]
            hopeless = options.draws * options.chains < convergence.MIN_DRAWS
            if not faults or stricter is None or hopeless or not options.retry:
                break
            settings["tune"] *= 2
            if health.divergences:
                settings["target_accept"] = max(stricter, settings["target_accept"])
            else:
                settings["thin"] *= 2
            notes.append(f"Sampled again with stricter settings, because {' and '.join(faults)}.")
            progress.say(notes[-1], shown)

    assert chains is not None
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
        notes.append(f"THE FIT HAS NOT CONVERGED: {'; '.join(health.failures)}. Do not use it.")
        warnings.warn(notes[-1], ConvergenceWarning, stacklevel=3)
    groups["convergence"] = health.table.set_index("quantity").to_xarray()
    run = options.to_dict() | {
        "method": "NUTS",
        "used": settings,
        "extended": extended is not None,
        "seconds": seconds,
        "bfmi": health.bfmi,
        "notes": notes,
    }
    return kind.assemble(groups, inputs, run)
