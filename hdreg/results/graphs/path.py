"""A path of graphs over lambda or time."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_flag, check_number, check_position
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints, Progress, Seed
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Table
from hdreg.results.certificates import AllPoints
from hdreg.results.graphs.graph import Graph
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.graphs.path_record import GraphPathRecord, fit_record
from hdreg.results.graphs.printing import graph_title, path_summary, path_table
from hdreg.results.graphs.views import GraphResult
from hdreg.selection.graph_search import Extension, select_point
from hdreg.selection.graph_selection import Candidates
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem


class DefaultEnd(float):
    """The default end of a grid, which `select` may pass. The same number from a caller binds."""


DEFAULT_RATIO, DEFAULT_TRATE = DefaultEnd(0.4), DefaultEnd(100)


@stored("GraphPath")
class GraphPath(GraphResult, AllPoints):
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

    _record: GraphPathRecord

    _handed_out = staticmethod(np.copy)

    @property
    def n_edges(self) -> Ints:
        """The number of edges at each point."""
        return self._record.raw.n_edges

    @property
    def sparsity(self) -> Floats:
        """Edges over d (d - 1) / 2 at each point."""
        return self._record.raw.sparsity

    @property
    def stop_reason(self) -> str | None:
        """Why the path ended before its last point, if it did."""
        return self._record.stop_reason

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
            The fraction of all pairs to join. The path is searched between its points for the graph
            that comes nearest. A fraction that lies beyond the path's ends warns.
        """
        record, n_given = self._record, sum(value is not None for value in (s, index, sparsity))
        if n_given > 1 or (n_given == 0 and len(self) > 1):
            raise InputError(
                f"The path has {len(self)} points. Give one of s (a value of "
                f"{self._record.fitter.parameter}) and index=, or use at(sparsity=) or select()."
            )
        if sparsity is not None:
            fraction = check_number("sparsity", sparsity, at_least=0, at_most=1)
            return Graph(record.graph(record.nearest(fraction)))
        if s is not None:
            return Graph(record.graph(record.solved(check_number("s", s, at_least=0))))
        return Graph(record.point(check_position(0 if index is None else index, len(self))))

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
            The fraction of rows in a subsample. By default 10 / sqrt(n), or 0.8 up to n = 144.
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
            Whether to go on to denser or sparser graphs while the criterion is best at that end
            of the path. By default it does, unless the call that fitted the path set that end.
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
        record = self._record
        ends = Extension(record.default_start, record.default_end)
        if extend is not None:
            ends = Extension(*[check_flag("extend", extend)] * 2)
        among = Candidates(record.problem, record.fitter, record.raw, Workers(n_jobs, progress))
        raw, point, selection = select_point(
            among, record.labels.index, criterion, given, ends, seed
        )
        return Graph(replace(record, raw=raw).point(point, selection))

    def tidy(self) -> pd.DataFrame:
        """The edges of every point, one a row, beside their lambda or time."""
        frames = [self._record.point(point).edges() for point in range(len(self))]
        edges = pd.concat(frames, ignore_index=True)
        edges.insert(
            0, self._record.fitter.parameter, np.repeat(self._record.raw.grid, self.n_edges)
        )
        return edges

    def summary(self) -> Table:
        """Each point's edges, largest degree, certificate and, for a precision, definiteness."""
        return path_summary(self._record)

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
            return self.at().plot(ax=ax, **nodes)
        if index is None:
            points = _spaced_points(self._record, 3 if ax is None else np.size(ax) - 1)
        else:
            points = [check_position(k, len(self)) for k in np.ravel(index)]
        record = self._record
        graphs = {point: record.point(point) for point in points}
        panels = [(point, graph.network(), graph_title(graph)) for point, graph in graphs.items()]
        curve = record.raw.grid, self.sparsity, record.fitter.parameter, record.fitter.label
        return plot_graph_path(*curve, panels, ax, NetworkOptions(**nodes))

    def _brief(self) -> Table:
        return path_table(self._record)


def _spaced_points(record: GraphPathRecord, count: int) -> list[int]:
    """Points with edges, whose numbers rise by even factors to the densest graph's."""
    sizes, firsts = np.unique(record.raw.n_edges, return_index=True)
    if len(sizes) > 1 and sizes[0] == 0:
        sizes, firsts = sizes[1:], firsts[1:]
    fewest = max(min(len(record.labels.names) / 4, sizes[-1] / 4), sizes[0], 1)
    free, chosen = np.ones(len(sizes), dtype=bool), []
    for wanted in np.geomspace(max(sizes[-1], 1), fewest, min(count, len(sizes))):
        nearest = np.where(free, np.abs(np.log1p(sizes) - np.log1p(wanted)), np.inf).argmin()
        free[nearest] = False
        chosen.append(int(firsts[nearest]))
    return sorted(chosen)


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
    record = fit_record(problem, labels, fitter, grid, workers)
    return GraphPath(replace(record, default_end=grid is None and isinstance(end, DefaultEnd)))
