"""Null p-values of univariate_test: python benchmarks/univariate_null.py [COLUMNS] [CASE...]

A case is a response, its carriers, and perhaps a vcov or "randomized": noisy-normal:20,
exponential:2-500:classical. It has 5,000 rows. A line has the fraction of p-values under each
level, over that level.
"""

import sys

import numpy as np
import pandas as pd
import scipy.sparse as sp

import hdreg as hd

N, AT_ONCE, SEED = 5000, 25_000, 2
LEVELS = (0.05, 1e-3, 1e-4, 1e-5)


def rare_columns(rng, count, carriers):
    """Each has between `carriers` rows, drawn evenly on the log scale."""
    sizes = np.exp(rng.uniform(*np.log(carriers), count)).round().astype(int)
    rows, starts = rng.integers(N, size=sizes.sum()), np.append(0, sizes.cumsum())
    X = sp.csc_array((np.ones(len(rows)), rows, starts), (N, count))
    X.sum_duplicates()
    return X


def response(case, rng, eta):
    """The response and the options that it needs."""
    if case == "normal":
        return eta + rng.standard_normal(N), {}
    if case == "lognormal":
        return eta + rng.lognormal(size=N), {}
    if case == "exponential":
        return eta + rng.exponential(size=N), {}
    if case == "heteroskedastic":
        return eta + np.exp(eta) * rng.standard_normal(N), {}
    if case == "clustered":
        cluster = np.arange(N) // 10
        return eta + rng.exponential(size=N) + rng.normal(size=N)[cluster], {"cluster": cluster}
    if case == "cases2":
        return 1 * (eta + rng.logistic(size=N) > 4.1), {"family": "binomial"}
    if case == "cases50":
        return 1 * (eta + rng.logistic(size=N) > 0), {"family": "binomial"}
    if case == "counts":
        return rng.poisson(np.exp(eta - 1) * rng.gamma(2, 0.5, N)), {"family": "poisson"}
    times = rng.exponential(np.exp(-eta))
    end = np.quantile(times, {"events2": 0.02, "events90": 0.9}[case])
    return np.column_stack([np.minimum(times, end), times < end]), {"family": "cox"}


def null_pvalues(case, carriers, count, seed, **options):
    rng, pvalues = np.random.default_rng(seed), []
    for _ in range(max(count // AT_ONCE, 1)):
        Z = np.column_stack([rng.standard_normal(N), rng.integers(2, size=N) - 0.5])
        y, own = response(case, rng, Z @ [0.6, 0.5])
        X = sp.hstack([sp.csc_array(Z), rare_columns(rng, min(count, AT_ONCE), carriers)], "csc")
        if options.get("randomized"):
            own["seed"] = rng
        pvalues.append(hd.univariate_test(X, y, unpenalized=[0, 1], **own, **options).pvalues)
    return np.concatenate(pvalues)


def noisy_carriers(noise, carriers, count, seed, **options):
    """Each column's own carriers have three times the noise. A run has disjoint carriers in a fifth
    of the rows."""
    rng, width, pvalues = np.random.default_rng(seed), N // 5 // carriers, []
    X = np.eye(width + 1)[np.minimum(np.arange(N) // carriers, width)][:, :width].astype(np.int8)
    for _ in range(count // width):
        normal, skewed = rng.standard_normal(N), rng.exponential(size=N) - 1
        mixed = np.where(X.any(axis=1), normal, 2 * skewed)  # only the other rows are skewed
        draws = {"normal": normal, "exponential": skewed, "mixed": mixed}[noise]
        pvalues.append(hd.univariate_test(X, draws * (1 + 2 * X.sum(axis=1)), **options).pvalues)
    return np.concatenate(pvalues)


def ratios(pvalues):
    return {level: round(np.mean(pvalues < level) / level, 2) for level in LEVELS}


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    for case in sys.argv[2:] or ["normal:50-500", "cases2:2-500"]:
        name, carriers, *given = case.split(":")
        options = dict((word, True) if word == "randomized" else ("vcov", word) for word in given)
        if name.startswith("noisy-"):
            pvalues = noisy_carriers(name[6:], int(carriers), count, SEED, **options)
        else:
            pvalues = null_pvalues(
                name, tuple(map(int, carriers.split("-"))), count, SEED, **options
            )
        print(f"{case:28}{len(pvalues):10,}", pd.Series(ratios(pvalues)).to_dict(), flush=True)
