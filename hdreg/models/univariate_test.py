"""One column at a time: `univariate_test`."""

from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_flag, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers, count_workers
from hdreg.base.types import Ints, Progress, Seed
from hdreg.data.problem import Problem
from hdreg.families import Family, check_family
from hdreg.formula import Design
from hdreg.formula.assemble.recipe import Recipe
from hdreg.formula.opened.recipe import OpenedRecipe
from hdreg.inference.kinship.marginal import null_models
from hdreg.inference.linear.dependence import CORRECTIONS, Variance, choose_variance
from hdreg.inference.marginal.scan import Scan
from hdreg.inference.multiplicity import ADJUSTMENTS
from hdreg.models.arguments import ModelData
from hdreg.models.debiased_lasso import debiased_lasso
from hdreg.models.kinship_argument import read_kinship
from hdreg.results.tables.univariate import UnivariateInference, make_univariate_inference

_FAMILIES = ("gaussian", "binomial", "poisson", "cox")
_BASES = ("bs(", "ns(", "cr(", "cc(", "te(", "poly(")


@front_end
@as_in(debiased_lasso)
def univariate_test(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    unpenalized: Any = None,
    kinship: Any = "auto",
    cluster: Any = None,
    adjust: str = "BH",
    siglevel: float = 0.05,
    vcov: str = "auto",
    randomized: bool = False,
    seed: Seed = None,
    ties: str = "breslow",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    event: Any = None,
    intercept: bool = True,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> UnivariateInference:
    """Test each column beside the unpenalised terms alone, as in a genome-wide association study.

    These are marginal tests: a column that only correlates with a cause is significant too. The
    columns of a factor or a spline are fitted together. One pass reads the matrix, and a Dask
    array is tested on its workers.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.
    family : {"gaussian", "binomial", "poisson", "cox"}
        A Cox formula may hold ``strata(g)``.
    unpenalized : str or list, optional
        The covariates: terms that are in every model, and are not tested.
    kinship : "auto", "design", None or a matrix
        The covariance of a random effect for related rows. ``"auto"`` takes it from a PLINK file
        if it matters, and tests each chromosome without its own variants. It adds genomic control
        for ancestry that is too faint to model.
    adjust : {"BH", "BY", "holm", "bonferroni", "none"}
        How p-values are adjusted over the estimable columns. ``"fdr"`` means ``"BH"``.
    vcov : {"auto", "robust", "classical", "HC0", "HC1", "HC2", "HC3"}
        ``"auto"`` is robust to heteroskedasticity, or clustered with `cluster`, and guards rare
        columns with a saddlepoint p-value and Firth's estimate. The others are the textbook's
        Wald tests, which have no such guard: ``"classical"`` is PLINK's.
    randomized : bool
        For a binary outcome without weights or clusters. A rare column has few possible p-values,
        so its exact test is conservative. This draws each p-value from within its step, which
        makes null p-values uniform, as a QQ plot assumes.
    seed : int or Generator, optional
        For `randomized`.
    n_jobs : int, optional
        The number of pieces of the matrix that are tested at once. It does not change the result.

    Returns
    -------
    Inference
        With ``inflation``, and the plots ``"manhattan"``, ``"qq"`` and ``"volcano"``. A column that
        is not estimable, such as a monomorphic variant, has NaN and a p-value of 1.

    See Also
    --------
    debiased_lasso : Each column given all the others.
    susie : Which of some correlated columns are the causes.

    Examples
    --------
    >>> import hdreg as hd
    >>> scan = hd.univariate_test("y ~ .", hd.datasets.load("diabetes"), unpenalized="age + sex")
    >>> scan.pvalues.idxmin()
    'bmi'
    """
    chosen = check_family(family, _FAMILIES, method="univariate_test", ties=ties)
    adjust = check_choice("adjust", adjust, (*ADJUSTMENTS, "fdr")).replace("fdr", "BH")
    siglevel = check_number("siglevel", siglevel, above=0, below=1)
    vcov = check_choice("vcov", vcov, ("auto", "robust", "classical", *CORRECTIONS))
    workers = Workers(n_jobs, check_choice("progress", progress, ("auto", True, False)))
    count_workers(n_jobs)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design = inputs.design(chosen, for_inference=True)
    problem = design.problem
    if len(problem.free) == problem.p:
        raise InputError("Every column is in unpenalized=, so none is left to test.")
    if vcov in CORRECTIONS[2:] and (cluster is not None or chosen.response == "survival"):
        raise InputError(
            f"univariate_test has vcov={vcov!r} only for independent rows, and not for clusters "
            "or a Cox model. Leave it out, or pass 'HC1'."
        )
    variance = choose_variance(vcov, None, problem)
    if check_flag("randomized", randomized):
        _check_randomizable(problem, chosen, variance)
    elif seed is not None:
        raise InputError("seed is for randomized=True. Without that no p-value is random.")
    related, lines, control = read_kinship(kinship, design, chosen, progress)
    mixed, terms = None, design.spec.term_of_column
    if related is not None:
        models = null_models(related, problem, chosen, terms, variance.is_guarded, progress)
        mixed, lines = models if models.ratio > 0 else None, (*lines, models.line)
    drawn = check_seed(seed) if randomized else None
    scan = Scan(problem, chosen, variance, _wide_terms(design), workers, siglevel, drawn)
    return make_univariate_inference(design, scan, scan.run(mixed, adjust, control), adjust, lines)


def _check_randomizable(problem: Problem, family: Family, variance: Variance) -> None:
    is_plain = variance.is_guarded and not variance.ways and problem.weights is None
    if not (is_plain and family.response == "binary"):
        raise InputError(
            "randomized=True needs the exact test of a 0/1 outcome: family='binomial', without "
            "weights, trials, cluster or another vcov."
        )


def _wide_terms(design: Design) -> list[Ints]:
    """The tested columns of each factor, spline or product of those. A matrix is no such term."""
    recipe = design.spec.recipe
    recipe = recipe.inner if isinstance(recipe, OpenedRecipe) else recipe
    if not isinstance(recipe, Recipe):
        return []
    terms = []
    for start, width, term, _ in recipe.plan.blocks:
        numeric = (v for v in map(recipe.plan.variable, term) if v and v.levels is None)
        if all(len(v.suffixes) == 1 or v.label.startswith(_BASES) for v in numeric):
            terms.append(np.setdiff1d(np.arange(start, start + width), design.problem.free))
    return [term for term in terms if len(term) > 1]
