"""From a problem to a study: its rows, and one matrix, centred or less its fixed effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError, list_some
from hdreg.base.memory import require_memory
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.dense import DenseStore
from hdreg.data.problem import Problem, as_store
from hdreg.data.store import as_dense
from hdreg.families import Family
from hdreg.inference.linear.columns import ColumnView, Regressors
from hdreg.inference.linear.fixed_effects import FixedEffects, Slope, informative_rows, recoded
from hdreg.inference.treatment.study import Study

_ROUNDING = 8 * np.finfo(np.float64).eps
_BYTES_A_COLUMN = 4000  # of cached cross products
_BLOCK_CELLS = 2**20


class Subgroups(NamedTuple):
    """Each row's code from 0, and what to call each subgroup. Without `by` there are no names."""

    codes: Ints
    names: list[str]


class Parts(NamedTuple):
    """The columns of a problem that are not candidates for selection, and its absorbed factors."""

    treatments: Ints
    instruments: Ints
    free: Ints
    factors: Sequence[Ints]
    slopes: Sequence[Slope] = ()
    subgroups: Subgroups | None = None


class Prepared(NamedTuple):
    """A study, and what is lost of the problem in making it.

    Attributes
    ----------
    rows, outcomes
        The rows that are kept, and the problem on them without its columns.
    centre
        What was subtracted from each column, if there are no fixed effects.
    given
        The treatments as they came, by position, and with `features` the instruments.
    features
        The controls for a user's estimator, if they were asked for.
    constant
        The dense controls that do not vary, and so add nothing to the intercept.
    """

    study: Study
    rows: Ints
    outcomes: Problem
    centre: Floats
    given: dict[int, Floats]
    features: Any
    constant: Ints
    subgroups: Subgroups


def prepare(
    problem: Problem,
    family: Family,
    parts: Parts,
    response: str,
    labels: list[str],
    *,
    with_features: bool,
) -> Prepared:
    """The study of a problem. Columns that are not the caller's are overwritten, to save a copy."""
    rows = _rows(problem, family, parts.factors)
    outcomes = problem.outcomes(rows)
    if outcomes.clusters is not None and len(rows) < problem.n:
        ways = [recoded(codes) for codes in outcomes.clusters.T]
        outcomes = replace(outcomes, clusters=np.column_stack(ways))
    clusters = () if outcomes.clusters is None else tuple(np.ascontiguousarray(outcomes.clusters.T))
    if any(codes.max() == 0 for codes in clusters):
        raise InputError("Only one cluster is left once singletons are dropped. Give finer labels.")
    is_sparse = problem.store.is_sparse and not parts.factors
    subgroups = parts.subgroups or Subgroups(np.broadcast_to(np.int64(0), len(rows)), [])
    is_view = problem.store.is_opened and not (parts.factors or with_features or subgroups.names)
    if is_view:
        needed = problem.p * _BYTES_A_COLUMN
        problem.store.require_room(needed, "Selecting among the columns", "Use fewer controls")
        held = problem.with_columns(problem.store.in_memory(needed=False))
        X, treatments = ColumnView.of(held, problem.intercept).X, held.store.take(parts.treatments)
    else:
        values = (
            problem.store.load() if is_sparse else own_columns(problem, rows, 1 + with_features)
        )
        if len(subgroups.names) > 1:
            values, labels = _with_indicators(values, subgroups), [*labels, *subgroups.names[1:]]
            parts = parts._replace(free=np.append(parts.free, np.arange(problem.p, len(labels))))
        X = Regressors(as_store(values))
        treatments = X.take(parts.treatments)
    if (constant := _is_constant(treatments)).any():
        raise InputError(
            f"The treatment {list_some(labels[j] for j in parts.treatments[constant])} is constant "
            f"in the {X.n:,} rows that are used, so there is nothing to compare."
        )
    controls = np.setdiff1d(np.arange(X.ones), np.union1d(parts.treatments, parts.instruments))
    features = values[:, controls] if with_features and len(controls) else None
    given = dict(zip(parts.treatments.tolist(), treatments.T, strict=True))
    if features is not None:
        given.update(zip(parts.instruments.tolist(), X.take(parts.instruments).T, strict=True))
    weights, effects, centre = outcomes.likelihood_weights, None, np.zeros(X.ones)
    y = outcomes.y_less_offset if family.least_squares else outcomes.y
    constant = np.zeros(X.ones, dtype=bool)
    if is_view:
        centre = centre if X.center is None else X.center
    elif not is_sparse and (problem.intercept or parts.factors):
        constant = _is_constant(values)
        values[:, constant] = values[0, constant]
        if parts.factors:
            factors = [recoded(codes[rows]) for codes in parts.factors]
            effects = FixedEffects(factors, weights, [(k, one[rows]) for k, one in parts.slopes])
            effects.remove(values)
        else:
            centre = np.where(constant, values[0], outcomes.norm_weights @ values)
            np.subtract(values, centre, out=values)
    if effects is not None and family.least_squares and not (y := effects.residuals(y)).any():
        raise InputError(
            f"The response {response!r} is collinear with the fixed effects: it does not vary "
            "within them. Absorb a coarser factor."
        )
    if features is not None and effects is not None:
        features = np.hstack([values[:, controls], features])
    free = np.append(parts.free, X.ones) if problem.intercept and effects is None else parts.free
    study = Study(
        X,
        y,
        family,
        weights,
        outcomes.relative_weights,
        np.broadcast_to(0.0, X.n) if outcomes.offset is None else outcomes.offset,
        parts.treatments,
        parts.instruments,
        free,
        np.setdiff1d(controls, parts.free),
        clusters,
        effects,
        response,
        labels,
        ColumnView(X, weights, free),
    )
    controls = controls[constant[controls]]
    if features is not None and is_sparse:
        features = _by_rows(features)
    return Prepared(study, rows, outcomes, centre, given, features, controls, subgroups)


