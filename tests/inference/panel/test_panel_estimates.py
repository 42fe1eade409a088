"""The effect on the treated in a panel, against did2s, dense least squares and the truth."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from panel_cases import CASES, NEVER, panel, unbalanced

import hdreg as hd

RECORDED = json.loads((Path(__file__).parent / "recorded.json").read_text())["did2s"]


def fit(data, formula="plain ~ 1", **options):
    return hd.treatment_effect(
        formula, data, **{"treatment": "d", "absorb": "state + year"} | options
    )


def mean_effect(data, result):
    return data.loc[result.resid.index].query("d == 1").effect.mean()


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_textbook_errors_equal_did2s(name):
    """The tolerance is that of pyfixest's own iteration for the fixed effects."""
    (make, controls, options), peer = CASES[name], RECORDED[name]
    result = fit(make(), f"y ~ {controls or 1}", unpenalized=controls, vcov="HC0", **options)
    assert result.params["d"] == pytest.approx(peer["estimate"], abs=1e-5)
    assert result.bse["d"] == pytest.approx(peer["std_error"], rel=1e-6)
    study, events = result.event_study(), pd.DataFrame(peer["events"]).set_index("time")
    np.testing.assert_allclose(study.params, events.estimate, atol=1e-5)
    np.testing.assert_allclose(study.bse.loc[0:], events.std_error.loc[0:], rtol=1e-5)


@pytest.mark.parametrize("slopes", [False, True])
def test_imputation_is_least_squares_on_the_untreated_rows(slopes):
    data = unbalanced()
    states = np.eye(40)[data.state]
    Z = np.c_[states, np.eye(12)[data.year], data.x1, slopes * states * data[["year"]].to_numpy()]
    off, root = (data.d == 0).to_numpy(), np.sqrt(data.w.to_numpy())
    coef = np.linalg.lstsq(Z[off] * root[off, None], ((data.y - data.x2) * root)[off], 1e-10)[0]
    gaps = (data.y - data.x2 - Z @ coef)[~off]
    absorb = "state[year] + year" if slopes else "state + year"
    result = fit(data, "y ~ x1", unpenalized="x1", absorb=absorb, weights="w", offset="x2")
    assert result.params["d"] == pytest.approx(np.average(gaps, weights=data.w[~off]), abs=1e-10)


def test_the_default_is_the_mean_effect_where_the_coefficient_is_not():
    data = panel(first=(2, 5, 8), noise=0.01)
    result, two_way = fit(data), fit(data, estimand="coefficient")
    assert (result.estimand, result.method, two_way.estimand) == (
        "att",
        "imputation",
        "coefficient",
    )
    assert result.params["d"] == pytest.approx(
        data.query("d == 1 and year < 8").effect.mean(), 0.01
    )
    assert result.left_out == {"always_treated": 0, "unmatched": 160, "switched_off": 0}
    assert "160 treated rows" in repr(result)
    assert two_way.params["d"] < 0.5 * result.params["d"]


def test_always_treated_units_are_left_out_and_counted():
    data = panel(first=(0, 5, NEVER, NEVER))
    result = fit(data)
    assert result.left_out["always_treated"] == 120
    rest = fit(data[data.since != data.year], estimand="att")
    pd.testing.assert_frame_equal(result.tidy(), rest.tidy())


def test_an_effect_that_outlasts_its_treatment_does_no_harm():
    data = panel(noise=0.01).assign(d=lambda d: d.d * (d.since < 3))
    result = fit(data)
    assert result.params["d"] == pytest.approx(data.query("d == 1").effect.mean(), abs=0.01)
    assert result.left_out["switched_off"] == (data.since.between(3, 20)).sum()
    assert result.event_study().params.index.max() == 2


def test_a_treatment_that_comes_and_goes_is_a_coefficient_while_its_weights_are_positive():
    data, rng = panel(first=(2, 2, 2, 5, 8, 11, 11), noise=0.01), np.random.default_rng(0)
    base, size = data.plain - data.effect, 1 + data.year / 3
    at_random = data.assign(d=rng.integers(0, 2, 480), plain=base)
    assert fit(at_random).estimand == "coefficient"
    d = data.d | (data.year == 0) & (data.state < 20)  # a first spell, long before the second
    data = data.assign(d=1 * d, effect=size * d, plain=base + size * d)
    result = fit(data)
    assert result.estimand == "att"
    assert result.params["d"] == pytest.approx(mean_effect(data, result), abs=0.01)
    assert "taken to end when it does" in repr(result)
    with pytest.raises(hd.InputError, match="goes on and off"):
        result.event_study()


