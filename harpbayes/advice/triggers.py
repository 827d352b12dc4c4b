"""Whether newer data call for a reassessment (Hammill and Stenson 2014, trigger points)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice import data_poor
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.newer import Since, revisions
from harpbayes.base.errors import InputError
from harpbayes.model.observations.families import Family
from harpbayes.model.observations.pregnancy import PregnancySamples
from harpbayes.model.parts.die_offs import DieOff
from harpbayes.model.tables import interpolated, wide
from harpbayes.presentation import display
from harpbayes.stock import Stock

# Whether a trigger fires (None without data), and the finding in words.
type Finding = tuple[bool | None, str]
_SCORES = ("predicted", "predicted_sd", "z", "percentile", "log_score")


@dataclass(frozen=True, repr=False, eq=False)
class Triggers(display.Shown):
    """`table` has a row for each trigger, and `surveys` places new surveys in the prediction."""

    table: pd.DataFrame
    surveys: pd.DataFrame

    @property
    def reassess(self) -> bool:
        """Whether any trigger has fired."""
        return bool((self.table["fired"] == "yes").any())

    def describe(self) -> list[str | pd.DataFrame]:
        fired = self.table.query("fired == 'yes'")["trigger"]
        return [
            f"Reassess: {', '.join(fired)}." if self.reassess else "No trigger has fired.",
            *(f"[{row.fired}] {row.trigger}: {row.finding}" for row in self.table.itertuples()),
        ]


def _longest_run(years: pd.Series | pd.Index, ending_after: int) -> list[int]:
    best, run = list[int](), list[int]()
    for year in sorted(years):
        run = [*run, year] if run and run[-1] == year - 1 else [year]
        if year > ending_after and len(run) > len(best):
            best = run
    return best


class _Review:
    def __init__(self, forecast: Forecast, newer: Stock) -> None:
        self.last, self.newer = int(forecast.fit.stock.years[-1]), newer
        self.forecast, self.limits = forecast, forecast.plans.triggers
        self.future = forecast.ahead(max(int(newer.years[-1]) - self.last, 1))
        self.removals = self.new(newer.removals)
        self.since = {one.fit: Since(one, newer) for one in forecast.models.values()}

    def new(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["year"] > self.last]

    def mixed(self, predict: Callable[[Since], Family]) -> Family:
        """One distribution [row, draw], with each draw's taken from its own model."""
        families = {fit: predict(since) for fit, since in self.since.items()}
        first = next(iter(families.values()))

        def argument(name: str) -> np.ndarray:
            return self.forecast.by_draw(lambda one: getattr(families[one.fit], name))

        return type(first)(*map(argument, vars(first)))

    def pregnancy(self) -> Finding:
        observation = PregnancySamples()
        rows = min((since.new_rows(observation) for since in self.since.values()), key=len)
        mature = max(fit.inputs.classes[-1] for fit in self.since)
        samples = rows[rows["age"] >= mature].groupby("year")[["examined", "pregnant"]].sum()
        if samples.empty:
            return None, "there are no new samples of mature females."
        rows = samples.reset_index().assign(age=mature)
        family: Any = self.mixed(lambda since: since.projected(observation, rows))
        again, rates = family.draw(np.random.default_rng(self.forecast.seed)), family.rate
        tail = float((again.sum(axis=0) <= samples["pregnant"].sum()).mean())
        below = samples.index[samples["pregnant"] / samples["examined"] < rates.mean(axis=1)]
        run = _longest_run(below, self.last)
        return tail < self.limits.tail or len(run) >= self.limits.low_pregnancy_years, (
            f"the mature rate was {samples['pregnant'].sum() / samples['examined'].sum():.2f} "
            f"against {rates.mean():.2f} projected (as low in {tail:.0%} of projections), and "
            f"below it for {len(run)} years running."
        )

    def other_hunts(self) -> dict[str, Finding]:
        landed = self.removals.eval("landed = pups + older").groupby("source")["landed"].mean()
        assumed = {hunt.source: hunt.mean for hunt in self.future.others}
        found: dict[str, Finding] = {}
        for source in sorted({*assumed, *landed.index} - {self.newer.quota_source}):
            if source not in landed:
                found[f"{source} catch"] = None, "the newer data do not have this source."
                continue
            usual = assumed.get(source, 0.0)
            # A small hunt must change by a real share of all that is outside the quota.
            bar = self.limits.catch_change * max(usual, sum(assumed.values()) / 2)
            text = f"{landed[source]:,.0f} a year, against {usual:,.0f} assumed."
            found[f"{source} catch"] = bool(abs(landed[source] - usual) > bar), text
        return found

    def poor_ice(self) -> Finding:
        ice, anomalies = (self.newer.table(n, every_year=True) for n in ("ice", "ice_anomalies"))
        if len(self.new(ice)):
            poor = ice[ice["survival"] < self.limits.poor_ice_survival]["year"]
            how = f"ice survival under {self.limits.poor_ice_survival:g}"
        elif len(self.new(anomalies)):
            by_area, births = wide(anomalies).dropna(), self.newer.table("whelping")
            weights = np.ones(by_area.shape)
            if len(births):
                weights = interpolated(wide(births)[by_area.columns], by_area.index.to_numpy())
            poor = by_area.index[np.average(by_area, 1, weights) < self.limits.poor_ice_anomaly]
            how = f"an ice anomaly, weighted by pups, under {self.limits.poor_ice_anomaly:g}"
        else:
            return None, "there are no new ice data."
        run = _longest_run(poor, self.last)
        text = f"the longest run of years with {how} is {len(run)}"
        return len(run) >= self.limits.poor_ice_years, text + (
            f" ({display.years(run)})." if run else "."
        )

    def unusual_mortality(self, deaths: float | None) -> Finding:
        ice, found, fired = self.new(self.newer.table("ice", every_year=True)), [], False
        if len(ice):
            worst = ice.loc[ice["survival"].idxmin()]
            fired = worst["survival"] < self.limits.unusual_ice_survival
            found.append(
                f"ice survival was lowest in {worst['year']:.0f}, at {worst['survival']:.2f}"
            )
        known = {each.parameter for fit in self.since for each in fit.model.die_offs}
        for keys in self.newer.settings.die_offs or ():
            die_off = DieOff.parse(keys, f"{self.newer.name}: stock.toml: die_offs")
            if die_off.parameter not in known:
                fired = True
                found.append(f"the fit does not have the die-off of {die_off.year}")
        if deaths is not None:
            share = deaths / float(np.median(self.future.herd.start.sum(axis=(0, 1))))
            fired = fired or share > self.limits.unusual_deaths
            found.append(f"the {deaths:,.0f} unusual deaths reported are {share:.1%} of the herd")
        return (bool(fired), "; ".join(found) + ".") if found else (None, "none is reported.")

    def age_mix(self) -> Finding:
        rows = self.removals[self.removals["source"] == self.newer.quota_source]
        landed = rows["pups"].sum() + rows["older"].sum()
        if not landed:
            return None, "there was no catch."
        share, assumed = rows["pups"].sum() / landed, self.future.quota.pup_share
        text = f"the catch was {share:.1%} pups, against {assumed:.1%} assumed."
        return bool(share < assumed - self.limits.pup_share_drop), text

    def survey_age(self, year: int) -> Finding:
        latest = max(data_poor.survey_years(self.forecast.fit, self.newer))
        text = f"the last survey, of {latest}, is {year - latest} years old in {year}."
        return year - latest > data_poor.CURRENT_YEARS, text

    def surveys(self) -> tuple[pd.DataFrame, Finding]:
        rows = []
        every = [{o.name: o for o in fit.model.observations if o.is_survey} for fit in self.since]
        for name, observation in every[0].items():
            new = [since.new_rows(observation) for since in self.since.values()]
            # Only what every model predicts has a prediction.
            if (
                any(name not in each for each in every)
                or {len(each) for each in new} - {len(new[0])}
                or new[0].empty
            ):
                continue
            family = self.mixed(partial(Since.predicted, observation=observation))
            for row, seen in enumerate(observation.observed(new[0])):
                score = family[row].score(seen)
                rows.append(
                    {
                        "year": new[0]["year"][row],
                        "observed": seen,
                        "se": new[0].get("se", {}).get(row, np.nan),
                    }
                    | {key: score[key] for key in _SCORES}
                    | {"of": observation.unit}
                )
        if not rows:
            return pd.DataFrame(), (None, "there is no new survey that the model predicts.")
        fired = any(abs(row["percentile"] - 50) > 50 - 50 * self.limits.tail for row in rows)
        text = "; ".join(
            f"{row['year']} found {row['observed']:,.0f} {row['of']}, at percentile "
            f"{row['percentile']:.0f} of the {display.number(row['predicted'])} (SD "
            f"{display.number(row['predicted_sd'], 2)}) predicted"
            for row in rows
        )
        return pd.DataFrame(rows), (fired, text + ".")


