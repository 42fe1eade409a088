"""The (X, y) form for a matrix of numbers. X is read once, and not copied."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Matrix
from hdreg.data.problem import take_rows
from hdreg.formula.assemble.response import arrange, response_parts
from hdreg.formula.design import Design
from hdreg.formula.missing.impute import CellImputer, cells_in, fill_with_means
from hdreg.formula.request import Predictors, Request, Sample, empty_error, filled_note
from hdreg.formula.spec import NewRows
from hdreg.formula.tables.matrices import Cells, as_array, as_matrix, missing_cells, with_cells
from hdreg.formula.tables.source import Source, default_names, is_table


class RowsOnly(Source):
    """The rows of a matrix, which has no named columns. It costs nothing to make."""

    def __init__(self, n: int, index: pd.Index | None = None) -> None:
        self.labelled = index is not None
        self.index = pd.RangeIndex(n) if index is None else index
        self.names, self.position, self.extras, self._repeated = [], {}, {}, set()

    def absent(self, name: str, opening: str = "The data have no column") -> InputError:
        return InputError(f"{opening} {name!r}. X has no named columns, so pass one value a row.")


def _name(column: int) -> str:
    return f"x{column + 1}"


@stored("MatrixLayout")
@dataclass(frozen=True, eq=False)
class MatrixLayout:
    """Unnamed columns, taken by position. `fills` are their means, under missing="mean"."""

    n_columns: int
    fills: Floats | None = None

    @property
    def strata_levels(self) -> None:
        return None

    def labels(self) -> list[str]:
        return default_names(self.n_columns)

    def terms(self) -> tuple[list[str], Ints]:
        return self.labels(), np.arange(self.n_columns)

    def read(self, newdata: Any) -> tuple[Source, Any]:
        if not is_table(newdata):
            X = as_matrix("newdata", new_matrix(newdata, self.n_columns))[0]
            own = newdata.index if isinstance(newdata, pd.Series) and X.shape[1] == 1 else None
            return RowsOnly(X.shape[0], own), X
        source, labels = Source.of(newdata, "newdata"), self.labels()
        by_position = len(source.names) == self.n_columns and not any(n in source for n in labels)
        return source, source.numbers(source.names if by_position else labels)[0]

    def build(self, source: Source, matrix: Any, columns: Ints | None, unseen: str) -> NewRows:
        cells = missing_cells(matrix, None, source.index, _name)
        complete = np.ones(matrix.shape[0], dtype=bool)
        if self.fills is None:
            complete[cells.rows] = False
        X = with_cells(matrix, cells, 0.0 if self.fills is None else self.fills[cells.columns])
        return NewRows(X if columns is None else X[:, columns], source.index, complete)

    def response(self, source: Source) -> None:
        return None

    def find(self, text: str) -> list[int]:
        return []


def new_matrix(newdata: Any, n_columns: int) -> Any:
    """New rows whose columns are taken by position. A flat vector is one row, or the one column."""
    array = as_array("newdata", newdata)
    if array.ndim == 1:
        array = array.reshape((-1, 1) if n_columns == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != n_columns:
        raise InputError(
            f"newdata must have the {n_columns:,} columns of X, but its shape is {array.shape}."
        )
    return array


def response_name(y: Any) -> str:
    """A Series' own name, or "y"."""
    name = getattr(y, "name", None)
    return name if isinstance(name, str) and name else "y"


def design_from_arrays(given: Any, y: Any, request: Request) -> Design:
    """The design of a numeric matrix and a response."""
    X, borrowed = as_matrix("X", given)
    n = X.shape[0]
    own = y.index if isinstance(y, pd.Series | pd.DataFrame) and len(y) == n else None
    source = RowsOnly(n, own)
    name = response_name(y)
    parts = arrange(name, response_parts(name, source.argument("y", y)), request.kind)
    sample = Sample(source, request)
    sample.require_response(parts)
    cells = missing_cells(X, sample.filter.wanted, source.index, _name)
    if request.missing in ("drop", "raise"):
        sample.filter.drop_cells(cells, _name)
    rows = sample.filter.positions()
    if len(rows) < n:
        X, borrowed, cells = take_rows(X, rows), False, cells_in(cells, rows, n)
    made = Predictors(X, MatrixLayout(X.shape[1]), borrowed)
    if request.missing == "mean":
        _fill(made, cells, sample.weights(rows))
    elif cells.rows.size:
        require_pairs(X, cells, _name)
        made.pairwise = True
    design = sample.design(None, name, rows, made)
    if request.unpenalized is None:
        return design
    return with_unpenalized(design, request.unpenalized)


def _fill(made: Predictors, cells: Cells, weights: Floats | None) -> None:
    if cells.rows.size:
        if made.borrowed:
            made.X, made.borrowed = with_cells(made.X, cells, 0.0), False
        made.imputer = CellImputer(*cells, weights)
        made.notes.append(filled_note(len(cells.rows), len(np.unique(cells.columns))))
    means = fill_with_means(made.X, cells, weights)
    if np.isnan(means).any():
        raise empty_error(_name(int(np.isnan(means).argmax())))
    made.layout = MatrixLayout(len(means), means)


def require_dense_for_pairs(X: Any) -> None:
    """Refuse missing="pairwise" for a sparse matrix."""
    if sp.issparse(X):
        raise InputError(
            "missing='pairwise' needs a dense design, and this one is sparse. Pass missing='mean' "
            "or missing='drop'."
        )


def require_pairs(X: Matrix, cells: Cells, name_of: Callable[[int], str]) -> None:
    """Check that missing="pairwise" can work with these missing cells."""
    require_dense_for_pairs(X)
    present = X.shape[0] - np.bincount(cells.columns)
    if present.min() < 2:
        raise InputError(
            f"{name_of(int(present.argmin()))!r} has fewer than 2 values in the rows that are "
            "used. Leave the column out."
        )


def positions_in(chosen: Any, n_columns: int) -> Ints | None:
    """The columns that a mask or a list of positions picks; None if `chosen` holds names."""
    array = np.atleast_1d(np.asarray(list(chosen) if isinstance(chosen, set) else chosen))
    if array.dtype.kind == "b" and array.shape == (n_columns,):
        return np.flatnonzero(array)
    if array.dtype.kind not in "biu":
        return None
    if array.dtype.kind == "b" or array.ndim != 1 or ((array < 0) | (array >= n_columns)).any():
        raise InputError(
            f"unpenalized must be names, positions from 0 to {n_columns - 1:,}, or a mask with "
            f"one entry for each of the {n_columns:,} columns."
        )
    return array.astype(np.int64)


def with_unpenalized(design: Design, chosen: Any) -> Design:
    """The design with more of its columns unpenalised, chosen by label, position or mask."""
    at = positions_in(chosen, design.problem.p)
    free = np.zeros(design.problem.p, dtype=bool)
    free[design.spec.resolve(chosen) if at is None else at] = True
    free[design.problem.free] = True
    return replace(
        design, problem=replace(design.problem, unpenalized=free if free.any() else None)
    )
