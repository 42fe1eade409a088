"""How often treatment_effect rejects the true effect, on simulated data.

Run it from the top of the checkout: python -m benchmarks.treatment_study [--scale 1] [NAME ...]
The real designs need HDREG_DATA or a network.
"""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import hdreg as hd
from benchmarks import trust

LEVEL = 0.05
METHODS = {method: {"method": method} for method in ("double", "partial", "crossfit")}
METHODS["forward"] = {"search": "forward"}
METHODS["crossfit forward"] = {"method": "crossfit", "search": "forward"}


class Draw(NamedTuple):
    """The treatments come first in X. `options` are keywords of treatment_effect."""

    X: np.ndarray
    y: np.ndarray
    truth: float = 0.0
    options: dict | None = None


def _causes(rng, n, p):
    """Controls, and the index of them that confounds, as in `trust.confounded`."""
    x = trust.chain(n, p, 0.5, rng)
    cause = x @ (1 / np.arange(1, p + 1) ** 2)
    return x, cause / cause.std()


def confounded(rng, uneven=False):
    return Draw(*trust.confounded(rng, uneven=uneven))


@functools.cache
def _design(name):
    return trust.standardised(hd.datasets.load(name).drop(columns="y"))


def real(rng, name):
    """Three columns of a real matrix move both the treatment and the response."""
    x = _design(name)
    cause = x[:, rng.choice(x.shape[1], 3, replace=False)] @ [1, 0.5, 0.3]
    own, noise = rng.standard_normal((2, len(x)))
    return Draw(np.column_stack([cause + own, x]), cause + noise)


def clustered(rng):
    x, y, cluster = trust.clustered(rng)
    treatment = x[:, 0] + x[:, 1]
    X = np.column_stack([treatment, np.delete(x, 1, axis=1)])
    return Draw(X, y, options={"cluster": cluster})


def panel(rng, states=40, years=10, p=100):
    """Laws that come in at different times, with state and year effects and lasting shocks."""
    state, year = np.repeat(np.arange(states), years), np.tile(np.arange(years), states)
    x = rng.standard_normal((states, years, p)).cumsum(axis=1).reshape(-1, p)
    level, noise = rng.standard_normal(states), rng.standard_normal((states, years)).cumsum(axis=1)
    law = x[:, 0] + year + level[state] + 2 * rng.standard_normal(states)[state] > 5
    y = 0.3 * law + x[:, 0] + 0.5 * x[:, 1] + level[state] + 0.3 * year + 0.5 * noise.ravel()
    return Draw(np.column_stack([law, x]), y, 0.3, {"absorb": [state, year], "cluster": state})


def several(rng):
    x, cause = _causes(rng, 200, 200)
    treatments = cause[:, None] + trust.chain(200, 4, 0.7, rng)
    y = cause + rng.standard_normal(200)
    return Draw(np.column_stack([treatments, x]), y, options={"treatment": [0, 1, 2, 3]})


def glm(rng, family):
    x, cause = _causes(rng, 400, 200)
    treatment = cause + rng.standard_normal(400)
    eta = 0.3 * treatment + 0.6 * cause - 0.5
    y = rng.binomial(1, special.expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    return Draw(np.column_stack([treatment, x]), y, 0.3, {"family": family})


def average(rng, estimand):
    """The effect grows with the first control, which also makes treatment likelier."""
    x = trust.chain(50_000, 2, 0.5, np.random.default_rng(0))
    among_treated = np.average(x[:, 0], weights=special.expit(x @ [0.8, 0.3]))
    x = rng.standard_normal((500, 100))
    x[:, 1] = 0.5 * x[:, 0] + 0.75**0.5 * x[:, 1]
    treated = rng.binomial(1, special.expit(x[:, :2] @ [0.8, 0.3]))
    y = treated * (1 + 0.5 * x[:, 0]) + x[:, :3] @ [1, 0.5, 0.25] + rng.standard_normal(500)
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


class Scenario(NamedTuple):
    draw: Callable[..., Draw]
    arguments: dict
    runs: dict[str, int]


def _runs(*counts):
    """The runs of each method, in the order of METHODS."""
    return {method: runs for method, runs in zip(METHODS, counts, strict=False) if runs}


SCENARIOS = {
    "even": Scenario(confounded, {}, _runs(500, 500, 500, 200)),
    "uneven": Scenario(confounded, {"uneven": True}, _runs(500, 500, 500)),
    "eyedata": Scenario(real, {"name": "eyedata"}, _runs(200, 0, 0, 200, 100)),
    "gasoline": Scenario(real, {"name": "gasoline"}, _runs(200, 0, 0, 200)),
    "riboflavin": Scenario(real, {"name": "riboflavin"}, _runs(200, 0, 0, 200)),
    "clustered": Scenario(clustered, {}, _runs(200, 0, 100)),
    "panel": Scenario(panel, {}, _runs(200, 0, 100)),
    "several": Scenario(several, {}, _runs(200)),
    "binomial": Scenario(glm, {"family": "binomial"}, _runs(200)),
    "poisson": Scenario(glm, {"family": "poisson"}, _runs(200)),
    "ate": Scenario(average, {"estimand": "ate"}, _runs(200, 0, 100)),
    "att": Scenario(average, {"estimand": "att"}, _runs(200)),
    "weak": Scenario(instrumented, {"m": 3, "strength": 0.05}, _runs(200)),
    "many": Scenario(instrumented, {"m": 40, "strength": 0.7}, _runs(100)),
    "many-weak": Scenario(instrumented, {"m": 40, "strength": 0.15}, _runs(100)),
}


class Rates(NamedTuple):
    """Shares of runs. `flagged` tables name overlooked controls; `silent` ones just reject."""

    table: float
    flagged: float
    silent: float
    anderson_rubin: float | None


def rejections(name, method, runs, seed=2024):
    """The share of runs that reject the truth: by the table, and by Anderson and Rubin's test.

    With several treatments, a run counts if any simultaneous interval misses.
    """
    scenario, rng = SCENARIOS[name], np.random.default_rng([seed, list(SCENARIOS).index(name)])
    table, robust, flagged = [], [], []
    for run in range(runs):
        draw = scenario.draw(rng, **scenario.arguments)
        options = {"treatment": 0, "seed": run} | METHODS[method] | (draw.options or {})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hd.DataWarning)
            fit = hd.treatment_effect(draw.X, draw.y, **options)
        ends = fit.conf_int(simultaneous=len(fit.params) > 1)
        table.append(((ends.lower > draw.truth) | (ends.upper < draw.truth)).any())
        flagged.append(len(fit.overlooked) > 0)
        if "instruments" in options:
            robust.append(fit.anderson_rubin_test(draw.truth) < LEVEL)
    silent = np.mean(np.array(table) & ~np.array(flagged))
    return Rates(np.mean(table), np.mean(flagged), silent, np.mean(robust) if robust else None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of: {', '.join(SCENARIOS)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--seed", type=int, default=2024)
    arguments = parser.parse_args()
    for name in arguments.names or SCENARIOS:
        for method, full in SCENARIOS[name].runs.items():
            runs = max(round(full * arguments.scale), 1)
            table, flagged, silent, robust = rejections(name, method, runs, arguments.seed)
            other = "" if robust is None else f"; Anderson-Rubin {robust:.1%}"
            other += f"; flagged {flagged:.1%}, rejects unflagged {silent:.1%}" if flagged else ""
            print(f"{name:<11}{method:<17}{runs:>5} runs: {table:.1%}{other}", flush=True)


if __name__ == "__main__":
    main()
