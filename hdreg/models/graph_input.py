"""What every graph front end reads: rows of data, or a covariance matrix."""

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
from hdreg.formula import build_nodes
from hdreg.results.graph_labels import GraphLabels
from hdreg.solvers.graph_problem import GraphProblem, to_correlation

# On the scale of correlations: what rounding to single precision could explain.
_ROUNDING = 1e-6
_VARIANCE_RANGE = 1e-140, 1e140


def read_graph_input(
    formula: Any,
    data: Any,
    *,
    kind: Any = "numeric",
    S: Any = None,
    nobs: int | None = None,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    allow_pairwise: bool = False,
) -> tuple[GraphProblem, GraphLabels]:
    """The arrays and labels of a call. Symmetric numeric data are taken as a covariance matrix."""
    if formula is None:
        formula, data = data, None
    notes: tuple[str, ...] = ()
    if S is None and data is None and kind == "numeric" and _looks_like_covariance(formula):
        S, formula = formula, None
        notes = ("The data are symmetric, so they were taken as a covariance matrix.",)
    if S is not None:
        unusable = {"data": formula, "subset": subset, "weights": weights}
        given = [name for name, value in unusable.items() if value is not None]
        if given or missing != "drop":
            raise InputError(
                f"{[*given, 'missing'][0]} cannot be used with a covariance matrix, which has no "
                "rows. Give either the data or S=."
            )
        return _read_covariance(S, nobs, notes)
    if formula is None:
        raise InputError("Give the data, or a one-sided formula and the data.")
    if nobs is not None:
        raise InputError("nobs is the number of rows behind S=. With data, leave it out.")
    if getattr(formula, "ndim", None) == 2:
        _require_room(formula.shape[1])

    nodes = build_nodes(
        formula,
        data,
        kind=kind,
        subset=subset,
        weights=weights,
        missing=missing,
        allow_pairwise=allow_pairwise,
    )
    levels = None if nodes.levels is None else tuple(tuple(own) for own in nodes.levels)
    problem = GraphProblem(
        values=nodes.values,
        weights=nodes.weights,
        n_levels=None if levels is None else np.array([len(own) for own in levels]),
        pairwise=allow_pairwise and bool(np.isnan(nodes.values).any()),
        filled=nodes.filled,
    )
    _require_room(problem.d)
    if kind == "numeric":
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            _check_range(problem.variances(), nodes.names)
    return problem, GraphLabels(
        nodes.names, levels, nodes.index, problem.n, nodes.n_dropped, nodes.call, tuple(nodes.notes)
    )


def repeated_columns(problem: GraphProblem) -> list[tuple[int, int]]:
    """Pairs of columns with a correlation of 1 or -1, found without forming all correlations."""
    if problem.S is not None:
        sd = np.sqrt(problem.S.diagonal())
        probe = problem.S @ (np.random.default_rng(0).standard_normal(len(sd)) / sd) / sd
    else:
        unit = np.nan_to_num((problem.X - problem.means()) / np.sqrt(problem.variances()))
        unit *= np.sqrt(problem.shares)[:, None]
        probe = np.random.default_rng(0).standard_normal(len(unit)) @ unit
    order = np.argsort(np.abs(probe), kind="stable")
    close = np.flatnonzero(np.diff(np.abs(probe[order])) < _ROUNDING)
    first, second = np.sort([order[close], order[close + 1]], axis=0)
    if problem.S is not None:
        correlation = problem.S[first, second] / sd[first] / sd[second]
    else:
        correlation = np.einsum("ij,ij->j", unit[:, first], unit[:, second])
    same = np.abs(correlation) > 1 - 1e-12
    return sorted(zip(first[same].tolist(), second[same].tolist(), strict=True))


def is_semidefinite(S: Floats) -> bool:
    """Whether a covariance matrix has no negative eigenvalue beyond rounding."""
    correlation = S.copy()
    to_correlation(correlation)
    np.fill_diagonal(correlation, 1 + 10 * _ROUNDING)
    try:
        decomposed(np.linalg.cholesky, correlation.T)
    except np.linalg.LinAlgError:
        return False
    return True


def _as_square(matrix: Any) -> Floats | None:
    """A new float array, if the matrix is square and holds real numbers."""
    try:
        shape = matrix.shape if hasattr(matrix, "shape") else np.shape(matrix)
        if len(shape) != 2 or shape[0] != shape[1]:
            return None
    except ValueError:  # ragged lists
        return None
    _require_room(shape[0])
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


def _looks_like_covariance(data: Any) -> bool:
    S = None if isinstance(data, str | dict) else _as_square(data)
    if S is None or not S.size or not np.isfinite(S).all() or not (S.diagonal() > 0).all():
        return False
    # The second test keeps square data that lie around a huge mean from passing as symmetric.
    return bool(_asymmetry(S).max() <= _ROUNDING and np.abs(S - S.T).max() <= _ROUNDING * np.ptp(S))


def _read_covariance(
    matrix: Any, nobs: int | None, notes: tuple[str, ...]
) -> tuple[GraphProblem, GraphLabels]:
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
    _check_range(S.diagonal(), names)
    refuse_where(_asymmetry(S) > _ROUNDING, "is not symmetric")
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


def _require_room(d: int) -> None:
    require_memory(3 * 8 * d * d, f"A graph on {d:,} nodes", "Use fewer columns.")


def _check_range(variances: Floats, names: pd.Index) -> None:
    fine = (variances > _VARIANCE_RANGE[0]) & (variances < _VARIANCE_RANGE[1])
    if not fine.all():
        raise InputError(
            f"The variance of {list_some(names[~fine])} is too large or too small to compute "
            "with. Change the units."
        )
