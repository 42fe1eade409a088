"""Credible sets from the sum of single effects: `susie`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import front_end
from hdreg.base.checks import check_count, check_flag, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.types import Floats, Progress
from hdreg.data.problem import Problem
from hdreg.data.scaling import FittingScale, centre_response, design_matrix
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.sets.single_effects import SingleEffects, credible_sets, fit_single_effects
from hdreg.models.arguments import ModelData, by_column
from hdreg.models.hdlm import hdlm
from hdreg.models.set_arguments import competing_columns
from hdreg.results.sets.credible import CredibleSets, SusieDetails, described
from hdreg.results.sets.record import SetsRecord
from hdreg.solvers.raw_path import RawPath


@front_end
@as_in(hdlm)
def susie(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    max_effects: int = 10,
    coverage: float = 0.95,
    min_correlation: float = 0.5,
    min_bayes_factor: float = 3,
    prior_weights: Any = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-3,
    max_iter: int = 1000,
    progress: Progress = "auto",
) -> CredibleSets:
    """For each of a few effects, the columns on which it probably lies.

    The sum of single effects (Wang, Sarkar, Carbonetto and Stephens 2020) puts each effect on one
    unknown column, and estimates its prior variance and the noise level. The sets are credible
    sets of an approximate posterior, not tests: on spectra, many hold no effect.

    Parameters
    ----------
    family : "gaussian"
    max_effects : int
        The most effects. One whose prior variance goes to 0 drops out, so too many do little harm.
    coverage : float
        The probability that a set must reach.
    min_correlation : float
        A set is dropped if the absolute correlation of any two members is below this.
    min_bayes_factor : float
        A set is dropped if its effect's Bayes factor against no effect is below this. With 1, which
        is susieR's rule, pure noise on a few correlated columns gives a set a third of the time.
    prior_weights : array, Series or dict, optional
        Each column's relative prior chance of holding an effect. 0 bars a column. Columns that a
        dict leaves out have 1.
    missing : {"drop", "raise", "mean"}
    unpenalized : str or list, optional
        Terms that are projected out of the response and of the other columns first.
    standardize : bool
        Whether an effect's prior is per SD of its column, or per unit.
    tol, max_iter
        The fit ends when a sweep raises the objective by less than `tol`. It warns if `max_iter`
        sweeps are not enough.

    Returns
    -------
    Sets
        With ``inclusion``, ``params`` and ``predict()``.

    See Also
    --------
    hierarchical_test : Larger sets, with a bound on the chance that any is false.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 200))
    >>> X[:, 1] = X[:, 0] + 0.01 * rng.standard_normal(100)
    >>> fit = hd.susie(X, 2 * X[:, 0] - X[:, 5] + rng.standard_normal(100))
    >>> [list(members) for members in fit.sets]
    [['x1', 'x2'], ['x6']]
    """
    chosen = check_family(family, ("gaussian",), method="susie")
    max_effects = check_count("max_effects", max_effects)
    coverage = check_number("coverage", coverage, above=0, below=1)
    min_correlation = check_number("min_correlation", min_correlation, at_least=0, at_most=1)
    standardize, tol = check_flag("standardize", standardize), check_number("tol", tol, above=0)
    min_bayes_factor = check_number("min_bayes_factor", min_bayes_factor, at_least=1)
    max_iter = check_count("max_iter", max_iter)
    inputs = ModelData(formula, data, subset, weights, offset, missing, unpenalized, intercept)
    design = inputs.design(chosen)
    problem = design.problem
    columns = competing_columns(design, chosen, "susie")
    centred, level = centre_response(problem)
    fit = fit_single_effects(
        columns,
        columns.project(columns.root * centred),
        _prior(prior_weights, design, columns),
        None if standardize else columns.lengths,
        max_effects=max_effects,
        tol=tol,
        max_iter=max_iter,
        progress=progress,
    )
    found = credible_sets(fit, columns, coverage, min_correlation, min_bayes_factor)
    point, fitted = _posterior_mean(problem, columns, fit, centred, level)
    inclusion = fit.inclusion()
    inclusion[problem.free] = 1
    details = SusieDetails(
        coverage=coverage,
        max_effects=max_effects,
        n_effects=len(fit.effects),
        sigma=fit.sigma,
        converged=fit.converged,
        objective=fit.objective,
        point=point,
        fitted=fitted,
    )
    record = SetsRecord(
        design=replace(design, problem=problem.columns(problem.free[:0])),
        family=chosen,
        members=tuple(np.sort(one.columns) for one in found),
        leaders=np.array([one.columns[0] for one in found], dtype=np.int64),
        correlations=np.array([one.correlation for one in found]),
        free=problem.free,
        idle=columns.idle,
        by_set={"probability": np.array([one.probability for one in found])},
        by_column={"inclusion": inclusion, "estimate": point.beta.toarray()[:, 0]},
        notes=_raise_warnings(fit, len(found), max_effects, tol),
        details=details,
    )
    return CredibleSets(described(record))


def _prior(given: Any, design: Design, columns: ColumnView) -> Floats:
    """Each column's prior weight, at most 1, and 0 where it cannot hold an effect."""
    penalised = np.delete(np.arange(columns.p), design.problem.free)
    by_name = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    in_order = np.iterable(given) and not by_name and not isinstance(given, Mapping | str)
    if in_order and len(design.problem.free) and len(given := list(given)) == len(penalised):
        given = dict(zip(design.spec.columns[penalised], given, strict=True))
    prior = by_column("prior_weights", given, design, 1.0)
    if prior is None:
        return columns.live.astype(np.float64)
    if (wrong := (prior < 0) | np.isinf(prior)).any():
        raise InputError(
            f"prior_weights is {prior[wrong][0]:g} for {design.spec.columns[wrong.argmax()]!r}. "
            "It must be finite, and 0 or more."
        )
    prior *= columns.live
    if columns.live.any() and not prior.any():
        raise InputError("prior_weights is 0 for every column that varies. Make some positive.")
    return prior / (prior.max() or 1.0)


def _posterior_mean(
    problem: Problem, columns: ColumnView, fit: SingleEffects, centred: Floats, level: float
) -> tuple[RawPath, Floats]:
    """The coefficients in the data's units, and the fitted values."""
    used, slopes = np.flatnonzero(fit.coef), np.zeros(problem.p + 1)
    slopes[used] = fit.coef[used] / columns.lengths[used]
    rest = least_squares(columns, centred - columns.X.times(used, slopes[used]))
    slopes[columns.free], fitted = rest.coef, level + centred - rest.residuals
    matrix = design_matrix(problem, searched=False)
    beta, zero = sp.csc_array((slopes[:-1] * matrix.scale)[:, None]), np.zeros(1)
    units = FittingScale.of(matrix, level + slopes[-1])
    point = RawPath.from_scale(units, zero, beta, zero + np.nan, np.array([len(fit.objective)]))
    return point, fitted if problem.offset is None else fitted + problem.offset


def _raise_warnings(fit: SingleEffects, sets: int, max_effects: int, tol: float) -> tuple[str, ...]:
    """Warn of what went wrong, and return the sentences for the summary."""
    notes = []
    if not fit.converged:
        notes.append(
            f"The fit did not converge: after max_iter={len(fit.objective):,} sweeps its objective "
            f"may still rise by more than tol={tol:g}. Raise max_iter."
        )
        warn(notes[-1], ConvergenceWarning)
    if sets == max_effects < len(fit.candidates):
        notes.append(
            "Every effect that was allowed gave a set. Raise max_effects to look for more."
        )
    return tuple(notes)
