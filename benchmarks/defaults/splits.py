"""`hdlm` and `hdglm`. A fit is ten cross-validations, so only the smaller troubles are run."""

import functools

import numpy as np

import hdreg as hd
from benchmarks import trust
from benchmarks.defaults.harness import Cell
from benchmarks.defaults.troubles import (
    LEVEL,
    Regression,
    Trouble,
    judge_table,
    real_design,
    troubles,
)
from benchmarks.defaults.troubles import draw as troubled

TROUBLES = (
    "gaussian, plain, 20 x 3",
    "gaussian, plain, 2000 x 10",
    "gaussian, plain, 60 x 100",
    "gaussian, thrice the noise in one group, 200 x 50",
    "gaussian, heteroskedastic, 40 x 5",
    "gaussian, skewed, 2% ones, 300 x 40",
    "gaussian, weights, 200 x 30",
    "gaussian, skewed, growth, 90 x 60",
    "gaussian, 8 clusters, 400 x 5",
    "gaussian, 20 uneven clusters, 200 x 100",
    "binomial, plain, 200 x 20",
    "binomial, rare events, 200 x 5",
    "binomial, rare events, 3% ones, 600 x 20",
    "binomial, weights, 150 x 100",
    "binomial, 8 clusters, 400 x 5",
    "poisson, plain, 40 x 3",
    "poisson, overdispersed, 200 x 10",
    "poisson, rare events, 200 x 5",
    "cox, plain, 40 x 3",
    "cox, rare events, 200 x 5",
    "cox, three spells each, 100 x 60",
    "finegray, plain, 60 x 3",
    "finegray, plain, 150 x 100",
)


def small_troubles():
    """The shared troubles, and about ten events beside five columns."""
    every = troubles()
    for family in ("binomial", "poisson", "cox"):
        made = functools.partial(troubled, family=family, n=200, p=5, level=-3)
        every[f"{family}, rare events, 200 x 5"] = Trouble(family, 200, 5, made)
    return every


def several_effects(rng, design, response):
    """A response of `trust.draw`, with the effects moved to the first columns."""
    if design.startswith("chain"):
        x = trust.chain(100, 200, float(design.split()[1]), rng)
    else:
        x = real_design(design)
    y, beta, effects = trust.draw(x, response, rng)
    order = np.append(effects, np.delete(np.arange(len(beta)), effects))
    return Regression(x[:, order], y, beta[order], {"family": "gaussian"})


def judge_effects(fit, beta):
    table, real = fit.tidy().iloc[-len(beta) :], beta != 0
    single, adjusted = table[["pvalue", "pvalue_adj"]].to_numpy().T < LEVEL
    return {
        "false": adjusted[~real].any(),
        "misses": 1 - ((table.lower <= beta) & (beta <= table.upper))[real].mean(),
        "finds": single[real].mean(),
        "finds adjusted": adjusted[real].mean(),
    }


def run(rng, draw, judge=judge_table, **options):
    x, y, beta, described = draw(rng)
    return judge(hd.hdglm(x, y, seed=rng, **described | options), beta)


def run_confounded(rng):
    """A treatment without an effect, whose noise grows with its own variation."""
    x, y = trust.confounded(rng, uneven=True)
    return {"rejects": hd.hdlm(x, y, unpenalized="x1", seed=rng).pvalues["x1"] < LEVEL}


def cells():
    every = small_troubles()
    for name in TROUBLES:
        method = "hdlm" if every[name].family == "gaussian" else "hdglm"
        yield Cell(method, name, functools.partial(run, draw=every[name].draw))
    spells = "cox, three spells each, 100 x 60"
    alone = functools.partial(run, draw=every[spells].draw, cluster=None)
    yield Cell("hdglm without cluster", spells, alone)
    yield Cell("hdlm", "gaussian, heteroskedastic, confounded, 100 x 201", run_confounded)
    for selector, design, response in (
        (None, "chain 0.5", "noisy"),
        (None, "chain 0.9", "clear"),
        (None, "eyedata", "clear"),
        (None, "growth", "ten"),
        ("mcp", "gasoline", "sharp"),
        ("mcp", "growth", "sharp"),
    ):
        draw = functools.partial(several_effects, design=design, response=response)
        own = functools.partial(run, draw=draw, judge=judge_effects, selector=selector)
        yield Cell(f"hdlm with {selector}" if selector else "hdlm", f"{design}, {response}", own)
