"""Values as the text of table cells."""

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

FORMATS = ("number", "pvalue", "tail", "count", "text")
MARKS = ("", "()", "*", "**", "***")
SMALLEST_PVALUE = 1e-16

# Control characters, line separators, lone surrogates and overrides of the writing direction.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FIXED_POINT = re.compile(r"\(?-?[\d,]+((?:\.\d+)?[)*]*)")


class Cell(NamedTuple):
    """One cell. `pad` is the part of a decimal fraction, such as ".00", that it leaves blank."""

    text: str
    is_number: bool = False
    pad: str = ""


def printable(value: object) -> str:
    """Text on one line, with the characters that would act on a terminal spelt out."""
    return _UNPRINTABLE.sub(lambda m: m[0].encode("unicode_escape").decode(), str(value))


def width(text: str) -> int:
    """The terminal columns that printable text takes."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return max(wcswidth(unicodedata.normalize("NFC", text)), 0)


def format_number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, with an exponent below 1e-4 and from 1e7. 0 and 1 are exact."""
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    if value in (0, 1):  # a ratio of exactly 1 marks a column that is left out
        return str(int(value))
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    if -4 <= exponent < max(7, digits):
        return f"{value:.{max(digits - 1 - exponent, 0)}f}"
    return scientific


def format_pvalue(value: float, smallest: float = SMALLEST_PVALUE) -> str:
    """Four decimals, or two significant digits below 0.001."""
    if value < smallest:
        return f"<{smallest:.0e}"
    return f"{value:.1e}" if value < 1e-3 else f"{value:.4f}"


def format_column(
    values: Sequence[Any], kind: str | None, digits: int, marks: Sequence[str] = ()
) -> list[Cell]:
    """The cells of one column, padded so that decimal points line up when set flush right."""
    cells = [_format_cell(value, kind, digits) for value in values]
    for row, mark in enumerate(marks):
        if mark and cells[row].is_number:
            text = cells[row].text
            cells[row] = Cell(f"({text})" if mark == "()" else text + mark, True)
    if kind in ("pvalue", "tail"):
        return cells
    fixed = [_FIXED_POINT.fullmatch(cell.text) if cell.is_number else None for cell in cells]
    longest = max((len(match[1] or "") for match in fixed if match), default=0)
    fraction = ".".ljust(longest, "0")[:longest]
    return [
        cell._replace(pad=fraction[len(match[1] or "") :]) if match else cell
        for cell, match in zip(cells, fixed, strict=True)
    ]


def journal_column(
    values: Sequence[Any], kind: str | None, digits: int, marks: Sequence[str] = ()
) -> list[Cell]:
    """As `format_column`, with pairs as intervals, and with whole numbers as counts.

    Those two are not lined up on the decimal point, which would waste the width of a page.
    """
    own = {row: v for row, v in enumerate(values) if isinstance(v, tuple | numbers.Integral)}
    cells = format_column(
        [None if row in own else v for row, v in enumerate(values)], kind, digits, marks
    )
    for row, value in own.items():
        if isinstance(value, tuple):
            cells[row] = Cell(f"[{', '.join(format_number(end, digits) for end in value)}]", True)
        else:
            cells[row] = _format_cell(value, "count", digits)
    return cells


def _format_cell(value: Any, kind: str | None, digits: int) -> Cell:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return Cell("")
    if kind == "text" or isinstance(value, bool) or not isinstance(value, numbers.Real):
        return Cell(printable(value))
    number = float(value)
    if kind == "pvalue":
        return Cell(format_pvalue(number), True)
    if kind == "tail":
        return Cell(format_pvalue(number, 1e-300), True)
    if kind == "count" and number.is_integer():
        return Cell(f"{int(number):,}", True)
    if kind is None and isinstance(value, numbers.Integral):
        return Cell(str(value), True)
    return Cell(format_number(number, digits), True)
