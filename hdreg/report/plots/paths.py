"""Plots along a path, from arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.types import Axes, Floats, Ints
from hdreg.report.plots import style
from hdreg.report.plots.forest import label_ratios, say

_MOST_NAMES = 25
_MOST_OFF_SCALE = 3


class PathAxis(NamedTuple):
    """Where each point of a path lies. The path runs from left to right."""

    values: Floats
    label: str
    log: bool = False
    falling: bool = False

    def drawable(self) -> PathAxis:
        """Without points at infinity, which are moved just past the others."""
        finite = np.isfinite(self.values)
        edge = 2 * self.values[finite].max(initial=0) or 1.0
        return self._replace(values=np.where(finite, self.values, edge))

    def set_up(self, ax: Axes) -> None:
        """Give the axes this scale, label and direction."""
        positive = self.values[self.values > 0]
        if self.log and len(positive) == len(self.values) > 1:
            ax.set_xscale("log")
            label_ratios(ax.xaxis, positive.min(), positive.max())
        elif self.log and len(positive) > 1:  # logarithmic, with room for 0
            ax.set_xscale(
                "symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.5
            )
            ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlabel(self.label)
        ax.autoscale_view()
        ax.xaxis.set_inverted(self.falling)


def plot_curves(
    ax: Axes | None,
    x: PathAxis,
    values: Floats,
    names: Sequence[str],
    *,
    df: Ints,
    ylabel: str,
    runs: Ints | None = None,
    steps: bool = False,
    knots: bool = False,
    is_ratio: bool = False,
) -> Axes:
    """A curve for each row of `values`. The first ones, which have `names`, are in colour."""
    from matplotlib.collections import LineCollection

    ax, x = style.axes(ax), x.drawable()
    across, up = x.values, values
    if steps:  # each value holds until the next point, and the last one a little longer
        longer = across[-1] * 1.3 if x.log else across[-1] + 0.05 * (across[-1] - across[0])
        across, up = np.r_[np.repeat(across, 2)[1:], longer], np.repeat(values, 2, axis=1)
    ax.hlines(float(is_ratio), across.min(), across.max(), color=style.GREY, lw=0.8)
    if len(rest := up[len(names) :]):
        lines = np.stack(np.broadcast_arrays(across, rest), axis=-1)
        ax.add_collection(LineCollection(list(lines), colors=style.LIGHT_GREY, lw=0.7))
        if len(across) == 1:
            ax.plot(*lines[:, 0].T, ".", color=style.LIGHT_GREY)
    marker = "." if not steps and (len(across) <= 5 or (knots and len(across) <= 40)) else ""
    # By name, so that plots which name the same curves colour them alike.
    colors = [style.color(sorted(names).index(name)) for name in names]
    for curve, name, color in zip(up, names, colors, strict=False):
        ax.plot(across, curve, marker=marker, color=color, lw=1.5, label=style.plain(name))
    if not len(values):
        say(ax, "No variable enters")
    if is_ratio:
        ax.set_yscale("log")
        label_ratios(ax.yaxis, values.min(initial=1), values.max(initial=1))
    ax.set_ylabel(ylabel)
    x.set_up(ax)
    if not x.log:  # the room that is made for the names gets no ticks
        low, high = sorted(ax.get_xlim())
        ax.set_xticks([tick for tick in ax.get_xticks() if low <= tick <= high])
    style.label_ends(ax, across[-1], up[: len(names), -1], names, colors)
    _mark_sizes(ax, x, df, runs)
    return ax


def plot_criterion(
    ax: Axes | None,
    x: PathAxis,
    values: Floats,
    *,
    ylabel: str,
    marks: Mapping[str, float],
    errors: Floats | None = None,
    df: Ints | None = None,
    runs: Ints | None = None,
) -> Axes:
    """A criterion along the path, with its standard error, and lines at the chosen places."""
    ax, x = style.axes(ax), x.drawable()
    values = np.where(np.isfinite(values), values, np.nan)
    if errors is not None:
        ax.vlines(x.values, values - errors, values + errors, color=style.LIGHT_GREY, lw=1)
    ax.plot(x.values, values, "o-", color=style.BLUE, ms=3, lw=0.8)
    for (name, place), dashes in zip(marks.items(), ("--", ":"), strict=False):
        ax.axvline(min(place, x.values.max()), color=style.RED, ls=dashes, lw=1.2, label=name)
    ax.legend(frameon=True, framealpha=0.9, edgecolor="none")
    ax.set_ylabel(ylabel)
    x.set_up(ax)
    if df is not None:
        _mark_sizes(ax, x, df, runs)
    return ax


def plot_profiles(
    ax: Axes | None,
    values: Floats,
    points: Floats,
    *,
    runs: Ints | None,
    parameter: str,
    columns: Any,
    signal: Floats | None = None,
) -> Axes:
    """Each row of `values` as steps over the columns, on top of the signal if there is one."""
    ax = style.axes(ax, (7.2, 3.8))
    positions = np.arange(1, values.shape[1] + 1)
    if signal is not None:
        ax.plot(positions, signal, ".", color=style.LIGHT_GREY, ms=3, rasterized=len(signal) > 5000)
    for k, (profile, point) in enumerate(zip(values, points, strict=True)):
        name, order = f"{point:.3g}", 2 + len(points) - k  # the smoother ones on top
        if runs is not None:
            name += f" ({runs[k]:,})"
        ax.step(positions, profile, where="mid", color=style.color(k), label=name, zorder=order)
    if signal is None:
        _name_columns(ax, columns)
    else:
        ax.set_xlabel("Position")
    ax.set_ylabel("Estimate")
    title = parameter if runs is None else f"{parameter} (runs)"
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def note_off_scale(ax: Axes, names: Any) -> Axes:
    """Say under the axes which unpenalised coefficients were left out, if any."""
    if len(names):
        listed = ", ".join(style.plain(name, 16) for name in names[:_MOST_OFF_SCALE])
        more = len(names) - _MOST_OFF_SCALE
        note = f"Unpenalised and off the scale: {listed}" + f" and {more:,} more" * (more > 0)
        font = style.font_for(list(names[:_MOST_OFF_SCALE]))
        ax.set_xlabel(f"{ax.get_xlabel()}\n{note}.".lstrip(), fontproperties=font)
    return ax


def _name_columns(ax: Axes, columns: Any) -> None:
    """Names at the positions 1, 2, ...: all of a few, or some of many, which follow a zoom."""
    from matplotlib.ticker import MaxNLocator

    def name_at(position: float, _: Any) -> str:
        is_column = position == round(position) and 1 <= position <= len(columns)
        return style.plain(columns[round(position) - 1]) if is_column else ""

    if len(columns) <= _MOST_NAMES:
        ax.set_xticks(np.arange(1, len(columns) + 1))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_NAMES, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(name_at)
    labels = ax.get_xticklabels()
    font = style.font_for([label.get_text() for label in labels])
    for label in labels:
        label.set(rotation=90, fontproperties=font)


def _mark_sizes(ax: Axes, x: PathAxis, df: Ints, runs: Ints | None) -> None:
    """The size of the model along the top, at evenly spread points."""
    place = (ax.transScale + ax.transLimits).transform(np.c_[x.values, np.ones(len(df))])[:, 0]
    marked: list[int] = []
    gap = 0.09 if runs is None else 0.16
    for point in range(len(df)):
        if not marked or place[point] - place[marked[-1]] > gap:
            marked.append(point)
    if len(marked) > 1 and place[-1] > place[marked[-1]]:
        marked[-1] = len(df) - 1  # the last model is the one that readers look for
    # Minor ticks follow any scale. A secondary axis does not follow one that has room for 0.
    ax.xaxis.remove_overlapping_locs = False
    sizes = [f"{df[k]:,}" + ("" if runs is None else f" ({runs[k]:,})") for k in marked]
    ax.set_xticks(x.values[marked], sizes, minor=True)
    sides = {"top": True, "labeltop": True, "bottom": False, "labelbottom": False}
    ax.tick_params("x", which="minor", colors=style.GREY, labelsize="small", **sides)
    above = ax.secondary_xaxis("top")  # only for its label, which leaves the title to the user
    above.set_ticks([])
    above.set_ticks([], minor=True)
    above.spines["top"].set_visible(False)
    label = "Columns in the model" + ("" if runs is None else " (non-zero runs)")
    above.set_xlabel(label, color=style.GREY, fontsize="small", labelpad=18)
