"""The panels on which pyfixest's did2s was recorded. It does not import hdreg."""

import numpy as np
import pandas as pd

NEVER = 999


def panel(first=(3, 5, 8, NEVER), states=40, years=12, noise=0.5, seed=32):
    """States adopt `d` in their `first` year. Its `effect` differs by cohort, and grows."""
    rng, n = np.random.default_rng(seed), states * years
    state, year = np.divmod(np.arange(n), years)
    start = np.asarray(first)[rng.permutation(states) % len(first)][state]
    data = pd.DataFrame({"state": state, "year": year, "d": 1 * (year >= start)})
    data["since"] = np.where(start < NEVER, year - start, np.inf)
    data["effect"] = data.d * (1 + 0.3 * (year - start) - 0.1 * start)
    data["x1"], data["x2"] = rng.standard_normal((2, n)) + 0.5 * data.d.to_numpy()
    level = rng.standard_normal(states)[state] + rng.standard_normal(years)[year]
    walk = rng.standard_normal((states, years)).cumsum(axis=1).ravel()
    data["plain"] = level + data.effect + noise * (rng.standard_normal(n) + 0.3 * walk)
    data["y"] = data.plain + data.x1 - 0.5 * data.x2
    return data.assign(region=state % 2, pair=state // 2, w=rng.uniform(0.2, 3, n))


def unbalanced():
    """A fifth of the rows are gone, but none of the two before adoption, or of that year."""
    data = panel()
    return data[(np.random.default_rng(0).random(len(data)) > 0.2) | data.since.between(-2, 0)]


# The data, the controls, and keywords of treatment_effect beside absorb="state + year".
CASES = {
    "balanced": (panel, None, {}),
    "controls": (panel, "x1 + x2", {}),
    "unbalanced": (unbalanced, "x1 + x2", {}),
    "weights": (unbalanced, "x1", {"weights": "w"}),
    "everyone adopts": (lambda: panel(first=(3, 5, 9)), None, {}),
    "coarser clusters": (panel, "x1 + x2", {"cluster": "pair"}),
    "effects by region and year": (panel, "x1", {"absorb": "state + region:year"}),
    "one date": (lambda: panel(first=(6, NEVER)), "x1 + x2", {"estimand": "att"}),
}
