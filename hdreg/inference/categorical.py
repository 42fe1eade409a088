"""Maximum likelihood for ordered levels and for classes, where a row's score is a vector.

Each estimate's influence is exact. Its larger part passes through one score a row, and a Sandwich
on that score gives the correction for leverage, the floor and the degrees of freedom, as for a
logistic regression. With two levels or classes that part is the whole.
"""

from dataclasses import replace

import numpy as np

from hdreg.base.memory import require_memory
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.families.multinomial_likelihood import MultinomialLikelihood
from hdreg.families.newton import SmallModel
from hdreg.families.ordinal.likelihood import ProfileLikelihood
from hdreg.inference.linear.basis import Basis, model_basis, orthonormal_basis, whitening
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import LikelihoodFit
from hdreg.inference.linear.variances import Errors, Sandwich
from hdreg.inference.separation import design_effects, has_diverged

MOST_CUT_POINTS = 200
"""With more, they get no rows in a table."""
_LEAST_PROBABILITY = 1e-30


def cut_point_errors(
    problem: Problem, family: Family, columns: Ints, fit: LikelihoodFit, variance: Variance
) -> tuple[Floats, Errors, Bools]:
    """An ordinal fit's cut points, the errors of those and then of the slopes, and the cut points
    that have diverged. The one score is that of the linear predictor.
    """
    assert isinstance(fit.likelihood, ProfileLikelihood)
    expansion, basis = fit.likelihood.expansion(fit.eta), fit.basis
    count = len(expansion.cuts) * (len(expansion.cuts) <= MOST_CUT_POINTS)
    require_memory(80 * problem.n * (count + len(columns)), "This model", "Merge some levels.")
    anchor = problem.store.take(columns)[0]  # the basis measures each column from its first row
    cuts = expansion.cuts[:count] + anchor @ fit.coef
    carried = expansion.following(basis.vectors)[:count] + anchor @ basis.to_coefficients
    along = basis.vectors @ np.vstack([carried, basis.to_coefficients]).T
    own = expansion.solve(np.eye(len(expansion.cuts), count))
    moves = expansion.following(along) + np.pad(own, ((0, 0), (0, len(columns))))
    null = fit.likelihood.expansion(fit.model.offset)
    at_first = null.following(fit.start.vectors)[:count] + anchor @ fit.start.to_coefficients
    diverged = has_diverged(
        np.square(carried).sum(axis=1) + np.diag(own),
        np.square(at_first).sum(axis=1) + np.diag(null.solve(np.eye(*own.shape))),
    )
    weights = problem.relative_weights
    if variance.kind == "classical":
        return cuts, _classical(expansion.information(along, moves, weights)), diverged

    # If the gaps between the cut points were known, each would be minus an intercept.
    curvature = Diagonal(expansion.diagonal())
    known = model_basis(replace(problem, intercept=True), columns, family, curvature)
    rows = np.vstack([-known.to_coefficients[[0] * count], known.to_coefficients[1:]])
    scores = fit.likelihood.score(fit.eta)
    sandwich = Sandwich(variance, scores, curvature, known.vectors, weights, has_dispersion=False)
    errors = _errors(sandwich, known.vectors @ rows.T, expansion.row_scores(along, moves))
    covariance = sandwich.joined([errors.covariance])
    return cuts, errors._replace(covariance=covariance), diverged


