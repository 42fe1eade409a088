"""The tables, plots and stored form of sets of columns."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hdreg as hd
from hdreg.results.sets.sets import members_text

NAMES = ["a", "<b>$x^$", "c", "d", "e", "f"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 7))
    X[:, 1] = -X[:, 0] + 0.005 * X[:, 1]
    y = 2 * X[:, 0] + X[:, 4] + rng.standard_normal(80)
    return pd.DataFrame(X, columns=[*NAMES, "age"]).assign(y=y)


@pytest.fixture(scope="module", params=[hd.hierarchical_test, hd.susie])
def fit(request, frame):
    return request.param("y ~ .", frame, unpenalized="age")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_the_table_has_a_row_a_set_and_tidy_a_row_a_member(fit, frame):
    assert isinstance(fit, hd.Sets)
    table, tidy = fit.summary().frame, fit.tidy()
    assert list(table["Size"]) == [2, 1]
    assert list(table["Members"]) == ["a, <b>$x^$", "e"]
    assert list(table["Least |r|"]) == [1, 1]
    assert list(zip(tidy.set, tidy.term, strict=True)) == [(1, "a"), (1, NAMES[1]), (2, "e")]
    assert list(tidy.term[tidy.leading]) == list(table["Leading"])
    assert list(fit.summary(terms="e").frame.index) == [2]
    assert list(fit.tidy(top=1).set) == [1, 1]
    assert "Adjusted for: 'age'" in str(fit)
    assert "&lt;b&gt;" in fit._repr_html_()


def test_the_least_correlation_is_that_of_the_members():
    X = hd.datasets.load("gasoline")
    fit = hd.susie("y ~ .", X)
    expected = [X[members].corr().abs().min(axis=None) for members in fit.sets]
    np.testing.assert_allclose(fit.summary().frame["Least |r|"], expected, atol=5e-4)


def test_a_pickle_is_whole_and_holds_no_predictors(fit):
    opened = pickle.loads(pickle.dumps(fit))
    assert str(opened) == str(fit)
    pd.testing.assert_frame_equal(opened.tidy(), fit.tidy())
    assert opened._record.design.problem.p == 0


def test_sets_are_drawn_at_their_positions(fit):
    positions = pd.Series(np.arange(6) * 10.0 + 900, NAMES, name="nm")[::-1]
    for given in (positions, positions.to_numpy()[::-1]):
        ax = plt.subplots()[1]
        assert fit.plot(positions=given, ax=ax) is ax
        drawn = [[s[0, 0] for s in lines.get_segments()] for lines in ax.collections]
        assert (drawn or [list(line.get_xdata()) for line in ax.lines[1:]]) == [[900, 910], [940]]
    assert fit.plot(positions=positions).get_xlabel() == "nm"
    fit.plot().figure.canvas.draw()
    for bad, words in (([1, 2], "shape"), (positions[1:], "'f'"), (list("uvwxyz"), "numbers")):
        with pytest.raises(hd.InputError, match=words):
            fit.plot(positions=bad)


def test_a_hierarchy_draws_its_tree(frame):
    fit = hd.hierarchical_test("y ~ .", frame)
    assert fit.plot().figure.axes[0].get_title("left") == "Tree"
    ax = fit.plot(which="tree")
    assert len(ax.collections[0].get_segments()) == 2 * 7 - 2
    assert [text.get_text() for text in ax.texts] == ["1", "2"]


@pytest.mark.parametrize("method", [hd.hierarchical_test, hd.susie])
def test_no_sets_print_and_plot(method, frame):
    fit = method("d ~ f", frame)
    assert fit.sets == []
    assert fit.tidy().empty
    assert "No set is found" in str(fit)
    assert "No set is found" in [text.get_text() for text in fit.plot().texts]


def test_members_are_given_as_runs_a_range_or_the_first_few():
    labels = pd.Index([f"v{j}" for j in range(200)])
    assert members_text(labels, np.array([1, 2, 5, 6, 7])) == "v1, v2, v5 to v7"
    assert members_text(labels, np.arange(10, 60, 2)) == "between v10 and v58"
    assert members_text(labels, np.arange(0, 200, 10)) == "v0, v10, v20, v30, v40, v50 and 14 more"
