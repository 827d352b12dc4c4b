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
from harpbayes.stock import named
from harpbayes.stock.export import write_template

_ROWS_SHOWN = 300


def stocks(arguments: Namespace) -> None:
    for name, entry in named.catalogue().items():
        how = "downloaded on first use" if "files" in entry else "bundled"
        say(f"{name}: {entry['description']} ({how}).")


def show(arguments: Namespace) -> None:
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
        return
    for name, table in stock.tables.items():
        say(f"{name}:", table.head(_ROWS_SHOWN), digits=7)
        if len(table) > _ROWS_SHOWN:
            say(f"... and {len(table) - _ROWS_SHOWN:,} more rows, which --json prints.")
        say("")
    say(stock)


def export(arguments: Namespace) -> None:
    stock = stock_of(arguments)
    guard.stock_target(arguments, Path(arguments.target), stock.settings.own_tables)
    stock.save(arguments.target)
    say(f"Wrote {arguments.target}")


def template(arguments: Namespace) -> None:
    folder = arguments.target
    write_template(folder)
    say(f"Wrote {folder}. Replace its rows, then run: harpbayes data show {folder}")


def fetch(arguments: Namespace) -> None:
    catalogue = named.catalogue()
    for name in arguments.names or catalogue:
        if name not in catalogue:
            raise InputError(f"{name}: no stock has this name. {suggest(name, catalogue)}")
        if arguments.source:
            named.adopt(name, *map(Path, arguments.source))
        named.fetch(name)
        say(f"{name} is ready for use offline.")


def _cached(name: str) -> list[Path]:
    """The files that harpbayes wrote in one of the cache's folders."""
    folder = cache.folder() / name
    paths = [path for pattern in cache.CONTENTS[name][1] for path in folder.glob(pattern)]
    if name == cache.DOWNLOADS:
        paths = [folder / each / file for each in named.catalogue() for file in named.files(each)]
    return [path for path in paths if path.is_file()]


def _size(paths: list[Path]) -> str:
    return f"{sum(path.stat().st_size for path in paths) / 1e6:,.1f} MB"


def show_cache(arguments: Namespace) -> None:
    say(f"The cache is in {cache.folder()} (HARPBAYES_CACHE moves it).")
    for name, (what, _) in cache.CONTENTS.items():
        if paths := _cached(name):
            say(f"{name}: {what}, {_size(paths)}.")
    if cache.usual_folder() != cache.folder():
        say(f"{cache.usual_folder()} cannot be written. Stocks that it holds are still read.")
    if (numba := Path(os.environ["NUMBA_CACHE_DIR"])) != cache.folder() / "numba":
        say(f"NUMBA_CACHE_DIR puts compiled models in {numba}, which 'cache clear' leaves alone.")
    say("Finished refits are kept with their results, in the folder studies under --out.")


def clear_cache(arguments: Namespace) -> None:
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


def _shipped(name: str | None, folder: Path, kind: str) -> None:
    if name:
        print(read_text(Path(find(name, folder, kind))), end="")
    else:
        for path in sorted(folder.glob("*.toml")):
            say(f"{path.stem}: {tomllib.loads(read_text(path))['description']}")


def models(arguments: Namespace) -> None:
    _shipped(arguments.name, bundled("models"), "model")


def strategies(arguments: Namespace) -> None:
    _shipped(arguments.name, bundled("data", "strategies"), "strategies file")


def plans(arguments: Namespace) -> None:
    _shipped(arguments.name, bundled("data", "plans"), "plans file")
