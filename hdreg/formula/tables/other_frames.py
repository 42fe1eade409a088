"""Polars and Arrow data as pandas objects."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError


def is_foreign_frame(data: Any) -> bool:
    """Whether this is a table of another library."""
    library = type(data).__module__.partition(".")[0]
    return library in ("polars", "pyarrow", "narwhals") and (
        hasattr(type(data), "columns") or hasattr(type(data), "column_names")
    )


def foreign_frame(data: Any) -> pd.DataFrame:
    """The same columns in pandas. Polars does not need Arrow for this."""
    if type(data).__module__.startswith("pyarrow"):
        frame = data.to_pandas()
        if data.schema.pandas_metadata is None:
            for position, dtype in enumerate(frame.dtypes):
                if isinstance(dtype, pd.CategoricalDtype):
                    frame.isetitem(position, _with_sorted_levels(frame.iloc[:, position]))
        return frame

    import narwhals as nw

    table = nw.from_native(data)
    if isinstance(table, nw.LazyFrame):
        raise InputError("The data are a lazy frame. Call .collect() on it first.")
    schema = table.schema
    floats = [name for name, dtype in schema.items() if dtype.is_float()]
    block = table[:, floats].to_numpy() if floats else np.empty((len(table), 0))
    frame = pd.DataFrame(block, columns=floats, copy=False)
    if len(floats) == len(schema):
        return frame
    others = {n: _series(table.get_column(n)) for n, t in schema.items() if not t.is_float()}
    return pd.concat([frame, pd.DataFrame(others)], axis=1)[list(schema)]


def foreign_series(column: Any) -> pd.Series:
    """One Polars or Arrow column in pandas."""
    if type(column).__module__.startswith("pyarrow"):
        return _with_sorted_levels(column.to_pandas())

    import narwhals as nw

    return _series(nw.from_native(column, series_only=True))


def _with_sorted_levels(column: pd.Series) -> pd.Series:
    """An unordered Arrow dictionary lists values as they first appear, which means nothing."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def _series(column: Any) -> pd.Series:
    import narwhals as nw

    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return pd.Series(column.to_numpy(), name=column.name)
    series = pd.Series(column.to_list(), dtype=object, name=column.name)
    if column.dtype == nw.Enum:
        return series.astype(pd.CategoricalDtype(list(column.dtype.categories)))
    return series.astype("category") if column.dtype == nw.Categorical else series
