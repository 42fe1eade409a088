"""Plots of many marginal tests. Points that would hide each other are drawn once."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.report.plots.forest import label_ratios
from hdreg.report.plots.style import (
    BLUE,
    GREY,
    LIGHT_GREY,
    PALETTE,
    RED,
    axes,
    font_for,
    label_points,
    plain,
)

_HEIGHT = r"$-\log_{10}\,p$"
_GRID = 1200, 400
_MOST_NAMED, _MANY = 8, 2000
_GAP, _NARROWEST_NAMED = 0.006, 0.02


class Points(NamedTuple):
    """Some of a `total` of tests, and those significant by a `rule` such as "BH, 5%"."""

    pvalues: Floats
    labels: pd.Index
    significant: Bools
    rule: str
    total: int

    @property
    def heights(self) -> Floats:
        return -np.log10(np.maximum(self.pvalues, np.finfo(float).tiny))


def plot_manhattan(points: Points, variants: pd.DataFrame | None, ax: Axes | None) -> Axes:
    """Along the genome, if `variants` has each point's chromosome and position; or in order."""
    ax, y = axes(ax, (10, 3.8)), points.heights
    codes = np.zeros(len(y), dtype=np.int64)
    if variants is None:
        x = np.arange(1.0, len(y) + 1)
        ax.set_xlabel("Column")
        ax.locator_params(axis="x", integer=True)
    else:
        codes, names = pd.factorize(variants["chromosome"])
        x = _along_genome(ax, codes, list(names), variants["position"].to_numpy())
    _scatter(ax, x, y, np.array([BLUE, PALETTE[5]])[codes % 2], points)
    ax.margins(x=0.015)
    ax.set_title("Manhattan plot", loc="left")
    _finish(ax, x, y, points, _peaks(x, y, points.significant, np.ptp(x) / 50 * (len(y) > 100)))
    return ax


def plot_volcano(
    points: Points, estimates: Floats, xlabel: str, ratio: bool, ax: Axes | None
) -> Axes:
    """Evidence against size. Logs of ratios are drawn as ratios if `ratio`."""
    ax, y = axes(ax), points.heights
    x = np.exp(np.clip(estimates, -300, 300)) if ratio else estimates
    ax.axvline(float(ratio), color=LIGHT_GREY, lw=1, zorder=0)
    if ratio:
        ax.set_xscale("log")
        label_ratios(ax.xaxis, min(x.min(), 1), max(x.max(), 1))
    _scatter(ax, x, y, np.full(len(y), GREY), points, estimates)
    ax.set_xlabel(xlabel)
    ax.set_title("Volcano plot", loc="left")
    _finish(ax, x, y, points, _peaks(x, y, points.significant, 0))
    return ax


def plot_pvalue_quantiles(points: Points, inflation: float, ax: Axes | None) -> Axes:
    """Against the uniform law, with the pointwise 95% band of independent null tests."""
    ax, y = axes(ax, (4.8, 4.4)), np.sort(points.heights)[::-1]
    count = len(y)
    x = -np.log10((np.arange(count) + 0.5) / count)
    ranks = np.unique(np.geomspace(1, count, 200).round())
    low, high = (-np.log10(special.betaincinv(ranks, count + 1 - ranks, q)) for q in (0.975, 0.025))
    at = x[ranks.astype(int) - 1]
    ax.fill_between(at, low, high, color=LIGHT_GREY, alpha=0.5, lw=0, label="95% band of the null")
    ax.plot([0, x[0]], [0, x[0]], color=GREY, lw=1, ls="--")
    shown = _visible(x, y)
    ax.scatter(x[shown], y[shown], s=_size(count), color=BLUE, lw=0, rasterized=count > _MANY)
    ax.legend(frameon=False, loc="upper left")
    ax.set(xlabel=f"Expected {_HEIGHT}", ylabel=f"Observed {_HEIGHT}")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.set_title(f"Q-Q plot, inflation factor {inflation:.3f}", loc="left")
    return ax


def _along_genome(ax: Axes, codes: Ints, names: list[str], positions: Floats) -> Floats:
    """Lay the chromosomes end to end, and name them on the axis."""
    if len(names) == 1:
        ax.set_xlabel(f"Position on chromosome {plain(names[0])} (Mb)")
        ax.ticklabel_format(axis="x", useOffset=False)
        return positions / 1e6
    ends = pd.Series(positions).groupby(codes).agg(["min", "max"]).to_numpy()
    lengths = ends[:, 1] - ends[:, 0]
    total = max(lengths.sum(), 1.0)
    starts = np.cumsum(lengths + _GAP * total) - lengths
    middles, named = starts + lengths / 2, [0]
    for k in range(1, len(names)):
        room = _NARROWEST_NAMED * max(len(names[k]) + len(names[named[-1]]), 4) / 4
        if middles[k] - middles[named[-1]] >= room * (starts[-1] + lengths[-1]):
            named.append(k)
    labels = [plain(names[k], 12) for k in named]
    ax.set_xticks(middles[named], labels, fontproperties=font_for(labels), fontsize=8)
    ax.set_xlabel("Chromosome")
    return positions - ends[codes, 0] + starts[codes]


def _size(count: int) -> int:
    return 7 if count > _MANY else 16


def _visible(x: Floats, y: Floats) -> Ints:
    """One point for each cell of a grid that is finer than the markers."""
    across, up = (
        ((v - v.min()) * ((cells - 1) / (np.ptp(v) or 1))).astype(np.intp)
        for v, cells in zip((x, y), _GRID, strict=True)
    )
    owner = np.full(_GRID, -1)
    owner[across, up] = np.arange(len(x))
    return np.arange(len(x)) if len(x) <= _MANY else owner[owner >= 0]


def _scatter(
    ax: Axes, x: Floats, y: Floats, colors: np.ndarray, points: Points, even: Floats | None = None
) -> None:
    """`even` is x on the scale that the axis shows evenly."""
    shown = _visible(x if even is None else even, y)
    shades = np.where(points.significant[shown], RED, colors[shown])
    for shade in np.unique(shades):
        own, size = shown[shades == shade], _size(len(y)) ** 0.5
        ax.plot(x[own], y[own], "o", ms=size, mew=0, color=shade, rasterized=len(y) > _MANY)


def _peaks(x: Floats, y: Floats, significant: Bools, apart: float) -> list[int]:
    """The highest significant points that are further than `apart` from a higher one."""
    left, peaks = np.flatnonzero(significant), list[int]()
    while len(left) and len(peaks) < _MOST_NAMED:
        peaks.append(top := left[y[left].argmax()])
        left = left[(np.abs(x[left] - x[top]) >= apart) & (left != top)]
    return peaks


def _finish(ax: Axes, x: Floats, y: Floats, points: Points, named: list[int]) -> None:
    bonferroni = -np.log10(0.05 / points.total)
    ax.axhline(bonferroni, color=GREY, lw=1, ls="--", label="Bonferroni, 5%")
    if points.significant.any():
        ax.plot([], [], "o", ms=4, mew=0, color=RED, label=f"Significant ({points.rule})")
    ax.legend(
        frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=2,
        fontsize=8, handletextpad=0.3, columnspacing=1,
    )  # fmt: skip
    ax.set(ylabel=_HEIGHT, ylim=(0, 1.1 * max(y.max(), bonferroni)))
    if named := [j for j in named if y[j] > bonferroni] or named[:1]:
        label_points(ax, x[named], y[named], points.labels[named], offset=3)
