"""Margins and means of unpenalised tables, against statsmodels and against their definition."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import hdreg as hd


@pytest.fixture(scope="module")
def trial():
    data = hd.datasets.load("gbsg2")
    data = data.astype(dict.fromkeys(["horTh", "tgrade", "menostat"], str))
    data["stage"] = np.digitize(data.pnodes, [2, 5])
    return data.assign(status=1 * data.status, w=1 + data.index % 3, site=data.index % 40)


def numerically(fit, function):
    """A function of the coefficients, and its standard error by the delta method."""
    beta, steps = fit.params.to_numpy(), np.diag(1e-4 * fit.bse.to_numpy())
    gradient = np.array([(function(beta + s) - function(beta - s)) / (2 * s.sum()) for s in steps])
    return function(beta), np.sqrt(np.diag(gradient.T @ fit.cov_params().to_numpy() @ gradient))


def assert_equal_to(table, expected, rtol=1e-5):
    assert_allclose([table.params, table.bse], expected, rtol)


@pytest.mark.parametrize(
    ("response", "family", "peer"),
    [("status", "binomial", smf.logit), ("pnodes", "poisson", smf.poisson)],
)
@pytest.mark.parametrize("vcov", ["classical", "HC0"])
def test_margins_equal_statsmodels(trial, response, family, peer, vcov):
    formula = f"{response} ~ horTh + age + tsize + progrec"
    theirs = peer(formula, trial).fit(disp=0, cov_type="HC0" if vcov == "HC0" else "nonrobust")
    theirs = theirs.get_margeff(dummy=True)
    ours = hd.glm(formula, trial, family=family, vcov=vcov).margins()
    assert list(ours.params.index) == ["horTh[T.yes]", "age", "tsize", "progrec"]
    assert_equal_to(ours, [theirs.margeff, theirs.margeff_se])


def test_probit_and_multinomial_margins_equal_statsmodels(trial):
    probit = sm.families.Binomial(sm.families.links.Probit())
    theirs = smf.glm("status ~ age + tsize", trial, family=probit).fit(tol=1e-12).get_margeff()
    ours = hd.glm("status ~ age + tsize", trial, family=probit, vcov="classical").margins()
    assert_equal_to(ours, [theirs.margeff, theirs.margeff_se], 1e-4)
    theirs = smf.mnlogit("stage ~ age + tsize", trial).fit(disp=0).get_margeff()
    ours = hd.glm("stage ~ age + tsize", trial, family="multinomial", vcov="classical").margins()
    assert ours.params.index[1] == "age, class = 1"
    assert_equal_to(ours, [theirs.margeff.ravel(), theirs.margeff_se.ravel()])


def test_margins_go_through_splines_logs_interactions_weights_and_clusters(trial):
    formula = "status ~ ns(age, df=3) * horTh + log(pnodes) * tsize + tgrade + progrec:age"
    fit = hd.glm(formula, trial, family="binomial", weights="w", cluster="site")

    def average(among=True, **values):
        X = fit.model_matrix(trial.assign(**values)).to_numpy()
        return lambda beta: np.average(special.expit(X @ beta), weights=trial.w * among)

    def gaps(pairs, width=1.0):
        return numerically(fit, lambda b: np.array([one(b) - two(b) for one, two in pairs]) / width)

    names = ["age", "pnodes", "tsize", "progrec"]
    pairs = [[average(**{name: trial[name] + h}) for h in (1e-3, -1e-3)] for name in names]
    assert_equal_to(fit.margins(names), gaps(pairs, 2e-3), 1e-4)
    groups = [trial.tgrade == grade for grade in ("I", "II", "III")]
    pairs = [[average(g, horTh=h, age=a) for h in ("yes", "no")] for a in (60, 40) for g in groups]
    table = fit.margins("horTh", at={"age": [60, 40]}, by="tgrade")
    assert table.params.index[1] == "horTh[T.yes], age = 60, tgrade = II"
    assert_equal_to(table, gaps(pairs))
    pairs = [[average(age=age + h) for h in (1e-3, -1e-3)] for age in (60, 40)]
    assert_equal_to(fit.margins("age", at={"age": [60, 40]}), gaps(pairs, 2e-3), 1e-4)
    curve = fit.means("age")
    ages = curve.tidy().age
    assert (ages.min(), ages.max()) == (trial.age.min(), trial.age.max())
    assert_equal_to(curve, gaps([[average(age=age), lambda beta: 0] for age in ages]))


@pytest.mark.parametrize("options", [{}, {"cluster": ["site", "age"]}, {"vcov": "hac"}])
def test_a_linear_margin_is_its_coefficient(trial, options):
    fit = hd.lm("time ~ relevel(tgrade, 'II') + tsize + status", trial, **options)
    assert list(fit.margins().params.index) == ["tgrade[T.I]", "tgrade[T.III]", "tsize", "status"]
    assert_allclose(fit.margins("tsize").conf_int(), fit.conf_int().loc[["tsize"]], 1e-9)
    assert_equal_to(fit.margins(), [fit.params[1:], fit.bse[1:]], 1e-9)
    assert_allclose(fit.means().params, trial.time.mean())


def test_ordinal_means_rest_on_the_cut_points_too(trial):
    fit = hd.glm("stage ~ tsize + age", trial, family="ordinal")

    def chances(v):
        below = special.expit(v[:2, None] - 30 * v[2] - trial.age.to_numpy() * v[3]).mean(axis=1)
        return np.diff([0, *below, 1])

    assert_equal_to(fit.means(at={"tsize": 30}), numerically(fit, chances))
    assert_allclose(fit.margins("age").params.sum(), 0, atol=1e-12)
    assert_equal_to(fit.margins(type="link"), [fit.params[2:], fit.bse[2:]])


def test_a_cox_curve_is_a_hazard_ratio_against_a_reference(trial):
    fit = hd.glm("Surv(time, status) ~ log(pnodes) + strata(horTh)", trial, family="cox")
    curve = fit.means(at={"pnodes": [1, 3, 9]}, type="link")
    logs = np.log([1 / 3, 1, 3])
    expected = [logs * fit.params.iloc[0], np.abs(logs) * fit.bse.iloc[0]]
    assert_allclose([curve.params, curve.bse], expected, atol=1e-10)
    assert np.isfinite(curve.conf_int(simultaneous=True)).all(axis=None)
    ratios = fit.means(at={"pnodes": [1, 9]}, type="link", reference=1).tidy(exponentiate=True)
    assert_allclose(ratios.estimate, [1, 9 ** fit.params.iloc[0]])
    assert fit.means("pnodes", type="link").plot().get_ylabel() == "Hazard ratio against pnodes = 3"
    plt.close("all")
    with pytest.raises(hd.InputError, match="type='link'"):
        fit.margins()
    assert_allclose(fit.predict_interval(trial[:4]).estimate, fit.predict(trial[:4], type="risk"))


def test_an_offset_moves_with_its_variable_and_an_inverse_link_has_its_own_unit(trial):
    fit = hd.glm("pnodes ~ age + offset(log(tsize))", trial, family="poisson")
    assert_allclose(fit.means(at={"tsize": 1}).params, fit.predict(trial.assign(tsize=1)).mean())
    assert_allclose(fit.margins("tsize").params, (fit.fittedvalues / trial.tsize).mean())
    fit = hd.glm("time ~ tsize", trial, family=sm.families.Gamma())
    x = trial.tsize.to_numpy()
    expected = numerically(fit, lambda b: np.atleast_1d(np.mean(-b[1] / (b[0] + b[1] * x) ** 2)))
    assert_equal_to(fit.margins(), expected)


def test_intervals_of_predictions_equal_statsmodels(trial):
    new, formula = trial[:5], "time ~ log(tsize) + tgrade"
    theirs = smf.ols(formula.replace("log", "np.log"), trial).fit().get_prediction(new)
    fit = hd.lm(formula, trial, vcov="classical")
    for kind in ("mean", "observation"):
        ours = fit.predict_interval(new, kind, siglevel=0.1)[["lower", "upper"]]
        assert_allclose(ours, theirs.conf_int(obs=kind != "mean", alpha=0.1))
    theirs = smf.glm("status ~ tsize", trial, family=sm.families.Binomial()).fit()
    fit = hd.glm("status ~ tsize", trial, family="binomial", vcov="classical")
    assert_allclose(
        fit.predict_interval(new).iloc[:, 1:], theirs.get_prediction(new).conf_int(), 1e-6
    )
    assert fit.predict_interval({"tsize": [np.nan, 3]}).isna().sum(axis=1).tolist() == [3, 0]
    assert fit.predict_interval(new[:0]).shape == (0, 3)
    with pytest.raises(hd.InputError, match="Gaussian"):
        fit.predict_interval(new, "observation")


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_each_class_gets_an_interval(trial, family):
    fit = hd.glm("stage ~ tsize", trial, family=family)
    ends, means = fit.predict_interval({"tsize": [20, 50]}), fit.means(at={"tsize": [20, 50]})
    assert_allclose(ends["estimate"], fit.predict({"tsize": [20, 50]}))
    widths = special.logit(ends["upper"]) - special.logit(ends["lower"])
    widths *= ends["estimate"] * (1 - ends["estimate"])
    assert_allclose(widths.to_numpy().ravel() / means.bse, 2 * 1.96, 0.15)
    assert_allclose(ends["upper"].to_numpy().ravel(), means.conf_int().upper, 1e-6)


def test_collinear_columns_spoil_only_the_margins_that_they_leave_open(trial):
    with pytest.warns(hd.DataWarning):
        fit = hd.lm("time ~ age + tsize + twice", trial.assign(twice=2 * trial.tsize + 1))
    clean = hd.lm("time ~ age + tsize", trial)
    at = {"age": [40, 60]}
    assert_equal_to(fit.means(at=at), [clean.means(at=at).params, clean.means(at=at).bse], 1e-6)
    with pytest.warns(hd.DataWarning, match="Not estimable: 'tsize'.*'twice'"):
        table = fit.margins()
    assert np.isinf(table.bse).tolist() == [False, True, True]
    assert table.pvalues["tsize"] == 1
    with pytest.warns(hd.DataWarning, match="not estimable in 1 of 2"):
        ends = fit.predict_interval({"age": [50, 50], "tsize": [10, 10], "twice": [21, 5]})
    assert np.isinf(ends.upper).tolist() == [False, True]


def test_a_level_without_events_or_residuals_is_not_estimable(trial):
    data = trial.assign(tgrade=trial.tgrade.mask((trial.index < 20) & (trial.status == 0), "IV"))
    with pytest.warns(hd.DataWarning):
        fit = hd.glm("status ~ tgrade + tsize", data, family="binomial")
    for kind in ("response", "link"):
        with pytest.warns(hd.DataWarning, match="Not estimable"):
            assert np.isinf(fit.margins(type=kind).bse).tolist() == [False, False, True, False]
    fit = hd.lm("time ~ tsize + factor(site)", trial, cluster="site")
    with pytest.warns(hd.DataWarning, match="Not estimable"):
        assert np.isinf(fit.means(at={"tsize": trial.tsize.mean()}).bse).all()
    assert_allclose(fit.margins("tsize").bse, fit.bse["tsize"])


def test_margins_need_no_rows_of_the_table_and_no_data_of_the_caller(trial):
    data, formula = trial.astype({"age": float}), "status ~ poly(age, 2) * horTh + tsize"
    expected = hd.glm(formula, data, family="binomial").margins().tidy()
    fit = hd.glm(formula, data, family="binomial", terms="tsize")
    data.loc[:, ["age", "tsize"]], data.loc[:, "horTh"] = 0, "no"
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).margins().tidy(), expected)
    table = pickle.dumps(fit.means("age", by="horTh"))
    assert pickle.loads(table).tidy().columns[:3].tolist() == ["term", "age", "horTh"]
    assert not hasattr(pickle.loads(table), "margins")


@pytest.mark.parametrize("store", [np.array, sp.csc_array, lambda X: X.astype(np.int8)])
def test_a_matrix_of_any_kind_has_margins(trial, store):
    X = trial[["age", "pnodes"]].to_numpy(dtype=float)
    expected = hd.glm("status ~ age + pnodes", trial, family="binomial").margins()
    given = store(X)
    fit = hd.glm(given, trial.status, family="binomial")
    given *= 0
    assert_equal_to(fit.margins(), [expected.params, expected.bse])
    named = hd.glm("y ~ X", {"y": trial.status, "X": X}, family="binomial")
    assert_allclose(named.margins("X[1]").params, expected.params["pnodes"])


def test_an_opened_matrix_is_not_kept(trial):
    fit = hd.lm(hd.open_matrix(trial[["age", "tsize"]].to_numpy(dtype=float)), trial.time)
    with pytest.raises(hd.InputError, match="opened"):
        fit.margins()


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
def test_filled_and_dropped_rows_are_averaged_as_they_were_fitted(trial):
    holed, formula = (
        trial.assign(age=trial.age.mask(trial.index % 9 == 0)),
        "time ~ log(age) * tsize",
    )
    for missing, whole in (
        ("drop", holed.dropna()),
        ("mean", holed.fillna({"age": holed.age.mean()})),
    ):
        ours = hd.lm(formula, holed, missing=missing).margins()
        assert_allclose(ours.params, hd.lm(formula, whole).margins().params, 1e-7)


def test_pooled_margins_follow_rubins_rules(trial):
    rng = np.random.default_rng(0)
    frames = [trial.assign(age=trial.age + rng.normal(0, 3, len(trial))) for _ in range(3)]
    fits = [hd.glm("status ~ ns(age, df=2) + horTh", own, family="binomial") for own in frames]
    parts = [fit.means(at={"age": [40, 60]}) for fit in fits]
    values, errors = (np.array([getattr(p, name) for p in parts]) for name in ("params", "bse"))
    total = (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
    assert_equal_to(hd.pool(fits).means(at={"age": [40, 60]}), [values.mean(axis=0), total**0.5])
    links = np.mean([fit.predict(trial[:3], type="link") for fit in fits], axis=0)
    assert_allclose(hd.pool(fits).predict_interval(trial[:3]).estimate, special.expit(links))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.margins("tsiz"), "no variable 'tsiz'.*tsize"),
        (lambda fit: fit.means("log(tsize)"), "name the data's variable"),
        (lambda fit: fit.means(at={"tgrade": ["IV"]}), "level 'IV', which the fit did not see"),
        (lambda fit: fit.means(at={"stage": 7}), "level 7"),
        (lambda fit: fit.means(at={"tsize": [-1]}), r"log\(tsize\) has no value"),
        (lambda fit: fit.means(at={"tsize": ["big"]}), "tsize"),
        (lambda fit: fit.means(at={"tsize": []}), "empty"),
        (lambda fit: fit.means(at={"tsize": [1, 1.0]}), "twice"),
        (lambda fit: fit.means(at=[1]), "must be a dict"),
        (lambda fit: fit.margins("tsize", by={"tgrade": ["IV"]}), "tgrade = 'IV' is empty"),
        (lambda fit: fit.margins("tsize", by="arm"), "arm = 'c' is empty"),
        (lambda fit: fit.margins("tsize", by="nothing"), "no variable 'nothing'"),
        (lambda fit: fit.means("tgrade", by="tgrade"), "both set and grouped"),
        (lambda fit: fit.margins("age"), "steps"),
        (lambda fit: fit.margins("progrec"), "jump"),
        (lambda fit: fit.means("estrec"), "depends on other rows"),
        (lambda fit: fit.margins(type="odds"), "type"),
    ],
)
def test_errors_name_their_cause(awkward, call, message):
    with pytest.raises(hd.InputError, match=message):
        call(awkward)


@pytest.fixture(scope="module")
def awkward(trial):
    data = trial.assign(arm=pd.Categorical.from_codes(trial.index % 2, ["a", "b", "c"]))
    terms = "cut(age, 3) + floor(progrec / 10) + I(estrec.shift(1)) + factor(stage)"
    return hd.lm(f"time ~ log(tsize) + tgrade + arm + {terms}", data)


def test_by_default_a_variable_without_a_margin_is_left_out_with_its_reason(awkward, trial):
    table = awkward.margins()
    assert "stage[T.2]" in table.params
    assert str(table.summary()).count("Left out") == 3
    data = trial.assign(dose=trial.tsize.where(trial.status == 1))
    optional = hd.lm("time ~ ifelse(status == 1, dose, 0)", data)
    assert_allclose(optional.margins().params, optional.params.iloc[1] * trial.status.mean())
    assert len(awkward.means("age", by=trial.horTh).params) == 50


def test_tables_print_test_compare_and_plot_with_labels_as_text(trial):
    data = trial.assign(arm=np.where(trial.horTh == "yes", "$a_1$ <b>", "_none"))
    fit = hd.lm("time ~ ns(age, df=3) * arm", data)
    curves, levels = fit.means("age", by="arm"), fit.means("arm")
    assert "&lt;b&gt;" in levels.summary().as_html()
    gap = levels.test("arm = _none - arm = $a_1$ <b>").tidy()
    assert_allclose(
        gap[["estimate", "std_error"]].T, fit.margins("arm").tidy()[["estimate", "std_error"]].T
    )
    assert "age" in str(hd.compare([fit.margins(), hd.lm("time ~ age", data).margins()]))
    ax = curves.plot()
    assert [text.get_text() for text in ax.get_legend().texts] == [
        r"arm = \$a_1\$ <b>",
        "arm = _none",
    ]
    assert_allclose(ax.lines[1].get_ydata(), curves.params[1::2])
    for table in (curves, levels, fit.margins(), fit.margins("arm", at={"age": [30, 40, 50, 60]})):
        table.plot().figure.canvas.draw()
    plt.close("all")


def test_a_probabilitys_interval_stays_within_its_bounds(trial):
    fit = hd.glm("status ~ ns(pnodes, df=3) * horTh + tgrade", trial, family="binomial")
    curve = fit.means("pnodes", by="horTh")
    assert (curve.params + 2 * curve.bse).max() > 1
    for ends in (curve.conf_int(), curve.conf_int(0.001), curve.conf_int(simultaneous=True)):
        assert ((ends.lower >= 0) & (ends.lower < curve.params) & (ends.upper <= 1)).all()
    gap = fit.means("tgrade").test("(tgrade = II) - (tgrade = I) = 0").tidy().iloc[0]
    assert gap.hypothesis == "-(tgrade = I) + (tgrade = II) = 0"
    # The spline's last coefficients have under 3 degrees of freedom, and this hardly rests on them.
    assert gap.upper - gap.estimate < 2.05 * gap.std_error


def test_a_matrix_in_an_interaction_has_no_variables_of_its_own(trial):
    data = {"y": trial.time, "X": trial[["age", "pnodes"]].to_numpy(dtype=float), "t": trial.tsize}
    fit = hd.lm("y ~ X * t", data)
    slopes = fit.params.iloc[3:].to_numpy()
    assert fit.margins().params.to_dict() == pytest.approx({"t": slopes @ [1, *data["X"].mean(0)]})
    with pytest.raises(hd.InputError, match="no variable"):
        fit.margins("X[0]")
