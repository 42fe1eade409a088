"""Choosing a point on a graph path: StARS, cross-validation and the extended BIC."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.selection.measures import average_folds
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.raw_path import RawGraphPath

_Job: TypeAlias = tuple[GraphProblem, GraphFitter, Floats]

FEWEST_ROWS = 3
_NOT_DEFINITE = (
    "The likelihood is infinite at every point of the path, since no estimate is positive definite."
)


@dataclass(frozen=True)
class GraphChoice:
    """A criterion at each point of a path, and the point it picks.

    `values` is NaN at points that some fold or subsample did not reach. `spread` is its standard
    error, if it has one. `at_end` says that the criterion may be better beyond the path's last
    point, and `at_start` before its first. StARS gives the fraction of subsamples that hold each
    edge of its point as `frequencies`.
    """

    point: int
    values: Floats
    spread: Floats | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    n_unconverged: int = 0
    at_end: bool = False
    at_start: bool = False
    frequencies: Floats | None = None


@stored("GraphSelection")
class GraphSelection:
    """How a graph was picked: a criterion along the path, and the words for it."""

    criterion: str
    grid: Floats
    values: Floats
    description: str
    spread: Floats | None = None
    threshold: float | None = None
    seed: int | None = None
    notes: tuple[str, ...] = ()
    frequencies: Floats | None = None


class Candidates(NamedTuple):
    """A fitted path to choose from, and the workers for its refits."""

    problem: GraphProblem
    fitter: GraphFitter
    path: RawGraphPath
    workers: Workers

    def refits(self, task: Callable[[_Job, Ints], Any], parts: list[Ints], label: str) -> list[Any]:
        job = self.problem, self.fitter.resampled(self.path), self.path.grid
        return self.workers.run(task, job, parts, label)


def subsample_size(n: int, ratio: float | None = None) -> int:
    """The rows in each StARS subsample (Liu, Roeder and Wasserman 2010)."""
    if ratio is not None:
        return int(ratio * n + 1e-9)
    return int(10 * math.sqrt(n)) if n > 144 else 4 * n // 5


def choose_by_stars(among: Candidates, subsamples: list[Ints], threshold: float) -> GraphChoice:
    """The last point before the edges' instability across `subsamples` reaches `threshold`."""
    problem, path = among.problem, among.path
    fits = among.refits(_subsample_edges, subsamples, "Subsamples")
    reached = _points_reached([edges.shape[1] for edges, _ in fits], "subsample")

    def edges_at(point: int) -> Ints:
        return np.concatenate([e.indices[e.indptr[point] : e.indptr[point + 1]] for e, _ in fits])

    instability = np.full(len(path), np.nan)
    for point in range(reached):
        fraction = np.unique(edges_at(point), return_counts=True)[1] / len(fits)
        instability[point] = 4 * fraction @ (1 - fraction) / math.comb(problem.d, 2)

    unstable = np.flatnonzero(instability >= threshold)
    point = max(int(unstable[0]) - 1, 0) if len(unstable) else reached - 1
    first, second = path.pairs(point)
    held, own = np.sort(edges_at(point)), first * problem.d + second
    choice = GraphChoice(
        point=point,
        frequencies=(held.searchsorted(own, "right") - held.searchsorted(own)) / len(fits),
        values=instability,
        notes=_short_note(reached, len(path), "subsample"),
        n_unconverged=sum(missed for _, missed in fits),
    )
    if not len(unstable):
        note = f"The instability stays below {threshold:g}; a longer path may give a denser graph."
        return replace(choice, notes=(*choice.notes, note), at_end=reached == len(path))
    if unstable[0] == 0 and path.n_edges[0]:
        warning = (
            f"The instability is already {instability[0]:.3g} at the first point of the path, "
            f"which is not below stars_thresh={threshold:g}. That point was taken. Start the path "
            "at a sparser graph."
        )
        return replace(choice, warnings=(warning,), at_start=True)
    return choice


def _subsample_edges(job: _Job, rows: Ints) -> tuple[sp.csc_array, int]:
    problem, fitter, grid = job
    fit = fitter.fit(_part(problem, rows, "subsample"), grid)
    return fit.edges, int((~fit.converged(fitter.tol)).sum())


