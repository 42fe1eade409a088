import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hard_designs import KINDS, hard_regression
from simulated import FAMILIES, regression
from sklearn.linear_model import lars_path

import hdreg as hd
from hdreg.inference.split.subsampling import draw_halves


def stable(*data, **options):
    return hd.stability_selection(*data, **{"seed": 1, "nsubsamples": 10} | options)


def test_halves_take_the_first_columns_of_scikit_learns_path():
    X, y = regression(n=61, p=200)
    fit, counts = stable(X, y, pfer=2), np.zeros(200)
    assert (fit.q, fit.pfer) == (14, pytest.approx(14**2 / 100))
    for seed in np.random.SeedSequence(1).spawn(5):
        for rows in draw_halves(np.zeros(61, dtype=int), None, np.random.default_rng(seed)):
            Z = (X[rows] - X[rows].mean(axis=0)) / X[rows].std(axis=0)
            path = lars_path(Z, y[rows] - y[rows].mean(), method="lasso", max_iter=28)[2]
            counts[pd.unique(np.nonzero(path.T)[1])[:14]] += 1
    np.testing.assert_allclose(fit.probabilities, counts / 10)


def test_halves_are_complementary_and_stratified():
    kinds = (np.arange(41) < 6).astype(int)
    for seed in range(20):
        first, second = draw_halves(kinds, None, np.random.default_rng(seed))
        assert (len(first), len(second), len(np.union1d(first, second))) == (20, 20, 40)
        assert abs(kinds[first].sum() - kinds[second].sum()) <= 1


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_finds_the_signal_with_q_columns_a_half(family):
    fit = stable(*regression(family, n=300, p=40), family=family, unpenalized="x9")
    assert {"x1", "x9"} <= set(fit.selected) <= {"x1", "x2", "x3", "x9"}
    assert fit.probabilities.drop("x9").sum() == pytest.approx(fit.q)
    assert fit.pfer == pytest.approx(4**2 / (0.5 * 39))


def test_selectors_are_cut_to_q():
    X, y = regression(n=100, p=30)
    custom = stable(X, y, selector=lambda X, y: np.arange(30.0), q=2)
    assert list(custom.selected) == ["x29", "x30"]
    assert custom.probabilities.sum() == 2
    assert "x1" in stable(X, y, selector="mcp").selected
    assert stable(X[:12], y[:12], pfer=50).q == 3


def test_storage_workers_weights_and_offsets():
    X, y = regression()
    X[np.abs(X) < 1] = 0
    plain = stable(X, y).probabilities
    assert stable(sp.csc_array(X), y * 1e8, n_jobs=2).probabilities.equals(plain)
    assert stable(X, y + 9 * X[:, 7], offset=9 * X[:, 7]).probabilities.equals(plain)
    assert not stable(X, y, weights=np.arange(1, 61)).probabilities.equals(plain)
    drawn = stable(X, y, seed=None)
    assert stable(X, y, seed=drawn.seed).probabilities.equals(drawn.probabilities)


def test_the_result_pickles_prints_and_plots():
    data = hd.datasets.load("diabetes").assign(flat=0.1).rename(columns={"bmi": "<b>$x$"})
    data.loc[0, "bp"] = np.nan
    fit = stable("y ~ .", data, missing="mean", unpenalized="age")
    again = pickle.loads(pickle.dumps(fit))
    assert repr(again) == repr(fit)
    assert "never selected: 'flat'" in repr(fit)
    assert "<b>$" not in fit._repr_html_()
    assert (fit.nobs, len(fit.tidy()), list(fit.tidy(top=1).term)) == (442, 11, ["age", "<b>$x$"])
    assert list(fit.summary(terms="sex").frame.index) == ["sex"]
    assert [text.get_text() for text in fit.plot(top=1).get_yticklabels()] == [r"<b>\$x\$"]
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": 0.5}, "cutoff must be above 0.5"),
        ({"nsubsamples": 11}, "must be even"),
        ({"pfer": 0.01}, "pfer above 0.02"),
        ({"pfer": 2, "q": 3}, "Give one of them"),
        ({"q": 100}, "q must be"),
        ({"ties": "efron"}, "belongs to family='cox'"),
        ({"subset": np.arange(60) < 5}, "at least 6 rows"),
        ({"selector": np.mean, "tol": 1e-3}, "mean nothing"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(hd.InputError, match=message):
        stable(*regression(), **options)


def test_too_few_cases_are_counted():
    with pytest.raises(hd.InputError, match="Only 3 of 60 rows have an event"):
        stable(regression()[0], np.arange(60) < 3, family="binomial")


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "tiny"])
@pytest.mark.parametrize("seed", range(3))
def test_hard_problems(kind, seed):
    fit = stable(*hard_regression(kind, seed), cutoff=0.9)
    assert fit.probabilities.between(0, 1).all()
    assert 0 < fit.probabilities.sum() <= fit.q + 1e-9


def test_no_bound_covers_a_column_that_stands_in_for_a_near_copy():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 30))
    y = 2 * X[:, 0] + X[:, 2] + rng.standard_normal(100)
    X[:, 3] = X[:, 2] + rng.standard_normal(100)
    assert stable(X, y).pfer <= 1 and stable(X, y).stand_ins.empty
    X[:, 1] = X[:, 0] + 0.02 * rng.standard_normal(100)
    fit = stable(X, y, selector=lambda X, y: np.isin(np.arange(30), [1, 2]) * 1.0)
    assert np.isnan(fit.pfer) and fit.stand_ins.to_dict() == {"x2": "x1"}
    text = " ".join(repr(pickle.loads(pickle.dumps(fit))).split())
    assert "No bound on false selections holds for 'x2'" in text and "among the others" in text
    assert "no bound" in fit.plot().get_title("left")
    plt.close("all")
