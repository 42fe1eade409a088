"""A tree of nested clusters, and the clustering of columns by absolute correlation."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.progress import ProgressBar
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.linear.columns import ColumnView

_MOST_EXACT = 4096
"""The most columns whose correlations are all held at once."""
_NEIGHBOURS = 8
_ROWS_AT_ONCE = 256
_MOST_CELLS = 2**25
_SKETCH_ROWS = 1024
_SAMPLE = 64


@stored("ClusterTree")
class ClusterTree:
    """Nodes in preorder, so the root is 0. Node k holds the leaves `order[start[k]:stop[k]]`.

    Every node but a leaf has two or more children. `names` has those that the user gave.
    """

    parent: Ints
    start: Ints
    stop: Ints
    height: Floats
    order: Ints
    names: dict[int, str]

    @classmethod
    def from_parents(
        cls, parent: Ints, leaves: Ints, height: Floats, names: dict[int, str] | None = None
    ) -> Self:
        """From nodes that come before their parents, and the node of each leaf.

        The last node is the root. Branches without a leaf are cut, and only children move up.
        """
        counts = np.bincount(leaves, minlength=len(parent)).tolist()
        children: list[list[int]] = [[] for _ in parent]
        for node, above in enumerate(parent[:-1].tolist()):
            if counts[node]:
                counts[above] += counts[node]
                children[above].append(node)
        leaf_at = {node: leaf for leaf, node in enumerate(leaves.tolist())}
        rows: list[tuple[int, int, int, int]] = []
        order: list[int] = []
        kept, waiting = {}, [(len(parent) - 1, -1)]
        while waiting:
            node, above = waiting.pop()
            if names and node in names:
                kept[len(rows)] = names[node]
            if len(children[node]) == 1:
                waiting.append((children[node][0], above))
                continue
            waiting += [(child, len(rows)) for child in reversed(children[node])]
            rows.append((above, len(order), len(order) + counts[node], node))
            if node in leaf_at:
                order.append(leaf_at[node])
        parents, start, stop, source = np.array(rows).T.copy()
        return cls(parents, start, stop, height[source], np.array(order), kept)

    @classmethod
    def from_linkage(cls, linkage: Floats, leaves: Ints | None = None) -> Self:
        """From the merges of a SciPy linkage, on some of its leaves or on all."""
        count = len(linkage) + 1
        parent = np.full(2 * count - 1, -1)
        parent[linkage[:, :2].astype(np.int64)] = np.arange(count, 2 * count - 1)[:, None]
        leaves = np.arange(count) if leaves is None else leaves
        return cls.from_parents(parent, leaves, np.r_[np.zeros(count), linkage[:, 2]])

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parent]
        for node, above in enumerate(self.parent[1:].tolist(), 1):
            children[above].append(node)
        return children

    def leaves(self, node: int) -> Ints:
        return self.order[self.start[node] : self.stop[node]]

    def linkage(self) -> Floats | None:
        """The tree in SciPy's form, or None if some node has more than two children."""
        count = len(self.order)
        if len(self.parent) != 2 * count - 1:
            return None
        sizes = self.stop - self.start
        highest = self.height.copy()  # so that no node sorts before one of its children
        for node in range(len(sizes) - 1, 0, -1):
            highest[self.parent[node]] = max(highest[self.parent[node]], highest[node])
        merges = np.flatnonzero(sizes > 1)
        merges = merges[np.lexsort((sizes[merges], highest[merges]))]
        number = self.order[self.start]
        number[merges] = np.arange(count, 2 * count - 1)
        pairs = np.array([self.children[node] for node in merges], dtype=np.int64).reshape(-1, 2)
        return np.column_stack([number[pairs], self.height[merges], sizes[merges]])


def is_sketched(columns: ColumnView) -> bool:
    """Whether the columns are so long and many that correlations come from random sums of rows."""
    return columns.n > _SKETCH_ROWS and columns.n * int(columns.live.sum()) > _MOST_CELLS


