"""The peers, and the environments of their own that they are installed in."""

import shutil
import subprocess
import sys
from typing import NamedTuple

from benchmarks.optimality import FAMILIES, VARIANTS


class Peer(NamedTuple):
    environment: str
    package: str
    problems: tuple[str, ...]
    takes_sparse: bool = True
    fast: bool = True  # whether `--peers fast` keeps it
    at_defaults: bool = True
    kinds: tuple[str, ...] = ("path",)  # of row: "path", "everyday" or "folds"


GLMS = (*FAMILIES, "elastic")
PATHS = ("path", "everyday")
PEERS = {
    "glmnet": Peer("r", "r-glmnet", (*GLMS, "mgaussian", "ungrouped"), kinds=(*PATHS, "folds")),
    "glmnet-tight": Peer("r", "r-glmnet", GLMS, fast=False, at_defaults=False),
    "huge": Peer("r", "r-huge", ("tiger",)),
    # adelie pins NumPy below 2.
    "adelie": Peer("adelie", "adelie", (*FAMILIES, *VARIANTS.keys() - {"ungrouped"}), kinds=PATHS),
    "glum": Peer("glum", "glum", ("gaussian", "binomial", "poisson"), kinds=("everyday",)),
    "scikit-learn": Peer("python", "scikit-learn", ("gaussian", "elastic")),
    "celer": Peer("python", "celer", ("gaussian", "group"), fast=False),
    "skglm": Peer("python", "skglm", ("gaussian", "binomial"), fast=False),
    "pycasso": Peer("python", "pycasso", ("gaussian", "binomial", "mcp"), takes_sparse=False),
}


def _succeeds(*command):
    try:
        return subprocess.run(list(map(str, command)), capture_output=True).returncode == 0
    except OSError:
        return False


def install(name, folder):
    """The peer's interpreter, after installing it under `folder` if need be; None if that fails."""
    peer = PEERS[name]
    prefix = folder / peer.environment
    if peer.environment == "r":
        program = prefix / "bin" / "Rscript"
        present = (program, "-e", f"find.package('{peer.package.removeprefix('r-')}')")
        verb = "install" if program.exists() else "create"
        conda = shutil.which("micromamba") or shutil.which("mamba") or "conda"
        channel = ("--override-channels", "-c", "conda-forge")
        steps = [(conda, verb, "-y", "-p", prefix, *channel, peer.package)]
    else:
        program = prefix / "bin" / "python"
        present = (program, "-c", f"import importlib.metadata as m; m.version('{peer.package}')")
        steps = [] if program.exists() else [(sys.executable, "-m", "venv", prefix)]
        steps.append((program, "-m", "pip", "install", "scipy", peer.package))
    if _succeeds(*present):
        return program
    print(f"Installing {peer.package} in {prefix}", flush=True)
    for step in steps:
        if not _succeeds(*step):
            print(f"{name} is missing, since this failed:", *step)
            return None
    return program
