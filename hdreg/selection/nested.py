"""Nested cross-validation: the whole procedure, judged on rows that it never saw."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.selection import validation
from hdreg.selection.cross_validation import best_curve, mean_by_row, run_folds
from hdreg.selection.extension import tune
from hdreg.selection.folds import check_training_rows, draw_folds
from hdreg.selection.given_splits import folds_within
from hdreg.selection.measures import (
    FoldScorer,
    average_folds,
    performance,
    squared_deviations,
    training_predictor,
)
from hdreg.selection.unpenalized import fit_columns
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.raw_path import RawPath


class Procedure(NamedTuple):
    """Everything that leads from data to one model."""

    fitters: Sequence[Fitter]
    grid: Floats | None
    measure: str
    rule: str
    nfolds: int
    repeats: int
    groups: Ints | None
    extend: bool = False
    clusters: Ints | None = None
    splits: Sequence[Fold] | None = None
    """A user's own, if they are no partition. They then serve as outer and as inner folds."""


class Assessment(NamedTuple):
    """Means over the outer folds and their standard errors: the model's, then the baseline's."""

    measures: list[str]
    means: Floats
    errors: Floats
    unconverged: bool


class _Outer(NamedTuple):
    fold: Fold
    splits: list[list[Fold]]


class _Scored(NamedTuple):
    """The measures and the linear predictor on one outer fold: the model's, then the baseline's."""

    scores: tuple[dict[str, float], ...]
    eta: tuple[Floats, ...]
    unconverged: bool


def assess(
    problem: Problem,
    procedure: Procedure,
    outer: int,
    rng: np.random.Generator,
    times: Floats | None,
    workers: Workers,
) -> Assessment:
    """Run `procedure` without each outer fold, and score it and the unpenalised terms on that."""
    family = procedure.fitters[0].family
    if procedure.splits is None:
        folds = draw_folds(problem, family, outer, rng, groups=procedure.groups, name="outer")
        items = [_Outer(fold, _inner_splits(problem, procedure, fold.train, rng)) for fold in folds]
    else:
        items = _given_outer(problem, family, procedure.splits, outer)
        folds = [item.fold for item in items]
    done = workers.run(_run, (problem, procedure, times), items, "Outer folds")
    names = list(done[0].scores[0])
    scores = np.array([[row[name] for row in one.scores for name in names] for one in done])
    weights = np.array([problem.norm_weights[fold.test].sum() for fold in folds])
    if "r2" in names:
        mse = scores[:, names.index("mse") :: len(names)]
        scores[:, names.index("r2") :: len(names)] = _pooled_r2(problem, folds, weights, mse)
    averages = np.array([average_folds(column[:, None], weights) for column in scores.T])
    means, errors = averages.reshape(2, len(names), 2).transpose(2, 0, 1)
    if family.response in ("binary", "survival"):
        rows = validation.with_units(problem, procedure.clusters)
        slopes = np.array(
            [_slope(family, rows, folds, [one.eta[k] for one in done]) for k in (0, 1)]
        )
        names.append("slope")
        means, errors = np.c_[means, slopes[:, 0]], np.c_[errors, slopes[:, 1]]
    return Assessment(names, means, errors, any(one.unconverged for one in done))


def _given_outer(
    problem: Problem, family: Family, splits: Sequence[Fold], outer: int
) -> list[_Outer]:
    """The last splits whose training rows hold two of the others, or parts of them, to tune on."""
    outer, items = check_count("outer", outer, at_least=2), list[_Outer]()
    for fold in reversed(splits):
        if len(items) < outer and len(inner := folds_within(splits, fold.train)) > 1:
            check_training_rows(problem.outcomes(fold.train), family, inner)
            items.insert(0, _Outer(fold, [inner]))
    if len(items) < 2:
        raise InputError(
            "assess() tunes again within each split's training rows, on the other splits, and "
            "fewer than 2 of them leave enough for that. Cross-validate on more splits: forward "
            "in time, at least 4."
        )
    return items


