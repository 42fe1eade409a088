"""Print what hdreg needs to build and run, one requirement a line, with the extras named.

Usage: python tools/requirements.py [--lowest] [EXTRA ...]

The Makefile installs these, and then builds in place, so that only changed kernels are compiled.
--lowest pins each declared lower bound to its release series.
"""

import re
import sys
import tomllib
from pathlib import Path

CONFIG = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
# Later releases warn under matplotlib 3.8, or refuse to import under NumPy 1.
BESIDE_THE_LOWEST = ["pyparsing<3.3", "pyarrow<18"]


def of_extra(name):
    for requirement in CONFIG["project"]["optional-dependencies"][name]:
        if own := re.fullmatch(r"hdreg\[(.*)\]", requirement):
            for other in own[1].split(","):
                yield from of_extra(other.strip())
        else:
            yield requirement


def main(arguments):
    needed = CONFIG["project"]["dependencies"] + [
        requirement for name in arguments if name != "--lowest" for requirement in of_extra(name)
    ]
    if "--lowest" in arguments:
        needed = [re.sub(r">=([\d.]+)", r"==\1.*", requirement) for requirement in needed]
        needed += BESIDE_THE_LOWEST
    print(*CONFIG["build-system"]["requires"], *needed, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
