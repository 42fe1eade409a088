"""Removing fixed effects, and slopes within their levels, without making their columns."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from hdreg.base.errors import InputError
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.basis import is_collinear, whitening

_MOST_FACTORED_LEVELS = 1500
_BLOCK_ROWS, _BLOCK_CELLS = 2**15, 2**19
_TOLERANCE = 1e-13
_ROUNDING = 1e-9
"""A column that keeps less than this fraction of its length lies in the span of the effects."""
_RIDGE = 1e-13
_MOST_FILL, _MOST_WORK = 30, 5000
"""What a sparse factorisation may hold, and what it may cost, for each entry of the system."""

Slope: TypeAlias = tuple[int, Floats]
"""A factor's position, and a variable that has a coefficient for each of its levels."""


def informative_rows(factors: Sequence[Ints], positive: Bools | None = None) -> Bools:
    """The rows left once singletons are dropped, again and again until there are none.

    With `positive`, a level that has no such row goes too, as a Poisson model needs.
    """
    kept = np.ones(len(factors[0]), dtype=bool)
    while True:
        _drop_singletons(factors, kept)
        before = np.count_nonzero(kept)
        for codes in () if positive is None else factors:
            kept &= (np.bincount(codes, kept & positive) > 0)[codes]
        if np.count_nonzero(kept) == before:
            return kept


def _drop_singletons(factors: Sequence[Ints], kept: Bools) -> None:
    """Each round reads only the levels that lost a row, so a chain unravels in linear time."""
    counts = [np.bincount(codes, kept) for codes in factors]
    if not any((count == 1).any() for count in counts):
        return
    # The sum of a level's row numbers names its last row.
    sums = [np.bincount(codes, np.arange(len(kept)) * kept) for codes in factors]
    touched = [np.arange(len(count)) for count in counts]
    while True:
        check_cancelled()
        alone = [s[at[c[at] == 1]] for s, c, at in zip(sums, counts, touched, strict=True)]
        if not len(rows := np.unique(np.concatenate(alone)).astype(np.int64)):
            return
        kept[rows], touched = False, [codes[rows] for codes in factors]
        for total, count, at in zip(sums, counts, touched, strict=True):
            np.subtract.at(total, at, rows)
            np.subtract.at(count, at, 1)


class _Term(NamedTuple):
    """A column for each level: its indicator, times `values` if it is a slope."""

    codes: Ints
    values: Floats | None
    squares: Floats

    def times(self, weights: Floats) -> Floats:
        return weights if self.values is None else weights * self.values

    def at(self, effects: Floats, rows: slice | Ints) -> Floats:
        taken = effects.take(self.codes[rows], axis=0)
        return taken if self.values is None else taken * self.values[rows, None]


def _terms(codes: Ints, slopes: list[Floats], weights: Floats) -> list[_Term]:
    """A factor's intercepts and slopes, orthogonal within each level."""
    codes = codes.view()  # terms that share this object are of one factor
    terms = [_Term(codes, None, totals_by(codes, weights))]
    for given in slopes:
        values = given - given[0]
        values = values / max(np.abs(values).max(), 1e-300)
        whole = totals_by(codes, weights * values**2)
        for term in terms:
            along = totals_by(codes, term.times(weights) * values) * _inverse(term.squares)
            values = values - term.at(along[:, None], slice(None))[:, 0]
        squares = totals_by(codes, weights * values**2)
        lost = is_collinear(squares, 1e-8 * whole)
        values[lost[codes] & (weights > 0)] = 0
        terms.append(_Term(codes, values, squares * ~lost))
    return terms


