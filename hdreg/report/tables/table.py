"""The table that `summary()` returns, and the mixin that prints a result as one."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Literal, TypeAlias

import pandas as pd

from hdreg.base.checks import check_choice, check_count
from hdreg.base.stored import stored
from hdreg.report.tables.cells import FORMATS, MARKS, printable
from hdreg.report.tables.html import render_html
from hdreg.report.tables.latex import render_latex
from hdreg.report.tables.layout import Note, TableLayout, lay_out, note_lines
from hdreg.report.tables.markdown import render_markdown
from hdreg.report.tables.text import render_text

RowLimit: TypeAlias = int | Literal["auto"] | None


@stored("Table")
class Table:
    """A labelled table with lines above and below it, as text, HTML, LaTeX or Markdown.

    All labels and lines are plain text, which each format escapes.

    Parameters
    ----------
    frame : DataFrame
        The values, unrounded. Either axis may be a MultiIndex. An unnamed RangeIndex is not
        shown, missing values are blank, and a frame without columns leaves only the lines.
    title : str
        The first line.
    header, footer : sequence of str or Table
        Lines, or small tables, above and below the values.
    formats : dict
        ``"number"``, ``"pvalue"``, ``"count"`` or ``"text"`` by column label, or by one level of
        the label. ``"tail"`` is a p-value that keeps its exponent under 1e-16. Other columns follow
        the type of their values.
    max_rows : int or None
        A longer table shows its first and last rows and counts the rest, and one of more than
        24 columns does the same with those. None shows everything.
    digits : int
        Significant digits of numbers.
    marks : dict
        By the positions of a row and a column: one to three stars to put after that number, or
        ``"()"`` to put it in parentheses.
    facts_from : int, optional
        Set the table as a journal does, with a rule above this row. Only the first level of the
        row labels shows. In LaTeX, long text wraps so that the columns stay side by side, and a
        title becomes the caption of a float.

    Examples
    --------
    >>> import pandas as pd
    >>> from hdreg import Table
    >>> frame = pd.DataFrame({"Estimate": [152.13, -0.25], "p": [3e-9, 0.04]}, ["age", "dose"])
    >>> Table(frame, title="Effects", formats={"p": "pvalue"})
    Effects
    <BLANKLINE>
          Estimate        p
    age   152.1     3.0e-09
    dose   -0.2500   0.0400
    """

    frame: pd.DataFrame
    title: str = ""
    header: Sequence["str | Table"] = ()
    footer: Sequence["str | Table"] = ()
    formats: Mapping[object, str] = field(default_factory=dict)
    max_rows: int | None = 30
    digits: int = 4
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)
    facts_from: int | None = None

    def __post_init__(self) -> None:
        for name in ("header", "footer"):
            lines = getattr(self, name)
            object.__setattr__(self, name, (lines,) if isinstance(lines, str) else tuple(lines))
        formats = {c: check_choice("formats", kind, FORMATS) for c, kind in self.formats.items()}
        object.__setattr__(self, "formats", formats)
        marks = {cell: check_choice("marks", mark, MARKS) for cell, mark in self.marks.items()}
        object.__setattr__(self, "marks", marks)
        if self.facts_from is not None:
            check_count("facts_from", self.facts_from, at_least=0, at_most=len(self.frame))

    def as_text(self, *, max_rows: RowLimit = "auto", digits: int | None = None) -> str:
        """Aligned plain text. Columns that pass 100 characters continue in a block below.

        Parameters
        ----------
        max_rows : int, None or "auto"
            The most rows to show. None shows all, and "auto" is the table's own limit.
        digits : int, optional
            Significant digits, if not the table's own.
        """
        return render_text(self._layout(max_rows, digits))

    def as_html(self, *, max_rows: RowLimit = "auto", digits: int | None = None) -> str:
        """An HTML fragment that takes its colours from the page. Arguments as in `as_text`."""
        return render_html(self._layout(max_rows, digits))

    def as_latex(self, *, max_rows: RowLimit = "auto", digits: int | None = None) -> str:
        """A LaTeX fragment. Arguments as in `as_text`.

        It needs no package, and uses the rules of booktabs if that is loaded. Labels in scripts
        other than Latin and Greek need XeLaTeX or LuaLaTeX, and a font that has them.
        """
        return render_latex(self._layout(max_rows, digits))

    def as_markdown(self, *, max_rows: RowLimit = "auto", digits: int | None = None) -> str:
        """Markdown with a pipe table. Arguments as in `as_text`."""
        return render_markdown(self._layout(max_rows, digits))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _layout(self, max_rows: RowLimit = "auto", digits: int | None = None) -> TableLayout:
        limit = self.max_rows if isinstance(max_rows, str) and max_rows == "auto" else max_rows
        limit = None if limit is None else check_count("max_rows", limit)
        own = check_count("digits", self.digits if digits is None else digits, at_most=17)

        def lines(items: Sequence["str | Table"]) -> list[Note]:
            notes = [i._layout(digits=digits) if isinstance(i, Table) else str(i) for i in items]
            return note_lines(notes, cut=limit is not None)

        is_journal = self.facts_from is not None
        stubs, columns, left_out = lay_out(
            self.frame, self.formats, self.marks, limit, own, is_journal
        )
        return TableLayout(
            printable(self.title),
            lines(self.header),
            stubs,
            columns,
            left_out,
            lines(self.footer),
            None if left_out else self.facts_from,
        )


class Printable:
    """Prints a result as its `_brief()` table, which by default is its summary."""

    def __init_subclass__(cls) -> None:
        if "__repr__" not in vars(cls):  # or a dataclass would write its own
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _brief(self) -> Table:
        return self.summary()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief().as_html()
