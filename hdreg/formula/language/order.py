"""Lags, windows and running totals, which are computed on the data as given.

Such a part of an expression becomes one of its inputs. From there on it is a column like any other:
rows are dropped or filled where it is missing, and transforms of it learn from the fitted rows.
"""

import ast
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.formula.language.expressions import Expression
from hdreg.formula.tables.inputs import as_input, holes, read_input, take
from hdreg.formula.tables.source import Source, row_wise

_LOOKS_BACK = frozenset(
    ("shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill", "interpolate")
) | {"cumsum", "cumprod", "cummin", "cummax", "cumcount"}
_PROBED_ROWS = 8


def read(source: Source, expression: Expression, name: str, discrete: Collection[str]) -> Any:
    """One input of an expression, on all the rows."""
    if name not in expression.ordered:
        return read_input(source, name, discrete=name in discrete)
    part = expression.ordered[name]
    if not len(source.index):
        return pd.Series([], dtype=np.float64, name=name)
    value = _by_row(part.evaluate(_inputs(source, part, discrete)), len(source.index))
    if value is None:
        raise InputError(f"{part.text!r} does not give one value for each row of these data.")
    return as_input(name, value, discrete=name in discrete)


def _inputs(source: Source, part: Expression, discrete: Collection[str]) -> dict[str, Any]:
    return {name: read_input(source, name, discrete=name in discrete) for name in part.columns}


def _by_row(result: Any, n_rows: int) -> Any:
    """A result in the order of the rows, which pandas changes in sorts and grouped windows."""
    result = row_wise("The result", result) if isinstance(result, list) else result
    shape = getattr(result, "shape", None)
    if not isinstance(shape, tuple) or shape[:1] != (n_rows,) or sp.issparse(result):
        return None
    if _is_moved(result):
        return result.take(result.index.get_level_values(-1).argsort())
    return result


def _is_moved(result: Any) -> bool:
    if not isinstance(result, pd.Series | pd.DataFrame):
        return False
    rows = result.index.get_level_values(-1)
    if rows.dtype.kind != "i" or rows.is_monotonic_increasing:
        return False
    return np.array_equal(np.sort(rows), np.arange(len(rows)))


def _attempt(part: Expression, inputs: Mapping[str, Any], learn: bool) -> tuple[Any, bool]:
    """The value row by row, or None; and whether pandas gave it in another order."""
    try:
        with warnings.catch_warnings():  # of rows that may never be used
            warnings.simplefilter("ignore")
            result = part.evaluate(inputs, learn=learn)
            value = _by_row(result, next(iter(inputs.values())).shape[0])
            return None if value is None else as_input(part.text, value), _is_moved(result)
    except InputError:
        return None, False


def depends_on_order(source: Source, part: Expression, discrete: Collection[str]) -> bool | None:
    """Whether shuffling the rows changes a row's value. None if there is not one value a row."""
    inputs = _inputs(source, part, discrete)
    value, moved = _attempt(part, inputs, learn=True)
    if value is None:
        return None
    called = {getattr(node, "attr", "") for node in ast.walk(ast.parse(part.code))}
    if moved or not _LOOKS_BACK.isdisjoint(called.union(part.builtins.values())):
        return True
    rows = np.random.default_rng(0).permutation(len(source.index))
    if (np.diff(rows) > 0).all():
        rows = rows[::-1]
    shuffled = {name: take(given, rows) for name, given in inputs.items()}
    again = _attempt(replace(part, learned={}), shuffled, learn=True)[0]
    return again is not None and not _same(take(value, rows), again)


def _same(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape or (pd.isna(first) != pd.isna(second)).any():
        return False
    first, second = first[~pd.isna(first)], second[~pd.isna(second)]
    if first.dtype != np.float64 or second.dtype != np.float64:
        return bool((first == second).all())
    finite = np.abs(first[np.isfinite(first)])
    return np.allclose(first, second, 1e-9, 1e-9 * np.median(finite) if finite.size else 0)


def same_row_columns(
    source: Source, definition: str | Expression, among: Collection[str]
) -> set[str]:
    """Those of some columns whose cell in a row bears on that row's value. A lag's does not."""
    if isinstance(definition, str):
        return {definition} if definition in among else set()
    columns = {name for name in definition.inputs.values() if name in among}
    for part in definition.ordered.values():
        for name in set(part.columns).intersection(among) - columns:
            if _needs_own_cell(part, _inputs(source, part, ()), name):
                columns.add(name)
    return columns


def _needs_own_cell(part: Expression, inputs: dict[str, Any], name: str) -> bool:
    value, column = _attempt(part, inputs, learn=False)[0], inputs[name]
    if value is None:
        return True
    rows = np.flatnonzero(~holes(value) & ~holes(column))
    for row in rows[:: max(1, len(rows) // _PROBED_ROWS)]:
        blanked = inputs | {name: column.mask(np.arange(len(column)) == row)}
        again, at = _attempt(part, blanked, learn=False)[0], np.array([row])
        if again is None or not _same(take(value, at), take(again, at)):
            return True
    return False
