"""The functions that make factors."""

from typing import Any, NamedTuple

from hdreg.base.errors import InputError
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
    found = as_factor(str(getattr(data, "name", "The factor")), data)
    if levels is not None:
        levels = tuple(map(plain_level, levels))
        if len(set(levels)) < len(levels):
            raise InputError("The levels must differ from each other.")
        unlisted = tuple(level for level in found.trimmed().levels if level not in levels)
        found = Factor(found.codes_in(levels + unlisted), levels + unlisted, True)
    return Coded(found, contrast, unlisted)


def factor(x: Any, levels: Any = None, labels: Any = None, ref: Any = None) -> Coded:
    """R's `factor`, with `ref` for the reference level."""
    coded = C(x, None, levels)
    if labels is not None:
        labels = tuple(labels)
        if levels is None or not len(labels) == len(set(labels)) == len(levels):
            raise InputError("labels= needs levels=, and a different label for each level.")
        renamed = Factor(coded.factor.codes, labels + coded.unlisted, True)
        coded = coded._replace(factor=renamed)
    return coded if ref is None else relevel(coded, ref)


def relevel(x: Any, ref: Any) -> Coded:
    """The factor with another reference level."""
    from hdreg.formula.language.patsy_parts import NAMES

    return C(x, NAMES["Treatment"](ref))
