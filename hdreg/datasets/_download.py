"""A checked local copy of a file that is not bundled."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hdreg.base.errors import InputError

SERVER = "https://raw.githubusercontent.com"


def url_of(entry: Mapping[str, str]) -> str:
    """The address of a catalogue entry's file, at a fixed commit."""
    return f"{SERVER}/{entry['repository']}/{entry['commit']}/{entry['path']}"


def fetch(name: str, entry: Mapping[str, str]) -> Path:
    """The file in HDREG_DATA, or else in the cache, where it is downloaded if need be."""
    filename, url = Path(entry["path"]).name, url_of(entry)
    folder = os.environ.get("HDREG_DATA")
    if folder and (given := Path(folder).expanduser() / filename).is_file():
        if hashlib.sha256(given.read_bytes()).hexdigest() != entry["sha256"]:
            raise InputError(
                f"{given} is not the {name!r} data: its SHA-256 differs. "
                f"Remove it, or replace it with {url}"
            )
        return given

    import pooch

    cache = pooch.os_cache("hdreg")
    downloader = pooch.HTTPDownloader(hooks={"response": _close_if_refused})
    try:
        checksum = f"sha256:{entry['sha256']}"
        return Path(pooch.retrieve(url, checksum, filename, cache, downloader=downloader))
    except (OSError, ValueError) as error:
        wrong_file = not isinstance(error, OSError)
        cause = "the file that arrived has the wrong SHA-256" if wrong_file else error
        raise OSError(
            f"Could not download the {name!r} data. Get {url} some other way, and save it as "
            f"{filename} in {cache}, or in the folder that the environment variable HDREG_DATA "
            f"names (now {folder or 'not set'}). The cause: {cause}"
        ) from None


def _close_if_refused(response: Any, **_: Any) -> None:
    """pooch leaves the connection of a failed request open."""
    if not response.ok:
        response.close()
