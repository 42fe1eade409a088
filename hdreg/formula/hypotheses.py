"""Linear hypotheses about coefficients, such as "a = b, c = 0"."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints

_LONGEST = 100_000


def read_hypotheses(given: Any, names: Sequence[str]) -> tuple[Ints, Floats, Floats]:
    """The positions of the names that are used, and `R` and `r` of `R @ b = r` on those."""
    from hdreg.formula.language.patsy_parts import linear_constraints

    texts = list(given) if isinstance(given, list | tuple) else [given]
    if not texts or not all(isinstance(text, str) and len(text) < _LONGEST for text in texts):
        raise InputError("Give hypotheses as text, such as 'a = b' or ['a = 0', 'b + c = 1'].")
    texts = [text.replace("`", "") for text in texts]
    mentioned = np.flatnonzero(
        [bool(name) and any(name in text for text in texts) for name in names]
    )
    if not len(mentioned):
        raise InputError(
            f"{texts[0]!r:.80} names no coefficient of this table. Use the labels of params."
        )
    matrix, constants = linear_constraints(texts, [names[j] for j in mentioned.tolist()])
    if not (np.isfinite(matrix).all() and np.isfinite(constants).all()):
        raise InputError("A hypothesis holds a number that is not finite. Check its divisions.")
    used = matrix.any(axis=0)
    return mentioned[used], matrix[:, used], constants
