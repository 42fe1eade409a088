"""A regression table from all the rows: `debiased_lasso`."""

from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import count_workers
from hdreg.base.types import Progress, Seed
from hdreg.data.problem import Problem
from hdreg.families import check_family
from hdreg.inference.debias.debiasing import (
    DebiasedFit,
    Debiasing,
    default_nodewise,
    keeps_covariance,
    loaded_for,
)
from hdreg.inference.debias.pilot import PilotFitter
from hdreg.inference.information import Information
from hdreg.inference.ordinary import fit_ordinary
from hdreg.models.arguments import ModelData, solver_options
from hdreg.models.hdlm import hdglm
from hdreg.models.kinship_argument import independent_rows
from hdreg.models.table_arguments import table_options
from hdreg.results.tables.debiased import make_debiased_inference, make_unpenalised_inference
from hdreg.results.tables.inference import Inference

_FAMILIES = ("gaussian", "binomial", "poisson", "ordinal", "cox", "finegray")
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
    kinship: Any = "auto",
    sampling_strata: Any = None,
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

    Plentiful data need no penalty, and get the table of `lm` or `glm`: that takes 4 rows a column,
    or 10 events. With fewer events, but 4 a column or at most 10 columns, the fit is Firth's.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.
    family : {"gaussian", "binomial", "poisson", "ordinal", "cox", "finegray"}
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
    vcov : {"auto", "robust", "classical", "hac", "HC0", "HC1", "HC2", "HC3"}
        The standard errors. ``"auto"`` is clustered with `cluster`, and else robust to
        heteroskedasticity. ``"hac"`` is Newey-West's, in the order of an index of dates or else of
        the rows. ``"HC0"`` to ``"HC3"`` are the textbook's, or with `cluster` CR0 to CR3, without
        the default's allowance for skewness and for few effective rows.
    cluster : str, array or pair, optional
        A column's name or one label a row, for rows that are not independent. Two give two-way
        clustering.
    kinship : matrix, {"auto", "design"} or None
        The covariance of a random effect, for related rows: a square matrix, or the columns to
        compute it from. ``"auto"`` takes a PLINK file's own, without the tested chromosome, if its
        rows are related, and otherwise none. It adds genomic control for ancestry that is too faint
        to model. ``"design"`` takes the penalised columns.
    sampling_strata : str or array, optional
        A survey's strata, within which `cluster` is read. The variance is then the linearised one
        of R's ``svyglm``, and counts the clusters outside `subset` too.
    maxlags : int, optional
        The lags of ``vcov="hac"``, by default ``4 * (n / 100) ** (2 / 9)``.
    lambda_ : float, optional
        The pilot's penalty: that of ``slim`` for Gaussian, ``sqrt(log(p) / n)`` by default, and
        that of ``glmnet`` for the other families. 0 gives least squares or maximum likelihood.
    lambda_nodewise : float, optional
        The penalty of the square-root lasso of each column on the others, by default
        ``0.7 * sqrt(log(p) / n)``, or 0 with at least 4 rows a column.
    weights : str or array, optional
        Relative weights, such as a survey's. Only ``vcov="classical"`` takes them as precisions.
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
    orthogonal = check_choice("scores", scores, ("orthogonal", "nodewise")) == "orthogonal"
    solving = solver_options(standardize, tol, max_iter)
    if not solving.pop("standardize"):
        raise InputError(
            "standardize=False does not suit debiased_lasso, whose penalties are set for "
            "standardised columns. Leave it out: the table is in the data's units anyway."
        )
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design = inputs.design(
        chosen, for_inference=True, with_margins=True, labels={"sampling_strata": sampling_strata}
    )
    problem = design.problem
    if problem.n < _FEWEST_ROWS or problem.p == 0:
        raise InputError(
            f"debiased_lasso needs at least {_FEWEST_ROWS} rows and 1 column, and there are "
            f"{problem.n} and {problem.p}."
        )
    options = table_options(
        design,
        chosen,
        siglevel=siglevel,
        adjust=adjust,
        terms=terms,
        vcov=vcov,
        maxlags=maxlags,
        seed=seed,
        progress=progress,
    )
    count_workers(n_jobs)
    lambda_ = _penalty("lambda_", lambda_, problem)
    nodewise = _penalty("lambda_nodewise", lambda_nodewise, problem)
    information = Information.of(problem, chosen)
    estimator = information.estimator(chosen)
    if lambda_ is not None:
        estimator = "lasso" if lambda_ else "plain"
    rows = independent_rows(kinship, design, chosen, progress, for_estimates=True)
    problem, fitted, variance = rows.problem, rows.family, rows.variance(options.variance)
    if estimator != "lasso" and not nodewise:
        firth = estimator == "firth" and not rows.is_whitened
        ordinary = fit_ordinary(
            problem, fitted, variance, firth=firth, least_noise=rows.least_noise
        )
        return make_unpenalised_inference(design, chosen, ordinary, options, rows, firth=firth)

    if nodewise is None:
        nodewise = default_nodewise(information)
    columns = options.columns(design)
    problem = loaded_for(problem, columns)
    is_kept = not nodewise or keeps_covariance(problem, variance, len(columns))
    if options.adjust == "maxT" and not is_kept:
        raise InputError(
            f"adjust='maxT' needs the covariance of {len(columns):,} estimates, which is too large "
            "to keep. Name fewer terms, or use adjust='holm'."
        )
    fitter = PilotFitter(fitted, information, lambda_, orthogonal, **solving)
    method = Debiasing(problem, fitter, nodewise, orthogonal, variance, rows.least_noise)
    fit = method.fit(columns, n_jobs, progress)
    notes = _raise_warnings(fit, solving["tol"])
    return make_debiased_inference(design, chosen, fit, options, rows, notes)


def _penalty(name: str, given: Any, problem: Problem) -> float | None:
    if given is None:
        return None
    value = check_number(name, given, at_least=0)
    if value == 0 and problem.p + problem.intercept >= problem.n:
        raise InputError(
            f"{name}=0 needs more rows than coefficients, and there are {problem.n:,} rows for "
            f"{problem.p:,} columns. Give a positive value, or leave it out."
        )
    return value


def _raise_warnings(fit: DebiasedFit, tol: float) -> tuple[str, ...]:
    """Warn of what went wrong in the lassos, and return the same sentences for the summary."""
    point = fit.pilot.point
    notes = [] if fit.estimates.separation is not None else list(point.warnings)
    for note in notes:
        warn(note)
    kkt = np.concatenate([point.kkt, fit.kkt])
    if missed := int((kkt > tol).sum()):
        notes.append(
            f"{missed:,} of {len(kkt):,} lasso fits did not converge: kkt reaches {kkt.max():.2g}, "
            f"and tol is {tol:.2g}. Raise max_iter, or tol."
        )
        warn(notes[-1], ConvergenceWarning)
    return tuple(notes)
