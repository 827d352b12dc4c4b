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


_FLAGS: dict[str, dict[str, Any]] = {
    "model": {"metavar": "NAME|FILE", "help": "default: the stock's own, else density-dependent"},
    "plans": {"metavar": "NAME|FILE", "help": "default: the stock's own, else recent"},
    "until": {"type": int, "metavar": "YEAR", "help": "use the data up to this year"},
    "since": {"type": int, "metavar": "YEAR", "help": "start the model in this year"},
    "seed": {"type": int, "metavar": "N", "help": "default: the fit's own, else a new one, stored"},
    "out": {"default": "out", "metavar": "DIR", "help": "where results go (default: %(default)s)"},
    "force": {"action": "store_true", "help": "replace files that harpbayes did not write"},
    "quiet": {"action": "store_true", "help": "show no progress"},
    "engine": {
        "choices": ("kernel", "scan"),
        "help": "the same model, fused (default) or as a scan",
    },
    "draws": {"type": int, "metavar": "N", "help": "kept from each chain (default: 1000)"},
    "tune": {"type": int, "metavar": "N", "help": "warm-up moves of each chain (default: 300)"},
    "chains": {"type": int, "metavar": "N", "help": "default: 4"},
    "cores": {"type": int, "metavar": "N", "help": "default: all, up to one a chain"},
    "check": {
        "type": _studies,
        "default": [],
        "metavar": "LIST",
        "help": f"also run these refitting checks: {','.join(STUDIES)} or all",
    },
    "against": {
        "action": "append",
        "default": [],
        "metavar": "MODEL|FIT",
        "help": "compare with this model, or saved fit (may be repeated)",
    },
    "workers": {
        "type": int,
        "metavar": "N",
        "help": "local processes for members and refits (default: all cores)",
    },
    "scheduler": {"metavar": "ADDRESS", "help": "run members and refits on this Dask cluster"},
    "years": {
        "type": int,
        "metavar": "N",
        "help": "years to project (default: the plans' objective)",
    },
    "pup-share": {"type": _number, "metavar": "P", "help": "of the catch under quota, 0 to 1"},
    "pregnancy": {
        "type": _years_or_model,
        "metavar": "N|model",
        "help": "recent years to draw from",
    },
    "period": {
        "type": _period,
        "metavar": "FIRST[-LAST]|recent|all",
        "help": "the years that the future resembles",
    },
    "member": {"metavar": "NAME", "help": "use only this model of a saved ensemble"},
    "weights": {
        "type": _weights,
        "metavar": "HOW|N,N,...",
        "help": "of an ensemble's models: predictive (default), equal, or a number for each",
    },
    "reading": {"choices": ("throughout", "yearly"), "help": "how 'above N70' is judged"},
    "n-max": {"type": _number, "metavar": "N", "help": "a fixed reference abundance for all draws"},
    "mortality": {"choices": ("paired", "independent"), "help": "M with its draw's ages, or apart"},
    "year": {"type": int, "metavar": "YEAR", "help": "the advice year (default: after the data)"},
    "unusual-deaths": {"type": _number, "metavar": "N", "help": "seals lost to an unusual event"},
    "replicates": {"type": int, "metavar": "N", "help": "resampled data sets to refit"},
    "preset": {"default": "2014", "metavar": "NAME", "help": "2014 (default), 2010 or dfo-r"},
}
_DATA = ("until", "since")
SAMPLER = ("engine", "draws", "tune", "chains", "cores")
FUTURE = ("years", "pup-share", "period", "pregnancy", "reading", "n-max", "mortality")
_REFITS = ("check", "against", "workers", "scheduler")
_RUN = ("seed", "out", "quiet")


