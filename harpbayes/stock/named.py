"""Stocks known by name: bundled, or downloaded from a pinned commit and checked."""

import os
import tomllib
from pathlib import Path
from typing import Any

from harpbayes import cache
from harpbayes.errors import InputError
from harpbayes.files import bundled

_HOST = "https://raw.githubusercontent.com"


def catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads(bundled("data", "stocks.toml").read_text(encoding="utf-8"))


def default_name() -> str:
    return next(iter(catalogue()))


def fetch(name: str) -> Path:
    """The folder of a named stock, downloading what the cache lacks."""
    entry = catalogue()[name]
    if "files" not in entry:
        return bundled("data", name)

    import pooch

    host = os.environ.get("HARPBAYES_MIRROR", _HOST).rstrip("/")
    address = f"{host}/{entry['repository']}/{entry['commit']}/{entry['folder']}/"
    folder = cache.folder() / "stocks" / name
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
                f"(harpbayes assess FOLDER), which reads them as they are; or put them in {folder} "
                "to use the name and any corrections that go with it."
            ) from None
    return folder
