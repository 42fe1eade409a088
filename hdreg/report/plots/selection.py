"""Plots of how often columns are selected, and of a sampler's chains."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdreg.base.types import Axes, Floats
from hdreg.report.plots.forest import say
from hdreg.report.plots.style import BLUE, GREY, LIGHT_GREY, axes, color, name_rows

_MOST_POINTS = 1000
_LANE_HEIGHT = 0.8


def plot_probabilities(
    probabilities: pd.Series, cutoff: float, ax: Axes | None, xlabel: str, title: str
) -> Axes:
    """A row a column, in the order given. Those that reach the cutoff are coloured."""
    values, rows = probabilities.to_numpy(), np.arange(len(probabilities))
    ax = axes(ax, (6.4, min(max(1.3 + 0.22 * len(rows), 2.2), 40)))
    reached = values >= cutoff
    ax.hlines(rows, 0, values, colors=list(np.where(reached, BLUE, LIGHT_GREY)), lw=1.4)
    for shown, shade in ((reached, BLUE), (~reached, GREY)):
        ax.plot(values[shown], rows[shown], "o", color=shade, ms=5, zorder=3, clip_on=False)
    ax.axvline(cutoff, color=GREY, lw=0.8, ls=":", zorder=0)
    name_rows(ax, list(probabilities.index))
    ax.set(xlim=(0, 1.02), xlabel=f"{xlabel} (dotted: {cutoff:g})")
    ax.set_title(title, loc="left")
    if not len(rows):
        say(ax, "No variable is selected")
    return ax


def plot_traces(labels: Sequence[object], values: Floats, ax: Axes | None) -> Axes:
    """A lane a quantity, with its range on the right. `values` is by quantity, chain and draw."""
    ax = axes(ax, (7.2, min(1.4 + 0.8 * len(labels), 40)))
    count = values.shape[2]
    shown = np.arange(0, count, -(-count // _MOST_POINTS))
    for lane, chains in enumerate(values[:, :, shown]):
        low, high = chains.min(), chains.max()
        heights = (chains - low) / (high - low) - 0.5 if high > low else chains * 0
        for chain, height in enumerate(heights):
            ax.plot(shown, lane - _LANE_HEIGHT * height, color=color(chain), lw=0.5, alpha=0.65)
        for value, side, align in ((low, 0.5, "bottom"), (high, -0.5, "top")):
            ax.annotate(
                f"{value:.3g}",
                (1.01, lane + side * _LANE_HEIGHT),
                xycoords=ax.get_yaxis_transform(),
                va=align,
                color=GREY,
                fontsize=8,
            )
    name_rows(ax, labels)
    ax.set(xlim=(0, count - 1), xlabel="Draw after burn-in, with a colour for each chain")
    ax.set_title("Traces", loc="left")
    return ax