def _command(group: Any, name: str, run: str, about: str, *flags: str, takes: str = "") -> Any:
    parser = group.add_parser(name, help=about, description=about, allow_abbrev=False)
    parser.set_defaults(run=run)
    if takes.startswith("stock"):
        optional = {"nargs": "?"} if takes.endswith("?") else {}
        parser.add_argument("stock", metavar="STOCK", help=_STOCK, **optional)
    elif takes == "fit":
        parser.add_argument("fit", metavar="FIT", help="a fit.nc, or the folder that holds it")
    for flag in (*flags, "force") if "out" in flags else flags:
        parser.add_argument(f"--{flag}", **_FLAGS[flag])
    if "out" in flags and name not in ("assess", "fit"):
        # Its summary must not replace that of the fit that it reads.
        parser.set_defaults(out=f"out/{name}")
    return parser


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="harpbayes",
        description="Bayesian assessment and harvest advice for seals. Try: harpbayes assess",
        epilog="Exit status: 0 success, 1 a miss in validate, 2 bad input, 3 a fit not converged, "
        "4 a fit saved but a later step failed.",
    )
    parser.add_argument("--version", action="version", version=f"harpbayes {__version__}")
    top = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fitting = ("weights", "plans", *_DATA, *_RUN, *SAMPLER, *_REFITS)
    future = ("member", "plans", *FUTURE, *_RUN)
    assess = _command(
        top,
        "assess",
        "fits:assess",
        "fit a stock, check it, advise and report",
        *fitting,
        *FUTURE,
        "year",
        takes="stock?",
    )
    fit = _command(top, "fit", "fits:fit", "fit a stock and check it", *fitting, takes="stock?")
    for command in (assess, fit):
        command.add_argument(
            "--model",
            action="append",
            metavar="NAME|FILE|FIT",
            help="repeat it for an ensemble (default: the stock's own, else density-dependent)",
        )
    _command(
        top,
        "check",
        "fits:check",
        "check a saved fit",
        "member",
        "plans",
        *_REFITS,
        "out",
        "quiet",
        takes="fit",
    )

    advise = _command(
        top,
        "advise",
        "fits:advise",
        "advise and report from a saved fit",
        *future,
        "year",
        *_REFITS,
        takes="fit",
    )
    advise.add_argument(
        "--schedule", type=_numbers, metavar="N,N,...", help="a multi-year TAC to check"
    )
    advise.add_argument(
        "--annual", type=_number, metavar="N", help="its annual TAC (default: as advised)"
    )
    advise.add_argument("--newer", metavar="STOCK", help="newer data, to check the triggers")
    advise.add_argument("--unusual-deaths", **_FLAGS["unusual-deaths"])
    project = _command(
        top, "project", "fits:project", "project one plan from a saved fit", *future, takes="fit"
    )
    project.add_argument(
        "--catch",
        type=_numbers,
        required=True,
        metavar="N[,N...]",
        help="by year; the last repeats",
    )
    triggers = _command(
        top,
        "triggers",
        "fits:triggers",
        "do newer data call for a reassessment?",
        *future,
        "year",
        "unusual-deaths",
        "until",
        takes="fit",
    )
    triggers.add_argument("stock", metavar="STOCK", help="the newer data")

    simulate = _command(
        top,
        "simulate",
        "simulation:simulate",
        "write a stock with a known truth",
        "model",
        *_DATA,
        "seed",
        "out",
        takes="stock?",
    )
    simulate.add_argument(
        "--truth",
        type=_assignment,
        action="append",
        metavar="NAME=N",
        help="set a parameter (may be repeated)",
    )
    simulate.add_argument(
        "--like", metavar="FIT", help="take the stock and a draw's parameters from this fit"
    )
    calibrate = _command(
        top,
        "calibrate",
        "simulation:calibrate",
        "simulation-based calibration",
        "model",
        *_DATA,
        *_RUN,
        "draws",
        "chains",
        "workers",
        "scheduler",
        takes="stock?",
    )
    calibrate.add_argument("--fits", type=int, default=200, metavar="N", help="default: 200")

    _evaluate_command(top)

    _data_commands(_command(top, "data", "data:stocks", "list, show, export or fetch stocks"))
    _cache_commands(_command(top, "cache", "data:show_cache", "show or clear what is cached"))
    for kind in ("models", "plans", "strategies"):
        shipped = _command(
            top, kind, f"data:{kind}", f"list the shipped {kind}, or print one to copy"
        )
        shipped.add_argument("name", nargs="?", metavar="NAME")
    about = "the papers' own estimators"
    _classic_commands(top.add_parser("classic", help=about, description=about))
    validate = _command(
        top, "validate", "classic:validate", "recompute the published numbers", "quiet"
    )
    validate.add_argument(
        "sources", nargs="*", metavar="SOURCE", help="such as 1993 (default: all)"
    )
    validate.add_argument("--out", metavar="DIR", help="also write the table here")
    validate.add_argument("--force", **_FLAGS["force"])
    return parser


