"""The cells of treatment_effect.

"rejects" is an interval without the true effect. "finds" is one without a false value, which lies
about three standard errors under it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special

import hdreg as hd
from benchmarks import trust
from benchmarks.defaults.harness import Cell
from benchmarks.defaults.troubles import LEVEL, real_design


class Draw(NamedTuple):
    """The treatments come first in X. `options` are keywords of treatment_effect."""

    X: np.ndarray
    y: np.ndarray
    truth: float = 0.0
    options: dict[str, Any] | None = None


def _causes(rng, n, p):
    """Controls, and the index of them that confounds (Belloni, Chernozhukov and Hansen 2014)."""
    x = trust.chain(n, p, 0.5, rng)
    cause = x @ (1 / np.arange(1, p + 1) ** 2)
    return x, cause / cause.std()


def confounded(rng, n=100, p=200, *, noise="normal", effect=0.0, weights=False):
    x, cause = _causes(rng, n, p)
    own, errors = rng.standard_normal((2, n))
    errors = {"heteroskedastic": errors * np.abs(own), "skewed": _skewed(errors)}.get(noise, errors)
    d, options = 2 * cause + own, {"weights": rng.lognormal(0, 1, n)} if weights else {}
    return Draw(np.column_stack([d, x]), effect * d + cause + errors, effect, options)


def _skewed(normal):
    return (np.exp(normal) - np.exp(0.5)) / 2.16


def many_small(rng, n=1000, p=40):
    """Every control confounds, and each too little to be selected."""
    x = rng.standard_normal((n, p))
    cause = x.sum(axis=1) * 1.5 / np.sqrt(n)
    own, errors = rng.standard_normal((2, n))
    return Draw(np.column_stack([cause + own, x]), cause + errors)


@functools.cache
def _real(name):
    """A standardised design and its response."""
    data = hd.datasets.load(name)
    y = data[{"words": "Log_Length", "growth": "Outcome", "finemapping": "y1"}.get(name, "y")]
    y = np.asarray(y if y.dtype.kind in "fiu" else y == y.iloc[0], float)
    if name in ("riboflavin", "eyedata", "gasoline"):
        x = trust.standardised(data.drop(columns="y"))
    else:
        x = real_design(name)
    if name == "breast_cancer":
        first, second = np.triu_indices(x.shape[1], 1)
        x = trust.standardised(np.column_stack([x, x[:, first] * x[:, second]]))
    return x, (y - y.mean()) / y.std()


def real(rng, name, kind, estimand=None):
    """A treatment without an effect, on a real design.

    "three": three columns move it and the response. "column": it is one of the columns, and three
    of its neighbours move the response. "response": the response is the real one, and the
    treatment follows three of its predictors. With an `estimand` the treatment is binary.
    """
    x, y = _real(name)
    (n, p), (own, errors) = x.shape, rng.standard_normal((2, len(x)))

    def three_near(target, among):
        near = rng.choice(np.argsort(-np.abs(x.T @ target))[:among], 3, replace=False)
        total = x[:, near] @ np.sign(x[:, near].T @ target)
        return total / total.std()

    if kind == "three":
        cause = x[:, rng.choice(p, 3, replace=False)] @ [1, 0.5, 0.3]
        d, y = 2 * cause / cause.std() + own, cause / cause.std() + errors
        if estimand:
            d = rng.random(n) < special.expit(cause / cause.std())
    elif kind == "column":
        at = rng.integers(p)
        d, x = x[:, at], np.delete(x, at, axis=1)
        y = three_near(d, 20) + 0.5 * errors
    else:
        d = 2 * three_near(y, p // 10) + own
    return Draw(np.column_stack([d, x]), y, 0.0, {"estimand": estimand} if estimand else {})


def small_arm(rng, n, treated, p, *, risk=None, noise="normal", confounding=0.0):
    """A few treated rows and no effect. With a `risk` the response is a rare event."""
    x, errors = rng.standard_normal((n, p)), rng.standard_normal(n)
    d = np.argsort(np.argsort(-confounding * x[:, 0] - rng.logistic(size=n))) < treated
    errors = {"skewed": _skewed(errors), "noisier": errors * (1 + 2 * d)}.get(noise, errors)
    y = x[:, 0] + 0.5 * x[:, 1] + errors if risk is None else 1.0 * (rng.random(n) < risk)
    return Draw(np.column_stack([d, x]), y)


def few_events(rng, n=200, p=100, events=5):
    x = rng.standard_normal((n, p))
    return Draw(np.column_stack([rng.random(n) < 0.5, x]), 1.0 * (np.arange(n) < events))


def clustered(rng):
    x, y, cluster = trust.clustered(rng)
    X = np.column_stack([x[:, 0] + x[:, 1], np.delete(x, 1, axis=1)])
    return Draw(X, y, options={"cluster": cluster})


def by_cluster(rng, count, treated, p, *, uneven=False, constant=False, size=10):
    """Whole clusters are treated. The controls may be `constant` within them."""
    sizes = rng.lognormal(0, float(uneven), count)
    cluster = np.repeat(np.arange(count), np.maximum(size * sizes / sizes.mean(), 2).astype(int))
    between, n = rng.standard_normal((count, p)), len(cluster)
    x = between[cluster] + (0 if constant else rng.standard_normal((n, p)))
    d = np.argsort(np.argsort(-between[:, 0] - rng.logistic(size=count))) < treated
    y = x[:, 0] + 0.7 * (rng.standard_normal(count)[cluster] + rng.standard_normal(n))
    return Draw(np.column_stack([d[cluster], x]), y, options={"cluster": cluster})


def panel(rng, states=40, years=10, p=100, treated=None):
    """State and year effects and lasting shocks. A few `treated` states start in one year."""
    state, year = np.repeat(np.arange(states), years), np.tile(np.arange(years), states)
    x = rng.standard_normal((states, years, p)).cumsum(axis=1).reshape(-1, p)
    level, noise = rng.standard_normal(states), rng.standard_normal((states, years)).cumsum(axis=1)
    law = x[:, 0] + year + level[state] + 2 * rng.standard_normal(states)[state] > 5
    law = law if treated is None else (state < treated) & (year >= years // 2)
    y = 0.3 * law + x[:, 0] + 0.5 * x[:, 1] + level[state] + 0.3 * year + 0.5 * noise.ravel()
    options = {"absorb": [state, year], "cluster": state, "estimand": "coefficient"}
    return Draw(np.column_stack([law, x]), y, 0.3, options)


def series(rng, n=200, p=20):
    """Every column and the noise carry over half of their last value."""
    x = signal.lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((n, p + 2)), axis=0)
    return Draw(np.column_stack([x[:, 0] + x[:, 2], x[:, 2:]]), x[:, 1] + x[:, 2])


def several(rng):
    x, cause = _causes(rng, 200, 200)
    treatments = cause[:, None] + trust.chain(200, 4, 0.7, rng)
    y = cause + rng.standard_normal(200)
    return Draw(np.column_stack([treatments, x]), y, options={"treatment": [0, 1, 2, 3]})


def glm(rng, family, n=400, p=200, level=-0.5):
    x, cause = _causes(rng, n, p)
    treatment = cause + rng.standard_normal(n)
    eta = 0.3 * treatment + 0.6 * cause + level
    y = rng.binomial(1, special.expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    return Draw(np.column_stack([treatment, x]), y, 0.3, {"family": family})


def average(rng, estimand, n=500, p=100, slope=0.8):
    """The effect grows with the first control, which also makes treatment likelier."""
    grid = special.ndtri((np.arange(2000) + 0.5) / 2000)
    among_treated = np.average(grid, weights=special.expit(slope * grid))
    x = rng.standard_normal((n, p))
    treated = rng.binomial(1, special.expit(slope * x[:, 0]))
    y = treated * (1 + 0.5 * x[:, 0]) + x[:, :3] @ [1, 0.5, 0.25] + rng.standard_normal(n)
    truth = 1 + 0.5 * among_treated * (estimand == "att")
    return Draw(np.column_stack([treated, x]), y, truth, {"estimand": estimand})


def instrumented(rng, m, strength, n=200):
    """The first two of m instruments move the treatment, and all of them follow the controls."""
    x, cause = _causes(rng, n, 50)
    z = rng.standard_normal((n, m)) + 0.5 * x[:, :1]
    shared, noise = rng.standard_normal((2, n))
    treatment = strength * z[:, :2].sum(axis=1) + cause + shared
    y = 0.5 * treatment + cause + 0.8 * shared + 0.6 * noise
    return Draw(np.column_stack([treatment, z, x]), y, 0.5, {"instruments": list(range(1, m + 1))})


def judge(rng, draw, gap, options):
    """With several rows, an error of any simultaneous interval counts."""
    made = draw(rng)
    options = {"treatment": 0, "seed": int(rng.integers(2**31))} | (made.options or {}) | options
    if options.pop("all_unpenalized", False):
        options["unpenalized"] = list(range(1, made.X.shape[1]))
    fit = hd.treatment_effect(made.X, made.y, **options)
    ends = fit.conf_int(simultaneous=len(fit.params) > 1)
    covers = (ends.lower <= made.truth) & (made.truth <= ends.upper)
    return {"rejects": not covers.all(), "finds": ends.lower.iloc[0] > made.truth - gap}


def subgroups(rng, n=600, p=10):
    """Three confounded arms without an effect on an event, in two subgroups."""
    x = rng.standard_normal((n, p))
    arm = (np.outer(x[:, 0], [0, 0.5, -0.5]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    group = rng.random(n) < 0.3
    y = rng.random(n) < special.expit(x[:, 0] + group - 2.5)
    options = {"treatment": [0, 1], "by": group, "estimand": "ate", "family": "binomial"}
    fit = hd.treatment_effect(np.column_stack([arm == 1, arm == 2, x]), y, **options)
    lower, upper = fit.means().conf_int().iloc[-1]
    return {
        "rejects": fit.pvalues_adj.min() < LEVEL,
        "false heterogeneity": fit.heterogeneity_pvalue < LEVEL,
        "misses a risk ratio": not lower <= 1 <= upper,
    }


def cells():
    every = [Cell("treatment_effect, ate, by", "three arms, two subgroups, 600 x 10", subgroups)]

    def add(data, gap, draw, *kinds, quick=False, **arguments):
        """Each kind is the keywords of one cell."""
        for options in kinds or [{}]:
            words = ["nothing to select" if v is True else v for v in options.values()]
            run = functools.partial(
                judge, draw=functools.partial(draw, **arguments), gap=gap, options=options
            )
            every.append(Cell(", ".join(["treatment_effect", *words]), data, run, quick))

    partial, crossfit, fixed = (
        {"method": "partial"},
        {"method": "crossfit"},
        {"all_unpenalized": True},
    )
    ate, att = {"estimand": "ate"}, {"estimand": "att"}
    binomial, poisson = {"family": "binomial"}, {"family": "poisson"}

    add("confounded, 100 x 200", 0.3, confounded, {}, partial, crossfit)
    add("confounded, an effect, 100 x 200", 0.3, confounded, effect=-0.5)
    add("heteroskedastic, 100 x 200", 0.5, confounded, noise="heteroskedastic")
    add("skewed, 100 x 200", 0.3, confounded, noise="skewed")
    add("weights, 200 x 30", 0.35, confounded, {}, fixed, n=200, p=30, weights=True)
    add("small, 25 x 10", 0.7, confounded, n=25, p=10, quick=True)
    add("many small confounders, 1000 x 40", 0.1, many_small)
    add("four treatments, 200 x 200", 0.35, several)
    add("autocorrelated, 200 x 20", 0.3, series, {"vcov": "hac"})
    for name in (
        "eyedata",
        "riboflavin",
        "gasoline",
        "finemapping",
        "words",
        "growth",
        "breast_cancer",
    ):
        for kind in ("three", "column", "response"):
            gap = 0.15 if name in ("finemapping", "words", "breast_cancer") else 0.4
            add(f"{name}, {kind}", gap, real, name=name, kind=kind)
    add("eyedata, three, binary", 0.7, real, name="eyedata", kind="three", estimand="ate")

    rare = {"n": 1000, "treated": 30, "p": 10, "risk": 0.05}
    add("30 of 1000 treated, a risk of 5%", 0.12, small_arm, {}, fixed, quick=True, **rare)
    add("30 of 1000 treated, a risk of 5%", 0.12, small_arm, ate | binomial, att, **rare)
    add("30 of 1000 treated, a risk of 5%", 2, small_arm, binomial, poisson, **rare)
    few = {"n": 300, "treated": 15, "p": 50}
    add("15 of 300 treated", 0.9, small_arm, {}, ate, att, ate | crossfit, **few)
    add("15 of 300 treated, confounded", 0.9, small_arm, ate, confounding=1, **few)
    add("15 of 300 treated, skewed", 0.9, small_arm, {}, ate, noise="skewed", **few)
    add("5 of 100 treated, noisier", 5, small_arm, fixed, n=100, treated=5, p=3, noise="noisier")
    add("5 events, 200 x 100", 0.07, few_events, {}, ate | binomial)
    add("5 events, 200 x 100", 3, few_events, binomial)

    add("binomial, 400 x 200", 0.35, glm, family="binomial")
    add("binomial, rare events, 400 x 50", 0.6, glm, family="binomial", p=50, level=-3)
    add("poisson, 400 x 200", 0.18, glm, family="poisson")
    add("ate, 500 x 100", 0.3, average, {}, crossfit, estimand="ate")
    add("att, 500 x 100", 0.35, average, estimand="att")
    add("ate, poor overlap, 500 x 20", 0.5, average, estimand="ate", p=20, slope=2)

    add("40 clusters of 5, 300 controls", 0.25, clustered, {}, crossfit)
    add("40 states, 10 years", 0.35, panel)
    add("40 states, 3 treated", 2, panel, {}, fixed, p=5, treated=3)
    add("40 states, 1 treated", 4, panel, fixed, p=5, treated=1)
    add("8 clusters, 4 treated", 2, by_cluster, {}, fixed, count=8, treated=4, p=5)
    uneven = {"count": 20, "treated": 4, "p": 30, "uneven": True}
    add("20 uneven clusters, 4 treated", 2, by_cluster, {}, ate, crossfit, **uneven)
    for p in (50, 200):
        constant = {"count": 50, "treated": 25, "p": p, "constant": True}
        add(f"50 clusters, {p} controls constant in them", 0.8, by_cluster, **constant)

    add("2 strong instruments of 40", 0.2, instrumented, m=40, strength=0.7)
    add("2 weak instruments of 40", 1, instrumented, m=40, strength=0.15)
    add("2 weak instruments of 3", 1, instrumented, m=3, strength=0.05)
    add("2 fair instruments of 5", 0.5, instrumented, m=5, strength=0.4)
    add("1 fair instrument", 0.8, instrumented, m=1, strength=0.25)
    return every
