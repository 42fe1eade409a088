import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from simulated import correlated, regression
from solvers.bregman import plain

import hdreg as hd

FAMILIES = ["gaussian", "binomial", "multinomial"]


def coefficients(path, times):
    """By time, term and class, with zeros for a missing intercept."""
    found = np.array([pd.DataFrame(path.coef(t)) for t in times])
    return found if path._record.design.problem.intercept else np.insert(found, 0, 0, axis=1)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert ((found[:, 1:] != 0) == (np.abs(expected[:, 1:]) > 1e-13)).all()


def printed(path, name):
    return float(re.search(rf"{name} = ([-+.e\d]*\d)", str(path))[1])


def variant(name, n, p):
    rng = np.random.default_rng(1)
    every = {
        "weights": {"weights": rng.uniform(0.1, 3, n)},
        "offset": {"offset": rng.normal(size=n) / 2},
        "unpenalized": {"unpenalized": [1, 7]},
        "no intercept": {"intercept": False},
        "unscaled": {"standardize": False},
        "groups": {"index": rng.integers(p // 3, size=p)},
    }
    if name == "all":
        return {key: value for own in every.values() for key, value in own.items()}
    return every.get(name, {})


def fit(X, y, kappa, alpha, family, options, **more):
    options = dict(options, group="index" in options)
    if "unpenalized" in options:
        options["unpenalized"] = [f"x{j + 1}" for j in options["unpenalized"]]
    return hd.lb(X, y, kappa, alpha, family=family, **options, **more)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "name",
    ["plain", "weights", "offset", "unpenalized", "no intercept", "unscaled", "groups", "all"],
)
def test_equals_the_plain_iteration_between_steps(family, name, working_sets):
    X, y = regression(family, n=50, p=210)
    options = variant(name, *X.shape)
    if family == "multinomial":  # it takes no offset
        options.pop("offset", None)
    alpha = 0.002 if "standardize" in options else 0.01
    alpha *= 1 if family == "gaussian" else 3
    path = fit(X, y, 3, alpha, family, options, nt=7, trate=8)
    times = [0, path.t[0] / 2, *path.t, path.t[0] + 5 * alpha, path.t[0] + alpha / 3]
    first, expected = plain.lb(X, y, 3, alpha, sorted(times), family, **options)
    assert path.t == pytest.approx(first * np.geomspace(1, 8, 7), rel=1e-10)
    assert_same(coefficients(path, sorted(times)), expected)
    assert path.df[0] == len(options.get("unpenalized", ())) < path.df[-1] - 5


@pytest.mark.parametrize("family", FAMILIES)
def test_each_instruction_set_and_storage(family, instruction_set):
    X, y = regression(family, n=45, p=220)
    X = X * (np.random.default_rng(0).random(X.shape) < 0.4)
    X.flags.writeable = False
    times = hd.lb(X, y, 2, 0.03, family=family, nt=4, trate=6).t
    expected = plain.lb(X, y, 2, 0.03, times, family)[1]
    for stored in (X, np.asfortranarray(X), sp.csr_array(X), np.repeat(X, 2, axis=0)[::2]):
        path = hd.lb(stored, y, 2, 0.03, family=family, tlist=times[::-1])
        assert_same(coefficients(path, times), expected)


def test_least_squares_leaves_the_gram_matrix_when_rows_are_cheaper(stretches):
    X, y = regression(n=80, p=500)
    path = hd.lb(X, y, 0.02, 0.5, nt=5, trate=400)
    assert [stretches[0][2], stretches[-1][2]] == ["GramGradient", "RowGradient"]
    assert_same(coefficients(path, path.t), plain.lb(X, y, 0.02, 0.5, path.t)[1])


def test_multinomial_columns_enter_in_all_classes(working_sets):
    X, y = regression("multinomial")
    path = hd.lb(X, y, 3, 0.05, family="multinomial", group=True, nt=5, trate=6)
    expected = plain.lb(X, y, 3, 0.05, path.t, "multinomial", index=np.arange(100))[1]
    assert_same(coefficients(path, path.t), expected)


@pytest.mark.parametrize(("family", "c"), list(zip(FAMILIES, [1, 4, 2], strict=True)))
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(("p", "weighted"), [(8, True), (90, False)])
def test_automatic_kappa_and_steps(family, c, standardize, p, weighted):
    X, y = regression(family, p=p)
    weights = np.random.default_rng(0).uniform(0.2, 2, len(y)) if weighted else None
    w = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    Z = plain.scaled(X, w, standardize=standardize)[0] * np.sqrt(w)[:, None]
    curvature = np.linalg.norm(Z, 2) ** 2
    kappa = 10 * (np.sqrt(w @ (y - w @ y) ** 2) if family == "gaussian" else 1)
    alpha = c / (kappa * curvature)
    options = {"standardize": standardize, "weights": weights}
    path = hd.lb(X, y, family=family, nt=4, trate=3, **options)
    assert [printed(path, "kappa"), printed(path, "alpha")] == pytest.approx([kappa, alpha], 1e-5)
    factor = curvature if standardize else (Z**2).sum(axis=0).max()
    times = [path.t[1], 0.9 * path.t[-1]]
    expected = plain.lb(
        X,
        y,
        kappa,
        alpha,
        times,
        family,
        intercept_factor=factor * (family != "gaussian"),
        **options,
    )
    assert_same(coefficients(path, times), expected[1])
    halved = hd.lb(X, y, family=family, c=c / 2, nt=1, **options)
    assert printed(halved, "alpha") == pytest.approx(alpha / 2, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_whole_weights_are_repeated_rows(family):
    X, y = regression(family, p=10)
    counts = np.random.default_rng(0).integers(4, size=len(y))
    weighted = hd.lb(X, y, family=family, weights=counts * 1e6, trate=10)
    repeated = hd.lb(X.repeat(counts, axis=0), y.repeat(counts), family=family, trate=10)
    np.testing.assert_allclose(weighted.coef(), repeated.coef(), atol=1e-8)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_of_the_response_and_far_columns_do_not_matter(unit):
    X, y = regression(p=30)
    X = np.round(X, 2) // 0.25
    usual, other = hd.lb(X, y, trate=20), hd.lb(X + 1e9 * (np.arange(30) < 2), y * unit, trate=20)
    np.testing.assert_allclose(other.t * unit, usual.t, rtol=1e-6)
    np.testing.assert_allclose(other.beta.toarray() / unit, usual.beta.toarray(), atol=1e-5)


def test_a_constant_column_is_an_exact_zero_and_changes_nothing():
    X, y = regression(p=6)
    index = [0, 0, 1, 1, 2, 2]
    path = hd.lb(np.insert(X, 1, 0.1, axis=1), y, group=True, index=[0, *index])
    assert (path.coef().loc["x2"] == 0).all()
    assert "Constant" in str(path)
    expected = hd.lb(X, y, group=True, index=index).coef()
    np.testing.assert_allclose(path.coef().drop("x2"), expected, atol=1e-8)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(90, 3)), columns=["a", "b", "c"])
    frame["g"] = rng.choice(list("uvw"), 90)
    return frame.assign(y=frame.a + (frame.g == "v") + rng.normal(size=90))


