"""The fits that each saw all folds but one, and the intervals that follow from them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.selection.cross_validation import mean_by_row
from hdreg.selection.unpenalized import fit_columns
from hdreg.selection.validation import predicted_risks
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


def held_out_risks(
    problem: Problem, family: Family, fits: Sequence[tuple[Fold, RawPath]], times: Floats
) -> Floats:
    """Rows by times: the chance of the event, by the baseline hazard of the rows each fit saw."""
    parts = []
    for fold, fit in fits:
        train, test = problem.split(*fold)
        fitted, eta = (fit.linear_predictor(p.store, p.offset)[0] for p in (train, test))
        parts.append(predicted_risks(family, train, fitted, test, eta, times))
    return mean_by_row([fold for fold, _ in fits], parts, problem.n)


def held_out_means(
    problem: Problem, family: Family, fits: Sequence[tuple[Fold, RawPath]]
) -> Floats:
    """Each row's mean or probabilities, by the cut points of the rows that each fit saw."""
    parts = []
    for fold, fit in fits:
        fitted, eta = (fit.linear_predictor(p.store, p.offset)[0] for p in problem.split(*fold))
        parts.append(family.given(problem, fitted, fold.train).mean(eta))
    return mean_by_row([fold for fold, _ in fits], parts, problem.n)


def prediction_intervals(
    problem: Problem,
    family: Family,
    fits: Sequence[tuple[Fold, RawPath]],
    means: Sequence[Floats],
    siglevel: float,
) -> Floats:
    """Responses by the two ends by new rows, from each fit's `means` of those rows."""
    errors = []
    for fold, fit in fits:
        test = problem.split(*fold)[1]
        errors.append(abs(test.y - family.mean(fit.linear_predictor(test.store, test.offset)[0])))
    fit_of = np.repeat(np.arange(len(fits)), [len(own) for own in errors])
    by_response = zip(
        np.atleast_3d(np.array(means)).T,
        np.concatenate(errors).reshape(len(fit_of), -1).T,
        strict=True,
    )
    ends = np.array([cv_plus(m.T, fit_of, e, problem.n, siglevel) for m, e in by_response])
    return np.maximum(ends, 0) if family.response == "count" else ends


def cv_plus(
    predictions: Floats, fit_of: Ints, errors: Floats, n: int, siglevel: float
) -> tuple[Floats, Floats]:
    """The intervals of Barber, Candès, Ramdas and Tibshirani (2021).

    `predictions` are fits by new rows. Each of the n rows has, in each repeat, an absolute error
    under the fit that did not see it.
    """
    rank = math.floor(siglevel * (n + 1) + 1e-9) * (len(errors) // n) - 1
    lower, upper = np.full((2, predictions.shape[1]), np.inf) * [[-1], [1]]
    count = len(predictions)
    is_merged = count**2 * math.log(3 + max(rank, 0) / count) < len(errors)
    ranked = (_by_merging if is_merged else _by_partition)(-errors, fit_of, count, rank)
    step = max(_CELLS_AT_ONCE // (16 * count if is_merged else len(errors)), 1)
    for first in range(0, len(lower) * (rank >= 0), step):
        some = slice(first, first + step)
        lower[some], upper[some] = ranked(predictions[:, some].T), -ranked(-predictions[:, some].T)
    return lower, upper


def _by_partition(values: Floats, fit_of: Ints, _: int, rank: int) -> Callable[[Floats], Floats]:
    """For each row of centres, an order statistic of the values plus their own fits' centres."""
    return lambda centres: np.partition(centres[:, fit_of] + values, rank)[:, rank]


def _by_merging(values: Floats, fit_of: Ints, count: int, rank: int) -> Callable[[Floats], Floats]:
    """The same from each fit's sorted values, in steps that grow only with the log of their number.

    Of the next `left // count` values of each fit, those that end lowest are all under the rank.
    """
    fits, longest = np.arange(count), np.bincount(fit_of).max()
    table = np.full((count, longest + 1), np.inf)
    for k, line in enumerate(table):
        own = np.sort(values[fit_of == k])
        line[: len(own)] = own

    def ranked(centres: Floats) -> Floats:
        passed, rows, left = np.zeros(centres.shape, np.int64), np.arange(len(centres)), rank
        while left:
            step = max(left // count, 1)
            ends = centres + table[fits, np.minimum(passed + (step - 1), longest)]
            passed[rows, ends.argmin(axis=1)] += step
            left -= step
        return np.asarray((centres + table[fits, np.minimum(passed, longest)]).min(axis=1))

    return ranked
