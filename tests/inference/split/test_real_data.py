"""What multi-split does about correlated columns, confounders, matched pairs and awkward scales."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from inference.split.split_helpers import Spy, simulate
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import hdreg as hd
from benchmarks import trust


def test_medians_that_are_no_model_give_way_to_the_selector():
    spectra = hd.datasets.load("gasoline")
    fit, medians = (hd.hdlm("y ~ .", spectra, seed=1, point=point) for point in ("auto", "median"))
    assert medians.rsquared < 0 < 0.9 < fit.rsquared
    assert fit.params.between(*fit.conf_int().to_numpy().T).all()
    assert_allclose(fit.pvalues_adj, medians.pvalues_adj)
    assert_allclose(fit.conf_int().iloc[1:], medians.conf_int().iloc[1:])
    assert "selector's fit on all rows" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_medians_that_fit_are_kept(family):
    X, y = simulate(family, n=300, p=40)
    fit, medians = (hd.hdglm(X, y, family=family, seed=0, point=p) for p in ("auto", "median"))
    assert_allclose(fit.params, medians.params)


@pytest.mark.parametrize("max_size", [None, 3])
def test_each_split_keeps_the_confounders_within_its_size(max_size):
    X, y = trust.confounded(np.random.default_rng(0))
    noise = lambda X, y: np.arange(201) > 195  # noqa: E731
    fit = hd.hdlm(X, y, unpenalized="x1", selector=noise, max_size=max_size, seed=0)
    for split in fit.splits:
        assert split.selected["x2"]
        assert split.selected["x197"]
        assert split.selected.sum() <= 1 + (max_size or 45)


def test_fixed_effects_get_no_lasso_and_the_summary_says_so():
    X, y = simulate("gaussian", n=300, p=20)
    data = {"X": X, "y": y, "site": np.arange(300) % 15, "age": X[:, 5] + X[:, 6] + np.sin(y * 99)}
    fit = hd.hdlm("y ~ X", data, unpenalized="age + factor(site)", seed=0)
    assert "No confounders were sought for 'factor(site)':" in " ".join(str(fit.summary()).split())


def test_matched_pairs_stay_together_and_a_clear_effect_is_found():
    rng = np.random.default_rng(0)
    X, pair = rng.standard_normal((300, 30)), np.arange(300) // 2
    first = rng.logistic(size=150) < 1.5 * (X[::2, 0] - X[1::2, 0])
    data = {"X": X, "pair": pair, "t": np.ones(300), "case": np.c_[first, ~first].ravel()}
    formula, spy = "Surv(t, case) ~ X + strata(pair)", Spy(X, [0])
    hd.hdglm(formula, data, family="cox", selector=spy, standardize=False, point="median", seed=0)
    assert all((np.bincount(pair[rows]) != 1).all() for rows in spy.halves)
    assert hd.hdglm(formula, data, family="cox", seed=0).pvalues_adj.iloc[0] < 0.01
    assert hd.debiased_lasso(formula, data, family="cox").pvalues_adj.iloc[0] < 0.01
    folds = hd.cv_glmnet(formula, data, family="cox", nlambda=5, seed=0).foldid
    assert (np.ptp(np.reshape(folds, (150, 2)), axis=1) == 0).all()


@pytest.mark.parametrize(("noise", "warns"), [(1, True), (0.01, False)])
def test_a_near_copy_is_named_unless_the_data_rule_it_out(noise, warns, recwarn):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 10))
    X[:, 7] = X[:, 0] + 0.05 * rng.standard_normal(100)
    y = X[:, 0] + noise * rng.standard_normal(100)
    fit = hd.hdlm(X, y, selector=lambda X, y: np.arange(10) < 2, seed=0)
    assert fit.pvalues_adj["x1"] < 0.01
    assert ["'x1' by 'x8'" in str(w.message) for w in recwarn] == [True] * warns
    assert ("hierarchical_test" in str(pickle.loads(pickle.dumps(fit)))) == warns


def test_the_published_riboflavin_gene(paper_data):
    options = {"bootstrap": 50, "pval_method": "QA", "max_size": 6, "seed": 1}
    with pytest.warns(hd.DataWarning, match="'YXLD_at' by"):
        fit = hd.hdlm("y ~ .", paper_data("riboflavin"), **options)
    assert fit.pvalues_adj["YXLD_at"] < 0.05


@pytest.mark.parametrize(
    ("family", "estimator"),
    [
        ("gaussian", None),
        ("gaussian", "robust"),
        ("gaussian", "quantile"),
        ("gaussian", lambda X, y: sm.OLS(y, X).fit(cov_type="HC3")),
        ("poisson", None),
        ("cox", None),
    ],
)
def test_refit_beside_a_timestamp(family, estimator):
    X, y = simulate(family, n=200, p=3)
    options = {
        "family": family,
        "estimator": estimator,
        "unpenalized": "x3",
        "refit": 0.05,
        "seed": 0,
    }
    X[:, 2] = 17 + X[:, 2] / 2
    units = np.array([1, 1, 1e17])
    plain, stamped = hd.hdglm(X, y, **options), hd.hdglm(X * units, y, **options)
    for name in ("params", "bse"):
        expected = np.asarray(getattr(plain, name))
        found = np.asarray(getattr(stamped, name)) * np.r_[1, units][-len(expected) :]
        assert_allclose(found, expected, rtol=2e-3 if estimator == "quantile" else 1e-5)
    assert_allclose(stamped.model.exog[:, -1], X[:, 2] * 1e17)


@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_a_refit_escapes_names(method):
    X, y = simulate("gaussian")
    data = pd.DataFrame(X[:, :2], columns=["<script>", "a_b%&$"]).assign(**{"<y>": y})
    summary = getattr(hd.hdlm("`<y>` ~ .", data, refit=True, seed=0), method)()
    assert "<script>" in str(summary)
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "<script>" not in summary.as_html() and "<y>" not in summary.as_html()
    assert r"a\_b\%\&\$" in summary.as_latex()


@pytest.mark.parametrize("rounded", [False, True])
def test_a_large_median_regression_is_the_optimum(rounded):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 4))
    y = X[:, 0] + rng.standard_cauchy(3000)
    y, spy = y.round() if rounded else y, Spy(X, range(4))
    fit = hd.hdlm(X, y, selector=spy, standardize=False, estimator="quantile", bootstrap=1, seed=0)
    rows = spy.halves[0]
    design = sm.add_constant(X[rows])
    best = -linprog(-y[rows], A_eq=design.T, b_eq=np.zeros(5), bounds=(-1, 1)).fun
    assert np.abs(y[rows] - design @ fit.splits[0].estimate).sum() == pytest.approx(best, rel=1e-10)


def test_an_automatic_cutoff_spends_the_whole_bound():
    X, y = simulate("gaussian", n=40, p=600)
    plain, auto = (
        hd.stability_selection(X, y, cutoff=c, nsubsamples=10, seed=0) for c in (0.75, "auto")
    )
    assert (plain.q, plain.pfer) == (10, pytest.approx(1 / 3))
    assert "cutoff='auto'" in str(plain)
    assert (auto.q, auto.cutoff, auto.pfer) == (10, pytest.approx(7 / 12), pytest.approx(1))
    assert_allclose(auto.probabilities, plain.probabilities)
    with pytest.raises(hd.InputError, match="No cutoff"):
        hd.stability_selection(X, y, cutoff="auto", q=30)
