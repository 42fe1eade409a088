"""Default calls on data with ordinary trouble, and estimators as users really build them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
import treatment_cases as cases
from scipy import optimize
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import hdreg as hd
from benchmarks.defaults import treatments

FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 + x6"


@pytest.mark.parametrize(
    "options", [{}, {"estimand": "att"}, {"estimand": "ate", "family": "binomial"}]
)
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ ."])
def test_an_arm_without_events_has_a_variance(formula, options):
    """0 of 30 against 55 of 970 has a mid-p of 0.2, and 0.4 by Fisher's test."""
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((1000, 10))).add_prefix("x")
    data = data.assign(d=1 * (data.index < 30), y=1 * (data.index >= 945))
    fit = hd.treatment_effect(formula, data, treatment="d", **options)
    assert 0.1 < fit.pvalues["d"] < 0.41
    if options:
        lower, upper = fit.means().conf_int().loc["Risk ratio"]
        assert lower == 0 and 1 < upper < 3


def test_many_small_confounders_are_all_adjusted_for():
    draw = treatments.many_small(np.random.default_rng(0))
    fit = hd.treatment_effect(draw.X, draw.y, treatment=0)
    whole = sm.OLS(draw.y, sm.add_constant(draw.X)).fit().params[1]
    assert fit.params.iloc[0] == pytest.approx(whole, rel=1e-8)
    short = hd.treatment_effect(draw.X, draw.y, treatment=0, search="lasso")
    assert short.params.iloc[0] - whole > fit.bse.iloc[0]


@pytest.mark.parametrize("p", [50, 200])
def test_controls_of_whole_clusters_fit_as_their_means_do(p):
    draw = treatments.by_cluster(np.random.default_rng(0), 50, 25, p, constant=True)
    fit = hd.treatment_effect(draw.X, draw.y, treatment=0, **draw.options)
    means = hd.treatment_effect(draw.X[::10], draw.y.reshape(50, 10).mean(axis=1), treatment=0)
    assert fit.params.iloc[0] == pytest.approx(means.params.iloc[0], abs=means.bse.iloc[0] / 2)
    assert fit.bse.iloc[0] == pytest.approx(means.bse.iloc[0], rel=0.2)


def test_the_clusters_own_indicators_are_still_collinear_with_their_treatment():
    data = cases.survey().assign(d=lambda d: d.site % 2)
    with pytest.raises(hd.InputError, match="collinear with the controls"):
        hd.treatment_effect("y ~ x1 + factor(site)", data, treatment="d", cluster="site")


@pytest.mark.parametrize("options", [{}, {"estimand": "att"}])
def test_one_treated_cluster_gets_no_interval(options):
    data = cases.survey().assign(d=lambda d: 1 * (d.site == 0))
    with pytest.warns(hd.DataWarning, match="rests on one cluster"):
        fit = hd.treatment_effect("y ~ x2", data, treatment="d", cluster="site", **options)
    assert fit.pvalues["d"] == 1 and fit.conf_int().loc["d"].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("method", ["double", "crossfit"])
def test_dates_give_newey_west_its_order(method):
    data = cases.survey().set_index(pd.date_range("2001", periods=400))
    options = {"treatment": "dose", "vcov": "hac", "method": method, "seed": 1}
    fits = [
        hd.treatment_effect(FORMULA, rows, **options)
        for rows in (data, data.sample(frac=1, random_state=0))
    ]
    assert fits[0].bse["dose"] == pytest.approx(fits[1].bse["dose"], rel=1e-9)


def test_a_weak_instruments_row_is_anderson_and_rubins():
    draw = treatments.instrumented(np.random.default_rng(0), 1, 0.35)
    fit = hd.treatment_effect(draw.X, draw.y, treatment=0, **draw.options)
    assert 10 < fit.first_stage.iloc[0] < 55 and "Anderson-Rubin" in repr(fit)
    assert fit.pvalues.iloc[0] == fit.anderson_rubin_test(0)
    np.testing.assert_allclose(fit.conf_int(0.1), fit.anderson_rubin(0.1))
    with pytest.warns(hd.DataWarning, match="may not hold"):
        wald = hd.treatment_effect(draw.X, draw.y, treatment=0, vcov="HC2", **draw.options)
    assert wald.conf_int().mean(axis=1).iloc[0] == pytest.approx(fit.params.iloc[0])


