"""The fitter of the group lassos, and of the multinomial lasso that selects whole columns."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Csc, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.engine.options import Walker
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.columns import Repeated
from hdreg.solvers.groups.layout import GroupBasis, lay_out
from hdreg.solvers.groups.walker import GroupPenalty, GroupWalker, SparseGroupPenalty
from hdreg.solvers.screening.conditions import Conditions


@stored("GroupLasso", kw_only=True)
class GroupLasso(ElasticNet):
    """`groups` holds each column's code; with None, a column's classes make up its group.

    A group's penalty factor is `l1_ratio` plus the rest of 1 times its weight. A column in several
    groups has the one of least factor in `groups` and `penalty_factor`.

    Attributes
    ----------
    names
        By code. A path reports the norms of groups that have names.
    shared, shared_factor
        The columns' further memberships: a row of columns over a row of codes, and their factors.
    """

    groups: Ints | None = None
    names: tuple[Hashable, ...] = ()
    l1_ratio: float = 0.0
    shared: Ints | None = None
    shared_factor: Floats | None = None

    @property
    def label(self) -> str:
        if self.groups is None:
            return f"Grouped {super().label.lower()}"
        kinds = ["overlapping"] * (self.shared is not None) + ["sparse"] * (self.l1_ratio > 0)
        return " ".join([*kinds, "group lasso"]).capitalize()

    def conditions(self, problem: Problem) -> Conditions | None:
        plain = super().conditions(problem)
        if plain is None or self.l1_ratio or self.shared is not None:
            return None
        if self.groups is None:
            return replace(plain, joint=True)
        if self.family.n_predictors(problem) > 1:
            return None
        return replace(plain, groups=self.groups, orthonormal=self.standardize)

    def restricted(self, columns: Ints) -> Self:
        if self.groups is None:
            return super().restricted(columns)
        cut = replace(super().restricted(columns), groups=self.groups[columns])
        if self.shared is None or self.shared_factor is None:
            return cut
        place = np.full(len(self.groups), -1)
        place[columns] = np.arange(len(columns))
        shared = np.array([place[self.shared[0]], self.shared[1]])
        kept = shared[0] >= 0
        return replace(cut, shared=shared[:, kept], shared_factor=self.shared_factor[kept])

    def walker(self, problem: Problem, scaled: ScaledProblem) -> Walker:
        groups = np.arange(problem.p) if self.groups is None else self.groups
        group_of = scaled.by_variable(groups, -1).astype(np.int64)
        factor, origin = scaled.by_variable(self.factors(problem), 0), np.arange(scaled.matrix.p)
        n_variables, recorded = len(origin), np.append(factor, np.zeros(len(self.names)))
        if self.shared is not None and self.shared_factor is not None:
            kept = self.shared_factor > 0
            kept &= ~np.isin(self.shared[0], problem.free)
            origin, group_of = np.hstack([[origin, group_of], self.shared[:, kept]])
            factor = np.append(factor, self.shared_factor[kept])
            scaled = replace(scaled, matrix=Repeated(scaled.matrix, origin))
        penalty = SparseGroupPenalty(self.l1_ratio) if self.l1_ratio else GroupPenalty()
        basis: GroupBasis = "orthonormal" if self.standardize and self.groups is not None else "any"
        layout = lay_out(scaled, group_of, factor, "columns" if self.l1_ratio else basis)
        code, label = group_of[layout.members[layout.starts[:-1]]], np.full(len(layout.factor), -1)
        if self.names:
            # An unpenalised column puts its group in the model only if all of the group is so.
            penalised = np.bincount(code[layout.factor > 0], minlength=len(self.names)) > 0
            counts = (code >= 0) & ((layout.factor > 0) | ~penalised[code])
            label[counts] = n_variables + code[counts]
        return GroupWalker(scaled, penalty, recorded, layout, self.max_iter, origin, label)

    def solutions(self, scaled: ScaledProblem, recorded: Csc) -> dict[str, Any]:
        if not self.names and self.shared is None:
            return super().solutions(scaled, recorded)
        (coef, ids, starts), p = recorded, scaled.matrix.p
        solved = super().solutions(scaled, (np.where(ids < p, coef, 0), ids, starts))
        at = np.flatnonzero(ids >= p)
        before = np.searchsorted(at, starts)
        norms = sp.csc_array((coef[at], ids[at] - p, before), (len(self.names), len(starts) - 1))
        norms.sum_duplicates()
        np.sqrt(norms.data, out=norms.data)
        if self.shared is not None:
            solved["beta"].sum_duplicates()
            solved["beta"].eliminate_zeros()
        return solved | {"group_norms": norms}
