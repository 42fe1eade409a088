"""Covariances, linear hypotheses, joint tests of terms and the largest statistic."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from simulated import regression
from statsmodels.stats.anova import anova_lm

import hdreg as hd
from benchmarks import trust
from benchmarks.error_rates import reusing_nodewise_fits

DIABETES = hd.datasets.load("diabetes")


@pytest.mark.parametrize("text", ["s1 = s2", "s1 = 0, s2 = 0", "2*bmi - bp = 10, age = 0"])
def test_hypotheses_of_a_tall_table_are_those_of_least_squares(text):
    found = hd.debiased_lasso("y ~ .", DIABETES, vcov="classical").test(text)
    exact = smf.ols("y ~ " + " + ".join(DIABETES.columns.drop("y")), DIABETES).fit()
    joint, each = exact.f_test(text), exact.t_test(text)
    assert_allclose([found.statistic, found.pvalue], [joint.fvalue, joint.pvalue])
    assert_allclose(found.tidy()[["lower", "upper"]], each.conf_int())
    assert_allclose(found.tidy().pvalue, each.pvalue)


def test_a_test_prints_pickles_and_plots_with_awkward_names():
    data = DIABETES.rename(columns={"bmi": "HLA-A", "bp": "<b>$x$"})
    found = hd.debiased_lasso("y ~ .", data).test(["`HLA-A` = <b>$x$", "2*HLA-A = 2*<b>$x$"])
    assert found.df_num == 1
    assert found.tidy().hypothesis[0] == "HLA-A - <b>$x$ = 0"
    assert "<b>" not in found._repr_html_()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert len(found.plot().get_yticklabels()) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bmi = weight", "cannot be read"),
        ("height = 0", "names no coefficient"),
        ("bmi * bp = 0", "cannot be read"),
        ("bmi = 0, bmi = 1", "contradicts"),
        ("bmi - bmi = 0", "cannot be read"),
        ("bmi / 0 = 1", "not finite"),
        ("(" * 5000 + "bmi", "cannot be read"),
        (3, "as text"),
    ],
    ids=range(8),
)
def test_bad_hypotheses(text, message):
    with pytest.raises(hd.InputError, match=message):
        hd.debiased_lasso("y ~ .", DIABETES).test(text)


def test_anova_of_a_tall_table_is_the_f_test():
    data = DIABETES.assign(g=pd.qcut(DIABETES.age, 4, list("pqrs")))
    found = hd.debiased_lasso("y ~ bmi + g + bp", data, vcov="classical").anova()
    exact = anova_lm(smf.ols("y ~ bmi + g + bp", data).fit(), typ=2)["PR(>F)"]
    assert_allclose(found.pvalue, exact[found.index])
    assert list(found.test) == ["t", "F", "t"]
    nodewise = hd.debiased_lasso("y ~ bmi + g + bp", data, scores="nodewise", lambda_=0.1).anova()
    assert nodewise.test["g"] == "Bonferroni"


def test_a_joint_test_of_a_wide_table_has_its_size_and_gains_power():
    rng = np.random.default_rng(0)
    data = {"X": trust.chain(150, 80, 0.5, rng), "g": np.resize(list("abcde"), 150)}
    step = pd.factorize(data["g"])[0] % 2
    pvalues = []
    for effect in [0] * 100 + [0.6] * 20:
        y = data["X"][:, 0] + effect * step + rng.standard_normal(150) * (1 + step / 2)
        fit = hd.debiased_lasso("y ~ X + g", data | {"y": y}, terms="g")
        pvalues.append((fit.anova().pvalue["g"], 4 * fit.pvalues.iloc[1:].min()))
    rejected = np.array(pvalues) < 0.05
    assert rejected[:100, 0].sum() <= stats.binom.ppf(0.99, 100, 0.05)
    assert rejected[100:, 0].sum() > rejected[100:, 1].sum()


def test_a_term_too_wide_for_its_clusters_falls_back_on_bonferroni():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.random(400), "g": rng.choice(list("abcdefghijkl"), 400)})
    fit = hd.debiased_lasso("y ~ g", data, cluster=np.arange(400) % 20)
    assert fit.anova().test["g"] == "Bonferroni"


def test_max_t_matches_the_law_of_the_largest_statistic():
    rng = np.random.default_rng(0)
    # The estimates of these columns have a correlation of 0.8.
    X = rng.standard_normal((2000, 6)) @ np.linalg.cholesky(np.linalg.inv(0.8 + 0.2 * np.eye(6))).T
    y = 0.04 * X[:, 0] + rng.standard_normal(2000)
    fit, holm = (hd.debiased_lasso(X, y, adjust=adjust, seed=1) for adjust in ("maxT", "holm"))
    t, covariance = (fit.params / fit.bse).abs().iloc[1:], fit.cov_params().iloc[1:, 1:]
    draws = rng.multivariate_normal(np.zeros(6), covariance, 100_000) / fit.bse.iloc[1:].to_numpy()
    largest = np.abs(draws).max(axis=1)
    assert fit.pvalues_adj[t.idxmax()] == pytest.approx(np.mean(largest > t.max()), abs=0.02)
    assert fit.pvalues_adj[t.idxmax()] < 0.8 * holm.pvalues_adj[t.idxmax()]
    assert ((fit.pvalues <= fit.pvalues_adj) & (fit.pvalues_adj <= holm.pvalues_adj)).all()
    reach = ((fit.conf_int(simultaneous=True).upper - fit.params) / fit.bse).iloc[1:]
    assert_allclose(reach, np.quantile(largest, 0.95), rtol=0.03)


def test_simultaneous_intervals_of_a_wide_table_hold_at_once():
    rng = np.random.default_rng(0)
    x, missed = trust.chain(80, 100, 0.9, rng), 0
    with reusing_nodewise_fits():
        for _ in range(40):
            truth = trust.draw(x, "clear", rng)
            ends = hd.debiased_lasso(x, truth.y).conf_int(simultaneous=True).iloc[1:]
            missed += not ((ends.lower <= truth.beta) & (truth.beta <= ends.upper)).all()
    assert missed <= stats.binom.ppf(0.99, 40, 0.05)


def test_only_max_t_is_random_and_its_seed_is_kept():
    X, y = regression()
    assert hd.debiased_lasso(X, y).seed is None
    fit = hd.debiased_lasso(X, y, adjust="maxT")
    again = hd.debiased_lasso(X, y, adjust="maxT", seed=fit.seed, n_jobs=2)
    assert_allclose(again.pvalues_adj, fit.pvalues_adj)


@pytest.mark.parametrize(("family", "vcov"), [("gaussian", "robust"), ("cox", "classical")])
def test_a_wide_covariance_agrees_with_its_standard_errors(family, vcov):
    fit = hd.debiased_lasso(*regression(family), family=family, vcov=vcov)
    assert_allclose(np.square(fit._record.findings.covariance.root).sum(axis=0), fit.bse**2)
    both = fit.cov_params("x1 + x2").to_numpy()
    assert fit.test("x1 + x2 = 0").tidy().std_error[0] == pytest.approx(np.sqrt(both.sum()))


def test_a_table_without_standard_errors_says_so():
    with pytest.raises(hd.InputError, match="need standard errors"):
        hd.hdlm("y ~ .", DIABETES, bootstrap=1, seed=0).conf_int(simultaneous=True)
