import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from simulated import regression
from statsmodels.duration.hazard_regression import PHReg

import hdreg as hd

links = sm.families.links


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("alpha", [1, 0.4, 0])
def test_objective_matches_cvxpy(family, alpha):
    X, y = regression(family, 40, 60)
    w, factor, lam = np.linspace(1, 2, 40) / 60, np.linspace(0, 2, 60), 0.05
    intercept, b = cp.Variable(), cp.Variable(60)
    eta = intercept + X @ b
    rows = {
        "gaussian": cp.square(y - eta) / 2,
        "binomial": cp.logistic(eta) - cp.multiply(y, eta),
        "poisson": cp.exp(eta) - cp.multiply(y, eta),
    }[family]
    objective = w @ rows + lam * factor @ (alpha * cp.abs(b) + (1 - alpha) * cp.square(b) / 2)
    best = cp.Problem(cp.Minimize(objective), [b >= -0.3]).solve(cp.CLARABEL)
    fit = hd.glmnet(
        X, y, family=family, alpha=alpha, lambda_=lam, weights=w, penalty_factor=factor,
        lower_limits=-0.3, standardize=False,
    ).coef(lam)  # fmt: skip
    intercept.value, b.value = fit.iloc[0], fit.iloc[1:].to_numpy()
    assert b.value.min() >= -0.3
    assert objective.value == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    ("ours", "theirs", "kind"),
    [
        ("gaussian", sm.families.Gaussian(), "gaussian"),
        ("binomial", sm.families.Binomial(), "binomial"),
        ("poisson", sm.families.Poisson(), "poisson"),
        (None, sm.families.Binomial(links.Probit()), "binomial"),
        (None, sm.families.Binomial(links.CLogLog()), "binomial"),
        (None, sm.families.NegativeBinomial(alpha=0.7), "poisson"),
        (None, sm.families.Tweedie(var_power=1.4), "poisson"),
        (None, sm.families.Gamma(links.Log()), "positive"),
        (None, sm.families.InverseGaussian(links.Log()), "positive"),
        (None, sm.families.Gaussian(links.Log()), "positive"),
    ],
)
def test_no_penalty_matches_statsmodels(ours, theirs, kind):
    X, y = regression(kind, 200, 5)
    y = np.exp(y / 4) if kind == "positive" else y
    offset = np.linspace(0, 0.3, 200)
    expected = sm.GLM(y, sm.add_constant(X), theirs, offset=offset).fit(tol=1e-14, maxiter=500)
    path = hd.glmnet(X, y, family=ours or theirs, lambda_=0, offset=offset)
    np.testing.assert_allclose(path.coef(0), expected.params, atol=1e-6)
    np.testing.assert_allclose(path.predict(s=0), expected.fittedvalues, atol=1e-5)


def test_an_inverse_link_stays_in_its_domain():
    rng = np.random.default_rng(0)
    X = rng.random((150, 4))
    y = rng.gamma(5, 1 / (5 * (0.1 + 3 * X[:, 0])))
    with pytest.warns(Warning, match="domain"):
        family = sm.families.Gamma()
        expected = sm.GLM(y, sm.add_constant(X), family).fit(tol=1e-14).params
    np.testing.assert_allclose(
        hd.glmnet(X, y, family=family, lambda_=0).coef(0), expected, atol=1e-6
    )


def test_no_penalty_multinomial_matches_statsmodels():
    X, y = regression("multinomial", 300, 4)
    expected = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False, tol=1e-12).params
    found = hd.glmnet(X, y, family="multinomial", lambda_=0).coef(0).to_numpy()
    np.testing.assert_allclose(found[:, 1:] - found[:, :1], expected, atol=1e-7)
    np.testing.assert_allclose(found.sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_no_penalty_cox_matches_statsmodels(ties):
    X, y = regression("cox", 150, 4)
    g = np.arange(150) % 2
    expected = PHReg(y[:, 0], X, y[:, 1], strata=g, ties=ties).fit().params
    data = {"time": y[:, 0], "status": y[:, 1], "g": g, "X": X}
    path = hd.glmnet("Surv(time, status) ~ X + strata(g)", data, family="cox", ties=ties, lambda_=0)
    np.testing.assert_allclose(path.coef(0), expected, atol=1e-7)


def test_wins_and_losses_match_statsmodels():
    rng = np.random.default_rng(0)
    x, trials = rng.standard_normal(40), rng.integers(1, 9, 40)
    wins = rng.binomial(trials, 1 / (1 + np.exp(-x)))
    both = np.column_stack([wins, trials - wins])
    expected = sm.GLM(both, sm.add_constant(x), sm.families.Binomial()).fit().params
    data = {"wins": wins, "losses": trials - wins, "x": x}
    path = hd.glmnet("cbind(wins, losses) ~ x", data, family="binomial", lambda_=0)
    np.testing.assert_allclose(path.coef(0), expected, atol=1e-8)


def test_ridge_and_its_dimension_match_the_closed_form():
    X, y = regression("gaussian", 30, 700)
    Z, lam = (X - X.mean(axis=0)) / X.std(axis=0), 2.0
    inverse = np.linalg.inv(Z @ Z.T + 30 * lam * np.eye(30))
    path = hd.glmnet(X, y, alpha=0, lambda_=lam, tol=1e-10)
    expected = Z.T @ inverse @ (y - y.mean()) / X.std(axis=0)
    np.testing.assert_allclose(path.coef(lam)[1:], expected, atol=1e-10)
    dimension = path._record.fitter.degrees_of_freedom(
        path._record.design.problem, path._record.raw
    )
    assert dimension == pytest.approx(np.trace(Z @ Z.T @ inverse))


@pytest.mark.parametrize("penalty", ["MCP", "SCAD"])
def test_concave_penalties_are_less_biased_on_the_slides_example(penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 10_000))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(100)
    lasso, concave = (
        hd.cv_ncvreg(X, y, penalty=name, seed=0).coef().iloc[1:4] for name in ("lasso", penalty)
    )
    assert (concave > 0).all()
    assert abs(concave.mean() - 1) < 0.5 * abs(lasso.mean() - 1)


def test_one_column_of_mcp_is_firm_thresholding():
    x = np.tile([-1.0, 1.0], 10)
    path = hd.ncvreg(x[:, None], 2 * x + np.repeat([0, 1], 10), lambda_=[1.5, 0.5])
    np.testing.assert_allclose(path.beta.toarray()[0], [(2 - 1.5) * 3 / 2, 2])
