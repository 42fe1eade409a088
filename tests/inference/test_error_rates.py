"""A small, seeded form of the study in benchmarks/error_rates.py."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdreg as hd
from benchmarks import error_rates as study
from benchmarks import trust


def most(runs, rate=0.05):
    """The percent that a true rate exceeds in one simulation of a hundred."""
    return 100 * stats.binom.ppf(0.99, runs, rate) / runs


@pytest.fixture(scope="module")
def gasoline():
    return trust.standardised(hd.datasets.load("gasoline").drop(columns="y"))


@pytest.mark.parametrize("response", ["clear", "sharp"])
def test_orthogonal_scores_hold_on_spectra_where_nodewise_ones_fail(gasoline, response):
    with study.reusing_nodewise_fits():
        new = study.rates(hd.debiased_lasso, gasoline, response, 40)
        old = study.rates(
            hd.debiased_lasso, gasoline, response, 10, scores="nodewise", vcov="classical"
        )
    assert new["Covers"] >= 92 > 70 > old["Covers"]
    assert new["False finding"] <= most(40) < old["False finding"]


def test_many_effects_and_uneven_noise():
    x = trust.chain(100, 200, 0.5, np.random.default_rng(0))
    with study.reusing_nodewise_fits():
        ten, uneven = (study.rates(hd.debiased_lasso, x, kind, 40) for kind in ("ten", "uneven"))
        largest = study.rates(hd.debiased_lasso, x, "noisy", 20, adjust="maxT")
    assert min(ten["Covers"], uneven["Covers"]) >= 92
    assert max(ten["False finding"], uneven["False finding"]) <= most(40)
    assert ten["Finds, adjusted"] >= 95
    assert largest["False finding"] <= most(20)


def test_the_coefficient_of_a_half_is_found():
    assert study.finds_half(60) >= 85


def test_the_global_null():
    rng = np.random.default_rng(0)
    x = trust.chain(60, 80, 0.5, rng)
    with study.reusing_nodewise_fits():
        fits = [hd.debiased_lasso(x, rng.standard_normal(60)) for _ in range(100)]
    assert 100 * np.mean([fit.pvalues_adj.iloc[1:].min() < 0.05 for fit in fits]) <= most(100)
    assert 0.02 <= np.mean([fit.pvalues < 0.05 for fit in fits]) <= 0.06
    for seed in range(6):
        y = rng.standard_normal(60)
        assert study.quietly(hd.hdlm, x, y, bayes=True, seed=seed)[0].pvalues.iloc[1:].min() > 0.05
    stable = [hd.stability_selection(x, rng.standard_normal(60), seed=s) for s in range(6)]
    assert np.mean([len(fit.selected) for fit in stable]) <= 1


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_other_families(family):
    x = trust.chain(150, 60, 0.5, np.random.default_rng(0))
    found = study.glm_rates(hd.debiased_lasso, x, family, 50)
    assert found["Covers"] >= 90
    assert found["False finding"] <= most(50)
    assert found["Finds"] >= 50


def test_a_confounded_treatment():
    assert study.rejects_treatment(hd.debiased_lasso, 60, terms="x1") <= most(60)
    assert study.rejects_treatment(hd.hdlm, 12) <= most(12)


def test_clustered_rows():
    found = study.cluster_rates(hd.debiased_lasso, 20)
    assert 100 - found["Covers"] <= most(20)
    assert found["False finding"] <= most(20)


def test_multi_split_estimates_are_a_model_on_spectra():
    assert study.gasoline_rsquared(3).min() > 0.7


def test_reused_nodewise_fits_change_nothing_and_a_table_is_written():
    x = trust.chain(50, 150, 0.5, np.random.default_rng(0))
    y = x[:, 3] + np.sin(np.arange(50))
    with study.reusing_nodewise_fits():
        reused = hd.debiased_lasso(x, y).tidy()
    pd.testing.assert_frame_equal(reused, hd.debiased_lasso(x, y).tidy())
    assert "| chain, 50 x 150 | " in study.markdown(study.grid({"chain": x}, 2))
