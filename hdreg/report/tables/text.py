"""A table as aligned plain text."""

from collections.abc import Sequence

from hdreg.report.tables.cells import width
from hdreg.report.tables.layout import Column, Note, TableLayout, spans, split_to_fit

LINE_WIDTH = 100
GUTTER = "  "


def render_text(layout: TableLayout) -> str:
    """The title and header, the values, and the footer, with a blank line between them."""
    runs = split_to_fit(layout, lambda column: _width(column) + len(GUTTER), LINE_WIDTH)
    blocks = [_block(layout.stubs, columns) for columns in runs]
    if layout.left_out:
        blocks[-1].append(layout.left_out)
    top = ([layout.title] if layout.title else []) + _notes(layout.header)
    parts = [top, *blocks, _notes(layout.footer)]
    return "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts if part)


def justify(text: str, size: int, flush_right: bool) -> str:
    """Pad to a width in terminal columns."""
    blank = " " * (size - width(text))
    return blank + text if flush_right else text + blank


def _notes(notes: Sequence[Note]) -> list[str]:
    return [note if isinstance(note, str) else render_text(note) for note in notes]


def _entries(column: Column) -> list[str]:
    return [column.headings[-1], *(cell.text + " " * len(cell.pad) for cell in column.cells)]


def _width(column: Column) -> int:
    return max(map(width, _entries(column)))


def _block(stubs: list[Column], columns: list[Column]) -> list[str]:
    every = stubs + columns
    widths = [_width(column) for column in every]
    upper_levels = [spans(every, level) for level in range(len(every[0].headings) - 1)]

    def covered(start: int, stop: int) -> int:
        return sum(widths[start:stop]) + len(GUTTER) * (stop - start - 1)

    for level in reversed(upper_levels):
        for text, start, stop in level:
            widths[start] += max(width(text) - covered(start, stop), 0)
    lines = [
        GUTTER.join(_spanner(text, covered(start, stop)) for text, start, stop in level)
        for level in upper_levels
    ]
    justified = [
        [justify(entry, size, column.flush_right) for entry in _entries(column)]
        for column, size in zip(every, widths, strict=True)
    ]
    headings, *rows = (GUTTER.join(row) for row in zip(*justified, strict=True))
    return lines + ([headings] if headings.strip() else []) + rows


def _spanner(text: str, size: int) -> str:
    """A heading centred over its columns, in a rule that shows how far it reaches."""
    spare = size - width(text)
    if not text or spare < 4:
        return justify(text, size, flush_right=True)
    return f"{'-' * (spare // 2 - 1)} {text} {'-' * (spare - spare // 2 - 1)}"
