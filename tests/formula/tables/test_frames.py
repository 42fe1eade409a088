"""Unusual kinds of frame, and the same inputs given to the scikit-learn classes."""

import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formula.helpers import assert_same, design, frame, labels, nodes, refused

from hdreg.sklearn import SparseClassifier, SparseRegressor


@pytest.mark.parametrize("unit", [1, 2**70])
def test_integers_of_128_bits(unit):
    counts = [unit * j for j in range(1, 41)]
    data = pl.DataFrame({"y": frame().y.to_numpy(), "k": pl.Series(counts, dtype=pl.Int128)})
    made = design("y ~ .", data, weights=data["k"])
    for values in (made.problem.X[:, 0], made.problem.weights, nodes(data).values[:, 1]):
        np.testing.assert_array_equal(values, np.array(counts, dtype=float))


def with_an_argument(kind):
    class Tagged(kind):
        def __init__(self, data, tag):
            super().__init__(data)

        @property
        def _constructor(self):
            return Tagged

    return lambda data: Tagged(data, "tag")


def test_subclasses_give_the_plain_fit():
    class Polars(pl.DataFrame):
        pass

    data, series, table = frame(), with_an_argument(pd.Series), with_an_argument(pd.DataFrame)
    expected = design("y ~ .", data)
    assert_same(design("y ~ .", table(data)), expected)
    assert_same(design("y ~ .", Polars(data.to_dict("list"))), expected)
    assert_same(design(table(data.iloc[:, 1:]), series(data.y[::-1])), expected)
    X, y = table(data.iloc[::-1, 1:]), series(data.y)
    assert_same(design("y ~ X"), expected)
    assert len(X) == len(y)


def test_a_multiindex_on_the_columns():
    data = frame().set_axis(pd.MultiIndex.from_product([list("yab"), ["mean", "sd"]]), axis=1)
    with refused("no column 'y'", "MultiIndex", "set_axis"):
        design("y ~ .", data)
    made = design(data.iloc[:, 1:3], data.iloc[:, 0])
    assert labels(made) == ["('y', 'sd')", "('a', 'mean')"]
    np.testing.assert_array_equal(made.spec.transform(data).X, frame()[["a", "b"]])


def test_scikit_learn_classes_name_the_text_that_is_no_number():
    data = frame()
    X, model = data[["a", "b"]], SparseRegressor(lambda_=0.1)
    stray = X.astype(object)
    stray.loc[3, "b"] = "n/a"
    for name, attempt in (
        ("'b'", lambda: model.fit(stray, data.y)),
        ("'x2'", lambda: SparseClassifier(lambda_=0.1).fit(stray.to_numpy(), data.h)),
        ("'b'", lambda: model.fit(X, data.y).predict(stray)),
        ("'y'", lambda: model.fit(X, stray.b)),
        ("'sample_weight'", lambda: model.fit(X, data.y, stray.b)),
    ):
        with refused(name, "na_values=['n/a']"):
            attempt()
    with refused("'g' must hold numbers", "formula="):
        model.fit(data[["a", "g"]], data.y)


def test_a_classifier_keeps_to_the_order_of_its_classes():
    data, new = frame(), pd.DataFrame({"a": [1.0, 3.0]})
    model = SparseClassifier(lambda_=0.01).fit(data[["a"]], np.where(data.a > 2, "Yes", "no"))
    assert (list(model.classes_), list(model.predict(new))) == (["Yes", "no"], ["no", "Yes"])
    spelt = [unicodedata.normalize(form, "élevé") for form in ("NFC", "NFD")]
    model.fit(data[["a"]], np.where(data.a > 2, np.resize(spelt, 40), "bas"))
    assert list(model.classes_) == list(model.predict(new)) == ["bas", spelt[0]]
