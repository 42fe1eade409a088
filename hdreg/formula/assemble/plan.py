"""The plan of a design's columns, and the filling of one dense or sparse matrix from it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.stored import stored
from hdreg.base.types import Array, Floats, Ints
from hdreg.formula.assemble.variables import Value, Variable
from hdreg.formula.language.terms import MAX_COLUMNS, Term, require_few_columns
from hdreg.formula.tables.matrices import require_dense

MAX_FACTORS = 8
"""In one interaction. The work of coding it grows faster than two to this power."""

_CELLS_AT_ONCE = 2**16
_SPARSE_FROM_CELLS = 2**20
_SPARSE_BELOW_DENSITY = 0.1

TermColumns = tuple[int, int, Term, tuple[bool | None, ...]]
"""Its first column and width; its term; and whether each member is coded in full, or absent."""


@stored("ColumnPlan")
class ColumnPlan:
    """What each column of X is a product of.

    The members of terms are numbered: first the `plain` numeric columns of the data, which are
    handled in bulk, then the other `variables`. `products` holds, for each number of members, the
    positions and members of the terms that are all plain. Other terms are `blocks`.
    """

    n_columns: int
    plain: tuple[str, ...]
    variables: tuple[Variable, ...]
    products: tuple[tuple[Ints, Ints], ...]
    blocks: tuple[TermColumns, ...]

    @property
    def names(self) -> list[str]:
        """The members' labels."""
        return [*self.plain, *(variable.label for variable in self.variables)]

    def variable(self, member: int) -> Variable | None:
        """The variable of a member that is not plain."""
        return self.variables[member - len(self.plain)] if member >= len(self.plain) else None

    def part(self, columns: Ints) -> tuple["ColumnPlan", Ints, Ints]:
        """The plan of just some rising columns' terms; its plain members; and its columns here."""
        products = [(at[(kept := np.isin(at, columns))], own[kept]) for at, own in self.products]
        products = [pair for pair in products if len(pair[0])]
        blocks = [b for b in self.blocks if np.ptp(columns.searchsorted([b[0], b[0] + b[1]]))]
        used = [*(own.ravel() for _, own in products), *(block[2] for block in blocks)]
        members = np.unique(np.concatenate([columns[:0], *used]))
        made = np.unique(np.concatenate([columns, *(np.arange(b[0], b[0] + b[1]) for b in blocks)]))
        plain = members[members < len(self.plain)]
        own_plan = ColumnPlan(
            len(made),
            tuple(self.plain[member] for member in plain),
            tuple(self.variables[member - len(self.plain)] for member in members[len(plain) :]),
            tuple((made.searchsorted(at), members.searchsorted(own)) for at, own in products),
            tuple(
                (
                    int(made.searchsorted(start)),
                    width,
                    tuple(members.searchsorted(term).tolist()),
                    full,
                )
                for start, width, term, full in blocks
            ),
        )
        return own_plan, plain, made

    def labels(self) -> list[str]:
        """The columns' names. Within an interaction the first member varies fastest."""
        labels, plain = np.empty(self.n_columns, dtype=object), np.array(self.plain, dtype=object)
        for positions, members in self.products:
            joined = plain[members[:, 0]]
            for following in members.T[1:]:
                joined = joined + ":" + plain[following]
            labels[positions] = joined
        for start, width, term, codings in self.blocks:
            parts = [
                variable.labels(full) if (variable := self.variable(m)) else [self.plain[m]]
                for m, full in zip(term, codings, strict=True)
                if full is not None
            ]
            combinations = itertools.product(*parts[::-1])
            labels[start : start + width] = [":".join(names[::-1]) for names in combinations]
        return labels.tolist()

    def spans(self) -> Iterator[tuple[int, int, Term]]:
        """The first column, the width and the term of every run of columns."""
        for positions, members in self.products:
            terms = map(tuple, members.tolist())
            yield from zip(positions.tolist(), itertools.repeat(1), terms)
        yield from (block[:3] for block in self.blocks)

    def matrix(self, plain: Array, values: Sequence[Value], columns: Ints | None = None) -> Array:
        """The design, or some of its columns, from the plain columns and the variables' values."""
        if not self.blocks and self._is_plain_in_order():
            return plain if columns is None else plain[:, columns]
        wanted = np.arange(self.n_columns) if columns is None else np.unique(columns)
        place = np.full(self.n_columns, -1)
        place[wanted] = np.arange(len(wanted))
        blocks = [b for b in self.blocks if place[b[0] : b[0] + b[1]].max() >= 0]
        products = [(place[at], members) for at, members in self.products]
        products = [(at[at >= 0], members[at >= 0]) for at, members in products]
        X = _Filler(self, plain, values, blocks).fill(products, place, len(wanted))
        in_order = columns is None or np.array_equal(columns, wanted)
        return X if in_order else X[:, place[columns]]

    def _is_plain_in_order(self) -> bool:
        return len(self.products) == 1 and np.array_equal(
            self.products[0][1], np.arange(len(self.plain))[:, None]
        )