def _slope(
    family: Family, rows: Problem, folds: list[Fold], parts: list[Floats]
) -> tuple[float, float]:
    """The calibration slope of all the outer predictions. One fold's would be too unsteady."""
    if not any(np.ptp(part) for part in parts):
        return np.nan, np.nan
    eta = mean_by_row(folds, parts, rows.n)
    tested = np.flatnonzero(~np.isnan(eta))
    return validation.calibration_slope(family, rows.outcomes(tested), eta[tested])


def _pooled_r2(problem: Problem, folds: list[Fold], weights: Floats, mse: Floats) -> Floats:
    """Values by fold whose mean is the R squared of all the predictions together.

    Their spread gives that ratio's standard error by the delta method. Each fold's own R squared
    would be biased in small folds.
    """
    rows = np.concatenate([fold.test for fold in folds])
    squares = problem.norm_weights[rows] * squared_deviations(problem.outcomes(rows))
    ends = np.cumsum([len(fold.test) for fold in folds])[:-1]
    variances = np.array([part.sum() for part in np.split(squares, ends)]) / weights
    unexplained, variance = weights @ mse / squares.sum(), squares.sum() / weights.sum()
    return 1 - unexplained - (mse - variances[:, None] * unexplained) / variance


def _inner_splits(
    problem: Problem, procedure: Procedure, train: Ints, rng: np.random.Generator
) -> list[list[Fold]]:
    groups = None if procedure.groups is None else procedure.groups[train]
    units = len(train) if groups is None else len(np.unique(groups))
    rows, family = problem.outcomes(train), procedure.fitters[0].family
    nfolds = max(min(procedure.nfolds, units), 2)
    try:
        return [
            draw_folds(rows, family, nfolds, rng, groups=groups) for _ in range(procedure.repeats)
        ]
    except InputError as error:
        raise InputError(f"Too little is left to tune on inside an outer fold. {error}") from None


def _run(shared: tuple[Problem, Procedure, Floats | None], item: _Outer) -> _Scored:
    problem, procedure, times = shared
    fitter = procedure.fitters[0]
    train, test = problem.split(*item.fold)
    baseline = fit_columns(train, fitter, train.free)
    model, missed = _choose(train, procedure, item.splits)
    missed |= not baseline.converged(fitter.tol).all()
    points = (model or baseline, baseline)
    scores, eta = zip(
        *(_score(problem, fitter, item.fold, test, p, times) for p in points), strict=True
    )
    return _Scored(scores, eta, missed)


def _choose(
    train: Problem, procedure: Procedure, splits: list[list[Fold]]
) -> tuple[RawPath | None, bool]:
    """The point that the procedure picks, and whether any fit on the way missed the tolerance."""
    fits = [(f, path) for f in procedure.fitters if len(path := f.fit(train, procedure.grid))]
    if not fits:
        return None, False
    run = partial(run_folds, train, splits=splits, measure=procedure.measure)
    tuned = tune(train, fits, run, procedure.measure, procedure.extend)
    path, _, curve = tuned[best_curve([one.curve for one in tuned])]
    point, tol = path.take(np.array([curve.chosen(procedure.rule)])), procedure.fitters[0].tol
    return point, bool(curve.unconverged.any() or not point.converged(tol)[0])


def _score(
    problem: Problem,
    fitter: Fitter,
    fold: Fold,
    test: Problem,
    point: RawPath,
    times: Floats | None,
) -> tuple[dict[str, float], Floats]:
    if not len(point):
        raise InputError(
            f"The unpenalized terms cannot be fitted without one of the outer folds, since "
            f"{point.stop_reason}. Use a larger outer, or fewer such terms."
        )
    eta = point.linear_predictor(test.store, test.offset)
    family = fitter.family
    if not family.ignores_shift:
        return performance(family, test, eta[0]), eta[0]
    stretch, train = Stretch(point, eta), problem.outcomes(fold.train)
    fitted = training_predictor(problem, fold.train, stretch)[0]
    scores = performance(family.given(problem, fitted, fold.train), test, eta[0])
    scores["deviance"] = float(FoldScorer(problem, family, "deviance", fold)(stretch)[0])
    if times is not None:
        risks = validation.predicted_risks(family, train, fitted, test, eta[0], times)
        scores |= validation.accuracy_at(family, problem, test, risks, times)
    return scores, eta[0] - train.norm_weights @ fitted
