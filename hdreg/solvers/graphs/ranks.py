"""Correlations of a Gaussian copula from ranks (Liu, Han, Yuan, Lafferty and Wasserman 2012)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdreg.base.long_calls import decomposed, gram
from hdreg.base.parallel import one_blas_thread, run_in_memory, run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.solvers.graphs.rank_pairs import RankPairs

RANK_NAMES = {"spearman": "Spearman's rho", "kendall": "Kendall's tau"}
CORRELATIONS = ("pearson", *RANK_NAMES)
LEAST_EIGENVALUE = 1e-4

# The latent correlation is height * sin(angle * r).
SINES = {"spearman": (2.0, math.pi / 6), "kendall": (1.0, math.pi / 2)}
_COLUMNS_IN_A_TASK = 16
_INFLUENCE_BYTES = 1 << 28


class _Ranked(NamedTuple):
    """The arguments of RankPairs."""

    codes: NDArray[np.int32]
    n_levels: Ints
    norm_weights: Floats
    kendall: bool


def level_codes(values: Floats) -> Floats:
    """Each column's distinct values, numbered from 0 in their order. NaN stays."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    steps = np.zeros(values.shape)
    steps[1:] = ordered[1:] != ordered[:-1]
    codes = np.empty(values.shape)
    np.put_along_axis(codes, order, np.where(np.isnan(ordered), np.nan, steps.cumsum(axis=0)), 0)
    return codes


def _ranked(values: Floats, norm_weights: Floats, kind: str) -> _Ranked:
    codes = np.nan_to_num(level_codes(values), nan=-1).T.astype(np.int32, order="C")
    return _Ranked(codes, codes.max(axis=1).astype(np.int64) + 1, norm_weights, kind == "kendall")


def rank_correlation(
    values: Floats,
    norm_weights: Floats,
    kind: str,
    n_jobs: int | None = 1,
    progress: Progress = False,
) -> Floats:
    """2 sin(pi rho / 6) or sin(pi tau / 2), with each pair ranked in the rows that have both.

    A column that is constant in those rows has no correlation. The matrix may be indefinite.
    """
    ranked, d = _ranked(values, norm_weights, kind), values.shape[1]
    if kind == "spearman" and ranked.codes.min() >= 0:
        R = gram(_rank_scores(ranked).T, n_jobs)
    else:
        R = np.zeros((d, d))
        R[np.tri(d, k=-1, dtype=np.bool_)] = np.concatenate(
            run_tasks(_pairs, ranked, _blocks(d), n_jobs=n_jobs, progress=progress, label="Ranks")
        )
        R += R.T.copy()
    height, angle = SINES[kind]
    R *= angle
    np.sin(R, out=R)
    R *= height
    np.fill_diagonal(R, 1.0)
    return R


def _rank_scores(ranked: _Ranked) -> Floats:
    """A row of centred and weighted mid-ranks for each complete column, of length 1 or 0."""
    scores = np.zeros(ranked.codes.shape)
    for j in np.flatnonzero(ranked.n_levels > 1):
        mass = np.bincount(ranked.codes[j], ranked.norm_weights)
        centred = mass.cumsum() - (mass + mass.sum()) / 2
        scores[j] = centred[ranked.codes[j]] / math.sqrt(mass @ centred**2)
    scores *= np.sqrt(ranked.norm_weights)
    return scores


def _blocks(d: int) -> list[range]:
    return [range(d)[a : a + _COLUMNS_IN_A_TASK] for a in range(0, d, _COLUMNS_IN_A_TASK)]


def _pairs(ranked: _Ranked, columns: range) -> Floats:
    pairs = RankPairs(*ranked)
    return np.concatenate([pairs.with_earlier(a) for a in columns])


def rank_influences(
    values: Floats, norm_weights: Floats, kind: str, n_jobs: int | None = 1
) -> Iterator[NDArray[np.float32]]:
    """Each row's influence on `rank_correlation`, for as many rows at a time as memory allows.

    An array has a column for each row, and a row for each pair in the order of `np.tril_indices`.
    """
    n, n_pairs = len(values), math.comb(values.shape[1], 2)
    ranked, passes = (
        _ranked(values, norm_weights, kind),
        math.ceil(4 * n * n_pairs / _INFLUENCE_BYTES),
    )
    for rows in np.array_split(np.arange(n), min(passes, n)):
        yield _influences_of(ranked, kind, rows, n_jobs)


def _influences_of(
    ranked: _Ranked, kind: str, rows: Ints, n_jobs: int | None
) -> NDArray[np.float32]:
    d, (height, angle) = len(ranked.codes), SINES[kind]
    influences = np.zeros((math.comb(d, 2), len(rows)), dtype=np.float32)

    def fill(columns: range) -> None:
        pairs = RankPairs(*ranked)
        for a in columns:
            own = influences[math.comb(a, 2) : math.comb(a + 1, 2)]
            slopes = height * angle * np.cos(angle * pairs.with_earlier(a, own, rows[0]))
            own *= slopes.astype(np.float32)[:, None]

    run_in_memory(fill, _blocks(d), n_jobs)
    return influences


def is_definite(R: Floats) -> bool:
    """Whether every eigenvalue of a correlation matrix is above LEAST_EIGENVALUE."""
    try:
        decomposed(np.linalg.cholesky, R - LEAST_EIGENVALUE * np.eye(len(R)))
    except np.linalg.LinAlgError:
        return False
    return True


def nearest_definite(R: Floats) -> Floats:
    """The nearest matrix with no eigenvalue under LEAST_EIGENVALUE, rescaled to correlations."""
    if is_definite(R):
        return R
    with one_blas_thread():
        values, vectors = decomposed(np.linalg.eigh, R)
        root = vectors * np.sqrt(np.maximum(values, LEAST_EIGENVALUE))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        nearest = gram(root.T)
    np.fill_diagonal(nearest, 1.0)
    return nearest
