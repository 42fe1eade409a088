"""The matrices of many folds, from one read of X."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import cast

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.compiled.dense_matrix import Dense, Measurements
from hdreg.data.dense import InMemory
from hdreg.data.matrix import Matrix
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.problem import Problem
from hdreg.data.scaling import scales
from hdreg.data.store import Moments

_FOLDS_A_READ = 10


def fold_matrices(
    problem: Problem, trains: Sequence[Ints], *, standardize: bool, centred: bool
) -> Callable[[int], Matrix] | None:
    """A function that gives `design_matrix` for the k-th set of distinct rows.

    None if the folds have nothing to share.
    """
    if not isinstance(problem.store, InMemory) or problem.imputer is not None:
        return None
    norm_weights = problem.norm_weights
    whole = cast(Measurements, problem.store.measure(norm_weights, centred, True).kept)

    @lru_cache(maxsize=2)
    def sums_left_out(batch: int) -> Floats:
        some = trains[batch * _FOLDS_A_READ : (batch + 1) * _FOLDS_A_READ]
        return whole.sums_over(
            [np.delete(np.arange(problem.n), rows) for rows in some], norm_weights
        )

    def matrix_of(k: int) -> Matrix:
        train = trains[k]
        first, second, plain = sums_left_out(k // _FOLDS_A_READ)[k % _FOLDS_A_READ]
        total = norm_weights[train].sum()
        moved = -first / total * centred
        center = whole.center + moved
        mean_square = (whole.mean_square - second) / total - moved**2
        # The length about the old centre, plus the move, bounds the length about the new one.
        lengths = np.sqrt(np.maximum(whole.lengths**2 - plain, 0)) + abs(moved) * len(train) ** 0.5
        cancelled = np.flatnonzero(mean_square * total < 0.01 * whole.mean_square)
        if len(cancelled):
            X = problem.store.rows(train).take(cancelled)
            again = Measurements(X, norm_weights[train] / total, centred, False)
            center[cancelled], mean_square[cancelled] = again.center, again.mean_square
            lengths[cancelled] = again.lengths
        matrix = Dense(whole, *scales(Moments(center, mean_square, lengths), standardize), train)
        if isinstance(store := problem.store, NarrowStore) and store.pool_bytes is not None:
            matrix.limit_pool(store.pool_bytes / len(trains))
        return matrix

    return matrix_of
