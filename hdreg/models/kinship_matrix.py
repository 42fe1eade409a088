"""A user's kinship matrix: its rows among the data's, and whether it is a covariance."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, list_some
from hdreg.base.long_calls import decomposed
from hdreg.base.memory import require_memory
from hdreg.base.types import Floats, Ints
from hdreg.data.opened.store import OpenedStore
from hdreg.formula import Design
from hdreg.formula.opened.matrix import OpenedMatrix, match_opened
from hdreg.formula.tables.matching import Rows, key_columns, match_rows
from hdreg.formula.tables.matrices import as_array
from hdreg.formula.tables.other_frames import plain_pandas

FORMS = (
    "Give a square matrix of covariances, a matrix of genotypes or other columns, 'auto', 'design' "
    "or None."
)
_ASYMMETRY = 1e-5
_ROUNDINGS = (1e-6, 1e-3)
"""How far below 0 rounded cells may put an eigenvalue, relative to the diagonal."""


def as_labelled(given: Any) -> tuple[np.ndarray, pd.Index | None]:
    """The cells and any row labels. Columns that carry the rows' labels are put in their order."""
    given, labels = plain_pandas(given), None
    if isinstance(given, pd.DataFrame):
        labels, given = given.index, _in_row_order(given)
        if odd := [name for name, kind in given.dtypes.items() if kind.kind not in "biuf"]:
            raise InputError(
                f"kinship must hold numbers, and {list_some(odd)} does not. Make the IDs its "
                "index, as in read_csv(..., index_col=0)."
            )
        given = given.to_numpy(np.float64, na_value=np.nan)
    values = as_array("kinship", given)
    if sp.issparse(values):
        require_memory(8.0 * np.prod(values.shape), "A dense kinship", "Give cluster= instead.")
        values = values.toarray()
    if values.ndim != 2 or not values.size or values.dtype.kind not in "biuf":
        families = " For one label a row, such as a family's, use cluster=." * (values.ndim == 1)
        raise InputError(f"kinship must be a matrix of numbers. {FORMS}{families}")
    return values, labels


def _in_row_order(frame: pd.DataFrame) -> pd.DataFrame:
    """A CSV's header is text even where its IDs are numbers, so labels are compared as text."""
    rows, columns = (pd.Index(list(map(_text, own))) for own in (frame.index, frame.columns))
    if isinstance(frame.columns, pd.RangeIndex) and isinstance(frame.index, pd.RangeIndex):
        return frame
    if not (rows.is_unique and columns.is_unique):
        return frame
    at, is_numbered = columns.get_indexer(rows), isinstance(frame.columns, pd.RangeIndex)
    if (at >= 0).all() and not (is_numbered and len(columns) > len(rows)):
        return frame.iloc[:, at]
    if not is_numbered and 2 * (at >= 0).sum() > min(frame.shape):
        raise InputError(
            f"kinship has rows and no columns for {list_some(frame.index[at < 0])}. Give its rows "
            "and its columns the same labels."
        )
    return frame


def _text(label: Any) -> str:
    text = str(label)
    return (text.lstrip("0") or "0") if text.isdigit() else text


def is_square(values: np.ndarray) -> bool:
    return values.shape[0] == values.shape[1]


def rows_in(given: Rows | OpenedMatrix, design: Design) -> Ints:
    """The kinship's row for each fitted row. It need not have those that were dropped."""
    own = given if isinstance(given, Rows) else Rows(len(given), given._index, opened=True)
    n, whole, needed = len(design.index), len(design.data_index), design.rows
    if own.has_ids:
        kept = pd.DataFrame(design.spare | design.reserved, index=pd.RangeIndex(n))
        data, needed = Rows(n, design.index if design.labelled else None, kept), np.arange(n)
    else:
        _refuse_two_orders(own.n, design)
        if own.n == n < whole and (own.labels is None or own.labels.equals(design.index)):
            return np.arange(n)
        data = Rows(whole, design.data_index if design.labelled else None)
    if isinstance(given, Rows):
        positions = match_rows("kinship", own, data, needed).positions
        return needed if positions is None else positions[needed]
    rows = match_opened("kinship", given, data, needed)[0]
    if (absent := rows < 0).any():
        keys = key_columns(given.index, data)[1]
        lacking = (design.index if keys is None else keys)[absent]
        raise InputError(
            f"kinship lacks {list_some(lacking)}. Give it every fitted row, or leave those out."
        )
    return rows


def _refuse_two_orders(count: int, design: Design) -> None:
    """A matrix that was computed from a file has the file's order, which may not be the data's."""
    store = design.problem.store
    for part in store.parts if isinstance(store, OpenedStore) else ():
        rows = np.arange(part.shape[0]) if part.rows is None else part.rows
        if count == part.reader.shape[0] and not np.array_equal(rows, design.rows):
            raise InputError(
                f"kinship has no IDs, and the data's rows are not those of {part.reader.name} in "
                "order, so it could follow either. Label it, as in pd.DataFrame(K, ids, ids)."
            )


def as_covariance(values: np.ndarray, rows: Ints, design: Design) -> Floats:
    """A checked copy on the fitted rows, whose centred diagonal averages 1."""
    n = len(rows)
    require_memory(32.0 * n * n, "Checking the kinship", "Give the genotypes as kinship= instead.")
    matrix = values[np.ix_(rows, rows)].astype(np.float64, copy=False)

    def pair(cell: Any) -> str:
        return " and ".join(repr(design.index[[at]].tolist()[0]) for at in divmod(int(cell), n))

    if not (finite := np.isfinite(matrix)).all():
        raise InputError(f"kinship is missing or infinite for the rows {pair(finite.argmin())}.")
    largest = max(matrix.max(), -matrix.min()) or 1.0
    matrix /= largest
    work = matrix - matrix.T
    if work.flat[worst := work.argmax()] > _ASYMMETRY:
        raise InputError(
            f"kinship is not symmetric: for the rows {pair(worst)} it has "
            f"{largest * matrix.flat[worst]:.6g} and {largest * matrix.T.flat[worst]:.6g}. Fill in "
            "both triangles, with rows and columns in one order."
        )
    work /= 2
    matrix -= work
    for rounding in _ROUNDINGS:
        work[:] = matrix
        work[np.diag_indices(n)] += (lift := rounding * (abs(matrix.trace()) / n or 1e-3))
        with contextlib.suppress(np.linalg.LinAlgError):
            decomposed(np.linalg.cholesky, work)
            break
    else:
        raise InputError(
            "kinship is not positive semi-definite, so it is no covariance. Distances are not, nor "
            "often a matrix that was thresholded or computed pair by pair. Give the genotypes "
            "instead, or set its negative eigenvalues to 0."
        )
    if (variance := matrix.trace() / n - matrix.mean()) <= 1e-9:
        raise InputError("kinship has one value for all the fitted rows. Use kinship=None.")
    if rounding > _ROUNDINGS[0]:
        matrix[np.diag_indices(n)] += lift
    matrix /= variance
    return matrix
