"""harpbayes assess, fit, check, advise, project and triggers."""

import contextlib
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from harpbayes import assessment
from harpbayes.advice import rule
from harpbayes.advice.schedule import Schedule
from harpbayes.advice.triggers import Triggers
from harpbayes.assessment import Fit
from harpbayes.assessment.members import choose
from harpbayes.base import cores, progress, studies
from harpbayes.base.errors import DataWarning
from harpbayes.base.files import atomic
from harpbayes.checks import Check
from harpbayes.cli.checking import Steps, check_advisable, plans_of, rivals, run_checks, study_of
from harpbayes.cli.common import check_writable, finish, fit_at, given, line_width, say, stock_of
from harpbayes.cli.parser import SAMPLER
from harpbayes.inference.options import Options, new_seed
from harpbayes.plans.plans import Plan, Plans
from harpbayes.posterior.posterior import by_year, flat
from harpbayes.presentation import display
from harpbayes.report import page, trust
from harpbayes.report.checked import Checked
from harpbayes.report.contents import Contents
from harpbayes.report.outputs import Outputs

INCOMPLETE = 4
_TRIGGER_FLAGS = ("year", "unusual-deaths", "seed")


@dataclass
class _Run:
    """A fit, what is asked of it, and what has been made of it so far."""

    arguments: Namespace
    fit: Fit
    plans: Plans
    rivals: dict
    outputs: Outputs = field(default_factory=Outputs)
    steps: Steps = field(default_factory=Steps)

    def check(self) -> Checked:
        progress.say("Checking the fit", not self.arguments.quiet)
        with self.steps.attempt("The summary of the fit"):
            self.outputs.add_fit(self.fit)
        checked = run_checks(self.arguments, self.fit, self.plans, self.rivals, self.steps)
        self.outputs.add_checked(checked)
        return checked

    def finish(self) -> int:
        if self.steps.failures:
            self.outputs.summary["errors"] = self.steps.failures
        status = finish(self.outputs, self.arguments.out, self.fit)
        if "fit.nc" in self.outputs.files and self.fit.is_ensemble:
            # The members that were kept for a resumed run are now in fit.nc.
            studies.discard(study_of(self.arguments, "members"))
        return status or (INCOMPLETE if self.steps.failures else 0)


