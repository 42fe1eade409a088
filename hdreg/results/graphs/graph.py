"""One estimated graph."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count, check_flag
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.report.plots.network import Network, NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Table
from hdreg.results.certified import OnePoint
from hdreg.results.fitted import counted
from hdreg.results.graphs.labels import GraphLabels, labelled_square
from hdreg.results.graphs.views import GraphViews
from hdreg.selection.graph_selection import GraphSelection
from hdreg.solvers.graphs.gaussian_losses import log_determinant
from hdreg.solvers.graphs.raw_path import RawGraphPath

if TYPE_CHECKING:
    import networkx

_MEANINGS = {"gaussian": "Partial correlation", "ising": "Coupling", "potts": "Size of coupling"}


@stored("Graph")
class Graph(GraphViews, OnePoint):
    """An undirected graphical model at one point of a path.

    It comes from :meth:`GraphPath.at` or :meth:`GraphPath.select`. It is stored sparse, and holds
    none of the data. `matrix`, `adjacency` and `partial_correlations` make a dense frame each
    time they are read.

    Examples
    --------
    >>> import hdreg as hd
    >>> data = hd.sugm_generator(n=400, d=6, graph="band", seed=1).data
    >>> graph = hd.sugm(data, method="glasso", lambda_=0.25).at(0.25)
    >>> graph.n_edges, graph.positive_definite
    (5, True)
    >>> list(graph.edges().columns)
    ['source', 'target', 'weight', 'partial_correlation']
    """

    _raw: RawGraphPath
    _labels: GraphLabels
    _method: str
    _model: str
    _parameter: str
    _tol: float
    _selection: GraphSelection | None = None

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return int(self._raw.n_edges[0])

    @property
    def sparsity(self) -> float:
        """Edges over d (d - 1) / 2."""
        return float(self._raw.sparsity[0])

    @property
    def matrix(self) -> pd.DataFrame:
        """The precision, or the couplings. For Potts both axes are (variable, level)."""
        return labelled_square(self.to_sparse(), self._labels.axis(self._model))

    @property
    def intercept(self) -> pd.Series:
        """The intercepts of an Ising model's nodes, or of a Potts model's levels."""
        if self._raw.intercept is None:
            raise AttributeError("A Gaussian graph has no intercept.")
        axis = self._labels.axis(self._model)
        return pd.Series(self._raw.intercept[0].copy(), axis, name="Intercept")

    @property
    def partial_correlations(self) -> pd.DataFrame:
        """-W[j, k] / sqrt(W[j, j] W[k, k]), with ones on the diagonal.

        An entry is NaN if it is not zero and one of its diagonal entries is not positive.
        """
        self._require_gaussian("partial_correlations")
        rows, columns, values = self._raw.entries(0)
        size, partial = len(self.nodes), self._partial(rows, columns, values)
        upper = sp.csc_array((partial, (rows, columns)), shape=(size, size))
        return labelled_square(upper + upper.T + sp.eye_array(size), self.nodes)

    @property
    def positive_definite(self) -> bool:
        """Whether the precision is positive definite."""
        self._require_gaussian("positive_definite")
        return bool(np.isfinite(log_determinant(self.to_sparse())))

    @property
    def selection(self) -> pd.Series | None:
        """The criterion along the path, if `select` picked this graph."""
        if (chosen := self._selection) is None:
            return None
        index = pd.Index(chosen.grid, name=self._parameter)
        return pd.Series(chosen.values.copy(), index, name=chosen.criterion)

    @property
    def seed(self) -> int | None:
        """The seed that reproduces the folds or subsamples that picked this graph."""
        return None if self._selection is None else self._selection.seed

    def coef(self) -> pd.DataFrame:
        """The same as `matrix`."""
        return self.matrix

    def to_sparse(self) -> sp.csc_array:
        """`matrix` as a SciPy sparse array, without labels."""
        return self._raw.matrix(0)

    def edges(self) -> pd.DataFrame:
        """One row an edge, strongest first.

        Returns
        -------
        DataFrame
            `source` and `target` name the two nodes. `weight` is their entry in `matrix`; for
            Potts, the Frobenius norm of their block. Gaussian models add `partial_correlation`.
            Under ``sym="or"``, an edge that only one of its ends found has a weight of zero.
            If StARS picked the graph, `frequency` is the share of subsamples with that edge.
        """
        network = self._network()
        columns = {
            "source": self.nodes[network.first],
            "target": self.nodes[network.second],
            "weight": self._weights(),
        }
        if self._model == "gaussian":
            columns["partial_correlation"] = network.strength
        if self._selection is not None and self._selection.frequencies is not None:
            columns["frequency"] = self._selection.frequencies
        order = np.argsort(-np.abs(network.strength), kind="stable")
        return pd.DataFrame({name: values[order] for name, values in columns.items()})

    def tidy(self) -> pd.DataFrame:
        """The same as `edges`."""
        return self.edges()

    def to_networkx(self) -> networkx.Graph:
        """A NetworkX graph with every node, and the columns of `edges` as edge attributes."""
        import networkx as nx

        graph = super().to_networkx()
        if self._model == "ising":
            nx.set_node_attributes(graph, self.intercept.to_dict(), "intercept")
        return graph

    @front_end
    def summary(self, *, top: int | None = 20) -> Table:
        """Edges, degrees, hubs and definiteness, above a table of the strongest edges.

        Parameters
        ----------
        top : int or None
            The most edges to list. None lists all.
        """
        top = self.n_edges if top is None else check_count("top", top, at_least=0)
        return self._table(top, self._shape_lines())

    @forwarding(NetworkOptions)
    def plot(
        self,
        kind: str = "network",
        *,
        selection: bool = True,
        ax: Axes | None = None,
        **nodes: Unpack[NetworkKeywords],
    ) -> Axes:
        """Draw the graph.

        Parameters
        ----------
        kind : {"network", "heatmap", "selection"}
            A network has blue edges for positive and orange for negative dependence, wider the
            stronger. A heat map shows the same values. "selection" is the criterion's curve.
        selection : bool
            Whether a new figure also shows the curve of the criterion that picked the graph.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        from hdreg.report.plots import graphs

        kind = check_choice("kind", kind, ("network", "heatmap", "selection"))
        selection, options = check_flag("selection", selection), NetworkOptions(**nodes)
        network = self._network().grouped(options.groups)
        graphs.check_kind_uses(kind, options)
        if kind == "selection":
            return self._plot_selection(ax)
        if ax is None and selection and self._selection is not None:
            ax, side = graphs.axes_with_side_panel(network)
            self._plot_selection(side)
        title = f"{self._method}, {self._where(symbol=True)}: {counted(self.n_edges, 'edge')}"
        return graphs.plot_graph(kind, network, ax, options, title)

    def _plot_selection(self, ax: Axes | None) -> Axes:
        from hdreg.report.plots.graphs import plot_criterion

        if self._selection is None:
            raise InputError("No criterion picked this graph. Plot the result of select().")
        return plot_criterion(ax, self._selection, self._parameter, float(self._raw.grid[0]))

    @property
    def _fitter(self) -> Any:
        return SimpleNamespace(parameter=self._parameter, tol=self._tol)

    def _where(self, symbol: bool = False) -> str:
        name = "λ" if symbol and self._parameter == "lambda" else self._parameter
        return f"{name} = {self._raw.grid[0]:.{3 if symbol else 4}g}"

    def _require_gaussian(self, name: str) -> None:
        if self._model != "gaussian":
            raise AttributeError(f"Only a Gaussian graph has {name}. See this one's matrix.")

    def _partial(self, rows: np.ndarray, columns: np.ndarray, values: Floats) -> Floats:
        diagonal = self._raw.diagonal[0]
        root = np.sqrt(np.where(diagonal > 0, diagonal, np.nan))
        return np.where(values == 0, 0.0, -values / root[rows] / root[columns])

    def _weights(self) -> Floats:
        """The entry of each edge in the matrix, or the norm of its block."""
        rows, columns, values = self._raw.entries(0)
        node, d = self._labels.node_of_row(self._model), len(self.nodes)
        edge = np.searchsorted(self._raw.edges.indices, node[rows] * d + node[columns])
        if self._model == "potts":
            return np.sqrt(np.bincount(edge, values**2, self.n_edges))
        return np.bincount(edge, values, self.n_edges).astype(np.float64)

    def _network(self) -> Network:
        first, second = self._raw.pairs(0)
        strength = self._weights()
        if self._model == "gaussian":
            strength = self._partial(first, second, strength)
        meaning, signed = _MEANINGS[self._model], self._model != "potts"
        return Network(self.nodes, first, second, strength, meaning, signed)

    def _shape_lines(self) -> list[str]:
        network = self._network()
        degrees, pieces = network.degrees(), np.bincount(network.components())
        lines = [
            f"Degrees: least {degrees.min()}, median {np.median(degrees):g}, mean "
            f"{degrees.mean():.3g}, most {degrees.max()}",
            f"Connected components: {len(pieces):,} (nodes in the largest: {pieces.max():,}; "
            f"isolated: {(degrees == 0).sum():,})",
        ]
        hubs = [j for j in np.argsort(-degrees, kind="stable")[:5] if degrees[j] > 1]
        if hubs:
            lines.append("Hubs: " + ", ".join(f"{self.nodes[j]} ({degrees[j]})" for j in hubs))
        if self._model == "gaussian":
            state = "positive definite" if self.positive_definite else "not positive definite"
            lines.append(f"The precision matrix is {state}.")
        return lines

    def _table(self, top: int, details: list[str]) -> Table:
        header = self._labels.header()
        header.append(f"{counted(self.n_edges, 'edge')} (sparsity {self.sparsity:.3g})")
        if self._selection is not None:
            header.append(f"Selected by {self._selection.description}")
        edges = self.edges()
        shown = edges.head(top) if top and len(edges) else pd.DataFrame()
        weight = {"gaussian": "Precision"}.get(self._model, _MEANINGS[self._model])
        headings = ["Node", "Neighbour", weight, "Partial correlation"][
            : 3 + (self._model == "gaussian")
        ]
        headings.append("Frequency")
        return Table(
            shown.set_axis(headings[: shown.shape[1]], axis=1),
            title=f"{self._method} graph at {self._where()}",
            header=[*header, *details],
            footer=self._footer(edges, len(shown)),
            formats=dict.fromkeys(headings[:2], "text"),
            max_rows=None,
        )

    def _footer(self, edges: pd.DataFrame, n_shown: int) -> list[str]:
        lines = []
        if 0 < n_shown < len(edges):
            lines.append(f"The {n_shown} strongest of {len(edges):,} edges; edges() has them all.")
        if one_sided := int((edges["weight"] == 0).sum()):
            lines.append(
                f'Edges found from one end only, which are zero in the matrix (sym="or"): '
                f"{one_sided:,}."
            )
        if self._model == "gaussian" and (self._raw.diagonal <= 0).any():
            lines.append("Partial correlations are undefined where the diagonal is not positive.")
        if not self.converged:
            lines.append(f"Not converged: the certificate is {self.kkt:.2g}, above {self._tol:g}.")
        chosen = () if self._selection is None else self._selection.notes
        return [*lines, *chosen, *self._labels.notes, *self._raw.notes]

    def _brief(self) -> Table:
        return self._table(5, [])
