"""Reading and checking a covariance matrix."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import current_call
from hdreg.base.checks import check_count
from hdreg.base.errors import InputError, list_some
from hdreg.base.long_calls import decomposed
from hdreg.base.memory import require_memory
from hdreg.base.types import Floats
from hdreg.results.graphs.labels import GraphLabels
from hdreg.solvers.graphs.problem import GraphProblem, to_correlation

# On the scale of correlations: what rounding to single precision could explain.
ROUNDING = 1e-6
_VARIANCE_RANGE = 1e-140, 1e140


def is_semidefinite(S: Floats) -> bool:
    """Whether a covariance matrix has no negative eigenvalue beyond rounding."""
    correlation = S.copy()
    to_correlation(correlation)
    np.fill_diagonal(correlation, 1 + 10 * ROUNDING)
    try:
        decomposed(np.linalg.cholesky, correlation.T)
    except np.linalg.LinAlgError:
        return False
    return True


def _as_square(matrix: Any) -> Floats | None:
    """A new float array, if the matrix is square and holds real numbers."""
    try:
        shape = matrix.shape if hasattr(matrix, "shape") else np.shape(matrix)
        if len(shape) != 2 or not isinstance(shape[0], int) or shape[0] != shape[1]:
            return None
    except ValueError:  # ragged lists
        return None
    require_room(shape[0])
    values = matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)
    try:
        return (
            np.array(values, dtype=np.float64, order="C") if values.dtype.kind in "iufO" else None
        )
    except (TypeError, ValueError):
        return None


def _asymmetry(S: Floats) -> Floats:
    sd = np.sqrt(S.diagonal())
    return np.abs(S - S.T) / sd / sd[:, None]


def looks_like_covariance(data: Any) -> bool:
    """Whether data are square and symmetric, with a positive diagonal."""
    S = None if isinstance(data, str | dict) else _as_square(data)
    if S is None or not S.size or not np.isfinite(S).all() or not (S.diagonal() > 0).all():
        return False
    # The second test keeps square data that lie around a huge mean from passing as symmetric.
    return bool(_asymmetry(S).max() <= ROUNDING and np.abs(S - S.T).max() <= ROUNDING * np.ptp(S))


def read_covariance(
    matrix: Any, nobs: int | None, notes: tuple[str, ...]
) -> tuple[GraphProblem, GraphLabels]:
    """The arrays and labels of a matrix that stands in for the rows."""
    S = _as_square(matrix)
    if S is None:
        raise InputError("S must be a square matrix of numbers. Pass rows of data without S=.")
    if len(S) < 2:
        raise InputError(f"A graph needs at least 2 columns, and S has {len(S)}.")
    if nobs is not None:
        nobs = check_count("nobs", nobs, at_least=2)
    names = _names_of(matrix, len(S))

    def refuse_where(bad: np.ndarray, problem: str) -> None:
        if bad.any():
            where = list_some(names[np.unique(np.argwhere(bad)[0])])
            raise InputError(f"S is no covariance matrix: it {problem}, at {where}. Correct that.")

    refuse_where(~np.isfinite(S), "has a missing or infinite value")
    refuse_where(S.diagonal() <= 0, "has a variance that is not positive")
    check_range(S.diagonal(), names)
    refuse_where(_asymmetry(S) > ROUNDING, "is not symmetric")
    S += S.T.copy()
    S /= 2
    labels = GraphLabels(names, nobs=nobs, call=current_call().text, notes=notes)
    return GraphProblem(S=S, nobs=nobs), labels


def _names_of(matrix: Any, d: int) -> pd.Index:
    if not hasattr(matrix, "columns"):
        return pd.Index([f"x{j + 1}" for j in range(d)])
    names = pd.Index([str(name) for name in getattr(matrix, "column_names", matrix.columns)])
    if not names.is_unique:
        raise InputError(f"S has two columns named {names[names.duplicated()][0]!r}. Rename one.")
    return names


def require_room(d: int) -> None:
    """Refuse a graph whose matrices would not fit in memory."""
    require_memory(3 * 8 * d * d, f"A graph on {d:,} nodes", "Use fewer columns.")


def check_range(variances: Floats, names: pd.Index) -> None:
    """Refuse variances whose products would overflow or vanish."""
    fine = (variances > _VARIANCE_RANGE[0]) & (variances < _VARIANCE_RANGE[1])
    if not fine.all():
        raise InputError(
            f"The variance of {list_some(names[~fine])} is too large or too small to compute "
            "with. Change the units."
        )
