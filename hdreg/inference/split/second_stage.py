"""Second stages: the small model that a split fits on the rows it did not select on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.families.newton import likelihood_ratios
from hdreg.inference.findings import two_sided, wald_test
from hdreg.inference.linear.basis import Basis, model_basis
from hdreg.inference.linear.columns import NO_COLUMNS
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import maximum_likelihood
from hdreg.inference.linear.variances import Sandwich

_ROUNDING = 1e-14
"""Residuals below this fraction of the response are rounding, and no evidence of less noise."""


class Linearised(NamedTuple):
    """A fit to second order, which tells what another column would add.

    Attributes
    ----------
    to_coefficients
        From coordinates on the sandwich's vectors.
    noise, least_noise
        The variance that a classical score's is a multiple of; and its floor, for any variance.
    is_quadratic
        The expansion is exact, so the noise level that each added column leaves is known too.
    """

    sandwich: Sandwich
    to_coefficients: Floats
    noise: float = 1.0
    least_noise: float = 0.0
    is_quadratic: bool = False


@dataclass(frozen=True, eq=False)
class StageFit:
    """A second stage's answer for the coefficients of its basis, in the data's units.

    Attributes
    ----------
    df
        Each coefficient's degrees of freedom, or infinity for normal tests.
    joint_test
        From a group of several coefficients to the p-value that all are zero. None if the
        estimator gives standard errors alone.
    ratio_statistics
        From groups of coefficients to their likelihood-ratio statistics, where those are valid.
    dispersion
        Pearson's statistic over its degrees of freedom, where the variance takes it to be 1.
    """

    estimate: Floats
    se: Floats
    df: Floats
    joint_test: Callable[[Ints], float] | None = None
    linearised: Linearised | None = None
    ratio_statistics: Callable[[Sequence[Ints]], Floats] | None = None
    firth: bool = False
    dispersion: float = 1.0

    def group_pvalues(self, groups: Sequence[Ints], singles: Floats) -> Floats:
        """For each group, the test that all its coefficients are zero. `singles` test each."""
        sizes, pvalues = np.array([len(group) for group in groups]), np.full(len(groups), np.nan)
        if self.ratio_statistics is not None:
            pvalues = special.chdtrc(sizes, self.ratio_statistics(groups))
        for i in np.flatnonzero(np.isnan(pvalues)).tolist():
            is_joint = self.joint_test is not None and sizes[i] > 1
            test = self.joint_test if is_joint else None
            pvalues[i] = test(groups[i]) if test else bonferroni(singles[groups[i]])
        return pvalues


def bonferroni(pvalues: Floats) -> float:
    return min(len(pvalues) * float(pvalues.min()), 1.0)


def wald_f_test(estimate: Floats, covariance: Floats, df: float) -> Callable[[Ints], float]:
    """The joint test under a covariance that is known up to one factor."""

    def test(group: Ints) -> float:
        joint = wald_test(estimate[group], covariance[np.ix_(group, group)], df, estimated=False)
        se = np.sqrt(np.diag(covariance)[group])
        return bonferroni(two_sided(estimate[group], se, df)) if joint is None else joint[2]

    return test


def _by_sandwich(
    estimate: Floats, model: Linearised, directions: Floats, floor: Floats
) -> StageFit:
    """With variances of at least `floor`.

    Half the rows leave HC2 so few degrees of freedom that it is moderated by the working model.
    Dependent rows would make that as unsteady, since it must then learn their correlation.
    """
    sandwich, factor = model.sandwich, model.to_coefficients
    is_steady = sandwich.variance.kind == "robust"
    covariance, df, _ = sandwich.errors(directions, least=float(is_steady), moderated=is_steady)
    covariance = covariance.at_least(floor)

    def rao_scott_test(group: Ints) -> float:
        """The classical statistic over its design effects (Rao and Scott 1984).

        Half the rows are too few to invert a sandwich of many columns, and this inverts none.
        """
        lengths = np.linalg.norm(factor[group], axis=1)
        white = np.linalg.inv(np.linalg.qr(factor[group].T / lengths, mode="r")) / lengths[:, None]
        effects = white.T @ covariance.matrix(group) @ white
        statistic = np.square(estimate[group] @ white).sum() / np.trace(effects)
        numerator = 1 / np.square(effects / np.trace(effects)).sum()
        denominator = 1 / np.mean(1 / df[group])  # the same rows may carry every column
        return float(special.fdtrc(numerator, denominator, statistic))

    return StageFit(estimate, np.sqrt(covariance.variances), df, rao_scott_test, model)


class Stage(ABC):
    """A way to fit a model with few columns."""

    knows_additions = True
    """It can say what a column outside the model would get on joining."""

    @property
    @abstractmethod
    def label(self) -> str:
        """Its name in summaries."""

    @abstractmethod
    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
        """Fit `half`, which holds just the basis' columns. None if that cannot be done."""

    @abstractmethod
    def intercept(self, problem: Problem) -> float:
        """The intercept of the model that holds nothing else but the problem's offset."""


