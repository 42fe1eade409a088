"""Transforms that learn from the fitted rows, and treat new rows by what they learned.

Each takes a dict first. It is empty at the fit, and holds plain numbers and arrays afterwards.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count, check_numbers
from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.formula.tables.columns import holds_dates, holds_spans, in_days
from hdreg.formula.tables.inputs import scattered
from hdreg.formula.tables.matrices import require_dense

T = TypeVar("T")
State: TypeAlias = dict[str, Any]

STATEFUL: list[Any] = []

_MAX_DEGREE = 100


def stateful(function: T) -> T:
    """Mark a function that takes a state first."""
    STATEFUL.append(function)
    return function


def for_transform(function: Any, x: Any) -> Any:
    """Time spans in days, and dates in days from 1970, whatever unit pandas keeps them in."""
    if getattr(x, "ndim", 0) != 1 or function.__module__ != __name__:
        return x
    if holds_dates(x):
        x = pd.to_datetime(pd.Series(x), utc=True) - pd.Timestamp(0, tz="UTC")
    if holds_spans(x):
        return in_days(x)
    return x.astype(np.float64) if x.dtype.kind == "b" else x


def _on_present(basis: Callable[..., Floats]) -> Callable[..., Floats]:
    """Make a basis of one column skip its missing values."""

    @functools.wraps(basis)
    def whole(state: State, x: Any, *args: Any, **keywords: Any) -> Floats:
        x = _vector(x)
        present = np.flatnonzero(~np.isnan(x))
        return scattered(basis(state, x[present], *args, **keywords), present, len(x))

    return whole


@stateful
def scale(state: State, x: Any, center: Any = True, scale: Any = True) -> Any:
    """Subtract the mean and divide by the SD with divisor n - 1, or by the numbers given."""
    return _standardize(state, x, center, scale, 1)


@stateful
def standardize(
    state: State, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Any:
    """patsy's `standardize`, whose divisor is n."""
    if not state and not center and rescale:
        return _standardize(state, x, False, np.nanstd(np.asarray(x), axis=0, ddof=ddof), ddof)
    return _standardize(state, x, center, rescale, ddof)


@stateful
def center(state: State, x: Any) -> Any:
    """Subtract the mean."""
    return _standardize(state, x, True, False, 0)


def _standardize(state: State, x: Any, center: Any, scale: Any, ddof: int) -> Any:
    if not state:
        values = np.asarray(x, dtype=np.float64)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        shift = np.clip(np.nanmean(values, axis=0), low, high) if center is True else center
        shift = np.asarray(shift, dtype=np.float64)
        if scale is True:
            count = np.maximum(np.isfinite(values).sum(axis=0) - ddof, 1)
            scale = np.sqrt(np.nansum((values - shift) ** 2, axis=0) / count)
        state.update(shift=shift, spread=np.where(np.equal(scale, 0), 1.0, scale))
    return (x - state["shift"]) / state["spread"]


@stateful
@_on_present
def poly(state: State, x: Any, degree: int = 1, raw: bool = False) -> Floats:
    """R's orthonormal polynomials, by their three-term recurrence; or plain powers."""
    degree = check_count("degree", degree, at_most=_MAX_DEGREE)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    learning = not state
    if learning:
        if degree >= (distinct := len(np.unique(x))):
            raise InputError(f"degree must be below the number of different values, {distinct}.")
        state.update(shift=x.mean(), means=np.zeros(degree), norms=np.ones(degree + 1))
        state["norms"][0] = np.sqrt(len(x))
    x, means, norms = x - state["shift"], state["means"], state["norms"]
    before, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    basis = np.empty((len(x), degree), order="F")
    for k in range(degree):
        if learning:
            means[k] = x @ current**2
        following = (x - means[k]) * current - norms[k] * before
        if learning:
            norms[k + 1] = np.linalg.norm(following)
        before, current = current, following / norms[k + 1]
        basis[:, k] = current
    return basis


