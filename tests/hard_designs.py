"""Small regressions that break path algorithms: ties, copies, exact fits and extreme shapes."""

import numpy as np

KINDS = ["normal", "binary", "copies", "whole", "noiseless", "orthogonal", "alike", "tiny"]


def hard_regression(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, p = rng.integers(6, 30), rng.choice([3, 8, 20, 45, 150])
    if kind == "tiny":
        n, p = rng.integers(2, 5), rng.integers(1, 5)
    X = rng.standard_normal((n, p))
    if kind == "binary":
        X = (rng.random((n, p)) < rng.choice([0.15, 0.5])).astype(float)
    elif kind == "whole" or (kind == "tiny" and seed % 2):
        X = rng.integers(-1, 2, (n, p)).astype(float)
    elif kind == "orthogonal":
        X = np.eye(n)[:, :p]
    elif kind == "alike":
        X = 0.05 * X + rng.standard_normal((n, 1))
    elif kind == "copies":
        X[:, 1], X[:, -1] = -2 * X[:, 0], 0.1
        if p > 5:
            X[:, 4], X[:, 5] = X[:, 2], X[:, 2] + X[:, 3]
    y = X[:, :3] @ [2.0, -1.0, 1.0][: X.shape[1]]
    if np.array_equal(X, X.round()):
        y = y * (seed % 3 > 0) + rng.integers(0, 3, n)
    elif kind != "noiseless":
        y = y + rng.standard_normal(n)
    if np.ptp(y) == 0:
        y[0] += 1
    return X, y


def standardised(X, y, *, weights=None, intercept=True, factor=1.0):
    """Z and y on a fitting scale, the shares, and the divisors: `factor` times each SD."""
    shares = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    Z = X - intercept * (shares @ X)
    sd = np.sqrt(shares @ Z**2)
    varies = sd > 1e-14 * np.abs(X).max(axis=0)
    scale = np.where(varies, sd * factor, 1.0)
    return varies * Z / scale, y - intercept * (shares @ y), shares, scale
