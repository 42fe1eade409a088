"""A regression as a system for the iteration."""

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Family
from hdreg.solvers.bregman.iteration import Gradient
from hdreg.solvers.bregman.null_fit import class_fractions, newton_fit
from hdreg.solvers.bregman.regression_gradients import Gram, GramGradient, RowGradient
from hdreg.solvers.bregman.walk import Survey, System
from hdreg.solvers.core.predictors import Predictors

# With fewer columns than this, a rounded copy for surveys does not pay.
_FEWEST_SEARCHED = 200
_LARGEST_GRAM = 4096
# A stored entry of a sparse column costs about this many dense multiplications.
_SPARSE_COST = 8
_ROUNDING = 1e-13


class Regression(System):
    """Parameters are columns of `matrix`: `ids` lists the entries and then the unpenalised ones.

    A Gaussian intercept is not among them. The columns are centred, so it never moves.
    """

    def __init__(
        self, problem: Problem, family: Family, standardize: bool, groups: Ints | None
    ) -> None:
        self.base = design_matrix(
            problem, standardize=standardize, searched=problem.p >= _FEWEST_SEARCHED
        )
        self.classes = family.n_predictors(problem)
        self.is_gaussian = family.least_squares
        self.intercepts = self.classes if problem.intercept and not self.is_gaussian else 0
        self.matrix: Matrix = self.base
        if not self.is_gaussian:
            self.matrix = Predictors(self.base, self.classes, problem.intercept)
        self._column_cost = self.base.column_cost * (_SPARSE_COST if problem.store.is_sparse else 1)
        self.survey_cost = 2 * self.matrix.p * self._column_cost
        self._norm_weights, self._offset = problem.norm_weights, family.flat_offset(problem)
        free_columns = self._arrange(problem, groups)

        self.fixed_intercept, self._gram = 0.0, None
        if self.is_gaussian:
            problem = self._start_least_squares(problem, free_columns)
        self._loss = family.loss(problem)
        if not self.is_gaussian:
            self.free = self._start_logistic(problem, free_columns)
        eta = self._offset + self.matrix.times(self._free_ids, self.free)
        self._null_residual = self._loss.evaluate(eta)[1]
        self.null_slope = self.matrix.transposed_times(self._null_residual)[self._entry_ids]
        size = np.linalg.norm(np.tile(self._norm_weights, self.classes) * problem.y.T.ravel())
        rounding = _ROUNDING * size * self.matrix.lengths[self._entry_ids]
        if (np.abs(self.null_slope) <= rounding).all():
            self.null_slope[:] = 0

    def _arrange(self, problem: Problem, groups: Ints | None) -> Ints:
        """Put the varying, penalised columns in group order, and return the unpenalised ones."""
        varies = self.base.lengths > 0
        free_columns = problem.free[varies[problem.free]]
        varies[problem.free] = False
        columns, self.starts = np.flatnonzero(varies), None
        if groups is not None:
            columns = columns[np.argsort(groups[columns], kind="stable")]
            firsts = np.flatnonzero(np.diff(groups[columns], prepend=-1))
            self.starts = np.append(firsts, len(columns)) * self.classes
        with_ones = np.append(free_columns, problem.p) if self.intercepts else free_columns
        self._entry_ids, self._free_ids = (
            (chosen[:, None] * self.classes + np.arange(self.classes)).ravel()
            for chosen in (columns, with_ones)
        )
        self.ids = np.append(self._entry_ids, self._free_ids)
        self.reach = self.norms(self.matrix.lengths[self._entry_ids])
        return free_columns

    def _start_least_squares(self, problem: Problem, free_columns: Ints) -> Problem:
        """Take the offset and the intercept out of the response, and return what is left."""
        y, self._offset = problem.y - self._offset, np.zeros(problem.n)
        for _ in range(2 * problem.intercept):  # the second pass takes out the first one's rounding
            mean = float(self._norm_weights @ y)
            y, self.fixed_intercept = y - mean, self.fixed_intercept + mean
        self._y, self._gram, self.free = y, Gram(self.base, self._norm_weights, y), np.zeros(0)
        if len(free_columns):
            root, lengths = np.sqrt(self._norm_weights), self.base.lengths[free_columns]
            unit = self.base.take(free_columns) * root[:, None] / lengths
            self.free = np.linalg.lstsq(unit, root * y, rcond=1e-10)[0] / lengths
        return Problem(problem.store, y, problem.weights)

    def _start_logistic(self, problem: Problem, free_columns: Ints) -> Floats:
        if not len(self._free_ids):
            return np.zeros(0)
        if len(free_columns) or problem.offset is not None:
            ones = np.ones((problem.n, int(problem.intercept)))
            columns = np.hstack([self.base.take(free_columns), ones])
            return newton_fit(self._loss, columns, self._offset).ravel()
        y = problem.y if problem.y.ndim == 2 else np.column_stack([1 - problem.y, problem.y])
        logs = np.log(class_fractions(self._norm_weights @ y, self._norm_weights.min() / 2))
        return logs - logs.mean() if problem.y.ndim == 2 else np.diff(logs)

    def restart(self, time: float) -> None:
        self._integral = time * self._null_residual
        self._working = self._free_ids

    def focus(self, entries: Ints) -> Gradient:
        self._working = np.append(self._entry_ids[entries], self._free_ids)
        if self._gram is not None:
            size = self._gram.size_with(self._working)
            by_rows = 2 * size * self._column_cost + 20 * self.matrix.n
            if size <= _LARGEST_GRAM and size * size <= by_rows:
                return GramGradient(self._gram, self._working)
            self._gram = None
        return RowGradient(self.matrix, self._loss, self._offset, self._working)

    def survey(self, gradient: Gradient, elapsed: float) -> Survey:
        added, residual = gradient.states(elapsed)
        if isinstance(gradient, GramGradient):
            added, residual = (
                self._norm_weights * (self.matrix.times(self._working, state[: gradient.size]) - y)
                for state, y in ((added, elapsed * self._y), (residual, self._y))
            )
        self._integral += added
        sums, z_error = self.matrix.estimated(self._integral)
        slope, slope_error = self.matrix.estimated(residual)
        return Survey(-sums[self._entry_ids], slope[self._entry_ids], z_error, slope_error)

    def exact_z(self, entries: Ints) -> Floats:
        return -self.matrix.transposed_times(self._integral, self._entry_ids[entries])

    def entry_cost(self, steps: int) -> float:
        if self._gram is None:
            return steps * (self._column_cost + 30)
        size = len(self._working)
        return steps * (size + 30) + (1 + size / 16) * self._column_cost
