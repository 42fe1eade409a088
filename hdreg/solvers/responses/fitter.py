"""The fitter of several Gaussian responses."""

import numpy as np

from hdreg.base.stored import stored
from hdreg.data.problem import Problem
from hdreg.solvers.engine.options import Walker
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.lasso import GroupLasso
from hdreg.solvers.responses.walker import ResponseWalker

_MOST_CELLS = 2**27


@stored("SharedColumns", kw_only=True)
class SharedColumns(GroupLasso):
    """The group lasso with a group for each column. It works on a scaled copy of a dense X.

    A sparse or very large X is left to the group solver.
    """

    def walker(self, problem: Problem, scaled: ScaledProblem) -> Walker:
        suits = ResponseWalker.needs.met_by(scaled.loss, ResponseWalker.penalty)
        if not suits or problem.store.is_sparse or not 0 < problem.n * problem.p <= _MOST_CELLS:
            return super().walker(problem, scaled)
        units, roots = scaled.units, np.sqrt(problem.norm_weights)
        lengths = scaled.matrix.lengths[:: scaled.classes]
        # Vector loads are twice as quick from the start of a cache line.
        room = np.empty(problem.n * problem.p + 7)
        Z = room[-room.ctypes.data // 8 % 8 :][: problem.n * problem.p].reshape(-1, problem.n)
        np.subtract(problem.store.take(np.arange(problem.p)).T, units.center[:, None], out=Z)
        Z *= ((lengths > 0) / units.scale)[:, None]
        Z *= roots
        Y = (problem.y - units.y_center).T - self.family.flat_offset(problem).reshape(-1, problem.n)
        factor = np.broadcast_to(self.factors(problem), problem.p).copy()
        return ResponseWalker(Z, np.multiply(Y, roots, order="C"), lengths, factor, self.max_iter)