def test_a_gap_at_adoption_keeps_a_unit_out_of_the_event_study_only():
    data = panel(noise=0.01)
    data = data[~((data.since == 0) & (data.state < 20))]
    result = fit(data)
    assert result.params["d"] == pytest.approx(data.query("d == 1").effect.mean(), abs=0.01)
    study, truth = result.event_study(), data.query("d == 1 and state >= 20")
    np.testing.assert_allclose(
        study.params.loc[0:], truth.groupby("since").effect.mean(), atol=0.05
    )
    assert f"{data.query('d == 1 and state < 20').state.nunique()} units" in str(study.summary())


def test_a_year_without_rows_still_counts_as_time():
    data = panel(noise=0.01).query("year != 10")
    truth = data.query("d == 1").groupby("since").effect.mean()
    np.testing.assert_allclose(fit(data).event_study().params.loc[0:], truth, atol=0.05)


MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


@pytest.mark.parametrize(
    "recode",
    [
        lambda t: 1990 + 5 * t,
        lambda t: t / 4,
        lambda t: pd.date_range("2001-01-01", periods=12, freq="MS")[t],
        lambda t: pd.date_range("2001-01-01", periods=12, freq="MS", tz="UTC")[t],
        lambda t: pd.date_range("2001-01-01", periods=12).date[t],
        lambda t: pd.period_range("2001Q3", periods=12, freq="Q")[t],
        lambda t: pd.period_range("2001Q3", periods=12, freq="Q").astype(str)[t],
        lambda t: [f"wave {k + 1}" for k in t],
        lambda t: pd.Categorical.from_codes(t, MONTHS, ordered=True),
        lambda t: pd.Categorical(t, categories=np.arange(12)[::-1]),
    ],
)
def test_the_periods_type_and_the_order_of_rows_and_factors_change_nothing(recode):
    data = panel()
    other = data.assign(a=recode(data.year.to_numpy()), b=[f"s{k}" for k in data.state])
    result = fit(other.sample(frac=1, random_state=0), absorb="a + b")
    pd.testing.assert_frame_equal(result.tidy(), fit(data).tidy())
    assert result.event_study().bse.to_dict() == pytest.approx(
        fit(data).event_study().bse.to_dict()
    )


def test_text_of_unknown_order_has_an_average_and_no_event_study():
    data = panel()
    result = fit(data.assign(month=np.array(MONTHS)[data.year]), absorb="month + state")
    pd.testing.assert_frame_equal(result.tidy(), fit(data).tidy())
    with pytest.raises(hd.InputError, match="ordered categorical"):
        result.event_study()


@pytest.mark.parametrize("sign", [1, -1])
def test_units_that_are_numbered_by_adoption_are_not_taken_for_periods(sign):
    data = panel()
    order = (data.year - data.since).replace(-np.inf, NEVER) * 100 + data.state
    factors = [pd.factorize(sign * order, sort=True)[0], data.year.to_numpy()]
    for absorb in (factors, factors[::-1]):
        result = hd.treatment_effect(data[["d"]], data.plain, treatment="d", absorb=absorb)
        pd.testing.assert_frame_equal(result.tidy(), fit(data).tidy())


