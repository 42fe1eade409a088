"""A column's score: what the other columns leave of it (Zhang and Zhang 2014)."""

import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.store import OpenedStore
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.data.transforms import centred_within, scaled_with_ones
from hdreg.inference.debias.pilot import PilotFitter
from hdreg.solvers.homotopy.nodewise import nodewise_fits
from hdreg.solvers.screening.budget import share_out

_FEWEST_STRONG, _STRONG_A_COEFFICIENT = 500, 8
_MOST_COPIED_CELLS = 2**24
_ROUNDS_THAT_DROP = 20
_MOST_FOR_CONSTANT = 250
"""Columns that are not centred go on explaining the constant until its lasso is stopped."""
_LEAST_OF_CONSTANT = 1e-8
"""Columns far from zero that leave a smaller mean square of the constant leave only rounding."""


class Scores(NamedTuple):
    """Some columns, centred and in the data's units, beside their scores on any scale.

    `assessed` is False where one is collinear with others. `capped` marks the lassos that stopped
    at a larger lambda. `explaining` gives, for each unpenalised column by its place, the penalised
    ones that its lasso selected.
    """

    columns: Floats
    scores: Floats
    assessed: Bools
    kkt: Floats
    capped: Bools
    explaining: dict[int, Floats]

    @classmethod
    def joined(cls, parts: list["Scores"]) -> "Scores":
        """From those of one column each."""
        arrays = [np.hstack(field) for field in list(zip(*parts, strict=True))[:-1]]
        explaining = {at: part.explaining[0] for at, part in enumerate(parts) if part.explaining}
        return cls._make([*arrays, explaining])

    def one(self, at: int) -> "Scores":
        explaining = {0: self.explaining[at]} if at in self.explaining else {}
        return Scores._make([*(field[..., [at]] for field in self[:5]), explaining])


