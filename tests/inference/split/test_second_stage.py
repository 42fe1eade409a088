"""Each split's numbers against statsmodels on the same rows."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from inference.split.split_helpers import Spy, simulate
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.optimize import linprog

import hdreg as hd

LAWS = {"binomial": sm.families.Binomial, "poisson": sm.families.Poisson}
COLUMNS = ["estimate", "std_error", "pvalue", "lower", "upper"]


def one_split(X, y, columns, vcov="classical", **options):
    """The fit, its only split's table, and the rows that it estimated on."""
    spy = Spy(X.toarray() if sp.issparse(X) else X, columns)
    options |= {} if callable(options.get("estimator")) else {"vcov": vcov}
    fit = hd.hdglm(X, y, selector=spy, standardize=False, bootstrap=1, seed=3, **options)
    return fit, fit.splits[0], spy.halves[0]


def table_of(result):
    return np.column_stack([result.params, result.bse, result.pvalues, result.conf_int()])


def with_zero(estimate, reach):
    return min(estimate - reach, 0), max(estimate + reach, 0)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csc_array])
def test_least_squares_inside_and_outside_the_model(intercept, weighted, layout):
    X, y = simulate("gaussian")
    X[:, 1:] *= X[:, 1:] > -0.3
    X[:, 5] += 3
    rng = np.random.default_rng(1)
    weights, offset = (rng.uniform(0.2, 5, 120), rng.normal(size=120)) if weighted else (None, None)
    _, table, rows = one_split(
        layout(X), y, [0, 2, 3], intercept=intercept, weights=weights, offset=offset
    )

    def reference(columns):
        Z = X[np.ix_(rows, columns)]
        Z = sm.add_constant(Z) if intercept else Z
        return sm.WLS(
            (y - offset if weighted else y)[rows], Z, weights[rows] if weighted else 1.0
        ).fit()

    assert_allclose(table.loc[table.selected, COLUMNS], table_of(reference([0, 2, 3])), rtol=1e-8)
    for j in (1, 4, 5, 6, 7):
        lower, upper = reference([0, 2, 3, j]).conf_int()[-1]
        row = table.loc[f"x{j + 1}"]
        assert_allclose([row.lower, row.upper], [min(lower, 0), max(upper, 0)], rtol=1e-8)
        assert (row.estimate, row.pvalue) == (0, 1)


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_glm_and_one_newton_step_outside_it(family, layout):
    X, y = simulate(family, n=200)
    offset = np.random.default_rng(1).normal(size=200) / 3
    _, table, rows = one_split(layout(X), y, [0, 2], family=family, offset=offset)

    def model(columns):
        Z = sm.add_constant(X[np.ix_(rows, columns)])
        return sm.GLM(y[rows], Z, LAWS[family](), offset=offset[rows])

    small = model([0, 2]).fit(tol=1e-13)
    assert_allclose(table.loc[table.selected, COLUMNS], table_of(small), rtol=1e-5)
    for j in (1, 5):
        larger, start = model([0, 2, j]), np.append(small.params, 0)
        inverse = np.linalg.inv(-larger.hessian(start))
        step, se = (inverse @ larger.score(start))[-1], np.sqrt(inverse[-1, -1])
        ends = table.loc[f"x{j + 1}", ["lower", "upper"]].to_numpy(float)
        assert_allclose(ends, with_zero(step, stats.norm.ppf(0.975) * se), rtol=1e-6)


