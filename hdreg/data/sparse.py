"""A sparse matrix in memory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.compiled.sparse_matrix import Sparse, measure_sparse
from hdreg.data.matrix import Matrix
from hdreg.data.store import Columns, Measured, Moments, Store


@stored("SparseStore")
class SparseStore(Store):
    """`values` is canonical CSC. A fit on a view packs that view's rows, and drops them after."""

    values: sp.csc_array

    is_sparse = True

    @property
    def stored_shape(self) -> tuple[int, int]:
        return self.values.shape

    def read(self, columns: Columns) -> sp.csc_array:
        is_whole = isinstance(columns, slice) and columns == slice(None)
        return self.values if is_whole else self.values[:, columns]

    def blocks(self, height: int | None = None) -> Iterator[tuple[slice, sp.csc_array]]:
        whole = self if self.index is None else SparseStore(self.load())
        return Store.blocks(whole, height)

    def times(self, coef: Floats, columns: Ints | None = None) -> Floats:
        return self.block(slice(None) if columns is None else columns) @ coef

    def scan(self, vectors: Floats) -> Floats:
        return self.load().T @ vectors

    def measure(self, norm_weights: Floats, centred: bool, searched: bool) -> Measured:
        packed = self.load()
        return Measured(Moments(*measure_sparse(packed, norm_weights, centred)), packed)

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        return Sparse(measured.kept, center, scale, lengths)

    def owned(self) -> Self:
        return replace(self, values=self.values.copy())
