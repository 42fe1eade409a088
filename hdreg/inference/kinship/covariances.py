"""V = I + ratio * RKR, the covariance of rows that are multiplied by their weights' roots R.

With an intercept, K is centred. No slope's estimate or variance depends on that, and it leaves the
constant an eigenvector of V, so that whitened rows still have an intercept.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from hdreg.base.long_calls import decomposed
from hdreg.base.types import Floats
from hdreg.inference.kinship.lanczos import Lanczos, random_signs, vectors_at_once
from hdreg.inference.kinship.matrices import Kinship
from hdreg.inference.kinship.reml import Spectrum

_STEPS_A_ROUND, _BRIEF_ROWS = 4, 2500
_REML_TOLERANCE, SOLVED, _WHITENED = 1e-3, 1e-6, 1e-7


def projected(basis: Floats, vectors: Floats) -> Floats:
    """What an orthonormal basis leaves of some vectors."""
    return vectors - basis @ (basis.T @ vectors)


def projected_in_place(basis: Floats, block: Floats) -> Floats:
    """The same, written over a column-major block."""
    if not (basis.size and block.size):
        return block
    return linalg.blas.dgemm(-1.0, basis, basis.T @ block, 1.0, block, overwrite_c=True)


def projected_matrix(matrix: Floats, root: Floats, basis: Floats) -> Floats:
    """A column-major SRKRS, where S projects a basis out."""
    own = np.multiply(matrix.T, root, order="F")
    own *= root[:, None]
    if basis.size:
        along = own @ basis
        along -= basis @ (basis.T @ along) / 2
        left, right = np.hstack([basis, along]), np.hstack([along, basis])
        own = linalg.blas.dgemm(-1.0, left, right, 1.0, own, trans_b=True, overwrite_c=True)
    return own


def _eigenvalues(matrix: Floats) -> Floats:
    """In single precision, unless that would keep Ctrl-C waiting."""
    if len(matrix) > _BRIEF_ROWS:
        return np.maximum(decomposed(np.linalg.eigvalsh, matrix), 0)
    return np.maximum(linalg.eigvalsh(matrix.astype(np.float32)), 0).astype(np.float64)


def constant_basis(root: Floats, centred: bool) -> Floats:
    return (root / np.linalg.norm(root))[:, None][:, : int(centred)]


class Reml(NamedTuple):
    """`Spectrum.ratio`; and at that ratio the deviance, Py, and the whitened residuals."""

    ratio: float
    deviance: float
    solved: Floats
    whitened: Floats


class RowCovariance(ABC):
    """Vectors are columns, and times R. `basis` is orthonormal, and spans the fixed effects."""

    @abstractmethod
    def reml(self, basis: Floats, y: Floats, most: float, has_scale: bool) -> Reml: ...

    @abstractmethod
    def information(self, basis: Floats, vectors: Floats, ratio: float) -> Floats:
        """x'Px for each of some vectors."""

    @abstractmethod
    def whiten(self, vectors: Floats, ratio: float) -> Floats:
        """The symmetric root of V^-1, times some vectors. It keeps each row nearest to itself."""