def cluster_columns(
    columns: ColumnView, terms: list[Ints], seed: int, progress: Progress = False
) -> ClusterTree:
    """Average linkage on one less the absolute correlation. A leaf is one of the `terms`.

    Two terms are as close as their closest columns. Many columns are first parted into blocks
    that keep the closest neighbours together, and samples of the blocks then join them.
    """
    widths = np.array([len(term) for term in terms])
    count, height = int(widths.sum()), _SKETCH_ROWS if is_sketched(columns) else columns.n
    needed = count * (5 * height + 1000) + 10 * min(count, _MOST_EXACT) ** 2
    columns.X.store.require_room(needed, f"Clustering {count:,} columns", "Use fewer columns")
    vectors = _unit_vectors(columns, np.concatenate(terms), seed)
    if len(vectors) <= _MOST_EXACT:
        return ClusterTree.from_linkage(_average_linkage(vectors, widths))
    term_of = np.repeat(np.arange(len(terms)), widths)
    block_of = _blocks(term_of, *_neighbours(vectors, progress))
    merges: list[Floats] = []
    tops, samples = [], []
    for block in range(block_of.max() + 1):
        members, own = np.flatnonzero(block_of == block), vectors[block_of[term_of] == block]
        tops.append(_graft(merges, _average_linkage(own, widths[members]), members, len(terms)))
        samples.append(own[:: -(-len(own) // _SAMPLE)])
    closeness = np.array([[np.abs(a @ b.T).mean() for a in samples] for b in samples])
    above = _link(closeness)
    above[:, 2] = np.maximum(above[:, 2], max(part[:, 2].max(initial=0) for part in merges))
    _graft(merges, above, np.array(tops), len(terms))
    return ClusterTree.from_linkage(np.vstack(merges))


def _unit_vectors(columns: ColumnView, wanted: Ints, seed: int) -> np.ndarray:
    """A row a column, whose products are the correlations, or estimate them by a count sketch."""
    n, sketch = columns.n, None
    if is_sketched(columns):
        rng = np.random.default_rng(seed)
        cells = rng.choice([-1.0, 1.0], n), (rng.permutation(n) % _SKETCH_ROWS, np.arange(n))
        sketch = sp.csc_array(cells)
    vectors = np.empty((len(wanted), n if sketch is None else _SKETCH_ROWS), dtype=np.float32)
    for rows in columns.X.column_blocks(np.arange(len(wanted))):
        taken = columns.take(wanted[rows])
        if sketch is not None:
            taken = sketch @ taken
            taken /= np.maximum(np.linalg.norm(taken, axis=0), 1e-300)
        vectors[rows] = taken.T
    return vectors


def _average_linkage(vectors: np.ndarray, widths: Ints) -> Floats:
    if len(widths) == 1:
        return np.empty((0, 4))
    closeness = vectors @ vectors.T
    np.abs(closeness, out=closeness)
    if len(widths) < len(vectors):
        starts = np.cumsum(widths) - widths
        closeness = np.maximum.reduceat(np.maximum.reduceat(closeness, starts), starts, axis=1)
    return _link(closeness)


def _link(closeness: np.ndarray) -> Floats:
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    if len(closeness) == 1:
        return np.empty((0, 4))
    return linkage(np.maximum(1 - squareform(closeness, checks=False), 0), "average")


def _graft(merges: list[Floats], linkage: Floats, leaves: Ints, count: int) -> int:
    """Add a linkage over some nodes to the merges of `count` leaves, and give its top node."""
    first = count + sum(map(len, merges))
    nodes = np.r_[leaves, np.arange(first, first + len(linkage))]
    merges.append(np.column_stack([nodes[linkage[:, :2].astype(np.int64)], linkage[:, 2]]))
    return int(nodes[-1])


def _neighbours(vectors: np.ndarray, progress: Progress) -> tuple[Ints, Ints]:
    """Pairs, the closest first: each column with its nearest in each part of the columns."""
    count = len(vectors)
    nearest, closeness = np.empty((count, _NEIGHBOURS), np.int64), np.empty((count, _NEIGHBOURS))
    starts = range(0, count, _ROWS_AT_ONCE)
    with ProgressBar(_NEIGHBOURS * len(starts), "Clustering", progress) as bar:
        for part in range(_NEIGHBOURS):
            others = vectors[part::_NEIGHBOURS].T.copy()
            for start in starts:
                rows = np.arange(start, min(start + _ROWS_AT_ONCE, count))
                products = np.abs(vectors[rows] @ others)
                own = rows[rows % _NEIGHBOURS == part]
                products[own - start, own // _NEIGHBOURS] = -1
                best = products.argmax(axis=1)
                nearest[rows, part] = best * _NEIGHBOURS + part
                closeness[rows, part] = products[rows - start, best]
                bar.advance()
    order = np.argsort(-closeness, axis=None, kind="stable")
    return order // _NEIGHBOURS, nearest.ravel()[order]


def _blocks(term_of: Ints, left: Ints, right: Ints) -> Ints:
    """Each term's block. Pairs of columns join in turn, as long as a block stays small enough."""
    from scipy.cluster.hierarchy import DisjointSet

    sizes = np.bincount(term_of).tolist()
    groups = DisjointSet(range(len(sizes)))
    for one, other in zip(term_of[left].tolist(), term_of[right].tolist(), strict=True):
        a, b = groups[one], groups[other]
        if a != b and sizes[a] + sizes[b] <= _MOST_EXACT:
            groups.merge(a, b)
            sizes[groups[a]] = sizes[a] + sizes[b]
    block_of = np.empty(len(sizes), dtype=np.int64)
    filled: list[int] = []
    for group in groups.subsets():
        size = sizes[groups[min(group)]]
        block = next((k for k, used in enumerate(filled) if used + size <= _MOST_EXACT), None)
        if block is None:
            block, filled = len(filled), [*filled, 0]
        filled[block] += size
        block_of[list(group)] = block
    return block_of
