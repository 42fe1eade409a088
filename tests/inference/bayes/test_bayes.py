import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hard_designs import KINDS, hard_regression
from simulated import regression

import hdreg as hd

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def bayes(*data, **options):
    return hd.hdglm(*data, **{"bayes": True, "bayes_iters": 100, "seed": 1} | options)


@pytest.fixture(scope="module")
def fit():
    return bayes(*regression(n=100, p=300), bayes_iters=400)


def test_the_table_summarises_the_draws(fit):
    draws = fit.draws(list(fit.params.index))
    assert draws.shape == (1600, 301)
    assert list(fit.selected) == ["x1", "x2", "x3"]
    np.testing.assert_allclose(fit.params, draws.mean(), atol=1e-12)
    np.testing.assert_allclose(fit.pvalues, (draws == 0).mean())
    np.testing.assert_allclose(fit.inclusion, (draws != 0).mean())
    sure = ["Intercept", "x1", "x2", "x3"]
    for level in (0.05, 0.001, 0.5):
        table = fit.conf_int(level)
        ends = draws[sure].mask(draws == 0).quantile([level / 2, 1 - level / 2]).T
        ends.loc[fit.inclusion[sure] < 1 - level] = np.clip(ends, [-np.inf, 0], [0, np.inf])
        np.testing.assert_allclose(table.loc[sure], ends)
        assert (table.drop(sure).prod(axis=1) <= 0).all()
    assert list(fit.draws().columns) == list(fit.diagnostics.index)
    np.testing.assert_array_equal(fit.draws()["(model size)"], (draws != 0).sum(axis=1) - 1)
    assert fit.sigma == pytest.approx(1, abs=0.2)
    X = regression(n=100, p=300)[0]
    np.testing.assert_allclose(fit.predict(X), fit.params.iloc[0] + X @ fit.params.iloc[1:])


def test_probabilities_are_not_called_p_values(fit):
    for table in (fit.summary(), hd.compare({"bayes": fit})):
        assert "1 - P(included)" in table.as_text()
        assert "p-value" not in str(list(table.frame.columns))
    assert "R-hat" in fit.summary().as_text()


def test_pickles_hold_sparse_draws_and_no_predictors(fit):
    stored = pickle.dumps(fit)
    assert len(stored) < 1600 * 301 * 8 / 10
    again = pickle.loads(stored)
    assert again.summary(2).as_text() == fit.summary(2).as_text()
    pd.testing.assert_frame_equal(again.conf_int(0.2), fit.conf_int(0.2))


def test_plots(fit):
    assert len(fit.plot().figure.axes) == 5
    assert len(fit.plot("trace", terms="x1 + x2").lines) == 8
    assert len(fit.plot("trace", top=1, ax=plt.subplots()[1]).lines) == 12
    labels = [label.get_text() for label in fit.plot("inclusion", top=3).get_yticklabels()]
    assert sorted(labels) == ["x1", "x2", "x3"]
    plt.close("all")


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_storage_workers_and_units_do_not_change_the_draws(family):
    X, y = regression(family, n=60, p=40)
    X[np.abs(X) < 1] = 0
    plain = bayes(X, y, family=family, bayes_iters=20)
    for other in (X.copy(order="F"), sp.csc_array(X), X * 1e8, X * 1e-8):
        again = bayes(other, y, family=family, bayes_iters=20, n_jobs=2)
        np.testing.assert_array_equal(again.pvalues, plain.pvalues)
        np.testing.assert_allclose(again.fittedvalues, plain.fittedvalues, atol=1e-6)
    assert not bayes(X, y, family=family, bayes_iters=20, seed=2).params.equals(plain.params)


def test_a_gaussian_offset_and_scale_move_the_response():
    X, y = regression(p=20)
    moved = bayes(X, 1e8 * (y + X[:, 7]), offset=1e8 * X[:, 7], bayes_iters=20)
    np.testing.assert_allclose(moved.params / 1e8, bayes(X, y, bayes_iters=20).params, atol=1e-6)


