"""What both methods of `susie` must do: fits that are equivalent, edge cases and bad input."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import hdreg as hd
from benchmarks.trust import chain


@pytest.fixture(params=["sample", "variational"])
def susie(request):
    return partial(hd.susie, method=request.param)


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    X = chain(80, 40, 0.9, rng) * rng.uniform(0.5, 3, 40) + 5
    return X, 3 + X[:, 4] - X[:, 30] + rng.standard_normal(80)


def listed(fit):
    return [list(members) for members in fit.sets]


def test_sparse_columns_give_the_dense_fit(susie, data):
    X, y = np.where(data[0] > 5.5, data[0], 0), data[1]
    dense, sparse = (susie(form(X), y, unpenalized=["x2"]) for form in (np.array, sp.csr_array))
    assert listed(dense) == listed(sparse) != []
    np.testing.assert_allclose(sparse.params, dense.params, atol=1e-8)


def test_unpenalized_columns_take_the_credit_for_what_they_confound(susie):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((200, 20))
    X[:, 1] += X[:, 0]
    y = 3 * X[:, 0] + X[:, 7] + rng.standard_normal(200)
    assert ["x1"] in listed(susie(X[:, 1:], y))
    fit = susie(X, y, unpenalized=["x1"], prior_weights=np.ones(19))
    assert listed(fit) == [["x8"]]
    assert fit.inclusion["x1"] == 1
    np.testing.assert_allclose([fit.resid.sum(), fit.resid @ X[:, 0]], 0, atol=1e-9)
    np.testing.assert_allclose(fit.predict(X), fit.fittedvalues)


def test_weights_are_precisions(susie, data):
    X, y = data[0] - 5, data[1] - 3
    root = np.linspace(0.5, 2, 80)
    weighted = susie(X, y, weights=root**2, intercept=False, robust=False)
    scaled = susie(X * root[:, None], y * root, intercept=False, robust=False)
    np.testing.assert_allclose(weighted.params, scaled.params, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_and_offsets_change_nothing(susie, data, unit):
    X, y = data
    plain, offset = susie(X, y), unit * np.arange(80.0)
    moved = susie(X / unit, y * unit + offset, offset=offset)
    np.testing.assert_allclose(moved.inclusion, plain.inclusion, atol=1e-8)
    np.testing.assert_allclose(moved.predict(X / unit, offset=offset), moved.fittedvalues)
    np.testing.assert_allclose(moved.resid / unit, plain.resid, atol=1e-8)


def test_copies_share_by_their_prior_weights_and_constants_get_none(susie, data):
    X = np.column_stack([data[0], -2 * data[0][:, 4], np.full(80, 0.1)])
    y = X[:, 4] + 0.1 * np.sin(np.arange(80) ** 2)
    fit = susie(X, y, max_effects=1, prior_weights={"x41": 3})
    assert listed(fit) == [["x5", "x41"]]
    np.testing.assert_allclose(fit.inclusion[["x5", "x41", "x42"]], [0.25, 0.75, 0], atol=1e-9)
    assert "Left out as constant: 'x42'" in str(fit)
    assert listed(susie(X, y, prior_weights={"x5": 0})) == [["x41"]]


def test_one_column_a_perfect_fit_and_no_signal(susie, data):
    X, y = data
    assert listed(susie(X[:, [4]], y)) == [["x1"]]
    assert listed(susie(X, 2 * X[:, 4])) == [["x5"]]
    assert susie(np.ones((80, 2)), y).params["Intercept"] == pytest.approx(y.mean())
    rng = np.random.default_rng(4)
    assert [susie(X, rng.standard_normal(80)).sets for _ in range(5)] == [[]] * 5


@pytest.mark.parametrize("width", [1, 3])
def test_noise_gives_no_set_where_few_columns_make_every_set_pure(susie, width):
    rng = np.random.default_rng(5)
    X = chain(50, width, 0.95, rng)
    runs = 300 if susie.keywords["method"] == "variational" else 40
    assert sum(bool(susie(X, rng.standard_normal(50)).sets) for _ in range(runs)) <= runs / 20


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "poisson"}, "does not fit the poisson"),
        ({"coverage": 1}, "coverage must be"),
        ({"max_effects": 0}, "max_effects must be"),
        ({"min_correlation": 2}, "min_correlation must be"),
        ({"prior_weights": {"x3": -1}}, "-1 for 'x3'"),
        ({"prior_weights": [1, 2]}, "2 values for 40 columns"),
        ({"prior_weights": np.zeros(40)}, "0 for every column"),
        ({"unpenalized": [f"x{j + 1}" for j in range(40)]}, "every column is unpenalized"),
    ],
)
def test_bad_arguments_are_named(susie, data, options, words):
    with pytest.raises(hd.InputError, match=words):
        susie(*data, **options)
