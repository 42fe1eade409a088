"""Record scikit-survival's Brier scores and time-dependent areas, for tests/cohort.

Usage, from the top of the checkout: python tools/record_scikit_survival.py

The model is Cox's on mgus2, fitted to the even rows and scored on the odd ones. "untied" moves each
censored time half a month later, so that no rule for ties of events with censoring matters.
"""

import json
from pathlib import Path

import pandas as pd
import sksurv
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import brier_score, cumulative_dynamic_auc
from sksurv.util import Surv

FOLDER = Path("tests/reference/clinical")
TIMES = [24, 60, 120]

data = pd.read_csv(FOLDER / "mgus2.csv")
X, found = data[["age", "hgb", "creat"]], {"version": sksurv.__version__}
for name, delay in {"tied": 0, "untied": 0.5}.items():
    y = Surv.from_arrays(data.cause > 0, data.time + delay * (data.cause == 0))
    model = CoxPHSurvivalAnalysis(tol=1e-14).fit(X[::2], y[::2])
    curves = [curve(TIMES) for curve in model.predict_survival_function(X[1::2])]
    found[name] = {
        "brier": brier_score(y[1::2], y[1::2], curves, TIMES)[1].tolist(),
        "auc": cumulative_dynamic_auc(y[1::2], y[1::2], model.predict(X[1::2]), TIMES)[0].tolist(),
    }
(FOLDER / "scikit-survival.json").write_text(json.dumps(found) + "\n")
