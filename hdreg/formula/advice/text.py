"""Text that should not become a factor: numbers, dates, identifiers and misspelt levels."""

import re
from collections import defaultdict

import numpy as np

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Floats
from hdreg.formula.tables.columns import Factor, Values, dates_error, is_logical, quoted

_NUMBER = re.compile(r"[-+\u2212]?[$€£¥]?\s*[-+]?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s*[%$€£¥]?")
_DATE = re.compile(r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?)(?:[ T]\d.*)?")
_MISSING = frozenset(
    ("", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "nan", "<na>", "null", "missing", "#n/a")
) | {"#value!", "#div/0!", "#null!", "#num!", "\u2013", "\u2014"}


def as_numbers(name: str, values: Values, advice: str = "") -> Floats:
    """The numbers of a column that must hold them. False and True count as 0 and 1."""
    if not isinstance(values, Factor):
        return values
    if is_logical(values):
        return np.array([*values.levels, np.nan], dtype=np.float64)[values.codes]
    if not values.declared:
        refuse_numbers_as_text(name, values)
    raise InputError(
        f"{name!r} must hold numbers, but it has the levels {list_some(values.levels)}. "
        + (advice or "Convert it to numbers.")
    )


def refuse_numbers_as_text(name: str, factor: Factor) -> None:
    """Raise if most rows of a text column read as numbers or dates."""
    if is_logical(factor):
        return
    texts = [str(level).strip() for level in factor.levels]
    counts = factor.counts() * np.array([text.casefold() not in _MISSING for text in texts])
    if 2 * counts[[bool(_DATE.fullmatch(text)) for text in texts]].sum() > counts.sum():
        raise dates_error(name)
    if 2 * counts[[bool(_NUMBER.fullmatch(text)) for text in texts]].sum() <= counts.sum():
        return
    odd = [str(level) for level in factor.levels if not _reads_as_float(level)]
    example = next((text for text in odd if _NUMBER.fullmatch(text.strip())), None)
    if example is None:
        example = odd[0] if odd else str(factor.levels[0])
    raise InputError(
        f"{name!r} is text that mostly looks like numbers, with values such as {example!r}. "
        f"{_remedy(example, bool(odd))} If these are categories, write factor({quoted(name)})."
    )


def _reads_as_float(level: object) -> bool:
    try:
        float(str(level))
    except ValueError:
        return False
    return True


def _remedy(example: str, unreadable: bool) -> str:
    if not unreadable:
        return "Convert it with pandas.to_numeric."
    if not _NUMBER.fullmatch(example.strip()):
        return (
            f"Correct it. If it means missing, read the file with na_values=[{example!r}], or "
            "convert the column with pandas.to_numeric(errors='coerce')."
        )
    if "," in example:
        return "Read the file with decimal=',' or thousands=',', whichever the comma means."
    return "Remove the signs and spaces, then convert it with pandas.to_numeric."


def refuse_identifier(name: str, factor: Factor) -> None:
    """Raise if text is distinct in nearly every row."""
    n_levels, n_rows = len(factor.levels), int(factor.counts().sum())
    if n_levels >= 5 and n_levels >= 0.9 * n_rows:
        raise InputError(
            f"{name!r} has {n_levels:,} different values in {n_rows:,} rows, such as "
            f"{factor.levels[0]!r}, so it looks like an identifier. Leave it out with "
            f"'- {quoted(name)}' or drop the column, or write factor({quoted(name)}) to keep it."
        )


def warn_of_odd_levels(factors: dict[str, Factor]) -> None:
    """Warn of levels that differ only in case or spaces, and of levels that spell "missing"."""
    alike, blank = [], []
    for name, factor in factors.items():
        spellings = defaultdict(list)
        for level in factor.levels:
            if isinstance(level, str):
                spellings["".join(level.split()).casefold()].append(level)
        alike += [f"{list_some(same)} in {name!r}" for same in spellings.values() if len(same) > 1]
        if not factor.declared:
            signs = {"-", "--"} if "+" in spellings else set()
            found = (_MISSING - signs) & spellings.keys()
            blank += [f"{spellings[text][0]!r} in {name!r}" for text in sorted(found)]
    if alike:
        warn(
            f"Some levels differ only in case or spaces: {'; '.join(alike[:8])}. They are fitted "
            "as different levels. To merge them, use .str.strip().str.lower() on the column."
        )
    if blank:
        warn(
            f"Some levels look like missing values: {'; '.join(blank[:8])}. They are fitted as "
            "levels. If they mean missing, read the file with na_values=; if not, write factor()."
        )
