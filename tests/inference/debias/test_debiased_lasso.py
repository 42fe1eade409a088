import pickle

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from hard_designs import KINDS, hard_regression
from scipy import special
from simulated import regression
from statsmodels.stats.multitest import multipletests

import hdreg as hd


def numbers(fit):
    return fit.tidy().set_index("term")


def square_root_residual(target, others, factors, shares, lambda_):
    b = cp.Variable(others.shape[1])
    loss = cp.norm(cp.multiply(np.sqrt(shares), target - others @ b))
    cp.Problem(cp.Minimize(loss + lambda_ * factors @ cp.abs(b))).solve(cp.CLARABEL)
    return target - others @ b.value


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_nodewise_corrections_match_a_general_solver(family):
    X, y = regression(family, n=60, p=40)
    rng = np.random.default_rng(1)
    weights, offset = rng.uniform(0.5, 2, 60), rng.normal(0, 0.3, 60)
    options = {"weights": weights, "offset": offset, "unpenalized": "x7"}
    fit = hd.debiased_lasso(X, y, family=family, scores="nodewise", vcov="classical", **options)
    w, pilot = weights / weights.mean(), fit.pilot_params.to_numpy()
    eta = pilot[0] + X @ pilot[1:] + offset
    if family == "gaussian":
        lasso = hd.slim(X, y, lambda_=np.sqrt(np.log(40) / 60), **options)
        np.testing.assert_allclose(pilot, lasso.coef(index=0))
        residual, curvature = y - eta, w
        spread = w * (w @ residual**2) / (60 - np.count_nonzero(pilot))
    else:
        mean = special.expit(eta)
        residual, curvature = y - mean, w * mean * (1 - mean)
        spread = w * curvature
    shares, design = curvature / curvature.sum(), sm.add_constant(X)
    factors = np.sqrt(shares @ (design - shares @ design) ** 2) * ~np.isin(range(41), [0, 7])
    for j in (0, 1, 7, 20):
        others = np.delete(design, j, axis=1), np.delete(factors, j)
        score = square_root_residual(design[:, j], *others, shares, 0.7 * np.sqrt(np.log(40) / 60))
        information = curvature @ (score * design[:, j])
        se = np.sqrt(spread @ score**2) / information
        assert fit.bse.iloc[j] == pytest.approx(se, rel=1e-3)
        step = w * residual @ score / information
        assert fit.params.iloc[j] == pytest.approx(pilot[j] + step, abs=1e-3 * se)


def test_orthogonal_scores_match_their_definition():
    X, y = regression(n=60, p=40)
    weights = np.random.default_rng(1).uniform(0.5, 2, 60)
    fit = hd.debiased_lasso(X, y, weights=weights, lambda_=0.2, unpenalized="x7")
    w, pilot, design = weights / weights.mean(), fit.pilot_params.to_numpy(), sm.add_constant(X)
    root, residuals, model = np.sqrt(w), y - design @ pilot, np.flatnonzero(pilot)
    leverage = np.square(np.linalg.qr(design[:, model] * root[:, None])[0]).sum(axis=1)
    factors = np.sqrt(w @ (design - w @ design / 60) ** 2 / 60) * ~np.isin(range(41), [0, 7])
    unshrunk = np.abs((w * residuals) @ design) < 1e-6
    assert 2 < unshrunk.sum() < len(model)
    for j in (*model, *np.flatnonzero(pilot == 0)[:3]):
        rest = np.delete(np.arange(41), j)
        lasso = design[:, j], design[:, rest], factors[rest], w / 60, 0.7 * np.sqrt(np.log(40) / 60)
        score, removed = square_root_residual(*lasso), np.setdiff1d(model, j)
        if j == 7:  # its own lasso's columns, known by their tight optimality conditions
            tight = np.abs((w * score) @ design[:, rest]) / np.maximum(factors[rest], 1e-9)
            bound = 60 * lasso[-1] * np.sqrt(w @ score**2 / 60)
            removed = np.union1d(removed, rest[np.abs(tight / bound - 1) < 1e-4])
        u = sm.WLS(score, design[:, removed], w).fit().resid * w
        se = np.sqrt(np.sum((u * residuals) ** 2 / (1 - leverage) ** (1 + unshrunk[j])))
        least = np.sqrt(0.5 * w @ residuals**2 / (60 - len(model)) * np.sum(u**2 / w))
        se = max(se, least) / abs(u @ design[:, j])
        assert fit.bse.iloc[j] == pytest.approx(se, rel=2e-3)
        assert fit.params.iloc[j] == pytest.approx(u @ y / (u @ design[:, j]), abs=2e-3 * se)


