"""Lengthening a grid while cross-validation's best point is its last."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hdreg.data.problem import Problem
from hdreg.selection.cross_validation import Candidate, Curve, FoldResult, make_curve
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath

_MOST_EXTENSIONS = 6
# Time costs iterations, so it grows by less.
_FACTOR = {"lambda": 0.1, "t": 2.0}
_FEWEST_POINTS, _MOST_POINTS = 5, 50
_LEVEL = 0.01


class Tuned(NamedTuple):
    """A path, its folds' results by split and fold, and their curve."""

    path: RawPath
    results: list[list[FoldResult]]
    curve: Curve


def tune(
    problem: Problem,
    fits: Sequence[tuple[Fitter, RawPath]],
    run: Callable[[list[Candidate]], list[list[list[FoldResult]]]],
    measure: str,
    extend: bool,
    first: Sequence[list[list[FoldResult]]] = (),
) -> list[Tuned]:
    """Cross-validate each path by `run`, and with `extend` again after each lengthening.

    `first` are the results on the paths as they are, if those are known.
    """
    tuned = []
    first = first or run([Candidate(fitter, path.grid) for fitter, path in fits])
    for (fitter, path), results in zip(fits, first, strict=True):
        curve, before = make_curve(results, measure, fitter.tol), 0
        for _ in range(_MOST_EXTENSIONS * extend):
            if not _still_falling(curve, before):
                break
            before, path = len(path), _longer_path(problem, fitter, path)
            if len(path) > before:
                results = run([Candidate(fitter, path.grid)])[0]
                curve = make_curve(results, measure, fitter.tol)
        tuned.append(Tuned(path, results, curve))
    return tuned


def can_extend(fitter: Fitter, path: RawPath) -> bool:
    """Whether there is a grid to lengthen. Knots are found, and not chosen."""
    return fitter.shape in ("curve", "profile") and not path.stop_reason and path.grid[-1] > 0


def _still_falling(curve: Curve, before: int = 0) -> bool:
    """Whether the last point is the best, and clearly better than the first `before` points."""
    best = curve.chosen("min")
    if best < len(curve.mean) - 1:
        return False
    return not before or bool(curve.loss[before - 1] - curve.loss[-1] > _LEVEL * curve.error[-1])


def _longer_path(problem: Problem, fitter: Fitter, path: RawPath) -> RawPath:
    """The path with more points, spaced as its last two are; or as it was, if there are none."""
    if not can_extend(fitter, path):
        return path
    grid, factor = path.grid, _FACTOR[fitter.parameter]
    step = abs(math.log(grid[-1] / grid[-2])) if len(grid) > 1 and grid[-2] > 0 else math.inf
    count = int(np.clip(round(abs(math.log(factor)) / step), _FEWEST_POINTS, _MOST_POINTS))
    added = grid[-1] * factor ** (np.arange(1, count + 1) / count)
    longer = fitter.fit(problem, np.concatenate([grid, added]))
    return longer if len(longer) >= len(path) else path
