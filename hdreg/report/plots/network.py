"""A graph as the plots see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Network:
    """Named nodes, and edges from `first` to `second`, each listed once.

    `strength` is zero for an edge that only one end found, and NaN where it is undefined.
    `meaning` names it in legends, and is empty when edges have no strength to show.
    """

    names: pd.Index
    first: Ints
    second: Ints
    strength: Floats
    meaning: str = ""
    signed: bool = False

    def adjacency(self) -> sp.csr_array:
        """The symmetric boolean matrix."""
        where = np.r_[self.first, self.second], np.r_[self.second, self.first]
        size = len(self.names)
        return sp.csr_array((np.ones(len(where[0]), dtype=np.bool_), where), shape=(size, size))

    def degrees(self) -> Ints:
        """The number of edges at each node."""
        return np.bincount(np.r_[self.first, self.second], minlength=len(self.names))

    def components(self) -> Ints:
        """The number of each node's connected component."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency(), directed=False)[1]

    def strongest(self) -> float:
        """The largest size of a strength, or 1 if there is none."""
        return float(np.nanmax(np.abs(self.strength), initial=0)) or 1.0
