"""The names that a formula may use without imports."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.formula.language.transforms import STATEFUL
from hdreg.formula.tables.columns import Factor, as_factor, plain_level

FACTOR_MAKERS = frozenset(("factor", "C", "as.factor", "relevel", "strata"))


class Coded(NamedTuple):
    """A factor with the user's contrast. `unlisted` are its values outside a given `levels=`."""

    factor: Factor
    contrast: Any = None
    unlisted: tuple[Any, ...] = ()


def C(data: Any, contrast: Any = None, levels: Any = None) -> Coded:
    """patsy's marker of a factor."""
    unlisted: tuple[Any, ...] = ()
    if isinstance(data, Coded):
        data, contrast, unlisted = data if contrast is None else data._replace(contrast=contrast)
    found = as_factor(str(getattr(data, "name", "The factor")), data)
    if levels is not None:
        levels = tuple(map(plain_level, levels))
        if len(set(levels)) < len(levels):
            raise InputError("The levels must differ from each other.")
        unlisted = tuple(level for level in found.trimmed().levels if level not in levels)
        found = Factor(found.codes_in(levels + unlisted), levels + unlisted, True)
    return Coded(found, contrast, unlisted)


def factor(x: Any, levels: Any = None, labels: Any = None, ref: Any = None) -> Coded:
    """R's `factor`, with `ref` for the reference level."""
    coded = C(x, None, levels)
    if labels is not None:
        labels = tuple(labels)
        if levels is None or not len(labels) == len(set(labels)) == len(levels):
            raise InputError("labels= needs levels=, and a different label for each level.")
        renamed = Factor(coded.factor.codes, labels + coded.unlisted, True)
        coded = coded._replace(factor=renamed)
    return coded if ref is None else relevel(coded, ref)


def relevel(x: Any, ref: Any) -> Coded:
    """The factor with another reference level."""
    return C(x, names()["Treatment"](ref))


def strata(*columns: Any) -> Coded:
    """One stratum for each combination of values."""
    return Coded(combine([C(column).factor for column in columns]))


def combine(factors: Sequence[Factor]) -> Factor:
    """The factor whose levels are the combinations that occur."""
    if len(factors) == 1:
        return factors[0]
    stacked = np.column_stack([part.codes for part in factors])
    complete = (stacked >= 0).all(axis=1)
    found, inverse = np.unique(stacked[complete], axis=0, return_inverse=True)
    codes = np.full(len(stacked), -1)
    codes[complete] = inverse.ravel()
    levels = (tuple(f.levels[code] for f, code in zip(factors, row, strict=True)) for row in found)
    return Factor(codes, tuple(levels), True)


def cbind(*columns: Any) -> pd.DataFrame:
    """Columns side by side, under their own names where they have them."""
    named: dict[str, Any] = {}
    for number, column in enumerate(columns):
        name = getattr(column, "name", None)
        if name in named:
            name = f"not {name}" if len(columns) == 2 else None
        named[f"column {number + 1}" if name is None else name] = column
    return pd.DataFrame(named)


def Surv(time: Any, event: Any = None, *more: Any) -> pd.DataFrame:
    """A right-censored time and its status. Without a status, every time is an event."""
    if more:
        raise InputError("Only right-censored times can be fitted. Write Surv(time, status).")
    if event is None:
        event = pd.Series(np.ones(len(time)), name="status")
    return cbind(time, event)


def _same(x: Any) -> Any:
    return x


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(1.0 * x) if base is None else np.log(1.0 * x) / np.log(base)


def _as_numeric(x: Any) -> Any:
    if isinstance(x, Coded):
        raise InputError("as.numeric takes a column, not a factor().")
    return pd.to_numeric(pd.Series(x).astype(object)).astype(np.float64)


def _concatenate(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


@functools.cache
def names() -> dict[str, Any]:
    """Every name that needs no import."""
    from hdreg.formula.language.patsy_parts import NAMES

    same_in_numpy = "exp expm1 log2 log10 log1p sqrt abs sign sin cos tan tanh floor round pi"
    return {
        **NAMES,
        **STATEFUL,
        **{name: getattr(np, name) for name in same_in_numpy.split()},
        **{f.__name__: f for f in (C, factor, relevel, strata, cbind, Surv)},
        **{f.__name__: f for f in (float, int, str, bool, len, list, dict, range)},
        "I": _same,
        "offset": _same,
        "log": _log,
        "ceiling": np.ceil,
        "ifelse": np.where,
        "pmin": np.minimum,
        "pmax": np.maximum,
        "mean": lambda x: np.nanmean(x),
        "median": lambda x: np.nanmedian(x),
        "sd": lambda x: np.nanstd(x, ddof=1),
        "min": lambda x: np.nanmin(x),
        "max": lambda x: np.nanmax(x),
        "quantile": lambda x, probs: np.nanquantile(x, probs),
        "c": _concatenate,
        "is.na": pd.isna,
        "as.factor": factor,
        "as.numeric": _as_numeric,
        "TRUE": True,
        "FALSE": False,
        "T": True,
        "F": False,
        "NA": np.nan,
        "Inf": np.inf,
        "np": np,
        "pd": pd,
    }
