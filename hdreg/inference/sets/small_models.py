"""Unpenalised fits of a few terms, and what adding, dropping or swapping one would change.

A model is a sorted tuple of terms, and always holds the intercept and the unpenalised columns too.
Its loss is the residual sum of squares, or minus twice the log-likelihood.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from hdreg.base.cache import LRUCache
from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import centre_response
from hdreg.data.store import as_dense
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal
from hdreg.inference.information import Information, are_subjects
from hdreg.inference.linear.basis import anchor_rows, orthonormal_basis, whitening
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import LikelihoodFit, maximum_likelihood
from hdreg.inference.linear.moves import (
    Expansion,
    expand_from_products,
    expand_in_pass,
    group_information,
    shifted_blocks,
    swap_gains,
)

Terms: TypeAlias = tuple[int, ...]

_PERFECT = 1e-18
_ROWS_A_COLUMN = 4
_TAKEN_CELLS = 2**18


class Coordinates(NamedTuple):
    """A fit on vectors that are orthonormal under its information.

    `to_slopes[:, i] @ theta` is the coefficient of the model's i-th column.
    """

    loss: float
    theta: Floats
    to_slopes: Floats


class SmallModels(ABC):
    """The models that can be made of some `terms`, each a list of columns.

    A model may hold `most` columns, which counts subjects and not their repeated rows.
    """

    def __init__(
        self,
        problem: Problem,
        family: Family,
        columns: ColumnView,
        terms: list[Ints],
        variance: Variance,
    ) -> None:
        self.problem, self.family, self.columns, self.terms = problem, family, columns, terms
        self.widths = np.array([len(term) for term in terms])
        self._first = np.array([term[0] for term in terms])
        groups = [np.flatnonzero(self.widths == w) for w in np.unique(self.widths) if w > 1]
        self._wide = [(group, np.array([terms[t] for t in group])) for group in groups]
        self._fits: dict[Terms, Coordinates] = {}
        self._taken: LRUCache[int, Floats] = LRUCache(len, _TAKEN_CELLS)
        self._fixed = columns.basis / columns.root[:, None]
        self.likelihood = family.likelihood(problem)
        self.variance = variance
        rows = columns.df - problem.n + Information.of(problem, family).rows
        total = int(self.widths.sum())
        self.most = max(rows // _ROWS_A_COLUMN, 1) if 2 * total > rows else total
        self.is_clustered = problem.clusters is not None and not are_subjects(problem, family)

    def least_inflation(self, model: Terms) -> float:
        """The factor by which the noise is known to exceed what a model's residuals show."""
        return 1.0

    def fit(self, model: Terms) -> Coordinates:
        if model not in self._fits:
            self._fits[model] = self._fit(model)
        return self._fits[model]

    def columns_of(self, model: Terms) -> Ints:
        if not self._wide:
            return self._first[list(model)]
        return np.concatenate([self._first[:0], *(self.terms[t] for t in model)])

    def directions(self, model: Terms) -> tuple[Floats, Ints]:
        """Orthonormal coordinates of what each term alone adds, and where each term's begin."""
        widths, slopes = self.widths[list(model)], self.fit(model).to_slopes
        starts = np.cumsum(widths) - widths
        directions = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        for start, width in zip(starts[widths > 1], widths[widths > 1], strict=True):
            own = directions[:, start : start + width]
            spanning = linalg.orth(own) if own.any() else own[:, :0]
            own[:] = 0
            own[:, : spanning.shape[1]] = spanning
        return directions, starts

    @np.errstate(all="ignore")
    def moves(self, model: Terms) -> tuple[Floats, Floats]:
        """The loss after dropping nothing (row 0) or each term; and after then adding each term.

        They are exact for least squares, and to second order for a likelihood.
        """
        fit, (expansion, blocks) = self.fit(model), self._expand(model)
        groups = [(members, own) for (_, members), own in zip(self._wide, blocks, strict=True)]
        costs, gains, joint = swap_gains(expansion, fit.theta, *self.directions(model), groups)
        gains = gains[:, self._first]
        for (group, _), own in zip(self._wide, joint, strict=True):
            gains[:, group] = own
        gains[~np.isfinite(gains)] = 0
        dropped = fit.loss + costs
        return dropped, np.subtract(dropped[:, None], gains, out=gains)

    @abstractmethod
    def fitted(self, model: Terms) -> tuple[Floats, Floats]:
        """The linear predictor, and the model's vectors. Those of `Coordinates` come last."""

    @abstractmethod
    def _fit(self, model: Terms) -> Coordinates: ...

    @abstractmethod
    def _expand(self, model: Terms) -> tuple[Expansion, list[Floats]]:
        """Also each term's own information, for each width above 1."""

    def unweighted(self, columns: Ints) -> Floats:
        """Some adjusted columns, in the units of the linear predictor."""
        return self._take(columns) / self.columns.root[:, None]

    def _take(self, columns: Ints) -> Floats:
        """The view's columns. A search fits the same few again and again."""

        def compute(new: list[int]) -> list[Floats]:
            return [line.copy() for line in self.columns.take(np.array(new)).T]

        lines = self._taken.get_many(columns.tolist(), compute)
        return np.array(lines).reshape(len(lines), self.problem.n).T

    def _blocks(self, take: Callable[[Ints], Floats], curvature: Curvature) -> list[Floats]:
        return [group_information(take, curvature, members) for _, members in self._wide]