@stateful
@_on_present
def bs(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Floats:
    """B-splines with knots at quantiles. Past the boundary the end pieces continue, as in R."""
    degree = check_count("degree", degree, at_least=0, at_most=_MAX_DEGREE)
    first = 0 if intercept or include_intercept else 1
    if not state:
        low, high = _boundary(x, Boundary_knots)
        ends = (
            low if lower_bound is None else lower_bound,
            high if upper_bound is None else upper_bound,
        )
        state["knots"] = _knots(x, df, knots, degree + 1 - first, ends, degree)
    return _splines(state["knots"], degree, x)[:, first:]


@stateful
@_on_present
def ns(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Floats:
    """Natural cubic splines in R's basis. They are linear past the boundary."""
    first = 0 if intercept else 1
    if not state:
        all_knots = _knots(x, df, knots, 2 - first, _boundary(x, Boundary_knots), 3)
        curvature = _splines(all_knots, 3, all_knots[[0, -1]], 2)[:, first:]
        natural = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        state.update(knots=all_knots, natural=natural)
    inside = np.clip(x, *state["knots"][[0, -1]])
    basis = _splines(state["knots"], 3, inside)
    if (x != inside).any():
        basis += (x - inside)[:, None] * _splines(state["knots"], 3, inside, 1)
    return basis[:, first:] @ state["natural"]


def _boundary(x: Floats, given: Any) -> tuple[float, float]:
    ends = x if given is None else check_numbers("Boundary.knots", given)
    return ends.min(), ends.max()


def _knots(
    x: Floats, df: Any, inner: Any, least_df: int, ends: tuple[float, float], degree: int
) -> Floats:
    low, high = ends
    if not low < high:
        raise InputError("A spline needs a variable that is not constant.")
    if inner is None:
        count = 0 if df is None else check_count("df", df, at_least=max(least_df, 1)) - least_df
        if count + least_df > max(len(x), least_df):
            raise InputError(
                f"df={df} asks for more columns than the {len(x):,} rows can tell apart. Lower it."
            )
        require_dense(len(x), 4 * count)
        within = x[(x >= low) & (x <= high)]
        inner = np.quantile(within, np.linspace(0, 1, count + 2)[1:-1])
        if count and (inner[0] == low or inner[-1] == high):  # a pile of equal values at an end
            inner = np.quantile(np.unique(within), np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = np.sort(check_numbers("knots", inner)) if np.size(inner) else np.empty(0)
        if df is not None and df != len(inner) + least_df:
            raise InputError(f"These knots give df={len(inner) + least_df}. Leave df out.")
    if ((inner <= low) | (inner >= high)).any():
        raise InputError(f"The knots must lie between {low:g} and {high:g}.")
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])


def _splines(knots: Floats, degree: int, x: Floats, derivative: int = 0) -> Floats:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)(x, nu=derivative)


@stateful
def cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 6,
    ordered_result: bool = False,
) -> pd.Series:
    """Classes between breaks, or a number of equal ones. labels=FALSE numbers them from 1."""
    x = _vector(x)
    if not state:
        if np.size(breaks) == 1:
            count = check_count("breaks", np.ravel(breaks)[0], at_most=len(x))
            breaks = pd.cut(x, count, retbins=True)[1]
            breaks[[0, -1]] = -np.inf, np.inf
        state["breaks"] = np.sort(check_numbers("breaks", breaks, infinite=True))
    edges = state["breaks"]
    if len(np.unique(edges)) < len(edges):
        raise InputError("Some breaks are equal. Use fewer, or np.unique() of them.")
    codes = edges.searchsorted(x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    if labels is None:
        labels = _interval_labels(
            edges, right, include_lowest, check_count("dig.lab", dig_lab, at_most=17)
        )
    if isinstance(labels, str) or len(labels) != len(edges) - 1:
        raise InputError(f"These breaks need {len(edges) - 1} labels.")
    merged, names = pd.factorize(pd.Index(list(labels)))
    return pd.Series(pd.Categorical.from_codes(np.r_[merged, -1][codes], names, ordered=True))


def _interval_labels(edges: Floats, right: bool, include_lowest: bool, digits: int) -> list[str]:
    form = "({}, {}]" if right else "[{}, {})"
    for shown in range(digits, 18):
        ends = [f"{edge:.{shown}g}" for edge in edges]
        if len(set(itertools.pairwise(ends))) == len(edges) - 1:
            break
    labels = list(map(form.format, ends, ends[1:]))
    if include_lowest:
        at = 0 if right else -1
        labels[at] = f"[{labels[at][1:-1]}]"
    return labels


def _vector(x: Any) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    if values.ndim != 1:
        raise InputError("It takes one column at a time.")
    if np.isinf(values).any():
        raise InputError(f"It needs finite numbers, but got {values[np.isinf(values)][0]}.")
    return values
