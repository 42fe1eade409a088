"""Imports in a source checkout whose kernels are not built.

Python that starts in a checkout finds the source folder before an installed hdreg. The installed
kernels are then used if they were built from the same sources. If not, the error says what to do.
"""

import sys
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
_GENERATED = "hdreg.base.compiled.memoryviews"


def _kernel_sources(package: Path) -> dict[Path, bytes]:
    return {
        file.relative_to(package): file.read_bytes()
        for file in package.rglob("*")
        if file.suffix in (".pyx", ".pxd", ".pxi", ".h")
    }


class UnbuiltKernels:
    """The last finder that Python asks, so it sees only the imports that would fail."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        module = name.replace(".", "/")
        is_kernel = name.startswith("hdreg.") and (PACKAGE.parent / f"{module}.pyx").is_file()
        if not is_kernel and name != _GENERATED:
            return None
        for folder in map(Path, sys.path):
            built = folder / f"{module}{EXTENSION_SUFFIXES[0]}"
            if built.is_file() and _kernel_sources(folder / "hdreg") == _kernel_sources(PACKAGE):
                return spec_from_file_location(name, built)
        raise ImportError(
            f"Python found hdreg in the source folder {PACKAGE}, where {name} is not compiled. "
            f"Run `pip install .` or `make build` in {PACKAGE.parent}, or start Python in another "
            "folder to use an hdreg that is already installed."
        )


def watch_for_unbuilt_kernels() -> None:
    """Add the finder, in a checkout only."""
    if (PACKAGE.parent / "setup.py").is_file():
        sys.meta_path.append(UnbuiltKernels)
