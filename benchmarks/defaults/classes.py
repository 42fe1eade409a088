"""Tables for ordered levels and for classes: `glm`, and the ordinal `debiased_lasso`.

The first column has an effect, and the second has none. "misses cut" is of the last cut point, and
"rejects term" is the joint test of the second column in all classes.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

import hdreg as hd
from benchmarks.defaults.harness import Cell

LEVEL = 0.05
EVEN, RARE_LAST, RARE_FIRST = (0.3, 0.4, 0.3), (0.55, 0.41, 0.04), (0.04, 0.48, 0.48)


class Setting(NamedTuple):
    """`levels` are the probabilities where all columns are 0. With a `group`, the second column
    marks so many rows. `real` names the data set whose columns are drawn from."""

    n: int
    p: int
    levels: tuple[float, ...] = EVEN
    effect: float = 0.7
    weighted: bool = False
    clusters: int = 0
    group: int = 0
    real: str = ""


@functools.cache
def real_columns(name):
    x = hd.datasets.load(name).select_dtypes("number").iloc[:, :30].to_numpy(dtype=float)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def columns(rng, setting):
    """Neighbours correlate at 0.5. Clusters are uneven, and hold half of each column's variance."""
    n, p, options = setting.n, setting.p, {}
    x = rng.standard_normal((n, p))
    if setting.clusters:
        sizes = np.linspace(1, 5, setting.clusters)
        codes = np.repeat(np.arange(len(sizes)), rng.multinomial(n, sizes / sizes.sum()))
        x = (x + rng.standard_normal((len(sizes), p))[codes]) / np.sqrt(2)
        options["cluster"] = codes
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + np.sqrt(0.75) * x[:, j]
    if setting.real:
        every = real_columns(setting.real)
        x = every[np.ix_(rng.permutation(len(every))[:n], rng.permutation(every.shape[1])[:p])]
    if setting.group:
        x[:, 1] = np.arange(n) < setting.group
    if setting.weighted:
        options["weights"] = rng.lognormal(0, 1, n)
    return x, options


def draw(rng, setting, family):
    """Rows of a cluster are tied by a Gaussian copula, so the model holds for each row."""
    x, options = columns(rng, setting)
    noise, levels = rng.standard_normal(setting.n), np.array(setting.levels)
    if setting.clusters:
        shared = rng.standard_normal(setting.clusters)[options["cluster"]]
        noise = np.sqrt(0.7) * noise + np.sqrt(0.3) * shared
    eta = setting.effect * x[:, :1]
    if family == "ordinal":
        through = special.expit(special.logit(levels.cumsum()[:-1]) - eta)
    else:  # the effect is on the last class alone
        is_last = np.arange(len(levels)) == len(levels) - 1
        through = special.softmax(np.log(levels) + eta * is_last, axis=1).cumsum(axis=1)[:, :-1]
    return x, (special.ndtr(noise)[:, None] > through).sum(axis=1), options


def judge(method, family, setting, rng):
    x, y, options = draw(rng, setting, family)
    if family == "multinomial" and len(np.unique(y)) < len(setting.levels):
        raise hd.InputError("A class has no rows, so the table is of another model.")
    fit = method(x, y, family=family, adjust="holm", **options)
    classes = len(setting.levels) - 1 if family == "multinomial" else 1
    table = fit.tidy()
    slopes, effect = table.iloc[-setting.p * classes :], classes - 1
    rates = {
        "false": (np.delete(slopes.pvalue_adj, effect) < LEVEL).any(),
        "rejects": slopes.pvalue.iloc[effect + classes] < LEVEL,
        "misses": not slopes.lower.iloc[effect] <= setting.effect <= slopes.upper.iloc[effect],
        "finds": slopes.pvalue.iloc[effect] < LEVEL,
    }
    if family == "multinomial":
        rates["rejects term"] = fit.anova().pvalue.iloc[1] < LEVEL
    elif len(table) - len(slopes) == len(setting.levels) - 1:
        cut, truth = table.iloc[-setting.p - 1], -special.logit(setting.levels[-1])
        rates["misses cut"] = not cut.lower <= truth <= cut.upper
    return rates


SMALL = {
    "40 x 3": Setting(40, 3),
    "300 x 5": Setting(300, 5),
    "100 x 12": Setting(100, 12),
    "7 levels, 150 x 4": Setting(150, 4, (1 / 7,) * 7),
    "rare last level, 150 x 3": Setting(150, 3, RARE_LAST),
    "rare first level, 150 x 3": Setting(150, 3, RARE_FIRST),
    "a group of 4, 120 x 3": Setting(120, 3, group=4),
    "weights, 150 x 4": Setting(150, 4, weighted=True),
    "12 clusters, 240 x 3": Setting(240, 3, clusters=12),
    "40 clusters and weights, 400 x 4": Setting(400, 4, weighted=True, clusters=40),
    "breast cancer, 150 x 6": Setting(150, 6, real="breast_cancer"),
}
ORDERED = {
    "one common level, 200 x 4": Setting(200, 4, (0.92, 0.05, 0.03)),
    "60 levels, 60 x 4": Setting(60, 4, (1 / 60,) * 60),
    "100 x 20": Setting(100, 20),
}
WIDE = {
    "40 x 3": SMALL["40 x 3"],
    "100 x 20": ORDERED["100 x 20"],
    "100 x 150": Setting(100, 150, (0.2,) * 5, effect=1),
    "60 levels, 80 x 100": Setting(80, 100, (1 / 60,) * 60, effect=1),
    "one common level, 120 x 150": Setting(120, 150, (0.85, 0.11, 0.04), effect=1),
    "weights, 100 x 150": Setting(100, 150, effect=1, weighted=True),
    "30 clusters, 120 x 150": Setting(120, 150, effect=1, clusters=30),
    "breast cancer, 100 x 30": Setting(100, 30, effect=1, real="breast_cancer"),
}


def cells():
    studies = [
        (hd.glm, "ordinal", SMALL | ORDERED),
        (hd.glm, "multinomial", SMALL),
        (hd.debiased_lasso, "ordinal", WIDE),
    ]
    return [
        Cell(
            f"{method.__name__}, {family}",
            name,
            functools.partial(judge, method, family, setting),
            quick=method is hd.glm and name == "40 x 3",
        )
        for method, family, settings in studies
        for name, setting in settings.items()
    ]
