"""Errors, argument checks, parallel tasks and storage: what every layer needs."""

from importlib.util import find_spec

if find_spec("hdreg.base.compiled.kernels") is None:
    raise ImportError(
        f"hdreg's kernels are not compiled in {__path__[0]}. Run `make build` in its checkout, or "
        "start Python in another folder to use an hdreg that is installed."
    )
