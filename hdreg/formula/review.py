"""What of a model frame is looked over for values that mislead."""

import numpy as np
import pandas as pd

from hdreg.base.types import Floats, Ints
from hdreg.formula.advice.codes import warn_of_codes, warn_of_totals
from hdreg.formula.find import ModelFrame
from hdreg.formula.tables.columns import Factor

_COLUMNS_FOR_TOTALS = 4


def copiable_responses(frame: ModelFrame, kind: str, y: Floats) -> dict[str, Floats]:
    """The columns of the response that a predictor could copy. Spells' own times are valid ones."""
    if y.ndim == 1:
        return {frame.response: y}
    if kind == "survival" and len(frame.parts) == 3:
        return {frame.parts[-1].name: y[:, 1]}
    return {} if kind == "classes" else {p.name: c for p, c in zip(frame.parts, y.T, strict=False)}


def warn_of_stray_values(frame: ModelFrame, rows: Ints, index: pd.Index) -> None:
    """Of codes for missing and of a row of totals, in the response and in a table's columns."""
    named = {name: values for name, values in frame.parts if not isinstance(values, Factor)}
    columns = {
        name: value.to_numpy()
        for name, value in frame.inputs.items()
        if isinstance(value, pd.Series) and value.dtype == np.float64
    }
    blocks = [(values[:, None], lambda _, n=name: n) for name, values in (columns | named).items()]
    source, X = frame.sample.source, frame.plain.X
    if frame.terms is None or not isinstance(X, np.ndarray):
        warn_of_codes(blocks)
        return
    warn_of_codes([*blocks, (X, frame.plain.name_of)])
    others = np.flatnonzero(~source.is_number)[:_COLUMNS_FOR_TOTALS].tolist()
    texts = [index, *(source.frame.iloc[:, j].array.take(rows) for j in others)]
    warn_of_totals(np.column_stack([*named.values(), X[:, :_COLUMNS_FOR_TOTALS]]), texts, index)
