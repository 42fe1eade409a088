"""Genotypes in memory, which a solver multiplies as they are."""

from dataclasses import dataclass

import numpy as np

from hdreg.base.types import Floats
from hdreg.data.compiled.dense_matrix import Measurements
from hdreg.data.matrix import Matrix
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.narrow.two_bits import TwoBitMatrix, Vectors, code_values
from hdreg.data.store import Measured, Moments, spread_rows


@dataclass(frozen=True, eq=False)
class TwoBitStore(NarrowStore):
    """Its parts are at most one block of covariates, and then packed blocks."""

    @classmethod
    def where_possible(cls, store: NarrowStore) -> NarrowStore:
        """The store as one of these, if its parts allow."""
        first, *others = store.parts
        leads = first.packed or (len(others) > 0 and first.values.dtype == np.float64)
        if not leads or not all(part.packed for part in others):
            return store
        return cls(store.parts, store.pool_bytes, store.spare_bytes, index=store.index)

    @property
    def _packed(self) -> list[Block]:
        return [part for part in self.parts if part.packed]

    def measure(self, norm_weights: Floats, centred: bool, searched: bool) -> Measured:
        """From the weight and the number of each column's rows that hold each code."""
        both = np.array([norm_weights, np.ones(len(norm_weights))])
        both = spread_rows(both, self.index, self.stored_shape[0])
        if both[1].max() > 1:  # the kernels take each row once
            return super().measure(norm_weights, centred, searched)
        vectors, values = Vectors(both), code_values(self._packed).T
        weights, tallies = np.stack(
            [
                np.hstack([vectors.times(part, table, table[1]) for part in self._packed])
                for table in np.eye(4, dtype=int).tolist()
            ],
            axis=1,
        )
        usual = values[weights.argmax(axis=0), np.arange(values.shape[1])]
        center = (usual + (weights * (values - usual)).sum(axis=0)) * centred
        squares = (values - center) ** 2
        moments = [center, (weights * squares).sum(axis=0), np.sqrt((tallies * squares).sum(0))]
        leading = self.take(np.arange(self.shape[1] - len(center)))
        if leading.size:
            own = Measurements(leading, norm_weights, centred, False)
            moments = list(np.hstack([[own.center, own.mean_square, own.lengths], moments]))
        return Measured(Moments(*moments), (leading, tallies))

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        if not isinstance(measured.kept, tuple):
            return super().matrix(measured, center, scale, lengths)
        leading, tallies = measured.kept
        first = slice(leading.shape[1])
        leading = (leading - center[first]) * ((lengths > 0) / scale)[first]
        return TwoBitMatrix(leading, self._packed, self.index, tallies, center, scale, lengths)
