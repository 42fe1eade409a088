"""Time this checkout beside an earlier commit, in turns, on the rows of the speed tables.

Run it from the top of the checkout: python -m benchmarks.against COMMIT [ROW ...]
A row that the earlier commit cannot run is listed as failed.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import jobs
from benchmarks.page import machine
from benchmarks.processes import ROOT, run_worker
from benchmarks.rows import ROWS, data_for
from hdreg import Table

CAP = 120


def built(commit, folder):
    """A folder with the package as it was at `commit`, and its kernels compiled."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout

    home = folder / f"hdreg-{git('rev-parse', '--short', commit).decode().strip()}"
    if not home.exists():
        archive = git("archive", commit, ":!benchmarks")  # both sides run today's rows
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(home, filter="data")
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=home, check=True)
    return home


def in_turns(name, homes, rounds, tiny=False):
    """Each home's measurements of a row. They take turns, and the one that goes first changes."""
    row, found = ROWS[name], {label: [] for label in homes}
    X, y, lambdas = data_for(row, tiny)
    with tempfile.TemporaryDirectory() as scratch:
        jobs.write_data(Path(scratch), X, y, lambdas)
        command = [sys.executable, "-P", "-m", "benchmarks.worker", "hdreg", name, scratch]
        for turn in range(rounds):
            for label in list(homes)[:: -1 if turn % 2 else 1]:
                found[label].append(run_worker([*command, 15, 1.5], CAP, homes[label]))
    return found


def compared(found):
    """The best times, their ratio, and how far the ratio moved from round to round."""
    if problem := next((run.problem for runs in found.values() for run in runs if run.problem), ""):
        return {"Ratio": problem}
    then, now = (pd.Series([run.seconds for run in runs]) for runs in found.values())
    return {
        "Then, s": then.min(),
        "Now, s": now.min(),
        "Ratio": now.min() / then.min(),
        "Least of a round": (now / then).min(),
        "Most": (now / then).max(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--folder", type=Path, default=ROOT / ".peers", help="where it is built")
    parser.add_argument("--rounds", type=int, default=3, help="how often each gets its turn")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"unknown rows: {', '.join(sorted(unknown))}")
    homes = {"then": built(options.commit, options.folder.resolve()), "now": ROOT}
    rows = {}
    for name in options.rows or ROWS:
        rows[name] = compared(in_turns(name, homes, options.rounds))
        print(name, rows[name], file=sys.stderr, flush=True)
    frame = pd.DataFrame.from_dict(rows, orient="index")
    print(Table(frame, f"Beside {options.commit}", footer=[machine()], max_rows=None, digits=3))


if __name__ == "__main__":
    main()
