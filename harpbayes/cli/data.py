"""harpbayes data, cache, models and plans."""

import json
import os
import tomllib
from argparse import Namespace
from pathlib import Path

from harpbayes.base import cache
from harpbayes.base.errors import InputError
from harpbayes.base.files import atomic, bundled, read_text, remove
from harpbayes.base.settings import find, suggest
from harpbayes.cli import guard
from harpbayes.cli.common import say, stock_of
from harpbayes.stock import export as tidy
from harpbayes.stock import named

_ROWS_SHOWN = 300


def stocks(arguments: Namespace) -> int:
    for name, entry in named.catalogue().items():
        how = "downloaded on first use" if "files" in entry else "bundled"
        say(f"{name}: {entry['description']} ({how}).")
    return 0


def show(arguments: Namespace) -> int:
    stock = stock_of(arguments)
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"{arguments.plot}: give a file name ending in .png, .pdf or .svg.")
        path = Path(arguments.plot)
        if path.is_file() and not (arguments.force or guard.holds(path, guard.PLOT_MARK.encode())):
            guard.refuse([path])
        with atomic(path) as scratch:
            stock.plot().savefig(scratch, dpi=150, metadata={"Creator": guard.PLOT_MARK})
    if arguments.json:
        print(json.dumps(stock.to_dict(), indent=1))
        return 0
    for name, table in stock.tables.items():
        say(f"{name}:", table.head(_ROWS_SHOWN), digits=7)
        if len(table) > _ROWS_SHOWN:
            say(f"... and {len(table) - _ROWS_SHOWN:,} more rows, which --json prints.")
        say("")
    say(stock)
    return 0


def export(arguments: Namespace) -> int:
    guard.stock_target(arguments, Path(arguments.target), arguments.stock)
    stock = stock_of(arguments)
    if not arguments.force:
        guard.refuse(tidy.foreign_files(arguments.target, stock.settings.own_tables or ()))
    stock.save(arguments.target)
    say(f"Wrote {arguments.target}")
    return 0


def template(arguments: Namespace) -> int:
    tidy.write_template(arguments.target)
    say(
        f"Wrote {arguments.target}. Replace its rows, then run: harpbayes data show "
        f"{arguments.target}"
    )
    return 0


def fetch(arguments: Namespace) -> int:
    known = named.catalogue()
    for name in arguments.names or known:
        if name not in known:
            raise InputError(f"{name}: no stock has this name. {suggest(name, known)}")
        if arguments.source:
            named.adopt(name, *map(Path, arguments.source))
        named.fetch(name)
        say(f"{name} is ready for use offline.")
    return 0


def _cached(name: str) -> list[Path]:
    """The files that harpbayes wrote in one of the cache's folders."""
    folder = cache.folder() / name
    paths = [path for pattern in cache.CONTENTS[name][1] for path in folder.glob(pattern)]
    if name == cache.DOWNLOADS:
        paths = [folder / each / file for each in named.catalogue() for file in named.files(each)]
    return [path for path in paths if path.is_file()]


def _size(paths: list[Path]) -> str:
    return f"{sum(path.stat().st_size for path in paths) / 1e6:,.1f} MB"


def show_cache(arguments: Namespace) -> int:
    say(f"The cache is in {cache.folder()} (HARPBAYES_CACHE moves it).")
    for name, (what, _) in cache.CONTENTS.items():
        if paths := _cached(name):
            say(f"{name}: {what}, {_size(paths)}.")
    if cache.usual_folder() != cache.folder():
        say(f"{cache.usual_folder()} cannot be written. Stocks that it holds are still read.")
    if (numba := Path(os.environ["NUMBA_CACHE_DIR"])) != cache.folder() / "numba":
        say(f"NUMBA_CACHE_DIR puts compiled models in {numba}, which 'cache clear' leaves alone.")
    say("Finished refits are kept with their results, in the folder studies under --out.")
    return 0


def clear_cache(arguments: Namespace) -> int:
    for name, (what, _) in cache.CONTENTS.items():
        if not (paths := _cached(name)):
            continue
        if name == cache.DOWNLOADS and not arguments.all:
            say(f"Kept the {what}, which are checked at every use. --all removes them too.")
            continue
        size = _size(paths)
        remove(paths, cache.folder())
        say(f"Removed the {what} ({size}).")
    say(f"Cleared {cache.folder()}")
    return 0


def _shipped(name: str | None, folder: Path, kind: str) -> int:
    if name:
        print(read_text(Path(find(name, folder, kind))), end="")
    else:
        for path in sorted(folder.glob("*.toml")):
            say(f"{path.stem}: {tomllib.loads(read_text(path))['description']}")
    return 0


def models(arguments: Namespace) -> int:
    return _shipped(arguments.name, bundled("models"), "model")


def strategies(arguments: Namespace) -> int:
    return _shipped(arguments.name, bundled("data", "strategies"), "strategies file")


def plans(arguments: Namespace) -> int:
    return _shipped(arguments.name, bundled("data", "plans"), "plans file")
