"""Plots of predictions against outcomes, from arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z95 = 1.959963984540054


def plot_residuals(
    ax: Axes | None, fitted: Floats, resid: Floats, xlabel: str, ylabel: str
) -> Axes:
    """Residuals against fitted values."""
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, lw=0.8)
    ax.plot(
        fitted, resid, "o", color=style.BLUE, ms=3.5, alpha=0.6, mew=0, rasterized=len(resid) > 5000
    )
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def plot_roc(ax: Axes | None, curves: Mapping[str, tuple[Floats, Floats]], weights: Floats) -> Axes:
    """A curve for each pair of outcomes and predicted chances, with its area in the legend."""
    ax = style.axes(ax, (4.8, 4.8))
    ax.plot([0, 1], [0, 1], color=style.LIGHT_GREY, lw=1)
    for name, (y, chance) in curves.items():
        level = np.unique(-chance, return_inverse=True)[1]
        counts = (np.r_[0, np.bincount(level, weights * part).cumsum()] for part in (1 - y, y))
        false, true = (count / count[-1] for count in counts)
        area = np.diff(false) @ (true[1:] + true[:-1]) / 2
        label = f"{style.plain(name)}: AUC {area:.3f}" if name else f"AUC {area:.3f}"
        ax.plot(false, true, lw=1.6, label=label)
    ax.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    ax.legend(loc="lower right", frameon=False, prop=style.font_for(curves))
    return ax


def plot_calibration(
    ax: Axes | None,
    curves: Mapping[str, tuple[Floats, Floats]],
    weights: Floats,
    trials: Floats | None,
    bins: int,
) -> Axes:
    """Mean outcomes against mean predictions in bins of equal weight, with 95% intervals.

    `trials` is given for shares, whose intervals are Wilson's.
    """
    ax = style.axes(ax, (4.8, 4.8))
    for name, (y, predicted) in curves.items():
        bin_of = equal_groups(predicted, weights, bins)
        shares = weights / np.bincount(bin_of, weights)[bin_of]
        expected = np.bincount(bin_of, shares * predicted)
        observed: Any = np.bincount(bin_of, shares * y)
        size = 1 / np.bincount(bin_of, shares**2 / (1 if trials is None else trials))
        if trials is None:
            variance = np.bincount(bin_of, shares * (y - observed[bin_of]) ** 2)
            centre, half = observed, _Z95 * np.sqrt(variance / np.maximum(size - 1, 1))
        else:
            pull, variance = _Z95**2 / size, np.maximum(observed * (1 - observed), 0)
            centre = (observed + pull / 2) / (1 + pull)
            half = np.sqrt(pull * variance + pull**2 / 4) / (1 + pull)
        (line,) = ax.plot(expected, observed, "o-", ms=4.5, lw=1.2, label=style.plain(name))
        ax.vlines(expected, centre - half, centre + half, color=line.get_color(), lw=1, alpha=0.5)
    limits = (*ax.get_xlim(), *ax.get_ylim())
    ends = (min(limits), max(limits)) if trials is None else (-0.02, 1.02)
    ax.plot(ends, ends, color=style.LIGHT_GREY, lw=1, zorder=0)
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    ax.set_xlabel("Predicted mean" if trials is None else "Predicted probability")
    ax.set_ylabel(f"Observed {'mean' if trials is None else 'share'}, with 95% interval")
    if len(curves) > 1:
        ax.legend(loc="upper left", frameon=False, prop=style.font_for(curves))
    return ax


def plot_kaplan_meier(
    ax: Axes | None, time: Floats, status: Floats, weights: Floats, group: Ints
) -> Axes:
    """A curve for each group, numbered from the lowest risk, with ticks where rows are censored."""
    ax, count = style.axes(ax), int(group.max()) + 1
    named = {1: ["All"], 2: ["Low risk", "High risk"], 3: ["Low risk", "Middle", "High risk"]}
    names = named.get(count, [f"Risk group {k + 1}" for k in range(count)])
    colors = [style.BLUE, *(style.color(2 + k % 6) for k in range(count - 2)), style.RED]
    for k, name in enumerate(names):
        rows = group == k
        times, slot = np.unique(time[rows], return_inverse=True)
        at_risk = np.bincount(slot, weights[rows])[::-1].cumsum()[::-1]
        alive = np.cumprod(1 - np.bincount(slot, (weights * status)[rows]) / at_risk)
        label = f"{name} (rows {rows.sum():,}, events {status[rows].sum():,.0f})"
        ax.step(
            np.r_[min(times[0], 0), times],
            np.r_[1, alive],
            where="post",
            color=colors[k],
            label=label,
        )
        censored = np.unique(slot[status[rows] == 0])
        ax.plot(times[censored], alive[censored], "|", color=colors[k], ms=5)
    ax.set(xlabel="Time", ylabel="Share without the event", ylim=(-0.02, 1.02))
    ax.legend(frameon=False)
    return ax


def equal_groups(values: Floats, weights: Floats, count: int) -> Ints:
    """Codes from 0 for at most `count` groups of about equal weight. Ties stay together."""
    level = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(level, weights) / weights.sum()
    group = np.minimum((mass.cumsum() - mass / 2) * count, count - 1).astype(np.int64)
    return np.unique(group, return_inverse=True)[1][level]
