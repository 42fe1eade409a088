"""What a fit remembers of an opened matrix, and how it finds the same columns in another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.formats.bed import MISSING_CALLS, flipped
from hdreg.data.formats.variants import Loci
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.part import Part
from hdreg.formula.opened.alleles import Agreement, compare
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.tables.matrices import LARGEST

_PROBED_VARIANTS = 5000
# With this share on the other strand, trusting a palindromic variant's letters costs 40% of the
# squared error that leaving it out would.
_MOST_ON_OTHER_STRAND = 0.1
_REMEDY = "Use predict(absent='mean') to give them the fit's means, or fit without them."


@stored("OpenedTerm")
class OpenedTerm:
    """`fills` are the means, if cells may be missing. Of genotypes, `part` is what was fitted."""

    name: str
    columns: pd.Index
    named: bool
    alleles: np.ndarray | None
    fills: Floats | None
    loci: Loci | None = None
    part: Part | None = None

    def read(
        self, matrix: OpenedMatrix, rows: Ints, wanted: Ints, may_lack: bool
    ) -> tuple[Block, Bools, Bools]:
        """The columns `wanted` from another matrix, its complete rows, and the absent columns."""
        at, swapped = self._positions(matrix, wanted, may_lack), np.zeros(len(wanted), dtype=bool)
        if self.alleles is not None and matrix._alleles is not None:
            at, swapped = self._harmonised(matrix, wanted, at, may_lack)
        absent = at < 0
        block = matrix._part.on_rows(rows).gather(np.where(absent, max(at.max(), 0), at))
        block = flipped(block, swapped) if swapped.any() else block
        block = _blanked(block, absent) if absent.any() else block
        complete = np.ones(block.n, dtype=bool)
        if (
            block.values.dtype.kind == "f"
            and (huge := np.abs(block.values) > np.float64(LARGEST)).any()
        ):
            label = self.columns[wanted[huge.any(axis=0).argmax()]]
            raise InputError(f"{label!r} is infinite or enormous in the new {self.name!r}.")
        if self.fills is not None:
            return replace(block, fills=self.fills[wanted]), complete, absent
        if matrix._part.reader.may_lack_cells:
            complete = ~np.isnan(NarrowStore((block,)).times(np.ones(block.width)))
        return replace(block, fills=np.zeros(block.width)), complete, absent

    def _positions(self, matrix: OpenedMatrix, wanted: Ints, may_lack: bool) -> Ints:
        if not self.named or matrix._columns is None:
            if matrix.shape[1] != len(self.columns):
                raise InputError(
                    f"The new {self.name!r} must have the {len(self.columns):,} columns of the "
                    f"fit, or both must have named columns. It has {matrix.shape[1]:,}."
                )
            return wanted
        at = matrix.columns.get_indexer(self.columns[wanted]).astype(np.int64)
        if (at < 0).any() and (not may_lack or self.fills is None):
            no_means = (
                "The fit kept no means of its integers, so fit on the columns that both have."
            )
            raise InputError(
                f"The new {self.name!r} lacks {list_some(self.columns[wanted[at < 0]])}: "
                f"{np.count_nonzero(at < 0):,} of the {len(at):,} columns that the model uses. "
                + (no_means if self.fills is None else _REMEDY)
            )
        return at

    def _harmonised(
        self, matrix: OpenedMatrix, wanted: Ints, at: Ints, may_lack: bool
    ) -> tuple[Ints, Bools]:
        """The positions, with -1 for variants that cannot be matched; and those to be flipped."""
        assert self.alleles is not None and matrix._alleles is not None
        labels, fitted = self.columns[wanted], self.alleles[wanted]
        pairs = np.where(at < 0, fitted, matrix._alleles[at])
        agreement = compare(fitted, pairs)
        if not (agreement.found.all() or may_lack):
            k = int(agreement.found.argmin())
            raise InputError(
                f"{labels[k]!r} had the alleles {fitted[k].replace(' ', '/')} at the fit, and has "
                f"{pairs[k].replace(' ', '/')} in the new {self.name!r}. Variants of the model "
                f"that differ so: {np.count_nonzero(~agreement.found):,}. {_REMEDY}"
            )
        usable = agreement.found & (at >= 0)
        unclear = usable & agreement.palindromic
        share = self._share_on_other_strand(matrix) if unclear.any() else 0.0
        if share > _MOST_ON_OTHER_STRAND:
            if not may_lack:
                raise InputError(
                    f"The new {self.name!r} has {share:.0%} of its variants on the other strand, "
                    f"so it is unknown which allele it counts for {list_some(labels[unclear])} "
                    f"(A/T or C/G). {_REMEDY}"
                )
            usable &= ~unclear
        agreement = Agreement(*(marks & usable for marks in agreement))
        self._warn_of_changes(labels, agreement, strands_differ=share > 0)
        return np.where(usable, at, -1), agreement.swapped

    def _share_on_other_strand(self, matrix: OpenedMatrix) -> float:
        """Among the variants of both files that can show it, whether or not the model uses them."""
        assert self.alleles is not None and matrix._alleles is not None
        at = matrix.columns.get_indexer(self.columns)
        shared = np.flatnonzero(at >= 0)
        shared = shared[:: len(shared) // _PROBED_VARIANTS + 1]
        agreement = compare(self.alleles[shared], matrix._alleles[at[shared]])
        telling = agreement.found & ~agreement.palindromic
        return float(agreement.other_strand[telling].mean()) if telling.any() else 0.0

    def _warn_of_changes(self, labels: pd.Index, changes: Agreement, strands_differ: bool) -> None:
        def listed(marks: Bools) -> str:
            return f"{list_some(labels[marks], 3)} ({marks.sum():,} of {len(marks):,} variants)"

        sentences = []
        if changes.swapped.any():
            sentences.append(
                f"The new {self.name!r} counts the other allele of {listed(changes.swapped)}. "
                "Their counts were flipped to match the fit."
            )
        if changes.other_strand.any():
            sentences.append(
                f"The new {self.name!r} has {listed(changes.other_strand)} on the other strand, "
                "which was undone."
            )
        if (unclear := changes.palindromic & (changes.swapped | strands_differ)).any():
            sentences.append(
                f"{listed(unclear)} are A/T or C/G, and were taken to be on one strand in both "
                "files."
            )
        if sentences:
            warn(" ".join(sentences))


def _blanked(block: Block, columns: Bools) -> Block:
    """The block with every cell of some columns missing."""
    dtype = block.values.dtype if block.packed else np.result_type(block.values, np.float32)
    values = block.values.astype(dtype, order="F")
    values[:, columns] = MISSING_CALLS if block.packed else np.nan
    return replace(block, values=values)
