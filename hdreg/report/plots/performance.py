"""Plots of predictions against outcomes, from arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hdreg.base.types import Axes, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.survival.curves import any_event, incidence, numbers_at_risk
from hdreg.report.plots import style

_Z95 = 1.959963984540054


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


def binned_means(
    y: Floats, predicted: Floats, weights: Floats, trials: Floats | None, bins: int
) -> tuple[Ints, Floats]:
    """For bins of equal weight: their rows; and the mean prediction, the outcome and its limits.

    `trials` is given for proportions, whose 95% intervals are Wilson's.
    """
    bin_of = equal_groups(predicted, weights, bins)
    normalised = weights / np.bincount(bin_of, weights)[bin_of]
    expected = np.bincount(bin_of, normalised * predicted)
    observed: Any = np.bincount(bin_of, normalised * y)
    size = 1 / np.bincount(bin_of, normalised**2 / (1 if trials is None else trials))
    if trials is None:
        variance = np.bincount(bin_of, normalised * (y - observed[bin_of]) ** 2)
        centre, half = observed, _Z95 * np.sqrt(variance / np.maximum(size - 1, 1))
    else:
        pull, variance = _Z95**2 / size, np.maximum(observed * (1 - observed), 0)
        centre = (observed + pull / 2) / (1 + pull)
        half = np.sqrt(pull * variance + pull**2 / 4) / (1 + pull)
    return np.bincount(bin_of), np.array([expected, observed, centre - half, centre + half])


def plot_calibration(ax: Axes | None, curves: Mapping[str, Floats], quantity: str) -> Axes:
    """Curves as `binned_means` gives them, of a "mean", a "probability" or a "risk"."""
    ax = style.axes(ax, (4.8, 4.8))
    for name, (expected, observed, lower, upper) in curves.items():
        (line,) = ax.plot(expected, observed, "o-", ms=4.5, lw=1.2, label=style.plain(name))
        ax.vlines(expected, lower, upper, color=line.get_color(), lw=1, alpha=0.5)
    limits = (*ax.get_xlim(), *ax.get_ylim())
    ends = (min(limits), max(limits))
    if quantity != "mean":  # a rare event would fill only a corner of the whole square
        top = 1.0 if ends[1] > 0.5 else ends[1]
        ends = (-0.02 * top, 1.02 * top)
    ax.plot(ends, ends, color=style.LIGHT_GREY, lw=1, zorder=0)
    ax.set(xlim=ends, ylim=ends, aspect="equal", xlabel=f"Predicted {quantity}")
    ax.set_ylabel(f"Observed {quantity.replace('probability', 'proportion')}, with 95% interval")
    if any(curves):
        ax.legend(loc="upper left", frameon=False, prop=style.font_for(curves))
    return ax


def plot_risk_groups(
    ax: Axes | None, family: Family, groups: Sequence[Problem], *, bands: bool, at_risk: bool
) -> Axes:
    """A curve for each group from the lowest risk, with ticks where rows are censored.

    The curves are of survival, or with competing causes of the cumulative incidence.
    """
    ax, count = style.axes(ax, (6.4, 4.2 + 0.2 * len(groups) * at_risk)), len(groups)
    named = {1: ["All"], 2: ["Low risk", "High risk"], 3: ["Low risk", "Middle", "High risk"]}
    names = named.get(count, [f"Risk group {k + 1}" for k in range(count)])
    colors = [style.BLUE, *(style.color(2 + k % 6) for k in range(count - 2)), style.RED][:count]
    level, sign = (0, 1) if family.competing_risks else (1, -1)
    for name, color, rows in zip(names, colors, groups, strict=True):
        time, start = rows.y[:, 0], family.start_times(rows)
        estimate = incidence(family, rows).at(np.unique(time))
        x = np.r_[min(0 if start is None else start.min(), 0), estimate.times]
        curve, *limits = (level + sign * np.r_[0, v] for v in (estimate.chance, *estimate.band()))
        label = f"{name} (rows {rows.n:,}, events {rows.y[:, 1].sum():,.0f})"
        ax.step(x, curve, where="post", color=color, label=label)
        if bands:
            ax.fill_between(x, limits[0], limits[1], step="post", color=color, alpha=0.15, lw=0)
        if start is None:  # a spell may end only because the next begins
            lost = 1 + np.flatnonzero(np.isin(estimate.times, time[any_event(family, rows) == 0]))
            ax.plot(x[lost], curve[lost], "|", color=color, ms=5)
    if family.competing_risks:
        ax.set(xlabel="Time", ylabel="Cumulative incidence", ylim=(0, min(ax.get_ylim()[1], 1.02)))
    else:
        ax.set(xlabel="Time", ylabel="Share without the event", ylim=(-0.02, 1.02))
    ax.legend(frameon=False)
    if at_risk:
        low, high = ax.get_xlim()
        ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
        ax.set_xticks(ticks)
        counts = [numbers_at_risk(family, rows, ticks) for rows in groups]
        _write_at_risk(ax, ticks, list(zip(names, colors, counts, strict=True)))
    return ax


def _write_at_risk(ax: Axes, ticks: Floats, lines: list[tuple[str, str, Floats]]) -> None:
    """A table under the axis, with a column at each tick."""
    shared: dict[str, Any] = {"textcoords": "offset points", "va": "top", "size": style.LABEL_SIZE}
    for k, (name, color, counts) in enumerate([("At risk", "black", ticks[:0]), *lines]):
        drop = -32 - 13 * k
        ax.annotate(
            name, (0, 0), (-8, drop), xycoords="axes fraction", ha="right", color=color, **shared
        )
        for tick, count in zip(ticks, counts, strict=False):
            place = ("data", "axes fraction")
            ax.annotate(f"{count:,}", (tick, 0), (0, drop), xycoords=place, ha="center", **shared)


def equal_groups(values: Floats, weights: Floats, count: int) -> Ints:
    """Codes from 0 for at most `count` groups of about equal weight. Ties stay together."""
    level = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(level, weights) / weights.sum()
    group = np.minimum((mass.cumsum() - mass / 2) * count, count - 1).astype(np.int64)
    return np.unique(group, return_inverse=True)[1][level]
