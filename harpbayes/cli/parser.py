"""Every command and flag. Nothing heavy is imported here, so that --help is immediate."""

import argparse
import contextlib
import math
import re
from typing import Any

from harpbayes.base.version import __version__

STUDIES = ("loo", "retrospective", "hindcast", "comparison")
_STOCK = "a name (see 'harpbayes data'), a folder or a workbook"


def _number(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise argparse.ArgumentTypeError(f"'{text}': give a finite number, such as 0.9 or 250000.")


def _numbers(text: str) -> list[float]:
    parts = text.split(",")
    if any(re.match(r"\s*0\d", part) for part in parts):
        raise argparse.ArgumentTypeError(
            f"'{text}': commas part the years here. Write {text.replace(',', '')} for one number."
        )
    try:
        values = [float(part) for part in parts]
    except ValueError:
        values = [math.nan]
    if not all(0 <= value < math.inf for value in values):
        raise argparse.ArgumentTypeError(f"'{text}': give seals a year, such as 300000,250000.")
    return values


def _studies(text: str) -> list[str]:
    names = list(STUDIES) if text == "all" else text.split(",")
    if not set(names) <= set(STUDIES):
        raise argparse.ArgumentTypeError(f"'{text}': choose from {', '.join(STUDIES)}, or all.")
    return names


def _years_or_model(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def _weights(text: str) -> str | list[float] | dict[str, float]:
    if text in ("predictive", "equal"):
        return text
    try:
        if "=" in text:
            return dict(map(_assignment, text.split(",")))
        return [float(part) for part in text.split(",")]
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(
            f"'{text}': give predictive, equal, numbers such as 2,1,1, or NAME=2,NAME=1."
        ) from None


def _period(text: str) -> str | list[int]:
    years = re.fullmatch(r"(\d+)(?:[-,:](\d+))?", text)
    return [int(year) for year in years.groups() if year] if years else text


def _assignment(text: str) -> tuple[str, float]:
    try:
        name, value = text.split("=")
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}': write NAME=NUMBER, such as M=0.03.") from None


def _takes(metavar: str, about: str | None = None, read: Any = None, **more: Any) -> dict[str, Any]:
    """An argument with a value: what --help calls it and says of it, and what reads it."""
    return {"metavar": metavar, "help": about, "type": read, **more}


def _switch(about: str) -> dict[str, Any]:
    return {"action": "store_true", "help": about}


# The arguments that commands share. Those in capitals are given by position.
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "STOCK": _takes("STOCK", _STOCK),
    "[STOCK]": _takes("STOCK", _STOCK, nargs="?"),
    "FIT": _takes("FIT", "a fit.nc, or the folder that holds it"),
    "model": _takes("NAME|FILE", "default: the stock's own, else density-dependent"),
    "plans": _takes("NAME|FILE", "default: the stock's own, else recent"),
    "until": _takes("YEAR", "use the data up to this year", int),
    "since": _takes("YEAR", "start the model in this year", int),
    "seed": _takes("N", "default: the fit's own, else a new one, stored", int),
    "out": _takes("DIR", "where results go (default: %(default)s)", default="out"),
    "force": _switch("replace files that harpbayes did not write"),
    "quiet": _switch("show no progress"),
    "engine": {
        "choices": ("kernel", "scan"),
        "help": "the same model, fused (default) or as a scan",
    },
    "draws": _takes("N", "kept from each chain (default: 1000)", int),
    "tune": _takes("N", "warm-up moves of each chain (default: 300)", int),
    "chains": _takes("N", "default: 4", int),
    "cores": _takes("N", "default: all, up to one a chain", int),
    "check": _takes(
        "LIST", f"also run these refitting checks: {','.join(STUDIES)} or all", _studies, default=[]
    ),
    "against": _takes(
        "MODEL|FIT",
        "compare with this model, or saved fit (may be repeated)",
        action="append",
        default=[],
    ),
    "workers": _takes("N", "local processes for members and refits (default: all cores)", int),
    "scheduler": _takes("ADDRESS", "run members and refits on this Dask cluster"),
    "years": _takes("N", "years to project (default: the plans' objective)", int),
    "pup-share": _takes("P", "of the catch under quota, 0 to 1", _number),
    "pregnancy": _takes("N|model", "recent years to draw from", _years_or_model),
    "period": _takes("FIRST[-LAST]|recent|all", "the years that the future resembles", _period),
    "member": _takes("NAME", "use only this model of a saved ensemble"),
    "weights": _takes(
        "HOW|N,N,...",
        "of an ensemble's models: predictive (default), equal, or a number for each",
        _weights,
    ),
    "reading": {"choices": ("throughout", "yearly"), "help": "how 'above N70' is judged"},
    "n-max": _takes("N", "a fixed reference abundance for all draws", _number),
    "mortality": {"choices": ("paired", "independent"), "help": "M with its draw's ages, or apart"},
    "year": _takes("YEAR", "the advice year (default: after the data)", int),
    "unusual-deaths": _takes("N", "seals lost to an unusual event", _number),
    "replicates": _takes("N", "resampled data sets to refit", int),
    "preset": _takes("NAME", "2014 (default), 2010 or dfo-r", default="2014"),
}
_DATA = ("until", "since")
SAMPLER = ("engine", "draws", "tune", "chains", "cores")
FUTURE = ("years", "pup-share", "period", "pregnancy", "reading", "n-max", "mortality")
_REFITS = ("check", "against", "workers", "scheduler")
_RUN = ("seed", "out", "quiet")


