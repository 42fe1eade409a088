"""Diagnostic plots of a regression, from plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdreg.base.types import Axes, Floats
from hdreg.report.plots.style import BLUE, GREY, LIGHT_GREY, RED, axes, label_points, name_rows
from hdreg.report.tables.cells import SMALLEST_PVALUE

_ROWS_NAMED = 3
_COLUMNS_NAMED = 8
_ABOVE: Any = {"frameon": False, "loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}


def plot_residuals(
    x: Floats, y: Floats, rows: pd.Index, ax: Axes | None, xlabel: str, ylabel: str
) -> Axes:
    """Residuals `y` against fitted values, with their means in bins and the largest few named."""
    ax = axes(ax)
    ax.axhline(0, color=LIGHT_GREY, lw=1, zorder=0)
    _scatter(ax, x, y)
    if len(x) >= 30 and np.ptp(x) > 0:
        edges = np.quantile(x, np.linspace(0, 1, min(len(x) // 10, 10) + 1)[1:-1])
        means = pd.DataFrame({"x": x, "y": y}).groupby(np.searchsorted(edges, x)).mean()
        ax.plot(means["x"], means["y"], color=RED, lw=1.5, label="Local mean")
        ax.legend(**_ABOVE)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title("Residuals against fitted", loc="left")
    _name_largest(ax, x, y, rows)
    return ax


def plot_normal_quantiles(residuals: pd.Series, ax: Axes | None, ylabel: str) -> Axes:
    """A normal Q-Q plot, with the line through the quartiles."""
    ax = axes(ax)
    ordered = residuals.sort_values()
    y, n = ordered.to_numpy(), len(ordered)
    x = special.ndtri((np.arange(n) + 0.5) / n)
    low, high = np.quantile(y, [0.25, 0.75])
    slope = (high - low) / (2 * special.ndtri(0.75))
    ax.plot(x[[0, -1]], (low + high) / 2 + slope * x[[0, -1]], color=GREY, lw=1, ls="--")
    _scatter(ax, x, y)
    ax.set(xlabel="Normal quantile", ylabel=ylabel)
    ax.set_title("Normal Q-Q", loc="left")
    _name_largest(ax, x, y, ordered.index)
    return ax


def _scatter(ax: Axes, x: Floats, y: Floats) -> None:
    many = len(x) > 2000
    ax.scatter(x, y, s=5 if many else 16, color=BLUE, alpha=0.3 if many else 0.6, lw=0).set(
        rasterized=many
    )


def _name_largest(ax: Axes, x: Floats, y: Floats, labels: pd.Index) -> None:
    largest = np.argsort(-np.abs(y), kind="stable")[:_ROWS_NAMED]
    ax.margins(0.07)
    label_points(ax, x[largest], y[largest], list(labels[largest]))


def plot_implied_pvalues(
    pvalues: pd.Series, implied: Floats, siglevel: float, ax: Axes | None
) -> Axes:
    """Each p-value against the smallest level at which its interval leaves out 0."""
    ax = axes(ax, (5.4, 5.0))
    x, y = _floored(implied), _floored(pvalues.to_numpy())
    limits = (min(x.min(initial=1), y.min(initial=1), siglevel / 5) ** 1.08, 1.0)
    limits = (limits[0], limits[0] ** -0.05)
    ax.plot(limits, limits, color=LIGHT_GREY, lw=1, zorder=0)
    for draw in (ax.axvline, ax.axhline):
        draw(siglevel, color=GREY, lw=0.8, ls=":", zorder=0)
    ax.scatter(x, y, s=24, color=BLUE, alpha=0.8, lw=0)
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    ax.set(xlabel="p-value that the interval implies", ylabel="p-value")
    ax.set_title(f"Tests against intervals (dotted: {siglevel:g})", loc="left")
    named = np.argsort(y, kind="stable")[: min(_COLUMNS_NAMED, (y < 1).sum())]
    label_points(ax, x[named], y[named], list(pvalues.index[named]))
    return ax


def plot_split_pvalues(
    labels: Sequence[object], single: Floats, combined: Floats, siglevel: float, ax: Axes | None
) -> Axes:
    """A row a coefficient: its p-value in each split (a row of `single`), and the combined one."""
    ax = axes(ax, (6.4, max(2.6, 1.5 + 0.3 * len(labels))))
    rows = np.arange(len(labels))
    # Splits fan out by rank, so that the many p-values of 1 can be counted.
    fan = np.linspace(-0.28, 0.28, len(single))[:, None] * (len(single) > 1)
    x = _floored(np.sort(single, axis=0))
    ax.scatter(x, rows + fan, s=14, color=BLUE, alpha=0.6, lw=0, label="One split")
    ax.scatter(_floored(combined), rows, s=170, color=RED, marker="|", lw=2, label="Combined")
    ax.axvline(siglevel, color=GREY, lw=0.8, ls=":", zorder=0)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=LIGHT_GREY, alpha=0.18, lw=0, zorder=0)
    lowest = min(x.min(initial=1), siglevel / 5)
    ax.set(xscale="log", xlim=(lowest**1.04, lowest**-0.04))
    name_rows(ax, labels, margin=0.5)
    ax.set_xlabel(f"p-value (1 where left out; dotted: {siglevel:g})")
    ax.set_title("p-values over splits", loc="left")
    ax.legend(ncols=2, handletextpad=0.1, columnspacing=0.8, **_ABOVE)
    if not len(labels):
        ax.text(0.5, 0.5, "No split selected a column", ha="center", transform=ax.transAxes)
    return ax


def _floored(pvalues: Floats) -> Floats:
    return np.maximum(pvalues, SMALLEST_PVALUE)
