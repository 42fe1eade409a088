"""The default tests of columns with few carriers, by simulation."""

import numpy as np
import pytest
import scipy.sparse as sp

import hdreg as hd


def carried_by(rng, n, carriers, count):
    rows = rng.integers(n, size=carriers * count)
    X = sp.csc_array((np.ones(len(rows)), rows, carriers * np.arange(count + 1)), (n, count))
    X.sum_duplicates()
    return X


@pytest.mark.parametrize(("carriers", "cases"), [(1, 1), (2, 2), (5, 3), (20, 4), (200, 16)])
def test_a_rare_variant_with_few_cases_has_firths_estimate(carriers, cases):
    y, x = 1 * (np.arange(10_000) < 200), np.zeros((10_000, 1))
    x[200 - cases : 200 - cases + carriers] = 1
    scan = hd.univariate_test(x, y, family="binomial")
    others = 200 - cases + 0.5, 9800 - carriers + cases + 0.5
    firth = np.log((cases + 0.5) / (carriers - cases + 0.5) * others[1] / others[0])
    assert scan.params.iloc[0] == pytest.approx(firth, abs=0.03)


def test_carriers_without_an_event_are_significant_with_a_finite_estimate():
    rng = np.random.default_rng(0)
    x = 1.0 * (np.arange(1000) < 30)[:, None]
    events = rng.integers(2, size=1000) * (1 - x[:, 0])
    for family, y in (("binomial", events), ("cox", np.column_stack([rng.random(1000), events]))):
        scan = hd.univariate_test(x, y, family=family)
        assert -6 < scan.params.iloc[0] < -2
        assert 1e-11 < scan.pvalues.iloc[0] < 1e-4
        assert scan.conf_int()["upper"].iloc[0] <= 0


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_skewed_noise_keeps_the_level_where_the_classical_test_loses_it(family):
    rng = np.random.default_rng(1)
    X, y = carried_by(rng, 600, 5, 4000), rng.negative_binomial(0.5, 0.2, 600)
    default, classical = (
        (hd.univariate_test(X, y, family=family, vcov=vcov).pvalues < 1e-3).sum()
        for vcov in ("auto", "classical")
    )
    assert default <= 8 < 20 <= classical  # 4 are expected


def test_noisier_carriers_keep_the_level_and_an_effect_is_still_found():
    rng = np.random.default_rng(2)
    X = sp.csc_array(sp.kron(sp.eye(2000, 400), np.ones((10, 1))))
    y = rng.standard_normal(20_000) * (1 + 3 * X.sum(axis=1))
    assert (hd.univariate_test(X, y, vcov="classical").pvalues < 0.01).sum() > 40
    y[:10] += 30
    scan = hd.univariate_test(X, y)
    assert (scan.pvalues.iloc[1:] < 0.01).sum() <= 8
    assert scan.pvalues_adj.iloc[0] < 0.001


def test_clusters_keep_the_level():
    rng, cluster = np.random.default_rng(3), np.arange(400) // 10
    X = (rng.random((40, 2000)) < np.geomspace(0.03, 0.5, 2000))[cluster] * 1.0
    y = rng.standard_normal(40)[cluster] + rng.standard_normal(400)
    assert (hd.univariate_test(X, y).pvalues < 0.05).mean() > 0.2
    assert 0.005 < (hd.univariate_test(X, y, cluster=cluster).pvalues < 0.05).mean() < 0.06


@pytest.mark.parametrize("n", [40, 1000])
def test_common_columns_have_uniform_pvalues(n):
    rng = np.random.default_rng(4)
    scan = hd.univariate_test(rng.standard_normal((n, 3000)), rng.standard_normal(n))
    assert 0.03 < (scan.pvalues < 0.05).mean() < 0.06
    assert scan.inflation == pytest.approx(1, abs=0.15)