def plan_columns(
    terms: Sequence[Term],
    plain: Sequence[str],
    variables: Sequence[Variable],
    intercept: bool,
    strata: Collection[str] = (),
) -> tuple[ColumnPlan, Ints]:
    """Code terms that are sorted by size. Also gives the number of columns of each.

    `strata` are the labels of factors whose own effects a baseline hazard holds.
    """
    widths = np.ones(len(terms), dtype=np.int64)
    groups, mixed, first, least = [], [], 0, 0.0
    narrowest = np.r_[np.ones(len(plain)), [variable.width(False) for variable in variables]]
    for size, run in itertools.groupby(terms, len):
        members = np.fromiter(itertools.chain.from_iterable(run), np.int64).reshape(-1, size)
        all_plain = (members < len(plain)).all(axis=1)
        groups.append((first + np.flatnonzero(all_plain), members[all_plain]))
        mixed += (first + np.flatnonzero(~all_plain)).tolist()
        first += len(members)
        least += narrowest[members].prod(axis=1).sum()
    if least > 2 * MAX_COLUMNS:  # no need to code each term to know
        require_few_columns(int(min(least, 1e18)))
    coder = _Coder(terms, len(plain), variables, intercept, strata)
    coded = {t: coder.code(terms[t]) for t in mixed}
    totals = [sum(width for width, _ in coded[t]) for t in mixed]
    require_few_columns(sum(totals) + len(terms) - len(mixed))
    widths[mixed] = totals
    starts = np.cumsum(widths) - widths
    blocks = []
    for t in mixed:
        start = int(starts[t])
        for width, codings in coded[t]:
            blocks.append((start, width, terms[t], codings))
            start += width
    products = tuple((starts[at], members) for at, members in groups if len(at))
    return ColumnPlan(int(widths.sum()), (*plain,), (*variables,), products, (*blocks,)), widths


def require_distinct_labels(plan: ColumnPlan, intercept: bool) -> None:
    """Refuse two columns of one name."""
    if intercept and "Intercept" in plan.plain:
        raise InputError(
            "A predictor is named 'Intercept', as is the intercept that the model adds itself. "
            "Drop or rename the column, or pass intercept=False."
        )
    if plan.variables or (len(plan.products) > 1 and ":" in "".join(plan.plain)):
        labels = pd.Index(plan.labels(), dtype=object)
        if not labels.is_unique:
            raise InputError(
                f"Two columns of the design are both named {labels[labels.duplicated()][0]!r}. "
                "Rename the column or the level."
            )


class _Coder:
    """Chooses, term by term, the contrasts that keep the design free of redundant columns."""

    def __init__(
        self,
        terms: Sequence[Term],
        n_plain: int,
        variables: Sequence[Variable],
        intercept: bool,
        strata: Collection[str],
    ) -> None:
        self._variables = dict(enumerate(variables, n_plain))
        self._factors = {m for m, v in self._variables.items() if v.levels is not None}
        self._present = set(map(frozenset, terms)) if self._factors else set()
        if intercept:
            self._present.add(frozenset())
        self._spanned: dict[frozenset[int], set[Any]] = defaultdict(set)
        self._strata = [m for m, variable in self._variables.items() if variable.label in strata]

    def code(self, term: Term) -> list[tuple[int, tuple[bool | None, ...]]]:
        from hdreg.formula.language.patsy_parts import pick_codings

        factors = [member for member in term if member in self._factors]
        if len(factors) > MAX_FACTORS:
            raise InputError(
                f"An interaction has {len(factors)} factors, and the limit is {MAX_FACTORS}. Use "
                "a lower order, or combine the factors into one column."
            )
        choices: list[dict[int, bool]] = [{}]
        if factors:
            numeric = frozenset(term).difference(factors)
            if numeric not in self._spanned and numeric in self._present:
                pick_codings([], self._spanned[numeric])
                if self._strata and not numeric:
                    pick_codings(self._strata, self._spanned[numeric])
            choices = pick_codings(factors, self._spanned[numeric])
        blocks = []
        for choice in choices:
            codings = tuple(choice.get(m) if m in self._factors else False for m in term)
            width = math.prod(
                self._variables[m].width(full)
                for m, full in zip(term, codings, strict=True)
                if full is not None and m in self._variables
            )
            if width and any(full is not None for full in codings):
                blocks.append((width, codings))
        return blocks


