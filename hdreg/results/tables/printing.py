"""The printed tables of an Inference."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some
from hdreg.base.types import Bools
from hdreg.report.coefficients import HEADINGS, PVALUE_FORMATS, Coefficients, View, ViewOptions
from hdreg.report.tables.cells import format_number
from hdreg.report.tables.table import Table
from hdreg.results.tables.record import TableRecord, unpenalised

_STAR_LEVELS = (0.001, 0.01, 0.05, 0.1)
_STARS = np.array(["***", "**", "*", ".", ""])
_STARS_HEADING = ""
_BRIEF_ROWS = 15
_SMALLEST_SHOWN = 3
_MOST_UNPENALISED = 10
_PREDICTS_WELL = 0.2


def summary(record: TableRecord, level: int, options: ViewOptions) -> Table:
    """The whole table, laid out as R lays out a linear model's."""
    view = _view(record, level, options)
    header: list[str | Table] = [*record.heading, *record.method]
    footer = [*view.notes, *_star_legend(record), *record.legend]
    if record.has_fitted_values:
        header += [_residual_quantiles(record)] if record.fitted.eta.ndim == 1 else []
        footer.append(_fit_line(record))
    footer += [*_advice(record), *record.design.notes, *record.notes]
    return _table(record, view, header, footer, None)


def brief(record: TableRecord) -> Table:
    """What a result prints as."""
    advice = _advice(record)
    view = _view(record, 1, ViewOptions(top=_BRIEF_ROWS - 3 * len(advice)))  # to fit one screen
    footer = [*view.notes, *_star_legend(record), *advice]
    footer.append("summary() says how to read this table.")
    return _table(record, view, record.heading, footer, 40)


def with_smallest_pvalues(record: TableRecord, level: int = 1) -> Coefficients:
    """The coefficients of a level, and the few with the most evidence whatever the level says."""
    coefficients, pvalues = record.coefficients(level), record.findings.pvalue
    if record.starred is None:
        return coefficients
    listed, tested = coefficients.listed.copy(), ~coefficients.always & (pvalues < 1)
    listed[coefficients.by_importance(np.flatnonzero(tested))[:_SMALLEST_SHOWN]] = True
    return replace(coefficients, listed=listed)


def _view(record: TableRecord, level: int, options: ViewOptions) -> View:
    coefficients, notes = with_smallest_pvalues(record, level), []
    named = np.isin(coefficients.column, [] if record.named is None else record.named)
    if options.terms is None and level == 1 and (folded := _folded(record, named)).any():
        listed, always = coefficients.listed & ~folded, coefficients.always & ~folded
        coefficients = replace(coefficients, listed=listed, always=always)
        spec = record.design.spec
        of = [spec.terms[t] for t in np.unique(spec.term_of_column[coefficients.column[folded]])]
        notes.append(
            f"Not shown: {folded.sum():,} unpenalised columns, of {list_some(of, 3)}. summary(2) "
            "lists them."
        )
    view = coefficients.view(options)
    first = view.frame.index.isin(coefficients.frame.index[named])
    frame = view.frame.iloc[np.argsort(~first, kind="stable")]
    return view._replace(frame=frame, notes=(*view.notes, *notes))


def _folded(record: TableRecord, named: Bools) -> Bools:
    """The unpenalised rows that would bury the others: whole terms, the widest first."""
    findings = record.findings
    if not record.is_of_columns:
        return named & False
    rows = np.flatnonzero(findings.free & (findings.columns >= 0) & ~named)
    term = record.design.spec.term_of_column[findings.columns[rows]]
    _, term, sizes = np.unique(term, return_inverse=True, return_counts=True)
    order, kept = np.argsort(sizes, kind="stable"), np.empty(len(sizes), dtype=bool)
    kept[order] = np.cumsum(sizes[order]) <= _MOST_UNPENALISED
    folded = np.zeros(len(named), dtype=bool)
    folded[rows] = ~kept[term]
    return folded if folded.sum() > 1 else folded & False


def _advice(record: TableRecord) -> list[str]:
    findings, lines = record.findings, [*record.doubts, *record.cautions]
    tested = ~findings.free
    if record.starred is None or not tested.any() or not (remedy := record.remedy):
        return lines
    if (findings.pvalue_adj[tested] < record.siglevel).any():
        return lines
    nothing = "No penalised column is significant after adjustment"
    if record.named is None and record.has_fitted_values and _predicts_well(record):
        nothing += ", although together they predict well"
        remedy = "Columns may be standing in for each other: hierarchical_test and susie find sets."
    return [f"{nothing}.", remedy, *lines]


def _predicts_well(record: TableRecord) -> bool:
    """Whether the adjusted R squared is sizeable, in a model that the penalised columns make."""
    if not record.df_resid or len(unpenalised(record.findings)) or not len(record.selected):
        return False
    return (1 - record.rsquared) * (
        record.design.problem.n - 1
    ) / record.df_resid < 1 - _PREDICTS_WELL


def printed_frame(record: TableRecord, view: View) -> pd.DataFrame:
    """The columns that a summary prints, under their headings."""
    frame = view.frame.assign(excluded=view.frame["pvalue"])  # a posterior's is no p-value
    columns = ["estimate", "lower", "upper", *record.printed_columns]
    return frame[columns].rename(columns=HEADINGS | {"estimate": view.heading})


def _starred(record: TableRecord) -> str | None:
    """The column that gets the stars: the plain p-values, if no adjusted ones are printed."""
    return record.starred and (
        record.starred if record.starred in record.printed_columns else "pvalue"
    )


def _table(
    record: TableRecord, view: View, header: list, footer: list, max_rows: int | None
) -> Table:
    frame, formats = printed_frame(record, view), dict(PVALUE_FORMATS)
    if (column := _starred(record)) is not None:
        starred = view.frame[column].to_numpy()
        frame[_STARS_HEADING] = _STARS[np.searchsorted(_STAR_LEVELS, starred, side="right")]
        formats[_STARS_HEADING] = "text"
    return Table(frame, record.title, header, footer, formats, max_rows)


def _star_legend(record: TableRecord) -> list[str]:
    if (column := _starred(record)) is None:
        return []
    levels = ", ".join(f"{s} {level:g}" for s, level in zip(_STARS, _STAR_LEVELS, strict=False))
    return [f"{HEADINGS[column]} under: {levels}"]


def _residual_quantiles(record: TableRecord) -> Table:
    values, name = record.family.deviance_residuals(record.design.problem, record.fitted.eta)
    quantiles = np.quantile(np.nan_to_num(values, posinf=1e300, neginf=-1e300), np.arange(5) / 4)
    return Table(pd.DataFrame([quantiles], [f"{name}s"], ["Min", "1Q", "Median", "3Q", "Max"]))


def _fit_line(record: TableRecord) -> str:
    on = f"on {record.df_resid:,} degrees of freedom"
    if not record.family.least_squares:
        deviance, null = format_number(record.deviance), format_number(record.null_deviance)
        return f"Residual deviance: {deviance} {on}; null deviance: {null}"
    sigma = format_number(record.sigma) if record.df_resid else "not defined"
    return f"Residual standard error (sigma): {sigma} {on}; R-squared: {record.rsquared:.4f}"
