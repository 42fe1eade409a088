"""Ordinary regression tables, without a penalty: `lm` and `glm`."""

from typing import Any

from hdreg.base.calls import front_end
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.types import Progress, Seed
from hdreg.data.problem import Problem
from hdreg.families import Family, check_family
from hdreg.inference.information import count_events
from hdreg.inference.ordinary import fit_ordinary
from hdreg.models.arguments import EVERY_FAMILY, ModelData
from hdreg.models.debiased_lasso import debiased_lasso
from hdreg.models.table_arguments import table_options
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.ordinary import make_ordinary_inference

_FEWEST_EVENTS_A_COLUMN = 2
_FEW_COLUMNS = 5


@front_end
@as_in(debiased_lasso)
def glm(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    siglevel: float = 0.05,
    adjust: str = "none",
    terms: Any = None,
    vcov: str = "auto",
    cluster: Any = None,
    sampling_strata: Any = None,
    maxlags: int | None = None,
    ties: str = "breslow",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    event: Any = None,
    censored: Any = None,
    intercept: bool = True,
    seed: Seed = None,
    progress: Progress = "auto",
) -> Inference:
    """A generalised linear or Cox model by maximum likelihood, with robust standard errors.

    A coefficient that separates the outcomes has no finite estimate, and a likelihood-ratio test.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``. The response may be ``cbind(wins, losses)``,
        ``Surv(time, status)`` or ``Surv(start, stop, status)``, with ``strata(g)`` for survival.
    family : str or statsmodels family
        "gaussian", "binomial", "poisson", "cox" or "finegray"; "ordinal", whose first rows are its
        cut points; "multinomial", with a row for each column and each class but the first; or an
        object such as ``Binomial(Probit())``, ``Gamma(Log())`` or
        ``NegativeBinomial(alpha=0.5)``.
    adjust : {"none", "holm", "maxT", "bonferroni", "BH", "BY"}
        How p-values are adjusted over the columns.
    terms : str or list, optional
        List, and adjust over, only these terms or columns. The model still holds the others.
    seed : int or Generator, optional
        The table is not random. This seeds ``"maxT"``, simultaneous intervals and Q-Q plots.

    Returns
    -------
    Inference
        Its tables and plots show odds, rate or hazard ratios with ``exponentiate=True``.

    See Also
    --------
    debiased_lasso : For more columns than the rows or the events can bear.

    Examples
    --------
    >>> import hdreg as hd
    >>> trial = hd.datasets.load("gbsg2")
    >>> fit = hd.glm("Surv(time, status) ~ horTh + pnodes", trial, family="cox")
    >>> fit.tidy(exponentiate=True).estimate.round(2).tolist()
    [0.7, 1.06]
    """
    chosen = check_family(family, EVERY_FAMILY, method="glm", ties=ties, censored=censored)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, None, intercept, event, cluster
    )
    design = inputs.design(
        chosen,
        allow_empty=True,
        for_inference=True,
        with_margins=True,
        labels={"sampling_strata": sampling_strata},
    )
    _require_room(design.problem, chosen)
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
    fit = fit_ordinary(design.problem, chosen, options.variance)
    return make_ordinary_inference(design, chosen, fit, options)


@front_end
@as_in(glm)
def lm(
    formula: Any,
    data: Any = None,
    *,
    siglevel: float = 0.05,
    adjust: str = "none",
    terms: Any = None,
    vcov: str = "auto",
    cluster: Any = None,
    sampling_strata: Any = None,
    maxlags: int | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    intercept: bool = True,
    seed: Seed = None,
    progress: Progress = "auto",
) -> Inference:
    """Ordinary least squares, with standard errors that are robust to heteroskedasticity.

    ``vcov="classical"`` gives the table of R's ``summary(lm())``, and ``"HC1"`` Stata's robust one.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.

    Returns
    -------
    Inference

    See Also
    --------
    glm : Other families.
    debiased_lasso : For more columns than the rows can bear.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.lm("y ~ bmi + bp", hd.datasets.load("diabetes"))
    >>> fit.params.round(2).tolist()
    [-203.62, 8.52, 1.38]
    """
    return glm(
        formula,
        data,
        siglevel=siglevel,
        adjust=adjust,
        terms=terms,
        vcov=vcov,
        cluster=cluster,
        sampling_strata=sampling_strata,
        maxlags=maxlags,
        subset=subset,
        weights=weights,
        offset=offset,
        missing=missing,
        intercept=intercept,
        seed=seed,
        progress=progress,
    )


def _require_room(problem: Problem, family: Family) -> None:
    """Refuse a model with too many columns for its tests to hold."""
    remedy = "Use fewer columns, or debiased_lasso, which takes any number."
    if family.only_contrasts:
        remedy = "Use fewer columns, merge rare classes, or predict with glmnet."
    if not (size := problem.p + (problem.intercept or family.response == "ordered")):
        raise InputError("The model has no column and no intercept, so there is nothing to fit.")
    if size >= problem.n:
        raise InputError(
            f"The model has {size:,} coefficients for {problem.n:,} rows, which leaves nothing to "
            f"measure the noise by. {remedy}"
        )
    events = count_events(problem, family)
    if problem.p > max(events / _FEWEST_EVENTS_A_COLUMN, _FEW_COLUMNS):
        raise InputError(
            f"The model has {problem.p:,} columns for {events:,.0f} events or rarer outcomes. With "
            f"under {_FEWEST_EVENTS_A_COLUMN} a column, maximum likelihood is far off. {remedy}"
        )
