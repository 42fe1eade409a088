"""Adding opened matrices to a design, and finding the same columns in new data."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.stored import stored
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.data.formats.bed import flipped
from hdreg.data.formats.sliced import SlicedArray
from hdreg.data.formats.variants import Loci, variant_frame
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.part import Part
from hdreg.data.opened.store import OpenedStore
from hdreg.data.store import as_dense
from hdreg.formula.assemble.recipe import MatrixRecipe, NewRows, Recipe
from hdreg.formula.opened.matrix import OpenedMatrix, match_opened
from hdreg.formula.opened.phenotypes import blanked
from hdreg.formula.tables.matrices import LARGEST, as_array
from hdreg.formula.tables.other_frames import refuse_containers
from hdreg.formula.tables.sample import Sample
from hdreg.formula.tables.source import RowsOnly, Source, is_table

_SAME_ON_BOTH_STRANDS = {"A T", "T A", "C G", "G C"}


@stored("OpenedTerm")
class OpenedTerm:
    """What a fit remembers of one matrix. `fills` are its means, if cells may be missing."""

    name: str
    columns: pd.Index
    named: bool
    alleles: np.ndarray | None
    fills: Floats | None
    loci: Loci | None = None

    def read(self, matrix: OpenedMatrix, rows: Ints, wanted: Ints) -> tuple[Block, Bools]:
        """The fitted columns `wanted` from another matrix, and which of its rows are complete."""
        at = self._positions(matrix, wanted)
        block = matrix._part.on_rows(rows).gather(at)
        if self.alleles is not None and matrix._alleles is not None:
            swapped = self._swapped(wanted, matrix._alleles[at])
            block = flipped(block, swapped) if swapped.any() else block
        complete = np.ones(block.n, dtype=bool)
        if (
            block.values.dtype.kind == "f"
            and (huge := np.abs(block.values) > np.float64(LARGEST)).any()
        ):
            label = self.columns[wanted[huge.any(axis=0).argmax()]]
            raise InputError(f"{label!r} is infinite or enormous in the new {self.name!r}.")
        if self.fills is not None:
            return replace(block, fills=self.fills[wanted]), complete
        if matrix._part.reader.may_lack_cells:
            complete = ~np.isnan(NarrowStore((block,)).times(np.ones(block.width)))
        return replace(block, fills=np.zeros(block.width)), complete

    def _positions(self, matrix: OpenedMatrix, wanted: Ints) -> Ints:
        if not self.named or matrix._columns is None:
            if matrix.shape[1] != len(self.columns):
                raise InputError(
                    f"The new {self.name!r} must have the {len(self.columns):,} columns of the "
                    f"fit, or both must have named columns. It has {matrix.shape[1]:,}."
                )
            return wanted
        at = matrix.columns.get_indexer(self.columns[wanted])
        if (at < 0).any():
            raise InputError(
                f"The new {self.name!r} lacks {list_some(self.columns[wanted[at < 0]])}, which "
                "the model uses. Fit on the columns that both have."
            )
        return at.astype(np.int64)

    def _swapped(self, wanted: Ints, pairs: np.ndarray) -> Bools:
        """Marks the variants whose other allele is counted. PLINK writes 0 for one it never saw."""
        assert self.alleles is not None
        labels, fitted = self.columns[wanted], self.alleles[wanted]
        swapped = np.zeros(len(wanted), dtype=bool)
        for k in np.flatnonzero(fitted != pairs):
            old, new = fitted[k].upper().split(), pairs[k].upper().split()
            same, turned = (
                all(a == b or {a, b} & {"0", "."} for a, b in zip(old, order, strict=True))
                for order in (new, new[::-1])
            )
            if not (same or turned):
                raise InputError(
                    f"{labels[k]!r} had the alleles {'/'.join(old)} at the fit, and has "
                    f"{'/'.join(new)} in the new {self.name!r}. Put both files on one strand and "
                    "build, or leave the variant out of the fit."
                )
            swapped[k] = not same
        if swapped.any():
            unclear = [
                labels[k]
                for k in np.flatnonzero(swapped)
                if fitted[k].upper() in _SAME_ON_BOTH_STRANDS
            ]
            warn(
                f"The new {self.name!r} counts the other allele of {list_some(labels[swapped])}. "
                "Their counts were flipped to match the fit."
                + f" For {list_some(unclear)} (A/T or C/G) this is right only if both files are "
                "on one strand." * bool(unclear)
            )
        return swapped


@stored("OpenedRecipe")
class OpenedRecipe:
    """The columns of `inner`, and then those of each matrix. In those `coded`, -9 is missing."""

    inner: Recipe | MatrixRecipe
    matrices: tuple[OpenedTerm, ...]
    coded: tuple[str, ...] = ()

    @property
    def n_columns(self) -> int:
        return self.inner.n_columns + sum(len(term.columns) for term in self.matrices)

    @property
    def strata_levels(self) -> tuple[Any, ...] | None:
        return self.inner.strata_levels

    def labels(self) -> list[str]:
        """Columns keep their own names, unless two would share one."""
        own = [term.columns.tolist() for term in self.matrices]
        labels = sum(own, self.inner.labels())
        if len(labels) > len(own[0]) and len(set(labels)) < len(labels):
            own = [[f"{t.name}[{label}]" for label in t.columns] for t in self.matrices]
            return sum(own, self.inner.labels())
        return labels

    def terms(self) -> tuple[list[str], Ints]:
        if isinstance(self.inner, MatrixRecipe):
            return self.labels(), np.arange(self.n_columns)
        names, of_column = self.inner.terms()
        own = np.repeat(np.arange(len(self.matrices)), [len(t.columns) for t in self.matrices])
        return [*names, *(t.name for t in self.matrices)], np.append(of_column, len(names) + own)

    def placed(self) -> list[tuple[int, OpenedTerm]]:
        """Each matrix, after the position of its first column."""
        widths = [self.inner.n_columns, *(len(term.columns) for term in self.matrices)]
        return list(zip(accumulate(widths), self.matrices, strict=False))

    def variants(self) -> pd.DataFrame | None:
        """The variants among the columns, by their positions."""
        frames = [
            variant_frame(pd.RangeIndex(first, first + len(t.columns)), t.loci, t.alleles)
            for first, t in self.placed()
            if t.loci is not None and t.alleles is not None
        ]
        if not frames:
            return None
        chromosomes = union_categoricals([frame["chromosome"] for frame in frames])
        return pd.concat(frames).assign(chromosome=chromosomes)

    def find(self, text: str) -> list[int]:
        return self.inner.find(text)

    def response(self, source: Source) -> Any:
        return self.inner.response(source)

    def replay(self, newdata: Any, columns: Ints | None, unseen: str) -> tuple[Source, NewRows]:
        rest, matrices = self._split(newdata)
        columns = np.arange(self.n_columns) if columns is None else columns
        wanted, places = np.unique(columns, return_inverse=True)
        first = self.inner.n_columns
        if rest is None:
            rest = pd.DataFrame(index=matrices[0].index)
        if isinstance(self.inner, MatrixRecipe):
            source: Source = RowsOnly(
                len(rest), matrices[0]._index, opened=isinstance(newdata, OpenedMatrix)
            )
            rows = NewRows(np.empty((len(rest), 0)), source.index, np.ones(len(rest), dtype=bool))
        else:
            rest = blanked(Source.of(rest, "newdata"), self.coded)[0] if self.coded else rest
            source, rows = self.inner.replay(rest, wanted[wanted < first], unseen)
        blocks, complete = [Block.of(np.asfortranarray(as_dense(rows.X)))], rows.complete
        for term, matrix in zip(self.matrices, matrices, strict=True):
            at = match_opened(term.name, matrix, source.rows)[0]
            at, complete = np.maximum(at, 0), complete & (at >= 0)
            own = wanted[(wanted >= first) & (wanted < first + len(term.columns))] - first
            first += len(term.columns)
            if len(own):
                block, whole = term.read(matrix, at, own)
                blocks, complete = [*blocks, block], complete & whole
        X: Any = blocks[0].values
        if len(blocks) > 1:
            X = NarrowStore(tuple(block for block in blocks if block.width))
        if not np.array_equal(wanted, columns):
            X = as_dense(X)[:, places]
        return source, replace(rows, X=X, complete=complete)

    def _split(self, newdata: Any) -> tuple[Any, list[OpenedMatrix]]:
        """The other columns, if there are any, and a matrix for each term."""
        names = [term.name for term in self.matrices]
        if isinstance(newdata, Mapping) and all(name in newdata for name in names):
            rest = {key: value for key, value in newdata.items() if key not in names}
            return rest or None, [_as_opened(newdata[t.name], t) for t in self.matrices]
        is_all = isinstance(self.inner, MatrixRecipe) or not is_table(newdata)
        if len(names) == 1 and is_all and not self.inner.n_columns:
            return None, [_as_opened(newdata, self.matrices[0])]
        if isinstance(newdata, pd.DataFrame) and all(
            term.columns.isin(newdata.columns).any() for term in self.matrices
        ):
            parts = (newdata.loc[:, newdata.columns.isin(t.columns)] for t in self.matrices)
            return newdata, list(map(_as_opened, parts, self.matrices))
        raise InputError(
            f"The new data need the matrix {list_some(names)} beside the other columns. Pass a "
            f"dict, as in {{**newdata, {names[0]!r}: matrix}}."
        )


def _as_opened(given: Any, term: OpenedTerm) -> OpenedMatrix:
    if isinstance(given, OpenedMatrix):
        return given
    refuse_containers(given)
    if not is_table(given):
        return OpenedMatrix(
            Part(SlicedArray.of(np.atleast_2d(as_dense(as_array(term.name, given)))))
        )
    source = Source.of(given, "newdata")
    names = [name for name in source.names if not term.named or name in term.columns]
    if not names:
        raise InputError(f"The new data have none of the columns {list_some(term.columns)}.")
    part = Part(SlicedArray.of(as_dense(source.numbers(names)[0])))
    return OpenedMatrix(part, pd.Index(names), source.index if source.labelled else None)


def drop_unmatched(opened: Mapping[str, OpenedMatrix], sample: Sample, rows: Ints) -> list[str]:
    """Match each matrix to the data, and leave out those of `rows` that it lacks, with a note."""
    source, notes = sample.source, []
    for name, matrix in opened.items():
        at, match = match_opened(name, matrix, source.rows, rows)
        source.matches[name] = match
        if len(lacking := rows[at < 0]):
            is_column = bool(match.keys) and match.keys[-1] in source
            ids = pd.Index(source.column(match.keys[-1])) if is_column else source.index
            sample.drop_unmatched(name, lacking, list_some(ids[lacking], 3))
            notes.append(
                f"Rows that {name} lacks were dropped: {len(lacking):,} "
                f"({list_some(ids[lacking], 3)})."
            )
    return notes


def add_opened(
    recipe: Recipe | MatrixRecipe,
    X: Array,
    opened: Mapping[str, OpenedMatrix],
    source: Source,
    rows: Ints,
    weights: Floats | None,
    missing: str,
) -> tuple[OpenedRecipe, OpenedStore, list[str]]:
    """The recipe and the store with the matrices' columns, and notes on their missing cells.

    A matrix whose type can hold missing cells takes a pass, for its columns' means.
    """
    if missing == "pairwise":
        raise InputError("missing='pairwise' needs X in memory. Load it with .to_frame().")
    relative = np.ones(len(rows)) if weights is None else weights / weights.max()
    terms, parts, notes = [], [], []
    for name, matrix in opened.items():
        positions = source.matches[name].positions
        at = rows if positions is None else positions[rows]
        part, labels = matrix._part.on_rows(at), matrix.columns
        if part.reader.may_lack_cells:
            fills, counts = part.survey(relative / relative.sum())
            if (huge := ~(np.abs(fills) <= LARGEST)).any():
                raise InputError(
                    f"{list_some(labels[huge])} of {name!r} holds an infinite or enormous number. "
                    "Correct it, or leave the column out."
                )
            if counts.any() and missing == "raise":
                raise InputError(
                    f"{list_some(labels[counts > 0])} of {name!r} has missing cells. Fill them in, "
                    "or pass missing='mean'."
                )
            if counts.any():
                notes.append(
                    f"Missing {'calls' if part.reader.holds_genotypes else 'cells'} of {name} took their "
                    f"column's mean: {counts.sum():,.0f} in {np.count_nonzero(counts):,} columns."
                )
            part = replace(part, fills=fills)
        parts.append(part)
        named = matrix._columns is not None
        terms.append(OpenedTerm(name, labels, named, matrix._alleles, part.fills, matrix._loci))
    bounds = [matrix._memory for matrix in opened.values() if matrix._memory is not None]
    store = OpenedStore(np.array(as_dense(X), order="F"), tuple(parts), min(bounds, default=None))
    return OpenedRecipe(recipe, tuple(terms)), store, notes
