"""A regression table from all the rows: `debiased_lasso`."""

from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_number, check_seed
from hdreg.base.errors import ConvergenceWarning, InputError, list_some, warn
from hdreg.base.memory import require_memory
from hdreg.base.types import Ints, Progress, Seed
from hdreg.families import Family, check_family
from hdreg.formula import Design
from hdreg.inference.debias.debiasing import Corrections, Pilot, correct, default_lambdas, fit_pilot
from hdreg.inference.multiplicity import ADJUSTMENTS
from hdreg.models.arguments import ModelData, solver_options
from hdreg.report.coefficients import INTERCEPT
from hdreg.results.tables.debiased import make_debiased_inference
from hdreg.results.tables.inference import Inference

_FEWEST_ROWS = 3


@front_end
def debiased_lasso(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    siglevel: float = 0.05,
    adjust: str = "holm",
    terms: Any = None,
    lambda_: float | None = None,
    lambda_nodewise: float | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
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
    family : {"gaussian", "binomial"}
    siglevel : float
        The chance that an interval misses.
    adjust : {"holm", "bonferroni", "BH", "BY", "none"}
        How p-values are adjusted over the penalised columns. ``"fdr"`` means ``"BH"``.
    terms : str or list, optional
        Assess, and adjust over, only these terms or columns. The model still holds the others.
        The intercept and unpenalised terms are always assessed.
    lambda_ : float, optional
        The pilot's penalty: that of ``slim`` for Gaussian, ``sqrt(log(p) / n)`` by default, and
        that of ``glmnet`` for binomial.
    lambda_nodewise : float, optional
        The penalty of the square-root lasso of each column on the others, by default
        ``0.7 * sqrt(log(p) / n)``. With at least 4 rows a column and at most 2,000 columns, it
        and a Gaussian pilot's default to 0, which gives the exact table of least squares.
    subset, weights, offset : str or array, optional
        A column's name, or one value a row. Weights are relative, as in `hdlm`.
    missing : {"drop", "raise", "mean"}
    unpenalized : str or list, optional
        Terms that no fit penalises, and that are outside the adjustment for multiplicity.
    event : optional
        The level of a binary response that counts as the event. By default the later.
    standardize : bool
        Only True: the penalties are set for standardised columns.
    intercept : bool
    tol, max_iter
        The accuracy and the limit of each lasso.
    seed : int or Generator, optional
        The table is not random. This seeds only the randomised residuals of a binomial Q-Q plot.
    n_jobs : int, optional
        The number of blocks of columns that run at once. It does not change the result.
    progress : bool or "auto"

    Returns
    -------
    Inference
        With ``bse``, the standard errors, and ``pilot_params``, the lasso that predicts.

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
    chosen = check_family(family, ("gaussian", "binomial"), method="debiased_lasso")
    siglevel = check_number("siglevel", siglevel, above=0, below=1)
    adjust = check_choice("adjust", adjust, (*ADJUSTMENTS, "fdr")).replace("fdr", "BH")
    solving = solver_options(standardize, tol, max_iter)
    if not solving.pop("standardize"):
        raise InputError(
            "standardize=False does not suit debiased_lasso, whose penalties are set for "
            "standardised columns. Leave it out: the table is in the data's units anyway."
        )
    seed = None if seed is None else check_seed(seed)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event
    )
    design = inputs.design(chosen)
    columns = _asked_columns(design, terms)
    lambda_, nodewise = _penalties(design, chosen, lambda_, lambda_nodewise)
    pilot = fit_pilot(design.problem, chosen, lambda_, **solving)
    running: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
    found = correct(
        design.problem, pilot, columns, nodewise, max_iter=solving["max_iter"], **running
    )
    return make_debiased_inference(
        design,
        chosen,
        pilot,
        columns,
        found,
        nodewise=nodewise,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        notes=_raise_warnings(design, pilot, columns, found, solving["tol"]),
    )


def _asked_columns(design: Design, terms: Any) -> Ints:
    problem = design.problem
    if problem.n < _FEWEST_ROWS or problem.p == 0:
        raise InputError(
            f"debiased_lasso needs at least {_FEWEST_ROWS} rows and 1 column, and there are "
            f"{problem.n} and {problem.p}."
        )
    if terms is None:
        return np.arange(problem.p)
    names = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    if not names:
        raise InputError("terms is empty. Name some terms, or leave it out to assess them all.")
    slopes = [name for name in names if str(name) != INTERCEPT or not problem.intercept]
    return np.union1d(design.spec.resolve(slopes), problem.free)


def _penalties(design: Design, family: Family, pilot: Any, nodewise: Any) -> tuple[float, float]:
    problem = design.problem
    values = list(default_lambdas(problem, family))
    for at, (name, given) in enumerate({"lambda_": pilot, "lambda_nodewise": nodewise}.items()):
        if given is None:
            continue
        values[at] = check_number(name, given, at_least=0)
        if values[at] == 0 and problem.p + problem.intercept >= problem.n:
            raise InputError(
                f"{name}=0 needs more rows than coefficients, and there are {problem.n:,} rows "
                f"for {problem.p:,} columns. Give a positive value, or leave it out."
            )
    if values[1] == 0:
        require_memory(56 * problem.p**2, "An exact projection", "Give a positive lambda_nodewise.")
    return values[0], values[1]


def _raise_warnings(
    design: Design, pilot: Pilot, columns: Ints, found: Corrections, tol: float
) -> tuple[str, ...]:
    """Warn of what went wrong, and return the same sentences for the summary."""
    shift, notes = int(design.problem.intercept), list(pilot.point.warnings)
    lost = np.setdiff1d(columns[np.isinf(found.se[shift:])], pilot.point.constant)
    if len(lost):
        names = list_some(design.spec.columns[lost])
        notes.append(
            f"Not assessed, since other columns reproduce them: {names}. They have unbounded "
            "intervals and a p-value of 1. Keep one of each set of copies to test it."
        )
    for note in notes:
        warn(note)
    if shift and np.isinf(found.se[0]):
        notes.append("The intercept is not assessed: the columns all but reproduce a constant.")
    kkt = np.concatenate([pilot.point.kkt, found.kkt])
    if missed := int((kkt > tol).sum()):
        notes.append(
            f"{missed:,} of {len(kkt):,} lasso fits did not converge: kkt reaches {kkt.max():.2g}, "
            f"and tol is {tol:.2g}. Raise max_iter, or tol."
        )
        warn(notes[-1], ConvergenceWarning)
    return tuple(notes)