def test_years_and_months_make_one_period():
    data = panel(first=(4, 5, 7, NEVER))
    split = data.assign(month=data.year % 4, year=data.year // 4)
    pd.testing.assert_series_equal(
        fit(split, absorb="state + month:year").event_study().params, fit(data).event_study().params
    )


def test_the_default_clusters_by_unit():
    for data in (panel(), panel(first=(6, NEVER))):
        assert fit(data).bse["d"] == fit(data, cluster="state").bse["d"]
    assert fit(data).estimand == "coefficient"
    assert fit(data).params["d"] == pytest.approx(fit(data, estimand="att").params["d"])


def test_two_ways_of_clustering_give_at_least_one_ways_error():
    data = panel(years=24)
    both, one = fit(data, cluster="state + year"), fit(data, vcov="HC0")
    assert both.params["d"] == one.params["d"]
    assert both.bse["d"] >= one.bse["d"]
    assert (both.event_study().bse >= one.event_study().bse).all()


def test_repeating_every_row_changes_nothing():
    data = panel()
    twice = fit(pd.concat([data, data], ignore_index=True))
    np.testing.assert_allclose(twice.conf_int(), fit(data).conf_int(), rtol=2e-3)


def test_slopes_remove_trends_and_need_two_untreated_periods():
    data = panel(first=(1, 4, 7, NEVER), noise=0.001)
    data["plain"] += data.year * (data.since < NEVER) * (1 + data.state % 3)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * data.year, "D")
    for absorb in ("state[year] + year", "day + state + state[day]"):
        result = fit(data, absorb=absorb)
        assert result.left_out["unmatched"] == 10 * 11
        assert result.params["d"] == pytest.approx(mean_effect(data, result), abs=0.01)


def test_slopes_in_a_coefficient_are_those_columns():
    data = unbalanced()
    options = {"estimand": "coefficient", "vcov": "classical", "weights": "w"}
    absorbed = fit(data, absorb="state[year, x1] + year", **options)
    terms = "factor(state) * (year + x1) + factor(year)"
    written = fit(data, f"plain ~ {terms}", absorb=None, unpenalized=terms, **options)
    pd.testing.assert_frame_equal(absorbed.tidy(), written.tidy())


def test_slopes_in_a_poisson_coefficient_are_those_columns():
    data = panel().assign(count=np.random.default_rng(0).poisson(5, 480))
    options = {"estimand": "coefficient", "family": "poisson"}
    absorbed = fit(data, "count ~ 1", absorb="state[year] + year", **options)
    Z = np.c_[data.d, np.eye(12)[data.year, 2:], np.eye(40)[data.state]]
    Z = np.c_[Z, np.eye(40)[data.state] * data[["year"]].to_numpy()]
    peer = sm.GLM(data["count"].to_numpy(), Z, sm.families.Poisson()).fit(tol=1e-12)
    assert absorbed.params["d"] == pytest.approx(peer.params[0], abs=1e-6)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
def test_any_small_panel_gets_the_dense_answer_or_an_input_error():
    answered = 0
    for seed in range(80):
        rng = np.random.default_rng(seed)
        states, years = rng.integers(2, 9, 2)
        data = panel(rng.integers(0, years + 2, 3), states, years, seed=seed)
        data["d"] = 1 * (data.d != (rng.random(len(data)) < rng.choice([0, 0.05, 0.4])))
        data = data[rng.random(len(data)) >= rng.choice([0, 0.3])]
        before, slopes = data.copy(), seed % 4 == 0
        try:
            absorb = "state[year] + year" if slopes else "state + year"
            result = fit(data, "y ~ x1 + x2", estimand="att", absorb=absorb, weights="w")
        except hd.InputError:
            continue
        pd.testing.assert_frame_equal(data, before)
        used, answered = data.loc[result.resid.index], answered + 1
        own = np.eye(states)[used.state]
        Z = np.c_[own, np.eye(years)[used.year], slopes * own * used[["year"]].to_numpy()]
        Z, off = np.c_[Z, used[result.selected]], (used.d == 0).to_numpy()
        assert np.linalg.matrix_rank(Z[off]) == np.linalg.matrix_rank(Z)
        root = np.sqrt(used.w.to_numpy())
        coef = np.linalg.lstsq((Z * root[:, None])[off], (used.y * root)[off], 1e-10)[0]
        expected = np.average((used.y - Z @ coef)[~off], weights=used.w[~off])
        assert result.params["d"] == pytest.approx(expected, abs=1e-8)
        assert result.bse["d"] > 1e-6
        if hasattr(result, "event_study"):
            assert (result.event_study().bse > 1e-9).all()
    assert answered >= 30