def _command(group: Any, name: str, run: str, about: str, *shared: str) -> Any:
    parser = group.add_parser(name, help=about, description=about, allow_abbrev=False)
    parser.set_defaults(run=run)
    for each in (*shared, "force") if "out" in shared else shared:
        spelt = each.strip("[]").lower() if each.isupper() else f"--{each}"
        parser.add_argument(spelt, **_ARGUMENTS[each])
    if "out" in shared and name not in ("assess", "fit"):
        # Its summary must not replace that of the fit that it reads.
        parser.set_defaults(out=f"out/{name}")
    return parser


def _add(parser: Any, name: str, *takes: Any, **more: Any) -> None:
    """Give one command an argument of its own, described as for `_takes`."""
    parser.add_argument(name, **_takes(*takes, **more))


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="harpbayes",
        description="Bayesian assessment and harvest advice for seals. Try: harpbayes assess",
        epilog="Exit status: 0 success, 1 a miss in validate, 2 bad input, 3 a fit not converged, "
        "4 a fit saved but a later step failed.",
    )
    parser.add_argument("--version", action="version", version=f"harpbayes {__version__}")
    top = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _fit_commands(top)
    _simulation_commands(top)
    _data_commands(_command(top, "data", "data:stocks", "list, show, export or fetch stocks"))
    _cache_commands(_command(top, "cache", "data:show_cache", "show or clear what is cached"))
    for kind in ("models", "plans", "strategies"):
        about = f"list the shipped {kind}, or print one to copy"
        _add(_command(top, kind, f"data:{kind}", about), "name", "NAME", nargs="?")
    about = "the papers' own estimators"
    _classic_commands(top.add_parser("classic", help=about, description=about))
    about = "recompute the published numbers"
    validate = _command(top, "validate", "classic:validate", about, "quiet")
    _add(validate, "sources", "SOURCE", "such as 1993 (default: all)", nargs="*")
    _add(validate, "--out", "DIR", "also write the table here")
    validate.add_argument("--force", **_ARGUMENTS["force"])
    return parser


def _fit_commands(top: Any) -> None:
    def command(name: str, about: str, *shared: str) -> Any:
        return _command(top, name, f"fits:{name}", about, *shared)

    fitting = ("[STOCK]", "weights", "plans", *_DATA, *_RUN, *SAMPLER, *_REFITS)
    saved = ("FIT", "member", "plans")
    future = (*saved, *FUTURE, *_RUN)

    about = "fit a stock, check it, advise and report"
    assess = command("assess", about, *fitting, *FUTURE, "year")
    fit = command("fit", "fit a stock and check it", *fitting)
    for each in (assess, fit):
        about = "repeat it for an ensemble (default: the stock's own, else density-dependent)"
        _add(each, "--model", "NAME|FILE|FIT", about, action="append")

    command("check", "check a saved fit", *saved, *_REFITS, "out", "quiet")

    advise = command("advise", "advise and report from a saved fit", *future, "year", *_REFITS)
    _add(advise, "--schedule", "N,N,...", "a multi-year TAC to check", _numbers)
    _add(advise, "--annual", "N", "its annual TAC (default: as advised)", _number)
    _add(advise, "--newer", "STOCK", "newer data, to check the triggers")
    advise.add_argument("--unusual-deaths", **_ARGUMENTS["unusual-deaths"])

    project = command("project", "project one plan from a saved fit", *future)
    _add(project, "--catch", "N[,N...]", "by year; the last repeats", _numbers, required=True)

    about = "do newer data call for a reassessment?"
    triggers = command("triggers", about, *future, "year", "unusual-deaths", "until")
    _add(triggers, "stock", "STOCK", "the newer data")


