"""Orthonormal bases of a few columns, and the one rule on collinearity."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hdreg.base.long_calls import gram as cross_products
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal

COLLINEAR = 1e-10
"""A column is collinear with others that leave less than this fraction of its sum of squares."""
_WELL_CONDITIONED = 100


def is_collinear(left: Floats, whole: Floats) -> Bools:
    """Whether sums of squares `left` by other columns count as nothing, out of `whole`."""
    return np.asarray(left <= COLLINEAR * whole)


def whitening(gram: Floats, squares: Floats | None = None) -> Floats:
    """W with `W.T @ gram @ W = I`, by a pivoted Cholesky factor. Collinear columns get zeros.

    They are judged against `squares`, by default the diagonal.
    """
    squares = gram.diagonal() if squares is None else squares
    if is_collinear(gram.diagonal(), squares).all():
        return np.zeros((len(gram), 0))
    inverse = (squares > 0) / np.sqrt(np.where(squares > 0, squares, 1))
    root, pivots, rank, _ = linalg.lapack.dpstrf(gram * inverse * inverse[:, None], COLLINEAR)
    white = np.zeros((len(gram), rank))
    white[pivots[:rank] - 1] = linalg.blas.dtrsm(1.0, root[:rank, :rank], np.eye(rank))
    return white * inverse[:, None]


def ordered_whitening(gram: Floats, squares: Floats) -> Floats:
    """`whitening`, in which the later of collinear columns get the zeros, as in R."""
    white = whitening(gram, squares)
    if white.shape[1] == len(gram):
        return white
    kept = _earliest_independent(white.T @ gram / np.sqrt(np.where(squares > 0, squares, 1)))
    own = whitening(gram[np.ix_(kept, kept)], COLLINEAR * squares[kept])
    white = np.zeros((len(gram), own.shape[1]))
    white[kept] = own
    return white


def identified(slopes: Floats, lengths: Floats, to_data: Floats | None) -> Bools:
    """The coefficients that are estimable. Column j of `slopes` regresses j on the kept ones."""
    lengths = np.where(lengths > 0, lengths, 1)
    null_vectors = (np.eye(len(lengths)) - slopes) * lengths[:, None] / lengths
    null_vectors = null_vectors[:, np.diag(null_vectors) > 0.5]
    null_vectors[is_collinear(null_vectors**2, np.ones(1))] = 0
    mix = (np.eye(len(lengths)) if to_data is None else to_data) / lengths
    unmoved = is_collinear((mix @ null_vectors) ** 2, (np.abs(mix) @ np.abs(null_vectors)) ** 2)
    return np.asarray(unmoved.all(axis=1))


def loses_digits(white: Floats, squares: Floats) -> bool:
    """Whether columns are so nearly collinear that normal equations need a second pass."""
    return bool((np.abs(white) * np.sqrt(squares)[:, None]).max(initial=0) > _WELL_CONDITIONED)


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal vectors that span a model's k columns, of which r are independent.

    Attributes
    ----------
    vectors
        Shape (n, r).
    to_coefficients
        Shape (k, r): from coordinates on `vectors` to coefficients. Aliased ones get 0.
    kept
        The r columns that are not collinear with earlier ones.
    identified
        Shape (k,): False for an aliased coefficient, and for one that stands in for it.
    """

    vectors: Floats
    to_coefficients: Floats
    kept: Ints
    identified: Bools

    @property
    def rank(self) -> int:
        return self.vectors.shape[1]

    def rotated(self, rotation: Floats) -> "Basis":
        """The same span, with the vectors `vectors @ rotation`."""
        return replace(
            self, vectors=self.vectors @ rotation, to_coefficients=self.to_coefficients @ rotation
        )


def orthonormal_basis(
    columns: Floats, metric: Curvature | None = None, to_data: Floats | None = None
) -> Basis:
    """A basis that is orthonormal under `metric`, by Cholesky QR (Yamamoto et al. 2015).

    `to_data` takes the coefficients of `columns` to those that the caller reports.
    """
    k, gram = columns.shape[1], _gram(columns, metric)
    squares = np.diag(gram)
    if metric is not None and not isinstance(metric, Diagonal):
        squares = metric.diagonal @ columns**2
    white, known = ordered_whitening(gram, squares), np.ones(k, dtype=bool)
    if white.shape[1] < k:
        known = identified(white @ (white.T @ gram), np.sqrt(squares), to_data)
    kept = np.flatnonzero(white.any(axis=1))
    basis = Basis(columns @ white, white if to_data is None else to_data @ white, kept, known)
    if loses_digits(white, squares):
        return basis.rotated(whitening(_gram(basis.vectors, metric)))
    return basis


def anchor_rows(problem: Problem, family: Family) -> Ints | None:
    """The row to subtract from each row (or one from all), if the model absorbs constants.

    That keeps a signal around 1e9, and makes a constant column exactly zero.
    """
    if problem.strata is not None:
        _, first, stratum = np.unique(problem.strata, return_index=True, return_inverse=True)
        return first[stratum]
    return np.zeros(1, dtype=np.int64) if family.is_centred(problem) else None


def model_basis(problem: Problem, columns: Ints, family: Family, metric: Curvature) -> Basis:
    """Of any intercept and some of a problem's columns, with coefficients in the data's units."""
    values, anchor = problem.store.take(columns), anchor_rows(problem, family)
    shift = int(problem.intercept)
    shifted, to_data = np.ones((problem.n, shift + len(columns))), np.eye(shift + len(columns))
    np.subtract(values, 0.0 if anchor is None else values[anchor], out=shifted[:, shift:])
    to_data[:shift, shift:] = -values[0]
    del values
    return orthonormal_basis(shifted, metric, to_data)


def independent_columns(problem: Problem, columns: Ints, family: Family) -> Ints:
    """Those of some columns that are not collinear with the intercept and earlier ones."""
    kept = model_basis(problem, columns, family, Diagonal(problem.norm_weights)).kept
    shift = int(problem.intercept)
    return columns[kept[shift:] - shift]


def _gram(columns: Floats, metric: Curvature | None) -> Floats:
    if metric is None:
        return cross_products(columns)
    if isinstance(metric, Diagonal):
        return cross_products(columns * np.sqrt(metric.diagonal)[:, None])
    return columns.T @ metric.times(columns)


def _earliest_independent(coordinates: Floats) -> Ints:
    """Of unit columns, given by their coordinates on a basis. Later ones go, as in R."""
    kept = np.flatnonzero(~is_collinear(np.square(coordinates).sum(axis=0), np.ones(1)))
    if not len(kept):
        return kept
    Q, R = np.linalg.qr(coordinates[:, kept])
    while (small := np.flatnonzero(is_collinear(np.diag(R) ** 2, np.ones(1)))).size:
        Q, R = linalg.qr_delete(Q, R, small[0], which="col", check_finite=False)
        kept = np.delete(kept, small[0])
    return kept[: len(coordinates)]
