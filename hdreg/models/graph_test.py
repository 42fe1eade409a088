"""Tests of the edges of a Gaussian graph, and of their differences between two groups."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.memory import require_memory
from hdreg.base.parallel import count_workers, one_blas_thread
from hdreg.base.types import Floats, Progress
from hdreg.formula.nodes import Nodes, build_nodes
from hdreg.inference.edges.pairs import (
    EdgeDifferences,
    EdgeEstimates,
    EdgeOptions,
    estimate_differences,
    estimate_edges,
)
from hdreg.inference.edges.precision import Dependent
from hdreg.inference.multiplicity import ADJUSTMENTS
from hdreg.models.covariance_input import looks_like_covariance, require_room
from hdreg.models.graph_input import check_correlation, describe_repeats, problem_of
from hdreg.models.sugm import sugm
from hdreg.results.graphs.inference import GraphInference, graph_inference
from hdreg.results.graphs.labels import GraphLabels
from hdreg.solvers.graphs.problem import GraphProblem, to_correlation

_FEWEST_ROWS = 10
_RATING_LEVELS = 7


@front_end
@as_in(sugm)
def graph_test(
    formula: Any = None,
    data: Any = None,
    *,
    adjust: str = "BH",
    siglevel: float = 0.05,
    group: Any = None,
    correlation: str = "pearson",
    vcov: str = "auto",
    subset: Any = None,
    missing: str = "drop",
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> GraphInference:
    """Give every pair of nodes a partial correlation, an interval and an adjusted p-value.

    With four or more rows a node, this is the classical test. With fewer, the estimates are
    debiased from a square-root lasso of each node on the others, and the graph must be sparse.
    Rows must be independent. Nothing is random.

    Parameters
    ----------
    formula : str or data
        A one-sided formula such as ``"~ . - id"``, or the data themselves, one column a node.
    adjust : {"BH", "BY", "holm", "bonferroni", "none"}
        How p-values are adjusted over all pairs. ``"fdr"`` means ``"BH"``.
    siglevel : float
        The bound on an edge's adjusted p-value, and one minus the intervals' coverage.
    group : str or array, optional
        A column's name, or one label a row, with two levels. The test is then of whether each
        partial correlation differs, and estimates are the later level's less the earlier's.
    correlation : {"pearson", "spearman", "kendall"}
        With ranks, the model is Gaussian after some monotone transform of each column. Each
        group is ranked on its own, and the standard errors allow for the ranks.
    vcov : {"auto", "classical", "robust"}
        Whether standard errors assume Gaussian data, or come from the rows' influences. "auto" is
        classical for Pearson's correlation with four or more rows a node, unless the residuals are
        clearly not Gaussian, and otherwise robust.
    subset : str or array, optional
        A column's name, or a mask of the rows to use.
    missing : {"drop", "raise", "pairwise"}
        "pairwise" needs rank correlations, and takes each from the rows that have both columns.
    n_jobs : int, optional
        Blocks of nodes to work on at once. The result does not depend on it.

    Returns
    -------
    GraphInference

    Examples
    --------
    >>> import hdreg as hd
    >>> truth = hd.sugm_generator(n=200, d=100, graph="band", seed=1)
    >>> tests = hd.graph_test(truth.data, adjust="holm")
    >>> bool(truth.theta[tests.adjacency].all())
    True
    >>> list(tests.edges().columns[2:])
    ['partial_correlation', 'std_error', 'lower', 'upper', 'pvalue', 'pvalue_adj']
    """
    adjust = check_choice("adjust", adjust, (*ADJUSTMENTS, "fdr")).replace("fdr", "BH")
    siglevel = check_number("siglevel", siglevel, above=0, below=1)
    vcov = check_choice("vcov", vcov, ("auto", "classical", "robust"))
    if isinstance(missing, str) and missing.casefold() == "mean":
        raise InputError(
            'missing="mean" would count filled cells as data, and make false edges. Use '
            'missing="drop", or missing="pairwise" with correlation="spearman".'
        )
    correlation = check_correlation(correlation, missing)
    if vcov == "classical" and correlation != "pearson":
        raise InputError("Classical standard errors are too small for ranks. Leave vcov out.")
    count_workers(n_jobs)

    nodes = _read(formula, data, group, subset, missing)
    problem, labels = problem_of(nodes, correlation, definite=False)
    require_memory(14 * 8 * problem.d**2, f"Testing {problem.d:,} nodes", "Use fewer columns.")
    levels, samples = _samples(nodes, problem)
    places = [f" in group {str(level)!r}" for level in levels] or [""]
    for sample, where in zip(samples, places, strict=True):
        _check_sample(sample, labels, where)

    with one_blas_thread():
        matrices = [_correlations(sample, n_jobs, progress) for sample in samples]
        options = EdgeOptions(vcov, n_jobs, progress)
        alone, both = _estimate(samples, matrices, options, labels, places)
        if vcov == "auto" and any(own.tails for own in _every(alone, both)):
            options = EdgeOptions("robust", n_jobs, progress)
            alone, both = _estimate(samples, matrices, options, labels, places)

    notes = _cautions(_every(alone, both), labels)
    for caution in notes:
        warn(caution)
    if problem.ranked and problem.fewest_ranks() <= _RATING_LEVELS:
        notes.append(
            "With few distinct values, rank correlations only approximate the latent ones, so in "
            "large samples a weak edge may come from the ties."
        )
    labels = replace(labels, index=None, notes=(*labels.notes, *notes))
    if both is None:
        return graph_inference(alone[0], labels, adjust, siglevel)
    return graph_inference(both, labels, adjust, siglevel, levels, tuple(alone))


def _estimate(
    samples: list[GraphProblem],
    matrices: list[Floats],
    options: EdgeOptions,
    labels: GraphLabels,
    places: list[str],
) -> tuple[list[EdgeEstimates], EdgeDifferences | None]:
    """Each sample's own estimates, and the differences if there are two."""
    alone = []
    for sample, R, where in zip(samples, matrices, places, strict=True):
        with _naming_dependence(labels, where):
            alone.append(estimate_edges(sample, R, options))
    if len(samples) == 1:
        return alone, None
    with _naming_dependence(labels, " in one of the groups"):
        return alone, estimate_differences(samples, matrices, alone, options)


