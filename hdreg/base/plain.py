"""Sparse matrices and pandas objects as NumPy arrays and built-in values.

Their own pickles name private parts of SciPy and pandas, and so break between versions. Here each
becomes a dict with a tag, and is rebuilt through public constructors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

_TAG = "__hdreg__"
_ATOMS = frozenset({str, int, float, bool, bytes, type(None)})
_SCALARS = (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval)


def to_plain(value: Any) -> Any:
    """`value` with no SciPy or pandas object left in it. Stored records see to themselves."""
    kind = type(value)
    if kind in (list, tuple):
        return value if _ATOMS.issuperset(map(type, value)) else kind(map(to_plain, value))
    if kind is dict:
        if _TAG not in value and _ATOMS.issuperset(map(type, value)):
            return {key: to_plain(item) for key, item in value.items()}
        return _tagged("dict", items=list(value.items()))
    if kind is np.ndarray and value.dtype == object:
        return _tagged("objects", items=value.ravel().tolist(), shape=value.shape)
    if sp.issparse(value):
        rows = value.format == "csr"
        matrix = value if rows else value.tocsc()
        parts = (matrix.data, matrix.indices, matrix.indptr)
        return _tagged("csr" if rows else "csc", parts=parts, shape=tuple(matrix.shape))
    return _pandas_to_plain(value)


def from_plain(value: Any) -> Any:
    """The inverse of `to_plain`."""
    kind = type(value)
    if kind in (list, tuple):
        return value if _ATOMS.issuperset(map(type, value)) else kind(map(from_plain, value))
    if kind is not dict:
        return value
    parts = {key: from_plain(item) for key, item in value.items()}
    return _BUILDERS[parts.pop(_TAG)](**parts) if _TAG in parts else parts


def _tagged(tag: str, **parts: Any) -> dict[str, Any]:
    return {_TAG: tag, **to_plain(parts)}


def _pandas_to_plain(value: Any) -> Any:
    if isinstance(value, pd.RangeIndex):
        return _tagged("range", ends=(value.start, value.stop, value.step), name=value.name)
    if isinstance(value, pd.MultiIndex):
        levels, codes = list(value.levels), [np.asarray(codes) for codes in value.codes]
        return _tagged("multi", levels=levels, codes=codes, names=list(value.names))
    if isinstance(value, pd.Index):
        return _tagged("index", values=_values(value), name=value.name)
    if isinstance(value, pd.Series):
        return _tagged("series", values=_values(value), index=value.index, name=value.name)
    if isinstance(value, pd.DataFrame):
        values = [_values(column) for _, column in value.items()]
        return _tagged("frame", values=values, index=value.index, columns=value.columns)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _extension_to_plain(value)
    if isinstance(value, _SCALARS):
        return _tagged("scalar", values=pd.array([value]))
    if value is pd.NA or value is pd.NaT:
        return _tagged("missing", time=value is pd.NaT)
    return value


def _values(labelled: pd.Index | pd.Series) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _extension_to_plain(array: Any) -> dict[str, Any]:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _tagged("factor", codes=array.codes, levels=dtype.categories, ordered=dtype.ordered)
    if isinstance(dtype, pd.IntervalDtype):
        return _tagged("intervals", left=array.left, right=array.right, closed=array.closed)
    if isinstance(dtype, pd.PeriodDtype):
        return _tagged("periods", ordinals=array.asi8, freq=array.freqstr)
    if isinstance(dtype, pd.DatetimeTZDtype):
        zone = getattr(dtype.tz, "key", None) or getattr(dtype.tz, "zone", dtype.tz)
        return _tagged("times", utc=array.tz_convert(None).to_numpy(), zone=zone)
    if isinstance(dtype, np.dtype):
        return _tagged("array", values=array.to_numpy(), dtype=str(dtype))
    return _tagged("array", values=array.to_numpy(dtype=object, na_value=None), dtype=dtype.name)


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _array(values: Any, dtype: str) -> Any:
    try:
        kind = pd.api.types.pandas_dtype(dtype)
    except (TypeError, ImportError, NotImplementedError):  # a type that this machine lacks
        return values
    is_numpy_text = isinstance(kind, np.dtype) and kind.kind == "U"  # "str" before pandas 3
    return values if is_numpy_text else pd.array(values, dtype=kind)


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    typed = {j: pd.Series(column, dtype=column.dtype) for j, column in enumerate(values)}
    return pd.DataFrame(typed, index=range(len(index))).set_axis(index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "dict": lambda items: dict(items),
    "objects": _objects,
    "csc": lambda parts, shape: sp.csc_array(parts, shape=shape),
    "csr": lambda parts, shape: sp.csr_array(parts, shape=shape),
    "range": lambda ends, name: pd.RangeIndex(*ends, name=name),
    "multi": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(
        values, dtype=values.dtype, name=name, tupleize_cols=False
    ),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "frame": _frame,
    "scalar": lambda values: values[0],
    "missing": lambda time: pd.NaT if time else pd.NA,
    "factor": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "intervals": lambda left, right, closed: pd.arrays.IntervalArray.from_arrays(
        left, right, closed
    ),
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    "times": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "array": _array,
}
