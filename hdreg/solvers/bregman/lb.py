"""The Linearized Bregman fitter for regressions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, design_matrix
from hdreg.solvers.bregman.options import BregmanOptions, BregmanRun, Steps, run_again
from hdreg.solvers.bregman.regression import Regression
from hdreg.solvers.bregman.spectral import design_curvature
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.raw_path import RawPath

# One over the largest curvature of each loss in its linear predictor.
_STEP_CONSTANTS = {"gaussian": 1.0, "binomial": 4.0, "multinomial": 2.0}


@stored("LinearizedBregman", kw_only=True)
class LinearizedBregman(BregmanOptions, Fitter):
    """`groups` has a code from 0 for each column; all classes of a group are shrunk together."""

    groups: Ints | None = None
    progress: Progress = False

    parameter = "t"

    @property
    def label(self) -> str:
        return "Linearized Bregman" if self.groups is None else "Group Linearized Bregman"

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        system = self._system(problem)
        steps = self._steps(problem, system)
        run = self._run(system, grid, steps, self.progress)
        if self.alpha is not None and system.is_gaussian:
            run = run._replace(warnings=run.warnings + _bound_warning(problem, system, steps))
        return _raw_path(system, run)

    def default_grid(self, problem: Problem) -> Floats:
        return self._default_times(self._system(problem))

    def solve(self, problem: Problem, path: RawPath, points: Floats) -> RawPath:
        system = self._system(problem)
        run = run_again(system, points, path, "auto" if self.progress else False)
        return _raw_path(system, run)

    def restricted(self, columns: Ints) -> Self:
        return self if self.groups is None else replace(self, groups=self.groups[columns])

    def _walk_whole(self, problem: Problem, grid: Floats, fold: Fold) -> Iterator[Stretch]:
        train, test = problem.split(*fold)
        system = self._system(train)
        run = self._run(system, grid, self._steps(train, system), False)
        path = _raw_path(system, run)
        yield Stretch(path, path.linear_predictor(test.store, test.offset))

    def _system(self, problem: Problem) -> Regression:
        return Regression(problem, self.family, self.standardize, self.groups)

    def _steps(self, problem: Problem, system: Regression) -> Steps:
        kappa = self.kappa or 10 * (_response_sd(problem) if system.is_gaussian else 1.0)
        if self.alpha is not None:
            return Steps(kappa, self.alpha)
        curvature = factor = design_curvature(problem, system.base) or 1.0
        if not self.standardize and system.intercepts:
            factor = _largest_mean_square(problem, system) or 1.0
        c = self.c or _STEP_CONSTANTS[self.family.name]
        return Steps(kappa, c / kappa / curvature, factor)


def _response_sd(problem: Problem) -> float:
    """Of the response less the offset. A constant has its own size instead, or else 1."""
    y = problem.y_less_offset
    size, norm_weights = float(np.abs(y).max()) or 1.0, problem.norm_weights
    centred = (y - y[0]) / size
    return size * (float(np.sqrt(norm_weights @ (centred - norm_weights @ centred) ** 2)) or 1.0)


def _largest_mean_square(problem: Problem, system: Regression) -> float:
    if problem.weights is None:
        return float(system.base.lengths.max(initial=0)) ** 2 / problem.n
    scaled = design_matrix(problem, searched=False)
    return float(scaled.scale[scaled.lengths > 0].max(initial=0)) ** 2


def _bound_warning(problem: Problem, system: Regression, steps: Steps) -> tuple[str, ...]:
    """A sentence if alpha kappa norm(Z, 2)^2 / n is above 2, where stability is not assured."""
    limit = 2 / (steps.kappa * steps.alpha)
    if problem.norm_weights.max() * (system.base.lengths**2).sum() <= limit:
        return ()
    curvature = design_curvature(problem, system.base, unless_below=limit)
    if curvature <= limit * (1 + 1e-9):
        return ()
    return (
        f"alpha = {steps.alpha:.4g} is above {2 / (steps.kappa * curvature):.4g}, the longest step "
        f"that is sure to be stable with kappa = {steps.kappa:.4g}. The path did not diverge, but "
        "it may oscillate. Use a smaller alpha, or leave it out.",
    )


def _raw_path(system: Regression, run: BregmanRun) -> RawPath:
    return RawPath.from_scale(
        FittingScale.of(system.base, system.fixed_intercept),
        run.times,
        (run.values.data, system.ids[run.values.indices], run.values.indptr),
        kkt=np.full(len(run.times), np.nan),
        n_iter=run.n_iter,
        classes=system.classes,
        notes=run.notes,
        warnings=run.warnings,
        extra=run.steps._asdict(),
    )
