"""The levels of an ordinal response."""

from typing import Any

import numpy as np

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Ints
from hdreg.formula.advice.text import refuse_numbers_as_text
from hdreg.formula.tables.columns import Factor, Values


def require_order(name: str, values: Values, factor: Factor) -> None:
    """Refuse a response whose order would be a guess. `factor` is `values`, trimmed."""
    if not isinstance(values, Factor):
        if fractions := [level for level in factor.levels if level % 1]:
            raise InputError(
                f"family='ordinal' needs whole numbers or an ordered categorical, and {name!r} "
                f"holds {fractions[0]:g}. To take each distinct value as a level, write "
                f"factor({name}); or use family='gaussian'."
            )
    elif factor.order != "given" and not are_rising_numbers(factor.levels):
        if not factor.declared:
            refuse_numbers_as_text(name, factor.tally())
        kind = "text" if factor.order == "sorted" else "an unordered categorical"
        raise InputError(
            f"family='ordinal' needs ordered levels, and {name!r} is {kind}, whose levels have no "
            f"order: {list_some(factor.levels)}. List them from low to high, in "
            f"factor({name}, levels=[...]) or pd.Categorical(..., categories=[...], ordered=True); "
            "or use family='multinomial'."
        )


def nearest_codes(name: str, factor: Factor, levels: tuple[Any, ...]) -> Ints:
    """Of new numbers, where one that the fit did not see counts as the next lower level."""
    unseen = sorted(set(factor.trimmed().levels).difference(levels))
    warn(
        f"The fit saw no row with {name!r} at {list_some(unseen)}. Each such row is scored as if "
        "at the next lower level that it saw, or else at the lowest."
    )
    codes = np.maximum(np.searchsorted(levels, factor.levels, side="right") - 1, 0)
    return np.append(codes, -1)[factor.codes]


def are_rising_numbers(*sets: tuple[Any, ...]) -> bool:
    """Whether each set of levels holds only numbers, in their own order."""
    are_numbers = all(isinstance(level, int | float) for levels in sets for level in levels)
    return are_numbers and all(list(levels) == sorted(levels) for levels in sets)
