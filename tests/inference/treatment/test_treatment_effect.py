"""What treatment_effect accepts, refuses and reports."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import treatment_cases as cases
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hdreg as hd
from benchmarks import treatment_speed
from benchmarks.defaults import treatments

METHODS = ("double", "partial", "crossfit")
FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 + x6"


@pytest.fixture
def data():
    return cases.survey()


def effect(data, formula=FORMULA, **options):
    return hd.treatment_effect(formula, data, **{"treatment": "dose", "seed": 1} | options)


def same(first, second, rtol=1e-8):
    np.testing.assert_allclose(first.params, second.params, rtol=rtol)
    np.testing.assert_allclose(first.bse, second.bse, rtol=rtol)


@pytest.mark.parametrize("options", [{}, {"method": "crossfit"}, {"family": "poisson"}])
def test_a_confounder_behind_its_stand_in_is_named_and_then_added(options):
    """Only the small difference of two near-copies confounds, and no lasso sees it."""
    rng = np.random.default_rng(0)
    common, gap, own, noise = rng.standard_normal((4, 300))
    X = np.column_stack([2 * common + gap + own, common, common + 0.05 * gap])
    X, y = np.column_stack([X, rng.standard_normal((300, 20))]), common + gap + noise
    y = rng.poisson(np.exp(0.4 * y)) if "family" in options else y
    short = hd.treatment_effect(X, y, treatment=0, seed=1, search="lasso", **options)
    wide = hd.treatment_effect(X, y, treatment=0, seed=1, **options)
    assert {"x2", "x3"} & set(short.overlooked) and "search='forward'" in repr(short)
    assert {"x2", "x3"} <= set(wide.selected) and not len(wide.overlooked)
    assert short.pvalues.iloc[0] < 0.01 and wide.pvalues.iloc[0] > 0.05


@pytest.mark.parametrize("method", METHODS)
def test_every_form_of_input_gives_one_answer_and_is_left_alone(data, method):
    frame = data[["dose", "x1", "x2", "x3", "x4", "x5", "x6"]].copy()
    X, y = np.asfortranarray(frame), data.y.to_numpy()
    kept = data.copy(), X.copy()
    fit, options = effect(data, method=method), {"method": method, "seed": 1}
    same(fit, hd.treatment_effect("y ~ .", frame.assign(y=y), treatment=["dose"], **options))
    same(fit, hd.treatment_effect(frame, y, treatment=0, **options))
    same(fit, hd.treatment_effect(X, y, treatment="x1", **options))
    same(fit, hd.treatment_effect(sp.csr_array(X), y, treatment=[0], **options))
    pd.testing.assert_frame_equal(data, kept[0])
    pd.testing.assert_frame_equal(frame, kept[0][frame.columns])
    assert np.array_equal(X, kept[1])


@pytest.mark.parametrize("method", METHODS)
def test_units_and_origins_do_not_matter(data, method):
    moved = data.assign(x1=1e9 + data.x1, x2=1e-12 * data.x2, y=1e-8 * data.y, dose=1e4 * data.dose)
    moved = moved.assign(x5=0.1, x6=2 * moved.x2)
    first, second = effect(data.assign(x5=0, x6=0), method=method), effect(moved, method=method)
    assert "Constant, and so held at zero: 'x5'" in str(second.summary())
    assert second.params.iloc[0] * 1e12 == pytest.approx(first.params.iloc[0], rel=1e-5)
    assert second.bse.iloc[0] * 1e12 == pytest.approx(first.bse.iloc[0], rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_absorbing_selects_and_estimates_as_dummies_do(family):
    data = cases.panel().assign(y=lambda d: d.y if family == "gaussian" else d["count"])
    formula = "y ~ x1 + x2 + x3 + z1 + z2 + z3"
    options = {"treatment": "d", "family": family, "vcov": "classical", "weights": "w"}
    absorbed = effect(data, formula, absorb="factor(firm) + year", **options)
    dummies = effect(data, formula, unpenalized="factor(firm) + factor(year)", **options)
    same(absorbed, dummies, 1e-6)
    assert list(absorbed.selected) == list(dummies.selected) != []
    assert absorbed.df_resid == dummies.df_resid


def test_singletons_and_missing_levels_are_dropped_and_counted():
    data = cases.panel()
    data["unit"] = data.unit.where(data.index != 3)
    options = {"treatment": "d", "absorb": "unit", "cluster": "unit"}
    fit = effect(data, "y ~ x1 + x2", **options)
    kept = data[data.unit.map(data.unit.value_counts()) > 1]
    assert fit.n_singletons == 599 - len(kept) > 0 and fit.resid.index.equals(kept.index)
    assert f"{fit.n_singletons} singleton" in str(fit.summary())
    assert "1 dropped as incomplete" in str(fit.summary())
    same(fit, effect(kept, "y ~ x1 + x2", **options))
    X, units = kept[["d", "x1", "x2"]].to_numpy(), kept.unit.to_numpy()
    same(fit, hd.treatment_effect(X, kept.y.to_numpy(), treatment=0, absorb=units, cluster=units))


def test_a_panel_is_copied_once():
    data = treatment_speed.panel(40_000)
    tracemalloc.start()
    fit = effect(data, "y ~ .", treatment="d", absorb="unit + year", cluster="unit")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * data.memory_usage().sum()
    assert abs(fit.params["d"] - 0.5) < 4 * fit.bse["d"] < 0.03


def test_factors_and_interactions_are_tested_together(data):
    data = data[["y", "dose", "x1", "x2", "x3"]].assign(arm=np.resize(list("abc"), 400))
    fit = effect(data, "y ~ .", treatment="arm + dose + dose:x3")
    assert set(fit.params.index) == {"arm[T.b]", "arm[T.c]", "dose", "dose:x3"}
    same(fit, effect(data, "y ~ x1 + x2", treatment="dose + arm + dose:x3", unpenalized="x3"))
    arms = fit.params[["arm[T.b]", "arm[T.c]"]]
    wald = arms @ np.linalg.solve(fit.cov_params("arm"), arms) / 2
    joint = fit.test("arm[T.b] = 0, arm[T.c] = 0")
    assert joint.statistic == pytest.approx(wald, rel=0.01)  # less Hotelling's correction
    assert fit.anova().pvalue["arm"] == pytest.approx(joint.pvalue)
    single, together = fit.conf_int(), fit.conf_int(simultaneous=True)
    bonferroni = fit.conf_int(0.05 / 4)
    assert (single.upper < together.upper).all() and (
        together.upper < bonferroni.upper + 0.01
    ).all()


def test_misplaced_interactions_warn(data):
    with pytest.warns(hd.DataWarning, match="controls 'dose:x1' hold the treatment"):
        effect(data, "y ~ dose * x1")
    with pytest.warns(hd.DataWarning, match="without 'dose', 'x1'"):
        effect(data[["y", "dose", "x1", "x2"]], "y ~ .", treatment="dose:x1")


def test_only_controls_are_filled_in(data):
    holes = data.assign(dose=data.dose.where(data.index != 0), x1=data.x1.where(data.index != 1))
    assert effect(holes, missing="mean").nobs == 399
    with pytest.raises(hd.InputError, match="fills only the controls"):
        hd.treatment_effect(holes[["dose", "x1"]].to_numpy(), data.y, treatment=0, missing="mean")


class Spy(DummyRegressor):
    """Fails if it is asked about a cluster, in either of the first columns, that it has seen."""

    def fit(self, X, y):
        self.seen_ = X.T.copy()
        return super().fit(X, y)

    def predict(self, X):
        assert not any(np.isin(new, old).any() for new, old in zip(X.T, self.seen_, strict=True))
        return super().predict(X)


@pytest.mark.filterwarnings("ignore:.*clusters")
@pytest.mark.parametrize("ways", [["site"], ["site", "wave"]])
def test_folds_keep_clusters_whole(data, ways):
    data["wave"] = np.arange(400) % 23
    options = {"method": "crossfit", "learner": Spy(), "nfolds": 3}
    fit = effect(data, f"y ~ {' + '.join(ways)}", cluster=data[ways], repeats=2, **options)
    assert len(fit.repeats) == 2 and np.isfinite(fit.resid).all()
    with pytest.raises(AssertionError):
        effect(data, "y ~ site", **options)


def test_a_seed_fixes_the_folds_and_the_learners_whatever_n_jobs(data):
    learner = ExtraTreesRegressor(3, max_depth=4)
    options = {"method": "crossfit", "learner": (learner, None), "repeats": 2, "nfolds": 3}
    fit = effect(data, seed=None, **options)
    assert fit.params.equals(effect(data, seed=fit.seed, n_jobs=2, **options).params)
    assert not fit.params.equals(effect(data, seed=fit.seed + 1, **options).params)
    assert learner.random_state is None and not hasattr(learner, "estimators_")
    assert list(fit.selection.columns) == ["dose"]
    lasso = effect(data, method="crossfit", repeats=3)
    same(lasso, effect(data, method="crossfit", foldid=lasso.foldid))


def test_weights_reach_the_learners(data):
    data["w"] = 1 + data.index % 3
    options = {"method": "crossfit", "foldid": "fold1"}
    options["learner"] = make_pipeline(StandardScaler(), LinearRegression())
    copies = effect(data.loc[data.index.repeat(data.w)], **options)
    assert effect(data, weights="w", **options).params.iloc[0] == pytest.approx(
        copies.params.iloc[0]
    )


def test_a_learner_works_within_fixed_effects():
    options = {"treatment": "d", "absorb": "unit + year", "cluster": "unit"}
    formula = "y ~ x1 + x2 + x3"
    plain = effect(cases.panel(), "y ~ 1", unpenalized=formula[4:], **options)
    learned = effect(cases.panel(), formula, method="crossfit", learner=Ridge(), **options)
    assert abs(learned.params["d"] - plain.params["d"]) < 0.5 * plain.bse["d"]


def test_many_instruments_are_selected():
    draw = treatments.instrumented(np.random.default_rng(0), 40, 0.8, n=400)
    fit = hd.treatment_effect(draw.X, draw.y, treatment=0, **draw.options)
    assert list(fit.instruments) == ["x2", "x3"] and "Anderson" not in str(fit.summary())
    same(
        fit,
        hd.treatment_effect(
            np.delete(draw.X, range(3, 41), 1), draw.y, treatment=0, instruments=[1, 2]
        ),
    )
    kept = hd.treatment_effect(draw.X, draw.y, treatment=0, unpenalized=[9], **draw.options)
    assert list(kept.instruments) == ["x2", "x3", "x10"]


@pytest.mark.parametrize("m", [2, 12])
def test_useless_instruments_give_an_unbounded_set(m):
    draw = treatments.instrumented(np.random.default_rng(1), m, 0.0)
    with pytest.warns(hd.DataWarning, match="weak"):
        fit = hd.treatment_effect(draw.X, draw.y, treatment=0, **draw.options)
    pieces = fit.anderson_rubin()
    assert pieces.lower.iloc[0] == -np.inf and pieces.upper.iloc[-1] == np.inf
    assert "Anderson-Rubin" in str(fit.summary()) and "Anderson-Rubin" in repr(fit)
    for value in np.linspace(-3, 4, 29):
        inside = ((pieces.lower <= value) & (value <= pieces.upper)).any()
        assert inside == (fit.anderson_rubin_test(value) >= 0.05)


def test_instruments_that_cannot_tell_two_treatments_apart_are_weak():
    data = cases.panel().assign(d2=lambda d: 0.7 * d.z1 - 0.4 * d.z2 + d.x3)
    with pytest.warns(hd.DataWarning, match="weak"):
        fit = effect(data, "y ~ x1", treatment="d + d2", instruments="z1 + z2")
    alone = effect(data, "y ~ x1", treatment="d", instruments="z1 + z2")
    assert fit.first_stage.max() < 5 < 30 < alone.first_stage["d"]
    assert fit.anderson_rubin_test(fit.params) == pytest.approx(1)
    with pytest.raises(hd.InputError, match="one treatment"):
        fit.anderson_rubin()


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_an_average_over_strata_is_their_weighted_difference(data, estimand, family):
    data = data.assign(g=data.x1 > 0, y=1 * (data.y > 1), d=np.where(data.d, "yes", "no"))
    options = {"treatment": "d", "unpenalized": "g", "estimand": estimand, "family": family}
    fit = effect(data, "y ~ 1", **options)
    means = data.groupby(["g", "d"]).y.mean().unstack()
    shares = (data if estimand == "ate" else data[data.d == "yes"]).g.value_counts(normalize=True)
    assert fit.params["d[T.yes]"] == pytest.approx(shares @ (means.yes - means.no), rel=1e-7)
    chances = (data.d == "yes").groupby(data.g).transform("mean")
    np.testing.assert_allclose(fit.propensity, chances, rtol=1e-7)
    with pytest.raises(hd.InputError, match="exponentiate"):
        fit.summary(exponentiate=True)


def test_overlap_is_reported_and_drawn(data):
    with pytest.warns(hd.DataWarning, match="clipped"):
        fit = effect(data, treatment="d", estimand="ate", clip=0.1)
    clipped = int((abs(fit.propensity - 0.5) > 0.4).sum())
    assert fit.n_clipped == clipped > 40 and f"{clipped} rows" in str(fit.summary())
    ax = fit.plot("overlap")
    assert [patch.get_data().values.sum() for patch in ax.patches] == pytest.approx([100, -100])
    plt.close("all")


def test_a_rare_treatment_is_not_clipped_away():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(8000) < 0.006, rng.standard_normal((8000, 2))])
    fit = hd.treatment_effect(
        X, X.sum(axis=1) + rng.standard_normal(8000), treatment=0, estimand="ate"
    )
    assert fit.n_clipped == 0 and abs(fit.params.iloc[0] - 1) < 3 * fit.bse.iloc[0]


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "site", "absorb": "site"},
        {"instruments": "z + z2", "method": "partial"},
        {"treatment": "d", "estimand": "att", "method": "crossfit", "clip": 1e-4},
    ],
)
def test_a_result_prints_plots_and_pickles(data, options):
    fit = effect(data, **options)
    text, back = str(fit.summary()), pickle.loads(pickle.dumps(fit))
    assert str(back.summary()) == text and back.selection.equals(fit.selection)
    assert "Variance: " + ("clustered" if "cluster" in options else "robust") in text
    assert all(f"Selected for {name}" in text for name in fit.selection.columns)
    assert fit.tidy().term.tolist() == list(fit.params.index) and "<table" in fit._repr_html_()
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, data.y, atol=1e-12)
    assert [tick.get_text() for tick in fit.plot().get_yticklabels()] == list(fit.params.index)
    plt.close("all")
    with pytest.raises(hd.InputError, match="cannot predict"):
        fit.predict(data)


CROSSFIT = {"method": "crossfit"}
REFUSED = [
    ({"treatment": None}, "Name the treatment"),
    ({"treatment": "dosee"}, "treatment.*Did you mean 'dose'"),
    ({"treatment": np.arange(400.0)}, "not hold their values"),
    ({"treatment": "one"}, "'one' is constant"),
    ({"treatment": "word"}, "constant"),
    ({"treatment": "d", "subset": "d"}, "constant"),
    ({"treatment": "I(x1 - 2*x5)"}, "collinear with the controls 'x1', 'x5'"),
    ({"treatment": "I(x1 - x5)", "learner": Ridge(), **CROSSFIT}, "collinear with the controls"),
    ({"treatment": "dose + I(2*dose + x1)"}, "collinear with the other treatments"),
    ({"treatment": "fold1", "absorb": "site"}, "'fold1' is collinear with the fixed effects"),
    ({"treatment": "I(fold1 + x1)", "absorb": "site"}, "fixed effects and the controls 'x1'"),
    ({"absorb": "z"}, "No rows are left"),
    ({"absorb": "log(site)"}, "absorb takes columns"),
    ({"absorb": "sight"}, "sight"),
    ({"treatment": "dose + d", "instruments": "z"}, "fewer instruments than treatments"),
    ({"treatment": "dose + d", "instruments": "z + I(2*z)"}, "fewer instruments.*repeat"),
    ({"instruments": "I(x1 + x2)"}, "fewer instruments.*collinear"),
    ({"instruments": "dose"}, "both a treatment and an instrument"),
    ({"estimand": "ate"}, "one binary treatment"),
    ({"treatment": "I(x1 > 0)", "estimand": "ate"}, "no overlap"),
    ({"treatment": "I(x1 > 0)", "estimand": "att", **CROSSFIT}, "no overlap"),
    ({"treatment": "d", "estimand": "ate", "absorb": "site"}, "takes no absorb"),
    ({"treatment": "I(z == z.max())", "estimand": "ate", **CROSSFIT}, "only one row"),
    ({"treatment": "I(z == z.max())", "estimand": "ate"}, "1 of the rows .* treated"),
    ({"search": "forward", "learner": Ridge(), **CROSSFIT}, "not a learner's"),
    ({"treatment": "."}, "stands for the controls"),
    ({"clip": 0.1}, "clip belongs"),
    ({"treatment": "d", "estimand": "ate", "vcov": "classical"}, "classical"),
    ({"learner": Ridge()}, "learner belongs to method='crossfit'"),
    ({"learner": Ridge, **CROSSFIT}, "not its class"),
    ({"learner": "forest", **CROSSFIT}, "fit and predict"),
    ({"learner": {"outcome": Ridge()}, **CROSSFIT}, "key 'outcome'"),
    ({"learner": LogisticRegression(), **CROSSFIT}, "classifier, and 'y' is not 0 or 1"),
    ({"learner": KNeighborsRegressor(), "weights": "site", **CROSSFIT}, "no sample_weight"),
    ({"foldid": "d", "cluster": "site", **CROSSFIT}, "splits a cluster"),
    ({"foldid": "one", **CROSSFIT}, "one fold"),
    ({"family": "poisson", "method": "partial"}, "only from method='double'"),
    ({"family": "binomial", "absorb": "site"}, "absorb does not suit"),
    ({"nfolds": 3}, "nfolds belongs to method='crossfit'"),
    ({"nfolds": 4, "foldid": "fold1", **CROSSFIT}, "nfolds would be ignored"),
    ({"unpenalized": "x1", "learner": Ridge(), **CROSSFIT}, "unpenalized keeps controls"),
    ({"by": "d"}, "by belongs to"),
    ({"treatment": "d", "estimand": "att", "by": "fold1", "absorb": "site"}, "by takes no absorb"),
    ({"treatment": "d", "estimand": "ate", "by": "one"}, "one level"),
    ({"treatment": "d", "estimand": "ate", "by": "z"}, "400 levels"),
    ({"treatment": "d + I(z > 0)", "estimand": "ate"}, "columns that overlap"),
    ({"family": "cox"}, "does not fit"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED, ids=[text for _, text in REFUSED])
def test_refusals_name_the_cause(data, options, message):
    with pytest.raises(hd.InputError, match=message):
        effect(data.assign(one=0.1, word="a"), **options)


@pytest.mark.parametrize("options", [{}, {"learner": Ridge(), **CROSSFIT}])
def test_wide_controls_collinear_with_the_treatment_are_refused(options):
    X = np.random.default_rng(0).standard_normal((60, 200))
    X[:, 0] = X[:, 5] - 0.1 * X[:, 9]
    with pytest.raises(hd.InputError, match="collinear with the controls"):
        hd.treatment_effect(X, X[:, 1] + X[:, 2] ** 2, treatment=0, **options)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_an_arm_without_events_is_refused(data, family):
    data["y"] = (data.y > 1) * data.d
    with pytest.raises(hd.InputError, match="no finite estimate"):
        effect(data, treatment="d", family=family)


@pytest.mark.parametrize("n", [2, 3])
def test_too_few_rows_are_told_the_minimum(data, n):
    with pytest.raises(hd.InputError, match=f"needs at least . rows, and there are {n}"):
        effect(data.head(n))
