"""Plots of sets of columns: along the columns' axis, and in their tree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.report.plots.forest import say
from hdreg.report.plots.style import (
    GREY,
    LABEL_SIZE,
    LIGHT_GREY,
    axes,
    color,
    font_for,
    label_font,
    plain,
)

_MOST_NAMED = 20
_MOST_IN_LEGEND = 10
_TICKS = 6
_DARK = "#333333"


class ColumnAxis(NamedTuple):
    """Where each column lies. With `labels`, positions count the columns and ticks name them.

    `sections`, such as chromosomes, are their bounds and their names.
    """

    positions: Floats
    title: str
    labels: Sequence[object] | None
    sections: tuple[Floats, Sequence[object]] | None = None


class Branches(NamedTuple):
    """A tree's nodes in preorder: each one's parent, height, run of leaves, and verdict."""

    parent: Ints
    height: Floats
    start: Ints
    stop: Ints
    rejected: Bools


def plot_inclusion(
    axis: ColumnAxis, inclusion: Floats, sets: list[Ints], names: list[str], ax: Axes | None
) -> Axes:
    """Each column's inclusion probability, coloured by its credible set."""
    ax = axes(ax, (7.2, 3.8))
    ax.plot(axis.positions, inclusion, ".", color=LIGHT_GREY, ms=4, clip_on=False)
    marks = [
        ax.plot(axis.positions[own], inclusion[own], "o", color=color(k), ms=5, clip_on=False)[0]
        for k, own in enumerate(sets)
    ]
    if sets:
        font = label_font(names)
        texts = [plain(name, 48) for name in names[:_MOST_IN_LEGEND]]
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "handletextpad": 0.1,
        }
        ax.legend(marks[: len(texts)], texts, prop=font, frameon=False, **place)
    else:
        say(ax, "No set is found")
    ax.set(ylim=(-0.03, 1.03), ylabel="Inclusion probability")
    ax.set_title("Credible sets", loc="left")
    _draw_axis(ax, axis)
    return ax


def plot_lanes(axis: ColumnAxis, sets: list[Ints], names: list[str], ax: Axes | None) -> Axes:
    """A lane a set, with a stroke at each member."""
    ax = axes(ax, (7.2, _lanes_height(len(sets))))
    for k, own in enumerate(sets):
        ax.axhline(k, color=LIGHT_GREY, lw=0.5, zorder=0)
        ax.vlines(axis.positions[own], k - 0.3, k + 0.3, color=color(k), lw=1.8)
    ax.set_yticks(range(len(sets)), [plain(n, 48) for n in names], fontproperties=font_for(names))
    ax.tick_params(axis="y", length=0, labelsize=LABEL_SIZE)
    ax.set_ylim(max(len(sets), 1) - 0.4, -0.6)
    ax.set_title("Sets that each hold an effect", loc="left")
    if not sets:
        say(ax, "No set is found")
    _draw_axis(ax, axis)
    return ax


def plot_tree(
    tree: Branches, sets: list[int], leaves: Sequence[object], title: str, ax: Axes | None
) -> Axes:
    """A dendrogram, dark down to the rejected clusters, and coloured within the nodes `sets`."""
    from matplotlib.collections import LineCollection

    ax = axes(ax, (7.2, 3.6))
    x, height, above = (tree.start + tree.stop - 1) / 2, tree.height, tree.parent[1:]
    corners = [(x[1:], height[1:]), (x[1:], height[above]), (x[above], height[above])]
    elbows = np.transpose(corners, (2, 0, 1))
    thin = 0.9 if len(leaves) <= 100 else 0.5
    ax.add_collection(LineCollection(list(elbows), colors=LIGHT_GREY, linewidths=thin))
    ax.add_collection(LineCollection(list(elbows[tree.rejected[1:]]), colors=_DARK, linewidths=1.1))
    for k, node in enumerate(sets):
        inside = (tree.start[above] >= tree.start[node]) & (tree.stop[above] <= tree.stop[node])
        ax.add_collection(LineCollection(list(elbows[inside]), colors=color(k), linewidths=thin))
        ax.plot(x[node], height[node], "o", color=color(k), ms=6, zorder=3, clip_on=False)
        number: dict[str, Any] = {
            "xytext": (4, 4),
            "textcoords": "offset points",
            "fontsize": LABEL_SIZE,
        }
        ax.annotate(str(k + 1), (x[node], height[node]), color=color(k), **number)
    ax.set_xticks([])
    if len(leaves) <= _MOST_NAMED:
        texts = [plain(leaf, 16) for leaf in leaves]
        ax.set_xticks(range(len(texts)), texts, fontproperties=font_for(leaves), rotation=90)
    top = height.max() or 1.0
    ax.set(xlim=(-0.5 - len(leaves) / 100, 1.01 * len(leaves) - 0.5), ylim=(0, 1.08 * top))
    ax.set(ylabel=title, xlabel="Columns, in the tree's order")
    ax.set_title("Tree", loc="left")
    ax.set_title("dark: rejected; coloured: the sets", loc="right", color=GREY, size=LABEL_SIZE)
    return ax


def tree_over_lanes(count: int) -> tuple[Axes, Axes]:
    """The axes of a new figure, for a tree and then for `count` lanes."""
    import matplotlib.pyplot as plt

    heights = [2.8, _lanes_height(count) - 0.9]
    figure = plt.figure(figsize=(7.2, sum(heights) + 1.5), layout="constrained")
    upper, lower = figure.subplots(2, height_ratios=heights)
    for ax in (upper, lower):
        ax.spines[["top", "right"]].set_visible(False)
    return upper, lower


def _lanes_height(count: int) -> float:
    return min(1.3 + 0.3 * max(count, 1), 40)


def _draw_axis(ax: Axes, axis: ColumnAxis) -> None:
    low, high = np.nanmin(axis.positions), np.nanmax(axis.positions)
    margin = 0.02 * (high - low) or 0.5
    ax.set_xlim(low - margin, high + margin)
    ax.set_xlabel(plain(axis.title), fontproperties=font_for([axis.title]))
    if axis.sections is not None:
        bounds, names = axis.sections
        middles = (bounds[:-1] + bounds[1:]) / 2
        ax.set_xticks(middles, [plain(name, 8) for name in names], fontproperties=font_for(names))
        ax.tick_params(axis="x", length=0, labelrotation=90 * (len(names) > 12))
        for bound in bounds[1:-1]:
            ax.axvline(bound, color=LIGHT_GREY, lw=0.5, zorder=0)
    elif axis.labels is None:
        ax.ticklabel_format(axis="x", useOffset=False)
    if axis.labels is None:
        return
    shown = np.flatnonzero(np.isfinite(axis.positions))
    if len(shown) > _MOST_NAMED:
        shown = shown[np.linspace(0, len(shown) - 1, _TICKS).round().astype(np.int64)]
    labels = [axis.labels[j] for j in shown.tolist()]
    texts = [plain(label, 16) for label in labels]
    turn = 90 if len(texts) * max(map(len, texts)) > 50 else 0
    ax.set_xticks(axis.positions[shown], texts, fontproperties=font_for(labels), rotation=turn)
