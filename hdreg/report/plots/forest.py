"""The forest plot: estimates and their intervals, a row a coefficient."""

from typing import Any

import numpy as np

from hdreg.base.types import Axes
from hdreg.report.coefficients import Coefficients, View, ViewOptions
from hdreg.report.plots import style

_DEFAULT_ROWS = 30


def forest_plot(rows: Coefficients, options: ViewOptions, ax: Axes | None, title: str) -> Axes:
    """Draw the coefficients in the model's order, with intervals if they have any.

    The intercept is left out unless `terms` names it. An endless interval ends in an arrow.
    """
    options = options if options.picks_rows else options._replace(top=_DEFAULT_ROWS)
    return draw_forest(rows.view(options, intercept=options.terms is not None), ax, title)


def draw_forest(view: View, ax: Axes | None, title: str) -> Axes:
    """Draw some rows that are chosen and scaled already."""
    frame, null = view.frame, float(view.is_ratio)
    ax = style.axes(ax, (6.4, min(max(1.3 + 0.24 * len(frame), 2.2), 40)))
    rows, estimate = np.arange(len(frame)), frame["estimate"].to_numpy()
    ends = frame[["lower", "upper"]].to_numpy().T if "lower" in frame else None
    values = np.r_[null, estimate, [] if ends is None else ends.ravel()]
    left, right = _set_range(ax, values, view.is_ratio)
    ax.axvline(null, color=style.GREY, lw=0.8)
    if ends is None:
        ax.hlines(rows, null, estimate.clip(left, right), color=style.LIGHT_GREY, lw=1.2)
    else:
        ax.hlines(rows, *ends.clip(left, right), color=style.BLUE, lw=1.4)
        for beyond, edge, marker in ((ends[0] < left, left, "<"), (ends[1] > right, right, ">")):
            if beyond.any():
                edges = np.full(beyond.sum(), edge)
                ax.plot(edges, rows[beyond], marker, color=style.BLUE, ms=5, clip_on=False)
    ax.plot(estimate, rows, "o", color=style.BLUE, ms=5, zorder=3)

    style.name_rows(ax, [coefficient_name(label, frame.index.nlevels) for label in frame.index])
    cut = [note for note in view.notes if note.startswith("Showing")]
    ax.set_xlabel("\n".join([view.heading, *cut]))
    if title:
        ax.set_title(style.plain(title, None), loc="left")
    if not len(frame):
        say(ax, "No variable is selected")
    return ax


def coefficient_name(label: Any, nlevels: int) -> str:
    """A term, with its class if it has one."""
    return f"{label[0]} ({label[1]})" if nlevels > 1 else str(label)


def say(ax: Axes, text: str) -> None:
    """Explain why a plot is empty."""
    box = {"facecolor": ax.get_facecolor(), "edgecolor": "none"}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=style.GREY, bbox=box)


def label_ratios(axis: Any, low: float, high: float) -> None:
    """Plain numbers, such as 0.5, 1 and 2, on a logarithmic axis."""
    from matplotlib import ticker

    if high / low < 5:
        locator: ticker.Locator = ticker.MaxNLocator(8, steps=[1, 2, 2.5, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5) if high / low < 1e3 else (1,))
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _set_range(ax: Axes, values: Any, is_ratio: bool) -> tuple[float, float]:
    """Limits that hold every value that can be drawn."""
    if is_ratio:
        values = np.log(values[(values > 1e-100) & (values < 1e100)])
    values = values[np.isfinite(values)]
    margin = 0.06 * np.ptp(values) or 0.5
    left, right = values.min() - margin, values.max() + margin
    if is_ratio:
        left, right = np.exp([left, right])
        ax.set_xscale("log")
        label_ratios(ax.xaxis, left, right)
    ax.set_xlim(left, right)
    return left, right
