"""Small simulated regressions."""

import numpy as np

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial", "cox"]


def correlated(n, p, rng, rho=0.5):
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def response(family, signal, rng):
    n = len(signal)
    if family == "binomial":
        return (rng.logistic(size=n) < signal).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(signal / 2)).astype(float)
    if family == "multinomial":
        return np.digitize(signal + rng.logistic(size=n), [-1, 1])
    if family == "cox":
        time = np.ceil(10 * rng.exponential(np.exp(-signal / 2)))
        return np.column_stack([time, rng.random(n) < 0.75])
    return signal + rng.standard_normal(n)


def regression(family="gaussian", n=60, p=100, seed=0):
    """Columns of unequal means and scales, the first three of which matter."""
    rng = np.random.default_rng(seed)
    X = correlated(n, p, rng)
    y = response(family, X[:, :3] @ [1.5, -1, 1][:p], rng)
    return X * rng.uniform(0.5, 3, p) + rng.standard_normal(p), y
