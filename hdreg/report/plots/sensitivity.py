"""The plots of an estimate's sensitivity to an unmeasured confounder."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hdreg.base.types import Axes, Floats
from hdreg.report.plots import style
from hdreg.report.plots.forest import say


def plot_bias_contours(
    adjusted: Callable[[Floats, Floats], Floats],
    robustness: float,
    bounds: pd.DataFrame,
    name: str,
    ax: Axes | None,
) -> Axes:
    """The adjusted estimate over the two partial R squared, with its zero and any benchmarks."""
    from matplotlib import ticker

    ax = style.axes(ax, (5.6, 4.8))
    x, y = (bounds[axis].to_numpy(np.float64) for axis in ("r2_treatment", "r2_response"))
    right, top = (max(2 * robustness, 1.25 * own.max(initial=0), 0.01) for own in (x, y))
    right, top = min(right, (1 + max(robustness, x.max(initial=0))) / 2), min(top, 1.0)
    grid = np.meshgrid(np.linspace(0, right, 200), np.linspace(0, top, 200))
    values = adjusted(*grid)
    ends = sorted([values[0, 0], values[160, 160]])  # the far corner runs off to infinity
    levels = np.asarray(ticker.MaxNLocator(8).tick_values(*ends))
    levels = levels[np.abs(levels) > 1e-9 * np.ptp(levels)]
    for own, color, width in ((levels, style.GREY, 0.7), ([0], style.RED, 1.6)):
        lines = ax.contour(*grid, values, own, colors=color, linewidths=width, linestyles="solid")
        ax.clabel(lines, fmt="%g", fontsize=style.LABEL_SIZE)
    ax.plot(robustness, robustness, "o", color=style.RED, ms=5)
    ax.plot(x, y, "D", color=style.BLUE, ms=5, clip_on=False)
    ax.set(xlim=(0, right), ylim=(0, top))
    ax.set(xlabel="Confounder's partial R² with the treatment")
    ax.set(ylabel="Confounder's partial R² with the response")
    _title(ax, "Estimate of {} without a confounder's bias", name)
    labels = [*bounds["confounder"], "Robustness value"]
    style.label_points(ax, np.append(x, robustness), np.append(y, robustness), labels)
    return ax


def plot_e_values(of_estimate: float, of_interval: float, name: str, ax: Axes | None) -> Axes:
    """The pairs of a confounder's risk ratios that would explain away a ratio, or its interval."""
    ax = style.axes(ax, (5.6, 4.8))
    top = 3 * of_estimate
    curves = ("Estimate", of_estimate, style.BLUE), ("Interval", of_interval, style.RED)
    for label, value, color in curves:
        if 1 < value < np.inf:
            ratio = value**2 / (2 * value - 1)
            x = ratio + np.geomspace(ratio * (ratio - 1) / (top - ratio), top - ratio, 200)
            label = f"{label}: E-value {value:.2f}"
            ax.plot(x, ratio * (x - 1) / (x - ratio), color=color, label=label)
            ax.plot(value, value, "o", color=color, ms=5)
    if ax.lines:
        ax.set(xlim=(1, top), ylim=(1, top))
        ax.legend(frameon=False, loc="upper right")
    else:
        say(ax, "The ratio is 1, and needs no confounder to explain it.")
    ax.set(xlabel="Confounder's risk ratio with the treatment")
    ax.set(ylabel="Confounder's risk ratio with the response")
    _title(ax, "Confounding that would explain away {}", name)
    return ax


def _title(ax: Axes, text: str, name: str) -> None:
    family = style.font_for([name]).get_family()
    ax.set_title(text.format(style.plain(name, 20)), loc="left", family=family)
