"""A regression table from all the rows: `debiased_lasso`."""

from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, list_some, warn
from hdreg.base.types import Ints, Progress, Seed
from hdreg.data.problem import Problem
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.inference.debias.debiasing import (
    Corrections,
    Debiasing,
    default_nodewise,
    is_tall,
    keeps_covariance,
)
from hdreg.inference.debias.pilot import Pilot, PilotFitter
from hdreg.inference.linear.dependence import Variance, choose_variance
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.models.arguments import ModelData, solver_options
from hdreg.models.hdlm import hdglm
from hdreg.report.coefficients import INTERCEPT
from hdreg.results.labelled import term_labels
from hdreg.results.tables.debiased import make_debiased_inference
from hdreg.results.tables.inference import Inference

_FAMILIES = ("gaussian", "binomial", "poisson", "cox", "finegray")
_FEWEST_ROWS = 3


@front_end
@as_in(hdglm)
def debiased_lasso(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    siglevel: float = 0.05,
    adjust: str = "holm",
    terms: Any = None,
    scores: str = "orthogonal",
    vcov: str = "auto",
    cluster: Any = None,
    maxlags: int | None = None,
    ties: str = "breslow",
    lambda_: float | None = None,
    lambda_nodewise: float | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    censored: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Inference:
    """An estimate, standard error, interval and p-value for each coefficient, from all the rows.

    A lasso is fitted, and each coefficient is corrected along the part of its column that the
    others do not explain (Zhang and Zhang 2014; van de Geer et al. 2014). The tests are
    approximate, and assume that few coefficients are non-zero.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.
    family : {"gaussian", "binomial", "poisson", "cox", "finegray"}
        A Cox formula may hold ``strata(g)``.
    adjust : {"holm", "maxT", "bonferroni", "BH", "BY", "none"}
        How p-values are adjusted over the penalised columns. ``"fdr"`` means ``"BH"``.
        ``"maxT"`` is a bootstrap, with more power than Holm's among correlated columns.
    terms : str or list, optional
        Assess, and adjust over, only these terms or columns. The model still holds the others.
        The intercept and unpenalised terms are always assessed.
    scores : {"orthogonal", "nodewise"}
        Orthogonal scores keep the pilot's shrinkage out of the estimates. Nodewise ones do not, so
        their intervals are too narrow where columns are strongly correlated.
    vcov : {"auto", "classical", "robust", "hac"}
        The standard errors. ``"auto"`` is clustered with `cluster`, classical for a table of plain
        least squares, and else robust to uneven noise. ``"hac"`` is Newey-West's, in row order.
    cluster : str, array or pair, optional
        A column's name or one label a row, for rows that are not independent. Two give two-way
        clustering.
    maxlags : int, optional
        The lags of ``vcov="hac"``, by default ``4 * (n / 100) ** (2 / 9)``.
    lambda_ : float, optional
        The pilot's penalty: that of ``slim`` for Gaussian, ``sqrt(log(p) / n)`` by default, and
        that of ``glmnet`` for the other families.
    lambda_nodewise : float, optional
        The penalty of the square-root lasso of each column on the others, by default
        ``0.7 * sqrt(log(p) / n)``. With at least 4 rows a column and at most 2,000 columns, it
        and a Gaussian pilot's default to 0, which gives the exact table of least squares.
    missing : {"drop", "raise", "mean"}
    unpenalized : str or list, optional
        Terms that no fit penalises, and that are outside the adjustment for multiplicity.
    standardize : bool
        Only True: the penalties are set for standardised columns.
    tol, max_iter
        The accuracy and the limit of each lasso.
    seed : int or Generator, optional
        The default table is not random. This seeds ``"maxT"``, simultaneous intervals and the
        residuals of a Q-Q plot of counts.
    n_jobs : int, optional
        The number of blocks of columns that run at once. It does not change the result.

    Returns
    -------
    Inference
        With ``bse``, ``cov_params()``, ``test()``, and ``pilot_params``, the lasso that predicts.

    See Also
    --------
    hdlm : Less power, under weaker assumptions.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 200))
    >>> fit = hd.debiased_lasso(X, X[:, 0] - X[:, 5] + rng.standard_normal(100))
    >>> list(fit.tidy().query("pvalue_adj < 0.001").term)
    ['x1', 'x6']
    """
    chosen = check_family(family, _FAMILIES, method="debiased_lasso", ties=ties, censored=censored)
    chosen.check_variance(vcov)
    siglevel = check_number("siglevel", siglevel, above=0, below=1)
    adjust = check_choice("adjust", adjust, (*WITH_MAX_T, "fdr")).replace("fdr", "BH")
    orthogonal = check_choice("scores", scores, ("orthogonal", "nodewise")) == "orthogonal"
    solving = solver_options(standardize, tol, max_iter)
    if not solving.pop("standardize"):
        raise InputError(
            "standardize=False does not suit debiased_lasso, whose penalties are set for "
            "standardised columns. Leave it out: the table is in the data's units anyway."
        )
    seed = None if seed is None and adjust != "maxT" else check_seed(seed)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design = inputs.design(chosen)
    problem, named = design.problem, _named_columns(design, terms)
    columns = np.arange(problem.p) if named is None else np.union1d(named, problem.free)
    columns = np.append(np.full(int(problem.intercept), -1), columns)

    least_squares = 0.0 if chosen.least_squares and is_tall(problem) else None
    lambda_ = _penalty("lambda_", lambda_, problem, least_squares)
    nodewise = _penalty("lambda_nodewise", lambda_nodewise, problem, None)
    nodewise = default_nodewise(problem) if nodewise is None else nodewise
    is_plain = chosen.least_squares and lambda_ == 0 == nodewise
    variance = choose_variance(vcov, maxlags, problem)
    if is_plain and vcov == "auto" and problem.clusters is None:
        variance = Variance("classical")
    if adjust == "maxT" and nodewise > 0 and not keeps_covariance(problem, variance, len(columns)):
        raise InputError(
            f"adjust='maxT' needs the covariance of {len(columns):,} estimates, which is too large "
            "to keep. Name fewer terms, or use adjust='holm'."
        )
    fitter = PilotFitter(chosen, lambda_, orthogonal, **solving)
    method = Debiasing(problem, fitter, nodewise, orthogonal, variance)
    pilot = method.fit_pilot()
    found = method.correct(pilot, columns, n_jobs=n_jobs, progress=progress)
    return make_debiased_inference(
        design,
        method,
        pilot,
        columns,
        found,
        named=named,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        notes=_raise_warnings(design, pilot, columns, found, solving["tol"]),
        progress=progress,
    )


def _named_columns(design: Design, terms: Any) -> Ints | None:
    problem = design.problem
    if problem.n < _FEWEST_ROWS or problem.p == 0:
        raise InputError(
            f"debiased_lasso needs at least {_FEWEST_ROWS} rows and 1 column, and there are "
            f"{problem.n} and {problem.p}."
        )
    if terms is None:
        return None
    names = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    if not names:
        raise InputError("terms is empty. Name some terms, or leave it out to assess them all.")
    slopes = [name for name in names if str(name) != INTERCEPT or not problem.intercept]
    if not slopes:
        return np.zeros(0, dtype=np.int64)
    return design.spec.resolve(slopes)


def _penalty(name: str, given: Any, problem: Problem, default: float | None) -> float | None:
    if given is None:
        return default
    value = check_number(name, given, at_least=0)
    if value == 0 and problem.p + problem.intercept >= problem.n:
        raise InputError(
            f"{name}=0 needs more rows than coefficients, and there are {problem.n:,} rows for "
            f"{problem.p:,} columns. Give a positive value, or leave it out."
        )
    return value


def _raise_warnings(
    design: Design, pilot: Pilot, columns: Ints, found: Corrections, tol: float
) -> tuple[str, ...]:
    """Warn of what went wrong, and return the same sentences for the summary."""
    notes, slopes = list(pilot.point.warnings), columns >= 0
    lost = np.setdiff1d(columns[slopes & found.reproduced], pilot.point.constant)
    if len(lost):
        names = list_some(design.spec.columns[lost])
        notes.append(
            f"Not assessed, since other columns reproduce them: {names}. They have unbounded "
            "intervals and a p-value of 1. Keep one of each set of copies to test it."
        )
    for note in notes:
        warn(note)
    if found.reproduced[~slopes].any():
        notes.append("The intercept is not assessed: the columns all but reproduce a constant.")
    if (alone := np.isinf(found.se) & ~found.reproduced).any():
        names = list_some(term_labels(design)[columns[alone] + design.problem.intercept])
        notes.append(
            f"No standard error, since the fit leaves no residual in a row or cluster that they "
            f"rest on: {names}."
        )
    kkt = np.concatenate([pilot.point.kkt, found.kkt])
    if missed := int((kkt > tol).sum()):
        notes.append(
            f"{missed:,} of {len(kkt):,} lasso fits did not converge: kkt reaches {kkt.max():.2g}, "
            f"and tol is {tol:.2g}. Raise max_iter, or tol."
        )
        warn(notes[-1], ConvergenceWarning)
    return tuple(notes)
