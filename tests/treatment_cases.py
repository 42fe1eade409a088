"""The data on which DoubleML's and pyfixest's answers were recorded. It does not import hdreg."""

import numpy as np
import pandas as pd

CONTROLS = "x1 + x2 + x3"


def panel():
    """An unbalanced panel with singletons, an endogenous `d`, and uneven, clustered noise."""
    rng, n = np.random.default_rng(18), 600
    unit = np.r_[rng.integers(0, 90, n - 4), 90:94]
    year, firm = rng.integers(0, 7, n), rng.integers(0, 25, n)
    data = pd.DataFrame(rng.standard_normal((n, 6)), columns=["x1", "x2", "x3", "z1", "z2", "z3"])
    level, shared = rng.standard_normal(94)[unit] + 0.2 * year, rng.standard_normal(n)
    data["d"] = data.x1 + 0.7 * data.z1 - 0.4 * data.z2 + level + shared
    data["d2"] = 0.5 * data.x2 + 0.8 * data.z3 + 0.3 * data.z1 + rng.standard_normal(n)
    noise = (1 + abs(data.x1)) * rng.standard_normal(n) + rng.standard_normal(25)[firm]
    data["y"] = 0.5 * data.d - 0.3 * data.d2 + data.x1 - data.x3 + level + shared + noise
    data["count"] = rng.poisson(np.exp(-1.2 + 0.2 * data.d + 0.3 * data.x1 + 0.5 * level))
    return data.assign(unit=unit, year=year, firm=firm, state=unit // 3, w=rng.uniform(0.2, 3, n))


# The keywords of treatment_effect. The treatment is "d" and the response "y" unless they say.
PANEL_CASES = {
    "plain": {"vcov": "robust"},
    "plain, classical": {"vcov": "classical"},
    "plain, clustered": {"cluster": "state"},
    "one factor": {"absorb": "unit", "vcov": "robust"},
    "one factor, classical": {"absorb": "unit", "vcov": "classical"},
    "clustered by the factor": {"absorb": "unit", "cluster": "unit"},
    "two factors, one nested": {"absorb": "unit + year", "cluster": "state"},
    "two factors, none nested": {"absorb": "unit + year", "cluster": "firm"},
    "three factors": {"absorb": "unit + year + firm", "vcov": "robust"},
    "an interaction": {"absorb": "state:year", "cluster": "state"},
    "weights": {"absorb": "unit + year", "cluster": "unit", "weights": "w"},
    "weights, classical": {"absorb": "unit", "vcov": "classical", "weights": "w"},
    "two-way clusters": {"absorb": "unit", "cluster": "unit + firm"},
    "two treatments": {"treatment": "d + d2", "absorb": "unit + year", "cluster": "unit"},
    "one instrument": {"instruments": "z1", "vcov": "robust"},
    "two instruments, classical": {"instruments": "z1 + z2", "vcov": "classical"},
    "three instruments": {
        "instruments": "z1 + z2 + z3",
        "absorb": "unit + year",
        "cluster": "unit",
    },
    "instruments and weights": {"instruments": "z1 + z2", "weights": "w", "cluster": "state"},
    "Poisson": {"family": "poisson", "absorb": "unit + year", "cluster": "unit"},
}


def survey():
    """A binary `d`, a numeric `dose`, and folds that keep each `site` whole."""
    rng, n = np.random.default_rng(19), 400
    data = pd.DataFrame(rng.standard_normal((n, 6)), columns=[f"x{j}" for j in range(1, 7)])
    data["z"], data["z2"] = rng.standard_normal((2, n)) + 0.5 * data.x2.to_numpy()
    data["d"] = 1 * (rng.logistic(size=n) < 1.6 * data.x1 - 0.5 * data.x2)
    data["dose"] = np.sin(data.x1) + data.z + 0.5 * data.z2 + rng.standard_normal(n)
    data["y"] = data.d * (1 + data.x1) + 0.5 * data.dose + data.x2**2 + rng.standard_normal(n)
    site = rng.permutation(n) % 40
    folds = {f"fold{r}": rng.permutation(40)[site] % 4 for r in (1, 2, 3)}
    return data.assign(site=site, **folds)


def subgroups(data):
    return np.array(["east", "north", "west"])[data.site % 3]


# For sensemakr: a benchmark's columns, in the regression of y on dose and x1 to x6.
BENCHMARKS = {"x1": ["x1"], "x1 + x2": ["x1", "x2"]}
STRENGTHS = [0.5, 1]


def learners():
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.neighbors import KNeighborsRegressor

    return {
        "ridge": Ridge(3.0),
        "neighbours": KNeighborsRegressor(15),
        "forest": RandomForestRegressor(10, max_depth=3, random_state=0),
        "logistic": LogisticRegression(C=10, solver="newton-cholesky", tol=1e-12),
    }


SURVEY_CASES = {
    "ridge": {"treatment": "dose", "learner": ("ridge", "ridge")},
    "two learners": {"treatment": "dose", "learner": ("neighbours", "ridge")},
    "forest": {"treatment": "dose", "learner": ("forest", "forest")},
    "a classifier": {"treatment": "d", "learner": ("ridge", "logistic")},
    "repeats": {"treatment": "dose", "learner": ("neighbours", "ridge"), "repeats": 3},
    "an instrument": {"treatment": "dose", "learner": ("ridge", "ridge"), "instruments": "z"},
    "ate": {"treatment": "d", "learner": ("neighbours", "logistic"), "estimand": "ate"},
    "att": {"treatment": "d", "learner": ("neighbours", "logistic"), "estimand": "att"},
}
