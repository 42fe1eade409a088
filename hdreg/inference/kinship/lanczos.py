"""Functions of a symmetric matrix A, times vectors, from products with A alone (Lanczos 1950)."""

from collections.abc import Callable

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats

_USUAL_STEPS, _MOST_STEPS, _PROBES = 64, 600, 16


def vectors_at_once(n_bytes: float, n: int) -> int:
    """How many Krylov spaces of n rows fit in some memory."""
    return max(int(n_bytes / (8 * _USUAL_STEPS * n)), 1)


def random_signs(keys: Floats) -> Floats:
    """Columns of probes, with a row for each key. They are the same in any order of the rows."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(keys), _PROBES))
    signs[np.argsort(keys)] = signs.copy()
    return signs


def leading_pairs(
    times: Callable[[Floats], Floats], start: Floats, steps: int
) -> tuple[Floats, Floats]:
    """As many leading eigenvalues and vectors as `start` has columns, by block Lanczos."""
    width, basis, products = start.shape[1], np.linalg.qr(start)[0], start[:, :0]
    for step in range(steps):
        if step:
            new = np.linalg.qr(np.hstack([basis, products[:, -width:]]))[0][:, -width:]
            basis = np.hstack([basis, new])
        products = np.hstack([products, times(basis[:, -width:])])
    values, vectors = np.linalg.eigh(basis.T @ products)
    return values[: -width - 1 : -1], basis @ vectors[:, : -width - 1 : -1]


class Lanczos:
    """One Krylov space for each of some vectors. Solving in it is the conjugate gradient method."""

    def __init__(self, times: Callable[[Floats], Floats], vectors: Floats) -> None:
        self._times, self._lengths = times, np.linalg.norm(vectors, axis=0)
        self._bases = [vectors / np.where(self._lengths > 0, self._lengths, 1)]
        self._diagonal: list[Floats] = []
        self._beside: list[Floats] = []

    def advance(self) -> None:
        check_cancelled()
        if len(self._diagonal) == _MOST_STEPS:
            raise InputError(
                f"The mixed model is not solved after {_MOST_STEPS} products with the kinship. "
                "Make its leading principal components unpenalized terms."
            )
        last = self._bases[-1]
        new = self._times(last)
        size = np.linalg.norm(new, axis=0)
        if self._beside:
            new -= self._beside[-1] * self._bases[-2]
        self._diagonal.append(np.einsum("ij,ij->j", new, last))
        new -= self._diagonal[-1] * last
        length = np.linalg.norm(new, axis=0)
        goes_on = length > 1e-10 * size
        self._beside.append(length * goes_on)
        self._bases.append(new * (goes_on / np.where(goes_on, length, 1)))

    def error(self, ratio: float) -> float:
        """The largest relative residual of the solutions of (I + ratio A) x = v."""
        residual, taken = np.ones(len(self._lengths)), np.zeros(len(self._lengths))
        for diagonal, beside in zip(self._diagonal, self._beside, strict=True):
            step = ratio * beside / (1 + ratio * diagonal - taken)
            residual, taken = residual * step, step * ratio * beside
        return float(np.abs(residual).max(initial=0))

    def _ritz(self) -> tuple[Floats, Floats]:
        at = np.arange(len(self._diagonal))
        tridiagonal = np.zeros((len(self._lengths), len(at), len(at)))
        tridiagonal[:, at, at] = np.transpose(self._diagonal)
        tridiagonal[:, at[1:], at[:-1]] = np.transpose(self._beside)[:, :-1]
        values, vectors = np.linalg.eigh(tridiagonal)
        return np.maximum(values, 0), vectors

    def quadrature(self) -> tuple[Floats, Floats]:
        """A row of nodes and of weights for each vector: v'f(A)v is `weights @ f(nodes)`."""
        values, vectors = self._ritz()
        return values, np.square(self._lengths[:, None] * vectors[:, 0])

    def power(self, ratio: float, exponent: float, tolerance: float) -> Floats:
        """(I + ratio A) to a power from -1 to 0, times the vectors."""
        while self.error(ratio) > tolerance:
            self.advance()
        values, vectors = self._ritz()
        mix = np.einsum("kij,kj->ik", vectors, (1 + ratio * values) ** exponent * vectors[:, 0])
        total = np.zeros(self._bases[0].shape)
        for basis, own in zip(self._bases, mix * self._lengths, strict=False):
            total += basis * own
        return total
