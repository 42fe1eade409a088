"""A table's rows under weak instruments: Anderson and Rubin's test, and the values it accepts."""

import math

import numpy as np
from scipy import linalg, optimize, special

from hdreg.base.parallel import check_cancelled
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.inference.treatment.instruments import AndersonRubin

_ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 33)


@stored("AndersonRubinRows")
class AndersonRubinRows:
    """Each interval spans all the values that are accepted, and is NaN if none is.

    With several treatments, a value of one is accepted if it is with any values of the others
    (Dufour and Taamouti 2005). The search for those is about `estimates`, in units of `errors`.
    """

    test: AndersonRubin
    estimates: Floats
    errors: Floats

    @property
    def rows(self) -> Ints:
        return np.arange(len(self.estimates))

    def pvalues(self) -> Floats:
        if len(self.rows) == 1:
            return np.array([self.test.pvalue(np.zeros(1))])
        profile, angles = _Profile(self), np.arctan(-self.estimates / self.errors)
        return np.array([profile.pvalue(angles[row], row) for row in self.rows])

    def interval(self, siglevel: float) -> tuple[Floats, Floats]:
        if len(self.rows) == 1:
            pieces = self.test.intervals(siglevel) or [(math.nan, math.nan)]
            return np.array([pieces[0][0]]), np.array([pieces[-1][1]])
        profile = _Profile(self)
        lower, upper = (
            self.estimates + self.errors * [profile.end(row, side, siglevel) for row in self.rows]
            for side in (-1, 1)
        )
        return lower, upper


class _Profile:
    """The largest p-value over the other treatments' effects, infinite ones included."""

    def __init__(self, rows: AndersonRubinRows) -> None:
        forms, k = rows.test.forms, len(rows.rows)
        # The equations become the residual at the estimates, and each treatment times its error.
        turn = np.vstack(
            [np.append(1, -rows.estimates), -rows.errors[:, None] * np.eye(k, k + 1, 1)]
        )
        self.slopes = turn @ np.array([form.slopes for form in forms])
        covariances = np.array([form.covariance for form in forms])
        self.covariances = np.einsum("ki,fiajb,lj->fkalb", turn, covariances, turn)
        self.df = np.array([form.df for form in forms])

    def end(self, row: int, side: int, siglevel: float) -> float:
        """The farthest accepted value on one side, in errors from the estimate."""

        def excess(angle: float) -> float:
            return self.pvalue(angle, row) - siglevel

        angles = -side * _ANGLES
        first = next((at for at, angle in enumerate(angles) if excess(angle) >= 0), None)
        if first is None or first == 0:
            return math.nan if first is None else side * math.inf
        return math.tan(optimize.brentq(excess, angles[first - 1], angles[first], xtol=1e-7))

    def pvalue(self, angle: float, row: int) -> float:
        """That the effect lies `tan(angle)` errors from its estimate."""
        check_cancelled()
        free = np.delete(np.eye(self.slopes.shape[1]), 1 + row, axis=1)
        free[[0, 1 + row], 0] = math.cos(angle), math.sin(angle)
        signal = free.T @ np.einsum("fia,fja->ij", self.slopes, self.slopes) @ free
        noise = free.T @ np.einsum("fiaja->ij", self.covariances) @ free
        noise += 1e-12 * np.trace(noise) * np.eye(len(noise))
        axes = free @ linalg.eigh(signal, noise)[1]  # the first is best under homoskedasticity

        def surprise(steps: Floats) -> float:
            mix = axes @ np.append(1, steps)
            gaps = mix @ self.slopes
            inverse = np.linalg.pinv(np.einsum("i,fiajb,j->fab", mix, self.covariances, mix))
            statistics = np.einsum("fa,fab,fb->f", gaps, inverse, gaps) / gaps.shape[1]
            return -math.log(max(special.fdtrc(gaps.shape[1], self.df, statistics).min(), 1e-300))

        start = np.zeros(axes.shape[1] - 1)
        simplex = np.vstack([start, 0.3 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5}
        best = optimize.minimize(surprise, start, method="Nelder-Mead", options=options)
        return min(len(self.df) * math.exp(-best.fun), 1.0)
