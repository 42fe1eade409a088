"""The names and provenance that graph results put over their arrays."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.memory import require_memory
from hdreg.base.stored import stored
from hdreg.base.types import Ints


@stored("GraphLabels")
class GraphLabels:
    """Where a graph's data came from.

    Attributes
    ----------
    names
        One label a node.
    levels
        The sorted levels of each discrete node.
    index
        The rows that were used, or None for a covariance matrix.
    """

    names: pd.Index
    levels: tuple[tuple[object, ...], ...] | None = None
    index: pd.Index | None = None
    nobs: int | None = None
    n_dropped: int = 0
    call: str = ""
    notes: tuple[str, ...] = ()

    def node_of_row(self, model: str) -> Ints:
        """The node that each row of the model's matrix belongs to."""
        counts = [len(own) for own in self.levels] if self.levels and model == "potts" else 1
        return np.repeat(np.arange(len(self.names)), counts)

    def axis(self, model: str) -> pd.Index:
        """The labels of the model's matrix: nodes, or (variable, level) for Potts."""
        if model != "potts" or self.levels is None:
            return self.names
        levels = pd.Index([level for own in self.levels for level in own], dtype=object)
        variables = self.names[self.node_of_row(model)]
        return pd.MultiIndex.from_arrays([variables, levels], names=["variable", "level"])

    def header(self) -> list[str]:
        """The lines that open a summary."""
        size = f"{len(self.names):,} nodes"
        if self.nobs is not None:
            size += f", {self.nobs:,} observations"
        if self.n_dropped:
            size += f" ({self.n_dropped:,} dropped for missing values)"
        return [f"Call: {self.call}", size] if self.call else [size]


def labelled_square(matrix: sp.sparray, axis: pd.Index) -> pd.DataFrame:
    """A sparse matrix as a dense frame with the same labels on both axes."""
    require_memory(
        matrix.dtype.itemsize * len(axis) ** 2,
        f"A dense matrix over {len(axis):,} nodes",
        "Use the graph's edges() or to_sparse().",
    )
    return pd.DataFrame(matrix.toarray(), index=axis, columns=axis, copy=False)
