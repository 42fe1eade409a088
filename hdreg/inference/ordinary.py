"""The unpenalised table: least squares or maximum likelihood on all the columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import Problem, as_store
from hdreg.data.scaling import centre_response
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.categorical import ClassContrasts, cut_point_errors, multinomial_fit
from hdreg.inference.findings import Findings
from hdreg.inference.linear.basis import identified, model_basis
from hdreg.inference.linear.columns import ColumnView, Regressors, Span
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import (
    LikelihoodFit,
    least_squares,
    maximum_likelihood,
    rounding_error,
    with_calibrated_intercept,
)
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.separation import Separation, design_effects, find_separation


class Estimates(NamedTuple):
    """Of some rising `columns`, where -1 is the intercept, with their standard errors.

    A column has a row for each class but the first, and -1 a row for each cut point.

    Attributes
    ----------
    se
        Infinite for one that is `aliased`, separated, or rests on rows that are fitted exactly.
    covariance
        None if it is too large to keep.
    separation
        The tests of the rows that have no finite estimate, if there are any.
    allowance
        As in Findings.
    """

    columns: Ints
    estimate: Floats
    se: Floats
    df: Floats
    aliased: Bools
    covariance: Covariance | None
    separation: Separation | None = None
    allowance: Floats | None = None

    def at(self, columns: Ints, classes: int = 1) -> "Estimates":
        """Of other columns. One that these lack is constant, and so held at 0 in its `classes`."""
        first, after = (self.columns.searchsorted(columns, side) for side in ("left", "right"))
        counts = np.where(after > first, after - first, classes)
        rows = np.arange(counts.sum()) + np.repeat(first + counts - counts.cumsum(), counts)
        rows[np.repeat(after == first, counts)] = -1
        columns = np.repeat(columns, counts)
        fills = zip(self[1:5], (0.0, np.inf, 1.0, True), strict=True)
        estimate, se, df, aliased = (np.append(own, fill)[rows] for own, fill in fills)
        covariance = self.covariance and self.covariance.at(rows)
        separation = self.separation and self.separation.at(rows)
        return Estimates(columns, estimate, se, df, aliased, covariance, separation)


class OrdinaryFit(NamedTuple):
    """`estimates` has every coefficient, and `coefficients` those of the linear predictor.

    `constant` lists the columns that are held at 0.
    """

    estimates: Estimates
    coefficients: Floats
    rank: int
    constant: Ints


def fit_ordinary(
    problem: Problem,
    family: Family,
    variance: Variance,
    *,
    firth: bool = False,
    least_noise: float = 0.0,
) -> OrdinaryFit:
    """Fit all the columns. Of collinear ones the later are left out, as in R.

    The errors of least squares are at least those of noise with the SD `least_noise`.
    """
    problem = problem.in_memory(needed=False)
    problem.store.require_room(
        80 * problem.p**2, "The covariance of this model", "Use fewer columns"
    )
    view = ColumnView.of(replace(problem, unpenalized=None), family.is_centred(problem))
    varies, intercept = view.whole_squares[:-1] > 0, np.full(int(problem.intercept), -1)
    columns = np.append(intercept, np.flatnonzero(varies))
    if family.least_squares:
        estimates, rank = _least_squares(problem, view, columns, variance, least_noise)
    elif family.only_contrasts:
        estimates, rank = _multinomial(problem, family, columns, variance)
    else:
        estimates, rank = _maximum_likelihood(problem, family, columns, variance, firth)
    every = np.union1d(estimates.columns, np.arange(problem.p))
    estimates = estimates.at(every, family.n_predictors(problem) - family.only_contrasts)
    coefficients = estimates.estimate[(estimates.columns >= 0) | problem.intercept]
    if family.only_contrasts:
        coefficients = np.pad(coefficients.reshape(len(every), -1), ((0, 0), (1, 0)))
    return OrdinaryFit(estimates, coefficients, rank, np.flatnonzero(~varies))


def coefficient_findings(
    problem: Problem,
    estimates: Estimates,
    *,
    siglevel: float,
    adjust: str,
    seed: int | None,
    progress: Progress,
) -> Findings:
    """t-tests and intervals, or for a separated row its likelihood ratio."""
    columns, estimate, se, df, _, covariance, separation, allowance = estimates
    findings = Findings.from_errors(
        columns,
        (columns < 0) | np.isin(columns, problem.free),
        estimate.copy(),
        se,
        df,
        covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        progress=progress,
        inverted=separation,
        allowance=allowance,
    )
    if separation is not None:
        findings.estimate[separation.rows] = separation.estimates
    return findings


def _least_squares(
    problem: Problem, centred: ColumnView, columns: Ints, variance: Variance, least_noise: float
) -> tuple[Estimates, int]:
    """From the cross products, so that X is neither copied nor made dense."""
    X, weights, shift = centred.X, centred.weights, int(problem.intercept)
    view = ColumnView(X, weights, np.where(columns < 0, X.ones, columns), centred.whole_squares)
    response, level = centre_response(problem)
    span, coef, residuals = least_squares(view, response)
    to_data = np.eye(len(columns))
    if X.center is not None:
        to_data[0, 1:] = -X.center[columns[1:]]
    estimate = to_data @ coef
    estimate[:shift] += level
    lengths = np.sqrt(view.whole_squares[view.free])
    aliased = ~identified(view.free_slopes[view.free].T, lengths, to_data)
    sandwich = Sandwich(variance, weights * residuals, Diagonal(weights), span, weights)
    factor = to_data @ span.white
    covariance, df, _ = sandwich.errors(replace(span, white=span.white @ factor.T))
    noise = max(rounding_error(problem.y, response - residuals), least_noise)
    covariance = covariance.at_least(noise**2 * np.square(factor).sum(axis=1))
    return _estimates(columns, estimate, covariance, df, aliased), span.shape[1]


def _maximum_likelihood(
    problem: Problem, family: Family, columns: Ints, variance: Variance, firth: bool
) -> tuple[Estimates, int]:
    problem.store.require_room(
        48 * problem.n * len(columns), "This model", "Use fewer columns or rows"
    )
    likelihood = family.likelihood(problem)
    offset = 0.0 if problem.offset is None else problem.offset
    start = model_basis(
        problem, columns[columns >= 0], family, likelihood.curvature(offset + likelihood.start())
    )
    fit = maximum_likelihood(problem, likelihood, start, "always" if firth else "never")
    if fit is None:
        raise InputError(_no_maximum(family))
    if firth and problem.intercept:
        fit = with_calibrated_intercept(fit, problem.norm_weights)
    basis = fit.basis
    sandwich = Sandwich.of_fit(variance, family, problem, likelihood, fit.eta, basis.vectors)

    def inflation(rows: Ints) -> Floats:
        return design_effects(sandwich, basis.vectors @ basis.to_coefficients[rows].T)

    separation = _separation(problem, family, fit, inflation)
    if family.response == "ordered":
        return _with_cut_points(problem, family, columns, variance, fit, separation)
    vectors = Regressors(as_store(basis.vectors))
    directions = Span(vectors, np.arange(basis.rank), basis.to_coefficients.T)
    covariance, df, _ = sandwich.errors(directions, least=float(firth))
    covariance = sandwich.joined([covariance])
    return _estimates(columns, fit.coef, covariance, df, ~basis.identified, separation), basis.rank


def _with_cut_points(
    problem: Problem,
    family: Family,
    columns: Ints,
    variance: Variance,
    fit: LikelihoodFit,
    separation: Separation | None,
) -> tuple[Estimates, int]:
    cuts, (covariance, df, _), diverged = cut_point_errors(problem, family, columns, fit, variance)
    rows, estimate = np.append(np.full(len(cuts), -1), columns), np.append(cuts, fit.coef)
    aliased = np.pad(~fit.basis.identified, (len(cuts), 0))
    estimates = _estimates(
        rows, estimate, covariance, df, aliased, separation and separation.after(diverged)
    )
    return estimates, fit.basis.rank + int(problem.y.max())


def _multinomial(
    problem: Problem, family: Family, columns: Ints, variance: Variance
) -> tuple[Estimates, int]:
    if (fit := multinomial_fit(problem, family, columns[columns >= 0])) is None:
        raise InputError(_no_maximum(family))
    contrasts = ClassContrasts(problem, fit, variance)
    separation = _separation(problem, family, fit, contrasts.design_effects)
    (covariance, df, _), basis = contrasts.errors(), fit.basis
    rows = np.repeat(columns, family.n_predictors(problem) - 1)
    return _estimates(rows, fit.coef, covariance, df, ~basis.identified, separation), basis.rank


def _separation(
    problem: Problem, family: Family, fit: LikelihoodFit, inflation: Callable[[Ints], Floats]
) -> Separation | None:
    if fit.is_finite:
        return None
    if (separation := find_separation(fit, problem.n, inflation)) is None:
        raise InputError(_no_maximum(family))
    return separation


def _estimates(
    columns: Ints,
    estimate: Floats,
    covariance: Covariance,
    df: Floats,
    aliased: Bools,
    separation: Separation | None = None,
) -> Estimates:
    covariance.variances[aliased] = np.inf
    if separation is not None:
        covariance.variances[separation.rows] = np.inf
    se = np.sqrt(np.maximum(covariance.variances, 1e-300))
    return Estimates(columns, estimate, se, df, aliased, covariance, separation)


def _no_maximum(family: Family) -> str:
    return (
        f"The likelihood of the {family.model_name} has no maximum that Newton's method reaches. "
        "Check that the response and any offset suit the link, or use fewer columns."
    )
