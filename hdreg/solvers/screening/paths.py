"""What a fitter calls for an opened matrix. If screening cannot help, the matrix is loaded."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hdreg.base.types import Floats
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.store import BYTES_A_COLUMN
from hdreg.data.problem import Problem
from hdreg.solvers.fitter import Fitter, Fold, Stretch, stretch_ends
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.budget import usual_strong_size
from hdreg.solvers.screening.rounds import Screening


def screens(fitter: Fitter, problem: Problem, grid: Floats | None = None) -> bool:
    """Whether the path is sparse, and the matrix too wide or too large to be its own strong set."""
    if fitter.conditions(problem) is None or (grid is not None and not grid.all()):
        return False
    return problem.p > usual_strong_size(problem.p) or not problem.store.fits_in_memory()


def _screening(
    fitter: Fitter, problem: Problem, folds: Sequence[Fold] = (), last: float | None = None
) -> Screening:
    conditions, rows = fitter.conditions(problem), np.arange(problem.n)
    assert conditions is not None
    return Screening(fitter, conditions, problem, folds or [Fold(rows, rows[:0])], last)


def require_room_for_ridge(problem: Problem, fits: int, points: int) -> None:
    """On a loaded matrix it holds every column again: rounded in each fit, and at each point."""
    if isinstance(store := problem.store, NarrowStore) and store.spare_bytes is not None:
        by_column = fits * (2 * problem.n + BYTES_A_COLUMN) + 24 * points
        store.require_room(by_column * problem.p, "Ridge regression", "Select fewer columns")


def opened_grid(fitter: Fitter, problem: Problem) -> Floats:
    """`Fitter.default_grid`."""
    if not screens(fitter, problem):
        return fitter.default_grid(problem.in_memory())
    return _screening(fitter, problem).default_grid()


def opened_path(fitter: Fitter, problem: Problem, grid: Floats | None) -> RawPath:
    """`Fitter.fit`."""
    if not screens(fitter, problem, grid):
        return fitter.fit(problem.in_memory(), grid)
    screening = _screening(fitter, problem)
    points = screening.default_grid() if grid is None else grid
    (track,) = screening.tracks
    while not screening.is_over(track, points):
        screening.advance(points, own=grid is None)
    return track.path()


def opened_walks(
    fitter: Fitter,
    problem: Problem,
    grid: Floats,
    folds: Sequence[Fold],
    needed: Callable[[], int] | None = None,
    *,
    whole: bool = False,
) -> list[Iterator[Stretch]]:
    """`Fitter.walk_folds`. Whichever walk needs more points runs a round for all of them.

    A caller that may soon stop says how many points are `needed` so far. Large models then go no
    further, and a stretch is whatever a round has settled.
    """
    if not screens(fitter, problem, grid):
        return fitter.walk_folds(problem.in_memory(), grid, folds, whole=whole)
    screening, lock = _screening(fitter, problem, folds, grid[-1]), threading.Lock()

    def walk(k: int) -> Iterator[Stretch]:
        track, last, ends = screening.tracks[k], 0, iter(stretch_ends(len(grid)))
        while (first := last) < len(grid):
            last = first + 1 if needed else next(ends)
            with lock:
                while track.done < last and track.reason is None:
                    screening.advance(grid, needed=needed() if needed else None)
                path, eta = track.path(), np.concatenate(track.etas)
            last = max(last, len(path)) if needed else last
            ended = len(path) < last
            path = replace(path, stop_reason=path.stop_reason if ended else None)
            yield Stretch(path.take(slice(first, last)), eta[first:last])
            if ended:
                return

    return [walk(k) for k in range(len(folds))]
