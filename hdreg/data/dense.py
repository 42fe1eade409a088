"""A float64 array in memory."""

from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.dense_matrix import Dense, Measurements
from hdreg.data.matrix import Matrix
from hdreg.data.store import Columns, Measured, Moments, Store


@stored("DenseStore")
@dataclass(frozen=True, eq=False)
class DenseStore(Store):
    """`values` may have any strides."""

    values: Floats
    _last: list[tuple[Floats, bool, bool, Measured]] = field(
        default_factory=list, init=False, repr=False
    )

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

    def measure(self, shares: Floats, centred: bool, searched: bool) -> Measured:
        """A view lives no longer than its fit, so it remembers: a grid, folds and a path share."""
        for last_shares, last_centred, last_searched, measured in self._last:
            if last_centred == centred and last_searched >= searched:  # noqa: SIM102
                if np.array_equal(last_shares, shares):
                    return measured
        found = Measurements(self.values, shares, centred, searched, self.index)
        measured = Measured(Moments(found.center, found.mean_square, found.lengths), found)
        if self.index is not None:
            self._last[:] = [(shares, centred, searched, measured)]
        return measured

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        return Dense(cast(Measurements, measured.kept), center, scale, lengths)

    def owned(self) -> Self:
        return replace(self, values=self.values.copy(order="K"))
