"""A table as aligned plain text."""

from collections.abc import Sequence

from hdreg.report.tables.cells import width
from hdreg.report.tables.layout import Column, Note, TableLayout, spans, split_to_fit
from hdreg.report.tables.wrapping import wrapped_to_fit

LINE_WIDTH = 100
GUTTER = "  "


def render_text(layout: TableLayout) -> str:
    """The title and header, the values, and the footer, with a blank line between them."""
    if layout.facts_from is not None and layout.columns:
        layout = wrapped_to_fit(layout, _spaced_width, LINE_WIDTH)[0]
    runs = split_to_fit(layout, _spaced_width, LINE_WIDTH)
    blocks = [_block(layout.stubs, columns) for columns in runs]
    for block in blocks if layout.row_starts else ():
        rule = "-" * width(block[0])
        for row in sorted({len(block), layout.facts_from or 0, layout.row_starts[0]}, reverse=True):
            block.insert(row, rule)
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


def _spaced_width(column: Column) -> int:
    return _width(column) + len(GUTTER)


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
