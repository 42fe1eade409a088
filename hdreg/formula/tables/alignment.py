"""How arguments with one value a row line up with the rows of the data."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats, Ints
from hdreg.formula.tables.columns import as_numbers, as_values, row_name
from hdreg.formula.tables.other_frames import plain_pandas


def line_up(name: str, values: Any, index: pd.Index, labelled: bool) -> Any:
    """`values` in the order of the data's rows: by index if both have one, else by position."""
    values = plain_pandas(values)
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


def require_not_negative(name: str, values: Floats, index: pd.Index, what: str) -> None:
    """Raise at the first negative value. `what` names such values in the plural."""
    if (negative := values < 0).any():
        first = negative.argmax()
        raise InputError(
            f"{name!r} is {values[first]:g} in {row_name(index, first)}, but {what} cannot be "
            "negative. Correct the value or drop the row."
        )
