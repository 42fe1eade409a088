"""The (X, y) form, the nodes of graphs, and how much is copied."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from formula.helpers import assert_same, dense, design, frame, labels, nodes, refused

from hdreg import DataWarning
from hdreg.formula import build_nodes


def arrays(n=30, p=4):
    rng = np.random.default_rng(0)
    return rng.integers(-2, 3, size=(n, p)).astype(np.float64), rng.normal(size=n)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, lambda X: X[::-1, ::2]]
)
def test_a_float_matrix_is_borrowed_until_it_is_owned(layout):
    X, y = arrays()
    X = layout(X)
    made = design(X, y)
    assert made.problem.borrowed
    assert np.shares_memory(made.problem.X, X)
    assert X.flags.writeable
    assert not made.problem.X.flags.writeable
    owned = made.owned().problem
    assert not np.shares_memory(owned.X, X)
    assert not np.shares_memory(owned.y, y)


def test_a_wide_matrix_costs_no_copy_and_no_labels():
    X, y = arrays(50, 20_000)
    design(X[:, :2], y)
    assert peak_bytes(lambda: design(X, y)) < 10 * X.shape[1]


@pytest.mark.parametrize("free", [None, "v500"])
@pytest.mark.parametrize("others", [{}, {"id": "text"}])
@pytest.mark.parametrize("blocks", ["one", "one a column"])
def test_dot_costs_about_one_copy(blocks, others, free):
    X, y = arrays(1000, 1000)
    columns = {"y": y} | {f"v{j}": X[:, j].copy() for j in range(1000)}
    data = pd.DataFrame(columns | others, copy=blocks == "one")
    text = " - ".join(["y ~ .", *others])
    design("y ~ v1", data)
    assert peak_bytes(lambda: design(text, data, unpenalized=free).owned()) < 1.2 * X.nbytes
    made = design(text, data).owned()
    data.iloc[0, 1] = 99.0
    np.testing.assert_array_equal(made.problem.X, X)


@pytest.mark.parametrize("private", [True, False])
def test_columns_are_read_with_and_without_the_private_method_of_pandas(private, monkeypatch):
    X, y = arrays(30, 40)
    data = pd.DataFrame({"y": y, "g": frame(30).g} | dict(enumerate(X.T.astype(np.int8))))
    if not private:
        monkeypatch.setattr("hdreg.formula.tables.source._column_reader", lambda _: None)
    made = design("y ~ . - g - `7`", data)
    np.testing.assert_array_equal(made.problem.X, np.delete(X, 7, axis=1))


@pytest.mark.parametrize("kind", [sp.csc_array, sp.csr_matrix, sp.coo_array, sp.lil_matrix])
def test_sparse_input_stays_sparse(kind):
    X, y = arrays()
    X[3, 1] = np.nan
    for missing in ("drop", "mean"):
        given = kind(X)
        made = design(given, y, missing=missing)
        assert isinstance(made.problem.X, sp.csc_array)
        assert made.problem.X.has_canonical_format
        assert_same(made, design(X, y, missing=missing))
        assert sp.issparse(made.spec.transform(given).X)
        np.testing.assert_array_equal(dense(given), X)


def test_sparse_columns_of_a_frame_stay_sparse():
    X, y = arrays()
    data = pd.DataFrame(X).astype(pd.SparseDtype(float, 0)).assign(y=y, g=frame(30).g)
    made = design("y ~ .", data)
    assert sp.issparse(made.problem.X)
    np.testing.assert_array_equal(dense(made.problem.X)[:, :4], X)


def test_repeated_sparse_entries_are_summed_in_a_copy():
    given = sp.csc_array(([1.0, 2.0, 4.0], [2, 0, 2], [0, 3]), shape=(3, 1))
    assert dense(design(given, [1, 2, 4]).problem.X).ravel().tolist() == [2, 0, 5]
    assert given.indices.tolist() == [2, 0, 2]


@pytest.mark.parametrize(
    "kind",
    [
        lambda X: X.astype(np.int8),
        lambda X: X.astype(">f8"),
        lambda X: X.astype(object),
        np.ndarray.tolist,
        np.ma.masked_array,
        lambda X: pd.DataFrame(X, columns=["x1", "x2", "x3", "x4"]),
        lambda X: pl.DataFrame(X, schema=["x1", "x2", "x3", "x4"]),
    ],
)
def test_other_kinds_of_matrix(kind):
    X, y = arrays()
    made = design(kind(X), y[:, None])
    assert_same(made, design(X, list(y)))
    for new in (X, kind(X), sp.csr_array(X), pd.DataFrame(X, columns=labels(made)).iloc[:, ::-1]):
        np.testing.assert_array_equal(dense(made.spec.transform(new).X), X)
    np.testing.assert_array_equal(made.spec.transform(X[3]).X, X[3:4])
    np.testing.assert_array_equal(made.spec.transform((X, y), response=True).y, y)


def test_masked_cells_are_missing():
    X, y = arrays()
    made = design(np.ma.masked_array(X, np.arange(120) == 5), np.ma.masked_array(y, y == y[2]))
    assert list(made.index[:2]) == [0, 3]


def test_a_frame_as_x_is_dot():
    data = frame()
    expected = design("y ~ .", data, weights="a", unpenalized="g")
    for made in (
        design(data.drop(columns="y"), data.y[::-1], weights="a", unpenalized=["g"]),
        design(data, "y", weights="a", unpenalized=[2]),
    ):
        assert_same(made, expected)
        assert list(made.problem.free) == list(expected.problem.free) == [2, 3]
        assert made.spec.formula is None
    assert labels(design(pd.get_dummies(data[["h"]]), data.y)) == ["h_no", "h_yes"]
    with refused("lack the response"):
        design(data, data.a.to_numpy() ** 2).spec.transform(data, response=True)
    with refused("'y' is also a column of X"):
        design(data, data.y)


@pytest.mark.parametrize("free", ["x2 + x4", ["x4", "x2"], [1, 3], [False, True, False, True]])
def test_unpenalized_columns_of_a_matrix(free):
    assert list(design(*arrays(), unpenalized=free).problem.free) == [1, 3]


def test_bad_matrices_are_named():
    X, y = arrays()
    for value, cause in ((np.inf, "inf"), (-1e200, "too large")):
        bad = X.copy()
        bad[7, 2] = value
        for given in (bad, sp.csr_array(bad)):
            with refused("'x3'", "row 7", cause):
                design(given, y)
        assert design(bad, y, weights=np.arange(30) != 7).problem.n == 29
    for arguments, fragments in (
        ((X, y[1:]), ["y has 29 rows", "30"]),
        ((X, None), ["both X and y"]),
        ((X[None], y), ["must be a matrix"]),
        ((X * 1j, y), ["real numbers"]),
        (([[1, 2], [3]], y), ["differ in length"]),
        ((X[:1], y[:1]), ["1 row", "at least 2"]),
        ((X[:, :0], y), ["no predictors"]),
        ((X, X), ["4 columns"]),
        ((frame(), "y ~ ."), ["formula comes first"]),
    ):
        with refused(*fragments):
            design(*arguments)
    with refused("4 columns of X", "(30, 3)"):
        design(X, y).spec.transform(X[:, :3])
    with refused("no named columns"):
        design(X, y, weights="w")


def test_nodes_from_a_formula_or_just_the_data():
    data = frame()
    data.loc[2, "a"] = np.nan
    got = nodes("~ . - g - h - y + log(a)", data, subset=data.index != 5)
    expected = data[["a", "b", "c"]].assign(**{"log(a)": np.log(data.a)}).drop(index=[2, 5])
    pd.testing.assert_frame_equal(pd.DataFrame(got.values, got.index, got.names), expected)
    assert got.n_dropped == 1
    X = arrays()[0]
    for given in (X, sp.csr_array(X), X.tolist()):
        got = nodes(given)
        assert list(got.names) == ["x1", "x2", "x3", "x4"]
        np.testing.assert_array_equal(got.values, X)
        assert not np.shares_memory(got.values, X)
    np.testing.assert_array_equal(nodes("~ X").values, X)


def test_missing_cells_of_nodes():
    data = frame()[["a", "b", "c"]].assign(empty=np.nan)
    data.loc[2, "b"] = np.nan
    with pytest.warns(DataWarning, match="Left out.*'empty'"):
        np.testing.assert_array_equal(nodes(data, missing="pairwise").values, data.iloc[:, :3])
    filled = nodes("~ . - empty", data, missing="mean", weights="a")
    others = data.drop(index=2)
    assert filled.values[2, 0] == pytest.approx(np.average(others.b, weights=others.a))


def test_the_group_of_nodes_is_no_node_and_must_be_there():
    data = frame().drop(columns="h")
    data.loc[2, "g"] = None
    got = build_nodes(data, group="g", missing="mean")
    assert (list(got.names), got.n_dropped) == (["y", "a", "b", "c"], 1)
    assert [got.group.levels[code] for code in got.group.codes] == list(data.g.dropna())


def test_discrete_nodes_are_codes_into_sorted_levels():
    data = frame()[["g", "h"]].assign(spin=np.resize([1, -1], 40), flag=frame().b > 0)
    data.loc[0, "g"] = None
    got = nodes(data, kind="categorical", missing="mean")
    assert got.levels == (("u", "v", "w"), ("no", "yes"), (-1, 1), (False, True))
    for codes, levels, name in zip(got.values.T, got.levels, data, strict=True):
        assert [levels[int(code)] for code in codes] == list(data[name].fillna("u"))


@pytest.mark.parametrize(
    ("arguments", "kind", "fragments"),
    [
        ((frame(), 10), "numeric", ["kappa=10"]),
        ((10,), "numeric", ["kappa="]),
        (("~ .", frame()), "numeric", ["'g' must hold numbers"]),
        (("~ a + b + I(0 * c)", frame()), "numeric", ["constant", "'I(0 * c)'"]),
        (("~ g + h", frame()), "binary", ["'g' has 3 different values", "potts"]),
        (("~ g + a", frame()), "categorical", ["'a' has 40 different values"]),
        (("y ~ a + b", frame()), "numeric", ["no response"]),
        (("~ a * b", frame()), "numeric", ["no interactions"]),
        (("~ a", frame()), "numeric", ["at least 2 variables"]),
        (("~ a + bb", frame()), "numeric", ["Did you mean 'b'"]),
    ],
)
def test_bad_nodes_are_named(arguments, kind, fragments):
    with refused(*fragments):
        nodes(*arguments, kind=kind)
