"""Cross-validation on a user's own training and test rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    TimeSeriesSplit,
)

import hdreg as hd

N, GRID = 90, [0.5, 0.1, 0.02]
ROWS = np.arange(N)


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N, 4)), columns=list("abcd"))
    signal = frame.a - frame.b / 2
    return frame.assign(
        y=signal + rng.normal(size=N),
        case=signal + rng.logistic(size=N) > 0,
        time=rng.exponential(np.exp(-signal)),
        status=ROWS % 5 > 0,
        firm=ROWS // 6,
    )


def lasso(frame, **options):
    return hd.glmnet(
        "y ~ a + b + c + d", frame, lambda_=GRID, standardize=False, tol=1e-9, **options
    )


def by_scikit_learn(frame, pairs, penalty):
    """Each split's predictions, by label, from the complete rows."""
    for train, test in pairs:
        train, test = frame.iloc[train].dropna(), frame.iloc[test].dropna()
        fit = Lasso(penalty, tol=1e-12).fit(train[list("abcd")], train.y)
        yield pd.Series(fit.predict(test[list("abcd")]), test.index)


@pytest.mark.parametrize(
    "splitter",
    [TimeSeriesSplit(4, gap=3, max_train_size=40), ShuffleSplit(4, test_size=0.4, random_state=0)],
)
def test_errors_and_predictions_are_scikit_learns_also_with_dropped_rows(series, splitter):
    series.loc[[2, 30, 77], "c"] = np.nan
    cv = pickle.loads(pickle.dumps(lasso(series).cv(splits=splitter)))
    pairs = list(splitter.split(series))
    for penalty, error in zip(GRID, cv.cvm, strict=True):
        predicted = pd.concat(by_scikit_learn(series, pairs, penalty))
        assert error == pytest.approx(np.mean((predicted - series.y[predicted.index]) ** 2))
    means = pd.concat(by_scikit_learn(series, pairs, cv.lambda_min)).groupby(level=0).mean()
    assert_allclose(cv.oof, means.reindex(series.dropna().index), atol=1e-7)
    assert f"Never tested, and so NaN in oof: {cv.oof.isna().sum()} rows" in str(cv)
    assert not hasattr(cv, "foldid")
    with pytest.raises(hd.InputError, match="exchangeable"):
        cv.predict_interval(series)


def test_a_partition_is_a_foldid_in_any_form(series):
    ids = ROWS % 3
    expected = lasso(series).cv(foldid=ids, seed=1)
    masks = ((ids != k, ids == k) for k in range(3))
    for splits in (PredefinedSplit(ids), masks):
        cv = lasso(series).cv(splits=splits, seed=1)
        assert cv.foldid.equals(expected.foldid)
        assert_allclose(cv.predict_interval(series[:3]), expected.predict_interval(series[:3]))
        assert_allclose(cv.assess(3), expected.assess(3))


@pytest.mark.parametrize("front", [hd.cv_glmnet, hd.cv_ncvreg, hd.cv_lars, hd.cv_lb, hd.cv_iss])
def test_the_shortcuts_take_splits(series, front):
    cv = front("y ~ a + b", series, splits=TimeSeriesSplit(2))
    assert cv.oof.isna().tolist() == (ROWS < 30).tolist()


def test_a_splitters_groups_are_the_clusters(series):
    cv = hd.cv_glmnet("y ~ a + b", series, splits=GroupKFold(3), cluster="firm", nlambda=3)
    assert cv.foldid.groupby(series.firm).nunique().max() == 1


def test_rows_outside_a_split_have_no_part_in_its_cox_deviance(series):
    formula, options = "Surv(time, status) ~ a + b", {"family": "cox", "lambda_": GRID[1:]}
    pairs = [(ROWS[:40], ROWS[40:60]), (ROWS[20:60], ROWS[:20])]
    whole = hd.cv_glmnet(formula, series, splits=pairs, **options)
    assert_allclose(whole.cvm, hd.cv_glmnet(formula, series[:60], splits=pairs, **options).cvm)
    assert whole.calibration().tidy()["rows"].sum() == 40
    whole.plot("km", groups=2)


def test_calibration_and_plots_use_the_tested_rows(series):
    cv = hd.cv_glmnet("case ~ a + b", series, family="binomial", splits=TimeSeriesSplit(4))
    bins, tested = cv.calibration().tidy(), cv.oof.dropna()
    assert bins["rows"].sum() == len(tested) == 72
    assert bins["rows"] @ bins["predicted"] == pytest.approx(tested.sum())
    assert cv.predict_oof(type="class").isna().sum() == 18
    for which in ("roc", "calibration"):
        assert all(np.isfinite(line.get_xydata()).all() for line in cv.plot(which).lines)
    assert np.isfinite(cv.assess().loc["model"]).all()


def test_forward_splits_are_assessed_forward(series):
    pairs = list(TimeSeriesSplit(5).split(series))
    errors = []
    for k in (3, 4):
        train, test = pairs[k]
        inner = lasso(series.iloc[train]).cv(splits=pairs[:k])
        errors.append(inner.predict(series.iloc[test]) - series.y.iloc[test])
    errors, scores = pd.concat(errors), lasso(series).cv(splits=pairs).assess(2).loc["model"]
    assert scores["mse"] == pytest.approx(np.mean(errors**2))
    assert scores["r2"] == pytest.approx(1 - scores["mse"] / series.y[errors.index].var(ddof=0))
    with pytest.raises(hd.InputError, match="at least 4"):
        lasso(series).cv(splits=pairs[:3]).assess()


def test_forward_splits_of_dates_out_of_order_are_refused(series):
    series.index = pd.date_range("2020", periods=N)
    assert lasso(series).cv(splits=TimeSeriesSplit(3)).oof.index.equals(series.index)
    with pytest.raises(hd.InputError, match="not in the order of their dates"):
        lasso(series[::-1]).cv(splits=TimeSeriesSplit(3))


GOOD = (ROWS[:30], ROWS[30:60])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"splits": 5}, "splitter, or pairs"),
        ({"splits": "firm"}, "splitter, or pairs"),
        ({"splits": KFold}, "splitter, or pairs"),
        ({"splits": ROWS % 3}, "use foldid"),
        ({"splits": [GOOD]}, "at least 2 splits"),
        ({"splits": [GOOD, (ROWS[:31], ROWS[30:])]}, r"splits\[1\] has row 30 among both"),
        ({"splits": [GOOD, (ROWS[:30], [N])]}, "position 90"),
        ({"splits": [GOOD, (ROWS[:30], [-1])]}, "position -1"),
        ({"splits": [GOOD, (ROWS[:30], [40.5])]}, "positions of rows"),
        ({"splits": [GOOD, (ROWS[:30], [True, False])]}, "masks over all 90"),
        ({"splits": [GOOD, ([1, 1, 2], [40])]}, "repeats a row"),
        ({"splits": [GOOD, ([], [40])]}, "leaves 0 of 90"),
        ({"splits": KFold(3), "repeats": 2}, "repeats cannot apply"),
        ({"splits": KFold(3), "foldid": ROWS % 3}, "splits cannot apply"),
        ({"splits": KFold(4), "cluster": "firm"}, "cuts the cluster"),
        ({"splits": GroupKFold(3)}, "those of cluster"),
        ({"splits": KFold(100)}, "could not split"),
    ],
)
def test_bad_splits(series, options, cause):
    with pytest.raises(hd.InputError, match=cause):
        lasso(series).cv(**options)
