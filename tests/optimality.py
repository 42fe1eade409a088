"""The optimality conditions of penalised fits, recomputed in plain NumPy from public results."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, softmax


def cox_gradient(eta, y, w, ties="breslow", strata=None):
    time, status = y.T
    strata = np.zeros(len(time)) if strata is None else strata
    gradient = -w * status
    for stratum, moment in set(zip(strata[status > 0], time[status > 0], strict=True)):
        inside = np.where((strata == stratum) & (time >= moment), eta, -np.inf)
        at_risk = w * np.exp(inside - inside.max())
        tied = (strata == stratum) & (time == moment) & (status > 0)
        for k in range(tied.sum()):
            left = at_risk * (1 - tied * k / tied.sum() * (ties == "efron"))
            gradient = gradient + w[tied].mean() * left / left.sum()
    return gradient


def loss_gradient(family, eta, y, w, **cox):
    """The derivative of the mean loss in the linear predictor, with a column for each class."""
    if family == "cox":
        return cox_gradient(eta[:, 0], y, w, **cox)[:, None]
    if family == "multinomial":
        return w[:, None] * (softmax(eta, axis=1) - (y[:, None] == np.unique(y)))
    mean = {"gaussian": lambda e: e, "binomial": expit, "poisson": np.exp}[family](eta)
    return w[:, None] * (mean - y[:, None])


def penalty_slope(penalty, level, size, gamma):
    if penalty == "MCP":
        return np.maximum(level - size / gamma, 0)
    if penalty == "SCAD":
        return np.where(size <= level, level, np.maximum(gamma * level - size, 0) / (gamma - 1))
    return level + 0 * size


def recomputed_kkt(
    path,
    X,
    y,
    *,
    family="gaussian",
    alpha=1,
    weights=None,
    offset=0,
    penalty_factor=1,
    lower_limits=-np.inf,
    upper_limits=np.inf,
    standardize=True,
    intercept=True,
    penalty="lasso",
    gamma=3,
    **cox,
):
    """The largest violation over lambda at each point. Options are those given to the fit."""
    X = X.toarray() if sp.issparse(X) else X
    n, p = X.shape
    w = np.ones(n) / n if weights is None else weights / weights.sum()
    center = X[0] + w @ (X - X[0]) if intercept or family == "cox" else np.zeros(p)
    sd = np.sqrt(w @ (X - center) ** 2)
    scale = np.where((sd > 0) & standardize, sd, 1)[:, None]
    Z = (X - center) / scale.T
    factor, lower, upper = (
        np.broadcast_to(values, p)[:, None]
        for values in (penalty_factor, lower_limits, upper_limits)
    )
    found = []
    for k, lam in enumerate(path.lambdas):
        slopes = path.beta[:, [k]].toarray().reshape(p, -1)
        b = slopes * scale
        eta = Z @ b + (center @ slopes + path.intercept[k]) + np.reshape(offset, (-1, 1))
        residual = loss_gradient(family, eta, y, w, **cox)
        smooth = Z.T @ residual + lam * (1 - alpha) * factor * b
        slope = penalty_slope(penalty, lam * alpha * factor, np.abs(b), gamma)
        rising = smooth + np.where(b >= 0, slope, -slope)
        falling = -smooth + np.where(b <= 0, slope, -slope)
        rising[slopes >= upper - 1e-12 * np.abs(slopes)] = 0
        falling[slopes <= lower + 1e-12 * np.abs(slopes)] = 0
        worst = max(0, -rising.min(), -falling.min())
        found.append(max(worst, intercept * np.abs(residual.sum(axis=0)).max()) / lam)
    return np.array(found)
