"""What limits trust in an assessment, in order of importance."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from harpbayes.advice import data_poor
from harpbayes.advice.answer import Advice
from harpbayes.advice.record import PREDICTIVE
from harpbayes.base.errors import InputError
from harpbayes.base.files import bundled
from harpbayes.checks import Check
from harpbayes.checks.jobs import UNCONVERGED
from harpbayes.model import feasible, spec
from harpbayes.model.inputs import Inputs
from harpbayes.posterior import vital_rates
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display
from harpbayes.report.checked import Checked
from harpbayes.stock import named

# Worth a manager's notice: this share of the advice, or of the herd.
_NOTABLE = 0.25


class Limit(NamedTuple):
    """`kind` is a verdict or "note", and `anchor` is where the report has the detail."""

    kind: str
    text: str
    anchor: str
    whole: bool = False

    def within(self, letters: int) -> str:
        """As many of its first sentences as fit in so many letters, and at least one."""
        first, *later = re.split(r"(?<=\.) (?=[A-Z])", self.text)
        # This may be the only reason for a warning.
        last = [sentence for sentence in later[-1:] if UNCONVERGED in sentence]
        for sentence in later[: len(later) - len(last)]:
            if len(" ".join([first, sentence, *last])) > letters and not self.whole:
                break
            first = f"{first} {sentence}"
        return " ".join([first, *last])


def ignored_data(fit: Posterior, stock_words: str | None) -> str:
    """The stock's tables that one model ignores, and the command that would use them."""
    if fit.is_ensemble or not (ignored := set(fit.inputs.unused_tables)):
        return ""
    stock, uses = fit.stock, {}
    for path in sorted(bundled("models").glob("*.toml")):
        try:
            other = Inputs(stock, spec.model_for(stock, path.stem))
        except InputError:
            continue
        uses[path.stem] = ignored - set(other.unused_tables)
    said = f"The model ignores the stock's {', '.join(sorted(ignored))}."
    most = max(map(len, uses.values()), default=0)
    if not most:
        return f"{said} No shipped model uses that: it needs a model file of your own."
    words = stock_words or (stock.name if stock.name in named.catalogue() else "STOCK")
    best = [name for name, used in uses.items() if len(used) == most]
    command = " ".join(["harpbayes assess", words, *(f"--model {display.quoted(n)}" for n in best)])
    return f"{said} To use {'them' if most == len(ignored) else 'more'}: {command}"


def _from_checks(by_model: Mapping[str, Mapping[str, Check]]) -> dict[str, list[Limit]]:
    """Each model's first failure to predict, other failures, and warnings."""
    found: dict[str, list[Limit]] = {"predictive": [], "fail": [], "warn": []}
    known_to_fail = set()
    names = dict.fromkeys([*PREDICTIVE, *(name for each in by_model.values() for name in each)])
    for name in names:
        for model, checks in by_model.items():
            check = checks.get(name)
            if check is None or check.verdict == "pass":
                continue
            title = f"{check.title}, {model}" if model else check.title
            # This one ends with the stock's own word on which data would do better.
            whole = name == "prior_influence"
            limit = Limit(check.verdict, f"{title}: {check.sentence}", anchor(model, name), whole)
            kind: str = check.verdict
            if name in PREDICTIVE and kind == "fail" and model not in known_to_fail:
                kind = "predictive"
                known_to_fail.add(model)
            found[kind].append(limit)
    return found


def anchor(model: str, check: str) -> str:
    return "-".join([*model.split(), check])


def _from_advice(advice: Advice) -> list[Limit]:
    found = []
    for name, catch in advice.by_scenario.items():
        if abs(catch - advice.advised) > _NOTABLE * max(catch, advice.advised):
            text = f"The future matters: with '{name}', the advice would be {catch:,.0f}."
            found.append(Limit("note", text, "decisions"))
    if not advice.data_rich:
        found.append(Limit("note", advice.data_reason, "advice"))
    if advice.forecast.reference.fell_back:
        text = "The unhunted equilibrium cannot be told, so N_max stands in for it"
        text += " in some models." if advice.members else "."
        found.append(Limit("note", text, "advice"))
    return found


def _from_model(name: str, fit: Posterior) -> tuple[list[Limit], list[Limit]]:
    """Priors that do not suit the stock; and what no data have seen, or is assumed."""
    lead, inputs = f"{name}: " if name else "", fit.inputs
    unsuited = [doubt.removeprefix(f"{fit.stock.name}: ") for doubt in feasible.doubts(inputs)]
    assumed = []
    if fit.model.parts.pup_variation:
        years, share = vital_rates.unseen_cohorts(fit)
        if np.median(share) > _NOTABLE:
            assumed.append(
                f"{lead}{np.median(share):.0%} of the herd was born in {display.years(years)}, "
                "and no data have yet seen how many of those pups survived."
            )
    if fit.model.samples_pregnancy and inputs.samples.empty:
        assumed.append(f"{lead}There are no pregnancy samples, so every rate is assumed.")
    return (
        [Limit("warn", text[0].upper() + text[1:], "assumptions") for text in unsuited],
        [Limit("note", text, anchor(name, "known")) for text in assumed],
    )


def _disagreement(members: list[Advice]) -> list[Limit]:
    least, most = (end(each.advised for each in members) for end in (min, max))
    ways = []
    if len({each.zone_name for each in members}) > 1:
        ways.append("put the herd in different zones")
    if most - least > _NOTABLE * most:
        ways.append(f"advise from {least:,.0f} to {most:,.0f}")
    text = f"The models {' and '.join(ways)}. So few surveys cannot settle which is right."
    return [Limit("warn", text, "models")] if ways else []


def limits(advice: Advice, checked: Checked, stock_words: str | None) -> list[Limit]:
    """`stock_words` is the stock as it was typed, for a command that is suggested."""
    fit, by_model = checked.fit, {**checked.of_members, "": checked.own}
    checks, notes = _from_checks(by_model), []
    if fit.is_ensemble:
        notes += [Limit("warn", note, "models") for note in fit.run["notes"] if fit.converged]
        checks["predictive"][:0] = _disagreement([advice.members[name] for name in fit.sources])
    if ignored := ignored_data(fit, stock_words):
        notes.append(Limit("warn", ignored, "assumptions", whole=True))
    if not any("hindcast" in each for each in by_model.values()):
        thin = " There are too few surveys." if data_poor.too_thin(fit) else ""
        text = f"The power to predict a survey from earlier data was not tested.{thin}"
        notes.append(Limit("warn", text, "diagnostics"))
    assumed: list[Limit] = []
    for name in fit.sources:
        unsuited, unseen = _from_model(name if fit.is_ensemble else "", fit.members[name])
        notes, assumed = notes + unsuited, assumed + unseen
    read = []
    if count := len(fit.stock.warnings):
        text = f"Reading the data gave {count} {'warning' if count == 1 else 'warnings'}."
        read.append(Limit("note", text, "data"))
    grave = [*checks["predictive"], *notes, *checks["fail"]]
    return [*grave, *assumed, *_from_advice(advice), *checks["warn"], *read]
