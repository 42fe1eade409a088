"""Cutting rows into folds."""

import numpy as np

from hdreg.base.checks import check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.selection.units import whole_units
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

    Without `groups`, so do the problem's clusters and small strata, in fewer folds if need be.
    `name` is what the user calls the number of folds.
    """
    nfolds = check_count(name, nfolds, at_least=2)
    if groups is None and (groups := whole_units(problem)) is not None:
        nfolds = min(nfolds, max(int(groups.max()) + 1, 2))
    if groups is not None:
        groups = np.unique(groups, return_inverse=True)[1]
    units, unit = (problem.n, "rows") if groups is None else (int(groups.max()) + 1, "groups")
    if nfolds > units:
        remedy = f"Use {name}={units} or fewer." if units > 1 else "At least 2 are needed."
        raise InputError(f"{name}={nfolds} is more than the number of {unit}, {units}. {remedy}")
    kinds = family.outcome_kinds(problem)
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
    fractions = counts / np.maximum(counts.sum(axis=0), 1)
    order = np.lexsort([rng.permutation(len(fractions)), -fractions.max(axis=1)])
    held = np.zeros((nfolds, fractions.shape[1]))
    fold_of_group = np.empty(len(fractions), dtype=np.int64)
    for turn, group in enumerate(order):
        fold = turn if turn < nfolds else np.argmin(held @ fractions[group])
        fold_of_group[group] = fold
        held[fold] += fractions[group]
    return fold_of_group[groups]


def check_training_rows(problem: Problem, family: Family, folds: list[Fold]) -> None:
    """Every fold must leave rows that a model can be fitted on."""
    if (fewest := min(len(fold.train) for fold in folds)) < 2:
        raise InputError(
            f"A fold leaves {fewest} of {problem.n} rows to fit on, and at least 2 are needed. "
            "Use more folds, or more rows."
        )
    for what, present in family.needed_outcomes(problem).items():
        if not all(present[fold.train].any() for fold in folds):
            raise InputError(
                f"One fold holds all the rows with {what} ({present.sum()} of {problem.n}), which "
                "leaves none to fit on. Cross-validation needs them in at least 2 folds: change "
                "the folds or cluster, merge rare classes, or choose by select('bic')."
            )
