"""How arguments with one value a row line up with the rows of the data."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.formula.tables.columns import as_numbers, as_values, row_name
from hdreg.formula.tables.matching import Match, Rows, match_rows
from hdreg.formula.tables.other_frames import plain_pandas


def rows_of(name: str, values: Any) -> Rows:
    """The rows of anything that has one value a row."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return Rows(len(values), values.index, values if values.ndim == 2 else None)
    shape = getattr(values, "shape", None)
    if shape is None:
        is_sequence = hasattr(values, "__len__") and not isinstance(values, str | dict | set)
        shape = (len(values),) if is_sequence else ()
    if not shape:
        raise InputError(
            f"{name} must be a column's name or have one value a row, not be {values!r:.60}."
        )
    return Rows(shape[0])


def line_up(name: str, values: Any, data: Rows) -> tuple[Any, Match]:
    """`values` in the order of the data's rows, and how they were matched."""
    values = plain_pandas(values)
    match = match_rows(name, rows_of(name, values), data)
    return values if match.positions is None else values.take(match.positions), match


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


def require_not_negative(name: str, values: Floats, index: pd.Index, what: str) -> None:
    """Raise at the first negative value. `what` names such values in the plural."""
    if (negative := values < 0).any():
        first = negative.argmax()
        raise InputError(
            f"{name!r} is {values[first]:g} in {row_name(index, first)}, but {what} cannot be "
            "negative. Correct the value or drop the row."
        )
