"""A journal's table with its long text on several lines, so that the models stay side by side."""

import textwrap
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from hdreg.report.tables.cells import Cell
from hdreg.report.tables.layout import Column, TableLayout

_LIMITS = (40, 30, 24, 20, 17, 14, 12, 10)
_LEAST_STUB = 18


def wrapped_to_fit(
    layout: TableLayout, size: Callable[[Column], float], line: float, *, intervals: bool = False
) -> tuple[TableLayout, bool]:
    """The least wrapped layout that fits on a line, or the most; and whether it fits.

    Its headings are the rows before the first of `row_starts`.
    With `intervals`, those may break too.
    """
    for limit in _LIMITS:
        wrapped = _wrapped(layout, limit, intervals)
        if sum(map(size, wrapped.stubs + wrapped.columns)) <= line:
            return wrapped, True
    return wrapped, False


def _wrapped(layout: TableLayout, limit: int, intervals: bool) -> TableLayout:
    def lines(cell: Cell, is_stub: bool) -> list[Cell]:
        if cell.is_number and not intervals:
            return [cell]
        most = max(2 * limit - 2, _LEAST_STUB) if is_stub else limit
        parts = textwrap.wrap(cell.text, most, break_long_words=is_stub)
        return [cell._replace(text=part) for part in parts] or [cell]

    every, stubs = layout.stubs + layout.columns, len(layout.stubs)
    heading = tuple(Cell(" ".join(filter(None, column.headings))) for column in every)
    rows = [
        [lines(cell, j < stubs) for j, cell in enumerate(row)] for row in (heading, *layout.rows())
    ]
    entries = [k for k in range(1, len(rows)) if not stubs or rows[k][0][0].text]
    for row, following in pairwise(rows[1:]):  # a label runs on beside the error under it
        if stubs and len(row[0]) > 1 and not following[0][0].text:
            following[0] = [row[0].pop()]
    cells: list[list[Cell]] = [[] for _ in every]
    starts = []
    for k, row in enumerate(rows):
        starts.append(len(cells[0]))
        height = max(map(len, row))
        # Headings stand on the rule, and an estimate stays next to the error under it.
        is_low = k == 0 or (k <= (layout.facts_from or 0) and height == len(row[0]))
        for column, own in zip(cells, row, strict=True):
            blank = [Cell("")] * (height - len(own))
            column += blank + own if is_low else own + blank
    starts.append(len(cells[0]))
    columns = [Column(("",), own, c.flush_right) for own, c in zip(cells, every, strict=True)]
    return replace(
        layout,
        stubs=columns[:stubs],
        columns=columns[stubs:],
        facts_from=starts[(layout.facts_from or 0) + 1],
        row_starts=(starts[1], *(starts[k] for k in entries if k > 1)),
    )
