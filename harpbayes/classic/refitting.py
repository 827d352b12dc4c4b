"""The resample-and-refit loop of Hammill et al. (2010) and Hammill and Stenson (2014)."""

import time
import tomllib
import warnings
from typing import Any, Literal

import numpy as np
import pydantic
import xarray as xr
from pydantic import Field

from harpbayes.assessment import Fit
from harpbayes.base import progress as shown
from harpbayes.base.errors import ConvergenceWarning, InputError
from harpbayes.base.files import bundled
from harpbayes.base.keywords import keywords
from harpbayes.base.settings import Number, Settings, Share, Whole, suggest
from harpbayes.classic import least_squares
from harpbayes.classic.published import as_published
from harpbayes.classic.smoother import smooth
from harpbayes.dynamics import step
from harpbayes.inference.options import check_size, new_seed
from harpbayes.model import ModelLike, spec, vital
from harpbayes.model.feasible import check_catches
from harpbayes.model.inputs import Inputs
from harpbayes.model.parameter import POSITIVE
from harpbayes.model.tables import wide
from harpbayes.posterior.posterior import MAX_FAILED_SHARE, SAMPLE
from harpbayes.stock import StockLike, load_stock

_FITTED = ("alpha", "M", "K")
_BATCH = 1000


class Loop(Settings):
    """How the data are resampled and refitted. data/refit-presets.toml explains each key."""

    model: str = spec.DEFAULT
    resampling: Literal["copula", "normal", "none"] = "copula"
    correlation: Share = 0.85
    draw_each_year: pydantic.StrictBool = True
    observed_from: Number = Field(40, ge=1)
    highest_observed_rate: Share = 1.0
    weights: Literal["errors", "spread"] = "errors"
    pregnancy_a_year_younger: pydantic.StrictBool | None = None
    bandwidths: tuple[Share, ...] | None = None
    overdispersed: pydantic.StrictBool = False
    bounds: dict[Literal["alpha", "M", "K"], tuple[Number, Number]] = Field(default_factory=dict)
    replicates: Whole = Field(4000, ge=10)


def preset_named(name: str) -> dict[str, Any]:
    presets = tomllib.loads(bundled("data", "refit-presets.toml").read_text(encoding="utf-8"))
    if name not in presets:
        raise InputError(f"preset: there is no '{name}'. {suggest(name, presets)}")
    return presets[name]