class LinearStage(Stage):
    """A weighted linear model. A subclass gives the loss."""

    is_quadratic = False

    @abstractmethod
    def solve(self, vectors: Floats, y: Floats) -> Floats | None:
        """The coordinates of the fit on orthonormal `vectors`."""

    @abstractmethod
    def influence(self, residuals: Floats, k: int) -> tuple[Floats, float]:
        """Residuals that least squares would react to as this loss does, and the noise level."""

    def sensitivity(self, residuals: Floats, k: int) -> Floats | None:
        """How much each row's score follows its residual, as a multiple. None if all do alike."""
        return None

    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
        weights, y = half.relative_weights, half.y_less_offset
        level = float(np.median(y)) if half.intercept else 0.0
        root = np.sqrt(weights)
        vectors, target = basis.vectors * root[:, None], (y - level) * root
        if not target.any() or (theta := self.solve(vectors, target)) is None:
            return None
        residuals, factor, k = target - vectors @ theta, basis.to_coefficients, len(theta)
        scores, noise = self.influence(residuals, k)
        floor = _ROUNDING * float(np.median(np.abs(y * root)[y != 0]))
        estimate = factor @ theta
        estimate[:1] += level
        variance = variance if noise > floor else Variance("classical")
        sandwich = Sandwich(variance, scores * root, Diagonal(weights), basis.vectors, weights)
        least = max(floor**2, _ROUNDING * noise**2)
        model = Linearised(sandwich, factor, noise**2, least, self.is_quadratic)
        if variance.kind != "classical":
            bread = factor.T
            if (sensitivity := self.sensitivity(residuals, k)) is not None:
                sensitivity += (1 - sensitivity) * k / half.n  # few rows a column cannot show it
                bread = np.linalg.solve(vectors.T * sensitivity @ vectors, bread).astype(float)
            rounding = least * np.square(factor).sum(axis=1)
            return _by_sandwich(estimate, model, basis.vectors @ bread, rounding)
        factor, df = max(noise, floor) * factor, half.n - k
        se, test = np.linalg.norm(factor, axis=1), wald_f_test(estimate, factor @ factor.T, df)
        return StageFit(estimate, se, np.full(len(se), df), test, model if df > 1 else None)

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


def has_fixed_variance(problem: Problem, family: Family) -> bool:
    """Whether each row is one event or none, which cannot be overdispersed."""
    return family.response == "survival" or (family.response == "binary" and problem.trials is None)


@dataclass(frozen=True)
class MaximumLikelihood(Stage):
    """Generalised linear and Cox models with Wald tests, and Firth's correction if separated."""

    family: Family

    @property
    def label(self) -> str:
        return self.family.model_name

    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
        likelihood = self.family.likelihood(half)
        if (fit := maximum_likelihood(half, likelihood, basis, "if separated")) is None:
            return None
        best, scaled = fit.point, self.family.has_dispersion
        vectors, factor = fit.basis.vectors, fit.basis.to_coefficients
        directions, classical = vectors @ factor.T, Variance("classical")
        by_model = Sandwich.of_fit(classical, self.family, half, likelihood, fit.eta, vectors)
        sandwich = replace(by_model, variance=variance, scores=best.score)
        if variance.kind != "classical":
            # Separated outcomes leave residuals that show little of the noise.
            floor = np.zeros(len(fit.coef))
            if best.firth:
                floor = np.maximum(*(s.working_variances(directions) for s in (by_model, sandwich)))
            model = Linearised(sandwich, factor, least_noise=float(best.firth and not scaled))
            robust = _by_sandwich(fit.coef, model, directions, floor)
            return replace(robust, firth=best.firth)
        errors = sandwich.errors(directions)
        covariance = sandwich.joined([errors.covariance]).matrix(np.arange(len(fit.coef)))
        dispersion = 1.0 if has_fixed_variance(half, self.family) else by_model.dispersion

        def ratio_statistics(groups: Sequence[Ints]) -> Floats:
            return likelihood_ratios(fit.model, best, [basis.to_coefficients[g] for g in groups])

        has_ratios = sandwich.is_information and not (scaled or best.firth)
        return StageFit(
            estimate=fit.coef,
            se=errors.se,
            df=errors.df,
            joint_test=wald_f_test(fit.coef, covariance, sandwich.df),
            linearised=Linearised(sandwich, factor, max(dispersion, _ROUNDING) if scaled else 1.0),
            ratio_statistics=ratio_statistics if has_ratios else None,
            firth=best.firth,
            dispersion=1.0 if scaled else dispersion,
        )

    def intercept(self, problem: Problem) -> float:
        basis = model_basis(problem, NO_COLUMNS, self.family, Diagonal(problem.norm_weights))
        fit = maximum_likelihood(problem, self.family.likelihood(problem), basis, "if separated")
        return math.nan if fit is None else float(fit.coef[0])
