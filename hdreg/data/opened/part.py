"""Some rows and columns of one reader."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.reader import Reader, Stripe, SumsWanted
from hdreg.data.narrow.block import Block
from hdreg.data.store import spread_rows

DigestFor = Callable[[Ints], Callable[[Floats], Any]]
"""For some columns, a function that makes something small of their sums, where they lie."""


@stored("Part")
class Part:
    """None stands for all the rows or columns, in order. Columns are distinct."""

    reader: Reader
    rows: Ints | None = None
    columns: Ints | None = None
    fills: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        n, p = self.reader.shape
        return n if self.rows is None else len(self.rows), (
            p if self.columns is None else len(self.columns)
        )

    def on_rows(self, rows: Ints) -> Self:
        rows = rows if self.rows is None else self.rows[rows]
        is_all = np.array_equal(rows, np.arange(self.reader.shape[0]))
        return replace(self, rows=None if is_all else rows)

    def on_columns(self, columns: Ints) -> Self:
        fills = None if self.fills is None else self.fills[columns]
        return replace(self, columns=self.stored(columns), fills=fills)

    def stored(self, columns: Ints) -> Ints:
        return columns if self.columns is None else self.columns[columns]

    def gather(self, columns: Ints) -> Block:
        """Some columns in memory, in their own type."""
        wanted, places = np.unique(self.stored(columns), return_inverse=True)
        return self.finish(self.reader.gather(wanted), self.rows, places, columns)

    def finish(self, block: Block, rows: Ints | None, places: Ints, columns: Ints) -> Block:
        """A block that was read, cut to `rows` and `places`, with the fills of `columns`."""
        if not np.array_equal(places, np.arange(block.width)):
            block = block.columns(places)
        block = block if rows is None else block.rows(rows)
        return replace(block, fills=None if self.fills is None else self.fills[columns])

    def sweep(
        self, request: SumsWanted, digest_for: DigestFor, n_jobs: int | None
    ) -> list[tuple[Ints, Any]]:
        """One pass: for each stripe, its columns and their digest."""
        stored = self.stored(np.arange(self.shape[1]))
        order = np.argsort(stored, kind="stable")
        runs = [order[run] for run in self.reader.stripes(stored[order])]
        stripes = [
            Stripe(stored[run], None if self.fills is None else self.fills[run], digest_for(run))
            for run in runs
        ]
        spread = spread_rows(request.vectors, self.rows, self.reader.shape[0])
        digests = self.reader.sweep(stripes, request._replace(vectors=spread), n_jobs)
        return list(zip(runs, digests, strict=True))

    def survey(self, norm_weights: Floats) -> tuple[Floats, Floats]:
        """Each column's weighted mean over the cells that are present, and how many are not."""
        blank = replace(self, fills=np.zeros(self.shape[1]))
        request = SumsWanted(
            np.array([np.ones(len(norm_weights)), norm_weights, norm_weights]), n_missing=2
        )
        sums = np.empty((3, self.shape[1]))
        for columns, own in blank.sweep(request, lambda _: np.asarray, 1):
            sums[:, columns] = own
        counts, absent, totals = sums
        present = np.where(
            counts < len(norm_weights), np.maximum(1 - absent, norm_weights.min()), 1
        )
        return totals / present, counts
