"""The missing cells of a matrix of numbers: finding them in one scan, and filling them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.data.problem import as_store
from hdreg.data.store import take_rows
from hdreg.formula.tables.columns import row_name
from hdreg.formula.tables.matrices import LARGEST, not_finite

_CELLS_AT_ONCE = 2**20
_NO_CELLS = np.empty(0, dtype=np.int64)


class Positions(NamedTuple):
    """Positions in a matrix."""

    rows: Ints
    columns: Ints


class Numbers:
    """Numeric columns that are handled in bulk, and their missing cells in the wanted rows.

    `borrowed` means that `X` may be the caller's memory.
    """

    def __init__(
        self,
        X: Array,
        borrowed: bool,
        name_of: Callable[[int], str],
        index: pd.Index,
        wanted: Bools | None = None,
    ) -> None:
        self.X, self.borrowed, self.name_of = X, borrowed, name_of
        self.cells = missing_cells(X, wanted, index, name_of)

    def lacking(self, count: int) -> Ints:
        """The columns with at least `count` missing cells, and at least one."""
        return np.flatnonzero(np.bincount(self.cells.columns) >= max(count, 1))

    def keep_rows(self, rows: Ints) -> None:
        if len(rows) < (n := self.X.shape[0]):
            self.X, self.borrowed = take_rows(self.X, rows), False
            self.cells = cells_in(self.cells, rows, n)

    def fill(self, weights: Floats | None) -> Floats:
        """Put each column's mean in its missing cells, and return the means."""
        if self.X.dtype != np.float64:
            return as_store(self.X).scan(
                np.ones(self.X.shape[0]) if weights is None else weights
            ) / (self.X.shape[0] if weights is None else weights.sum())
        if self.borrowed and self.cells.rows.size:
            self.X, self.borrowed = with_cells(self.X, self.cells, 0.0), False
        means = fill_with_means(self.X, self.cells, weights)
        if np.isnan(means).any():
            raise empty_error(self.name_of(int(np.isnan(means).argmax())))
        return means

    def refill(self, means: Floats | None) -> Bools:
        """Fill new rows with a fit's means, or else with stand-ins. Marks the complete rows."""
        complete = np.ones(self.X.shape[0], dtype=bool)
        complete[self.cells.rows] = means is not None
        fills = 0.0 if means is None else means[self.cells.columns]
        self.X = with_cells(self.X, self.cells, fills, copy=self.borrowed)
        return complete

    def require_pairs(self) -> None:
        """Check that missing="pairwise" can work with the missing cells."""
        if self.cells.rows.size and sp.issparse(self.X):
            raise sparse_pairs_error()
        if (scarce := self.lacking(self.X.shape[0] - 1)).size:
            raise InputError(
                f"{self.name_of(int(scarce[0]))!r} has fewer than 2 values in the rows that are "
                "used. Leave the column out."
            )


def sparse_pairs_error() -> InputError:
    """The refusal of missing="pairwise" for a sparse matrix."""
    return InputError(
        "missing='pairwise' needs a dense design, and this one is sparse. Pass missing='mean' "
        "or missing='drop'."
    )


def missing_cells(
    X: Array, wanted: Bools | None, index: pd.Index, name_of: Callable[[int], str]
) -> Positions:
    """The NaN cells in the wanted rows. An infinite or enormous cell there is an error."""
    rows, columns, values = _suspect_cells(X)
    if rows.size and wanted is not None:
        kept = wanted[rows]
        rows, columns, values = rows[kept], columns[kept], values[kept]
    if rows.size and not np.isnan(values).all():
        first = np.argmin(np.isnan(values))
        raise not_finite(name_of(int(columns[first])), values[first], row_name(index, rows[first]))
    return Positions(rows, columns)


def _suspect_cells(X: Array) -> tuple[Ints, Ints, Floats]:
    if isinstance(X, sp.csc_array):
        with np.errstate(all="ignore"):
            sound = X.data @ X.data <= LARGEST**2
        at = _NO_CELLS if sound else np.flatnonzero(~(np.abs(X.data) <= LARGEST))
        return (
            X.indices[at].astype(np.int64),
            np.searchsorted(X.indptr, at, "right") - 1,
            X.data[at],
        )
    if X.dtype != np.float64:  # a narrow type is kept only if it is finite
        return _NO_CELLS, _NO_CELLS, np.zeros(0)
    # One product finds the rows to look at: the multiplier makes enormous cells overflow too.
    with np.errstate(all="ignore"):
        totals = X @ np.full(X.shape[1], np.finfo(np.float64).max / LARGEST)
    suspects = np.flatnonzero(~np.isfinite(totals))
    rows, columns = [_NO_CELLS], [_NO_CELLS]
    step = max(1, _CELLS_AT_ONCE // max(1, X.shape[1]))
    for start in range(0, len(suspects), step):
        some = suspects[start : start + step]
        within, across = np.nonzero(~(np.abs(X[some]) <= LARGEST))
        rows.append(some[within])
        columns.append(across)
    cells = np.concatenate(rows), np.concatenate(columns)
    return *cells, X[cells]


def with_cells(X: Array, cells: Positions, values: Any, *, copy: bool = True) -> Array:
    """X with some cells replaced. In a sparse matrix they are already stored."""
    if not cells.rows.size:
        return X
    if copy:
        X = X.copy() if isinstance(X, sp.csc_array) else X.copy(order="K")
    X[cells.rows, cells.columns] = values
    return X


def cells_in(cells: Positions, rows: Ints, n: int) -> Positions:
    """Where the cells lie among `rows`, which may repeat, of a matrix with n rows."""
    order = np.argsort(cells.rows, kind="stable")
    per_row = np.bincount(cells.rows, minlength=n)
    counts = per_row[rows]
    first = (np.cumsum(per_row) - per_row)[rows] - (np.cumsum(counts) - counts)
    taken = order[np.repeat(first, counts) + np.arange(counts.sum())]
    return Positions(np.repeat(np.arange(len(rows)), counts), cells.columns[taken])


def fill_with_means(X: Array, cells: Positions, weights: Floats | None) -> Floats:
    """Write each column's mean into its missing cells, and return all the means.

    The mean of a column with nothing in it is NaN, and its cells become 0.
    """
    relative = np.ones(X.shape[0]) if weights is None else weights / weights.max()
    with_cells(X, cells, 0.0, copy=False)
    absent = np.bincount(cells.columns, relative[cells.rows], minlength=X.shape[1])
    empty = np.bincount(cells.columns, minlength=X.shape[1]) == X.shape[0]
    means = (relative @ X) / np.where(empty, np.nan, relative.sum() - absent)
    if isinstance(X, np.ndarray):
        _keep_constants_exact(X, cells, means)
    with_cells(X, cells, np.nan_to_num(means)[cells.columns], copy=False)
    return means


def _keep_constants_exact(X: Floats, cells: Positions, means: Floats) -> None:
    # A mean of equal numbers can differ from them by rounding, which scaling would magnify.
    holed, within = np.unique(cells.columns, return_inverse=True)
    for start in range(0, len(holed), 1024):
        some = holed[start : start + 1024]
        block, here = X[:, some], (within >= start) & (within < start + 1024)
        block[cells.rows[here], within[here] - start] = np.nan
        means[some] = np.clip(means[some], np.fmin.reduce(block), np.fmax.reduce(block))


def empty_error(name: str) -> InputError:
    """The refusal of a column that has nothing to learn a fill from."""
    return InputError(f"{name!r} is missing in every row that is used. Leave the column out.")