def test_the_search_removes_most_of_the_bias_that_the_lassos_leave():
    """Eight controls drift in the adopting states, each too weak for a lasso.

    The estimate is linear, so the bias is that which the selected controls leave of their sum.
    """
    data, rng, biases = panel(), np.random.default_rng(0), []
    z = pd.DataFrame(rng.standard_normal((480, 80))).add_prefix("z")
    z.iloc[:, :8] += (0.09 * data.year * (data.since < NEVER)).to_numpy()[:, None]
    data = data.join(z).assign(confounding=0.04 * z.iloc[:, :8].sum(axis=1))
    for search in ("auto", "lasso"):
        chosen = fit(data, f"I(plain + confounding) ~ {' + '.join(z)}", search=search).selected
        terms = " + ".join(chosen) or None
        biases.append(fit(data, f"confounding ~ {terms or 1}", unpenalized=terms).params["d"])
    assert abs(biases[0]) < biases[1] / 2


def test_one_treated_unit_has_an_estimate_and_no_error_bar():
    data = panel(first=(4, *[NEVER] * 39), noise=0.01)
    with pytest.warns(hd.DataWarning, match="Only one cluster is treated"):
        result = fit(data)
    assert result.params["d"] == pytest.approx(mean_effect(data, result), abs=0.05)
    assert (result.bse["d"], result.pvalues["d"]) == (np.inf, 1)
    assert np.isinf(result.event_study().bse.loc[0:]).all()


def test_two_groups_are_not_clustered():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (800, 2)), columns=["state", "year"]).eval(
        "d = state * year"
    )
    data["plain"] = data.d + rng.standard_normal(800)
    assert fit(data).bse["d"] == pytest.approx(4 / np.sqrt(800), rel=0.1)
    with pytest.warns(hd.DataWarning):
        assert fit(data, cluster="state").bse["d"] == np.inf


def test_a_confounder_of_timing_is_kept_although_it_barely_predicts_the_response():
    data, rng = panel(), np.random.default_rng(0)
    noise = pd.DataFrame(rng.standard_normal((480, 60))).add_prefix("z")
    noise["z0"] += 0.5 * data.year * (data.since < NEVER)
    data["plain"] += 0.02 * noise.z0 + noise.z1
    result = fit(data[["plain", "d", "state", "year", "effect"]].join(noise), "plain ~ .")
    assert result.selection.loc[["z0", "z1"], ["plain", "d"]].to_numpy().tolist() == [
        [0, 1],
        [1, 0],
    ]
    assert "vary only in treated rows: 'effect'" in str(result.summary())


def test_earlier_periods_show_a_trend():
    data = panel()
    assert fit(data).event_study().pretrend_pvalue > 0.05
    assert fit(panel(first=(3, 6, 9))).event_study().pretrend_pvalue > 0.05
    result = fit(data.assign(plain=data.plain + 0.4 * data.year * (data.since < NEVER)))
    assert result.event_study().pretrend_pvalue < 1e-3
    assert "not parallel" in repr(result)


REFUSED = [
    ({"treatment": "d + d:x1"}, "starts at different times.*one treatment column"),
    ({"treatment": "d + x1", "formula": "y ~ x2"}, "one treatment column"),
    ({"treatment": "first + second"}, "Treatment starts at different times"),
    ({"treatment": "dose"}, "starts at different times.*binary"),
    ({"treatment": "rate"}, "'rate' starts at different times.*binary.*estimand='coefficient'"),
    ({"treatment": "ramp"}, "'ramp' starts at different times.*binary"),
    ({"treatment": "rate", "formula": "y ~ C(year)", "absorb": "state"}, "to absorb"),
    ({"formula": "y ~ x1 + year", "absorb": "state"}, "Move 'state' and 'year' to absorb"),
    ({"formula": "y ~ year + I(year**2)", "absorb": "state"}, "to absorb"),
    ({"formula": "y ~ bs(year, df=4)", "absorb": "state"}, "to absorb"),
    ({"formula": "y ~ year + C(state)", "absorb": None}, "to absorb"),
    ({"formula": "y ~ year", "absorb": "state", "treatment": "ban"}, "switches off"),
    ({"treatment": "uptake", "instruments": "d"}, "'d' starts at different times.*no instruments"),
    ({"formula": "count ~ 1", "family": "poisson"}, "no poisson model"),
    ({"method": "crossfit"}, "no method='crossfit'"),
    ({"method": "partial"}, "no method='partial'"),
    ({"vcov": "classical"}, "errors are clustered"),
    ({"treatment": "ban"}, "switches off"),
    (
        {"formula": "y ~ factor(year)", "absorb": "state"},
        "Move 'state' and 'factor.year.' to absorb",
    ),
    ({"formula": "y ~ factor(year) + C(state)", "absorb": None}, "to absorb"),
    ({"formula": "y ~ effect", "unpenalized": "effect"}, "'effect' is collinear"),
    ({"formula": "y ~ x1 + shifted", "unpenalized": "x1 + shifted"}, "cannot be told from the"),
]


