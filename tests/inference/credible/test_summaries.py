"""`susie_rss` against the full data, and on summaries that do not fit together."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats

import hdreg as hd
from benchmarks.trust import chain


def summarise(X, y):
    fits = [stats.linregress(X[name], y) for name in X]
    return pd.Series([fit.slope / fit.stderr for fit in fits], X.columns), X.corr()


def simulate(n, p, seed=0, size=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(3 * chain(n, p, 0.97, rng) + 1).add_prefix("rs")
    return X, size * (X.rs10 - X.rs40) / 3 + rng.standard_normal(n)


def listed(fit):
    return [list(members) for members in fit.sets]


@pytest.fixture(scope="module")
def region():
    return summarise(*simulate(2000, 60, size=0.3))


@pytest.mark.parametrize(("n", "p"), [(50, 100), (500, 60)])
def test_in_sample_summaries_give_the_fit_of_the_full_data(n, p):
    X, y = simulate(n, p)
    full, fit = hd.susie(X, y), hd.susie_rss(*summarise(X, y), n=n)
    assert listed(fit) == listed(full) != []
    np.testing.assert_allclose(fit.inclusion, full.inclusion, atol=1e-7)
    np.testing.assert_allclose(fit.params, full.params[1:] * X.std() / y.std(), atol=1e-7)
    assert (fit.agreement.action == "kept").all()
    assert fit.nobs == n


def test_so_they_do_on_real_genotypes(paper_data):
    frame = paper_data("finemapping")
    X, y = frame.drop(columns=["y1", "y2"]), frame.y1
    r = X.corrwith(y)
    fit = hd.susie_rss(r * np.sqrt(572 / (1 - r**2)), np.corrcoef(X.T), n=574)
    assert listed(fit) == listed(hd.susie(X, y)) != []


def test_labels_are_matched_in_any_order_and_forms_agree(region):
    z, R = region
    plain = hd.susie_rss(z, R, n=2000)
    assert hd.susie_rss(z.to_dict(), R.iloc[::-1, np.roll(range(60), 7)], n=2000).params.equals(
        plain.params
    )
    assert hd.susie_rss(z.to_numpy(), R, n=2000).params.equals(plain.params)
    assert hd.susie_rss(z.to_frame(), sp.csr_array(R), n=2000).params.equals(plain.params)
    assert list(hd.susie_rss(z[:30], R, n=2000).inclusion.index) == list(z.index[:30])
    assert listed(hd.susie_rss(z.round(2), R.round(3), n=2000)) == listed(plain)


def test_swapped_alleles_are_named_and_reversed(region):
    z, R = region
    swapped = z.mask(z.index.isin(["rs10", "rs12", "rs43"]), -z)
    with pytest.warns(hd.DataWarning, match="were reversed: 'rs10', 'rs12', 'rs43'"):
        fit = hd.susie_rss(swapped, R, n=2000)
    np.testing.assert_allclose(fit.inclusion, hd.susie_rss(z, R, n=2000).inclusion, atol=1e-8)
    assert fit.agreement.expected["rs12"] == pytest.approx(z["rs12"], abs=1.5)
    assert swapped["rs12"] == -z["rs12"]
    assert "were reversed" in str(pickle.loads(pickle.dumps(fit)))


def test_a_stray_z_score_is_named_and_left_out(region):
    z, R = region
    with pytest.warns(hd.DataWarning, match="were left out: 'rs25'"):
        fit = hd.susie_rss(z.mask(z.index == "rs25", 9), R, n=2000)
    assert fit.inclusion["rs25"] == 0
    assert [{"rs10", "rs40"} & set(members) != set() for members in fit.sets] == [True, True]


def test_a_strong_effect_is_no_disagreement():
    for rho in (0, 0.6, 0.97, 0.999):
        rng = np.random.default_rng(1)
        X = pd.DataFrame(chain(5000, 30, rho, rng)).add_prefix("rs")
        fit = hd.susie_rss(*summarise(X, X.rs9 + rng.standard_normal(5000)), n=5000)
        assert (fit.agreement.action == "kept").all()
        assert [("rs9" in members) for members in fit.sets] == [True]


def test_a_reference_panel_makes_no_effects_of_its_errors():
    z, _ = summarise(*simulate(8000, 150, size=0.4))
    R = simulate(100, 150, seed=1)[0].corr()
    with pytest.warns(hd.DataWarning, match="do not come from the same rows.*rest on 99"):
        detected = hd.susie_rss(z, R, n=8000)
    for fit in (detected, hd.susie_rss(z, R, n=8000, n_reference=100)):
        assert [{"rs10", "rs40"} & set(members) != set() for members in fit.sets] == [True, True]


def test_it_has_no_rows(region):
    fit = hd.susie_rss(*region, n=2000)
    assert not {"predict", "fittedvalues", "resid", "model_matrix"} & set(dir(fit))
    assert "60 variants from 2,000 rows" in fit._repr_html_()
    assert len(fit.plot().lines) == 3
    assert hd.susie_rss([8.0], [[1.0]], n=100).inclusion["x1"] > 0.99


def changed(R, row, column, value):
    R = R.copy()
    R.iloc[row, column] = value
    return R


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda z, R: (z, 4 * R), "diagonal other than 1"),
        (lambda z, R: (z, np.triu(R)), "not symmetric"),
        (lambda z, R: (z, changed(R, 3, slice(None), np.nan)), "missing value, at 'rs3'"),
        (lambda z, R: (z, changed(changed(R, 0, 1, 1.2), 1, 0, 1.2)), "beyond 1"),
        (lambda z, R: (z, changed(changed(R, 0, 1, -0.9), 1, 0, -0.9)), "eigenvalue"),
        (lambda z, R: (z, R.iloc[:, :5]), r"shape \(60, 5\)"),
        (lambda z, R: (z, R.reset_index()), "make it the index"),
        (lambda z, R: (z.rename({"rs7": "chr1:7"}), R), "lacks 1 of the 60 .* 'chr1:7'"),
        (lambda z, R: (z.rename({"rs7": "rs8"}), R), "names 'rs8' twice"),
        (lambda z, R: (z, R.rename({"rs7": "other"})), "rows and columns have different"),
        (lambda z, R: (z.to_numpy()[1:], R), "59 variants and R has 60"),
        (lambda z, R: (z.mask(z.index == "rs2"), R), "missing or infinite for 'rs2'"),
        (lambda z, R: (R, z), "one z-score for each"),
    ],
)
def test_bad_summaries_are_named(region, spoil, words):
    with pytest.raises(hd.InputError, match=words):
        hd.susie_rss(*spoil(*region), n=2000)


def test_the_number_of_rows_is_needed(region):
    with pytest.raises(hd.InputError, match="needs n="):
        hd.susie_rss(*region)
