"""The baseline hazard of a Cox model, and what follows from it."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.survival.loss import CoxLoss
from hdreg.families.survival.risk_sets import RiskSets


class Baseline(NamedTuple):
    """The log cumulative hazard of one stratum at a linear predictor of 0."""

    times: Floats
    log_hazard: Floats

    def at(self, times: Floats) -> Floats:
        """The step function, which is continuous from the right."""
        return np.r_[-np.inf, self.log_hazard][np.searchsorted(self.times, times, side="right")]


def baselines(problem: Problem, sets: RiskSets, eta: Floats) -> dict[int, Baseline]:
    """Breslow's estimate, or Efron's, for each stratum."""
    steps, rows = CoxLoss(sets).hazards(eta)[1], sets.term_rows
    strata = np.zeros(problem.n, dtype=np.int64) if problem.strata is None else problem.strata
    codes = np.unique(strata)
    cuts = np.searchsorted(strata[rows], codes[1:])
    times = np.split(problem.y[rows, 0], cuts)
    return {
        int(code): Baseline(falling[::-1], np.logaddexp.accumulate(own[::-1]))
        for code, falling, own in zip(codes, times, np.split(steps, cuts), strict=True)
    }


def survival_curves(
    bases: dict[int, Baseline], eta: Floats, strata: Ints | None, times: Floats
) -> Floats:
    """The chance of outliving each time, for each row. A stratum with no baseline gives NaN."""
    curves = np.full((len(eta), len(times)), np.nan)
    for code, base in bases.items():
        rows = slice(None) if strata is None else strata == code
        with np.errstate(over="ignore"):
            curves[rows] = np.exp(-np.exp(eta[rows, None] + base.at(times)))
    return curves


def draw_times(
    bases: dict[int, Baseline],
    strata: Ints | None,
    eta: Floats,
    nsim: int,
    rng: np.random.Generator,
) -> Floats:
    """Shape (nsim, n): uncensored times of the event, or infinity beyond a stratum's last one."""
    thresholds = np.log(rng.standard_exponential((nsim, len(eta)))) - eta
    times = np.empty_like(thresholds)
    codes = np.zeros(len(eta), dtype=np.int64) if strata is None else strata
    order = np.argsort(codes, kind="stable")
    cuts = np.searchsorted(codes[order], list(bases)[1:])
    for rows, base in zip(np.split(order, cuts), bases.values(), strict=True):
        passed = np.searchsorted(base.log_hazard, thresholds[:, rows])
        times[:, rows] = np.r_[base.times, np.inf][passed]
    return times