def _every(alone: list[EdgeEstimates], both: EdgeDifferences | None) -> list[EdgeEstimates]:
    return alone if both is None else [*alone, both.first, both.second]


def _cautions(samples: list[EdgeEstimates], labels: GraphLabels) -> list[str]:
    """Where the data are too far from Gaussian for the standard errors."""
    cautions = []
    if tails := max(own.tails or 0 for own in samples):
        cautions.append(
            f"The residuals are skewed or heavy-tailed, so variances are about {tails:.1f} times "
            'the Gaussian ones and these p-values are too small. Use correlation="spearman", or '
            'vcov="robust".'
        )
    if nodes := sorted({own.dominated for own in samples if own.dominated is not None}):
        cautions.append(
            f"One row holds much of the residual variance of {list_some(labels.names[nodes])}, so "
            "even robust p-values may be too small. Check for outliers, or use "
            'correlation="spearman".'
        )
    return cautions


@contextmanager
def _naming_dependence(labels: GraphLabels, where: str) -> Iterator[None]:
    try:
        yield
    except Dependent as error:
        raise InputError(
            f"Column {list_some([labels.names[error.args[0]]])} is determined by other "
            f"columns{where}, as a total is by its parts, so it has no partial correlations. "
            "Leave it out."
        ) from None


def _read(formula: Any, data: Any, group: Any, subset: Any, missing: str) -> Nodes:
    if formula is None:
        formula, data = data, None
    if formula is None:
        raise InputError("Give the data, or a one-sided formula and the data.")
    if data is None and looks_like_covariance(formula):
        raise InputError(
            "The data are symmetric, like a covariance matrix. graph_test needs the rows."
        )
    if getattr(formula, "ndim", None) == 2:
        require_room(formula.shape[1])
    return build_nodes(formula, data, group=group, subset=subset, missing=missing)


def _samples(nodes: Nodes, problem: GraphProblem) -> tuple[tuple[Any, ...], list[GraphProblem]]:
    """The two levels and their rows; or no levels, and all rows."""
    if nodes.group is None:
        return (), [problem]
    levels, codes = nodes.group.levels, nodes.group.codes
    if len(levels) != 2:
        remedy = "Choose two with subset=." if len(levels) > 2 else "Leave group out."
        raise InputError(
            f"group must have two levels in the rows used, but it has {len(levels):,}: "
            f"{list_some(levels)}. {remedy}"
        )
    return levels, [problem.rows(np.flatnonzero(codes == code)) for code in range(2)]


def _check_sample(sample: GraphProblem, labels: GraphLabels, where: str) -> None:
    if sample.n_rows < _FEWEST_ROWS:
        raise InputError(
            f"graph_test needs at least {_FEWEST_ROWS} rows{where}, not {sample.n_rows}."
        )
    if len(constant := sample.constant_columns()):
        raise InputError(
            f"A graph's variables must vary, but these are constant or missing{where}: "
            f"{list_some(labels.names[constant])}. Leave them out."
        )
    if sample.pairwise and (counts := sample.pair_counts()).min() < _FEWEST_ROWS:
        pair = np.unique(np.unravel_index(counts.argmin(), counts.shape))
        raise InputError(
            f"Only {counts.min():.0f} rows{where} have values of {list_some(labels.names[pair])}, "
            f"and each pair of columns needs {_FEWEST_ROWS}. Leave one out."
        )
    if repeats := describe_repeats(sample, labels):
        raise InputError(
            f"{repeats}{where and ','}{where}, so neither has partial correlations. Leave one out."
        )


def _correlations(sample: GraphProblem, n_jobs: int | None, progress: Progress) -> Floats:
    R = sample.covariance(n_jobs=n_jobs, progress=progress)
    to_correlation(R, n_jobs)
    return R
