"""Drawing a network: nodes, edges by sign and strength, and names."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from hdreg.base.errors import InputError, did_you_mean
from hdreg.base.types import Floats
from hdreg.report.plots import style
from hdreg.report.plots.network import Network, NetworkOptions
from hdreg.report.plots.network_layout import positions
from hdreg.report.tables.cells import width

_NODE_COLOR = "#333333"
# Edges are blue and orange, so groups of nodes take the other colours first, and then shapes.
_GROUP_COLORS = (
    "#009E73",
    "#CC79A7",
    "#F0C808",
    "#332288",
    "#56B4E9",
    "#882255",
    "#999933",
    "#000000",
)
_GROUP_MARKERS = "os^D"
_HUBS_NAMED = 12
_SQUARE_POINTS_A_NAME = 2200  # all nodes are named when each has this much room
_SQUARE_POINTS_A_HUB = 7000
_BACKING = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}


def side_for(n_nodes: int) -> float:
    """Inches across for a figure of one network."""
    return float(np.clip(4.2 + 0.22 * np.sqrt(n_nodes), 5, 9))


def plot_network(network: Network, ax: Axes | None, options: NetworkOptions, title: str) -> Axes:
    """One network with its legend."""
    places, named = positions(network, options.pos), chosen_labels(network.names, options.labels)
    side, font = side_for(len(network.names)), options.font
    ax = style.axes(ax, (side + group_legend_width(network), side + 0.5))
    set_title(ax, title, font)
    add_group_legend(ax, network, font)
    draw_network(ax, network, places, network.strongest(), named)
    add_legend(ax, network, network.strongest())
    name_nodes(ax, network, places, named, font)
    return ax


def set_title(ax: Axes, title: str, font: Any) -> None:
    """A title that may hold users' text."""
    ax.set_title(
        style.plain(title, 80), fontproperties=style.font_for([title], font), size="medium"
    )


def chosen_labels(names: pd.Index, labels: Any) -> dict[int, object] | None:
    """The text for each node that is to be named, by position; None leaves it to the plot."""
    if isinstance(labels, str) and labels == "auto":
        return None
    if labels is None or isinstance(labels, bool | np.bool_):
        return dict(enumerate(names)) if labels else {}
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f'labels must be "auto", True, False, a list or a dict, not {labels!r}.')
    position = {name: j for j, name in enumerate(names)}
    if not isinstance(labels, Mapping | pd.Series):
        labels = list(labels)
        if len(labels) == len(names) and not all(str(label) in position for label in labels):
            return dict(enumerate(labels))
        labels = {label: label for label in labels}
    for name, _ in labels.items():
        if str(name) not in position:
            raise InputError(f"labels names {name!r}, which is no node.{did_you_mean(name, names)}")
    return {position[str(name)]: text for name, text in labels.items()}


def _room(ax: Axes, network: Network) -> float:
    """Square typographic points for each node."""
    return ax.bbox.width * ax.bbox.height * (72 / ax.figure.dpi) ** 2 / len(network.names)


def _widths(ax: Axes, network: Network, fraction: Floats) -> Floats:
    widest = np.clip(np.sqrt(_room(ax, network)) / 14, 1.5, 5.0)
    return (0.2 + widest * (0.1 + 0.85 * fraction)) * min(1000 / len(network.names), 1)


def _kinds(network: Network) -> list[tuple[np.ndarray, str, str, str]]:
    """Each kind of edge: which edges, their colour, their line style and their name."""
    strength = network.strength
    positive = "Positive" if network.signed else "Edge"
    return [
        (strength > 0, style.BLUE if network.meaning else style.GREY, "-", positive),
        (strength < 0, style.RED, "-", "Negative"),
        (strength == 0, style.GREY, ":", "One end only"),
        (np.isnan(strength), style.GREY, "-", "Undefined"),
    ]


def draw_network(
    ax: Axes, network: Network, places: Floats, strongest: float, named: dict[int, object] | None
) -> None:
    """Edges, with the strongest on top, and nodes, larger the more edges they have."""
    fraction = np.nan_to_num(np.abs(network.strength)) / strongest
    if not network.meaning:
        fraction = np.full(len(fraction), 0.4)
    colors, dotted = np.zeros((len(fraction), 4)), network.strength == 0
    for members, color, _, _ in _kinds(network):
        colors[members] = to_rgba_array(color)
    crowded = len(fraction) > max(3 * len(network.names), 200)
    colors[:, 3] = (0.3 + 0.6 * fraction) if crowded else (0.65 + 0.3 * fraction)
    segments = np.stack([places[network.first], places[network.second]], axis=1)
    widths, order = _widths(ax, network, fraction), np.argsort(fraction, kind="stable")
    for line, part in ((":", order[dotted[order]]), ("-", order[~dotted[order]])):
        if len(part):
            lines = LineCollection(
                list(segments[part]), colors=colors[part], linewidths=widths[part], zorder=1
            )
            lines.set(linestyle=line, rasterized=len(part) > 20_000)
            ax.add_collection(lines)

    degrees = network.degrees()
    area = _node_width(ax, network) ** 2 * (0.55 + 0.9 * degrees / max(degrees.max(), 2))
    fill = np.where(degrees > 0, _NODE_COLOR, "#A0A0A0")
    rim = 0.7 if _room(ax, network) > 300 else 0
    shape = np.zeros(len(fill), dtype=np.int64)
    if network.groups is not None:
        codes = network.groups.codes
        shape, shade = np.divmod(np.maximum(codes, 0), len(_GROUP_COLORS))
        fill = np.where(codes < 0, "#A0A0A0", np.take(_GROUP_COLORS, shade))
    for k in np.unique(shape):
        own = shape == k
        look: dict[str, Any] = {"marker": _GROUP_MARKERS[k], "edgecolors": "white", "zorder": 2}
        ax.scatter(places[own, 0], places[own, 1], s=area[own], c=fill[own], linewidths=rim, **look)
    _frame(ax, places, _margins(ax, network, named))


