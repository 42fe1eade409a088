"""The null model, of the unpenalised columns alone, which every column's test starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal, Likelihood
from hdreg.inference.kinship.marginal import NullModel as MixedNull
from hdreg.inference.linear.basis import Basis, anchor_rows, model_basis, orthonormal_basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import maximum_likelihood, rounding_error
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.marginal.laws import BernoulliLaw, EmpiricalLaw, Law, PoissonLaw

_SLIGHT_STEP = 0.02


@dataclass(frozen=True, eq=False)
class NullModel:
    """A fit, and the working model of its noise. It holds none of the tested columns.

    Attributes
    ----------
    problem
        With the unpenalised columns alone.
    sandwich
        The fit's scores, curvature and basis. Its degrees of freedom count one tested column.
    mixed
        Under a kinship, the mixed model. Its scores are the sandwich's.
    """

    problem: Problem
    family: Family
    eta: Floats
    sandwich: Sandwich
    mixed: MixedNull | None = None

    @classmethod
    def fitted(cls, problem: Problem, family: Family, variance: Variance) -> Self:
        """Of all the columns of `problem`."""
        vectors = _basis(problem, family, Diagonal(problem.relative_weights))
        if problem.n < vectors.rank + 2:
            raise InputError(
                f"{problem.n:,} rows are too few to test a column beside {vectors.rank:,} "
                "unpenalised coefficients. Leave some out."
            )
        if family.least_squares:
            return cls._least_squares(problem, family, variance, vectors.vectors)
        likelihood = family.likelihood(problem)
        eta = np.zeros(problem.n) if problem.offset is None else problem.offset
        if vectors.rank:
            fit = maximum_likelihood(problem, likelihood, vectors)
            if fit is None or fit.curvature.diagonal.sum() < 1e-3:
                raise InputError(
                    f"The {family.separation} by the unpenalised terms alone, which leaves nothing "
                    "to test. Leave out the term that holds the response."
                )
            eta = fit.eta
        basis = orthonormal_basis(vectors.vectors, likelihood.curvature(eta)).vectors
        sandwich = Sandwich.of_fit(variance, family, problem, likelihood, eta, basis)
        return cls(problem, family, eta, replace(sandwich, absorbed=1))

    @classmethod
    def _least_squares(
        cls, problem: Problem, family: Family, variance: Variance, vectors: Floats
    ) -> Self:
        weights, y = problem.relative_weights, problem.y_less_offset
        residuals = y - y[0] * problem.intercept
        for _ in range(2):
            residuals = residuals - vectors @ (weights * residuals @ vectors)
        if np.abs(residuals).max() <= 100 * rounding_error(y, y):
            raise InputError(
                "The unpenalised terms fit the response exactly, which leaves nothing to test."
            )
        parts = weights * residuals, Diagonal(weights), vectors, weights
        return cls(problem, family, problem.y - residuals, Sandwich(variance, *parts, absorbed=1))

    @classmethod
    def of_mixed(
        cls, problem: Problem, family: Family, variance: Variance, mixed: MixedNull
    ) -> Self:
        """From a mixed model on the columns of `problem`."""
        curvature = Diagonal(mixed.weights)
        parts = mixed.residuals, curvature, _basis(problem, family, curvature).vectors
        sandwich = Sandwich(
            variance, *parts, problem.relative_weights, family.has_dispersion, absorbed=1
        )
        return cls(problem, family, mixed.eta, sandwich, mixed)

    @property
    def variance(self) -> Variance:
        return self.sandwich.variance

    @property
    def scores(self) -> Floats:
        return self.sandwich.scores

    @property
    def curvature(self) -> Curvature:
        return self.sandwich.curvature

    @property
    def has_risk_sets(self) -> bool:
        return self.sandwich.risk_sets is not None

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.family.likelihood(self.problem)

    @cached_property
    def weights(self) -> Floats | None:
        """The likelihood's, or None if all are 1."""
        return None if self.problem.weights is None else self.problem.likelihood_weights

    @cached_property
    def anchor(self) -> Ints | None:
        return anchor_rows(self.problem, self.family)

    @cached_property
    def basis(self) -> Floats:
        """The orthonormal vectors, a line each."""
        return np.ascontiguousarray(self.sandwich.vectors[:].T)

    @cached_property
    def probes(self) -> Floats:
        """The scores, and then the curvature times each vector."""
        return np.vstack([self.scores, self.curvature.times(self.basis.T).T])

    @cached_property
    def leverage(self) -> Floats:
        """Each row's. Rows of risk sets have none of their own."""
        squares = np.einsum("kn,kn->n", self.basis, self.basis)
        return squares * self.curvature.diagonal * (not self.has_risk_sets)

    @cached_property
    def is_bernoulli(self) -> bool:
        return self.family.response == "binary" and self.problem.trials is None

    @property
    def counts_events(self) -> bool:
        """Whether a row has at most one event, so that the model gives the law of its score."""
        return self.has_risk_sets or self.is_bernoulli

    @property
    def is_guarded(self) -> bool:
        return self.variance.is_guarded

    @property
    def df(self) -> float:
        """Of a test, if no row or cluster stands out."""
        is_normal = self.is_model_based and not self.family.least_squares
        return np.inf if is_normal else self.sandwich.df

    @cached_property
    def is_model_based(self) -> bool:
        """Whether no sandwich is needed: the mean of a binary outcome fixes its variance."""
        if self.variance.kind == "classical":
            return True
        is_plain = self.is_guarded and not self.variance.ways
        return is_plain and self.is_bernoulli and self.has_even_weights

    @cached_property
    def has_even_weights(self) -> bool:
        return bool(np.ptp(self.sandwich.weights) <= 1e-12)

    @cached_property
    def spread(self) -> Floats:
        """The working model: each score's variance is `dispersion` times this."""
        return self.curvature.diagonal * self.spread_factor

    @cached_property
    def spread_factor(self) -> Floats | float:
        """What multiplies the curvature in `spread`. Classical Gaussian weights are precisions."""
        is_precision = self.variance.kind == "classical" and self.family.has_dispersion
        return 1.0 if is_precision else self.sandwich.weights

    @cached_property
    def spread_root(self) -> Floats:
        return np.sqrt(self.spread)

    @cached_property
    def dispersion(self) -> float:
        """With a tested column's degree of freedom taken, but not its gain."""
        if self.family.least_squares and self.variance.kind == "classical":
            return self.sandwich.dispersion
        return 1.0 if self.is_model_based else self.sandwich.noise.variance

    @cached_property
    def noise_variance(self) -> float:
        """Of a typical row's response."""
        return self.dispersion * float(self.curvature.diagonal.mean())

    @cached_property
    def _standardised(self) -> tuple[Floats, Floats]:
        """The residuals at one working variance, and the chance of drawing each."""
        spread = np.maximum(self.spread, 1e-300)
        return self.scores / np.sqrt(spread), spread / spread.sum()

    @cached_property
    def shape(self) -> tuple[float, float]:
        """The skewness and the excess kurtosis of the noise in a typical row.

        A link skews an estimate even where the noise is symmetric, so the family's is the least.
        """
        if self.has_risk_sets:
            expected = float(self.curvature.diagonal.mean())
            return expected**-0.5, 1 / expected
        residuals, chances = self._standardised
        residuals = residuals / np.sqrt(chances @ residuals**2)
        skewness = float(chances @ residuals**3)
        if not self.family.least_squares:
            slope = 1 - 2 * (self.family.response == "binary") * special.expit(self.eta)
            implied = chances @ slope * self.dispersion / np.sqrt(self.noise_variance)
            skewness = max(skewness, float(implied), key=abs)
        return skewness, float(chances @ residuals**4 - 3)

    @cached_property
    def law(self) -> Law:
        if self.has_risk_sets:
            return PoissonLaw(self.curvature.diagonal / self.sandwich.weights, self.problem.y[:, 1])
        if self.is_bernoulli:
            constant = np.square(self.probes[1:].sum(axis=1)).sum() / self.curvature.diagonal.sum()
            return BernoulliLaw(self.eta, self.problem.y, self.leverage, bool(constant > 0.999))
        return EmpiricalLaw(*self._standardised)

    @cached_property
    def response_step(self) -> float:
        """The least gap between two responses, or 0 if that is slight beside the noise."""
        if self.has_risk_sets or self.family.response == "binary":
            return 1.0
        gap = float(np.diff(np.unique(self.problem.y)).min(initial=np.inf))
        return gap if _SLIGHT_STEP * np.sqrt(self.noise_variance) < gap < np.inf else 0.0

    @cached_property
    def law_scale(self) -> Floats:
        """What multiplies a draw from `law` in each row's score."""
        return self.sandwich.weights if self.counts_events else self.spread_root


def _basis(problem: Problem, family: Family, metric: Curvature) -> Basis:
    return model_basis(problem, np.arange(problem.p), family, metric)
