"""An interior-point method for the Lq lasso on a few columns, for when Newton's method stalls.

The residual and the penalised coefficients are each split into two positive parts. The barrier then
keeps the loss away from its kinks, however near q is to 1 or the fit is to interpolating.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve

from hdreg.base.long_calls import decomposed
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats

_MOST_STEPS = 80
_SIDES = np.array([[1.0], [-1.0]])


def interior_point(
    Z: Floats, y: Floats, norm_weights: Floats, q: float, penalty: float, n_free: int, max_iter: int
) -> tuple[Floats, Floats, int]:
    """Coefficients with exact zeros, a dual vector and the steps taken.

    The first `n_free` columns are unpenalised.
    """
    lengths, size = np.sqrt(norm_weights @ Z**2), np.abs(y).max()
    n_free = n_free if penalty > 0 else Z.shape[1]
    path = _CentralPath(Z / lengths, y / size, norm_weights, q, penalty / lengths[n_free:])
    best, least, steps = path.solution(), np.inf, 0
    while steps < min(max_iter, _MOST_STEPS):
        check_cancelled()
        error = path.measure()
        if error < least:
            best, least = path.solution(), error
        if not 1e-13 < error < (1e3 * least if least < 1e-7 else np.inf):
            break
        path.step()
        steps += 1
    return best[0] * size / lengths, best[1] / norm_weights, steps


class _CentralPath:
    """`parts` and their `slacks` have two rows, and a column for each residual and coefficient."""

    def __init__(self, Z: Floats, y: Floats, norm_weights: Floats, q: float, costs: Floats) -> None:
        self.Z, self.y, self.norm_weights, self.q, self.costs = Z, y, norm_weights, q, costs
        self.n, self.n_free = len(y), Z.shape[1] - len(costs)
        self.free, self.dual = np.zeros(self.n_free), np.zeros(self.n)
        self.parts = np.full((2, self.n + len(costs)), 0.1)
        self.parts[:, : self.n] += np.maximum(_SIDES * y, 0)
        self.slacks = np.tile(np.concatenate([norm_weights, costs]), (2, 1))

    def coefficients(self) -> Floats:
        return np.concatenate([self.free, self.parts[0, self.n :] - self.parts[1, self.n :]])

    def solution(self) -> tuple[Floats, Floats]:
        """A coefficient is zero if it is smaller than its relative slack."""
        coef = self.coefficients()
        penalised = coef[self.n_free :]
        slack = self.slacks[:, self.n :].min(axis=0) / self.costs
        penalised[np.abs(penalised) < 1e-2 * slack] = 0
        return coef, self.dual.copy()

    def measure(self) -> float:
        """Linearise the optimality conditions, and return their largest relative error."""
        n, q = self.n, self.q
        total = self.parts[:, :n].sum(axis=0)
        self.loss = (self.norm_weights @ total**q) ** (1 / q)
        self.gradient = self.norm_weights * (total / self.loss) ** (q - 1)
        self.curvature = (q - 1) * self.gradient / total
        products = self.dual @ self.Z
        linear_terms = np.concatenate([self.gradient, self.costs])
        paid = np.concatenate([self.dual, products[self.n_free :]])
        self.dual_error = self.slacks + _SIDES * paid - linear_terms
        self.free_error = products[: self.n_free]
        residual = self.parts[0, :n] - self.parts[1, :n]
        self.primal_error = self.y - self.Z @ self.coefficients() - residual
        objective = max(np.sum(linear_terms * self.parts), 1e-6)
        return max(
            np.sum(self.parts * self.slacks) / objective,
            np.sum(self.parts * np.abs(self.dual_error)) / objective,
            np.abs(self.dual_error[:, n:] / self.costs).max(initial=0),
            np.abs(self.free_error).max(initial=0),
            np.abs(self.primal_error).max(),
        )

    def step(self) -> None:
        """Mehrotra's predictor and corrector."""
        solve = self._newton_solver()
        products = self.parts * self.slacks

        def direction(target: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
            parts, free, dual = solve(self.dual_error + target / self.parts)
            slacks = (target - self.slacks * parts) / self.parts
            fall = max((-parts / self.parts).max(), (-slacks / self.slacks).max())
            return parts, slacks, free, dual, 1 / max(fall / 0.99, 1)

        parts, slacks, _, _, fraction = direction(-products)
        reached = np.mean((self.parts + fraction * parts) * (self.slacks + fraction * slacks))
        centre = products.mean() * max((reached / products.mean()) ** 2, 0.02)
        parts, slacks, free, dual, fraction = direction(
            centre - products - fraction * parts * slacks
        )
        self.parts += fraction * parts
        self.slacks += fraction * slacks
        self.free += fraction * free
        self.dual += fraction * dual

    def _newton_solver(self) -> Callable[[Floats], tuple[Floats, Floats, Floats]]:
        """The loss's Hessian is a diagonal less one rank, which Sherman and Morrison restore."""
        n, n_free, Z = self.n, self.n_free, self.Z
        barrier = self.slacks / self.parts
        curvature = np.concatenate([self.curvature, np.zeros(len(self.costs))])
        determinant = curvature * barrier.sum(axis=0) + barrier[0] * barrier[1]
        weights = determinant / (4 * curvature + barrier.sum(axis=0))
        ridge = np.concatenate([np.zeros(n_free), weights[n:]]) + 1e-20 * (weights[:n] @ Z**2)
        stacked = np.vstack([np.sqrt(weights[:n, None]) * Z, np.diag(np.sqrt(ridge))])
        factor = decomposed(lambda A: np.linalg.qr(A, mode="r"), stacked), False

        def spread(right: Floats) -> Floats:
            return (barrier[::-1] * right + curvature * (right - right[::-1])) / determinant

        def diagonal_solve(right: Floats, fraction: float) -> tuple[Floats, Floats, Floats]:
            moved = -np.diff(spread(right), axis=0)[0]
            wanted = np.concatenate([fraction * self.free_error, weights[n:] * moved[n:]])
            dual, coef = (
                weights[:n] * (fraction * self.primal_error - moved[:n]),
                np.zeros(len(ridge)),
            )
            for _ in range(2 if len(ridge) else 0):  # SciPy 1.13 cannot solve an empty system
                more = cho_solve(factor, dual @ Z + wanted - ridge * coef, check_finite=False)
                coef, dual = coef + more, dual - weights[:n] * (Z @ more)
            paid = np.concatenate([dual, weights[n:] * (coef[n_free:] - moved[n:])])
            return spread(right + _SIDES * paid), coef[:n_free], dual

        lift = np.tile(np.concatenate([self.gradient, np.zeros(len(self.costs))]), (2, 1))
        lifted = diagonal_solve(lift, 0)
        whole = self.loss / (self.q - 1)
        rest = max(whole - np.sum(lift * lifted[0]), 1e-13 * whole)

        def solve(right: Floats) -> tuple[Floats, Floats, Floats]:
            parts, free, dual = diagonal_solve(right, 1)
            fraction = np.sum(lift * parts) / rest
            return (
                parts + fraction * lifted[0],
                free + fraction * lifted[1],
                dual + fraction * lifted[2],
            )

        return solve
