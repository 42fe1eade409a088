"""The printed tables of an Inference."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.errors import list_some
from hdreg.base.types import Bools
from hdreg.report.coefficients import Coefficients, View, ViewOptions
from hdreg.report.tables.cells import format_number
from hdreg.report.tables.table import Table
from hdreg.results.tables.tabulated import Tabulated

_STAR_LEVELS = (0.001, 0.01, 0.05, 0.1)
_STARS = np.array(["***", "**", "*", ".", ""])
_STARS_HEADING = ""
_BRIEF_ROWS = 15
_SMALLEST_SHOWN = 3
_MOST_UNPENALISED = 10
_PREDICTS_WELL = 0.2


def summary(result: Tabulated, level: int, options: ViewOptions) -> Table:
    """The whole table, laid out as R lays out a linear model's."""
    view = _view(result, level, options)
    header = [*result._heading_lines(), *result._method_lines(), _residual_quantiles(result)]
    footer = [*view.notes, *_star_legend(result), *result._legend_lines(), _fit_line(result)]
    return _table(result, view, header, [*footer, *_advice(result), *result._note_lines()], None)


def brief(result: Tabulated) -> Table:
    """What a result prints as."""
    advice = _advice(result)
    view = _view(result, 1, ViewOptions(top=_BRIEF_ROWS - 3 * len(advice)))  # to fit one screen
    footer = [*view.notes, *_star_legend(result), *advice]
    footer.append("summary() says how to read this table.")
    return _table(result, view, result._heading_lines(), footer, 40)


def with_smallest_pvalues(result: Tabulated, level: int = 1) -> Coefficients:
    """The coefficients of a level, and the few with the most evidence whatever the level says."""
    coefficients, pvalues = result._coefficients(level), result._findings.pvalue
    if result._starred is None:
        return coefficients
    listed, tested = coefficients.listed.copy(), ~coefficients.always & (pvalues < 1)
    listed[coefficients.by_importance(np.flatnonzero(tested))[:_SMALLEST_SHOWN]] = True
    return replace(coefficients, listed=listed)


def _view(result: Tabulated, level: int, options: ViewOptions) -> View:
    coefficients, notes = with_smallest_pvalues(result, level), []
    named = np.isin(coefficients.column, [] if result._named is None else result._named)
    if options.terms is None and level == 1 and (folded := _folded(result, named)).any():
        listed, always = coefficients.listed & ~folded, coefficients.always & ~folded
        coefficients = replace(coefficients, listed=listed, always=always)
        spec = result._design.spec
        of = [spec.terms[t] for t in np.unique(spec.term_of_column[coefficients.column[folded]])]
        notes.append(
            f"Not shown: {folded.sum():,} unpenalised columns, of {list_some(of, 3)}. summary(2) "
            "lists them."
        )
    view = coefficients.view(options)
    first = view.frame.index.isin(coefficients.frame.index[named])
    frame = view.frame.iloc[np.argsort(~first, kind="stable")]
    return view._replace(frame=frame, notes=(*view.notes, *notes))


def _folded(result: Tabulated, named: Bools) -> Bools:
    """The unpenalised rows that would bury the others: whole terms, the widest first."""
    found = result._findings
    rows = np.flatnonzero(found.free & (found.columns >= 0) & ~named)
    term = result._design.spec.term_of_column[found.columns[rows]]
    _, term, sizes = np.unique(term, return_inverse=True, return_counts=True)
    order, kept = np.argsort(sizes, kind="stable"), np.empty(len(sizes), dtype=bool)
    kept[order] = np.cumsum(sizes[order]) <= _MOST_UNPENALISED
    folded = np.zeros(len(named), dtype=bool)
    folded[rows] = ~kept[term]
    return folded if folded.sum() > 1 else folded & False


def _advice(result: Tabulated) -> list[str]:
    found, lines = result._findings, [*result._warnings(), *result._cautions()]
    tested = ~found.free
    if result._starred is None or not tested.any() or not (remedy := result._more_power()):
        return lines
    if (found.pvalue_adj[tested] < result.siglevel).any():
        return lines
    nothing = "No penalised column is significant after adjustment"
    if result._named is None and _predicts_well(result):
        nothing += ", although together they predict well"
        remedy = "Columns may be standing in for each other: hierarchical_test and susie find sets."
    return [f"{nothing}.", remedy, *lines]


def _predicts_well(result: Tabulated) -> bool:
    """Whether the adjusted R squared is sizeable, in a model that the penalised columns make."""
    if not result.df_resid or len(result._free) or not result.df:
        return False
    return (1 - result.rsquared) * (result.nobs - 1) / result.df_resid < 1 - _PREDICTS_WELL


def _table(
    result: Tabulated, view: View, header: list, footer: list, max_rows: int | None
) -> Table:
    headings = {"estimate": view.heading, "lower": "Lower", "upper": "Upper", **result._headings}
    frame = view.frame[list(headings)].rename(columns=headings)
    formats: dict[object, str] = {
        headings[name]: kind for name, kind in result._formats.items() if name in headings
    }
    if result._starred is not None:
        starred = view.frame[result._starred].to_numpy()
        frame[_STARS_HEADING] = _STARS[np.searchsorted(_STAR_LEVELS, starred, side="right")]
        formats[_STARS_HEADING] = "text"
    return Table(frame, result._title, header, footer, formats, max_rows)


def _star_legend(result: Tabulated) -> list[str]:
    if result._starred is None:
        return []
    levels = ", ".join(f"{s} {level:g}" for s, level in zip(_STARS, _STAR_LEVELS, strict=False))
    return [f"{result._headings[result._starred]} under: {levels}"]


def _residual_quantiles(result: Tabulated) -> Table:
    values, name = result._family.deviance_residuals(result._design.problem, result._eta)
    quantiles = np.quantile(np.nan_to_num(values, posinf=1e300, neginf=-1e300), np.arange(5) / 4)
    return Table(pd.DataFrame([quantiles], [f"{name}s"], ["Min", "1Q", "Median", "3Q", "Max"]))


def _fit_line(result: Tabulated) -> str:
    on = f"on {result.df_resid:,} degrees of freedom"
    if not result._family.least_squares:
        deviance, null = format_number(result.deviance), format_number(result.null_deviance)
        return f"Residual deviance: {deviance} {on}; null deviance: {null}"
    sigma = format_number(result.sigma) if result.df_resid else "not defined"
    return f"Residual standard error (sigma): {sigma} {on}; R-squared: {result.rsquared:.4f}"
