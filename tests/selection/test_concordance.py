import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from hdreg.selection.concordance import area_under_roc, concordance


@settings(max_examples=100)
@given(st.integers(1, 40), st.integers(1, 4), st.integers(0, 999))
def test_concordance_equals_a_count_of_all_pairs(n, n_strata, seed):
    rng = np.random.default_rng(seed)
    time, status = rng.integers(0, 6, n).astype(float), rng.integers(0, 2, n).astype(float)
    risk, weights = rng.integers(0, 8, (3, n)).astype(float), rng.uniform(0.1, 3, n)
    strata = rng.integers(0, n_strata, n)
    outlived = (time[:, None] < time) | ((time[:, None] == time) & (status == 0))
    pairs = np.outer(weights * status, weights) * outlived * (strata[:, None] == strata)
    found = concordance(time, status, risk, weights, strata)
    if not pairs.any():
        assert np.isnan(found).all()
        return
    expected = [(pairs * (np.sign(r[:, None] - r) + 1) / 2).sum() / pairs.sum() for r in risk]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_auc_matches_scikit_learn_with_ties_weights_and_shares():
    rng = np.random.default_rng(0)
    risk, weights = rng.integers(0, 20, 200).astype(float), rng.uniform(size=200)
    y = (rng.uniform(0, 20, 200) < risk).astype(float)
    expected = roc_auc_score(y, risk, sample_weight=weights)
    assert area_under_roc(y, risk[None], weights)[0] == pytest.approx(expected, rel=1e-12)
    wins = rng.binomial(4, (risk + 1) / 22)
    trials = (np.arange(4) < wins[:, None]).ravel()
    expected = roc_auc_score(trials, np.repeat(risk, 4))
    assert area_under_roc(wins / 4, risk[None], np.ones(200))[0] == pytest.approx(expected)
