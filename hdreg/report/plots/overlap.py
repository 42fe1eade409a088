"""How alike the arms are: the overlap of their propensity scores, and their controls' balance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdreg.base.types import Axes, Bools, Floats
from hdreg.report.plots import style
from hdreg.report.plots.forest import coefficient_name, say


def plot_overlap(
    propensity: Floats, treated: Bools, limits: tuple[float, float], name: str, ax: Axes | None
) -> Axes:
    """Two histograms back to back. Dotted lines mark the limits, if any row was clipped to them."""
    from matplotlib import ticker

    ax = style.axes(ax)
    top = min(1.0, 2 * max(propensity.max(), limits[0]))  # a rare treatment fills only one end
    edges = np.linspace(0, top, int(np.clip(len(propensity) ** 0.5, 10, 40)) + 1)
    arms = ("Treated", treated, 1, style.RED), ("Untreated", ~treated, -1, style.BLUE)
    for label, rows, sign, color in arms:
        counts = np.histogram(propensity[rows].clip(0, top), edges)[0]
        heights = sign * 100 * counts / rows.sum()
        ax.stairs(
            heights, edges, fill=True, color=color, alpha=0.8, label=f"{label} ({rows.sum():,})"
        )
    ax.axhline(0, color=style.GREY, lw=0.8)
    for limit, beyond in zip(limits, (propensity < limits[0], propensity > limits[1]), strict=True):
        if beyond.any():
            ax.axvline(limit, color=style.GREY, lw=1, ls=":")
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{abs(value):g}"))
    ax.set(xlim=(0, top), ylabel="Percent of the arm")
    font = style.font_for([name])
    ax.set_xlabel(f"Propensity score of {style.plain(name)}", fontproperties=font)
    ax.set_title("Overlap", loc="left")
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def plot_propensities(propensity: Floats, names: Sequence[str], ax: Axes | None) -> Axes:
    """For several arms, each one's propensity score over all the rows. None should pile up at 0."""
    ax = style.axes(ax)
    edges = np.linspace(0, 1, int(np.clip(len(propensity) ** 0.5, 10, 40)) + 1)
    steps = [
        ax.stairs(100 * np.histogram(own, edges)[0] / len(own), edges, color=style.color(k), lw=1.5)
        for k, own in enumerate(propensity.T)
    ]
    ax.set(xlim=(0, 1), xlabel="Propensity score", ylabel="Percent of all rows")
    ax.set_title("Overlap", loc="left")
    ax.legend(steps, map(style.plain, names), frameon=False, prop=style.label_font(names))
    return ax


def plot_balance(frame: pd.DataFrame, limit: float, ax: Axes | None) -> Axes:
    """A Love plot of the columns ``before`` and ``after``, with dotted lines at the `limit`."""
    ax = style.axes(ax, (6.4, min(max(1.4 + 0.24 * len(frame), 2.2), 40)))
    rows, before, after = np.arange(len(frame)), frame["before"], frame["after"]
    for at, line in ((0, "-"), (-limit, ":"), (limit, ":")):
        ax.axvline(at, color=style.GREY, lw=0.8, ls=line)
    ax.hlines(rows, before, after, color=style.LIGHT_GREY, lw=1)
    ax.plot(before, rows, "o", color=style.RED, mfc="white", ms=5, label="Before weighting")
    ax.plot(after, rows, "o", color=style.BLUE, ms=5, label="After")
    style.name_rows(ax, [coefficient_name(label, frame.index.nlevels) for label in frame.index])
    if not len(frame):
        say(ax, "There are no controls.")
    ax.set_xlabel("Standardised mean difference")
    ax.set_title("Balance", loc="left")
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax
