"""Algorithm 1 of the Libra paper in plain NumPy, with every gradient computed in full."""

import numpy as np
from scipy import optimize, special


def iterate(gradient, free, shape, norms, kappa, alpha, times, free_step=None):
    """(theta, free) at each time. `gradient(theta, free)` gives both of their gradients.

    `norms(z)` has the length of each entry's group.
    """
    free_step = kappa * alpha if free_step is None else free_step

    def shrink(z):
        return kappa * z * (1 - 1 / np.maximum(norms(z), 1))

    slope = gradient(np.zeros(shape), free)[0]
    first = 1 / norms(slope).max()
    z, step, points = -first * slope, 0, []
    for time in times:
        position = max(time - first, 0) / alpha
        while True:
            slope, free_slope = gradient(shrink(z), free)
            share = min(position - step, 1)
            moved = z - share * alpha * slope, free - share * free_step * free_slope
            if share < 1:
                break
            (z, free), step = moved, step + 1
        points.append((shrink(moved[0]), moved[1]))
    return first, points


def scaled(X, w, intercept=True, standardize=True):
    center = w @ X * intercept
    scale = np.sqrt(w @ (X - center) ** 2) if standardize else np.ones(X.shape[1])
    return (X - center) / scale, center, scale


def lb(
    X,
    y,
    kappa,
    alpha,
    times,
    family="gaussian",
    index=None,
    weights=None,
    offset=None,
    unpenalized=(),
    intercept=True,
    standardize=True,
    intercept_factor=1.0,
):
    """The first time, and (intercept and slopes) by classes at each time, in the data's units."""
    n, p = X.shape
    w = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    Z, center, scale = scaled(X, w, intercept, standardize)
    Y = np.eye(y.max() + 1)[y] if family == "multinomial" else y[:, None]
    mean = {
        "gaussian": lambda eta: eta,
        "binomial": special.expit,
        "multinomial": lambda eta: special.softmax(eta, axis=1),
    }[family]
    is_free = np.isin(np.arange(p), unpenalized)
    F, P = np.column_stack([np.full(n, float(intercept)), Z[:, is_free]]), Z[:, ~is_free]
    fixed = 0 if offset is None else offset[:, None]

    def gradient(theta, free):
        residual = w[:, None] * (mean(fixed + F @ free + P @ theta) - Y)
        return P.T @ residual, F.T @ residual

    def norms(z):
        if index is None:
            return np.abs(z)
        labels = np.asarray(index)[~is_free]
        return np.sqrt(np.bincount(labels, (z**2).sum(axis=1)))[labels][:, None]

    shape, free = (P.shape[1], Y.shape[1]), np.zeros((F.shape[1], Y.shape[1]))

    def null_gradient(flat):
        return gradient(np.zeros(shape), flat.reshape(free.shape))[1].ravel()

    for _ in range(12):
        hessian = optimize.approx_fprime(free.ravel(), null_gradient).reshape(free.size, -1)
        step = np.linalg.lstsq(hessian, null_gradient(free.ravel()), rcond=1e-5)[0]
        free = free - step.reshape(free.shape)
    if family == "multinomial":
        free -= free.mean(axis=1, keepdims=True)
    free_step = np.full((len(free), 1), kappa * alpha)
    free_step[0] *= intercept_factor
    first, points = iterate(gradient, free, shape, norms, kappa, alpha, times, free_step)
    path = np.zeros((len(times), 1 + p, Y.shape[1]))
    for coef, (theta, free) in zip(path, points, strict=True):
        coef[1:][~is_free], coef[1:][is_free] = theta, free[1:]
        coef[1:] /= scale[:, None]
        coef[0] = free[0] - center @ coef[1:]
    return first, path


def ggm(S, kappa, alpha, times):
    """The first time, and the precision at each time."""

    def gradient(theta, diagonal):
        W = theta + np.diag(diagonal)
        by_column = S @ W / diagonal
        own = by_column.diagonal() - ((W * by_column).sum(axis=0) + 1) / (2 * diagonal)
        return (by_column + by_column.T) * (1 - np.eye(len(S))), own

    first, points = iterate(gradient, 1 / S.diagonal(), S.shape, np.abs, kappa, alpha, times)
    return first, [theta + np.diag(diagonal) for theta, diagonal in points]


def ising(spins, w, kappa, alpha, times, intercept=True):
    """The first time, and (J, h) at each time."""
    d = spins.shape[1]

    def gradient(J, h):
        residual = w[:, None] * (special.expit(h + spins @ J) - (spins > 0))
        by_column = spins.T @ residual
        return (by_column + by_column.T) * (1 - np.eye(d)), residual.sum(axis=0)

    start, step = special.logit(w @ (spins > 0)) * intercept, kappa * alpha * intercept
    return iterate(gradient, start, (d, d), np.abs, kappa, alpha, times, step)


def indicators(codes):
    """A column for each level, and its node."""
    counts = codes.max(axis=0) + 1
    columns = [np.eye(count)[own] for count, own in zip(counts, codes.T, strict=True)]
    return np.hstack(columns), np.repeat(np.arange(len(counts)), counts)


def potts(codes, w, kappa, alpha, times, group, intercept=True):
    """The first time, and (couplings, intercepts) at each time."""
    levels, node = indicators(codes)
    same = (node[:, None] == node).astype(float)

    def gradient(theta, own):
        odds = np.exp(own + levels @ theta)
        residual = w[:, None] * (odds / (odds @ same) - levels)
        by_column = levels.T @ residual
        return (by_column + by_column.T) * (1 - same), residual.sum(axis=0)

    def block_norms(z):
        return np.sqrt(same @ z**2 @ same)

    start = np.log(w @ levels)
    start -= same @ start / same.sum(axis=1)
    norms = block_norms if group else np.abs
    step = kappa * alpha * intercept
    return iterate(gradient, start * intercept, same.shape, norms, kappa, alpha, times, step)


def chain(n, counts, seed=0, stickiness=0.5):
    """Level codes in which each column tends to copy the one before."""
    rng = np.random.default_rng(seed)
    codes = np.column_stack(
        [rng.choice(count, n, p=rng.dirichlet(np.full(count, 8))) for count in counts]
    )
    for j in range(1, len(counts)):
        copies = rng.random(n) < stickiness
        codes[copies, j] = codes[copies, j - 1] % counts[j]
    return codes
