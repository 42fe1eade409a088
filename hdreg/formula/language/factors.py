"""The functions that make factors."""

from typing import Any, NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.formula.language.transforms import State, stateful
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
    coded = as_factor(str(getattr(data, "name", "The factor")), data)
    if levels is not None:
        levels = tuple(map(plain_level, levels))
        if len(set(levels)) < len(levels):
            raise InputError("The levels must differ from each other.")
        outside = coded[coded.codes_in(levels) == -2]
        unlisted = outside.trimmed().levels
        coded = Factor(coded.codes_in(levels + unlisted), levels + unlisted, True)
    return Coded(coded, contrast, unlisted)


@stateful
def factor(
    state: State,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    ref: Any = None,
    *,
    ordered: bool = False,
) -> Coded:
    """R's `factor`, with `ref` for the reference level. An ordered one is coded like the others."""
    coded = C(x)
    if levels is None and labels is not None:
        levels = state.setdefault("levels", coded.factor.trimmed().levels)
    if levels is not None:
        levels = _listed(levels)
        coded = C(coded, None, levels)
    if labels is not None:
        labels = _listed(labels)
        if len(labels) != len(levels):
            raise InputError(f"It needs one label for each of the levels {list_some(levels)}.")
        # A value that has no label must not pass for a label that is spelt like it.
        names = (*map(plain_level, labels), *(f"{level} (no label)" for level in coded.unlisted))
        merged = tuple(dict.fromkeys(names))
        renamed = Factor(Factor(coded.factor.codes, names).codes_in(merged), merged, True)
        coded = coded._replace(factor=renamed)
    return coded if ref is None else relevel(coded, ref)


def _listed(values: Any) -> list[Any]:
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def relevel(x: Any, ref: Any) -> Coded:
    """The factor with another reference. A number that is no level is a position, from 1."""
    from hdreg.formula.language.patsy_parts import NAMES

    coded = C(x)
    levels = coded.factor.levels
    is_whole = isinstance(position := plain_level(ref), int) and not isinstance(ref, bool)
    if is_whole and position not in levels and 1 <= position <= len(levels):
        ref = levels[position - 1]
    return C(coded, NAMES["Treatment"](ref))