class LeastSquaresModels(SmallModels):
    """Each column that enters a model costs one pass over X, and the rest is in cross products.

    The noise is known to have an SD of at least `least_noise`.
    """

    def __init__(
        self,
        problem: Problem,
        family: Family,
        columns: ColumnView,
        terms: list[Ints],
        variance: Variance,
        least_noise: float,
    ) -> None:
        super().__init__(problem, family, columns, terms, variance)
        self._least_noise = least_noise
        response = columns.project(columns.root * centre_response(problem)[0])
        largest = np.abs(response).max()
        self.unit = float(largest * np.linalg.norm(response / largest))
        self._response = response / self.unit
        self._scores = columns.X.scan(columns.root * self._response)
        self._own_blocks = self._blocks(self._partialled, Diagonal(np.ones(problem.n)))

    def least_inflation(self, model: Terms) -> float:
        df = self.columns.df - len(self.columns_of(model))
        return max((self._least_noise / self.unit) ** 2 * df / self.fit(model).loss, 1.0)

    def fitted(self, model: Terms) -> tuple[Floats, Floats]:
        fit, root = self.fit(model), self.columns.root
        vectors = self.unweighted(self.columns_of(model)) @ fit.to_slopes.T
        residual = self._response / root - vectors @ fit.theta
        return self.problem.y - self.unit * residual, np.hstack([self._fixed, vectors])

    def _fit(self, model: Terms) -> Coordinates:
        taken = self._take(self.columns_of(model))
        white = whitening(taken.T @ taken)
        theta = self._response @ taken @ white
        residual = self._response - taken @ (white @ theta)
        return Coordinates(max(float(residual @ residual), _PERFECT), theta, white.T)

    def _expand(self, model: Terms) -> tuple[Expansion, list[Floats]]:
        selected = self.columns_of(model)
        white = self.fit(model).to_slopes.T / self.columns.lengths[selected, None]
        return expand_from_products(self.columns, selected, white, self._scores), self._own_blocks

    def _partialled(self, columns: Ints) -> Floats:
        return self.columns.take(columns) * self.columns.lengths[columns]


class LikelihoodModels(SmallModels):
    """Newton's method fits each model, and each expansion costs one pass over X.

    Where the maximum lies at infinity, the last point stands for it: its loss is the limit.
    """

    def __init__(
        self,
        problem: Problem,
        family: Family,
        columns: ColumnView,
        terms: list[Ints],
        variance: Variance,
    ) -> None:
        super().__init__(problem, family, columns, terms, variance)
        offset = 0.0 if problem.offset is None else problem.offset
        self._curvature = self.likelihood.curvature(offset + self.likelihood.start())
        self._optima: LRUCache[Terms, LikelihoodFit | None] = LRUCache(
            lambda fit: problem.n + (0 if fit is None else 8 * fit.start.vectors.size)
        )
        if not math.isfinite(self.fit(()).loss):
            raise InputError(
                "The model of the unpenalized terms alone cannot be fitted. Use fewer of them, "
                "and check the offset."
            )

    def fitted(self, model: Terms) -> tuple[Floats, Floats]:
        fit = self._optima.get(model, self._maximise)
        assert fit is not None
        return fit.eta, fit.basis.vectors

    def _maximise(self, model: Terms) -> LikelihoodFit | None:
        taken = np.hstack([self._fixed, self.unweighted(self.columns_of(model))])
        basis = orthonormal_basis(taken, self._curvature)
        return maximum_likelihood(self.problem, self.likelihood, basis)

    def _fit(self, model: Terms) -> Coordinates:
        if (fit := self._optima.get(model, self._maximise)) is None:
            return Coordinates(math.inf, np.zeros(0), np.zeros((0, len(self.columns_of(model)))))
        point, to_slopes = fit.point, fit.start.to_coefficients[self._fixed.shape[1] :]
        theta: Floats = np.linalg.solve(point.whiten, point.theta).astype(np.float64)
        return Coordinates(-2 * point.value, theta, (to_slopes @ point.whiten).T)

    def _expand(self, model: Terms) -> tuple[Expansion, list[Floats]]:
        (eta, vectors), problem = self.fitted(model), self.problem
        curvature, anchor = self.likelihood.curvature(eta), anchor_rows(problem, self.family)

        def take(columns: Ints) -> Floats:
            blocks = shifted_blocks(problem.columns(columns).store, anchor, 1, curvature)
            return np.hstack([as_dense(block) for _, block in blocks])

        score = self.likelihood.score(eta)
        expansion = expand_in_pass(problem.store, anchor, vectors, curvature, score)
        return expansion, self._blocks(take, curvature)


def small_models(
    problem: Problem,
    family: Family,
    columns: ColumnView,
    terms: list[Ints],
    variance: Variance,
    least_noise: float = 0.0,
) -> SmallModels:
    if family.least_squares:
        return LeastSquaresModels(problem, family, columns, terms, variance, least_noise)
    return LikelihoodModels(problem, family, columns, terms, variance)
