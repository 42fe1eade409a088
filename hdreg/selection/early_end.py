"""Ending the cross-validation of an opened matrix once its error has clearly turned up.

The rest of a default grid holds the largest models, and so nearly all of the cost.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.parallel import Workers, check_cancelled
from hdreg.base.progress import Stopwatch
from hdreg.base.threads import fit_threads
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.data.products import gram_pays
from hdreg.selection.cross_validation import Candidate, FoldResult, FoldRun, Walks, run_folds
from hdreg.selection.measures import MEASURES, average_folds
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.paths import opened_walks, screens

TURNED_UP = "the cross-validated error had clearly turned up"
_PAST_THE_BEST, _STANDARD_ERRORS = 0.8, 2
_FEW_POINTS = 3


class _ShortWalks(Walks):
    needed = 1

    def start(self) -> list[Iterator[Stretch]]:
        fitter, grid = self.candidate
        return opened_walks(fitter, self.problem, grid, self.folds, lambda: self.needed)


def turning_point(grid: Floats, losses: Floats, weights: Floats) -> int | None:
    """How many points it takes to see the error turn up, from `losses` of folds by points.

    The last of them has risen twice running, has under 0.8 of the best lambda, and is worse than
    the best by two standard errors of the folds' differences.
    """
    mean = average_folds(losses, weights)[0]
    for last in range(2, len(mean)):
        best = int(mean[: last + 1].argmin())
        if (
            grid[last] < _PAST_THE_BEST * grid[best]
            and mean[last - 2] < mean[last - 1] < mean[last]
        ):
            with np.errstate(invalid="ignore"):
                rise, error = average_folds(losses[:, [last]] - losses[:, [best]], weights)
            if rise[0] >= _STANDARD_ERRORS * error[0]:
                return last + 1
    return None


def fit_until_turned(
    problem: Problem,
    fitter: Fitter,
    splits: Sequence[Sequence[Fold]],
    measure: str,
    workers: Workers,
) -> tuple[RawPath, list[list[FoldResult]]]:
    """The path as far as the folds of the first split need it, and results by split and fold."""
    shared = fitter.readable(problem.with_workers(workers.n_jobs))
    with Stopwatch("Folds", workers.progress):
        grid = fitter.default_grid(shared)
        is_tall = fitter.family.least_squares and gram_pays(problem, len(grid))
        walks = shared.store.is_opened and screens(fitter, shared, grid) and not is_tall
        first = _walk(shared, Candidate(fitter, grid), splits[0], measure) if walks else None

    def run(grid: Floats, some: Sequence[Sequence[Fold]]) -> list[list[FoldResult]]:
        return run_folds(shared, [Candidate(fitter, grid)], some, measure, workers, True)[0]

    first = first or run(grid, splits[:1])[0]
    count = turning_point(grid, *_losses(first, measure)) or len(grid)
    if ends_early := count < len(grid):
        shorter: dict[str, Any] = {"nlambda": count, "lambda_min_ratio": grid[count - 1] / grid[0]}
        fitter = replace(fitter, **shorter)
    with fit_threads(workers.n_jobs), Stopwatch(fitter.label, workers.progress):
        path = fitter.fit(shared)
    path.require_points()
    if ends_early and path.stop_reason is None:
        path = replace(path, stop_reason=TURNED_UP)
    others = run(path.grid, splits[1:]) if len(splits) > 1 else []
    return path, [[result.first(len(path)) for result in first], *others]


def _losses(results: Sequence[FoldResult], measure: str) -> tuple[Floats, Floats]:
    """Folds by the points that all have scored, and the folds' weights."""
    scored = min(len(result.scores) for result in results)
    scores = np.array([result.scores[:scored] for result in results])
    return MEASURES[measure].sign * scores, np.array([result.weight for result in results])


def _walk(
    problem: Problem, candidate: Candidate, folds: Sequence[Fold], measure: str
) -> list[FoldResult]:
    """The folds' results up to the round of screening in which their error turns up."""
    walks, grid = _ShortWalks(problem, candidate, folds), candidate.grid
    runs = [FoldRun(walks, fold, measure, keep=True) for fold in range(len(folds))]
    while True:
        check_cancelled()
        min(runs, key=lambda run: run.scored).advance()
        results = [run.result() for run in runs]
        losses, weights = _losses(results, measure)
        scored = losses.shape[1]
        if scored == len(grid) or turning_point(grid, losses, weights):
            return results
        if scored:
            best = grid[average_folds(losses, weights)[0].argmin()]
            soonest = int(np.count_nonzero(grid >= _PAST_THE_BEST * best)) + 1
            # Each round starts its solves afresh, so it is not worth one point.
            walks.needed = min(soonest if soonest > scored else scored + _FEW_POINTS, len(grid))
