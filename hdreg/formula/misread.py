"""Signs that a file was read with the wrong options."""

import pandas as pd

_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_FIRST_ROWS = 10


def misread_file(frame: pd.DataFrame, wanted: str | None = None) -> str:
    """A sentence, with a leading space, on why the frame lacks the column `wanted`; or nothing."""
    names = [str(name) for name in frame.columns[:1000]]
    for name in names:
        if name != wanted and name.strip(" \t\ufeff\xa0\"'") == wanted:
            return (
                f" Did you mean {name!r}? Its name has stray spaces or marks. Read the file with "
                "skipinitialspace=True, or use data.rename(columns=str.strip)."
            )
    if len(names) == 1 and names[0].startswith("sep="):
        return f" The file starts with {names[0]!r}. Read it with that sep and skiprows=1."
    lone_text = len(names) == 1 and (frame.dtypes.iloc[0].kind == "O" or frame.index.nlevels > 1)
    return _title_above(frame, names, wanted) or _wrong_separator(names, wanted, lone_text)


def _wrong_separator(names: list[str], wanted: str | None, lone_text: bool) -> str:
    for separator, plural in _SEPARATORS.items():
        if names and separator in names[0]:
            fields = [field.strip("\"' ") for field in names[0].split(separator)]
            named, many = wanted in fields, len(fields) > 2
            if (named and lone_text) if separator == " " else (lone_text or (named and many)):
                count = "only one column" if len(names) == 1 else "a column"
                decimal = ", and decimal=',' if it has decimal commas" * (separator == ";")
                return (
                    f" The data have {count}, {names[0][:60]!r}, whose name holds {plural}: the "
                    f"file's separator was not recognised. Read it with sep={separator!r}{decimal}."
                )
    return ""


def _title_above(frame: pd.DataFrame, names: list[str], wanted: str | None) -> str:
    unnamed = sum(name.startswith("Unnamed: ") for name in names)
    if not names or (len(names) > 1 and 2 * unnamed < len(names)):
        return ""
    top = frame.iloc[:_FIRST_ROWS, :1000]
    for number, (label, *cells) in enumerate(top.itertuples(name=None)):
        cells += label if isinstance(label, tuple) else [label]
        texts = [cell for cell in cells if isinstance(cell, str)]
        fields = {field.strip() for text in texts for field in text.replace("\t", ";").split(";")}
        if (wanted in fields and len(fields) > 1) or (
            wanted is None and unnamed and len(texts) >= max(2, len(names))
        ):
            return (
                " The columns' names seem to be in a row of the data, under a title or an empty "
                f"row. Read the file with header={number + 1}, or with skiprows=."
            )
    return ""