def _rows(problem: Problem, family: Family, factors: Sequence[Ints]) -> Ints:
    if not factors:
        return np.arange(problem.n)
    rows = np.flatnonzero(
        informative_rows(factors, None if family.least_squares else problem.y > 0)
    )
    if not len(rows):
        raise InputError(
            "No rows are left once singletons are dropped: absorb gives each row an effect of its "
            "own. Absorb factors whose levels several rows share."
        )
    return rows


def _with_indicators(values: Array, subgroups: Subgroups) -> Array:
    """A subgroup may confound, so it is among the controls of every equation."""
    n, count = len(subgroups.codes), len(subgroups.names)
    indicators = sp.csc_array((np.ones(n), (np.arange(n), subgroups.codes)))[:, 1:]
    if sp.issparse(values):
        return sp.hstack([values, indicators], format="csc")
    require_memory(8 * n * (values.shape[1] + 2 * count), "These subgroups", "Use fewer of them.")
    return np.hstack([values, indicators.toarray(order="F")])


def own_columns(problem: Problem, rows: Ints, copies: int = 1) -> Floats:
    """Some rows of the columns, dense and free to overwrite. There must be room for `copies`."""
    store, (n, p) = problem.store, problem.store.shape
    if isinstance(store, DenseStore) and not problem.borrowed and store.index is None:
        values = store.values
        if values.flags.writeable:
            if len(rows) < n:  # rows only move up, so blocks may be moved in order
                for start in range(0, len(rows), height := max(_BLOCK_CELLS // p, 1)):
                    some = rows[start : start + height]
                    values[start : start + len(some)] = values[some]
            return values[: len(rows)]
    needed = p * (8 * copies * len(rows) + _BYTES_A_COLUMN)
    store.require_room(needed, "A dense copy of the columns", "Use fewer controls or rows")
    values = np.empty((len(rows), p), order="F")
    width = max(_BLOCK_CELLS // n, 8)
    for start in range(0, p, width):
        block = as_dense(store.block(slice(start, start + width)))
        values[:, start : start + width] = block if len(rows) == n else block[rows]
    return values


def _is_constant(columns: Floats) -> np.ndarray:
    high, low = columns.max(axis=0), columns.min(axis=0)
    return np.asarray(high - low <= _ROUNDING * np.abs(high))


def _by_rows(features: Array) -> Any:
    """As scikit-learn wants a sparse matrix: by rows, with 32-bit indices."""
    rows = features.tocsr()  # type: ignore[union-attr]
    if rows.nnz < 2**31:
        rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return rows
