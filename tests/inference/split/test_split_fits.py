"""hdlm and hdglm as wholes: selectors, options, invariances and awkward data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from inference.split.split_helpers import Spy, simulate, strongest
from numpy.testing import assert_allclose, assert_array_equal

import hdreg as hd

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
NAMES = [None, "lasso", "mcp", "scad", "iss", "sqrt", "lad", "dantzig"]
X, Y = simulate("gaussian", n=100, p=60, effects=(2.0, -1.5))


def numbers(fit):
    return fit.tidy().iloc[:, 1:].to_numpy()


def test_diabetes_with_interactions_is_a_coherent_model():
    fit = hd.hdlm("y ~ .^2", hd.datasets.load("diabetes"), seed=1)
    assert abs(fit.resid.mean()) < 1e-9
    assert fit.rsquared > 0


@pytest.mark.parametrize("selector", NAMES)
def test_named_selectors_find_the_signal_in_any_units(selector):
    fit = hd.hdlm(X, Y, selector=selector, bootstrap=3, seed=0)
    assert list(fit.pvalues_adj[1:].loc[lambda p: p < 0.05].index) == ["x1", "x2"]
    scales = 10.0 ** np.resize([8, -8, 0], 60)
    for unit in (1e-8, 1e8):
        scaled = hd.hdlm(X * scales, unit * Y, selector=selector, bootstrap=3, seed=0)
        assert_allclose(scaled.pvalues, fit.pvalues, rtol=1e-6)
        assert_allclose(
            scaled.conf_int()[1:] * scales[:, None] / unit, fit.conf_int()[1:], rtol=1e-6
        )


@pytest.mark.parametrize("selector", NAMES[1:])
def test_named_selectors_take_weights_offsets_adjusters_and_sparse_columns(selector):
    offset, weights = 10 * X[:, 5], np.resize([1.0, 3.0], 100)
    options = {"selector": selector, "weights": weights, "unpenalized": "x60", "bootstrap": 2}
    fit = hd.hdlm(sp.csc_array(X), Y + offset, offset=offset, seed=0, **options)
    assert_allclose(numbers(fit), numbers(hd.hdlm(X, Y, seed=0, **options)), rtol=1e-6)
    assert fit.pvalues_adj["x1"] < 0.01


@pytest.mark.parametrize("family", FAMILIES)
def test_default_fit_is_the_same_sparse_and_in_parallel(family):
    X, y = simulate(family, n=200, p=40, effects=(1.5, -1.0))
    X[:, 2:] *= X[:, 2:] > 0.5
    X.flags.writeable = y.flags.writeable = False
    options = {"family": family, "seed": 5, "bootstrap": 3, "unpenalized": "x40"}
    fit = hd.hdglm(X, y, **options)
    assert fit.pvalues_adj["x1"] < 0.01
    assert all(table.selected["x40"] for table in fit.splits)
    assert_array_equal(numbers(hd.hdglm(X, y, n_jobs=2, **options)), numbers(fit))
    assert_allclose(numbers(hd.hdglm(sp.csr_array(X), y, **options)), numbers(fit), rtol=1e-6)


def test_a_drawn_seed_reproduces_the_fit():
    fit = hd.hdlm(X, Y, selector=strongest(3))
    assert_array_equal(numbers(hd.hdlm(X, Y, selector=strongest(3), seed=fit.seed)), numbers(fit))
    assert not hd.hdlm(X, Y, selector=strongest(3), seed=fit.seed + 1).params.equals(fit.params)


def test_progress(capsys):
    hd.hdlm(X, Y, selector=strongest(3), verbose=True)
    assert "Splits" in capsys.readouterr().err


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_a_signal_far_from_zero_is_kept(layout):
    options = {"selector": lambda X, y: np.arange(60) == 0, "seed": 0}
    shifted = hd.hdlm(layout(X + 1e9), Y + 1e9, **options)
    assert_allclose(shifted.conf_int()[1:], hd.hdlm(X, Y, **options).conf_int()[1:], atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_are_relative_and_zero_drops_the_row(family):
    X, y = simulate(family)
    weights = np.resize([1.0, 2.0, 0.0, 0.5], 120)
    options, kept = {"family": family, "seed": 0, "bootstrap": 2}, weights > 0
    fit = hd.hdglm(X, y, weights=weights, **options)
    same = hd.hdglm(X[kept], y[kept], weights=1e5 * weights[kept], **options)
    assert fit.nobs == 90
    assert_allclose(numbers(same), numbers(fit), rtol=1e-6)
    assert_allclose(same.deviance, fit.deviance)


@pytest.mark.parametrize(
    ("family", "options", "size"),
    [
        ("gaussian", {}, 45),
        ("gaussian", {"N": 90}, 7),
        ("gaussian", {"M": 5}, 5),
        ("binomial", {}, 7),
        ("cox", {}, 7),
    ],
)
def test_model_size_counts_adjusters_and_keeps_the_largest(family, options, size):
    events = np.arange(100) < 30
    y = {"gaussian": Y, "binomial": events, "cox": np.column_stack([np.exp(Y), events])}[family]
    fit = hd.hdglm(
        X,
        y,
        family=family,
        FUNCVFIT=lambda X, y: -np.arange(60),
        unpenalized="x1",
        bootstrap=2,
        seed=0,
        **options,
    )
    for table in fit.splits:
        held = table.selected.drop("Intercept", errors="ignore")
        assert held.sum() == size
        assert held.iloc[[0, *range(60 - (size - 1) // 2, 60)]].all()  # confounders may claim half


def test_binomial_halves_share_out_the_cases():
    y = np.arange(100) < 9
    spy = Spy(X, [0])
    hd.hdglm(X, y, family="binomial", selector=spy, standardize=False, n_select=67, seed=0)
    assert {(len(rows), y[rows].sum()) for rows in spy.halves} == {(33, 3)}
    assert len({tuple(rows) for rows in spy.halves}) == 10


def test_a_selector_gets_standardised_columns_and_may_return_results():
    def lasso(X, y):
        assert X.shape == (50, 60)
        assert_allclose([X.mean(axis=0), X.std(axis=0) - 1], 0, atol=1e-12)
        return hd.glmnet(X, y, nlambda=15).cv(nfolds=3, seed=0)

    answers = [
        lasso,
        lambda X, y: lasso(X, y).at("min"),
        lambda X, y: lasso(X, y).coef(),
        lambda X, y: list(lasso(X, y).coef().iloc[1:]),
    ]
    fits = [hd.hdlm(5 * X + 2, Y, selector=answer, bootstrap=1, seed=0) for answer in answers]
    assert fits[0].pvalues["x1"] < 1e-6
    for fit in fits[1:]:
        assert_array_equal(numbers(fit), numbers(fits[0]))


def test_missing_cells_are_filled_from_the_selection_half():
    holes = X[:, :4].copy()
    holes[::5, 1] = np.nan
    spy = Spy(holes, [0, 1])
    fit = hd.hdlm(holes, Y, missing="mean", selector=spy, standardize=False, bootstrap=2, seed=0)
    for rows, table in zip(spy.halves, fit.splits, strict=True):
        filled = np.nan_to_num(holes[rows, :2], nan=np.nanmean(np.delete(holes[:, 1], rows)))
        assert_allclose(table.estimate[:3], sm.OLS(Y[rows], sm.add_constant(filled)).fit().params)
    assert_allclose(fit.predict(holes), fit.fittedvalues)


@pytest.mark.parametrize("rare", ["a", "z"])
def test_a_level_absent_from_a_half_costs_only_its_columns(rare):
    data = pd.DataFrame({"x": X[:, 0], "w": X[:, 1], "y": Y, "g": [rare] + ["m", "n", "n"] * 33})
    spy = Spy(X, [0, 1])
    fit = hd.hdlm("y ~ x + w + g", data, unpenalized="g", selector=spy, standardize=False, seed=0)
    # Without the reference level, no contrast against it can be estimated.
    lost = ["Intercept", "g[T.m]", "g[T.n]"] if rare == "a" else ["g[T.z]"]
    assert {0 in rows for rows in spy.halves} == {True, False}
    for rows, table in zip(spy.halves, fit.splits, strict=True):
        assert list(table.index[~table.selected]) == ([] if 0 in rows else lost)
        assert (table.upper[~table.selected] == np.inf).all()
    assert fit.pvalues_adj["x"] < 1e-6


def test_an_adjuster_that_separates_some_halves_costs_only_those():
    y = X[:, 0] > 0
    options = {"family": "binomial", "unpenalized": "x1", "seed": 0}
    with pytest.raises(hd.InputError, match="no model in any split"):
        hd.hdglm(X[:, :5], y, **options)
    y[np.argsort(X[:, 0])[[10, 20, 80]]] ^= True
    with pytest.warns(hd.DataWarning, match=r"no model in \d of 10 splits"):
        assert hd.hdglm(X[:, :5], y, **options).pvalues["x1"] < 0.05


def test_the_intercept_is_refitted_beside_columns_far_from_zero():
    X, y = simulate("poisson")
    for family in ("poisson", sm.families.NegativeBinomial(alpha=0.1)):
        options = {"family": family, "selector": lambda X, y: np.arange(8) < 2, "seed": 0}
        far = hd.hdglm(X + 1e9, y, **options)
        assert_allclose(far.fittedvalues, hd.hdglm(X, y, **options).fittedvalues, rtol=1e-5)


def test_repeated_and_constant_columns():
    wider = np.column_stack([X[:, :5], 2 * X[:, 0], np.full(100, 0.1)])
    fit = hd.hdlm(wider, Y, selector=lambda X, y: np.ones(7), seed=0)
    plain = hd.hdlm(X[:, :5], Y, selector=lambda X, y: np.ones(5), seed=0)
    assert_allclose(numbers(fit)[2:6], numbers(plain)[2:], rtol=1e-8)
    assert numbers(fit)[1].tolist() == [pytest.approx(plain.params["x1"]), -np.inf, np.inf, 1, 1]
    assert "near-copies: 'x1' from 'x6'" in " ".join(str(fit.summary()).split())
    assert numbers(fit)[6:].tolist() == [[0, -np.inf, np.inf, 1, 1]] * 2
    assert "in too many splits: 'x1', 'x6'." in " ".join(str(fit.summary()).split())
    assert "held at zero: 'x7'" in str(fit.summary())


def test_a_perfect_fit_finds_only_the_true_columns():
    fit = hd.hdlm(X, 3 + 2 * X[:, 0], selector=strongest(10), seed=0)
    assert list(fit.pvalues[fit.pvalues < 0.5].index) == ["Intercept", "x1"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("intercept", [True, False])
def test_nothing_selected(family, intercept):
    X, y = simulate(family)
    fit = hd.hdglm(
        X, y, family=family, selector=lambda X, y: np.zeros(8), intercept=intercept, seed=0
    )
    assert fit.selected.empty
    assert (fit.pvalues[-8:] == 1).all()
    assert fit.conf_int().loc["x1", "upper"] > 0.3
    assert "selected 0 columns" in str(fit.summary())


def test_overdispersed_counts_are_allowed_for_or_pointed_out():
    X, y = simulate("poisson")
    options = {"family": "poisson", "selector": strongest(3), "seed": 0}
    plain, scaled = (hd.hdglm(X, unit * y, **options).conf_int()[1:] for unit in (1, 5))
    assert_allclose(scaled, plain, rtol=1e-6)
    options["vcov"] = "classical"
    assert "times as much" in str(hd.hdglm(X, 5 * y, **options).summary())
    assert "times as much" not in str(hd.hdglm(X, y, **options).summary())


@settings(max_examples=60)
@given(
    family=st.sampled_from(FAMILIES),
    n=st.sampled_from([3, 7, 9, 14, 30]),
    p=st.sampled_from([1, 2, 3, 80]),
    kind=st.sampled_from(["normal", "binary", "rare", "repeated", "scaled"]),
    variant=st.sampled_from(["default", "all", "quantile", "robust"]),
    seed=st.integers(0, 1000),
)
def test_degenerate_problems_give_a_table_or_a_reason(family, n, p, kind, variant, seed):
    X, y = simulate(family, n, p, seed, effects=(1.0,))
    X = {
        "normal": X,
        "binary": X > 0,
        "rare": X > 1.3,
        "repeated": X[:, np.arange(p) // 2],
        "scaled": X * 10.0 ** np.resize([8, -8], p),
    }[kind]
    options = {} if variant == "default" else {"selector": lambda X, y: np.ones(p)}
    if family == "gaussian" and variant in ("quantile", "robust"):
        options["estimator"] = variant
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.DataWarning)
        try:
            fit = hd.hdglm(X, np.round(y), family=family, bootstrap=3, seed=seed, **options)
        except hd.InputError:
            assert n < 30  # too few rows or events
            return
    estimate, lower, upper, pvalue, adjusted = numbers(fit).T
    assert np.isfinite(estimate).all()
    assert ((lower <= estimate) & (estimate <= upper)).all()
    assert ((pvalue >= 0) & (pvalue <= adjusted) & (adjusted <= 1)).all()
    assert fit.anova().notna().all().all()
    assert np.isfinite(fit.resid).all()
    assert "nan" not in str(fit.summary()).lower()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": 0}, "bootstrap must be at least 1"),
        ({"bootstrap": 1e12}, "smaller bootstrap"),
        ({"siglevel": 95}, "siglevel must be above 0 and below 1"),
        ({"alpha": 0}, "alpha must be above 0"),
        ({"max_size": -1}, "max_size must be at least 0"),
        ({"max_size": 49}, "Give at most 48"),
        ({"max_size": 2, "unpenalized": "x1 + x2"}, "max_size=3 or more"),
        ({"n_select": 0.5}, "counts the rows to select on"),
        ({"n_select": 97}, "at most 96"),
        ({"ci_k": 6}, "ci_k must be at least 1 and at most 5"),
        ({"pval_method": "hom"}, "Did you mean 'holm'"),
        ({"selector": "ridge"}, "selector must be one of"),
        ({"selector": "mcp", "alpha": 1}, "alpha means nothing"),
        ({"selector": lambda X, y: [0, 1]}, "must be 60 numbers"),
        ({"selector": lambda X, y: None}, "not None"),
        ({"selector": lambda X, y: np.full(60, np.nan)}, "NaN or infinity"),
        ({"selector": hd.glmnet}, "a whole path"),
        ({"selector": lambda X, y: X[0], "weights": np.arange(1, 101)}, r"f\(X, y, weights\)"),
        ({"estimator": lambda X, y: sm.OLS(y, X)}, "params and bse"),
        ({"refit": 2}, "refit must be above 0 and at most 1"),
        ({"bayes": True, "bootstrap": 5}, "bootstrap means nothing with bayes=True"),
        ({"bayes": True, "selector": "lasso"}, "selector means nothing with bayes=True"),
        ({"bayesIters": 50}, "bayes_iters means nothing without"),
        ({"max_size": 0, "refit": True}, "refit means nothing with max_size=0"),
        ({"ties": "efron"}, "belongs to family='cox'"),
        ({"family": "multinomial"}, "does not fit the multinomial"),
        ({"missing": "pairwise"}, "pairwise"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.hdglm(X, Y, seed=0, **options)


def test_data_that_cannot_be_split():
    with pytest.raises(hd.InputError, match="at least 7 rows"):
        hd.hdlm(X[:6], Y[:6])
    with pytest.raises(hd.InputError, match="Only 3 of 40 rows have an event"):
        hd.hdglm(X[:40], np.arange(40) < 3, family="binomial")
    for option in ({"selector": "sqrt"}, {"estimator": "robust"}):
        with pytest.raises(hd.InputError, match="needs a Gaussian response"):
            hd.hdglm(X, Y > 0, family="binomial", **option)


def test_a_two_valued_gaussian_response_warns_at_the_call():
    with pytest.warns(hd.DataWarning, match="family='binomial'") as caught:
        hd.hdglm(X, 1.0 * (Y > 0), selector=strongest(2), seed=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_unconverged_selector_warns_once():
    with pytest.warns(hd.ConvergenceWarning, match="selector") as caught:
        hd.hdlm(X, Y, tol=1e-300, max_iter=3, bootstrap=2, seed=0)
    assert len(caught) == 1
