"""Which rows of a table are shown by default, and the words for those that are not."""

from dataclasses import replace

import numpy as np

from hdreg.base.errors import list_some
from hdreg.base.types import Bools, Ints
from hdreg.formula.language.syntax import parse
from hdreg.report.coefficients import Coefficients
from hdreg.results.tables.record import TableRecord
from hdreg.results.wording import counted

PAGE = 30
"""The most columns of a table that is shown whole, and the most that typed terms may take."""
_WIDE_TERM = 10
_SMALLEST_SHOWN = 3
_MOST_UNPENALISED = 10


def is_small(record: TableRecord) -> bool:
    """Whether every row is shown. The classes of a column count once."""
    columns = record.findings.columns
    return not record.is_of_columns or len(np.unique(columns[columns >= 0])) <= PAGE


def shown_rows(record: TableRecord, level: int = 1, *, protect: bool = False) -> Coefficients:
    """The rows of a level, with the typed terms and the few with the most evidence.

    With `protect`, `top` neither counts nor cuts a small table's rows or the typed terms.
    """
    rows, pvalues = record.coefficients(level), record.findings.pvalue
    kept = np.ones(len(pvalues), dtype=bool) if is_small(record) else _typed(record)
    listed, always = rows.listed | kept, rows.always | (kept & protect)
    if record.starred is not None:
        tested = np.flatnonzero(~rows.always & (pvalues < 1))
        listed[rows.by_importance(tested)[:_SMALLEST_SHOWN]] = True
    if level == 1 and not kept.all():
        folded = _folded(record, kept | named_rows(record))
        listed, always = listed & ~folded, always & ~folded
    if level == 1 and (cuts := rows.column < 0).sum() > _MOST_UNPENALISED:
        listed, always = listed & ~cuts, always & ~cuts
    return replace(rows, listed=listed, always=always)


def named_rows(record: TableRecord) -> Bools:
    """Those that the fit's `terms` asked about."""
    return np.isin(record.findings.columns, [] if record.named is None else record.named)


def left_out_lines(record: TableRecord, shown: Bools) -> list[str]:
    """Sentences that count the coefficients that are not `shown`."""
    findings, lines = record.findings, []
    hidden = ~shown & (findings.columns >= 0)
    if (cuts := int((~shown & (findings.columns < 0)).sum())) > _MOST_UNPENALISED:
        lines.append(f"Not shown: {cuts:,} intercepts or cut points.")
    if (folded := hidden & findings.free).any():
        spec = record.design.spec
        terms = (spec.terms[t] for t in np.unique(spec.term_of_column[findings.columns[folded]]))
        count = counted(int(folded.sum()), "unpenalised column")
        lines.append(f"Not shown: {count}, of {list_some(terms, 3)}.")
    if (others := hidden & ~findings.free).any():
        text = f"Not shown: {others.sum():,} of the {(findings.columns >= 0).sum():,} coefficients"
        if record.starred is not None:
            strong = int((findings.pvalue_adj[others] < record.siglevel).sum())
            adjusted = " after adjustment" * (record.starred_column == "pvalue_adj")
            text += f", {f'{strong:,}' if strong else 'none'} of them significant{adjusted}"
        lines.append(f"{text}.")
    return [*lines, "summary(3) lists them all."] if lines else []


def _typed(record: TableRecord) -> Bools:
    """The rows of the terms that the formula names, in their order, while they fit on a page.

    If they do not all fit, wide terms such as fixed effects give way first.
    """
    spec, columns = record.design.spec, record.findings.columns
    typed = np.zeros(len(columns), dtype=bool)
    if spec.formula is None:
        return typed
    atoms = (atom.column or atom.text for atom in parse(spec.formula).atoms)
    names = {piece for atom in atoms for piece in _pieces(atom)}
    slopes = np.flatnonzero(columns >= 0)
    terms, widths = np.unique(spec.term_of_column[np.unique(columns[slopes])], return_counts=True)
    chosen = np.array([names.issuperset(_pieces(spec.terms[term])) for term in terms])
    if widths[chosen].sum() > PAGE:
        chosen &= widths <= _WIDE_TERM
    chosen &= np.cumsum(widths * chosen) <= PAGE
    typed[slopes] = np.isin(spec.term_of_column[columns[slopes]], terms[chosen])
    return typed


def _pieces(term: str) -> list[str]:
    return term.replace(" ", "").replace("`", "").split(":")


def _folded(record: TableRecord, spared: Bools) -> Bools:
    """The unpenalised rows that would bury the others: whole terms, the widest first."""
    findings = record.findings
    rows: Ints = np.flatnonzero(findings.free & (findings.columns >= 0) & ~spared)
    term = record.design.spec.term_of_column[findings.columns[rows]]
    _, term, sizes = np.unique(term, return_inverse=True, return_counts=True)
    order, kept = np.argsort(sizes, kind="stable"), np.empty(len(sizes), dtype=bool)
    kept[order] = np.cumsum(sizes[order]) <= _MOST_UNPENALISED
    folded = np.zeros(len(spared), dtype=bool)
    folded[rows] = ~kept[term]
    return folded if folded.sum() > 1 else folded & False
