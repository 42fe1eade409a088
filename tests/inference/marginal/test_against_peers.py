"""Marginal tests against plink2, GEMMA, statsmodels, and one fit a column."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hdreg as hd
from tests.related import projection, reml_ratio
from tests.scans import digest, related_study, unrelated_study, write_study

RECORDED = json.loads((Path(__file__).parents[2] / "reference/scans.json").read_text())
RESPONSES = {"gaussian": "y", "binomial": "case", "poisson": "count", "cox": "Surv(time, case)"}


def scanned(tmp_path, study, response, **options):
    data = {**study.frame, "G": hd.open_matrix(write_study(tmp_path / "a.bed", study))}
    formula = f"{response} ~ age + sex + G"
    return hd.univariate_test(formula, data, unpenalized="age + sex", vcov="classical", **options)


@pytest.mark.parametrize(("missing", "tolerance"), [(0, 1e-4), (0.02, 0.05)])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_classical_tests_are_plinks(tmp_path, family, missing, tolerance):
    """PLINK leaves out a missing call's row, where hdreg gives it the variant's mean."""
    study, recorded = unrelated_study(missing), RECORDED[f"plink {missing}"]
    assert digest(study) == recorded["digest"]
    scan = scanned(tmp_path, study, RESPONSES[family], family=family)
    plink = pd.DataFrame(recorded[RESPONSES[family]], scan.params.index)
    assert ((scan.params - plink["BETA"]).abs() <= tolerance * plink["SE"]).all()
    np.testing.assert_allclose(scan.bse, plink["SE"], rtol=tolerance)
    np.testing.assert_allclose(np.log(scan.pvalues), np.log(plink["P"]), tolerance, tolerance)


@pytest.mark.parametrize("missing", [0, 0.02])
def test_tests_under_kinship_are_gemmas(tmp_path, missing):
    """GEMMA estimates the variance ratio again for each variant."""
    study, recorded = related_study(missing), RECORDED[f"gemma {missing}"]
    assert digest(study) == recorded["digest"]
    scan = scanned(tmp_path, study, "y", kinship=study.kinship)
    assert ((scan.params - recorded["beta"]).abs() <= 0.03 * np.array(recorded["se"])).all()
    np.testing.assert_allclose(scan.bse, recorded["se"], rtol=0.003)
    np.testing.assert_allclose(scan.pvalues, recorded["p_wald"], rtol=0.05)
    plain = scanned(tmp_path, study, "y", kinship=None)
    assert ((plain.params - recorded["beta"]).abs() > np.array(recorded["se"])).any()


def test_a_factor_under_kinship_is_generalised_least_squares():
    study = related_study()
    frame, K = study.frame[:150].assign(f=np.arange(150) // 2 % 3), study.kinship[:150, :150]
    scan = hd.univariate_test(
        "y ~ age + C(f)", frame, unpenalized="age", kinship=K, vcov="classical"
    )
    F, y = np.column_stack([np.ones(150), frame["age"]]), frame["y"].to_numpy()
    P, X = projection(np.eye(150) + reml_ratio(K, F, y) * K, F), np.eye(3)[frame["f"]][:, 1:]
    inverse = np.linalg.inv(X.T @ P @ X)
    estimate = inverse @ X.T @ P @ y
    noise = (y - X @ estimate) @ P @ (y - X @ estimate) / 146
    np.testing.assert_allclose(scan.params, estimate, atol=2e-3)
    np.testing.assert_allclose(scan.bse, np.sqrt(noise * inverse.diagonal()), rtol=5e-3)


def simulated(n):
    rng = np.random.default_rng(n)
    frame = pd.DataFrame(rng.standard_normal((n, 3)), columns=["z", "a", "b"])
    frame = frame.assign(f=rng.choice(list("pqr"), n), site=rng.integers(30, size=n))
    frame = frame.assign(w=rng.uniform(0.5, 2, n), o=rng.normal(0, 0.2, n), b=frame.b + frame.z)
    eta = 0.5 * frame["a"] + 0.4 * frame["z"]
    return frame.assign(
        y=eta + rng.standard_normal(n),
        case=1 * (eta + rng.logistic(size=n) > 0),
        count=rng.poisson(np.exp(eta)),
        time=rng.exponential(np.exp(-eta)).round(1) + 0.1,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"vcov": "classical", "offset": "o", "subset": np.arange(200) > 5},
        {"vcov": "HC1", "weights": "w"},
        {"vcov": "HC1", "cluster": "site"},
    ],
)
@pytest.mark.parametrize("family", RESPONSES)
def test_textbook_tests_are_those_of_one_fit_a_term(family, options):
    frame, left = simulated(200), f"{RESPONSES[family]} ~ z"
    left += " + strata(site > 9)" * (family == "cox")
    options = options | {"family": family}
    scan = hd.univariate_test(f"{left} + a + b + f", frame, unpenalized="z", **options)
    for term in "abf":
        fit = hd.glm(f"{left} + {term}", frame, **options)
        own = [name for name in scan.params.index if name.startswith(term)]
        np.testing.assert_allclose(scan.params[own], fit.params[own], atol=1e-5)
        np.testing.assert_allclose(scan.bse[own], fit.bse[own], rtol=1e-4)
        assert scan.anova().pvalue[term] == pytest.approx(fit.anova().pvalue[term], rel=1e-2)


@pytest.mark.parametrize("vcov", ["classical", "HC0", "HC2", "HC3"])
def test_least_squares_is_statsmodels(vcov):
    frame = simulated(600)
    scan = hd.univariate_test("y ~ z + a + b", frame, unpenalized="z", vcov=vcov, weights="w")
    for name in "ab":
        fit = smf.wls(f"y ~ z + {name}", frame, weights=frame["w"])
        fit = fit.fit(cov_type=vcov.replace("classical", "nonrobust"), use_t=True)
        assert scan.params[name] == pytest.approx(fit.params[name], rel=1e-9)
        assert scan.pvalues[name] == pytest.approx(fit.pvalues[name], rel=1e-6, abs=0)


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("options", [{}, {"weights": "w"}])
def test_default_tests_of_common_columns_are_near_the_robust_fits(family, options):
    frame, left = simulated(1500), f"{RESPONSES[family]} ~ z"
    scan = hd.univariate_test(f"{left} + a + b", frame, family=family, unpenalized="z", **options)
    for name in "ab":
        fit = hd.glm(f"{left} + {name}", frame, family=family, **options)
        assert abs(scan.params[name] - fit.params[name]) < 0.05 * fit.bse[name]
        assert scan.bse[name] == pytest.approx(fit.bse[name], rel=0.06)
