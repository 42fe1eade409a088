"""The user's data, whatever its kind, as named columns on one index."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, did_you_mean
from hdreg.base.types import Array, Bools
from hdreg.formula.advice.files import misread_file
from hdreg.formula.tables.alignment import line_up, rows_of
from hdreg.formula.tables.columns import as_numbers, as_series, as_values, is_number_type
from hdreg.formula.tables.matching import Match, Rows, is_row_numbers, match_rows
from hdreg.formula.tables.matrices import as_array, as_matrix, require_dense
from hdreg.formula.tables.other_frames import (
    foreign_frame,
    is_foreign_frame,
    is_foreign_series,
    plain_pandas,
    refuse_containers,
)

_FEW_COLUMNS = 16


def is_table(data: Any) -> bool:
    """Whether `data` has named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if sp.issparse(data):
        return False
    return isinstance(data, pd.DataFrame | Mapping) or is_foreign_frame(data)


def default_name(column: int) -> str:
    """The name of an unnamed column."""
    return f"x{column + 1}"


def default_names(count: int) -> list[str]:
    """The names of unnamed columns."""
    return [f"x{number}" for number in range(1, count + 1)]


class Source:
    """Columns by name. Names are text, so the column 0 is "0".

    `extras` holds a dict's matrices, frames and constants. Rows are `labelled` if the index is the
    user's own, and then pandas objects are matched to it. `matches` records each match that a
    summary should mention, by the name of what was matched.
    """

    def __init__(
        self, frame: pd.DataFrame, labelled: bool = True, extras: dict[str, Any] | None = None
    ) -> None:
        self.frame, self.labelled, self.extras = frame, labelled, extras or {}
        self.index = frame.index
        self.matches: dict[str, Match] = {}
        self.names: list[str] = list(map(str, frame.columns.tolist()))
        self.position = dict(zip(self.names, range(len(self.names)), strict=True))
        self._repeated: set[str] = set()
        if len(self.position) < len(self.names):
            self._repeated = {name for name, count in Counter(self.names).items() if count > 1}

    @classmethod
    def of(cls, data: Any, what: str = "data") -> "Source":
        """From a pandas or Polars frame, an Arrow table, a record array or a dict."""
        if isinstance(data, pd.DataFrame):
            return cls(plain_pandas(data))
        if not is_table(data):
            refuse_containers(data)
            raise InputError(
                f"{what} must be a data frame, an Arrow table or a dict of columns, not "
                f"{type(data).__name__}."
            )
        if isinstance(data, Mapping):
            return cls._of_mapping(data)
        return cls(foreign_frame(data) if is_foreign_frame(data) else pd.DataFrame(data), False)

    @classmethod
    def _of_mapping(cls, data: Mapping[Any, Any]) -> "Source":
        entries = {str(name): row_wise(str(name), value) for name, value in data.items()}
        if len(entries) < len(data):
            raise InputError("Two entries of the data have one name, as text. Rename one.")
        shaped = {name: value for name, value in entries.items() if getattr(value, "shape", ())}
        if entries and not shaped:  # one row, given as plain values
            return cls(pd.DataFrame([entries]), False)
        source = cls._of_entries(entries, list(shaped))
        for name in (name for name in shaped if name not in source.position):
            source = source.labelled_by(name, entries[name])
        source.extras = {n: v for n, v in entries.items() if n not in source.position}
        for name in (name for name in shaped if name in source.extras):
            source.extras[name] = source.line_up(name, entries[name], repr(name))
        return source

    @classmethod
    def _of_entries(cls, entries: dict[str, Any], shaped: list[str]) -> "Source":
        """The flat entries of a dict, on the rows of its first pandas object.

        If only a frame has IDs, the flat entries set the rows, since one of them may hold IDs too.
        """
        flat = [name for name in shaped if len(entries[name].shape) == 1]
        own = {n: rows_of(n, entries[n]) for n in shaped}
        labelled = [name for name in shaped if own[name].labels is not None]
        if flat and not any(own[name].has_ids for name in flat):
            labelled = [name for name in labelled if name in flat or not own[name].has_ids]
        first = own[(labelled or flat or shaped)[0]] if shaped else Rows(0)
        rows = RowsOnly(first.n, first.labels)
        columns = {n: as_series(n, rows.line_up(n, entries[n], repr(n))).array for n in flat}
        source = cls(pd.DataFrame(columns, index=rows.index), rows.labelled)
        source.matches = rows.matches
        return source

    @property
    def rows(self) -> Rows:
        return Rows(len(self.index), self.index if self.labelled else None, self.frame)

    @property
    def keys(self) -> set[str]:
        """The columns of IDs by which something was matched."""
        return {key for match in self.matches.values() for key in match.keys if key in self}

    def line_up(self, name: str, values: Any, called: str | None = None) -> Any:
        """Something with one value a row, in the rows' order. Messages use what it is `called`."""
        values, match = line_up(called or name, values, self.rows)
        has_ids = isinstance(values, pd.DataFrame) and not is_row_numbers(values.index)
        if match.positions is not None or match.keys or has_ids:
            self.matches[name] = match
        return values

    def labelled_by(self, name: str, values: Any) -> "Source":
        """Data without an index take that of a pandas object which goes with them by position."""
        is_pandas = isinstance(values, pd.Series | pd.DataFrame)
        if self.labelled or not is_pandas or len(values) != len(self.index):
            return self
        if match_rows(repr(name), rows_of(name, values), self.rows).by != "position":
            return self
        return self.with_frame(self.frame.set_axis(values.index), labelled=True)

    def with_frame(self, frame: pd.DataFrame, *, labelled: bool = False) -> "Source":
        """Other columns or labels on the same rows."""
        source = Source(frame, self.labelled or labelled, self.extras)
        source.matches = self.matches
        return source

    def joined(self, frame: pd.DataFrame, names: Sequence[str], *, replace: bool) -> "Source":
        """With the columns of a frame that has the same rows. `replace` settles equal names."""
        own, added = self.frame, frame.set_axis(list(names), axis=1).set_axis(self.index)
        if replace and (taken := set(names).intersection(self.position)):
            own = own.loc[:, [name not in taken for name in self.names]]
        elif not replace and any(name in self for name in names):
            added = added.loc[:, [name not in self for name in names]]
        whole = pd.concat([own, added], axis=1) if own.shape[1] else added
        return self.with_frame(whole)

    def __contains__(self, name: str) -> bool:
        return name in self.position or name in self.extras

    def positions(self, names: Sequence[str]) -> Any:
        """Where some columns are. A name that is absent or repeated is an error."""
        if self._repeated and (twice := self._repeated.intersection(names)):
            raise InputError(
                f"The data have more than one column named {min(twice)!r}. Rename or drop one."
            )
        try:
            return np.fromiter(map(self.position.__getitem__, names), np.int64, len(names))
        except KeyError as error:
            raise self.absent(error.args[0]) from None

    def column(self, name: str) -> Any:
        """A column, or one of a dict's other entries."""
        if name in self.extras:
            return self.extras[name]
        return self.frame.iloc[:, self.positions([name])[0]]

    def absent(self, name: str, opening: str = "The data have no column") -> InputError:
        """The error for a name that is not here, with the likeliest cause."""
        advice = misread_file(self.frame, name) or did_you_mean(name, [*self.names, *self.extras])
        if isinstance(self.frame.columns, pd.MultiIndex):
            advice = (
                " Their columns are a MultiIndex. Give each one name, as in "
                "data.set_axis(['_'.join(map(str, c)).strip('_') for c in data.columns], axis=1)."
            )
        return InputError(f"{opening} {name!r}.{advice or ' Check the name, or add the column.'}")

    def argument(self, name: str, value: Any) -> Any:
        """An argument that is a column's name or has one value a row, in the rows' order."""
        if isinstance(value, str):
            if value not in self and name == "subset" and set(value) & set("<>="):
                raise InputError(
                    f"subset must be a mask or a column's name. Pass data.eval({value!r})."
                )
            if value not in self:
                raise self.absent(value, f"{name}= names a column that the data lack:")
            value = self.column(value)
        return None if value is None else self.line_up(name, value)

    @cached_property
    def types(self) -> list[Any]:
        """The columns' types."""
        return self.frame.dtypes.tolist()

    @cached_property
    def is_number(self) -> Bools:
        """Marks the columns whose type is a real number's."""
        verdict = {id(dtype): dtype for dtype in self.types}
        numeric = {key for key, dtype in verdict.items() if is_number_type(dtype)}
        return np.fromiter(map(numeric.__contains__, map(id, self.types)), bool, len(self.names))

    def numbers(self, names: Sequence[str]) -> tuple[Array, bool]:
        """Some columns as one matrix, and whether it is the caller's memory."""
        at = self.positions(names)
        if len(at) and all(_is_sparse(self.types[position]) for position in at.tolist()):
            return as_matrix("The data", self.frame.take(at, axis=1).sparse.to_coo())
        require_dense(len(self.index), len(at))
        typed = self.is_number[at]
        in_bulk = typed.sum() > max(_FEW_COLUMNS, self.is_number.sum() // 16)
        if in_bulk and typed.all():
            return self._bulk(at)
        block = np.empty((len(self.index), len(at)), order="F")
        if in_bulk:
            block[:, typed] = self._bulk(at[typed])[0]
        for j in np.flatnonzero(~typed).tolist() if in_bulk else range(len(at)):
            block[:, j] = as_numbers(names[j], as_values(names[j], self.frame.iloc[:, at[j]]))
        return block, False

    def _bulk(self, at: Any) -> tuple[Array, bool]:
        # Slicing a frame that has a block for each column costs far more than converting it whole.
        frame, is_run = self.frame, (np.diff(at) == 1).all()
        kinds = {id(dtype): dtype for dtype in self.types}.values()
        nullable = any(is_number_type(t) and not isinstance(t, np.dtype) for t in kinds)
        # Private to pandas, so it may go. On 20,000 columns from read_csv it takes 40 ms, and
        # take, iloc or select_dtypes 400 ms and a second copy. The lines below do without it.
        array_at = _column_reader(frame)
        whole_is_best = nullable or (is_run and self.is_number.all())
        if array_at and not whole_is_best and array_at(at[len(at) // 2]).flags.contiguous:
            columns = np.concatenate(list(map(array_at, at.tolist())), dtype=np.float64)
            return columns.reshape(len(at), len(self.index)).T, False
        if not self.is_number.all():
            frame = frame.select_dtypes("number", exclude=["timedelta", "complex"])
            if frame.shape[1] != self.is_number.sum():
                frame = self.frame.loc[:, self.is_number]
            at = np.cumsum(self.is_number)[at] - 1
        whole = frame.to_numpy(dtype=np.float64, **({"na_value": np.nan} if nullable else {}))
        if (np.diff(at) != 1).any():
            return whole.T[at].T if whole.flags.f_contiguous else whole.take(at, axis=1), False
        block = whole[:, at[0] : at[-1] + 1]
        borrowed = np.may_share_memory(whole, frame.iloc[:, 0].to_numpy())
        borrowed = borrowed or not block.flags.writeable
        block.flags.writeable = not borrowed
        return block, borrowed


class RowsOnly(Source):
    """The rows of a matrix, which has no named columns. It costs nothing to make."""

    def __init__(self, n: int, index: pd.Index | None = None, *, opened: bool = False) -> None:
        self.labelled, self.matches, self._opened = index is not None, {}, opened
        self.index = pd.RangeIndex(n) if index is None else index
        self.names, self.position, self.extras, self._repeated = [], {}, {}, set()

    @property
    def rows(self) -> Rows:
        return Rows(len(self.index), self.index if self.labelled else None, opened=self._opened)

    def absent(self, name: str, opening: str = "The data have no column") -> InputError:
        return InputError(f"{opening} {name!r}. X has no named columns, so pass one value a row.")


def _column_reader(frame: pd.DataFrame) -> Any:
    return getattr(frame, "_get_column_array", None)


def _is_sparse(dtype: Any) -> bool:
    return isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0


def row_wise(name: str, value: Any) -> Any:
    """A sequence as something with a shape; a constant as it is."""
    if is_foreign_frame(value):
        return foreign_frame(value)
    if isinstance(value, list | tuple | range):
        return as_array(name, value)
    if is_foreign_series(value):
        return as_series(name, value).array
    return plain_pandas(value)
