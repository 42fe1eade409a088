"""One column of any type, as float64 numbers or as a factor."""

import datetime
import inspect
import numbers
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats, Ints
from hdreg.formula.advice.text import dates_error, refuse_numbers_as_text, warn_of_odd_levels
from hdreg.formula.tables.other_frames import foreign_series, is_foreign_series, plain_pandas

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into `levels`, with -1 for missing. `declared` means that the user asked for one.

    The levels' `order` is "sorted" here, that of an "unordered" categorical, or "given".
    """

    codes: Ints
    levels: tuple[Any, ...]
    declared: bool = False
    order: str = "given"

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        return replace(self, codes=self.codes[rows])

    def counts(self, weights: Floats | None = None) -> Any:
        """The number of rows, or their weight, at each level."""
        return np.bincount(self.codes + 1, weights, minlength=len(self.levels) + 1)[1:]

    def tally(self) -> dict[Any, int]:
        """The number of rows by level."""
        return dict(zip(self.levels, self.counts().tolist(), strict=True))

    def trimmed(self) -> "Factor":
        """Without the levels that no row has. Composed and decomposed accents become one."""
        used = [level for level, count in self.tally().items() if count]
        spelling: dict[Any, Any] = {}
        for level in used:
            if (same := _composed(level)) == level or same not in spelling:
                spelling[same] = level
        kept = set(spelling.values())
        levels = tuple(filter(kept.__contains__, used))
        return replace(self, codes=self.codes_in(levels), levels=levels)

    def codes_in(self, levels: Sequence[Any]) -> Ints:
        """Each row's position in `levels`, matched by value: -1 if missing, -2 if not there."""
        return np.array([*find_levels(self.levels, levels), -1], dtype=np.int64)[self.codes]

    def without_regard_to_case(self) -> "Factor":
        """Two words that were sorted here, as a dictionary orders them: "no" before "Yes"."""
        if self.order != "sorted" or not self.is_ordered_by_case():
            return self
        return replace(self, codes=self.codes_in(self.levels[::-1]), levels=self.levels[::-1])

    def is_ordered_by_case(self) -> bool:
        if len(self.levels) != 2 or not all(isinstance(level, str) for level in self.levels):
            return False
        first, second = map(_composed, self.levels)
        return first < second and first.strip().casefold() > second.strip().casefold()