@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_without_penalties_counts_and_times_get_maximum_likelihood(family):
    X, y = regression(family, n=150, p=4)
    rng = np.random.default_rng(1)
    offset, g = rng.normal(0, 0.3, 150), rng.integers(3, size=150)
    options = {"family": family, "offset": offset, "lambda_": 0, "vcov": "classical"}
    if family == "poisson":
        fit = hd.debiased_lasso(X, y, **options)
        exact = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(), offset=offset).fit()
    else:
        data = {"t": y[:, 0], "d": y[:, 1], "g": g, "X": X}
        fit = hd.debiased_lasso("Surv(t, d) ~ X + strata(g)", data, ties="efron", **options)
        exact = sm.PHReg(y[:, 0], X, y[:, 1], strata=g, offset=offset, ties="efron").fit()
    np.testing.assert_allclose(fit.params, exact.params, rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), exact.cov_params(), rtol=1e-4)


def test_a_shift_within_a_stratum_changes_no_wide_cox_table():
    X, y = regression("cox", n=120, p=60)
    g = np.arange(120) % 4
    fits = [
        hd.debiased_lasso(
            "Surv(t, d) ~ X + strata(g)",
            {"t": y[:, 0], "d": y[:, 1], "g": g, "X": X + shift * g[:, None]},
            family="cox",
            lambda_=10,
            weights=1.0 + g % 2,
        )
        for shift in (0, 5)
    ]
    np.testing.assert_allclose(fits[0].pvalues, fits[1].pvalues, rtol=1e-6)


def test_a_rare_column_without_events_is_no_finding():
    rng = np.random.default_rng(0)
    X, y = 1.0 * (rng.random((400, 300)) < 0.06), 1.0 * (rng.random(400) < 0.04)
    assert (y @ X == 0).sum() > 50
    for family in ("binomial", "gaussian", "poisson"):
        assert hd.debiased_lasso(X, y, family=family).pvalues_adj.iloc[1:].min() > 0.05


@pytest.mark.parametrize("intercept", [True, False])
def test_a_tall_table_is_that_of_least_squares(intercept):
    X, y = regression(n=50, p=6)
    weights = np.linspace(1, 3, 50)
    fit = hd.debiased_lasso(X, y, weights=weights, intercept=intercept, vcov="classical")
    exact = sm.WLS(y, sm.add_constant(X) if intercept else X, weights).fit()
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(fit, name), getattr(exact, name), rtol=1e-7)
    np.testing.assert_allclose(fit.conf_int(0.2), exact.conf_int(0.2), rtol=1e-7)


def test_without_penalties_a_binomial_table_is_that_of_maximum_likelihood():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((40, 2)), columns=["a", "b"])
    data["w"] = rng.binomial(5, special.expit(data.a))
    data["l"] = 5 - data.w + rng.integers(0, 3, 40)
    fit = hd.debiased_lasso(
        "cbind(w, l) ~ a + b", data, family="binomial", lambda_=0, vcov="classical"
    )
    exact = sm.GLM(
        data[["w", "l"]], sm.add_constant(data[["a", "b"]]), sm.families.Binomial()
    ).fit()
    np.testing.assert_allclose(fit.bse, exact.bse, rtol=1e-5)
    ratios = fit.tidy(exponentiate=True)[["lower", "upper"]]
    np.testing.assert_allclose(ratios, np.exp(exact.conf_int()), rtol=1e-5)


@pytest.mark.parametrize(
    ("adjust", "theirs"),
    [("holm", "holm"), ("bh", "fdr_bh"), ("BY", "fdr_by"), ("bonferroni", "bonferroni")],
)
def test_adjustment_leaves_out_the_intercept_and_adjusters(adjust, theirs):
    table = numbers(hd.debiased_lasso(*regression(), adjust=adjust, unpenalized="x9"))
    tested, outside = table.drop(["Intercept", "x9"]), table.loc[["Intercept", "x9"]]
    np.testing.assert_allclose(tested.pvalue_adj, multipletests(tested.pvalue, method=theirs)[1])
    np.testing.assert_array_equal(outside.pvalue_adj, outside.pvalue)


@pytest.mark.parametrize("p", [10, 100])
def test_terms_give_the_same_rows_with_a_smaller_adjustment(p):
    X, y = regression(p=p)
    whole, some = hd.debiased_lasso(X, y), hd.debiased_lasso(X, y, terms=["x1", "x8"])
    rows = ["Intercept", "x1", "x8"]
    assert list(some.params.index) == rows
    assert list(some.summary().frame.index) == ["x1", "x8", "Intercept"]
    np.testing.assert_allclose(some.conf_int(0.1), whole.conf_int(0.1).loc[rows])
    assert some.pvalues_adj["x1"] == pytest.approx(2 * whole.pvalues["x1"], rel=1e-9, abs=0)
    assert list(some.anova().index) == rows[1:]
    np.testing.assert_allclose(some.predict(X), whole.fittedvalues)
    with pytest.raises(hd.InputError, match="'x2'"):
        some.summary(terms="x2")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("p", [10, 150])
