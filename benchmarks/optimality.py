"""Optimality recomputed in NumPy from coefficients alone, in the same way for every solver."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import lsq_linear
from scipy.special import expit, softmax

GROUP_SIZE = 5
MCP_GAMMA = 3
POWERS = {"sqrt": 2, "lq": 1.5}
FAMILIES = ("gaussian", "binomial", "poisson", "multinomial", "cox")


class Objective(NamedTuple):
    """If `joint`, a column's classes or responses are penalised as one group."""

    loss: str
    alpha: float = 1
    grouped: bool = False
    joint: bool = True


VARIANTS = {
    "elastic": Objective("gaussian", alpha=0.1),
    "group": Objective("gaussian", grouped=True),
    "binomial-group": Objective("binomial", grouped=True),
    "cox-group": Objective("cox", grouped=True),
    "mgaussian": Objective("mgaussian"),
    "ungrouped": Objective("multinomial", joint=False),
}
CHECKED = (*FAMILIES, *VARIANTS, "mcp", "sqrt", "lq", "lad", "dantzig")


def objective(problem):
    """A problem is a name, which a colon and an alpha may follow."""
    loss, _, alpha = problem.partition(":")
    return VARIANTS.get(problem, Objective(loss, float(alpha or 1)))


def classes(problem, y):
    """How many columns of coefficients a point has. They stand side by side."""
    if problem == "mgaussian":
        return y.shape[1]
    return int(y.max()) + 1 if problem == "multinomial" else 1


def _shares(weights, n):
    return np.full(n, 1 / n) if weights is None else weights / weights.sum()


def moments(X, weights=None):
    """The columns' means and standard deviations, with 1 for a constant column."""
    shares = _shares(weights, X.shape[0])
    mean = shares @ X
    variance = shares @ X.power(2) - mean**2 if sp.issparse(X) else shares @ (X - mean) ** 2
    return mean, np.sqrt(np.where(variance > 1e-28 * mean**2, variance, 1))


def _pull(problem, y, eta, weights):
    """Minus the loss's derivative in the linear predictor, a column for each point."""
    shares = _shares(weights, len(y))[:, None]
    if problem == "cox":  # for distinct times
        order = np.argsort(y[:, 0])
        risk, events = (shares * np.exp(eta - eta.max(axis=0)))[order], (shares * y[:, 1:])[order]
        hazard = np.cumsum(events / np.cumsum(risk[::-1], axis=0)[::-1], axis=0)
        return (events - risk * hazard)[np.argsort(order)]
    if problem == "mgaussian":
        return (np.tile(y, eta.shape[1] // y.shape[1]) - eta) * shares
    if (count := classes(problem, y)) > 1:
        chances = softmax(eta.reshape(len(y), -1, count), axis=2)
        return (np.eye(count)[y.astype(int), None] - chances).reshape(eta.shape) * shares
    mean = {"binomial": expit, "poisson": np.exp}.get(problem, np.asarray)
    residual = y[:, None] - mean(eta)
    if q := POWERS.get(problem):
        size = np.mean(np.abs(residual) ** q, axis=0) ** (1 / q)
        return np.sign(residual) * np.abs(residual / size) ** (q - 1) * shares
    return residual * shares


def _scores(X, pull, mean, scale):
    return (X.T @ pull - np.outer(mean, pull.sum(axis=0))) / scale[:, None]


def _group_norms(values, size, count):
    """The norm of each group of `size` columns and `count` classes, at each point."""
    blocks = values.reshape(len(values) // size, size, -1, count)
    return np.sqrt(np.sum(blocks**2, axis=(1, 3)))


def largest_lambda(problem, X, y, weights=None):
    """The smallest lambda whose model is empty."""
    loss, alpha, grouped, _ = objective(problem)
    size, count = GROUP_SIZE if grouped else 1, classes(loss, y)
    # The scores are centred, so any constant mean gives those of the null model.
    pull = _pull(loss if loss in FAMILIES else "gaussian", y, np.zeros((len(y), count)), weights)
    scores = _scores(X, pull, *moments(X, weights))
    return _group_norms(scores, size, count).max() / np.sqrt(size) / alpha


def kkt(problem, X, y, lambdas, coefficients, weights=None):
    """The largest violation along a path, over lambda; for a linear programme, a relative gap.

    `coefficients` are in the data's units, a column for each lambda, with the intercept first.
    """
    mean, scale = moments(X, weights)
    if problem in (*POWERS, "lad", "dantzig"):
        scale = scale * np.sqrt(len(y) / (len(y) - 1))
    eta = X @ coefficients[1:] + coefficients[0]
    beta = coefficients[1:] * scale[:, None]
    if problem in ("lad", "dantzig"):
        Z, gap = (X - mean) / scale, _lad_gap if problem == "lad" else _dantzig_gap
        return np.max([gap(Z, y, y - eta[:, k], beta[:, k], at) for k, at in enumerate(lambdas)])

    loss, alpha, grouped, joint = objective(problem)
    size, count = GROUP_SIZE if grouped else 1, classes(loss, y)
    pull, level = _pull(loss, y, eta, weights), lambdas.repeat(count)
    if not joint:
        lambdas, count = level, 1
    scores = _scores(X, pull, mean, scale) - (1 - alpha) * level * beta
    sizes, slope = _group_norms(beta, size, count), alpha * np.sqrt(size) * level
    direction = beta / np.where(sizes > 0, sizes, 1).repeat(size, axis=0).repeat(count, axis=1)
    if problem == "mcp":
        slope = np.maximum(slope - np.abs(beta) / MCP_GAMMA, 0)
    violation = _group_norms(scores - slope * direction, size, count)
    violation -= slope[..., ::count] * (sizes == 0)
    of_intercept = np.abs(pull.sum(axis=0)) / level
    return max(np.max(violation / lambdas), of_intercept.max())


def _lad_gap(Z, y, residual, beta, lambda_):
    """Complete the residuals' signs to a dual vector, then compare the two objectives."""
    n, support = len(y), beta != 0
    fitted = np.abs(residual) < 1e-7 * np.abs(residual).max()
    dual = np.where(fitted, 0, np.sign(residual))
    if fitted.any():
        active = np.column_stack([np.ones(n), Z[:, support]]).T
        wanted = np.r_[0, n * lambda_ * np.sign(beta[support])] - active @ dual
        dual[fitted] = lsq_linear(active[:, fitted], wanted, (-1, 1), method="bvls").x
    primal = np.abs(residual).mean() + lambda_ * np.abs(beta).sum()
    infeasible = max(np.abs(Z.T @ dual).max() / (n * lambda_) - 1, abs(dual.mean()))
    return max(abs(1 - (y - y.mean()) @ dual / n / primal), infeasible)


def _dantzig_gap(Z, y, residual, beta, lambda_):
    """Find the tight constraints' multipliers, then compare the two objectives."""
    n, support = len(y), beta != 0
    scores = Z.T @ residual / n
    infeasible = max(np.abs(scores).max() / lambda_ - 1, 0)
    tight = np.abs(scores) > lambda_ * (1 - 1e-6)
    if not support.any() or not tight.any():  # with slack everywhere, only 0 is optimal
        return max(infeasible, float(support.any()))
    signed = Z[:, tight] * np.sign(scores[tight])
    gram = Z.T @ signed / n
    dual = lsq_linear(gram[support], np.sign(beta[support]), (0, np.inf), method="bvls").x
    bound = (signed.T @ y / n - lambda_) @ dual / max(np.abs(gram @ dual).max(), 1)
    return max(abs(1 - bound / np.abs(beta).sum()), infeasible)
