"""Graphs of rows with missing cells, whose pairs of columns rest on different numbers of rows."""

import math

import numpy as np
from scipy.special import ndtri

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.solvers.graphs.gaussian_losses import log_determinant
from hdreg.solvers.graphs.raw_path import RawGraphPath

_CELLS_AT_ONCE = 1 << 20


def typical_count(counts: Floats) -> float:
    """The median, over pairs of columns, of the rows that have both."""
    return max(float(np.median(counts[np.tri(len(counts), k=-1, dtype=np.bool_)])), 1.0)


def shrink_scarce_pairs(S: Floats, counts: Floats) -> None:
    """Soft-threshold, in place, the covariances that have under half the typical count of rows.

    One penalty serves all pairs, so the noisiest would enter first. A correlation on m rows loses
    `2 sqrt(log d) (1 / sqrt(m) - sqrt(2 / typical))`: the largest noise that it has in excess.
    """
    excess = 1 / np.sqrt(np.maximum(counts, 1)) - math.sqrt(2 / typical_count(counts))
    np.fill_diagonal(excess, 0)
    sd = np.sqrt(S.diagonal())
    bound = 2 * math.sqrt(math.log(len(S))) * np.maximum(excess, 0) * np.outer(sd, sd)
    S -= np.clip(S, -bound, bound)


def normal_scores(values: Floats, norm_weights: Floats) -> Floats:
    """Each column's mid-ranks as normal quantiles, with mean 0 and variance 1. NaN stays."""
    scores = np.full(values.shape, np.nan)
    for j, present in enumerate(~np.isnan(values.T)):
        level = np.unique(values[present, j], return_inverse=True)[1]
        mass = np.bincount(level, norm_weights[present]) / norm_weights[present].sum()
        quantiles = ndtri(np.clip(mass.cumsum() - mass / 2, 1e-12, 1 - 1e-12))
        quantiles -= mass @ quantiles
        scores[present, j] = quantiles[level] / (math.sqrt(mass @ quantiles**2) or 1)
    return scores


def observed_likelihood(centred: Floats, norm_weights: Floats, path: RawGraphPath) -> Floats:
    """The mean over rows of `x' V^-1 x + logdet V`, with V the covariance of the cells present.

    It is the observed-data likelihood (Stadler and Buhlmann 2012), and on complete rows
    tr(S W) - logdet W. With m the missing cells, set to 0, and b = (W x)[m], a row adds
    `logdet W[m, m] - b' W[m, m]^-1 b` to that.
    """
    absent, filled = np.isnan(centred), np.nan_to_num(centred)
    batches = _by_holes(absent)
    losses = np.full(len(path), np.inf)
    for point in range(len(path)):
        matrix = path.matrix(point)
        if not np.isfinite(logdet := log_determinant(matrix)):
            continue
        products, W = filled @ matrix, matrix.toarray()
        by_row = np.einsum("ij,ij->i", products, filled) - logdet
        for rows, holes in batches:
            check_cancelled()
            blocks, b = W[holes[:, :, None], holes[:, None, :]], products[rows[:, None], holes]
            by_row[rows] += np.linalg.slogdet(blocks)[1]
            by_row[rows] -= (b * np.linalg.solve(blocks, b[:, :, None])[:, :, 0]).sum(axis=1)
        losses[point] = norm_weights @ by_row
    return losses


def _by_holes(absent: np.ndarray) -> list[tuple[Ints, Ints]]:
    """Batches of rows that lack equally many cells, and for each row the columns that it lacks."""
    counts, batches = absent.sum(axis=1), []
    for count in np.unique(counts[counts > 0]).tolist():
        rows, step = np.flatnonzero(counts == count), max(_CELLS_AT_ONCE // count**2, 1)
        for part in np.split(rows, range(step, len(rows), step)):
            batches.append((part, np.nonzero(absent[part])[1].reshape(-1, count)))
    return batches