def multinomial_fit(problem: Problem, family: Family, columns: Ints) -> LikelihoodFit | None:
    """Its coefficients are those of any intercept and each column, in each class but the first."""
    others = family.n_predictors(problem) - 1
    size = others * (len(columns) + problem.intercept)
    require_memory(32 * problem.n * size + 100 * size**2, "This model", "Merge some classes.")
    weights = problem.likelihood_weights
    basis = model_basis(problem, columns, family, Diagonal(weights))
    basis = basis.rotated(np.diag(1 / np.abs(basis.vectors).max(axis=0)))
    likelihood = MultinomialLikelihood(basis.vectors, problem.y, weights)
    levels = family.starting_intercept(problem)
    constant = np.linalg.lstsq(basis.vectors, np.ones(problem.n), rcond=None)[0]
    first = np.outer(constant, levels[1:] - levels[0]).ravel()
    information = likelihood.information(first, np.eye(len(first)))
    white = whitening(information)
    to_coefficients = np.kron(basis.to_coefficients, np.eye(others)) @ white
    kept = (others * basis.kept[:, None] + np.arange(others)).ravel()
    start = Basis(white, to_coefficients, kept, np.repeat(basis.identified, others))
    model = SmallModel(likelihood, white, np.zeros(len(first)))
    point, reached = model.maximise(white.T @ information @ first)
    if point is None:
        return None
    return LikelihoodFit(likelihood, model, start, point, reached)  # type: ignore[arg-type]


class ClassContrasts:
    """A multinomial fit's errors. A class's one score compares it with the reference alone."""

    def __init__(self, problem: Problem, fit: LikelihoodFit, variance: Variance) -> None:
        assert isinstance(fit.likelihood, MultinomialLikelihood)
        self._likelihood, self._eta, self._variance = fit.likelihood, fit.eta, variance
        self._weights, self._chances = (
            problem.relative_weights,
            fit.likelihood.probabilities(fit.eta),
        )
        self._inverse = fit.basis.vectors @ fit.basis.to_coefficients.T
        self._others = problem.y.shape[1] - 1

    def errors(self) -> Errors:
        """Of all the coefficients."""
        likelihood, others = self._likelihood, self._others
        if self._variance.kind == "classical":
            return _classical(likelihood.information(self._eta, self._inverse, self._weights))
        rows, scores = np.arange(self._inverse.shape[1]), likelihood.scores(self._eta)
        parts = []
        for k in range(others):
            own, sandwich = rows[k::others], self._sandwich(k)
            influence = sum(self._along(j, own) * scores[:, [j]] for j in range(others))
            parts.append(_errors(sandwich, self._along(k, own), np.asarray(influence)))
        order = rows.reshape(others, -1).T.ravel()
        covariance = sandwich.joined([part.covariance for part in parts]).at(order)
        df, sizes = (np.concatenate([part[at] for part in parts])[order] for at in (1, 2))
        return Errors(covariance, df, sizes)

    def design_effects(self, rows: Ints) -> Floats:
        """How much weights, clusters and overdispersion inflate some coefficients' variances."""
        effects = np.empty(len(rows))
        for k in np.unique(rows % self._others).tolist():
            own: Bools = rows % self._others == k
            effects[own] = design_effects(self._sandwich(k), self._along(k, rows[own]))
        return effects

    def _along(self, k: int, rows: Ints) -> Floats:
        """The part of the k-th score of each row of the data in some coefficients."""
        return self._likelihood.columns @ self._inverse[k :: self._others, rows]

    def _sandwich(self, k: int) -> Sandwich:
        likelihood, pair = self._likelihood, [0, k + 1]
        first, own = np.maximum(self._chances[:, pair].T, _LEAST_PROBABILITY)
        in_first, in_own = likelihood.y[:, pair].T
        weights = likelihood.weights / (first + own)
        scores = weights * (in_own * first - in_first * own)
        curvature = Diagonal(weights * first * own)
        vectors = orthonormal_basis(likelihood.columns, curvature).vectors
        return Sandwich(
            self._variance, scores, curvature, vectors, self._weights, has_dispersion=False
        )


def _errors(sandwich: Sandwich, directions: Floats, influence: Floats) -> Errors:
    rest = influence - directions * sandwich.scores[:, None]
    return sandwich.errors(directions, also=rest * np.sqrt(sandwich.factor))


def _classical(matrix: Floats) -> Errors:
    df = np.full(len(matrix), np.inf)
    return Errors(Covariance.of_matrix(matrix), df, df)
