"""The variances of many one-column fits: the working model's, and the sandwich."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.inference.linear.dependence import sums_by
from hdreg.inference.marginal.null import NullModel
from hdreg.inference.marginal.own_fits import OwnFits

_NO_RESIDUAL = 1e-8


class Working(NamedTuple):
    """Of each score under the working model, at a dispersion and a skewness of 1.

    `size` is the number of equal rows or clusters that would be as steady.
    """

    variance: Floats
    size: Floats
    third: Floats


def working_moments(null: NullModel, fits: OwnFits) -> Working:
    """With one correlation within clusters. Of two ways, the less favourable counts."""
    loadings = fits.centred / np.sqrt(fits.information[:, None])
    if fits.curvature.ndim == 2:
        loadings *= np.sqrt(fits.curvature * null.spread_factor)
    elif not (null.family.least_squares and null.has_even_weights):
        loadings *= null.spread_root
    squares = loadings * loadings
    scale = fits.information
    if null.has_risk_sets:  # distances from the risk sets' means hold less than the information
        scale = scale / np.maximum(squares @ (1 / null.sandwich.weights), 1e-300)
    ways = [] if null.variance.ways else [_moments(squares, loadings)]
    for way, codes in enumerate(null.variance.ways):
        parts, together = _by_cluster(codes, squares), _by_cluster(codes, loadings)
        parts += null.sandwich.noise.correlations[way] * (together**2 - parts)
        ways.append(_moments(parts, np.copysign(np.sqrt(parts), together)))
    variance, size, third = np.transpose(ways, (1, 0, 2))
    fewest = size.argmin(axis=0), np.arange(len(scale))
    return Working(variance.max(axis=0) * scale, size[fewest], third[fewest])


def _moments(parts: Floats, roots: Floats) -> Working:
    total = np.maximum(parts.sum(axis=1), 1e-100)
    fourth = np.maximum(np.einsum("qg,qg->q", parts, parts), 1e-200)
    return Working(total, total**2 / fourth, np.einsum("qg,qg->q", parts, roots) / total**1.5)


def sandwich_variances(null: NullModel, fits: OwnFits) -> tuple[Floats, Floats]:
    """Each score's variance, and its skewness where one way's residuals show it.

    They are HC0 to HC3, CR0 and CR1, or CR2 with a cluster's leverage along the column.
    """
    variance, ways = null.variance, null.variance.ways
    if variance.correction in ("HC0", "HC1") or len(ways) > 1:
        variances = variance.covariance(fits.influence.T).variances
        return variances * null.sandwich.factor, np.zeros(len(variances))
    left = fits.centred * fits.centred
    left *= fits.curvature
    influence = fits.influence
    if ways:
        influence, left = _by_cluster(ways[0], influence), _by_cluster(ways[0], left)
        leverage = _cluster_leverage(null, fits, left)
    else:
        leverage = null.leverage
    left /= -fits.information[:, None]
    left += 1 - leverage
    unseen = left < _NO_RESIDUAL
    left[unseen] = np.inf
    corrected = influence / (left * left if variance.correction == "HC3" else left)
    corrected *= influence
    variances = corrected.sum(axis=1)
    sds = np.sqrt(np.maximum(variances, 1e-200))
    skewness = np.einsum("qg,qg->q", corrected, influence) / sds / sds / sds
    if variance.is_textbook:  # the estimate may rest on a row that leaves no residual
        lost = (unseen * fits.centred**2 * fits.curvature).sum(axis=1) / fits.information
        variances[lost > null.sandwich.most_unseen] = np.inf
    return variances, skewness


def _cluster_leverage(null: NullModel, fits: OwnFits, own: Floats) -> Floats:
    """The null model's, for the part of each column that is constant within the cluster."""
    codes, curvature = null.variance.ways[0], np.atleast_2d(fits.curvature)
    totals = np.maximum(_by_cluster(codes, curvature), 1e-300)
    constant = _by_cluster(codes, curvature * fits.centred) ** 2 / totals
    of_constants = np.square(_by_cluster(codes, null.probes[1:])).sum(axis=0)
    of_constants /= np.maximum(np.bincount(codes, null.curvature.diagonal), 1e-300)
    return of_constants * constant / np.maximum(own, 1e-300)


def _by_cluster(codes: Ints, lines: Floats) -> Floats:
    return sums_by(codes, lines.T).T
