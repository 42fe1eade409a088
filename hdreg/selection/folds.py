"""Cutting rows into folds."""

import numpy as np

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Ints
from hdreg.data.problem import Problem
from hdreg.families.family import Family
from hdreg.solvers.fitter import Fold


def draw_folds(
    problem: Problem,
    family: Family,
    nfolds: int,
    rng: np.random.Generator,
    *,
    groups: Ints | None = None,
    name: str = "nfolds",
) -> list[Fold]:
    """Random folds, balanced by class or event. Rows of one group (codes from 0) stay together.

    `name` is what the user calls the number of folds.
    """
    nfolds = check_count(name, nfolds, at_least=2)
    if groups is not None:
        groups = np.unique(groups, return_inverse=True)[1]
    units, unit = (problem.n, "rows") if groups is None else (int(groups.max()) + 1, "groups")
    if nfolds > units:
        remedy = f"Use {name}={units} or fewer." if units > 1 else "At least 2 are needed."
        raise InputError(f"{name}={nfolds} is more than the number of {unit}, {units}. {remedy}")
    kinds = outcome_kinds(problem, family)
    if groups is None:
        ids = _deal_rows(kinds, problem.strata, nfolds, rng)
    else:
        ids = _deal_groups(kinds, groups, nfolds, rng)
    return folds_from_ids(problem, family, ids)


def folds_from_ids(problem: Problem, family: Family, ids: Ints) -> list[Fold]:
    """One fold for each of the codes 0, 1, ... in `ids`."""
    folds = [Fold(np.flatnonzero(ids != k), np.flatnonzero(ids == k)) for k in range(ids.max() + 1)]
    check_training_rows(problem, family, folds)
    return folds


def outcome_kinds(problem: Problem, family: Family) -> Ints:
    """What each fold should have its share of."""
    if family.response == "classes":
        return problem.y.argmax(axis=1)
    if family.response == "survival":
        return problem.y[:, 1].astype(np.int64)
    if family.response == "binary":  # no wins, some wins, only wins
        return (problem.y > 0).astype(np.int64) + (problem.y == 1)
    if family.response == "count":
        return (problem.y > 0).astype(np.int64)
    return np.zeros(problem.n, dtype=np.int64)


def needed_outcomes(problem: Problem, family: Family) -> dict[str, Bools]:
    """The outcomes without which no model can be fitted, and the rows that have each."""
    y = problem.y
    if family.response == "binary":
        return {"an event": y > 0, "a non-event": y < 1}
    if family.response == "classes":
        return {f"sorted class {k + 1}": y[:, k] > 0 for k in range(y.shape[1])}
    if family.response == "survival":
        return {"an event": y[:, 1] > 0}
    return {"a positive count": y > 0} if family.response == "count" else {}


def _deal_rows(kinds: Ints, strata: Ints | None, nfolds: int, rng: np.random.Generator) -> Ints:
    """Shuffle the rows, sort them by kind, and deal them out like cards."""
    n = len(kinds)
    keys = [rng.permutation(n), kinds] if strata is None else [rng.permutation(n), strata, kinds]
    ids = np.empty(n, dtype=np.int64)
    ids[np.lexsort(keys)] = np.arange(n) % nfolds
    return ids


def _deal_groups(kinds: Ints, groups: Ints, nfolds: int, rng: np.random.Generator) -> Ints:
    """Put each group, the weightiest first, in the fold that has least of what it brings."""
    counts = np.zeros((groups.max() + 1, kinds.max() + 1))
    np.add.at(counts, (groups, kinds), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    order = np.lexsort([rng.permutation(len(shares)), -shares.max(axis=1)])
    held = np.zeros((nfolds, shares.shape[1]))
    fold_of_group = np.empty(len(shares), dtype=np.int64)
    for turn, group in enumerate(order):
        fold = turn if turn < nfolds else np.argmin(held @ shares[group])
        fold_of_group[group] = fold
        held[fold] += shares[group]
    return fold_of_group[groups]


def check_training_rows(problem: Problem, family: Family, folds: list[Fold]) -> None:
    """Every fold must leave rows that a model can be fitted on."""
    if (fewest := min(len(fold.train) for fold in folds)) < 2:
        raise InputError(
            f"A fold leaves {fewest} of {problem.n} rows to fit on, and at least 2 are needed. "
            "Use more folds, or more rows."
        )
    for what, present in needed_outcomes(problem, family).items():
        if not all(present[fold.train].any() for fold in folds):
            raise InputError(
                f"One fold holds all the rows with {what} ({present.sum()} of {problem.n}), which "
                "leaves none to fit on. Cross-validation needs them in at least 2 folds: change "
                "foldid or groups, merge rare classes, or choose by select('bic')."
            )
