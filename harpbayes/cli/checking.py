"""What is refused before sampling, and the steps after it, none of which may cost the fit."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from harpbayes import checks
from harpbayes.advice import record, rule
from harpbayes.assessment import Ensemble, Fit
from harpbayes.assessment.members import saved_fit
from harpbayes.base.errors import InputError
from harpbayes.cli.common import given
from harpbayes.cli.parser import FUTURE
from harpbayes.future.future import check_parts
from harpbayes.future.hunts import future_hunts
from harpbayes.model import ModelLike, ModelSpec, spec
from harpbayes.model.inputs import Inputs
from harpbayes.plans.plans import Plans, plans_for
from harpbayes.presentation import display
from harpbayes.report import trust
from harpbayes.stock import Stock

type Checks = dict[str, checks.Check]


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
            fits = saved.members if isinstance(saved, Ensemble) else {saved.model.name: saved}
            others = {f"{label}, {fit.stock.name}": fit for label, fit in fits.items()}
        for label, other in others.items():
            found[f"{label} ({len(found) + 1})" if label in found else label] = other
    return found


@dataclass
class Steps:
    """The steps after a fit. One that fails is reported, and the others go on."""

    failures: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.failures.append(f"{what} could not be made: {cause}")
            print(f"error: {display.printable(self.failures[-1])}", file=sys.stderr)


def _of_one_model(
    arguments: Namespace, fit: Fit, plans: Plans, others: Mapping, steps: Steps
) -> Checks:
    found: Checks = {}
    with steps.attempt("The checks"):
        found = fit.check(plans)
    asked, study = arguments.check, study_of(arguments)
    if not fit.converged:
        return found
    if "loo" in asked:
        with steps.attempt("The leave-one-out check"):
            found["loo"] = checks.loo(fit, study)
            # This finds the refits done.
            found["loo_pit"] = checks.loo_pit(fit, replace(study, progress=False))
    if "retrospective" in asked:
        with steps.attempt("The retrospective check"):
            found["retrospective"] = checks.retrospective(fit, study)
    if "hindcast" in asked:
        with steps.attempt("The hindcast check"):
            found["hindcast"] = checks.hindcast(fit, study)
    if "comparison" in asked or others:
        with steps.attempt("The comparison"):
            usual = checks.variants(fit) if "comparison" in asked else {}
            found["comparison"] = checks.compare(fit, usual | dict(others), study, plans=plans)
    record.record(fit, found)
    return found


def run_checks(
    arguments: Namespace, fit: Fit, plans: Plans, others: Mapping, steps: Steps
) -> tuple[Checks, dict[str, Checks]]:
    """The fit's checks, and for an ensemble each member's too."""
    if not isinstance(fit, Ensemble):
        return _of_one_model(arguments, fit, plans, others, steps), {}
    by_member = {
        name: _of_one_model(arguments, member, plans, others, steps)
        for name, member in fit.members.items()
    }
    return trust.combined(fit, by_member), by_member
