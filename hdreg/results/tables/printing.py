"""The printed tables of an Inference."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdreg.report.coefficients import HEADINGS, PVALUE_FORMATS, Coefficients, View, ViewOptions
from hdreg.report.tables.cells import format_number
from hdreg.report.tables.table import Table
from hdreg.results.tables.record import TableRecord, unpenalised
from hdreg.results.tables.rows import left_out_lines, named_rows, shown_rows

_STAR_LEVELS = (0.001, 0.01, 0.05, 0.1)
_STARS = np.array(["***", "**", "*", ".", ""])
_STARS_HEADING = ""
_BRIEF_ROWS = 15
_MOST_ROWS = 60
_PREDICTS_WELL = 0.2


def summary(record: TableRecord, level: int, options: ViewOptions) -> Table:
    """The whole table, laid out as R lays out a linear model's."""
    rows = shown_rows(record, level)
    view = _view(record, rows, options)
    left_out = _left_out(record, rows, view) if options.terms is None else []
    header: list[str | Table] = [*record.heading, *record.method]
    footer = [*view.notes, *left_out, *_star_legend(record), *record.legend]
    if record.has_fitted_values:
        header += [_residual_quantiles(record)] if record.fitted.eta.ndim == 1 else []
        footer.append(_fit_line(record))
    footer += [*_advice(record), *record.design.notes, *record.notes]
    return _table(record, view, header, footer, None)


def brief(record: TableRecord) -> Table:
    """What a result prints as."""
    advice = [*_advice(record), *record.design.cautions]
    rows = shown_rows(record, protect=True)
    top = max(_BRIEF_ROWS - 3 * len(advice), 3)  # to fit one screen
    view = _view(record, rows, ViewOptions(top=top))
    footer = [*_left_out(record, rows, view), *_star_legend(record), *advice]
    footer.append("summary() says how to read this table.")
    return _table(record, view, record.heading, footer, _MOST_ROWS)


def _view(record: TableRecord, rows: Coefficients, options: ViewOptions) -> View:
    """With the rows that the fit's `terms` asked about first."""
    view = rows.view(options)
    first = view.frame.index.isin(rows.frame.index[named_rows(record)])
    return view._replace(frame=view.frame.iloc[np.argsort(~first, kind="stable")])


def _left_out(record: TableRecord, rows: Coefficients, view: View) -> list[str]:
    return left_out_lines(record, rows.frame.index.isin(view.frame.index))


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
    unexplained = (1 - record.rsquared) * (record.design.problem.n - 1) / record.df_resid
    return unexplained < 1 - _PREDICTS_WELL


def printed_frame(view: View, columns: Sequence[str]) -> pd.DataFrame:
    """The estimates, the intervals and more columns, under their headings."""
    frame = view.frame.assign(excluded=view.frame["pvalue"])  # a posterior's is no p-value
    frame = frame[["estimate", "lower", "upper", *columns]]
    return frame.rename(columns=HEADINGS | {"estimate": view.heading})


def _table(
    record: TableRecord, view: View, header: list, footer: list, max_rows: int | None
) -> Table:
    frame, formats = printed_frame(view, record.printed_columns), dict(PVALUE_FORMATS)
    if (column := record.starred_column) is not None:
        starred = view.frame[column].to_numpy()
        frame[_STARS_HEADING] = _STARS[np.searchsorted(_STAR_LEVELS, starred, side="right")]
        formats[_STARS_HEADING] = "text"
    return Table(frame, record.title, header, footer, formats, max_rows)


def _star_legend(record: TableRecord) -> list[str]:
    if (column := record.starred_column) is None:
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
