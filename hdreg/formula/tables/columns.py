"""One column of any type, as float64 numbers or as a factor."""

import datetime
import inspect
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats, Ints
from hdreg.formula.advice.text import dates_error, refuse_numbers_as_text
from hdreg.formula.tables.other_frames import foreign_series

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into `levels`, with -1 for missing. `declared` means that the user asked for one."""

    codes: Ints
    levels: tuple[Any, ...]
    declared: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        return Factor(self.codes[rows], self.levels, self.declared)

    def counts(self, weights: Floats | None = None) -> Any:
        """The number of rows, or their weight, at each level."""
        return np.bincount(self.codes + 1, weights, minlength=len(self.levels) + 1)[1:]

    def tally(self) -> dict[Any, int]:
        """The number of rows by level."""
        return dict(zip(self.levels, self.counts().tolist(), strict=True))

    def trimmed(self) -> "Factor":
        """Without the levels that no row has."""
        used = [level for level, count in self.tally().items() if count]
        return Factor(self.codes_in(used), tuple(used), self.declared)

    def codes_in(self, levels: Sequence[Any]) -> Ints:
        """Each row's position in `levels`, matched by value: -1 if missing, -2 if not there."""
        position = {level: code for code, level in enumerate(levels)}
        lookup = [position.get(level, -2) for level in self.levels]
        return np.array([*lookup, -1], dtype=np.int64)[self.codes]


Values: TypeAlias = Floats | Factor


def is_number_type(dtype: Any) -> bool:
    """Whether a NumPy, nullable or Arrow type holds real numbers. Booleans are not numbers."""
    return getattr(dtype, "kind", "O") in "fiu"


def as_series(name: str, column: Any) -> pd.Series:
    """A flat sequence of any kind as a Series."""
    if isinstance(column, pd.Series):
        return column
    if isinstance(column, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(column)
    if isinstance(column, np.ma.MaskedArray):
        return pd.Series(column.tolist())
    if type(column).__module__.startswith(("polars", "pyarrow")):
        return foreign_series(column)
    array = np.asarray(column, dtype=object if isinstance(column, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(f"{name!r} must have one value a row, but its shape is {array.shape}.")
    if array.dtype.kind == "f" or not array.dtype.isnative:
        array = array.astype(np.float64, copy=False)
    return pd.Series(array, dtype=object if array.dtype.kind in "OUS" else None, copy=False)


def as_values(name: str, column: Any) -> Values:
    """Numbers with NaN for missing, or a factor for text, booleans and categories."""
    if isinstance(column, Factor):
        return column
    if type(column) is np.ndarray and column.ndim == 1 and is_number_type(column.dtype):
        return column.astype(np.float64, copy=False)
    series = as_series(name, column)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return as_factor(name, series)
    if series.dtype == np.bool_:
        return Factor(series.to_numpy(dtype=np.int64), (False, True))
    if series.dtype.kind == "c":
        raise InputError(f"{name!r} holds complex numbers. Use their real or imaginary part.")
    if holds_numbers(series):
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    factor = as_factor(name, series)
    if any(isinstance(level, _TIMES) for level in factor.levels):
        raise dates_error(name)
    if any(callable(level) or inspect.ismodule(level) for level in factor.levels):
        raise InputError(f"{name!r} holds functions, not data. Check the names in it.")
    return Factor(factor.codes, factor.levels)


def holds_numbers(series: pd.Series) -> bool:
    """Whether every value that is present is a real number, whatever the column's type."""
    if is_number_type(series.dtype):
        return True
    if series.dtype.kind != "O" or isinstance(series.dtype, pd.CategoricalDtype):
        return False
    if isinstance(series.dtype, pd.StringDtype):
        return bool(series.array.isna().all())
    present = series.dropna()
    if present.empty:
        return True
    kind = pd.api.types.infer_dtype(present)
    if kind in ("mixed", "mixed-integer"):
        return all(isinstance(value, numbers.Real | Decimal) for value in present)
    return kind in _NUMBERS


def as_factor(name: str, column: Any) -> Factor:
    """A factor with sorted levels, or with a categorical's own order."""
    if isinstance(column, Factor):
        return Factor(column.codes, column.levels, True)
    series = as_series(name, column)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = tuple(map(plain_level, series.cat.categories))
        return Factor(series.cat.codes.to_numpy(dtype=np.int64), levels, True)
    try:
        codes, found = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"{name!r} holds lists or other containers. Give one number or one label a row."
        ) from None
    unsorted = Factor(codes.astype(np.int64), tuple(map(plain_level, found)))
    try:
        levels = tuple(sorted(unsorted.levels))
    except TypeError:
        levels = tuple(sorted(unsorted.levels, key=str))
    return Factor(unsorted.codes_in(levels), levels, True)


def plain_level(level: Any) -> Any:
    """A Python value. 2.0 becomes 2, so that a missing cell does not change a factor's labels."""
    if isinstance(level, np.number | np.bool_ | np.str_):
        level = level.item()
    if isinstance(level, float) and level.is_integer() and abs(level) <= 2**53:
        return int(level)
    return level


def is_logical(factor: Factor) -> bool:
    """Whether the levels are False and True."""
    return all(isinstance(level, bool) for level in factor.levels)


def row_name(index: pd.Index, position: Any) -> str:
    """How a message refers to a row."""
    return f"row {plain_level(index[int(position)])!r}"


def as_numbers(name: str, values: Values, advice: str = "") -> Floats:
    """The numbers of a column that must hold them. False and True count as 0 and 1."""
    if not isinstance(values, Factor):
        return values
    if is_logical(values):
        return np.array([*values.levels, np.nan], dtype=np.float64)[values.codes]
    if not values.declared:
        refuse_numbers_as_text(name, values.tally())
    raise InputError(
        f"{name!r} must hold numbers, but it has the levels {list_some(values.levels)}. "
        + (advice or "Convert it to numbers.")
    )
