"""Where the bundled files are, and what is known of each data set."""

import tomllib
from functools import cache
from pathlib import Path


def bundled_folder() -> Path:
    """The copy of `datasets/` that the build puts in this package, or a checkout's own."""
    here = Path(__file__).resolve().parent
    installed = here / "_bundled"
    return installed if installed.is_dir() else here.parents[1] / "datasets"


@cache
def catalog() -> dict[str, dict[str, str]]:
    """The entries of catalog.toml, by name."""
    return tomllib.loads((bundled_folder() / "catalog.toml").read_text(encoding="utf-8"))
