"""Regressions with ordinary trouble, on which every table and test of sets is judged."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import hdreg as hd
from benchmarks import trust

LEVEL = 0.05


class Regression(NamedTuple):
    """The data, the true coefficients, and the arguments that describe the data to a method."""

    x: np.ndarray
    y: np.ndarray
    beta: np.ndarray
    options: dict[str, Any]


class Trouble(NamedTuple):
    family: str
    n: int
    p: int
    draw: Callable[[np.random.Generator], Regression]
    is_real: bool = False


@functools.cache
def real_design(name):
    response = {"words": "Log_Length", "growth": "Outcome", "finemapping": ["y1", "y2"]}
    x = trust.standardised(hd.datasets.load(name).drop(columns=response.get(name, "y")))
    copies = np.triu(np.abs(x.T @ x) > len(x) * (1 - 1e-9), 1).any(axis=0)
    return np.asfortranarray(x[:, ~copies])


def draw(rng, family, n, p, *, design=None, rare=0.0, noise="normal", level=0.0, **rows):
    """Column 0 has an effect of about four standard errors. Column 1 has none, and the trouble.

    `rare` is the fraction of ones in 0/1 columns, and `level` the intercept. `rows` may ask for
    log-normal `weights`, for `clusters` (a number, with `uneven` sizes), or for `spells`.
    """
    options, shared = {"family": family}, np.zeros(n)
    x = trust.chain(n, p, 0.5, rng) if design is None else real_design(design)[:n, :p]
    x = x[:, rng.permutation(p)]
    if rare:
        x[:, 1:] = rng.random((n, p - 1)) < rare
    if noise == "grouped":
        x[:, 1] = rng.random(n) < 0.15
    if count := rows.get("clusters"):
        sizes = rng.lognormal(0, float(rows.get("uneven", False)), count)
        cluster = np.sort(
            np.append(np.arange(count), rng.choice(count, n - count, p=sizes / sizes.sum()))
        )
        x = (x + rng.standard_normal((count, p))[cluster]) / np.sqrt(2)
        x[:, 1] = (rng.permutation(count) < max(count // 4, 3))[cluster]
        options["cluster"], shared = cluster, rng.standard_normal(count)[cluster]
    if family == "finegray":
        options["event"] = 1
    if rows.get("weights"):
        options["weights"] = rng.lognormal(0, 1, n)
    beta = np.zeros(p)
    beta[0] = min(4 / np.sqrt(n * _information(family, level)), 1)
    y = _response(family, level + x @ beta, _noise(noise, x, shared, rng), rng)
    if rows.get("spells"):
        x, y, options["cluster"] = cut_into_spells(x, y, rng)
    return Regression(x, y, beta, options)


def _information(family, level):
    rate = np.exp(level)
    rates = {"binomial": rate / (1 + rate) ** 2, "poisson": rate, "gaussian": 1}
    return rates.get(family, rate / (1 + rate))


def _noise(kind, x, shared, rng):
    """Of variance about 1. It is normal, but for Gaussian responses."""
    own = rng.standard_normal(len(x))
    own = (own + shared) / np.sqrt(2) if shared.any() else own
    return {
        "skewed": (np.exp(own) - np.exp(0.5)) / 2.16,
        "grouped": own * (1 + 2 * x[:, 1]) / 1.5,
        "heteroskedastic": own * (np.abs(x[:, 1]) + 0.2) / 1.17,
    }.get(kind, own), kind


def _response(family, eta, noise, rng):
    """Other families take the noise's quantiles, so clusters leave the marginal model as it is."""
    values, kind = noise
    if family == "gaussian":
        return eta + values
    chance = stats.norm.cdf(values)
    if family == "binomial":
        return 1.0 * (stats.logistic.ppf(chance) < eta)
    if family == "poisson":
        frailty = rng.gamma(2, 0.5, len(eta)) if kind == "overdispersed" else 1
        return stats.poisson.ppf(chance, np.exp(eta) * frailty)
    if family == "finegray":  # Fine and Gray's (1999) own model, with 0.5 for the cause's ceiling
        risk, end = np.exp(eta), rng.exponential(3, len(eta))
        is_cause = chance < 1 - 0.5**risk
        own = -np.log(np.maximum(1 - 2 * (1 - (1 - chance) ** (1 / risk)), 1e-300))
        time = np.where(is_cause, own, rng.exponential(1, len(eta)))
        return np.column_stack([np.minimum(time, end), (time <= end) * (2 - is_cause)])
    time, end = -np.log(chance) * np.exp(-eta), rng.exponential(1, len(eta))
    return np.column_stack([np.minimum(time, end), time <= end])


