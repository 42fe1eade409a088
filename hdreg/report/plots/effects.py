"""Effect plots: average predictions along a variable, with their band."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.types import Axes
from hdreg.report.plots import style

_FEWEST_IN_A_CURVE = 4


class EffectLabels(NamedTuple):
    """The axes' names and the title. A ratio has a logarithmic axis."""

    x: str
    y: str
    title: str
    is_ratio: bool = False


def plot_effects(
    frame: pd.DataFrame, labels: EffectLabels, is_number: bool, rug: Sequence[Any], ax: Axes | None
) -> Axes:
    """A curve with a band, or points with bars, for each "series" of the frame along its "x".

    The frame has "estimate", and may have "lower" and "upper". An estimate with an unbounded
    interval is left out. `rug` marks quantiles of the data.
    """
    ax, levels = style.axes(ax), pd.Index(frame["x"].unique(), tupleize_cols=False)
    series = list(frame.groupby("series", sort=False))
    is_curve = is_number and len(levels) >= _FEWEST_IN_A_CURVE
    handles = []
    for k, (_, rows) in enumerate(series):
        rows = rows.sort_values("x") if is_curve else rows
        color, estimate = style.color(k), rows["estimate"].to_numpy()
        ends = rows[["lower", "upper"]].to_numpy().T if "lower" in rows else None
        if ends is not None:
            known = np.isfinite(ends[1])
            estimate, ends = np.where(known, estimate, np.nan), np.where(known, ends, np.nan)
        if is_curve:
            x = rows["x"].to_numpy(dtype=np.float64)
            handles += ax.plot(x, estimate, color=color, lw=1.6)
            if ends is not None:
                ax.fill_between(x, *ends, color=color, alpha=0.18, lw=0)
        else:
            shift = (k - (len(series) - 1) / 2) * min(0.15, 0.7 / len(series))
            x = levels.get_indexer(rows["x"]) + shift
            handles += ax.plot(x, estimate, "o", color=color, ms=5)
            if ends is not None:
                ax.vlines(x, *ends, color=color, lw=1.4)
    if is_curve:
        low, high = ax.get_xlim()
        marks = [mark for mark in rug if low <= mark <= high]
        along = ax.get_xaxis_transform()
        ax.vlines(marks, 0, 0.025, color=style.GREY, lw=0.6, transform=along)
    else:
        names = [f"{level:g}" if is_number else style.plain(level, 24) for level in levels]
        ax.set_xticks(range(len(levels)), names, fontproperties=style.font_for(names))
        ax.set_xlim(-0.6, len(levels) - 0.4 + 0.3 * len(levels) * (len(series) > 1))  # a legend
        if sum(map(len, names)) > 60:
            ax.tick_params(axis="x", labelrotation=90)
    if labels.is_ratio:
        _ratio_axis(ax)
    font = style.font_for(labels[:3])
    ax.set_xlabel(style.plain(labels.x, 70), fontproperties=font)
    ax.set_ylabel(style.plain(labels.y, 55), fontproperties=font)
    ax.set_title(labels.title, loc="left")
    if len(series) > 1:
        names = [style.plain(name) for name, _ in series]
        ax.legend(handles, names, frameon=False, prop=style.label_font(names))
    return ax


def _ratio_axis(ax: Axes) -> None:
    from matplotlib import ticker

    ax.set_yscale("log")
    ax.axhline(1, color=style.GREY, lw=0.8)
    low, high = ax.get_ylim()
    if high < 4 * low:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(6))
    elif high < 1000 * low:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
