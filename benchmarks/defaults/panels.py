"""Staggered adoption: the effect on the treated, its event study, and the two-way coefficient.

Errors and controls are serially correlated within states. Effects differ by cohort and grow with
time. The truth is the mean effect of the treated rows that the fit kept.
"""

import functools

import numpy as np
import pandas as pd
from scipy import special

import hdreg as hd
from benchmarks.defaults.harness import Cell

NEVER = 999
LEVEL = 0.05


def series(rng, shape, memory):
    """Autoregressions of variance 1 along the last axis."""
    values = rng.standard_normal(shape)
    for t in range(1, shape[-1]):
        values[..., t] = memory * values[..., t - 1] + np.sqrt(1 - memory**2) * values[..., t]
    return values


def draw(rng, states=48, years=12, first=(3, 6, 9, NEVER), p=200, strength=0.5, **trouble):
    """A panel. Five controls drift in the states that adopt early, and have `strength` each.

    Five more only predict the response. `trouble` may ask for `equal` effects, `treated` states
    only, `missing` rows, `weights`, `uneven` noise, `trends` of states, `repeal`, a `pretrend`, or
    a binary response with some `risk`.
    """
    start = rng.permutation(np.resize(first, states))
    start[trouble.get("treated", states) :] = NEVER
    since, time = np.arange(years) - start[:, None], np.arange(years) / years
    on = (since >= 0) & (since < trouble.get("repeal", years))
    effect = 0.15 * (since + 1) * (2 - start[:, None] / years) * (since >= 0)
    if trouble.get("equal"):
        effect = 0.8 * on
    early = 1 - np.minimum(start[:, None] / years, 1)
    noise = series(rng, (states, years), 0.5)
    if trouble.get("uneven"):
        noise *= np.exp(0.5 * rng.standard_normal((states, 1))) * (1 + (start[:, None] < NEVER))
    y = rng.standard_normal((states, 1)) + early + rng.standard_normal(years) + effect + noise
    y += trouble.get("trends", 0) * (early + rng.standard_normal((states, 1))) * time
    y += trouble.get("pretrend", 0) * (start[:, None] < NEVER) * time
    x = series(rng, (p, states, years), 0.7)
    for j in range(1, p):
        x[j] = 0.5 * x[j - 1] + np.sqrt(0.75) * x[j]
    if p:
        x[:50:10] += trouble.get("drift", 3) * early * time
        y += strength * x[:50:10].sum(axis=0) + 0.5 * x[5:50:10].sum(axis=0)
    if "risk" in trouble:
        y, effect = 1.0 * (noise > special.ndtri(1 - trouble["risk"])), 0 * effect
    state, year = np.divmod(np.arange(states * years), years)
    data = pd.DataFrame(x.reshape(p, len(state)).T, columns=[f"x{j}" for j in range(p)])
    data = data.assign(state=state, year=year, d=on.ravel(), y=y.ravel())
    if trouble.get("weights"):
        data["w"] = np.exp(rng.standard_normal(states))[state]
    truth = pd.DataFrame({"effect": effect.ravel(), "since": since.ravel(), "w": data.get("w", 1)})
    kept = rng.random(len(data)) >= trouble.get("missing", 0)
    return data[kept], truth[kept]


def run(rng, estimand="auto", **design):
    data, truth = draw(rng, **design)
    options = {"absorb": "state[year] + year" if "trends" in design else "state + year"}
    options |= {"weights": "w"} if "w" in data else {}
    options |= {"cluster": "state"} if estimand == "coefficient" else {}
    fit = hd.treatment_effect("y ~ .", data, treatment="d", estimand=estimand, **options)
    rows = truth[data.d & data.index.isin(fit.resid.index)]
    low, high = fit.conf_int().iloc[0]
    rates = {"misses": not low <= np.average(rows.effect, weights=rows.w) <= high}
    rates["finds"] = low > 0
    if not hasattr(fit, "event_study"):
        return rates
    study = fit.event_study()
    if "pretrend" in design:
        return {"finds the trend": study.pretrend_pvalue < LEVEL}
    seen = truth.since.groupby(data.state).transform(lambda since: {-1, 0} <= set(since))
    rows = rows[seen[rows.index].astype(bool)]
    effects = (rows.effect * rows.w).groupby(rows.since).sum() / rows.w.groupby(rows.since).sum()
    table = study.tidy().set_index("time")
    effects = effects.reindex(table.index, fill_value=0)
    return rates | {
        "band misses": not effects.between(table.band_lower, table.band_upper).all(),
        "times missed": 1 - effects.between(table.lower, table.upper).mean(),
        "rejects trends": study.pretrend_pvalue < LEVEL,
    }


PLAIN = {"p": 0, "equal": True}
DESIGNS = {
    "200 controls": {},
    "200 controls, weak confounders": {"strength": 0.15},
    "200 controls, slight drift, equal effects": {"strength": 0.2, "drift": 1.5, "equal": True},
    "200 controls, 20 states": {"states": 20, "strength": 0.3},
    "200 controls, unbalanced and weighted": {"missing": 0.2, "weights": True},
    "no controls": PLAIN,
    "everyone adopts, each in its own year": PLAIN
    | {"states": 16, "years": 20, "first": range(3, 19)},
    "3 treated states": PLAIN | {"first": (3, 6, 9), "treated": 3, "uneven": True},
    "6 treated states": PLAIN | {"first": (3, 6, 9), "treated": 6, "uneven": True},
    "3 treated states, one date": PLAIN | {"first": (6,), "treated": 3},
    "one date": PLAIN | {"first": (6, NEVER)},
    "a 0/1 response with 5% ones, no effect": {"p": 0, "risk": 0.05},
    "states' own trends": {"p": 0, "trends": 3},
    "repealed, with a lasting effect": {"p": 0, "repeal": 3},
    "trends that are not parallel": PLAIN | {"pretrend": 2},
}


def cells():
    own = [
        Cell("treatment_effect", f"panel, {name}", functools.partial(run, **design))
        for name, design in DESIGNS.items()
    ]
    two_way = functools.partial(run, estimand="coefficient", p=0)
    return [*own, Cell("two-way coefficient", "panel, growing effects", two_way, limit=100)]
