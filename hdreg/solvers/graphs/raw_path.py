"""What a graph fitter returns: a path of symmetric matrices as sparse, plain arrays."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.solvers.raw_path import Points


@stored("RawGraphPath")
class RawGraphPath(Points):
    """Symmetric D x D matrices over d nodes at m points, in the data's units.

    D is d, except in a Potts model, where it is the number of all levels. `pack_pairs` builds
    `upper` and `edges`, and `node_edges` derives the second from the first.

    Attributes
    ----------
    upper
        Shape (D D, m), without stored zeros. Row i D + k, with i < k, is entry (i, k).
    diagonal
        Shape (m, D).
    edges
        Shape (d d, m), boolean. Row i d + k, with i < k, joins nodes i and k. It may hold a pair
        whose entry is zero.
    intercept
        Shape (m, D), for discrete models.
    one_sided
        Like `upper`, for the edges that are zero there since only one of their ends found them:
        the mean of the two ends' entries.
    stop_node
        The node whose name "{node}" in `stop_reason` stands for.
    """

    upper: sp.csc_array
    diagonal: Floats
    edges: sp.csc_array
    intercept: Floats | None = None
    stop_node: int | None = None
    one_sided: sp.csc_array | None = None
    _by_point = "upper", "diagonal", "edges", "intercept", "one_sided"

    @property
    def n_nodes(self) -> int:
        return math.isqrt(self.edges.shape[0])

    @property
    def n_edges(self) -> Ints:
        return np.diff(self.edges.indptr).astype(np.int64)

    @property
    def sparsity(self) -> Floats:
        """The fraction of all pairs of nodes that are joined."""
        return self.n_edges / max(math.comb(self.n_nodes, 2), 1)

    def entries(self, point: int) -> tuple[Ints, Ints, Floats]:
        """Rows, columns and values of one matrix's non-zero entries above the diagonal."""
        return _unpack(self.upper, point)

    def edge_entries(self, point: int) -> tuple[Ints, Ints, Floats]:
        """`entries`, and those of the one-sided edges."""
        if self.one_sided is None:
            return self.entries(point)
        return _unpack(self.upper[:, [point]] + self.one_sided[:, [point]], 0)

    def pairs(self, point: int) -> tuple[Ints, Ints]:
        """The two ends of each edge at one point, sorted, with the earlier node first."""
        return _unpack(self.edges, point)[:2]

    def matrix(self, point: int) -> sp.csc_array:
        """One whole symmetric matrix."""
        rows, columns, values = self.entries(point)
        size = self.diagonal.shape[1]
        own = np.flatnonzero(self.diagonal[point])
        where = np.r_[rows, columns, own], np.r_[columns, rows, own]
        return sp.csc_array((np.r_[values, values, self.diagonal[point, own]], where), (size, size))


def pack_pairs(
    point: Ints, row: Ints, column: Ints, value: Floats | Bools, size: int, n_points: int
) -> sp.csc_array:
    """Entries with `row < column`, in any order, as one column a point. Zeros are left out."""
    pair = np.asarray(row, dtype=np.int64) * size + column
    packed = sp.csc_array((value, (pair, point)), shape=(size * size, n_points))
    packed.sum_duplicates()
    packed.eliminate_zeros()
    return packed


def node_edges(upper: sp.csc_array, n_levels: Ints | None = None) -> sp.csc_array:
    """The edges that `upper` implies. With `n_levels`, any entry of a block joins its two nodes."""
    if n_levels is None:
        return upper.astype(np.bool_)
    node = np.repeat(np.arange(len(n_levels)), n_levels)
    rows, columns = np.divmod(upper.indices, len(node))
    point = np.repeat(np.arange(upper.shape[1]), np.diff(upper.indptr))
    joined = node[rows] != node[columns]
    return pack_pairs(point, node[rows], node[columns], joined, len(n_levels), upper.shape[1])


def _unpack(packed: sp.csc_array, point: int) -> tuple[Ints, Ints, Any]:
    held = slice(packed.indptr[point], packed.indptr[point + 1])
    rows, columns = np.divmod(packed.indices[held].astype(np.int64), math.isqrt(packed.shape[0]))
    return rows, columns, packed.data[held]
