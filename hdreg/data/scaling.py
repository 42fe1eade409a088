"""Between the data's units and the fitting scale."""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.types import Csc, Floats, Ints
from hdreg.data.compiled.sparse_paths import unscaled
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.store import Moments

# A spread this far below the column's size is the rounding of a constant, as in 0.1 + 0.2 and 0.3.
_ROUNDING = 4 * np.finfo(np.float64).eps


class FittingScale(NamedTuple):
    """A solver sees the columns `(X - center) / scale` and the response `(y - y_center) / y_scale`.

    `constant` lists the columns that do not vary, and so stay at zero.
    """

    center: Floats
    scale: Floats
    constant: Ints
    y_center: float | Floats = 0.0
    y_scale: float = 1.0

    @classmethod
    def of(cls, matrix: Matrix, y_center: float = 0.0, y_scale: float = 1.0) -> Self:
        return cls(matrix.center, matrix.scale, constant_columns(matrix), y_center, y_scale)

    def to_data_units(
        self, coef: Csc | sp.csc_array, classes: int = 1
    ) -> tuple[sp.csc_array, Floats]:
        """A RawPath's slopes and intercepts, from a solver's: its intercepts follow its slopes."""
        arrays = coef if isinstance(coef, tuple) else (coef.data, coef.indices, coef.indptr)
        values, center, scale = (
            np.ascontiguousarray(part, np.float64) for part in (arrays[0], self.center, self.scale)
        )
        ids, starts = (np.ascontiguousarray(part, np.int64) for part in arrays[1:])
        slopes, shifts = unscaled(values, ids, starts, center, scale, self.y_scale, classes)
        beta = sp.csc_array(slopes, shape=(len(self.scale) * classes, len(shifts)))
        beta.sort_indices()
        intercept = shifts + self.y_center
        return beta, intercept if classes > 1 else intercept[:, 0]


def design_matrix(
    problem: Problem,
    *,
    standardize: bool = True,
    centred: bool | None = None,
    sd_factor: float = 1.0,
    searched: bool = True,
) -> Matrix:
    """The problem's columns on the fitting scale.

    Columns are centred if there is an intercept, unless `centred` says otherwise. `standardize`
    divides each by `sd_factor` times its weighted SD with divisor n. Pass `searched=False` if no
    Screen will use the matrix, which saves the rounded copy.
    """
    centred = problem.intercept if centred is None else centred
    measured = problem.store.measure(problem.norm_weights, centred, searched)
    return problem.store.matrix(measured, *scales(measured.moments, standardize, sd_factor))


def scales(
    moments: Moments, standardize: bool, sd_factor: float = 1.0
) -> tuple[Floats, Floats, Floats]:
    """A Matrix's centre, scale and lengths, from moments in the data's units."""
    center, mean_square, lengths = moments
    sd = np.sqrt(mean_square)
    if not np.isfinite(lengths).all():
        raise InputError(
            f"Column {np.flatnonzero(~np.isfinite(lengths))[0] + 1} of the design holds values "
            "whose squares are not finite. Rescale it."
        )
    varies = sd > _ROUNDING * np.abs(center)
    scale = np.where(varies & standardize, sd * sd_factor, 1.0)
    return center, scale, lengths * varies / scale


def constant_columns(matrix: Matrix) -> Ints:
    """The columns that do not vary."""
    return np.flatnonzero(matrix.lengths == 0)


def sd_factor(n: int) -> float:
    """The SD with divisor n - 1 over that with divisor n."""
    return math.sqrt(n / max(n - 1, 1))


def centre_response(problem: Problem) -> tuple[Floats, float]:
    """The response less its offset and, if there is an intercept, its mean; and that mean."""
    y = problem.y_less_offset
    center = float(y[0] + problem.norm_weights @ (y - y[0])) if problem.intercept else 0.0
    return y - center, center


def response_sd(centred: Floats, norm_weights: Floats) -> float:
    """The SD, with divisor n - 1, of what `centre_response` returns; or 1 if that is zero."""
    size = float(np.abs(centred).max())
    if size == 0:
        return 1.0
    return size * math.sqrt(norm_weights @ (centred / size) ** 2) * sd_factor(len(centred))
