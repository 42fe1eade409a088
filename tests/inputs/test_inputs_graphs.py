"""Frames and rows as users have them, through every graph front end."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from inputs.front_ends import GRAPHS, assert_same, each, estimates, nodes, own_warnings

import hdreg as hd

every = each(GRAPHS)


@every
def test_each_kind_of_frame_gives_the_same_graph(fit):
    frame = nodes(fit)
    frame.loc[3, "a"] = np.nan
    expected = fit(frame.dropna())
    assert expected.n_edges[-1] > 0
    for data in (frame.astype("Float32"), pl.from_pandas(frame), pa.Table.from_pandas(frame)):
        assert_same(fit(data), expected)
    assert_same(fit("~ . - id", frame.assign(id="p").to_dict("list")), expected)
    values = np.repeat(frame.to_numpy(), 2, axis=1)[:, ::2]
    values.flags.writeable = False
    assert_same(fit(values), expected, labels=False)


@every
def test_a_weight_of_zero_or_a_subset_is_no_row(fit):
    frame = nodes(fit)
    kept = frame.index % 7 > 0
    frame.loc[~kept, "a"] = 1000
    expected = fit(frame[kept])
    assert_same(fit(frame.assign(w=3.0 * kept), weights="w"), expected)
    assert_same(fit(frame, subset=pd.Series(kept)[::-1]), expected)


@every
def test_a_result_does_not_follow_later_changes_to_the_data(fit):
    values = np.array(nodes(fit), order="F")
    path = fit(values)
    np.testing.assert_array_equal(values, nodes(fit))
    before = path.select("cv", nfolds=3, seed=1)
    values[:40, 0] = values[40:, 1]
    np.testing.assert_array_equal(path.select("cv", nfolds=3, seed=1).selection, before.selection)


@every
def test_the_order_of_columns_does_not_matter(fit):
    frame = nodes(fit)
    expected = estimates(fit(frame))
    found = estimates(fit(frame[list("cadb")])).loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@every
def test_bad_data_is_an_error_that_names_the_column(fit):
    frame = nodes(fit)
    for data, words in [
        (frame.assign(b=1.0), "'b'"),
        (frame.assign(b=frame.b.mask(frame.index == 4, np.inf)), "'b'"),
        (frame.assign(id=[f"p{i}" for i in frame.index]), "'id'"),
        (frame.set_axis(list("abcc"), axis=1), "'c'"),
        (frame[["a"]], "two|2"),
        (frame[:1], "row"),
    ]:
        with pytest.raises(hd.InputError, match=words):
            fit(data)
    with pytest.raises(hd.InputError, match="kappa="):
        fit(frame, 10)


@every
def test_dropped_rows_warn_once_at_the_callers_line(fit):
    frame = nodes(fit)
    frame.loc[:11, "b"] = np.nan
    with own_warnings() as caught:
        getattr(hd, fit.function)(frame, **fit.options).select("cv", nfolds=3, seed=1)
    assert [(w.category, w.filename) for w in caught] == [(hd.DataWarning, __file__)]
    assert fit(frame, missing="mean").nobs == len(frame)
