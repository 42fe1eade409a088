"""A column's score: what the other columns leave of it (Zhang and Zhang 2014)."""

import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.data.transforms import centred_within, scaled_with_ones
from hdreg.inference.debias.pilot import PilotFitter
from hdreg.solvers.homotopy.nodewise import nodewise_fits

_FIRST_STRONG = 500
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


@dataclass(frozen=True, eq=False)
class NodewiseScores:
    """Square-root lassos of each column on the others, under the problem's weights."""

    problem: Problem
    centred: bool
    lambda_: float
    fitter: PilotFitter
    _matrices: dict[int, Matrix] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.problem, self.centred, self.lambda_, self.fitter)

    @classmethod
    def of(
        cls, problem: Problem, weights: Floats, centred: bool, lambda_: float, fitter: PilotFitter
    ) -> "NodewiseScores":
        problem = replace(problem.in_memory(needed=False), weights=weights, trials=None)
        if problem.strata is not None:  # only differences within a stratum count
            problem = centred_within(problem, problem.strata)
        return cls(problem, centred, lambda_, fitter)

    def scores(self, columns: Ints) -> Scores:
        """Of some columns, or of the intercept alone, which is -1."""
        if not self.problem.store.fits_in_memory():
            return self._in_passes(columns)
        problem, matrix, least = self.problem, self._matrix(), 0.0
        free = problem.free[matrix.lengths[problem.free] > 0]
        if columns[0] < 0:
            with_ones = scaled_with_ones(problem, (matrix.lengths > 0) / matrix.scale)
            matrix = design_matrix(with_ones, standardize=False, centred=False)
            columns, least = np.array([problem.p]), _LEAST_OF_CONSTANT
        n_strata = 0 if problem.strata is None else len(np.unique(problem.strata))
        fits = nodewise_fits(
            matrix,
            columns,
            self.lambda_,
            max_support=max((self.fitter.information.rows - len(free) - n_strata) // 2, 1),
            shares=problem.shares,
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
        """Solve on a strong set, check every score against the other columns in one pass, and add
        those that would enter. Each round adds at least one, so it ends."""
        problem, shares = self.problem, self.problem.shares
        matrix = design_matrix(problem, centred=self.centred, searched=False)
        weights = (matrix.lengths > 0) / matrix.scale
        strong = np.unique(np.concatenate([columns[columns >= 0], problem.free, [0]]))
        while True:
            marks = None if problem.unpenalized is None else problem.unpenalized[strong]
            held = problem.with_columns(problem.store.held(strong), marks)
            own = np.where(columns < 0, -1, np.searchsorted(strong, columns))
            solved = replace(self, problem=held, _matrices={}).scores(own)
            norms = np.sqrt(shares @ solved.scores**2)
            vectors = (
                shares[:, None] * solved.scores * solved.assessed / np.where(norms > 0, norms, 1)
            )
            pulls = np.abs(problem.store.scan(vectors)) * weights[:, None]
            if columns[0] >= 0:
                pulls[columns, np.arange(len(columns))] = 0
            # A lasso that was capped stopped at a larger lambda, which its own columns show.
            levels = np.maximum(pulls[strong].max(axis=0), self.lambda_)
            ratios = (pulls / levels).max(axis=1)
            if ratios.max() <= 1 + 1e-9:
                return solved
            ratios[strong] = 0
            strong = np.union1d(strong, np.argsort(-ratios)[: max(len(strong), _FIRST_STRONG)])

    def _matrix(self) -> Matrix:
        """This thread's own matrix. Another process makes its own too."""
        thread = threading.get_ident()
        if thread not in self._matrices:
            self._matrices[thread] = design_matrix(self.problem, centred=self.centred)
        return self._matrices[thread]
