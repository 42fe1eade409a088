"""The options that all Linearized Bregman fitters share: times, the step, and its limits."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.checks import check_count, check_grid, check_number
from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats, Ints, Progress
from hdreg.solvers.bregman.walk import Diverged, System, step_positions, walk

MOST_STEPS = 10_000_000
_MOST_HALVINGS = 60


class Steps(NamedTuple):
    """A path keeps these as its `extra`, so that later times are read off the same iteration."""

    kappa: float
    alpha: float
    intercept_factor: float = 1.0


class BregmanRun(NamedTuple):
    """`values` has the entries and then the unpenalised parameters, and a column for each time."""

    times: Floats
    values: sp.csc_array
    steps: Steps
    n_iter: Ints
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class BregmanOptions:
    """`kappa` and `alpha` are None when they are automatic, and `c` when it is the model's own."""

    kappa: float | None = None
    alpha: float | None = None
    c: float | None = None
    nt: int = 100
    trate: float = 100.0
    max_iter: int = MOST_STEPS

    def _default_times(self, system: System) -> Floats:
        first = system.first_time()
        return (first if math.isfinite(first) else 1.0) * self.trate ** np.linspace(0, 1, self.nt)

    def _run(
        self, system: System, times: Floats | None, steps: Steps, progress: Progress
    ) -> BregmanRun:
        """Walk to the last time."""
        times = self._default_times(system) if times is None else times
        for halvings in range(_MOST_HALVINGS):
            self._require_few_steps(system, times, steps, halvings)
            try:
                run = _run_once(system, times, steps, progress, watched=True)
            except Diverged as diverged:
                if self.alpha is not None:
                    raise _divergence_error(steps, *diverged.args) from None
                steps = steps._replace(alpha=steps.alpha / 2)
            else:
                return run._replace(notes=(self._steps_note(run, halvings),))
        raise InputError("The iteration diverges with every step tried. Put the data on one scale.")

    def _require_few_steps(
        self, system: System, times: Floats, steps: Steps, halvings: int = 0
    ) -> None:
        if not 0 < steps.kappa * steps.alpha < math.inf:
            raise InputError(
                f"kappa = {steps.kappa:.3g} and alpha = {steps.alpha:.3g} are too extreme to "
                "compute with. Change kappa, or the units of the data."
            )
        needed = step_positions(times[-1:], system.first_time(), steps.alpha)[0]
        if needed > self.max_iter:
            cause = " Longer steps diverged." if halvings else ""
            larger = "" if self.alpha is None else ", a larger alpha"
            raise InputError(
                f"Reaching t = {times[-1]:.4g} in steps of alpha = {steps.alpha:.3g} takes "
                f"{needed:.3g} steps, and max_iter is {self.max_iter:,}.{cause} End earlier (trate "
                f"or tlist), put the columns on one scale, or use a smaller kappa{larger} or a "
                "larger max_iter."
            )

    def _steps_note(self, run: BregmanRun, halvings: int) -> str:
        kappa = " (automatic)" if self.kappa is None else ""
        alpha = " (automatic)" if self.alpha is None else ""
        if halvings:
            times = {1: "once", 2: "twice"}.get(halvings, f"{halvings} times")
            alpha = f" (automatic, halved {times} to stop divergence)"
        return f"kappa = {run.steps.kappa:.6g}{kappa}, alpha = {run.steps.alpha:.6g}{alpha}."


def run_again(system: System, times: Floats, path: Any, progress: Progress) -> BregmanRun:
    """Other times on a regression's or a graph's raw path, which was accepted up to its end."""
    if times[-1] > (last_time := path.grid[-1]) * (1 + 1e-12):
        raise InputError(
            f"The path ends at t = {last_time:.6g}, before t = {times[-1]:.6g}. Fit it with a "
            "larger trate, or with a tlist that reaches that time."
        )
    run = _run_once(system, times, Steps(**path.extra), progress, watched=False)
    return run._replace(notes=path.notes, warnings=())


def _run_once(
    system: System, times: Floats, steps: Steps, progress: Progress, watched: bool
) -> BregmanRun:
    first_time = system.first_time()
    n_iter = np.ceil(step_positions(times, first_time, steps.alpha)).astype(np.int64)
    free_steps = np.full(len(system.free), steps.kappa * steps.alpha)
    free_steps[len(free_steps) - system.intercepts :] *= steps.intercept_factor
    require_memory(
        32.0 * len(times) * (len(free_steps) + 2), f"A path of {len(times):,} times", "Lower nt."
    )
    with ProgressBar(int(n_iter[-1]), "Steps", progress) as bar:
        values = walk(system, times, steps.kappa, steps.alpha, free_steps, watched, bar.advance)
    warnings: tuple[str, ...] = ()
    if math.isinf(first_time):
        warnings = ("Nothing ever enters the model: at the null fit the gradient is zero.",)
    elif n_iter[-1] == 0 and times[-1] < first_time * (1 - 1e-12):
        warnings = (
            f"The model is empty at every time in tlist: the first entry is at t = "
            f"{first_time:.6g}. Give later times.",
        )
    return BregmanRun(times, values, steps, n_iter, (), warnings)


def _divergence_error(steps: Steps, time: float) -> InputError:
    return InputError(
        f"The iteration diverges with kappa = {steps.kappa:.6g} and alpha = {steps.alpha:.6g}: by "
        f"t = {time:.4g} the loss is rising or oscillating. Use a smaller alpha, or leave alpha "
        "out for an automatic step."
    )


def check_options(
    kappa: Any, alpha: Any, c: Any, tlist: Any, nt: Any, trate: Any, max_iter: Any
) -> tuple[dict[str, Any], Floats | None]:
    """A front end's arguments as the fields of BregmanOptions, and any times."""
    if alpha is not None and c is not None:
        raise InputError("c sets the automatic step, so it cannot be used with alpha. Give one.")
    positive = {"kappa": kappa, "alpha": alpha, "c": c}
    options: dict[str, Any] = {
        name: None if value is None else check_number(name, value, above=0)
        for name, value in positive.items()
    }
    options["nt"] = check_count("nt", nt, at_most=1_000_000)
    options["trate"] = check_number("trate", trate, above=1, at_most=1e15)
    options["max_iter"] = check_count("max_iter", max_iter)
    for name in ("nt", "trate"):
        if tlist is not None and options[name] != getattr(BregmanOptions, name):
            raise InputError(f"tlist gives the times, so {name} cannot be used. Give only one.")
    return options, check_grid("tlist", tlist, increasing=True)
