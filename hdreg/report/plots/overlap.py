"""The plot of overlap: the chance of treatment, among treated rows and among untreated ones."""

import numpy as np

from hdreg.base.types import Axes, Bools, Floats
from hdreg.report.plots import style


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
    ax.set_xlabel(f"Estimated chance of {style.plain(name)}", fontproperties=font)
    ax.set_title("Overlap", loc="left")
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax
