"""Tests of clusters of columns, from the whole down to single ones: `hierarchical_test`."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Ints, Progress, Seed
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.formula.factor_columns import first_relatives
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.sets.hierarchy import descend_tree
from hdreg.inference.sets.small_models import small_models
from hdreg.inference.sets.tree import cluster_columns, is_sketched
from hdreg.models.arguments import ModelData
from hdreg.models.hdlm import hdglm
from hdreg.models.kinship_argument import independent_rows
from hdreg.models.set_arguments import competing_columns, read_tree
from hdreg.results.sets.hierarchical import HierarchicalSets, TreeTests, described
from hdreg.results.sets.record import SetsRecord

_MOST_PAIRED = 5000
_AS_GOOD_AS_ZERO = 0.0005
"""The search of a larger set for its least correlation ends at one that prints as 0."""


@front_end
@as_in(hdglm)
def hierarchical_test(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    siglevel: float = 0.05,
    tree: Any = None,
    cluster: Any = None,
    kinship: Any = "auto",
    ties: str = "breslow",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    intercept: bool = True,
    seed: Seed = None,
    progress: Progress = "auto",
) -> HierarchicalSets:
    """The smallest clusters of columns that can be shown to hold an effect.

    Clusters are tested from the root of a tree down (Meinshausen 2008), each against the best
    sparse model of the columns outside it. The chance that any reported set holds no effect is at
    most `siglevel`. The tests are approximate, and assume that few coefficients are non-zero.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.
    family : {"gaussian", "binomial", "poisson", "cox"}
    siglevel : float
    tree : optional
        By default, the columns are clustered by absolute correlation. Or give a SciPy linkage; a
        dict from groups to their columns, which may nest; nested lists of columns; or one label a
        column, with a frame for several levels. It must not depend on the response. The columns of
        a factor, a spline or a polynomial always stay together.
    cluster : str or array, optional
        A column's name, or one label a row, for rows that are not independent.
    kinship : matrix, {"auto", "design"} or None
        The covariance of a random effect, for related rows: a square matrix, or the columns to
        compute it from. ``"auto"`` takes a PLINK file's own, without the tested chromosome, if its
        rows are related, and otherwise none. ``"design"`` takes the penalised columns.
    missing : {"drop", "raise", "mean"}
    unpenalized : str or list, optional
        Terms that are in every model, and in no set.
    seed : int or Generator, optional
        The tests are not random. Above 1,024 rows and 33 million cells, the default tree comes
        from random sums of the rows.

    Returns
    -------
    Sets
        With ``pvalues_adj``, one a set, and ``linkage``.

    See Also
    --------
    susie : Smaller sets and a model that predicts, without a bound on false sets.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 200))
    >>> X[:, 1] = X[:, 0] + 0.01 * rng.standard_normal(100)
    >>> fit = hd.hierarchical_test(X, 2 * X[:, 0] - X[:, 5] + rng.standard_normal(100))
    >>> [list(members) for members in fit.sets]
    [['x1', 'x2'], ['x6']]
    """
    families = ("gaussian", "binomial", "poisson", "cox")
    chosen = check_family(family, families, method="hierarchical_test", ties=ties)
    siglevel, seed = check_number("siglevel", siglevel, above=0, below=1), check_seed(seed)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design = inputs.design(chosen, for_inference=True)
    problem = design.problem
    columns = competing_columns(design, chosen, "hierarchical_test")
    rows = independent_rows(kinship, design, chosen, progress)
    tested = rows.view(columns)
    terms = _terms(design, tested)
    if tree is None:
        clusters = cluster_columns(columns, terms, seed, progress)
    else:
        clusters = read_tree(tree, design, terms)
    models = small_models(
        rows.problem, rows.family, tested, terms, rows.variance(), rows.least_noise
    )
    _refuse_wide_terms(design, terms, models.most)
    descent = descend_tree(models, clusters, siglevel, progress)

    members = [np.sort(np.concatenate([terms[t] for t in one.terms])) for one in descent.sets]
    floors = [_AS_GOOD_AS_ZERO * (len(own) > _MOST_PAIRED) for own in members]
    leaves = np.array([term[0] for term in terms])
    notes = []
    if descent.crowded:
        notes.append(
            f"The response needs more than the {models.most:,} columns that these rows allow. The "
            "tests assume few effects, so these are not placed in smaller sets. Use more rows."
        )
        warn(notes[0])
    if tree is None and is_sketched(columns):
        notes.append(f"The tree comes from random sums of the rows, with the seed {seed}.")
    tests = TreeTests(
        siglevel=siglevel,
        pvalue=descent.pvalue,
        seed=seed,
        tree=clusters,
        is_own_tree=tree is not None,
        leaves=leaves,
        nodes=np.array([one.node for one in descent.sets], dtype=np.int64),
        rejected=np.isin(np.arange(len(clusters.parent)), list(descent.adjusted)),
    )
    record = SetsRecord(
        design=replace(design, problem=problem.columns(problem.free[:0])),
        family=chosen,
        members=tuple(members),
        leaders=leaves[[one.leader for one in descent.sets]],
        correlations=np.array(list(map(columns.least_correlation, members, floors))),
        free=problem.free,
        idle=columns.idle,
        by_set={"pvalue_adj": np.array([one.pvalue for one in descent.sets])},
        notes=tuple(notes),
        details=tests,
    )
    record = described(record, descent.tested, models.variance.label)
    return HierarchicalSets(replace(record, method=(*rows.lines, *record.method)))


def _terms(design: Design, columns: ColumnView) -> list[Ints]:
    """The live columns of each leaf, in the order of their first."""
    live = np.flatnonzero(columns.live)
    if not len(live):
        raise InputError(
            "hierarchical_test has nothing to test: every column is constant, or is collinear "
            "with the unpenalized terms."
        )
    first = first_relatives(design.spec)[live]
    order = np.argsort(first, kind="stable")
    return np.split(live[order], np.flatnonzero(np.diff(first[order])) + 1)


def _refuse_wide_terms(design: Design, terms: list[Ints], most: int) -> None:
    """The effect of a term that no model can hold would be credited to other columns."""
    if wide := [term[0] for term in terms if len(term) > most]:
        raise InputError(
            f"The terms that begin with {list_some(design.spec.columns[wide])} have more than the "
            f"{most:,} columns that a model of these rows may hold, so no test could allow for "
            "them. Merge their levels, make them unpenalized, or leave them out."
        )