def _evaluate_command(top: Any) -> None:
    about = "test harvest rules in a closed loop"
    flags = ("member", "plans", *_RUN, "workers", "scheduler")
    parser = _command(top, "evaluate", "evaluation:evaluate", about, *flags)
    parser.add_argument(
        "fits", nargs="+", metavar="FIT", help="the true herds: a fit.nc, or its folder"
    )
    parser.add_argument(
        "--strategies", metavar="NAME|FILE", help="see 'harpbayes strategies' (default: default)"
    )
    parser.add_argument("--replicates", type=int, metavar="N", help="true herds (default: 200)")
    parser.add_argument("--years", type=int, metavar="N", help="years to manage (default: 30)")
    parser.add_argument(
        "--verify", type=int, metavar="N", help="repeat the last refit of N replicates in full"
    )


def _cache_commands(parser: argparse.ArgumentParser) -> None:
    group = parser.add_subparsers(metavar="COMMAND")
    _command(group, "show", "data:show_cache", "show where the cache is, and what it holds")
    clear = _command(group, "clear", "data:clear_cache", "remove compiled code")
    clear.add_argument("--all", action="store_true", help="remove downloaded stocks too")


def _data_commands(parser: argparse.ArgumentParser) -> None:
    group = parser.add_subparsers(metavar="COMMAND")
    _command(group, "list", "data:stocks", "list the named stocks")
    show = _command(
        group,
        "show",
        "data:show",
        "show a stock as it was understood",
        *_DATA,
        "force",
        takes="stock?",
    )
    show.add_argument("--json", action="store_true", help="print settings and tables as JSON")
    show.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .pdf or .svg")
    export = _command(
        group,
        "export",
        "data:export",
        "write any stock in the tidy form",
        *_DATA,
        "force",
        takes="stock",
    )
    export.add_argument("target", metavar="TARGET", help="a folder, or a file ending in .xlsx")
    template = _command(group, "template", "data:template", "write a commented stock to fill in")
    template.add_argument("target", metavar="FOLDER")
    fetch = _command(group, "fetch", "data:fetch", "put named stocks in the cache, for use offline")
    fetch.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    fetch.add_argument(
        "--from",
        dest="source",
        action="append",
        metavar="FOLDER",
        help="copy from here, not download (may be repeated)",
    )


def _classic_commands(parser: argparse.ArgumentParser) -> None:
    group = parser.add_subparsers(metavar="METHOD", required=True)

    def method(name: str, about: str, *flags: str, takes: str = "stock") -> Any:
        return _command(
            group, name, f"classic:{name.replace('1977', 'paper_1977')}", about, *flags, takes=takes
        )

    sas = method("sas", "Cadigan and Shelton's (1993) SAS programs", "out")
    sas.add_argument(
        "--start",
        choices=("sas", "paper"),
        default="sas",
        help="the program's start, or equation 2's",
    )
    warren = method("warren", "Warren et al.'s (1997) uncertainty", "replicates", "seed", "out")
    warren.add_argument("--blocks", metavar="FILE", help="years that share a pooled pregnancy rate")
    pool = method("pool", "Warren et al.'s (1997) pooling of pregnancy", *_DATA, "out")
    pool.add_argument("--test", choices=("auto", "chi2", "fisher"), default="auto")
    pool.add_argument("--direction", choices=("both", "forward", "backward"), default="both")
    method("smooth", "the 2014 paper's pregnancy smoother", *_DATA, "out")
    loop = ("preset", "replicates", "model", "plans", *_DATA, *_RUN)
    method("refit", "the resample-and-refit loop of 2010 and 2014", *loop, "mortality")
    method("compare", "the posterior beside the refit loop", *loop)
    ices = method("ices", "the ICES program's mode and normal approximation", *_DATA, *_RUN)
    ices.add_argument(
        "--posterior", action="store_true", help="also sample, and show the two together"
    )
    old = method(
        "1977", "the 1977 sensitivity analysis of two early models", "seed", "out", takes=""
    )
    old.add_argument(
        "--mortality-sd", type=_number, default=0.0, metavar="X", help="for its stochastic mode"
    )
    old.add_argument(
        "--harvest-cv", type=_number, default=0.0, metavar="X", help="for its stochastic mode"
    )
    ours = method(
        "sensitivity", "the same analysis of a saved fit", "plans", "seed", "out", takes="fit"
    )
    ours.add_argument("--catch", type=_number, metavar="N", help="default: as advised")