def cut_into_spells(x, y, rng):
    """Each subject's follow-up in three rows of start, stop and status; and each row's subject."""
    n = len(x)
    ends = y[:, :1] * np.column_stack([np.zeros(n), np.sort(rng.random((n, 2))), np.ones(n)])
    status = y[:, 1:] * [0, 0, 1]
    spells = np.column_stack([ends[:, :-1].ravel(), ends[:, 1:].ravel(), status.ravel()])
    return np.repeat(x, 3, axis=0), spells, np.repeat(np.arange(n), 3)


def troubles():
    """By name. Each kind comes with few columns and with more columns than rows, or nearly."""
    every = {}

    def add(family, label, shapes, **kind):
        for n, p in shapes:
            made = functools.partial(draw, family=family, n=n, p=p, **kind)
            every[f"{family}, {label}, {n} x {p}"] = Trouble(family, n, p, made, "design" in kind)

    add("gaussian", "plain", [(20, 3), (2000, 10), (60, 100)])
    add("gaussian", "thrice the noise in one group", [(199, 50), (200, 50)], noise="grouped")
    add("gaussian", "heteroskedastic", [(40, 5), (100, 120)], noise="heteroskedastic")
    add("gaussian", "skewed", [(30, 5), (100, 120)], noise="skewed")
    add(
        "gaussian",
        "skewed, 2% ones",
        [(300, 40), (5000, 40), (200, 120)],
        noise="skewed",
        rare=0.02,
    )
    add("gaussian", "weights", [(200, 30), (100, 120)], weights=True)
    for family, level in (("binomial", -3), ("poisson", -3), ("cox", -3)):
        add(family, "plain", [(40, 3), (200, 20), (750, 7), (100, 120)], level=family == "cox")
        add(family, "rare events", [(200, 10), (3000, 10), (200, 100)], level=level)
        add(family, "rare events, 3% ones", [(600, 20), (6000, 20)], level=level, rare=0.03)
        add(family, "weights", [(500, 10), (150, 100)], weights=True)
    add("poisson", "overdispersed", [(200, 10), (100, 120)], noise="overdispersed", level=1)
    for family in ("gaussian", "binomial", "poisson", "cox"):
        add(family, "8 clusters", [(400, 5)], clusters=8)
        add(family, "20 uneven clusters", [(500, 10), (200, 100)], clusters=20, uneven=True)
    add("cox", "three spells each", [(300, 10), (100, 60)], spells=True, level=1)
    add("finegray", "plain", [(60, 3), (400, 10), (150, 100)])
    for design, shape in (("growth", (90, 60)), ("words", (300, 150)), ("eyedata", (120, 200))):
        add("gaussian", f"skewed, {design}", [shape], design=design, noise="skewed")
        add("binomial", design, [shape], design=design)
    add(
        "gaussian",
        "heteroskedastic, gasoline",
        [(60, 401)],
        design="gasoline",
        noise="heteroskedastic",
    )
    add("binomial", "breast_cancer", [(569, 30)], design="breast_cancer")
    add("cox", "diabetes", [(442, 10)], design="diabetes")
    return every


def judge_table(fit, beta):
    """Of a table whose last rows are the columns, with one effect in the first of them."""
    table = fit.tidy().iloc[-len(beta) :]
    lower, upper = table.lower.iloc[0], table.upper.iloc[0]
    single, adjusted = table[["pvalue", "pvalue_adj"]].to_numpy().T < LEVEL
    return {
        "false": adjusted[1:].any(),
        "rejects": single[1],
        "misses": not lower <= beta[0] <= upper,
        "finds": single[0],
        "finds adjusted": adjusted[0],
    }
