"""Second stages: the small model that a split fits on the rows it did not select on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.store import Store, as_dense
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.families.newton import likelihood_ratios
from hdreg.inference.findings import two_sided
from hdreg.inference.linear.basis import Basis, model_basis
from hdreg.inference.linear.columns import NO_COLUMNS
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import maximum_likelihood
from hdreg.inference.linear.moves import expansions
from hdreg.inference.linear.variances import Sandwich

_ROUNDING = 1e-14
"""Residuals below this share of the response are rounding, and no evidence of a smaller noise."""


@dataclass(frozen=True, eq=False)
class StageFit:
    """A second stage's answer for the coefficients of its basis, in the data's units.

    Attributes
    ----------
    covariance
        None if the estimator gives standard errors alone.
    df
        Residual degrees of freedom, or infinity for normal tests.
    sandwich
        For `add_each`. None if the estimator cannot say what another column would add.
    noise, least_noise
        The variance that a classical score's is a multiple of, and its floor.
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
    sandwich: Sandwich | None = None
    noise: float = 1.0
    least_noise: float = 0.0
    is_quadratic: bool = False
    ratio_statistics: Callable[[Sequence[Ints]], Floats] | None = None
    firth: bool = False
    dispersion: float = 1.0

    def add_each(self, X: Store, anchor: Ints | None) -> tuple[Floats, Floats]:
        """The estimate and the standard error that each column would get if it alone joined."""
        sandwich = self.sandwich
        assert sandwich is not None
        vectors, (step, variance) = sandwich.vectors[:], np.empty((2, X.shape[1]))
        for place, block, added in expansions(
            X, anchor, vectors, sandwich.curvature, sandwich.scores
        ):
            information = added.information
            step[place] = added.score / information
            if sandwich.is_information:
                noise = np.full(len(information), self.noise)
                if self.is_quadratic:
                    noise = (noise * self.df - added.score * step[place]) / (self.df - 1)
                own = np.maximum(noise, self.least_noise) / information
            else:
                directions = (as_dense(block) - vectors @ added.along) / information
                own = sandwich.errors(directions, restricted=True).covariance.variances
            variance[place] = np.where(np.isfinite(information) & (own > 0), own, np.inf)
        return step, np.sqrt(variance)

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


def _by_sandwich(estimate: Floats, basis: Basis, sandwich: Sandwich) -> StageFit:
    """Half the rows cannot support a joint robust test of a large model, so none is offered."""
    errors = sandwich.errors(basis.vectors @ basis.to_coefficients.T)
    df = float(np.median(errors.df[basis.kept])) if basis.rank else sandwich.df
    return StageFit(estimate, errors.se, None, df, sandwich)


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
    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
        """Fit `half`, which holds just the basis' columns. None if that cannot be done."""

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

    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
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
        variance = variance if noise > floor else Variance("classical")
        sandwich = Sandwich(variance, scores * root, Diagonal(weights), basis.vectors, weights)
        if variance.kind != "classical":
            return _by_sandwich(estimate, basis, sandwich)
        df, least = half.n - len(theta), max(floor**2, _ROUNDING * noise**2)
        table = estimate, np.linalg.norm(factor, axis=1), factor @ factor.T, df
        return StageFit(*table, sandwich if df > 1 else None, noise**2, least, self.is_quadratic)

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

    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
        likelihood = self.family.likelihood(half)
        if (fit := maximum_likelihood(half, likelihood, basis, "if separated")) is None:
            return None
        best, scaled = fit.point, self.family.has_dispersion
        variance = Variance("classical") if best.firth else variance
        sandwich = Sandwich.of_fit(
            variance, self.family, half, likelihood, fit.eta, fit.basis.vectors
        )
        counts = sandwich.risk_sets is None and (
            self.family.response != "binary" or half.trials is not None
        )
        dispersion = sandwich.dispersion if counts else 1.0
        sandwich = replace(sandwich, scores=best.score)
        if variance.kind != "classical":
            return _by_sandwich(fit.coef, fit.basis, sandwich)
        errors = sandwich.errors(fit.basis.vectors @ fit.basis.to_coefficients.T)
        covariance = sandwich.joined([errors.covariance]).matrix(np.arange(len(fit.coef)))

        def ratio_statistics(groups: Sequence[Ints]) -> Floats:
            return likelihood_ratios(fit.model, best, [basis.to_coefficients[g] for g in groups])

        has_ratios = sandwich.is_information and not (scaled or best.firth)
        return StageFit(
            estimate=fit.coef,
            se=errors.se,
            covariance=covariance,
            df=sandwich.df,
            sandwich=sandwich,
            noise=max(dispersion, _ROUNDING) if scaled else 1.0,
            ratio_statistics=ratio_statistics if has_ratios else None,
            firth=best.firth,
            dispersion=1.0 if scaled else dispersion,
        )

    def intercept(self, problem: Problem) -> float:
        basis = model_basis(problem, NO_COLUMNS, self.family, Diagonal(problem.shares))
        fit = maximum_likelihood(problem, self.family.likelihood(problem), basis, "if separated")
        return math.nan if fit is None else float(fit.coef[0])
