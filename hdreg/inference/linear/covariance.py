"""The covariance of many estimates, kept as a root so that it is never formed whole."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints


@stored("Covariance")
class Covariance:
    """The covariance `root.T @ root - less.T @ less` of k estimates, which is never formed whole.

    The rows of `root` are independent parts of the errors: rows, windows or clusters.
    """

    variances: Floats
    root: Floats
    less: Floats | None = None

    @classmethod
    def of_root(cls, root: Floats) -> Self:
        return cls(np.einsum("ij,ij->j", root, root), root)

    @classmethod
    def of_matrix(cls, matrix: Floats) -> Self:
        sds = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        values, vectors = np.linalg.eigh(matrix / sds / sds[:, None])
        return cls(np.diag(matrix).copy(), (vectors * np.sqrt(np.maximum(values, 0))).T * sds)

    @classmethod
    def joined(cls, parts: Sequence["Covariance"]) -> Self:
        """Of all the parts' estimates, which come from the same rows."""
        less = [part.less for part in parts if part.less is not None]
        variances, root = (
            np.hstack([p.variances for p in parts]),
            np.hstack([p.root for p in parts]),
        )
        return cls(variances, root, np.hstack(less) if less else None)

    def at(self, rows: Ints) -> "Covariance":
        """Of some of the estimates. Row -1 is one of which nothing is known."""
        root, less = (
            part if part is None else np.pad(part, ((0, 0), (0, 1)))[:, rows]
            for part in (self.root, self.less)
        )
        assert root is not None
        return Covariance(np.append(self.variances, np.inf)[rows], root, less)

    def with_variances(self, variances: Floats) -> "Covariance":
        """With the same correlations."""
        known = np.isfinite(self.variances) & (self.variances > 0)
        scale = np.sqrt(np.divide(variances, self.variances, np.ones(len(known)), where=known))
        less = None if self.less is None else self.less * scale
        return Covariance(variances, self.root * scale, less)

    def at_least(self, floor: Floats) -> "Covariance":
        """With the variances raised to `floor` where they are under it."""
        return self.with_variances(np.maximum(self.variances, floor))

    def compact(self) -> "Covariance":
        """The same, with no more rows than estimates."""
        less = self.less
        if less is not None and len(less) > less.shape[1]:
            less = Covariance.of_matrix(less.T @ less).root
        if len(self.root) <= self.root.shape[1]:
            return replace(self, less=less)
        return replace(self, root=Covariance.of_matrix(self.root.T @ self.root).root, less=less)

    def matrix(self, at: Ints) -> Floats:
        """The covariance of some estimates, which is positive semidefinite."""
        root, variances = self.root[:, at], self.variances[at]
        matrix = root.T @ root
        if self.less is not None and np.isfinite(variances).all():
            sds = np.sqrt(np.maximum(variances, 1e-300))
            net = (matrix - self.less[:, at].T @ self.less[:, at]) / sds / sds[:, None]
            np.fill_diagonal(net, 1)
            if np.linalg.eigvalsh(net)[0] < 0:  # take the correlations of the two ways' sum
                lengths = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
                net = matrix / lengths / lengths[:, None]
            matrix = net * sds * sds[:, None]
        np.fill_diagonal(matrix, variances)
        return matrix
