"""Choosing a point of a path on scikit-learn's kinds of splits."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from hdreg.base.checks import check_choice, check_seed
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.results.paths.model import Model, model_at
from hdreg.results.paths.path import Path
from hdreg.selection.cross_validation import Candidate, make_curve, run_folds
from hdreg.selection.folds import draw_folds
from hdreg.selection.given_splits import given_folds
from hdreg.selection.measures import check_measure
from hdreg.selection.tuning import RULES, chosen_note
from hdreg.solvers.fitter import Fold


def seed_of(random_state: Any) -> int:
    """An integer seed, from any of scikit-learn's or NumPy's kinds."""
    if isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31))
    try:
        return check_seed(random_state)
    except InputError:
        raise InputError(
            "random_state must be None, a whole number from 0 up, a RandomState or a Generator, "
            f"not {random_state!r}."
        ) from None


def make_folds(path: Path, cv: Any, X: Any, y: Any, groups: Any, seed: int) -> list[Fold]:
    """Folds of the rows that were fitted, which leave out those of weight 0."""
    design, family = path._record.design, path._record.family
    if cv is None or isinstance(cv, numbers.Number):
        codes = None
        if groups is not None:
            codes = pd.factorize(design.align("groups", np.asarray(groups)), sort=True)[0]
        units = design.problem.n if codes is None else codes.max() + 1
        count: Any = max(min(10, units), 2) if cv is None else cv
        rng = np.random.default_rng(seed)
        return draw_folds(design.problem, family, count, rng, groups=codes, name="cv")
    return given_folds(check_cv(cv).split(X, y, groups), design, family, "cv")


def choose(
    path: Path, folds: list[Fold], measure: str | None, rule: str, n_jobs: int | None
) -> tuple[Model, pd.DataFrame]:
    """The chosen model, and the table of `CV.tidy`."""
    record = path._record
    fitter, grid = record.fitter, record.raw.grid
    measure, rule = check_measure(measure, fitter), check_choice("rule", rule, RULES)
    record.raw.require_points()
    candidates = [Candidate(fitter, grid)]
    [results] = run_folds(record.design.problem, candidates, [folds], measure, Workers(n_jobs))
    curve = make_curve(results, measure, fitter.tol)
    if not np.isfinite(curve.loss.min()):
        raise InputError(
            f"The cross-validated {measure} is infinite at every point. Look for outliers, or "
            "give lambda_."
        )
    if curve.unconverged.any():
        message = "Some fits inside the folds did not converge. Raise max_iter or tol in options."
        warn(message, ConvergenceWarning)
    note = chosen_note(f"cross-validation on {len(folds)} splits", rule)
    selection = pd.Series(curve.mean, record.axis(record.raw), name=measure)
    table = {fitter.parameter: grid, "cvm": curve.mean, "cvsd": curve.error, "df": path.df}
    return model_at(record, curve.chosen(rule), selection, [note]), pd.DataFrame(table)
