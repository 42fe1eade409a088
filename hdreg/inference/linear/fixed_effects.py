"""Removing fixed effects without making their columns."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from hdreg.base.errors import InputError
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.basis import whitening

_MOST_FACTORED_LEVELS = 1500
_BLOCK_CELLS = 2**19
_TOLERANCE = 1e-13
_ROUNDING = 1e-9
"""A column that keeps less than this share of its length lies in the span of the effects."""


def informative_rows(factors: Sequence[Ints], positive: Bools | None = None) -> Bools:
    """The rows left once singletons are dropped, again and again until there are none.

    With `positive`, a level that has no such row goes too, as a Poisson model needs.
    """
    kept = np.ones(len(factors[0]), dtype=bool)
    rows = np.arange(len(kept))
    while True:
        check_cancelled()
        lost = np.zeros(len(rows), dtype=bool)
        for codes in (whole[rows] for whole in factors):
            lost |= (np.bincount(codes) == 1)[codes]
            if positive is not None:
                lost |= (np.bincount(codes, positive[rows]) == 0)[codes]
        if not lost.any():
            return kept
        kept[rows[lost]] = False
        rows = rows[~lost]


class FixedEffects:
    """The weighted projection on the levels of some factors, whose codes run from 0 without gaps.

    The factor with most levels is eliminated exactly. That leaves a system with one unknown for
    each other level, which is factored if it is small and else solved by conjugate gradients.
    Neither reads the rows again.
    """

    def __init__(self, factors: Sequence[Ints], weights: Floats) -> None:
        self.factors = sorted(factors, key=lambda codes: -codes.max())
        self.weights = weights
        sums = [level_sums(codes, weights) for codes in self.factors]
        self._first, self._totals = sums[0], np.bincount(self.factors[0], weights)[:, None]
        self._starts = np.cumsum([0, *(codes.max() + 1 for codes in self.factors[1:])])
        self._solve: Callable[[Floats], Floats] = self._conjugate_gradients
        self._rank = None if len(factors) > 1 else 0
        if len(factors) == 1:
            return
        self._others = sp.vstack(sums[1:], format="csr")
        members = sp.vstack([level_sums(c, np.ones(len(c))) for c in self.factors[1:]]).T.tocsr()
        self._within, self._across = self._others @ members, self._first @ members
        self._means = sp.csr_array(self._across / self._totals)
        if self._starts[-1] <= _MOST_FACTORED_LEVELS:
            system = (self._within - self._across.T @ self._means).toarray()
            white = whitening(system, self._within.diagonal())
            self._solve, self._rank = lambda sums: white @ (white.T @ sums), white.shape[1]

    def reweighted(self, weights: Floats) -> "FixedEffects":
        return FixedEffects(self.factors, weights)

    @cached_property
    def rank(self) -> int:
        """The number of free effects.

        With three or more factors and too many levels to factor, it counts only the redundancies
        between pairs of factors, and so may be a little high, which widens intervals.
        """
        if self._rank is not None:
            return len(self._totals) + self._rank
        return sum(
            int(codes.max() + 1) - max((_components(codes, c) for c in self.factors[:k]), default=0)
            for k, codes in enumerate(self.factors)
        )

    def rank_beyond(self, clusters: Sequence[Ints]) -> int:
        """The effects that cost a clustered variance degrees of freedom.

        Those of factors nested in the clusters cost only one between them, the intercept's.
        """
        nested = [c for c in self.factors if any(is_nested(c, outer) for outer in clusters)]
        if len(nested) == len(self.factors):
            return 1
        return self.rank - FixedEffects(nested, self.weights).rank + 1 if nested else self.rank

    def residuals(self, values: Floats) -> Floats:
        """A vector or some columns, less their fixed effects."""
        columns = np.array(values.reshape(len(values), -1), dtype=np.float64, order="F")
        self.remove(columns)
        return columns.reshape(values.shape)

    def remove(self, columns: Floats) -> None:
        """Subtract the fixed effects in place. What they reproduce becomes exactly zero."""
        width = max(_BLOCK_CELLS // len(columns), 1)
        for start in range(0, columns.shape[1], width):
            check_cancelled()
            block = columns[:, start : start + width]
            work = np.subtract(block, block[0], order="C")  # keeps a signal around 1e9
            before = np.einsum("ij,ij->j", work, work)
            means = self._first @ work / self._totals
            if len(self.factors) > 1:
                effects = self._solve(self._others @ work - self._across.T @ means)
                means -= self._means @ effects
                for codes, first in zip(self.factors[1:], self._starts, strict=False):
                    work -= effects[first:].take(codes, axis=0)
            work -= means.take(self.factors[0], axis=0)
            work[:, np.einsum("ij,ij->j", work, work) <= _ROUNDING**2 * before] = 0
            block[:] = work

    def _conjugate_gradients(self, sums: Floats) -> Floats:
        """All the columns at once, with the diagonal as the preconditioner."""
        diagonal = self._within.diagonal()[:, None]
        effects, residual = np.zeros_like(sums), sums.copy()
        direction = residual / diagonal
        size = np.einsum("ij,ij->j", residual, direction)
        goal = _TOLERANCE**2 * size
        for _ in range(1000 + 4 * len(sums)):
            check_cancelled()
            image = self._within @ direction - self._across.T @ (self._means @ direction)
            curvature = np.einsum("ij,ij->j", direction, image)
            # The system is singular, and a direction without curvature is only rounding.
            flat = curvature <= 1e-13 * np.einsum("ij,ij->j", direction, direction * diagonal)
            goal[flat] = np.inf
            if not (live := size > goal).any():
                return effects
            step = np.divide(size, curvature, out=np.zeros_like(size), where=live)
            effects += step * direction
            residual -= step * image
            scaled = residual / diagonal
            last, size = size, np.einsum("ij,ij->j", residual, scaled)
            direction = (
                scaled + np.divide(size, last, out=np.zeros_like(size), where=live) * direction
            )
        raise InputError(
            "The fixed effects of absorb did not converge: their levels are barely connected, or "
            "the weights are very unequal. Absorb fewer factors."
        )


def level_sums(codes: Ints, values: Floats) -> sp.csc_array:
    """The matrix that multiplies rows by `values` and adds them up by level."""
    n = len(codes)
    return sp.csc_array((values, codes, np.arange(n + 1)), shape=(codes.max() + 1, n))


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Whether each level of `inner` lies within one level of `outer`."""
    parent = np.empty(inner.max() + 1, dtype=outer.dtype)
    parent[inner] = outer
    return bool((parent[inner] == outer).all())


def _components(first: Ints, second: Ints) -> int:
    """The connected groups of levels of two factors. Each makes one effect redundant."""
    shift = first.max() + 1
    size = shift + second.max() + 1
    links = sp.coo_array((np.ones(len(first)), (first, second + shift)), shape=(size, size))
    return int(connected_components(links, directed=False)[0])
