"""The functions whose meaning was different in hdreg 0.1.0, for the results that it stored."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.formula.language.transforms import cut, stateful


@stateful
def _cut(state: dict[str, Any], x: Any, breaks: Any, labels: Any = None, right: bool = True) -> Any:
    classes = cut(state, x, breaks, labels, right=right)
    return classes - 1 if labels is False else classes


_NUMPY = "exp expm1 log2 log10 log1p sqrt abs sign sin cos tan tanh floor round"
FUNCTIONS = {
    **{name: getattr(np, name) for name in _NUMPY.split()},
    "ceiling": np.ceil,
    "min": np.nanmin,
    "max": np.nanmax,
    "cut": _cut,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "quantile": lambda x, probs: np.nanquantile(x, probs),
    "c": lambda *values: [item for v in values for item in (v if np.ndim(v) else [v])],
    "as.numeric": lambda x: pd.to_numeric(pd.Series(x).astype(object)).astype(np.float64),
}
