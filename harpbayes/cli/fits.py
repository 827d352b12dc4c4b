"""harpbayes assess, fit, check, advise, project and triggers."""

import re
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from harpbayes import assessment, checks
from harpbayes.advice import rule
from harpbayes.advice.future import check_parts
from harpbayes.advice.hunts import future_hunts
from harpbayes.advice.plans import Plan, Plans, plans_for
from harpbayes.assessment import Fit
from harpbayes.base import progress
from harpbayes.base.errors import DataWarning
from harpbayes.cli.common import check_writable, finish, fit_at, given, say, stock_of
from harpbayes.cli.parser import FUTURE, SAMPLER
from harpbayes.inference.posterior import by_year
from harpbayes.model import ModelLike, load_model, spec
from harpbayes.report import page
from harpbayes.report.outputs import Outputs
from harpbayes.stock import Stock


def plans_of(arguments: Namespace, stock: Stock, model: ModelLike | None) -> Plans:
    """The plans, refused now if they would be after the fit."""
    plans = plans_for(stock, arguments.plans, **given(arguments, FUTURE))
    chosen = spec.model_for(stock, model)
    for case in (plans, *map(plans.scenario, plans.scenarios)):
        future_hunts(stock, case.assumptions)
        check_parts(case.assumptions, chosen)
    for plan in plans.plans:
        plan.schedule(stock.years[-1:] + 1)
    return plans


def study_of(arguments: Namespace) -> checks.Study:
    folder = Path(arguments.out, "studies")
    return checks.Study(arguments.workers, arguments.scheduler, folder, not arguments.quiet)


def _checks(arguments: Namespace, fit: Fit, plans: Plans) -> dict[str, checks.Check]:
    found, asked, study = fit.check(plans), arguments.check, study_of(arguments)
    if not fit.converged:
        return found
    more = []
    if "loo" in asked:
        # The second finds the first's refits done.
        more += [checks.loo(fit, study), checks.loo_pit(fit, replace(study, progress=False))]
    if "retrospective" in asked:
        more.append(checks.retrospective(fit, study))
    if "hindcast" in asked:
        more.append(checks.hindcast(fit, study))
    if "comparison" in asked or arguments.against:
        others = checks.variants(fit) if "comparison" in asked else {}
        for name in arguments.against:
            saved = name.endswith(".nc") or Path(name, "fit.nc").is_file()
            other = fit_at(name) if saved else load_model(name)
            label = (
                f"{other.model.name}, {other.stock.name}" if isinstance(other, Fit) else other.name
            )
            others[label + f" ({len(others) + 1})" * (label in others)] = other
        more.append(checks.compare(fit, others, study, plans=plans))
    return found | {check.name: check for check in more}


def _say_checks(found: dict[str, checks.Check], *, every: bool = False) -> None:
    passed = [name for name, check in found.items() if check.verdict == "pass"]
    say("", f"Checks: {len(passed)} of {len(found)} pass.")
    for name, check in found.items():
        if every or name not in passed or name in ("convergence", "hindcast", "retrospective"):
            say(f"[{check.verdict}] {check.title}: {check.sentence}")


def _fitted(arguments: Namespace) -> tuple[Fit, Plans, Outputs]:
    stock = stock_of(arguments)
    plans = plans_of(arguments, stock, arguments.model)
    study_of(arguments)
    check_writable(arguments.out)
    sampler = given(arguments, SAMPLER)
    fit = assessment.fit(
        stock, arguments.model, seed=arguments.seed, progress=not arguments.quiet, **sampler
    )
    outputs = Outputs(files={"fit.nc": fit.save})
    outputs.add_fit(fit)
    return fit, plans, outputs


