"""slim's four losses by the linearised ADMM of Li, Zhao, Yuan and Liu."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale
from hdreg.families.quantile import quantile_of
from hdreg.solvers.admm.linear import Absolute, Constrained
from hdreg.solvers.admm.smooth import Norm, Squared
from hdreg.solvers.admm.stages import Splitting
from hdreg.solvers.core.predictors import Predictors
from hdreg.solvers.lp.walks import Walks, as_path
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.dantzig import Dantzig, PairwiseScaled, dantzig_programme
from hdreg.solvers.slim.lad import LadLasso, lad_programme
from hdreg.solvers.slim.lasso import SlimLasso
from hdreg.solvers.slim.lq import LqLasso
from hdreg.solvers.slim.options import Scaled, SlimFitter, Started


@stored("SlimAdmm", kw_only=True)
class SlimAdmm(SlimFitter):
    """The exact solvers give the grid and the empty model that the iteration starts from.

    `rho` is where the penalty parameter starts, relative to the problem's own scale.
    """

    method: str = "lq"
    q: float = 2.0
    rho: float = 1.0

    @property
    def label(self) -> str:
        return "Lasso" if self.method == "lasso" else self._exact().label

    @property
    def default_measure(self) -> str:
        return self._exact().default_measure

    @property
    def loss_power(self) -> float:
        return self._exact().loss_power

    def floor(self, problem: Problem, top: float) -> float:
        twin = SlimLasso(res_sd=self.res_sd) if self.method == "lasso" else self._exact()
        return twin.floor(problem, top)

    def scaled(self, problem: Problem) -> Scaled:
        return self._exact().scaled(problem)

    def start(self, scaled: Scaled) -> Started:
        top = self._exact().start(scaled).top()
        return Started(lambda: top, partial(self._path, scaled, top))

    def _path(self, scaled: Scaled, top: float, grid: Floats) -> RawPath:
        p = scaled.matrix.p
        unscaled = replace(scaled, units=FittingScale(np.zeros(p), np.ones(p), scaled.free[:0]))
        empty = self._exact().start(unscaled).path(np.array([2 * top or 1.0]))
        if len(empty) == 0:
            return replace(empty, scale=scaled.units.scale, constant=scaled.units.constant)
        coef = np.append(empty.beta.toarray(), empty.intercept)
        idle = int(np.sum(grid >= top * (1 - 1e-12)))
        points = [(sp.csc_array(coef[:, None]), empty.kkt[0], 0)] * idle
        if idle < len(grid):
            splitting, multipliers = self._splitting(scaled, coef, top)
            for lam in grid[idle:]:
                if (solved := splitting.solve(lam, self.tol, self.max_iter)) is None:
                    break
                coef = np.zeros(p + 1)
                coef[: len(multipliers)] = splitting.b * multipliers
                points.append((sp.csc_array(coef[:, None]), *solved))
        reached = np.arange(len(grid)) < len(points)
        points += [(sp.csc_array((p + 1, 1)), 0.0, 0)] * (len(grid) - len(points))
        columns, kkt, n_iter = zip(*points, strict=True)
        coefs = sp.csc_array(sp.hstack(columns, format="csc"))
        walks = Walks(coefs, np.array([kkt]), np.array([n_iter]), reached[None])
        return as_path(walks, grid, scaled.units)

    def _exact(self) -> SlimFitter:
        """A fitter with the same scale, top and empty model. The lasso shares Dantzig's."""
        kind = Dantzig if self.method != "lq" else LadLasso if self.q == 1 else None
        return (kind or partial(LqLasso, q=self.q))(
            family=self.family,
            standardize=self.standardize,
            res_sd=self.res_sd,
            mean_intercept=self.mean_intercept,
            tol=self.tol,
        )

    def _splitting(self, scaled: Scaled, start: Floats, top: float) -> tuple[Splitting, Floats]:
        """The iterates at the empty model, and what turns their b into coefficients."""
        if self.method == "dantzig":
            programme = dantzig_programme(scaled)
            programme.top = top
            feasible = partial(self._is_feasible, scaled)
            constrained = Constrained(
                programme, self.rho, feasible if isinstance(scaled, PairwiseScaled) else None
            )
            constrained.b = start[:-1] / programme.multipliers
            return constrained, programme.multipliers
        if self.method == "lq" and self.q == 1:
            programme = lad_programme(scaled, quantile_of(self.family))
            programme.top = top
            return Absolute(programme, start[: programme.n_rows], self.rho), programme.multipliers
        matrix = scaled.matrix
        if scaled.fit_intercept and self.loss_power < 2:
            matrix = Predictors(matrix, 1, True)
        kind = Squared if self.method == "lasso" else Norm
        smooth = kind(scaled, matrix, start[: matrix.p], self.loss_power, top, self.rho)
        return smooth, smooth.multipliers

    def _is_feasible(self, scaled: Scaled, lam: float) -> bool:
        return len(self._exact().start(scaled).path(np.array([lam]))) == 1
