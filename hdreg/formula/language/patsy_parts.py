"""All that is taken from patsy: its parsers, its choice of codings, and its contrasts."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import patsy
import patsy.constraint
from patsy.contrasts import code_contrast_matrix
from patsy.infix_parser import Operator, Token, infix_parse
from patsy.redundancy import pick_contrasts_for_term

from hdreg.base.errors import InputError, did_you_mean, list_some
from hdreg.base.types import Floats
from hdreg.formula.tables.columns import find_level

NAMES = {
    name: getattr(patsy, name)
    for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly", "ContrastMatrix", "cr", "cc", "te")
}
_PRECEDENCE = {"+": 100, "-": 100, "*": 200, "/": 200, "%in%": 250, ":": 300, "^": 500}
_OPERATORS = [Operator(sign, 2, rank) for sign, rank in _PRECEDENCE.items()]
_OPERATORS += [Operator("+", 1, 100), Operator("-", 1, 100)]
_BRACKETS = {"(": Token.LPAREN, ")": Token.RPAREN}


def linear_constraints(texts: list[str], names: list[str]) -> tuple[Floats, Floats]:
    """`R` and `r` of the hypotheses `R @ b = r`. Nothing in the text is run."""
    try:
        with np.errstate(all="ignore"):
            constraint = patsy.constraint.linear_constraint(texts, names)
    except (patsy.PatsyError, ValueError, RecursionError) as error:
        raise InputError(
            f"The hypothesis cannot be read: {error!s:.400}\nWrite it in the labels of params, "
            "as in 'a = b' or 'a + 2*b = 1, c = 0'."
        ) from None
    return constraint.coefs, constraint.constants[:, 0]


def parse_operators(items: Sequence[Any], text: str) -> Any:
    """patsy's tree of a run of operators and brackets, which are text, and atoms."""
    origin = patsy.Origin(text, 0, len(text))
    tokens = (
        Token("atom", origin, item)
        if not isinstance(item, str)
        else Token(_BRACKETS.get(item, item), origin)
        for item in items
    )
    try:
        return infix_parse(tokens, _OPERATORS, ["atom"])
    except patsy.PatsyError:
        raise InputError(
            f"The formula {text!r} cannot be read: each of + - * / : ^ needs a term on both "
            "sides, and terms need one of these between them."
        ) from None


def pick_codings(factors: Sequence[int], spanned: set[Any]) -> list[dict[int, bool]]:
    """The blocks of a term, each as {factor: whether all its levels get a column}.

    `spanned` records what earlier terms with the same numeric variables cover, and is updated.
    """
    return pick_contrasts_for_term(SimpleNamespace(factors=factors), set(), spanned)


def treatment_reference(label: str, contrast: Any, levels: Sequence[Any]) -> int | None:
    """The reference's position under treatment coding; None under another contrast."""
    if contrast is None or contrast is patsy.Treatment:
        return 0
    if type(contrast) is not patsy.Treatment:
        return None
    wanted = contrast.reference
    if wanted is None:
        return 0
    if (position := find_level(wanted, levels)) is not None and (
        isinstance(wanted, str) or wanted in levels
    ):
        return position
    numbered = any(isinstance(level, int | float) for level in levels)
    if isinstance(wanted, int) and not numbered and -len(levels) <= wanted < len(levels):
        return wanted % len(levels)
    raise InputError(
        f"The reference {wanted!r} of {label} is not among the levels in the rows used: "
        f"{list_some(levels)}.{did_you_mean(wanted, levels)}"
    )


def contrast_table(
    label: str, contrast: Any, levels: Sequence[Any], full: bool
) -> tuple[Floats, tuple[str, ...]]:
    """A contrast's matrix, levels by columns, and the columns' suffixes."""
    try:
        coded = code_contrast_matrix(full, list(levels), contrast)
        matrix = np.array(coded.matrix, dtype=np.float64)
    except Exception as error:
        raise InputError(f"The contrast of {label} cannot be used: {error}.") from error
    if matrix.ndim != 2 or len(matrix) != len(levels) or not np.isfinite(matrix).all():
        raise InputError(
            f"The contrast of {label} needs a row of finite numbers for each of the "
            f"{len(levels)} levels in the rows used."
        )
    return matrix, tuple(coded.column_suffixes)


def call_stateful(function: Any, state: dict[str, Any], *args: Any, **keywords: Any) -> Any:
    """Run one of patsy's stateful transforms, which learns into `state` if that is empty."""
    transform = function.__patsy_stateful_transform__()
    if not state:
        transform.memorize_chunk(*args, **keywords)
        transform.memorize_finish()
        state["learned"] = vars(transform)
    vars(transform).update(state["learned"])
    return transform.transform(*args, **keywords)
