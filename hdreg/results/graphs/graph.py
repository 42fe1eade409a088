"""One estimated graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count, check_flag
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Table
from hdreg.results.certificates import OnePoint
from hdreg.results.graphs.labels import labelled_square
from hdreg.results.graphs.printing import graph_table, graph_title
from hdreg.results.graphs.record import GraphRecord
from hdreg.results.graphs.views import GraphViews
from hdreg.results.result import only_if

if TYPE_CHECKING:
    import networkx

_if_gaussian = only_if(lambda r: r.is_gaussian, "Only a Gaussian graph has this. See its matrix.")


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

    _record: GraphRecord

    @property
    def matrix(self) -> pd.DataFrame:
        """The precision, or the couplings. For Potts both axes are (variable, level)."""
        return labelled_square(
            self.to_sparse(), self._record.labels.axis(self._record.fitter.model)
        )

    @only_if(lambda record: not record.is_gaussian, "A Gaussian graph has no intercept.")
    @property
    def intercept(self) -> pd.Series:
        """The intercepts of an Ising model's nodes, or of a Potts model's levels."""
        record = self._record
        assert record.raw.intercept is not None
        axis = record.labels.axis(record.fitter.model)
        return pd.Series(record.raw.intercept[0].copy(), axis, name="Intercept")

    @_if_gaussian
    @property
    def partial_correlations(self) -> pd.DataFrame:
        """-W[j, k] / sqrt(W[j, j] W[k, k]), with ones on the diagonal.

        An edge that only one end found has its `weight` for W[j, k].
        An entry is NaN if it is not zero and one of its diagonal entries is not positive.
        """
        network, size = self._record.network(), len(self.nodes)
        upper = sp.csc_array((network.strength, (network.first, network.second)), (size, size))
        return labelled_square(upper + upper.T + sp.eye_array(size), self.nodes)

    @_if_gaussian
    @property
    def positive_definite(self) -> bool:
        """Whether the precision is positive definite."""
        return self._record.is_definite()

    @property
    def selection(self) -> pd.Series | None:
        """The criterion along the path, if `select` picked this graph."""
        if (chosen := self._record.selection) is None:
            return None
        index = pd.Index(chosen.grid, name=self._record.fitter.parameter)
        return pd.Series(chosen.values.copy(), index, name=chosen.criterion)

    @property
    def seed(self) -> int | None:
        """The seed that reproduces the folds or subsamples that picked this graph."""
        return None if self._record.selection is None else self._record.selection.seed

    def coef(self) -> pd.DataFrame:
        """The same as `matrix`."""
        return self.matrix

    def to_sparse(self) -> sp.csc_array:
        """`matrix` as a SciPy sparse array, without labels."""
        return self._record.raw.matrix(0)

    def edges(self) -> pd.DataFrame:
        """One row an edge, strongest first.

        Returns
        -------
        DataFrame
            `source` and `target` name the two nodes. `weight` is their entry in `matrix`; for
            Potts, the Frobenius norm of their block. Gaussian models add `partial_correlation`.
            Under ``sym="or"``, an edge that only one of its ends found is zero in `matrix`, and
            its weight is the mean of the two ends' entries.
            If StARS picked the graph, `frequency` is the fraction of subsamples with that edge.
        """
        return self._record.edges()

    def tidy(self) -> pd.DataFrame:
        """The same as `edges`."""
        return self.edges()

    def to_networkx(self) -> networkx.Graph:
        """A NetworkX graph with every node, and the columns of `edges` as edge attributes."""
        import networkx as nx

        graph = super().to_networkx()
        if self._record.fitter.model == "ising":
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
        return graph_table(self._record, top, with_shape=True)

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
        record, chosen = self._record, self._record.selection
        network, point = record.network().grouped(options.groups), float(record.raw.grid[0])
        graphs.check_kind_uses(kind, options)
        if kind == "selection":
            if chosen is None:
                raise InputError("No criterion picked this graph. Plot the result of select().")
            return graphs.plot_criterion(ax, chosen, record.fitter.parameter, point)
        if ax is None and selection and chosen is not None:
            ax, side = graphs.axes_with_side_panel(network)
            graphs.plot_criterion(side, chosen, record.fitter.parameter, point)
        title = f"{record.fitter.label}, {graph_title(record)}"
        return graphs.plot_graph(kind, network, ax, options, title)

    def _brief(self) -> Table:
        return graph_table(self._record, 5, with_shape=False)
