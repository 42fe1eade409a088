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


def test_fixed_effects_adjust_but_are_not_tested():
    X, y = simulate("gaussian", n=300, p=20)
    data = {"X": X, "y": y, "site": np.arange(300) % 15, "age": X[:, 5] + X[:, 6] + np.sin(y * 99)}
    fit = hd.hdlm("y ~ X", data, unpenalized="age + factor(site)", seed=0)
    assert "not tested: 'factor(site)'." in " ".join(str(fit.summary()).split())
    sites = fit.tidy().set_index("term").filter(like="site", axis=0)
    assert ((sites.estimate != 0) & (sites.upper == np.inf) & (sites.pvalue == 1)).all()
    assert fit.anova().pvalue["factor(site)"] == 1 > 1e-6 > fit.pvalues_adj.iloc[1:].min()
    assert np.isfinite(fit.conf_int().loc["age"]).all()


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


def near_copy(noise):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 10))
    X[:, 7] = X[:, 0] + 0.05 * rng.standard_normal(100)
    return X, X[:, 0] + noise * rng.standard_normal(100)


@pytest.mark.parametrize("estimator", [None, lambda X, y: sm.OLS(y, X).fit()])
@pytest.mark.parametrize(("noise", "stands"), [(1, False), (0.01, True)])
def test_a_finding_must_survive_its_near_copies(noise, stands, estimator):
    fit = hd.hdlm(
        *near_copy(noise), selector=lambda X, y: np.arange(10) < 2, estimator=estimator, seed=0
    )
    fit = pickle.loads(pickle.dumps(fit))
    assert (fit.pvalues_adj["x1"] < 0.001) == (fit.anova().pvalue["x1"] < 0.001) == stands
    assert (fit.conf_int(0.001).lower["x1"] > 0) == stands
    assert ("'x1' from 'x8'" in " ".join(str(fit).split())) != stands


def test_the_test_beside_a_near_copy_is_that_of_the_larger_regression():
    X, y = near_copy(0.2)
    spy = Spy(X, [0, 1])
    fit = hd.hdlm(X, y, selector=spy, standardize=False, bootstrap=1, vcov="classical", seed=0)
    rows = spy.halves[0]
    larger = sm.OLS(y[rows], sm.add_constant(X[rows][:, [0, 1, 7]])).fit()
    assert_allclose(fit.conf_int().loc["x1"], larger.conf_int()[1], rtol=1e-3)
    assert_allclose(fit.pvalues["x1"], larger.pvalues[1], rtol=1e-2)


def test_a_sharp_selector_credits_no_wrong_wavelength():
    x = trust.standardised(hd.datasets.load("gasoline").drop(columns="y"))
    fit = hd.hdlm(
        x, x[:, 100] + x[:, 300] / 2 + np.sin(np.arange(60.0) ** 2) / 5, selector="mcp", seed=0
    )
    assert set(fit.pvalues_adj.iloc[1:].loc[lambda p: p < 0.05].index) <= {"x101", "x301"}
    assert fit.conf_int().upper["x101"] > 1
    assert "near-copies" in str(fit)


def test_the_published_riboflavin_gene_cannot_be_told_from_its_operon(paper_data):
    options = {"bootstrap": 50, "pval_method": "QA", "max_size": 6, "seed": 1}
    fit = hd.hdlm("y ~ .", paper_data("riboflavin"), vcov="classical", **options)
    assert "'YXLD_at' from 'YXL" in " ".join(str(fit).split())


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
