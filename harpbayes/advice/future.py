"""Draws the years to come. Each posterior draw goes on from its own ages and parameters."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from harpbayes.advice.hunts import FutureHunt, future_hunts
from harpbayes.advice.plans import Assumptions
from harpbayes.base.errors import InputError
from harpbayes.dynamics import step
from harpbayes.inference.options import check_size
from harpbayes.inference.posterior import Posterior, flat
from harpbayes.model import vital
from harpbayes.model.spec import Parts
from harpbayes.presentation import display


class Trajectory(NamedTuple):
    """Numbers [year, age, draw], and the kill asked and taken [year, pups or older, draw]."""

    numbers: np.ndarray
    asked: np.ndarray
    taken: np.ndarray


def run(herd: step.Herd, *, by_age: bool = False) -> Trajectory:
    """Step on from `herd.start` as it stands. A herd of less than one seal is gone."""
    numbers = np.empty((len(herd.kill), *herd.start.shape))
    taken = np.empty((len(herd.kill), 2, herd.start.shape[1]))
    now = herd.start
    for t, kill in enumerate(herd.kill):
        numbers[t] = now * (now.sum(axis=0) >= 1)
        # The last step is taken only to learn that year's catch.
        following = herd.pregnancy[min(t + 1, len(numbers) - 1)]
        yearly = kill, herd.pup_before[t], herd.pup_after[t], following
        now, _, dead = step.next_year(numbers[t], *yearly, herd, by_age=by_age)
        taken[t] = dead[0], dead[1:].sum(axis=0)
    asked = np.stack([herd.kill[:, 0], herd.kill[:, 1:].sum(axis=1)], axis=1)
    return Trajectory(numbers, asked, taken.clip(0, asked))


def _draws_last(fit: Posterior, name: str, **where: object) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(flat(fit.posterior[name].sel(where)), 0, -1))


def fitted_herd(fit: Posterior, year: int, scale: float | np.ndarray = 1.0) -> step.Herd:
    """The herd from `year` on with its own inputs, and with M multiplied by `scale`."""
    spec, span = fit.model, {"year": slice(year, None)}
    pup_mortality = _draws_last(fit, "pup_mortality", **span)
    pup_mortality = pup_mortality * (1.0 if spec.parts.pup_mortality else scale)
    pup_before, pup_after = vital.split(pup_mortality, spec.structure.pup_hunt)
    before, after = vital.split(_draws_last(fit, "mortality") * scale, spec.structure.older_hunt)
    crowded = spec.parts.density_dependence
    return step.Herd(
        start=_draws_last(fit, "numbers", year=year),
        pregnancy=_draws_last(fit, "pregnancy", **span),
        kill=_draws_last(fit, "kill", **span),
        pup_before=pup_before * _draws_last(fit, "ice_survival", **span),
        pup_after=pup_after,
        before=before,
        after=after,
        inverse_K=1 / fit.values("K") if crowded else 0.0,
        theta=fit.values("theta") if crowded else 1.0,
        max_pregnancy=-1.0,
        first_age=fit.inputs.first_age,
    )


def survival_on_ice(fit: Posterior, anomaly: np.ndarray, share: np.ndarray) -> np.ndarray:
    """w [year, draw] under each draw's own ice mortality, from anomalies [year, draw, area]."""
    loss, power = (fit.values(name)[:, None] for name in ("ice_mortality", "ice_power"))
    return vital.ice_survival(anomaly, share, loss, power)


def replay(fit: Posterior, year: int) -> Trajectory:
    """Project the fitted years from `year` with their own inputs."""
    return run(fitted_herd(fit, year), by_age=fit.inputs.by_age)


@dataclass(frozen=True)
class Future:
    """All that a plan does not set. Plans that share one have common random numbers."""

    years: np.ndarray
    # Its kill is that of the hunts outside the quota.
    herd: step.Herd
    ice_survival: np.ndarray
    overrun: np.ndarray
    killed_per_landed: np.ndarray
    quota: FutureHunt
    others: list[FutureHunt]
    assumed: pd.DataFrame

    def run(
        self, catch: np.ndarray, pup_share: float | None = None
    ) -> tuple[Trajectory, np.ndarray]:
        """The course under a landed catch by year, and the catch really landed [year, draw]."""
        share = self.quota.pup_share if pup_share is None else pup_share
        landed = (catch[:, None] * self.overrun)[:, None] * np.array([[share], [1 - share]])
        course = run(self.herd._replace(kill=self.herd.kill + landed * self.killed_per_landed))
        # When seals run short, every hunt falls short alike.
        met = np.divide(course.taken, course.asked, np.zeros_like(landed), where=course.asked > 0)
        return course, (landed * met).sum(axis=1)


def _shifted(span: str, shift: float) -> str:
    return f"a year of {span}" + f", shifted by {shift:+g}" * bool(shift)