class FixedEffects:
    """The weighted projection on the levels of some factors, whose codes run from 0 without gaps.

    One factor, by default that with most levels, is eliminated exactly. That leaves a system with
    one unknown for each other level, which is factored if it is small and else solved by conjugate
    gradients. Neither reads the rows again. Rows of weight 0 are not fitted, but get residuals.

    With Z the effects' columns, `group_sums` is Z', `solve` an inverse of Z'WZ, and `at` is Z.
    """

    def __init__(
        self,
        factors: Sequence[Ints],
        weights: Floats,
        slopes: Sequence[Slope] = (),
        first: int | None = None,
    ) -> None:
        self.factors, self.weights, self.slopes = list(factors), weights, list(slopes)
        each = [
            _terms(codes, [values for factor, values in slopes if factor == k], weights)
            for k, codes in enumerate(factors)
        ]
        sizes = [sum(len(term.squares) for term in terms) for terms in each]
        own = each.pop(int(np.argmax(sizes)) if first is None else first)
        others = [term for terms in each for term in terms]
        self._terms = own + others
        self._starts = np.cumsum([0, *(len(term.squares) for term in self._terms)])
        self._inverses = _inverse(np.concatenate([term.squares for term in own]))[:, None]
        self._white: Floats | None = np.zeros((0, 0))
        if not others:
            return
        self._within, self._across = self._products(others, others), self._products(own, others)
        self._white = None
        if self._within.shape[0] <= _MOST_FACTORED_LEVELS:
            self._white = whitening(self._system().toarray(), self._within.diagonal())

    def _products(self, left: list[_Term], right: list[_Term]) -> sp.csr_array:
        def block(a: _Term, b: _Term) -> sp.csr_array:
            shape = len(a.squares), len(b.squares)
            if a.codes is b.codes:
                return sp.diags_array(a.squares * (a is b), format="csr")
            index_type = np.int32 if max(shape) < 2**31 else np.int64
            rows = slice(None) if self.weights.all() else self.weights > 0
            places = [term.codes[rows].astype(index_type) for term in (a, b)]
            return sp.csr_array((a.times(b.times(self.weights))[rows], tuple(places)), shape)

        blocks = [[block(a, b) for b in right] for a in left]
        return blocks[0][0] if len(left) == len(right) == 1 else sp.block_array(blocks).tocsr()

    def _system(self) -> sp.csr_array:
        """The cross products of the other factors, given the first."""
        across, inverses = self._across, np.repeat(self._inverses, np.diff(self._across.indptr))
        inverses *= across.data
        means = sp.csr_array((inverses, across.indices, across.indptr), across.shape)
        return sp.csr_array(self._within - across.T @ means)

    def reweighted(self, weights: Floats) -> "FixedEffects":
        return FixedEffects(self.factors, weights, self.slopes)

    @cached_property
    def rank(self) -> int:
        """The number of free effects.

        With slopes or three factors, and too many levels to factor, it counts only the redundancies
        between pairs of factors, and so may be a little high, which widens intervals.
        """
        if self._white is not None:
            return int(np.count_nonzero(self._inverses)) + self._white.shape[1]
        rows = slice(None) if self.weights.all() else self.weights > 0
        factors = [recoded(codes[rows]) for codes in self.factors]
        return sum(int(np.count_nonzero(term.squares)) for term in self._terms) - sum(
            max((_components(codes, c) for c in factors[:k]), default=0)
            for k, codes in enumerate(factors)
        )

    def rank_beyond(self, clusters: Sequence[Ints]) -> int:
        """The effects that cost a clustered variance degrees of freedom.

        Those of factors nested in the clusters cost only one between them, the intercept's.
        """
        nested = [k for k, c in enumerate(self.factors) if any(is_nested(c, o) for o in clusters)]
        if len(nested) in (0, len(self.factors)):
            return 1 if nested else self.rank
        slopes = [(nested.index(k), values) for k, values in self.slopes if k in nested]
        inner = FixedEffects([self.factors[k] for k in nested], self.weights, slopes)
        return self.rank - inner.rank + 1

    @property
    def size(self) -> int:
        """The number of effects, with the redundant ones."""
        return int(self._starts[-1])

    def determined(self) -> Bools:
        """The rows whose effects the fitted rows determine: those where any effects come back."""
        determined = np.ones(len(self.weights), dtype=bool)
        for effects in np.random.default_rng(0).standard_normal((2, self.size, 1)):
            self.remove(probe := self.at(effects))
            determined &= np.abs(probe, out=probe)[:, 0] < 1e-6
            del probe
        return determined

    def group_sums(self, groups: Ints, loads: Floats) -> Floats:
        """Z' times a column for each group from 1 on, which holds `loads` in that group's rows."""
        sums = np.zeros((self.size, groups.max()))
        for first in range(0, len(groups), _BLOCK_ROWS):
            rows = first + np.flatnonzero(groups[first : first + _BLOCK_ROWS])
            for term, start in zip(self._terms, self._starts, strict=False):
                own = loads[rows] if term.values is None else loads[rows] * term.values[rows]
                np.add.at(sums[start:], (term.codes[rows], groups[rows] - 1), own)
        return sums

    def solve(self, sums: Floats) -> Floats:
        """The effects that solve the normal equations. They overwrite `sums`."""
        first, others = sums[: len(self._inverses)], sums[len(self._inverses) :]
        first *= self._inverses
        if len(others):
            left, white = others - self._across.T @ first, self._white
            others[:] = self._iterate(left) if white is None else white @ (white.T @ left)
            moved = self._across @ others
            moved *= self._inverses
            first -= moved
        return sums

    def at(self, effects: Floats, rows: slice | Ints = slice(None)) -> Floats:
        """The fitted values of some rows."""
        total = self._terms[0].at(effects, rows)
        for term, start in zip(self._terms[1:], self._starts[1:], strict=False):
            total += term.at(effects[start:], rows)
        return total

    def basis_beyond_first(self, most: int) -> Floats | None:
        """Effects with orthonormal fitted values that span what the first factor leaves.

        None if there are more than `most`.
        """
        if self._white is None or self._white.shape[1] > most:
            return None
        if not self._white.size:
            return np.zeros((self.size, 0))
        return np.vstack([self._across @ self._white * -self._inverses, self._white])

    def residuals(self, values: Floats) -> Floats:
        """A vector or some columns, less their fixed effects."""
        columns = np.array(values.reshape(len(values), -1), dtype=np.float64, order="F")
        self.remove(columns)
        return columns.reshape(values.shape)

    def remove(self, columns: Floats) -> None:
        """Subtract the fixed effects in place. What they reproduce becomes exactly zero."""
        width, fitted = max(_BLOCK_CELLS // len(columns), 1), np.argmax(self.weights > 0)
        loads = [(term.codes, term.times(self.weights)) for term in self._terms]
        summing = [level_sums(*own) for own in loads if width > 1]
        for start in range(0, columns.shape[1], width):
            check_cancelled()
            block = columns[:, start : start + width]
            # The shift keeps a signal around 1e9. A long column is worked on where it lies.
            work = np.subtract(block, block[fitted].copy(), None if summing else block, order="C")
            before = np.einsum("ij,ij->j", work, work)
            sums = [one @ work for one in summing] or [
                totals_by(codes, load * work[:, 0])[:, None] for codes, load in loads
            ]
            effects = self.solve(np.vstack(sums))
            for term, first in zip(self._terms, self._starts, strict=False):
                work -= term.at(effects[first:], slice(None))
            work[:, np.einsum("ij,ij->j", work, work) <= _ROUNDING**2 * before] = 0
            block[:] = work

    @cached_property
    def _preconditioner(self) -> Callable[[Floats], Floats]:
        """A sparse factorisation if its envelope shows it to be cheap, and else the diagonal.

        Levels in a chain have little fill, and take an iteration each on the diagonal. Levels that
        are well mixed have much fill, and need few iterations.
        """
        diagonal, entries = self._within.diagonal(), self._within.nnz + self._across.nnz
        if np.square(np.diff(self._across.indptr), dtype=float).sum() <= _MOST_FILL * entries:
            ridge = np.where(diagonal > 0, _RIDGE * diagonal, 1)  # the system is singular
            system = sp.csr_array(self._system() + sp.diags_array(ridge))
            order = reverse_cuthill_mckee(system, symmetric_mode=True)
            system, back = system[order][:, order], np.argsort(order)
            widths = np.arange(len(order)) - np.minimum.reduceat(system.indices, system.indptr[:-1])
            if widths.sum() <= _MOST_FILL * entries and widths @ widths <= _MOST_WORK * entries:
                factor = splu(system.tocsc(), "NATURAL", diag_pivot_thresh=0)
                return lambda sums: factor.solve(sums[order])[back]
        inverses = _inverse(diagonal)[:, None]
        return lambda sums: sums * inverses

    def _iterate(self, sums: Floats) -> Floats:
        """Conjugate gradients on all the columns at once."""
        diagonal, across = self._within.diagonal()[:, None], self._across
        effects, residual = np.zeros_like(sums), sums.copy()
        direction = self._preconditioner(residual)
        size = np.einsum("ij,ij->j", residual, direction)
        goal = _TOLERANCE**2 * size
        for _ in range(1000 + 4 * len(sums)):
            check_cancelled()
            image = self._within @ direction - across.T @ (across @ direction * self._inverses)
            curvature = np.einsum("ij,ij->j", direction, image)
            # The system is singular, and a direction without curvature is only rounding.
            flat = curvature <= 1e-13 * np.einsum("ij,ij->j", direction, direction * diagonal)
            goal[flat] = np.inf
            if not (live := size > goal).any():
                return effects
            step = np.divide(size, curvature, out=np.zeros_like(size), where=live)
            effects += step * direction
            residual -= step * image
            scaled = self._preconditioner(residual)
            last, size = size, np.einsum("ij,ij->j", residual, scaled)
            direction = (
                scaled + np.divide(size, last, out=np.zeros_like(size), where=live) * direction
            )
        raise InputError(
            "The fixed effects of absorb did not converge: their levels are barely connected, or "
            "the weights are very unequal. Absorb fewer factors."
        )


def _inverse(squares: Floats) -> Floats:
    return np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)


def totals_by(codes: Ints, values: Floats) -> Floats:
    """The sum of the values in each level."""
    return np.asarray(np.bincount(codes, values), dtype=np.float64)


def recoded(codes: Ints) -> Ints:
    """The codes without gaps."""
    used = np.bincount(codes) > 0
    return codes if used.all() else (np.cumsum(used, dtype=codes.dtype) - 1)[codes]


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
