"""Stocks known by name: bundled, or downloaded from a pinned commit and checked."""

import contextlib
import hashlib
import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from harpbayes.base import cache
from harpbayes.base.errors import InputError
from harpbayes.base.files import atomic, bundled, read_bytes
from harpbayes.stock import download

_HOST = "https://raw.githubusercontent.com"
_OWN_KEYS = ("description", "repository", "commit", "folder", "files", "also", "corrections")


def catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads(bundled("data", "stocks.toml").read_text(encoding="utf-8"))


def default_name() -> str:
    return next(iter(catalogue()))


def _folders(name: str) -> list[Path]:
    """Where the stock is written, and then where a read-only cache may have it."""
    return [root / cache.DOWNLOADS / name for root in (cache.folder(), cache.usual_folder())]


def settings(name: str) -> dict[str, Any]:
    """What an entry says in the keys of stock.toml."""
    entry = catalogue()[name]
    keys = {key: value for key, value in entry.items() if key not in _OWN_KEYS}
    corrected = [correction["why"] for correction in entry.get("corrections", [])]
    return keys | {"name": name, "assumptions": [*entry.get("assumptions", []), *corrected]}


def _repositories(name: str) -> list[dict[str, Any]]:
    entry = catalogue()[name]
    return [entry, *entry.get("also", [])] if "files" in entry else []


def files(name: str) -> list[str]:
    """The files that are downloaded for a stock; none if it is bundled."""
    return sorted(file for repository in _repositories(name) for file in repository["files"])


def _published(raw: bytes, checksum: str) -> bytes | None:
    """The file as it was published, if `raw` is that. Git on Windows changes its line ends."""
    plain = raw.replace(b"\r\n", b"\n")
    forms = (raw, plain, plain.replace(b"\n", b"\r\n"))
    return next((form for form in forms if hashlib.sha256(form).hexdigest() == checksum), None)


def _find(paths: Iterable[Path], checksum: str) -> bytes | None:
    for path in paths:
        with contextlib.suppress(InputError):
            if (contents := _published(read_bytes(path), checksum)) is not None:
                return contents
    return None


def _keep(name: str, file: str, contents: bytes) -> None:
    with atomic(_folders(name)[0] / file) as scratch:
        scratch.write_bytes(contents)


def adopt(name: str, *sources: Path) -> None:
    """Copy a named stock's files to the cache from anywhere under `sources`, by checksum.

    Files that are found are kept even if others are not, so they may come in several goes.
    """
    if absent := [source for source in sources if not source.is_dir()]:
        raise InputError(
            f"{absent[0]}: there is no such folder. Give the one that holds the files."
        )
    missing = []
    for repository in _repositories(name):
        lacking = []
        for file, checksum in repository["files"].items():
            paths = [folder / file for folder in _folders(name)]
            paths += [path for source in sources for path in sorted(source.rglob(file))]
            if (contents := _find(paths, checksum)) is None:
                lacking.append(file)
            else:
                _keep(name, file, contents)
        if lacking:
            missing.append(
                f"{', '.join(map(str, sources))}: there is no unchanged copy of "
                f"{', '.join(lacking)} for {name}. Get the published files from "
                f"{_page(repository)} and add --from for their folder. To use edited files, give "
                "their folder in place of the name."
            )
    if missing:
        raise InputError(missing)


def fetch(name: str) -> Path:
    """The folder of a named stock, downloading whatever the cache lacks or holds damaged."""
    if not _repositories(name):
        return bundled("data", name)
    wanted = [(r, file, sha) for r in _repositories(name) for file, sha in r["files"].items()]
    for folder in _folders(name):
        if all(_find([folder / file], checksum) is not None for _, file, checksum in wanted):
            return folder
    for repository, file, checksum in wanted:
        contents = _find([folder / file for folder in _folders(name)], checksum)
        _keep(name, file, _download(name, repository, file) if contents is None else contents)
    return _folders(name)[0]


def _page(repository: dict[str, Any]) -> str:
    within = f"{repository['repository']}/tree/{repository['commit']}/{repository['folder']}"
    return f"https://github.com/{quote(within.rstrip('/'))}"


def _download(name: str, repository: dict[str, Any], file: str) -> bytes:
    host = (os.environ.get("HARPBAYES_MIRROR") or _HOST).rstrip("/")
    parts = (repository["repository"], repository["commit"], repository["folder"], file)
    address = f"{host}/{quote('/'.join(filter(None, parts)))}"
    try:
        return download.checked(address, repository["files"][file])
    except download.DownloadError as error:
        places = (f"{', '.join(r['files'])} from {_page(r)}" for r in _repositories(name))
        raise InputError(
            f"{name}: could not download {address} : {error}. Try again later, or get "
            f"{' and '.join(places)} by other means, and run: harpbayes data fetch {name} --from "
            "FOLDER"
        ) from None
