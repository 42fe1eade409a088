"""Each criterion, recomputed from public fits with NumPy."""

import graph_fixtures
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import hdreg as hd
from hdreg.selection.graph_selection import subsample_size
from hdreg.solvers.graphs.gaussian_losses import log_determinant
from hdreg.solvers.graphs.problem import GraphProblem

truth, frame = graph_fixtures.truth, graph_fixtures.frame

GRID = np.geomspace(0.6, 0.03, 9)


def likelihood(S, W):
    return np.trace(S @ W) - np.linalg.slogdet(W)[1] if np.linalg.eigvalsh(W)[0] > 0 else np.inf


def tracel2(S, W):
    return ((np.diag(S @ W) - 1) ** 2).sum()


@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
@pytest.mark.parametrize("loss", [likelihood, tracel2])
def test_cross_validation(frame, method, loss):
    foldid = np.arange(150) % 4
    losses = []
    for fold in range(4):
        train, test = frame[foldid != fold], frame[foldid == fold]
        centred = (test - train.mean()).to_numpy()
        fit = hd.sugm(train, method=method, lambda_=GRID)
        losses.append([loss(centred.T @ centred / len(test), fit.coef(s).to_numpy()) for s in GRID])
    shares = np.bincount(foldid) / 150
    mean = shares @ losses
    error = np.sqrt(shares @ (losses - mean) ** 2 / 3)

    path = hd.sugm(frame, method=method, lambda_=GRID)
    graph = path.select("cv", foldid=foldid, loss=loss.__name__)
    assert_allclose(graph.selection, mean)
    assert graph.lambda_ == graph.selection.idxmin() == GRID[mean.argmin()]
    assert_array_equal(graph.matrix, path.coef(graph.lambda_))
    cautious = path.select("cv", foldid=foldid, loss=loss.__name__, rule="1se")
    assert cautious.lambda_ == GRID[mean <= mean.min() + error[mean.argmin()]].max()


def test_missing_cells_are_filled_again_in_each_fold(frame):
    holes = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    foldid, losses = np.arange(150) % 2, []
    for fold in range(2):
        train, test = holes[foldid != fold], holes[foldid == fold]
        centred = (test - train.mean()).fillna(0).to_numpy()
        W = hd.sugm(train.fillna(train.mean()), lambda_=0.2).coef().to_numpy()
        losses.append(likelihood(centred.T @ centred / 75, W))
    graph = hd.sugm(holes, missing="mean", lambda_=0.2).select("cv", foldid=foldid)
    assert graph.selection.iloc[0] == pytest.approx(np.mean(losses), rel=1e-10)


def test_missing_levels_are_filled_with_the_commonest_of_the_training_rows():
    codes = np.array([[0.0, 1], [2, 1], [2, 0], [0, 0], [0, 1], [0, 1]])
    filled = np.array([[1, 0], [0, 0], [0, 0], [0, 0], [0, 0], [1, 0]], dtype=bool)
    problem = GraphProblem(codes, n_levels=np.array([3, 2]), filled=filled)
    assert_array_equal(problem.rows(np.arange(3)).values[:, 0], [2, 2, 2])
    assert_array_equal(problem.rows(np.arange(3, 6), np.arange(3)).values[:, 0], [0, 0, 2])


def test_a_foldid_series_aligns_by_index(frame):
    frame.iloc[0, 0] = np.nan
    foldid = pd.Series(np.array(list("xyz"))[np.arange(150) % 3], frame.index)
    path = hd.sugm(frame)
    aligned = path.select("cv", foldid=foldid.sort_index())
    assert_allclose(aligned.selection, path.select("cv", foldid=foldid.to_numpy()[1:]).selection)