class _Drawer:
    def __init__(self, fit: Posterior, assumptions: Assumptions, years: int, seed: int) -> None:
        self.fit, self.assumptions, self.seed = fit, assumptions, seed
        self.parts, self.inputs = fit.model.parts, fit.inputs
        self.shape = (years, len(fit.values("M")))
        self.assumed: list[tuple[str, str, str]] = []
        self.stated = f"plans file{': ' + assumptions.source if assumptions.source else ''}"

    def random(self, name: str) -> np.random.Generator:
        """A stream for each input, so that changing one assumption leaves the others' draws."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def recent(self, name: str, count: int) -> tuple[np.ndarray, str]:
        """Rows of the fitted years, drawn from the last `count`, and those years in words."""
        count = min(count, len(self.fit.years))
        back = (self.random(name).random(self.shape) * count).astype(int)
        return len(self.fit.years) - 1 - back, display.years(self.fit.years[-count:])

    def climate(self) -> np.ndarray:
        """The index from the last fitted year on: [year + 1, draw]."""
        rows, span = self.recent("climate", self.assumptions.recent_years)
        shift = self.assumptions.climate_shift
        self.assumed.append(("climate index", _shifted(span, shift), self.stated))
        index = self.inputs.climate
        return np.vstack([np.full(self.shape[1], index[-1]), index[1:][rows] + shift])

    def ice_survival(self) -> np.ndarray:
        fit, given = self.fit, self.assumptions.ice_survival
        if given is not None:
            listed = ", ".join(f"{w:g}" for w in given)
            self.assumed.append(("ice survival", f"one of {listed}, each year", self.stated))
            return np.array(given)[(self.random("ice").random(self.shape) * len(given)).astype(int)]
        rows, span = self.recent("ice", self.assumptions.recent_years)
        if not self.parts.ice:
            self.assumed.append(("ice survival", f"that of a year of {span}", "the stock"))
            return fit.stock.ice_survival[fit.years].to_numpy()[rows]
        shift, (anomaly, share) = self.assumptions.ice_anomaly_shift, self.inputs.ice
        self.assumed.append(("ice anomalies", _shifted(span, shift), self.stated))
        return survival_on_ice(fit, anomaly[rows] + shift, share[-1])

    def pup_effects(self) -> np.ndarray:
        """With the fitted SD, going on from the last fitted year's if the plans ask for runs."""
        kept, last = self.assumptions.pup_autocorrelation, self.fit.values("pup_effect")[:, -1]
        effects = self.fit.values("pup_sigma") * self.random("pups").normal(size=self.shape)
        for t, fresh in enumerate(effects):
            effects[t] = last = kept * last + np.sqrt(1 - kept**2) * fresh
        how = f"with an autocorrelation of {kept:g}" if kept else "each year apart from the last"
        origin = self.stated if kept else "the model"
        self.assumed.append(("first-year mortality", f"varies as much as fitted, {how}", origin))
        return effects

    def pup_mortality(self, climate: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
        value, change = self.fit.values, np.zeros(self.shape)
        usual = value("M0") if self.parts.pup_mortality else value("gamma") * value("M") * scale
        if self.parts.pup_variation:
            change += self.pup_effects()
        if self.parts.climate:
            change += value("climate_pups") * climate[1:]
        return vital.pup_mortality(usual, change)

    def pregnancy(self, climate: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Rates [year, class, draw], and the step's max_pregnancy."""
        from scipy.special import expit, logit

        fit, choice = self.fit, self.assumptions.pregnancy
        fitted, value = flat(fit.posterior["pregnancy"]), fit.values
        estimated = "epsilon" in fit.posterior
        slope = value("climate_pregnancy") if estimated and self.parts.climate else 0.0
        loading = np.ones((fitted.shape[2], self.shape[1]))
        loading[:-1] = value("lambda") if estimated else 1.0

        if choice != "model":
            rows, span = self.recent("pregnancy", choice)
            rates = fitted[np.arange(self.shape[1]), rows].transpose(0, 2, 1)
            mean = fitted[:, -choice:, -1].mean()
            text = f"all ages from one year of {span} (mature mean {mean:.2f})"
            self.assumed.append(("pregnancy", text, f"the fit; {self.stated}"))
            if self.assumptions.climate_shift:
                rates = expit(logit(rates) + loading * slope * self.assumptions.climate_shift)
            return np.ascontiguousarray(rates), -1.0

        level, crowded = logit(fitted[:, -1].T), self.inputs.crowded_pregnancy
        effect = np.zeros(self.shape)
        if estimated:
            past = self.inputs.climate[-2] if self.parts.climate else 0.0
            level -= loading * (value("epsilon")[:, -1] + slope * past)
            effect = value("sigma") * self.random("effect").normal(size=self.shape)
            effect += slope * climate[:-1]
        if crowded:
            level[-1] = logit(value("max_pregnancy"))
        text = "crowded when mature, and otherwise " * crowded + f"at its level of {fit.years[-1]}"
        self.assumed.append(
            ("pregnancy", text + ", with yearly variation" * estimated, "the model")
        )
        return expit(level + loading * effect[:, None]), value("max_pregnancy") if crowded else -1.0

    def killed_per_landed(self, hunt: FutureHunt) -> np.ndarray:
        """[year, pups or older, draw]."""
        reported = np.array(hunt.reported)[:, None]
        if not self.parts.uncertain_removals:
            return vital.killed(np.ones((self.shape[0], 2, self.shape[1])), reported)
        known = hunt.source in self.fit.stock.sources
        loss = _draws_last(self.fit, "loss_error", source=hunt.source) if known else 0.0
        error = self.fit.values("catch_sd") * self.random("catch").normal(size=self.shape)
        return vital.killed(np.exp(error)[:, None], reported, loss)

    def other_kill(self, others: list[FutureHunt]) -> np.ndarray:
        kill = np.zeros((self.shape[0], 2, self.shape[1]))
        for hunt in others:
            landed = hunt.draw(self.random(f"hunt {hunt.source}").random(self.shape))
            mix = np.array([[hunt.pup_share], [1 - hunt.pup_share]])
            kill += landed[:, None] * mix * self.killed_per_landed(hunt)
            extra = "" if hunt.source in self.fit.stock.sources else "; NOT a source of the stock"
            text = f"{hunt.describe_catch()}; {hunt.describe()}"
            self.assumed.append((f"{hunt.source} catch", text, hunt.origin + extra))
        return kill

    def mortality_scale(self) -> float | np.ndarray:
        if self.assumptions.mortality == "paired":
            return 1.0
        M = self.fit.values("M")
        self.assumed.append(("M", "normal, and independent of the draw's ages", self.stated))
        fresh = self.random("M").normal(M.mean(), M.std(), len(M)).clip(0)
        return np.divide(fresh, M, np.ones_like(M), where=M > 0)


def check_parts(assumptions: Assumptions, parts: Parts) -> None:
    """Refuse an assumption that the model has no part for."""
    for key, part in (("climate_shift", "climate"), ("pup_autocorrelation", "pup_variation")):
        if getattr(assumptions, key) and not getattr(parts, part):
            raise InputError(f"{key} needs a fit whose model has the {part} part. Leave it out.")
    if assumptions.ice_anomaly_shift and (not parts.ice or assumptions.ice_survival):
        raise InputError(
            "ice_anomaly_shift needs a fit whose model has the ice part, and no ice_survival. "
            "Choose that model, or give ice_survival alone."
        )


def draw_future(fit: Posterior, assumptions: Assumptions, years: int, seed: int) -> Future:
    parts, structure = fit.model.parts, fit.model.structure
    check_parts(assumptions, parts)
    draw = _Drawer(fit, assumptions, years, seed)
    check_size(draw.shape[1], years, fit.posterior.sizes["age"], "projections")
    quota, others = future_hunts(fit.stock, assumptions)
    draw.assumed.append((f"{quota.source} catch (the TAC)", quota.describe(), quota.origin))
    low, high = assumptions.implementation_error
    overrun = f"uniform from {low:g} to {high:g}" if low < high else f"{low:g}"
    draw.assumed.append(("catch as a multiple of the TAC", overrun, draw.stated))
    kill, scale = draw.other_kill(others), draw.mortality_scale()
    climate = draw.climate() if parts.climate else np.zeros((years + 1, 1))
    w, (pregnancy, max_pregnancy) = draw.ice_survival(), draw.pregnancy(climate)
    pup_before, pup_after = vital.split(draw.pup_mortality(climate, scale), structure.pup_hunt)

    # The last fitted year is left with its own catch, ice and mortality.
    last = fitted_herd(fit, fit.years[-1], scale)._replace(max_pregnancy=max_pregnancy)
    yearly = last.kill[0], last.pup_before[0], last.pup_after[0], pregnancy[0]
    start = step.next_year(last.start, *yearly, last, by_age=fit.inputs.by_age)[0]
    return Future(
        years=fit.years[-1] + 1 + np.arange(years),
        herd=last._replace(
            start=start,
            pregnancy=pregnancy,
            kill=kill,
            pup_before=pup_before * w,
            pup_after=pup_after,
        ),
        ice_survival=w,
        overrun=low + (high - low) * draw.random("overrun").random(draw.shape),
        killed_per_landed=draw.killed_per_landed(quota),
        quota=quota,
        others=others,
        assumed=pd.DataFrame(draw.assumed, columns=["quantity", "assumed", "source"]),
    )
