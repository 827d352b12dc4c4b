"""harpbayes data, models and plans."""

import json
import tomllib
from argparse import Namespace
from pathlib import Path

from harpbayes.base.errors import InputError
from harpbayes.base.files import atomic, bundled, read_text
from harpbayes.base.settings import find, suggest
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
        with atomic(arguments.plot) as scratch:
            stock.plot().savefig(scratch, dpi=150)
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
    stock_of(arguments).save(arguments.target)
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


def _shipped(name: str | None, folder: Path, kind: str) -> int:
    if name:
        print(read_text(Path(find(name, folder, kind))), end="")
    else:
        for path in sorted(folder.glob("*.toml")):
            say(f"{path.stem}: {tomllib.loads(read_text(path))['description']}")
    return 0


def models(arguments: Namespace) -> int:
    return _shipped(arguments.name, bundled("models"), "model")


def plans(arguments: Namespace) -> int:
    return _shipped(arguments.name, bundled("data", "plans"), "plans file")
