"""What one estimated graph holds, and what one set of tests of edges does."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.edges.estimates import EdgeFindings
from hdreg.report.plots.network import Network
from hdreg.results.graphs.labels import GraphLabels
from hdreg.selection.graph_selection import GraphSelection
from hdreg.solvers.graphs.gaussian_losses import log_determinant
from hdreg.solvers.graphs.raw_path import RawGraphPath

_MEANINGS = {"gaussian": "Partial correlation", "ising": "Coupling", "potts": "Size of coupling"}


@stored("GraphMethod")
class GraphMethod:
    """What a graph keeps of its GraphFitter."""

    label: str
    model: str
    parameter: str
    tol: float


@stored("GraphRecord")
class GraphRecord:
    """One point of a path, without the data."""

    raw: RawGraphPath
    labels: GraphLabels
    fitter: GraphMethod
    selection: GraphSelection | None = None

    @property
    def n_edges(self) -> int:
        return int(self.raw.n_edges[0])

    @property
    def is_gaussian(self) -> bool:
        return self.fitter.model == "gaussian"

    def is_definite(self) -> bool:
        return bool(np.isfinite(log_determinant(self.raw.matrix(0))))

    def weights(self) -> Floats:
        """The entry of each edge, or the norm of its block."""
        rows, columns, values = self.raw.edge_entries(0)
        node, d = self.labels.node_of_row(self.fitter.model), len(self.labels.names)
        edge = np.searchsorted(self.raw.edges.indices, node[rows] * d + node[columns])
        if self.fitter.model == "potts":
            return np.sqrt(np.bincount(edge, values**2, self.n_edges))
        return np.bincount(edge, values, self.n_edges).astype(np.float64)

    def network(self) -> Network:
        """A Gaussian edge's strength is its partial correlation."""
        (first, second), strength, model = self.raw.pairs(0), self.weights(), self.fitter.model
        if self.is_gaussian:
            root = np.sqrt(np.where(self.raw.diagonal[0] > 0, self.raw.diagonal[0], np.nan))
            strength = np.where(strength == 0, 0.0, -strength / root[first] / root[second])
        signed = model != "potts"
        return Network(self.labels.names, first, second, strength, _MEANINGS[model], signed)

    def edges(self) -> pd.DataFrame:
        """One row an edge, strongest first."""
        network = self.network()
        columns = {
            "source": network.names[network.first],
            "target": network.names[network.second],
            "weight": self.weights(),
        }
        if self.is_gaussian:
            columns["partial_correlation"] = network.strength
        if self.selection is not None and self.selection.frequencies is not None:
            columns["frequency"] = self.selection.frequencies
        order = np.argsort(-np.abs(network.strength), kind="stable")
        return pd.DataFrame({name: values[order] for name, values in columns.items()})


@stored("EdgeTestsRecord")
class EdgeTestsRecord:
    """With two groups, `findings` are the differences, and `alone` each group's own."""

    findings: EdgeFindings
    labels: GraphLabels
    levels: tuple[Any, ...] = ()
    alone: tuple[EdgeFindings, ...] = ()

    @property
    def n_edges(self) -> int:
        return int((self.findings.pvalue_adj <= self.findings.siglevel).sum())

    def by_group(self) -> dict[Any, Self]:
        groups = {}
        for level, own in zip(self.levels, self.alone, strict=True):
            notes = (f"These are the rows of group {level}.", *self.labels.notes)
            labels = replace(self.labels, nobs=own.samples[0].nobs, n_dropped=0, notes=notes)
            groups[level] = type(self)(own, labels)
        return groups

    def square(self, values: Floats, diagonal: float = np.nan) -> pd.DataFrame:
        """One value a pair, as a symmetric labelled matrix."""
        names, d = self.labels.names, len(self.labels.names)
        matrix, below = np.full((d, d), diagonal), np.tri(d, k=-1, dtype=np.bool_)
        matrix[below] = matrix.T[below] = values
        return pd.DataFrame(matrix, names, names, copy=False)

    def frame(self, pairs: Ints | None = None, siglevel: float | None = None) -> pd.DataFrame:
        """The tidy table of some pairs, or of all in the order of the nodes."""
        names = self.labels.names
        if pairs is None:
            earlier, later = np.triu_indices(len(names), 1)
            pairs = later * (later - 1) // 2 + earlier
        earlier, later = self._ends(pairs)
        numbers = self.findings.table(pairs, siglevel or self.findings.siglevel)
        return pd.DataFrame({"source": names[earlier], "target": names[later], **numbers})

    def network(self) -> Network:
        pairs = np.sort(self.findings.significant())
        meaning = "Difference" if self.levels else "Partial correlation"
        strength = self.findings.estimates.estimate[pairs]
        return Network(self.labels.names, *self._ends(pairs), strength, meaning, signed=True)

    def _ends(self, pairs: Ints) -> tuple[Ints, Ints]:
        """The earlier and the later node of each pair."""
        starts = np.arange(len(self.labels.names)).cumsum()
        before = starts.searchsorted(pairs, "right") - 1
        return pairs - starts[before], before + 1
