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
from hdreg.base.parallel import Workers, count_workers, one_blas_thread
from hdreg.base.types import Ints, Progress
from hdreg.formula.clusters import cluster_ways
from hdreg.formula.nodes import Nodes, build_nodes
from hdreg.inference.edges.estimates import EdgeDifferences, EdgeEstimates, EdgeFindings
from hdreg.inference.edges.pairs import FEWEST_ROWS, estimate_differences, estimate_edges
from hdreg.inference.edges.precision import Dependent
from hdreg.inference.edges.sample import EdgeSample
from hdreg.inference.edges.ties import TooTied
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.multiplicity import ADJUSTMENTS
from hdreg.models.covariance_input import looks_like_covariance, require_room
from hdreg.models.graph_input import (
    check_adjustable,
    check_correlation,
    describe_repeats,
    problem_of,
    refuse_explained,
)
from hdreg.models.sugm import sugm
from hdreg.results.graphs.inference import GraphInference
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.graphs.record import EdgeTestsRecord
from hdreg.solvers.graphs.problem import GraphProblem

_FEWEST_CLUSTERS = 4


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
    cluster: Any = None,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> GraphInference:
    """Give every pair of nodes a partial correlation, an interval and an adjusted p-value.

    With four or more rows a node, the estimates are the classical ones. With fewer, they are
    debiased from a square-root lasso of each node on the others, and the graph must be sparse.
    Nothing is random.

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
        "auto" is "robust": standard errors come from the rows' influences, and allow for heavy
        tails and heteroskedasticity. "classical" assumes Gaussian data.
    cluster : str or array, optional
        A column's name or one label a row, or two of those. Rows with one label may be dependent,
        also across the two groups.
    subset : str or array, optional
        A column's name, or a mask of the rows to use.
    weights : str or array, optional
        Sampling weights: a column's name, or one value a row.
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
    if vcov == "classical" and cluster is not None:
        raise InputError('vcov="classical" would ignore cluster. Give one of the two.')
    check_adjustable(unpenalized, correlation, missing)
    count_workers(n_jobs)

    roles = {"group": group, "subset": subset, "weights": weights, "unpenalized": unpenalized}
    nodes = _read(formula, data, cluster, missing=missing, **roles)
    problem, labels = problem_of(nodes, correlation, definite=False)
    problem.require_room(_work_bytes(problem), f"Testing {problem.d:,} nodes", "Use fewer columns")
    kind = "cluster" if cluster is not None else vcov.replace("auto", "robust")
    variance, workers = Variance(kind, nodes.clusters), Workers(n_jobs, progress)
    levels, rows = _groups(nodes)
    parts = [(problem.rows(own), variance.rows(own)) for own in rows] or [(problem, variance)]
    places = [f" in group {str(level)!r}" for level in levels] or [""]
    for part, where in zip(parts, places, strict=True):
        _check_sample(*part, labels, where)
    with one_blas_thread():
        alone, both = _estimate(parts, workers, labels, places)

    notes = [f"Standard errors are {variance.label}."] if cluster is not None else []
    every = alone if both is None else [*alone, both.first, both.second]
    if tails := max(own.tails or 0 for own in every):
        notes.append(
            f"The residuals are skewed or heavy-tailed, so variances are about {tails:.1f} times "
            "the Gaussian ones and these p-values are too small. Leave vcov out, or use "
            'correlation="spearman".'
        )
        warn(notes[-1])
    labels = replace(labels, index=None, notes=(*labels.notes, *notes))
    findings = [EdgeFindings.of(own, adjust, siglevel) for own in alone]
    if both is None:
        return GraphInference(EdgeTestsRecord(findings[0], labels))
    differences = EdgeFindings.of(both, adjust, siglevel)
    return GraphInference(EdgeTestsRecord(differences, labels, levels, tuple(findings)))


def _estimate(
    parts: list[tuple[GraphProblem, Variance]],
    workers: Workers,
    labels: GraphLabels,
    places: list[str],
) -> tuple[list[EdgeEstimates], EdgeDifferences | None]:
    """Each sample's own estimates, and the differences if there are two."""
    samples, alone = [], []
    for part, where in zip(parts, places, strict=True):
        with _naming_nodes(labels, where):
            samples.append(EdgeSample.of(*part, workers))
            alone.append(estimate_edges(samples[-1], workers))
    if len(samples) == 1:
        return alone, None
    with _naming_nodes(labels, " in one of the groups"):
        return alone, estimate_differences(samples, alone, workers)


