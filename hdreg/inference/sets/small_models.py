"""Unpenalised fits of a few terms, and what adding, dropping or swapping one would change.

A model is a sorted tuple of terms, and always holds the intercept and the unpenalised columns too.
Its loss is the residual sum of squares, or minus twice the log-likelihood.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import linalg

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import centre_response
from hdreg.data.store import as_dense
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal
from hdreg.families.newton import Optimum, SmallModel
from hdreg.inference.projection import shifted_blocks
from hdreg.inference.sets.adjusted import AdjustedColumns
from hdreg.inference.variances import choose_variance

Terms: TypeAlias = tuple[int, ...]
K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

_NO_INFORMATION = 1e-9
"""A share of a column's own information, below which it adds nothing to a model."""
_PERFECT = 1e-18
_CACHED_CELLS = 2**22


class Recent(Generic[K, V]):
    """The latest values of a function, within a bound on their size."""

    def __init__(self, cells: Callable[[V], int]) -> None:
        self._values: dict[K, V] = {}
        self._cells, self._held = cells, 0

    def get(self, key: K, compute: Callable[[K], V]) -> V:
        if key in self._values:
            value = self._values.pop(key)
        else:
            value = compute(key)
            self._held += self._cells(value)
            while self._values and self._held > _CACHED_CELLS:
                self._held -= self._cells(self._values.pop(next(iter(self._values))))
        self._values[key] = value
        return value


class Coordinates(NamedTuple):
    """A fit on vectors that are orthonormal under its information.

    `to_slopes[:, i] @ theta` is the coefficient of the model's i-th column.
    """

    loss: float
    theta: Floats
    to_slopes: Floats


class Expansion(NamedTuple):
    """Every column's score, and its products with the model's vectors, on a scale of 1.

    `own` is its product with itself, and `blocks` those within the terms of each width above 1.
    """

    score: Floats
    along: Floats
    own: Floats
    blocks: list[Floats]


