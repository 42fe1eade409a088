"""`hierarchical_test`. A set is false if it holds no effect."""

import functools

import numpy as np

import hdreg as hd
from benchmarks.defaults.harness import Cell
from benchmarks.defaults.splits import small_troubles
from benchmarks.defaults.troubles import Regression, real_design

TROUBLES = (
    "gaussian, plain, 20 x 3",
    "gaussian, plain, 2000 x 10",
    "gaussian, plain, 60 x 100",
    "gaussian, thrice the noise in one group, 200 x 50",
    "gaussian, heteroskedastic, 100 x 120",
    "gaussian, skewed, 2% ones, 300 x 40",
    "gaussian, skewed, 2% ones, 200 x 120",
    "gaussian, weights, 200 x 30",
    "gaussian, skewed, growth, 90 x 60",
    "gaussian, heteroskedastic, gasoline, 60 x 401",
    "gaussian, 8 clusters, 400 x 5",
    "gaussian, 20 uneven clusters, 200 x 100",
    "binomial, plain, 40 x 3",
    "binomial, rare events, 200 x 100",
    "binomial, rare events, 3% ones, 600 x 20",
    "binomial, weights, 150 x 100",
    "binomial, 20 uneven clusters, 200 x 100",
    "binomial, eyedata, 120 x 200",
    "poisson, overdispersed, 200 x 10",
    "poisson, rare events, 3% ones, 600 x 20",
    "poisson, 8 clusters, 400 x 5",
    "cox, plain, 40 x 3",
    "cox, rare events, 200 x 5",
    "cox, 8 clusters, 400 x 5",
    "cox, three spells each, 100 x 60",
)
QUICK = ("gaussian, weights, 200 x 30",)


def crowded(rng):
    """Twenty effects on 40 rows of real genes: twice as many as a model may hold."""
    x, beta = real_design("eyedata")[:40, rng.permutation(200)[:60]], np.zeros(60)
    beta[:20] = rng.choice([-1, 1], 20) * 0.8 ** np.arange(20)
    return Regression(x, x @ beta + 0.02 * rng.standard_normal(40), beta, {"family": "gaussian"})


def run(rng, draw, **options):
    x, y, beta, described = draw(rng)
    sets = hd.hierarchical_test(x, y, seed=0, **described | options).sets
    effects = {f"x{j + 1}" for j in np.flatnonzero(beta)}
    return {
        "false": any(effects.isdisjoint(members) for members in sets),
        "finds": any("x1" in members for members in sets),
        "finds alone": any(list(members) == ["x1"] for members in sets),
    }


def cells():
    every, method = small_troubles(), "hierarchical_test"
    for name in TROUBLES:
        yield Cell(method, name, functools.partial(run, draw=every[name].draw), name in QUICK)
    spells = "cox, three spells each, 100 x 60"
    alone = functools.partial(run, draw=every[spells].draw, cluster=None)
    yield Cell(f"{method} without cluster", spells, alone)
    yield Cell(method, "eyedata, twenty effects, 40 x 60", functools.partial(run, draw=crowded))
