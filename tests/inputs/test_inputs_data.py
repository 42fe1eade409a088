"""Formulas, columns and rows as users have them, through every regression front end."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from inputs.front_ends import (
    BINOMIAL,
    FORMULA,
    PATHS,
    REGRESSIONS,
    arrays,
    assert_same,
    each,
    estimates,
    last_model,
    own_warnings,
    table,
    text_of,
)

import hdreg as hd

every = each(REGRESSIONS)
predicting = each(REGRESSIONS, without=["stability"])


@every
def test_each_kind_of_frame_gives_the_same_fit(fit):
    frame = table()
    frame.loc[3, "a"] = np.nan
    expected = fit(FORMULA, frame.dropna())
    for data in (
        frame.astype({"a": "Float64", "b": "float32", "c": "Int64", "g": "string"}),
        frame.astype({"a": object, "c": "uint8", "g": pd.CategoricalDtype(list("tuvwx"), True)}),
        frame.convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas(frame),
        pa.Table.from_pandas(frame),
        frame.to_dict("list"),
    ):
        assert_same(fit("y ~ .", data), expected)


@every
def test_each_layout_of_x_gives_the_same_fit_and_is_left_unchanged(fit):
    X, y = arrays()
    X[::3, 0] = 0
    expected = fit(X.copy(), y.copy())
    X.flags.writeable = y.flags.writeable = False
    wide = np.repeat(X, 2, axis=1)
    for given in (X, np.asfortranarray(X), wide[:, ::2], X.astype(">f8"), X.astype("f4")):
        assert_same(fit(given, y), expected)
        np.testing.assert_array_equal(given, X)
    for given in (sp.csr_matrix(X), sp.csc_array(X), sp.coo_array(X)):
        assert_same(fit(given, y), expected, tolerance=1e-4)
        np.testing.assert_array_equal(given.toarray(), X)


@predicting
@pytest.mark.parametrize("kind", ["array", "frame", "sparse"])
def test_a_result_does_not_follow_later_changes_to_the_data(fit, kind):
    X, y = arrays()
    X, weights, offset = np.asfortranarray(X), np.ones(len(y)), np.cos(y)
    given = {"array": X, "frame": pd.DataFrame(X, copy=False), "sparse": sp.csc_array(X)}[kind]
    result = fit(given, y, weights=weights, offset=offset)

    def read():
        model = last_model(result)
        return np.concatenate([model.params, model.fittedvalues, model.resid]), text_of(model)

    before = read()
    for values in (given.data if kind == "sparse" else X, y, weights, offset):
        values[:20] = 7
    np.testing.assert_equal(read(), before)


@every
def test_a_weight_of_zero_or_a_subset_is_no_row(fit):
    frame = table()
    kept = np.arange(len(frame)) % 7 > 0
    frame.loc[~kept, ["a", "y"]] *= 1000
    frame.loc[0, "g"] = "only here"
    expected = fit(FORMULA, frame[kept])
    assert_same(fit("y ~ .", frame.assign(w=3.0 * kept), weights="w"), expected, tolerance=1e-4)
    assert_same(fit(FORMULA, frame, subset=kept), expected)


@every
def test_series_align_by_index_when_a_row_is_dropped(fit):
    frame = table().sample(frac=1, random_state=1)
    frame.loc[5, "b"] = np.nan
    weights, offset = 1.0 + frame.c % 3, np.sin(frame.a)
    result = fit(FORMULA, frame, weights=weights.sort_index(), offset=offset.sort_index())
    rows = frame.drop(index=5)
    by_hand = {"weights": weights.drop(5).to_numpy(), "offset": offset.drop(5).to_numpy()}
    assert_same(result, fit(FORMULA, rows, **by_hand))
    assert "1 dropped" in text_of(result) or "1 row" in text_of(result)


@each(PATHS)
def test_foldid_follows_its_rows_when_one_is_dropped(fit):
    frame, foldid = table().sample(frac=1, random_state=1), pd.Series(np.arange(60) % 3)
    frame.loc[5, "b"] = np.nan
    rows, path = frame.drop(index=5), fit(FORMULA, frame)
    expected = fit(FORMULA, rows).cv(foldid=foldid[rows.index].to_numpy())
    for given in (foldid, foldid[frame.index].to_numpy()):
        np.testing.assert_allclose(path.cv(foldid=given).cvm, expected.cvm)


@every
def test_weights_decide_which_rows_speak(fit):
    frame = table(120)
    odd = frame.index % 2 == 1
    frame["y"] = np.where(odd, 5 * frame.a, 5 * frame.b) + np.sin(frame.index) / 5
    options = {"pfer": 1} if fit.takes("pfer") else {}
    for rows, loud, quiet in [(odd, "a", "b"), (~odd, "b", "a")]:
        result = fit(FORMULA, frame, weights=np.where(rows, 1, 1e-3), **options)
        sizes = result.probabilities if options else last_model(result).params.abs()
        assert sizes[loud] > 10 * sizes[quiet]


@every
def test_an_offset_is_taken_from_a_gaussian_response(fit):
    frame = table().assign(o=lambda f: 3 * np.sin(f.c))
    expected = fit(FORMULA, frame.assign(y=frame.y - frame.o))
    assert_same(fit("y ~ . + offset(o)", frame), expected, tolerance=1e-4)


@every
def test_missing_mean_keeps_every_row_and_raise_names_the_column(fit):
    frame = table()
    frame.loc[:9, "b"] = np.nan
    assert fit(FORMULA, frame, missing="mean").nobs == len(frame)
    assert fit("y ~ . - b", frame).nobs == len(frame)
    with pytest.raises(hd.InputError, match="'b'"):
        fit(FORMULA, frame, missing="raise")


@every
def test_formula_terms_equal_the_columns_made_by_hand(fit):
    frame = table().assign(k=lambda f: (25 * f.c).astype("int16"))
    made = pd.DataFrame(
        {"1": frame.a, "2": frame.k**2.0, "3": np.log(frame.c + 1), "4": frame.a * frame.b}
    )
    result = fit("y ~ a + I(k^2) + log(c + 1) + a:b", frame)
    assert_same(result, fit(made, frame.y), labels=False)


@each(REGRESSIONS, without=["group"])  # there, a matrix is one group
def test_a_name_may_come_from_the_caller(fit):
    frame = table()
    genes = frame[["b", "c"]].sample(frac=1, random_state=0)  # noqa: F841
    result = getattr(hd, fit.function)("y ~ a + genes", frame[["y", "a"]], **fit.options)
    assert_same(result, fit("y ~ a + b + c", frame), labels=False)


@each(REGRESSIONS, without=["stability", "hdlm"])
def test_an_unpenalized_term_is_in_every_model(fit):
    found = estimates(fit("y ~ .", table(), unpenalized=["c"]))
    assert (found.loc["c"].drop("p", errors="ignore") != 0).all()


@predicting
def test_no_intercept_has_no_row(fit):
    result = fit("y ~ a + b - 1", table())
    assert list(estimates(result).index) == ["a", "b"]
    assert_same(fit("y ~ a + b", table(), intercept=False), result)


@every
def test_bad_data_is_an_error_that_names_the_column(fit):
    frame = table()
    spoilt = frame.index == 4
    for formula, data, words in [
        ("y ~ . - aa", frame, "'aa'.*'a'"),
        ("y ~ y + a", frame, "'y'"),
        ("y ~ .", pd.concat([frame, frame.a], axis=1), "'a'"),
        ("y ~ .", frame.assign(b=frame.b.astype(str).mask(spoilt, "n/a")), "'b'.*n/a"),
        ("y ~ .", frame.assign(id=[f"p{i}" for i in frame.index]), "- id"),
        ("y ~ .", frame.assign(day=pd.Timestamp("2020-01-01")), "'day'"),
        ("y ~ .", frame.assign(b=frame.b.mask(spoilt, np.inf)), "'b'.*4"),
        ("y ~ log(c)", frame, r"log\(c\)"),
        ("y ~ .", frame.assign(b=frame.b * 1e-170 * (frame.index > 40)), "'b'.*too small"),
        (sp.csc_array(frame[["a", "b"]] * [1, 1e-170]), frame.y, "'x2'.*too small"),
        ("y ~ .", frame.assign(y=frame.y * 1e-170), "'y'.*too small"),
        ("y ~ .", frame.assign(y=2.0), "'y'"),
        ("y ~ .", frame[:0], "rows"),
    ]:
        with pytest.raises(hd.InputError, match=words):
            fit(formula, data)
    with pytest.raises(hd.InputError, match=r"(?i)weights.*4"):
        fit(FORMULA, frame, weights=np.where(spoilt, -1, 1))


@every
def test_each_cause_warns_once_at_the_callers_line(fit):
    frame = table(90).assign(empty=np.nan)
    frame.loc[:11, "b"] = np.nan
    frame.loc[frame.index % 2 == 0, "g"] = frame.g.replace("u", "U ")
    with own_warnings() as caught:
        getattr(hd, fit.function)("y ~ .", frame, **fit.options)
    assert [(w.category, w.filename) for w in caught] == [(hd.DataWarning, __file__)] * 3
    for words in ("'empty'", "'U '", "dropped for missing"):
        assert sum(words in str(w.message) for w in caught) == 1


@predicting
def test_new_rows_are_matched_by_name_and_value(fit):
    frame = table()
    model = last_model(fit("y ~ scale(a) + b + g", frame, unpenalized="g"))
    new = frame.loc[frame.g != "u", ["g", "c", "b", "a"]].iloc[::-1]
    design = [np.ones(len(new)), (new.a - frame.a.mean()) / frame.a.std(), new.b]
    design += [new.g == "v", new.g == "w"]
    names = ["Intercept", "scale(a)", "b", "g[T.v]", "g[T.w]"]
    expected = pd.Series(np.column_stack(design).astype(float) @ model.params[names], new.index)
    new.iloc[1, 3] = expected.iloc[1] = np.nan
    pd.testing.assert_series_equal(model.predict(new), expected, check_names=False)
    np.testing.assert_allclose(model.predict(new[:1]), expected.iloc[:1])
    np.testing.assert_allclose(model.predict(frame), model.fittedvalues)
    a = new.a  # noqa: F841
    with pytest.raises(hd.InputError, match="'a'"):
        model.predict(new.drop(columns="a"))
    with pytest.raises(hd.InputError, match="'z'"):
        model.predict(new.assign(g="z"))


@each(BINOMIAL)
def test_each_coding_of_a_binary_response_gives_the_same_fit(fit):
    frame = table(90)
    case = frame.y + 3 * np.sin(np.arange(90)) > 1.5
    expected = fit(FORMULA, frame.assign(y=case.astype(int)))
    text = case.map({True: "yes", False: "no"})
    for y in (case, 2 * case - 1, case.astype("boolean"), text.astype("category"), text):
        result = fit(FORMULA, frame.assign(y=y))
        assert_same(result, expected)
    assert "yes" in text_of(result)
    swapped = case.map({True: "case", False: "control"})
    assert_same(fit(FORMULA, frame.assign(y=swapped), event="case"), expected)
    with pytest.raises(hd.InputError, match="'y'"):
        fit(FORMULA, frame.assign(y=text.mask(frame.index < 5, "maybe")))
    with pytest.raises(hd.InputError, match="89"):
        fit(FORMULA, frame.assign(y=frame.index == 0))
