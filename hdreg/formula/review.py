"""What of a model frame is looked over for values that mislead."""

import numpy as np
import pandas as pd

from hdreg.base.types import Floats, Ints
from hdreg.data.store import Store
from hdreg.formula.advice.codes import warn_of_codes, warn_of_totals
from hdreg.formula.advice.copies import check_copies
from hdreg.formula.find import ModelFrame
from hdreg.formula.spec import Spec
from hdreg.formula.tables.columns import Factor

_COLUMNS_FOR_TOTALS = 4


def check_for_copies(frame: ModelFrame, spec: Spec, store: Store, y: Floats) -> None:
    """Refuse a copy of the response in a table. Warn of one among several of a frame's columns.

    A term that the formula computes was meant, so it may fit exactly.
    """
    sample = frame.sample

    def label(j: int) -> str | None:
        is_column = frame.terms is None or spec.terms[spec.term_of_column[j]] in sample.source
        return spec.columns[j] if is_column else None

    if sample.for_inference or (frame.terms and not frame.opened and store.shape[1] > 1):
        responses = _responses(frame, spec.coding.kind, y)
        check_copies(store, responses, label, refuse=sample.for_inference)


def _responses(frame: ModelFrame, kind: str, y: Floats) -> dict[str, Floats]:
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
    warn_of_totals([*named.values(), *X[:, :_COLUMNS_FOR_TOTALS].T], texts, index)
