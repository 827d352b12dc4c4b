"""Stocks known by name: bundled, or downloaded from a pinned commit and checked."""

import hashlib
import os
import tomllib
from pathlib import Path
from typing import Any

from harpbayes.base import cache
from harpbayes.base.errors import InputError
from harpbayes.base.files import atomic, bundled, read_bytes

_HOST = "https://raw.githubusercontent.com"


def catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads(bundled("data", "stocks.toml").read_text(encoding="utf-8"))


def default_name() -> str:
    return next(iter(catalogue()))


def _folder(name: str) -> Path:
    return cache.folder() / "stocks" / name


def adopt(name: str, source: Path) -> None:
    """Copy a named stock's files to the cache from anywhere under `source`, by checksum."""
    missing = []
    for file, checksum in catalogue()[name].get("files", {}).items():
        contents = (read_bytes(path) for path in sorted(source.rglob(file)) if path.is_file())
        found = next((raw for raw in contents if hashlib.sha256(raw).hexdigest() == checksum), None)
        if found is None:
            missing.append(file)
            continue
        with atomic(_folder(name) / file) as scratch:
            scratch.write_bytes(found)
    if missing:
        raise InputError(
            f"{source}: it has no unchanged copy of {', '.join(missing)} for {name}. Get the "
            "published files, or give the folder of edited ones in place of the name."
        )


def fetch(name: str) -> Path:
    """The folder of a named stock, downloading what the cache lacks."""
    entry = catalogue()[name]
    if "files" not in entry:
        return bundled("data", name)

    import pooch

    host = os.environ.get("HARPBAYES_MIRROR", _HOST).rstrip("/")
    address = f"{host}/{entry['repository']}/{entry['commit']}/{entry['folder']}/"
    folder = _folder(name)
    pooch.get_logger().setLevel("WARNING")
    for file, checksum in entry["files"].items():
        try:
            download = pooch.HTTPDownloader(timeout=20)
            pooch.retrieve(address + file, f"sha256:{checksum}", file, folder, downloader=download)
        except (OSError, ValueError) as error:
            cause = "it failed its checksum" if "SHA256" in str(error) else type(error).__name__
            raise InputError(
                f"{name}: could not download {file} ({cause}). Get these files from {address} : "
                f"{', '.join(entry['files'])}. Then give their folder in place of the name "
                f"(harpbayes assess FOLDER), which reads them as they are; or, to use the name and "
                f"its corrections, run: harpbayes data fetch {name} --from FOLDER"
            ) from None
    return folder
