"""A Path as tables."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.checks import check_flag
from hdreg.base.types import Ints
from hdreg.report.coefficients import ViewOptions, estimate_heading
from hdreg.report.tables.table import Table
from hdreg.results.paths import points
from hdreg.results.paths.record import PathRecord, unconverged_text
from hdreg.results.wording import counted
from hdreg.solvers.fitter import Fitter, point_text
from hdreg.solvers.raw_path import RawPath

_SUMMARY_POINTS = 100
_BRIEF_POINTS = 12


def ending_text(fitter: Fitter, raw: RawPath) -> str:
    """Where and why a path ended early."""
    if not len(raw):
        return f"The path has no points, since {raw.stop_reason}."
    return f"The path ends at {point_text(fitter, raw.grid[-1])}, since {raw.stop_reason}."


def summary(path: PathRecord, positions: Ints) -> Table:
    """A row for each of some points."""
    fitter, raw = path.fitter, path.raw
    shown = raw.take(positions)
    explained = "% deviance" if fitter.loss_power == 2 else "% loss"
    columns: dict[str, Any] = {
        fitter.parameter: shown.grid,
        "df": shown.nonzero_counts(),
    }
    if (runs := path.count_runs(shown)) is not None:
        columns["non-zero runs"] = runs
    columns[explained] = np.round(100 * points.explained(path, shown), 10) + 0.0
    for heading, values in raw.extra.get("columns", {}).items():
        columns[heading] = [values[position] for position in positions]
    footer = path.notes
    if runs is not None:
        footer.append("df counts columns. A run is a segment of equal coefficients.")
    if raw.stop_reason:
        footer.append(ending_text(fitter, raw))
    if missed := unconverged_text(fitter, raw):
        columns["converged"] = np.where(shown.converged(fitter.tol), "yes", "no")
        footer.append(missed)
    elif np.isfinite(raw.kkt).any():
        footer.append(f"Every point is certified: kkt is at most {np.nanmax(raw.kkt):.1e}.")
    title = f"{fitter.label} path with {counted(len(raw), 'point')}"
    frame = pd.DataFrame(columns, pd.Index(positions.tolist(), name="index"))
    return Table(frame, title, path.heading, footer, max_rows=_SUMMARY_POINTS)


def brief(path: PathRecord) -> Table:
    """A few evenly spaced points."""
    size = len(path.raw)
    if size <= _BRIEF_POINTS + 3:
        return summary(path, np.arange(size))
    table = summary(path, np.linspace(0, size - 1, _BRIEF_POINTS).round().astype(np.int64))
    whole = "summary()" if size <= _SUMMARY_POINTS else "summary().frame"
    return replace(table, footer=(f"{whole} lists every point.", *table.footer))


class Curves(NamedTuple):
    """Coefficients along a path, in the model's order."""

    labels: pd.Index
    values: sp.csr_array
    """Coefficients by points, standardised if asked, and not yet exponentiated."""
    heading: str


def curves(path: PathRecord, options: ViewOptions, intercept: bool) -> Curves:
    """The coefficients that a user asked for. `top` ranks each by its peak on the path."""
    raw, standardized = path.raw, check_flag("standardized", options.standardized)
    heading = estimate_heading(path.family, standardized, options.exponentiate)
    values = raw.beta.tocsr()
    if path.design.problem.intercept:
        intercepts = sp.csr_array(raw.intercept.reshape(len(raw), raw.n_classes).T)
        values = sp.vstack([intercepts, values], format="csr")
    peak = abs(values).max(axis=1).toarray().ravel() if len(raw) else np.zeros(values.shape[0])
    peaks = path.coefficients_of(peak)
    rows = peaks.rows(options.terms, options.top, intercept=intercept and not standardized)[0]
    values = values[rows]
    if standardized and peaks.sd is not None:
        values.data *= np.repeat(peaks.sd[rows], np.diff(values.indptr))
    return Curves(peaks.frame.index[rows], values, heading)


def tidy(path: PathRecord, options: ViewOptions) -> pd.DataFrame:
    """The long form. Terms that are named keep their zeros."""
    shown = curves(path, options, intercept=True)
    if options.terms is None:
        cells = shown.values.tocoo()
        row, point, estimate = cells.row, cells.col, cells.data
    else:
        row, point = np.indices(shown.values.shape).reshape(2, -1)
        estimate = shown.values.toarray().ravel()
    order = np.lexsort([row, point])
    labels = shown.labels[row[order]]
    frame = (labels if labels.nlevels > 1 else labels.rename("term")).to_frame(index=False)
    frame["index"] = point[order].astype(np.int64)
    frame[path.fitter.parameter] = path.raw.grid[point[order]]
    with np.errstate(over="ignore"):
        frame["estimate"] = np.exp(estimate[order]) if options.exponentiate else estimate[order]
    return frame