def _part(problem: GraphProblem, rows: Ints, name: str) -> GraphProblem:
    part = problem.rows(rows)
    if part.n_rows - part.n_covariates < FEWEST_ROWS:
        raise InputError(
            f"The unpenalized terms leave too few degrees of freedom in a {name} of "
            f'{part.n_rows:,} rows. Use select("ebic").'
        )
    return part


def choose_by_cv(among: Candidates, fold_of_row: Ints, loss: str, rule: str) -> GraphChoice:
    """The point with the least held-out loss, or the sparsest within one standard error of it."""
    problem, fitter, path, _ = among
    folds = [np.flatnonzero(fold_of_row == fold) for fold in np.unique(fold_of_row)]
    fits = among.refits(partial(_held_out_loss, loss), folds, "Folds")
    reached = _points_reached([len(losses) for losses, _ in fits], "fold")
    losses = np.array([losses[:reached] for losses, _ in fits])
    finite = np.flatnonzero(np.isfinite(losses).all(axis=0))
    if not len(finite):
        raise InputError(_no_finite_loss(fitter))

    norm_weights = problem.norm_weights
    sizes = np.array([norm_weights[test].sum() for test in folds])
    mean, spread = np.full((2, len(path)), np.nan)
    mean[:reached] = np.inf
    mean[finite], spread[finite] = average_folds(losses[:, finite], sizes)
    best = int(np.nanargmin(mean))
    point = best if rule == "min" else int(np.argmax(mean <= mean[best] + spread[best]))
    notes = _short_note(reached, len(path), "fold") + _end_note(best, len(path))
    missed = sum(missed for _, missed in fits)
    ends = _is_at_end(mean), bool(point == 0 and path.n_edges[0])
    return GraphChoice(point, mean, spread, notes, (), missed, *ends)


def _held_out_loss(loss: str, job: _Job, test: Ints) -> tuple[Floats, int]:
    problem, fitter, grid = job
    others = np.delete(np.arange(problem.n_rows), test)
    train, held_out = _part(problem, others, "training set"), problem.rows(test, others)
    fit = fitter.fit(train, grid)
    losses = fitter.mean_loss(train, held_out, fit, loss) if len(fit) else np.zeros(0)
    return losses, int((~fit.converged(fitter.tol)).sum())


def choose_by_ebic(among: Candidates, gamma: float) -> GraphChoice:
    """The point with the least extended BIC (Foygel and Drton 2010)."""
    problem, fitter, path, _ = among
    size = problem.effective_n
    assert size is not None
    penalty = math.log(size) + 4 * gamma * math.log(problem.d)
    values = fitter.deviance(problem, path) + penalty * fitter.degrees_of_freedom(problem, path)
    if not np.isfinite(values).any():
        raise InputError(f'{_NOT_DEFINITE} Start the path at a sparser graph, or use "stars".')
    point = int(np.nanargmin(values))
    at_end, at_start = _is_at_end(values), bool(point == 0 and path.n_edges[0])
    notes = _end_note(point, len(path))
    return GraphChoice(point, values, notes=notes, at_end=at_end, at_start=at_start)


def _no_finite_loss(fitter: GraphFitter) -> str:
    if "tracel2" in fitter.losses:
        return f'{_NOT_DEFINITE} Start the path at a sparser graph, or use loss="tracel2".'
    return (
        "The held-out loss is infinite at every point of the path, as when a fold holds the only "
        'rows with some level. Merge rare levels, or use "stars".'
    )


def _points_reached(lengths: list[int], part: str) -> int:
    if min(lengths) == 0:
        raise InputError(
            f"The fit on a {part} has no solution even at the first point of the path. Start the "
            "path at a larger lambda, or leave out columns that nearly repeat others."
        )
    return min(lengths)


def _short_note(reached: int, n_points: int, part: str) -> tuple[str, ...]:
    note = f"Only the first {reached} of {n_points} points were reached in every {part}."
    return (note,) if reached < n_points else ()


def _is_at_end(values: Floats) -> bool:
    """Whether the last point is as good as any, as it also is when every graph is empty."""
    least = np.nanmin(values)
    return bool(values[-1] <= least + 1e-12 * abs(least))


def _end_note(best: int, n_points: int) -> tuple[str, ...]:
    note = "The criterion is least at the last point; a longer path may do better."
    return (note,) if best == n_points - 1 > 0 else ()
