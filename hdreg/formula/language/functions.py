"""The names that a formula may use without imports."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from hdreg.formula.language import arithmetic, logic, transforms
from hdreg.formula.language.factors import C, factor, relevel
from hdreg.formula.language.responses import Surv, cbind, strata

REPLACEABLE = frozenset(
    ("var", "IQR", "sum", "seq", "xor", "trunc", "sinh", "cosh", "asin", "acos", "atan")
) | frozenset(arithmetic.CUMULATIVE)
"""A function of the caller's comes first under these names, as it did before they were built in."""

INSTEAD = {
    "lag": "x.shift(1)",
    "lead": "x.shift(-1)",
    "diff": "x.diff()",
    "rank": "x.rank()",
    "length": "len(x)",
    "ordered": "C(x, Poly)",
    "as.ordered": "C(x, Poly)",
    "as.character": "factor(x)",
    "as.logical": "I(x != 0)",
    "as.Date": "pd.to_datetime(x)",
    "interaction": "a:b",
    "rowSums": "I(a + b)",
    "s": "ns(x, df=4)",
    "rcs": "ns(x, df=4)",
    "cluster": "the argument cluster=",
}
"""What to write for some functions of R's that are not here."""

_TRANSFORMS = ("scale", "standardize", "center", "poly", "bs", "ns", "cut")
ROW_WISE: dict[str, Any] = {
    **{name: f for name, f in arithmetic.FUNCTIONS.items() if name not in arithmetic.CUMULATIVE},
    **logic.FUNCTIONS,
    **{name: getattr(transforms, name) for name in _TRANSFORMS},
    **{f.__name__: f for f in (C, factor, relevel, strata, cbind, Surv)},
    "as.factor": factor,
    "I": lambda x: x,
    "offset": lambda x: x,
}
"""These know about missing values, and do not depend on the order of the rows."""


@functools.cache
def names() -> dict[str, Any]:
    """Every name that needs no import."""
    from hdreg.formula.language.patsy_parts import NAMES

    return {
        **NAMES,
        **ROW_WISE,
        **arithmetic.CUMULATIVE,
        **{f.__name__: f for f in (float, int, str, bool, len, list, dict)},
        "TRUE": True,
        "FALSE": False,
        "T": True,
        "F": False,
        "NA": np.nan,
        "NULL": None,
        "Inf": np.inf,
        "pi": np.pi,
        "np": np,
        "pd": pd,
    }
