"""Quantile paths against LAD's, and the group penalties: python -m benchmarks.penalties.

A quantile path should take at most twice the time of LAD's. Each time is the best of three.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp

import hdreg as hd

TAUS = (0.1, 0.25, 0.75, 0.9)


def timed(call, rounds=3):
    """The least CPU time of a call, in seconds, and its path, which must be certified."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        path = call()
        times.append(time.process_time() - start)
    assert path.converged.all()
    return min(times), path


def regression(n, p, rng):
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    return X, X[:, :10] @ np.linspace(2, 0.5, 10) + rng.standard_t(3, n)


def quantiles(rng):
    print("Time over LAD's (columns in the last model), at tau =", *TAUS)
    for n, p in [(200, 2000), (1000, 5000), (20_000, 100)]:
        X, y = regression(n, p, rng)
        for grid in ({}, {"lambda_min_ratio": 0.1}):
            fit = partial(hd.slim, X, y, q=1, **grid)
            (lad, path), *others = (timed(partial(fit, tau=tau)) for tau in (0.5, *TAUS))
            name = f"{n:,} x {p:,}, {'to 0.1 of the top' if grid else 'default grid'}"
            ratios = [f"{seconds / lad:.2f} ({other.df[-1]})" for seconds, other in others]
            print(f"{name}: LAD {lad:.3f} s ({path.df[-1]});", *ratios)


def groups(rng):
    X, y = regression(200, 2000, rng)
    windows = {j: [f"x{k + 1}" for k in range(j, j + 10)] for j in range(0, 1991, 5)}
    penalties = {
        "groups of 10": {"groups": np.arange(2000) // 10},
        "l1_ratio=0.5": {"groups": np.arange(2000) // 10, "l1_ratio": 0.5},
        "each column in two groups": {"groups": windows},
    }
    for family, response in (("gaussian", y), ("binomial", y > 0)):
        for name, options in penalties.items():
            seconds, path = timed(partial(hd.group_lasso, X, response, family=family, **options))
            print(f"200 x 2,000, {family}, {name}: {seconds:.2f} s, {path.df[-1]} columns")


def sparse_inputs(rng):
    level = rng.permutation(20_000) % 2000
    y = rng.standard_normal(2000)[level] + rng.standard_normal(20_000)
    data = pd.DataFrame({"y": y, "x": rng.random(20_000), "site": pd.Categorical(level)})
    X = sp.csc_array(sp.random(10_000, 5000, 0.004, random_state=rng))
    heavy = X[:, :20] @ np.full(20, 3.0) + rng.standard_t(3, 10_000)
    cases = {
        "2,000 levels, 20,000 rows": partial(hd.group_lasso, "y ~ x + site", data),
        "LAD, sparse 10,000 x 5,000": partial(hd.slim, X, heavy, q=1, lambda_min_ratio=0.3),
    }
    for name, call in cases.items():
        tracemalloc.start()
        seconds, path = timed(call, 1)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{name}: {seconds:.2f} s, {peak:.0f} MB, {path.df[-1]} columns")


if __name__ == "__main__":
    for study in (quantiles, groups, sparse_inputs):
        study(np.random.default_rng(0))
