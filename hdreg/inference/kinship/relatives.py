"""The close relatives in a kinship: its sparse part, which stands out of the noise at any size."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints

_DISTANT, _EVIDENT = 0.1, 4.0
"""Just under the kinship of first cousins, and the SDs of noise by which a pair must stand out."""
_LARGEST = 64
"""The most rows in a family, and the most pairs that one row adds."""


@dataclass(frozen=True, eq=False)
class Relatives:
    """Each row's family, and the kinship's `cells` for some pairs of rows, with `first <= second`.

    Those are the close pairs and all pairs within a family. A large pedigree is cut into families,
    so a close pair may lie across two.
    """

    families: Ints
    first: Ints
    second: Ints
    cells: Floats

    @cached_property
    def within(self) -> sp.csr_array:
        """The kinship's diagonal blocks of the families, which are positive semi-definite."""
        own = self.families[self.first] == self.families[self.second]
        halved = np.where(self.first == self.second, 0.5, 1) * self.cells
        upper = self._sparse(halved[own], self.first[own], self.second[own])
        return sp.csr_array(upper + upper.T)

    def _sparse(self, cells: Floats, first: Ints, second: Ints) -> sp.csr_array:
        return sp.csr_array((cells, (first, second)), shape=(len(self.families),) * 2)

    def correlation_score(self, residuals: Floats) -> float:
        """The z-score of relatives' products of residuals, in which the closest count most."""
        residuals = residuals / (np.abs(residuals).max() or 1.0)
        weights = np.maximum(self.cells, 0) ** 2 * (self.first != self.second)
        products = weights * residuals[self.first] * residuals[self.second]
        return float(products.sum() / (np.linalg.norm(products) or 1.0))

    def covariance(self, influence: Floats, apart: Sequence[Ints] = ()) -> Floats:
        """What the pairs add to the sandwich variance of each column's sum.

        Unlike genomic control it leaves out unrelated pairs, over which real effects add up. With
        `apart`, it counts only the pairs that share none of those clusters.
        """
        counts = self.first != self.second
        for codes in apart:
            counts &= codes[self.first] != codes[self.second]
        pairs = self._sparse(np.ones(counts.sum()), self.first[counts], self.second[counts])
        return 2 * np.einsum("ij,ij->j", influence, pairs @ influence)

    def whitening(self, root: Floats, ratio: float) -> sp.csr_array:
        """The inverse Cholesky factor of I + ratio * RKR, within the families."""
        sizes, parts = np.bincount(self.families)[self.families], []
        order = np.argsort(self.families, kind="stable")
        for size in np.unique(sizes):
            members = order[sizes[order] == size].reshape(-1, size)
            first, second = np.repeat(members, size), np.tile(members, size).ravel()
            cells = ratio * root[first] * root[second] * self.within[first, second]
            blocks = np.eye(size) + cells.reshape(-1, size, size)
            parts.append((np.linalg.inv(np.linalg.cholesky(blocks)).ravel(), first, second))
        return self._sparse(*map(np.concatenate, zip(*parts, strict=True)))


def find_relatives(
    n: int, strips: Iterable[np.ndarray], cells: Callable[[Ints, Ints], Floats]
) -> tuple[Ints, Ints, Ints, Floats]:
    """The fields of Relatives. Each of a kinship's `strips` of rows starts at the diagonal."""
    first, second, closeness = _close_pairs(n, strips)
    order = np.argsort(-closeness, kind="stable")
    families = _families(n, first[order], second[order])
    members = sp.csr_array((np.ones(n, dtype=bool), (np.arange(n), families)))
    close = sp.csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(n, n))
    first, second = sp.triu(members @ members.T + close).nonzero()
    return families, first, second, cells(first, second)


def _close_pairs(n: int, strips: Iterable[np.ndarray]) -> tuple[Ints, Ints, Floats]:
    pairs, least = [(np.zeros(0, dtype=np.int64),) * 2 + (np.zeros(0),)], 0.0
    for strip in strips:
        if (top := n - strip.shape[1]) == 0:
            some = strip[:: -(-len(strip) // 64)]
            noise = 1.4826 * float(np.median(np.abs(some - np.median(some))))
            least = max(_EVIDENT * noise, _DISTANT)
        for row, line in enumerate(strip):
            if len(close := np.flatnonzero(line[row + 1 :] > least) + row + 1):
                close = close[np.argsort(-line[close], kind="stable")[:_LARGEST]]
                pairs.append((np.full(len(close), top + row), top + close, line[close]))
    first, second, cells = map(np.concatenate, zip(*pairs, strict=True))
    return first, second, cells


def _families(n: int, first: Ints, second: Ints) -> Ints:
    """Each pair in turn joins its two families, unless that makes one too large."""
    sets = DisjointSet(range(n))
    for one, other in zip(first.tolist(), second.tolist(), strict=True):
        check_cancelled()
        if sets.subset_size(one) + sets.subset_size(other) <= _LARGEST:
            sets.merge(one, other)
    return np.unique([sets[row] for row in range(n)], return_inverse=True)[1]
