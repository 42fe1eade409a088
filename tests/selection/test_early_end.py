"""cv_glmnet of an opened matrix is the start of the same call in memory."""

import pickle

import numpy as np
import pytest
from genotypes import draw, filled, labelled, write_bed

import hdreg as hd
from hdreg.selection.early_end import turning_point

N, P = 240, 1100
OPTIONS = {"nlambda": 30, "nfolds": 5, "seed": 1}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    X = draw(N, P, missing=0.01)
    file = write_bed(tmp_path_factory.mktemp("bed") / "a.bed", labelled(X))
    y = filled(X)[:, [0, 300, 700]] @ [1, -1, 0.8] + np.random.default_rng(1).standard_normal(N)
    return hd.open_matrix(file), filled(X), y


CASES = {
    "lasso": {},
    "auc": {"family": "binomial", "type_measure": "auc"},
    "repeats": {"repeats": 2, "n_jobs": 2},
    "mixes": {"alpha": [1, 0.8], "extend": True},
    "narrow": {},
}


@pytest.mark.parametrize("case", CASES)
def test_it_ends_after_the_best_point_and_says_so(data, case):
    (genes, X, y), options = data, OPTIONS | CASES[case]
    if case == "narrow":  # it is loaded, and not screened
        genes, X = genes[:, :800], X[:, :800]
    y = y > np.median(y) if case == "auc" else y
    cv, whole = (hd.cv_glmnet(x, y, **options) for x in (genes, X))
    count = len(cv.cvm)
    assert count == len(cv.path.lambdas) < 25
    np.testing.assert_allclose(cv.path.lambdas, whole.path.lambdas[:count], rtol=1e-9)
    np.testing.assert_allclose(cv.cvm, whole.cvm[:count], rtol=1e-4)
    np.testing.assert_allclose(cv.lambda_min, whole.lambda_min, rtol=1e-9)
    np.testing.assert_allclose(cv.coef(), whole.coef(), atol=1e-5)
    np.testing.assert_allclose(cv.oof, whole.oof, atol=1e-4)
    assert "error had clearly turned up. Give lambda_min_ratio" in str(
        pickle.loads(pickle.dumps(cv))
    )


def test_a_given_end_is_kept(data):
    genes, X, y = data
    for end in ({"lambda_min_ratio": 0.03}, {"lambda_": np.geomspace(1, 0.02, 30)}):
        assert len(hd.cv_glmnet(genes, y, **OPTIONS | end).cvm) == 30
    cv, whole = (hd.cv_glmnet(x, y, dfmax=2, **OPTIONS) for x in (genes, X))
    np.testing.assert_allclose(cv.cvm, whole.cvm, rtol=1e-5)
    assert cv.path.stop_reason == whole.path.stop_reason


def test_a_rise_must_be_long_steady_and_shared_by_the_folds():
    grid, weights, steps = 0.95 ** np.arange(30), np.ones(4), np.arange(30.0)
    levels = np.arange(4.0)[:, None] * 100
    assert turning_point(grid, levels + (steps - 10) ** 2, weights) == 16
    assert turning_point(grid, levels - steps, weights) is None
    assert turning_point(grid, levels + steps * [[4], [-1], [-1], [-1]], weights) is None
    assert turning_point(grid, levels + np.where(steps < 4, steps, -steps), weights) is None
    assert turning_point(grid, levels + np.where(steps < 9, -steps, np.inf), weights) is None
