"""The manager who refits a model. All that it has of a replicate is a stock, as a real one does."""

import functools
import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from harpbayes.advice import tac
from harpbayes.advice.control import CRITICAL
from harpbayes.advice.decision import belief
from harpbayes.advice.forecast import Forecast
from harpbayes.base.errors import InputError
from harpbayes.evaluation.managers.rules import Rule, Verdict
from harpbayes.inference.options import Options
from harpbayes.model import ModelSpec
from harpbayes.model.inputs import Inputs
from harpbayes.posterior.draws import PlainDraws
from harpbayes.posterior.posterior import Posterior
from harpbayes.stock import Stock

if TYPE_CHECKING:
    from harpbayes.inference.tuning import Start
    from harpbayes.inference.warm import WarmDraws

# All replicates share the first assessment, so its Monte Carlo error would not average out.
_FIRST_DRAWS = 1000
# A survey whose estimate and SE come to no more than this has found no herd.
_NO_HERD = 2
# What a herd that no model can follow raises on the way.
_FAILURES = (InputError, ArithmeticError, np.linalg.LinAlgError, RuntimeError)


def seed_of(*parts: int) -> int:
    """One seed from several whole numbers."""
    return int(np.random.default_rng(parts).integers(2**31))


@functools.lru_cache(maxsize=2)
def _first_fit(stock: str, model: str, seed: int) -> "tuple[Inputs, WarmDraws]":
    from harpbayes.inference.warm import refit

    spec = ModelSpec.unpacked(json.loads(model))
    inputs = Inputs(Stock.from_dict(json.loads(stock)), spec)
    return inputs, refit(inputs, seed, _FIRST_DRAWS, None)


@dataclass
class Refitter:
    """`seeds` has one for each replicate. It keeps each one's last fit, to start the next from."""

    rule: Rule
    model: ModelSpec
    first_seed: int
    seeds: Sequence[Sequence[int]]
    starts: "list[Start | None]" = field(default_factory=list)
    # By replicate, the last refit if it succeeded.
    latest: dict[int, Forecast] = field(default_factory=dict)

    def assess(self, data: Sequence[Stock], year: int, last_tac: np.ndarray) -> Verdict:
        if not self.starts:
            return self._first(data[0], year, last_tac)
        each = [self._next(i, stock, year, last_tac[[i]]) for i, stock in enumerate(data)]
        return Verdict(*map(np.concatenate, zip(*each, strict=True)))

    def _first(self, stock: Stock, year: int, last_tac: np.ndarray) -> Verdict:
        texts = map(json.dumps, (stock.to_dict(), self.model.packed()))
        inputs, fitted = _first_fit(*texts, self.first_seed)
        self.starts = [fitted.start] * len(last_tac)
        if not fitted.mixed:
            return Verdict.fixed(np.nan, len(last_tac))
        forecast = Forecast(PlainDraws(inputs, fitted.found), self.rule.plans, self.first_seed)
        verdict = self.rule(belief(forecast), year, last_tac[:1])
        return Verdict(*(each.repeat(len(last_tac)) for each in verdict))

    def _next(self, i: int, stock: Stock, year: int, last_tac: np.ndarray) -> Verdict:
        from harpbayes.inference.warm import refit

        seed = seed_of(*self.seeds[i], year)
        self.latest.pop(i, None)
        try:
            inputs = Inputs(stock, self.model)
            last = inputs.surveyed.query("year == @year - 1")[["observed", "se"]]
            if last.sum(axis=1).max() <= _NO_HERD:
                # The survey found no herd. No model could be fitted to that, and none is needed.
                none, critical = np.zeros(1), np.full(1, CRITICAL)
                return Verdict(none, critical, none, none, np.ones(1, bool))
            fitted = refit(inputs, seed, self.rule.strategy.projected, self.starts[i])
            if not fitted.mixed:
                return Verdict.fixed(np.nan, 1)
            forecast = Forecast(PlainDraws(inputs, fitted.found), self.rule.plans, seed)
            believed = belief(forecast)
        except _FAILURES:
            return Verdict.fixed(np.nan, 1)
        self.starts[i], self.latest[i] = fitted.start, forecast
        return self.rule(believed, year, last_tac)


def _numbers(forecast: Forecast, kind: str) -> dict[str, float]:
    from arviz_stats.base import array_stats

    found, totals = tac.by_the_rule(forecast), forecast.herd.reshape(forecast.shape)
    return {
        f"{kind}_tac": 0.0 if found is None else found.catch,
        f"{kind}_tac_mcse": 0.0 if found is None else found.mcse,
        f"{kind}_total": float(totals.mean()),
        f"{kind}_total_mcse": float(array_stats.mcse(totals, method="mean")),
    }


def beside_full_fit(quick: Forecast) -> dict[str, Any]:
    """A quick refit's total and TAC, and those of a whole fit to the same data."""
    from harpbayes.inference.sample import sample

    options = Options(seed=quick.seed, cores=1)
    with warnings.catch_warnings(action="ignore"):
        full = sample(Posterior, quick.fit.inputs, options, with_prior=False)
    return {
        "year": int(full.stock.years[-1]) + 1,
        **_numbers(quick, "quick"),
        **_numbers(Forecast(full, quick.plans, quick.seed), "full"),
        "full_converged": full.converged,
    }
