"""The first fit of the debiased lasso, and its log-likelihood around that fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Likelihood
from hdreg.inference.findings import two_sided
from hdreg.inference.information import Information
from hdreg.inference.linear.basis import model_basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.variances import Sandwich
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.lq import LqLasso
from hdreg.solvers.slim.options import universal_lambda

_MULTIPLE_FOR_NODEWISE, _MULTIPLE_FOR_ORTHOGONAL = 0.7, 1.1
_MOST_RESCALINGS = 6


class Pilot(NamedTuple):
    """A fit of `problem`, whose unpenalised columns may be more than the caller's."""

    problem: Problem
    point: RawPath
    eta: Floats
    likelihood: Likelihood
    curvature: Curvature

    @property
    def coefficients(self) -> Floats:
        """With any intercept first."""
        intercept = self.point.intercept[: int(self.problem.intercept)]
        return np.append(intercept, self.point.beta.toarray())

    @property
    def is_penalised(self) -> bool:
        return bool(self.point.grid[0] > 0)

    @property
    def weights(self) -> Floats:
        """Each row's weight in the regressions of columns on each other."""
        return np.maximum(self.curvature.diagonal, 1e-12 * self.problem.relative_weights)


@dataclass(frozen=True)
class PilotFitter:
    """The square-root lasso for least squares, and else the lasso. None is the default lambda.

    `orthogonal` scores undo the shrinkage of the pilot's columns, and the false ones among them
    then inflate odds and hazard ratios. So a likelihood's default lambda is higher, and follows
    the spread of the fit's own scores where that exceeds the model's, as overdispersed counts do.
    """

    family: Family
    information: Information
    lambda_: float | None
    orthogonal: bool
    tol: float
    max_iter: int

    def fit(self, problem: Problem) -> Pilot:
        family, units = self.family, self.information.units
        if self.lambda_ is not None:
            return self._at(problem, self.lambda_)
        if family.least_squares:
            return self._at(problem, universal_lambda(self.information.rows, problem.p))
        eta, likelihood = np.zeros(problem.n), family.likelihood(problem)
        if not family.ignores_shift:
            eta += family.link(np.atleast_1d(problem.y @ problem.norm_weights))
        least = float(likelihood.curvature(eta).diagonal.mean())
        multiple = _MULTIPLE_FOR_ORTHOGONAL if self.orthogonal else _MULTIPLE_FOR_NODEWISE
        unit = multiple * universal_lambda(problem.n, problem.p) / problem.likelihood_weights.mean()

        def noise(eta: Floats) -> float:
            scores = likelihood.score(eta)
            squares = np.square(scores if units is None else np.bincount(units, scores)).sum()
            return math.sqrt(max(least, float(squares) / problem.n * self.orthogonal))

        level = noise(eta)
        for _ in range(_MOST_RESCALINGS):
            pilot = self._at(problem, unit * level)
            before, level = level, noise(pilot.eta)
            if level > 0.95 * before:
                break
        return pilot

    def _at(self, problem: Problem, lambda_: float) -> Pilot:
        family = self.family
        kind = LqLasso if family.least_squares else ElasticNet
        fitter = kind(family=family, tol=self.tol, max_iter=self.max_iter)
        point = fitter.fit(problem, np.array([lambda_]))
        if not len(point):
            raise InputError(
                f"The pilot fit has no solution, since {point.stop_reason}. Use fewer unpenalized "
                "terms or a positive lambda_, or use hdglm, which takes Firth's correction."
            )
        return self.around(problem, point)

    def around(self, problem: Problem, point: RawPath) -> Pilot:
        """The Pilot of a point that is fitted already."""
        if self.family.least_squares and problem.n <= problem.intercept + point.beta.nnz:
            raise InputError(
                f"The pilot fit spends all {problem.n:,} rows on {point.beta.nnz:,} columns, so "
                "the noise level cannot be estimated. Give a larger lambda_, fewer unpenalized "
                "terms or more rows."
            )
        likelihood = self.family.likelihood(problem)
        eta = point.linear_predictor(problem.store, problem.offset)[0]
        return Pilot(problem, point, eta, likelihood, likelihood.curvature(eta))


def refit_pvalues(pilot: Pilot, family: Family, columns: Ints) -> Floats:
    """Of some of the pilot's penalised columns, one Newton step towards its unpenalised refit.

    They ignore selection and take the model's variance, so they serve only to pass columns over.
    """
    problem = pilot.problem
    basis = model_basis(problem, np.append(problem.free, columns), family, pilot.curvature)
    fit = family, problem, pilot.likelihood, pilot.eta, basis.vectors
    sandwich, own = (
        Sandwich.of_fit(Variance("classical"), *fit),
        basis.to_coefficients[-len(columns) :],
    )
    estimate = pilot.coefficients[columns + problem.intercept] + own @ (
        sandwich.scores @ basis.vectors
    )
    se = np.sqrt(np.square(own).sum(axis=1) * (sandwich.dispersion if family.has_dispersion else 1))
    return two_sided(estimate, np.maximum(se, 1e-150), math.inf)
