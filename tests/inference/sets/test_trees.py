"""The clustering of columns, and the forms of a user's tree."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy

import hdreg as hd
from benchmarks.trust import chain
from hdreg.data.problem import Problem, as_store
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.sets import tree as trees


def clustered(X):
    columns = ColumnView.of(Problem(as_store(X), X[:, 0]), True)
    return trees.cluster_columns(columns, list(np.arange(X.shape[1])[:, None]), seed=1)


def nodes(tree):
    return {frozenset(tree.leaves(node).tolist()) for node in range(len(tree.parent))}


def families(n, count, size, rng):
    """Columns in tight families, with random signs and in random order; and the families."""
    family = rng.permutation(count * size) % count
    X = rng.standard_normal((n, count))[:, family] + 0.2 * rng.standard_normal((n, len(family)))
    members = {frozenset(np.flatnonzero(family == k).tolist()) for k in range(count)}
    return X * rng.choice([-1, 1], len(family)), members


def test_the_default_is_average_linkage_and_can_be_passed_back():
    rng = np.random.default_rng(0)
    X = chain(50, 40, -0.8, rng)
    y = X[:, 3] + rng.standard_normal(50)
    fit = hd.hierarchical_test(X, y)
    expected = hierarchy.average(1 - np.abs(np.corrcoef(X.T))[np.triu_indices(40, 1)])
    assert hierarchy.is_valid_linkage(fit.linkage)
    np.testing.assert_allclose(*map(hierarchy.cophenet, (fit.linkage, expected)), atol=1e-5)
    pd.testing.assert_frame_equal(hd.hierarchical_test(X, y, tree=fit.linkage).tidy(), fit.tidy())


def test_many_columns_keep_their_families_without_a_full_matrix(monkeypatch):
    monkeypatch.setattr(trees, "_MOST_EXACT", 256)
    X, members = families(40, 150, 20, np.random.default_rng(1))
    tracemalloc.start()
    tree = clustered(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert members <= nodes(tree)
    assert hierarchy.is_valid_linkage(tree.linkage())
    assert peak < 3000**2  # a quarter of that matrix in single precision


def test_sums_of_many_rows_keep_the_families(monkeypatch):
    monkeypatch.setattr(trees, "_MOST_CELLS", 1000)
    X, members = families(3000, 10, 4, np.random.default_rng(2))
    assert members <= nodes(clustered(X))
    assert "random sums of the rows, with the seed 7" in str(
        hd.hierarchical_test(X[:, 1:], X[:, 0], seed=7)
    )


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(3)
    made = pd.DataFrame(rng.standard_normal((60, 7)), columns=[*"abcdef", "age"])
    return made.assign(c=made.a, y=made.a + made.e + 0.3 * rng.standard_normal(60))


LEVELS = {"a": "PQ", "b": "PQ", "c": "PQ", "d": "PR", "e": "SS", "f": "SS"}
PATHS = [list(path) for path in LEVELS.values()]


@pytest.mark.parametrize(
    ("tree", "name"),
    [
        ({"P": {"Q": ["a", "b", "c"], "R": "d"}, "S": "e + f"}, "Q"),
        ({"Q": ["a", "b", "c", "age"]}, "Q"),
        ([[["a", "b", "c"], "d"], ["e", "f"]], None),
        (list("QQQRSS"), "Q"),
        ([1, 1, 1, 2, 3, 3, 4], "1"),
        (pd.Series(list("SSRQQQ"), list("fedcba")), "Q"),
        (dict(zip("abcdef", "QQQRSS", strict=True)), "Q"),
        (pd.DataFrame(PATHS, list(LEVELS)), "Q"),
        (np.array(PATHS), "Q"),
        ([*PATHS[:4], "S", ["S"]], "Q"),
        (np.array(PATHS).T.tolist(), "Q"),
        (hierarchy.average(np.c_[[0, 1, 3, 9, 30, 31]]), None),
    ],
)
def test_every_form_of_a_tree_gives_its_clusters(frame, tree, name):
    fit = hd.hierarchical_test(frame.drop(columns="y"), frame.y, unpenalized="age", tree=tree)
    assert sorted(map(list, fit.sets)) == [["a", "b", "c"], ["e"]]
    assert fit.tidy().set_index("term").get("name", {}).get("a") == name


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        ("ward", "tree cannot be 'ward'"),
        ({"P": ["a", "b"], "Q": ["b"]}, "'b' is in two branches"),
        ({"P": ["a", "agee"]}, "Did you mean 'age'"),
        ({"P": ["g[T.v]"], "Q": ["g[T.w]"]}, "one term's columns"),
        (list("PQ"), "2 labels"),
        ({}, "none of the columns"),
        (hierarchy.average(np.c_[[0, 1, 3]]), "3 leaves"),
        (np.zeros((5, 4)), "not a valid SciPy linkage"),
    ],
)
def test_a_bad_tree_is_explained(frame, tree, words):
    with pytest.raises(hd.InputError, match=words):
        hd.hierarchical_test("y ~ .", frame.assign(g=list("uvw") * 20), tree=tree)