@dataclass(frozen=True, eq=False)
class Decomposed(RowCovariance):
    """By the eigenvectors of RKR. Any that are not among `vectors` have the eigenvalue 0."""

    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, kinship: Kinship, root: Floats, centred: bool) -> Self | None:
        """None if the kinship is too large."""

        def decompose() -> tuple[Floats, ...]:
            constant = constant_basis(root, centred)
            if (factor := kinship.factor()) is not None:
                factor = projected(constant, root[:, None] * factor)
                vectors, singular, _ = decomposed(
                    partial(np.linalg.svd, full_matrices=False), factor
                )
                return singular**2, vectors
            if not kinship.is_small:
                return ()
            matrix = projected_matrix(kinship.matrix(), root, constant)
            values, vectors = decomposed(np.linalg.eigh, matrix)
            return np.maximum(values, 0), vectors

        arrays = kinship.remembered((root.tobytes(), centred), decompose)
        return cls(*arrays) if arrays else None

    def _rotated(self, columns: Floats) -> tuple[Floats, Floats, Floats]:
        """Eigenvalues, the columns' coordinates, and a basis of what `vectors` leave of them."""
        rotated = self.vectors.T @ columns
        if len(rotated) == len(columns):
            return self.values, rotated, columns[:, :0]
        others, rest = np.linalg.qr(columns - self.vectors @ rotated)
        return np.append(self.values, np.zeros(len(rest))), np.vstack([rotated, rest]), others

    def reml(self, basis: Floats, y: Floats, most: float, has_scale: bool) -> Reml:
        values, rotated, others = self._rotated(np.column_stack([basis, y]))
        spectrum = Spectrum(values, np.ones(len(values)), values, rotated, len(y) - basis.shape[1])
        ratio = spectrum.ratio(most, has_scale)
        sds = np.sqrt(1 + ratio * values)
        left = _left(rotated / sds[:, None], basis.shape[1])[:, 0]
        own, rest = np.split(np.column_stack([left / sds, left]), [len(self.values)])
        return Reml(
            ratio, spectrum.deviance(ratio, has_scale), *(self.vectors @ own + others @ rest).T
        )

    def information(self, basis: Floats, vectors: Floats, ratio: float) -> Floats:
        values, rotated, _ = self._rotated(np.hstack([basis, vectors]))
        left = _left(rotated / np.sqrt(1 + ratio * values)[:, None], basis.shape[1])
        return np.square(left).sum(axis=0)

    def whiten(self, vectors: Floats, ratio: float) -> Floats:
        change = (1 + ratio * self.values) ** -0.5 - 1
        return vectors + self.vectors @ (change[:, None] * (self.vectors.T @ vectors))


def _left(columns: Floats, count: int) -> Floats:
    """What the first `count` columns leave of the others."""
    return projected(np.linalg.qr(columns[:, :count])[0], columns[:, count:])


@dataclass(frozen=True, eq=False)
class Iterative(RowCovariance):
    """By products with K. With the fixed effects projected out by S, P is (I + ratio SRKRS)^-1 S.

    The log determinant comes from stochastic Lanczos quadrature (Ubaru, Chen and Saad 2017), with
    fixed probes; or, if it `is_exact`, from all the eigenvalues.
    """

    kinship: Kinship
    root: Floats
    centred: bool
    is_exact: bool = False

    def lanczos(
        self, basis: Floats, vectors: Floats, times: Callable[[Floats], Floats] | None = None
    ) -> Lanczos:
        """On what a basis leaves of some vectors. `times` stands in for the kinship's."""
        root, product = self.root[:, None], times or self.kinship.times
        return Lanczos(
            lambda own: projected(basis, root * product(root * projected(basis, own))),
            projected(basis, vectors),
        )

    def reml(self, basis: Floats, y: Floats, most: float, has_scale: bool) -> Reml:
        n, df = len(y), len(y) - basis.shape[1]
        probes = np.empty((n, 0)) if self.is_exact else random_signs(np.arange(float(n)))
        lanczos, ratio = self.lanczos(basis, np.column_stack([y, probes])), most
        if self.is_exact:
            nodes = _eigenvalues(projected_matrix(self.kinship.matrix(), self.root, basis))
            counts = np.ones(n)
        while lanczos.error(ratio or most / 100) > (SOLVED if self.is_exact else _REML_TOLERANCE):
            for _ in range(_STEPS_A_ROUND):
                lanczos.advance()
            values, weights = lanczos.quadrature()
            if not self.is_exact:
                nodes, counts = values[1:].ravel(), weights[1:].ravel() * df / weights[1:].sum()
            spectrum = Spectrum(nodes, counts, values[0], np.sqrt(weights[:1].T), df)
            ratio = spectrum.ratio(most, has_scale)
        solved = (lanczos.power(ratio, k, _REML_TOLERANCE)[:, 0] for k in (-1, -0.5))
        return Reml(ratio, spectrum.deviance(ratio, has_scale), *solved)

    def information(self, basis: Floats, vectors: Floats, ratio: float) -> Floats:
        solved = self.lanczos(basis, vectors).power(ratio, -1, _REML_TOLERANCE)
        return np.einsum("ij,ij->j", vectors, solved)

    def whiten(self, vectors: Floats, ratio: float) -> Floats:
        constant, whitened = (
            constant_basis(self.root, self.centred),
            np.empty(vectors.shape, order="F"),
        )
        width = vectors_at_once(min(self.kinship.room / 2, 2**31), len(vectors))
        for first in range(0, vectors.shape[1], width):
            some = vectors[:, first : first + width]
            own = self.lanczos(constant, some).power(ratio, -0.5, _WHITENED)
            whitened[:, first : first + width] = own + constant @ (constant.T @ some)
        return whitened
