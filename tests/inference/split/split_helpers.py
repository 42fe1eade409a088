"""Data and a selector that let a test redo each split by other means."""

import numpy as np


class Spy:
    """Selects fixed columns, and recognises its rows by the first column, whose values differ.

    Pass it with ``standardize=False``.
    """

    def __init__(self, X, columns):
        self.keys, self.columns, self.halves = np.asarray(X)[:, 0], list(columns), []

    def __call__(self, X, y, weights=None, offset=None, strata=None):
        first = X[:, [0]].toarray()[:, 0] if hasattr(X, "toarray") else X[:, 0]
        self.halves.append(np.flatnonzero(~np.isin(self.keys, first)))
        chosen = np.zeros(X.shape[1])
        chosen[self.columns] = 1
        return chosen


def strongest(count):
    """A quick selector: the columns that are most correlated with the response."""

    def select(X, y, weights=None, offset=None, strata=None):
        y = y if y.ndim == 1 else y[:, 1] - y[:, 0] / y[:, 0].mean()
        score = np.abs(X.T @ (y - y.mean()))
        return np.where(score >= np.sort(score)[-min(count, len(score))], score, 0)

    return select


def simulate(family, n=120, p=8, seed=0, effects=(1.0, -0.6)):
    """X and y with a few true effects on the first columns. Survival times have ties."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    eta = X[:, : len(effects)] @ np.array(effects)
    if family == "binomial":
        return X, (rng.logistic(size=n) < eta).astype(float)
    if family == "poisson":
        return X, rng.poisson(np.exp(0.5 + eta / 2)).astype(float)
    if family == "cox":
        time = np.ceil(6 * rng.exponential(np.exp(-eta)))
        return X, np.column_stack([time, rng.random(n) < 0.75])
    return X, 1 + eta + rng.standard_normal(n)
