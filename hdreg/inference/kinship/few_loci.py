"""The inflation of tests in a file of too few loci to show relatives or ancestry.

Both change the frequencies of haplotypes at random, so they raise the score's variance along every
direction that the variants span, while a variant's effect lies along one. So the inflation is what
remains once the effects that stand out from it are removed.

An effect stands out if it passes Bonferroni's rule by an F test against the rest. One that does not
stays in the inflation and weakens its own test, which allows for the estimate's error. To
remove a proxy for ancestry also weakens the tests of far variants, so its statistic is cut as much.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.types import Floats, Ints

_FEWEST_LOCI = 100
_STRUCTURED, _FEWEST_IF_STRUCTURED = 0.02, 350
"""Past this r² across halves, one of fewer variants may show ancestry as well as they all do."""
_LINKED = 0.1
_MOST_COMPONENTS, _ROWS_A_COMPONENT, _LEAST_EIGENVALUE = 200, 4, 0.2
_MOST_CLEAR, _COMPONENTS_AN_EFFECT, _CLEAR = 20, 3, 0.05
_COLLINEAR = 1e-6


def are_few(squares: Floats, variants: float) -> bool:
    """Whether some `variants` count as few independent ones, from a sample's squared correlations.

    Chance and structure add as much to those across the sample's halves as within them.
    """
    if variants < _FEWEST_LOCI or (half := len(squares) // 2) < 2:
        return True
    within = squares[:half, :half].sum() + squares[-half:, -half:].sum() - 2 * half
    across = squares[:half, half:].mean()
    linkage = within / (2 * half * (half - 1)) - across
    fewest = _FEWEST_IF_STRUCTURED if across > _STRUCTURED else _FEWEST_LOCI
    return bool(1 / variants + linkage / 2 > 1 / fewest)


def are_linked(squares: Floats) -> bool:
    """Whether a sample's neighbours are correlated, strongly or well beyond its halves."""
    if not (half := len(squares) // 2):
        return False
    near, across = squares.diagonal(1), squares[:half, half:].mean()
    return bool(near.mean() > min(_LINKED, across * (1.5 + 6 / math.sqrt(near.size))))


def inflation_beside_effects(block: Floats, scores: Floats, df: int) -> float:
    """The variants of `block` and the `scores` have length 1, and lie in `df` dimensions.

    It is the mean statistic of the variants or of their principal components, whichever is larger.
    Effects hide each other, so all are clear up to the last that passes, at a falling level.
    """
    m, gram = block.shape[1], block.T @ block
    values, vectors = np.linalg.eigh(gram)
    most = min(_MOST_COMPONENTS, df // _ROWS_A_COMPONENT)
    count = min(int(np.sum(values > _LEAST_EIGENVALUE)), most)
    if not (count and scores.any()):
        return 1.0
    both = np.hstack([np.eye(m), vectors[:, -count:] / np.sqrt(values[-count:])])
    left = _Left(both.T @ gram @ both, scores @ block @ both)
    variants, components = np.arange(m), np.arange(m, m + count)
    inflation, evidence = 1.0, np.inf
    for removed in range(min(_MOST_CLEAR, math.ceil((count - 1) / _COMPONENTS_AN_EFFECT)) + 1):
        mean, rank = max(left.mean(variants), left.mean(components)), left.lengths[m:].sum()
        if evidence >= mean * special.fdtri(1, rank, 1 - _CLEAR / m / max(removed, 1) ** 2):
            noise = max(left.unexplained - rank * left.mean(components), _COLLINEAR)
            inflation = mean / noise * (df - removed - rank)
        strongest = int(np.argmax(left.squares[:m]))
        far = np.argsort(np.abs(variants - strongest), kind="stable")[m // 2 :]
        last, left = left, left.without(strongest)
        kept = left.mean(far) / (last.mean(far) or 1.0)
        evidence = last.squares[strongest] * min(kept, 1)
    return float(inflation)


class _Left(NamedTuple):
    """What some effects leave: columns' cross products, theirs with the scores, and the scores'."""

    cross: Floats
    products: Floats
    unexplained: float = 1.0

    @property
    def lengths(self) -> Floats:
        return self.cross.diagonal().clip(_COLLINEAR)

    @property
    def squares(self) -> Floats:
        """What each column would explain."""
        return self.products**2 / self.lengths

    def mean(self, columns: Ints) -> float:
        return float(np.average(self.squares[columns], weights=self.lengths[columns]))

    def without(self, column: int) -> "_Left":
        slopes = self.cross[column] / self.lengths[column]
        return _Left(
            self.cross - np.outer(self.cross[column], slopes),
            self.products - self.products[column] * slopes,
            self.unexplained - self.squares[column],
        )