def test_the_rows_of_several_weakly_moved_treatments_are_projections():
    data = cases.panel().head(200)
    fit = hd.treatment_effect("y ~ x1", data, treatment="d + d2", instruments="z1 + z2 + z3")

    def largest(effect):
        def less(other):
            return -fit.anderson_rubin_test([effect, other])

        return -optimize.minimize_scalar(less, bounds=(-3, 3), method="bounded").fun

    assert [largest(end) for end in fit.conf_int().loc["d"]] == pytest.approx([0.05] * 2, rel=1e-3)
    assert largest(0) == pytest.approx(fit.pvalues["d"], rel=1e-3)


def learned(learner, **options):
    options = {"treatment": "dose", "method": "crossfit", "nfolds": 2, "seed": 1} | options
    data = cases.survey().assign(w=lambda d: 1 + d.index % 3)
    return hd.treatment_effect(FORMULA, data, learner=learner, **options).params.iloc[0]


def test_a_seed_fixes_a_learners_splitter():
    splitter = KFold(2, shuffle=True)
    learner = make_pipeline(StandardScaler(), LassoCV(cv=splitter, eps=0.01))
    assert learned(learner) == learned(learner) and splitter.random_state is None


def test_stacks_work_and_a_classifier_needs_probabilities():
    regressor = StackingRegressor([("ridge", Ridge())], cv=2)
    classifier = StackingClassifier([("logit", LogisticRegression())], cv=2)
    plain = learned((Ridge(), LogisticRegression()), treatment="d")
    assert learned((regressor, classifier), treatment="d") == pytest.approx(plain, abs=0.2)
    with pytest.raises(hd.InputError, match="no predict_proba"):
        learned((Ridge(), SVC()), treatment="d")


@pytest.mark.parametrize("routing", [False, True])
def test_weights_pass_through_a_search_and_a_pipeline(routing):
    search = GridSearchCV(make_pipeline("passthrough", Ridge()), {"ridge__alpha": [3.0]}, cv=2)
    with sklearn.config_context(enable_metadata_routing=routing):
        assert learned(search, weights="w") == pytest.approx(learned(Ridge(3.0), weights="w"))
        with pytest.raises(hd.InputError, match="cannot pass the rows' weights"):
            learned(StackingRegressor([("a", make_pipeline(Ridge()))], cv=2), weights="w")


def test_an_opened_matrix_is_not_copied(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (6000, 3000), dtype=np.int8)
    y = 0.2 * X[:, 0] + X[:, 1] + rng.standard_normal(6000)
    np.save(tmp_path / "x.npy", X)
    opened = hd.open_matrix(tmp_path / "x.npy", memory=100e6)  # float64 would take 144 MB
    tracemalloc.start()
    fit = hd.treatment_effect(opened, y, treatment=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and "x2" in fit.selected
    used = [0, *(int(name[1:]) - 1 for name in fit.selected)]
    peer = sm.OLS(y, sm.add_constant(X[:, used].astype(float))).fit(cov_type="HC2")
    assert [fit.params.iloc[0], fit.bse.iloc[0]] == pytest.approx([peer.params[1], peer.bse[1]])
    with pytest.raises(hd.InputError, match="larger memory="):
        hd.treatment_effect(opened, y, treatment=0, absorb=np.arange(6000) % 9)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"instruments": "z + z2"}, "instruments"),
        ({}, {"absorb": "fold1"}, "fixed effects"),
        ({"cluster": "site"}, {}, "variance"),
        ({}, {"weights": 1 + np.arange(400) % 2}, "weights"),
        ({"instruments": "x6"}, {"instruments": "x6"}, "weak instruments"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*weak")
def test_pool_refuses_other_analyses_and_weak_instruments(first, second, message):
    data = cases.survey()
    fits = [hd.treatment_effect("y ~ x1", data, treatment="dose", **own) for own in (first, second)]
    with pytest.raises(hd.InputError, match=message):
        hd.pool(fits)


@pytest.mark.filterwarnings("ignore:There are only 2 clusters")
def test_two_clusters_that_share_fixed_effects_are_refused():
    state, year = np.divmod(np.arange(60), 30)
    dose, y = np.random.default_rng(0).standard_normal((2, 60))
    data = {"state": state, "year": year, "dose": dose, "y": y}
    with pytest.raises(hd.InputError, match="mirror image"):
        hd.treatment_effect("y ~ 1", data, treatment="dose", absorb="state + year", cluster="state")
