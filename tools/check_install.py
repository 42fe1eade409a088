"""Check that hdreg works once installed from the last commit, each way that users install it.

Usage: python tools/check_install.py [wheel] [git]

"wheel" builds an sdist, and a wheel from that. "git" is `pip install git+file://...`. Each gets
a new environment and runs the example from another folder.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "HDREG_DATA")}
EXAMPLE = """
import hdreg as hd
table = str(hd.hdlm("y ~ .", hd.datasets.load("diabetes"), seed=1).summary())
print(table)
assert "bmi" in table
"""


def run(*command, folder):
    subprocess.run([str(part) for part in command], cwd=folder, env=ENVIRONMENT, check=True)


def check(route, scratch):
    clone = scratch / "clone"
    run("git", "clone", "--quiet", ROOT, clone, folder=scratch)
    venv.create(scratch / "env", with_pip=True)
    python = scratch / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = (python, "-m", "pip", "install", "--quiet")
    if route == "wheel":
        run(*install, "build", folder=scratch)
        run(python, "-m", "build", "--outdir", "dist", clone, folder=scratch)
        run(*install, *(scratch / "dist").glob("*.whl"), folder=scratch)
    else:
        run(*install, f"git+{clone.as_uri()}", folder=scratch)
    run(python, "-c", EXAMPLE, folder=scratch)


def main(routes):
    if not set(routes) <= {"wheel", "git"}:
        sys.exit(__doc__)
    for route in routes or ("wheel", "git"):
        with tempfile.TemporaryDirectory() as scratch:
            check(route, Path(scratch))
        print(f"{route}: the example runs")


if __name__ == "__main__":
    main(sys.argv[1:])
