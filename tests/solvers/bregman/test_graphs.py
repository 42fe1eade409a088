import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from simulated import correlated
from solvers.bregman import plain

import hdreg as hd
from hdreg.solvers.bregman import graph_systems


def between(path, alpha):
    """Times before the start, on a step, between steps and on the grid."""
    return sorted([path.t[0] / 2, path.t[0] + 3 * alpha, 0.77 * path.t[-1], *path.t])


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert ((np.array(found) != 0) == (np.abs(expected) > 1e-13)).all()


def shares(n, weighted):
    weights = np.random.default_rng(5).uniform(0.1, 2, n) if weighted else np.ones(n)
    return weights / weights.sum()


def gaussian_rows(n=80, d=7):
    rng = np.random.default_rng(0)
    return correlated(n, d, rng) * rng.uniform(0.7, 1.4, d) + 3


def assert_discrete_path(path, alpha, plain_path):
    times = between(path, alpha)
    first, expected = plain_path(times)
    assert path.t[0] == pytest.approx(first, rel=1e-10)
    for t, (couplings, intercept) in zip(times, expected, strict=True):
        graph = path.at(t)
        assert_same(graph.matrix, couplings)
        np.testing.assert_allclose(graph.intercept, intercept, atol=1e-9)
    assert path.n_edges[0] == 0 < path.n_edges[-1] - 3


@pytest.mark.parametrize(("n", "d", "weighted"), [(80, 7, True), (30, 45, False)])
def test_ggm_equals_the_plain_iteration(n, d, weighted, working_sets, instruction_set):
    X, w = gaussian_rows(n, d), shares(n, weighted)
    S = np.cov(X.T, aweights=w, bias=True)
    path = hd.ggm(X, kappa=1.5, alpha=0.02, nt=5, trate=10, weights=w)
    times = between(path, 0.02)
    first, expected = plain.ggm(S, 1.5, 0.02, times)
    assert path.t[0] == pytest.approx(first, rel=1e-10)
    from_moments = hd.ggm(S=S, kappa=1.5, alpha=0.02, tlist=times)
    for t, matrix in zip(times, expected, strict=True):
        assert_same(path.coef(t), matrix)
        assert_same(from_moments.coef(t), matrix)


@pytest.mark.parametrize(("n", "d", "weighted"), [(400, 6, True), (70, 24, False), (900, 24, True)])
def test_ising_equals_the_plain_iteration(n, d, weighted, working_sets):
    spins, w = 2.0 * plain.chain(n, [2] * d) - 1, shares(n, weighted)
    path = hd.ising(spins, kappa=4, alpha=0.15, nt=4, trate=15, weights=w)
    assert_discrete_path(path, 0.15, lambda times: plain.ising(spins, w, 4, 0.15, times))


@pytest.mark.parametrize("group", [False, True])
@pytest.mark.parametrize(("n", "repeats", "weighted"), [(600, 1, True), (90, 3, False)])
def test_potts_equals_the_plain_iteration(n, repeats, weighted, group, working_sets):
    codes, w = plain.chain(n, [3, 2, 4, 3, 5] * repeats), shares(n, weighted)
    path = hd.potts(codes, kappa=3, alpha=0.2, nt=4, trate=10, group=group, weights=w)
    assert_discrete_path(path, 0.2, lambda times: plain.potts(codes, w, 3, 0.2, times, group))


def test_discrete_models_without_intercepts(working_sets):
    codes, w = plain.chain(200, [3, 2, 4] * 4), shares(200, True)
    options = {"kappa": 3, "alpha": 0.1, "nt": 4, "trate": 12, "weights": w, "intercept": False}
    spins = np.where(codes > 0, 1.0, -1.0)
    ising, potts = hd.ising(spins, **options), hd.potts(codes, **options)
    assert_discrete_path(ising, 0.1, lambda t: plain.ising(spins, w, 3, 0.1, t, False))
    assert_discrete_path(potts, 0.1, lambda t: plain.potts(codes, w, 3, 0.1, t, False, False))
    assert not hd.potts(codes, intercept=False, trate=10).select("cv", seed=1).intercept.any()


