"""The delta method on an unpenalised fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.linear.basis import Basis, model_basis
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.margins.averages import Averages
from hdreg.inference.ordinary import OrdinaryFit

_MATERIAL = 0.25
"""A coefficient lends its df to a margin of whose standard error it alone would give this much."""
_MOST_CELLS = 2**23
"""Of X, and of the rows' parts in all the margins, up to which each margin gets its own df."""
_MOST_SATURATED = 0.05


class Margins(NamedTuple):
    """Estimates with their errors. One that is not estimable has an infinite variance.

    `allowance` is as in Findings.
    """

    estimate: Floats
    covariance: Covariance
    df: Floats
    allowance: Floats | None = None


@stored("CoefficientErrors")
class CoefficientErrors:
    """Of every coefficient, whichever the table lists. `constant` columns were held at 0."""

    columns: Ints
    covariance: Covariance
    df: Floats
    separated: Ints
    constant: Ints
    variance: Variance

    @classmethod
    def of(cls, fit: OrdinaryFit, variance: Variance) -> "CoefficientErrors":
        own = fit.estimates
        assert own.covariance is not None
        separated = own.columns[:0] if own.separation is None else own.separation.rows
        return cls(own.columns, own.covariance, own.df, separated, fit.constant, variance)


@dataclass(frozen=True, eq=False)
class Delta:
    """A fit with the linear predictor `eta`. Its problem may have dropped all its columns."""

    errors: CoefficientErrors
    problem: Problem
    family: Family
    eta: Floats

    def gradient(self, by_constants: Floats, by_columns: Floats) -> Floats:
        """By the fit's coefficients, which start with any intercepts or cut points."""
        count = int((self.errors.columns < 0).sum())
        if self.family.response == "ordered":
            by_constants = np.pad(by_constants[:, 1:], ((0, 0), (0, count)))
        return np.hstack([by_constants[:, :count], by_columns])

    def margins(self, averages: Averages, on_link: bool) -> Margins:
        """With their joint covariance."""
        gradient = self.gradient(averages.by_constants, averages.by_columns)
        covariance, df = self.of(gradient, on_link, len(gradient))
        if len(self.errors.separated):
            covariance.variances[averages.saturated > _MOST_SATURATED] = np.inf
        return Margins(averages.value, covariance, df)

    def of(self, gradient: Floats, on_link: bool, total: int) -> tuple[Covariance, Floats]:
        """The errors of the functions that have these gradients, a row each, out of `total`."""
        errors, problem = self.errors, self.problem
        is_lost = np.isinf(errors.covariance.variances)
        lost = gradient[:, is_lost].any(axis=1)
        has_rows = self.eta.ndim == 1 and self.family.response != "ordered" and problem.p > 0
        if lost.any() and has_rows:
            covariance, df, lost = self._by_rows(gradient, np.flatnonzero(is_lost))
            lost |= gradient[:, errors.separated].any(axis=1) & on_link
        else:
            covariance, df = self._by_coefficients(gradient, np.flatnonzero(~is_lost))
            # The least df is far too few where unsteady coefficients cancel, as a spline's do.
            sums = (np.count_nonzero(gradient, axis=1) > 1) & (errors.df.min() < errors.df.max())
            if has_rows and sums.any() and problem.n * max(problem.p, total) <= _MOST_CELLS:
                df[sums] = self._model[1].errors(self._directions(gradient[sums])).df
        covariance.variances[lost] = np.inf
        return covariance, df

    def _by_coefficients(self, gradient: Floats, known: Ints) -> tuple[Covariance, Floats]:
        whole, rows = self.errors.covariance, known[gradient[:, known].any(axis=0)]
        gradient = gradient[:, rows]
        if whole.less is None or not len(rows):
            covariance = Covariance.of_root(whole.root[:, rows] @ gradient.T)
        else:
            root = Covariance.of_matrix(whole.matrix(rows)).root
            covariance = Covariance.of_root(root @ gradient.T)
        parts = np.abs(gradient) * np.sqrt(whole.variances[rows])
        size = np.minimum(np.sqrt(covariance.variances), parts.max(axis=1, initial=0))
        material = parts > _MATERIAL * size[:, None]
        most = self.errors.df.max()
        return covariance, np.where(material, self.errors.df[rows], most).min(axis=1, initial=most)

    def _by_rows(self, gradient: Floats, lost: Ints) -> tuple[Covariance, Floats, Bools]:
        """Coefficients without errors may still have a sum that the rows determine.

        Such a sum is a weighted sum of the rows' scores, whose sandwich is taken anew.
        """
        problem, columns = self.problem, self.errors.columns
        sandwich, directions = self._model[1], self._directions(gradient)
        covariance, df, _ = sandwich.errors(directions)
        values = np.ones((problem.n, len(lost)))
        values[:, columns[lost] >= 0] = problem.store.take(columns[lost][columns[lost] >= 0])
        weighted = sandwich.curvature.times(directions)
        gap = np.abs(weighted.T @ values - gradient[:, lost])
        undetermined = (gap > 1e-6 * (np.abs(weighted).T @ np.abs(values))) & (gap > 0)
        undetermined[:, np.isin(lost, self.errors.separated)] = False
        return sandwich.joined([covariance]), df, undetermined.any(axis=1)

    def _directions(self, gradient: Floats) -> Floats:
        basis, varying = self._model[0], ~np.isin(self.errors.columns, self.errors.constant)
        return basis.vectors @ (gradient[:, varying] @ basis.to_coefficients).T

    @cached_property
    def _model(self) -> tuple[Basis, Sandwich]:
        problem, family = self.problem, self.family
        problem.store.require_room(
            32 * problem.n * problem.p,
            "A margin that rests on coefficients without standard errors",
            "Drop the collinear columns, and merge rare levels",
        )
        likelihood = family.likelihood(problem)
        varying = np.delete(np.arange(problem.p), self.errors.constant)
        basis = model_basis(problem, varying, family, likelihood.curvature(self.eta))
        fit = family, problem, likelihood, self.eta, basis.vectors
        return basis, Sandwich.of_fit(self.errors.variance, *fit)