def test_wins_and_losses_count_as_their_trials():
    rng = np.random.default_rng(0)
    X, trials = rng.standard_normal((60, 5)), rng.integers(1, 30, 60)
    wins = rng.binomial(trials, special.expit(X[:, 0]))
    counts = np.column_stack([wins, trials - wins])
    fit, table, rows = one_split(X, counts, [0, 1], family="binomial")
    glm = sm.GLM(counts[rows], sm.add_constant(X[rows, :2]), sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(table.loc[table.selected, COLUMNS], table_of(glm), rtol=1e-5)
    whole = sm.GLM(counts, np.ones(60), sm.families.Binomial(), offset=X @ fit.params[1:]).fit()
    assert_allclose([fit.params.iloc[0], fit.deviance], [whole.params[0], whole.deviance])


def test_unequal_weights_get_the_models_own_sandwich():
    X, y = simulate("poisson", n=200)
    weights = np.random.default_rng(1).uniform(0.1, 4, 200)
    _, table, rows = one_split(X, y, [0, 1], family="poisson", weights=1e6 * weights)
    w, Z = weights[rows], sm.add_constant(X[rows])
    glm = sm.GLM(y[rows], Z[:, :3], sm.families.Poisson(), var_weights=w).fit(tol=1e-13)

    def sandwich(Z):
        bread = np.linalg.inv(Z.T * w * glm.mu @ Z)
        return bread, np.sqrt(np.diag(bread @ (Z.T * w**2 * glm.mu @ Z) @ bread))

    assert_allclose(table.estimate[:3], glm.params, rtol=1e-6)
    assert_allclose(table.std_error[:3], sandwich(Z[:, :3])[1], rtol=1e-6)
    bread, se = sandwich(Z[:, :4])
    step = (bread @ Z[:, :4].T @ (w * (y[rows] - glm.mu)))[-1]
    ends = table.loc["x3", ["lower", "upper"]].to_numpy(float)
    assert_allclose(ends, with_zero(step, stats.norm.ppf(0.975) * se[-1]), rtol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("n_strata", [1, 3, 25])
def test_cox_matches_phreg(ties, n_strata):
    X, y = simulate("cox", n=240)
    rng = np.random.default_rng(1)
    strata, offset = rng.integers(n_strata, size=240), rng.normal(size=240) / 3
    data = pd.DataFrame(X).add_prefix("x").assign(time=y[:, 0], status=y[:, 1], g=strata, o=offset)
    spy = Spy(X, [0, 2, 3])
    formula = "Surv(time, status) ~ . + offset(o)" + (" + strata(g)" if n_strata > 1 else " - g")
    options = {"selector": spy, "standardize": False, "bootstrap": 1, "seed": 0}
    fit = hd.hdglm(formula, data, family="cox", ties=ties, **options)
    rows, table = spy.halves[0], fit.splits[0]
    assert abs(y[rows, 1].sum() - y[:, 1].sum() / 2) <= 0.5

    def model(columns):
        given = {"strata": strata[rows], "offset": offset[rows], "ties": ties}
        return sm.PHReg(y[rows, 0], X[np.ix_(rows, columns)], y[rows, 1], **given)

    small = model([0, 2, 3]).fit()
    assert_allclose(table.loc[table.selected, COLUMNS], table_of(small), rtol=1e-6)
    larger, start = model([0, 2, 3, 1]), np.append(small.params, 0)
    inverse = np.linalg.inv(-larger.hessian(start))
    step, se = (inverse @ larger.score(start))[-1], np.sqrt(inverse[-1, -1])
    ends = table.loc["x1", ["lower", "upper"]].to_numpy(float)
    assert_allclose(ends, with_zero(step, stats.norm.ppf(0.975) * se), rtol=1e-6)
    for term, others in (("x0", [2, 3]), ("x2", [0, 3])):
        ratio = 2 * (small.llf - model(others).fit().llf)
        assert_allclose(fit.anova().pvalue[term], stats.chi2.sf(ratio, 1), rtol=1e-6)


def test_weighted_cox_against_a_loop_over_events():
    X, y = simulate("cox", n=160)
    weights = np.random.default_rng(1).uniform(0.2, 3, 160)
    _, table, rows = one_split(X, y, [0, 1], family="cox", weights=weights)
    Z, w, (time, status) = X[rows, :3], weights[rows], y[rows].T
    risk = w * np.exp(Z[:, :2] @ table.estimate[:2].to_numpy())
    score, bread, meat = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    for i in np.flatnonzero(status):
        share = risk * (time >= time[i]) / risk[time >= time[i]].sum()
        centred = Z - share @ Z
        score += w[i] * centred[i]
        bread += w[i] * centred.T * share @ centred
        meat += w[i] * centred.T * share * w @ centred
    assert_allclose(score[:2], 0, atol=1e-6)
    small, large = np.linalg.inv(bread[:2, :2]), np.linalg.inv(bread)
    assert_allclose(table.std_error[:2], np.sqrt(np.diag(small @ meat[:2, :2] @ small)), rtol=1e-6)
    reach = stats.norm.ppf(0.975) * np.sqrt((large @ meat @ large)[2, 2])
    ends = table.loc["x3", ["lower", "upper"]].to_numpy(float)
    assert_allclose(ends, with_zero((large @ score)[2], reach), rtol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_separation_gets_firths_estimate(family):
    X, y = simulate(family, n=60)
    X[:, 1] = X[:, 1] > 0.3
    if family == "cox":
        y[:, 1] *= 1 - X[:, 1]
    else:
        y = y * (1 - X[:, 1])
    ties = {"ties": "efron"} if family == "cox" else {}
    fit, table, rows = one_split(X, y, [0, 1], family=family, **ties)
    if family == "cox":
        model = sm.PHReg(y[rows, 0], X[rows, :2], y[rows, 1], **ties)
    else:
        model = sm.GLM(y[rows], sm.add_constant(X[rows, :2]), LAWS[family]())

    def objective(beta):
        return -model.loglike(beta) - np.linalg.slogdet(-model.hessian(beta))[1] / 2

    held = table[table.selected]
    best = optimize.minimize(objective, np.zeros(len(held)), jac="3-point", tol=1e-7).x
    assert_allclose(held.estimate, best, atol=1e-5)
    assert_allclose(
        held.std_error, np.sqrt(np.diag(np.linalg.inv(-model.hessian(best)))), rtol=1e-4
    )
    assert "Firth" in str(fit.summary())


def test_complete_separation_with_many_columns_stays_finite():
    X, _ = simulate("binomial", n=80, p=30)
    fit, table, _ = one_split(X, X[:, 0] > 0, range(30), family="binomial", max_size=30)
    assert table.selected.all()
    assert np.isfinite(table[COLUMNS]).all().all()
    assert np.isfinite(fit.deviance)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_anova_is_the_f_or_likelihood_ratio_test(family):
    X, y = simulate(family, n=200, p=3, effects=(2.0, -0.6))
    data = pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=y, g=list("pqrs") * 50)
    spy = Spy(X, [0, 1, 3, 4, 5])
    options = {"selector": spy, "standardize": False, "bootstrap": 1, "seed": 0}
    fit = hd.hdglm("y ~ a + b + c + g", data, family=family, vcov="classical", **options)
    Z = fit.model_matrix(data).drop(columns="c").iloc[spy.halves[0]]
    target, tests = y[spy.halves[0]], fit.anova()

    def model(Z):
        return sm.OLS(target, Z) if family == "gaussian" else sm.GLM(target, Z, LAWS[family]())

    full = model(Z).fit()
    for term, columns in {"a": ["a"], "b": ["b"], "g": list(Z.filter(like="g["))}.items():
        without = model(Z.drop(columns=columns)).fit()
        if family == "gaussian":
            expected = full.compare_f_test(without)[1]
        else:
            expected = stats.chi2.sf(2 * (full.llf - without.llf), len(columns))
        assert_allclose(tests.pvalue[term], expected, rtol=1e-6)
        assert_allclose(tests.pvalue_adj[term], min(3 * expected, 1), rtol=1e-6)
    assert tests.loc["c"].tolist() == [1, 0, 1, 1]
    assert tests.df["g"] == 3


def test_median_regression_is_exact():
    X, y = simulate("gaussian", n=122)
    _, table, rows = one_split(X, y, [0, 1, 2], estimator="quantile")
    Z = sm.add_constant(X[rows, :3])
    theirs = sm.QuantReg(y[rows], Z).fit(p_tol=1e-10, max_iter=5000)
    assert_allclose(table.estimate[:4], theirs.params, atol=1e-4)
    assert np.abs(y[rows] - Z @ table.estimate[:4]).sum() <= np.abs(theirs.resid).sum() + 1e-10


@pytest.mark.parametrize("tied", [False, True])
def test_median_regression_on_many_rows_is_exact(tied):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 4))
    y = X[:, 0] + np.exp(X[:, 1]) * rng.standard_t(2, 4000)
    y = y.round() if tied else y
    _, table, rows = one_split(X, y, [0, 1, 2], estimator="quantile")
    Z = sm.add_constant(X[rows, :3])
    least = -linprog(-y[rows], A_eq=Z.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    assert np.abs(y[rows] - Z @ table.estimate[:4]).sum() == pytest.approx(least, rel=1e-10)


def test_huber_regression_matches_statsmodels():
    X, y = simulate("gaussian")
    y[::9] += 15
    _, table, rows = one_split(X, y, [0, 1, 2], estimator="robust")
    scale = sm.robust.scale.HuberScale(d=1.345, tol=1e-13, maxiter=500)
    model = sm.RLM(y[rows], sm.add_constant(X[rows, :3]))
    theirs = model.fit(scale_est=scale, conv="coefs", tol=1e-12, maxiter=500)
    assert_allclose(table.estimate[:4], theirs.params, rtol=1e-6)
    assert_allclose(table.std_error[:4], theirs.bse, rtol=1e-6)


@pytest.mark.parametrize("estimator", ["quantile", "robust"])
def test_robust_stages_shrug_off_an_outlier(estimator):
    X, y = simulate("gaussian", n=200)
    y[:4] += 1e9
    fit = hd.hdlm(X, y, selector=lambda X, y: np.arange(8) < 3, estimator=estimator, seed=0)
    assert_allclose(fit.params[:3], [1, 1, -0.6], atol=0.3)
    assert fit.pvalues_adj["x1"] < 1e-3
    assert np.isfinite(fit.conf_int()).all().all()


def test_a_custom_estimator_gives_the_same_tests_and_whole_lines():
    X, y = simulate("gaussian")
    own, own_table, _ = one_split(X, y, [0, 2])
    fit, table, _ = one_split(X, y, [0, 2], estimator=lambda X, y: sm.OLS(y, X).fit())
    assert_allclose(table.loc[table.selected, COLUMNS], own_table.loc[table.selected, COLUMNS])
    assert table.loc["x2", ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert_allclose(fit.anova(), own.anova())


@pytest.mark.parametrize(
    ("law", "unit"),
    [
        (sm.families.Gamma(sm.families.links.Log()), 1e-8),
        (sm.families.Gaussian(sm.families.links.Log()), 1e3),
        (sm.families.NegativeBinomial(alpha=0.5), 1),
        (sm.families.Binomial(sm.families.links.Probit()), 1),
    ],
)
def test_statsmodels_families(law, unit):
    binary = isinstance(law, sm.families.Binomial)
    scaled = isinstance(law, sm.families.Gamma | sm.families.Gaussian)
    X, y = simulate("binomial" if binary else "poisson", n=200)
    y = y + 0.5 * scaled
    _, table, rows = one_split(X, unit * y, [0, 1, 2], family=law)
    glm = sm.GLM(y[rows], sm.add_constant(X[rows, :3]), law).fit(tol=1e-14, use_t=scaled)
    assert_allclose(table[COLUMNS][1:4], table_of(glm)[1:], rtol=1e-4)
    assert_allclose(table.estimate.iloc[0], glm.params[0] + np.log(unit), rtol=1e-5)
