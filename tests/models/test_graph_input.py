import graph_fixtures
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import hdreg as hd

truth, frame = graph_fixtures.truth, graph_fixtures.frame

METHODS = ["tiger", "clime", "glasso"]


def last(*args, **options):
    return hd.sugm(*args, **options).coef(index=-1)


def test_every_form_of_data_gives_the_same_fit(frame):
    expected, before = last(frame), frame.copy()
    assert list(expected.index) == list(expected.columns) == list(frame)
    frozen = frame.to_numpy().copy()
    frozen.flags.writeable = False
    for same in (
        last("~ . - id", frame.assign(id=np.arange(150))),
        last(data=frame),
        last(frame.to_dict("series")),
        last(frame.astype("Float64")),
        last(frozen),
        last(sp.csr_array(frozen)),
        last(S=frame.cov(), nobs=150),
        last(frame.cov(), nobs=150),
    ):
        assert_allclose(same, expected, atol=1e-12)
    pd.testing.assert_frame_equal(frame, before)
    assert list(last(frozen).index[:2]) == ["x1", "x2"]


@pytest.mark.parametrize(("method", "ddof"), [("clime", 1), ("glasso", 0)])
def test_a_covariance_matrix_is_used_as_given(frame, method, ddof):
    S = frame.cov(ddof=ddof)
    path = hd.sugm(S, method=method, nobs=150)
    assert "taken as a covariance matrix" in repr(path)
    assert_allclose(path.coef(index=9), last(frame, method=method), atol=1e-9)
    pd.testing.assert_frame_equal(S, frame.cov(ddof=ddof))


def test_square_data_around_a_huge_mean_are_not_taken_as_symmetric(truth):
    assert hd.sugm(truth.data[:12] + 1e9).nobs == 12


@pytest.mark.parametrize("method", ["clime", "glasso"])
def test_rounding_in_an_orthogonal_design_makes_no_edges(method):
    X = np.array([[a, b, c] for a in (0.1, 0.7, 2.3) for b in (0.3, 1.9) for c in (1.1, 2.7, 3.2)])
    assert not hd.sugm(X, method=method).n_edges.any()


def test_the_path_does_not_share_the_callers_array(truth):
    X = np.asfortranarray(truth.data.copy())
    path = hd.sugm(X)
    before = path.coef(0.123)
    X[:] = 0
    assert_array_equal(path.coef(0.123), before)


def test_weights_are_repeated_rows_and_subset_is_deletion(frame):
    counts = np.random.default_rng(0).integers(0, 4, 150)
    options = {"method": "glasso", "lambda_": 0.1, "tol": 1e-10}
    weighted = last(frame.assign(w=7.0 * counts), weights="w", **options)
    assert_allclose(weighted, last(frame.loc[frame.index.repeat(counts)], **options), atol=1e-8)
    assert_allclose(last(frame, subset=counts > 0), last(frame[counts > 0]), atol=1e-12)


def test_dropped_rows_are_counted(frame):
    frame.iloc[3, 2] = np.nan
    path = hd.sugm(frame)
    assert path.nobs == 149
    assert "1 dropped" in repr(path)
    assert_allclose(path.coef(index=9), last(frame.dropna()), atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_text_columns_are_named(frame, method):
    with pytest.raises(hd.InputError, match="'dose'"):
        hd.sugm(frame.assign(dose=0.1), method=method)
    with pytest.raises(hd.InputError, match="'site'"):
        hd.sugm(frame.assign(site=["north", "south"] * 75), method=method)


def test_a_repeated_column_is_named(frame):
    twice = frame.assign(copy=5 - 2 * frame["c"])
    for options in ({"formula": twice}, {"S": twice.cov(), "nobs": 150}):
        with pytest.raises(hd.InputError, match="'copy' repeats 'c'"):
            hd.sugm(**options)
    for method in METHODS[1:]:
        with pytest.warns(hd.DataWarning, match="'copy' repeats 'c'"):
            assert hd.sugm(twice, method=method).converged.all()


def test_units_that_would_decide_the_graph_warn_at_the_callers_line(frame):
    with pytest.warns(hd.DataWarning, match=r"SD of 'b'.*standardize=True") as caught:
        hd.sugm(frame.assign(b=frame["b"] * 50), method="clime")
    assert caught[0].filename == __file__
    with pytest.warns(hd.DataWarning, match="swamps"):
        hd.sugm(frame / 1000, method="clime")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "climb"}, "Did you mean 'clime'"),
        ({"method": "clime", "lambda_": [1.0, 0.5]}, "must be below 1"),
        ({"lambda_": -0.1}, "must not be negative"),
        ({"lambda_": 0.1, "nlambda": 5}, "leave out nlambda"),
        ({"lambda_min_ratio": 1.5}, "lambda_min_ratio must be"),
        ({"missing": "pairwise"}, 'needs method="clime"'),
        ({"perturb": 0.2}, "Only method"),
        ({"rho": 2}, "parameter of ADMM"),
        ({"method": "glasso", "solver": "admm"}, "serves TIGER and CLIME"),
        ({"sym": "both"}, "sym must be"),
        ({"nobs": 150}, "behind S="),
        ({"S": np.eye(12)}, "either the data or S="),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments(frame, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.sugm(frame, **options)


@pytest.mark.parametrize(
    ("S", "options", "message"),
    [
        (np.eye(3), {}, "Give nobs="),
        (np.eye(3), {"method": "clime"}, "Give nobs="),
        (np.ones((3, 2)), {}, "square matrix"),
        ([[1, 0.5], [0.1, 1]], {}, "not symmetric, at 'x1', 'x2'"),
        ([[1, 0], [0, 0]], {}, "not positive, at 'x2'"),
        ([[1, np.nan], [np.nan, 1]], {}, "missing or infinite"),
        ([[1, 2], [2, 1]], {"nobs": 9}, "negative eigenvalue"),
        ([[1.0]], {}, "at least 2 columns"),
        (np.eye(3), {"weights": [1, 1, 1]}, "weights cannot be used"),
    ],
)
def test_bad_covariance_matrices(S, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.sugm(S=S, **options)


def test_sizes_out_of_reach_are_refused(frame):
    with pytest.raises(hd.InputError, match="at least 3 rows"):
        hd.sugm(frame.iloc[:2])
    with pytest.raises(hd.InputError, match="GB of memory"):
        hd.sugm(np.random.default_rng(0).standard_normal((3, 300_000)))
    with pytest.raises(hd.InputError, match="'a' is too large or too small"):
        hd.sugm(frame.assign(a=frame["a"] * 1e-100))
    with pytest.raises(hd.InputError, match="kappa="):
        hd.sugm(frame, 10)


def test_a_number_in_place_of_the_data_names_sugms_penalty():
    with pytest.raises(hd.InputError, match=r"kappa=0\.3.*lambda_=0\.3"):
        hd.sugm(hd.sugm_generator(d=5, seed=1).data, 0.3)
