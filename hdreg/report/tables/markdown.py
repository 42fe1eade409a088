"""A table as Markdown."""

import html
import re
from collections.abc import Sequence

from hdreg.report.tables.cells import width
from hdreg.report.tables.layout import Column, Note, TableLayout
from hdreg.report.tables.text import justify

_MARKUP = re.compile(r"[\\`*_\[\]|$~^#@]|:(?=//)|(?<=www)\.")
_BLOCK_START = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+=]))")


def render_markdown(layout: TableLayout) -> str:
    """Paragraphs for the title, the header and the footer, around a pipe table."""
    parts = [f"**{_escape(layout.title.strip())}**"] if layout.title.strip() else []
    parts += _paragraphs(layout.header)
    if layout.columns:
        columns = [_entries(column) for column in layout.stubs + layout.columns]
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True)))
    return "\n\n".join(parts + _paragraphs([layout.left_out, *layout.footer]))


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", html.escape(text, quote=False))


def _paragraphs(notes: Sequence[Note]) -> list[str]:
    paragraphs = [
        render_markdown(note)
        if isinstance(note, TableLayout)
        else _BLOCK_START.sub(r"\1\\", _escape(note.strip()))
        for note in notes
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def _entries(column: Column) -> list[str]:
    """The heading, the rule and the cells. Markdown has one heading row, so levels are joined."""
    heading = _escape(": ".join(filter(None, column.headings)))
    texts = [heading, *(_escape(cell.text) + " " * len(cell.pad) for cell in column.cells)]
    size = max(3, *map(width, texts))
    heading, *cells = (justify(text, size, column.flush_right) for text in texts)
    dashes = "-" * (size - 1)
    return [heading, f"{dashes}:" if column.flush_right else f":{dashes}", *cells]
