"""Unpenalised fits: least squares, and maximum likelihood with or without absorbed effects."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal, Likelihood
from hdreg.families.newton import Optimum, SmallModel
from hdreg.inference.linear.basis import Basis, loses_digits, model_basis
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView, Regressors, Span
from hdreg.inference.linear.fixed_effects import FixedEffects

_LEAST_INFORMATION = 1e-10
_MOST_STEPS = 60


class LinearFit(NamedTuple):
    """`coef` has a row for each of the span's columns."""

    span: Span
    coef: Floats
    residuals: Floats


def least_squares(view: ColumnView, targets: Floats, selected: Ints = NO_COLUMNS) -> LinearFit:
    """Of a vector, or of some columns, on the view's free columns and the selected ones."""
    span, X = view.span(selected), view.X
    columns, white = span.columns, span.white
    weights = view.weights.reshape(-1, *[1] * (targets.ndim - 1))
    coef, residuals = np.zeros((len(columns), *targets.shape[1:])), targets
    for _ in range(3 if loses_digits(white, view.whole_squares[columns]) else 1):
        coef += white @ (white.T @ X.scan_some(columns, weights * residuals))
        residuals = targets - X.times(columns, coef)
    return LinearFit(span, coef, residuals)


def rounding_error(y: Floats, fitted: Floats) -> float:
    """The least noise level: a perfect fit is still uncertain by the rounding of its response."""
    return max(1e-14 * float(max(np.abs(y).max(), np.abs(fitted).max())), 1e-150)


@dataclass(frozen=True, eq=False)
class LikelihoodFit:
    """A likelihood's maximum on the `start` basis, or the last point on the way to infinity."""

    likelihood: Likelihood
    model: SmallModel
    start: Basis
    point: Optimum
    is_finite: bool

    @property
    def eta(self) -> Floats:
        return self.point.eta

    @property
    def coef(self) -> Floats:
        return self.start.to_coefficients @ self.point.theta

    @cached_property
    def basis(self) -> Basis:
        """Orthonormal under `curvature`, so `to_coefficients` is a root of the covariance."""
        return self.start.rotated(self.point.whiten)

    @cached_property
    def curvature(self) -> Curvature:
        return self.likelihood.curvature(self.eta)


def maximum_likelihood(
    problem: Problem,
    likelihood: Likelihood,
    basis: Basis,
    firth: Literal["never", "if separated", "always"] = "never",
) -> LikelihoodFit | None:
    """Newton's method from the likelihood's own start. With Firth's penalty, finite or None."""
    offset = np.zeros(problem.n) if problem.offset is None else problem.offset
    model, vectors = SmallModel(likelihood, basis.vectors, offset), basis.vectors
    weighted = vectors * problem.likelihood_weights[:, None]
    start = np.linalg.solve(weighted.T @ vectors, likelihood.start() @ weighted).astype(float)
    del weighted
    point, reached = model.maximise(start, firth=firth == "always")
    if not reached and firth == "if separated":
        point, reached = model.maximise(start, firth=True)
    if point is None or not (reached or firth == "never"):
        return None
    return LikelihoodFit(likelihood, model, basis, point, reached)


def unpenalised_fit(problem: Problem, family: Family, offset: Floats) -> tuple[Floats, Floats]:
    """The coefficients of any intercept and the unpenalised columns, and the linear predictor."""
    if not problem.intercept and not len(problem.free):
        return np.zeros(0), offset
    problem = replace(problem, offset=offset)
    basis = model_basis(problem, problem.free, family, Diagonal(problem.norm_weights))
    fit = maximum_likelihood(problem, family.likelihood(problem), basis, "if separated")
    if fit is None:
        raise InputError(
            "The unpenalized terms and the offset separate the two classes, so nothing is left to "
            "explain. Check that none of them is a copy of the response."
        )
    return fit.coef, fit.eta


def with_calibrated_intercept(fit: LikelihoodFit, weights: Floats) -> LikelihoodFit:
    """Firth's fit, with the intercept refitted by maximum likelihood (Puhr et al. 2017).

    His penalty adds half an event for each column, which would inflate both the predictions of a
    rare event and the information that its standard errors rest on.
    """
    vectors = fit.start.vectors
    shift, reached = SmallModel(fit.likelihood, np.ones((len(vectors), 1)), fit.eta).maximise(
        np.zeros(1)
    )
    if shift is None or not reached:
        return fit
    ones = np.linalg.solve(vectors.T * weights @ vectors, weights @ vectors)
    return replace(
        fit, point=fit.model.evaluate(fit.point.theta + shift.theta * ones, False) or fit.point
    )


class WorkingModel(NamedTuple):
    """A likelihood to second order about `eta`, as weighted least squares."""

    eta: Floats
    weights: Floats
    residuals: Floats

    @classmethod
    def at(cls, family: Family, y: Floats, weights: Floats, eta: Floats) -> "WorkingModel":
        """Rows of weight 0 get no working weight and no residual."""
        within = np.where(weights > 0, eta, 0)
        information = np.maximum(family.information(within), _LEAST_INFORMATION)
        residuals = family.score(y, within) / information * (weights > 0)
        return cls(eta, weights * information, residuals)


def absorbing_likelihood(
    columns: Floats, effects: FixedEffects, family: Family, y: Floats, offset: Floats
) -> Floats:
    """The linear predictor at the maximum over some columns and fixed effects.

    Newton's steps are least squares with the effects demeaned in place, under the working weights
    (Correia, Guimarães and Zylkin 2020). Separated rows end with weights near 0.
    """
    weights, X = effects.weights, Regressors(as_store(columns))
    mean = np.average(y, weights=weights)
    eta, deviance = family.link((y + mean) / 2), np.inf
    for _ in range(_MOST_STEPS):
        check_cancelled()
        at = WorkingModel.at(family, y, weights, eta)
        effects = effects.reweighted(at.weights)
        effects.remove(columns)
        target = effects.residuals(eta - offset + at.residuals)
        if X.ones:
            target = least_squares(ColumnView(X, at.weights, np.arange(X.ones)), target).residuals
        last, step = deviance, at.residuals - target
        for halvings in range(30):  # the first step, from a rough start, is taken whole
            value = float(family.unit_deviance(y, eta + step / 2**halvings) @ weights)
            if value <= last * (1 + 1e-12):
                eta, deviance = eta + step / 2**halvings, value
                break
        if last - deviance <= 1e-11 * (deviance + mean * weights.mean()):
            break
    return eta
