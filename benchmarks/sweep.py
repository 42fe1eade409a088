"""Time hdreg beside glmnet and adelie on seeded problems that nothing was tuned on.

Run it from the top of the checkout: python -m benchmarks.sweep [--first SEED] [--count N]
A run on the default seeds rewrites its table in docs/evidence/speed.md.
"""

import argparse
import math
from pathlib import Path

import pandas as pd

from benchmarks import speed
from benchmarks.page import RAW, SPEED_PAGE, machine, write_section
from benchmarks.peers import install
from benchmarks.processes import ROOT
from benchmarks.workloads import drawn_setting
from hdreg import Table

PEERS = ("glmnet", "adelie")
FIRST, COUNT, SHOWN = 2000, 40, 6


def compare(seed, programs, options):
    """A peer that was stopped counts as having taken the cap."""
    found, setting = speed.run_row(f"drawn-{seed}", programs, options), drawn_setting(seed)
    times = {
        peer: options.cap if found[peer].problem.startswith("over") else found[peer].seconds
        for peer in PEERS
        if peer in found
    }
    times = {peer: seconds for peer, seconds in times.items() if not math.isnan(seconds)}
    peer, own = min(times, key=times.get, default=None), found["hdreg"]
    seconds = speed.OWN_CAP if own.problem else own.seconds
    return {
        "Problem": str(setting),
        "hdreg, s": seconds,
        "kkt": own.problem or f"{own.kkt:.0e}",
        "Peer": peer,
        "Its kkt": f"{found[peer].kkt:.0e}" if peer and not found[peer].problem else None,
        "Speed-up": times.get(peer, math.nan) / seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST, help="the first seed")
    parser.add_argument("--count", type=int, default=COUNT, help="how many problems")
    parser.add_argument("--folder", type=Path, default=ROOT / ".peers", help="where the peers are")
    parser.set_defaults(repeats=4, rounds=1, budget=1.0, cap=12, tiny=False, floor=False)
    options = parser.parse_args()
    programs = {peer: install(peer, options.folder.resolve()) for peer in PEERS}
    seeds = range(options.first, options.first + options.count)
    frame = pd.DataFrame([compare(seed, programs, options) for seed in seeds], pd.Index(seeds))
    frame = frame.sort_values("Speed-up")
    print(Table(frame, "Every problem", max_rows=None, digits=3))
    ratios = frame["Speed-up"].dropna()
    summary = (
        f"Over {len(ratios)} problems the median speed-up is {ratios.median():.2f}, "
        f"and {(ratios < 1).sum()} are under 1."
    )
    print(summary)
    if (options.first, options.count) == (FIRST, COUNT):
        title = "The worst problems, by seed, beside the faster of glmnet and adelie"
        footer = [summary, machine()]
        table = Table(frame[:SHOWN], title, footer=footer, max_rows=None, digits=3)
        write_section(SPEED_PAGE, "sweep", table.as_markdown())
        frame.to_csv(RAW / "sweep.csv", index_label="Seed", float_format="%.3g")


if __name__ == "__main__":
    main()
