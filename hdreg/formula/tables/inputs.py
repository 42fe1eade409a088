"""The inputs of expressions and factors: Series, frames and matrices, with their missing cells."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.store import take_rows
from hdreg.formula.tables.cells import Positions, fill_with_means, with_cells
from hdreg.formula.tables.columns import Factor, as_factor, as_series, holds_numbers, in_days
from hdreg.formula.tables.matrices import as_array, as_matrix
from hdreg.formula.tables.source import Source


def read_input(source: Source, name: str, *, discrete: bool = False) -> Any:
    """A column, or another entry of the data, as an input."""
    return as_input(name, source.column(name), discrete=discrete)


def as_input(name: str, value: Any, *, discrete: bool = False) -> Any:
    """A value on rows numbered from 0, with its numbers in float64."""
    shape = getattr(value, "shape", ())
    if not shape:
        raise InputError(f"{name!r} must have one value a row, not be {value!r:.40}.")
    if isinstance(value, pd.DataFrame):
        members = Source(value)
        if members.is_number.all():
            block = members.numbers(members.names)[0]
            block = block.toarray() if isinstance(block, sp.csc_array) else block
            return pd.DataFrame(block, columns=value.columns, copy=False)
        return value.reset_index(drop=True)
    if len(shape) > 1:
        array = as_array(name, value)
        is_text = array.dtype.kind in "US" or (array.dtype.kind == "O" and array.ndim == 2)
        if is_text and not all(holds_numbers(pd.Series(c, dtype=object)) for c in array.T):
            return array.astype(object)
        return as_matrix(repr(name), array)[0]
    return _series(name, as_series(name, value), discrete)


def _series(name: str, series: pd.Series, discrete: bool) -> pd.Series:
    if series.dtype == np.bool_:
        return pd.Series(series.to_numpy(), name=name)
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind in "mMc":
        return pd.Series(series.array, name=name)
    if holds_numbers(series):
        floats = series.to_numpy(dtype=np.float64, na_value=np.nan)
        # Long identifiers that differ would be equal as floats.
        if not (discrete and series.dtype.kind in "iu" and (np.abs(floats) >= 2**53).any()):
            return pd.Series(floats, name=name, copy=False)
    return _tightened(pd.Series(series.to_numpy(dtype=object), dtype=object, name=name))


def _tightened(series: pd.Series) -> pd.Series:
    """Booleans with none missing get their own type, so that ~, & and | work on them."""
    if series.dtype == object and pd.api.types.infer_dtype(series, skipna=False) == "boolean":
        return series.astype(bool)
    return series


def take(value: Any, rows: Ints) -> Any:
    """Some rows of an input or a factor, numbered from 0."""
    if isinstance(value, Factor):
        return value[rows]
    if isinstance(value, pd.Series):
        cells = value.to_numpy() if isinstance(value.dtype, np.dtype) else value.array
        return _tightened(pd.Series(cells[rows], dtype=value.dtype, name=value.name, copy=False))
    if isinstance(value, pd.DataFrame):
        return value.take(rows).reset_index(drop=True)
    return take_rows(value, rows)


def scattered(value: Any, rows: Ints, n_rows: int) -> Any:
    """The factor or numbers of some rows, at their places among all. The others are missing."""
    if len(rows) == n_rows:
        return value
    if isinstance(value, Factor):
        codes = np.full(n_rows, -1)
        codes[rows] = value.codes
        return replace(value, codes=codes)
    if isinstance(value, sp.csc_array):
        shape, others = (n_rows, value.shape[1]), np.setdiff1d(np.arange(n_rows), rows)
        marks = sp.csc_array((np.full(len(others), np.nan), (others, 0 * others)), shape=shape)
        return sp.csc_array((value.data, rows[value.indices], value.indptr), shape=shape) + marks
    whole = np.full((n_rows, *value.shape[1:]), np.nan)
    whole[rows] = value
    return whole


def missing_in(value: Any) -> Positions:
    """The missing cells of an input. A Series has the one column 0."""
    if isinstance(value, sp.csc_array):
        at = np.flatnonzero(np.isnan(value.data))
        return Positions(
            value.indices[at].astype(np.int64), value.indptr.searchsorted(at, "right") - 1
        )
    absent = np.asarray(pd.isna(value.array if isinstance(value, pd.Series) else value))
    return Positions(*np.nonzero(absent[:, None] if absent.ndim == 1 else absent))


def holes(value: Any) -> Bools:
    """Marks the rows with a missing cell."""
    if isinstance(value, Factor):
        return value.codes == -1
    if value.ndim == 1:
        return np.asarray(pd.isna(value))
    marks = np.zeros(value.shape[0], dtype=bool)
    marks[missing_in(value).rows] = True
    return marks


def learn_fill(value: Any, weights: Floats | None, discrete: bool) -> Any:
    """The mean or the commonest level; None if nothing is there. A list for several columns."""
    if isinstance(value, pd.Series):
        if value.dtype.kind == "m" and not discrete and value.notna().any():
            return pd.Timedelta(days=learn_fill(in_days(value), weights, False)).as_unit(
                value.dt.unit
            )
        if discrete or value.dtype != np.float64:
            factor = as_factor(str(value.name), value).trimmed()
            counts = factor.counts(weights)
            return factor.levels[counts.argmax()] if counts.any() else None
        return learn_fill(value.to_numpy()[:, None], weights, False)[0]
    if _is_mixed(value):
        columns = pd.DataFrame(value).infer_objects().items()
        return [learn_fill(_series(str(n), c, False), weights, False) for n, c in columns]
    matrix = value.to_numpy(copy=True) if isinstance(value, pd.DataFrame) else value.copy()
    means = fill_with_means(matrix, missing_in(matrix), weights)
    return [None if np.isnan(mean) else mean for mean in means.tolist()]


def _is_mixed(value: Any) -> bool:
    if isinstance(value, pd.DataFrame):
        return bool((value.dtypes != np.float64).any())
    return value.dtype != np.float64


def filled(value: Any, fill: Any) -> Any:
    """The input with `fill` in its missing cells."""
    if fill is None or not (cells := missing_in(value)).rows.size:
        return value
    if isinstance(value, pd.Series):
        if isinstance(value.dtype, pd.CategoricalDtype):
            if fill not in value.cat.categories:
                value = value.cat.add_categories([fill])
        elif value.dtype == np.float64 and type(fill) not in (int, float):
            value = value.astype(object)
        value = value.copy()
        value.iloc[cells.rows] = fill
        return _tightened(value)
    if not isinstance(value, pd.DataFrame):
        return with_cells(value, cells, np.array(fill, dtype=value.dtype)[cells.columns])
    if _is_mixed(value):
        columns = zip(value.items(), fill, strict=True)
        return pd.DataFrame({n: filled(_series(str(n), c, False), f) for (n, c), f in columns})
    return pd.DataFrame(filled(value.to_numpy(), fill), columns=value.columns, copy=False)


def with_columns(name: str, value: Any, wanted: Sequence[Any], index: pd.Index) -> pd.DataFrame:
    """New rows of a frame, with the columns that it had at the fit, in that order."""
    if isinstance(value, pd.DataFrame):
        members = Source(value)
        if absent := [label for label in map(str, wanted) if label not in members]:
            raise members.absent(absent[0], f"The new {name!r} has no column")
        frame = value.take(members.positions(list(map(str, wanted))), axis=1)
        return frame.set_axis(list(wanted), axis=1)
    if sp.issparse(value) or np.shape(value)[1:] != (len(wanted),):
        raise InputError(f"The new {name!r} must be a frame with its {len(wanted):,} columns.")
    return pd.DataFrame(value, index=index, columns=list(wanted)).infer_objects()
