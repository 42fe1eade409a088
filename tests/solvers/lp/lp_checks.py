"""Problems for the linear programmes, and their optima by HiGHS on the textbook formulations."""

import numpy as np
from scipy.optimize import linprog

from hdreg.data.problem import Problem

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
DESIGNS = ("normal", "binary", "repeated", "constant", "correlated")


def awkward_design(rng, n, p, kind):
    X = rng.standard_normal((n, p))
    if kind == "binary":
        X = (X > 0.4).astype(float)
    elif kind == "repeated":
        X = X.round()[:, rng.integers(max(p // 2, 1), size=p)] * rng.choice([1, -1, 2], p)
    elif kind == "constant":
        X[:, ::3] = 0.1
    elif kind == "correlated":
        X += 3 * rng.standard_normal((n, 1))
    return X


def awkward_problem(seed, most_rows=40, most_columns=60):
    """Ties, 0/1, repeated and constant columns, weights, unpenalised columns, tiny shapes."""
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 2, 3, 8, most_rows // 2, most_rows, most_rows])
    p = rng.choice([1, 2, 3, 10, most_columns // 2, most_columns])
    X = awkward_design(rng, n, p, rng.choice(DESIGNS))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(n)
    y = [y, y.round(), (y > 0.5).astype(float), np.maximum(y - 1, 0)][rng.integers(4)]
    return Problem(
        X,
        y,
        weights=rng.integers(1, 4, n).astype(float) if rng.random() < 0.3 else None,
        offset=rng.integers(2, size=n).astype(float) if rng.random() < 0.2 else None,
        unpenalized=rng.random(p) < 2 / max(p, 4) if rng.random() < 0.3 else None,
        intercept=rng.random() < 0.8,
    )


def regression(seed, n, p):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X[:, 1:] = 0.5 * X[:, :-1] + np.sqrt(0.75) * X[:, 1:]
    return Problem(X, 3 * X[:, 0] + 2 * X[:, 1] + 1.5 * X[:, 3] + rng.standard_normal(n))


class Standardised:
    """A problem on slim's scale, in plain NumPy."""

    def __init__(self, problem, standardize=True):
        self.problem, self.w = problem, problem.norm_weights
        X, n = problem.X, problem.n
        self.y = problem.y - (0 if problem.offset is None else problem.offset)
        Z = X - self.w @ X * problem.intercept
        sd = np.sqrt(self.w @ Z**2 * n / max(n - 1, 1))
        varies = sd > 1e-14 * np.abs(X).max(axis=0)
        self.scale = np.where(varies & standardize, sd, 1)
        self.Z = Z * varies / self.scale
        self.centred_y = self.y - self.w @ self.y * problem.intercept
        self.penalty = np.ones(problem.p)
        self.penalty[problem.free] = 0

    def point(self, path, at):
        """The residuals and the penalised norm."""
        beta = path.beta[:, [at]].toarray()[:, 0]
        r = self.y - path.intercept[at] - self.problem.X @ beta
        return r, self.penalty @ np.abs(beta * self.scale)

    def lad_optimum(self, lam, mean_intercept=False, tau=0.5):
        n = len(self.y)
        ones = np.ones((n, int(self.problem.intercept and not mean_intercept)))
        A = np.hstack([self.Z, ones, np.eye(n)])
        cost = np.concatenate([lam * self.penalty, 0 * ones[0], self.w])
        costs = np.tile(cost, (2, 1))
        costs[:, -n:] *= [[2 * tau], [2 - 2 * tau]]
        result = linprog(costs.ravel(), A_eq=np.hstack([A, -A]), b_eq=self.centred_y, options=TIGHT)
        assert result.success
        return result.fun

    def dantzig_optimum(self, lam):
        weighted = self.Z.T * self.w
        return least_norm(weighted @ self.Z, weighted @ self.centred_y, lam, self.penalty)


def least_norm(G, h, lam, penalty=None):
    """The least penalised norm with |h - G b| <= lam * penalty, or None if there is none."""
    penalty = np.ones(len(h)) if penalty is None else penalty
    result = linprog(
        np.tile(penalty, 2),
        A_ub=np.block([[G, -G], [-G, G]]),
        b_ub=np.concatenate([lam * penalty + h, lam * penalty - h]),
        options=TIGHT,
    )
    assert result.status in (0, 2)
    return result.fun


def dense_columns(paths, d, m):
    """Shape (column, point, row)."""
    out = np.zeros((d, m, d))
    out[paths.column, paths.point, paths.row] = paths.value
    return out
