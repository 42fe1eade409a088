"""The factors of a model that may be a panel's units and periods, and the order of their levels."""

import re
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.types import Ints
from hdreg.data.store import as_dense
from hdreg.formula.design import Design
from hdreg.formula.groupings import Crossed, absorbed_factors
from hdreg.formula.roles import column_names
from hdreg.formula.tables.columns import holds_dates, holds_numbers, holds_spans

_TIME_WORD = re.compile(r"t|yr|qtr|(\w*year|month|quarter|week|day|date|time|period|wave|visit)s?")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_NEARLY_FULL = 0.8
_MOST_DUMMY_TERMS = 4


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
    is_absorbed
        Or else it is a factor among the controls.
    """

    name: str
    parts: tuple[str, ...]
    codes: Ints
    is_ordered: bool
    is_time: bool
    is_absorbed: bool = True


def panel_axes(design: Design, absorb: Any, table: Any) -> tuple[list[Axis], list[Axis]]:
    """What may be the units, and what may be the periods. `table` is the user's data.

    If any factor is named or typed as time, only such factors may be the periods.
    """
    units, periods = [], dict[str, Axis]()
    for name, given in absorbed_factors(absorb, column_names(table)).items():
        parts, slopes = (given.names, given.slopes) if isinstance(given, Crossed) else ((name,), ())
        for part in (*parts, *slopes):
            if part not in periods:
                periods[part] = _axis(part, _labels(design, part, given))
        times = [periods[part] for part in parts if periods[part].is_time]
        if len(times) == 2:  # as in year:month
            for outer, inner in permutations(times):
                pair, codes = (outer.name, inner.name), outer.codes * (inner.codes.max() + 1)
                codes = np.unique(codes + inner.codes, return_inverse=True)[1]
                is_ordered = outer.is_ordered and inner.is_ordered
                periods[":".join(pair)] = Axis(":".join(pair), pair, codes, is_ordered, True)
        units.append(Axis(name, parts, design.roles.absorbed[name], False, bool(times)))
    dummies = _dummy_axes(design)
    times = [axis for axis in (*periods.values(), *dummies) if axis.is_time]
    return units + dummies, times or list(periods.values())


def _labels(design: Design, name: str, given: Any) -> pd.Series:
    """With the type that the user gave them."""
    if isinstance(given, str | Crossed):
        return pd.Series(design.reserved[name], copy=False)
    labels = pd.Series(design.align(name, given), copy=False)
    dtype = getattr(given, "dtype", None)
    return labels.astype(dtype) if getattr(dtype, "ordered", False) else labels


def _is_time_name(name: str) -> bool:
    return any(_TIME_WORD.fullmatch(word.lower()) for word in _WORDS.findall(name))


def _axis(name: str, labels: pd.Series) -> Axis:
    codes, uniques = pd.factorize(labels)
    if getattr(labels.dtype, "ordered", False):
        levels = pd.Series(pd.Categorical(uniques).codes)
    else:
        levels = pd.Series(np.asarray(uniques)).infer_objects()
    is_dated = holds_dates(levels) or holds_spans(levels) or isinstance(levels[0], pd.Period)
    steps = _steps(levels, is_dated)
    codes = codes if steps is None else steps[codes]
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


def _dummy_axes(design: Design) -> list[Axis]:
    """The widest factors among the controls, read back from their dummy columns."""
    spec, store = design.spec, design.problem.store
    terms = spec.term_of_column
    widths = np.bincount(np.delete(terms, design.roles.treatments))
    wide = [t for t in np.argsort(-widths)[: np.sum(widths > 1)] if ":" not in spec.terms[t]]
    times = [t for t in wide if _is_time_name(spec.terms[t])][:_MOST_DUMMY_TERMS]
    if not times and not design.roles.absorbed:
        return []
    axes = []
    for term in dict.fromkeys(times + wide[:_MOST_DUMMY_TERMS]):
        codes = np.zeros(design.problem.n, dtype=np.int64)
        for level, column in enumerate(np.flatnonzero(terms == term), 1):
            values = as_dense(store.block(slice(column, column + 1)))[:, 0]
            if ((values != 0) & ((values != 1) | (codes > 0))).any():
                break
            codes[values == 1] = level
        else:
            name = spec.terms[term]
            axes.append(Axis(name, (name,), codes - codes.min(), False, term in times, False))
    return axes
