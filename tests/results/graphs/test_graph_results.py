import dataclasses
import pickle
import tracemalloc

import graph_fixtures
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdreg as hd

truth, frame = graph_fixtures.truth, graph_fixtures.frame


@pytest.fixture
def path(frame):
    return hd.sugm(frame, lambda_min_ratio=0.1)


def test_a_graphs_views_agree(path):
    graph = path.at(index=-2)
    W, edges = graph.matrix, graph.edges()
    assert_array_equal(graph.to_sparse().toarray(), W)
    one_sided = [e for e in edges.itertuples() if W.loc[e.source, e.target] == 0]
    assert one_sided and f'(sym="or"): {len(one_sided)}.' in repr(graph)
    for edge in one_sided:
        W.loc[edge.source, edge.target] = W.loc[edge.target, edge.source] = edge.weight
    partial = -W / np.sqrt(np.outer(np.diag(W), np.diag(W))) + 2 * np.eye(12)
    assert_allclose(graph.partial_correlations, partial)
    assert len(edges) == graph.n_edges == graph.adjacency.to_numpy().sum() / 2
    assert graph.sparsity == path.sparsity[-2] == len(edges) / 66
    assert edges["partial_correlation"].abs().is_monotonic_decreasing
    assert_array_equal(graph.degrees, graph.adjacency.sum())
    network = graph.to_networkx()
    assert list(network) == list(W.index)
    assert network.size() == len(edges)
    for source, target, weight, correlation in edges.itertuples(index=False):
        assert graph.adjacency.loc[source, target]
        assert weight == W.loc[source, target] == network[source][target]["weight"]
        assert correlation == pytest.approx(partial.loc[source, target])


def test_summaries_state_the_facts(path):
    graph = path.at(index=-2)
    text = graph.summary().as_text()
    assert f"{graph.n_edges} edges" in text
    assert f"Hubs: {graph.degrees.idxmax()} ({graph.degrees.max()})" in text
    assert "is positive definite" in text
    assert len(graph.summary(top=None).frame) == graph.n_edges
    assert_array_equal(path.summary().frame["Edges"], path.n_edges)
    assert_array_equal(path.tidy().groupby("lambda").size()[::-1], path.n_edges[path.n_edges > 0])


def test_an_indefinite_estimate_is_called_that():
    graph = hd.sugm(S=[[1, 2], [2, 1]], method="clime", perturb=False, lambda_=0.4).at()
    assert np.linalg.eigvalsh(graph.matrix)[0] < 0
    assert "not positive definite" in graph.summary().as_text()
    assert graph.edges()["partial_correlation"].isna().all()
    assert graph.plot().get_legend().get_texts()[0].get_text() == "Undefined"


def test_an_empty_graph_has_the_usual_shapes(path):
    graph = path.at(5.0)
    assert graph.edges().shape == (0, 4)
    assert graph.to_networkx().number_of_nodes() == 12
    assert "0 edges" in graph.summary().as_html()
    assert_array_equal(graph.partial_correlations, np.eye(12))


def test_a_point_off_the_grid_is_solved(frame, path):
    assert_allclose(path.coef(0.1234), hd.sugm(frame, lambda_=0.1234).coef(), atol=1e-12)
    assert path.at(0.1234).lambda_ == 0.1234


def test_a_sparsity_is_found_between_points(frame):
    path = hd.sugm(frame, method="glasso", nlambda=2, lambda_min_ratio=0.02)
    assert [path.at(sparsity=k / 66).n_edges for k in (0, 1, 13, 30)] == [0, 1, 13, 30]
    with pytest.warns(hd.DataWarning, match="longer path"):
        assert path.at(sparsity=1).n_edges == path.n_edges[-1]


@pytest.mark.parametrize(
    "arguments", [{}, {"s": 0.1, "index": 0}, {"index": 10}, {"s": -1}, {"s": "a"}, {"sparsity": 2}]
)
def test_bad_points(path, arguments):
    with pytest.raises(hd.InputError):
        path.at(**arguments)


def test_results_are_immutable_and_pickle(path):
    graph = path.select("cv", seed=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        graph.sparsity = 0
    path.lambdas[0] = -1
    assert path.lambdas[0] > 0
    again = pickle.loads(pickle.dumps(graph))
    pd.testing.assert_series_equal(again.selection, graph.selection)
    assert again.summary().as_text() == graph.summary().as_text()
    assert_array_equal(pickle.loads(pickle.dumps(path)).coef(0.111), path.coef(0.111))
    assert len(pickle.dumps(graph)) < 150 * 12 * 8 / 2  # it holds no rows
    assert not hasattr(path, "t")
    assert not hasattr(graph, "intercept")


def test_names_stay_text(frame):
    frame.columns = ["<script>", "a_b%&", "$x$", 0, *frame.columns[4:]]
    graph = hd.sugm(frame, lambda_=0.02).at()
    assert "<script>" not in graph.summary(top=None).as_html()
    assert list(graph.nodes[:4]) == ["<script>", "a_b%&", "$x$", "0"]
    assert [text.get_text() for text in graph.plot(labels=[0]).texts] == ["0"]


@pytest.mark.parametrize("method", ["tiger", "clime"])
def test_memory_does_not_grow_by_a_dense_matrix_a_lambda(method):
    X = np.random.default_rng(0).standard_normal((60, 1000))
    hd.sugm(X[:, :5], method=method)
    tracemalloc.start()
    path = hd.sugm(X, method=method, lambda_=np.linspace(0.8, 0.4, 30))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.n_edges[-1] > 0
    assert peak < 3 * 8 * 1000**2


def test_centralities_of_a_triangle_with_a_weak_side():
    precision = np.array([[1, -0.5, 0.1, 0], [-0.5, 1, -0.25, 0], [0.1, -0.25, 1, 0], [0, 0, 0, 1]])
    graph = hd.sugm(S=np.linalg.inv(precision), method="glasso", lambda_=1e-7).at()
    found = graph.centrality()
    assert list(found.degree) == [2, 2, 2, 0]
    assert_allclose(found.strength, [0.6, 0.75, 0.35, 0], atol=1e-5)
    assert_allclose(found.expected_influence, [0.4, 0.75, 0.15, 0], atol=1e-5)
    # The sides are 2, 4 and 10 long, so the first node reaches the third through the second.
    assert_allclose(found.closeness, np.array([2 / 8, 2 / 6, 2 / 10, 0]) * 2 / 3, atol=1e-5)
    assert_allclose(found.betweenness, [0, 1 / 3, 0, 0])
    assert not graph.centrality(weighted=False).betweenness.any()