@contextmanager
def _naming_nodes(labels: GraphLabels, where: str) -> Iterator[None]:
    try:
        yield
    except TooTied as error:
        raise InputError(
            f"Nearly all rows{where} tie in {list_some(labels.names[list(error.args)])}, which "
            'leaves too little for a latent correlation. Use correlation="pearson", or leave out '
            "columns with rare values."
        ) from None
    except Dependent as error:
        raise InputError(
            f"Column {list_some([labels.names[error.args[0]]])} is determined by other "
            f"columns{where}, as a total is by its parts, so it has no partial correlations. "
            "Leave it out."
        ) from None


def _read(formula: Any, data: Any, cluster: Any, **options: Any) -> Nodes:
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
    ways = cluster_ways(cluster, formula if data is None else data)
    return build_nodes(formula, data, cluster_ways=ways, **options)


def _work_bytes(problem: GraphProblem) -> float:
    """Matrices of pairs, copies of the rows, and for ranks the blocks of each row's influence."""
    n, d = problem.n_rows, problem.d
    influences = min(4 * n * d * d, 2**29) + min(32 * n * d * d, 2**26)
    return 112.0 * d * d + 40 * n * d + problem.ranked * influences


def _groups(nodes: Nodes) -> tuple[tuple[Any, ...], list[Ints]]:
    """The two levels and their rows, if there are groups."""
    if nodes.group is None:
        return (), []
    levels, codes = nodes.group.levels, nodes.group.codes
    if len(levels) != 2:
        remedy = "Choose two with subset=." if len(levels) > 2 else "Leave group out."
        raise InputError(
            f"group must have two levels in the rows used, but it has {len(levels):,}: "
            f"{list_some(levels)}. {remedy}"
        )
    return levels, [np.flatnonzero(codes == code) for code in range(2)]


def _check_sample(
    sample: GraphProblem, variance: Variance, labels: GraphLabels, where: str
) -> None:
    if sample.n_rows < FEWEST_ROWS:
        raise InputError(
            f"graph_test needs at least {FEWEST_ROWS} rows{where}, not {sample.n_rows}."
        )
    if len(constant := sample.constant_columns()):
        raise InputError(
            f"A graph's variables must vary, but these are constant or missing{where}: "
            f"{list_some(labels.names[constant])}. Leave them out."
        )
    if sample.pairwise and (counts := sample.pair_counts()).min() < FEWEST_ROWS:
        pair = np.unique(np.unravel_index(counts.argmin(), counts.shape))
        raise InputError(
            f"Only {counts.min():.0f} rows{where} have values of {list_some(labels.names[pair])}, "
            f"and each pair of columns needs {FEWEST_ROWS}. Leave one out."
        )
    if (size := sample.effective_n or 0) < FEWEST_ROWS - 1e-6:
        raise InputError(
            f"With their weights, and less the unpenalized terms, the {sample.n_rows:,} rows"
            f"{where} are worth {size:.1f}, and graph_test needs {FEWEST_ROWS}. Trim the largest "
            "weights, or adjust for less."
        )
    if (fewest := min(variance.counts, default=_FEWEST_CLUSTERS)) < _FEWEST_CLUSTERS:
        raise InputError(
            f"graph_test needs at least {_FEWEST_CLUSTERS} clusters{where}, not {fewest}. To "
            "remove the differences between a few batches, name them in unpenalized=."
        )
    refuse_explained(sample, labels.names, where)
    if repeats := describe_repeats(sample, labels):
        raise InputError(
            f"{repeats}{where and ','}{where}, so neither has partial correlations. Leave one out."
        )
