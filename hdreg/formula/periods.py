"""The factors of a model that may be a panel's units and periods, and the order of their levels."""

import re
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.types import Ints
from hdreg.data.store import as_dense
from hdreg.formula.design import Design
from hdreg.formula.groupings import Crossed, absorbed_factors, factorized
from hdreg.formula.roles import column_names
from hdreg.formula.tables.columns import holds_dates, holds_numbers, holds_spans

_TIME_WORD = re.compile(r"t|yr|qtr|(\w*year|month|quarter|week|day|date|time|period|wave|visit)s?")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_NEARLY_FULL = 0.8
_MOST_DUMMY_TERMS = 4
_WIDEST_TREND = 20


class Axis(NamedTuple):
    """One way of labelling the rows.

    Attributes
    ----------
    parts
        The columns that it is made of.
    codes
        From 0. If `is_ordered`, they count steps of time.
    is_time
        Its type or its name says that it is time.
    is_absorbed, is_trend
        If neither, it is a factor among the controls.
    """

    name: str
    parts: tuple[str, ...]
    codes: Ints
    is_ordered: bool
    is_time: bool
    is_absorbed: bool = True
    is_trend: bool = False


def panel_axes(design: Design, absorb: Any, table: Any) -> tuple[list[Axis], list[Axis]]:
    """What may be the units, and what may be the periods. `table` is the user's data.

    If any factor is named or typed as time, only such factors may be the periods, and any
    trend among the controls.
    """
    units, periods = [], dict[str, Axis]()
    for name, given in absorbed_factors(absorb, column_names(table)).items():
        parts, slopes = (given.names, given.slopes) if isinstance(given, Crossed) else ((name,), ())
        for part in (*parts, *slopes):
            if part not in periods:
                periods[part] = _axis(part, _labels(design, part, given), design.roles.absorbed)
        times = [periods[part] for part in parts if periods[part].is_time]
        if len(times) == 2:  # as in year:month
            for outer, inner in permutations(times):
                pair, codes = (
                    (outer.name, inner.name),
                    outer.codes * np.float64(inner.codes.max() + 1),
                )
                codes = np.unique(codes + inner.codes, return_inverse=True)[1]
                is_ordered = outer.is_ordered and inner.is_ordered
                periods[":".join(pair)] = Axis(":".join(pair), pair, codes, is_ordered, True)
        units.append(Axis(name, parts, design.roles.absorbed[name], False, bool(times)))
    dummies, trends = _control_axes(design)
    times = [axis for axis in (*periods.values(), *dummies) if axis.is_time]
    return units + dummies, (times or list(periods.values())) + trends


def _labels(design: Design, name: str, given: Any) -> pd.Series:
    """With the type that the user gave them."""
    if isinstance(given, str | Crossed):
        return pd.Series(design.reserved[name], copy=False)
    labels = pd.Series(design.align(name, given), copy=False)
    dtype = getattr(given, "dtype", None)
    return labels.astype(dtype) if getattr(dtype, "ordered", False) else labels


def _is_time_name(name: str) -> bool:
    return any(_TIME_WORD.fullmatch(word.lower()) for word in _WORDS.findall(name))


def _axis(name: str, labels: pd.Series, absorbed: dict[str, Ints]) -> Axis:
    codes, uniques = factorized(labels if labels.dtype.kind not in "iuf" else labels.to_numpy())
    if getattr(labels.dtype, "ordered", False):
        levels = pd.Series(pd.Categorical(uniques).codes)
    else:
        levels = pd.Series(np.asarray(uniques)).infer_objects()
    is_dated = holds_dates(levels) or holds_spans(levels) or isinstance(levels[0], pd.Period)
    steps = _steps(levels, is_dated)
    codes = codes if steps is None else steps.astype(np.int32)[codes]
    if name in absorbed and np.array_equal(codes, absorbed[name]):
        codes = absorbed[name]  # saves a copy
    return Axis(name, (name,), codes, steps is not None, is_dated or _is_time_name(name))


def _steps(levels: pd.Series, is_dated: bool) -> Ints | None:
    """Each level's place in time, or None for text whose order would be a guess."""
    is_number = holds_numbers(levels) or levels.dtype == np.bool_
    keys = levels.tolist() if is_number or is_dated else _numbers_in(levels)
    if keys is None:
        return None
    if is_number and ((values := levels.to_numpy(float)) % 1 == 0).all() and np.ptp(values) < 2**53:
        steps = (values - values.min()).astype(np.int64)
        steps //= max(np.gcd.reduce(steps), 1)
        if len(steps) >= _NEARLY_FULL * (steps.max() + 1):  # a year without rows still passes
            return steps
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def _numbers_in(levels: pd.Series) -> list[Any] | None:
    """For labels of one pattern with one number, as "wave 12", or a year first, as "2001Q3"."""
    pieces = [re.split(r"([0-9]+)", str(level)) for level in levels]
    if len({tuple(own[::2]) for own in pieces}) > 1 or len(pieces[0]) == 1:
        return None
    if len(pieces[0]) > 3 and any(len(own[1]) != 4 for own in pieces):
        return None
    return [tuple(map(int, own[1::2])) for own in pieces]


def _control_axes(design: Design) -> tuple[list[Axis], list[Axis]]:
    """Among the controls: the widest factors, and the trends, as `year` or `poly(year, 2)`."""
    spec, terms = design.spec, design.spec.term_of_column.copy()
    widths = np.bincount(np.delete(terms, design.roles.treatments))
    terms[design.roles.treatments] = -1
    if not design.roles.absorbed and widths.max(initial=0) < 2:
        return [], []
    plain = [t for t in np.argsort(-widths)[: np.sum(widths > 0)] if ":" not in spec.terms[t]]
    times = [t for t in plain if _is_time_name(spec.terms[t]) or spec.terms[t] == "trend"]
    if not times and not design.roles.absorbed:
        return [], []
    dummies, trends = [], []
    wide = [t for t in plain[:_MOST_DUMMY_TERMS] if widths[t] > 1]
    for term in dict.fromkeys(times[: 2 * _MOST_DUMMY_TERMS] + wide):
        name, columns = spec.terms[term], np.flatnonzero(terms == term)
        if len(columns) > 1 and (codes := _dummy_codes(design, columns)) is not None:
            dummies.append(Axis(name, (name,), codes, False, term in times, False))
        elif term in times and (codes := _trend_codes(design, columns)) is not None:
            trends.append(Axis(name, (name,), codes, len(columns) == 1, True, False, True))
    return dummies, trends


def _dummy_codes(design: Design, columns: Ints) -> Ints | None:
    """A factor's levels, read back from its columns, if those are dummies."""
    codes = np.zeros(design.problem.n, dtype=np.int64)
    for level, column in enumerate(columns, 1):
        values = as_dense(design.problem.store.block(slice(column, column + 1)))[:, 0]
        if ((values != 0) & ((values != 1) | (codes > 0))).any():
            return None
        codes[values == 1] = level
    return codes - codes.min()


def _trend_codes(design: Design, columns: Ints) -> Ints | None:
    """The ranks of a trend's values, if rows share them as they share periods."""
    if len(columns) > _WIDEST_TREND:
        return None
    values = np.zeros(design.problem.n)
    for place, column in enumerate(columns):  # equal rows give equal sums, as BLAS need not
        values += design.problem.store.take(np.array([column]))[:, 0] * np.exp(place)
    levels, codes = np.unique(values, return_inverse=True)
    return codes if 2 < len(levels) <= len(values) / 2 else None
