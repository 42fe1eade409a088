"""A table as HTML. It sets no colour, so it is legible in any theme."""

import html
import re
from itertools import zip_longest

from hdreg.report.tables.cells import Cell
from hdreg.report.tables.layout import Column, Note, TableLayout, spans

_RULE = "1px solid currentColor"
_TABLE = (
    "border-collapse:collapse;margin:0.5em 0;font-variant-numeric:tabular-nums;"
    f"color:inherit;font-size:inherit;border-top:{_RULE};border-bottom:{_RULE}"
)
_CELL = "padding:0.2em 0.6em;white-space:pre"
_BLANKS = str.maketrans({"0": "\N{FIGURE SPACE}", ".": "\N{PUNCTUATION SPACE}"})


def render_html(layout: TableLayout) -> str:
    """One `div` with the title, the header, the table and the footer."""
    parts = [f"<div><strong>{_escape(layout.title)}</strong></div>"] if layout.title else []
    # In text a blank line sets off a small table. Here the table's own margin does.
    for note, after in zip_longest(layout.header, layout.header[1:]):
        if note or not isinstance(after, TableLayout):
            parts.append(_note(note))
    if layout.columns:
        parts.append(_table(layout))
    if layout.left_out:
        parts.append(_note(layout.left_out))
    parts += map(_note, layout.footer)
    opening = '<div class="hdreg tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    return "\n".join([opening, *parts, "</div>"])


def _escape(text: str) -> str:
    # A delimiter in an element of its own cannot open a formula in MathJax.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def _note(note: Note) -> str:
    if isinstance(note, TableLayout):
        return render_html(note)
    return f'<div style="white-space:pre-wrap">{_escape(note) or " "}</div>'


def _style(column: Column) -> str:
    return f"{_CELL};text-align:{'right' if column.flush_right else 'left'}"


def _table(layout: TableLayout) -> str:
    every = layout.stubs + layout.columns
    head = [
        "".join(_spanner(text, stop - start) for text, start, stop in spans(every, level))
        for level in range(layout.depth - 1)
    ]
    head.append(
        "".join(
            f'<th scope="col" style="{_style(c)};border-bottom:{_RULE}">'
            f"{_escape(c.headings[-1])}</th>"
            for c in every
        )
    )
    body = [
        "".join(
            _cell(cell, every[j], j < len(layout.stubs), i == layout.facts_from)
            for j, cell in enumerate(row)
        )
        for i, row in enumerate(layout.rows())
    ]
    lines = [f'<table style="{_TABLE}">']
    for tag, rows in (("thead", head), ("tbody", body)):
        lines += [f"<{tag}>", *(f"<tr>{row}</tr>" for row in rows), f"</{tag}>"]
    return "\n".join([*lines, "</table>"])


def _spanner(text: str, count: int) -> str:
    ruled = f'<div style="border-bottom:{_RULE}">{_escape(text)}</div>' if text else ""
    return f'<th colspan="{count}" style="{_CELL};text-align:center">{ruled}</th>'


def _cell(cell: Cell, column: Column, is_stub: bool, is_ruled: bool) -> str:
    text = _escape(cell.text) + cell.pad.translate(_BLANKS)
    style = _style(column) + f";border-top:{_RULE}" * is_ruled
    if is_stub:
        return f'<th scope="row" style="{style};font-weight:normal">{text}</th>'
    return f'<td style="{style}">{text}</td>'
