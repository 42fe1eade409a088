import pickle

import graph_fixtures
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import hdreg as hd

truth, frame = graph_fixtures.truth, graph_fixtures.frame

KINDS = ["random", "hub", "cluster", "band", "scale-free"]


@pytest.mark.parametrize("graph", KINDS)
@pytest.mark.parametrize("d", [2, 3, 45])
def test_the_matrices_agree_with_each_other(graph, d):
    made = hd.sugm_generator(n=30, d=d, graph=graph, seed=1)
    assert_allclose(made.sigma @ made.omega, np.eye(d), atol=1e-12)
    assert_array_equal(made.sigma.diagonal(), 1)
    assert_array_equal(made.omega != 0, made.theta | np.eye(d, dtype=bool))
    assert_array_equal(made.theta, made.theta.T)
    assert_allclose(made.sigmahat, np.corrcoef(made.data.T), atol=1e-13)
    assert made.sparsity == np.triu(made.theta).sum() / (d * (d - 1) / 2)


def test_the_data_have_the_stated_covariance():
    made = hd.sugm_generator(n=40_000, d=8, graph="band", seed=2)
    assert_allclose(np.cov(made.data.T), made.sigma, atol=0.03)


def test_u_and_v_set_the_partial_correlations():
    made = hd.sugm_generator(d=20, graph="hub", g=2, v=0.4, u=0.3, seed=1)
    partial = -made.omega[0, 1] / np.sqrt(made.omega[0, 0] * made.omega[1, 1])
    assert partial == pytest.approx(-0.4 / (0.4 * 3 + 0.1 + 0.3))  # a star's eigenvalue is root 9


def test_each_kind_has_its_shape():
    def draw(graph, **options):
        return nx.from_numpy_array(hd.sugm_generator(2, graph=graph, seed=4, **options).theta)

    hub = draw("hub", d=50)
    assert sorted(k for _, k in hub.degree if k > 1) == [15, 16, 16]
    band = draw("band", d=10, g=2)
    assert set(band.edges) == {(j, k) for j in range(10) for k in (j + 1, j + 2) if k < 10}
    tree = draw("scale-free", d=300)
    assert nx.is_tree(tree)
    assert max(k for _, k in tree.degree) > 15  # uniform attachment gives about 9
    assert draw("random", d=300).size() == pytest.approx(3 * 299 / 2, rel=0.15)
    cluster = draw("cluster", d=200)
    assert all(j // 20 == k // 20 for j, k in cluster.edges)
    assert cluster.size() == pytest.approx(10 * 190 * 0.3, rel=0.12)
    assert draw("cluster", d=200, g=2).size() == pytest.approx(2 * 4950 * 0.3, rel=0.06)


def test_a_drawn_seed_is_kept_and_the_result_pickles():
    made = hd.sugm_generator(d=5)
    assert_array_equal(hd.sugm_generator(d=5, seed=made.seed).data, made.data)
    assert_array_equal(pickle.loads(pickle.dumps(made)).omega, made.omega)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"graph": "hubs"}, "Did you mean 'hub'"),
        ({"d": 1}, "d must be at least 2"),
        ({"graph": "hub", "prob": 0.5}, "no use for prob"),
        ({"g": 3}, "no use for g"),
        ({"graph": "hub", "g": 51}, "at most 50"),
        ({"v": 0}, "v must not be zero"),
        ({"d": 10**7}, "GB of memory"),
    ],
)
def test_bad_generator_arguments(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.sugm_generator(**options)


def adjacency(*edges):
    matrix = np.zeros((4, 4))
    for j, k in edges:
        matrix[j, k] = matrix[k, j] = 1
    return matrix


def test_roc_by_hand():
    path = [adjacency((0, 1)), adjacency((0, 1), (0, 2)), adjacency((0, 1), (0, 2), (2, 3))]
    roc = hd.sugm_roc(path, sp.csr_array(adjacency((0, 1), (2, 3))))
    assert_allclose(roc.tp, [0.5, 0.5, 1])
    assert_allclose(roc.fp, [0, 0.25, 0.25])
    assert_allclose(roc.f1, [2 / 3, 0.5, 0.8])
    assert (roc.auc, roc.partial_auc) == (0.875, 0.125)
    assert "AUC 0.875" in repr(pickle.loads(pickle.dumps(roc)))


def test_roc_of_a_path_matches_names(frame, truth):
    path = hd.sugm(frame, lambda_=[0.4, 0.2, 0.05])
    found = np.array([path.at(index=k).adjacency for k in range(3)])
    roc = hd.sugm_roc(path, truth.theta)
    assert_allclose(roc.tp, found[:, truth.theta].mean(axis=1))
    assert_allclose(roc.fp, found[:, ~truth.theta & ~np.eye(12, dtype=bool)].mean(axis=1))
    shuffled = pd.DataFrame(truth.theta, frame.columns, frame.columns).iloc[::-1, np.r_[5:12, :5]]
    for same in (truth, truth.omega, shuffled):
        assert_array_equal(hd.sugm_roc(path, same).f1, roc.f1)
    assert hd.sugm_roc(path.at(0.2), truth).f1 == roc.f1[1]

    with pytest.raises(hd.InputError, match="no node 'a'"):
        hd.sugm_roc(path, shuffled.rename(index={"a": "z"}, columns={"a": "z"}))
    with pytest.raises(hd.InputError, match="must agree"):
        hd.sugm_roc(path, adjacency((0, 1)))
    with pytest.raises(hd.InputError, match="both edges and pairs"):
        hd.sugm_roc(path, np.eye(12))
