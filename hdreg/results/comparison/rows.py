"""The rows that several results share, and the user's labels for them."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.report.coefficients import Coefficients, View, ViewOptions
from hdreg.results.paths.record import ModelRecord
from hdreg.results.tables.record import TableRecord

Records: TypeAlias = Mapping[Any, TableRecord | ModelRecord]

# One member of a column's label, such as `factor(race)[T.2]`. Brackets may hold colons.
_MEMBER = re.compile(r"((?:\([^()]*\)|[^:\[])+)(?:\[(?:T\.)?(.*?)\])?(?::|$)")
_AS_FACTOR = re.compile(r"(?:factor|as\.factor|C|relevel)\(\s*`?([^,)`]+).*\)")


def line_up(
    sets: Mapping[Any, Coefficients], options: ViewOptions
) -> tuple[pd.Index, dict[Any, View], list[str]]:
    """The labels to show, each result's view of those that it has, and a note if `top` cut some."""
    standardized, exponentiate, terms, top = options
    labels, notes = _shared_rows(list(sets.values()), terms, top, intercept=not standardized)
    views = {
        name: c.scaled(np.flatnonzero(c.frame.index.isin(labels)), standardized, exponentiate)
        for name, c in sets.items()
    }
    scales = dict.fromkeys(note for view in views.values() for note in view.notes)
    return labels, views, [*scales, *notes]


def relabelled(names: list[Any], labels: Mapping[str, str]) -> list[Any]:
    """Columns' names in the user's words. Two that would read alike also keep their names."""
    texts = pd.Series([_label(str(name), labels) or name for name in names], dtype=object)
    alike = texts.duplicated(keep=False)
    return [
        f"{text} ({name})" if twice and text != name else text
        for name, text, twice in zip(names, texts, alike, strict=True)
    ]


def _label(name: str, labels: Mapping[str, str]) -> str | None:
    """Such as "Race: black x Age" for `race[T.black]:age`, if any of its variables has a label."""
    if name in labels or not labels:
        return labels.get(name)
    members, is_labelled = [], False
    for variable, level in _MEMBER.findall(name):
        inner = _AS_FACTOR.fullmatch(variable)
        label = labels.get(variable) or (inner and labels.get(inner[1].strip()))
        is_labelled |= bool(label)
        members.append((label or variable) + f": {level}" * bool(level))
    return " \N{MULTIPLICATION SIGN} ".join(members) if is_labelled else None


def _shared_rows(
    sets: list[Coefficients], terms: Any, top: int | None, *, intercept: bool
) -> tuple[pd.Index, list[str]]:
    """The labels to show, in the models' order, and a note if `top` cut some."""
    places = []
    for coefficients, own in zip(sets, _own_terms(sets, terms), strict=True):
        rows = coefficients.by_importance(coefficients.rows(own, None, intercept=intercept)[0])
        always = coefficients.always[rows]
        place = np.where(always, -1, np.cumsum(~always))
        places.append(pd.Series(place, coefficients.frame.index[rows]))
    joined = pd.concat(places).sort_values(kind="stable")
    best = joined[~joined.index.duplicated()]
    fixed, notes = int((best < 0).sum()), []
    if top is not None and len(best) - fixed > (top := check_count("top", top)):
        notes.append(f"Showing the {top:,} highest ranked of {len(best) - fixed:,}.")
        best = best.iloc[: fixed + top]
    intercepts = [c.frame.index[c.column < 0] for c in sets]
    order = intercepts[0].append([*intercepts[1:], *(c.frame.index for c in sets)])
    return order[order.isin(best.index)].unique(), notes


def _own_terms(sets: list[Coefficients], terms: Any) -> list[list[Any] | None]:
    """The named terms that each result has. A name that none has is an error."""
    if terms is None:
        return [None] * len(sets)
    own: list[Any] = [[] for _ in sets]
    for name in list(terms) if pd.api.types.is_list_like(terms) else [terms]:
        _assign(name, sets, own)
    return own


def _assign(name: Any, sets: list[Coefficients], own: list[list[Any]]) -> None:
    errors = []
    for coefficients, kept in zip(sets, own, strict=True):
        try:
            coefficients.rows([name], None, intercept=True)
            kept.append(name)
        except InputError as error:
            errors.append(error)
    pieces = _summands(name) if errors and isinstance(name, str) else []
    if len(pieces) > 1:
        for piece in pieces:
            _assign(piece, sets, own)
    elif len(errors) == len(sets):
        raise errors[0]


def _summands(text: str) -> list[str]:
    """The parts of "a + I(b + c)": it is cut at each plus outside brackets and backticks."""
    pieces, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == "+" and depth == 0 and not quoted:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]