def test_stars(frame):
    rng = np.random.default_rng(5)
    share = np.zeros((len(GRID), 12, 12))
    for _ in range(8):
        fit = hd.sugm(frame.iloc[rng.choice(150, 122, replace=False)], lambda_=GRID)
        share += np.array([fit.at(s).adjacency for s in GRID]) / 8
    instability = (4 * share * (1 - share)).sum(axis=(1, 2)) / (12 * 11)
    graph = hd.sugm_select(hd.sugm(frame, lambda_=GRID), rep_num=8, seed=5)
    assert_allclose(graph.selection, instability)
    assert graph.lambda_ == GRID[np.argmax(instability >= 0.1) - 1]
    edges, shares = graph.edges(), share[list(GRID).index(graph.lambda_)]
    ends = (frame.columns.get_indexer(edges[end]) for end in ("source", "target"))
    assert len(edges) and list(edges.frequency) == list(shares[tuple(ends)])
    assert "Frequency" in repr(graph)
    assert [subsample_size(n) for n in (100, 144, 145, 400)] == [80, 115, 120, 200]


def test_stars_says_when_the_threshold_is_off_the_path(frame):
    stable = hd.sugm(frame, lambda_=[0.9, 0.8]).select("stars", seed=1)
    assert stable.lambda_ == 0.8
    assert "stays below" in repr(stable)
    with pytest.warns(hd.DataWarning, match="already"):
        assert hd.sugm(frame, lambda_=[0.05, 0.04]).select("stars", seed=1).lambda_ == 0.05


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_extended_bic(frame, gamma):
    S = frame.cov(ddof=0)
    for path in (hd.sugm(frame, lambda_=GRID), hd.sugm(S=S, nobs=150, lambda_=GRID)):
        estimates = [path.coef(s).to_numpy() for s in GRID]
        price = np.log(150) + 4 * gamma * np.log(12)
        expected = [
            150 * likelihood(S.to_numpy(), W) + price * np.count_nonzero(np.triu(W, 1))
            for W in estimates
        ]
        graph = path.select("ebic", gamma=gamma)
        assert_allclose(graph.selection, expected)
        assert graph.lambda_ == GRID[np.argmin(expected)]


@pytest.mark.parametrize("criterion", ["stars", "cv"])
def test_the_seed_alone_fixes_the_result(frame, criterion):
    path = hd.sugm(frame, lambda_=GRID)
    first = path.select(criterion)
    assert_array_equal(path.select(criterion, seed=first.seed, n_jobs=2).selection, first.selection)
    assert (path.select(criterion, seed=first.seed + 1).selection != first.selection).any()


@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
def test_a_column_may_be_constant_in_a_fold(frame, method):
    rare = np.r_[4.0, np.full(149, 0.1)]
    path = hd.sugm(frame.assign(rare=rare), method=method, lambda_=GRID[:6])
    assert np.isfinite(path.select("cv", seed=1).selection).all()
    assert np.isfinite(path.select("stars", stars_thresh=0.3, seed=1).selection).all()


def test_points_that_a_fold_cannot_reach_are_not_chosen(frame):
    path = hd.sugm(frame.iloc[:14], method="clime", perturb=False, lambda_=np.r_[0.9, GRID])
    graph = path.select("cv", loss="tracel2", nfolds=3, seed=1)
    assert np.isnan(graph.selection.iloc[-1])
    assert graph.lambda_ == graph.selection.idxmin()
    assert "were reached in every fold" in repr(graph)


