"""Walking the whole iteration while stepping only the groups that can be active.

A group that is out of the model only adds up its gradient. A survey finds every group's z and its
slope. Over the next stretch of steps, z stays within reach * drift of that straight line, where
the drift is one number that the compiled loop tracks. So groups whose line stays far enough inside
the unit ball are left out until the stretch ends, and the path is that of the plain iteration.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Floats, Ints
from hdreg.solvers.bregman.iteration import Gradient, Iteration

# Room for rounding in the bound on the norm of z.
_MARGIN = 1e-6
# The interpreter's part of a survey, in multiplications: in all, and for each entry.
SURVEY_OVERHEAD = 2e6
_ENTRY_OVERHEAD = 200
_FEWEST_SPARES = 4
SMALL_SET = 64


class Survey(NamedTuple):
    """Each entry's z and gradient. A group's error is at most its reach times the error given."""

    z: Floats
    slope: Floats
    z_error: float = 0.0
    slope_error: float = 0.0


class System(ABC):
    """A loss with its penalised entries in groups, and its unpenalised parameters.

    Attributes
    ----------
    starts
        Group g holds the entries `starts[g]:starts[g + 1]`. None means single entries.
    reach
        For each group, the factor from a Gradient's drift to the distance that its z strays.
    free
        The unpenalised parameters' optimum when all entries are zero.
    intercepts
        How many of those, at the end, take the intercept's step.
    null_slope
        The entries' gradient there; exactly zero if it is all rounding.
    survey_cost
        Multiplications in a survey, roughly.
    """

    starts: Ints | None
    reach: Floats
    free: Floats
    intercepts: int
    null_slope: Floats
    survey_cost: float

    @abstractmethod
    def restart(self, time: float) -> None:
        """Forget all steps: the null model has lasted for `time`."""

    @abstractmethod
    def focus(self, entries: Ints) -> Gradient:
        """The gradient in these entries, followed by the unpenalised parameters."""

    @abstractmethod
    def survey(self, gradient: Gradient, elapsed: float) -> Survey:
        """Take in a stretch that was walked with the last `focus`."""

    @abstractmethod
    def exact_z(self, entries: Ints) -> Floats:
        """z as of the last survey."""

    @abstractmethod
    def entry_cost(self, steps: int) -> float:
        """What one more entry in the working set would add to that many steps."""

    def norms(self, values: Floats) -> Floats:
        """The length of each group."""
        if self.starts is None or not len(values):
            return np.abs(values)
        return np.sqrt(np.add.reduceat(values * values, self.starts[:-1]))

    def first_time(self) -> float:
        """When the first group enters; infinite if none ever does."""
        unit = float(np.abs(self.null_slope).max(initial=0))
        return 1 / unit / float(self.norms(self.null_slope / unit).max()) if unit else math.inf


class Diverged(Exception):
    """The step is too long. The argument is the time at which that became clear."""


def step_positions(times: Floats, first_time: float, alpha: float) -> Floats:
    """Times as numbers of steps from the first entry."""
    with np.errstate(over="ignore"):
        return np.where(times > first_time * (1 + 1e-14), times - first_time, 0) / alpha


def walk(
    system: System,
    times: Floats,
    kappa: float,
    alpha: float,
    free_steps: Floats,
    watched: bool,
    report: Callable[[int], None],
) -> sp.csc_array:
    """The entries and then the unpenalised parameters, with a column for each time."""
    first_time, n_entries = system.first_time(), len(system.null_slope)
    positions = step_positions(times, first_time, alpha)
    total = math.ceil(positions[-1])
    if total == 0:
        null = sp.csc_array(np.append(np.zeros(n_entries), system.free)[:, None])
        return null[:, np.zeros(len(times), dtype=np.int64)]

    iteration = Iteration(kappa, alpha, positions, free_steps, watched, report)
    system.restart(first_time)
    survey = Survey(-first_time * system.null_slope, system.null_slope)
    free_ids = n_entries + np.arange(len(system.free))
    z = np.append(survey.z, system.free)
    is_current = np.ones(n_entries, dtype=bool)
    horizon = 4 + int(min(0.1 * first_time / alpha, total))
    while True:
        start = iteration.step
        horizon = min(horizon, total - start)
        groups, most_drift = _working_groups(system, survey, horizon, alpha)
        entries, starts = _entries_of(groups, system.starts)
        if len(stale := entries[~is_current[entries]]):
            z[stale] = system.exact_z(stale)
        ids, gradient = np.append(entries, free_ids), system.focus(entries)
        stop = total if math.isinf(most_drift) else start + horizon
        working = z[ids]
        iteration.run(gradient, working, ids, starts, stop, most_drift)
        if iteration.diverged:
            raise Diverged(first_time + iteration.step * alpha)
        if iteration.step == total:
            return sp.csc_array(iteration.recorded(), shape=(len(z), len(times)))
        z[ids], is_current[:], is_current[entries] = working, False, True
        taken = iteration.step - start
        survey = system.survey(gradient, taken * alpha)
        horizon = 2 * taken if taken == horizon else taken + taken // 2 + 1


def _working_groups(
    system: System, survey: Survey, horizon: int, alpha: float
) -> tuple[Ints, float]:
    """The groups to step, and the drift up to which no other can enter within the horizon."""
    time, n_groups = horizon * alpha, len(system.reach)
    furthest = np.maximum(system.norms(survey.z), system.norms(survey.z - time * survey.slope))
    slack = (1 - _MARGIN - furthest) / system.reach - (survey.z_error + time * survey.slope_error)
    needed = int(np.count_nonzero(slack <= 0))
    # Spare groups put off the next survey, and may cost about half as much as it does.
    n_entries = len(survey.z)
    allowance = (system.survey_cost + SURVEY_OVERHEAD + _ENTRY_OVERHEAD * n_entries) / 2
    spares = allowance / system.entry_cost(horizon) * n_groups / n_entries
    # That cost holds only near the present size, so the working set may at most double.
    spares = min(max(spares, _FEWEST_SPARES, needed / 10), SMALL_SET + needed)
    count = needed + int(spares)
    if count >= n_groups:
        return np.arange(n_groups), math.inf
    order = np.argpartition(slack, count)
    return np.sort(order[:count]), float(slack[order[count]])


def _entries_of(groups: Ints, starts: Ints | None) -> tuple[Ints, Ints | None]:
    """The entries of some groups, and where each group starts among them."""
    if starts is None:
        return groups, None
    sizes = starts[groups + 1] - starts[groups]
    own = np.append(0, np.cumsum(sizes))
    return np.arange(own[-1]) + np.repeat(starts[groups] - own[:-1], sizes), own
