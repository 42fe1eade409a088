"""Heat maps of graphs, and curves along a path of graphs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, to_rgb
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.report.plots import style
from hdreg.report.plots.network import Network, NetworkOptions
from hdreg.report.plots.network_layout import positions, shared_layout
from hdreg.report.plots.network_plot import (
    add_group_legend,
    add_legend,
    chosen_labels,
    draw_network,
    group_legend_width,
    name_nodes,
    plot_network,
    set_title,
    side_for,
)
from hdreg.selection.graph_selection import GraphSelection

_CRITERIA = {"stars": "Instability (StARS)", "cv": "Held-out loss", "ebic": "Extended BIC"}
_MOST_CELLS = 250  # across a heat map, so that each cell keeps at least a pixel or two
_MOST_TICKS = 40


def axes_with_side_panel(network: Network) -> tuple[Axes, Axes]:
    """A new figure with axes for a network, and smaller ones to their right."""
    side = side_for(len(network.names))
    figure = plt.figure(
        figsize=(side + 3.8 + group_legend_width(network), side + 0.5), layout="constrained"
    )
    cells = figure.add_gridspec(3, 2, width_ratios=(side, 3.3), height_ratios=(1, 18 / side, 1))
    main, small = figure.add_subplot(cells[:, 0]), figure.add_subplot(cells[1, 1])
    small.spines[["top", "right"]].set_visible(False)
    return main, small


def check_kind_uses(kind: str, options: NetworkOptions) -> None:
    """Refuse the options of a network for another kind of plot."""
    for does, value in (("pos places", options.pos), ("groups colours", options.groups)):
        if value is not None and kind != "network":
            raise InputError(f'{does} the nodes of a network, so kind="{kind}" cannot use it.')


def plot_graph(
    kind: str, network: Network, ax: Axes | None, options: NetworkOptions, title: str
) -> Axes:
    """One graph, as a "network" or a "heatmap"."""
    check_kind_uses(kind, options)
    if kind == "heatmap":
        return _plot_heat_map(network, ax, options.labels, options.font, title)
    return plot_network(network, ax, options, title)


def plot_comparison(
    panels: Sequence[tuple[Network, str]], ax: Any, options: NetworkOptions
) -> Axes:
    """Two groups' networks and their differences, with their titles, on one layout and scale."""
    networks, (pos, labels, _, font) = [network for network, _ in panels], options
    places = shared_layout(networks) if pos is None else positions(networks[0], pos)
    named = chosen_labels(networks[0].names, labels)
    if ax is None:
        side = 0.85 * min(side_for(len(places)), 7)
        size = 3 * side + group_legend_width(networks[0]), side + 0.7
        ax = plt.figure(figsize=size, layout="constrained").subplots(1, 3)
    axes = [style.axes(one) for one in np.ravel(np.array(ax, dtype=object))]
    if len(axes) not in (2, 3):
        raise InputError("ax must hold three Axes, or two to leave out the differences.")
    strongest = max((n.strongest() for n in networks if n.strength.any()), default=1.0)
    add_group_legend(axes[-1], networks[0], font)
    for panel, (network, title) in zip(axes, panels, strict=False):
        set_title(panel, title, font)
        draw_network(panel, network, places, strongest, named)
        add_legend(panel, network, strongest)
        name_nodes(panel, network, places, named, font)
    return axes[0]


