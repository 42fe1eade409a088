"""Missing values, arguments with one value a row, the caller's variables, and adjusters."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from formula.helpers import (
    assert_same,
    dense,
    design,
    frame,
    labels,
    refused,
    stored_and_back,
    table,
)

from hdreg import DataWarning


@pytest.mark.parametrize(
    ("term", "expected"),
    [("scale(z)", (np.array([1, 2, 4]) - 7 / 3) / np.sqrt(7 / 3)), ("I(z > 2)", [0, 0, 1])],
)
def test_a_missing_input_costs_its_row_and_no_other(term, expected):
    with pytest.warns(DataWarning, match=r"1 of 4 rows.*'z' \(1\).*missing='mean'"):
        made = design(f"y ~ {term}", {"y": [1, 5, 2, 3], "z": [1, 2, np.nan, 4]})
    assert (made.n_dropped, list(made.index)) == (1, [0, 1, 3])
    np.testing.assert_allclose(made.problem.X[:, 0], expected)


def test_losses_name_the_worst_columns():
    data = frame()
    data.loc[:37, "b"] = np.nan
    data.loc[36:38, "g"] = None
    with refused("Only 1 of 40", "'b' (38), 'g' (3)", "missing='mean'"):
        design("y ~ .", data)
    with refused("'b' is missing in row 0"):
        design("y ~ .", data, missing="raise")
    assert design("y ~ . - b - g", data, missing="raise").problem.n == 40


def test_an_expression_may_treat_missing_values_itself():
    data = frame()
    data.loc[:9, "b"] = np.nan
    made = design("y ~ ifelse(is.na(b), 0, b) + is.na(b) + b.fillna(1)", data)
    expected = np.c_[data.b.fillna(0), data.b.isna(), data.b.fillna(1)]
    np.testing.assert_array_equal(made.problem.X, expected)
    np.testing.assert_array_equal(made.spec.transform(data).X, expected)
    lagged = design("y ~ a.shift(1) + g", data)
    assert lagged.n_dropped == 1
    np.testing.assert_array_equal(lagged.problem.X[:, 0], data.a[:-1])


@pytest.mark.parametrize("form", ["names", "series", "arrays"])
def test_row_arguments_stay_aligned(form):
    rng = np.random.default_rng(2)
    data = frame().assign(w=rng.uniform(1, 2, 40), o=rng.normal(size=40), f=np.arange(40) % 5)
    data = data.assign(keep=np.arange(40) != 3).sample(frac=1, random_state=1)
    data.loc[11, "b"] = np.nan
    data.loc[12, ["w", "g", "a"]] = [0, "only here", np.inf]
    given = {
        "names": lambda name: name,
        "series": lambda name: data[name].sort_index(),
        "arrays": lambda name: data[name].to_numpy(),
    }[form]
    text = "y ~ scale(a) + b + g"
    made = design(
        text, data, weights=given("w"), offset=given("o"), subset=given("keep"), foldid=given("f")
    )
    by_hand = data.drop(index=[3, 11, 12])
    assert_same(made, design(text, by_hand))
    assert made.n_dropped == 1
    assert made.index.equals(by_hand.index)
    np.testing.assert_array_equal(made.problem.weights, by_hand.w)
    np.testing.assert_array_equal(made.problem.offset, by_hand.o)
    np.testing.assert_array_equal(stored_and_back(made).align("foldid", given("f")), by_hand.f)


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_a_row_without_a_required_label_is_dropped_and_counted(missing):
    data = frame()
    data.loc[3, "g"] = None
    for text, given in (("y ~ .", "g"), ("y ~ . - g", data.g[::-1]), ("y ~ . - g", list(data.g))):
        made = design(text, data, cluster=given, missing=missing)
        assert_same(made, design("y ~ . - g", data.dropna()))
        assert made.n_dropped == 1
        assert list(made.align("cluster", given)) == list(data.g.dropna())


def test_a_later_call_can_name_a_column():
    data = frame()
    made = design("y ~ a + g", data, subset=data.b > 0).owned()
    for name in ("h", "g", "a"):
        assert list(made.align("groups", name)) == list(data[name][data.b > 0])
    with refused("groups='h'", "groups=data['h']"):
        stored_and_back(made).align("groups", "h")
    with refused("foldid is missing in row"):
        made.align("foldid", np.full(40, np.nan))


def test_series_that_do_not_line_up():
    data = frame()
    with refused("weights", "lacks '0'", ".to_numpy()"):
        design("y ~ a", data, weights=data.a.set_axis(data.index + 1))
    with refused("repeated labels"):
        design("y ~ a", data, weights=data.a.set_axis(data.index // 2))
    with refused("it has 40 rows"):
        design("y ~ a", data[data.b > 0].reset_index(), weights=data.a)
    repeated = data.set_axis(data.index // 2)
    np.testing.assert_array_equal(
        design("y ~ a", repeated, weights=repeated.a).problem.weights, data.a
    )


def gene_frame(index):
    values = np.random.default_rng(3).normal(size=(len(index), 3))
    return pd.DataFrame(values, index, ["E1", "E2", "E3"])


def test_a_frame_of_the_caller_keeps_its_names_and_aligns():
    data = frame().rename(index="p{}".format)
    genes = gene_frame(data.index).sample(frac=1, random_state=0)
    made = design("y ~ a + genes", data)
    assert_same(made, design("y ~ a + E1 + E2 + E3", data.join(genes)))
    assert made.spec.terms == ("a", "genes")
    assert list(made.spec.resolve("genes")) == [1, 2, 3]
    assert labels(design("y ~ genes - E2", data)) == ["E1", "E3"]
    for newdata in ({**data, "genes": genes.iloc[:, ::-1]}, data.join(genes)):
        np.testing.assert_array_equal(made.spec.transform(newdata).X, made.problem.X)
    with refused("lack the frame 'genes'", "dict"):
        made.spec.transform(data)
    with refused("'genes' has no column 'E2'"):
        made.spec.transform({**data, "genes": genes.drop(columns="E2")})
    genes = genes.iloc[1:]
    with refused("'genes'", "do not line up"):
        design("y ~ a + genes", data)
    genes = gene_frame(data.index).T
    with refused("transpose"):
        design("y ~ a + genes", data)


def test_a_transformed_frame_is_matched_by_name():
    data = frame()
    genes = gene_frame(data.index) * [1, 2, 3]
    made = design("y ~ scale(genes)", data)
    np.testing.assert_allclose(made.problem.X, (genes - genes.mean()) / genes.std())
    new = made.spec.transform({"genes": genes.iloc[:5, ::-1]})
    np.testing.assert_allclose(new.X, made.problem.X[:5])


def test_everything_from_the_caller():
    data = frame()
    y, X = data.y.sample(frac=1, random_state=0), data.drop(columns="y")
    assert_same(design("y ~ X"), design("y ~ .", data.loc[y.index]))
    assert_same(design("y ~ X", data), design("y ~ .", data))
    np.testing.assert_array_equal(design("data.y ~ data.a").problem.X[:, 0], data.a)
    y, X = data.y.to_numpy(), data[["a", "b"]].to_numpy()
    made = design("y ~ X + X[:, 0]:X[:, 1]")
    assert labels(made) == ["X[0]", "X[1]", "X[:, 0]:X[:, 1]"]
    np.testing.assert_array_equal(made.spec.transform({"X": X[:3]}).X, made.problem.X[:3])
    np.testing.assert_array_equal(made.spec.transform(X[:3]).X, made.problem.X[:3])
    X = sp.csr_array(X)
    assert sp.issparse(design("y ~ X + g", data).problem.X)
    X = data
    with refused("response 'y' is also a column of 'X'"):
        design("y ~ X")


def test_frames_with_the_same_names_are_told_apart():
    data = frame()
    rna = gene_frame(data.index)
    protein = rna + 1
    made = design("y ~ rna + protein", data)
    assert labels(made)[2:4] == ["E3", "protein[E1]"]
    new = made.spec.transform({"rna": rna, "protein": protein})
    np.testing.assert_array_equal(new.X, np.c_[rna, protein])


def test_unpenalized_terms_join_the_model_and_leave_the_dot():
    data = frame().assign(batch=np.arange(40) % 3)
    for free in ("b + factor(batch)", ["b", "factor(batch)"], "~ factor( batch ) + b"):
        made = design("y ~ . - g - h", data, unpenalized=free)
        assert [label.replace(" ", "") for label in labels(made)] == [
            *"abc",
            "factor(batch)[T.1]",
            "factor(batch)[T.2]",
        ]
        assert list(made.problem.free) == [1, 3, 4]
    made = design("y ~ c + a:b", data, unpenalized="h + b:a")
    assert (labels(made), list(made.problem.free)) == (["h[T.yes]", "c", "a:b"], [0, 2])
    made = design("y ~ matches('^[abc]$')^2", data, unpenalized="a")
    assert labels(made) == ["a", "b", "c", "b:c"]
    M = data[["b", "c"]].to_numpy()
    made = design("y ~ M + g", data, unpenalized=["M[1]", "a", "g[T.w]"])
    np.testing.assert_array_equal(
        made.problem.X[:, made.problem.free], np.c_[data.a, M[:, 1], data.g == "w"]
    )
    with refused("unpenalized", "'bacth'", "Did you mean 'batch'"):
        design("y ~ .", data, unpenalized="a + bacth")
    with refused("response 'y'"):
        design("y ~ .", data, unpenalized=["y"])


def test_terms_are_found_by_any_spelling():
    spec = design("y ~ a * g + log(a) + I(b + c)", frame()).spec
    assert list(spec.term_of_column) == [0, 1, 1, 2, 3, 4, 4]
    assert list(spec.resolve("g:a + log( a )")) == [3, 5, 6]
    assert list(spec.resolve(["g[T.w]", "I(b + c)", "a"])) == [0, 2, 4]
    assert list(spec.resolve("a + g[T.v]")) == [0, 1]
    with refused("no term or column 'log(b)'", "Did you mean 'log(a)'"):
        spec.resolve("a + log(b)")


def with_holes():
    data = frame(60).assign(k=np.resize([1.0, 5, 5, 9], 60), w=np.linspace(1, 3, 60))
    rng = np.random.default_rng(4)
    for name in ("a", "b", "g", "k"):
        data.loc[rng.choice(60, 9, replace=False), name] = np.nan
    return data


def filled_from(data, rows):
    """What a user would do by hand, with weighted means and the weightiest levels."""
    seen = data.iloc[rows]
    fills = {n: np.average(seen[n].dropna(), weights=seen.w[seen[n].notna()]) for n in "ab"}
    return data.fillna(fills | {n: seen.groupby(n).w.sum().idxmax() for n in "gk"})


@pytest.mark.parametrize(
    "terms",
    [
        "a + b + c",
        "g + factor(k) + a",
        "(a + b + c + g)^2",
        "log(a) + I(b^2):g + I(b > 0) + c + h",
        "bs(a, knots=[2], lower_bound=1, upper_bound=3) + a:c",
        "S + S:a + g",
    ],
)
def test_mean_fills_are_learned_again_in_each_fold(terms):
    data = with_holes()

    def sources(d):
        return {**d, "S": sp.csr_array(d[["b", "c"]].to_numpy())}

    def by_hand(rows):
        return dense(design(f"y ~ {terms}", sources(filled_from(data, rows))).problem.X)

    made = stored_and_back(design(f"y ~ {terms}", sources(data), missing="mean", weights="w"))
    everything = np.arange(60)
    np.testing.assert_allclose(dense(made.problem.X), by_hand(everything))
    new = made.spec.transform(sources(data[:20]))
    assert new.complete.all()
    np.testing.assert_allclose(dense(new.X), by_hand(everything)[:20])

    order = np.argsort((data.g == "u") | (data.k == 5), kind="stable").to_numpy()
    train, test = order[:30], order[30:]  # the commonest levels differ in this fold
    outer = made.problem.split(train, test)
    for part, rows in zip(outer, (train, test), strict=True):
        np.testing.assert_allclose(dense(part.X), by_hand(train)[rows])
    repeated = np.r_[0:20, 3, 3]
    inner = outer[0].split(repeated, np.arange(20, 30))[1]
    np.testing.assert_allclose(dense(inner.X), by_hand(train[repeated])[train[20:]])
    np.testing.assert_allclose(dense(made.problem.X), by_hand(everything))


def test_mean_fills_only_predictors():
    data = frame()
    data.loc[0, "y"] = data.loc[1, "a"] = data.loc[2, "b"] = np.nan
    made = design("y ~ b + c + offset(a)", data, missing="mean")
    assert made.n_dropped == 2
    assert made.notes == (
        "Filled 1 missing value in 1 column with the mean or the commonest level.",
    )
    assert table(made).b[2] == pytest.approx(data.b[3:].mean())
    new = made.spec.transform(data.assign(c=np.nan))
    np.testing.assert_allclose(new.X[:, 1], data.c[2:].mean())
    assert list(np.flatnonzero(~new.complete)) == [1]


def test_a_filled_constant_stays_exactly_constant():
    data = frame().assign(b=0.1, w=np.linspace(1, 2, 40))
    data.loc[3, "b"] = np.nan
    made = design("y ~ a + b", data, missing="mean", weights="w")
    assert (made.problem.X[:, 1] == 0.1).all()
    assert (made.problem.rows(np.arange(23)).X[:, 1] == 0.1).all()


def test_a_fill_of_zero_in_a_sparse_design():
    x = np.resize([-1.0, 1.0], 2001)
    x[-1] = np.nan
    data = {"y": np.arange(2001), "x": x, "site": pd.Categorical(np.arange(2001) % 600)}
    problem = design("y ~ .", data, missing="mean").problem
    assert problem.split(np.arange(3), np.array([2000]))[1].X[0, 0] == pytest.approx(-1 / 3)


def test_pairwise_keeps_missing_cells():
    data = with_holes()
    made = design("y ~ a + scale(b) + g + c:g", data, missing="pairwise")
    assert made.problem.pairwise
    expected = data[["a", "b", "g", "g", "g", "g", "g"]].isna()
    np.testing.assert_array_equal(np.isnan(made.problem.X), expected)
    assert not design("y ~ c", data, missing="pairwise").problem.pairwise
    M = data[["a", "b"]].to_numpy()
    np.testing.assert_array_equal(design("y ~ M", data, missing="pairwise").problem.X, M)
    M = sp.csr_array(M)
    for text in ("y ~ M", "y ~ I(2 * M)"):
        with refused("pairwise", "sparse"):
            design(text, data, missing="pairwise")
