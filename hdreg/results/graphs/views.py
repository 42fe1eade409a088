"""The base of graph results, and what estimated and tested graphs share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_flag
from hdreg.report.tables.table import Table
from hdreg.results.graphs.labels import labelled_square
from hdreg.results.result import Result

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False, repr=False)
class GraphResult(ABC):
    """A result on labelled nodes. Its record is a stored dataclass with `labels`."""

    _record: Any

    @abstractmethod
    def _brief(self) -> Table:
        """What the result prints as."""

    __repr__, _repr_html_, __dir__ = Result.__repr__, Result._repr_html_, Result.__dir__

    @property
    def nodes(self) -> pd.Index:
        """The names of the nodes."""
        return self._record.labels.names

    @property
    def nobs(self) -> int | None:
        """The number of rows used, if it is known."""
        return self._record.labels.nobs


class GraphViews(GraphResult):
    """Views of one graph, whose record has a `network()`."""

    @abstractmethod
    def edges(self) -> pd.DataFrame: ...

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return self._record.n_edges

    @property
    def sparsity(self) -> float:
        """Edges over d (d - 1) / 2."""
        return self.n_edges / math.comb(len(self.nodes), 2)

    @property
    def adjacency(self) -> pd.DataFrame:
        """True where two nodes are joined."""
        return labelled_square(self._record.network().adjacency(), self.nodes)

    @property
    def degrees(self) -> pd.Series:
        """The number of edges at each node."""
        return pd.Series(self._record.network().degrees(), self.nodes, name="degree")

    def to_networkx(self) -> networkx.Graph:
        """A NetworkX graph with every node, and the columns of `edges` as edge attributes."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.nodes)
        records = self.edges().to_dict("records")
        graph.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in records)
        return graph

    def layout(self) -> pd.DataFrame:
        """The `x` and `y` at which `plot` draws each node, to pass as another plot's `pos`."""
        from hdreg.report.plots.network_layout import lay_out

        return pd.DataFrame(lay_out(self._record.network()), self.nodes, ["x", "y"])

    def centrality(self, *, weighted: bool = True) -> pd.DataFrame:
        """How central each node is.

        Parameters
        ----------
        weighted : bool
            Whether an edge's length is one over the size of its partial correlation or coupling,
            or 1. An edge of weight zero is then no route.

        Returns
        -------
        DataFrame
            One row a node. `degree` counts its edges, `strength` sums their sizes, and
            `expected_influence` sums them with their signs. `closeness` and `betweenness` are
            NetworkX's, from the shortest paths.

        Examples
        --------
        >>> import hdreg as hd
        >>> data = hd.sugm_generator(n=1000, d=10, graph="hub", g=1, seed=1).data
        >>> hd.graph_test(data).centrality()["betweenness"].idxmax()
        'x1'
        """
        import networkx as nx

        network, nodes = self._record.network(), range(len(self.nodes))
        signed = np.nan_to_num(network.strength)
        sizes = np.abs(signed) if check_flag("weighted", weighted) else np.ones(len(signed))
        routes, graph = sizes > 0, nx.empty_graph(nodes)
        lengths = zip(network.first[routes], network.second[routes], 1 / sizes[routes], strict=True)
        graph.add_weighted_edges_from(lengths, "length")
        closeness = nx.closeness_centrality(graph, distance="length")
        betweenness = nx.betweenness_centrality(graph, weight="length")
        ends = np.r_[network.first, network.second]
        columns = {
            "degree": network.degrees(),
            "strength": np.bincount(ends, np.tile(np.abs(signed), 2), len(nodes)) * 1.0,
            "expected_influence": np.bincount(ends, np.tile(signed, 2), len(nodes)) * 1.0,
            "closeness": [closeness[j] for j in nodes],
            "betweenness": [betweenness[j] for j in nodes],
        }
        return pd.DataFrame(columns, self.nodes)
