"""What is refused before sampling, and the steps after it, none of which may cost the fit."""

import contextlib
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from harpbayes import checks
from harpbayes.advice import record, rule
from harpbayes.advice.tac import check_horizon
from harpbayes.assessment import Fit
from harpbayes.assessment.members import saved_fit
from harpbayes.base.errors import ConvergenceWarning, InputError
from harpbayes.cli.common import given
from harpbayes.cli.parser import FUTURE
from harpbayes.future.future import check_parts
from harpbayes.future.hunts import future_hunts
from harpbayes.inference.options import check_size
from harpbayes.model import ModelLike, ModelSpec, spec
from harpbayes.model.inputs import Inputs
from harpbayes.plans.plans import Plans, plans_for
from harpbayes.posterior.posterior import labelled
from harpbayes.presentation import display
from harpbayes.report.checked import Checked
from harpbayes.stock import Stock


def _check_period(period: tuple[int, ...] | str | None, stock: Stock) -> None:
    first, last = stock.years[[0, -1]]
    if isinstance(period, tuple) and (period[0] > last or (len(period) > 1 and period[1] < first)):
        raise InputError(
            f"period: {list(period)} has none of the fitted years. Choose from {first} to {last}."
        )


def plans_of(arguments: Namespace, stock: Stock, *models: ModelLike) -> Plans:
    """The plans, refused now if they would be after the fit."""
    plans = plans_for(stock, arguments.plans, **given(arguments, FUTURE))
    rule.advice_year(stock, getattr(arguments, "year", None))
    if plans.objective.reference == "equilibrium":
        _check_period(plans.equilibrium.period, stock)
    for case in (plans, *map(plans.scenario, plans.scenarios)):
        future_hunts(stock, case.assumptions)
        _check_period(case.assumptions.period, stock)
        for model in models:
            check_parts(case.assumptions, spec.load_model(model))
    for plan in plans.plans:
        plan.schedule(stock.years[-1:] + 1)
    return plans


def check_advisable(plans: Plans, stock: Stock, models: Iterable[ModelLike], draws: int) -> None:
    """Refuse now a horizon that the advice would refuse after the fit and its checks."""
    check_horizon(plans.objective)
    years = plans.objective.years + plans.objective.count_after_last_catch
    if plans.objective.reference == "equilibrium":
        years = max(years, plans.equilibrium.years[1])
    for model in models:
        inputs = Inputs(stock, spec.model_for(stock, model))
        check_size(draws, len(inputs.years), len(inputs.ages))
        check_size(draws, years, len(inputs.ages), "projections")


def study_of(arguments: Namespace, *folders: str) -> checks.Study:
    folder = Path(arguments.out, "studies", *folders)
    return checks.Study(arguments.workers, arguments.scheduler, folder, not arguments.quiet)


def rivals(arguments: Namespace, stock: Stock) -> dict[str, Fit | ModelSpec]:
    """The models and saved fits to compare with. This also tries the cluster, if there is one."""
    study = study_of(arguments)
    if study.scheduler is not None:
        replace(study, progress=False).map("Trying the cluster", dict, [])
    found: dict[str, Fit | ModelSpec] = {}
    for name in arguments.against:
        saved = saved_fit(name)
        others: Mapping[str, Fit | ModelSpec]
        if saved is None:
            model = Inputs(stock, spec.model_for(stock, name)).spec
            others = {model.name: model}
        else:
            others = {f"{label}, {fit.stock.name}": fit for label, fit in saved.members.items()}
        for label, other in others.items():
            found[f"{label} ({len(found) + 1})" if label in found else label] = other
    return found


@dataclass
class Steps:
    """The steps after a fit. One that fails is reported, and the others go on."""

    failures: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[list[str]]:
        """Gives a list, which afterwards holds the step's failure if it had one."""
        failure: list[str] = []
        try:
            yield failure
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            failure.append(self.fail(what, cause))

    def fail(self, what: str, cause: object) -> str:
        self.failures.append(f"{what} could not be made: {cause}")
        print(f"error: {display.printable(self.failures[-1])}", file=sys.stderr)
        return self.failures[-1]


def _studies(
    arguments: Namespace, fit: Fit, plans: Plans, others: Mapping
) -> dict[str, Callable[[], list[checks.Check]]]:
    """The slower checks that were asked for, each ready to run."""
    study, asked = study_of(arguments), {*arguments.check, *(["comparison"] if others else [])}

    def comparison() -> list[checks.Check]:
        usual = checks.variants(fit) if "comparison" in arguments.check else {}
        return [checks.compare(fit, usual | dict(others), study, plans=plans)]

    every: dict[str, Callable[[], list[checks.Check]]] = {
        # The second finds the refits done.
        "loo": lambda: [
            checks.loo(fit, study),
            checks.loo_pit(fit, replace(study, progress=False)),
        ],
        "retrospective": lambda: [checks.retrospective(fit, study)],
        "hindcast": lambda: [checks.hindcast(fit, study)],
        "comparison": comparison,
    }
    return {name: run for name, run in every.items() if name in asked}


def run_checks(
    arguments: Namespace, fit: Fit, plans: Plans, others: Mapping, steps: Steps
) -> Checked:
    """Each member's usual checks, and those that were asked for or why they were not made."""
    by_member: dict[str, dict[str, checks.Check]] = {name: {} for name in fit.members}
    reasons: dict[str, dict[str, str]] = {name: {} for name in fit.members}
    for name, member in fit.members.items():
        with steps.attempt(labelled(fit, name, "The checks")):
            by_member[name] |= member.check(plans)
        for check in by_member[name].values():
            if "error" in check.numbers:
                steps.fail(labelled(fit, name, f"The {check.name} check"), check.numbers["error"])
        for asked, run in _studies(arguments, member, plans, others).items():
            what = f"The {asked.replace('loo', 'leave-one-out')} check"
            if not member.converged:
                reasons[name][asked] = (
                    f"{what} was skipped, as the fit has not converged and its refits would have "
                    "nothing sound to be compared with. Fit again with more --draws and --tune."
                )
                warnings.warn(labelled(fit, name, reasons[name][asked]), ConvergenceWarning, 1)
                continue
            with steps.attempt(what) as failure:
                by_member[name] |= {check.name: check for check in run()}
            if failure:
                reasons[name][asked] = failure[0]
        record.record(member, by_member[name])
    return Checked(fit, by_member, reasons=reasons)