def test_standardised_ggm_iterates_on_the_correlations():
    X = gaussian_rows() * np.geomspace(1e-3, 1e3, 7)
    S = np.cov(X.T, bias=True)
    kept, scale = S.copy(), np.outer(X.std(axis=0), X.std(axis=0))
    options = {"kappa": 1.5, "alpha": 0.02, "nt": 5, "trate": 10, "standardize": True}
    for path in (hd.ggm(X, **options), hd.ggm(S=S, **options)):
        times = between(path, 0.02)
        for t, matrix in zip(times, plain.ggm(kept / scale, 1.5, 0.02, times)[1], strict=True):
            assert_same(path.coef(t) * scale, matrix)
    np.testing.assert_array_equal(S, kept)


def test_discrete_models_on_each_instruction_set_and_in_small_blocks(instruction_set, monkeypatch):
    monkeypatch.setattr(graph_systems, "_BLOCK_DOUBLES", 1000)
    codes, w = plain.chain(203, [3, 4, 2] * 5), shares(203, False)
    path = hd.potts(codes, kappa=3, alpha=0.2, nt=2, trate=6)
    assert_discrete_path(path, 0.2, lambda times: plain.potts(codes, w, 3, 0.2, times, False))
    spins = np.where(codes > 0, 1.0, -1.0)
    path = hd.ising(spins, kappa=3, alpha=0.2, nt=2, trate=6)
    assert_discrete_path(path, 0.2, lambda times: plain.ising(spins, w, 3, 0.2, times))


def test_rows_merge_on_more_neighbours_than_one_pass_takes():
    spins = 2.0 * plain.chain(60, [2] * 30).repeat(20, axis=0) - 1
    path = hd.ising(spins, kappa=0.05, alpha=4, nt=3, trate=150)
    assert path.at(index=-1).degrees.max() > 16
    w = shares(60, False)
    assert_discrete_path(path, 4, lambda times: plain.ising(spins[::20], w, 0.05, 4, times))


def test_ggm_tends_to_the_inverse_of_the_covariance():
    X = gaussian_rows(d=5)
    path = hd.ggm(X, trate=5000)
    np.testing.assert_allclose(path.coef(index=-1), np.linalg.inv(np.cov(X.T, bias=True)), 1e-8)


def test_automatic_steps():
    X, codes = gaussian_rows(), plain.chain(300, [3, 2, 4, 3])
    S, spins = np.cov(X.T, bias=True), np.where(codes > 0, 1.0, -1.0)

    def top(columns):
        return np.linalg.eigvalsh(np.cov(columns.T, bias=True))[-1]

    kappa = 1 / S.diagonal().mean()
    for path, expected in (
        (hd.ggm(X, nt=1), (kappa, 1 / kappa / top(X) ** 2)),
        (hd.ggm(X, nt=1, kappa=2, c=0.5), (2, 0.25 / top(X) ** 2)),
        (hd.ising(spins, nt=1), (10, 0.2 / top(spins))),
        (hd.potts(codes, nt=1), (10, 0.1 / top(plain.indicators(codes)[0]))),
    ):
        assert "kappa = {:.6g}".format(*expected) in str(path)
        assert path._record.raw.extra["alpha"] == pytest.approx(expected[1], rel=1e-9)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_ggm_does_not_depend_on_a_common_unit(unit):
    X = gaussian_rows(d=20)
    usual, other = hd.ggm(X, trate=10), hd.ggm(X * unit, trate=10)
    np.testing.assert_allclose(other.coef(index=-1) * unit**2, usual.coef(index=-1), atol=1e-8)


