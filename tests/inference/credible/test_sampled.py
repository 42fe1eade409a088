"""What the sampled `susie` withstands, and its binomial model."""

import pickle
import tracemalloc
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from hard_designs import KINDS, hard_regression
from scipy import special

import hdreg as hd
from benchmarks import credible
from benchmarks.trust import chain
from hdreg.inference.bayes import vectors


def listed(fit):
    return sorted(list(members) for members in fit.sets)


def draws(case, count, **options):
    return [case(np.random.default_rng(seed), **options) for seed in range(count)]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(chain(600, 30, 0.7, rng) + 2).add_prefix("g").assign(age=rng.random(600))
    frame["y"] = 1 * (rng.random(600) < special.expit(frame.g3 - frame.g20 + 2 * frame.age - 2))
    return frame


@pytest.mark.parametrize(("n", "p"), [(1000, 50), (5000, 400)])
def test_two_causal_variants_beat_their_tag(n, p):
    cases = draws(credible.tagged, 3, n=n, p=p)
    assert all(listed(hd.susie(case.x, case.y)) == [["x1"], ["x2"]] for case in cases)


def test_the_number_of_effects_is_free_unless_a_limit_is_given():
    case = credible.fifteen(np.random.default_rng(0))
    assert sorted(map(min, credible.fitted_sets(case))) == sorted(case.effects)
    with pytest.warns(hd.ConvergenceWarning, match="limit of 10 effects binds.*Raise max_effects"):
        hd.susie(case.x, case.y, max_effects=10, max_iter=100)


def test_every_call_any_workers_and_any_cache_give_one_result(frame, monkeypatch):
    fit = partial(hd.susie, "y ~ .", frame.iloc[:200])
    first = fit()
    assert first.inclusion.equals(fit().inclusion)
    assert not first.inclusion.equals(fit(seed=1).inclusion)
    np.testing.assert_allclose(fit(n_jobs=2).params, first.params, atol=1e-8)
    with joblib.parallel_config("loky"):
        np.testing.assert_allclose(fit(n_jobs=2).params, first.params, atol=1e-8)
    monkeypatch.setattr(vectors, "_CELLS", 1)
    np.testing.assert_allclose(fit().inclusion, first.inclusion, atol=1e-8)