def _margins(ax: Axes, network: Network, named: dict[int, object] | None) -> Floats:
    """Pixels to leave beside and above the outer nodes, so that their names fit outside."""
    points = np.full(2, _node_width(ax, network) + 4)
    if named != {} and _room(ax, network) >= _SQUARE_POINTS_A_NAME:
        names = network.names if named is None else named.values()
        letters = max(width(style.plain(name, 24)) for name in names)
        points += style.LABEL_SIZE * np.array([0.62 * letters, 1.5])
    pixels, shape = points * ax.figure.dpi / 72, np.array(ax.bbox.size)
    return np.where(pixels <= 0.28 * shape, pixels, 0.14 * shape)  # else the nodes need the room


def _frame(ax: Axes, places: Floats, margins: Floats) -> None:
    """Centre the nodes in bare axes of one scale, which keep their shape."""
    extent, shape = np.ptp(places, axis=0), np.array(ax.bbox.size)
    half = shape / 2 * (np.max(extent / (shape - 2 * margins)) or 1 / shape.min())
    centre = places.min(axis=0) + extent / 2
    xlim, ylim = zip(centre - half, centre + half, strict=True)
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_axis_off()


def _node_width(ax: Axes, network: Network) -> float:
    across = float(np.clip(np.sqrt(_room(ax, network)) / 4.5, 1.5, 10))
    return across if network.groups is None else 1.15 * across  # so that colours can be told apart


def group_legend_width(network: Network) -> float:
    """Inches that a figure needs for the legend of the groups."""
    if network.groups is None:
        return 0.0
    letters = max((width(style.plain(level, 24)) for level in network.groups.categories), default=0)
    return 0.5 + 0.075 * letters


def add_group_legend(ax: Axes, network: Network, font: Any) -> None:
    """To the right of the axes: each group's colour. Call it first, since it narrows them."""
    if network.groups is None or not len(levels := network.groups.categories):
        return
    handles = [
        Line2D([], [], ls="", ms=7, color=color, marker=marker)
        for _, (marker, color) in zip(levels, product(_GROUP_MARKERS, _GROUP_COLORS), strict=False)
    ]
    legend = Legend(
        ax,
        handles,
        ["?"] * len(levels),  # matplotlib would hide a name that starts with an underscore
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        prop=style.label_font(levels, font),
        handletextpad=0.1,
        borderaxespad=0,
    )
    for text, level in zip(legend.get_texts(), levels, strict=True):
        text.set_text(style.plain(level, 24))
    ax.add_artist(legend).set_clip_on(False)
    if (engine := ax.figure.get_layout_engine()) is not None:
        engine.execute(ax.figure.figure)


def add_legend(ax: Axes, network: Network, strongest: float) -> None:
    """Below the axes: what the colours mean, and the strength of the widest line."""
    if not network.meaning or not len(network.first):
        return
    widest, narrowest = _widths(ax, network, np.array([1.0, 0.0]))
    handles = [
        Line2D([], [], color=color, ls=line, label=name, lw=widest)
        if color != style.GREY
        else Line2D([], [], color=color, ls=line, label=name, lw=max(narrowest, 1))
        for members, color, line, name in _kinds(network)
        if members.any()
    ]
    sized = (np.abs(network.strength) > 0).any()
    ax.legend(
        handles=handles,
        title=f"{network.meaning} (widest: {strongest:.2g})" if sized else None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=len(handles),
        frameon=False,
        fontsize=style.LABEL_SIZE,
        title_fontsize=style.LABEL_SIZE,
        borderaxespad=0,
        columnspacing=1.2,
    )


def name_nodes(
    ax: Axes, network: Network, places: Floats, named: dict[int, object] | None, font: Any
) -> None:
    """Write the names that were asked for, or else all if there is room, or else the hubs'."""
    degrees = network.degrees()
    by_degree = np.argsort(-degrees, kind="stable")
    room = _room(ax, network)
    insist = named is not None or room >= _SQUARE_POINTS_A_NAME
    if named is None:
        count = min(_HUBS_NAMED, int(room * len(degrees) / _SQUARE_POINTS_A_HUB))
        hubs = [j for j in by_degree[:count] if degrees[j] > max(np.median(degrees), 2)]
        roomy = room >= _SQUARE_POINTS_A_NAME / 2  # then every name that fits is written
        named = {j: network.names[j] for j in (by_degree if roomy else hubs)}
    nodes = [j for j in by_degree if j in named]
    properties = style.label_font(named.values(), font)
    offset = 0.45 * _node_width(ax, network) + 1
    texts = []
    if len(nodes) <= 150:  # beyond that, names overlap wherever they go
        x, y = places[nodes].T
        texts = style.label_points(
            ax, x, y, [named[j] for j in nodes], properties, offset, outward=True
        )
    done = {(tuple(text.xy), text.get_text()) for text in texts}
    for j in nodes if insist else ():
        if (tuple(places[j]), name := style.plain(named[j], 24)) not in done:
            text = ax.annotate(name, tuple(places[j]), (0, offset), textcoords="offset points")
            text.set(fontproperties=properties, ha="center")
            texts.append(text)
    for text in texts:
        text.set(bbox=_BACKING, zorder=3, in_layout=False)
