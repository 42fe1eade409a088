"""The lasso with a plug-in penalty (Belloni, Chen, Chernozhukov and Hansen 2012).

Column j's penalty is a multiple of the standard deviation of its score, so that noise alone rarely
selects anything. That loading needs residuals, so lassos and refits take turns.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.inference.linear.basis import COLLINEAR, whitening
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.linear.fixed_effects import level_sums
from hdreg.solvers.engine.elastic_net import ElasticNet

_SLACK = 1.1
_FIRST_COLUMNS = 5
_ROWS_A_FIRST_COLUMN = 5
_LEAST_LOADING = 1 / 3
"""As a fraction of the homoskedastic loading. A few rows that are fitted exactly would give 0."""
_MOST_ROUNDS = 15
_BLOCK_CELLS = 2**20


class Refit(NamedTuple):
    """A refit as a least-squares problem: for a GLM, its working weights and response."""

    regressions: ColumnView
    target: Floats
    residuals: Floats


def noise_level(n: int, p: int) -> float:
    """The size, in standard deviations, that the largest of p pure-noise scores rarely reaches."""
    return float(-special.ndtri(0.1 / math.log(max(n, 3)) / (2 * max(p, 1))))


def sample_size(
    weights: Floats, target: Floats, clusters: Sequence[Ints], counted: Bools | bool = True
) -> int:
    """The fitted rows that are `counted`, or their clusters if the target is constant in those."""
    rows = (weights > 0) & counted
    sizes = [np.count_nonzero(rows)]
    for codes in clusters:
        if is_constant_within(codes, target):
            sizes.append(np.count_nonzero(np.bincount(codes[rows])))
    return int(min(sizes))


def is_constant_within(codes: Ints, values: Floats) -> bool:
    one_each = np.empty(codes.max() + 1)
    one_each[codes] = values
    return np.array_equal(one_each[codes], values)


def sparse_limit(size: float, p: int) -> int:
    """The most columns of p to select. Each can absorb about 2 log(p) rows' worth of noise."""
    return max(int(size / max(2 * math.log(max(p, 1)), 2)), 1)


