"""Text that should not become a factor: numbers, dates, identifiers and misspelt levels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from hdreg.base.errors import InputError, list_some, warn

Tally: TypeAlias = Mapping[Any, float]
"""The number of rows at each level."""

_MONEY = r"(?:[$€£¥₹₩₽]|R\$|US\$|USD|EUR|GBP|CHF|JPY|CNY)"
_MINUS = re.compile(r"[\u2010-\u2014\u2212]")
_NUMBER = re.compile(
    r"[-+\u2010-\u2014\u2212]?[$€£¥]?\s*[-+]?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s*[%$€£¥]?"
)
_AMOUNT = r"[-+\u2212]?(?:\d[\d.,]*|[.,]\d+)"
_BRACKETED = re.compile(rf"\({_MONEY}?{_AMOUNT}\)")
_WITH_UNIT = re.compile(rf"[<>≤≥~]?=?\s*({_MONEY})?\s*{_AMOUNT}(\s*)([^\d\s.,:/+-][^\s]*)?")
_UNIT = re.compile(
    r"[kcmµμn]?m[23²³]?|[kmµμun]?g|[dcm]?l|lb|oz|ft|in|[mk]?s|sec|min|h|hr|day|wk|mo|yr|y|°[cf]?"
    r"|mmhg|bpm|kcal|k|.+/.+|[^\x00-\x7f]+"
)
_LIMIT = re.compile(
    rf"[<>≤≥]=?\s*(?:{_AMOUNT}|[a-z]{{2,4}})|n\.?d\.?|b[dq]l|bl[dq]|l?lo[dq]|trace|tntc"
    r"|not detected|undetect\w+|undetermined",
    re.IGNORECASE,
)
_CLASS = re.compile(r"\d+\s*(?:\+|(?:-|\u2013|to)\s*\d+|or (?:more|less|fewer))")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,3}:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?\s*(?:[ap]\.?m\.?)?"
_SPELT_TIME = re.compile(
    rf"{_CLOCK}|(?:[a-z]+, )?(?:\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*\d\d(?:\d\d)?"
    rf"|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?[-/ ,]+\d\d(?:\d\d)?|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    rf"|\d{{4}}年\d\d?月\d\d?日)(?:[ T:,]+{_CLOCK})?",
    re.IGNORECASE,
)
_MOST_CLASSES = 12
_DATE = re.compile(r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?)(?:[ T]\d.*)?")
_MISSING = frozenset(
    ("", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "nan", "<na>", "null", "missing", "#n/a")
) | {"#value!", "#div/0!", "#null!", "#num!", "\u2013", "\u2014"}


def refuse_numbers_as_text(name: str, tally: Tally) -> None:
    """Raise if most rows of a text column read as numbers or dates."""
    texts = _texts(tally)
    if _most(texts, filter(_DATE.fullmatch, texts)):
        raise dates_error(name, next(filter(_DATE.fullmatch, texts)))
    numbers = list(filter(_NUMBER.fullmatch, texts))
    negatives = filter(_BRACKETED.fullmatch, texts if numbers else ())
    if not _most(texts, [*numbers, *negatives]) or _are_classes(texts):
        return
    odd = [str(level) for level in tally if not _reads_as_float(level)]
    signed_first = sorted(odd, key=lambda text: not _MINUS.match(text.strip()))
    example = next((text for text in signed_first if _NUMBER.fullmatch(text.strip())), None)
    if example is None:
        example = odd[0] if odd else next(iter(texts))
    raise InputError(
        f"{name!r} is text that mostly looks like numbers, with values such as {example!r}. "
        f"{_remedy(example, bool(odd))} If these are categories, write factor({quoted(name)})."
    )


def refuse_quantities(name: str, tally: Tally) -> None:
    """Raise if most rows of a text column are times, numbers with a unit or censored readings."""
    texts = _texts(tally)
    if _most(texts, filter(_SPELT_TIME.fullmatch, texts)):
        raise dates_error(name, next(filter(_SPELT_TIME.fullmatch, texts)))
    if _are_classes(texts):
        return
    numbers = list(filter(_NUMBER.fullmatch, texts))
    limits = list(filter(_LIMIT.fullmatch, texts))
    measures = _with_units(texts)
    # Two amounts cost one column either way, and limits alone, as "<50" and ">=50", are classes.
    if not ((numbers and limits) or (measures and len({*numbers, *measures}) > 2)):
        return
    if _most(texts, {*numbers, *limits, *measures}):
        remedy = (
            "Remove the unit, then convert it with pandas.to_numeric."
            if measures
            else "Choose a number for such readings, then convert it with pandas.to_numeric."
        )
        raise InputError(
            f"{name!r} is text that mostly looks like numbers, with values such as "
            f"{(measures or limits)[0]!r}. {remedy} If these are categories, write "
            f"factor({quoted(name)}) or make the column categorical."
        )


def _texts(tally: Tally) -> dict[str, float]:
    """The rows by text, without those that spell "missing". Wide digits become plain ones."""
    texts: dict[str, float] = defaultdict(float)
    for level, count in tally.items():
        text = unicodedata.normalize("NFKC", str(level)).strip()
        if text.casefold() not in _MISSING:
            texts[text] += count
    return texts


def _most(texts: Mapping[str, float], some: Iterable[str]) -> bool:
    return 2 * sum(texts[text] for text in some) > sum(texts.values())


def _are_classes(texts: Mapping[str, float]) -> bool:
    """Whether the levels are a few counts and ranges, as 0, 1, 2, "3+"."""
    whole = all(text.isdigit() for text in filter(_NUMBER.fullmatch, texts))
    return len(texts) <= _MOST_CLASSES and whole and any(map(_CLASS.fullmatch, texts))


def _with_units(texts: Iterable[str]) -> list[str]:
    """The amounts whose unit recurs. "2a" and "2nd" have none, and "1 Low", "2 High" differ."""
    by_word = defaultdict(list)
    for match in filter(None, map(_WITH_UNIT.fullmatch, texts)):
        money, space, word = match.groups("")
        word = word.casefold().rstrip(".")
        word = word.removesuffix("s") or word
        if money or _UNIT.fullmatch(word) or (word and space) or len(word) > 2:
            by_word[money or word].append(match.string)
    return [text for same in by_word.values() if len(same) > 1 for text in same]


def _reads_as_float(level: object) -> bool:
    try:
        float(str(level))
    except ValueError:
        return False
    return True


def _remedy(example: str, unreadable: bool) -> str:
    if not unreadable:
        return "Convert it with pandas.to_numeric."
    if _reads_as_float(unicodedata.normalize("NFKC", example)):
        return "Its digits are wide. Use .str.normalize('NFKC'), then pandas.to_numeric."
    if _MINUS.match(example.strip()):
        return (
            f"Its minus sign is not the ASCII one. Use .str.replace({example.strip()[0]!r}, '-'), "
            "then pandas.to_numeric."
        )
    if _BRACKETED.fullmatch(example.strip()):
        return "If brackets mean a negative number, write a minus sign, then use pandas.to_numeric."
    if not _NUMBER.fullmatch(example.strip()):
        return (
            f"Correct it. If it means missing, read the file with na_values=[{example!r}], or "
            "convert the column with pandas.to_numeric(errors='coerce')."
        )
    if "," in example:
        return "Read the file with decimal=',' or thousands=',', whichever the comma means."
    return "Remove its symbols and spaces, but keep any minus sign. Then use pandas.to_numeric."


def refuse_identifier(name: str, tally: Tally) -> None:
    """Raise if text is distinct in nearly every row."""
    n_levels, n_rows = len(tally), int(sum(tally.values()))
    if n_levels >= 5 and n_levels >= 0.9 * n_rows:
        raise InputError(
            f"{name!r} has {n_levels:,} different values in {n_rows:,} rows, such as "
            f"{next(iter(tally))!r}, so it looks like an identifier. Leave it out with "
            f"'- {quoted(name)}' or drop the column, or write factor({quoted(name)}) to keep it."
        )


def alike_levels(levels: Iterable[Any]) -> list[str]:
    """Lists of the levels that differ only in case, spaces, width or a final full stop."""
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            text = _squeezed(level)
            spellings[text.rstrip(".\u3002") or text].append(level)
    return [list_some(same) for same in spellings.values() if len(same) > 1]


def _squeezed(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text))
    return "".join(text.split()).casefold()


def warn_of_odd_levels(factors: Mapping[str, Any]) -> None:
    """Warn of factors' levels that are nearly the same, and of levels that spell "missing"."""
    alike, blank = [], []
    for name, factor in factors.items():
        alike += [f"{same} in {name!r}" for same in alike_levels(factor.levels)]
        if not factor.declared:
            texts = {_squeezed(v): v for v in factor.levels[::-1] if isinstance(v, str)}
            signs = {"-", "--"} if "+" in texts else set()
            markers = (_MISSING - signs) & texts.keys()
            blank += [f"{texts[text]!r} in {name!r}" for text in sorted(markers)]
    if alike:
        warn(
            "Some levels differ only in case or spaces, in character width or in a final full "
            f"stop: {'; '.join(alike[:8])}. They are kept as different levels. To merge them, use "
            ".str.normalize('NFKC').str.strip(' .').str.lower() on the column."
        )
    if blank:
        warn(
            f"Some levels look like missing values: {'; '.join(blank[:8])}. They are fitted as "
            "levels. If they mean missing, read the file with na_values=; if not, write factor()."
        )


def dates_error(name: str, example: str = "") -> InputError:
    """The refusal of a column of dates or times."""
    such = f", such as {example!r}" if example else ""
    return InputError(
        f"{name!r} holds dates or times{such}. Convert it to a number, such as days since a start, "
        f"or leave it out with '- {quoted(name)}'."
    )


def quoted(name: str) -> str:
    """A column's name as it is typed in a formula."""
    return name if all(part.isidentifier() for part in name.split(".")) else f"`{name}`"