def test_groups_by_term_and_by_name(frame):
    def path(index=None):
        return hd.lb("y ~ g + a + b + c", frame, group=True, index=index).coef()

    by_term = path()
    assert ((by_term.loc["g[T.v]"] != 0) == (by_term.loc["g[T.w]"] != 0)).all()
    np.testing.assert_allclose(by_term, path([9, 9, 1, 2, 3]), atol=1e-12)
    joined = path([0, 0, 1, 2, 1])
    assert not np.allclose(joined, by_term, atol=1e-3)
    for index in (list("gaba"), {"c": "k", "a": "k"}, pd.Series({"c": 1, "b": 2, "a": 1})):
        np.testing.assert_allclose(path(index), joined, atol=1e-12)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([1, 2], "2 labels.*5 columns, or of the 4 terms"),
        ([1, 1, None, 2, 2], "no label at position 2"),
        ("abcde", "flat list"),
        ([[1, 2], [3]], "flat list"),
        ({"aa": 1}, "no term or column 'aa'"),
        ({"g": 1, "g[T.v]": 2}, "in two groups"),
    ],
)
def test_bad_index(frame, index, message):
    with pytest.raises(hd.InputError, match=message):
        hd.lb("y ~ g + a + b + c", frame, group=True, index=index)


def sparse_signal():
    rng = np.random.default_rng(3)
    X = correlated(80, 12, rng, rho=0.3)
    return X, X[:, :3] @ [3, -2, 1] + 0.3 * rng.normal(size=80)


