"""Robust, clustered and Newey-West errors against statsmodels, and how rows are kept together."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from inference.split.split_helpers import Spy, simulate
from numpy.testing import assert_allclose

import hdreg as hd

N = 240
RNG = np.random.default_rng(0)
FIRM, YEAR = RNG.integers(30, size=N), np.arange(N) % 24
X = (
    RNG.standard_normal((N, 3))
    + RNG.standard_normal((30, 3))[FIRM]
    + RNG.standard_normal((24, 3))[YEAR]
)
Y = X[:, 0] + RNG.standard_normal(N) * (1 + abs(X[:, 1])) + 2 * np.sin(FIRM) + 2 * np.sin(YEAR**2)
FRAME = pd.DataFrame(X, columns=list("abc")).assign(y=Y, firm=FIRM, year=YEAR)


def cr2(design, residuals, groups):
    bread, meat = np.linalg.inv(design.T @ design), 0
    for group in np.unique(groups):
        own = design[groups == group]
        values, vectors = np.linalg.eigh(np.eye(len(own)) - own @ bread @ own.T)
        score = own.T @ vectors @ (vectors.T @ residuals[groups == group] / np.sqrt(values))
        meat = meat + np.outer(score, score)
    return bread @ meat @ bread


def test_robust_is_hc2():
    weights = 1 + np.arange(N) % 3
    exact = sm.WLS(Y, sm.add_constant(X), weights).fit(cov_type="HC2")
    assert_allclose(
        hd.debiased_lasso(X, Y, vcov="robust", weights=weights).cov_params(), exact.cov_params()
    )


@pytest.mark.parametrize("maxlags", [0, 3, None])
def test_hac_is_newey_and_wests(maxlags):
    options = {"maxlags": 4 if maxlags is None else maxlags, "use_correction": True}
    exact = sm.OLS(Y, sm.add_constant(X)).fit(cov_type="HAC", cov_kwds=options)
    fit = hd.debiased_lasso(X, Y, vcov="hac", maxlags=maxlags)
    assert_allclose(fit.cov_params(), exact.cov_params())
    assert f"Newey-West, with {options['maxlags']} lags" in str(fit.summary())


def test_one_way_clusters_get_cr2():
    fit = hd.debiased_lasso("y ~ . - year", FRAME, cluster="firm")
    plain = sm.OLS(Y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds={"groups": FIRM})
    assert list(fit.params.index) == ["Intercept", "a", "b", "c"]
    assert_allclose(fit.cov_params(), cr2(sm.add_constant(X), plain.resid, FIRM))
    assert_allclose(fit.bse, plain.bse, rtol=0.1)
    assert "clustered, with 30 clusters" in str(fit.summary())


@pytest.mark.parametrize(
    "cluster", ["firm + year", ["firm", "year"], np.c_[FIRM, YEAR], FRAME[["firm", "year"]]]
)
def test_two_way_clusters(cluster):
    def one_way(groups):
        options = {"groups": groups, "use_correction": False}
        fit = sm.OLS(Y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds=options)
        return fit.bse**2 * 24 / 23 * (N - 1) / (N - 4)

    firm, year, both = one_way(FIRM), one_way(YEAR), one_way(FIRM * 24 + YEAR)
    fit = hd.debiased_lasso("y ~ a + b + c", FRAME, cluster=cluster)
    assert_allclose(fit.bse**2, np.maximum.reduce([firm + year - both, firm, year]))
    assert np.linalg.eigvalsh(fit.cov_params())[0] > 0
    assert "two-way clustered, with 30 and 24 clusters" in str(fit.summary())


def test_a_poisson_sandwich():
    counts = np.random.default_rng(1).poisson(np.exp(X[:, 0] / 3 + np.sin(FIRM)))
    exact = sm.GLM(counts, sm.add_constant(X), sm.families.Poisson()).fit()
    rooted = exact.model.exog * np.sqrt(exact.mu)[:, None]
    fit = hd.debiased_lasso(X, counts, family="poisson", lambda_=0, cluster=FIRM)
    assert_allclose(fit.cov_params(), cr2(rooted, exact.resid_pearson, FIRM), rtol=1e-5)


def test_a_cox_sandwich():
    rng = np.random.default_rng(1)
    time, status = rng.exponential(np.exp(-X[:, 0] / 2 - np.sin(FIRM))), rng.random(N) < 0.8
    fit = hd.debiased_lasso(X, np.c_[time, status], family="cox", cluster=FIRM, vcov="HC1")
    risk, scores, information = np.exp(X @ fit.params), np.zeros((N, 3)), 0
    for i in np.flatnonzero(status):
        shares = risk * (time >= time[i]) / risk[time >= time[i]].sum()
        centred = X - shares @ X
        scores[i] += centred[i]
        scores -= shares[:, None] * centred
        information = information + centred.T @ (shares[:, None] * centred)
    sums = pd.DataFrame(scores @ np.linalg.inv(information)).groupby(FIRM).sum().to_numpy()
    factor = 30 / 29 * (status.sum() - 1) / (status.sum() - 3)
    assert_allclose(fit.cov_params(), factor * sums.T @ sums, rtol=1e-5)


def test_an_effect_that_rests_on_one_cluster_gets_no_error_bar():
    fit = hd.debiased_lasso("y ~ a + b", FRAME, unpenalized="factor(firm)", cluster="firm")
    assert np.isfinite(fit.bse[["a", "b"]]).all()
    assert np.isinf(fit.bse.drop(["a", "b"])).all()
    text = " ".join(str(fit.summary()).split())
    assert "No standard error" in text
    assert "Not shown: 29 unpenalised columns, of 'factor(firm)'" in text
    assert len(fit.summary().frame) == 3 < len(fit.summary(2).frame) == 32


@pytest.mark.parametrize(
    "options", [{"vcov": "HC2"}, {"cluster": FIRM}, {"vcov": "hac", "maxlags": 2}]
)
def test_a_split_uses_the_variance_of_its_own_rows(options):
    spy = Spy(X, [0, 1])
    fit = hd.hdlm(X, Y, selector=spy, standardize=False, bootstrap=1, seed=0, **options)
    rows = spy.halves[0]
    design = sm.add_constant(X[rows, :2])
    exact = sm.OLS(Y[rows], design).fit(cov_type="HC2")
    covariance = exact.cov_params()
    if "cluster" in options:
        assert not set(FIRM[rows]) & set(np.delete(FIRM, rows))
        covariance = cr2(design, exact.resid, FIRM[rows])
    elif "maxlags" in options:
        assert (np.diff(rows) > 1).sum() < 5
        parts = design @ np.linalg.inv(design.T @ design) * exact.resid[:, None]
        kernel = np.maximum(1 - np.abs(rows - rows[:, None]) / 3, 0)
        covariance = parts.T @ kernel @ parts * len(rows) / (len(rows) - 3)
    assert_allclose(fit.splits[0].std_error.iloc[:3], np.sqrt(np.diag(covariance)))
    assert np.isfinite(fit.conf_int()).all(axis=None)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_repeated_rows_in_clusters_bring_no_more_evidence(family):
    X, y = simulate(family, n=200)
    twice, cluster = np.repeat(np.arange(200), 4), np.repeat(np.arange(200), 4)
    options = {"family": family, "selector": lambda X, y: np.ones(8), "seed": 0}
    widths = [
        hd.hdglm(X[rows], y[rows], cluster=labels, **options).conf_int().diff(axis=1).upper.mean()
        for rows, labels in ((slice(None), None), (twice, cluster), (twice, None))
    ]
    assert 0.85 < widths[1] / widths[0] < 1.25
    assert widths[2] / widths[0] < 0.6


def test_stability_selection_keeps_clusters_whole():
    spy = Spy(X, [0])
    fit = hd.stability_selection(
        X, Y, selector=spy, standardize=False, q=1, cluster=FIRM, nsubsamples=6, seed=0
    )
    assert len(spy.halves) == 6
    assert not any(set(FIRM[rows]) & set(np.delete(FIRM, rows)) for rows in spy.halves)
    assert "half the 30 clusters" in str(fit)


def test_refit_takes_the_same_clusters():
    refit = hd.hdlm("y ~ a + b + c", FRAME, cluster="firm", refit=0.05, seed=0)
    exact = sm.OLS(Y, refit.model.exog).fit(cov_type="cluster", cov_kwds={"groups": FIRM})
    assert_allclose(refit.bse, exact.bse)


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.hdlm, hd.stability_selection])
def test_a_row_without_a_cluster_is_dropped(method):
    holed = FRAME.assign(firm=FRAME.firm.where(FRAME.index != 7))
    fit = method("y ~ a + b + c", holed, cluster="firm", seed=0)
    whole = method("y ~ a + b + c", FRAME.drop(index=7), cluster="firm", seed=0)
    pd.testing.assert_frame_equal(fit.tidy(), whole.tidy())
    assert "1 dropped" in str(fit)


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.hdlm, hd.stability_selection])
def test_clusters_that_cannot_be_used(method):
    holed = FRAME.assign(firm=FRAME.firm.where(FRAME.index != 7))
    with pytest.raises(hd.InputError, match="missing in row 7"):
        method("y ~ a + b + c", holed, cluster="firm", missing="raise")
    with pytest.raises(hd.InputError, match="all 240 rows in one cluster"):
        method(X, Y, cluster=np.zeros(N))
    with pytest.warns(hd.DataWarning, match="each row a cluster of its own"):
        method(X, Y, cluster=np.arange(N), seed=0)


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.hdlm])
def test_few_clusters_warn_and_conflicts_are_refused(method):
    with pytest.warns(hd.DataWarning, match="only 8 clusters"):
        method(X, Y, cluster=FIRM % 8, seed=0)
    for options, message in [
        ({"cluster": FIRM, "vcov": "classical"}, "would ignore cluster"),
        ({"maxlags": 2}, "maxlags belongs to"),
        ({"vcov": "hac", "maxlags": N}, "maxlags must be"),
        ({"vcov": "HC4"}, "vcov must be one of"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            method(X, Y, **options)


def test_methods_that_would_ignore_clusters_refuse_them():
    with pytest.raises(hd.InputError, match="independent"):
        hd.hdlm(X, Y, cluster=FIRM, bayes=True)
    with pytest.raises(hd.InputError, match=r"f\(X, y, cluster\)"):
        hd.hdlm(X, Y, cluster=FIRM, estimator=lambda X, y: sm.OLS(y, X).fit())
