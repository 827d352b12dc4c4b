"""An evaluation in words, and its tables as they are printed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.advice import record
from harpbayes.assessment.ensemble import of_other_data
from harpbayes.evaluation.herds.sources import Source
from harpbayes.evaluation.running.jobs import Setup
from harpbayes.evaluation.strategies import BASE, Strategies, Strategy, Tune
from harpbayes.future.mixture import each_once
from harpbayes.posterior.posterior import MAX_FAILED_SHARE
from harpbayes.presentation import display

HEADS = {
    "p_below_n70": "Below N70",
    "p_below_n30": "Below N30",
    "p_ever_below_n70": "Ever below N70",
    "p_ever_below_n30": "Ever below N30",
    "p_recovered": "Recovered",
    "years_to_recover": "Years to recover",
    "mean_catch": "Mean catch",
    "catch_variation": "Yearly change",
    "years_closed": "Years closed",
    "bias": "Bias",
    "wrong_zone": "Wrong zone",
}
CHIEF = ("p_below_n70", "p_below_n30", "p_ever_below_n30", "mean_catch", "years_closed")
RISKS = tuple(HEADS)[:6]
YIELDS = tuple(HEADS)[6:]
BY_TRUTH = ("p_below_n70", "p_below_n30", "mean_catch", "bias", "wrong_zone")
_PERCENT = ("p_", "catch_variation", "bias", "wrong_zone")
_RISK_WORDS = {
    "p_below_n70": "ending below N70",
    "p_below_n30": "ending below N30",
    "p_ever_below_n70": "ever being below N70",
    "p_ever_below_n30": "ever being below N30",
}
# A quick refit and a full fit agree if their TACs are within so many Monte Carlo errors.
_AGREE = 3


def with_error(value: float, error: float, *, percent: bool = False) -> str:
    """A value to the first digit of its Monte Carlo error."""
    if math.isnan(value):
        return ""
    value, error, unit = (100 * value, 100 * error, "%") if percent else (value, error, "")
    if not error > 1e-6 * max(abs(value), 1):
        return display.number(round(value, 6) + 0.0) + unit
    places = min(max(display.places(error), 0 if value < 1000 else -9), 2)
    texts = [f"{round(each, places) + 0.0:,.{max(places, 0)}f}" for each in (value, error)]
    return f"{texts[0]}{unit} (±{texts[1]})"


def _column(table: pd.DataFrame, name: str) -> list[str]:
    pairs = zip(table[name], table[f"{name}_mcse"], strict=True)
    return [with_error(*pair, percent=name.startswith(_PERCENT)) for pair in pairs]


def shown(table: pd.DataFrame, keys: Sequence[str], measures: Sequence[str]) -> pd.DataFrame:
    """These measures as text, after the columns that name each row."""
    names = {key.capitalize(): table[key].tolist() for key in keys}
    return pd.DataFrame(names | {HEADS[name]: _column(table, name) for name in measures})


def across_trials(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """One measure, with a row for each trial and a column for each strategy."""
    text = table.assign(text=_column(table, measure))
    wide = text.pivot_table("text", "trial", "strategy", "first", sort=False)
    return wide.rename_axis(columns=None).reset_index(names="Trial", allow_duplicates=True)


def tuned_for(tune: Tune) -> str:
    return (
        f"The {tune.setting.replace('_', ' ')} of {tune.strategy}, from {tune.between[0]:,g} to "
        f"{tune.between[1]:,g}, that gives the most catch with at most a {tune.risk:.0%} risk of "
        f"{_RISK_WORDS[tune.measure]} in the {tune.trial} trial. The gain is over a survey every "
        f"{max(tune.survey_intervals)} years."
    )


def worth(best: pd.DataFrame, tune: Tune) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Years between surveys": best["survey_interval"],
            tune.setting.replace("_", " ").capitalize(): _column(best, "setting"),
            "Mean catch": _column(best, "mean_catch"),
            "Gain a year": _column(best, "catch_gained"),
            "Limited by": best["limited_by"],
        }
    )


def compared(rows: pd.DataFrame) -> pd.DataFrame:
    heads = {"quick_tac": "Quick TAC", "full_tac": "Full TAC"}
    heads |= {"quick_total": "Quick total", "full_total": "Full total"}
    names = rows[["strategy", "truth", "year"]].rename(columns=str.capitalize)
    return names.assign(**{head: _column(rows, name) for name, head in heads.items()})


def _on_failure(strategy: Strategy) -> str:
    after = "the last advice stands" if strategy.on_failure == "keep" else "the hunt is closed"
    return f"After a failed refit, {after} until the next."


def in_words(strategy: Strategy) -> str:
    """What a strategy does."""
    keys, limit = strategy.to_dict(), ""
    if strategy.max_change is not None:
        limit = f" The TAC changes by at most {strategy.max_change:.0%} a year"
        limit += ", starting from the last real catch."
    if not strategy.assesses:
        return f"A TAC of {strategy.multiplier * (strategy.catch or 0):,.0f} every year.{limit}"
    rule = f"The control rule of {keys['rule']}" if strategy.by_plans else keys["rule"]
    rule = "What PBR leaves for the quota" if rule == "pbr" else rule[0].upper() + rule[1:]
    if changes := ", ".join(f"{key} = {value}" for key, value in keys["objective"].items()):
        rule += f" ({changes})"
    if strategy.multiplier != 1:
        rule += f", times {strategy.multiplier:g}"
    cv = f"a stated CV of {strategy.survey_cv:g}"
    how = {
        "perfect": "the true numbers",
        "estimate": f"an estimate with {cv}",
        "refit": f"a refit of {keys.get('model')} to surveys with {cv}",
    }
    text = f"{rule}, from {how[strategy.assessment]}, every {strategy.survey_interval} years."
    text += limit
    if strategy.own_assumptions:
        text += " The manager projects with those plans' own assumptions."
    if strategy.refits:
        text += f" {_on_failure(strategy)}"
    return text


def _samples_are_idle(strategy: Strategy, source: Source) -> bool:
    if strategy.refits or strategy.pregnancy_samples == "recent":
        return False
    pair = strategy, strategy.replace(pregnancy_samples="recent")
    given, usual = (Setup.of(each, source).timetable.data_rich for each in pair)
    return np.array_equal(given, usual)


def of_different_herds(sources: Sequence[Source]) -> list[str]:
    """A warning, if the true herds come from fits to different data."""
    fits = {source.name: source.fit for source in sources}
    first = sources[0].name
    if not (others := of_other_data(fits[first].stock, fits)):
        return []
    herds = "; ".join(
        f"{name} is of {fits[name].stock.name}, with "
        f"{display.number(fits[name].population()['median'].iloc[-1])} seals"
        for name in (first, *others)
    )
    return [
        f"The fits are of different data: {herds}. Their results are pooled as if they were one "
        "herd's, and may suit none of them. If these are different herds, evaluate each alone."
    ]


@dataclass(frozen=True)
class Words:
    strategies: Strategies
    sources: Sequence[Source]
    table: pd.DataFrame
    verification: pd.DataFrame | None
    # The trials in which every strategy fared exactly as in the base trial.
    idle_trials: Sequence[str]

    @cached_property
    def as_run(self) -> list[Strategy]:
        """The strategies, with what they leave to the stock filled in."""
        return [Setup.of(each, self.sources[0]).strategy for each in self.strategies.strategies]

    @property
    def what_was_run(self) -> str:
        first, counts = self.sources[0], [len(source.rows) for source in self.sources]
        shares = [f"{n:,} of {source.name}" for n, source in zip(counts, self.sources, strict=True)]
        origin = ", ".join(shares) if len(shares) > 1 else f"draws of {first.name}"
        return (
            f"{first.fit.stock.name}: {sum(counts):,} true herds ({origin}), managed from "
            f"{display.years(first.herds.future.years)}, seed {first.seed}."
        )

    @property
    def headline(self) -> str:
        """The strategy that lands the most in the base trial, of those that are safe enough."""
        base, most = (
            self.table[self.table["trial"] == BASE],
            1 - self.sources[0].plans.objective.probability,
        )
        aim = f"at most a {most:.0%} risk of ending below N70"
        safe = base[base["p_below_n70"] <= most + 1e-9]
        if safe.empty:
            least = base.loc[[base["p_below_n70"].idxmin()]]
            risk = _column(least, "p_below_n70")[0]
            return f"No strategy has {aim}. The least is {risk}, under {least['strategy'].item()}."
        best = safe.loc[[safe["mean_catch"].idxmax()]]
        (catch,), (risk,) = _column(best, "mean_catch"), _column(best, "p_below_n70")
        return (
            f"Of the strategies with {aim}, {best['strategy'].item()} lands the most: "
            f"{catch} a year, at a risk of {risk}."
        )

    @property
    def method(self) -> list[str]:
        """How to read the results."""
        found = [
            f"The true herds follow the assumptions of the {self.sources[0].plans.name} plans. "
            "Each is judged against its own reference abundance, which no trial or rule moves.",
            *(f"{s.name}: {s.forecast(s.plans).reference.reason}" for s in self.sources),
            "Herds are counted before each year's hunt. Surveys keep step with the last real one, "
            "and each brings a new TAC in the next year.",
        ]
        found += [
            f"{source.name}: surveys also have the model's further error, which is a CV of "
            f"{np.median(source.herds.further_cv):.2f} in the median herd."
            for source in self.sources
            if source.herds.further_cv.any()
        ]
        assessing = [each for each in self.strategies.strategies if each.assesses]
        if any(each.by_plans for each in assessing):
            found.append(
                "In a year in which the stock is data poor, a control rule's TAC is held to PBR."
            )
        if not all(each.refits for each in assessing):
            found.append(
                "Without a refit, the manager knows each herd's true parameters, mix of ages and "
                "reference abundance, and errs only in its size. That flatters a rule: a real "
                "assessment's errors are larger, and they last."
            )
        return found

    @property
    def assumed(self) -> pd.DataFrame:
        """What the true herds' future is like, each thing once."""
        return each_once({each.name: each.herds.future.assumed for each in self.sources}, "truths")

    @property
    def verified(self) -> list[str]:
        rows = self.verification
        if rows is None:
            return []
        error = np.hypot(rows["quick_tac_mcse"], rows["full_tac_mcse"])
        near = (rows["quick_tac"] - rows["full_tac"]).abs() <= _AGREE * error
        text = (
            f"Of {len(rows)} quick refits that were repeated as full fits, {near.sum()} gave the "
            f"same TAC to within {_AGREE} Monte Carlo errors. The mean TAC was "
            f"{rows['quick_tac'].mean():,.0f} from the quick ones, and "
            f"{rows['full_tac'].mean():,.0f} from the full ones."
        )
        if doubtful := (~rows["full_converged"]).sum():
            text += f" Of the full fits, {doubtful} did not converge."
        return [text]

    @property
    def cautions(self) -> list[str]:
        found = [
            f"THE FIT HAS NOT CONVERGED ({source.name}): do not use these results."
            for source in self.sources
            if not source.fit.converged
        ]
        found += of_different_herds(self.sources)
        found += [
            f"Trial '{name}' changed nothing in these {self.sources[0].years} years, so it tests "
            "nothing. Make its change larger or earlier, or simulate more years."
            for name in self.idle_trials
        ]
        found += [
            f"{each.name}: pregnancy_samples changed nothing. Without a refit, samples only help "
            "to keep the stock data rich, and their number does not matter."
            for each in self.strategies.strategies
            if all(_samples_are_idle(each, source) for source in self.sources)
        ]
        found += [
            f"{source.name} fails to predict its surveys, so its herds are a doubtful truth."
            for source in self.sources
            if record.predicts(source.fit) is False
        ]
        for strategy in self.strategies.strategies:
            rows = self.table[self.table["strategy"] == strategy.name]
            failed, made = rows["failed_refits"].sum(), rows["assessments"].sum()
            if failed:
                text = f"{strategy.name}: {failed:,} of {made:,} refits failed."
                text += f" {_on_failure(strategy)}"
                many = " That is too many for its results to be trusted."
                found.append(text + many if failed > MAX_FAILED_SHARE * made else text)
        return found
