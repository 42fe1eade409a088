"""The labelled matrix that `open_matrix` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.variants import Loci, variant_frame
from hdreg.data.opened.part import Part
from hdreg.data.opened.store import OpenedStore
from hdreg.formula.tables.matching import Match, Rows, goes_by_family, match_rows, shared_labels
from hdreg.formula.tables.source import default_names


@dataclass(frozen=True, eq=False)
class OpenedMatrix:
    """A read-only matrix that stays in its file or on its cluster. `open_matrix` makes one.

    ``matrix[rows, columns]`` is a view. Each is a slice, a mask, positions, or labels as text.

    Examples
    --------
    >>> import numpy as np
    >>> import hdreg as hd
    >>> matrix = hd.open_matrix(np.arange(12).reshape(3, 4), columns=list("abcd"))
    >>> matrix[1:, ["d", "a"]].to_frame()
          d    a
    0   7.0  4.0
    1  11.0  8.0
    """

    _part: Part
    _columns: pd.Index | None = None
    _index: pd.Index | None = None
    _alleles: np.ndarray | None = None
    _memory: float | None = None
    _loci: Loci | None = None
    _family_ids: pd.MultiIndex | None = None

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._part.shape

    @property
    def columns(self) -> pd.Index:
        """The columns' names. Unnamed ones are x1, x2, ... by their place in the source."""
        if self._columns is not None:
            return self._columns
        names = pd.Index(default_names(self._part.reader.shape[1]))
        return names if self._part.columns is None else names[self._part.columns]

    @property
    def index(self) -> pd.Index:
        """The rows' labels, or 0, 1, 2, ... if they have none."""
        return pd.RangeIndex(self.shape[0]) if self._index is None else self._index

    @property
    def variants(self) -> pd.DataFrame | None:
        """For a PLINK file, each variant's `chromosome`, `position`, `counted` allele and `other`.

        Chromosomes are text, as the file spells them.
        """
        if self._loci is None or self._alleles is None:
            return None
        return variant_frame(self.columns, self._loci, self._alleles)

    @property
    def alleles(self) -> pd.DataFrame | None:
        """The columns `counted` and `other` of `variants`."""
        variants = self.variants
        return None if variants is None else variants[["counted", "other"]]

    def region(self, region: str) -> OpenedMatrix:
        """A view of a PLINK file's variants in one region.

        Parameters
        ----------
        region : str
            Such as "6:25000000-34000000", in base pairs with both ends included, or "6" for a
            whole chromosome. "chr6" and "6" are the same.
        """
        if self._loci is None:
            raise InputError(
                "Only a PLINK file has chromosomes and positions. Select with matrix[:, columns]."
            )
        return self[:, self._loci.within(region)]

    @property
    def passes(self) -> float:
        """The cells read so far in this process, by any view, over the cells of the source."""
        return self._part.reader.passes

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        (n, p), reader = self.shape, self._part.reader
        kind = "genotypes" if reader.holds_genotypes else np.dtype(reader.dtype).name
        return (
            f"OpenedMatrix of {n:,} x {p:,} {kind}: {reader.name}\n"
            f"Rows: {list_some(self.index)}\nColumns: {list_some(self.columns)}"
        )

    def __getitem__(self, key: Any) -> OpenedMatrix:
        if isinstance(key, tuple) and len(key) != 2:
            raise InputError("Select with matrix[rows] or matrix[rows, columns].")
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        view = self
        if not (isinstance(rows, slice) and rows == slice(None)):
            at = _chosen("row", rows, self.index)
            index = None if self._index is None else self._index[at]
            family_ids = None if self._family_ids is None else self._family_ids[at]
            view = replace(view, _part=view._part.on_rows(at), _index=index, _family_ids=family_ids)
        if not (isinstance(columns, slice) and columns == slice(None)):
            at = _chosen("column", columns, self.columns)
            if len(np.unique(at)) < len(at):
                raise InputError("A column is selected twice. Give each one once.")
            view = replace(
                view,
                _part=view._part.on_columns(at),
                _columns=None if self._columns is None else self._columns[at],
                _alleles=None if self._alleles is None else self._alleles[at],
                _loci=None if self._loci is None else self._loci.take(at),
            )
        return view

    @property
    def _store(self) -> OpenedStore:
        return OpenedStore(np.empty((len(self), 0)), (self._part,), self._memory)

    def to_numpy(self) -> Floats:
        """The cells in memory as float64, with NaN for missing ones. Too many are refused."""
        return np.asarray(self._store.load())

    def to_frame(self) -> pd.DataFrame:
        """`to_numpy` with its labels."""
        return pd.DataFrame(self.to_numpy(), self.index, self.columns, copy=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_numpy(), dtype)


def _chosen(what: str, key: Any, labels: pd.Index) -> Ints:
    everything = np.arange(len(labels))
    if isinstance(key, pd.Series) and key.dtype == bool and not key.index.equals(labels):
        raise InputError(f"The mask of {what}s has other labels than the matrix. Pass .to_numpy().")
    key = key if isinstance(key, slice) else np.atleast_1d(np.asarray(key))
    if not isinstance(key, slice) and key.dtype.kind in "OUT" and key.ndim == 1:
        if not labels.is_unique:
            raise InputError(f"The matrix's {what} labels repeat. Select by position.")
        at = labels.get_indexer(key)
        if (at < 0).any():
            raise InputError(f"The matrix has no {what} {list_some(key[at < 0])}.")
        return at.astype(np.int64)
    try:
        at = everything[key]
    except (IndexError, TypeError) as error:
        raise InputError(f"These {what}s cannot be selected: {error}.") from None
    if at.ndim != 1 or not len(at):
        raise InputError(f"Select at least one {what}, by a flat list, a mask or a slice.")
    return at


def match_opened(
    name: str, matrix: OpenedMatrix, data: Rows, needed: Ints | None = None
) -> tuple[Ints, Match]:
    """The matrix's row, or -1, for each row of the data or each `needed` one; and the match."""
    own = Rows(len(matrix), matrix._index, opened=True)
    if matrix._family_ids is not None and goes_by_family(matrix.index, matrix._family_ids, data):
        own = own._replace(labels=matrix._family_ids)
    if not own.has_ids and matrix._columns is not None and data.frame is not None:
        shared = list(map(str, shared_labels(matrix._columns, data.frame)))
        own = own._replace(frame=matrix[:, shared].to_frame()) if shared else own
    match = match_rows(repr(name), own, data, needed)
    positions = np.arange(len(matrix)) if match.positions is None else match.positions
    return positions if needed is None else positions[needed], match
