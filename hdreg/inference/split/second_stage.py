"""Second stages: the small model that a split fits on the rows it did not select on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.store import Store
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal, Likelihood
from hdreg.families.newton import Optimum, fit_small_model, likelihood_ratios
from hdreg.inference.findings import two_sided
from hdreg.inference.projection import ModelBasis, QuadraticExpansion, add_each_column
from hdreg.inference.variances import Sandwich, Variance

_ROUNDING = 1e-14
"""Residuals below this share of the response are rounding, and no evidence of a smaller noise."""


@dataclass(frozen=True, eq=False)
class StageFit:
    """A second stage's answer for the kept coefficients of its basis, in the data's units.

    Attributes
    ----------
    covariance
        None if the estimator gives standard errors alone.
    df
        Residual degrees of freedom, or infinity for normal tests.
    expansion
        For `add_each`. None if the estimator cannot say what another column would add.
    noise, least_noise
        The variance that the expansion's score is a multiple of, and its floor.
    is_quadratic
        The expansion is exact, so the noise level that each added column leaves is known too.
    ratio_statistics
        From groups of coefficients to their likelihood-ratio statistics, where those are valid.
    dispersion
        Pearson's statistic over its degrees of freedom, where the family takes it to be 1.
    """

    estimate: Floats
    se: Floats
    covariance: Floats | None
    df: float
    expansion: QuadraticExpansion | None = None
    noise: float = 1.0
    least_noise: float = 0.0
    is_quadratic: bool = False
    ratio_statistics: Callable[[Sequence[Ints]], Floats] | None = None
    firth: bool = False
    dispersion: float = 1.0

    def add_each(self, X: Store, anchor: Ints | None) -> tuple[Floats, Floats]:
        """The estimate and the standard error that each column would get if it alone joined."""
        assert self.expansion is not None
        step, variance = add_each_column(X, self.expansion, anchor)
        left = self.noise * self.df - step * (step / variance) if self.is_quadratic else None
        noise = self.noise if left is None else left / (self.df - 1)
        return step, np.sqrt(np.maximum(noise, self.least_noise) * variance)

    def group_pvalues(self, groups: Sequence[Ints]) -> Floats:
        """For each group of coefficients, the test that all of them are zero."""
        sizes = np.array([len(group) for group in groups])
        if self.covariance is None:
            singles = two_sided(self.estimate, self.se, self.df)
            return np.minimum(sizes * [singles[group].min() for group in groups], 1)
        statistics = np.full(len(groups), np.nan)
        if self.ratio_statistics is not None:
            statistics = self.ratio_statistics(groups)
        for i in np.flatnonzero(np.isnan(statistics)).tolist():
            statistics[i] = self._wald(groups[i], self.covariance)
        if math.isinf(self.df):
            return special.chdtrc(sizes, statistics)
        return special.fdtrc(sizes, self.df, statistics / sizes)

    def _wald(self, group: Ints, covariance: Floats) -> float:
        se = self.se[group]
        t = self.estimate[group] / se
        if len(group) == 1:
            return t[0] ** 2
        correlation = covariance[np.ix_(group, group)] / se / se[:, None]
        return float(t @ np.linalg.lstsq(correlation, t, rcond=None)[0])


def _by_sandwich(
    estimate: Floats, to_coefficients: Floats, expansion: QuadraticExpansion, sandwich: Sandwich
) -> StageFit:
    """Half the rows cannot support a joint robust test of a large model, so none is offered."""
    directions = expansion.vectors @ to_coefficients.T
    df = float(np.median(sandwich.effective_df(directions))) if len(estimate) else sandwich.df
    se = np.sqrt(sandwich.covariance(directions).variances)
    return StageFit(estimate, se, None, df, replace(expansion, spread=None, sandwich=sandwich))


class Stage(ABC):
    """A way to fit a model with few columns."""

    @property
    @abstractmethod
    def label(self) -> str:
        """Its name in summaries."""

    @property
    def default(self) -> "Stage":
        """This stage, or the family's own in the place of a user's."""
        return self

    @abstractmethod
    def fit(self, half: Problem, basis: ModelBasis, variance: Variance) -> StageFit | None:
        """Fit the columns of `half` whose basis is given. None if that cannot be done."""

    @abstractmethod
    def intercept(self, problem: Problem) -> float:
        """The intercept of the model that holds nothing else but the problem's offset."""