def _simulation_commands(top: Any) -> None:
    about = "write a stock with a known truth"
    shared = ["[STOCK]", "model", *_DATA, "seed", "out"]
    simulate = _command(top, "simulate", "simulation:simulate", about, *shared)
    about = "set a parameter (may be repeated)"
    _add(simulate, "--truth", "NAME=N", about, _assignment, action="append")
    _add(simulate, "--like", "FIT", "take the stock and a draw's parameters from this fit")

    about = "simulation-based calibration"
    shared = ["[STOCK]", "model", *_DATA, *_RUN, "draws", "chains", "workers", "scheduler"]
    calibrate = _command(top, "calibrate", "simulation:calibrate", about, *shared)
    _add(calibrate, "--fits", "N", "default: 200", int, default=200)

    about = "test harvest rules in a closed loop"
    shared = ["member", "plans", *_RUN, "workers", "scheduler"]
    evaluate = _command(top, "evaluate", "evaluation:evaluate", about, *shared)
    _add(evaluate, "fits", "FIT", "the true herds: a fit.nc, or its folder", nargs="+")
    _add(evaluate, "--strategies", "NAME|FILE", "see 'harpbayes strategies' (default: default)")
    _add(evaluate, "--replicates", "N", "true herds (default: 200)", int)
    _add(evaluate, "--years", "N", "years to manage (default: 30)", int)
    _add(evaluate, "--verify", "N", "repeat the last refit of N replicates in full", int)


def _cache_commands(parser: argparse.ArgumentParser) -> None:
    group = parser.add_subparsers(metavar="COMMAND")
    _command(group, "show", "data:show_cache", "show where the cache is, and what it holds")
    clear = _command(group, "clear", "data:clear_cache", "remove compiled code")
    clear.add_argument("--all", **_switch("remove downloaded stocks too"))


def _data_commands(parser: argparse.ArgumentParser) -> None:
    group = parser.add_subparsers(metavar="COMMAND")

    def command(name: str, about: str, *shared: str) -> Any:
        return _command(group, name, f"data:{name}", about, *shared)

    _command(group, "list", "data:stocks", "list the named stocks")
    show = command("show", "show a stock as it was understood", "[STOCK]", *_DATA, "force")
    show.add_argument("--json", **_switch("print settings and tables as JSON"))
    _add(show, "--plot", "FILE", "also draw it, as .png, .pdf or .svg")
    export = command("export", "write any stock in the tidy form", "STOCK", *_DATA, "force")
    _add(export, "target", "TARGET", "a folder, or a file ending in .xlsx")
    template = command("template", "write a commented stock to fill in")
    _add(template, "target", "FOLDER")
    fetch = command("fetch", "put named stocks in the cache, for use offline")
    _add(fetch, "names", "NAME", "default: all", nargs="*")
    about = "copy from here, not download (may be repeated)"
    _add(fetch, "--from", "FOLDER", about, dest="source", action="append")


def _classic_commands(parser: argparse.ArgumentParser) -> None:
    group = parser.add_subparsers(metavar="METHOD", required=True)

    def method(name: str, about: str, *shared: str) -> Any:
        run = f"classic:{name.replace('1977', 'paper_1977')}"
        return _command(group, name, run, about, *shared)

    sas = method("sas", "Cadigan and Shelton's (1993) SAS programs", "STOCK", "out")
    about = "the program's start, or equation 2's"
    sas.add_argument("--start", choices=("sas", "paper"), default="sas", help=about)

    about = "Warren et al.'s (1997) uncertainty"
    warren = method("warren", about, "STOCK", "replicates", "seed", "out")
    _add(warren, "--blocks", "FILE", "years that share a pooled pregnancy rate")

    pool = method("pool", "Warren et al.'s (1997) pooling of pregnancy", "STOCK", *_DATA, "out")
    pool.add_argument("--test", choices=("auto", "chi2", "fisher"), default="auto")
    pool.add_argument("--direction", choices=("both", "forward", "backward"), default="both")

    method("smooth", "the 2014 paper's pregnancy smoother", "STOCK", *_DATA, "out")
    loop = ("STOCK", "preset", "replicates", "model", "plans", *_DATA, *_RUN)
    method("refit", "the resample-and-refit loop of 2010 and 2014", *loop, "mortality")
    method("compare", "the posterior beside the refit loop", *loop)

    about = "the ICES program's mode and normal approximation"
    ices = method("ices", about, "STOCK", *_DATA, *_RUN)
    ices.add_argument("--posterior", **_switch("also sample, and show the two together"))

    old = method("1977", "the 1977 sensitivity analysis of two early models", "seed", "out")
    for flag in ("--mortality-sd", "--harvest-cv"):
        _add(old, flag, "X", "for its stochastic mode", _number, default=0.0)

    ours = method("sensitivity", "the same analysis of a saved fit", "FIT", "plans", "seed", "out")
    _add(ours, "--catch", "N", "default: as advised", _number)
