"""Calibration, accuracy at times, curves of risk groups, prediction intervals and pooling."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.families.survival.cox import Cox
from hdreg.families.survival.curves import incidence, numbers_at_risk
from hdreg.families.survival.fine_gray import FineGray

DEATH = "Surv(time, cause > 0) ~ age + hgb + creat"
TERMS = " + ".join(f"x{j}" for j in range(1, 11))


def outcomes(*columns):
    return Problem(np.zeros((len(columns[0]), 1)), np.column_stack(columns).astype(float))


# Where an event is tied with censoring, scikit-survival weights it as if it came second.
@pytest.mark.parametrize(("case", "delay", "rtol"), [("untied", 0.5, 1e-6), ("tied", 0, 0.005)])
def test_brier_and_auc_agree_with_scikit_survival(case, delay, rtol, mgus2, answers):
    data = mgus2.assign(time=mgus2.time + delay * (mgus2.cause == 0))
    model = hd.glmnet(DEATH, data[::2], family="cox", lambda_=0).at()
    scores = model.score(data[1::2], times=[24, 60, 120])
    for measure, expected in answers["sksurv"][case].items():
        assert_allclose(scores.filter(like=f"{measure}_"), expected, rtol=rtol)


def test_observed_curves_agree_with_survfit(mgus2, heart, answers):
    times, rows = np.array([60.0, 120, 240]), outcomes(mgus2.time, mgus2.cause > 0)
    found, expected = incidence(Cox(), rows).at(times), answers["kaplan_meier"]
    limits = [expected[name] for name in ("surv", "upper", "lower")]
    assert_allclose(1 - np.array([found.chance, *found.band()]), limits, rtol=1e-7)
    assert list(numbers_at_risk(Cox(), rows, times)) == expected["n.risk"]
    found = incidence(FineGray(), outcomes(mgus2.time, mgus2.cause == 1, mgus2.cause == 2)).at(
        times
    )
    assert_allclose(found[1:], list(answers["aalen_johansen"].values()), rtol=1e-6)
    found = incidence(Cox(), outcomes(heart.stop, heart.event, heart.start))
    assert_allclose(1 - found.at([30, 200, 1000]).chance, answers["kaplan_meier_late"]["surv"])


def test_binary_calibration_is_two_logistic_fits(tall):
    cv = hd.glmnet(f"case ~ {TERMS}", tall[:100], family="binomial", nlambda=10).cv(4, seed=1)
    for found, y, eta in [
        (cv.calibration(), tall.case[:100], cv.predict_oof(type="link")),
        (cv.calibration(tall[100:]), tall.case[100:], cv.predict(tall[100:], type="link")),
    ]:
        slope = sm.GLM(y, sm.add_constant(eta), sm.families.Binomial()).fit(cov_type="HC0")
        shift = sm.GLM(y, np.ones(len(y)), sm.families.Binomial(), offset=eta).fit()
        assert_allclose(found.summary().frame.iloc[0, 1:], slope.conf_int().iloc[1], rtol=1e-5)
        assert_allclose([found.slope, found.intercept], [slope.params[0], *shift.params], atol=1e-6)
        assert found.tidy().rows.sum() == len(y)
    assert 0.4 < cv.assess(3).slope["model"] < 2
    assert str(pickle.loads(pickle.dumps(found)).summary()) == str(found.summary())


def test_survival_calibration_sees_a_doubled_hazard():
    rng = np.random.default_rng(0)

    def drawn(n, hazard, effect):
        x, lost = rng.normal(size=n), rng.exponential(2, n)
        time = rng.exponential(np.exp(-effect * x) / hazard)
        return pd.DataFrame({"x": x, "t": np.minimum(time, lost), "d": time < lost})

    cv = hd.glmnet("Surv(t, d) ~ x", drawn(4000, 1, 1), family="cox", nlambda=5).cv(3, seed=1)
    own, doubled = cv.calibration(times=[0.3, 1]), cv.calibration(drawn(4000, 2, 1), 0.5)
    assert_allclose([own.slope, *own.intercept], [1, 0, 0], atol=0.02)
    assert_allclose([doubled.slope, doubled.intercept], [1, np.log(2)], atol=0.1)
    assert cv.calibration(drawn(4000, 1, 0.5)).slope == pytest.approx(0.5, abs=0.06)
    assert_allclose(own.tidy().observed, own.tidy().predicted, atol=0.07)
    pd.testing.assert_frame_equal(cv.survival({"x": [1]}, [1]), cv.at().survival({"x": [1]}, [1]))


@pytest.mark.parametrize("family", ["cox", "finegray"])
def test_assess_and_plots_of_survival(family, mgus2):
    formula, event = (DEATH, None) if family == "cox" else (DEATH.replace(" > 0", ""), 2)
    formula = formula.replace("creat", "log(creat)")
    cv = hd.glmnet(formula, mgus2, family=family, event=event, nlambda=6).cv(3, seed=1)
    found, apparent = cv.assess(3, times=[60]), cv.at().score(mgus2, times=60)
    for name in ("brier_60", "auc_60"):
        assert found[name]["model"] == pytest.approx(apparent[name], abs=0.015)
    assert found.auc_60["baseline"] == pytest.approx(0.5)
    assert found.brier_60["baseline"] > found.brier_60["model"]
    assert np.isnan(found.slope["baseline"])
    ax = cv.plot("km", groups=1)
    assert len(ax.collections) == 1
    assert f"{(mgus2.time >= 100).sum()}" in [text.get_text() for text in ax.texts]
    assert cv.plot("calibration", times=60).get_xlabel() == "Predicted risk"
    with pytest.raises(hd.InputError, match="end of follow-up"):
        cv.assess(times=1000)


def test_spells_have_a_slope_but_no_risks(heart):
    formula = "Surv(start, stop, event) ~ age + year"
    cv = hd.glmnet(formula, heart, family="cox", cluster="id", lambda_=0).cv(4, seed=1)
    assert cv.calibration(heart).slope == pytest.approx(1)
    assert "Slope" in str(cv.calibration().summary())
    with pytest.raises(hd.InputError, match="spells"):
        cv.assess(times=100)


def test_cv_plus_by_its_definition(tall):
    train, new, folds = tall[:99], tall[99:104].copy(), np.arange(99) % 3
    new.iloc[4, new.columns.get_loc("x1")] = np.nan
    cv = hd.glmnet(f"y ~ {TERMS}", train, nlambda=10).cv(foldid=folds)
    centres, errors = [], []
    for k in range(3):
        model = hd.glmnet(f"y ~ {TERMS}", train[folds != k], lambda_=cv.lambda_min).at()
        errors += list(abs(train.y - model.predict(train))[folds == k])
        centres += [model.predict(new)] * 33
    centres, errors = np.array(centres), np.array(errors)[:, None]
    expected = [np.sort(centres - errors, 0)[9], np.sort(centres + errors, 0)[89]]
    assert_allclose(cv.predict_interval(new, 0.1)[["lower", "upper"]].T, expected, atol=1e-6)
    with pytest.warns(hd.DataWarning, match="too few"):
        assert np.isinf(cv.predict_interval(new[:1], 0.001)).all(axis=None)


def test_intervals_of_other_families(tall):
    cv = hd.cv_glmnet("cbind(y, x11) ~ x1 + x2", tall, family="mgaussian", nlambda=5, seed=1)
    ends, truth = cv.predict_interval(tall, 0.1), tall[["y", "x11"]]
    assert_allclose(((ends["lower"] < truth) & (truth < ends["upper"])).mean(), 0.9, atol=0.03)
    cv = hd.cv_glmnet("count ~ x1", tall, family="poisson", nlambda=5, repeats=2, seed=1)
    assert cv.predict_interval(tall).lower.min() == 0
    with pytest.raises(hd.InputError, match="is a number"):
        hd.cv_glmnet("case ~ x1", tall, family="binomial", nlambda=3).predict_interval(tall)


@pytest.fixture
def imputed(tall):
    rng = np.random.default_rng(0)
    gaps = np.arange(len(tall)) % 3 == 0
    return [tall.assign(x1=tall.x1.mask(gaps, rng.normal(size=len(tall)))) for _ in range(4)]


def test_pool_follows_rubins_rules(imputed):
    pooled = hd.pool(hd.debiased_lasso("y ~ x1 + x2", frame, vcov="classical") for frame in imputed)
    fits = [sm.OLS.from_formula("y ~ x1 + x2", frame).fit() for frame in imputed]
    between = 1.25 * np.cov([fit.params for fit in fits], rowvar=False)
    total = np.mean([fit.cov_params() for fit in fits], axis=0) + between
    assert_allclose(pooled.params, np.mean([fit.params for fit in fits], axis=0))
    assert_allclose(pooled.cov_params(), total, atol=1e-10)
    share = np.diag(between) / np.diag(total)
    old, observed = 3 / share**2, 149 / 151 * 148 * (1 - share)
    df, rise = old * observed / (old + observed), share / (1 - share)
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(pooled.params / pooled.bse), df), rtol=1e-6)
    assert_allclose(pooled.fmi, (rise + 2 / (df + 3)) / (1 + rise), rtol=1e-6)
    restored = pickle.loads(pickle.dumps(pooled))
    assert "FMI" in str(restored.summary())
    assert restored.test("x1 = 0").pvalue == pytest.approx(pooled.pvalues["x1"])
    assert_allclose(restored.predict(imputed[0]), np.mean([f.predict(imputed[0]) for f in fits], 0))


@pytest.mark.parametrize("method", ["double", "partial"])
def test_pool_of_treatment_effects(method, imputed):
    options = {"treatment": "x11", "method": method}
    fits = [hd.treatment_effect(f"y ~ {TERMS}", frame, **options) for frame in imputed]
    pooled = hd.pool(fits)
    assert pooled.params["x11"] == pytest.approx(np.mean([fit.params["x11"] for fit in fits]))
    assert "4 imputations" in str(pooled)
    assert "FMI" in str(pooled.summary())


def test_pool_keeps_the_longer_side_of_debiased_intervals():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 100))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(60)
    fits = [hd.debiased_lasso(X + 0.01 * rng.standard_normal(X.shape), y) for _ in range(3)]
    leans = [fit.conf_int().mean(axis=1) - fit.params for fit in (hd.pool(fits), *fits)]
    assert leans[0].max() > 0.005
    assert_allclose(leans[0], np.mean(leans[1:], axis=0), atol=1e-12)


def test_pool_refuses_what_does_not_match(imputed):
    first = hd.debiased_lasso("y ~ x1 + x2", imputed[0])
    for others, message in [
        ([], "at least 2"),
        ([hd.debiased_lasso("y ~ x1 + x3", imputed[1])], "only one has 'x3'"),
        ([hd.debiased_lasso("y ~ x2 + x1", imputed[1])], "another order"),
        ([hd.debiased_lasso("y ~ x1 + x2", imputed[1][:90])], "number of rows"),
        ([hd.glmnet("y ~ x1 + x2", imputed[1]).at(0)], "no standard errors"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            hd.pool([first, *others])
    with pytest.warns(hd.DataWarning, match="the same"):
        hd.pool([first, first])
