"""The combined table, recomputed from `splits` one coefficient at a time."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from inference.split.split_helpers import simulate, strongest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import hdreg as hd

X, Y = simulate("gaussian", n=80, p=30, effects=(1.0, -0.6, 0.4))


def fit(**options):
    return hd.hdlm(X, Y, selector=strongest(4), seed=2, **options)


def over_splits(result, column):
    """Coefficients by splits."""
    return np.array([table[column] for table in result.splits]).T


def adaptive_quantile(p):
    gammas = np.linspace(0.05, 1, 39)[1:] - 1e-12
    return (1 - math.log(0.05)) * (np.quantile(p, gammas, method="inverted_cdf") / gammas).min()


RULES = {
    "median": lambda p: 2 * np.median(p),
    "holm": lambda p: multipletests(p, method="bonferroni")[1].min(),
    "fdr": lambda p: multipletests(p, method="fdr_by")[1].min(),
    "QA": adaptive_quantile,
}


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("m", [5, 40])
def test_pvalues(method, m):
    result = fit(pval_method=method, bootstrap=m, unpenalized="x30")
    single, free = over_splits(result, "pvalue"), result.params.index.isin(["Intercept", "x30"])
    sizes = over_splits(result, "selected")[~free].sum(axis=0)
    adjusted = np.where(free[:, None], single, np.minimum(single * sizes, 1))
    assert_allclose(over_splits(result, "pvalue_adj"), adjusted)
    assert_allclose(result.pvalues, [min(RULES[method](p), 1) for p in single])
    assert_allclose(result.pvalues_adj, [min(RULES[method](p), 1) for p in adjusted])
    assert result.pvalues["x1"] < result.pvalues_adj["x1"] < 0.05
    assert_allclose(result.anova()[["pvalue", "pvalue_adj"]], result.tidy().iloc[1:, -2:])


@pytest.mark.parametrize("method", RULES)
def test_one_split_gives_its_own_table(method):
    result = fit(bootstrap=1, pval_method=method)
    assert_allclose(result.tidy().iloc[1:, 1:], result.splits[0][result.tidy().columns[1:]][1:])


@pytest.mark.parametrize(
    ("options", "k", "level"),
    [
        ({}, 5, 0.05 * 6 / 10),
        ({"ci_k": 2, "siglevel": 0.2}, 2, 0.2 * 9 / 10),
        ({"ci_method": "bonferroni"}, 5, 0.05 / 9),
        ({"bootstrap": 7}, 4, 0.05 * 4 / 7),
    ],
)
def test_intervals_and_estimates(options, k, level):
    result = fit(vcov="classical", **options)
    first = result.splits[0].loc["x1"]
    assert_allclose(first.upper - first.estimate, stats.t.isf(level / 2, 35) * first.std_error)
    lower = np.sort(over_splits(result, "lower"))[:, k - 1]
    upper = np.sort(over_splits(result, "upper"))[:, -k]
    assert_allclose(result.conf_int()[1:], np.column_stack([lower, upper])[1:])
    for j, votes in enumerate(over_splits(result, "estimate")[1:], 1):
        inside = votes[(lower[j] <= votes) & (votes <= upper[j])]
        assert_allclose(result.params.iloc[j], np.median(inside))
    assert abs(result.resid.mean()) < 1e-12


def test_intervals_at_another_level_are_those_of_a_new_fit():
    result = fit()
    assert_allclose(result.conf_int(0.3), fit(siglevel=0.3).conf_int())
    assert_allclose(result.conf_int(alpha=0.3), result.conf_int(0.3))


def test_midpoint():
    result = fit(point="midpoint")
    seen = over_splits(result, "selected").any(axis=1)
    assert_allclose(result.params[1:], (result.conf_int().mean(axis=1) * seen)[1:])


@pytest.mark.parametrize("ci_method", ["markov", "bonferroni"])
def test_an_implied_pvalue_is_where_the_interval_reaches_zero(ci_method):
    result = fit(ci_method=ci_method)
    level = result.plot("pvalues", terms="x1").collections[0].get_offsets()[0, 0]
    plt.close()
    assert result.conf_int(0.99 * level).lower["x1"] < 0 < result.conf_int(1.01 * level).lower["x1"]
