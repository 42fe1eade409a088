"""Fits without a penalty: relaxed fits, baselines and the null model."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Floats, Ints
from hdreg.data.pairwise import filled
from hdreg.data.problem import Problem
from hdreg.families.quantile import check_loss
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath


def fit_unpenalized(problem: Problem, fitter: Fitter) -> RawPath:
    """The minimiser of the fitter's loss on all columns, within the fitter's limits if it has any.

    The path has one point, or none and a reason.
    """
    from hdreg.solvers.engine.elastic_net import ElasticNet

    if fitter.loss_power == 2:
        lower, upper = fitter.limits
        fitter = ElasticNet(
            family=fitter.family, tol=fitter.tol, lower_limits=lower, upper_limits=upper
        )
    return fitter.fit(replace(filled(problem), unpenalized=None), np.zeros(1))


def fit_columns(problem: Problem, fitter: Fitter, columns: Ints) -> RawPath:
    """`fit_unpenalized` on some columns or on none, as a path of the whole problem."""
    if len(columns):
        path = fit_unpenalized(problem.columns(columns), fitter.restricted(columns))
    elif not problem.intercept:  # nothing is left to fit
        classes = _class_axis(problem, fitter)
        beta, zero = sp.csc_array((int(np.prod(classes)), 1)), np.zeros(1)
        path = RawPath(zero, zero, zero.astype(np.int64), beta, np.zeros((1, *classes)), zero)
    else:  # a column of zeros stays out of any model
        blank = problem.with_columns(np.zeros((problem.n, 1)))
        path = fit_unpenalized(blank, fitter.restricted(np.zeros(1, dtype=np.int64)))
    return path.widen(columns, problem.p)


def _class_axis(problem: Problem, fitter: Fitter) -> tuple[int, ...]:
    classes = fitter.family.n_predictors(problem)
    return (classes,) if classes > 1 else ()


def mean_loss(problem: Problem, fitter: Fitter, eta: Floats) -> Floats:
    """The mean deviance, or the mean of |r|^q or of twice the check loss for such a method."""
    if fitter.loss_power == 2:
        return fitter.family.deviance(problem, eta)
    if fitter.loss_power == 1:
        return 2 * check_loss(fitter.family, problem.y - eta) @ problem.norm_weights
    return np.abs(problem.y - eta) ** fitter.loss_power @ problem.norm_weights


def path_loss(problem: Problem, fitter: Fitter, path: RawPath) -> Floats:
    """`mean_loss` at each point, a few million predictions at a time."""
    X, step = filled(problem).store, max(4_000_000 // (problem.n * path.n_classes), 1)
    blocks = (path.take(slice(start, start + step)) for start in range(0, len(path), step))
    losses = [mean_loss(problem, fitter, b.linear_predictor(X, problem.offset)) for b in blocks]
    return np.concatenate([np.zeros(0), *losses])


def null_loss(problem: Problem, fitter: Fitter) -> float:
    """`mean_loss` with only the intercept, if there is one, and the offset."""
    family = fitter.family
    eta = np.zeros((problem.n, *_class_axis(problem, fitter)))
    if problem.offset is not None:
        eta += problem.offset if problem.offset.ndim == eta.ndim else problem.offset[:, None]
    if problem.intercept and family.least_squares and fitter.loss_power == 2:
        eta += (problem.y - eta) @ problem.norm_weights
    elif problem.intercept:
        null = fit_columns(problem, fitter, np.zeros(0, dtype=np.int64))
        if not len(null):
            return 0.0
        eta += null.intercept[0]
    return float(mean_loss(problem, fitter, eta))