@pytest.mark.parametrize("size", [5, 700])
@pytest.mark.parametrize("link", [0.0, 0.45, 0.6])
def test_log_determinant_of_small_and_large_chains(size, link):
    units = sp.diags_array(np.geomspace(1e-3, 1e3, size))
    chain = sp.diags_array([link, 1, link], offsets=[-1, 0, 1], shape=(size, size))
    matrix = sp.csc_array(units @ chain @ units)
    eigenvalues = 1 + 2 * link * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    expected = np.log(eigenvalues).sum() if eigenvalues.min() > 0 else -np.inf
    assert log_determinant(matrix) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("criterion", "options", "message"),
    [
        ("aic", {}, "criterion must be"),
        ("stars", {"nfolds": 3}, 'nfolds is an option of "cv"'),
        ("cv", {"loss": "mse"}, "loss must be"),
        ("cv", {"nfolds": 151}, "at most 150"),
        ("cv", {"foldid": [1, 2]}, "one value for each"),
        ("cv", {"foldid": np.ones(150)}, "outside each fold"),
        ("cv", {"foldid": np.arange(150) % 2, "nfolds": 2}, "only one"),
        ("stars", {"stars_subsample_ratio": 0.01}, "at least 3 rows"),
        ("stars", {"rep_num": 1}, "rep_num"),
        ("ebic", {"gamma": -1}, "gamma"),
    ],
)
def test_bad_options(frame, criterion, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.sugm(frame).select(criterion, **options)


def test_a_covariance_matrix_has_no_rows_to_resample(frame):
    path = hd.sugm(S=frame.cov(), lambda_=GRID)
    with pytest.raises(hd.InputError, match="covariance matrix"):
        path.select("cv")
    with pytest.raises(hd.InputError, match="nobs="):
        path.select("ebic")


@pytest.mark.parametrize("method", ["tiger", "clime", "glasso"])
@pytest.mark.parametrize("criterion", ["ebic", "cv"])
def test_a_default_grid_goes_on_until_the_optimum_is_inside(method, criterion):
    data = hd.sugm_generator(n=1000, d=10, graph="band", seed=1).data
    path = hd.sugm(data, method=method)
    graph, stopped = (path.select(criterion, seed=1, extend=e) for e in (None, False))
    assert stopped.lambda_ == path.lambdas[-1] > graph.lambda_ > graph.selection.index[-1]
    assert len(path) == 10 and "extended from" in repr(graph)
    named = hd.sugm(data, method=method, lambda_=graph.selection.index).select(criterion, seed=1)
    assert_allclose(graph.selection, named.selection)
    assert_allclose(graph.matrix, named.matrix)


def test_a_named_grid_or_end_binds_unless_asked():
    data = hd.sugm_generator(n=1000, d=10, graph="band", seed=1).data
    for options in ({"lambda_": [0.4, 0.3]}, {"lambda_min_ratio": 0.4}):
        path = hd.sugm(data, method="glasso", **options)
        assert path.select("ebic").lambda_ == path.lambdas[-1]
        assert path.select("ebic", extend=True).lambda_ < 0.1
    to_zero = hd.sugm(data, method="glasso", lambda_=[0.4, 0])
    assert to_zero.select("cv", extend=True, seed=1).lambda_ == 0


def test_stars_goes_on_to_its_threshold():
    data = hd.sugm_generator(n=400, d=30, graph="band", seed=1).data
    path = hd.sugm(data, method="glasso")
    graph = path.select("stars", rep_num=6, seed=1)
    assert graph.lambda_ < path.lambdas[-1]
    assert graph.selection[graph.lambda_] < 0.1 <= graph.selection.iloc[-1]


def test_a_grid_of_empty_graphs_is_no_optimum():
    data = hd.sugm_generator(n=14, d=100, graph="band", seed=1).data
    path = hd.sugm(data, lambda_=[3, 2.5, 2])
    assert not path.n_edges.any()
    assert path.select("ebic", extend=True).selection.index[-1] < 1


def test_a_path_over_time_goes_on_as_far_as_max_iter_allows():
    data = hd.sugm_generator(n=1000, d=8, graph="band", seed=1).data
    path = hd.ggm(data, trate=1.5, nt=5)
    assert path.select("ebic").t == path.t[-1] < path.select("ebic", extend=True).t
    capped = hd.ggm(data, trate=1.5, nt=5, max_iter=int(path.n_iter[-1]) + 1)
    assert "longer path may do better" in repr(capped.select("ebic", extend=True))
