"""A float64 array in memory."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.threads import shared_copy
from hdreg.base.types import Floats
from hdreg.data.compiled.dense_matrix import Dense, Measurements
from hdreg.data.compiled.sparse_paths import rows_times
from hdreg.data.matrix import Matrix
from hdreg.data.store import Columns, Measured, Moments, Store

_MOST_DIRECT_PRODUCTS = 200_000  # beyond this, gathering the columns for BLAS is quicker


@dataclass(frozen=True, eq=False)
class InMemory(Store):
    """Dense columns that the kernels read where they lie."""

    _last: list[tuple[Floats, bool, bool, Measured]] = field(
        default_factory=list, init=False, repr=False
    )

    @property
    @abstractmethod
    def cells(self) -> Any:
        """What Measurements reads."""

    def measure(self, norm_weights: Floats, centred: bool, searched: bool) -> Measured:
        """A view lives no longer than its fit, so it remembers: a grid, folds and a path share."""
        for last_weights, last_centred, last_searched, measured in self._last:
            if last_centred == centred and last_searched >= searched:  # noqa: SIM102
                if np.array_equal(last_weights, norm_weights):
                    return measured
        sums = Measurements(self.cells, norm_weights, centred, searched, self.index)
        measured = Measured(Moments(sums.center, sums.mean_square, sums.lengths), sums)
        if self.index is not None:
            self._last[:] = [(norm_weights, centred, searched, measured)]
        return measured

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        return Dense(cast(Measurements, measured.kept), center, scale, lengths)


@stored("DenseStore")
class DenseStore(InMemory):
    """`values` may have any strides."""

    values: Floats

    @property
    def cells(self) -> Floats:
        return self.values

    @property
    def stored_shape(self) -> tuple[int, int]:
        return cast(tuple[int, int], self.values.shape)

    def read(self, columns: Columns) -> Floats:
        return self.values[:, columns]

    def block(self, columns: Columns) -> Floats:
        if self.index is None or self.values.flags.f_contiguous:
            return np.asarray(super().block(columns))
        rows = self.index if isinstance(columns, slice) else self.index[:, None]
        return self.values[rows, columns]

    def times(self, coef: Floats, columns: np.ndarray | None = None) -> Floats:
        if columns is not None:
            return super().times(coef, columns)
        return (self.values @ coef)[slice(None) if self.index is None else self.index]

    def times_path(self, beta: sp.csc_array, classes: int) -> Floats:
        is_few = self.index is not None and len(self.index) * beta.nnz <= _MOST_DIRECT_PRODUCTS
        if not is_few or not self.values.flags.aligned:
            return super().times_path(beta, classes)
        return rows_times(self.values, np.ascontiguousarray(self.index, np.int64), beta, classes)

    def row_blocks(self, height: int) -> Iterator[tuple[Columns, Floats]]:
        for first in range(0, self.shape[0], height):
            place = slice(first, first + height)
            yield place, self.values[place if self.index is None else self.index[place]]

    def owned(self) -> Self:
        return replace(self, values=shared_copy(self.values))
