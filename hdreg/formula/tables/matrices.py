"""Whole matrices: conversion without copies, and the numbers that are too large or small."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.types import Array, Floats
from hdreg.data.narrow.block import NARROW_TYPES
from hdreg.formula.tables.columns import row_name
from hdreg.formula.tables.other_frames import refuse_containers

LARGEST = 1e150
"""Squares of larger numbers, and their sums, overflow."""

SMALLEST = 1e-140
"""Squares of the differences between smaller numbers underflow."""

_CELLS_AT_ONCE = 2**20
_COLUMNS_AT_ONCE = 2048


def as_array(name: str, given: Any) -> Any:
    """A NumPy array of any type, with NaN in masked cells, or a sparse matrix as it is."""
    if sp.issparse(given):
        return given
    if not isinstance(given, np.ndarray):
        refuse_containers(given)
        if hasattr(given, "to_memory") and hasattr(given, "format"):  # a backed sparse matrix
            return given.to_memory()
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind in "biuf":
        return np.asarray(np.ma.filled(given.astype(np.float64), np.nan))
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give a full matrix.") from None
    if array.dtype.kind in "US" and not isinstance(given, np.ndarray):
        return np.asarray(given, dtype=object)
    return array


def as_matrix(name: str, given: Any, *, narrow: bool = False) -> tuple[Array, bool]:
    """Float64, dense or canonical CSC, and whether it may be the caller's memory.

    With `narrow`, a finite array of a type that the kernels read keeps that type.
    """
    array = as_array(name, given)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must be a matrix, rows by columns, not of shape {array.shape}.")
    if array.ndim == 1:
        array = array.reshape((-1, 1))
    if array.dtype.kind not in "biufO":
        raise InputError(f"{name} must hold real numbers, but its type is {array.dtype}.")
    if sp.issparse(array):
        return _as_csc(array)
    if (array.dtype == np.float64 or (narrow and _is_narrow(array))) and array.flags.aligned:
        view = array.view()
        view.flags.writeable = False
        return view, True
    require_dense(*array.shape)
    try:
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array)
        return array.astype(np.float64), False
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}). Convert it first.") from None


def _is_narrow(array: np.ndarray) -> bool:
    if array.dtype not in NARROW_TYPES or not array.size:
        return False
    with np.errstate(all="ignore"):
        return array.dtype.kind != "f" or bool(
            np.isfinite(array @ np.ones(array.shape[1], "f")).all()
        )


def _as_csc(given: Any) -> tuple[Array, bool]:
    matrix = sp.csc_array(given, dtype=np.float64)
    if matrix.has_canonical_format:
        return matrix, given.format == "csc"
    matrix = matrix.copy()
    matrix.sum_duplicates()
    return matrix, False


def require_dense(n: int, p: int) -> None:
    """Refuse a dense matrix that cannot fit."""
    require_memory(
        8.0 * n * p,
        f"A dense design of {n:,} rows and {p:,} columns",
        "Use fewer terms or rows, or pass a sparse X.",
    )


def require_finite(name: str, values: Floats, index: pd.Index) -> None:
    """Raise if a vector holds an infinite or enormous number. NaN passes."""
    bad = np.abs(values) > LARGEST
    if bad.any():
        raise not_finite(name, values[bad.argmax()], row_name(index, bad.argmax()))


def not_finite(name: str, value: float, row: str) -> InputError:
    """The refusal of one cell."""
    remedy = (
        "That is too large to square. Rescale the column."
        if np.isfinite(value)
        else "Only finite numbers can be used. Correct the value, make it missing, or drop the row."
    )
    return InputError(f"{name!r} is {value:g} in {row}. {remedy}")


def require_measurable(X: Array, name_of: Callable[[int], str]) -> None:
    """Refuse a column that is not zero, yet so small throughout that it would pass for constant."""
    if X.dtype != np.float64:
        return
    for column, largest in _small_sparse(X) if isinstance(X, sp.csc_array) else _small_dense(X):
        if 0 < largest < SMALLEST:
            raise InputError(
                f"{name_of(int(column))!r} is at most {largest:g} in size. That is too small to "
                "square. Rescale the column, or take its logarithm."
            )


def _small_sparse(X: sp.csc_array) -> Iterator[tuple[int, float]]:
    """The columns that hold a tiny cell, each with its largest size."""
    cells = np.flatnonzero((X.data < SMALLEST) & (X.data > -SMALLEST) & (X.data != 0))
    for j in np.unique(np.searchsorted(X.indptr, cells, "right") - 1):
        yield j, np.abs(X.data[X.indptr[j] : X.indptr[j + 1]]).max()


def _small_dense(X: Floats) -> Iterator[tuple[int, float]]:
    """The columns that are tiny or zero throughout. Most others are cleared by their first rows."""
    for start in range(0, X.shape[1], _COLUMNS_AT_ONCE):
        top = np.abs(X[0, start : start + _COLUMNS_AT_ONCE])
        columns = start + np.flatnonzero(~(top >= SMALLEST))
        largest, first = np.zeros(len(columns)), 0
        while len(columns) and first < len(X):
            step = min(first + 2, _CELLS_AT_ONCE // len(columns))
            largest = np.fmax(largest, np.fmax.reduce(np.abs(X[first : first + step, columns])))
            columns, largest = columns[largest < SMALLEST], largest[largest < SMALLEST]
            first += step
        yield from zip(columns, largest, strict=True)