@contextlib.contextmanager
def _resumable_seed(arguments: Namespace, models: int) -> Iterator[int | None]:
    """The seed given, or that of an ensemble that was interrupted here, or a new one."""
    if arguments.seed is not None or models == 1:
        yield arguments.seed
        return
    path = Path(study_of(arguments, "members").folder or "", f"{studies.KEPT}seed")
    made = [folder for folder in path.parents if not folder.exists()]
    try:
        seed = int(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        seed = new_seed(None)
        with atomic(path) as scratch:
            scratch.write_text(str(seed), encoding="utf-8")
    try:
        yield seed
    finally:
        if list(path.parent.iterdir()) == [path]:  # There is nothing to resume.
            path.unlink()
            for folder in made:
                with contextlib.suppress(OSError):
                    folder.rmdir()


def _fitted(arguments: Namespace, *, advising: bool) -> _Run:
    named = given(arguments, ("stock", "until", "since")) or not arguments.model
    stock, chosen = choose(stock_of(arguments) if named else None, arguments.model)
    models = [each.model if isinstance(each, Fit) else each for each in chosen.values()]
    plans = plans_of(arguments, stock, *models)
    if advising:
        options = Options.parse({"seed": 0, **given(arguments, SAMPLER)}, "fit")
        check_advisable(plans, stock, models, options.draws * options.chains)
    others = rivals(arguments, stock)
    check_writable(arguments.out)
    with _resumable_seed(arguments, len(chosen)) as seed:
        made = assessment.fit(
            stock,
            chosen if arguments.model else None,
            seed=seed,
            weights=arguments.weights,
            study=study_of(arguments, "members"),
            progress=not arguments.quiet,
            **given(arguments, SAMPLER),
        )
    return _Run(arguments, made, plans, others, Outputs(files={"fit.nc": made.save}))


def _saved(arguments: Namespace) -> _Run:
    check_writable(arguments.out)
    saved = fit_at(arguments.fit, arguments.member)
    plans = plans_of(arguments, saved.stock, *(member.model for member in saved.members.values()))
    others = rivals(arguments, saved.stock) if "against" in arguments else {}
    run = _Run(arguments, saved, plans, others)
    run.outputs.add_origin(saved)
    return run


def _stock_words(arguments: Namespace) -> str | None:
    """The words that named the stock, for a command that the report suggests."""
    if "stock" not in arguments or arguments.stock is None:
        return None
    years = given(arguments, ("until", "since"))
    return " ".join([display.quoted(arguments.stock), *(f"--{k} {y}" for k, y in years.items())])


def _write_up(
    run: _Run, checked: Checked, schedule: Schedule | None, triggers: Triggers | None
) -> Contents | None:
    """Add the advice and the report to the outputs, as far as they can be made."""
    arguments, outputs, contents = run.arguments, run.outputs, None
    with run.steps.attempt("The advice"):
        advice = run.fit.advise(run.plans, year=arguments.year, seed=arguments.seed)
        outputs.add_advice(advice)
        contents = Contents(advice, checked, schedule, triggers, _stock_words(arguments))
    if contents is None:
        with run.steps.attempt("The report"):
            if plain := page.unprojected(checked):
                outputs.files["report.html"] = lambda path: path.write_text(plain, encoding="utf-8")
    else:
        with run.steps.attempt("The report"):
            if contents.tac_table is not None:
                outputs.tables["tac_by_pup_share"] = contents.tac_table
            for name in ("risk_by_pup_share", "other_weights"):
                if (table := getattr(contents, name)) is not None:
                    outputs.add_records(name, table)
            if contents.schedule is not None:
                outputs.tables["schedule"] = contents.schedule.table()
            outputs.summary["limits"] = [limit.text for limit in contents.limits]
            html = page.render(contents)
            outputs.files["report.html"] = lambda path: path.write_text(html, encoding="utf-8")
    return contents


def _packed(fit: Fit) -> bytes | None:
    with contextlib.suppress(Exception):  # `save` will then try again, and say what is wrong
        return fit.as_file()
    return None


def _report(run: _Run, schedule: Schedule | None = None, triggers: Triggers | None = None) -> int:
    steps: list[Callable] = [partial(_write_up, run, run.check(), schedule, triggers)]
    progress.say("Writing the advice and the report", not run.arguments.quiet)
    if "fit.nc" in run.outputs.files:
        steps.append(partial(_packed, run.fit))
    # The first runs in this process, while another core packs the fit.
    contents, *packed = cores.shared(steps)
    for file in filter(None, packed):
        run.outputs.files["fit.nc"] = partial(Path.write_bytes, data=file)
    # A closed pipe must not cost the fit either.
    with run.steps.attempt("The first page"), contextlib.suppress(BrokenPipeError):
        say(*(contents.first_page(line_width()) if contents else [run.fit]))
        if contents and contents.advice.catch_options is not None:
            say(contents.advice.catch_options.drop(columns=["mcse", "attainable"]))
        for part in filter(None, (schedule, triggers)):
            say("", part)
    return run.finish()


def _say_checks(found: Mapping[str, Check], *, every: bool = False) -> None:
    passed = [name for name, check in found.items() if check.verdict == "pass"]
    say("", f"Checks: {len(passed)} of {len(found)} pass.")
    for name, check in found.items():
        if every or name not in passed or name in ("convergence", "hindcast", "retrospective"):
            say(f"[{check.verdict}] {check.title}: {check.sentence}")


def assess(arguments: Namespace) -> int:
    return _report(_fitted(arguments, advising=True))


def fit(arguments: Namespace) -> int:
    run = _fitted(arguments, advising=False)
    found = run.check().checks
    with run.steps.attempt("The summary"), contextlib.suppress(BrokenPipeError):
        say(run.fit)
        _say_checks(found)
        if ignored := trust.ignored_data(run.fit, _stock_words(arguments)):
            say(ignored)
    return run.finish()


def advise(arguments: Namespace) -> int:
    run, schedule, triggers = _saved(arguments), None, None
    for member in run.fit.members.values():
        check_advisable(
            run.plans, member.stock, [member.model], len(flat(member.posterior["pups"]))
        )
    if arguments.schedule is not None:
        annual = arguments.annual
        if annual is None:
            annual = run.fit.advise(run.plans, year=arguments.year, seed=arguments.seed).advised
        schedule = run.fit.check_schedule(
            arguments.schedule, run.plans, annual=annual, seed=arguments.seed
        )
        run.outputs.summary["schedule"] = {"allowed": schedule.allowed, "text": str(schedule)}
    if arguments.newer is not None:
        triggers = run.fit.triggers(arguments.newer, run.plans, **given(arguments, _TRIGGER_FLAGS))
        run.outputs.add_triggers(triggers)
    return _report(run, schedule, triggers)


def check(arguments: Namespace) -> int:
    run = _saved(arguments)
    _say_checks(run.check().checks, every=True)
    return run.finish()


def project(arguments: Namespace) -> int:
    run = _saved(arguments)
    typed = ",".join(f"{catch:g}" for catch in arguments.catch)
    if re.fullmatch(r"\d{1,3}(,\d{3})+", typed):
        warnings.warn(
            f"--catch {typed} is read as a catch for each year.", DataWarning, stacklevel=1
        )
    projection = run.fit.project(Plan(catch=arguments.catch), run.plans, seed=arguments.seed)
    forecast, outputs, summary = projection.forecast, run.outputs, projection.summary()
    for name in ("population", "pups", "catch"):
        outputs.add_table(name, by_year(projection.draws[name]))
    outputs.tables |= {
        "projection": projection.table(),
        "numbers_at_age": projection.numbers_at_age(),
        "assumptions": projection.assumptions,
    }
    outputs.summary["seed"] = forecast.seed
    outputs.summary["advice"] = rule.levels_by_key(forecast) | {
        "landed": summary["mean_catch"],
        "plans": [summary],
        "assumptions": run.plans.to_dict(),
    }
    # The projection itself says if the fit has not converged.
    say(*(text for text in rule.cautions(forecast) if text not in run.fit.run["notes"]), projection)
    return run.finish()


def triggers(arguments: Namespace) -> int:
    run = _saved(arguments)
    found = run.fit.triggers(stock_of(arguments), run.plans, **given(arguments, _TRIGGER_FLAGS))
    run.outputs.add_triggers(found)
    say(found)
    return run.finish()