@pytest.mark.parametrize(("options", "cause"), REFUSED)
def test_what_imputation_cannot_do_is_refused_and_the_coefficient_stays(options, cause):
    data = panel().eval("dose = d * w\nban = 1 - d\nshifted = x1 + effect\nuptake = x1 + 5 * d")
    start = data.year - data.since
    data["first"], data["second"] = data.d * (start == 3), data.d * (start == 8)
    data["count"] = np.random.default_rng(0).poisson(3, 480)
    data["rate"] = 5 + data.state % 7 + data.d * (data.state % 3 - 0.5)
    data["ramp"] = 5 + data.d * data.since.clip(0, 99).add(1)
    with pytest.raises(hd.InputError, match=cause):
        fit(data, **options)
    assert np.isfinite(fit(data, estimand="coefficient", **options).params).all()


@pytest.mark.parametrize("years", [3, 12])
@pytest.mark.parametrize("kind", ["noise", "growth", "counts", "price", "one date"])
@pytest.mark.parametrize("absorb", ["state + year", "state"])
def test_a_regressor_that_is_no_staggered_step_is_a_coefficient(kind, years, absorb):
    data, rng = panel(states=60, years=years), np.random.default_rng(0)
    noise = rng.standard_normal((60, years))
    data["dose"] = 20 + np.ravel(
        {
            "noise": noise,
            "growth": np.exp(noise).cumsum(axis=1),
            "counts": rng.poisson(2, noise.shape),
            "price": (noise * (rng.random(noise.shape) < 0.6)).cumsum(axis=1),
            "one date": noise[:, :1] * (np.arange(years) > 1),
        }[kind]
    )
    late = data[data.year >= data.state % (years - 1)]  # units enter at different times
    for rows in (data, late):
        default, asked = (
            fit(rows, "plain ~ year", treatment="dose", absorb=absorb, estimand=estimand)
            for estimand in ("auto", "coefficient")
        )
        assert default.params.equals(asked.params)
        assert default.bse.equals(asked.bse)


def test_a_control_that_is_named_like_time_hides_no_panel():
    data = panel().rename(columns={"year": "j"}).assign(commute_time=np.arange(480) % 7)
    result = fit(data, "plain ~ commute_time", absorb="state + j")
    assert result.params.iloc[0] == pytest.approx(mean_effect(data, result), abs=0.2)
    assert result.event_study().pretrend_pvalue > 0.01


@pytest.mark.parametrize(
    ("first", "options", "cause"),
    [
        ((0, NEVER), {}, "always treated"),
        ((5,), {}, "No 'state' is untreated in a 'year'"),
        ((0, 5), {"estimand": "auto"}, "No 'state' is untreated in a 'year'"),
        ((1, NEVER), {"absorb": "state[year] + year"}, "to fit a slope"),
        ((3, NEVER), {"absorb": "state"}, "needs a panel"),
        ((3, NEVER), {"absorb": "state[[year]]"}, "absorb takes columns"),
        ((3, NEVER), {"absorb": "state[name] + year"}, "'name' must hold numbers"),
    ],
)
def test_a_panel_without_a_comparison_names_the_cause(first, options, cause):
    data = panel(first=first).assign(name=["a", "b"] * 240)
    with pytest.raises(hd.InputError, match=cause):
        fit(data, **{"estimand": "att"} | options)
