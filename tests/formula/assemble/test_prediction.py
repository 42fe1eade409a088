"""New data, and what is stored for it."""

import os
import pickle
import pickletools
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formula.helpers import design, frame, refused, stored_and_back

import hdreg
from hdreg import DataWarning

TEXT = "y ~ a + g * scale(b) + ns(c, 3) + np.log(a):h"


def test_columns_are_matched_by_name_and_levels_by_value():
    data = frame()
    made = design(TEXT, data)
    rows = np.flatnonzero(data.g == "w")
    new = data.iloc[rows, ::-1].drop(columns="y").assign(extra="x")
    for given in (new, new.astype({"g": pd.CategoricalDtype(["z", "w"])})):
        np.testing.assert_allclose(made.spec.transform(given).X, made.problem.X[rows])
    for one in (data[7:8], data.iloc[7], data.iloc[7].to_dict()):
        np.testing.assert_allclose(made.spec.transform(one).X, made.problem.X[7:8])
    assert made.spec.transform(data[:0]).X.shape == (0, made.problem.p)


@pytest.mark.parametrize("columns", [[], [0], [2, 5, 9], [9, 0, 0]])
def test_some_columns_alone(columns):
    made = design(TEXT + " + a:c", frame())
    new = made.spec.transform(frame(), columns=columns)
    np.testing.assert_allclose(new.X, made.problem.X[:, columns])


def test_incomplete_rows_are_kept_and_marked():
    made = design(TEXT, frame())
    new = frame(6).set_axis(list("pqrstu"))
    new.loc["p", "a"] = new.loc["r", "c"] = new.loc["s", "g"] = np.nan
    rows = made.spec.transform(new)
    assert list(rows.index) == list("pqrstu")
    assert list(rows.complete) == [False, True, False, False, True, True]
    assert np.isfinite(rows.X).all()
    np.testing.assert_allclose(rows.X[rows.complete], made.spec.transform(new.dropna()).X)
    assert not made.spec.transform(new.assign(g=np.nan, c=None)).complete.any()


def test_a_variable_of_the_caller_never_stands_in():
    data = frame()
    made = design(TEXT, data)
    b = data.pop("b")
    with refused("no column 'b'"):
        made.spec.transform(data)
    with refused("no column 'b'"):
        design("y ~ a + exp(b)", data).spec.transform(data)
    assert len(b) == len(data)


@pytest.mark.parametrize(
    ("change", "fragments"),
    [
        ({"a": np.inf}, ["'a' is inf in row 0"]),
        ({"a": 0.0}, ["'np.log(a)' is -inf in row 0"]),
        ({"a": "1,5"}, ["'a'", "decimal=','"]),
        ({"b": "1,5"}, ["'b'", "decimal=','"]),
        ({"g": "U"}, ["'g' has the level 'U'", "Did you mean 'u'", "unseen='reference'"]),
    ],
)
def test_bad_new_values_are_named(change, fragments):
    with refused(*fragments):
        design(TEXT, frame()).spec.transform(frame().assign(**change))


@pytest.mark.parametrize("terms", ["g * a", "g - 1", "C(g, Sum):a", "g:h"])
def test_unseen_levels(terms):
    spec = design(f"y ~ {terms}", frame()).spec
    at = {level: spec.transform(frame().assign(g=level)).X for level in "uvw"}
    new = frame().assign(g="new")
    np.testing.assert_allclose(spec.transform(new, unseen="reference").X, at["u"])
    average = at["u"] / 2 + at["v"] / 4 + at["w"] / 4
    np.testing.assert_allclose(spec.transform(new, unseen="average").X, average)


def test_unseen_strata_are_kept_apart():
    made = design("Surv(a) ~ b + strata(g)", frame(), family="cox")
    new = frame(5).assign(g=["w", "x", None, "z", "x"])
    with refused("strata(g) is 'x' in row 1"):
        made.spec.transform(new)
    rows = made.spec.transform(new, unseen="reference")
    assert list(rows.strata[rows.complete]) == [2, 3, 4, 3]


