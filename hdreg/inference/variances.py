"""Variances of estimates whose error is a sum over rows: robust, Newey-West and clustered."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError, warn
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal, Likelihood

_FEW_CLUSTERS = 20
_FITTED_EXACTLY = 1e-8
"""A leverage within this of 1 leaves no residual."""
_MOST_UNSEEN = 0.05
"""An estimate with a larger share of its variance where no residual is left has no error bar."""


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

    def at_least(self, floor: Floats) -> "Covariance":
        """With the same correlations, and variances raised to `floor` where they are under it."""
        raised = np.sqrt(np.maximum(floor / np.maximum(self.variances, 1e-300), 1))
        less = None if self.less is None else self.less * raised
        return Covariance(np.maximum(self.variances, floor), self.root * raised, less)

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


@dataclass(frozen=True, eq=False)
class Variance:
    """How rows depend on each other: "classical", "robust", "hac" or "cluster".

    `clusters` has one column of codes for each way. For "hac", `times` gives each row's place in
    the series, if they are not consecutive.
    """

    kind: str
    clusters: Ints | None = None
    maxlags: int = 0
    times: Ints | None = None

    @property
    def ways(self) -> list[Ints]:
        """For each way of clustering, codes from 0 without gaps."""
        columns = () if self.clusters is None else self.clusters.T
        return [np.unique(codes, return_inverse=True)[1] for codes in columns]

    @property
    def counts(self) -> list[int]:
        """The number of clusters of each way."""
        return [int(codes.max()) + 1 for codes in self.ways]

    @property
    def label(self) -> str:
        """What a summary calls it."""
        if self.kind == "cluster":
            counts = " and ".join(f"{count:,}" for count in self.counts)
            return f"{'two-way ' * (len(self.counts) > 1)}clustered, with {counts} clusters"
        if self.kind == "hac":
            return f"Newey-West, with {self.maxlags:,} lag{'s' * (self.maxlags != 1)}"
        return self.kind

    def rows(self, index: Ints) -> Self:
        """For some of the rows, in their order."""
        return replace(
            self, clusters=None if self.clusters is None else self.clusters[index], times=index
        )

    def df(self, n: int, df_resid: float) -> float:
        """The degrees of freedom of a test, if no row or cluster stands out."""
        if self.kind == "cluster":
            return max(min(min(self.counts) - 1, df_resid), 1)
        return min(df_resid, 1.5 * n / (self.maxlags + 1)) if self.kind == "hac" else df_resid

    def covariance(self, influence: Floats) -> Covariance:
        """From each row's part in the error of each estimate, of shape (n, k).

        Clusters get the factor G / (G - 1), with the fewer of two ways' G. A two-way variance is
        never under either way's own (MacKinnon, Nielsen and Webb 2024).
        """
        if self.kind == "hac":
            return Covariance.of_root(self._windows(influence))
        if self.kind != "cluster":
            return Covariance.of_root(influence)
        ways, fewest = self.ways, min(self.counts)
        if len(ways) == 2:
            ways.append(np.unique(ways[0] * len(influence) + ways[1], return_inverse=True)[1])
        factor = math.sqrt(fewest / max(fewest - 1, 1))
        parts = [Covariance.of_root(factor * sums_by(codes, influence)) for codes in ways]
        if len(parts) == 1:
            return parts[0]
        a, b, both = (part.variances for part in parts)
        root = np.vstack([parts[0].root, parts[1].root])
        return Covariance(np.maximum.reduce([a + b - both, a, b]), root, parts[2].root)

    def _windows(self, influence: Floats) -> Floats:
        """Sums over every run of maxlags + 1 rows, whose products have Bartlett's weights."""
        times, width = (
            np.arange(len(influence)) if self.times is None else self.times,
            self.maxlags + 1,
        )
        totals = np.zeros((times.max() + 2 * width, influence.shape[1]))
        totals[times + width] = influence
        np.cumsum(totals, axis=0, out=totals)
        return (totals[width:] - totals[:-width]) / math.sqrt(width)


def sums_by(codes: Ints, values: Floats) -> Floats:
    """The rows of `values`, summed by their codes from 0."""
    n = len(codes)
    return sp.csc_array((np.ones(n), codes, np.arange(n + 1)), (codes.max() + 1, n)) @ values


