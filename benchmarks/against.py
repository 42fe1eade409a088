"""Time this checkout beside an earlier commit, in turns, on the rows of the speed tables.

Run it from the top of the checkout: python -m benchmarks.against COMMIT [ROW ...]
Each side keeps a process on the same processor, and they alternate call by call, so that a busy
spell on the machine falls on both. Two processes of the same code can differ by a tenth for as long
as they live, so each round starts new ones, and the interval is over rounds.
A row that the earlier commit cannot run is left blank.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom

from benchmarks import jobs
from benchmarks.page import machine
from benchmarks.processes import ROOT, environment
from benchmarks.rows import ROWS, data_for
from hdreg import Table

ROUNDS = 9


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


def timed(worker):
    print(file=worker.stdin, flush=True)
    times = (line.split()[1] for line in worker.stdout if line.startswith("@seconds"))
    return float(next(times, "nan"))


def one_round(name, homes, scratch, seconds):
    """The median time of each of two homes of hdreg, in new processes. NaN if one fails."""
    code = f"from benchmarks.worker import serve; serve({name!r}, {scratch!r})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-Pc", code], env=environment(home), text=True, **pipes
                )
            )
            for home in homes
        ]
        first = [timed(worker) for worker in workers]  # it pays for lazy imports
        if np.isnan(first).any():
            return first
        pairs = []
        while len(pairs) < 2 or np.sum(pairs) < seconds:
            order = -1 if len(pairs) % 2 else 1
            pairs.append([timed(worker) for worker in workers[::order]][::order])
    return np.median(pairs, axis=0)


def in_turns(name, homes, seconds, rounds=ROUNDS, tiny=False):
    """A pair of times for each round. None if one of the homes fails."""
    pairs = []
    with tempfile.TemporaryDirectory() as scratch:
        jobs.write_data(Path(scratch), *data_for(ROWS[name], tiny))
        for order in np.resize([1, -1], rounds):
            pairs.append(one_round(name, homes[::order], scratch, seconds / rounds)[::order])
            if np.isnan(pairs[-1]).any():
                return None
    return np.array(pairs)


def compared(pairs):
    """The median times, and the median ratio of a round with its 95% interval by the sign test."""
    ratios, rank = np.sort(pairs[:, 1] / pairs[:, 0]), int(binom.ppf(0.025, len(pairs), 0.5))
    times = dict(zip(("Then, s", "Now, s"), np.median(pairs, axis=0), strict=True))
    ends = {"Lower": ratios[rank - 1], "Upper": ratios[-rank]}
    return times | {"Ratio": np.median(ratios), **ends}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--folder", type=Path, default=ROOT / ".peers", help="where it is built")
    parser.add_argument("--seconds", type=float, default=10, help="for each row")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"unknown rows: {', '.join(sorted(unknown))}")
    homes, rows = (built(options.commit, options.folder.resolve()), ROOT), {}
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    for name in options.rows or ROWS:
        pairs = in_turns(name, homes, options.seconds)
        rows[name] = {} if pairs is None else compared(pairs)
        print(name, file=sys.stderr, end=" ", flush=True)
    frame = pd.DataFrame(rows.values(), list(rows))
    options = {"footer": [machine()], "max_rows": None, "digits": 3}
    print("", Table(frame, "Time now over time then", **options), sep="\n")


if __name__ == "__main__":
    main()