def test_storage_workers_and_units_do_not_matter(family, p):
    X, y = regression(family, p=p)
    X[np.abs(X) < 1] = 0
    plain = hd.debiased_lasso(X, y, family=family)
    units = 10.0 ** np.resize([8, 0, -8], p)
    for other in (sp.csr_array(X), X * units):
        again = hd.debiased_lasso(other, y, family=family, n_jobs=2)
        np.testing.assert_allclose(again.pvalues, plain.pvalues, rtol=1e-4)
    far = hd.debiased_lasso(X + 1e6, y, family=family)
    np.testing.assert_allclose(far.pvalues.iloc[1:], plain.pvalues.iloc[1:], rtol=1e-4)


@pytest.mark.parametrize("p", [10, 100])
def test_copies_are_named_and_the_rest_reported(p):
    X, y = regression(p=p)
    X[:, 5], X[:, 6] = 2 * X[:, 4], 0.1
    with pytest.warns(hd.DataWarning, match="Not estimable.*'x5', 'x6'\\."):
        fit = hd.debiased_lasso(X, y)
    table = numbers(fit)
    assert list(table.index[np.isinf(table.upper)]) == ["x5", "x6", "x7"]
    assert (table.pvalue[["x5", "x6", "x7"]] == 1).all()
    assert table.pvalue_adj["x1"] < 0.01
    assert "held at zero: 'x7'" in fit.summary().as_text()


def test_the_result_pickles_prints_and_plots():
    X, y = regression("binomial")
    X[0, 0] = np.nan
    fit = hd.debiased_lasso(X, y, family="binomial", missing="mean")
    again = pickle.loads(pickle.dumps(fit))
    assert again.summary(exponentiate=True).as_html() == fit.summary(exponentiate=True).as_html()
    assert (fit.nobs, len(fit.summary(3).frame)) == (60, 101)
    assert list(fit.selected) == list(fit.pilot_params.iloc[1:].loc[lambda b: b != 0].index)
    assert ("a", "Adj. p-value") in hd.compare({"a": fit, "b": again}, layout="wide").frame
    assert len(fit.plot().figure.axes) == 3
    plt.close("all")


def test_an_adjuster_that_separates_has_no_finite_estimate():
    X, y = regression("binomial")
    X[:, 9] = y * (np.arange(60) < 20)
    with pytest.warns(hd.DataWarning, match="No finite estimate.*'x10'"):
        fit = hd.debiased_lasso(X, y, family="binomial", unpenalized="x10")
    assert fit.params["x10"] == np.inf
    assert fit.pvalues["x10"] >= 0.5 ** X[:, 9].sum() / 10
    assert np.isfinite(fit.params.drop("x10")).all()


def test_an_interval_allows_for_selection_on_its_far_side_alone():
    fit = hd.debiased_lasso(*regression())
    table = numbers(fit).iloc[1:]
    above, below = table.upper - table.estimate, table.estimate - table.lower
    outward = (above - below) * np.sign(table.estimate)
    assert outward.min() > -1e-12
    assert (outward > 1e-6).mean() > 0.5
    assert (outward <= (fit.params - fit.pilot_params).abs().iloc[1:] / 2 + 1e-12).all()
    for level in (0.05, 0.4):
        assert (fit.conf_int(level).prod(axis=1) > 0).equals(fit.pvalues < level)


def test_terms_by_position_are_those_by_name():
    X, y = regression()
    by_name = hd.debiased_lasso(X, y, terms=["x1", "x4"]).tidy()
    pd.testing.assert_frame_equal(hd.debiased_lasso(X, y, terms=[0, 3]).tidy(), by_name)


def test_an_unfinished_fit_warns():
    with pytest.warns(hd.ConvergenceWarning, match="did not converge"):
        hd.debiased_lasso(*regression(), max_iter=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "multinomial"}, "does not fit the multinomial"),
        ({"scores": "ortho"}, "scores must be"),
        ({"adjust": "hom"}, "Did you mean 'holm'"),
        ({"terms": []}, "terms is empty"),
        ({"terms": "x999"}, "'x999'"),
        ({"standardize": False}, "standardize=False"),
        ({"lambda_nodewise": 0}, "more rows than"),
        ({"lambda_": 1e-4}, "noise level"),
        ({"siglevel": 1}, "siglevel"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.debiased_lasso(*regression(), **options)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_hard_problems_give_a_table_or_a_reason(kind, seed):
    X, y = hard_regression(kind, seed)
    family, y = ("binomial", y > y.mean()) if seed > 3 else ("gaussian", y)
    try:
        table = numbers(hd.debiased_lasso(X, y, family=family, intercept=seed != 2))
    except hd.InputError as error:
        assert len(y) < 8, error
        return
    assert table.notna().all(axis=None)
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()


def test_a_large_design_frees_its_clear_columns_too():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 28_000))
    y = 3 * X[:, 0] + rng.standard_normal(150)
    fit = hd.debiased_lasso(X, y, terms=[1])
    rest = fit.pilot_params.to_numpy()[2:]
    unshrunk = np.polyfit(X[:, 0], y - X[:, 1:] @ rest, 1)[0]
    assert fit.pilot_params.iloc[1] == pytest.approx(unshrunk, rel=1e-5)
