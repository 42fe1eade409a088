"""The splits' default variances: their formulas, their invariances, and their level."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from inference.split.split_helpers import Spy, simulate
from numpy.testing import assert_allclose
from scipy import stats

import hdreg as hd
from benchmarks.defaults.troubles import cut_into_spells


def first(count):
    return lambda X, y, weights=None: np.arange(X.shape[1]) < count


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("weighted", [False, True])
def test_hc2_is_floored_and_each_coefficient_has_its_own_df(layout, weighted):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((160, 6))
    X[:, [1, 4]] = rng.random((160, 2)) < 0.15
    y = rng.standard_normal(160) * (1 + 3 * X[:, 1] + 3 * X[:, 4])
    weights, spy = rng.lognormal(0, 0.5, 160) if weighted else np.ones(160), Spy(X, [0, 1])
    options = {"selector": spy, "standardize": False, "bootstrap": 1, "seed": 0}
    table = hd.hdlm(layout(X), y, weights=weights, **options).splits[0]
    rows = spy.halves[0]
    w, Z = weights[rows], sm.add_constant(X[rows])

    def influence(columns):
        return np.linalg.solve(Z[:, columns].T * w @ Z[:, columns], Z[:, columns].T * w)

    d = influence([0, 1, 2])
    leverage, e = np.diag(Z[:, :3] @ d), y[rows] - Z[:, :3] @ d @ y[rows]
    robust = d**2 @ (e**2 / (1 - leverage))
    working = (d**2).sum(axis=1) * (w**2 @ e**2) / (w @ w) * 80 / 77
    variance = np.maximum(robust, working)
    assert_allclose(table.std_error[:3] ** 2, variance)
    m = (d**2).sum(axis=1) ** 2 / (d**4).sum(axis=1)
    satterthwaite, steady = m * (1 - d**2 @ leverage / (d**2).sum(axis=1)), working / variance
    df = 1 / (steady / 77 + (1 - steady) / satterthwaite)
    assert df[2] < df[1] / 1.3
    assert_allclose(table.pvalue[:3], 2 * stats.t.sf(np.abs(d @ y[rows]) / variance**0.5, df))

    for j in (3, 4, 5):
        added, squares = influence([0, 1, 2, j])[-1], e**2 / (1 - leverage)
        variance = max(added**2 @ squares, added @ added * (w**2 @ squares) / (w @ w))
        ends = added @ y[rows] + np.array([-1, 1]) * stats.t.isf(0.025, 76) * variance**0.5
        assert_allclose(
            [table.lower.iloc[j], table.upper.iloc[j]], [min(ends[0], 0), max(ends[1], 0)]
        )


def troubled(kind, rng):
    """Column 1 has no effect."""
    X, noise = rng.standard_normal((200, 3)), rng.standard_normal(200)
    X[:, 1] = rng.random(200) < 0.15 if kind == "group" else X[:, 1]
    if kind == "weights":
        return X, noise, {"weights": rng.lognormal(0, 1.2, 200)}
    if kind == "counts":
        return X, rng.poisson(8 * rng.gamma(1, 1, 200)), {"family": "poisson"}
    if kind == "group":
        return X, noise * (1 + 2 * X[:, 1]), {}
    return X, noise * X[:, 1] ** 2 + noise / 2, {"estimator": kind}


@pytest.mark.parametrize("kind", ["group", "weights", "counts", "robust", "quantile"])
def test_one_split_holds_its_level_where_classical_errors_do_not(kind):
    rng, rejected = np.random.default_rng(1), np.zeros(2)
    for _ in range(60):
        X, y, options = troubled(kind, rng)
        options |= {"selector": first(3), "bootstrap": 1, "point": "median", "seed": 0}
        fits = (hd.hdglm(X, y, vcov=vcov, **options) for vcov in ("auto", "classical"))
        rejected += [fit.pvalues["x2"] < 0.05 for fit in fits]
    assert rejected[0] <= stats.binom.ppf(0.99, 60, 0.05) < rejected[1]


def test_a_factors_robust_test_is_nearly_the_f_test_under_even_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(400) % 8, "y": rng.standard_normal(400)})
    data["y"] += np.array([0, 0.5, -0.5, 0.5, -0.5, 0.5, -0.5, 0])[data.g]
    options = {"selector": first(7), "seed": 0}
    robust, classical = (
        hd.hdlm("y ~ factor(g)", data, vcov=v, **options) for v in ("auto", "classical")
    )
    joint, exact = (np.log(fit.anova().pvalue.iloc[0]) for fit in (robust, classical))
    assert exact < joint < 0.75 * exact < np.log(robust.pvalues_adj.iloc[1:].min())


def test_separation_keeps_the_clusters():
    X, y = simulate("binomial", n=120)
    X[:, 1] = (X[:, 1] > 0.5) & (y == 0)
    rows, options = (
        np.repeat(np.arange(120), 5),
        {"family": "binomial", "selector": first(3), "seed": 0},
    )
    once, repeated = hd.hdglm(X, y, **options), hd.hdglm(X[rows], y[rows], cluster=rows, **options)
    assert "Firth" in str(repeated.summary())
    widths = [np.ptp(fit.conf_int().loc["x1"].to_numpy()) for fit in (once, repeated)]
    assert widths[0] < widths[1] < 1.5 * widths[0]


def test_cutting_follow_up_into_spells_changes_nothing():
    rng = np.random.default_rng(0)
    X, y = simulate("cox", n=100, p=12)
    y[:, 0] += rng.random(100)
    *spells, subject = cut_into_spells(X, y, rng)
    options = {"family": "cox", "selector": first(4), "unpenalized": "x12", "seed": 0}
    whole, cut = hd.hdglm(X, y, **options), hd.hdglm(*spells, cluster=subject, **options)
    assert_allclose(cut.tidy().iloc[:, 1:], whole.tidy().iloc[:, 1:], rtol=1e-6)


def test_a_models_size_counts_subjects_whose_columns_repeat():
    X, y = simulate("gaussian", n=40, p=60, effects=(3.0,))
    rows = np.repeat(np.arange(40), 5)
    fit = hd.hdlm(
        X[rows], y[rows], cluster=rows, selector=lambda X, y: 60.0 - np.arange(60), seed=0
    )
    assert "max_size = 17." in str(fit.summary())
    assert np.isfinite(fit.conf_int()).all(axis=None)


def test_dates_give_the_order_of_a_series():
    X, y = simulate("gaussian")
    series = pd.DataFrame(X, pd.date_range("2020", periods=120)).add_prefix("v").assign(y=y)
    options = {"selector": first(3), "vcov": "hac", "refit": True, "seed": 0}
    plain = hd.hdlm("y ~ .", series.reset_index(drop=True), **options)
    shuffled = hd.hdlm("y ~ .", series.sample(frac=1, random_state=0), **options)
    assert_allclose(shuffled.selection.conf_int(), plain.selection.conf_int())
    assert_allclose(shuffled.bse, plain.bse)


def test_the_splits_of_format_2_keep_their_degrees_of_freedom():
    held, ones = np.array([[True, False]]), np.ones((1, 2))
    fields = {"estimate": ones, "se": ones, "held": held, "df": np.array([5.0]), "free": held[0]}
    fits = hd._restore("SplitFits", 2, fields)
    assert_allclose(fits.intervals(0.05)[1], [1 + stats.t.isf(0.025, [5, 4])])
