"""R's functions of numbers, with R's arguments in R's order."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.formula.language.factors import Coded
from hdreg.formula.tables.columns import holds_dates, holds_spans, in_days

_LONGEST = 10_000_000
_QUANTILES = {
    1: "inverted_cdf",
    2: "averaged_inverted_cdf",
    3: "closest_observation",
    4: "interpolated_inverted_cdf",
    5: "hazen",
    6: "weibull",
    7: "linear",
    8: "median_unbiased",
    9: "normal_unbiased",
}


def numbers(x: Any) -> Any:
    """Booleans as 0 and 1, and time spans in days. Factors and dates are refused."""
    if isinstance(x, Coded):
        raise InputError("It takes a column of numbers, not a factor().")
    if getattr(x, "ndim", 0) == 1 and holds_spans(x):
        return in_days(x)
    if holds_dates(x):
        raise InputError(
            "Dates are not numbers. Subtract a start, as in I(seen - pd.Timestamp('2020-01-01')): "
            "time spans count in days."
        )
    if isinstance(x, bool) or getattr(getattr(x, "dtype", None), "kind", "") == "b":
        return float(x) if isinstance(x, bool) else x.astype(np.float64)
    return x


def _of_numbers(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(numbers(x))


def _log(x: Any, base: Any = None) -> Any:
    logarithm = np.log(1.0 * numbers(x))
    return logarithm if base is None else logarithm / np.log(base)


def _round(x: Any, digits: int = 0, *, decimals: int | None = None) -> Any:
    """The nearer of the two candidates, or the even one. NumPy rounds 0.15 up; it is less."""
    x, digits = numbers(x), digits if decimals is None else decimals
    if digits == 0 or digits > 15:
        return np.round(x, int(digits))
    unit = 10.0**digits
    floor = np.floor(x * unit)
    down, up = floor / unit, np.ceil(x * unit) / unit
    lower = (x - down < up - x) | ((x - down == up - x) & (floor % 2 == 0))
    return up.where(~lower, down) if hasattr(up, "where") else np.where(lower, down, up)[()]


def _as_numeric(x: Any) -> Any:
    x = numbers(x)
    if getattr(x, "ndim", 0) != 1:
        return np.float64(x) if np.ndim(x) == 0 else x
    x = pd.Series(x)
    return (pd.to_numeric(x.astype(object)) if x.dtype.kind == "O" else x).astype(np.float64)


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Any]:
    def extreme(*columns: Any, na_rm: bool = False) -> Any:
        given = (c if holds_dates(c) else numbers(c) for c in columns)
        return functools.reduce(lenient if na_rm else strict, given)

    return extreme


def _cumulative(function: np.ufunc) -> Callable[[Any], Any]:
    return lambda x: pd.Series(function.accumulate(np.asarray(numbers(x), dtype=np.float64)))


def _concatenate(*values: Any) -> Any:
    items = [item for value in values for item in (value if np.ndim(value) else [value])]
    is_number = [isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in items]
    return np.array(items) if all(is_number) else items  # a list times 2 would be twice as long


def _sequence(
    from_: Any = 1, to: Any = None, by: Any = None, length_out: Any = None, *, length: Any = None
) -> Any:
    if any(np.ndim(end) for end in (from_, to, by)):
        raise InputError(
            "':' and seq() count from one number to another. For a product, write '*'."
        )
    if (length := length_out if length is None else length) is not None:
        count = check_count("length.out", length, at_most=_LONGEST)
        if to is not None and by is not None:
            raise InputError("seq() takes only two of to=, by= and length.out=.")
        return from_ + (by or 1) * np.arange(count) if to is None else np.linspace(from_, to, count)
    from_, to = (1, from_) if to is None else (from_, to)
    by = (1 if to >= from_ else -1) if by is None else by
    if not 0 <= (steps := (to - from_) / by) < _LONGEST:
        raise InputError(f"A sequence from {from_:g} to {to:g} by {by:g} is empty or too long.")
    return from_ + by * np.arange(int(steps + 1e-10) + 1)


def _present(*columns: Any) -> Any:
    values = np.concatenate([np.asarray(numbers(c), dtype=np.float64).ravel() for c in columns])
    if np.isnan(values).all():
        raise InputError("There are no values to summarise.")
    return values[~np.isnan(values)]


def _extreme(function: Callable[[Any], Any]) -> Callable[..., Any]:
    def extreme(*columns: Any, na_rm: bool = True) -> Any:
        if all(map(holds_dates, columns)):
            return function(pd.to_datetime(pd.concat(columns)))
        return function(_present(*columns))

    return extreme


def _mean(x: Any, trim: float = 0, na_rm: bool = True) -> Any:
    values = _present(x)
    if trim >= 0.5:
        return np.median(values)
    cut = int(len(values) * trim)
    return np.mean(np.sort(values)[cut:-cut] if cut > 0 else values)


def _quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    names: bool = True,
    type: int = 7,
) -> Any:
    method: Any = _QUANTILES[check_count("type", type, at_most=9)]
    return np.quantile(_present(x), probs, method=method)


def _range(*ends: Any, na_rm: bool = True) -> Any:
    """R's for columns, and Python's for whole numbers."""
    if not any(map(np.ndim, ends)):
        return range(*ends)
    return np.array([_present(*ends).min(), _present(*ends).max()])


SUMMARIES: dict[str, Any] = {
    "mean": _mean,
    "median": lambda x, na_rm=True: np.median(_present(x)),
    "sd": lambda x, na_rm=True: np.std(_present(x), ddof=1),
    "var": lambda x, *, na_rm=True: np.var(_present(x), ddof=1),
    "IQR": lambda x, na_rm=True, type=7: np.ptp(_quantile(x, (0.25, 0.75), type=type)),
    "sum": lambda *columns, na_rm=True: _present(*columns).sum(),
    "min": _extreme(np.min),
    "max": _extreme(np.max),
    "quantile": _quantile,
}
"""They are learned from the fitted rows that have a value, so `na.rm` changes nothing."""

CUMULATIVE = {
    "cumsum": _cumulative(np.add),
    "cumprod": _cumulative(np.multiply),
    "cummin": _cumulative(np.minimum),
    "cummax": _cumulative(np.maximum),
}
_AS_IN_NUMPY = "exp expm1 log2 log10 log1p sqrt abs sign sin cos tan sinh cosh tanh floor trunc"
FUNCTIONS: dict[str, Any] = {
    **{name: _of_numbers(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": _of_numbers(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    **SUMMARIES,
    **CUMULATIVE,
    "ceiling": _of_numbers(np.ceil),
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "%%": lambda x, y: numbers(x) % numbers(y),
    "%/%": lambda x, y: numbers(x) // numbers(y),
    ":": lambda from_, to: _sequence(from_, to),
    "seq": _sequence,
    "c": _concatenate,
    "range": _range,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
}