def _revised(forecast: Forecast, newer: Stock) -> Finding:
    changes = {text: None for one in forecast.models.values() for text in revisions(one.fit, newer)}
    if not changes:
        return False, "the rows of the fitted years are as they were."
    return True, f"rows of years already fitted have changed: {'; '.join(changes)}."


def _listed(findings: dict[str, Finding], surveys: pd.DataFrame) -> Triggers:
    words = {True: "yes", False: "no", None: "no data"}
    rows = [(name, words[fired], text) for name, (fired, text) in findings.items()]
    return Triggers(pd.DataFrame(rows, columns=["trigger", "fired", "finding"]), surveys)


def review(forecast: Forecast, newer: Stock, year: int | None, deaths: float | None) -> Triggers:
    for one in forecast.models.values():
        one.fit.model.need_own_classes("be set beside newer data")
    last, revised = forecast.fit.stock.years[-1], _revised(forecast, newer)
    # A spring's survey is news even before that year's catch is known.
    latest = max(
        newer.years[-1], *(Since(one, newer).setup.years[-1] for one in forecast.models.values())
    )
    if revised[0] and latest <= forecast.fit.years[-1] and newer.years[-1] <= last:
        return _listed({"revised data": revised}, pd.DataFrame())
    if not newer.years[0] <= last + 1 <= latest:
        raise InputError(
            f"{newer.name}: its catches run {display.years(newer.years)}, but the fit ends in "
            f"{last}. Give data that go on from {last + 1}."
        )
    if deaths is not None and not deaths >= 0:
        raise InputError(f"Unusual deaths: {deaths} will not do. Give a number of seals.")
    seen = _Review(forecast, newer)
    surveys, new_survey = seen.surveys()
    findings = {
        "low pregnancy": seen.pregnancy(),
        **seen.other_hunts(),
        "poor ice": seen.poor_ice(),
        "unusual mortality": seen.unusual_mortality(deaths),
        "age mix of the catch": seen.age_mix(),
        "ageing survey": seen.survey_age(int(newer.years[-1]) + 1 if year is None else year),
        "new survey": new_survey,
        "revised data": revised,
    }
    return _listed(findings, surveys)
