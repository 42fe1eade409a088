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
from hdreg.base.types import Ints
from hdreg.results.paths.model import Model
from hdreg.results.paths.path import Path
from hdreg.results.paths.points import require_points
from hdreg.results.paths.tuning import RULES, chosen_note
from hdreg.selection.cross_validation import Candidate, make_curve, run_folds
from hdreg.selection.folds import check_training_rows, draw_folds
from hdreg.selection.measures import check_measure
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
    design, family = path._design, path._fitter.family
    if cv is None or isinstance(cv, numbers.Number):
        codes = None
        if groups is not None:
            codes = pd.factorize(design.align("groups", np.asarray(groups)), sort=True)[0]
        units = design.problem.n if codes is None else codes.max() + 1
        count: Any = max(min(10, units), 2) if cv is None else cv
        rng = np.random.default_rng(seed)
        return draw_folds(design.problem, family, count, rng, groups=codes, name="cv")

    position = np.full(len(y), -1)
    position[design.rows] = np.arange(len(design.rows))

    def fitted(rows: Any) -> Ints:
        found = position[rows]
        return np.sort(found[found >= 0])

    splits = check_cv(cv).split(X, y, groups)
    folds = [fold for fold in (Fold(*map(fitted, split)) for split in splits) if len(fold.test)]
    if len(folds) < 2:
        raise InputError(f"cv must give at least 2 splits with rows to test, not {len(folds)}.")
    if any((np.diff(fold.train) == 0).any() for fold in folds):
        raise InputError("cv repeats a row within a training set. Use splits without replacement.")
    check_training_rows(design.problem, family, folds)
    return folds


def choose(
    path: Path, folds: list[Fold], measure: str | None, rule: str, n_jobs: int | None
) -> tuple[Model, pd.DataFrame]:
    """The chosen model, and the table of `CV.tidy`. Unlike a CV's, the folds may overlap."""
    fitter, grid = path._fitter, path._raw.grid
    measure, rule = check_measure(measure, fitter), check_choice("rule", rule, RULES)
    require_points(path._raw)
    candidates = [Candidate(fitter, grid)]
    [results] = run_folds(path._design.problem, candidates, [folds], measure, Workers(n_jobs))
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
    selection = pd.Series(curve.mean, path._axis(path._raw), name=measure)
    table = {fitter.parameter: grid, "cvm": curve.mean, "cvsd": curve.error, "df": path.df}
    return path._model(curve.chosen(rule), selection, [note]), pd.DataFrame(table)
