"""Polars and Arrow data as pandas objects."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError


def _library(value: Any, among: tuple[str, ...] = ("polars", "pyarrow", "narwhals")) -> str | None:
    """The other library that a value's class, or a class that it extends, comes from."""
    homes = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((home for home in homes if home in among), None)


def refuse_containers(value: Any) -> None:
    """Name the way in for objects that hold a matrix or a table, but cannot be used as one."""
    library = _library(value, ("dask", "dask_expr", "anndata"))
    if library == "anndata" and hasattr(type(value), "obs"):
        raise InputError(
            "An AnnData holds more than a matrix. Pass adata.to_df(), or "
            "open_matrix(adata.X, adata.var_names, adata.obs_names) if it is backed by a file."
        )
    if library is not None and hasattr(type(value), "to_dask_array"):
        raise InputError(
            "A Dask frame cannot be used as it is. Call .compute() on it, or pass "
            "open_matrix(frame.to_dask_array(lengths=True), frame.columns, frame.index.compute())."
        )


def is_foreign_frame(data: Any) -> bool:
    """Whether this is a table of another library."""
    has_columns = hasattr(type(data), "columns") or hasattr(type(data), "column_names")
    return has_columns and _library(data) is not None


def is_foreign_series(column: Any) -> bool:
    """Whether this is a column of another library."""
    return hasattr(column, "__len__") and _library(column) is not None


def plain_pandas(value: Any) -> Any:
    """A frame or Series without its subclass, whose methods may do anything."""
    for kind in (pd.DataFrame, pd.Series):
        if isinstance(value, kind) and type(value) is not kind:
            return kind(value)
    return value


def foreign_frame(data: Any) -> pd.DataFrame:
    """The same columns in pandas. Polars does not need Arrow for this."""
    if _library(data) == "pyarrow":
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
    if _library(column) == "pyarrow":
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

    if column.dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type
        fits = column.is_between(-(2**63) * (column.dtype == nw.Int128), 2**63 - 1).all()
        column = column.cast(nw.Int64 if fits else nw.Float64)
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return pd.Series(column.to_numpy(), name=column.name)
    series = pd.Series(column.to_list(), dtype=object, name=column.name)
    if column.dtype == nw.Enum:
        return series.astype(pd.CategoricalDtype(list(column.dtype.categories)))
    return series.astype("category") if column.dtype == nw.Categorical else series
