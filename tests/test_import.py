"""What importing hdreg loads, and what happens in a checkout that is not built."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

import hdreg

PACKAGE = Path(hdreg.__file__).resolve().parent
KERNEL = min(PACKAGE.rglob("*.pyx")).relative_to(PACKAGE.parent).with_suffix("")
IMPORT_KERNEL = f"import hdreg, {'.'.join(KERNEL.parts)} as k; print(hdreg.__file__, k.__file__)"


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


@pytest.fixture
def unbuilt(tmp_path):
    built = shutil.ignore_patterns("__pycache__", *(f"*{s}" for s in EXTENSION_SUFFIXES))
    shutil.copytree(PACKAGE, tmp_path / "hdreg", ignore=built)
    (tmp_path / "setup.py").touch()
    return tmp_path


def test_an_unbuilt_checkout_borrows_matching_kernels(unbuilt):
    run = python(IMPORT_KERNEL, unbuilt)
    assert run.returncode == 0, run.stderr
    assert str(unbuilt / "hdreg" / "__init__.py") in run.stdout
    assert KERNEL.name + EXTENSION_SUFFIXES[0] in run.stdout


def test_an_edited_unbuilt_checkout_says_what_to_do(unbuilt):
    with (unbuilt / KERNEL.with_suffix(".pyx")).open("a") as source:
        source.write("# edited\n")
    run = python(IMPORT_KERNEL, unbuilt)
    assert run.returncode != 0 and "make build" in run.stderr
