"""The factors of a model that may be a panel's units and periods, and the order of their levels."""

import re
from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple, cast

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
_MOST_TERMS, _WIDEST_TREND = 4, 200
_SAMPLED_ROWS = 512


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
    shown_by
        The unit within which the treatment's pattern says that it is time, if any.
    """

    name: str
    parts: tuple[str, ...]
    codes: Ints
    is_ordered: bool
    is_time: bool
    is_absorbed: bool = True
    is_trend: bool = False
    shown_by: str | None = None


class PanelAxes(NamedTuple):
    """What may be the units and the periods, and what may be periods if the treatment shows it."""

    units: list[Axis]
    periods: list[Axis]
    doubtful: list[Axis]


def panel_axes(design: Design, absorb: Any, table: Any) -> PanelAxes:
    """`table` is the user's data.

    If any factor is named or typed as time, only such factors are taken for periods, and any
    trend among the controls that is named so.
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
                pair, size = (outer.name, inner.name), inner.codes.max() + 1
                cells = outer.codes.astype(np.int64) * size + inner.codes
                codes = np.unique(cells, return_inverse=True)[1]
                is_ordered = outer.is_ordered and inner.is_ordered
                periods[":".join(pair)] = Axis(":".join(pair), pair, codes, is_ordered, True)
        units.append(Axis(name, parts, design.roles.absorbed[name], False, bool(times)))
    dummies = _dummy_axes(design)
    trends = _trend_axes(design, dummies) if units or dummies else []
    times = [axis for axis in (*periods.values(), *dummies) if axis.is_time]
    named = (times or list(periods.values())) + [axis for axis in trends if axis.is_time]
    doubtful = [axis for axis in (*periods.values(), *dummies, *trends) if not axis.is_time]
    return PanelAxes(units + dummies, named, doubtful)


def _labels(design: Design, name: str, given: Any) -> pd.Series:
    """With the type that the user gave them."""
    if isinstance(given, str | Crossed):
        return pd.Series(design.reserved[name], copy=False)
    labels = pd.Series(design.align(name, given), copy=False)
    dtype = getattr(given, "dtype", None)
    return labels.astype(dtype) if getattr(dtype, "ordered", False) else labels


def _is_time_name(name: str) -> bool:
    return name == "trend" or any(
        _TIME_WORD.fullmatch(word.lower()) for word in _WORDS.findall(name)
    )


def _axis(name: str, labels: pd.Series, absorbed: dict[str, Ints]) -> Axis:
    codes, uniques = factorized(labels if labels.dtype.kind not in "iuf" else labels.to_numpy())
    if getattr(labels.dtype, "ordered", False):
        levels = pd.Series(pd.Categorical(uniques).codes)
    else:
        levels = pd.Series(np.asarray(uniques)).infer_objects()
    is_dated = holds_dates(levels) or holds_spans(levels) or isinstance(levels[0], pd.Period)
    steps = _steps(levels, is_dated)
    codes = codes if steps is None else cast(Ints, steps.astype(np.int32)[codes])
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


def _dummy_axes(design: Design) -> list[Axis]:
    """The widest factors among the controls, and any that are named as time."""
    spec, axes = design.spec, []
    terms, runs = spec.term_of_column, {}
    for columns, coverage in _exclusive_runs(design):
        term = terms[columns[0]]
        if np.array_equal(columns, np.arange(*np.searchsorted(terms, [term, term + 1]))):
            runs[spec.terms[term]] = columns, _is_time_name(spec.terms[term])
        elif coverage >= 0.5:  # dummies that the user made
            runs[" ... ".join(spec.columns[columns[[0, -1]]])] = columns, False
    for place, name in enumerate(sorted(runs, key=lambda name: -len(runs[name][0]))):
        columns, is_time = runs[name]
        if place < _MOST_TERMS or is_time:
            levels = design.problem.store.times(np.arange(1.0, len(columns) + 1), columns)
            codes = np.unique(levels, return_inverse=True)[1]
            axes.append(Axis(name, (name,), codes, False, is_time and ":" not in name, False))
    return axes


def _exclusive_runs(design: Design) -> Iterator[tuple[Ints, float]]:
    """Neighbouring 0/1 controls of which no sampled row has two, and the fraction that has one."""
    problem, terms = design.problem, design.spec.term_of_column
    rows = np.unique(np.linspace(0, problem.n - 1, _SAMPLED_ROWS).astype(np.int64))
    kinds = np.where(np.bincount(terms)[terms] > 1, terms, -1)
    run, covered = [-2], np.zeros(len(rows), dtype=bool)
    for place, block in problem.store.rows(rows).blocks():
        ones = (values := as_dense(block)) == 1
        for at in np.flatnonzero((ones | (values == 0)).all(axis=0)).tolist():
            if (column := place.start + at) in design.roles.treatments:
                continue
            follows = column == run[-1] + 1 and kinds[column] == kinds[run[-1]]
            if not follows or (covered & ones[:, at]).any():
                if len(run) > 1:
                    yield np.array(run), covered.mean()
                run, covered = [], np.zeros(len(rows), dtype=bool)
            run.append(column)
            covered |= ones[:, at]
    if len(run) > 1:
        yield np.array(run), covered.mean()


def _trend_axes(design: Design, dummies: list[Axis]) -> list[Axis]:
    """Terms that are named as time, and the widest others, such as a spline, if rows share them."""
    spec, terms = design.spec, design.spec.term_of_column.copy()
    widths = np.bincount(np.delete(terms, design.roles.treatments))
    terms[design.roles.treatments] = -1
    factors, axes = {axis.name for axis in dummies}, []
    others = [t for t in np.argsort(-widths)[: np.sum(widths > 0)] if spec.terms[t] not in factors]
    times = [t for t in others if _is_time_name(spec.terms[t]) and ":" not in spec.terms[t]]
    wide = [t for t in others[:_MOST_TERMS] if widths[t] > 1]
    for term in dict.fromkeys(times[: 2 * _MOST_TERMS] + wide):
        name, columns = spec.terms[term], np.flatnonzero(terms == term)
        is_sum = len(columns) == 1 or ":" in name  # the columns of state:year add up to the year
        if (codes := _trend_codes(design, columns, is_sum)) is not None:
            axes.append(Axis(name, (name,), codes, is_sum, term in times, False, True))
    return axes


def _trend_codes(design: Design, columns: Ints, is_sum: bool) -> Ints | None:
    """The ranks of the columns' sum, or else one code for each of their patterns."""
    if len(columns) > _WIDEST_TREND:
        return None
    values = np.zeros(design.problem.n)
    factors = np.ones(len(columns)) if is_sum else np.random.default_rng(0).random(len(columns))
    for factor, column in zip(factors, columns, strict=True):  # BLAS may round equal rows apart
        values += design.problem.store.take(np.array([column]))[:, 0] * factor
    levels, codes = np.unique(values, return_inverse=True)
    return codes if 2 < len(levels) <= len(values) / 2 else None