def test_wide_sparse_columns_are_never_crossed_whole():
    rng = np.random.default_rng(0)
    X = sp.random_array((400, 20_000), density=0.05, format="csc", random_state=rng)
    y = 6 * X[:, [77]].toarray()[:, 0] + 0.3 * rng.standard_normal(400)
    tracemalloc.start()
    fit = hd.susie(X, y, max_iter=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert listed(fit) == [["x78"]]
    assert peak < 8 * 20_000**2 / 20


def test_chains_go_on_until_they_agree_and_warn_if_they_cannot():
    def case(rng):
        X = chain(38, 300, 0.3, rng)
        return X, X[:, ::40] @ rng.choice([-1, 1], 8) + 0.1 * rng.standard_normal(38)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = [(hd.susie(*data, max_iter=400), data) for data in draws(case, 6)]
    short = [(fit, data) for fit, data in fits if not fit.converged]
    assert 0 < len(short) == sum("chains still disagree" in str(w.message) for w in caught)
    assert "Raise max_iter" in str(short[0][0])
    with warnings.catch_warnings(action="ignore"):
        assert hd.susie(*short[0][1], max_iter=800).n_iter == 800


def test_skewed_noise_on_rare_variants_gives_no_set():
    def case(rng):
        x = rng.binomial(2, 0.015, (150, 100)) * 1.0
        return credible.Case(x, rng.lognormal(size=150))

    cases = draws(case, 30)
    assert credible.rates(cases, robust=False)[0] > 15
    assert credible.rates(cases)[0] < 5


def test_an_effect_is_found_despite_a_gross_outlier():
    rng = np.random.default_rng(1)
    X = chain(100, 30, 0.5, rng)
    y = X[:, 7] + rng.standard_normal(100) + 999 * (np.arange(100) == 5)
    fit = hd.susie(X, y)
    assert listed(fit) == [["x8"]]
    assert fit.params["x8"] == pytest.approx(1, abs=0.3)
    assert "rows weighted against outliers" in str(fit)
    assert listed(hd.susie(X, y, robust=False)) != [["x8"]]


def test_a_group_with_more_noise_is_no_effect():
    def case(rng):
        x = 1.0 * (rng.random((400, 10)) < 0.05)
        return credible.Case(x, rng.standard_normal(400) * (1 + 5 * x[:, 0]))

    cases = draws(case, 25)
    assert credible.rates(cases, robust=False)[0] > 20
    assert credible.rates(cases)[0] <= 8


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_clusters_are_not_taken_for_effects(family):
    def case(rng):
        cluster = np.arange(300) // 10
        y = 2 * rng.standard_normal(30)[cluster] + rng.standard_normal(300)
        y = y if family == "gaussian" else y > 0
        return credible.Case(rng.standard_normal((30, 8))[cluster], y, (), {"cluster": cluster})

    cases = draws(case, 15)
    assert credible.rates(cases, cluster=None)[0] > 50
    assert credible.rates(cases)[0] <= 7


def test_an_effect_within_clusters_keeps_its_power():
    rng, cluster = np.random.default_rng(2), np.arange(400) // 20
    X = chain(400, 20, 0.5, rng)
    y = 0.4 * X[:, 3] + 5 * rng.standard_normal(20)[cluster] + rng.standard_normal(400)
    assert listed(hd.susie(X, y)) == []
    assert listed(hd.susie(X, y, cluster=cluster)) == [["x4"]]


def test_two_values_are_binomial_and_clear_effects_are_those_of_a_logit(frame):
    fit = hd.susie("y ~ .", frame, unpenalized="age")
    logit = sm.Logit(frame.y, sm.add_constant(frame[["g3", "g20", "age"]])).fit(disp=0)
    assert (fit.family, listed(fit)) == ("binomial", [["g20"], ["g3"]])
    gap = fit.params[["Intercept", "g3", "g20", "age"]].to_numpy() - logit.params
    assert (gap.abs() < 0.5 * logit.bse).all()  # the prior shrinks them by a few percent
    np.testing.assert_allclose(fit.predict(frame), fit.fittedvalues)
    np.testing.assert_allclose(special.expit(fit.predict(type="link")), fit.fittedvalues)
    np.testing.assert_allclose([fit.resid.sum(), fit.resid @ frame.age], 0, atol=1e-6)
    assert not hasattr(fit, "sigma")
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert hd.susie("y ~ .", frame, family="gaussian").family == "gaussian"


def test_classes_and_sparse_columns_give_the_same_binomial_fit(frame):
    X, y = (frame.drop(columns="y") > 2.3).to_numpy(float), frame.y.to_numpy()
    plain = hd.susie(X, y)
    named = hd.susie(sp.csr_array(X), np.where(y, "case", "control"), event="case")
    np.testing.assert_allclose(named.params, plain.params, atol=1e-6)
    assert set(named.predict(type="class")) == {"case", "control"}


def test_wins_and_losses_are_their_rows_unless_they_are_overdispersed():
    rng = np.random.default_rng(3)
    X = chain(60, 10, 0.8, rng)
    wins = rng.binomial(10, special.expit(0.35 * X[:, 4]))
    grouped = hd.susie(X, np.column_stack([wins, 10 - wins]), robust=False)
    rows = hd.susie(X.repeat(10, axis=0), (np.arange(10) < wins[:, None]).ravel())
    np.testing.assert_allclose(grouped.inclusion, rows.inclusion, atol=0.04)
    wins = rng.binomial(500, rng.beta(2, 2, 60))
    counts = np.column_stack([wins, 500 - wins])
    assert hd.susie(X, counts, robust=False).sets
    assert not hd.susie(X, counts).sets


def test_a_column_that_separates_the_classes_is_found():
    X = chain(60, 10, 0.5, np.random.default_rng(4))
    fit = hd.susie(X, X[:, 2] > 0)
    assert listed(fit) == [["x3"]]
    assert np.isfinite(fit.params).all()


def test_few_cases_and_rare_variants_give_no_set():
    cases = draws(credible.rare_variants, 10, log_odds=0, n=500, p=100)
    assert credible.rates(cases, method="variational")[0] > 10
    assert credible.rates(cases)[0] == 0


def test_spectra_give_few_false_sets(paper_data):
    paper_data("gasoline")
    cases = draws(credible.study_case, 8, name="gasoline", response="clear")
    assert credible.rates(cases, method="variational")[0] > 50
    assert credible.rates(cases)[0] <= 15


def test_options_of_the_other_method_are_not_ignored(frame):
    for options in ({"cluster": np.arange(600) // 5}, {"robust": True}):
        with pytest.raises(hd.InputError, match=f"Leave out method to use {next(iter(options))}"):
            hd.susie("y ~ .", frame, method="variational", **options)
    with pytest.raises(hd.InputError, match="variational' does not fit the binomial"):
        hd.susie("y ~ .", frame, method="variational", family="binomial")
    with pytest.warns(hd.DataWarning, match="tol belongs to"):
        hd.susie("age ~ g0", frame, tol=1e-4)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning", "ignore::hdreg.ConvergenceWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_hard_problems_give_probabilities_or_a_clear_error(kind, seed):
    X, y = hard_regression(kind, seed)
    options = {"intercept": seed != 2, "cluster": np.arange(len(y)) % 5 if seed % 2 else None}
    y = y > y.mean() if seed > 1 else y
    if len(y) < 2 + options["intercept"] or (
        seed > 1 and len(y) > 2 and min(y.sum(), (~y).sum()) < 2
    ):
        with pytest.raises(hd.InputError):
            hd.susie(X, y, **options)
        return
    fit = hd.susie(X, y, max_iter=40, **options)
    assert fit.inclusion.between(0, 1).all()
    assert np.isfinite(fit.params).all()
    assert "nan" not in str(fit).lower()
