"""What every graph front end reads: rows of data, or a covariance matrix."""

from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.formula import build_nodes
from hdreg.models.covariance_input import (
    ROUNDING,
    check_range,
    looks_like_covariance,
    read_covariance,
    require_room,
)
from hdreg.results.graphs.labels import GraphLabels
from hdreg.solvers.graphs.problem import GraphProblem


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
    if S is None and data is None and kind == "numeric" and looks_like_covariance(formula):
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
        return read_covariance(S, nobs, notes)
    if formula is None:
        raise InputError("Give the data, or a one-sided formula and the data.")
    if nobs is not None:
        raise InputError("nobs is the number of rows behind S=. With data, leave it out.")
    if getattr(formula, "ndim", None) == 2:
        require_room(formula.shape[1])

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
    require_room(problem.d)
    if kind == "numeric":
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            check_range(problem.variances(), nodes.names)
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
    close = np.flatnonzero(np.diff(np.abs(probe[order])) < ROUNDING)
    first, second = np.sort([order[close], order[close + 1]], axis=0)
    if problem.S is not None:
        correlation = problem.S[first, second] / sd[first] / sd[second]
    else:
        correlation = np.einsum("ij,ij->j", unit[:, first], unit[:, second])
    same = np.abs(correlation) > 1 - 1e-12
    return sorted(zip(first[same].tolist(), second[same].tolist(), strict=True))
