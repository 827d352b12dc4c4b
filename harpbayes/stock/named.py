"""Stocks known by name: bundled, or downloaded from a pinned commit and checked."""

import hashlib
import os
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import quote

from harpbayes.base import cache
from harpbayes.base.errors import InputError
from harpbayes.base.files import atomic, bundled, read_bytes

_HOST = "https://raw.githubusercontent.com"
_OWN_KEYS = ("description", "repository", "commit", "folder", "files", "also", "corrections")


def catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads(bundled("data", "stocks.toml").read_text(encoding="utf-8"))


def default_name() -> str:
    return next(iter(catalogue()))


def _folder(name: str) -> Path:
    return cache.folder() / "stocks" / name


def settings(name: str) -> dict[str, Any]:
    """What an entry says in the keys of stock.toml."""
    entry = catalogue()[name]
    stated = {key: value for key, value in entry.items() if key not in _OWN_KEYS}
    corrected = [correction["why"] for correction in entry.get("corrections", [])]
    return stated | {"name": name, "assumptions": [*entry.get("assumptions", []), *corrected]}


def _repositories(name: str) -> list[dict[str, Any]]:
    entry = catalogue()[name]
    return [entry, *entry.get("also", [])] if "files" in entry else []


def adopt(name: str, *sources: Path) -> None:
    """Copy a named stock's files to the cache from anywhere under `sources`, by checksum."""
    missing = []
    for file, checksum in (pair for r in _repositories(name) for pair in r["files"].items()):
        paths = [_folder(name) / file, *(p for s in sources for p in sorted(s.rglob(file)))]
        contents = (read_bytes(path) for path in paths if path.is_file())
        found = next((raw for raw in contents if hashlib.sha256(raw).hexdigest() == checksum), None)
        if found is None:
            missing.append(file)
            continue
        with atomic(_folder(name) / file) as scratch:
            scratch.write_bytes(found)
    if missing:
        raise InputError(
            f"{', '.join(map(str, sources))}: it has no unchanged copy of {', '.join(missing)} for "
            f"{name}. Get the published files, or give the folder of edited ones in place of the "
            "name."
        )


def fetch(name: str) -> Path:
    """The folder of a named stock, downloading what the cache lacks."""
    if not _repositories(name):
        return bundled("data", name)

    import pooch

    host = os.environ.get("HARPBAYES_MIRROR", _HOST).rstrip("/")
    folder = _folder(name)
    pooch.get_logger().setLevel("WARNING")
    for entry in _repositories(name):
        within = quote(f"{entry['repository']}/{entry['commit']}/{entry['folder']}".rstrip("/"))
        address = f"{host}/{within}/"
        for file, checksum in entry["files"].items():
            try:
                download = pooch.HTTPDownloader(timeout=20)
                pooch.retrieve(
                    address + file, f"sha256:{checksum}", file, folder, downloader=download
                )
            except (OSError, ValueError) as error:
                cause = "it failed its checksum" if "SHA256" in str(error) else type(error).__name__
                raise InputError(
                    f"{name}: could not download {file} ({cause}). Get these files from {address} "
                    f": {', '.join(entry['files'])}. Then run: harpbayes data fetch {name} --from "
                    "FOLDER"
                ) from None
    return folder