class _Filler:
    """Makes one matrix: sparse if an input is, or if factors with many levels make it so."""

    def __init__(
        self, plan: ColumnPlan, plain: Array, values: Sequence[Value], blocks: list[TermColumns]
    ) -> None:
        self._plan, self._plain, self._blocks, self._n = plan, plain, blocks, plain.shape[0]
        self._values = dict(enumerate(values, len(plan.plain)))
        self._coded: dict[tuple[int, bool], Any] = {}

    def _is_sparse(self, n_products: int) -> bool:
        """It also refuses a matrix that cannot fit."""
        plain, width = self._plain, n_products + sum(block[1] for block in self._blocks)
        density = plain.size / max(1, math.prod(plain.shape))  # a sparse size counts what is stored
        filled = density * n_products + sum(map(self._filled_a_row, self._blocks))
        large = self._n * width > _SPARSE_FROM_CELLS and filled < _SPARSE_BELOW_DENSITY * width
        if sparse := large or any(map(sp.issparse, (plain, *self._values.values()))):
            require_memory(32.0 * self._n * filled, "The design", "Use fewer terms or rows.")
        else:
            require_dense(self._n, width)
        return sparse

    def _filled_a_row(self, block: TermColumns) -> float:
        count = 1.0
        for member, full in zip(block[2], block[3], strict=True):
            if full is not None and (variable := self._plan.variable(member)):
                if isinstance(value := self._values[member], sp.csc_array):
                    count *= value.nnz / max(1, self._n)
                elif variable.levels is None or variable.contrasts is not None:
                    count *= variable.width(full)
        return count

    def fill(self, products: list[tuple[Ints, Ints]], place: Ints, width: int) -> Array:
        self._sparse = self._is_sparse(sum(len(at) for at, _ in products))
        parts = self._parts(products, place)
        if not self._sparse:
            X = np.empty((self._n, width), order="F")
            for at, part in parts:
                X[:, _as_slice(at)] = part
            return X
        places, matrices = [np.empty(0, dtype=np.int64)], [sp.csc_array((self._n, 0))]
        for at, part in parts:
            places.append(at)
            matrices.append(sp.csc_array(part))
        stacked = sp.csc_array(sp.hstack(matrices, format="csc"))
        stacked = stacked[:, np.argsort(np.concatenate(places))]
        stacked.sum_duplicates()
        return stacked

    def _parts(self, products: list[tuple[Ints, Ints]], place: Ints) -> Iterator[tuple[Ints, Any]]:
        step = 2**30 if sp.issparse(self._plain) else max(1, _CELLS_AT_ONCE // max(1, self._n))
        for at, members in products:
            for first in range(0, len(at), step):
                factors = members[first : first + step].T
                part = self._plain[:, _as_slice(factors[0])]
                for following in factors[1:]:
                    part = part * self._plain[:, following]
                yield at[first : first + step], part
        for start, width, term, codings in self._blocks:
            pairs = zip(term, codings, strict=True)
            part, *others = (self._columns(m, full) for m, full in pairs if full is not None)
            for other in others:
                part = (_sparse_products if self._sparse else _dense_products)(part, other)
            at = place[start : start + width]
            yield (at, part) if at.min() >= 0 else (at[at >= 0], part[:, at >= 0])

    def _columns(self, member: int, full: bool) -> Any:
        variable = self._plan.variable(member)
        if variable is None:
            column = self._plain[:, member : member + 1]
            return sp.csr_array(column) if self._sparse else column
        if (member, full) not in self._coded:
            self._coded[member, full] = variable.columns(self._values[member], full, self._sparse)
        return self._coded[member, full]


def _as_slice(at: Ints) -> Any:
    is_run = len(at) == 1 or (at[-1] - at[0] == len(at) - 1 and (np.diff(at) == 1).all())
    return slice(at[0], at[-1] + 1) if is_run else at


def _dense_products(left: Floats, right: Floats) -> Floats:
    """Every column of `left` times every column of `right`, with `left` varying fastest."""
    return (right.T[:, None] * left.T).reshape(left.shape[1] * right.shape[1], len(left)).T


def _sparse_products(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    in_left, in_right = np.diff(left.indptr).astype(np.int64), np.diff(right.indptr)
    counts = in_left * in_right
    indptr = np.concatenate([[0], np.cumsum(counts)])
    row = np.repeat(np.arange(len(counts)), counts)
    j, i = np.divmod(np.arange(indptr[-1]) - indptr[row], in_left[row])
    i, j = i + left.indptr[row], j + right.indptr[row]
    columns = left.indices[i] + left.shape[1] * right.indices[j].astype(np.int64)
    shape = (len(counts), left.shape[1] * right.shape[1])
    return sp.csr_array((left.data[i] * right.data[j], columns, indptr), shape=shape)