def test_offsets_of_new_rows():
    data, new = frame(), frame(5, seed=1)
    spec = design("y ~ b + offset(log(a))", data, offset="c").spec
    np.testing.assert_allclose(spec.transform(new).offset, np.log(new.a) + new.c)
    spec = design("y ~ b", data, offset=data.c).spec
    np.testing.assert_allclose(spec.transform(new, offset=new.c[::-1]).offset, new.c)
    with refused("Pass offset="):
        spec.transform(new)
    with refused("without offset="):
        design("y ~ b", data).spec.transform(new, offset=new.c)


def test_the_response_of_new_rows_is_coded_as_at_the_fit():
    data = frame()
    spec = design("h ~ b", data, family="binomial", event="no", weights="a").spec
    new = frame(4).assign(h=["no", "no", None, "no"], a=[1, 2, 3, 0])
    rows = spec.transform(new, response=True)
    assert list(rows.complete) == [True, True, False, False]
    assert (list(rows.y[:2]), list(rows.weights[:2])) == ([1, 1], [1, 2])
    with refused("'h' is 'maybe'"):
        spec.transform(new.assign(h="maybe"), response=True)
    with refused("response's column 'h'"):
        spec.transform(new.drop(columns="h"), response=True)
    made = design("scale(y) ~ b", data)
    np.testing.assert_allclose(made.spec.transform(data[:3], response=True).y, made.problem.y[:3])


@pytest.mark.parametrize(
    "term",
    [
        "I(b - mean(b))",
        "I((b - b.mean()) / np.std(b))",
        "I(b > median(b))",
        "bs(b, knots=quantile(b, c(0.3, 0.6)))",
        "cut(b, 3)",
        "I(np.ones(len(b)) * b)",
    ],
)
def test_summaries_are_those_of_the_fitted_rows(term):
    made = design(f"y ~ {term}", frame())
    np.testing.assert_allclose(made.spec.transform(frame()[:3]).X, made.problem.X[:3])


def test_a_function_that_looks_at_other_rows_warns():
    def zscore(x):
        return (x - x.mean()) / x.std()

    spec = design("y ~ zscore(b) + a.rank() + c", frame()).spec
    with pytest.warns(DataWarning, match=r"'zscore\(b\)', 'a.rank\(\)' in a row depends on other"):
        spec.transform(frame()[:3])


def test_constants_and_functions_are_kept_as_they_were():
    power, knots, lookup = 2, np.array([1.5, 2.5]), {"u": 1, "v": 2, "w": 7}

    def shifted(x):
        return x + knots[0]

    made = design("y ~ I(b^power) + bs(a, knots=knots) + shifted(c) + g.map(lookup)", frame())
    np.testing.assert_allclose(made.problem.X[:, 0], frame().b ** power)
    power, knots[0], lookup["u"] = 3, 1.1, 0
    np.testing.assert_array_equal(made.spec.transform(frame()).X, made.problem.X)


def test_a_function_that_cannot_be_stored_is_asked_for():
    lock = threading.Lock()

    def locked(x):
        with lock:
            return 2 * x

    made = design("y ~ locked(b)", frame())
    np.testing.assert_array_equal(made.spec.transform(frame()).X, made.problem.X)
    with refused("'locked'", "Define or import it"):
        stored_and_back(made.spec).transform(frame())


def test_a_spec_holds_no_rows_and_only_plain_data():
    text = TEXT + " + poly(a, 2) + C(h, Sum):b + cr(b, 3)"
    small, large = (pickle.dumps(design(text, frame(n), missing="mean").spec) for n in (40, 4000))
    assert len(large) == len(small)
    words = {word for _, word, _ in pickletools.genops(small) if isinstance(word, str)}
    assert not [word for word in words if word.startswith(("patsy", "pandas", "scipy", "hdreg."))]


def test_a_new_process_predicts_the_same(tmp_path):
    shift = 3.0

    def own(x):
        return np.sqrt(x + shift)

    made = design(TEXT + " + bs(b, df=4) + own(a) + I(c * shift) + cr(a, 3)", frame())
    new = frame(9, seed=5).to_dict("list")
    (tmp_path / "in").write_bytes(pickle.dumps((made.spec, new)))
    code = (
        "import pickle, numpy; spec, new = pickle.load(open('in', 'rb'));"
        "numpy.save('out', spec.transform(new).X)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(hdreg.__file__).resolve().parents[1])}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), made.spec.transform(new).X)
