"""Posterior intervals that hold for the columns that have an effect.

Among many or correlated columns a real effect's inclusion probability is often small, and its
equal-tailed interval is then [0, 0] or little more. So an interval here is that of the coefficient
given that it is in the model, stretched to 0 unless 0 is improbable.

Most columns are in too few draws for that. But each draw, less one of its columns or none, says
exactly how likely every column would be to join it, and with what coefficient (Rao-Blackwell).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import special

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats

SCORES = np.linspace(-3, 3, 13)
"""A coefficient's quantiles given its inclusion are kept at these normal scores."""
_RESAMPLED = 512
_ENOUGH_DRAWS = 0.25
"""A column that is in this fraction of the draws takes its interval from them."""
BLOCK_CELLS = 2**17


class Joining(NamedTuple):
    """For some models (rows) and every column: the log probability that it joins, and the mean and
    SD of its coefficient if it does."""

    log_chances: Floats
    means: Floats
    sds: Floats


def quantiles_if_included(
    parts: Iterable[Joining], rng: np.random.Generator, cells: int = BLOCK_CELLS
) -> Floats:
    """Each column's mixture of normals, resampled, at `SCORES`, in blocks of `cells`."""
    logs, means, sds = (np.vstack(field) for field in zip(*parts, strict=True))
    count, p = logs.shape
    quantiles, places = np.empty((p, len(SCORES))), (np.arange(_RESAMPLED) + 0.5) / _RESAMPLED
    normals, step = rng.permutation(special.ndtri(places)), max(cells // (count + _RESAMPLED), 1)
    normals = normals.astype(np.float32)
    ranks = np.round(special.ndtr(SCORES) * _RESAMPLED - 0.5).astype(np.int64)
    for first in range(0, p, step):
        check_cancelled()
        block = slice(first, first + step)
        chances = np.exp(logs[:, block] - logs[:, block].max(axis=0))
        totals: Floats = np.cumsum(chances.T, axis=1, dtype=np.float64)
        totals *= _RESAMPLED / totals[:, -1:]
        copies = np.diff(np.round(totals), axis=1, prepend=0).astype(np.int64).ravel()
        mean, sd = (a[:, block].T.repeat(copies).reshape(-1, _RESAMPLED) for a in (means, sds))
        quantiles[block] = np.sort(mean + sd * normals, axis=1)[:, ranks]
    return quantiles


def intervals(draws: sp.csc_array, quantiles: Floats, siglevel: float) -> tuple[Floats, Floats]:
    """From the draws, and for the columns that few of them hold from their `quantiles`."""
    tails, inclusion = [siglevel / 2, 1 - siglevel / 2], np.diff(draws.indptr) / draws.shape[0]
    ends = np.empty((2, draws.shape[1]))
    for side, score in enumerate(special.ndtri(tails)):
        at = int(np.clip(np.searchsorted(SCORES, score), 1, len(SCORES) - 1))
        fraction = (score - SCORES[at - 1]) / (SCORES[at] - SCORES[at - 1])
        ends[side] = quantiles[:, at - 1] + fraction * (quantiles[:, at] - quantiles[:, at - 1])
    for j in np.flatnonzero(inclusion >= _ENOUGH_DRAWS):
        ends[:, j] = np.quantile(draws.data[draws.indptr[j] : draws.indptr[j + 1]], tails)
    may_be_zero = inclusion < 1 - siglevel
    return np.where(may_be_zero, np.minimum(ends[0], 0), ends[0]), np.where(
        may_be_zero, np.maximum(ends[1], 0), ends[1]
    )


def equal_tailed(draws: sp.csc_array, siglevel: float) -> tuple[Floats, Floats]:
    """The intervals of results that were stored without quantiles."""
    total, ends = draws.shape[0], np.zeros((2, draws.shape[1]))
    wide = np.flatnonzero(np.diff(draws.indptr) > max(siglevel / 2 * total - 1, 0))
    step = max(BLOCK_CELLS // total, 1)
    for first in range(0, len(wide), step):
        block = wide[first : first + step]
        dense = draws[:, block].toarray()
        ends[:, block] = np.quantile(dense, [siglevel / 2, 1 - siglevel / 2], axis=0)
    return ends[0], ends[1]
