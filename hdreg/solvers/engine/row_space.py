"""Ridge regression past n columns, solved in the span of the rows (Hastie and Tibshirani 2004)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.compiled import costs
from hdreg.base.long_calls import interruptible
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Csc, Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.data.scaling import design_matrix
from hdreg.solvers.core.predictors import Predictors
from hdreg.solvers.engine.penalty import EntrywisePenalty
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.engine.walker import EntrywiseWalker

_BLOCK_CELLS = 2**19


def _unlimited(scaled: ScaledProblem, factor: Floats, max_iter: int) -> tuple[Any, ...]:
    """An EntrywiseWalker's arguments."""
    limit = np.full(len(factor), np.inf)
    return scaled, EntrywisePenalty(), factor, -limit, limit, max_iter


class RowSpaceWalker(EntrywiseWalker):
    """The penalised slopes are `Z' a / factor`, so n principal components stand in for them.

    The certificate is recomputed on all the columns. Squaring Z loses the digits that a tiny
    penalty needs, and such points are walked on the columns themselves.
    """

    def __init__(self, scaled: ScaledProblem, factor: Floats, max_iter: int) -> None:
        super().__init__(*_unlimited(scaled, factor, max_iter))
        self._scaled, self._factor, self._max_iter = scaled, factor, max_iter
        matrix = scaled.matrix
        self._base = matrix.base if isinstance(matrix, Predictors) else matrix
        by_column = factor[:: scaled.classes][: self._base.p]
        self._inverse = np.divide(1, by_column, np.zeros(len(by_column)), where=by_column > 0)
        self._free = np.flatnonzero(by_column == 0)
        self._reduced: EntrywiseWalker | None = None
        self._points = 0

    def walk(
        self, points: Floats, kept: Any, saturated_below: float, most_selected: int
    ) -> tuple[Csc, Floats, Ints, str | None]:
        self._points += len(points)
        pays = costs.row_space_pays(self._base.n, self._base.p, self._points)
        if pays and len(points) and points[:, 1].min() > 0:
            lengths = self._scaled.matrix.lengths
            shortest = lengths[lengths > 0].min(initial=np.inf)
            allowed = np.minimum(points[:, 3], points[:, 4] * shortest)
            # A column's gradient is at most the length of the components' gradient.
            stricter = points.copy()
            stricter[:, 3] = allowed / np.sqrt(self._base.n * max(self._factor.max(), 1))
            stricter[:, 4] = np.inf
            self._reduced = self._reduced or self._reduce(stricter[0, 3])
            arrays, _, n_iter, ending = self._reduced.walk(
                stricter, kept, saturated_below, most_selected
            )
            if count := len(n_iter):
                coef, eta = self._expand(arrays)
                violations = self._violations(coef, eta, points[kept > 0, 1][:count])
                if (violations <= allowed[kept > 0][:count]).all():
                    ids = np.tile(np.arange(coef.shape[1]), count)
                    starts = coef.shape[1] * np.arange(count + 1)
                    return (coef.ravel(), ids, starts), violations, n_iter, ending
        return super().walk(points, kept, saturated_below, most_selected)

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        step = max(_BLOCK_CELLS // self._base.n, 1)
        for first in range(0, self._base.p, step):
            check_cancelled()
            stop = min(first + step, self._base.p)
            yield slice(first, stop), self._base.take(np.arange(first, stop))

    def _reduce(self, tolerance: float) -> EntrywiseWalker:
        """A walker on the weighted principal components, the free columns and the intercepts."""
        scaled, n = self._scaled, self._base.n
        kernel, roots = np.zeros((n, n)), np.sqrt(scaled.norm_weights[:n])
        for columns, Z in self._blocks():
            Z *= np.sqrt(self._inverse[columns])
            kernel += Z @ Z.T
        values, vectors = interruptible(
            10.0 * n**3, np.linalg.eigh, kernel * roots * roots[:, None]
        )
        kept = values > 1e-14 * max(values[-1], 0)
        self._to_rows = vectors[:, kept] * roots[:, None] / np.sqrt(values[kept])
        columns_used = np.hstack([kernel @ self._to_rows, self._base.take(self._free)])
        small = Problem(as_store(np.asfortranarray(columns_used)), np.zeros(n), intercept=False)
        matrix = design_matrix(small, standardize=False)
        if self._base is not scaled.matrix:
            matrix = Predictors(matrix, scaled.classes, bool(scaled.start))
        start = {j + matrix.p - scaled.matrix.p: value for j, value in scaled.start.items()}
        factor = (np.arange(matrix.p) < kept.sum() * scaled.classes).astype(np.float64)
        reduced = replace(scaled, matrix=matrix, start=start)
        return EntrywiseWalker(*_unlimited(reduced, factor, self._max_iter))

    def _expand(self, arrays: Csc) -> tuple[Floats, Floats]:
        """From the reduced walker's solutions: points by variables, and the linear predictors."""
        (values, ids, starts), classes, p = arrays, self._scaled.classes, self._base.p
        count, rank = len(starts) - 1, self._to_rows.shape[1]
        width = self._scaled.matrix.p // classes
        theta = np.zeros((count, width - p + rank + len(self._free), classes))
        theta.reshape(count, -1)[np.repeat(np.arange(count), np.diff(starts)), ids] = values
        theta = theta.transpose(0, 2, 1).reshape(count * classes, -1)
        by_row, coef = theta[:, :rank] @ self._to_rows.T, np.empty((count * classes, width))
        coef[:, np.append(self._free, np.arange(p, width))] = theta[:, rank:]
        eta = np.zeros((count * classes, self._base.n)) + coef[:, p:].sum(axis=1)[:, None]
        for columns, Z in self._blocks():
            inverse = self._inverse[columns]
            np.multiply(by_row @ Z, inverse, out=coef[:, columns], where=inverse > 0)
            eta += coef[:, columns] @ Z.T
        return coef.reshape(count, classes, width).transpose(0, 2, 1).reshape(count, -1), eta

    def _violations(self, coef: Floats, eta: Floats, ridges: Floats) -> Floats:
        """The largest gradient of the objective at each point."""
        scaled, count, p = self._scaled, len(coef), self._base.p
        etas = eta.reshape(count, -1) + scaled.offset
        residuals = np.reshape([scaled.loss.evaluate(own)[1] for own in etas], eta.shape)
        slopes = (coef * self._factor).reshape(count, -1, scaled.classes).transpose(0, 2, 1)
        worst = abs(residuals.sum(axis=1)).reshape(count, -1).max(axis=1) * bool(scaled.start)
        for columns, Z in self._blocks():
            gradient = (residuals @ Z).reshape(count, scaled.classes, -1)
            gradient += slopes[:, :, :p][:, :, columns] * ridges[:, None, None]
            worst = np.maximum(worst, np.abs(gradient, out=gradient).max(axis=(1, 2)))
        return worst
