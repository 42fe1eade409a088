"""The functions that describe a response: `cbind`, `Surv` and `strata`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.formula.advice.text import warn_of_odd_levels
from hdreg.formula.language.factors import C, Coded
from hdreg.formula.tables.columns import Factor


def cbind(*columns: Any) -> pd.DataFrame:
    """Columns side by side, under their own names where they have them."""
    named: dict[str, Any] = {}
    for number, column in enumerate(columns):
        name = getattr(column, "name", None)
        if name in named:
            name = f"not {name}" if len(columns) == 2 else None
        named[f"column {number + 1}" if name is None else name] = column
    return pd.DataFrame(named)


def Surv(time: Any, time2: Any = None, event: Any = None, *more: Any) -> pd.DataFrame:
    """A time and its status, or a start, a stop and a status. A lone time is an event's."""
    if more:
        raise InputError("Write Surv(time, status) or Surv(start, stop, status).")
    rest = [column for column in (time2, event) if column is not None]
    return cbind(time, *(rest or [pd.Series(np.ones(len(time)), name="status")]))


def strata(*columns: Any) -> Coded:
    """One stratum for each combination of values."""
    return Coded(combine([C(column).factor for column in columns]))


def combine(factors: Sequence[Factor]) -> Factor:
    """The factor whose levels are the combinations that occur."""
    if len(factors) == 1:
        return factors[0]
    stacked = np.column_stack([part.codes for part in factors])
    complete = (stacked >= 0).all(axis=1)
    combinations, inverse = np.unique(stacked[complete], axis=0, return_inverse=True)
    codes = np.full(len(stacked), -1)
    codes[complete] = inverse.ravel()
    levels = (
        tuple(f.levels[code] for f, code in zip(factors, row, strict=True)) for row in combinations
    )
    return Factor(codes, tuple(levels), True)


def warn_of_odd_strata(label: str, levels: Sequence[Any]) -> None:
    """Check the spelling of each column that went into some strata."""
    if all(isinstance(level, tuple) for level in levels):
        for column in zip(*levels, strict=False):
            warn_of_odd_strata(label, tuple(dict.fromkeys(column)))
    else:
        warn_of_odd_levels({label: Factor(np.arange(len(levels)), tuple(levels), True)})
