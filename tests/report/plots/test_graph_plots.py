import itertools

import graph_fixtures
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import hdreg as hd
from hdreg.report.plots import style

truth, frame = graph_fixtures.truth, graph_fixtures.frame
close_figures = graph_fixtures.close_figures


@pytest.fixture
def path(frame):
    return hd.sugm(frame, method="glasso", lambda_min_ratio=0.05)


def places(ax):
    return next(c for c in ax.collections if isinstance(c, PathCollection)).get_offsets().data


def names(ax):
    return {text.get_text() for text in ax.texts}


def test_edges_join_their_nodes_and_show_sign_and_strength(path):
    graph = path.at(index=-1)
    pos = {name: (k, k * k) for k, name in enumerate(graph.nodes)}
    ax = graph.plot(pos=pos)
    (lines,) = (c for c in ax.collections if isinstance(c, LineCollection))
    ends = np.array(lines.get_segments())[:, :, 0].astype(int)
    partial = graph.partial_correlations.to_numpy()[ends[:, 0], ends[:, 1]]
    assert len(partial) == graph.n_edges
    assert partial.min() < 0 < partial.max()
    expected = [(style.BLUE if value > 0 else style.RED).lower() for value in partial]
    assert [to_hex(color) for color in lines.get_colors()] == expected
    assert np.corrcoef(lines.get_linewidths(), np.abs(partial))[0, 1] == pytest.approx(1)
    assert names(ax) == set(graph.nodes)


def test_layouts_can_be_given_in_every_form(path):
    graph = path.at(index=5)
    layout = graph.layout()
    for pos in (None, layout, layout[::-1], layout.to_numpy(), layout.T.to_dict("list")):
        assert_allclose(places(graph.plot(pos=pos, labels=False)), layout)
    for pos, message in ((layout[1:], "no place for 'a'"), (np.zeros((3, 2)), "each of the 12")):
        with pytest.raises(hd.InputError, match=message):
            graph.plot(pos=pos)


def test_labels_can_be_chosen(path):
    graph = path.at(index=5)
    assert names(graph.plot(labels=False)) == set()
    assert names(graph.plot(labels=["a", "c"])) == {"a", "c"}
    assert names(graph.plot(labels={"a": "$5 or $6"})) == {r"\$5 or \$6"}
    assert names(graph.plot(labels=list("ABCDEFGHIJKL"))) == set("ABCDEFGHIJKL")
    with pytest.raises(hd.InputError, match="no node"):
        graph.plot(labels=["zebra"])


def test_a_large_graph_names_only_hubs_without_overlap():
    ax = hd.sugm_generator(n=2, d=500, graph="scale-free", seed=1).plot()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert 5 <= len(boxes) <= 12
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(200), nx.star_graph(40), nx.complete_graph(12), nx.empty_graph(30)],
    ids=["chain", "star", "complete", "empty"],
)
def test_automatic_layouts_are_compact_and_keep_nodes_apart(graph):
    xy = places(hd.sugm_plot(nx.to_scipy_sparse_array(graph)))
    width, height = np.ptp(xy, axis=0)
    assert 0.4 < width / height < 2.5
    assert pdist(xy).min() > 0.015 * width


def test_chinese_names_find_a_font(frame):
    if not any("CJK" in font.name for font in font_manager.fontManager.ttflist):
        pytest.skip("no Chinese font is installed")
    frame.columns = [f"孙悟空{k}" for k in range(12)]
    graph = hd.sugm(frame, lambda_=0.1).at()
    graph.plot("heatmap").figure.canvas.draw()  # a missing glyph would warn
    ax = graph.plot()
    ax.figure.canvas.draw()
    assert names(ax) == set(frame)


def test_the_heat_map_shows_partial_correlations(path):
    graph = path.at(index=7)
    cells = graph.plot("heatmap").images[0].get_array()
    assert_allclose(cells.filled(1), graph.partial_correlations)


