"""Sparse problems large enough for sweeps, and for Hessians that are summed by rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from optimality import recomputed_kkt
from simulated import response

import hdreg as hd

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial"]


def thin(family, rng, n=250, p=600):
    X = sp.random_array((n, p), density=0.04, format="csc", random_state=rng)
    signal = X @ rng.standard_normal(p)
    return X, response(family, 1.5 * (signal - signal.mean()) / signal.std(), rng)


def certified(X, y, ratio=0.03, **options):
    """The path, whose largest model is past the size at which sweeps take over."""
    path = hd.glmnet(X, y, nlambda=12, lambda_min_ratio=ratio, **options)
    recomputed = recomputed_kkt(path, X, y, **options)
    assert len(recomputed) == 12 and recomputed.max() <= 1e-6
    np.testing.assert_allclose(path.kkt[1:], recomputed[1:], rtol=0, atol=1e-9)
    assert np.diff(path.beta.indptr).max() > 110
    return path


@pytest.mark.parametrize("family", FAMILIES)
def test_each_instruction_set(family, instruction_set):
    certified(*thin(family, np.random.default_rng(0)), family=family)


@pytest.mark.parametrize("seed", range(24))
def test_any_options_keep_the_certificate(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % 4]
    X, y = thin(family, rng)
    offered = {
        "alpha": 0.3,
        "weights": rng.uniform(0.1, 3, 250),
        "intercept": False,
        "standardize": False,
        "penalty_factor": rng.uniform(0.5, 2, 600) * (np.arange(600) > 0),
        "lower_limits": -0.5,
    }
    certified(X, y, family=family, **{k: v for k, v in offered.items() if rng.random() < 0.4})


@pytest.mark.parametrize("family", FAMILIES)
def test_factors_whose_levels_sum_to_the_intercept(family):
    rng = np.random.default_rng(1)
    codes = [rng.integers(levels, size=2500) for levels in (3, 20, 120)]
    X = sp.hstack([sp.csc_array((np.ones(2500), (np.arange(2500), c))) for c in codes], "csc")
    y = response(family, X @ rng.normal(0, 0.5, X.shape[1]), rng)
    certified(X, y, 1e-3, family=family)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_full_columns_copies_and_extreme_units(family):
    rng = np.random.default_rng(2)
    X, y = thin(family, rng)
    full = 1e3 + y[:, None] + 3 * rng.standard_normal((250, 2))
    X = sp.hstack([X, X[:, :50], sp.csc_array(full)], "csc")
    certified(sp.csc_array(X * 10.0 ** rng.integers(-60, 60, X.shape[1])), y, family=family)


@pytest.mark.parametrize("family", FAMILIES)
def test_sparse_and_dense_agree(family):
    X, y = thin(family, np.random.default_rng(3))
    sparse, dense = (
        hd.glmnet(given, y, family=family, alpha=0.5, nlambda=8, lambda_min_ratio=0.05, tol=1e-9)
        for given in (X, X.toarray())
    )
    np.testing.assert_allclose(sparse.beta.toarray(), dense.beta.toarray(), atol=1e-6)


def test_sweeps_count_against_max_iter():
    X, y = thin("gaussian", np.random.default_rng(4))
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.glmnet(X, y, nlambda=30, max_iter=3)
    assert path.n_iter.max() <= 3
