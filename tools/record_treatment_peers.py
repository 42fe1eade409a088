"""Record DoubleML's, pyfixest's and PySensemakr's answers for the tests of treatment_effect.

Run it from the repository's root, in an environment that has them. It does not need hdreg.
"""

import json
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import doubleml
import numpy as np
import pandas as pd
import pyfixest
import statsmodels.formula.api as smf
from sensemakr import sensitivity_bounds, sensitivity_statistics

TESTS = Path(__file__).parent.parent / "tests"
sys.path.insert(0, str(TESTS))

import treatment_cases as cases  # noqa: E402


def fixest(data, treatment="d", instruments=None, absorb=None, cluster=None, **case):
    poisson = case.get("family") == "poisson"
    formula = f"{'count' if poisson else 'y'} ~ {cases.CONTROLS}"
    formula += "" if instruments else f" + {treatment}"
    formula += f" | {absorb.replace(':', '^')}" if absorb else ""
    formula += f" | {treatment} ~ {instruments}" if instruments else ""
    vcov = {"CRV1": cluster} if cluster else {"robust": "hetero", "classical": "iid"}[case["vcov"]]
    options = {"iwls_tol": 1e-13} if poisson else {"weights": case.get("weights")}
    fit = (pyfixest.fepois if poisson else pyfixest.feols)(
        formula, data, vcov=vcov, fixef_tol=1e-12, **options
    )
    names = treatment.split(" + ")
    answer = {
        "estimate": fit.coef()[names].tolist(),
        "std_error": fit.se()[names].tolist(),
        "pvalue": fit.pvalue()[names].tolist(),
        "nobs": int(fit._N),
    }
    return answer | ({"first_stage": float(fit._f_stat_1st_stage)} if instruments else {})


def fitted_double_ml(data, treatment, learner, instruments=None, estimand=None, repeats=1):
    controls = list(data.filter(regex="^x"))
    held = doubleml.DoubleMLData(data, "y", treatment, controls, z_cols=instruments)
    response, other = (cases.learners()[name] for name in learner)
    if estimand:
        model = doubleml.DoubleMLIRM(
            held, response, other, score={"ate": "ATE", "att": "ATTE"}[estimand]
        )
    elif instruments:
        model = doubleml.DoubleMLPLIV(held, response, other, other)
    else:
        model = doubleml.DoubleMLPLR(held, response, other)
    ids = [data[f"fold{r + 1}"].to_numpy() for r in range(repeats)]
    model.set_sample_splitting(
        [[(np.flatnonzero(f != k), np.flatnonzero(f == k)) for k in range(4)] for f in ids]
    )
    return model.fit()


def double_ml(data, **case):
    model = fitted_double_ml(data, **case)
    return {
        "estimate": model.coef.tolist(),
        "std_error": model.se.tolist(),
        "repeats": model.all_coef[0].tolist(),
        "repeat_errors": model.all_se[0].tolist(),
    }


def group_effects(data):
    """The subgroups' indicators are among the controls, as hdreg puts them."""
    groups = pd.get_dummies(cases.subgroups(data))
    data = data.join(groups.iloc[:, 1:].astype(float).add_prefix("x_"))
    effects = fitted_double_ml(data, **cases.SURVEY_CASES["ate"]).gate(groups).summary
    return {"estimate": effects["coef"].tolist(), "std_error": effects["std err"].tolist()}


def robustness(data):
    model = fitted_double_ml(data, **cases.SURVEY_CASES["ridge"]).sensitivity_analysis()
    return float(model.sensitivity_params["rv"][0])


def sensemakr(data):
    model = smf.ols("y ~ dose + x1 + x2 + x3 + x4 + x5 + x6", data).fit()
    values = [sensitivity_statistics.robustness_value(model, "dose", alpha=a) for a in (1.0, 0.05)]
    bounds = pd.concat(
        sensitivity_bounds.ovb_bounds(model, "dose", {name: columns}, kd=strength)
        for name, columns in cases.BENCHMARKS.items()
        for strength in cases.STRENGTHS
    )
    kept = ["r2dz_x", "r2yz_dx", "adjusted_estimate", "adjusted_lower_CI", "adjusted_upper_CI"]
    return {"values": np.ravel(values).tolist(), "bounds": bounds[kept].to_numpy(float).tolist()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recorded = {
        "versions": {
            name: version(name) for name in ("DoubleML", "pyfixest", "PySensemakr", "scikit-learn")
        },
        "pyfixest": {k: fixest(cases.panel(), **case) for k, case in cases.PANEL_CASES.items()},
        "DoubleML": {
            k: double_ml(cases.survey(), **case) for k, case in cases.SURVEY_CASES.items()
        },
        "DoubleML subgroups": group_effects(cases.survey()),
        "DoubleML robustness": robustness(cases.survey()),
        "sensemakr": sensemakr(cases.survey()),
    }
    path = TESTS / "inference" / "treatment" / "recorded.json"
    path.write_text(json.dumps(recorded, indent=1) + "\n")
