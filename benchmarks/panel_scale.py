"""The memory of a large staggered panel, and the growth of absorb's time on a chain of levels.

Run it from the top of the checkout, on one thread:
python -m benchmarks.panel_scale {memory,chain} [--rows 1000000] [--controls 20]
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd

import hdreg as hd


def with_controls(rng, rows, controls):
    columns = [f"x{j}" for j in range(controls)]
    return pd.DataFrame(rng.standard_normal((controls, rows)).T, columns=columns, copy=False)


def staggered(rows, controls):
    """Twenty years of each unit, and a quarter of the units never adopt."""
    rng = np.random.default_rng(0)
    data = with_controls(rng, rows, controls)
    unit, year = np.divmod(np.arange(rows), 20)
    since = year - np.array([3, 7, 11, 99])[unit % 4]
    y = 0.1 * (since + 1) * (since >= 0) + data.iloc[:, :5].sum(axis=1) + rng.standard_normal(rows)
    return data.assign(unit=unit, year=year, d=1 * (since >= 0), y=y)


def chain(rows, controls):
    """Each worker links one firm to the next."""
    rng, worker = np.random.default_rng(0), np.arange(rows) // 4
    firm = rng.permutation(worker.max() + 2)[worker + np.arange(rows) // 2 % 2]
    d, y = rng.standard_normal((2, rows))
    return with_controls(rng, rows, controls).assign(worker=worker, firm=firm, d=d, y=y)


def seconds(data, absorb):
    start = time.process_time()
    hd.treatment_effect("y ~ ." if "x0" in data else "y ~ 1", data, treatment="d", absorb=absorb)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("memory", "chain"))
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--controls", type=int, nargs="+", default=[20])
    parser.add_argument("--untidy", action="store_true", help="shuffled, with rows to leave out")
    given = parser.parse_args()
    seconds(staggered(1000, 5), "unit + year")  # pays for lazy imports
    for controls in given.controls:
        if given.case == "chain":
            for rows in (given.rows // 100, given.rows // 10, given.rows):
                data = chain(rows, controls)
                best = min(seconds(data, "worker + firm") for _ in range(3))
                print(f"{rows:,} rows, {controls} controls: {best:.3f} s of CPU", flush=True)
            continue
        data = staggered(given.rows, controls)
        if given.untidy:
            data.loc[data.unit < 10, "d"] = 1
            data = data.sample(frac=1, random_state=0, ignore_index=True)
        tracemalloc.start()
        spent, added = seconds(data, "unit + year"), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{controls} controls: {spent:.1f} s of CPU, and a peak of {added / 1e6:,.0f} MB: "
            f"{added / data.memory_usage().sum():.2f} times the data",
            flush=True,
        )


if __name__ == "__main__":
    main()
