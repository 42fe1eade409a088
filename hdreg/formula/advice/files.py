"""Signs that a file was read with the wrong options."""

import re
from collections.abc import Sequence

import pandas as pd

from hdreg.base.errors import InputError, list_some, warn

_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_FIRST_ROWS = 10
_UNNAMED = re.compile(r"Unnamed: \d+|")


def misread_file(frame: pd.DataFrame, wanted: str | None = None) -> str:
    """A sentence, with a leading space, on why the frame lacks the column `wanted`; or nothing."""
    names = list(map(str, frame.columns[:1000].tolist()))
    for name in names:
        if name != wanted and name.strip(" \t\ufeff\xa0\"'") == wanted:
            return (
                f" Did you mean {name!r}? Its name has stray spaces or marks. Read the file with "
                "skipinitialspace=True, or use data.rename(columns=str.strip)."
            )
    if len(names) == 1 and names[0].startswith("sep="):
        return f" The file starts with {names[0]!r}. Read it with that sep and skiprows=1."
    return _title_above(frame, names, wanted) or _wrong_separator(frame, names, wanted)


def _wrong_separator(frame: pd.DataFrame, names: list[str], wanted: str | None) -> str:
    for separator, plural in _SEPARATORS.items():
        if names and separator in names[0]:
            fields = [field.strip("\"' ") for field in names[0].split(separator)]
            in_rows_too = separator in _first_cells(frame)
            if in_rows_too and (wanted in fields or (len(names) == 1 and separator != " ")):
                count = "only one column" if len(names) == 1 else "a column"
                decimal = ", and decimal=',' if it has decimal commas" * (separator == ";")
                return (
                    f" The data have {count}, {names[0][:60]!r}, whose name holds {plural}: the "
                    f"file's separator was not recognised. Read it with sep={separator!r}{decimal}."
                )
    return ""


def _first_cells(frame: pd.DataFrame) -> str:
    """The text in the first column and the index, where decimal commas put the rest of a row."""
    cells = frame.iloc[:_FIRST_ROWS, 0].tolist()
    for label in frame.index[:_FIRST_ROWS]:
        cells += label if isinstance(label, tuple) else [label]
    return "".join(cell for cell in cells if isinstance(cell, str))


def _title_above(frame: pd.DataFrame, names: list[str], wanted: str | None) -> str:
    unnamed = sum(name.startswith("Unnamed: ") for name in names)
    if not names or (len(names) > 1 and 2 * unnamed < len(names)):
        return ""
    top = frame.iloc[:_FIRST_ROWS, :1000]
    for number, (label, *cells) in enumerate(top.itertuples(name=None)):
        cells += label if isinstance(label, tuple) else [label]
        texts = [cell for cell in cells if isinstance(cell, str)]
        fields = {field.strip() for text in texts for field in text.replace("\t", ";").split(";")}
        all_text = unnamed > 1 and len(texts) >= len(names)
        if all_text if wanted is None else wanted in fields and len(fields) > 1:
            return (
                " The columns' names seem to be in a row of the data, under a title or an empty "
                f"row. Read the file with header={number + 1}, or with skiprows=."
            )
    return ""


def refuse_misread(frame: pd.DataFrame) -> None:
    """Raise if all the columns are asked for, and the frame shows that its file was misread."""
    if advice := misread_file(frame):
        raise InputError(f"The data cannot be used as they were read.{advice}")


def report_stray_columns(
    frame: pd.DataFrame, empty: Sequence[str], kept: Sequence[str]
) -> list[str]:
    """Warn of empty columns and of those without a name, and return notes for the summary."""
    if unnamed := list(filter(_UNNAMED.fullmatch, kept)):
        warn(
            f"The model includes {list_some(unnamed)}, which had no name in its file and is "
            "probably the row numbers. Read the file with index_col=0, or drop the column."
        )
    if not empty:
        return []
    note = f"Left out, because they have no values in the rows used: {list_some(empty)}."
    shifted = list(map(str, frame.columns[-1:])) == [empty[-1]] and not isinstance(
        frame.index, pd.RangeIndex
    )
    advice = (
        " If the file's rows end in a separator, every column has moved one place: read it with "
        "index_col=False."
    )
    warn(f"{note} Drop empty columns to silence this.{advice * shifted}")
    return [note]