def _report(arguments: Namespace, fit: Fit, plans: Plans, outputs: Outputs) -> int:
    advice = fit.advise(plans, year=arguments.year, seed=arguments.seed)
    asked = given(arguments, ("schedule", "newer"))
    schedule = triggers = None
    if "schedule" in asked:
        annual = advice.advised if arguments.annual is None else arguments.annual
        schedule = fit.check_schedule(asked["schedule"], plans, annual=annual, seed=arguments.seed)
        outputs.summary["schedule"] = {"allowed": schedule.allowed, "text": str(schedule)}
    if "newer" in asked:
        triggers = fit.triggers(
            asked["newer"], plans, **given(arguments, ("year", "unusual-deaths", "seed"))
        )
        outputs.add_triggers(triggers)
    found = _checks(arguments, fit, plans)
    progress.say("Writing the report", not arguments.quiet)
    contents = page.Contents.of(advice, found, schedule, triggers)
    outputs.add_advice(advice)
    outputs.add_checks(found)
    if contents.tac_table is not None:
        outputs.tables["tac_by_pup_share"] = contents.tac_table
    if contents.schedule is not None:
        outputs.tables["schedule"] = contents.schedule.table()
    outputs.files["report.html"] = lambda path: page.write(contents, path)
    say(fit)
    for part in (advice, schedule, triggers):
        if part is not None:
            say("", part)
    _say_checks(found)
    return finish(outputs, arguments.out, fit)


def assess(arguments: Namespace) -> int:
    return _report(arguments, *_fitted(arguments))


def fit(arguments: Namespace) -> int:
    made, plans, outputs = _fitted(arguments)
    found = _checks(arguments, made, plans)
    outputs.add_checks(found)
    say(made)
    _say_checks(found)
    return finish(outputs, arguments.out, made)


def _saved(arguments: Namespace) -> tuple[Fit, Plans, Outputs]:
    check_writable(arguments.out)
    saved, outputs = fit_at(arguments.fit), Outputs()
    outputs.add_origin(saved)
    return saved, plans_of(arguments, saved.stock, saved.model), outputs


def advise(arguments: Namespace) -> int:
    saved, plans, outputs = _saved(arguments)
    outputs.add_fit(saved)
    return _report(arguments, saved, plans, outputs)


def check(arguments: Namespace) -> int:
    saved, plans, outputs = _saved(arguments)
    found = _checks(arguments, saved, plans)
    outputs.add_fit(saved)
    outputs.add_checks(found)
    _say_checks(found, every=True)
    return finish(outputs, arguments.out, saved)


def project(arguments: Namespace) -> int:
    saved, plans, outputs = _saved(arguments)
    typed = ",".join(f"{catch:g}" for catch in arguments.catch)
    if re.fullmatch(r"\d{1,3}(,\d{3})+", typed):
        warnings.warn(
            f"--catch {typed} is read as a catch for each year.", DataWarning, stacklevel=1
        )
    projection = saved.project(Plan(catch=arguments.catch), plans, seed=arguments.seed)
    forecast = projection.forecast
    outputs.add_table("population", by_year(projection.draws["population"]))
    outputs.add_table("pups", by_year(projection.draws["pups"]))
    outputs.add_table("catch", by_year(projection.draws["catch"]))
    outputs.tables |= {
        "projection": projection.table(),
        "numbers_at_age": projection.numbers_at_age(),
        "assumptions": projection.assumptions,
    }
    outputs.summary["seed"] = forecast.seed
    outputs.summary["advice"] = rule.levels_by_key(forecast) | {
        "landed": projection.summary()["mean_catch"],
        "plans": [projection.summary()],
        "assumptions": plans.to_dict(),
    }
    say(*rule.cautions(forecast)[not saved.converged :], projection)
    return finish(outputs, arguments.out, saved)


def triggers(arguments: Namespace) -> int:
    saved, plans, outputs = _saved(arguments)
    found = saved.triggers(
        stock_of(arguments), plans, **given(arguments, ("year", "unusual-deaths", "seed"))
    )
    outputs.add_triggers(found)
    say(found)
    return finish(outputs, arguments.out, saved)