def _correlated(loop: Loop, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Standard normals [year, class, replicate], correlated between the ages of a year."""
    years = shape[0] if loop.draw_each_year else 1
    shared, own = rng.normal(size=(years, 1, shape[2])), rng.normal(size=(years, *shape[1:]))
    return np.broadcast_to(
        np.sqrt(loop.correlation) * shared + np.sqrt(1 - loop.correlation) * own, shape
    )


def _resample_rates(inputs: Inputs, loop: Loop, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Rates [year, class, replicate], and by year and class their SD and whether observed."""
    from scipy import special, stats

    smoothed = smooth(inputs.stock, loop.bandwidths, overdispersed=loop.overdispersed)
    rate, sd, size = (
        wide(smoothed[["year", "age", n]]).to_numpy(copy=True) for n in ("rate", "sd", "size")
    )
    observed = np.zeros(rate.shape, bool)
    for row in inputs.samples.query("examined >= @loop.observed_from").itertuples():
        cell = row.year - inputs.years[0], row.age - inputs.classes[0]
        share = row.pregnant / row.examined
        rate[cell] = loop.highest_observed_rate if share == 1 else share
        size[cell], observed[cell] = row.examined, True
        steadied = (row.pregnant + 0.5) / (row.examined + 1)
        sd[cell] = np.sqrt(steadied * (1 - steadied) / row.examined)

    normal = _correlated(loop, (*rate.shape, loop.replicates), rng)
    if loop.resampling == "none":
        return np.broadcast_to(rate[..., None], normal.shape), sd, observed
    if loop.resampling == "normal":
        return (rate[..., None] + sd[..., None] * normal).clip(0, 1), sd, observed
    drawn = np.empty(normal.shape)
    for cell in np.ndindex(rate.shape):
        steps = stats.binom.cdf(np.arange(size[cell]), size[cell], rate[cell])
        drawn[cell] = np.searchsorted(steps, special.ndtr(normal[cell])) / size[cell]
    return drawn, sd, observed


class _Problem:
    def __init__(self, inputs: Inputs, loop: Loop, rng: np.random.Generator) -> None:
        self.inputs, self.priors = inputs, inputs.spec.priors
        self.names = [name for name in _FITTED if name in inputs.spec.free]
        self.ice = inputs.stock.ice_survival.to_numpy()
        self.rates, sd, observed = _resample_rates(inputs, loop, rng)
        surveys = inputs.surveys
        self.rows = (surveys["year"] - inputs.years[0]).to_numpy()
        se = surveys[["se"]].to_numpy()
        self.seen = rng.normal(surveys[["pups"]].to_numpy(), se, (len(se), loop.replicates))
        self.sampled = (
            np.flatnonzero(observed[:, -1]) if inputs.spec.crowded_pregnancy else np.arange(0)
        )
        self.targets = np.vstack([self.seen, self.rates[self.sampled, -1]])
        self.scale = np.broadcast_to(np.vstack([se, sd[self.sampled, -1:]]), self.targets.shape)
        if loop.weights == "spread":
            parts = [part for part in np.split(self.targets, [len(se)]) if len(part)]
            if min(map(len, parts)) < 2:
                raise InputError('weights = "spread" needs two surveys, and two samples or none.')
            self.scale = np.vstack([np.broadcast_to(p.std(axis=0, ddof=1), p.shape) for p in parts])
        usual = {n: self.priors[n].distribution(POSITIVE).ppf([1e-4, 1 - 1e-4]) for n in self.names}
        self.low, self.high = np.array([loop.bounds.get(n, usual[n]) for n in self.names]).T  # type: ignore[call-overload]

    def values(self, x: np.ndarray) -> dict[str, Any]:
        fixed = {n: np.full(x.shape[1], p.value) for n, p in self.priors.items() if p.is_fixed}
        return fixed | dict(zip(self.names, x, strict=True))

    def herd(self, x: np.ndarray, which: np.ndarray) -> step.KnownKill:
        inputs, given = self.inputs, self.values(x)
        structure, crowded = inputs.spec.structure, inputs.spec.parts.density_dependence
        pup_before, pup_after = vital.split(given["gamma"] * given["M"], structure.pup_hunt)
        before, after = vital.split(given["M"], structure.older_hunt)
        return step.KnownKill(
            start=(inputs.start_vector[:, None] * given["alpha"])[None],
            # Births use the resampled rates, which crowding leaves alone.
            pregnancy=self.rates[..., which],
            kill=inputs.kill[..., None],
            pup_before=self.ice[:, None] * pup_before,
            pup_after=np.broadcast_to(pup_after, (len(self.ice), len(which))),
            before=before,
            after=after,
            inverse_K=1 / given["K"] if crowded else 0.0,
            theta=given["theta"] if crowded else 1.0,
            first_age=inputs.first_age,
        )

    def residuals(self, x: np.ndarray, which: np.ndarray) -> np.ndarray:
        herd = self.herd(x, which)
        years = [(numbers[0].copy(), numbers.sum(axis=0)) for (numbers,), _ in herd.each_year()]
        pups, totals = map(np.array, zip(*years, strict=True))
        expected = pups[self.rows]
        if len(self.sampled):
            left = np.vstack([herd.start[0].sum(axis=0), totals])[self.sampled]
            rate = self.values(x)["max_pregnancy"] * step.crowding(left, herd.inverse_K, herd.theta)
            expected = np.vstack([expected, rate])
        return (expected - self.targets[:, which]) / self.scale[:, which]

    def survivors(self, x: np.ndarray, which: np.ndarray) -> np.ndarray:
        """x with each alpha moved to where the herd first meets the surveys on average."""
        if "alpha" not in self.names:
            return x
        x, count = x.copy(), len(self.rows)

        def enough(alpha: np.ndarray) -> np.ndarray:
            x[0] = alpha
            return self.residuals(x, which)[:count].sum(axis=0) > 0

        # From below in short steps: a herd that starts too large is crowded, and bears few pups.
        low, high = x[0].copy(), x[0].copy()
        while (up := ~enough(high) & (high < self.high[0])).any():
            low[up], high[up] = high[up], np.minimum(high[up] * 1.15, self.high[0])
        while (down := enough(low) & (low > self.low[0])).any():
            high[down], low[down] = low[down], np.maximum(low[down] / 1.15, self.low[0])
        for _ in range(7):
            middle = (low + high) / 2
            met = enough(middle)
            low, high = np.where(met, low, middle), np.where(met, middle, high)
        x[0] = high
        return x

    def solve(self, x: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self.survivors(np.repeat(x[:, None], len(which), axis=1), which)
        return least_squares.solve(
            lambda y, some: self.residuals(y, which[some]), x, self.low, self.high
        )


def _model(model: spec.ModelSpec, loop: Loop) -> spec.ModelSpec:
    structure = model.structure
    form = (structure.hunt, structure.start, structure.catch, structure.pregnancy)
    plain = form == ("known", "scaled", "proportional", "estimated") and not model.covariates
    extra = {each.switch for each in model.components} - {None, "density_dependence"}
    extra |= {"gamma", "theta", "max_pregnancy"} & set(model.free)
    if not plain or extra or not set(_FITTED) & set(model.free):
        raise InputError(
            f"The refit loop estimates only alpha, M and K, which the {model.name} model goes "
            "beyond. Use density-dependent or exponential, with gamma and theta fixed."
        )
    if loop.pregnancy_a_year_younger is None:
        return model
    return model.with_structure(pregnancy_a_year_younger=loop.pregnancy_a_year_younger)


@keywords(Loop.model_fields, "as in the preset")
def refit(
    stock: StockLike | None = None,
    preset: str = "2014",
    *,
    model: ModelLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> Fit:
    """Resample the surveys and pregnancy, and refit by least squares, `replicates` times.

    Parameters
    ----------
    stock : Stock, str or path, optional
        By default, the bundled stock.
    preset : {"2014", "2010", "dfo-r"}, default "2014"
        The paper of that year, or DFO's R program.
    model : ModelSpec, str or path, optional
        By default, the preset's.
    seed : int, optional
        By default a new one, which is stored.
    progress : bool, default True
        Whether to say what is being done.
    **settings
        Each replaces that key of the preset; data/refit-presets.toml explains them.

    Returns
    -------
    Fit
        It gives projections and advice as a posterior does.
    """
    loop = Loop.parse(preset_named(preset) | settings, "refit")
    stock, seed = load_stock(stock), new_seed(seed)
    inputs = as_published(stock, _model(spec.model_for(stock, model or loop.model), loop))
    check_size(loop.replicates, len(inputs.years), len(inputs.ages), "replicates")
    check_catches(inputs)

    began = time.perf_counter()
    problem = _Problem(inputs, loop, np.random.default_rng(seed))
    every = np.arange(loop.replicates)
    medians = [problem.priors[name].distribution(POSITIVE).median() for name in problem.names]
    pilot, _ = problem.solve(np.clip(medians, problem.low, problem.high), every[:40])
    usual = np.median(pilot, axis=1)
    solved = []
    batches = np.array_split(every, -(-loop.replicates // _BATCH))
    with shown.bar("Refitting", loop.replicates, progress) as advance:
        for batch in batches:
            solved.append(problem.solve(usual, batch))
            advance(batch[-1] + 1)
    x, converged = (np.concatenate(parts, axis=-1) for parts in zip(*solved, strict=True))
    numbers = problem.herd(x, every).course()
    good = converged & (numbers[problem.rows, 0] >= 1).all(axis=0)
    seconds = time.perf_counter() - began
    if good.sum() < 4:
        raise InputError(f"{stock.name}: nearly all refits failed. Check that the bounds suit it.")

    failed = int((~good).sum())
    bounded = ((x <= problem.low[:, None]) | (x >= problem.high[:, None]))[:, good].sum(axis=1)
    at_bounds = dict(zip(problem.names, bounded.tolist(), strict=True))
    notes = [
        "These are least-squares refits to resampled data: the model's priors set only the bounds.",
        f"{failed} of {loop.replicates:,} refits failed and are left out. Ended on a bound: "
        + ", ".join(f"{name} {count}" for name, count in at_bounds.items())
        + ".",
    ]
    if failed > MAX_FAILED_SHARE * loop.replicates:
        notes.append(
            f"TOO MANY REFITS FAILED ({failed}): the rest are not a fair sample. Do not use them."
        )
        warnings.warn(notes[-1], ConvergenceWarning, stacklevel=2)
    ends = np.column_stack([problem.low, problem.high]).astype(float).tolist()
    bounds = dict(zip(problem.names, ends, strict=True))
    run = {
        "method": f"the refit loop ({preset})",
        "seed": seed,
        "used": loop.to_dict() | {"model": inputs.spec.name, "bounds": bounds},
        "replicates": loop.replicates,
        "failed": failed,
        "at_bounds": at_bounds,
        "seconds": seconds,
        "notes": notes,
    }
    draws = _draws(problem, x[:, good], numbers[..., good], every[good])
    return Fit.assemble({"posterior": draws}, inputs, run)


def _draws(problem: _Problem, x: np.ndarray, numbers: np.ndarray, which: np.ndarray) -> xr.Dataset:
    inputs, given = problem.inputs, problem.values(x)
    coords = {
        "year": inputs.years,
        "age": inputs.ages,
        "older_age": inputs.ages[1:],
        "pregnancy_age": inputs.classes,
        "age_group": np.array(["pups", "older"]),
        "chain": np.arange(1),
        "draw": np.arange(len(which)),
    }

    def variable(values: np.ndarray, *dims: str) -> tuple:
        whole = np.broadcast_to(values, [len(coords[dim]) for dim in (*dims, "draw")])
        return (*SAMPLE, *dims), np.ascontiguousarray(np.moveaxis(whole, -1, 0))[None]

    variables = {name: variable(given[name]) for name in problem.names} | {
        "numbers": variable(numbers, "year", "age"),
        "pups": variable(numbers[:, 0], "year"),
        "population": variable(numbers.sum(axis=1), "year"),
        "pregnancy": variable(problem.rates[..., which], "year", "pregnancy_age"),
        "kill": variable(inputs.kill[..., None], "year", "age_group"),
        "ice_survival": variable(problem.ice[:, None], "year"),
        "pup_mortality": variable(given["gamma"] * given["M"], "year"),
        "mortality": variable(given["M"], "older_age"),
    }
    return xr.Dataset(variables, coords)