def select_linear(
    regressions: ColumnView,
    target: Floats,
    candidates: Ints,
    clusters: Sequence[Ints],
    most: int | None = None,
) -> Ints:
    """The candidates that the plug-in lasso selects for a numeric target."""

    def refit(selected: Ints) -> Refit:
        return Refit(regressions, target, least_squares(regressions, target, selected).residuals)

    size = sample_size(regressions.weights, target, clusters)
    most = max((size - len(regressions.free)) // 2, 1) if most is None else most
    return select(refit, candidates, clusters, size, most)


def select(
    refit: Callable[[Ints], Refit], candidates: Ints, clusters: Sequence[Ints], size: int, most: int
) -> Ints:
    """Alternate between the lasso and `refit` until a selection of at `most` columns comes back.

    Loadings from residuals that still hold signal are too large, and can keep that signal out for
    good. So the first round has half the penalty, and the selection settles from above. `size`
    counts the independent rows, or the events.
    """
    if not len(candidates):
        return NO_COLUMNS
    empty = refit(NO_COLUMNS)
    n = int(np.count_nonzero(empty.regressions.weights))
    level = _SLACK * noise_level(n, len(candidates))
    seen = [strongest(empty, candidates, min(_FIRST_COLUMNS, size // _ROWS_A_FIRST_COLUMN, most))]
    for turn in range(_MOST_ROUNDS):
        check_cancelled()
        if turn == 0 or not np.array_equal(seen[-1], seen[-2]):
            fit = refit(seen[-1]) if len(seen[-1]) else empty
            spread = _bounded_loadings(fit, empty, clusters)
        support = lasso(fit, candidates, level * spread / (1 if turn else 2), seen[-1], most)
        again = [k for k in range(1, len(seen)) if np.array_equal(seen[k], support)]
        if again:  # in a cycle, a column that comes and goes is safer kept
            return np.unique(np.concatenate(seen[again[0] :]))
        seen.append(support)
    return seen[-1]


def _bounded_loadings(fit: Refit, empty: Refit, clusters: Sequence[Ints]) -> Floats:
    if (left := _sum_of_squares(fit)) <= COLLINEAR * _sum_of_squares(empty):
        return 1e-6 * loadings(empty, clusters)  # any small penalty finds an exact fit
    homoskedastic = fit.regressions.squares * left / np.count_nonzero(fit.regressions.weights)
    return np.maximum(loadings(fit, clusters), _LEAST_LOADING * np.sqrt(homoskedastic))


def _sum_of_squares(fit: Refit) -> float:
    return float(fit.regressions.weights @ fit.residuals**2)


def strongest(fit: Refit, candidates: Ints, count: int) -> Ints:
    """The candidates that correlate most with a fit's residuals."""
    regressions = fit.regressions
    candidates = candidates[regressions.squares[candidates] > 0]
    scores = regressions.X.scan(regressions.weights * fit.residuals)[candidates]
    order = np.argsort(-np.abs(scores) / np.sqrt(regressions.squares[candidates]), kind="stable")
    return np.sort(candidates[order[:count]])


def loadings(fit: Refit, clusters: Sequence[Ints], columns: Ints | None = None) -> Floats:
    """The standard deviation of each column's score, given the free columns.

    Scores are summed by cluster (Belloni, Chernozhukov, Hansen and Kozbur 2016). Of two ways to
    cluster, the larger counts. Any but the `columns` may be left at 0.
    """
    regressions = fit.regressions
    X, free, slopes = regressions.X, regressions.free, regressions.free_slopes
    scores = regressions.weights * fit.residuals
    if not clusters:
        cross = X.cross(free, scores**2)
        variances = X.squares(scores**2) + ((slopes @ cross[free] - 2 * cross) * slopes).sum(axis=1)
        return np.sqrt(np.maximum(variances, 0))
    variances, columns = np.zeros(X.ones + 1), np.arange(X.ones) if columns is None else columns
    cells = min(_BLOCK_CELLS, X.taken_cells)
    for codes in clusters:
        summing = level_sums(codes, scores)
        of_free, width = X.summed(summing, free), max(cells // summing.shape[0], 1)
        for start in range(0, len(columns), width):
            some = columns[start : start + width]
            sums = X.summed(summing, some)
            sums -= (slopes[some] @ of_free.T).T
            variances[some] = np.maximum(variances[some], np.einsum("ij,ij->j", sums, sums))
            del sums
    return np.sqrt(variances)


def lasso(fit: Refit, candidates: Ints, penalties: Floats, start: Ints, most: int) -> Ints:
    """The support of the b that minimises `sum(w * (target - X b)**2) / 2 + penalties @ abs(b)`.

    The engine solves on a growing working set, from its cross products. The penalties rise if
    more than `most` columns would be selected.
    """
    regressions = fit.regressions
    usable = np.zeros(len(penalties), dtype=bool)
    usable[candidates] = regressions.squares[candidates] > 0
    centred = least_squares(regressions, fit.target, NO_COLUMNS).residuals
    first = regressions.X.scan(regressions.weights * centred)
    length = math.sqrt(regressions.weights @ centred**2)
    if not length > 0:
        return NO_COLUMNS
    penalties = np.maximum(penalties, 1e-9 * length * np.sqrt(regressions.squares))
    working = start[usable[start]]
    while True:
        check_cancelled()
        products = regressions.products(working)
        coef = _solve(products[working], first[working] / length, penalties[working] / length)
        if np.count_nonzero(coef) > most:
            penalties = penalties * 1.25
            continue
        excess = np.abs(first - products @ coef * length) / np.where(usable, penalties, np.inf)
        excess[working] = 0
        entering = np.flatnonzero(excess > 1)
        if not len(entering):
            return np.sort(working[coef != 0])
        entering = entering[np.argsort(-excess[entering], kind="stable")]
        working = np.concatenate([working, entering[: max(len(working), 20)]])


def _solve(gram: Floats, products: Floats, penalties: Floats) -> Floats:
    """The lasso of a small problem, as one with a row for each independent column."""
    if not (np.abs(products) > penalties).any():
        return np.zeros(len(gram))
    lengths, white = np.sqrt(np.diag(gram)), whitening(gram)
    if white.shape[1] == len(gram):  # often every column stays, with its least-squares sign
        signs = np.sign(white @ (products @ white))
        coef = white @ ((products - signs * penalties) @ white)
        if (coef * signs > 0).all():
            return coef
    factors = penalties / lengths
    root = math.sqrt(white.shape[1])
    rows = as_store(root * (white.T @ gram) / lengths)
    problem = Problem(rows, root * (products @ white), intercept=False)
    fitter = ElasticNet(standardize=False, penalty_factor=factors / factors.mean())
    return fitter.fit(problem, np.array([factors.mean()])).beta.toarray()[:, 0] / lengths