def test_trials_equal_repeated_rows():
    counts = pd.DataFrame({"x": [0.0, 1, 2, 3], "w": [1, 3, 4, 6], "l": [5, 4, 2, 0]})
    rows = [(r.x, y) for r in counts.itertuples() for y in [1] * r.w + [0] * r.l]
    grouped = bayes("cbind(w, l) ~ x", counts, family="binomial")
    single = bayes("y ~ x", pd.DataFrame(rows, columns=["x", "y"]), family="binomial")
    np.testing.assert_allclose(grouped.params, single.params)
    assert grouped.nobs == 4
    with pytest.raises(hd.InputError, match="exponentiate"):
        grouped.summary(exponentiate=True)


def test_terms_adjusters_missing_cells_and_refit():
    data = hd.datasets.load("diabetes").assign(g=np.resize(list("abc"), 442))
    data.loc[3, "bmi"] = np.nan
    fit = bayes("y ~ .", data, unpenalized="age", missing="mean")
    assert (fit.nobs, fit.inclusion["age"]) == (442, 1)
    assert fit.anova().pvalue["g"] == pytest.approx((fit.draws("g") == 0).all(axis=1).mean())
    assert {"age", "bmi"} <= set(bayes("y ~ .", data, unpenalized="age", refit=0.05).params.index)
    assert "Intercept" not in bayes("y ~ bmi + bp - 1", data).params


def test_warnings():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 200))
    with pytest.warns(hd.ConvergenceWarning, match="chains disagree"):
        short = bayes(X, X[:, 0] > 0, family="binomial", bayes_iters=10)
    assert "chains disagree" in repr(short)
    with pytest.warns(hd.DataWarning, match="limit of 14 columns"):
        bayes(X, rng.standard_normal(30), bayes_tune=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poisson"}, "not for poisson"),
        ({"bayes_iters": 3}, "bayes_iters must be at least 10"),
        ({"bayes_tune": 1}, "bayes_tune must be"),
        ({"bayes_tune": (1, 0)}, "bayes_tune must be"),
        ({"bayes_tune": (1, 1, 1)}, "bayes_tune must be"),
        ({"bayes_iters": 1e13}, "smaller bayes_iters"),
        ({"weights": np.arange(1, 61)}, "weights have no meaning"),
        ({"unpenalized": "x1 + x5"}, "'x5'"),
    ],
)
def test_refusals(options, message):
    X, y = regression("binomial", p=5)
    X[:, 4] = 2 * X[:, 0]
    with pytest.raises(hd.InputError, match=message):
        bayes(X, y, **{"family": "binomial"} | options)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_hard_problems_give_a_finite_table(kind, seed):
    X, y = hard_regression(kind, seed)
    family, y = ("binomial", y > y.mean()) if seed == 3 else ("gaussian", y)
    if len(y) < 3 + (seed != 2):
        with pytest.raises(hd.InputError, match="at least"):
            bayes(X, y, family=family, intercept=seed != 2)
        return
    fit = bayes(X, y, family=family, intercept=seed != 2)
    assert np.isfinite(fit.tidy().drop(columns="term")).all(axis=None)
    assert "nan" not in fit.summary().as_text().lower()
    if kind == "noiseless" and len(y) > 12 and seed < 3 and X.shape[1] < 40:
        np.testing.assert_allclose(fit.params[["x1", "x2", "x3"]], [2, -1, 1], atol=0.05)


def test_skewed_noise_is_no_effect_and_leaves_the_intercept_at_the_mean():
    rng = np.random.default_rng(0)
    X, y = 1.0 * (rng.random((200, 30)) < 0.02), rng.lognormal(size=200)
    y[X[:, 3].argmax()] = 40
    fit = bayes(X, y)
    assert fit.inclusion.iloc[1:].max() < 0.9
    assert fit.resid.mean() == pytest.approx(0, abs=1e-9)
    assert np.ptp(fit.conf_int().loc["Intercept"]) > 3.9 * y.std() / np.sqrt(200)
    assert fit.sigma == pytest.approx(y.std(), rel=0.05)
    assert "rows weighted against outliers" in fit.summary().as_text()


def test_an_effect_that_skewed_noise_hides_is_not_shrunk_by_the_weights():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(4):
        X = rng.standard_normal((3000, 20))
        estimates.append(bayes(X, 0.08 * X[:, 0] + rng.lognormal(size=3000)).params["x1"])
    assert np.mean(estimates) == pytest.approx(0.08, abs=0.012)
