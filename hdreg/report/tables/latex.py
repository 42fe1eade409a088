"""A table as LaTeX that needs no package."""

import re
import unicodedata
from dataclasses import replace
from itertools import chain, pairwise, product

from hdreg.report.tables.cells import Cell, width
from hdreg.report.tables.layout import Column, Note, TableLayout, spans, split_to_fit
from hdreg.report.tables.wrapping import wrapped_to_fit

ROWS_A_PAGE = 40
LINE_WIDTH = 76  # digits of \small across the text of a 10 pt article
_TYPE_SIZES = {"small": 74, "footnotesize": 80, "scriptsize": 85}
_JOURNAL_LINES = 42

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_GREEK_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
)
_MATH = {
    **{
        chr(first + offset): name if len(name) == 1 else f"\\{name}"
        for first, names in ((0x3B1, _GREEK), (0x391, _GREEK_CAPITALS))
        for offset, name in enumerate(names.split())
    },
    **{chr(0x2080 + digit): f"{{}}_{digit}" for digit in range(10)},
    **{chr(0x2070 + digit): f"{{}}^{digit}" for digit in (0, 4, 5, 6, 7, 8, 9)},
    "\N{SUPERSCRIPT PLUS SIGN}": "{}^+",
    "\N{SUPERSCRIPT MINUS}": "{}^-",
    "\N{MINUS SIGN}": "-",
    "\N{PRIME}": "'",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
}
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # After the end of a row, these would be read as its options.
        **{character: f"{{{character}}}" for character in "[]*"},
        **{character: f"\\ensuremath{{{code}}}" for character, code in _MATH.items()},
        "\\": r"\textbackslash{}",
        "~": r"\ensuremath{\sim}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",
    }
)
_RULES = (
    "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))
    + r"\ifdefined\cmidrule\else\def\cmidrule(lr){\cline}\fi"
)


def render_latex(layout: TableLayout) -> str:
    """One `flushleft` environment with the title, the header, the table and the footer."""
    if layout.facts_from is not None and layout.columns:
        return _journal(layout)
    return _environment("small", _parts(layout))


def _environment(size: str, lines: list[str]) -> str:
    opening = rf"\begin{{flushleft}}\{size}\setlength{{\tabcolsep}}{{0.4em}}"
    return "\n".join([opening, _RULES, *lines, r"\end{flushleft}"])


def _journal(whole: TableLayout) -> str:
    """The models side by side in the largest type that holds them. A title makes a float."""
    whole = replace(whole, columns=list(map(_unpadded, whole.columns)))
    for intervals, size in product((False, True), _TYPE_SIZES):
        layout, fits = wrapped_to_fit(whole, _width, _TYPE_SIZES[size], intervals=intervals)
        if fits:
            break
    first = layout.row_starts[0]
    breaks = [first]
    for start, stop in pairwise([*layout.row_starts, len(layout.columns[0].cells)]):
        breaks += [start] if stop - breaks[-1] + first > _JOURNAL_LINES else []
    tabulars = []
    for columns in split_to_fit(layout, _width, _TYPE_SIZES[size]):
        rows = [_row(list(map(_cell, row))) for row in replace(layout, columns=columns).rows()]
        for start, stop in pairwise([*breaks, len(rows)]):
            body = [
                line
                for k in range(start, stop)
                for line in [*[r"\midrule"] * (k in (start, layout.facts_from)), rows[k]]
            ]
            tabulars.append(
                _ruled("l" * len(layout.stubs) + "c" * len(columns), rows[:first] + body)
            )
    centred = [r"{\centering", *chain(*tabulars), "}"]
    lines = [*map(_note, layout.header), *centred, *map(_note, layout.footer)]
    title = escape_latex(layout.title)
    if not title or len(tabulars) > 1:
        return _environment(size, [rf"\textbf{{{title}}}\par\nopagebreak"] * bool(title) + lines)
    caption = rf"\caption{{{title}}}"
    return "\n".join([r"\begin{table}[htbp]", caption, _environment(size, lines), r"\end{table}"])


def _unpadded(column: Column) -> Column:
    return replace(column, cells=[cell._replace(pad="") for cell in column.cells])


def _parts(layout: TableLayout) -> list[str]:
    parts = [rf"\textbf{{{escape_latex(layout.title)}}}\par"] if layout.title else []
    parts += map(_note, layout.header)
    if layout.columns:
        parts = [part + r"\nopagebreak" for part in parts]
    # A tabular breaks across neither lines nor pages, so a large table is a run of them.
    for columns in split_to_fit(layout, _width, LINE_WIDTH):
        block = replace(layout, columns=columns)
        rows = [_row([_cell(cell) for cell in row]) for row in block.rows()]
        for start in range(0, max(len(rows), 1), ROWS_A_PAGE):
            parts += _tabular(block, rows[start : start + ROWS_A_PAGE])
    if layout.left_out:
        parts.append(_note(layout.left_out))
    return parts + [_note(note) for note in layout.footer]


def _width(column: Column) -> float:
    """About how many digits wide a column is set, with its gutter."""

    def number(text: str) -> float:  # a point is narrow, and a minus or a power of ten is wide
        narrow = sum(map(text.count, ".,[] "))
        return len(text) - 0.45 * narrow + 0.55 * text.count("-") + 2.9 * text.count("e")

    cells = [number(c.text + c.pad) if c.is_number else width(c.text) for c in column.cells]
    return max([width(column.headings[-1]), *cells]) + 1.6


def escape_latex(text: str) -> str:
    escaped = unicodedata.normalize("NFC", text).translate(_ESCAPES)
    return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # no ligatures


def _note(note: Note) -> str:
    if isinstance(note, TableLayout):
        return "\n".join(_parts(note))
    return escape_latex(note) + r"\par" if note else r"\medskip"


def _row(entries: list[str]) -> str:
    return " & ".join(entries) + r" \\"


def _cell(cell: Cell) -> str:
    if not cell.is_number:
        return escape_latex(cell.text)
    number = cell.text.replace("Inf", r"\infty").replace(",", "{,}")
    number = re.sub(r"e([-+]\d+)", lambda m: rf"\times 10^{{{int(m[1])}}}", number)
    number = re.sub(r"\*+$", r"{}^{\g<0>}", number)
    # The ends of an interval are two formulas, with a space between them.
    number = number.replace("{,} ", "$, $")
    return f"${number}$" + (rf"\phantom{{{cell.pad}}}" if cell.pad else "")


def _tabular(layout: TableLayout, rows: list[str]) -> list[str]:
    every = layout.stubs + layout.columns
    alignment = "".join("r" if column.flush_right else "l" for column in every)
    lines = []
    for level in range(layout.depth - 1):
        groups = spans(every, level)
        lines.append(
            _row([rf"\multicolumn{{{b - a}}}{{c}}{{{escape_latex(t)}}}" for t, a, b in groups])
        )
        lines.append("".join(rf"\cmidrule(lr){{{a + 1}-{b}}}" for text, a, b in groups if text))
    lines.append(_row([escape_latex(column.headings[-1]) for column in every]))
    return _ruled(alignment, [*lines, r"\midrule", *rows])


def _ruled(alignment: str, lines: list[str]) -> list[str]:
    opening = [rf"\smallskip\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    return [*opening, *lines, r"\bottomrule", r"\end{tabular}\par\smallskip"]