def choose_variance(vcov: Any, maxlags: Any, problem: Problem, default: str) -> Variance:
    """Check a user's `vcov` and `maxlags`. `default` is what "auto" means without clusters."""
    kind = check_choice("vcov", vcov, ("auto", "classical", "robust", "hac"))
    if maxlags is not None and kind != "hac":
        raise InputError("maxlags belongs to vcov='hac'. Give both, or neither.")
    if problem.clusters is not None:
        if kind in ("classical", "hac"):
            raise InputError(f"vcov={kind!r} would ignore cluster. Give one of the two.")
        variance = Variance("cluster", problem.clusters)
        if (fewest := min(variance.counts)) < _FEW_CLUSTERS:
            warn(
                f"There are only {fewest} clusters. With fewer than {_FEW_CLUSTERS}, clustered "
                "standard errors are unsteady and the tests approximate."
            )
        return variance
    if kind != "hac":
        return Variance(default if kind == "auto" else kind)
    if maxlags is None:  # Newey and West (1994)
        return Variance(kind, maxlags=int(4 * (problem.n / 100) ** (2 / 9)))
    return Variance(
        kind, maxlags=check_count("maxlags", maxlags, at_least=0, at_most=problem.n // 2)
    )


class Sandwich:
    """The variance of `directions.T @ scores`, where a fitted model has shrunk the scores.

    `vectors` span that model, and are orthonormal under the diagonal `weights`. Robust and one-way
    variances undo the shrinking row by row (HC2) or cluster by cluster (CR2; Bell and McCaffrey
    2002). The others undo it on average, as does a model whose rows are not independent: it passes
    `row_scores`, and the `size` that its information rests on.
    """

    def __init__(
        self,
        variance: Variance,
        scores: Floats,
        weights: Floats,
        vectors: Floats,
        row_scores: Callable[[Floats], Floats] | None = None,
        size: float | None = None,
    ) -> None:
        n, k = vectors.shape
        self.variance, self._weights, self._row_scores = variance, weights, row_scores
        self._ways, size = variance.ways, size or n
        self.df = variance.df(n, max(size - k, 1))
        self._by_leverage = row_scores is None and variance.kind != "hac" and len(self._ways) < 2
        self._unseen = sp.csr_array((0, n))
        if self._by_leverage:
            self._corrected = self._leverage_corrected(scores, vectors)
        else:
            factor = (size - bool(self._ways)) / max(size - k, 1)
            base = scores if row_scores is None else np.ones(n)
            self._corrected = np.column_stack([base * math.sqrt(factor), base * factor])

    @classmethod
    def of_fit(
        cls,
        variance: Variance,
        family: Family,
        problem: Problem,
        likelihood: Likelihood,
        eta: Floats,
        vectors: Floats,
    ) -> Self:
        """For a likelihood at `eta`, with `vectors` orthonormal under its curvature."""
        curvature = likelihood.curvature(eta)
        parts = variance, likelihood.score(eta), curvature.diagonal, vectors
        if isinstance(curvature, Diagonal):
            return cls(*parts)
        return cls(*parts, partial(likelihood.row_scores, eta), family.sample_size(problem))

    def covariance(self, directions: Floats, jackknife: Bools | bool = False) -> Covariance:
        """Columns marked `jackknife` get the correction twice over: HC3 or CR3."""
        parts = directions if self._row_scores is None else self._row_scores(directions)
        influence = parts * self._corrected[:, :1]
        twice = np.flatnonzero(np.broadcast_to(jackknife, directions.shape[1]))
        influence[:, twice] = parts[:, twice] * self._corrected[:, 1:]
        if not self._by_leverage:
            return self.variance.covariance(influence)
        found = Covariance.of_root(sums_by(self._ways[0], influence) if self._ways else influence)
        if self._unseen.shape[0]:
            unseen = np.square(self._unseen @ directions).sum(axis=0)
            found.variances[unseen > _MOST_UNSEEN * (self._weights @ directions**2)] = np.inf
        return found

    def effective_df(self, directions: Floats) -> Floats:
        """Satterthwaite's degrees of freedom: the equal rows or clusters that are as steady."""
        parts = self._weights[:, None] * directions**2
        parts /= np.maximum(parts.sum(axis=0), 1e-300)
        shares = [sums_by(codes, parts) for codes in self._ways] or [parts]
        concentration = np.max([np.square(share).sum(axis=0) for share in shares], axis=0)
        return np.clip(1 / np.maximum(concentration, 1e-300), 1, self.df)

    def _leverage_corrected(self, scores: Floats, vectors: Floats) -> Floats:
        """The scores times the inverse root of I - H within each cluster, and times its inverse."""
        n, root = len(scores), np.sqrt(np.maximum(self._weights, 1e-300))
        codes = self._ways[0] if self._ways else np.arange(n)
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        starts, corrected, unseen = np.cumsum(sizes) - sizes, np.empty((n, 2)), []
        for size in np.unique(sizes):
            rows = order[starts[sizes == size, None] + np.arange(size)]
            blocks = vectors[rows] * root[rows][..., None]
            if size == 1:
                axes, leverage = np.ones((len(rows), 1, 1)), np.square(blocks).sum(axis=2)
            else:
                axes, singular, _ = np.linalg.svd(blocks, full_matrices=False)
                leverage = singular**2
            exact, own = leverage > 1 - _FITTED_EXACTLY, scores[rows] / root[rows]
            along, room = np.einsum("gik,gi->gk", axes, own), np.where(exact, np.inf, 1 - leverage)
            for at, power in enumerate((0.5, 1)):
                change = np.einsum("gik,gk->gi", axes, along * (room**-power - 1))
                corrected[rows, at] = (own + change) * root[rows]
            group, axis = np.nonzero(exact)
            cells = (axes[group, :, axis] * root[rows[group]]).ravel(), rows[group].ravel()
            unseen.append(sp.csr_array((*cells, size * np.arange(len(group) + 1)), (len(group), n)))
        self._unseen = sp.csr_array(sp.vstack(unseen))
        return corrected