def test_a_large_heat_map_loses_no_edge():
    ax = hd.sugm_generator(n=2, d=400, graph="random", prob=1e-4, seed=1).plot("heatmap")
    theta = hd.sugm_generator(n=2, d=400, graph="random", prob=1e-4, seed=1).theta
    pooled = theta.reshape(200, 2, 200, 2).any(axis=(1, 3))
    assert pooled.any()
    assert ((ax.images[0].get_array() != 0) == pooled).all()


def test_the_path_plot_has_the_curve_and_graphs_on_one_layout(path):
    curve = path.plot()
    assert_allclose(curve.lines[0].get_xydata().T, [path.lambdas, path.sparsity])
    first, *others = curve.figure.axes[1:]
    assert len(others) == 2
    for other in others:
        assert_allclose(places(other), places(first))


def test_given_axes_are_used_and_no_figure_is_added(path, truth):
    _, axes = plt.subplots(1, 6)
    assert path.plot(ax=axes[0]) is axes[0]
    assert path.plot(ax=axes[1:3], index=[4]) is axes[1]
    assert f"{path.n_edges[4]} edges" in axes[2].get_title()
    assert path.select("ebic").plot(ax=axes[3]) is axes[3]
    roc = hd.sugm_roc(path, truth)
    assert_allclose(roc.plot(ax=axes[4]).lines[0].get_ydata(), np.sort(roc.tp))
    assert_allclose(roc.plot("path", ax=axes[5]).lines[2].get_ydata(), roc.f1)
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("criterion", ["stars", "cv", "ebic"])
def test_a_selected_graph_is_drawn_beside_its_curve(path, criterion):
    graph = path.select(criterion, seed=1)
    curve = graph.plot().figure.axes[1]
    assert_allclose(curve.lines[0].get_ydata(), graph.selection)
    assert curve.lines[-1].get_xdata()[0] == graph.lambda_
    with pytest.raises(hd.InputError, match="No criterion"):
        path.at(index=1).plot("selection")


def test_groups_colour_nodes_and_have_a_legend(path):
    graph = path.at(index=-1)
    listed = ["_first"] * 4 + ["$2$"] * 7 + [None]
    by_node = dict(zip("abcdefghijk", listed, strict=False))
    by_group = {"_first": list("abcd"), "$2$": list("efghijk")}
    for groups in (listed, by_node, by_group, pd.Series(by_node)):
        ax = graph.plot(groups=groups)
        (legend,) = ax.artists
        assert [text.get_text() for text in legend.get_texts()] == ["_first", r"\$2\$"]
        one, two = (to_hex(handle.get_color()) for handle in legend.legend_handles)
        colours = [to_hex(colour) for colour in ax.collections[-1].get_facecolors()]
        assert colours == [one] * 4 + [two] * 7 + ["#a0a0a0"] and one != two
    ax.figure.canvas.draw()
    assert legend.get_window_extent().x1 <= ax.figure.bbox.x1
    assert ax.get_legend().get_title().get_text().startswith("Partial")
    assert sum(len(ax.artists) for ax in path.plot(groups=listed).figure.axes) == 1
    shapes = hd.sugm_plot(np.eye(12), groups=range(12)).collections
    assert [len(shape.get_offsets()) for shape in shapes] == [8, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "a"}, "must be a dict"),
        ({"groups": [1, 2]}, "2 values, and there are 12"),
        ({"groups": {"aa": 1}}, "'aa', which is no node"),
        ({"groups": {"x": ["a"], "y": ["a"]}}, "twice"),
        ({"groups": [[1]] * 12}, "one label"),
        ({"groups": [1] * 12, "kind": "heatmap"}, "cannot use it"),
    ],
)
def test_bad_groups(path, options, message):
    with pytest.raises(hd.InputError, match=message):
        path.at(index=-1).plot(**options)


def test_a_dense_graph_is_laid_out_by_its_strong_edges():
    weak = np.random.default_rng(0).uniform(0.01, 0.05, (20, 20))
    together = np.equal.outer(np.arange(20) % 4, np.arange(20) % 4)
    distances = pdist(places(hd.sugm_plot(weak + 0.3 * together)))
    inside = together[np.triu_indices(20, 1)]
    assert distances[inside].mean() < distances[~inside].mean() / 2
