"""The variances of partial correlations, as multiples of those of Gaussian data.

Each is the mean square of the rows' influences on the correlation q of two nodes' residuals, over
the Gaussian value (1 - q^2)^2. A sample that has missed its rare large rows puts that too low, so
it is never taken below the value for independent columns. Pairs are in `np.tril_indices`' order.
"""

import math

import numpy as np
from scipy.special import betainccinv

from hdreg.base.long_calls import gram, interruptible
from hdreg.base.parallel import run_tasks
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats, Progress
from hdreg.inference.edges.precision import Partials
from hdreg.solvers.graphs.problem import GraphProblem

_CELLS_IN_A_TASK = 1 << 21


def pairs_of(matrix: np.ndarray) -> np.ndarray:
    """The entries below the diagonal, by rows."""
    return matrix[np.tri(len(matrix), k=-1, dtype=np.bool_)]


def robust_inflation(problem: GraphProblem, partials: Partials) -> Floats:
    """For Pearson's correlation, where a row's influence is u v - q (u^2 + v^2) / 2.

    Under heavy tails one pair's figure is noisy and mostly too low, so the pairs' mean is a floor.
    Under Gaussian ones its SD is 2 / sqrt(n), so it counts only for what it has beyond that.
    """
    residuals, q = problem.residuals(partials.contrasts), pairs_of(partials.overlap)
    if isinstance(partials.contrasts, np.ndarray):
        residuals *= _leverage_factors(problem, residuals * partials.contrasts.diagonal())[:, None]
    (n, d), squares = residuals.shape, residuals**2
    even = gram(squares)
    odd = interruptible(2.0 * n * d * d, np.matmul, (squares * residuals).T, residuals)
    fourth = pairs_of(np.add.outer(even.diagonal(), even.diagonal()))
    q2 = q * q
    total = pairs_of(even) * (1 + q2 / 2) - q * (pairs_of(odd) + pairs_of(odd.T)) + q2 / 4 * fourth
    inflation = total / (n * _gaussian_variance(q))
    return np.maximum(inflation - 2 / math.sqrt(n), max(inflation.mean(), 1.0))


def _leverage_factors(problem: GraphProblem, times_precision: Floats) -> Floats:
    """Least squares shrinks the residuals of outlying rows most. These undo that, as HC2 does."""
    n = problem.n_rows
    left = 1 - (1 + np.einsum("ij,ij->i", problem.standardized(), times_precision)) / n
    return np.sqrt(left.mean() / np.maximum(left, 1 / n))


def rank_inflation(
    problem: GraphProblem, partials: Partials, n_jobs: int | None, progress: Progress
) -> Floats:
    """For rank correlations, with their ties and missing values (Barber and Kolar 2018)."""
    n, q = problem.n_rows, pairs_of(partials.overlap)
    total, step = np.zeros(len(q)), max(_CELLS_IN_A_TASK // problem.d**2, 1)
    with ProgressBar(n, "Standard errors", progress) as bar:
        for influences in problem.rank_influences(n_jobs):
            parts = [slice(start, start + step) for start in range(0, influences.shape[1], step)]
            for first in range(0, len(parts), 8):  # so that few results are held at once
                batch, shared = parts[first : first + 8], (influences, partials, q)
                total += sum(run_tasks(_square_influences, shared, batch, n_jobs=n_jobs))
            bar.advance(influences.shape[1])
            del influences, shared
    least = math.pi**2 / 9 * n / pairs_of(problem.pair_counts())
    return np.maximum(total / (n * _gaussian_variance(q)), least)


def _square_influences(shared: tuple[np.ndarray, Partials, Floats], rows: slice) -> Floats:
    influences, partials, q = shared
    part, contrasts = influences[:, rows], partials.contrasts.T.astype(np.float64)
    d, count = contrasts.shape[0], part.shape[1]
    below = np.tri(d, k=-1, dtype=np.bool_)
    # With H a row's influence below the diagonal, that on the residuals is C'HC and its transpose.
    H = np.zeros((d, d, count))
    H[below] = part
    for _ in range(2):
        H = (contrasts @ H.reshape(d, -1)).reshape(d, d, count).transpose(1, 0, 2)
    own = np.einsum("jji->ji", H)
    later, earlier = np.nonzero(below)
    values = H[later, earlier] + H[earlier, later] - q[:, None] * (own[later] + own[earlier])
    return np.einsum("pi,pi->p", values, values)


def _gaussian_variance(q: Floats) -> Floats:
    return np.maximum(1 - q * q, 1e-12) ** 2


def heavy_tails(problem: GraphProblem, partials: Partials) -> float | None:
    """The mean inflation of the pairs that might be reported, if it is over 1.25 beyond chance.

    All pairs would hide it: in skewed data, the false edges are those that share an outlying row.
    """
    large = pairs_of(partials.estimate**2 * partials.df > 6 * partials.spread)
    if not large.any():
        return None
    ratio = float(robust_inflation(problem, partials)[large].mean())
    chance = 3 / math.sqrt(problem.n_rows * large.sum()) + 30 / problem.n_rows  # noise, and bias
    return ratio if ratio > 1.25 + chance else None


def dominated_node(problem: GraphProblem, partials: Partials) -> int | None:
    """A node with over a third of its residual variance in one row, if chance cannot explain that.

    Robust variances are means over the rows, and fail when one row makes the estimate.
    """
    squares, n = problem.residuals(partials.contrasts) ** 2, problem.n_rows
    shares = squares.max(axis=0) / squares.sum(axis=0)
    by_chance = betainccinv(0.5, (n - 2) / 2, 1e-3 / squares.size)
    return int(shares.argmax()) if shares.max() > max(by_chance, 1 / 3) else None
