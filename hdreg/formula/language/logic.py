"""R's comparisons and logic. A missing operand gives a missing result, unless it cannot matter."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.types import Bools
from hdreg.formula.language.factors import Coded
from hdreg.formula.tables.columns import as_factor, holds_dates, holds_spans, in_days, plain_level


def _is_column(value: Any) -> bool:
    return isinstance(value, Coded) or getattr(value, "ndim", 0) == 1


def _is_text(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return isinstance(value, str) or kind in ("O", "U")


def _plain(value: Any) -> Any:
    """A factor as a categorical, and a vector as a Series."""
    if isinstance(value, Coded):
        levels = pd.Index(value.factor.levels, dtype=object, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(value.factor.codes, levels))
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return pd.Series(value, dtype=object if value.dtype.kind in "OU" else None)
    return value


def _logical(values: Bools, missing: Any, *like: Any) -> pd.Series:
    """Booleans, nullable if any is missing, named and indexed as the first Series in `like`."""
    first = next(value for value in like if isinstance(value, pd.Series))
    missing = np.broadcast_to(missing, values.shape)
    cells = pd.arrays.BooleanArray(values, missing.copy()) if missing.any() else values
    return pd.Series(cells, first.index, name=first.name)


def _missing(value: Any) -> Any:
    return np.asarray(pd.isna(value))


def compare(sign: Callable[..., Any], left: Any, right: Any, *, blind: bool = False) -> Any:
    """A comparison. One that is `blind` to missing values treats them as pandas does."""
    if not (_is_column(left) or _is_column(right)):
        return sign(left, right)
    left, right = _plain(left), _plain(right)
    if any(getattr(side, "ndim", 0) > 1 for side in (left, right)):
        return sign(*(s.to_numpy() if isinstance(s, pd.Series) else s for s in (left, right)))
    if np.ndim(left) and np.ndim(right) and len(left) != len(right):
        raise InputError("The two sides differ in length. For any of some values, write %in%.")
    left, right = _span_beside(left, right), _span_beside(right, left)
    missing = _missing(left) | _missing(right)
    is_time = any(holds_dates(side) or holds_spans(side) for side in (left, right))
    if sign in (operator.eq, operator.ne) and (_is_text(left) or _is_text(right)) and not is_time:
        values = _same_label(left, right) == (sign is operator.eq)
    else:
        values = sign(left, right).to_numpy(dtype=bool, na_value=False)
    values = np.where(missing, sign is operator.ne, values)
    return _logical(values, missing & (not blind), left, right)


def _span_beside(value: Any, other: Any) -> Any:
    is_number = isinstance(other, int | float) or getattr(other, "dtype", None) == np.float64
    return in_days(value) if is_number and _is_column(value) and holds_spans(value) else value


def _same_label(left: Any, right: Any) -> Bools:
    if not np.ndim(left):
        left, right = right, left
    if not np.ndim(right):
        return as_factor("The column", left).codes_in([plain_level(right)]) == 0
    other = as_factor("The column", right).trimmed()
    return as_factor("The column", left).codes_in(other.levels) == other.codes


def is_in(x: Any, table: Any) -> Any:
    """R's `%in%`, which is never missing."""
    table = _plain(table)
    listed = [table] if isinstance(table, str) or not np.iterable(table) else list(table)
    if not _is_column(x):
        return np.isin(x, listed)
    x = _plain(x)
    if holds_dates(x):
        is_listed = pd.to_datetime(x).isin(pd.to_datetime(listed)).to_numpy()
    elif _is_text(x) or any(map(_is_text, listed)):
        is_listed = as_factor("The column", x).codes_in(list(map(plain_level, listed))) >= 0
    else:
        is_listed = (in_days(x) if holds_spans(x) else x).isin(listed).to_numpy(dtype=bool)
    return _logical(np.where(_missing(x), any(map(pd.isna, listed)), is_listed), False, x)


def _truth(value: Any) -> tuple[Any, Any]:
    """Where a value is true, and where it is missing. Numbers are true unless they are 0."""
    missing = _missing(value)
    cells = np.where(missing, False, np.asarray(value))
    if cells.dtype.kind in "OU" and any(isinstance(cell, str) for cell in cells.flat):
        raise InputError("Text is neither true nor false. Compare it, as in g == 'yes'.")
    return cells != 0, missing


def connect(sign: Callable[..., Any], left: Any, right: Any) -> Any:
    """`&`, `|` or `xor`. Between integers, which columns are only after astype(int), bits."""
    left, right = _plain(left), _plain(right)
    if all(np.asarray(side).dtype.kind in "iu" for side in (left, right)):
        return sign(left, right)
    (first, no_first), (second, no_second) = _truth(left), _truth(right)
    values = sign(first, second)
    if np.ndim(values) != 1:
        frames = [side for side in (left, right) if isinstance(side, pd.DataFrame)]
        return pd.DataFrame(values, columns=frames[0].columns) if frames else values
    missing = no_first | no_second
    if sign is not operator.xor:
        missing &= values != sign(first | no_first, second | no_second)
    return _logical(values, missing, left, right, pd.Series(values))


def negate(x: Any) -> Any:
    """R's `!`."""
    x = _plain(x)
    values, missing = _truth(x)
    if isinstance(x, pd.DataFrame):
        return pd.DataFrame(~values, columns=x.columns)
    return _logical(~values, missing, x) if isinstance(x, pd.Series) else ~values


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """`yes` or `no`, row by row, and missing where the test is."""
    chosen, missing = _truth(_plain(test))
    sides = [_plain(side) for side in (yes, no)]
    sides = [in_days(side) if _is_column(side) and holds_spans(side) else side for side in sides]
    arrays = [np.asarray(side) for side in sides]
    given = [array for array in arrays if array.ndim or not pd.isna(array)]
    if all(array.dtype.kind == "M" for array in arrays):
        return np.where(missing, np.datetime64("NaT"), np.where(chosen, *arrays))
    kinds = {_kind(array) for array in given}
    if kinds == {"b"}:
        values = np.where(chosen, *(_truth(array)[0] for array in arrays))
        missing = missing | np.where(chosen, *map(_missing, arrays))
        return _logical(values, missing, pd.Series(values)) if values.ndim == 1 else values
    dtype = np.float64 if kinds <= set("bfiu") else object
    arrays = [
        np.where(_missing(a), np.nan, a.astype(object) if a.dtype.kind == "U" else a)
        for a in arrays
    ]
    values = np.where(missing, np.nan, np.where(chosen, *(a.astype(dtype) for a in arrays)))
    return _plain(values)


def _kind(array: np.ndarray) -> str:
    if array.dtype.kind != "O":
        return array.dtype.kind
    inferred = pd.api.types.infer_dtype(array[~_missing(array)])
    return {"boolean": "b", "empty": "b", "integer": "f", "floating": "f"}.get(inferred, "O")


def is_na(x: Any) -> Any:
    """Where a column or a factor is missing."""
    return pd.isna(_plain(x))


_ORDERS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
FUNCTIONS: dict[str, Any] = {
    **{sign: functools.partial(compare, getattr(operator, name)) for sign, name in _ORDERS.items()},
    "&": functools.partial(connect, operator.and_),
    "|": functools.partial(connect, operator.or_),
    "xor": functools.partial(connect, operator.xor),
    "!": negate,
    "%in%": is_in,
    "ifelse": ifelse,
    "is.na": is_na,
}