class LinearStage(Stage):
    """A linear model whose weights are precisions. A subclass gives the loss."""

    is_quadratic = False

    @abstractmethod
    def solve(self, vectors: Floats, y: Floats) -> Floats | None:
        """The coordinates of the fit on orthonormal `vectors`."""

    @abstractmethod
    def influence(self, residuals: Floats, k: int) -> tuple[Floats, float]:
        """Residuals that least squares would react to as this loss does, and the noise level."""

    def fit(self, half: Problem, basis: ModelBasis, variance: Variance) -> StageFit | None:
        weights, y = half.relative_weights, half.y_less_offset
        level = float(np.median(y)) if half.intercept else 0.0
        root = np.sqrt(weights)
        vectors, target = basis.vectors * root[:, None], (y - level) * root
        if not target.any() or (theta := self.solve(vectors, target)) is None:
            return None
        scores, noise = self.influence(target - vectors @ theta, len(theta))
        floor = _ROUNDING * float(np.median(np.abs(y * root)[y != 0]))
        estimate = basis.to_coefficients @ theta
        estimate[:1] += level
        factor = max(noise, floor) * basis.to_coefficients
        expansion = QuadraticExpansion(basis.vectors, Diagonal(weights), scores * root)
        if variance.kind != "classical" and noise > floor:
            sandwich = Sandwich(variance, expansion.score, weights, basis.vectors)
            return _by_sandwich(estimate, basis.to_coefficients, expansion, sandwich)
        df, least = half.n - len(theta), max(floor**2, _ROUNDING * noise**2)
        found = estimate, np.linalg.norm(factor, axis=1), factor @ factor.T, df
        return StageFit(*found, expansion if df > 1 else None, noise**2, least, self.is_quadratic)

    def intercept(self, problem: Problem) -> float:
        y, root = problem.y_less_offset, np.sqrt(problem.relative_weights)
        level, length = float(np.median(y)), math.sqrt(problem.n)
        theta = self.solve(root[:, None] / length, (y - level) * root)
        return level if theta is None else level + theta[0] / length


class LeastSquares(LinearStage):
    """Weighted least squares with t-tests."""

    label, is_quadratic = "least squares", True

    def solve(self, vectors: Floats, y: Floats) -> Floats:
        return vectors.T @ y

    def influence(self, residuals: Floats, k: int) -> tuple[Floats, float]:
        return residuals, math.sqrt(residuals @ residuals / (len(residuals) - k))


@dataclass(frozen=True)
class MaximumLikelihood(Stage):
    """Generalised linear and Cox models with Wald tests, and Firth's correction under separation.

    Where the mean fixes the variance of a row, a relative weight cannot change it. So under
    unequal weights the covariance is the sandwich around the model's variance of the score.
    """

    family: Family

    @property
    def label(self) -> str:
        return self.family.model_name

    def fit(self, half: Problem, basis: ModelBasis, variance: Variance) -> StageFit | None:
        likelihood = self.family.likelihood(half)
        model, best = fit_small_model(likelihood, half, basis.vectors)
        if best is None:
            return None
        vectors, factor = basis.vectors @ best.whiten, basis.to_coefficients @ best.whiten
        dispersion, scaled = self._dispersion(half, likelihood, best), self.family.has_dispersion
        noise = max(dispersion, _ROUNDING) if scaled else 1.0
        covariance, weights, spread = noise * factor @ factor.T, half.relative_weights, None
        if np.ptp(weights) > 1e-12 and not scaled:
            spread = likelihood.curvature(best.eta, weights)
            covariance = factor @ (vectors.T @ spread.times(vectors)) @ factor.T
        expansion = QuadraticExpansion(vectors, likelihood.curvature(best.eta), best.score, spread)
        if variance.kind != "classical" and not best.firth:
            sandwich = Sandwich.of_fit(variance, self.family, half, likelihood, best.eta, vectors)
            return _by_sandwich(basis.to_coefficients @ best.theta, factor, expansion, sandwich)

        def ratio_statistics(groups: Sequence[Ints]) -> Floats:
            return likelihood_ratios(model, best, [basis.to_coefficients[g] for g in groups])

        return StageFit(
            estimate=basis.to_coefficients @ best.theta,
            se=np.sqrt(np.diag(covariance)),
            covariance=covariance,
            df=half.n - len(best.theta) if scaled else math.inf,
            expansion=expansion,
            noise=noise,
            ratio_statistics=None if spread or scaled or best.firth else ratio_statistics,
            firth=best.firth,
            dispersion=1.0 if scaled else dispersion,
        )

    def intercept(self, problem: Problem) -> float:
        best = fit_small_model(self.family.likelihood(problem), problem, np.ones((problem.n, 1)))[1]
        return math.nan if best is None else float(best.theta[0])

    def _dispersion(self, half: Problem, likelihood: Likelihood, best: Optimum) -> float:
        curvature = likelihood.curvature(best.eta)
        one_trial = self.family.response == "binary" and half.trials is None
        if one_trial or not isinstance(curvature, Diagonal):
            return 1.0
        pearson = likelihood.score(best.eta) ** 2 / np.maximum(curvature.diagonal, 1e-300)
        return float(pearson.sum() / (half.n - len(best.theta)))
