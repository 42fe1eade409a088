"""Coverage, family-wise error and power of hdlm and hdglm on simulated data.

Run it from the top of the checkout: python -m benchmarks.hdlm_calibration [--runs 200]
"""

import argparse

import numpy as np
import pandas as pd

import hdreg as hd
from benchmarks.workloads import ar1

EFFECTS = np.array([1.0, 0.5, 0.3])
PLACES = [0, 10, 20]
ROWS = {"gaussian": 100, "binomial": 300, "poisson": 200, "cox": 200}


def draw(family, n, p, rng):
    """AR(1) columns, a response, and the true slopes."""
    X, beta = ar1(n, p, rng), np.zeros(p)
    beta[PLACES] = EFFECTS
    eta = X @ beta
    if family == "binomial":
        return X, rng.logistic(size=n) < eta, beta
    if family == "poisson":
        return X, rng.poisson(np.exp(eta - 0.5)), beta
    if family == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return X, np.column_stack([np.minimum(event, censoring), event < censoring]), beta
    return X, eta + rng.standard_normal(n), beta


def one_run(family, n, p, seed):
    X, y, beta = draw(family, n, p, np.random.default_rng(seed))
    table = hd.hdglm(X, y, family=family, seed=seed).tidy().iloc[-p:]
    covered = ((table.lower <= beta) & (beta <= table.upper)).to_numpy()
    found = table.pvalue.to_numpy() < 0.05
    return {
        **{f"covers {beta[j]:g}": covered[j] for j in PLACES},
        "covers 0": covered[beta == 0].mean(),
        "family-wise error": (table.pvalue_adj[beta == 0] < 0.05).any(),
        **{f"finds {beta[j]:g}": found[j] for j in PLACES},
    }


def study(family, runs, p=200):
    """Shares of the runs. A coefficient is found when its unadjusted p-value is under 0.05."""
    results = [one_run(family, ROWS[family], p, seed) for seed in range(runs)]
    return pd.DataFrame(results).astype(float).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(ROWS))
    parser.add_argument("--runs", type=int, default=200)
    given = parser.parse_args()
    shares = {f"{name}, n = {ROWS[name]}": study(name, given.runs) for name in given.families}
    print(hd.Table(pd.DataFrame(shares), digits=3).as_markdown())
