"""Regression tables by repeated sample splitting: `hdlm` and `hdglm`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_count, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress, Seed
from hdreg.families import Family, Gaussian, check_family
from hdreg.formula import Design
from hdreg.inference.split.multi_split import SplitReport, run_splits
from hdreg.inference.split.selectors import Selector
from hdreg.models.arguments import ONE_PREDICTOR_FAMILIES, ModelData
from hdreg.models.glmnet import glmnet
from hdreg.models.hdlm_options import (
    SelectorArguments,
    SplitArguments,
    SplitOptions,
    StageArguments,
    TableArguments,
)
from hdreg.models.kinship_argument import refuse_related_rows
from hdreg.results.paths.model import Model, make_model
from hdreg.results.tables.ordinary_refit import ordinary_refit
from hdreg.results.tables.split import make_split_inference


@front_end
def hdlm(
    formula: Any,
    data: Any = None,
    *,
    bootstrap: int = 10,
    siglevel: float = 0.05,
    alpha: float = 0.5,
    max_size: int | None = None,
    n_select: int | None = None,
    pval_method: str = "median",
    ci_method: str = "markov",
    ci_k: int | None = None,
    point: str = "auto",
    selector: str | Callable[..., Any] | None = None,
    estimator: str | Callable[..., Any] | None = None,
    bayes: bool = False,
    bayes_iters: int = 1000,
    bayes_tune: Any = None,
    refit: bool | float = False,
    vcov: str = "auto",
    cluster: Any = None,
    maxlags: int | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Any:
    """A linear regression table with valid intervals and p-values, even when p is far above n.

    Each split selects columns on some rows and fits them by least squares on the others, and the
    splits are then combined (Meinshausen, Meier and Bühlmann 2009; Arnold's hdlm).

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.
    bootstrap : int
        The number of splits.
    siglevel : float
        The chance that an interval misses.
    alpha : float
        The mix of the default selector, an elastic net: above 0, and 1 for the lasso.
    max_size : int, optional
        The most columns in a split's model, counting unpenalised ones. With n2 rows to estimate
        on, the default is ``min(0.9 n2, n2 - 3)``. 0 returns the selector's Model on all rows.
    n_select : int, optional
        The rows that each split selects on. By default half.
    pval_method : {"median", "fdr", "holm", "QA"}
        How the splits' p-values are combined.
    ci_method : {"markov", "bonferroni"}
        The bound that sets the level of each split's interval.
    ci_k : int, optional
        The interval runs from the k-th lowest lower end to the k-th highest upper end. The default
        is the largest allowed, ``(bootstrap + 1) // 2``.
    point : {"auto", "median", "midpoint"}
        The median of the splits' estimates inside the interval, or the interval's middle.
        ``"auto"`` takes the medians, unless they fit clearly worse than the selector does. It then
        takes the selector's fit on all rows, inside the intervals.
    selector : str or callable, optional
        ``"lasso"``, ``"mcp"``, ``"scad"``, ``"iss"``, ``"sqrt"``, ``"lad"`` or ``"dantzig"``; or
        ``f(X, y)``, which gets standardised columns and returns coefficients, a Model or a CV.
    estimator : str or callable, optional
        ``"ols"``, ``"quantile"`` or ``"robust"``; or ``f(X, y)``, which gets the constant and the
        selected columns and returns an object with ``params`` and ``bse``.
    bayes : bool
        Sample a spike-and-slab posterior instead of splitting.
    bayes_iters : int
        The draws of each chain.
    bayes_tune : pair of float, optional
        The Beta prior on the fraction of the p columns that are in the model: by default (1, p).
    refit : bool or float
        Return an ordinary fit, on all rows, of the columns with a p-value under this (True: 1).
        Its p-values and intervals are the splits'.
    vcov : {"auto", "classical", "robust", "hac", "HC0", "HC1", "HC2", "HC3"}
        Each split's standard errors. ``"auto"`` is robust to heteroskedasticity, and clustered with
        `cluster`. Independent 0/1 outcomes or event times without weights keep their model's.
    cluster : str, array or pair, optional
        A column's name or one label a row. Rows with one label stay on one side of each split.
        Two give two-way clustering.
    maxlags : int, optional
        The lags of ``vcov="hac"``, which also keeps runs of consecutive rows together. An index
        of dates or periods gives their order.
    subset, weights, offset : str or array, optional
        A column's name, or one value a row. Weights are relative, and may be sampling weights.
    missing : {"drop", "raise", "mean"}
        With ``"mean"``, each split fills in predictors from the rows that it selects on.
    unpenalized : str or list, optional
        Terms that are in every split's model, and outside the adjustment for multiplicity. Each
        split also keeps their confounders. One of over 10 columns adjusts, but is not tested.
    standardize : bool
        Whether the selector sees standardised columns.
    intercept : bool
    tol, max_iter
        The accuracy and the limit of the selector's solver.
    seed : int or Generator, optional
        The one used is kept as ``result.seed``.
    n_jobs : int, optional
        The number of splits that run at once. It does not change the result.
    progress : bool or "auto"
        Whether to show a progress bar. "auto" does after two seconds in a terminal or notebook.

    Returns
    -------
    Inference
        With ``max_size=0`` a Model, and with `refit` a statsmodels result whose ``selection`` is
        the Inference.

    See Also
    --------
    hdglm : The same for binomial, Poisson and Cox models.
    debiased_lasso : More power, and standard errors.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.hdlm("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> lower, upper = fit.conf_int().loc["bmi"]
    >>> bool(0 < lower < fit.params["bmi"] < upper)
    True
    """
    options = SplitOptions(
        SplitArguments(bootstrap, n_select, pval_method, ci_method, ci_k, point),
        StageArguments(estimator, vcov, maxlags),
        SelectorArguments(alpha, max_size, selector, standardize, tol, max_iter),
        TableArguments(siglevel, refit, bayes, bayes_iters, bayes_tune),
    )
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, None, cluster
    )
    return _fit(inputs, Gaussian(), options, seed, Workers(n_jobs, progress))


@front_end
@as_in(hdlm, glmnet)
def hdglm(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    ties: str = "breslow",
    event: Any = None,
    censored: Any = None,
    bootstrap: int = 10,
    siglevel: float = 0.05,
    alpha: float = 0.5,
    max_size: int | None = None,
    n_select: int | None = None,
    pval_method: str = "median",
    ci_method: str = "markov",
    ci_k: int | None = None,
    point: str = "auto",
    selector: str | Callable[..., Any] | None = None,
    estimator: str | Callable[..., Any] | None = None,
    bayes: bool = False,
    bayes_iters: int = 1000,
    bayes_tune: Any = None,
    refit: bool | float = False,
    vcov: str = "auto",
    cluster: Any = None,
    maxlags: int | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Any:
    """`hdlm` for binomial, Poisson and Cox models.

    Splits are stratified by class or event. The second stage is maximum likelihood with Wald
    tests, and takes Firth's correction where the outcomes are separated. The default `max_size`
    is also at most half the events, or half the rarer class, in the rows to estimate on.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``. The response may be ``cbind(wins, losses)``,
        ``Surv(time, status)`` or ``Surv(start, stop, status)``, with ``strata(g)`` for survival.
    family : {"gaussian", "binomial", "poisson", "cox", "finegray"} or a statsmodels family
    selector, estimator
        As in `hdlm`, but the only names are the selectors ``"lasso"``, ``"mcp"`` and ``"scad"``.
    bayes : bool
        Sample a spike-and-slab posterior instead of splitting: a probit one, if binomial.

    Returns
    -------
    Inference
        Its tables and plots show odds, rate or hazard ratios with ``exponentiate=True``.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = rng.logistic(size=200) < 2 * X[:, 0]
    >>> fit = hd.hdglm(X, y, family="binomial", seed=1)
    >>> fit.pvalues_adj.drop("Intercept").idxmin()
    'x1'
    """
    chosen = check_family(
        family, ONE_PREDICTOR_FAMILIES, method="hdglm", ties=ties, censored=censored
    )
    chosen.check_variance(vcov)
    options = SplitOptions(
        SplitArguments(bootstrap, n_select, pval_method, ci_method, ci_k, point),
        StageArguments(estimator, vcov, maxlags),
        SelectorArguments(alpha, max_size, selector, standardize, tol, max_iter),
        TableArguments(siglevel, refit, bayes, bayes_iters, bayes_tune),
    )
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    return _fit(inputs, chosen, options, seed, Workers(n_jobs, progress))


def _fit(
    inputs: ModelData, family: Family, options: SplitOptions, seed: Seed, workers: Workers
) -> Any:
    options.refuse_unused()
    splits, stage, selection, table = options
    siglevel = check_number("siglevel", table.siglevel, above=0, below=1)
    threshold, seed = table.refit_threshold(), check_seed(seed)
    check_choice("progress", workers.progress, ("auto", True, False))
    if table.bayes and inputs.cluster is not None:
        raise InputError("bayes=True takes the rows as independent. Leave out bayes, or cluster.")
    design = inputs.design(family, for_inference=True)
    y = design.problem.y
    if family.least_squares and len(y) > 2 and ((y == y.min()) | (y == y.max())).all():
        warn(
            f"The response {design.spec.response_name!r} has only two values, and is fitted as "
            "Gaussian. For a logistic model use hdglm(..., family='binomial')."
        )
    if selection.selects_only:
        return _select_on_all_rows(design, selection.make_selector(family), seed, workers)
    variance = stage.variance(design, family)
    method = "bayes=True" if table.bayes else "sample splitting"
    refuse_related_rows(design, family, method, splits=not table.bayes)
    if table.bayes:
        from hdreg.models.bayes import bayes_table

        sampling = table.bayes_iters, table.bayes_tune
        result = bayes_table(design, family, siglevel, seed, *sampling, workers)
    else:
        m = check_count("bootstrap", splits.bootstrap)
        rules, job = splits.rules(m), options.job(design, family, variance)
        run = run_splits(job, m, seed, workers)
        _warn_of_splits(run.reports)
        result = make_split_inference(design, job, run, rules, siglevel=siglevel, seed=seed)
    if threshold is None:
        return result
    estimator = stage.checked_estimator(family)
    return ordinary_refit(design, family, variance, result, threshold, estimator)


def _warn_of_splits(reports: list[SplitReport]) -> None:
    failures = [report.selector_failure for report in reports if report.selector_failure]
    if len(failures) == len(reports):
        raise InputError(f"The selector reached no model in any split. {failures[0]}")
    if failures:
        warn(
            f"The selector reached no model in {len(failures)} of {len(reports)} splits, which "
            f"costs power. {failures[0]}"
        )
    if missed := sum(not report.selector_converged for report in reports):
        warn(
            f"The selector did not converge in {missed} of {len(reports)} splits. The tests stay "
            "valid, but may have lost power. Raise max_iter, or tol.",
            ConvergenceWarning,
        )
    if failed := sum(report.failed for report in reports):
        warn(
            f"In {failed} of {len(reports)} splits nothing could be estimated: the response did "
            "not vary there, or the fit failed. They count as no evidence. Try a smaller n_select "
            "or max_size."
        )


def _select_on_all_rows(design: Design, selector: Selector, seed: int, workers: Workers) -> Model:
    rng = np.random.default_rng(seed)
    [point] = workers.run(selector.fit, design.problem, [rng], "Selection")
    if not len(point):
        raise InputError(f"The selector reached no model, since {point.stop_reason}. Try another.")
    for message in point.warnings:
        warn(message)
    point = replace(point, notes=(*point.notes, f"Selection on all rows: {selector.label}."))
    return make_model(design, selector.fitter, point, seed=seed)
