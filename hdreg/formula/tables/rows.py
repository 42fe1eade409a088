"""Which rows are used, and how arguments with one value a row line up with them."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Bools, Floats, Ints
from hdreg.formula.advice.text import as_numbers
from hdreg.formula.tables.columns import as_series, as_values, plain_level, row_name
from hdreg.formula.tables.matrices import Cells, require_finite

MIN_ROWS = 2


def line_up(name: str, values: Any, index: pd.Index, labelled: bool) -> Any:
    """`values` in the order of the data's rows: by index if both have one, else by position."""
    if labelled and isinstance(values, pd.Series | pd.DataFrame):
        return values if values.index.equals(index) else values.take(_match(name, values, index))
    shape = getattr(values, "shape", None)
    if shape is None:
        is_sequence = hasattr(values, "__len__") and not isinstance(values, str | dict | set)
        shape = (len(values),) if is_sequence else ()
    if not shape:
        raise InputError(
            f"{name} must be a column's name or have one value a row, not be {values!r:.60}."
        )
    if shape[0] != len(index):
        raise InputError(
            f"{name} has {shape[0]:,} rows, but the data have {len(index):,}. Give one value a row."
        )
    return values


def _match(name: str, values: Any, index: pd.Index) -> Ints:
    remedy = "Give both the same index, or pass .to_numpy() to match rows by position."
    if not (values.index.is_unique and index.is_unique):
        raise InputError(
            f"The rows of {name} do not line up with the data: their indexes differ and have "
            f"repeated labels. {remedy}"
        )
    same_depth = values.index.nlevels == index.nlevels
    positions = values.index.get_indexer(index) if same_depth else np.full(len(index), -1)
    if (absent := positions < 0).any():
        if isinstance(values, pd.DataFrame) and same_depth and index.isin(values.columns).all():
            remedy = "Its columns match the data's rows, so transpose it."
        raise InputError(
            f"The rows of {name} do not line up with the data: its index lacks "
            f"{list_some(index[absent])}. {remedy}"
        )
    # Rows numbered afresh after a filter would match the wrong rows of a longer original.
    if len(values) > len(index) and index.equals(pd.RangeIndex(len(index))):
        raise InputError(
            f"The rows of {name} do not line up with the data: it has {len(values):,} rows and "
            f"the data have {len(index):,}. Cut it to the same rows."
        )
    return positions


def flat(name: str, values: Any) -> Any:
    """A one-column frame or matrix as its column; anything else as it is."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0] if np.ma.isMaskedArray(values) else np.asarray(values)[:, 0]
    return values


def row_numbers(name: str, values: Any) -> Floats:
    """Weights or an offset as numbers."""
    return as_numbers(name, as_values(name, flat(name, values)))


def subset_mask(values: Any) -> Bools:
    """A mask from booleans or from 0 and 1. A missing entry leaves its row out."""
    series = as_series("subset", flat("subset", values))
    present = series.dropna()
    odd = [v for v in present.unique() if isinstance(v, str) or v not in (0, 1)]
    if odd:
        raise InputError(
            f"subset must be True or False for each row, but it holds {plain_level(odd[0])!r}. "
            "Pass a mask, such as data['age'] > 50."
        )
    mask = np.zeros(len(series), dtype=bool)
    mask[series.notna().to_numpy()] = present.to_numpy(dtype=bool)
    return mask


def require_not_negative(name: str, values: Floats, index: pd.Index, what: str) -> None:
    """Raise at the first negative value. `what` names such values in the plural."""
    if (negative := values < 0).any():
        first = negative.argmax()
        raise InputError(
            f"{name!r} is {values[first]:g} in {row_name(index, first)}, but {what} cannot be "
            "negative. Correct the value or drop the row."
        )


class RowFilter:
    """Collects the reasons to leave rows out, and reports those lost to missing values."""

    def __init__(self, index: pd.Index, missing: str, subset: Any = None) -> None:
        self.index, self.missing = index, missing
        self.wanted = np.ones(len(index), dtype=bool) if subset is None else subset_mask(subset)
        self._incomplete = np.zeros(len(index), dtype=bool)
        self._holes: Counter[str] = Counter()
        self._fillable = False
        self._excluded_by = [] if self.wanted.all() else ["subset"]

    @property
    def kept(self) -> Bools:
        """The rows that are wanted and, so far, complete."""
        return self.wanted & ~self._incomplete

    @property
    def n_dropped(self) -> int:
        return int(np.count_nonzero(self._incomplete & self.wanted))

    def among(self, rows: Ints, values: Any, blank: Any = False) -> Any:
        """Values of some rows, at their places among all the rows."""
        whole = np.full(len(self.index), blank)
        whole[rows] = values
        return whole

    def weigh(self, name: str, weights: Floats) -> None:
        """Check weights. A row of weight 0 is no row at all."""
        checked = np.where(self.wanted, weights, 1.0)
        require_not_negative(name, checked, self.index, "weights")
        require_finite(name, checked, self.index)
        if (checked == 0).any():
            self.wanted = self.wanted & (checked != 0)
            self._excluded_by.append("weights of 0")
        self.drop(name, np.isnan(weights))

    def drop(self, name: str, holes: Bools, *, fillable: bool = False) -> None:
        """Leave out the rows where a column is missing."""
        if holes.any() and (holes := holes & self.wanted).any():
            self._refuse(name, holes.argmax())
            self._incomplete |= holes
            self._holes[name] = max(self._holes[name], int(holes.sum()))
            self._fillable |= fillable

    def drop_cells(self, cells: Cells, name_of: Callable[[int], str]) -> None:
        """Leave out the rows of a matrix's missing cells, which all lie in wanted rows."""
        if cells.rows.size:
            self._refuse(name_of(int(cells.columns[0])), cells.rows[0])
            self._incomplete[cells.rows] = True
            counts = np.bincount(cells.columns)
            for column in np.argsort(-counts, kind="stable")[:5]:
                if counts[column]:
                    self._holes[name_of(int(column))] = int(counts[column])
            self._fillable = True

    def _refuse(self, name: str, row: Any) -> None:
        if self.missing == "raise":
            raise InputError(
                f"{name!r} is missing in {row_name(self.index, row)}. Fill it in, or pass "
                "missing='drop' or missing='mean'."
            )

    def positions(self) -> Ints:
        """The kept rows. Too few are an error."""
        rows = np.flatnonzero(self.kept)
        if len(rows) >= MIN_ROWS:
            return rows
        if self.n_dropped:
            raise InputError(
                f"Only {len(rows)} of {self.wanted.sum():,} rows are complete, and a fit needs at "
                f"least {MIN_ROWS}. {self._advice()}"
            )
        cause = f" after {' and '.join(self._excluded_by)}" if self._excluded_by else ""
        raise InputError(
            f"The data have {len(rows)} row{'s' * (len(rows) != 1)}{cause}, and a fit needs at "
            f"least {MIN_ROWS}."
        )

    def warn_of_losses(self) -> None:
        """Warn if missing values cost over a tenth of the rows."""
        if (lost := self.n_dropped) and 10 * lost > (total := int(self.wanted.sum())):
            warn(f"{lost:,} of {total:,} rows were dropped for missing values. {self._advice()}")

    def _advice(self) -> str:
        worst = ", ".join(f"{name!r} ({count:,})" for name, count in self._holes.most_common(5))
        remedy = (
            "Leave such columns out, or pass missing='mean' to fill in predictors."
            if self._fillable
            else "These cannot be filled in: missing='mean' fills only the predictors' columns."
        )
        return f"Most are missing in {worst}. {remedy}"