def _plot_heat_map(network: Network, ax: Axes | None, labels: Any, font: Any, title: str) -> Axes:
    """The strength of each pair. In a large graph a cell shows the strongest of a few pairs."""
    d, named = len(network.names), chosen_labels(network.names, labels)
    if named is None:
        step = 1 if d <= _MOST_TICKS else -(-d // 20)
        named = {j: network.names[j] for j in range(0, d, step)}
    properties = style.font_for(named.values(), font)
    pooled = -(-d // _MOST_CELLS)
    size = -(-d // pooled)
    cells = np.zeros((size, size))
    order = np.argsort(np.nan_to_num(np.abs(network.strength)), kind="stable")
    cells[network.first[order] // pooled, network.second[order] // pooled] = network.strength[order]
    cells += np.triu(cells, 1).T
    if pooled == 1:
        np.fill_diagonal(cells, np.nan)

    side = min(side_for(d), 7.5)
    ax = style.axes(ax, (side + 1.2, side))
    top, end = network.strongest(), size * pooled - 0.5
    image = ax.imshow(
        cells,
        cmap=_shades(network),
        vmin=-top * network.signed,
        vmax=top,
        extent=(-0.5, end, end, -0.5),
        interpolation="nearest",
    )
    if network.meaning:
        ax.figure.colorbar(image, ax=ax, label=network.meaning, shrink=0.7)
    texts = [style.plain(text, 24) for text in named.values()]
    lettering: dict[str, Any] = {"fontproperties": properties, "fontsize": style.LABEL_SIZE}
    ax.set_xticks(list(named), texts, rotation=90, **lettering)
    ax.set_yticks(list(named), texts, **lettering)
    ax.spines[:].set(visible=True, color=style.LIGHT_GREY)
    set_title(ax, title, font)
    return ax


def _shades(network: Network) -> Colormap:
    """White for zero, and a tint from the first step away, so that weak edges show."""
    depth = np.r_[0, np.linspace(0.15, 1, 1000)][:, None]
    up, down = (1 - depth * (1 - np.array(to_rgb(color))) for color in (style.BLUE, style.RED))
    shades = np.r_[down[:0:-1], up] if network.signed else up
    return ListedColormap(shades).with_extremes(bad="#E6E6E6")


def path_axis(ax: Axes, grid: Floats, parameter: str) -> None:
    """Make x run along a path, from sparse on the left to dense on the right."""
    if grid.min() > 0 and grid.max() > 8 * grid.min():
        ax.set_xscale("log")
        short = grid.max() < 150 * grid.min()
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if short else (1,)))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_inverted(parameter == "lambda")
    ax.set_xlabel({"lambda": "Lambda", "t": "Time t"}.get(parameter, parameter.capitalize()))


def plot_criterion(ax: Axes | None, chosen: GraphSelection, parameter: str, picked: float) -> Axes:
    """A selection curve, with one standard error either side, and the point that was picked."""
    ax, grid, spread = style.axes(ax), chosen.grid, chosen.spread
    values = np.where(np.isfinite(chosen.values), chosen.values, np.nan)
    if spread is not None:
        ax.fill_between(grid, values - spread, values + spread, color=style.BLUE, alpha=0.15, lw=0)
    ax.plot(grid, values, color=style.BLUE, marker="o" if len(grid) <= 30 else "", markersize=4)
    if chosen.threshold is not None:
        ax.axhline(chosen.threshold, color=style.GREY, ls=":", lw=1, label="Threshold")
    ax.axvline(picked, color=style.RED, ls="--", lw=1, label="Selected")
    ax.update_datalim([(grid.min(), 0), (grid.max(), 0)], updatey=False)
    path_axis(ax, grid, parameter)
    ax.set_ylabel(_CRITERIA[chosen.criterion])
    ax.legend(frameon=False, fontsize=style.LABEL_SIZE)
    return ax


def plot_graph_path(
    grid: Floats,
    sparsity: Floats,
    parameter: str,
    title: str,
    panels: Sequence[tuple[int, Network, str]],
    ax: Any,
    options: NetworkOptions,
) -> Axes:
    """Sparsity along a path, and the graphs of some points, each with its title, on one layout."""
    pos, labels, groups, font = options
    networks = [network.grouped(groups) for _, network, _ in panels]
    if networks:
        places = positions(_for_layout(networks), pos)
        named = chosen_labels(networks[0].names, labels)
    elif groups is not None:
        raise InputError("groups colours the nodes of graphs, and only the curve is being drawn.")
    elif pos is not None or font is not None or not (isinstance(labels, str) and labels == "auto"):
        raise InputError("pos, labels and font are for graphs, and only the curve is being drawn.")
    curve, *others = _path_axes(ax, networks)
    curve.plot(grid, sparsity, color=style.BLUE, marker="o" if len(grid) <= 30 else "", ms=4)
    points = [point for point, _, _ in panels]
    if points:
        curve.plot(grid[points], sparsity[points], "o", color=style.RED, ms=9, mfc="none", mew=1.5)
    path_axis(curve, grid, parameter)
    curve.set_ylabel("Sparsity (fraction of pairs joined)")
    curve.set_title(title, fontsize="medium")

    strongest = max((n.strongest() for n in networks if n.strength.any()), default=1.0)
    if networks:
        add_group_legend(others[len(networks) - 1], networks[-1], font)
    for panel, network, (_, _, heading) in zip(others, networks, panels, strict=False):
        panel.set_title(heading, fontsize="medium")
        draw_network(panel, network, places, strongest, named)
        if network is networks[-1]:
            add_legend(panel, network, strongest)
        name_nodes(panel, network, places, named, font)
    for unused in others[len(panels) :]:
        unused.set_axis_off()
    return curve


def _for_layout(networks: Sequence[Network]) -> Network:
    """The densest graph, cut to its strongest edges if it would be a tangle."""
    densest = max(networks, key=lambda network: len(network.first))
    strength = np.nan_to_num(np.abs(densest.strength))
    kept = np.argsort(-strength, kind="stable")[: max(2 * len(densest.names), 50)]
    first, second = densest.first[kept], densest.second[kept]
    return replace(densest, first=first, second=second, strength=strength[kept])


def _path_axes(ax: Any, networks: Sequence[Network]) -> list[Axes]:
    count = len(networks) + 1
    if ax is not None or count == 1:
        given = [style.axes(one) for one in np.ravel(np.array(ax, dtype=object))]
        if len(given) < count:
            raise InputError(f"ax must hold {count} Axes: one for the curve and one a graph.")
        return given
    across = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    down, side = -(-count // across), 0.75 * min(side_for(len(networks[0].names)), 7)
    figure = plt.figure(figsize=(across * side, down * side + 0.4), layout="constrained")
    made = [figure.add_subplot(down, across, k + 1) for k in range(count)]
    made[0].spines[["top", "right"]].set_visible(False)
    return made
