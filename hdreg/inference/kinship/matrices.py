"""A kinship matrix on the fitted rows: given whole, or as the cross products of some columns."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.linalg import blas

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.inference.kinship.columns import Columns
from hdreg.inference.kinship.lanczos import leading_pairs, random_signs
from hdreg.inference.kinship.relatives import Relatives, find_relatives

MOST_ROWS = 10_000
"""Past these the matrix is never decomposed, and only multiplied by."""
_BYTES_A_CELL = 48
_LEAST_LEFT = 1 / 3
"""Variants are left out of a kinship only if this fraction of them remains."""
_FEWEST_FOR_RELATIVES, _MOST_FOR_RELATIVES = 64, 4096
"""Among fewer columns not even siblings stand out of the noise, and these many show cousins."""
_STRIP_ROWS, _STRIP_BYTES = 2048, 2**30
_COMPONENTS, _STEPS, _ROWS_A_COMPONENT = 16, 6, 12
_GENOME_WIDE = 0.2
"""Squared loadings' median over their mean, which is 0.45 if normal and less for one locus."""
_memo_lock = threading.RLock()


class Kinship(ABC):
    """K, scaled so that its centred diagonal averages 1. Summaries call it `label`."""

    label: str

    @property
    @abstractmethod
    def n(self) -> int: ...

    @property
    @abstractmethod
    def room(self) -> float:
        """The bytes that work on it may use."""

    @abstractmethod
    def matrix(self) -> Floats:
        """All its cells, which must not be changed."""

    @abstractmethod
    def times(self, vectors: Floats) -> Floats: ...

    @property
    def is_small(self) -> bool:
        """Whether there is room, and time, to decompose the n x n matrix."""
        return self.n <= MOST_ROWS and _BYTES_A_CELL * self.n**2 <= self.room

    def factor(self) -> Floats | None:
        """Z with K = ZZ', if that is much the smaller and there is room to decompose it."""
        return None

    @cached_property
    def relatives(self) -> Relatives:
        find = partial(find_relatives, self.n, self._strips(), self._cells)
        return Relatives(*self.remembered("relatives", find))

    def _strips(self) -> Iterator[np.ndarray]:
        """Some rows at a time, from the diagonal on."""
        yield self.matrix()

    def _cells(self, first: Ints, second: Ints) -> Floats:
        return self.matrix()[first, second]

    def apart_from_design(self) -> Self:
        """The kinship under which the design's columns are tested together."""
        return self

    @property
    def holds_design(self) -> bool:
        """Whether the effects of tested columns may count as part of the random effect."""
        return True

    def remembered(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """Some arrays that were made from it, which a later call on the same file may reuse."""
        return compute()


@dataclass(frozen=True, eq=False)
class GivenKinship(Kinship):
    values: Floats
    spare_bytes: float
    label: str = "as given"

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def room(self) -> float:
        return self.spare_bytes

    def matrix(self) -> Floats:
        return self.values

    def times(self, vectors: Floats) -> Floats:
        return self.values @ vectors


@dataclass(frozen=True, eq=False)
class ColumnKinship(Kinship):
    """ZZ' / m, for the m standardised columns that vary and are not `left_out`.

    `tested` gives the chromosome of each of the design's penalised columns, or -1; and `own` those
    of the `columns` that are among them. Cells between families lose the fraction `shrinkage` of
    those of the `plain` kinship, and its `components` are added `boost` times. One that
    `is_design` has no relatives, since REML itself makes the mean statistic of its columns 1.
    """

    columns: Columns
    tested: Ints
    own: Ints
    left_out: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    without: str = ""
    is_design: bool = False
    may_adapt: bool = False
    shrinkage: float = 0.0
    boost: float = 0.0
    plain: "ColumnKinship | None" = None

    @property
    def n(self) -> int:
        return self.columns.shape[0]

    @property
    def room(self) -> float:
        return self.columns.room

    @property
    def label(self) -> str:  # type: ignore[override]
        shrunk = f", shrunk by {self.shrinkage:.0%} between families" * (self.shrinkage > 0)
        boosted = ", with more weight on ancestry" * (self.boost > 0)
        return f"from {self.columns.source}{self.without}{boosted}{shrunk}"

    @cached_property
    def used(self) -> Ints:
        used = np.setdiff1d(np.flatnonzero(self.columns.precisions), self.left_out)
        if not len(used):
            raise InputError(
                f"The kinship {self.label} is empty, since none of those varies in the fitted "
                "rows. Give other columns, or kinship=None."
            )
        return used

    def _cross_products(self) -> tuple[Floats]:
        lower = np.zeros((self.n, self.n), np.float32, order="F")
        for _, block in self.columns.blocks(self.used):
            lower = add_cross_products(lower, block, 1 / len(self.used))
        return (np.add(lower, np.tril(lower, -1).T, dtype=np.float64),)

    @cached_property
    def _matrix(self) -> Floats:
        if self.plain is None:
            return self.remembered("matrix", self._cross_products)[0]
        if not self.shrinkage:
            return self.plain.matrix()
        matrix, families = self.plain.matrix(), self.relatives.families
        return np.where(families[:, None] == families, matrix, (1 - self.shrinkage) * matrix)

    def matrix(self) -> Floats:
        return self._matrix + self.added @ self.added.T if self.boost else self._matrix

    def shrunk(self, shrinkage: float) -> Self:
        return replace(self, shrinkage=shrinkage, plain=self.plain or self)

    def boosted(self, boost: float) -> Self:
        return replace(self, boost=boost, plain=self.plain or self)

    @property
    def added(self) -> Floats:
        """The columns whose cross products the boost adds."""
        return np.sqrt(self.boost) * self.components if self.boost else np.empty((self.n, 0))

    @cached_property
    def components(self) -> Floats:
        """Leading eigenvectors, whose squared lengths are their eigenvalues' lead on the rest.

        One that rests on a single locus is left out, since it would absorb that locus's effect.
        They are of the tested variants too, since their error would inflate any others' tests.
        """
        if self.plain is not None:
            return self.plain.components
        if len(self.left_out):
            return replace(self, left_out=self.left_out[:0]).components
        return self.remembered("components", self._leading)[0]

    def _leading(self) -> tuple[Floats]:
        count = min(_COMPONENTS, self.n // _ROWS_A_COMPONENT, len(self.used) // _STEPS)
        if count < 2:
            return (np.empty((self.n, 0)),)
        start = np.hstack([block for _, block in self.columns.blocks(self._commonest(count))])
        values, vectors = leading_pairs(partial(self.columns.product, self.used), start, _STEPS)
        loadings = [block.T @ vectors for _, block in self.columns.blocks(self._spread)]
        squares = np.vstack(loadings) ** 2
        is_wide = np.median(squares, axis=0) > _GENOME_WIDE * squares.mean(axis=0)
        return ((vectors * np.sqrt(values - values[-1]))[:, is_wide],)

    @cached_property
    def relatives(self) -> Relatives:
        return super().relatives if self.plain is None else self.plain.relatives

    @cached_property
    def _spread(self) -> Ints:
        return self._commonest(_MOST_FOR_RELATIVES)

    def _commonest(self, most: int) -> Ints:
        """The most variable column of each stretch. Rare variants make chance pairs look close."""
        stretches = np.array_split(self.used, min(len(self.used), most))
        return np.array([own[self.columns.precisions[own].argmin()] for own in stretches])

    def _strips(self) -> Iterator[np.ndarray]:
        if self.is_design or len(self.used) < _FEWEST_FOR_RELATIVES:
            return
        if self.is_small:
            yield self.matrix()
            return
        height = int(np.clip(min(self.room / 4, _STRIP_BYTES) / (4 * self.n), 1, _STRIP_ROWS))
        for top in range(0, self.n, height):
            strip = np.zeros((self.n - top, min(height, self.n - top)), np.float32, order="F")
            for _, block in self.columns.blocks(self._spread):
                below, each = np.asfortranarray(block[top:], np.float32), 1 / len(self._spread)
                strip = blas.sgemm(each, below, below[:height], 1, strip, trans_b=1, overwrite_c=1)
            yield strip.T

    def _cells(self, first: Ints, second: Ints) -> Floats:
        if self.is_small and len(self.used) >= _FEWEST_FOR_RELATIVES:
            return super()._cells(first, second)
        cells = np.zeros(len(first))
        for _, block in self.columns.blocks(self._spread):
            block = np.ascontiguousarray(block)
            for at in (slice(start, start + 256) for start in range(0, len(first), 256)):
                cells[at] += np.einsum("ij,ij->i", block[first[at]], block[second[at]])
        return cells / len(self._spread)

    def factor(self) -> Floats | None:
        count = self.columns.shape[1] - len(self.left_out)
        if (
            self.shrinkage
            or count > min(self.n / 2, MOST_ROWS)
            or _BYTES_A_CELL * self.n * count > self.room
        ):
            return None
        whole = np.hstack([block for _, block in self.columns.blocks(self.used)])
        return np.hstack([whole / np.sqrt(len(self.used)), self.added])

    def times(self, vectors: Floats, without: Ints | None = None) -> Floats:
        """`without` gives for each vector a chromosome to leave out, or -1."""
        added = self.added @ (self.added.T @ vectors)
        if without is None and self.is_small:
            return self._matrix @ vectors + added
        total = (1 - self.shrinkage) * self.columns.product(self.used, vectors, without)
        if self.shrinkage:
            total += self.shrinkage * (self.relatives.within @ vectors)
        return total + added

    @property
    def noise(self) -> float:
        """The variance of a cell, which is one over the number of independent variants.

        It comes from the gap between the kinships of the two halves of the columns.
        """

        def of_halves() -> tuple[Floats]:
            signs = random_signs(self.relatives.within.diagonal())
            first, second = (
                self.columns.product(own, signs) for own in np.array_split(self.used, 2)
            )
            return (np.square(first - second).mean(axis=0) / (4 * self.n),)

        return float(self.remembered("noise", of_halves)[0].mean())

    def on_chromosomes(self, chromosomes: Ints) -> Ints:
        """The columns on some chromosomes; or none, if too few would remain without them."""
        codes = self.columns.chromosomes
        on_them = self.own[:0] if codes is None else np.flatnonzero(np.isin(codes, chromosomes))
        return on_them if self._can_spare(on_them) else on_them[:0]

    def _can_spare(self, columns: Ints) -> bool:
        return len(columns) <= (1 - _LEAST_LEFT) * self.columns.shape[1]

    def apart_from_design(self) -> Self:
        """Without the design's chromosomes, or failing that without its own variants."""
        if self.columns.chromosomes is None:
            return self
        tested = np.unique(self.tested[self.tested >= 0])
        if len(left_out := self.on_chromosomes(tested)):
            names = ", ".join(self.columns.names[code] for code in tested)
            without = f", less chromosome{'s' * (len(tested) > 1)} {names}"
            return replace(self, left_out=left_out, without=without)
        if len(self.own) and self._can_spare(self.own):
            return replace(self, left_out=self.own, without=", less those that are tested")
        return replace(self, without=", those that are tested among them" * bool(len(self.own)))

    @property
    def holds_design(self) -> bool:
        return not len(self.left_out)

    def remembered(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if (memo := self.columns.memo) is None:
            return compute()
        with _memo_lock:
            own = self.columns.key, self.left_out.tobytes(), self.shrinkage, self.boost, key
            return memo.get(own, lambda _: compute())


def add_cross_products(lower: np.ndarray, block: Floats, factor: float) -> np.ndarray:
    """A lower triangle in single precision, plus `factor * block @ block.T`, in place."""
    single = np.asfortranarray(block, np.float32)
    return blas.ssyrk(factor, single, beta=1.0, c=lower, lower=True, overwrite_c=True)
