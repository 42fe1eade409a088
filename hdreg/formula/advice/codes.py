"""Cells and rows that only look like data: -9 for a missing value, and a row of totals."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import warn
from hdreg.base.types import Floats
from hdreg.formula.tables.columns import row_name

PLINK_CODE = -9.0
_CODES = (PLINK_CODE, -99.0, -999.0, -9999.0)
_SDS_APART = 2
_PROBED_ROWS = 4096
_TOTAL = re.compile(r"\W*(?:(?:grand |sub-?)?totals?|sum|summe|gesamt|合计|総計|合計)\W*", re.I)
_FEWEST_SUMMED = 5


def lies_apart(values: Floats, code: float) -> bool:
    """Whether `code` cannot be one of these values: they are never negative, or far above it."""
    rest = values[np.isfinite(values) & ~np.isin(values, _CODES)]
    return bool(rest.size and (rest.min() >= 0 or rest.min() - code > _SDS_APART * rest.std()))


def _is_spike(values: Floats, code: float) -> bool:
    """Measurements with fractions do not hit one whole number again and again."""
    whole = values[(values == np.floor(values)) & ~np.isin(values, _CODES)]
    count = int(np.count_nonzero(values == code))
    return count > 2 + len(whole) and 2 * len(whole) < len(values) - count


def warn_of_codes(blocks: Sequence[tuple[Floats, Callable[[int], str]]]) -> None:
    """Warn of a repeated, outlying -9, -99 or -999 in some matrices, given their columns' names."""
    suspects = {}
    for X, name_of in blocks:
        for j in _low_columns(X):
            column = X[:, j]
            for code in _CODES:
                count = np.count_nonzero(column == code)
                if count > 1 and (lies_apart(column, code) or _is_spike(column, code)):
                    suspects[f"{code:g} in {name_of(j)!r} ({count:,} times)"] = code
    if suspects:
        codes = ", ".join(f"{code:g}" for code in sorted(set(suspects.values()), reverse=True))
        warn(
            f"Some values look like codes for missing: {'; '.join(list(suspects)[:8])}. They are "
            f"fitted as numbers. If they mean missing, read the file with na_values=[{codes}]."
        )


def _low_columns(X: Floats) -> list[int]:
    """The columns whose least value is one of the codes, or whose first rows hold one."""
    least = np.fmin.reduce(X, axis=0, initial=0)
    if least.min(initial=0) > PLINK_CODE:
        return []
    holds = np.isin(least, _CODES)
    for code in _CODES:
        if (least < code).any():
            holds |= (X[:_PROBED_ROWS] == code).any(axis=0)
    return np.flatnonzero(holds).tolist()


def warn_of_totals(numbers: Sequence[Floats], texts: Sequence[Any], index: pd.Index) -> None:
    """Warn if the first or last row is labelled as a total, or is the sum of the other rows.

    `numbers` are columns, and the first that does not add up ends the search.
    """
    if len(index) <= _FEWEST_SUMMED:
        return
    for row in (-1, 0):
        adds_up = (
            sum(column[row] != 0 for column in numbers) > 1
            and all(abs(own.sum() - 2 * own[row]) <= 1e-6 * abs(own[row]) for own in numbers)
            and any(np.count_nonzero(column) > _FEWEST_SUMMED for column in numbers)
        )
        words = ((text, text[row]) for text in texts)
        labels = [
            word
            for text, word in words
            if isinstance(word, str) and _TOTAL.fullmatch(word) and (text == word).sum() == 1
        ]
        if adds_up or labels:
            sign = f"is labelled {labels[0]!r}" if labels else "holds the sums of the other rows"
            warn(
                f"The {'last' if row else 'first'} row, {row_name(index, row)}, {sign}, and it is "
                f"fitted as data. If it is a total, drop it: data.iloc[{':-1' if row else '1:'}]."
            )
            return
