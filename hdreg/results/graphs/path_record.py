"""What a path of graphs holds, and how it is fitted and solved between its points."""

import math
from dataclasses import replace

import numpy as np

from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.graphs.record import GraphMethod, GraphRecord
from hdreg.selection.graph_selection import GraphSelection
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.raw_path import RawGraphPath

# `at(sparsity=)` narrows the stretch between two points this often, with this many new points.
_NARROWINGS = 4
_POINTS_A_NARROWING = 15


@stored("GraphPathRecord")
class GraphPathRecord:
    """`default_start` and `default_end` mark the ends of the grid that the caller left open."""

    raw: RawGraphPath
    problem: GraphProblem
    labels: GraphLabels
    fitter: GraphFitter
    default_start: bool = False
    default_end: bool = False

    @property
    def stop_reason(self) -> str | None:
        return _stop_reason(self.raw, self.labels)

    def stop_notes(self) -> list[str]:
        """A sentence on why the path ended early, if it did."""
        where = f"{self.fitter.parameter} = {self.raw.grid[-1]:.4g}"
        note = f"The path ends early, at {where}: beyond it {self.stop_reason}."
        return [note] if self.stop_reason else []

    def point(self, point: int, selection: GraphSelection | None = None) -> GraphRecord:
        return self.graph(self.raw.take(slice(point, point + 1)), selection)

    def graph(self, raw: RawGraphPath, selection: GraphSelection | None = None) -> GraphRecord:
        """The record of a solution at one point, which holds nothing of the others."""
        fitter, labels = self.fitter, replace(self.labels, index=None)
        raw = replace(raw, diagonal=raw.diagonal.copy(), notes=self.raw.notes, extra={})
        method = GraphMethod(fitter.label, fitter.model, fitter.parameter, fitter.tol)
        return GraphRecord(raw, labels, method, selection)

    def solved(self, s: float) -> RawGraphPath:
        on_grid = np.flatnonzero(np.abs(self.raw.grid - s) <= 1e-12 * s)
        if len(on_grid):
            return self.raw.take(on_grid[:1])
        raw = self.fitter.solve(self.problem, self.raw, np.array([s]))
        _require_a_point(raw, self.labels, f"at {self.fitter.parameter} = {s:g}")
        _warn_unconverged(raw, self.fitter)
        return raw

    def nearest(self, sparsity: float) -> RawGraphPath:
        """The graph whose number of edges is nearest to a fraction of all pairs."""
        exact = sparsity * math.comb(len(self.labels.names), 2)
        wanted, stretch = round(exact), self.raw
        best = stretch.take(np.abs(stretch.n_edges - exact).argmin(keepdims=True))
        if not self.raw.n_edges.min() - 1 < exact < self.raw.n_edges.max() + 1:
            warn(
                f"The path's sparsity runs from {self.raw.sparsity.min():.3g} to "
                f"{self.raw.sparsity.max():.3g}, so the graph nearest to {sparsity:g} has "
                f"{best.sparsity[0]:.3g}. Fit a longer path to reach it."
            )
        grid, counts = stretch.grid, stretch.n_edges
        for _ in range(_NARROWINGS):
            crossings = np.flatnonzero(np.diff(counts > wanted))
            if best.n_edges[0] == wanted or not len(crossings):
                break
            k = crossings[0]
            inside = np.linspace(grid[k], grid[k + 1], _POINTS_A_NARROWING + 2)[1:-1]
            stretch = self.fitter.solve(self.problem, self.raw, inside)
            gaps = np.abs(stretch.n_edges - exact)
            if gaps.min(initial=np.inf) < abs(best.n_edges[0] - exact):
                best = stretch.take(gaps.argmin(keepdims=True))
            grid = np.r_[grid[k], stretch.grid, grid[k + 1]]
            counts = np.r_[counts[k], stretch.n_edges, counts[k + 1]]
        _warn_unconverged(best, self.fitter)
        return best


def fit_record(
    problem: GraphProblem,
    labels: GraphLabels,
    fitter: GraphFitter,
    grid: Floats | None,
    workers: Workers,
) -> GraphPathRecord:
    """Fit a path and raise its warnings."""
    raw = fitter.fit(problem, grid, workers)
    _require_a_point(raw, labels, "even at the first point of the path")
    record = GraphPathRecord(raw, problem, labels, fitter, grid is None)
    for message in (*raw.warnings, *record.stop_notes()):
        warn(message)
    _warn_unconverged(raw, fitter)
    return record


def _stop_reason(raw: RawGraphPath, labels: GraphLabels) -> str | None:
    if raw.stop_reason is None or raw.stop_node is None:
        return raw.stop_reason
    return raw.stop_reason.replace("{node}", repr(str(labels.names[raw.stop_node])))


def _require_a_point(raw: RawGraphPath, labels: GraphLabels, where: str) -> None:
    if not len(raw):
        raise InputError(
            f"There is no solution {where}: {_stop_reason(raw, labels)}. Ask for a sparser graph."
        )


def _warn_unconverged(raw: RawGraphPath, fitter: GraphFitter) -> None:
    missed = np.flatnonzero(~raw.converged(fitter.tol))
    if len(missed):
        warn(
            f"{fitter.label} missed tol={fitter.tol:g} at {len(missed)} of {len(raw)} points, "
            f"first at {fitter.parameter} = {raw.grid[missed[0]]:.4g}; the worst certificate is "
            f"{raw.kkt[missed].max():.2g}. Raise max_iter or tol, or put the columns on one scale.",
            ConvergenceWarning,
        )
