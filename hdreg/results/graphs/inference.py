"""A graph with error rates: an estimate, an interval and a test for every pair."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count, check_number
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.inference.edges.pairs import EdgeDifferences, EdgeEstimates
from hdreg.inference.multiplicity import ADJUSTMENTS, adjust_pvalues
from hdreg.report.plots.network import Network, NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Table
from hdreg.results.fitted import counted
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.graphs.views import GraphViews

_METHODS = {
    "classical": "the inverse correlation matrix",
    "nodewise": "debiased nodewise lassos",
    "common": "least squares on the neighbours that nodewise lassos select",
}
_VARIANCES = {
    "classical": "assume Gaussian data",
    "robust": "are robust to heavy tails",
    "ranks": "allow for the ranks",
}
_HEADINGS = {
    "source": "Node",
    "target": "Neighbour",
    "partial_correlation": "Partial corr.",
    "difference": "Difference",
    "std_error": "Std. error",
    "lower": "Lower",
    "upper": "Upper",
    "pvalue": "p-value",
    "pvalue_adj": "Adjusted",
}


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

    _estimates: EdgeEstimates | EdgeDifferences
    _pvalues: Floats
    _adjusted: Floats
    _labels: GraphLabels
    adjust: str
    siglevel: float
    _levels: tuple[Any, ...] = ()
    _alone: tuple[EdgeEstimates, ...] = ()

    @property
    def partial_correlations(self) -> pd.DataFrame:
        """The estimate for every pair, with ones on the diagonal; for differences, zeros."""
        return self._square(self._estimates.estimate, 0.0 if self._levels else 1.0)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, with NaN on the diagonal."""
        return self._square(self._estimates.bse())

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-value of each pair alone, with NaN on the diagonal."""
        return self._square(self._pvalues)

    @property
    def pvalues_adj(self) -> pd.DataFrame:
        """The p-values adjusted over all pairs, with NaN on the diagonal."""
        return self._square(self._adjusted)

    @property
    def n_edges(self) -> int:
        """The number of significant pairs."""
        return int((self._adjusted <= self.siglevel).sum())

    @property
    def sparsity(self) -> float:
        """Edges over d (d - 1) / 2."""
        return self.n_edges / len(self._adjusted)

    @property
    def by_group(self) -> dict[Any, GraphInference]:
        """The tests of each group's rows alone, by its level, with the first group first."""
        if not self._levels:
            raise AttributeError("Only the result of graph_test(group=...) has by_group.")
        found = {}
        for level, own in zip(self._levels, self._alone, strict=True):
            notes = (f"These are the rows of group {level}.", *self._labels.notes)
            labels = replace(self._labels, nobs=own.nobs, n_dropped=0, notes=notes)
            found[level] = graph_inference(own, labels, self.adjust, self.siglevel)
        return found

    def edges(self) -> pd.DataFrame:
        """The significant pairs, with the least p-value first.

        Returns
        -------
        DataFrame
            `source`, `target`, `partial_correlation`, `std_error`, `lower`, `upper`, `pvalue` and
            `pvalue_adj`. The interval is that of the pair alone. With groups, the estimate is
            `difference`, after the groups' own as `first` and `second`.
        """
        return self._frame(self._significant(), self.siglevel)

    def tidy(self) -> pd.DataFrame:
        """The columns of `edges` for every pair, in the order of the nodes."""
        return self._frame(self._in_order(), self.siglevel)

    def conf_int(self, siglevel: float | None = None) -> pd.DataFrame:
        """The `lower` and `upper` ends for every pair alone, indexed by its two nodes.

        Parameters
        ----------
        siglevel : float, optional
            One minus the coverage, if not the fit's own.
        """
        level = self.siglevel if siglevel is None else siglevel
        frame = self._frame(self._in_order(), check_number("siglevel", level, above=0, below=1))
        return frame.set_index(["source", "target"])[["lower", "upper"]]

    @front_end
    def summary(self, *, top: int | None = 20) -> Table:
        """The significant pairs, with their intervals and p-values.

        Parameters
        ----------
        top : int or None
            The most pairs to list. None lists all.
        """
        return self._table(self.n_edges if top is None else check_count("top", top, at_least=0))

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
            kind = "compare" if self._levels and (ax is None or np.ndim(ax)) else "network"
        kind = check_choice("kind", kind, ("network", "heatmap", "compare"))
        options = NetworkOptions(**nodes)
        network = self._network().grouped(options.groups)
        if kind != "compare":
            return graphs.plot_graph(kind, network, ax, options, self._heading())
        if not self._levels:
            raise InputError('kind="compare" needs two groups. Call graph_test with group=.')
        panels = [
            (own._network().grouped(options.groups), f"{level}: {counted(own.n_edges, 'edge')}")
            for level, own in self.by_group.items()
        ]
        return graphs.plot_comparison([*panels, (network, self._heading())], ax, options)

    def layout(self) -> pd.DataFrame:
        """The `x` and `y` at which `plot` draws each node, to pass as another plot's `pos`."""
        from hdreg.report.plots.network_layout import shared_layout

        if not self._levels:
            return super().layout()
        networks = [own._network() for own in (*self.by_group.values(), self)]
        return pd.DataFrame(shared_layout(networks), self.nodes, ["x", "y"])

    def _heading(self) -> str:
        if not self._levels:
            return f"{counted(self.n_edges, 'edge')} at {self._rule()}"
        return f"{self._levels[1]} less {self._levels[0]}: {counted(self.n_edges, 'difference')}"

    def _rule(self) -> str:
        rate = {"BH": "a false discovery rate", "BY": "a false discovery rate", "none": "a level"}
        return f"{rate.get(self.adjust, 'a family-wise error rate')} of {100 * self.siglevel:g}%"

    def _square(self, values: Floats, diagonal: float = np.nan) -> pd.DataFrame:
        d = len(self.nodes)
        matrix, below = np.full((d, d), diagonal), np.tri(d, k=-1, dtype=np.bool_)
        matrix[below] = matrix.T[below] = values
        return pd.DataFrame(matrix, self.nodes, self.nodes, copy=False)

    def _ends(self, pairs: Ints) -> tuple[Ints, Ints]:
        """The earlier and the later node of each pair."""
        starts = np.arange(len(self.nodes)).cumsum()
        before = starts.searchsorted(pairs, "right") - 1
        return pairs - starts[before], before + 1

    def _in_order(self) -> Ints:
        earlier, later = np.triu_indices(len(self.nodes), 1)
        return later * (later - 1) // 2 + earlier

    def _significant(self) -> Ints:
        pairs = np.flatnonzero(self._adjusted <= self.siglevel)
        return pairs[np.lexsort((-np.abs(self._estimates.estimate[pairs]), self._pvalues[pairs]))]

    def _frame(self, pairs: Ints, siglevel: float) -> pd.DataFrame:
        found, (earlier, later) = self._estimates, self._ends(pairs)
        columns = {"source": self.nodes[earlier], "target": self.nodes[later]}
        if isinstance(found, EdgeDifferences):
            columns["first"] = found.first.estimate[pairs]
            columns["second"] = found.second.estimate[pairs]
        columns["difference" if self._levels else "partial_correlation"] = found.estimate[pairs]
        columns["std_error"] = found.bse()[pairs]
        columns["lower"], columns["upper"] = found.interval(siglevel, pairs)
        columns["pvalue"], columns["pvalue_adj"] = self._pvalues[pairs], self._adjusted[pairs]
        return pd.DataFrame(columns)

    def _network(self) -> Network:
        pairs = np.flatnonzero(self._adjusted <= self.siglevel)
        meaning = "Difference" if self._levels else "Partial correlation"
        return Network(
            self.nodes, *self._ends(pairs), self._estimates.estimate[pairs], meaning, signed=True
        )

    def _table(self, top: int) -> Table:
        found, header = self._estimates, self._labels.header()
        headings, n_pairs = dict(_HEADINGS), math.comb(len(self.nodes), 2)
        samples = [found.first, found.second] if isinstance(found, EdgeDifferences) else [found]
        if self._levels:
            one, two = self._levels
            header.append(
                f"Second less first: {two} ({samples[1].nobs:,} rows) less {one} "
                f"({samples[0].nobs:,} rows)"
            )
            headings |= {"first": "First", "second": "Second"}
        what = counted(self.n_edges, "difference" if self._levels else "edge")
        header.append(f"{what} among {counted(n_pairs, 'pair')}, at {self._rule()}")
        shown = self._frame(self._significant()[:top], self.siglevel)
        if self._levels:
            shown = shown.drop(columns="std_error")  # to fit a page

        footer = []
        if 0 < len(shown) < self.n_edges:
            footer.append(f"The first {len(shown)} of {self.n_edges:,}; edges() has them all.")
        if len(shown):
            level = f"{100 * (1 - self.siglevel):g}%"
            footer.append(
                f"Lower, Upper, p-value: the {level} interval and test of the pair alone."
            )
            footer.append(f"Adjusted: {ADJUSTMENTS[self.adjust]}.")
        method, vcov = _METHODS[samples[0].method], _VARIANCES[samples[0].vcov]
        footer.append(f"Estimates come from {method}. Standard errors {vcov}.")
        if isinstance(found, EdgeDifferences) and found.ridge:
            footer.append(
                f"The rank correlations are nearly singular. {found.ridge:.2g} was added to both "
                "diagonals, which shrinks the estimates."
            )
        return Table(
            shown.rename(columns=headings) if len(shown) else pd.DataFrame(),
            title="Differences between two graphs" if self._levels else "Tests of edges",
            header=header,
            footer=[*footer, *self._labels.notes],
            formats={
                "Node": "text",
                "Neighbour": "text",
                "p-value": "pvalue",
                "Adjusted": "pvalue",
            },
            max_rows=None,
            digits=3,
        )

    def _brief(self) -> Table:
        return self._table(5)


def graph_inference(
    estimates: EdgeEstimates | EdgeDifferences,
    labels: GraphLabels,
    adjust: str,
    siglevel: float,
    levels: tuple[Any, ...] = (),
    alone: tuple[EdgeEstimates, ...] = (),
) -> GraphInference:
    """Test every pair, and adjust over all of them."""
    pvalues = estimates.pvalues()
    adjusted = adjust_pvalues(pvalues, adjust)
    return GraphInference(estimates, pvalues, adjusted, labels, adjust, siglevel, levels, alone)
