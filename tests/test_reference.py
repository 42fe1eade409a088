"""hdreg against answers recorded from the R packages, in reference/cases.json."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdreg

FOLDER = Path(__file__).parent / "reference"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
NEVER_PREDICTORS = ("y", "w", "case", "count", "exposure", "kind", "time", "status")


def data_for(case):
    """The case's file, without the responses and weights of other cases."""
    used = [*re.split(r"\W+", case["formula"]), case["args"].get("weights")]
    unused = [name for name in NEVER_PREDICTORS if name not in used]
    return pd.read_csv(FOLDER / case["data"]).drop(columns=unused, errors="ignore")


def answer(fit, case, where):
    if case["read"] == "attribute":
        return np.ravel(getattr(fit, where)).astype(float)
    coefficients = np.array(fit.coef(where), dtype=float)
    if case["args"].get("family") == "multinomial":
        coefficients[0] -= coefficients[0].mean()  # only differences of intercepts are defined
    return coefficients.ravel()


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_agrees_with_r(case):
    fit = getattr(hdreg, case["fn"])(case["formula"], data_for(case), **case["args"])
    for where, recorded in zip(case["at"], map(np.array, case["expected"]), strict=True):
        found = answer(fit, case, where)
        assert found.shape == recorded.shape
        largest_slope = np.abs(recorded[1:]).max(initial=1e-12)
        errors = np.abs(found - recorded) / np.maximum(np.abs(recorded), largest_slope)
        assert errors.max() <= case["tol"], f"at {where}, against {case['source']}"