@dataclass(frozen=True, eq=False)
class NodewiseScores:
    """Square-root lassos of each column on the others, under the problem's weights.

    If `known` is a dict, it keeps the scores for later calls.
    """

    problem: Problem
    centred: bool
    lambda_: float
    fitter: PilotFitter
    known: dict[int, Scores] | None = None
    _matrices: dict[int, Matrix] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.problem, self.centred, self.lambda_, self.fitter)

    @classmethod
    def of(
        cls, problem: Problem, weights: Floats, centred: bool, lambda_: float, fitter: PilotFitter
    ) -> "NodewiseScores":
        problem = replace(problem, weights=weights, trials=None)
        if problem.strata is not None:  # only differences within a stratum count
            problem = centred_within(problem, problem.strata)
        return cls(problem, centred, lambda_, fitter)

    def scores(self, columns: Ints) -> Scores:
        """Of some columns, or of the intercept alone, which is -1."""
        if self.known is None:
            return self._solved(columns)
        if len(new := np.setdiff1d(columns, list(self.known))):
            solved = self._solved(new)
            self.known.update((column, solved.one(at)) for at, column in enumerate(new.tolist()))
        return Scores.joined([self.known[column] for column in columns.tolist()])

    def _solved(self, columns: Ints) -> Scores:
        store = self.problem.store
        is_copied = columns[0] < 0 and not store.is_sparse  # beside a column of ones
        if store.is_opened or (is_copied and store.shape[0] * store.shape[1] > _MOST_COPIED_CELLS):
            return self._in_passes(columns)
        return self._in_memory(columns)

    def _in_memory(self, columns: Ints) -> Scores:
        problem, matrix, least, most = self.problem, self._matrix(), 0.0, self.problem.n
        free = problem.free[matrix.lengths[problem.free] > 0]
        if columns[0] < 0:
            with_ones = scaled_with_ones(problem, (matrix.lengths > 0) / matrix.scale)
            matrix = design_matrix(with_ones, standardize=False, centred=False)
            columns, least, most = np.array([problem.p]), _LEAST_OF_CONSTANT, _MOST_FOR_CONSTANT
        n_strata = 0 if problem.strata is None else len(np.unique(problem.strata))
        fits = nodewise_fits(
            matrix,
            columns,
            self.lambda_,
            max_support=min(
                max((self.fitter.information.rows - len(free) - n_strata) // 2, 1), most
            ),
            norm_weights=problem.norm_weights,
            free=free,
            max_iter=self.fitter.max_iter,
        )
        own, assessed = (
            matrix.take(columns) * matrix.scale[columns],
            fits.reached & (fits.tau2 > least),
        )
        explaining = {
            at: matrix.take(np.setdiff1d(fits.coef[:, [at]].indices, free))
            for at in np.flatnonzero(np.isin(columns, free) & assessed).tolist()
        }
        return Scores(
            own, fits.residuals, assessed, fits.kkt, fits.lambdas > self.lambda_, explaining
        )

    def _in_passes(self, columns: Ints) -> Scores:
        """Solve each lasso on a strong set of its own, check all against every column in one pass,
        and add those that would enter. After the first rounds none leaves a set, so it ends."""
        problem, norm_weights = self.problem, self.problem.norm_weights
        matrix = design_matrix(problem, centred=self.centred, searched=False)
        weights = (matrix.lengths > 0) / matrix.scale
        always = [np.union1d(problem.free, [max(j, 0)]) for j in columns.tolist()]
        strong, turn = dict(enumerate(always)), 0
        size, pool_bytes = self._strong_room(is_constant=columns[0] < 0)
        solved: dict[int, Scores] = {}
        while strong:
            for at, own in strong.items():
                solved[at] = self._on_strong_set(columns[at], own, pool_bytes)
            scores = np.hstack([solved[at].scores * solved[at].assessed for at in strong])
            scores /= np.maximum(np.sqrt(norm_weights @ scores**2), 1e-300)
            products = problem.store.scan(norm_weights[:, None] * scores)
            for (at, own), product in zip(list(strong.items()), products.T, strict=True):
                pulls = np.abs(product) * weights * (np.arange(problem.p) != columns[at])
                # A lasso that was capped stopped at a larger lambda, which its own columns show.
                level = max(pulls[own].max(), self.lambda_)
                if pulls.max() <= level * (1 + 1e-9):
                    del strong[at]
                    continue
                kept = own if turn >= _ROUNDS_THAT_DROP else own[pulls[own] > 0.99 * level]
                pulls[kept] = 0
                entering = np.argsort(-pulls)[: max(size - len(kept), len(kept) // 4, 16)]
                strong[at] = np.unique(np.concatenate([always[at], kept, entering]))
            turn += 1
        return Scores.joined(list(solved.values()))

    def _strong_room(self, is_constant: bool) -> tuple[int, float | None]:
        """The columns of a strong set, and the bytes for their float64 copies.

        A lasso starts again in each round, so the set is large enough that few rounds are needed.
        """
        store, n = self.problem.store, self.problem.n
        most = min(n // 2, _MOST_FOR_CONSTANT if is_constant else n)
        size = max(_FEWEST_STRONG, _STRONG_A_COEFFICIENT * most)
        if is_constant or not isinstance(store, OpenedStore):  # all are copied as floats
            return store.work_cells(size * n, 4) // n, None
        budget = share_out(store, 1, 1, len(self.problem.free), grouped=False)
        return min(size, budget.columns), budget.pool_bytes

    def _on_strong_set(self, column: int, strong: Ints, pool_bytes: float | None) -> Scores:
        problem, cells = self.problem, self.problem.store.held(strong)
        if isinstance(cells, NarrowStore):
            cells = replace(cells, pool_bytes=pool_bytes)
        marks = None if problem.unpenalized is None else problem.unpenalized[strong]
        held = problem.with_columns(cells, marks)
        own = np.array([-1 if column < 0 else strong.searchsorted(column)])
        return replace(self, problem=held, _matrices={})._in_memory(own)

    def _matrix(self) -> Matrix:
        """This thread's own matrix. Another process makes its own too."""
        thread = threading.get_ident()
        if thread not in self._matrices:
            self._matrices[thread] = design_matrix(self.problem, centred=self.centred)
        return self._matrices[thread]