class SmallModels(ABC):
    """The models that can be made of some `terms`, each a list of columns."""

    def __init__(
        self, problem: Problem, family: Family, columns: AdjustedColumns, terms: list[Ints]
    ) -> None:
        self.problem, self.family, self.columns, self.terms = problem, family, columns, terms
        self.widths = np.array([len(term) for term in terms])
        self._first = np.array([term[0] for term in terms])
        groups = [np.flatnonzero(self.widths == w) for w in np.unique(self.widths) if w > 1]
        self._wide = [(group, np.array([terms[t] for t in group])) for group in groups]
        self._fits: dict[Terms, Coordinates] = {}
        fixed = columns.basis / columns.root[:, None]
        if problem.intercept and not family.ignores_shift:
            fixed = np.column_stack([np.ones(problem.n), fixed])
        self._fixed = fixed
        self.likelihood = family.likelihood(problem)
        self.variance = choose_variance("auto", None, problem, "robust")

    def fit(self, model: Terms) -> Coordinates:
        if model not in self._fits:
            self._fits[model] = self._fit(model)
        return self._fits[model]

    def columns_of(self, model: Terms) -> Ints:
        return np.concatenate([self._first[:0], *(self.terms[t] for t in model)])

    def directions(self, model: Terms) -> tuple[Floats, Ints]:
        """Orthonormal coordinates of what each term alone adds, and where each term's begin."""
        widths, slopes = self.widths[list(model)], self.fit(model).to_slopes
        starts = np.cumsum(widths) - widths
        found = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        for start, width in zip(starts[widths > 1], widths[widths > 1], strict=True):
            own = found[:, start : start + width]
            spanning = linalg.orth(own) if own.any() else own[:, :0]
            own[:] = 0
            own[:, : spanning.shape[1]] = spanning
        return found, starts

    @np.errstate(all="ignore")
    def moves(self, model: Terms) -> tuple[Floats, Floats]:
        """The loss after dropping nothing (row 0) or each term; and after then adding each term.

        They are exact for least squares, and to second order for a likelihood.
        """
        fit, expansion = self.fit(model), self._expand(model)
        directions, starts = self.directions(model)
        freed, sizes = directions.T @ expansion.along, fit.theta @ directions
        rows = len(model) + 1

        def after_each_drop(whole: Floats | float, parts: Floats) -> Floats:
            totals = np.empty((rows, *parts.shape[1:]))
            totals[0] = whole
            if len(parts) > len(model):
                parts = np.add.reduceat(parts, starts)
            np.add(totals[0], parts, out=totals[1:])
            return totals

        scores = after_each_drop(expansion.score, freed * sizes[:, None])
        left = expansion.own - np.einsum("kj,kj->j", expansion.along, expansion.along)
        information = after_each_drop(left, freed**2)
        information[information <= _NO_INFORMATION] = np.inf
        gains = scores**2 / information
        if len(self._first) < len(left):
            gains = gains[:, self._first]
        for (group, members), own in zip(self._wide, expansion.blocks, strict=True):
            kept = own - _within(expansion.along[:, members])
            for row, part in enumerate([freed[:0], *np.split(freed, starts[1:])][:rows]):
                gains[row, group] = _joint_gains(
                    scores[row, members], kept + _within(part[:, members])
                )
        gains[~np.isfinite(gains)] = 0
        dropped = after_each_drop(fit.loss, sizes**2)
        return dropped, dropped[:, None] - gains

    @abstractmethod
    def fitted(self, model: Terms) -> tuple[Floats, Floats]:
        """The linear predictor, and the model's vectors. Those of `Coordinates` come last."""

    @abstractmethod
    def _fit(self, model: Terms) -> Coordinates: ...

    @abstractmethod
    def _expand(self, model: Terms) -> Expansion: ...

    def unweighted(self, columns: Ints) -> Floats:
        """Some adjusted columns, in the units of the linear predictor."""
        return self.columns.take(columns) / self.columns.root[:, None]

    def _blocks(self, take: Callable[[Ints], Floats], curvature: Curvature) -> list[Floats]:
        """For each width above 1, every term's own information."""
        found = []
        for _, members in self._wide:
            own = np.empty((*members.shape, members.shape[1]))
            step = max(_CACHED_CELLS // (4 * self.problem.n * members.shape[1]), 1)
            for start in range(0, len(members), step):
                some = members[start : start + step]
                taken = take(some.ravel())
                left, right = (
                    a.T.reshape(*some.shape, -1) for a in (taken, curvature.times(taken))
                )
                own[start : start + step] = left @ right.swapaxes(1, 2)
            found.append(own)
        return found


class LeastSquaresModels(SmallModels):
    """Each column that enters a model costs one pass over X, and the rest is in cross products."""

    def __init__(
        self, problem: Problem, family: Family, columns: AdjustedColumns, terms: list[Ints]
    ) -> None:
        super().__init__(problem, family, columns, terms)
        response = columns.project(columns.root * centre_response(problem)[0])
        largest = np.abs(response).max()
        self.unit = float(largest * np.linalg.norm(response / largest))
        self._response = response / self.unit
        self._products = columns.scan(self._response)
        self._gram: Recent[int, Floats] = Recent(len)
        self._own = columns.live.astype(np.float64)
        self._own_blocks = self._blocks(columns.take, Diagonal(np.ones(problem.n)))

    def fitted(self, model: Terms) -> tuple[Floats, Floats]:
        fit = self.fit(model)
        vectors = self.unweighted(self.columns_of(model)) @ fit.to_slopes.T
        residual = self._response / self.columns.root - vectors @ fit.theta
        fixed = self._fixed / np.sqrt(self.columns.root**2 @ self._fixed**2)
        return self.problem.y - self.unit * residual, np.hstack([fixed, vectors])

    def _fit(self, model: Terms) -> Coordinates:
        taken = self.columns.take(self.columns_of(model))
        whiten = _whiten(taken.T @ taken)
        theta = whiten @ (self._response @ taken)
        residual = self._response - taken @ (theta @ whiten)
        return Coordinates(max(float(residual @ residual), _PERFECT), theta, whiten)

    def _expand(self, model: Terms) -> Expansion:
        fit = self.fit(model)
        gram = [self._gram.get(j, self._with_all) for j in self.columns_of(model).tolist()]
        along = fit.to_slopes @ np.reshape(gram, (len(gram), self.problem.p))
        return Expansion(self._products - fit.theta @ along, along, self._own, self._own_blocks)

    def _with_all(self, column: int) -> Floats:
        return self.columns.scan(self.columns.take(np.array([column]))[:, 0])


class LikelihoodModels(SmallModels):
    """Newton's method fits each model, and each expansion costs one pass over X.

    Where the maximum lies at infinity, the last point stands for it: its loss is the limit.
    """

    def __init__(
        self, problem: Problem, family: Family, columns: AdjustedColumns, terms: list[Ints]
    ) -> None:
        super().__init__(problem, family, columns, terms)
        self._offset = np.zeros(problem.n) if problem.offset is None else problem.offset
        self._curvature = self.likelihood.curvature(self._offset + self.likelihood.start())
        self._optima: Recent[Terms, tuple[Optimum | None, Floats, Floats]] = Recent(
            lambda found: 8 * found[1].size + problem.n
        )
        if not math.isfinite(self.fit(()).loss):
            raise InputError(
                "The model of the unpenalized terms alone cannot be fitted. Use fewer of them, "
                "and check the offset."
            )

    def fitted(self, model: Terms) -> tuple[Floats, Floats]:
        point, vectors, _ = self._optima.get(model, self._maximise)
        assert point is not None
        return point.eta, vectors @ point.whiten

    def _maximise(self, model: Terms) -> tuple[Optimum | None, Floats, Floats]:
        """The optimum, the vectors that it is on, and the way from them to the model's slopes."""
        taken = np.hstack([self._fixed, self.unweighted(self.columns_of(model))])
        taken /= np.sqrt(np.maximum(self._curvature.diagonal @ taken**2, 1e-300))
        weighted = self._curvature.times(taken)
        whiten = _whiten(taken.T @ weighted)
        vectors = taken @ whiten.T
        small = SmallModel(self.likelihood, vectors, self._offset)
        point = small.maximise(whiten @ (self.likelihood.start() @ weighted))[0]
        return point, vectors, whiten[:, self._fixed.shape[1] :]

    def _fit(self, model: Terms) -> Coordinates:
        point, _, to_slopes = self._optima.get(model, self._maximise)
        if point is None:
            return Coordinates(math.inf, np.zeros(len(to_slopes)), to_slopes)
        theta: Floats = np.linalg.solve(point.whiten, point.theta).astype(np.float64)
        return Coordinates(-2 * point.value, theta, point.whiten.T @ to_slopes)

    def _expand(self, model: Terms) -> Expansion:
        (eta, vectors), store = self.fitted(model), self.problem.store
        curvature = self.likelihood.curvature(eta)
        probes = np.column_stack([self.likelihood.score(eta), curvature.times(vectors)])
        products = np.empty((probes.shape[1], self.problem.p))
        own, bound = np.empty((2, self.problem.p))
        anchor = np.zeros(1, dtype=np.int64) if self.family.is_centred(self.problem) else None
        by_row = isinstance(curvature, Diagonal)
        for place, block in shifted_blocks(store, anchor, len(products), by_row):
            products[:, place], own[place] = (block.T @ probes).T, curvature.quadratic(block)
            bound[place] = own[place] if by_row else curvature.diagonal @ block**2
        factors = np.where(self.columns.live & (bound > 0), 1 / np.sqrt(bound), 0.0)
        products *= factors

        def take(columns: Ints) -> Floats:
            blocks = shifted_blocks(self.problem.columns(columns).store, anchor, 1, by_row)
            return np.hstack([as_dense(block) for _, block in blocks]) * factors[columns]

        return Expansion(products[0], products[1:], own * factors**2, self._blocks(take, curvature))


def small_models(
    problem: Problem, family: Family, columns: AdjustedColumns, terms: list[Ints]
) -> SmallModels:
    kind = LeastSquaresModels if family.least_squares else LikelihoodModels
    return kind(problem, family, columns, terms)


def _whiten(gram: Floats) -> Floats:
    """W with `W gram W' = I`. It has a row for each independent column, and ignores others."""
    if not len(gram) or gram.diagonal().max() <= _NO_INFORMATION:
        return gram[:0]
    root, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=_NO_INFORMATION / 10, lower=1)
    whiten = np.zeros((rank, len(gram)))
    whiten[:, pivots[:rank] - 1] = np.tril(linalg.lapack.dtrtri(root[:rank, :rank], lower=1)[0])
    return whiten


def _within(products: Floats) -> Floats:
    """From (vectors, terms, width) to each term's cross products."""
    by_term = products.transpose(1, 2, 0)
    return by_term @ by_term.swapaxes(1, 2)


def _joint_gains(scores: Floats, information: Floats) -> Floats:
    """`score' inverse(information) score` for each term. A ridge passes over aliased parts."""
    ridged = np.nan_to_num(information) + _NO_INFORMATION * np.eye(scores.shape[1])
    return np.einsum("tw,tw->t", scores, np.linalg.solve(ridged, scores[..., None])[..., 0])
