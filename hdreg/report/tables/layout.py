"""What a table shows, in the form that every renderer reads: cut, rounded and labelled."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from hdreg.report.tables.cells import Cell, format_column, journal_column, printable

T = TypeVar("T")
Note: TypeAlias = "str | TableLayout"
Marks: TypeAlias = Mapping[tuple[int, int], str]

MAX_COLUMNS = 24
MAX_LINE = 1000
GAP = "..."


@dataclass(frozen=True)
class Column:
    """One column: a heading for each level of the labels, and a cell for each row."""

    headings: tuple[str, ...]
    cells: list[Cell]
    flush_right: bool = False


@dataclass(frozen=True)
class TableLayout:
    """A table as plain text. `stubs` label the rows, and `left_out` counts what was cut."""

    title: str
    header: list[Note]
    stubs: list[Column]
    columns: list[Column]
    left_out: str
    footer: list[Note]
    facts_from: int | None = None
    """In a journal's table, the row that has a rule above it."""
    row_starts: tuple[int, ...] = ()
    """Once that table is wrapped, the first line of each label: where a page may break."""

    @property
    def depth(self) -> int:
        """The number of heading rows."""
        return len(self.columns[0].headings)

    def rows(self) -> Iterator[tuple[Cell, ...]]:
        """The cells of each row, stubs first."""
        return zip(*(column.cells for column in self.stubs + self.columns), strict=True)


def spans(columns: Sequence[Column], level: int) -> list[tuple[str, int, int]]:
    """The headings of an upper level, each with the start and stop of the columns it covers."""
    runs, start = [], 0
    for key, group in groupby(columns, key=lambda column: column.headings[: level + 1]):
        stop = start + len(list(group))
        runs.append((key[level], start, stop))
        start = stop
    return runs


def split_to_fit(
    layout: TableLayout, size: Callable[[Column], float], line: float
) -> list[list[Column]]:
    """Runs of columns that fit on a line beside the stubs.

    Columns under one upper heading stay together if they can. Unheaded ones stay with the last.
    """
    room = max(line - sum(map(size, layout.stubs)), 0.7 * line)
    runs: list[list[Column]] = []
    used = 0.0
    for _, members in groupby(layout.columns, key=lambda column: column.headings[:-1]):
        group = list(members)
        whole = sum(map(size, group))
        for k, column in enumerate(group):
            needed = whole if k == 0 and whole <= room else size(column)
            if not runs or (
                used + needed > room and (layout.row_starts or column.headings[-1].strip())
            ):
                runs.append([])
                used = 0
            runs[-1].append(column)
            used += size(column)
    return runs


def lay_out(
    frame: pd.DataFrame,
    formats: Mapping[object, str],
    marks: Marks,
    max_rows: int | None,
    digits: int,
    is_journal: bool = False,
) -> tuple[list[Column], list[Column], str]:
    """Cut a frame to size and turn what is left into text: a layout's stubs, columns and count."""
    rows, row_gap = _kept(frame.shape[0], max_rows)
    kept_columns, column_gap = _kept(frame.shape[1], max_rows and MAX_COLUMNS)
    shown = frame.iloc[rows, kept_columns]
    depth = frame.columns.nlevels

    columns = []
    for position, label in enumerate(shown.columns):
        parts = label if depth > 1 else (label,)
        kind = next((formats[key] for key in (label, *parts[::-1]) if key in formats), None)
        own = [marks.get((row, kept_columns[position]), "") for row in rows] if marks else []
        values = shown.iloc[:, position].tolist()
        cells = (journal_column if is_journal else format_column)(values, kind, digits, own)
        numeric = kind not in (None, "text") or any(cell.is_number for cell in cells)
        headings = tuple(_label(part, digits) for part in parts)
        columns.append(Column(headings, _insert(cells, row_gap, Cell(GAP)), numeric))
    if column_gap is not None:
        gap = Column(("",) * (depth - 1) + (GAP,), [Cell(GAP)] * len(columns[0].cells))
        columns.insert(column_gap, gap)

    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    stubs = [] if numbered else _stubs(shown.index, depth, row_gap, digits)
    stubs = stubs[:1] if is_journal else stubs
    return stubs, columns, _left_out(frame.shape, shown.shape) if columns else ""


def _kept(size: int, limit: int | None) -> tuple[list[int], int | None]:
    """The positions to show, and where among them the others were taken out."""
    if limit is None or size <= limit:
        return list(range(size)), None
    last = limit // 3
    return [*range(limit - last), *range(size - last, size)], limit - last


def _insert(items: list[T], position: int | None, item: T) -> list[T]:
    return items if position is None else [*items[:position], item, *items[position:]]


def _label(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e9 else f"{value:.{digits}g}"
    return "" if value is None else printable(value)


def _stubs(index: pd.Index, depth: int, gap: int | None, digits: int) -> list[Column]:
    """A column for each level of the row labels. An outer label is not repeated."""
    keys = list(index) if isinstance(index, pd.MultiIndex) else [(label,) for label in index]
    stubs = []
    for level, name in enumerate(index.names):
        cells = [Cell(_label(key[level], digits)) for key in keys]
        if level < index.nlevels - 1:
            for row in range(1, len(keys)):
                if row != gap and keys[row][: level + 1] == keys[row - 1][: level + 1]:
                    cells[row] = Cell("")
        headings = ("",) * (depth - 1) + (_label(name, digits),)
        stubs.append(Column(headings, _insert(cells, gap, Cell(GAP))))
    return stubs


def _left_out(whole: tuple[int, int], shown: tuple[int, int]) -> str:
    if whole[0] == 0:
        return "(no rows)"
    counts = [
        f"{size - kept:,} of {size:,} {noun}"
        for size, kept, noun in zip(whole, shown, ("rows", "columns"), strict=True)
        if kept < size
    ]
    if not counts:
        return ""
    return f"({' and '.join(counts)} not shown; .frame holds them all)"


def note_lines(notes: Sequence[Note], cut: bool) -> list[Note]:
    """One item a line. A cut table also clips lines as long as a formula of thousands of terms."""
    lines: list[Note] = []
    for note in notes:
        if isinstance(note, TableLayout):
            lines.append(note)
            continue
        for line in map(printable, note.split("\n")):
            if cut and len(line) > MAX_LINE:
                line = f"{line[: MAX_LINE // 2]} {GAP} {line[-MAX_LINE // 10 :]}"
            lines.append(line)
    return lines
