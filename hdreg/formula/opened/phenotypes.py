"""PLINK's -9 for a missing phenotype or covariate, in the data beside a .bed."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hdreg.formula.advice.codes import PLINK_CODE, lies_apart
from hdreg.formula.tables.columns import is_number_type
from hdreg.formula.tables.source import Source


def _floats(column: Any) -> Any:
    return pd.Series(column).to_numpy(np.float64, na_value=np.nan)


def blanked(source: Source, among: Collection[str] | None = None) -> tuple[Source, dict[str, int]]:
    """The data with -9 missing, and its count in each column where it would not be a value.

    By default those are the columns in which it lies apart from the other values.
    """
    frame, counts = source.frame.copy(deep=False), {}
    for j in np.flatnonzero(source.is_number).tolist():
        name = source.names[j]
        if among is not None and name not in among:
            continue
        values = _floats(frame.iloc[:, j])
        if among is not None or lies_apart(values, PLINK_CODE):
            counts[name] = int(np.count_nonzero(coded := values == PLINK_CODE))
            if counts[name]:
                frame.isetitem(j, np.where(coded, np.nan, values))
    return source.with_frame(frame), counts


def blanked_response(y: Any, name: str, *, always: bool = False) -> tuple[Any, dict[str, int]]:
    """The same for a response that is given by itself, as one column."""
    if np.ndim(y) != 1 or not is_number_type(pd.Series(y).dtype):
        return y, {}
    values = _floats(y)
    if not (always or lies_apart(values, PLINK_CODE)):
        return y, {}
    coded = values == PLINK_CODE
    values = np.where(coded, np.nan, values)
    whole = pd.Series(values, y.index, name=y.name) if isinstance(y, pd.Series) else values
    return whole if coded.any() else y, {name: int(coded.sum())}


def coded_notes(counts: dict[str, int]) -> list[str]:
    """The summary's sentence, if any cell was -9."""
    listed = ", ".join(f"{count:,} in {name}" for name, count in counts.items() if count)
    return [f"PLINK's -9 was read as missing: {listed}."] if listed else []
