"""Columns that "." picks up although nobody meant them as variables."""

import re
from collections.abc import Sequence

import pandas as pd

from hdreg.base.errors import InputError, list_some, warn
from hdreg.formula.advice.misread import misread_file
from hdreg.formula.tables.source import Source

_UNNAMED = re.compile(r"Unnamed: \d+|")


def refuse_misread(source: Source) -> None:
    """Raise if all the columns are asked for, and the frame shows that its file was misread."""
    if advice := misread_file(source.frame):
        raise InputError(f"The data cannot be used as they were read.{advice}")


def report_stray_columns(source: Source, empty: Sequence[str], kept: Sequence[str]) -> list[str]:
    """Warn of empty columns and of those without a name, and return notes for the summary."""
    if unnamed := list(filter(_UNNAMED.fullmatch, kept)):
        warn(
            f"The model includes {list_some(unnamed)}, which had no name in its file and is "
            "probably the row numbers. Read the file with index_col=0, or drop the column."
        )
    if not empty:
        return []
    note = f"Left out, because they have no values in the rows used: {list_some(empty)}."
    shifted = source.names[-1:] == [empty[-1]] and not isinstance(source.index, pd.RangeIndex)
    advice = (
        " If the file's rows end in a separator, every column has moved one place: read it with "
        "index_col=False."
    )
    warn(f"{note} Drop empty columns to silence this.{advice * shifted}")
    return [note]