def test_approaches_iss_as_kappa_grows():
    X, y = sparse_signal()
    exact = hd.iss(X, y)
    knots = exact.t[exact.t > 0][:6]
    times = np.sqrt(knots[:-1] * knots[1:])
    gaps = [
        np.abs(np.array(hd.lb(X, y, kappa, tlist=times).coef()) - np.array(exact.coef(times))).max()
        for kappa in (2, 20, 2000)
    ]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[0] > 0.1
    assert gaps[2] < 1e-6


def test_on_the_true_support_it_is_least_squares():
    X, y = sparse_signal()
    oracle = np.linalg.lstsq(np.column_stack([np.ones(80), X[:, :3]]), y, rcond=None)[0]
    for path in (hd.lb(X, y, 200), hd.iss(X, y)):
        np.testing.assert_allclose(path.coef(4.0), np.append(oracle, np.zeros(9)), atol=1e-10)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_cross_validation_refits_each_fold_at_the_same_times(family):
    X, y = regression(family, p=20)
    foldid = np.arange(len(y)) % 3
    cv = hd.cv_lb(X, y, 4, 0.02, family=family, nt=12, trate=10, foldid=foldid)
    errors = []
    for fold in range(3):
        test = foldid == fold
        coef = plain.lb(X[~test], y[~test], 4, 0.02, cv.path.t, family)[1][:, :, 0]
        eta = coef[:, :1] + coef[:, 1:] @ X[test].T
        deviance = 2 * (np.logaddexp(0, eta) - y[test] * eta)
        errors.append(((y[test] - eta) ** 2 if family == "gaussian" else deviance).mean(axis=1))
    np.testing.assert_allclose(cv.cvm, np.mean(errors, axis=0), rtol=1e-9)
    assert cv.t_1se <= cv.t_min == cv.path.t[np.argmin(cv.cvm)]


def test_cv_lb_has_five_folds_and_does_not_depend_on_workers():
    X, y = regression("multinomial", p=10)
    options = {"family": "multinomial", "trate": 20, "seed": 1}
    cv = hd.cv_lb(X, y, n_jobs=2, **options)
    same = hd.lb(X, y, family="multinomial", trate=20).cv(5, seed=1)
    np.testing.assert_array_equal(cv.cvm, same.cvm)


def test_a_path_predicts_pickles_and_plots(frame):
    path = hd.lb("y ~ .", frame, group=True)
    t = 1.234 * path.t[20]
    expected = path.model_matrix(frame) @ path.coef(t)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(path)).predict(frame, t), expected)
    assert np.isnan(path.kkt).all()
    assert path.converged.all()
    assert np.abs(
        path.at(bound=0.5).params.iloc[1:] * path._record.raw.scale
    ).sum() == pytest.approx(0.5)
    assert "a" in path.select("bic").refit().selected
    for xvar, expected in (("t", path.t), ("norm", path.norm)):
        ax = path.plot(xvar)
        assert ax.get_xlim()[1] >= expected[-1] > ax.get_xlim()[1] / 10
        ax.figure.clear()
    with pytest.raises(hd.InputError, match=r"ends at t = .* larger trate"):
        path.coef(1.01 * path.t[-1])
