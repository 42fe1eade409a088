"""How well a path of graphs recovers a graph that is known."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.models.adjacency import read_network
from hdreg.models.sugm_generator import SimulatedGraph
from hdreg.report.plots import style
from hdreg.report.plots.network import Network
from hdreg.report.tables.table import Printable, Table
from hdreg.results.graphs.graph import Graph
from hdreg.results.graphs.path import GraphPath


@stored("GraphRoc")
class GraphRoc(Printable):
    """The result of :func:`sugm_roc`. Its arrays have one value for each point of the path."""

    _grid: Floats
    _parameter: str
    _n_right: Ints
    _n_wrong: Ints
    _n_true: int
    _n_absent: int

    @property
    def tp(self) -> Floats:
        """The fraction of the true edges that were found."""
        return self._n_right / self._n_true

    @property
    def fp(self) -> Floats:
        """The fraction of the other pairs that were joined."""
        return self._n_wrong / self._n_absent

    @property
    def f1(self) -> Floats:
        """Twice the right edges, over the true edges plus the edges found."""
        return 2 * self._n_right / (self._n_true + self._n_right + self._n_wrong)

    @property
    def auc(self) -> float:
        """The area under the curve, which straight lines join to (0, 0) and (1, 1)."""
        return _area(*self._curve())

    @property
    def partial_auc(self) -> float:
        """The area under just the stretch of the curve that the path covers."""
        return _area(*self._curve()[:, 1:-1])

    def tidy(self) -> pd.DataFrame:
        """The counts and rates of each point."""
        counts = {"right": self._n_right, "wrong": self._n_wrong}
        rates = {"tp": self.tp, "fp": self.fp, "f1": self.f1}
        return pd.DataFrame({self._parameter: self._grid, **counts, **rates})

    def summary(self) -> Table:
        """The area under the curve and the best F1, above the table of `tidy`."""
        best = int(self.f1.argmax())
        lines = [
            f"{self._n_true:,} true edges among {self._n_true + self._n_absent:,} pairs",
            f"AUC {self.auc:.3f}; best F1 {self.f1[best]:.3f}, at "
            f"{self._parameter} = {self._grid[best]:.4g}",
        ]
        frame = self.tidy().rename_axis("index").drop(columns="point", errors="ignore")
        return Table(frame, "Recovery of a known graph", lines)

    @front_end
    def plot(self, xvar: str = "fp", *, ax: Axes | None = None) -> Axes:
        """Draw the ROC curve, or the rates along the path.

        Parameters
        ----------
        xvar : {"fp", "path"}
            "fp" draws true against false positive rates. "path", or the name of the path's
            parameter, draws both of them and F1 against lambda or t.
        ax : Axes, optional
            Where to draw.
        """
        from hdreg.report.plots.graphs import path_axis

        xvar = check_choice("xvar", xvar, ("fp", "path", self._parameter))
        ax = style.axes(ax, (5.6, 4.2))
        dots: dict[str, Any] = {"marker": "o" if len(self._grid) <= 30 else "", "markersize": 4}
        if xvar == "fp":
            ax.plot(*self._curve()[:, 1:-1], color=style.BLUE, **dots)
            ax.update_datalim([(0, 0), (0.01, 1)])
            ax.set(xlabel="False positive rate", ylabel="True positive rate")
            ax.set_title(f"AUC {self.auc:.3f}", fontsize="medium")
        else:
            curves = {"True positive rate": self.tp, "False positive rate": self.fp, "F1": self.f1}
            for k, (name, values) in enumerate(curves.items()):
                line = ("-", "--", "-.")[k]
                ax.plot(self._grid, values, color=style.color(k), ls=line, label=name, **dots)
            path_axis(ax, self._grid, self._parameter)
            ax.set_ylabel("Recovery of the true edges")
            ax.legend(frameon=False, fontsize=style.LABEL_SIZE)
        ax.set_ylim(-0.03, 1.03)
        return ax

    def _curve(self) -> Floats:
        """The false and true positive rates, as two rows, from (0, 0) to (1, 1)."""
        order = np.lexsort((self.tp, self.fp))
        return np.array([np.r_[0, self.fp[order], 1], np.r_[0, self.tp[order], 1]])


def _area(x: Floats, y: Floats) -> float:
    return float(np.diff(x) @ (y[1:] + y[:-1]) / 2)


@front_end
def sugm_roc(path: Any, theta: Any) -> GraphRoc:
    """Compare each graph of a path with the true graph.

    Parameters
    ----------
    path : GraphPath, Graph or list of adjacency matrices
        The estimates.
    theta : square matrix, Graph or result of sugm_generator
        The truth: each non-zero entry off the diagonal is an edge. Labels that are those of the
        path's nodes are matched by name.

    Returns
    -------
    GraphRoc
        With `tp`, `fp`, `f1`, `auc` and `plot()`.

    Examples
    --------
    >>> import hdreg as hd
    >>> truth = hd.sugm_generator(n=1000, d=20, graph="hub", seed=1)
    >>> hd.sugm_roc(hd.sugm(truth.data), truth.theta).auc
    1.0
    """
    truth = _as_network("theta", theta)
    d = len(truth.names)
    if isinstance(path, GraphPath | Graph):
        record = path._record
        raw, parameter = record.raw, record.fitter.parameter
        grid, graphs = raw.grid, [(path.nodes, *raw.pairs(point)) for point in range(len(raw))]
    elif isinstance(path, list | tuple) and path:
        networks = [_as_network("Each element of path", graph) for graph in path]
        grid, parameter = np.arange(len(path), dtype=np.float64), "point"
        graphs = [(network.names, network.first, network.second) for network in networks]
    else:
        raise InputError("path must be a GraphPath, a Graph or a list of adjacency matrices.")

    n_true = len(truth.first)
    if not 0 < n_true < math.comb(d, 2):
        raise InputError("theta must have both edges and pairs without one, or a rate is 0 / 0.")
    adjacency = truth.adjacency().toarray()
    n_right = np.zeros(len(graphs), dtype=np.int64)
    for point, (names, first, second) in enumerate(graphs):
        place = _places_in(truth.names, names)
        n_right[point] = adjacency[place[first], place[second]].sum()
    n_wrong = np.array([len(first) for _, first, _ in graphs]) - n_right
    return GraphRoc(grid, parameter, n_right, n_wrong, n_true, math.comb(d, 2) - n_true)


def _as_network(name: str, graph: Any) -> Network:
    if isinstance(graph, Graph):
        return graph._record.network()
    return read_network(name, graph.theta if isinstance(graph, SimulatedGraph) else graph)


def _places_in(true_names: pd.Index, names: pd.Index) -> Ints:
    """Where each of the path's nodes is in theta: by name, unless one side has no real names."""
    d = len(true_names)
    if len(names) != d:
        raise InputError(f"theta has {d:,} nodes and the path has {len(names):,}. They must agree.")
    place = true_names.get_indexer(names)
    if (place >= 0).all():
        return place
    unnamed = [f"x{j + 1}" for j in range(d)], [str(j) for j in range(d)]
    if list(names) not in unnamed and list(true_names) not in unnamed:
        raise InputError(
            f"theta has no node {list_some(names[place < 0])}. Give it the path's names, or none."
        )
    return np.arange(d)
