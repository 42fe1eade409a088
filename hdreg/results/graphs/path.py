"""A path of graphs over lambda or time."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_flag, check_number, check_position
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints, Progress, Seed
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Table
from hdreg.results.certified import AllPoints
from hdreg.results.fitted import counted
from hdreg.results.graphs.graph import Graph
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.graphs.select import select_point
from hdreg.results.graphs.views import OnNodes
from hdreg.selection.graph_selection import Candidates, GraphSelection
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.raw_path import RawGraphPath

# `at(sparsity=)` narrows the stretch between two points this often, with this many new points.
_NARROWINGS = 4
_POINTS_A_NARROWING = 15


class DefaultEnd(float):
    """The default end of a grid, which `select` may pass. The same number from a caller binds."""


DEFAULT_RATIO, DEFAULT_TRATE = DefaultEnd(0.4), DefaultEnd(100)


@stored("GraphPath")
class GraphPath(OnNodes, AllPoints):
    """Undirected graphical models from sparse to dense, over a penalty lambda or a time t.

    It comes from :func:`sugm`, :func:`ggm`, :func:`ising` or :func:`potts`. The matrices are
    stored sparse, beside one copy of the data for selection and for points off the grid.

    Examples
    --------
    >>> import hdreg as hd
    >>> data = hd.sugm_generator(n=400, d=6, graph="band", seed=1).data
    >>> path = hd.sugm(data, method="glasso", lambda_min_ratio=0.05)
    >>> path.coef(0.1).shape
    (6, 6)
    >>> path.at(sparsity=0.2).n_edges
    3
    """

    _raw: RawGraphPath
    _problem: GraphProblem
    _labels: GraphLabels
    _fitter: GraphFitter
    _open_ended: bool = False

    _handed_out = staticmethod(np.copy)

    @property
    def n_edges(self) -> Ints:
        """The number of edges at each point."""
        return self._raw.n_edges

    @property
    def sparsity(self) -> Floats:
        """Edges over d (d - 1) / 2 at each point."""
        return self._raw.sparsity

    @property
    def stop_reason(self) -> str | None:
        """Why the path ended before its last point, if it did."""
        return _stop_reason(self._raw, self._labels)

    @front_end
    def at(
        self, s: float | None = None, *, index: int | None = None, sparsity: float | None = None
    ) -> Graph:
        """The graph at one point. Give one of the arguments, or none if the path has one point.

        Parameters
        ----------
        s : float
            A lambda or a time. One that is not on the grid is solved, not interpolated.
        index : int
            A position on the path, from 0.
        sparsity : float
            The share of all pairs to join. The path is searched between its points for the graph
            that comes nearest. A share that lies beyond the path's ends warns.
        """
        n_given = sum(value is not None for value in (s, index, sparsity))
        if n_given > 1 or (n_given == 0 and len(self) > 1):
            raise InputError(
                f"The path has {len(self)} points. Give one of s (a value of "
                f"{self._fitter.parameter}) and index=, or use at(sparsity=) or select()."
            )
        if sparsity is not None:
            share = check_number("sparsity", sparsity, at_least=0, at_most=1)
            return self._graph(self._nearest(share))
        if s is not None:
            return self._graph(self._solved(check_number("s", s, at_least=0)))
        return self._point(check_position(0 if index is None else index, len(self)))

    @front_end
    @as_in(at)
    def coef(self, s: float | None = None, *, index: int | None = None) -> pd.DataFrame:
        """The symmetric matrix at one point: the precision, or the couplings."""
        return self.at(s, index=index).matrix

    @front_end
    def select(
        self,
        criterion: str | None = None,
        *,
        stars_thresh: float | None = None,
        stars_subsample_ratio: float | None = None,
        rep_num: int | None = None,
        nfolds: int | None = None,
        foldid: Any = None,
        loss: str | None = None,
        rule: str | None = None,
        gamma: float | None = None,
        extend: bool | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> Graph:
        """Pick one graph. An option of another criterion is an error.

        Parameters
        ----------
        criterion : {"stars", "cv", "ebic"}
            Stability of the edges across subsamples, held-out loss, or the extended BIC. The
            default is "stars" for a path over lambda and "cv" for one over t.
        stars_thresh : float, default 0.1
            StARS takes the last point before the instability reaches this.
        stars_subsample_ratio : float, optional
            The share of rows in a subsample. By default 10 / sqrt(n), or 0.8 up to n = 144.
        rep_num : int, default 20
            The number of subsamples.
        nfolds : int, default 5
            The number of folds.
        foldid : array or Series, optional
            The fold of each row that was used. A Series aligns by index.
        loss : {"likelihood", "tracel2"}
            For a precision W and the held-out covariance S, ``tr(S W) - logdet W`` or the sum of
            squares of the diagonal of ``S W - I``. Bregman paths use their composite likelihood.
        rule : {"min", "1se"}
            The least held-out loss, or the sparsest graph within one standard error of it.
        gamma : float, default 0.5
            The extended BIC charges ``log(n) + 4 gamma log(d)`` a parameter. 0 is the BIC.
        extend : bool, optional
            Whether to go on to denser graphs while the criterion is best at the last point. By
            default it does, unless the call that fitted the path set its grid or its end.
        seed : int or Generator, optional
            Fixes the subsamples or folds. The one used is kept as the graph's `seed`.
        n_jobs : int, optional
            Subsamples or folds to fit at once. The result does not depend on it.
        progress : bool or "auto"
            Whether to show a progress bar.

        Returns
        -------
        Graph
            The fit to all rows at the chosen point. Its `selection` is the criterion's curve.
        """
        options = {
            "stars_thresh": stars_thresh,
            "stars_subsample_ratio": stars_subsample_ratio,
            "rep_num": rep_num,
            "nfolds": nfolds,
            "foldid": foldid,
            "loss": loss,
            "rule": rule,
            "gamma": gamma,
        }
        given = {name: value for name, value in options.items() if value is not None}
        extend = self._open_ended if extend is None else check_flag("extend", extend)
        among = Candidates(self._problem, self._fitter, self._raw, Workers(n_jobs, progress))
        raw, point, selection = select_point(among, self._labels, criterion, given, extend, seed)
        return replace(self, _raw=raw)._point(point, selection)

    def tidy(self) -> pd.DataFrame:
        """The edges of every point, one a row, beside their lambda or time."""
        frames = [self._point(point).edges() for point in range(len(self))]
        edges = pd.concat(frames, ignore_index=True)
        edges.insert(0, self._fitter.parameter, np.repeat(self._raw.grid, self.n_edges))
        return edges

    def summary(self) -> Table:
        """Each point's edges, largest degree, certificate and, for a precision, definiteness."""
        brief = self._brief()
        graphs = [self._point(point) for point in range(len(self))]
        frame = brief.frame.copy()
        frame.insert(3, "Largest degree", [graph.degrees.max() for graph in graphs])
        if self._fitter.model == "gaussian":
            frame["Positive definite"] = ["yes" if g.positive_definite else "no" for g in graphs]
        return replace(brief, frame=frame, max_rows=50)

    @forwarding(NetworkOptions)
    def plot(self, *, index: Any = None, ax: Any = None, **nodes: Unpack[NetworkKeywords]) -> Axes:
        """Draw sparsity along the path, beside a few of its graphs on one layout.

        A path with one point is drawn as its graph.

        Parameters
        ----------
        index : list of int, optional
            The positions of the graphs to draw. By default three, from sparse to dense.
        ax : Axes or list of Axes, optional
            The first gets the curve, and each other one a graph.

        Returns
        -------
        Axes
            Those of the curve. The others are in ``ax.figure.axes``.
        """
        from hdreg.report.plots.graphs import plot_graph_path

        if len(self) == 1 and index is None and np.ndim(ax) == 0:
            return self._point(0).plot(ax=ax, **nodes)
        if index is None:
            points = self._spaced_points(3 if ax is None else np.size(ax) - 1)
        else:
            points = [check_position(k, len(self)) for k in np.ravel(index)]
        graphs = {point: self._point(point) for point in points}
        panels = [
            (point, graph._network(), f"{graph._where(True)}: {counted(graph.n_edges, 'edge')}")
            for point, graph in graphs.items()
        ]
        curve = self._raw.grid, self.sparsity, self._fitter.parameter, self._fitter.label
        return plot_graph_path(*curve, panels, ax, NetworkOptions(**nodes))

    def _spaced_points(self, count: int) -> list[int]:
        """Points with edges, whose numbers rise by even factors to the densest graph's."""
        sizes, firsts = np.unique(self.n_edges, return_index=True)
        if len(sizes) > 1 and sizes[0] == 0:
            sizes, firsts = sizes[1:], firsts[1:]
        fewest = max(min(len(self.nodes) / 4, sizes[-1] / 4), sizes[0], 1)
        free, chosen = np.ones(len(sizes), dtype=bool), []
        for wanted in np.geomspace(max(sizes[-1], 1), fewest, min(count, len(sizes))):
            nearest = np.where(free, np.abs(np.log1p(sizes) - np.log1p(wanted)), np.inf).argmin()
            free[nearest] = False
            chosen.append(int(firsts[nearest]))
        return sorted(chosen)

    def _point(self, point: int, selection: GraphSelection | None = None) -> Graph:
        return self._graph(self._raw.take(slice(point, point + 1)), selection)

    def _graph(self, raw: RawGraphPath, selection: GraphSelection | None = None) -> Graph:
        fitter, labels = self._fitter, replace(self._labels, index=None)
        raw = replace(raw, diagonal=raw.diagonal.copy(), notes=self._raw.notes, extra={})
        return Graph(
            raw, labels, fitter.label, fitter.model, fitter.parameter, fitter.tol, selection
        )

    def _solved(self, s: float) -> RawGraphPath:
        on_grid = np.flatnonzero(np.abs(self._raw.grid - s) <= 1e-12 * s)
        if len(on_grid):
            return self._raw.take(on_grid[:1])
        raw = self._fitter.solve(self._problem, self._raw, np.array([s]))
        _require_a_point(raw, self._labels, f"at {self._fitter.parameter} = {s:g}")
        _warn_unconverged(raw, self._fitter)
        return raw

    def _nearest(self, sparsity: float) -> RawGraphPath:
        """The graph whose number of edges is nearest to a share of all pairs."""
        exact = sparsity * math.comb(len(self.nodes), 2)
        wanted, stretch = round(exact), self._raw
        best = stretch.take(np.abs(stretch.n_edges - exact).argmin(keepdims=True))
        if not self.n_edges.min() - 1 < exact < self.n_edges.max() + 1:
            warn(
                f"The path's sparsity runs from {self.sparsity.min():.3g} to "
                f"{self.sparsity.max():.3g}, so the graph nearest to {sparsity:g} has "
                f"{best.sparsity[0]:.3g}. Fit a longer path to reach it."
            )
        grid, counts = stretch.grid, stretch.n_edges
        for _ in range(_NARROWINGS):
            crossings = np.flatnonzero(np.diff(counts > wanted))
            if best.n_edges[0] == wanted or not len(crossings):
                break
            k = crossings[0]
            inside = np.linspace(grid[k], grid[k + 1], _POINTS_A_NARROWING + 2)[1:-1]
            stretch = self._fitter.solve(self._problem, self._raw, inside)
            gaps = np.abs(stretch.n_edges - exact)
            if gaps.min(initial=np.inf) < abs(best.n_edges[0] - exact):
                best = stretch.take(gaps.argmin(keepdims=True))
            grid = np.r_[grid[k], stretch.grid, grid[k + 1]]
            counts = np.r_[counts[k], stretch.n_edges, counts[k + 1]]
        _warn_unconverged(best, self._fitter)
        return best

    def _brief(self) -> Table:
        raw, fitter = self._raw, self._fitter
        columns = {fitter.parameter: raw.grid, "Edges": raw.n_edges, "Sparsity": raw.sparsity}
        if not np.isnan(raw.kkt).all():
            columns["kkt"] = raw.kkt
        footer = [*self._labels.notes, *raw.notes]
        if missed := int((~self.converged).sum()):
            footer.append(f"Not converged: {missed} of {len(self)} points miss tol={fitter.tol:g}.")
        if self.stop_reason:
            footer.append(self._stop_sentence())
        return Table(
            pd.DataFrame(columns, pd.RangeIndex(len(self), name="index")),
            title=f"{fitter.label} path",
            header=self._labels.header(),
            footer=footer,
            formats={"kkt": "pvalue"},
            max_rows=12,
        )

    def _stop_sentence(self) -> str:
        return (
            f"The path ends early, at {self._fitter.parameter} = {self._raw.grid[-1]:.4g}: "
            f"beyond it {self.stop_reason}."
        )


def fit_graph_path(
    problem: GraphProblem,
    labels: GraphLabels,
    fitter: GraphFitter,
    grid: Floats | None,
    end: float,
    workers: Workers,
) -> GraphPath:
    """Fit a path and raise its warnings. The path keeps `problem`, which must own its arrays.

    `end` is the argument that says where the method's own grid ends, as the front end got it.
    """
    raw = fitter.fit(problem, grid, workers)
    _require_a_point(raw, labels, "even at the first point of the path")
    path = GraphPath(raw, problem, labels, fitter, grid is None and isinstance(end, DefaultEnd))
    for message in raw.warnings:
        warn(message)
    if raw.stop_reason:
        warn(path._stop_sentence())
    _warn_unconverged(raw, fitter)
    return path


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
