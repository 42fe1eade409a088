"""Adding opened matrices to a design, and finding the same columns in new data."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.formats.sliced import SlicedArray
from hdreg.data.formats.variants import variant_frame
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.part import Part
from hdreg.data.opened.store import OpenedStore
from hdreg.data.store import as_dense
from hdreg.formula.assemble.recipe import MatrixRecipe, NewRows, Recipe
from hdreg.formula.opened.fitted import OpenedTerm
from hdreg.formula.opened.matrix import OpenedMatrix, match_opened
from hdreg.formula.opened.phenotypes import blanked
from hdreg.formula.tables.matrices import LARGEST, as_array
from hdreg.formula.tables.other_frames import refuse_containers
from hdreg.formula.tables.sample import Sample
from hdreg.formula.tables.source import RowsOnly, Source, is_table

OnAbsent: TypeAlias = Callable[[Ints], None] | None
"""Is told which columns took their means. Without it, an absent column is an error."""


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

    def variants(self) -> pd.DataFrame | None:
        """The variants among the columns, by their positions, with `name`, `mean` and `renamed`."""
        frames = [
            variant_frame(pd.Index(span), t.loci, t.alleles).assign(
                name=t.columns, mean=t.fills, renamed=t.loci.renamed
            )
            for span, t in zip(self.spans().values(), self.matrices, strict=True)
            if t.loci is not None and t.alleles is not None
        ]
        if not frames:
            return None
        chromosomes = union_categoricals([frame["chromosome"] for frame in frames])
        return pd.concat(frames).assign(chromosome=chromosomes)

    def spans(self) -> dict[str, Ints]:
        """The columns of each matrix."""
        starts = accumulate((len(t.columns) for t in self.matrices), initial=self.inner.n_columns)
        return {
            t.name: np.arange(*ends)
            for t, ends in zip(self.matrices, pairwise(starts), strict=True)
        }

    def matrices_of(self, columns: Ints) -> tuple[Self, Ints]:
        """The recipe of just the matrices that hold some of `columns`, and all their columns."""
        spans = {name: own for name, own in self.spans().items() if np.isin(own, columns).any()}
        matrices = tuple(term for term in self.matrices if term.name in spans)
        alone = replace(self, inner=MatrixRecipe(0, None), matrices=matrices)
        return alone, np.concatenate(list(spans.values()))

    def genotypes(self, columns: Ints) -> OpenedStore | None:
        """Rising columns on the fitted rows, from their files, if all of them are variants."""
        parts = [
            term.part.on_columns(own)
            for span, term in zip(self.spans().values(), self.matrices, strict=True)
            if term.part is not None and len(own := np.flatnonzero(np.isin(span, columns)))
        ]
        if sum(part.shape[1] for part in parts) < len(columns):
            return None
        return OpenedStore(np.empty((parts[0].shape[0], 0)), tuple(parts))

    def find(self, text: str) -> list[int]:
        own = self.spans().get(text)
        return self.inner.find(text) if own is None else own.tolist()

    def response(self, source: Source) -> Any:
        return self.inner.response(source)

    def replay(
        self, newdata: Any, columns: Ints | None, unseen: str, on_absent: OnAbsent = None
    ) -> tuple[Source, NewRows]:
        rest, matrices = self._split(newdata)
        columns = np.arange(self.n_columns) if columns is None else columns
        wanted, places = np.unique(columns, return_inverse=True)
        first = self.inner.n_columns
        if isinstance(self.inner, MatrixRecipe):
            index, is_file = matrices[0]._index, isinstance(newdata, OpenedMatrix)
            source: Source = (
                RowsOnly(len(matrices[0]), index, opened=is_file)
                if rest is None
                else Source.of(rest, "newdata")
            )
            n = len(source.index)
            rows = NewRows(np.empty((n, 0)), source.index, np.ones(n, dtype=bool))
        else:
            rest = pd.DataFrame(index=matrices[0].index) if rest is None else rest
            rest = blanked(Source.of(rest, "newdata"), self.coded)[0] if self.coded else rest
            source, rows = self.inner.replay(rest, wanted[wanted < first], unseen)
        blocks, complete = [Block.of(np.asfortranarray(as_dense(rows.X)))], rows.complete
        lacking: list[int] = []
        for term, matrix in zip(self.matrices, matrices, strict=True):
            at = match_opened(term.name, matrix, source.rows)[0]
            at, complete = np.maximum(at, 0), complete & (at >= 0)
            own = wanted[(wanted >= first) & (wanted < first + len(term.columns))] - first
            if len(own):
                block, whole, absent = term.read(matrix, at, own, on_absent is not None)
                blocks, complete = [*blocks, block], complete & whole
                lacking += (first + own[absent]).tolist()
            first += len(term.columns)
        if lacking and on_absent is not None:
            on_absent(np.array(lacking))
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
            others = (item for item in newdata.items() if not isinstance(item[1], OpenedMatrix))
            rest = {key: value for key, value in others if key not in names}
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
            + f" For its score alone, pass terms={names[0]!r}."
            * isinstance(newdata, OpenedMatrix)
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
            shown = list_some(ids[lacking].get_level_values(-1), 3)
            sample.drop_unmatched(name, lacking, shown)
            notes.append(f"Rows that {name} lacks were dropped: {len(lacking):,} ({shown}).")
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
                    f"Missing {'calls' if part.reader.holds_genotypes else 'cells'} of {name} "
                    f"took their column's mean: {counts.sum():,.0f} in "
                    f"{np.count_nonzero(counts):,} columns."
                )
            part = replace(part, fills=fills)
        parts.append(part)
        named = matrix._columns is not None
        term = OpenedTerm(name, labels, named, matrix._alleles, part.fills, matrix._loci)
        terms.append(replace(term, part=part) if part.reader.holds_genotypes else term)
    bounds = [matrix._memory for matrix in opened.values() if matrix._memory is not None]
    store = OpenedStore(np.array(as_dense(X), order="F"), tuple(parts), min(bounds, default=None))
    return OpenedRecipe(recipe, tuple(terms)), store, notes
