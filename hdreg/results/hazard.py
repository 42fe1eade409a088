"""The baseline hazard of a Cox model, and what follows from it."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem


class Baseline(NamedTuple):
    """The log cumulative hazard of one stratum at a linear predictor of 0."""

    times: Floats
    log_hazard: Floats
    log_hazard_of_events: Floats
    """The same for a row whose event is at that time. Under Efron's rule it leaves part-way."""

    def at(self, times: Floats) -> Floats:
        """The step function, which is continuous from the right."""
        return np.r_[-np.inf, self.log_hazard][np.searchsorted(self.times, times, side="right")]


def baseline(time: Floats, status: Floats, weights: Floats, eta: Floats, ties: str) -> Baseline:
    """Breslow's estimate, or Efron's, in which tied events leave the risk set evenly."""
    order, events = np.argsort(time), np.flatnonzero(status > 0)
    times, slot, counts = np.unique(time[events], return_inverse=True, return_counts=True)
    log_risk = np.log(weights) + eta
    log_at_risk = np.logaddexp.accumulate(log_risk[order][::-1])[::-1]
    log_at_risk = log_at_risk[np.searchsorted(time[order], times)]
    dying_share = np.bincount(slot, np.exp(log_risk[events] - log_at_risk[slot]), len(times))
    log_scale = np.log(np.bincount(slot, weights[events], len(times)) / counts) - log_at_risk

    slot = np.sort(slot)
    turn = np.arange(len(slot)) - (np.cumsum(counts) - counts)[slot]
    gone = turn / counts[slot] if ties == "efron" else np.zeros(len(slot))
    steps = 1 / (1 - gone * dying_share[slot])
    whole = np.logaddexp.accumulate(log_scale + np.log(np.bincount(slot, steps, len(times))))
    own_step = log_scale + np.log(np.bincount(slot, (1 - gone) * steps, len(times)))
    return Baseline(times, whole, np.logaddexp(np.r_[-np.inf, whole][:-1], own_step))


def _baselines(problem: Problem, eta: Floats, ties: str) -> dict[int, tuple[Ints, Baseline]]:
    """The rows and the baseline of each stratum."""
    strata = np.zeros(problem.n, dtype=np.int64) if problem.strata is None else problem.strata
    order, shares = np.argsort(strata, kind="stable"), problem.shares
    codes, starts = np.unique(strata[order], return_index=True)
    return {
        int(code): (rows, baseline(*problem.y[rows].T, shares[rows], eta[rows], ties))  # type: ignore[call-arg]
        for code, rows in zip(codes, np.split(order, starts[1:]), strict=True)
    }


def survival_curves(
    problem: Problem,
    eta: Floats,
    ties: str,
    new_eta: Floats,
    new_strata: Ints | None,
    times: Floats,
) -> Floats:
    """The chance of outliving each time, for each new row. A stratum with no baseline gives NaN."""
    curves = np.full((len(new_eta), len(times)), np.nan)
    for code, (_, base) in _baselines(problem, eta, ties).items():
        rows = slice(None) if new_strata is None else new_strata == code
        with np.errstate(over="ignore"):
            curves[rows] = np.exp(-np.exp(new_eta[rows, None] + base.at(times)))
    return curves


def expected_events(problem: Problem, eta: Floats, ties: str) -> Floats:
    """Each row's cumulative hazard over its follow-up."""
    log_hazard = np.empty(problem.n)
    for rows, base in _baselines(problem, eta, ties).values():
        time, status = problem.y[rows].T
        log_hazard[rows] = base.at(time)
        died = status > 0
        log_hazard[rows[died]] = base.log_hazard_of_events[np.searchsorted(base.times, time[died])]
    return np.exp(log_hazard + eta)


def draw_times(
    problem: Problem, eta: Floats, ties: str, nsim: int, rng: np.random.Generator
) -> Floats:
    """Shape (nsim, n): uncensored times of the event, or infinity beyond a stratum's last one."""
    thresholds = np.log(rng.standard_exponential((nsim, problem.n))) - eta
    times = np.empty_like(thresholds)
    for rows, base in _baselines(problem, eta, ties).values():
        passed = np.searchsorted(base.log_hazard, thresholds[:, rows])
        times[:, rows] = np.r_[base.times, np.inf][passed]
    return times
