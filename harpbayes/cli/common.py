"""What the commands share."""

import itertools
import shutil
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.base.files import probe
from harpbayes.base.settings import suggest
from harpbayes.presentation import display
from harpbayes.stock import Stock, load_stock

if TYPE_CHECKING:
    from harpbayes.assessment import Fit
    from harpbayes.report.outputs import Outputs

NOT_CONVERGED = 3


def line_width() -> int:
    return min(shutil.get_terminal_size((100, 24)).columns, 120)


def say(*parts: Any, digits: int = 4) -> None:
    """Print sentences wrapped to the terminal, tables, and values that describe themselves."""
    width = line_width()
    for part in parts:
        if isinstance(part, display.Shown):
            say(*part.describe(), digits=digits)
        elif isinstance(part, pd.DataFrame):
            print(display.text_table(part, digits))
        else:
            text = display.printable(str(part))
            print(
                textwrap.fill(
                    text,
                    width,
                    subsequent_indent="  ",
                    break_on_hyphens=False,
                    break_long_words=False,
                )
            )


def given(arguments: Namespace, flags: Iterable[str]) -> dict[str, Any]:
    """The flags that were set, as keywords."""
    values = {name: getattr(arguments, name, None) for name in (f.replace("-", "_") for f in flags)}
    return {name: value for name, value in values.items() if value is not None}


def stock_of(arguments: Namespace) -> Stock:
    stock = load_stock(arguments.stock)
    for method, year in given(arguments, ("until", "since")).items():
        stock = getattr(stock, method)(year)
    return stock


def fit_at(path: str, member: str | None = None) -> "Fit":
    """A saved fit, or the member of it that --member names."""
    from harpbayes.assessment import load_fit

    saved = load_fit(path)
    if member is not None and member not in saved.members:
        cure = suggest(member, saved.members)
        raise InputError(f"--member {member}: {path} has no such model. {cure}")
    return saved if member is None else saved.members[member]


def check_writable(folder: str) -> None:
    """Find out now, not after the fit, and without making anything."""
    nearest = next(
        path
        for path in (Path(folder).absolute(), *Path(folder).absolute().parents)
        if path.exists()
    )
    try:
        probe(nearest)
    except OSError as error:
        raise InputError(
            f"{folder}: {error.strerror}. Give --out a folder that can be written."
        ) from None


def figure_file(draw: Callable[[], Any]) -> Callable[[Path], None]:
    return lambda path: draw().get_figure(root=True).savefig(path, dpi=150)


def finish(outputs: "Outputs", folder: str, fit: "Fit | None" = None) -> int:
    """Write the results and say where. A fit that failed never replaces earlier results."""
    failed = fit is not None and not fit.converged
    target = (
        Path(folder, "not-converged")
        if failed and Path(folder, "summary.json").exists()
        else Path(folder)
    )
    try:
        left = outputs.write(target)
    except (PermissionError, FileExistsError) as error:
        if "fit.nc" not in outputs.files:
            raise
        # A file that cannot be replaced must not cost the fit.
        spares = (Path(folder, f"new-{number}") for number in itertools.count(1))
        target = next(spare for spare in spares if not spare.exists())
        left = outputs.write(target)
        cause = f"{error.filename} could not be replaced ({error.strerror})"
        print(f"warning: {cause}, so the new results are in {target}.", file=sys.stderr)
    names = [*outputs.files, "summary.json", *(["tables/"] if outputs.tables else [])]
    say("", f"Wrote {', '.join(names)} in {target}")
    # A command that read the fit there has no quarrel with it.
    if left := [
        name for name in left if name != "fit.nc" or fit is None or "fit.nc" in outputs.files
    ]:
        shown = ", ".join(left[:4]) + (f" and {len(left) - 4} more" if len(left) > 4 else "")
        print(f"warning: these are left in {target} from an earlier run: {shown}.", file=sys.stderr)
    if fit is not None and failed:
        print(f"error: {fit.run['notes'][-1]}", file=sys.stderr)
    return NOT_CONVERGED if failed else 0
