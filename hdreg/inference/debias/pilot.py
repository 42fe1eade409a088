"""The first fit of the debiased lasso, and its log-likelihood around that fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Likelihood
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.lq import LqLasso
from hdreg.solvers.slim.options import universal_lambda

_SHARE_FOR_NODEWISE, _SHARE_FOR_ORTHOGONAL = 0.7, 1.1
_MOST_RESCALINGS = 6


class Pilot(NamedTuple):
    """A fit of `problem`, whose unpenalised columns may be more than the caller's.

    `spread` times `sigma ** 2` is the model's variance of the score. `df` is infinite where the
    noise level is known, and `rounding` is the least that it can be.
    """

    problem: Problem
    point: RawPath
    eta: Floats
    likelihood: Likelihood
    curvature: Curvature
    spread: Curvature
    sigma: float
    df: float
    rounding: float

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
    lambda_: float | None
    orthogonal: bool
    tol: float
    max_iter: int

    def fit(self, problem: Problem) -> Pilot:
        family, likelihood = self.family, self.family.likelihood(problem)
        universal = universal_lambda(problem.n, problem.p)
        if self.lambda_ is not None or family.least_squares:
            return self._at(problem, universal if self.lambda_ is None else self.lambda_)
        eta = np.zeros(problem.n)
        if not family.ignores_shift:
            eta += family.link(np.atleast_1d(problem.y @ problem.shares))
        least = float(likelihood.curvature(eta).diagonal.mean())
        share = _SHARE_FOR_ORTHOGONAL if self.orthogonal else _SHARE_FOR_NODEWISE
        unit = share * universal / problem.likelihood_weights.mean()

        def noise(eta: Floats) -> float:
            return math.sqrt(max(least, np.mean(likelihood.score(eta) ** 2) * self.orthogonal))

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
        family, likelihood, weights = (
            self.family,
            self.family.likelihood(problem),
            problem.relative_weights,
        )
        eta = point.linear_predictor(problem.store, problem.offset)[0]
        curvature = likelihood.curvature(eta)
        fit = problem, point, eta, likelihood, curvature
        if not family.least_squares:
            return Pilot(*fit, likelihood.curvature(eta, weights), 1.0, math.inf, 1e-150)
        df = problem.n - problem.intercept - point.beta.nnz
        if df < 1:
            raise InputError(
                f"The pilot fit spends all {problem.n:,} rows on {point.beta.nnz:,} columns, so "
                "the noise level cannot be estimated. Give a larger lambda_, fewer unpenalized "
                "terms or more rows."
            )
        # A perfect fit is still uncertain by the rounding of its response.
        rounding = max(1e-14 * max(np.abs(problem.y).max(), np.abs(eta).max()), 1e-150)
        sigma = max(math.sqrt(weights @ (problem.y - eta) ** 2 / df), rounding)
        return Pilot(*fit, curvature, sigma, df, rounding)
