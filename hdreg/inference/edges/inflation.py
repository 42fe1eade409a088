"""The variances of partial correlations, as multiples of those of independent Gaussian rows.

Each is the sandwich of the rows' influences on the correlation q of two nodes' residuals, over the
Gaussian value (1 - q^2)^2 / n. A sample that has missed its rare large rows puts that too low, so
it is never taken below the value for independent columns. Pairs are in `np.tril_indices`' order.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
import scipy.sparse as sp

from hdreg.base.long_calls import gram, interruptible
from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers, check_cancelled, run_tasks
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats
from hdreg.inference.edges.precision import Partials
from hdreg.inference.edges.sample import EdgeSample
from hdreg.inference.linear.basis import orthonormal_basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.leverage import unshrink_columns

_CELLS_IN_A_TASK = 1 << 21
_MOST_OWN_LEVERAGE = 0.75


def pairs_of(matrix: np.ndarray) -> np.ndarray:
    """The entries below the diagonal, by rows."""
    return matrix[np.tri(len(matrix), k=-1, dtype=np.bool_)]


def inflation(sample: EdgeSample, partials: Partials, workers: Workers) -> Floats:
    """Each pair's variance, over that of a correlation of Gaussian residuals on `partials.df`.

    Under heavy tails one pair's figure is noisy and mostly too low, so the pairs' mean is a floor.
    Under Gaussian ones its SD is 2 / sqrt(n), so it counts only for what it has beyond that.
    """
    problem, size, q = sample.problem, partials.size, pairs_of(partials.overlap)
    if sample.is_clustered:
        variances = _sandwich(sample.variance, influences(sample, partials, workers))
    elif problem.ranked:
        variances = reduce(np.add, _rank_rows(sample, partials, workers, squared=True))
    else:
        variances = _sums_of_squares(_residuals(sample, partials), q)
    ratio = size * variances / np.maximum(1 - q * q, 1e-12) ** 2
    if sample.latent is None:
        allowance = 0 if sample.is_clustered else 2 / math.sqrt(size)
        return np.maximum(ratio - allowance, max(ratio.mean(), size / sample.size))
    least = size * sample.latent.null_variance
    if sample.is_clustered:
        # Ranks have no leverages, so the fitted nodes are taken from the effective sample size.
        excess = max(float((ratio / least).mean()), 1)
        clusters, effective = min(sample.variance.counts), size / excess
        fitted = (size - partials.df) * (1 - 1 / excess)
        ratio = np.maximum(ratio, excess * least) * (clusters / (clusters - 1))
        ratio *= effective / max(effective - fitted, 1)
    return np.maximum(ratio, least)


def influences(
    sample: EdgeSample, partials: Partials, workers: Workers, height: int = 0
) -> Iterator[Floats]:
    """Each row's part in the error of the pairs' q, as (rows, pairs) for some pairs at a time.

    For Pearson's correlation it is u v - q (u^2 + v^2) / 2, in the residuals u and v. Samples
    that give one `height`, in place of their number of rows, get the same blocks of pairs.
    """
    n, q = sample.problem.n_rows, pairs_of(partials.overlap)
    step = max(_CELLS_IN_A_TASK // (height or n), 1)
    blocks = [slice(start, start + step) for start in range(0, len(q), step)]
    if sample.problem.ranked:
        require_memory(16 * n * len(q), "Clustering rank correlations", "Use fewer columns.")
        whole = np.vstack(list(_rank_rows(sample, partials, workers, squared=False)))
        yield from (whole[:, block] for block in blocks)
        return
    residuals, (later, earlier) = _residuals(sample, partials), np.tril_indices(len(sample.R), -1)
    with ProgressBar(len(blocks), "Standard errors", workers.progress) as bar:
        for block in blocks:
            check_cancelled()
            u, v = residuals[:, later[block]], residuals[:, earlier[block]]
            yield u * v - q[block] / 2 * (u * u + v * v)
            bar.advance()


def _sandwich(variance: Variance, blocks: Iterator[Floats]) -> Floats:
    return np.concatenate([variance.covariance(block).variances for block in blocks])


def _residuals(sample: EdgeSample, partials: Partials) -> Floats:
    """The nodes' residuals times the roots of the weights, without what the fits shrank away.

    Least squares shrinks outlying rows and clusters most, which this undoes as HC2 and CR2 do.
    """
    problem, is_inverse = sample.problem, isinstance(partials.contrasts, np.ndarray)
    root = np.sqrt(problem.norm_weights)[:, None]
    residuals = problem.residuals(partials.contrasts) * root
    if sample.is_clustered:
        vectors = problem.basis
        if is_inverse:
            vectors = np.hstack([vectors, orthonormal_basis(problem.standardized() * root).vectors])
        coarser = sample.variance.ways[int(np.argmin(sample.variance.counts))]
        # `partials.df` already allows for the nodes' mean leverage.
        factor = (partials.df / partials.size) ** 0.25 if is_inverse else 1
        return unshrink_columns(vectors, residuals, coarser) * factor
    least, covariates = 1 / problem.n_rows, np.square(problem.basis).sum(axis=1, keepdims=True)
    if is_inverse:
        times_precision = residuals * partials.contrasts.diagonal()
        nodes = np.einsum("ij,ij->i", problem.standardized() * root, times_precision)[:, None]
        left = np.maximum(1 - nodes / np.maximum(1 - covariates, least), least)
        residuals *= np.sqrt(problem.norm_weights @ left / left)
    else:
        # A row that makes a correlation hides its own influence. Gaussian rows' factors average 1.
        residuals *= np.sqrt((1 - 3 * least) / (1 - np.minimum(residuals**2, _MOST_OWN_LEVERAGE)))
    # A product of two residuals has 1 - h times too little variance for its part in their sum.
    residuals /= np.maximum(1 - covariates, least) ** 0.25
    return residuals


def _sums_of_squares(residuals: Floats, q: Floats) -> Floats:
    """The sandwich for independent rows, from matrix products and without the influences."""
    (n, d), squares = residuals.shape, residuals**2
    even = gram(squares)
    odd = interruptible(2.0 * n * d * d, np.matmul, (squares * residuals).T, residuals)
    fourth = pairs_of(np.add.outer(even.diagonal(), even.diagonal()))
    q2 = q * q
    return pairs_of(even) * (1 + q2 / 2) - q * (pairs_of(odd) + pairs_of(odd.T)) + q2 / 4 * fourth


def _rank_rows(
    sample: EdgeSample, partials: Partials, workers: Workers, squared: bool
) -> Iterator[Floats]:
    """Influences through rank correlations (Barber and Kolar 2018), some rows at a time.

    With `squared`, their sums of squares over those rows.
    """
    problem, q, done = sample.problem, pairs_of(partials.overlap), 0
    assert sample.latent is not None
    step, norm_weights = (
        max(_CELLS_IN_A_TASK // problem.d**2, 1),
        problem.norm_weights.astype(np.float32),
    )
    with ProgressBar(problem.n_rows, "Standard errors", workers.progress) as bar:
        for on_pairs in problem.rank_influences(workers.n_jobs):
            count = on_pairs.shape[1]
            on_pairs *= sample.latent.stretch.astype(np.float32)[:, None]
            on_pairs *= norm_weights[done : done + count]
            parts = [slice(start, start + step) for start in range(0, count, step)]
            for first in range(0, len(parts), 8):  # so that few results are held at once
                batch, shared = parts[first : first + 8], (on_pairs, partials, q, squared)
                yield from run_tasks(_through_residuals, shared, batch, n_jobs=workers.n_jobs)
            bar.advance(count)
            done += count
            del on_pairs, shared


def _through_residuals(shared: tuple[np.ndarray, Partials, Floats, bool], rows: slice) -> Floats:
    on_pairs, partials, q, squared = shared
    part, contrasts = on_pairs[:, rows], partials.contrasts.T.astype(np.float64)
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
    return np.einsum("pi,pi->p", values, values) if squared else values.T


def design_effect(sample: EdgeSample, workers: Workers) -> float:
    """By how much the clusters raise the variance of a typical marginal correlation."""
    if not sample.is_clustered:
        return 1.0
    R, identity = sample.R, sp.eye_array(len(sample.R), format="csc")
    marginal, totals = Partials(R, identity, R, R, sample.size, sample.size), np.zeros(2)
    for block in influences(sample, marginal, workers):
        totals += sample.variance.covariance(block).variances.sum(), np.square(block).sum()
    return max(float(totals[0] / totals[1]), 1.0)


def dependence(
    samples: list[EdgeSample], partials: list[Partials], whole: Variance, workers: Workers
) -> Floats:
    """By how much clusters that two samples share raise the variances of their differences.

    `whole` has the rows of the first sample and then those of the second. Sharing mostly lowers
    them, but the samples' floors do not allow for a credit.
    """
    (first, second), ratios, height = samples, [], len(whole.ways[0])
    ones = influences(first, partials[0], workers, height)
    twos = influences(second, partials[1], workers._replace(progress=False), height)
    for one, two in zip(ones, twos, strict=True):
        apart = first.variance.covariance(one).variances + second.variance.covariance(two).variances
        ratios.append(whole.covariance(np.vstack([-one, two])).variances / apart)
    return np.fmax(np.concatenate(ratios), 1)


def heavy_tails(sample: EdgeSample, partials: Partials, workers: Workers) -> float | None:
    """The mean inflation of the pairs that might be reported, if it is over 1.25 beyond chance.

    All pairs would hide it: in skewed data, the false edges are those that share an outlying row.
    """
    large = pairs_of(partials.estimate**2 * partials.df > 6 * partials.spread)
    if not large.any():
        return None
    ratio = float(inflation(sample, partials, workers)[large].mean())
    chance = 3 / math.sqrt(sample.size * large.sum()) + 30 / sample.size  # noise, and bias
    return ratio if ratio > 1.25 + chance else None
