"""Latent correlations from the rank correlations of columns with ties.

The sine formulas hold for continuous columns. For a rating scale they are biased, and in a large
sample the bias makes false edges. A tied column is a step function of its latent normal variable,
so by Mehler's formula the expected rank correlation is a power series F(r) in the latent r, with
coefficients from the two columns' thresholds. Solving F(r) for r is the bridge-function estimate
(Fan, Liu, Ning and Zou 2017).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Progress
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.ranks import SINES, rank_correlation

_ORDER = 64
_STRONGEST = 0.97  # beyond this the series converges too slowly, and the sine formula stands
_FEW_TIES = 0.01  # the chance that two rows tie
_MOST_VARIANCE = 1 / 14  # beyond this, an estimate from rare levels is too far from normal
_CELLS_AT_ONCE = 1 << 21


class Latent(NamedTuple):
    """Latent correlations. The other two have one entry a pair, in `np.tril_indices`' order.

    Attributes
    ----------
    stretch
        The estimate's derivative in the rank correlation, over that of the sine formula.
    null_variance
        The estimate's variance for independent columns: pi^2 / (9 n) without ties.
    """

    matrix: Floats
    stretch: Floats
    null_variance: Floats


class TooTied(Exception):
    """Ties leave the nodes `args` too little information for a latent correlation."""


def latent_correlations(problem: GraphProblem, n_jobs: int | None, progress: Progress) -> Latent:
    """From the ranks of a problem's columns, with each pair in the rows that have both."""
    assert problem.values is not None
    kind, norm_weights = problem.correlation, problem.norm_weights
    R = rank_correlation(problem.values, norm_weights, kind, n_jobs, progress)
    later, earlier = np.tril_indices(problem.d, -1)
    sizes = problem.pair_counts()[later, earlier] * (problem.kish_size / problem.n_rows)
    latent = Latent(R, np.ones(len(later)), math.pi**2 / 9 / sizes)
    masses: list[Any] = []
    tied = np.zeros(problem.d, dtype=np.bool_)
    for node, column in enumerate(problem.values.T):
        present = ~np.isnan(column)
        own = norm_weights[present] / norm_weights[present].sum()
        masses.append(np.bincount(np.unique(column[present], return_inverse=True)[1], own))
        tied[node] = masses[node] @ masses[node] - own @ own > _FEW_TIES
    pairs = np.flatnonzero((tied[later] | tied[earlier]) & (abs(R[later, earlier]) < _STRONGEST))
    if not len(pairs):
        return latent

    expansions = [_expansion(mass, kind) for mass in masses]
    terms, noise = (np.array(part) for part in zip(*expansions, strict=True))
    starts = np.arange(_ORDER).cumsum() if kind == "kendall" else np.arange(_ORDER)
    height, angle = SINES[kind]
    for at in np.array_split(pairs, math.ceil(len(pairs) * terms.shape[1] / _CELLS_AT_ONCE)):
        check_cancelled()
        j, k = later[at], earlier[at]
        series = np.add.reduceat(terms[j] * terms[k], starts, axis=1)
        latent.null_variance[at] = noise[j] * noise[k] / series[:, 0] ** 2 / sizes[at]
        loss = latent.null_variance[at] * sizes[at]
        if (starved := (latent.null_variance[at] > _MOST_VARIANCE) & (loss > 4)).any():
            raise TooTied(int(k[starved][0]), int(j[starved][0]))
        # A standard normal prior on r. Two rare levels that never meet would otherwise give -1.
        series[:, 0] *= 1 + latent.null_variance[at]
        turn = np.arcsin(R[j, k] / height)
        r, slope = _invert(series, turn / angle)
        R[j, k] = R[k, j] = r
        latent.stretch[at] = 1 / (slope * height * angle * np.cos(turn))
    return latent


def _expansion(mass: Floats, kind: str) -> tuple[Floats, float]:
    """The Hermite coefficients of a column's part in the statistic, by order; and its noise.

    That part is the standardised mid-rank for Spearman's, and for Kendall's the standardised sign
    of the difference of two rows, which has p coefficients of order p.
    """
    thresholds = ndtri(np.clip(mass.cumsum()[:-1], 1e-15, 1 - 1e-15))
    functions = [np.zeros(len(thresholds)), np.exp(-(thresholds**2) / 2) / math.sqrt(2 * math.pi)]
    for m in range(1, _ORDER):
        functions.append((thresholds * functions[-1] - math.sqrt(m - 1) * functions[-2]) / m**0.5)
    above = np.array(functions[1:]) / np.sqrt(np.arange(1, _ORDER + 1))[:, None]
    # [m, level]: the integral over the level of the m-th orthonormal polynomial.
    levels = np.vstack([mass, -np.diff(above, prepend=0, append=0)])
    signs = 2 * levels.cumsum(axis=1) - levels - levels.sum(axis=1, keepdims=True)
    variance = mass @ signs[0] ** 2
    if kind == "spearman":
        return levels[1:] @ signs[0] / math.sqrt(variance), 1.0
    untied = 1 - mass @ mass
    order, second = np.tril_indices(_ORDER + 1, -1)
    # The coefficients are antisymmetric, so one of (order, 0) and (0, order) stands for both.
    coefficients = (levels @ signs.T)[order - second, second] * np.where(second, 1, math.sqrt(2))
    return coefficients / math.sqrt(untied), 2 * variance / untied


def _invert(series: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each row of coefficients of r, r^2 and so on: where it takes its value, and its slope."""
    r, step = np.zeros(len(values)), 0.99
    for _ in range(32):
        step /= 2
        reached = r * np.einsum("pm,pm->p", series, np.vander(r, _ORDER, increasing=True))
        r += step * np.sign(values - reached)
    powers = np.vander(r, _ORDER, increasing=True) * np.arange(1, _ORDER + 1)
    return r, np.maximum(np.einsum("pm,pm->p", series, powers), series[:, 0] / 100)