def find_levels(wanted: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """Positions in `levels`, or -2. Failing an equal level, "1" finds 1, as in R."""
    position = {level: code for code, level in enumerate(levels)}
    exact = [position.get(level, -2) for level in wanted]
    if -2 not in exact:
        return exact
    by_text = {_as_text(level): code for code, level in enumerate(levels)}
    pairs = zip(wanted, exact, strict=True)
    return [code if code >= 0 else by_text.get(_as_text(level), -2) for level, code in pairs]


def find_level(wanted: Any, levels: Sequence[Any]) -> int | None:
    """The position of a level that the user named."""
    if not isinstance(wanted, Hashable) or wanted is pd.NA:
        return None
    code = find_levels([plain_level(wanted)], levels)[0]
    return code if code >= 0 else None


def _composed(level: Any) -> Any:
    if isinstance(level, tuple):
        return tuple(map(_composed, level))
    return unicodedata.normalize("NFC", level) if isinstance(level, str) else level


def _as_text(level: Any) -> Any:
    if isinstance(level, tuple):
        return tuple(map(_as_text, level))
    if isinstance(level, int | float):
        return str(level)
    return level.title() if level in ("TRUE", "FALSE") else _composed(level)


Values: TypeAlias = Floats | Factor


def is_number_type(dtype: Any) -> bool:
    """Whether a NumPy, nullable or Arrow type holds real numbers. Booleans are not numbers."""
    return getattr(dtype, "kind", "O") in "fiu"


def as_series(name: str, column: Any) -> pd.Series:
    """A flat sequence of any kind as a Series."""
    if isinstance(column, pd.Series):
        return _with_ordered_levels(plain_pandas(column))
    if isinstance(column, pd.Index | pd.api.extensions.ExtensionArray):
        return _with_ordered_levels(pd.Series(column))
    if isinstance(column, np.ma.MaskedArray):
        return pd.Series(column.tolist())
    if is_foreign_series(column):
        return foreign_series(column)
    array = np.asarray(column, dtype=object if isinstance(column, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(f"{name!r} must have one value a row, but its shape is {array.shape}.")
    if array.dtype.kind == "f" or not array.dtype.isnative:
        array = array.astype(np.float64, copy=False)
    return pd.Series(array, dtype=object if array.dtype.kind in "OUS" else None, copy=False)


def _with_ordered_levels(series: pd.Series) -> pd.Series:
    """An ordered Arrow dictionary as the categorical that it is."""
    if not getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", False):
        return series
    levels = series.array.__arrow_array__().to_pandas().array
    return pd.Series(levels, series.index, name=series.name)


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
    if holds_spans(series):
        return in_days(series).to_numpy()
    factor = as_factor(name, series)
    if any(isinstance(level, _TIMES) for level in factor.levels):
        raise dates_error(name)
    if any(callable(level) or inspect.ismodule(level) for level in factor.levels):
        raise InputError(f"{name!r} holds functions, not data. Check the names in it.")
    return replace(factor, declared=False)


def holds_numbers(series: pd.Series) -> bool:
    """Whether every value that is present is a real number, whatever the column's type."""
    if is_number_type(series.dtype):
        return True
    if series.dtype.kind != "O" or isinstance(series.dtype, pd.CategoricalDtype):
        return False
    if isinstance(series.dtype, pd.StringDtype):
        return bool(series.array.isna().all())
    if (kind := _inferred(series)) in ("mixed", "mixed-integer"):
        return all(isinstance(value, numbers.Real | Decimal) for value in series.dropna())
    return kind in _NUMBERS


def _inferred(series: pd.Series) -> str:
    """The kind of the values that are present. Text is known without the cost of a copy."""
    kind = pd.api.types.infer_dtype(series)
    return kind if kind == "string" else pd.api.types.infer_dtype(series.dropna())


def holds_spans(column: Any) -> bool:
    """Whether a column holds time spans."""
    return _holds(column, "m", ("timedelta", "timedelta64"))


def holds_dates(column: Any) -> bool:
    """Whether a column holds dates, with or without a time of day."""
    return _holds(column, "M", ("date", "datetime", "datetime64"))


def _holds(column: Any, kind: str, inferred: tuple[str, ...]) -> bool:
    dtype = getattr(column, "dtype", None)
    if getattr(column, "ndim", 0) == 1 and dtype == np.dtype(object):
        return _inferred(pd.Series(column, dtype=object)) in inferred
    return getattr(dtype, "kind", "") == kind


def in_days(spans: Any) -> pd.Series:
    """Time spans as numbers of days."""
    return pd.Series(spans).astype("timedelta64[us]") / pd.Timedelta(days=1)


def as_labels(name: str, column: pd.Series) -> np.ndarray:
    """Complete labels of clusters, folds or classes, with their spelling checked."""
    if column.dtype.kind == "O":
        factor = as_factor(name, column).trimmed()
        warn_of_odd_levels({name: factor})
        column = pd.Series(factor.levels, dtype=object).take(factor.codes)
    return np.array(column.infer_objects().to_numpy())


def as_factor(name: str, column: Any) -> Factor:
    """A factor with sorted levels, or with a categorical's own order."""
    if isinstance(column, Factor):
        return replace(column, declared=True)
    series = as_series(name, column)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = tuple(map(plain_level, series.cat.categories))
        order = "given" if series.cat.ordered else "unordered"
        return Factor(series.cat.codes.to_numpy(dtype=np.int64), levels, True, order)
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"{name!r} holds lists or other containers. Give one number or one label a row."
        ) from None
    unsorted = Factor(codes.astype(np.int64), tuple(map(plain_level, distinct)))
    try:
        levels = tuple(sorted(unsorted.levels, key=_composed))
    except TypeError:
        levels = tuple(sorted(unsorted.levels, key=lambda level: _composed(str(level))))
    return Factor(unsorted.codes_in(levels), levels, True, "sorted")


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
