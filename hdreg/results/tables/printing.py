"""The printed tables of an Inference."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hdreg.report.coefficients import View
from hdreg.report.tables.cells import format_number
from hdreg.report.tables.table import Table

if TYPE_CHECKING:
    from hdreg.results.tables.inference import Inference

_STAR_LEVELS = (0.001, 0.01, 0.05, 0.1)
_STARS = np.array(["***", "**", "*", ".", ""])
_STARS_HEADING = ""


def summary(result: Inference, view: View) -> Table:
    """The whole table, laid out as R lays out a linear model's."""
    header = [*result._heading_lines(), *result._method_lines(), _residual_quantiles(result)]
    footer = [*view.notes, *_star_legend(result), *result._legend_lines(), _fit_line(result)]
    return _table(result, view, header, [*footer, *result._cautions(), *result._note_lines()], None)


def brief(result: Inference, view: View) -> Table:
    """What a result prints as."""
    footer = [*view.notes, *_star_legend(result), *result._cautions()]
    footer.append("summary() says how to read this table.")
    return _table(result, view, result._heading_lines(), footer, 40)


def _table(
    result: Inference, view: View, header: list, footer: list, max_rows: int | None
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
    return Table(frame, result._fitter.label, header, footer, formats, max_rows)


def _star_legend(result: Inference) -> list[str]:
    if result._starred is None:
        return []
    levels = ", ".join(f"{s} {level:g}" for s, level in zip(_STARS, _STAR_LEVELS, strict=False))
    return [f"{result._headings[result._starred]} under: {levels}"]


def _residual_quantiles(result: Inference) -> Table:
    problem, family = result._design.problem, result._fitter.family
    values, name = family.deviance_residuals(problem, result._eta)
    quantiles = np.quantile(np.nan_to_num(values, posinf=1e300, neginf=-1e300), np.arange(5) / 4)
    return Table(pd.DataFrame([quantiles], [f"{name}s"], ["Min", "1Q", "Median", "3Q", "Max"]))


def _fit_line(result: Inference) -> str:
    on = f"on {result.df_resid:,} degrees of freedom"
    if not result._fitter.family.least_squares:
        deviance, null = format_number(result.deviance), format_number(result.null_deviance)
        return f"Residual deviance: {deviance} {on}; null deviance: {null}"
    sigma = format_number(result.sigma) if result.df_resid else "not defined"
    return f"Residual standard error (sigma): {sigma} {on}; R-squared: {result.rsquared:.4f}"
