"""Lags, windows and running totals are computed on the data as given."""

import numpy as np
import pandas as pd
import pytest
from formula.helpers import design, frame, nodes, refused, stored_and_back

import hdreg as hd
from hdreg import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:.* rows were dropped:hdreg.DataWarning")


def panel():
    data = frame().assign(t=np.arange(40) * 7 % 40, w=1.0 * (np.arange(40) != 30))
    data.loc[[4, 17], "y"] = data.loc[9, "b"] = data.loc[22, "c"] = np.nan
    return data.set_axis(np.arange(40)[::-1] + 100)


def lag(x, by=1):
    return np.r_[[np.nan] * by, x[:-by]]


def test_the_lag_is_of_the_row_before_even_if_that_is_dropped():
    data = {"x": [1, 4, 2, 8, 5, 7, 3, 9, 6, 10], "y": [0, 2, 8, 4, np.nan, 10, 14, 6, 18, 12]}
    params = hd.glmnet("y ~ x.shift(1)", data, lambda_=0, tol=1e-10).coef(0)
    np.testing.assert_allclose(params, [0, 2], atol=1e-8)


BY_HAND = {
    "b.shift(1)": lambda d: d.b.shift(1),
    "b.shift(-2)": lambda d: d.b.shift(-2),
    "y.shift(1)": lambda d: d.y.shift(1),
    "y.shift(1).rolling(3).mean()": lambda d: d.y.shift(1).rolling(3).mean(),
    "b.diff()": lambda d: d.b.diff(),
    "log(a).diff()": lambda d: np.log(d.a).diff(),
    "b.rolling(3).mean()": lambda d: d.b.rolling(3).mean(),
    "b.ewm(span=3).mean()": lambda d: d.b.ewm(span=3).mean(),
    "b.ffill()": lambda d: d.b.ffill(),
    "np.cumsum(b)": lambda d: d.b.cumsum(),
    "np.roll(a, 1)": lambda d: np.roll(d.a, 1),
    "np.arange(len(a))": lambda d: np.arange(40.0),
    "lag(b, 2)": lambda d: d.b.shift(2),
    "b.groupby(g).shift()": lambda d: d.groupby("g").b.shift(),
    "data.groupby('g').b.shift()": lambda d: d.groupby("g").b.shift(),
    "data.sort_values('t').b.diff()": lambda d: d.sort_values("t").b.diff(),
    "b.groupby(g).rolling(2).sum()": lambda d: d.groupby("g").b.rolling(2).sum().droplevel(0),
    "b.groupby(g).rolling(2).sum().droplevel(0)": (
        lambda d: d.groupby("g").b.rolling(2).sum().droplevel(0)
    ),
    "I((g != g.shift()).cumsum())": lambda d: (d.g != d.g.shift()).cumsum(),
    "np.where(b.diff() > 0, 1, 0)": lambda d: np.where(d.b.diff() > 0, 1, 0),
    "I(b.diff() > 0)": lambda d: (d.b.diff() > 0).where(d.b.diff().notna()),
    "b.shift(1).fillna(0)": lambda d: d.b.shift(1).fillna(0),
    "I(a - b.shift(1))": lambda d: d.a - d.b.shift(1),
    "ifelse(h == 'no', b.diff(), 0)": lambda d: d.b.diff().where(d.h == "no", 0),
    "g.shift(1)": lambda d: d.g.shift(1),
}


@pytest.mark.parametrize("term", BY_HAND)
def test_a_term_equals_the_column_made_beforehand(term):
    data = panel()
    options = {"weights": "w", "subset": data.t != 35}
    made = design(f"y ~ {term} + scale(c)", data, **options)
    expected = design("y ~ made + scale(c)", data.assign(made=BY_HAND[term](data)), **options)
    assert made.index.equals(expected.index)
    assert made.n_dropped == expected.n_dropped
    np.testing.assert_allclose(made.problem.X, expected.problem.X)
    with pytest.warns(DataWarning, match="computed from the new rows alone"):
        new = stored_and_back(made.spec).transform({**data, "data": data})
    np.testing.assert_allclose(new.X[made.rows], made.problem.X)
    assert new.complete[made.rows].all()


@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize("outer", ["scale({})", "ns({}, 3)", "cr({}, 3)", "I({0} - {0}.mean())"])
def test_a_transform_of_a_lag_learns_from_the_fitted_rows(outer, missing):
    data = panel()
    made = design(f"y ~ {outer.format('b.shift(1)')} + c", data, missing=missing).problem
    by_hand = data.assign(made=data.b.shift(1))
    expected = design(f"y ~ {outer.format('made')} + c", by_hand, missing=missing).problem
    np.testing.assert_allclose(made.X, expected.X, atol=1e-12)
    np.testing.assert_allclose(*(p.rows(np.arange(20)).X for p in (made, expected)), atol=1e-12)


def test_responses_offsets_and_graphs_take_lags_too():
    data = panel()
    made = design("y.diff() ~ y.shift(1) + c + offset(a.shift(1))", data)
    np.testing.assert_allclose(made.problem.y, data.y.diff()[made.index])
    np.testing.assert_allclose(made.problem.offset, data.a.shift(1)[made.index])
    assert design("y.shift(-1) ~ y", data).problem.n == 35
    got = nodes("~ y + b.shift(1)", data, subset=data.t != 35)
    np.testing.assert_allclose(got.values[:, 1], data.b.shift(1)[got.index])


@pytest.mark.parametrize(
    "term", ["y.diff()", "y.cumsum()", "y.rolling(3).mean()", "y.shift(0)", "I(y - y.shift(1))"]
)
def test_the_response_of_the_same_row_is_still_refused(term):
    with refused("response 'y' is also among the predictors"):
        design(f"y ~ {term}", panel())


def test_what_ignores_the_order_is_computed_on_the_fitted_rows():
    data = panel()
    made = design("y ~ b.rank() + a.groupby(g).transform('mean')", data)
    rows = data.loc[made.index]
    np.testing.assert_allclose(
        made.problem.X, np.c_[rows.b.rank(), rows.groupby("g").a.transform("mean")]
    )


@pytest.mark.filterwarnings("ignore:The value of:hdreg.DataWarning")
def test_the_lags_of_a_frame_are_matched_by_name():
    data = frame()
    genes = pd.DataFrame({"E1": data.a, "E2": data.b})
    made = design("y ~ genes.shift(1)", data)
    new = made.spec.transform({"genes": genes.iloc[:, ::-1]})
    np.testing.assert_array_equal(new.X[1:], genes[:-1])
    assert list(new.complete[:2]) == [False, True]
