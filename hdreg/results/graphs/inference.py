"""A graph with error rates: an estimate, an interval and a test for every pair."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count, check_number
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Table
from hdreg.results.graphs.printing import tests_table, tests_title
from hdreg.results.graphs.record import EdgeTestsRecord
from hdreg.results.graphs.views import GraphViews
from hdreg.results.result import only_if
from hdreg.results.wording import counted


@stored("GraphInference")
class GraphInference(GraphViews):
    """Tests of the edges of a graph, or of their differences between two groups.

    It comes from :func:`graph_test`, and holds none of the data. Its edges are the pairs whose
    adjusted p-value is at most `siglevel`. With groups, every estimate is the second group's less
    the first's, and an edge is a pair that differs.

    Examples
    --------
    >>> import hdreg as hd
    >>> tests = hd.graph_test(hd.sugm_generator(n=400, d=6, graph="band", seed=1).data)
    >>> tests.n_edges, tests.pvalues.shape
    (5, (6, 6))
    """

    _record: EdgeTestsRecord

    @property
    def adjust(self) -> str:
        """How the p-values are adjusted over all pairs."""
        return self._record.findings.adjust

    @property
    def siglevel(self) -> float:
        """The bound on an edge's adjusted p-value."""
        return self._record.findings.siglevel

    @property
    def partial_correlations(self) -> pd.DataFrame:
        """The estimate for every pair, with ones on the diagonal; for differences, zeros."""
        return self._record.square(
            self._record.findings.estimates.estimate, 0.0 if self._record.levels else 1.0
        )

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, with NaN on the diagonal."""
        return self._record.square(self._record.findings.estimates.bse())

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-value of each pair alone, with NaN on the diagonal."""
        return self._record.square(self._record.findings.pvalue)

    @property
    def pvalues_adj(self) -> pd.DataFrame:
        """The p-values adjusted over all pairs, with NaN on the diagonal."""
        return self._record.square(self._record.findings.pvalue_adj)

    @only_if(lambda record: bool(record.levels), "Only graph_test(group=...) gives by_group.")
    @property
    def by_group(self) -> dict[Any, GraphInference]:
        """The tests of each group's rows alone, by its level, with the first group first."""
        return {level: GraphInference(own) for level, own in self._record.by_group().items()}

    def edges(self) -> pd.DataFrame:
        """The significant pairs, with the least p-value first.

        Returns
        -------
        DataFrame
            `source`, `target`, `partial_correlation`, `std_error`, `lower`, `upper`, `pvalue` and
            `pvalue_adj`. The interval is that of the pair alone. With groups, the estimate is
            `difference`, after the groups' own as `first` and `second`.
        """
        return self._record.frame(self._record.findings.significant())

    def tidy(self) -> pd.DataFrame:
        """The columns of `edges` for every pair, in the order of the nodes."""
        return self._record.frame()

    def conf_int(self, siglevel: float | None = None) -> pd.DataFrame:
        """The `lower` and `upper` ends for every pair alone, indexed by its two nodes.

        Parameters
        ----------
        siglevel : float, optional
            One minus the coverage, if not the fit's own.
        """
        level = self.siglevel if siglevel is None else siglevel
        frame = self._record.frame(None, check_number("siglevel", level, above=0, below=1))
        return frame.set_index(["source", "target"])[["lower", "upper"]]

    @front_end
    def summary(self, *, top: int | None = 20) -> Table:
        """The significant pairs, with their intervals and p-values.

        Parameters
        ----------
        top : int or None
            The most pairs to list. None lists all.
        """
        top = self.n_edges if top is None else check_count("top", top, at_least=0)
        return tests_table(self._record, top)

    @forwarding(NetworkOptions)
    def plot(
        self, kind: str | None = None, *, ax: Any = None, **nodes: Unpack[NetworkKeywords]
    ) -> Axes:
        """Draw the significant edges.

        Parameters
        ----------
        kind : {"network", "heatmap", "compare"}, optional
            "compare" is the default with two groups, unless `ax` is one Axes. It draws each
            group's network and the edges that differ, all on one layout.
        ax : Axes, optional
            Where to draw. "compare" takes a list of three, or of two for the groups alone.

        Returns
        -------
        Axes
            For "compare", the first. The others are in ``ax.figure.axes``.
        """
        from hdreg.report.plots import graphs

        if kind is None:
            kind = "compare" if self._record.levels and (ax is None or np.ndim(ax)) else "network"
        kind = check_choice("kind", kind, ("network", "heatmap", "compare"))
        options = NetworkOptions(**nodes)
        network = self._record.network().grouped(options.groups)
        if kind != "compare":
            return graphs.plot_graph(kind, network, ax, options, tests_title(self._record))
        if not self._record.levels:
            raise InputError('kind="compare" needs two groups. Call graph_test with group=.')
        panels = [
            (own.network().grouped(options.groups), f"{level}: {counted(own.n_edges, 'edge')}")
            for level, own in self._record.by_group().items()
        ]
        return graphs.plot_comparison([*panels, (network, tests_title(self._record))], ax, options)

    def layout(self) -> pd.DataFrame:
        """The `x` and `y` at which `plot` draws each node, to pass as another plot's `pos`."""
        from hdreg.report.plots.network_layout import shared_layout

        if not self._record.levels:
            return super().layout()
        networks = [own.network() for own in (*self._record.by_group().values(), self._record)]
        return pd.DataFrame(shared_layout(networks), self.nodes, ["x", "y"])

    def _brief(self) -> Table:
        return tests_table(self._record, 5)
