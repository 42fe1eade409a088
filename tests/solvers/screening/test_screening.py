"""Paths that are fitted in passes are those of the same data in memory."""

import numpy as np
import pytest
from genotypes import draw, filled, labelled, write_bed

import hdreg as hd
from hdreg.solvers.screening import budget

N, P = 203, 1200
SHORT = {"nlambda": 14, "lambda_min_ratio": 0.25, "tol": 1e-9}


@pytest.fixture(autouse=True)
def small_strong_sets(monkeypatch):
    """So that checks fail, and paths take several rounds."""
    monkeypatch.setattr(budget, "_LEAST_STRONG", 12)
    monkeypatch.setattr(budget, "_COLUMNS_PER_STRONG", 100)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    X, rng = draw(N, P, missing=0.02), np.random.default_rng(1)
    X[:, 50], X[:, 51] = 2, 0
    path = write_bed(tmp_path_factory.mktemp("bed") / "a.bed", labelled(X))
    X = filled(X)
    signal = X[:, [0, 300, 700, 1100]] @ [1, -1, 0.8, 0.6]
    return path, X, signal - signal.mean() + rng.standard_normal(N)


def survival(y):
    return np.c_[np.exp(-y), np.arange(N) % 4 > 0]


FACTORS = np.r_[0, np.random.default_rng(2).uniform(0.5, 2, P - 1)]
CASES = {
    "lasso": (hd.glmnet, None, {}),
    "net": (hd.glmnet, None, {"alpha": 0.5, "unpenalized": [3, 900], "offset": np.arange(N) / N}),
    "plain": (hd.glmnet, None, {"standardize": False, "intercept": False}),
    "limits": (hd.glmnet, None, {"lower_limits": 0, "penalty_factor": FACTORS}),
    "dfmax": (hd.glmnet, None, {"dfmax": 8}),
    "binomial": (hd.glmnet, lambda y: y > 0, {"family": "binomial"}),
    "poisson": (hd.glmnet, lambda y: np.exp(y / 2).round(), {"family": "poisson"}),
    "cox": (hd.glmnet, survival, {"family": "cox"}),
    "classes": (hd.glmnet, lambda y: np.digitize(y, [-1, 1]), {"family": "multinomial"}),
    "grouped classes": (
        hd.glmnet,
        lambda y: np.digitize(y, [-1, 1]),
        {"family": "multinomial", "type_multinomial": "grouped"},
    ),
    "mcp": (hd.ncvreg, None, {}),
    "groups": (hd.group_lasso, None, {"groups": np.arange(P) // 3, "unpenalized": [4]}),
    "raw groups": (hd.group_lasso, None, {"groups": np.arange(P) % 500, "standardize": False}),
    "root": (hd.slim, None, {"res_sd": True, "lambda_min_ratio": 0.4}),
    "dantzig": (hd.slim, None, {"method": "dantzig", "lambda_min_ratio": 0.6}),
    "ridge": (hd.glmnet, None, {"alpha": 0, "nlambda": 2}),
}


@pytest.mark.parametrize("case", CASES)
def test_paths_and_folds(data, case):
    (file, X, y), (fit, response, options) = data, CASES[case]
    y = y if response is None else response(y)
    found, expected = (fit(x, y, **SHORT | options) for x in (hd.open_matrix(file), X))
    np.testing.assert_allclose(found.lambdas, expected.lambdas, rtol=1e-9)
    np.testing.assert_allclose(
        found._record.raw.beta.toarray(), expected._record.raw.beta.toarray(), atol=1e-6
    )
    np.testing.assert_allclose(found._record.raw.scale, expected._record.raw.scale)
    np.testing.assert_array_equal(found._record.raw.constant, expected._record.raw.constant)
    assert found._record.raw.stop_reason == expected._record.raw.stop_reason
    np.testing.assert_allclose(found.cv(3, seed=1).cvm, expected.cv(3, seed=1).cvm, rtol=1e-6)


def test_certificate_recomputed_with_weights_and_duplicates(tmp_path):
    X, rng = draw(N, P, 3, missing=0.03), np.random.default_rng(3)
    X[:, 600:700] = X[:, :100]
    w = rng.random(N) + 0.1
    w /= w.sum()
    genes = hd.open_matrix(write_bed(tmp_path / "a.bed", labelled(X)))
    X = np.where(np.isnan(X), w @ np.nan_to_num(X) / (w @ ~np.isnan(X)), X)
    y = X[:, :100:10].sum(axis=1) + rng.standard_normal(N)
    path = hd.glmnet(genes, y, weights=w, nlambda=30, lambda_min_ratio=0.05)
    Z = (X - w @ X) / np.sqrt(w @ (X - w @ X) ** 2)
    beta = path._record.raw.beta.toarray()
    pull = Z.T @ (w[:, None] * (y[:, None] - path._record.raw.intercept - X @ beta)) / path.lambdas
    kkt = np.where(beta != 0, abs(pull - np.sign(beta)), abs(pull) - 1).max(axis=0)
    assert len(kkt) == 30
    assert (kkt <= 1e-6).all()
    assert (kkt <= path.kkt + 1e-10).all()


def test_a_saturated_path_ends_as_in_memory(data):
    file, X, _ = data
    options = {"family": "binomial", "nlambda": 20, "lambda_min_ratio": 1e-6}
    found, expected = (hd.glmnet(x, X[:, 0] > 1.5, **options) for x in (hd.open_matrix(file), X))
    assert len(found.lambdas) == len(expected.lambdas) < 20
    assert found._record.raw.stop_reason == expected._record.raw.stop_reason


def test_folds_share_passes_and_workers_change_nothing(data, monkeypatch, capsys):
    monkeypatch.setattr(budget, "_LEAST_STRONG", 200)
    genes = hd.open_matrix(data[0])
    path = hd.glmnet(genes, data[2], **SHORT)
    alone = genes.passes
    one = path.cv(seed=1, progress=True)
    assert genes.passes - alone <= 2 * alone < 10
    assert "pass 2" in capsys.readouterr().err
    np.testing.assert_array_equal(path.cv(seed=1, n_jobs=2).cvm, one.cvm)
    assert (hd.glmnet(genes, data[2], n_jobs=2, **SHORT).beta != path.beta).nnz == 0


@pytest.mark.parametrize("order", "CF")
def test_a_tall_gaussian_path_takes_one_pass(tmp_path, order):
    X = draw(30_000, 12)
    y = X[:, 0] + np.random.default_rng(0).standard_normal(len(X))
    np.save(tmp_path / "a.npy", X.astype(np.int8, order=order))
    matrix, rows = hd.open_matrix(tmp_path / "a.npy"), np.random.default_rng(0).permutation(len(X))
    path = hd.glmnet(matrix[rows], y[rows])
    assert matrix.passes == pytest.approx(1)
    np.testing.assert_allclose(path.coef(), hd.glmnet(X, y).coef(), atol=1e-7)


def test_memory_is_a_bound(data):
    file, _, y = data
    with pytest.raises(hd.InputError, match=r"A path on 203 x 1,200 cells needs 0\.\d MB"):
        hd.glmnet(hd.open_matrix(file, memory="50 kB"), y)
    tight = hd.open_matrix(file, memory="500 kB")
    for method in (hd.lars, hd.lb):
        with pytest.raises(hd.InputError, match=r"holds all 203 x 1,200 cells .* needs 0\.9 MB"):
            method(tight, y)
    with pytest.warns(hd.DataWarning, match="more work space than memory="):
        path = hd.glmnet(tight, y)
    assert 10 < len(path.lambdas) < 100
    assert path.converged.all()


METHODS = {
    "adaptive_lasso": lambda X, y: hd.adaptive_lasso(X, y, nlambda=8, seed=1).coef(),
    "select": lambda X, y: hd.glmnet(X, y, alpha=0.9, **SHORT).select("bic").params,
    "off the grid": lambda X, y: hd.glmnet(X, y, **SHORT).coef(0.123),
    "hdlm": lambda X, y: hd.hdlm(X, y, bootstrap=1, seed=1).pvalues,
    "hdglm": lambda X, y: hd.hdglm(X, y > 0, family="binomial", bootstrap=1, seed=1).pvalues,
    "debiased": lambda X, y: (
        hd.debiased_lasso(X, y, terms=["rs0", "rs9"], kinship=None, seed=1).bse
    ),
    "susie": lambda X, y: hd.susie(X, y, kinship=None).inclusion,
    "treatment": lambda X, y: hd.treatment_effect(X, y, treatment="rs0").params,
}


@pytest.mark.parametrize("fits", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_methods(data, method, fits, monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_STRONG", 200)
    file, X, y = data
    if not fits:
        monkeypatch.setattr("hdreg.data.opened.store.OpenedStore._whole_bytes", lambda _: 1e18)
    kept = np.delete(np.arange(P), [50, 51])
    found = METHODS[method](hd.open_matrix(file)[:, kept], y)
    np.testing.assert_allclose(found, METHODS[method](labelled(X).iloc[:, kept], y), 1e-3, 1e-5)


@pytest.mark.parametrize("memory", [None, "500 kB"])
def test_stability_selection(data, memory, monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_STRONG", 200)
    file, X, y = data
    found, expected = (
        hd.stability_selection(x, y, q=6, nsubsamples=4, seed=1).probabilities.to_numpy()
        for x in (hd.open_matrix(file, memory=memory), X)
    )
    np.testing.assert_array_equal(found > 0.7, expected > 0.7)
    assert found[300] == 1
