"""The fitter of the group lasso, and of the multinomial lasso that selects whole columns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.layout import lay_out
from hdreg.solvers.groups.walker import GroupPenalty, GroupWalker


@stored("GroupLasso")
@dataclass(frozen=True, kw_only=True, eq=False)
class GroupLasso(ElasticNet):
    """`groups` holds each column's code; with None, a column's classes make up its group.

    A group's weight is the penalty factor of its columns.
    """

    groups: Ints | None = None

    @property
    def label(self) -> str:
        return "Group lasso" if self.groups is not None else f"Grouped {super().label.lower()}"

    def restricted(self, columns: Ints) -> Self:
        groups = None if self.groups is None else self.groups[columns]
        return replace(super().restricted(columns), groups=groups)

    def walker(self, problem: Problem, scaled: ScaledProblem) -> Walk:
        groups = np.arange(problem.p) if self.groups is None else self.groups
        group_of = scaled.by_variable(groups, -1).astype(np.int64)
        orthonormal = self.standardize and self.groups is not None
        factor = scaled.by_variable(self.factors(problem), 0)
        layout = lay_out(scaled, group_of, factor, orthonormal)
        return GroupWalker(scaled, GroupPenalty(), factor, layout, self.max_iter)
