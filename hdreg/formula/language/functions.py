"""The names that a formula may use without imports."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.formula.language.factors import C, Coded, factor, relevel
from hdreg.formula.language.responses import Surv, cbind, strata
from hdreg.formula.language.transforms import STATEFUL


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
