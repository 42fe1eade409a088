"""Text that should not become a factor: numbers, dates, identifiers and misspelt levels."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

from hdreg.base.errors import InputError, list_some, warn

Tally: TypeAlias = Mapping[Any, float]
"""The number of rows at each level."""

_NUMBER = re.compile(r"[-+\u2212]?[$€£¥]?\s*[-+]?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s*[%$€£¥]?")
_DATE = re.compile(r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?)(?:[ T]\d.*)?")
_MISSING = frozenset(
    ("", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "nan", "<na>", "null", "missing", "#n/a")
) | {"#value!", "#div/0!", "#null!", "#num!", "\u2013", "\u2014"}


def refuse_numbers_as_text(name: str, tally: Tally) -> None:
    """Raise if most rows of a text column read as numbers or dates."""
    texts = [(str(level).strip(), count) for level, count in tally.items()]
    half = sum(count for text, count in texts if text.casefold() not in _MISSING) / 2
    if sum(count for text, count in texts if _DATE.fullmatch(text)) > half:
        raise dates_error(name)
    if sum(count for text, count in texts if _NUMBER.fullmatch(text)) <= half:
        return
    odd = [str(level) for level in tally if not _reads_as_float(level)]
    example = next((text for text in odd if _NUMBER.fullmatch(text.strip())), None)
    if example is None:
        example = odd[0] if odd else texts[0][0]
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


def refuse_identifier(name: str, tally: Tally) -> None:
    """Raise if text is distinct in nearly every row."""
    n_levels, n_rows = len(tally), int(sum(tally.values()))
    if n_levels >= 5 and n_levels >= 0.9 * n_rows:
        raise InputError(
            f"{name!r} has {n_levels:,} different values in {n_rows:,} rows, such as "
            f"{next(iter(tally))!r}, so it looks like an identifier. Leave it out with "
            f"'- {quoted(name)}' or drop the column, or write factor({quoted(name)}) to keep it."
        )


def warn_of_odd_levels(factors: Mapping[str, Any]) -> None:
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


def dates_error(name: str) -> InputError:
    """The refusal of a column of dates or durations."""
    return InputError(
        f"{name!r} holds dates or times. Convert it to a number, such as days since a start, "
        f"or leave it out with '- {quoted(name)}'."
    )


def quoted(name: str) -> str:
    """A column's name as it is typed in a formula."""
    return name if all(part.isidentifier() for part in name.split(".")) else f"`{name}`"
