"""Degenerate regressions through every front end."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hard_designs import KINDS, hard_regression
from inputs.front_ends import (
    BINOMIAL,
    FAMILY_PATHS,
    FORMULA,
    GRAPHS,
    PATHS,
    REGRESSIONS,
    arrays,
    assert_same,
    each,
    estimates,
    family_table,
    last_model,
    own_warnings,
    table,
    text_of,
)

import hdreg as hd


@each(REGRESSIONS, without=["fused", "stability"])
def test_a_constant_column_is_an_exact_zero_with_a_note(fit):
    with own_warnings():
        result = fit("y ~ .", table().assign(flat=0.1))
    assert last_model(result).params["flat"] == 0
    assert "constant" in text_of(result).lower()


@each(REGRESSIONS, without=["fused", "stability"])
def test_the_units_and_origin_of_a_column_do_not_matter(fit):
    frame = table()
    expected = last_model(fit(FORMULA, frame))
    moved = last_model(fit(FORMULA, frame.assign(a=frame.a * 1e-12, b=frame.b + 1e9)))
    assert list(moved.selected) == list(expected.selected)
    np.testing.assert_allclose(moved.params["a"] * 1e-12, expected.params["a"], rtol=1e-4)
    np.testing.assert_allclose(moved.fittedvalues, expected.fittedvalues, atol=1e-4)


@each(REGRESSIONS, without=["ridge", "qp"])
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_the_units_of_the_response_do_not_matter(fit, factor):
    frame = table()
    expected, found = fit(FORMULA, frame), fit(FORMULA, frame.assign(y=frame.y * factor))
    if hasattr(found, "probabilities"):
        return assert_same(found, expected)
    expected, found = last_model(expected), last_model(found)
    assert list(found.selected) == list(expected.selected)
    np.testing.assert_allclose(found.params / factor, expected.params, rtol=1e-4)


@each({name: REGRESSIONS[name] for name in ("lasso", "sqrt", "lq", "lad", "lars", "qp")})
def test_a_repeated_column_gives_the_single_columns_predictions(fit):
    frame = table()
    grid = {"lambda_": 0.1} if fit.takes("lambda_") else {}
    grid |= {"nlambda": 1} if grid else {}
    expected = last_model(fit(FORMULA, frame, **grid))
    found = last_model(fit("y ~ .", frame.assign(again=frame.a, twice=2 * frame.b), **grid))
    np.testing.assert_allclose(found.fittedvalues, expected.fittedvalues, atol=1e-5)
    assert found.params[found.selected].abs().min() > 1e-9


@each(PATHS)
def test_a_column_may_be_constant_in_one_fold(fit):
    frame = table().assign(rare=np.eye(60)[0] * 0.1 + 0.1)
    cv = fit("y ~ .", frame).cv(foldid=np.arange(60) % 3)
    assert np.isfinite(cv.cvm).all() and cv.cvm.min() < frame.y.var() / 2


@each(BINOMIAL)
@pytest.mark.parametrize("cases", ["separable", "three"])
def test_extreme_classes_give_a_finite_fit_or_the_counts(fit, cases):
    frame = table(40)
    frame["y"] = frame.a > 0 if cases == "separable" else frame.index < 3
    with own_warnings():
        try:
            result = fit(FORMULA, frame)
        except hd.InputError as error:
            assert cases == "three" and "3" in str(error)
            return
    assert not estimates(result).isna().any(axis=None)
    assert "nan" not in text_of(result).lower().split()


@pytest.mark.parametrize("function", ["glmnet", "ncvreg", "group_lasso"])
@pytest.mark.parametrize(("ties", "expected"), [("breslow", 0.693), ("efron", 0.896)])
def test_tied_events_in_any_row_order(function, ties, expected):
    frame = pd.DataFrame({"time": [1, 1, 2], "status": 1, "x": [1.0, 0, 0]})
    for order in ([0, 1, 2], [2, 1, 0], [1, 2, 0]):
        path = getattr(hd, function)(
            "Surv(time, status) ~ x", frame.iloc[order], family="cox", ties=ties, lambda_=0
        )
        assert path.coef(0)["x"] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("function", ["glmnet", "ncvreg", "group_lasso"])
def test_a_weight_of_five_is_five_rows(function):
    X, y = arrays()
    rows = np.append(np.arange(60), [0] * 4)
    fit = getattr(hd, function)
    weighted = fit(X, y, weights=np.bincount(rows), lambda_=0.1).coef()
    np.testing.assert_allclose(weighted, fit(X[rows], y[rows], lambda_=0.1).coef(), atol=1e-6)


def outcome(fit, *data, **options):
    """The result, checked to be free of NaN and certified or warned about; None if refused."""
    with own_warnings() as caught:
        try:
            result = fit(*data, **options)
        except hd.InputError:
            return None
        text_of(result)
    assert not estimates(result).isna().any(axis=None)
    warned = any(w.category is hd.ConvergenceWarning for w in caught)
    assert warned or np.all(getattr(result, "converged", True))
    return result


def hard_problems():
    for seed, kind in enumerate(KINDS):
        X, y = hard_regression(kind, 100 + seed)
        yield X * 10.0 ** np.random.default_rng(seed).choice([-8, 0, 8], X.shape[1]), y
    X, y = arrays()
    for n, p in [(1, 1), (2, 1), (2, 3), (3, 2), (3, 3), (60, 1)]:
        yield X[:n, :p], y[:n]
    yield np.ones((60, 2)), y


@each(REGRESSIONS)
def test_degenerate_regressions_are_certified_or_explained(fit):
    assert sum(outcome(fit, X, y) is not None for X, y in hard_problems()) >= 5


@each(PATHS)
@pytest.mark.parametrize("n_free", [1, 15])
def test_unpenalized_columns_that_fit_exactly_leave_nothing_to_select(fit, n_free):
    X = np.random.default_rng(1).standard_normal((12, 20))
    free = [f"x{j + 1}" for j in range(n_free)]
    path = outcome(fit, X, X[:, 0], unpenalized=free)
    assert path.converged.all()
    np.testing.assert_allclose(last_model(path).fittedvalues, X[:, 0], atol=1e-6)


@each(BINOMIAL)
def test_degenerate_classifications_are_certified_or_explained(fit):
    assert sum(outcome(fit, X, y > np.median(y)) is not None for X, y in hard_problems()) >= 3


@each(GRAPHS)
def test_degenerate_graphs_are_certified_or_explained(fit):
    fitted = 0
    for X, _ in hard_problems():
        X = X[:, :12] > 0 if fit.function in ("ising", "potts") else X[:, :12]
        fitted += outcome(fit, X[:, (X[0] != X).any(axis=0)]) is not None
    assert fitted >= 5


@pytest.mark.parametrize("first", ["zero", "rare"])
@pytest.mark.parametrize("size", [1e-8, 1e3])
def test_a_gamma_fit_far_from_its_response_needs_few_iterations(first, size):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((50, 30)), size * rng.gamma(2, size=50)
    X[:, 0] = np.eye(50)[0] * (first == "rare")
    options = {"intercept": False, "unpenalized": ["x1"], "standardize": False, "max_iter": 300}
    path = outcome(
        hd.glmnet, X, y, family=sm.families.Gamma(sm.families.links.Log()), nlambda=10, **options
    )
    assert path.converged.all()
    gradient = X.T @ (1 - y[:, None] * np.exp(-X @ path.coef().to_numpy())) / 50
    np.testing.assert_allclose(np.abs(gradient).max(axis=0), path.lambdas, rtol=1e-5)


def test_a_fit_that_only_crawls_gives_up_long_before_max_iter():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 30))
    y, family = rng.poisson(np.exp(2 * X[:, 1])), sm.families.NegativeBinomial(alpha=1)
    with pytest.warns(hd.ConvergenceWarning):
        path = hd.glmnet(X + 1e9, y, family=family, intercept=False, unpenalized=["x1"], nlambda=3)
    assert path.n_iter.max() < 20_000


@pytest.mark.parametrize("seed", range(5))
def test_three_cases_fall_in_three_folds(seed):
    frame = table(40).assign(y=np.arange(40) < 3)
    cv = hd.cv_glmnet(FORMULA, frame, family="binomial", nlambda=4, nfolds=3, seed=seed)
    assert len(set(np.asarray(cv.foldid)[:3])) == 3


@pytest.mark.parametrize("function", ["glmnet", "ncvreg", "group_lasso"])
@pytest.mark.parametrize("alpha", [0.01, 1])
def test_a_few_huge_negative_binomial_counts_are_fitted_exactly(function, alpha):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 6))
    X[:, 1] = np.exp(2 * X[:, 1])  # on its largest rows the mean underflows
    y = rng.poisson(np.exp(X[:, 0] / 2 - 2))
    y[:3] = 999_999
    options = {"penalty": "lasso"} if function == "ncvreg" else {}
    family = sm.families.NegativeBinomial(alpha=alpha)
    path = getattr(hd, function)(X, y, family=family, nlambda=12, **options)
    assert len(path.lambdas) == 12 and path.converged.all()
    coef = path.coef().to_numpy()
    mean = np.exp(coef[0] + X @ coef[1:])
    scores = (y[:, None] - mean) / (1 + alpha * mean)
    gradient = ((X - X.mean(axis=0)) / X.std(axis=0)).T @ scores / 300 / path.lambdas
    assert np.abs(gradient).max() < 1 + 1e-5
    np.testing.assert_allclose(gradient[coef[1:] != 0], np.sign(coef[1:][coef[1:] != 0]), atol=1e-5)
    np.testing.assert_allclose(scores.mean(axis=0) / path.lambdas, 0, atol=1e-5)


def test_lars_on_the_identity_ends_at_the_response():
    path = hd.lars(np.eye(3), [2, 2, 1], intercept=False)
    np.testing.assert_allclose(path.coef(index=-1), [2, 2, 1])


@each(FAMILY_PATHS)
def test_constant_and_badly_scaled_columns_in_every_family(fit):
    formula, frame = family_table(fit)
    expected = last_model(fit(formula, frame))
    frame = frame.assign(a=frame.a * 1e-12, b=frame.b + 1e9, flat=0.1)
    found = last_model(fit(f"{formula} + flat", frame))
    assert list(found.selected) == list(expected.selected)
    assert np.all(found.params.loc["flat"] == 0) and "constant" in text_of(found).lower()
    np.testing.assert_allclose(found.params.loc["a"] * 1e-12, expected.params.loc["a"], rtol=1e-4)


@each(BINOMIAL)
def test_one_case_is_refused_with_the_counts(fit):
    with pytest.raises(hd.InputError, match="False: 39, True: 1"):
        fit(FORMULA, table(40).assign(y=np.arange(40) < 1))


@each({name: BINOMIAL[name] for name in ("lasso", "mcp", "adaptive", "group")})
def test_a_separable_path_says_why_it_ends(fit):
    frame = table()
    path = fit(FORMULA, frame.assign(y=frame.a > 0))
    assert "separated" in path.stop_reason and "separated" in text_of(path)
    assert np.isfinite(path.coef()).all(axis=None)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("glmnet", {}),
        ("glmnet", {"solver": "cd"}),
        ("group_lasso", {}),
        ("group_lasso", {"family": "binomial"}),
        ("glmnet", {"family": "multinomial", "type_multinomial": "grouped"}),
    ],
)
def test_a_repeated_column_is_not_selected_by_rounding(function, options):
    for seed in (0, 1, 2, 3, 7, 16, 21):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((50, [8, 60][seed % 2]))
        y = X[:, :3].sum(axis=1) + 2 * rng.standard_normal(50)
        cuts = {"binomial": [0], "multinomial": [-1, 1]}.get(options.get("family"))
        y = np.digitize(y, cuts) if cuts else y
        X = np.c_[X, X[:, 0], 2 * X[:, 1], -X[:, 2] / 3]
        path = getattr(hd, function)(X, y, nlambda=30, **options)
        assert path.converged.all() and np.abs(path.beta.data).min() > 1e-12
