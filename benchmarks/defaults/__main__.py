"""Runs the study of defaults, and prints the cells that miss their level.

From the top of the checkout: python -m benchmarks.defaults [PART ...] [--only TEXT] [--write]
Each part is a module of this folder with a function `cells`. Real designs need HDREG_DATA.
"""

import argparse
import sys

import pandas as pd

from benchmarks.defaults.harness import measure, misses, parts
from benchmarks.defaults.pages import RESULTS, write_pages


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(parts())}")
    parser.add_argument("--only", default="", help="the cells whose name holds this text")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="keep the rates in results/")
    given, missed = parser.parse_args(), []
    for part in given.parts or parts():
        for cell in parts()[part].cells():
            if given.only not in (name := f"{cell.method}: {cell.data}"):
                continue
            rates = measure(cell, given.runs, given.seed)
            line = f"{name}: " + ", ".join(f"{key} {rate:.1f}" for key, rate in rates.items())
            if errors := misses(cell, rates, given.runs):
                missed.append(line := f"{line}  MISSES {', '.join(errors)}")
            print(line, flush=True)
            if given.write:
                record(RESULTS / f"{part}.csv", cell, given.runs, rates)
    if given.write:
        write_pages()
    print(f"\n{len(missed)} cells miss their level", *missed, sep="\n")
    sys.exit(bool(missed))


def record(file, cell, runs, rates):
    """Put a cell's rates in the place of any earlier ones."""
    rows = pd.read_csv(file).to_dict("records") if file.exists() else []
    table = {(row["method"], row["data"]): row for row in rows}
    own = {"method": cell.method, "data": cell.data, "runs": runs, **rates.round(1)}
    file.parent.mkdir(exist_ok=True)
    pd.DataFrame((table | {(cell.method, cell.data): own}).values()).to_csv(file, index=False)


if __name__ == "__main__":
    main()
