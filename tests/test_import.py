"""What importing hdreg loads, and what happens in a checkout that is not built."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import hdreg

PACKAGE = Path(hdreg.__file__).resolve().parent


def python(code, folder):
    """Run code in `folder`, with the hdreg under test further down the path."""
    environment = {**os.environ, "PYTHONPATH": str(PACKAGE.parent)}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_import_is_light(tmp_path):
    run = python("import sys; from hdreg import *; print(*sys.modules)", tmp_path)
    assert run.returncode == 0, run.stderr
    heavy = {"matplotlib", "statsmodels", "networkx", "sklearn", "dask", "pooch", "rdata"}
    assert not heavy & set(run.stdout.split())


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    built = shutil.ignore_patterns("__pycache__", *(f"*{s}" for s in EXTENSION_SUFFIXES))
    shutil.copytree(PACKAGE, tmp_path / "hdreg", ignore=built)
    run = python("import hdreg", tmp_path)
    assert run.returncode != 0 and "make build" in run.stderr
