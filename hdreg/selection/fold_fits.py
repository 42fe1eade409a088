"""The fits that each saw all folds but one, and the intervals that follow from them."""

import math
from collections.abc import Sequence

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.selection.unpenalized import fit_columns
from hdreg.solvers.fitter import Fitter, Fold
from hdreg.solvers.raw_path import RawPath

_CELLS_AT_ONCE = 2**21


def folds_of(ids: Ints) -> list[Fold]:
    """The folds of all repeats, from each repeat's fold of each row."""
    return [
        Fold(np.flatnonzero(own != k), np.flatnonzero(own == k))
        for own in ids
        for k in range(own.max() + 1)
    ]


def fit_folds(
    problem: Problem, fitter: Fitter, grid: Floats, folds: Sequence[Fold], progress: Progress
) -> list[RawPath]:
    """Each fold's model at the end of `grid`, or its last one."""
    shared = (problem, fitter, grid)
    return run_tasks(_fit, shared, folds, n_jobs=1, progress=progress, label="Folds")


def _fit(shared: tuple[Problem, Fitter, Floats], fold: Fold) -> RawPath:
    problem, fitter, grid = shared
    train = problem.rows(fold.train)
    path = fitter.fit(train, grid) or fit_columns(train, fitter, train.free)
    if not len(path):
        raise InputError(f"No model can be fitted without one of the folds: {path.stop_reason}.")
    return path.take(slice(-1, None))


def cv_plus(
    predictions: Floats, fit_of: Ints, errors: Floats, n: int, siglevel: float
) -> tuple[Floats, Floats]:
    """The intervals of Barber, Candès, Ramdas and Tibshirani (2021).

    `predictions` are fits by new rows. Each of the n rows has, in each repeat, an absolute error
    under the fit that did not see it.
    """
    rank = math.floor(siglevel * (n + 1) + 1e-9) * (len(errors) // n) - 1
    lower, upper = np.full((2, predictions.shape[1]), np.inf) * [[-1], [1]]
    step = max(_CELLS_AT_ONCE // len(errors), 1)
    for first in range(0, len(lower) * (rank >= 0), step):
        some = slice(first, first + step)
        centres = predictions[:, some].T[:, fit_of]
        lower[some] = np.partition(centres - errors, rank)[:, rank]
        upper[some] = -np.partition(-centres - errors, rank)[:, rank]
    return lower, upper