def test_ising_takes_any_two_values_and_reports_both_codings():
    codes = plain.chain(200, [2] * 4)
    frame = pd.DataFrame(
        {
            "text": np.array(["no", "yes"])[codes[:, 0]],
            "flag": codes[:, 1] == 1,
            "number": 5 + 2.5 * codes[:, 2],
            "level": pd.Categorical.from_codes(codes[:, 3], ["low", "high"]),
        }
    )
    spins = hd.ising(2 * codes - 1, trate=10).at(9.5)
    bits = pickle.loads(pickle.dumps(hd.ising("~ .", frame, responses=(0, 1), trate=10))).at(9.5)
    assert spins.n_edges >= 3
    np.testing.assert_allclose(bits.matrix, 2 * spins.matrix)
    np.testing.assert_allclose(
        bits.intercept.to_numpy() + codes @ bits.matrix.to_numpy(),
        spins.intercept.to_numpy() + (2 * codes - 1) @ spins.matrix.to_numpy(),
    )


def test_potts_labels_sorted_levels_and_joins_nodes():
    codes = plain.chain(500, [3, 2, 4], stickiness=0.6)
    frame = pd.DataFrame(np.array(list("dcba"))[codes], columns=["u", "v", "w"])
    graph = hd.potts(frame, group=True).at(sparsity=2 / 3)
    assert graph.matrix.index[:4].tolist() == [("u", "b"), ("u", "c"), ("u", "d"), ("v", "c")]
    assert sorted(graph.edges().source + graph.edges().target) == ["uv", "vw"]
    assert (graph.matrix.loc["u", "v"] != 0).all(axis=None)


def surprise(model, graph, train, test):
    """The mean over test rows of the summed -log P(node | the others)."""
    M = graph.matrix.to_numpy()
    if model == "ggm":
        residual = (test - train.mean(axis=0)) @ M / M.diagonal()
        return -stats.norm.logpdf(residual, scale=M.diagonal() ** -0.5).sum() / len(test)
    if model == "ising":
        chance = special.expit(graph.intercept.to_numpy() + test @ M)
        return -stats.bernoulli.logpmf(test, chance).sum() / len(test)
    levels, node = plain.indicators(test)
    odds = np.exp(graph.intercept.to_numpy() + levels @ M)
    return -(levels * np.log(odds / (odds @ (node[:, None] == node)))).sum() / len(test)


@pytest.mark.parametrize("model", ["ggm", "ising", "potts"])
def test_selection_by_held_out_composite_likelihood(model):
    data = {
        "ggm": gaussian_rows(300, 5),
        "ising": plain.chain(300, [2] * 5),
        "potts": plain.chain(300, [3, 2, 4, 3, 2]),
    }[model]
    front, foldid = getattr(hd, model), np.arange(300) % 2
    options = {"kappa": 2, "alpha": 0.1} | ({"responses": (0, 1)} if model == "ising" else {})
    path = front(data, nt=8, trate=40, **options)
    expected = np.zeros(8)
    for fold in (0, 1):
        train, test = data[foldid != fold], data[foldid == fold]
        fitted = front(train, tlist=path.t, **options)
        expected += [surprise(model, fitted.at(t), train, test) / 2 for t in path.t]
    graph = path.select("cv", foldid=foldid)
    np.testing.assert_allclose(graph.selection, expected, rtol=1e-9)
    assert graph.t == path.t[expected.argmin()]
    assert np.diagonal(graph.adjacency, 1).all()
    assert np.diagonal(path.select("ebic").adjacency, 1).all()
    early = front(data, tlist=path.t / 2, **options)
    assert early.select("stars", seed=1, rep_num=5).t < early.t[-1]


def test_the_extended_bic_counts_a_block_by_its_free_couplings():
    codes = plain.chain(300, [3, 4])
    path = hd.potts(codes, group=True, nt=2, trate=5)
    fits = [300 * surprise("potts", path.at(t), codes, codes) for t in path.t]
    values = path.select("ebic", gamma=0).selection
    np.testing.assert_allclose(values, fits + np.log(300) * np.array([0, 6]))


@pytest.mark.parametrize("model", ["ggm", "ising", "potts"])
def test_a_fold_may_lack_a_value(model):
    data = plain.chain(80, [2] * 4)
    data[:, 3] = np.arange(80) == 0
    graph = getattr(hd, model)(data, trate=10).select("cv", seed=0)
    assert np.isfinite(graph.selection).all()
    assert graph.adjacency.iloc[0, 1]
