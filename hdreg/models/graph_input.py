"""What every graph front end reads: rows of data, or a covariance matrix."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats
from hdreg.families.likelihood import Diagonal
from hdreg.formula import build_nodes
from hdreg.formula.nodes import Nodes
from hdreg.inference.linear.basis import is_collinear, orthonormal_basis
from hdreg.models.covariance_input import (
    ROUNDING,
    check_range,
    looks_like_covariance,
    read_covariance,
    require_room,
)
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.wording import counted
from hdreg.selection.graph_selection import FEWEST_ROWS
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.ranks import CORRELATIONS, RANK_NAMES, level_codes


class GraphData(NamedTuple):
    """The arguments that say what a graph is fitted to, as the user gave them."""

    formula: Any
    data: Any
    subset: Any
    weights: Any
    missing: str
    S: Any = None
    nobs: int | None = None
    correlation: str = "pearson"
    unpenalized: Any = None


def read_graph_input(
    inputs: GraphData, kind: str = "numeric", allow_indefinite: bool = False
) -> tuple[GraphProblem, GraphLabels]:
    """The arrays and labels of a call. Symmetric numeric data are taken as a covariance matrix."""
    formula, data, subset, weights, missing, S, nobs, correlation, unpenalized = inputs
    if kind == "numeric":
        correlation = check_correlation(correlation, missing, allow_indefinite)
    check_adjustable(unpenalized, correlation, missing, kind)
    if formula is None:
        formula, data = data, None
    notes: tuple[str, ...] = ()
    if S is None and data is None and kind == "numeric" and looks_like_covariance(formula):
        S, formula = formula, None
        notes = ("The data are symmetric, so they were taken as a covariance matrix.",)
    if S is not None:
        unusable = {
            "data": formula,
            "subset": subset,
            "weights": weights,
            "unpenalized": unpenalized,
        }
        given = [name for name, value in unusable.items() if value is not None]
        given += ["correlation"] * (correlation != "pearson")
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
        unpenalized=unpenalized,
    )
    return problem_of(nodes, correlation, definite=not allow_indefinite)


def check_correlation(correlation: Any, missing: Any, allow_indefinite: bool = False) -> str:
    """The kind of correlation, if it goes with this treatment of missing values."""
    correlation = check_choice("correlation", correlation, CORRELATIONS)
    missing = missing.casefold() if isinstance(missing, str) else None
    if missing == "mean" and correlation != "pearson":
        raise InputError(
            'missing="mean" depends on the scale of the columns, and rank correlations must not. '
            'Use missing="pairwise" or "drop".'
        )
    if missing == "pairwise" and correlation == "pearson" and not allow_indefinite:
        raise InputError(
            'missing="pairwise" needs method="clime" in sugm, or correlation="spearman" or '
            '"kendall": a pairwise covariance matrix may be indefinite. Or use missing="drop".'
        )
    return correlation


def check_adjustable(
    unpenalized: Any, correlation: str, missing: Any, kind: str = "numeric"
) -> None:
    """Refuse `unpenalized` where regressing the nodes on it would not remove its false edges."""
    if unpenalized is None:
        return
    if kind != "numeric":
        raise InputError(
            "Ising and Potts graphs cannot be adjusted for unpenalized terms. Make a categorical "
            "covariate one of the nodes, so that every edge is given it, or fit each of its levels "
            "with subset=."
        )
    if correlation != "pearson":
        raise InputError(
            "Rank correlations cannot be adjusted for unpenalized terms, whose effects are not "
            'linear in the ranks. Use correlation="pearson", after transforming skewed columns.'
        )
    if isinstance(missing, str) and missing.casefold() in ("mean", "pairwise"):
        raise InputError(
            f"unpenalized needs complete rows, so it cannot be used with missing={missing!r}. "
            'Use missing="drop".'
        )


def problem_of(nodes: Nodes, correlation: str, definite: bool) -> tuple[GraphProblem, GraphLabels]:
    """The arrays and labels of checked rows."""
    ranked = correlation != "pearson"
    levels = None if nodes.levels is None else tuple(tuple(own) for own in nodes.levels)
    problem = GraphProblem(
        values=level_codes(nodes.values) if ranked else nodes.values,
        weights=nodes.weights,
        n_levels=None if levels is None else np.array([len(own) for own in levels]),
        pairwise=bool(np.isnan(nodes.values).any()),
        filled=nodes.filled,
        correlation=correlation,
        definite=definite and ranked,
        memory=nodes.memory,
    )
    require_room(problem.d)
    if levels is None:
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            check_range(problem.variances(), nodes.names)
    notes = tuple(nodes.notes)
    if nodes.covariates is not None:
        problem = _adjusted(problem, nodes.covariates, nodes.names)
        notes += (
            f"Every node is adjusted for {list_some(nodes.adjusted_for)}, on "
            f"{counted(problem.n_covariates, 'degree')} of freedom.",
        )
    if ranked:
        rows = ", each from the rows that have both columns" * problem.pairwise
        notes += (f"Correlations come from {RANK_NAMES[correlation]}{rows}.",)
    return problem, GraphLabels(
        nodes.names, levels, nodes.index, problem.n_rows, nodes.n_dropped, nodes.call, notes
    )


def _adjusted(problem: GraphProblem, covariates: Floats, names: pd.Index) -> GraphProblem:
    shifted = covariates - covariates[0]  # which makes a constant column exactly zero
    vectors = orthonormal_basis(
        shifted - problem.norm_weights @ shifted, Diagonal(problem.norm_weights)
    ).vectors
    adjusted = replace(problem, covariates=vectors)
    if problem.n_rows - adjusted.n_covariates < FEWEST_ROWS:
        raise InputError(
            f"The unpenalized terms take {adjusted.n_covariates:,} degrees of freedom, and there "
            f"are only {problem.n_rows:,} rows. Adjust for fewer terms or levels."
        )
    refuse_explained(adjusted, names)
    return adjusted


def refuse_explained(problem: GraphProblem, names: pd.Index, where: str = "") -> None:
    """Refuse a node that is collinear with the covariates."""
    if problem.covariates is None:
        return
    whole = replace(problem, covariates=None).variances()
    if (explained := is_collinear(problem.variances(), whole)).any():
        raise InputError(
            f"The unpenalized terms determine {list_some(names[explained])}{where}, so nothing is "
            "left to join to other nodes. Leave such columns out of the graph."
        )


def describe_repeats(problem: GraphProblem, labels: GraphLabels) -> str:
    """A clause that names the columns that repeat others; empty if none does."""
    if not (pairs := _repeated_columns(problem)):
        return ""
    first, second = (list_some([labels.names[j]]) for j in pairs[0])
    up_to = "in its ranks" if problem.ranked else "up to its units"
    clause = f"Column {second} repeats {first}, {up_to}"
    if len(pairs) > 1:
        clause += f" (other repeats: {list_some(labels.names[j] for _, j in pairs[1:])})"
    return clause


def _repeated_columns(problem: GraphProblem) -> list[tuple[int, int]]:
    """Pairs of columns with a correlation of 1 or -1, found without forming all correlations."""
    if problem.S is not None:
        sd = np.sqrt(problem.S.diagonal())
        probe = problem.S @ (np.random.default_rng(0).standard_normal(len(sd)) / sd) / sd
    else:
        unit = problem.standardized()
        unit *= np.sqrt(problem.norm_weights)[:, None]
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
