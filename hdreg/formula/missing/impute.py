"""Filling missing predictors with means, and learning the means again inside a fold."""

from dataclasses import dataclass

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Matrix
from hdreg.data.problem import take_rows
from hdreg.formula.tables.matrices import Cells, with_cells


def fill_with_means(X: Matrix, cells: Cells, weights: Floats | None) -> Floats:
    """Write each column's mean into its missing cells, and return all the means.

    The mean of a column with nothing in it is NaN, and its cells become 0.
    """
    shares = np.ones(X.shape[0]) if weights is None else weights / weights.max()
    with_cells(X, cells, 0.0, copy=False)
    absent = np.bincount(cells.columns, shares[cells.rows], minlength=X.shape[1])
    empty = np.bincount(cells.columns, minlength=X.shape[1]) == X.shape[0]
    means = (shares @ X) / np.where(empty, np.nan, shares.sum() - absent)
    if isinstance(X, np.ndarray):
        _keep_constants_exact(X, cells, means)
    with_cells(X, cells, np.nan_to_num(means)[cells.columns], copy=False)
    return means


def _keep_constants_exact(X: Floats, cells: Cells, means: Floats) -> None:
    # A mean of equal numbers can differ from them by rounding, which scaling would magnify.
    holed, within = np.unique(cells.columns, return_inverse=True)
    for start in range(0, len(holed), 1024):
        some = holed[start : start + 1024]
        block, here = X[:, some], (within >= start) & (within < start + 1024)
        block[cells.rows[here], within[here] - start] = np.nan
        means[some] = np.clip(means[some], np.fmin.reduce(block), np.fmax.reduce(block))


def cells_in(cells: Cells, rows: Ints, n: int) -> Cells:
    """Where the cells lie among `rows`, which may repeat, of a matrix with n rows."""
    order = np.argsort(cells.rows, kind="stable")
    per_row = np.bincount(cells.rows, minlength=n)
    counts = per_row[rows]
    first = (np.cumsum(per_row) - per_row)[rows] - (np.cumsum(counts) - counts)
    taken = order[np.repeat(first, counts) + np.arange(counts.sum())]
    return Cells(np.repeat(np.arange(len(rows)), counts), cells.columns[taken])


@stored("CellImputer")
@dataclass(frozen=True, eq=False)
class CellImputer:
    """The filled cells of columns that hold a variable as it came."""

    rows: Ints
    columns: Ints
    weights: Floats | None = None

    def split(self, X: Matrix, train: Ints, test: Ints) -> tuple[Matrix, Matrix, "CellImputer"]:
        """Both sets of rows, filled from `train` alone, and the imputer of the training rows."""
        cells = Cells(self.rows, self.columns)
        in_train, in_test = cells_in(cells, train, X.shape[0]), cells_in(cells, test, X.shape[0])
        X_train, X_test = take_rows(X, train), take_rows(X, test)
        weights = None if self.weights is None else self.weights[train]
        means = np.nan_to_num(fill_with_means(X_train, in_train, weights))
        with_cells(X_test, in_test, means[in_test.columns], copy=False)
        return X_train, X_test, CellImputer(*in_train, weights)
