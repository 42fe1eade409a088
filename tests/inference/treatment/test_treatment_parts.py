"""The fixed effects and the plug-in lasso, against dummy columns and other solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from hdreg.data.problem import as_store
from hdreg.inference.linear import fixed_effects
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView, Regressors
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.linear.fixed_effects import FixedEffects, informative_rows
from hdreg.inference.treatment.plugin_lasso import Refit, lasso, loadings


def dummies(factors):
    return np.hstack([np.eye(codes.max() + 1)[codes] for codes in factors])


def residuals(basis, values, weights):
    root = np.sqrt(weights)[:, None]
    return values - basis @ np.linalg.lstsq(root * basis, root * values, rcond=1e-10)[0]


@given(st.integers(0, 10**6), st.lists(st.integers(1, 30), min_size=1, max_size=4), st.booleans())
def test_absorbing_is_least_squares_on_dummies(seed, sizes, iterative):
    rng, n = np.random.default_rng(seed), 70
    factors = [np.unique(rng.integers(0, size, n), return_inverse=True)[1] for size in sizes]
    weights, values = rng.uniform(0.1, 5, n), rng.standard_normal((n, 3))
    values[:, 2] = dummies(factors) @ rng.standard_normal(dummies(factors).shape[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_effects, "_MOST_FACTORED_LEVELS", 0 if iterative else 1000)
        effects = FixedEffects(factors, weights)
    found, rank = effects.residuals(values), np.linalg.matrix_rank(dummies(factors))
    np.testing.assert_allclose(found, residuals(dummies(factors), values, weights), atol=1e-9)
    assert not found[:, 2].any() or np.ptp(values[:, 2]) < 1e-12
    assert effects.rank >= rank if iterative and len(sizes) > 2 else effects.rank == rank


def test_a_long_chain_of_levels_converges():
    """Each worker links one firm to the next, which is the worst case for an iteration."""
    firms = 2000
    worker = np.repeat(np.arange(firms - 1), 4)
    firm = worker + np.tile([0, 0, 1, 1], firms - 1)
    rng = np.random.default_rng(0)
    noise = np.repeat(rng.standard_normal(len(firm) // 2), 2) * np.tile([1, -1], len(firm) // 2)
    values = noise + rng.standard_normal(firms)[firm] + rng.standard_normal(firms)[worker]
    effects = FixedEffects([worker, firm], np.ones(len(firm)))
    np.testing.assert_allclose(effects.residuals(values), noise, atol=1e-8)
    assert effects.rank == 2 * firms - 2


def test_dropping_a_singleton_can_make_another():
    first, second = np.array([0, 1, 1, 2, 2, 3, 3]), np.array([0, 0, 1, 1, 1, 2, 2])
    assert informative_rows([first, second]).tolist() == [False] * 3 + [True] * 4
    positive = np.array([1, 1, 1, 1, 0, 0, 0], dtype=bool)
    assert np.flatnonzero(informative_rows([first, second], positive)).tolist() == [3, 4]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_loadings_and_support_match_their_definitions(sparse, clustered):
    rng, n, p = np.random.default_rng(3), 80, 120
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < 0.5) * rng.uniform(0.1, 10, p)
    y = X[:, :8] @ (1 / X[:, :8].std(axis=0)) + rng.standard_normal(n)
    weights, codes = rng.uniform(0.5, 2, n), np.arange(n) // 4
    regressions = ColumnView(
        Regressors(as_store(sp.csc_array(X) if sparse else X)), weights, np.array([0, p])
    )
    fit = Refit(regressions, y, least_squares(regressions, y, np.arange(1, 5)).residuals)

    free = np.column_stack([X[:, 0], np.ones(n)])
    partialled = residuals(free, X, weights)[:, 1:]
    scores = partialled * (weights * fit.residuals)[:, None]
    spread = np.linalg.norm(dummies([codes]).T @ scores if clustered else scores, axis=0)
    found = loadings(fit, [codes] if clustered else [])
    np.testing.assert_allclose(found[1:p], spread, rtol=1e-9)

    root = np.sqrt(weights)
    peer = Lasso(0.6 / n, fit_intercept=False, tol=1e-13, max_iter=10**5)
    peer.fit(root[:, None] * partialled / spread, root * residuals(free, y[:, None], weights)[:, 0])
    support = lasso(fit, np.arange(1, p), 0.6 * found, NO_COLUMNS, n)
    assert len(support) > 20
    assert support.tolist() == (1 + np.flatnonzero(peer.coef_)).tolist()


@pytest.mark.parametrize("n", [50, 20_000])
def test_sums_by_level_of_short_and_long_columns(n):
    rng = np.random.default_rng(0)
    X, scores, codes = rng.standard_normal((n, 3)), rng.standard_normal(n), np.arange(n) % 7
    found = Regressors(as_store(X)).summed(
        fixed_effects.level_sums(codes, scores), np.array([2, 3, 0])
    )
    columns = np.column_stack([X[:, 2], np.ones(n), X[:, 0]])
    np.testing.assert_allclose(found, dummies([codes]).T @ (scores[:, None] * columns))
