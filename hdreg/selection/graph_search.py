"""From the arguments of `GraphPath.select` to a chosen point, with its warnings."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_count, check_number, check_seed
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.memory import require_memory
from hdreg.base.types import Ints, Seed
from hdreg.selection import graph_selection as choose
from hdreg.selection.graph_selection import FEWEST_ROWS, Candidates, GraphChoice, GraphSelection
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.raw_path import RawGraphPath

_OPTIONS = {
    "stars": ("stars_thresh", "stars_subsample_ratio", "rep_num"),
    "cv": ("nfolds", "foldid", "loss", "rule"),
    "ebic": ("gamma",),
}
# How often a path may be lengthened. A Bregman path's cost doubles each time.
_MOST_EXTENSIONS = {"lambda": 10, "t": 5}


class Extension(NamedTuple):
    """Whether the search may go on before the first point of a path, and after its last."""

    sparser: bool
    denser: bool


def select_point(
    among: Candidates,
    index: pd.Index | None,
    criterion: str | None,
    given: dict[str, Any],
    extend: Extension,
    seed: Seed,
) -> tuple[RawGraphPath, int, GraphSelection]:
    """The path, lengthened if need be, the position that a criterion picks, and its record."""
    problem, fitter, path, _ = among
    if criterion is None:
        criterion = "stars" if fitter.parameter == "lambda" else "cv"
    criterion = check_choice("criterion", criterion, _OPTIONS)
    _check_usable(problem, criterion, given)
    drawn: int | None = check_seed(seed)
    rng, threshold = np.random.default_rng(drawn), None

    if criterion == "stars":
        threshold = check_number("stars_thresh", given.get("stars_thresh", 0.1), above=0, below=1)
        rows = _draw_subsamples(problem.n_rows, given, rng)
        judge = partial(choose.choose_by_stars, subsamples=rows, threshold=threshold)
        words = f"StARS ({len(rows)} subsamples of {len(rows[0]):,} rows, threshold {threshold:g})"
    elif criterion == "cv":
        loss = check_choice("loss", given.get("loss", fitter.losses[0]), fitter.losses)
        rule = check_choice("rule", given.get("rule", "min"), ("min", "1se"))
        folds = _folds(index, problem.n_rows, given, rng)
        if problem.ranked and (fewest := np.bincount(folds).min()) < FEWEST_ROWS:
            raise InputError(
                f"Each fold ranks its own rows, so it needs at least {FEWEST_ROWS}, and one has "
                f"{fewest}. Use fewer folds."
            )
        judge = partial(choose.choose_by_cv, fold_of_row=folds, loss=loss, rule=rule)
        words = f"{folds.max() + 1}-fold cross-validation (loss {loss}, rule {rule})"
    else:
        gamma = check_number("gamma", given.get("gamma", 0.5), at_least=0)
        judge = partial(choose.choose_by_ebic, gamma=gamma)
        words = f"the extended BIC (gamma {gamma:g})"

    choice = judge(among)
    if extend.sparser and choice.at_start:
        path, choice = _go_back(among, choice, judge)
    elif extend.denser and choice.at_end:
        path, choice = _go_on(among, choice, judge)
    _raise_warnings(choice, path, fitter)
    if criterion == "ebic" or "foldid" in given:
        drawn = None
    curve = criterion, path.grid, choice.values, words, choice.spread, threshold
    notes = (*choice.warnings, *choice.notes)
    return path, choice.point, GraphSelection(*curve, drawn, notes, choice.frequencies)


def _go_back(
    among: Candidates, choice: GraphChoice, judge: partial[GraphChoice]
) -> tuple[RawGraphPath, GraphChoice]:
    """Start the path at sparser graphs, until the choice lies inside it or is the empty graph."""
    problem, fitter, path, workers = among
    if fitter.parameter != "lambda" or len(path) < 2 or path.grid[1] == 0:
        return path, choice  # a Bregman path cannot be started anywhere but at the empty graph
    start = path.grid[0]
    for _ in range(_MOST_EXTENSIONS["lambda"]):
        path = fitter.fit(problem, fitter.earlier_grid(path.grid), workers)
        if not (choice := judge(among._replace(path=path))).at_start:
            break
    note = f"The path was extended from lambda = {start:.4g} to {path.grid[0]:.4g}."
    return path, replace(choice, notes=(note, *choice.notes))


def _go_on(
    among: Candidates, choice: GraphChoice, judge: partial[GraphChoice]
) -> tuple[RawGraphPath, GraphChoice]:
    """Lengthen the path until the choice lies inside it, or it cannot go on.

    The extended BIC jumps with each edge, so a dip just before the end proves nothing: that
    criterion goes on until a whole extension has brought no gain.
    """
    problem, fitter, path, workers = among
    end, jagged = path.grid[-1], judge.func is choose.choose_by_ebic
    for _ in range(_MOST_EXTENSIONS[fitter.parameter]):
        if len(path) < 2 or path.stop_reason or path.grid.min() == 0 or path.sparsity[-1] == 1:
            break
        known = len(path)
        try:
            longer = fitter.fit(problem, fitter.longer_grid(path.grid), workers)
            if len(longer) <= known:
                break
            path, choice = longer, judge(among._replace(path=longer))
        except InputError:  # more steps than max_iter allows
            break
        if not (choice.at_end or (jagged and choice.point >= known)):
            break
    if path.grid[-1] == end:
        return path, choice
    note = f"The path was extended from {fitter.parameter} = {end:.4g} to {path.grid[-1]:.4g}."
    return path, replace(choice, notes=(note, *choice.notes))


def _check_usable(problem: GraphProblem, criterion: str, given: dict[str, Any]) -> None:
    for owner, names in _OPTIONS.items():
        if owner != criterion and (foreign := [name for name in names if name in given]):
            raise InputError(
                f'{foreign[0]} is an option of "{owner}", and the criterion is "{criterion}". '
                f'Leave it out, or use select("{owner}").'
            )
    if criterion != "ebic" and not problem.n_rows:
        raise InputError(
            f'"{criterion}" refits on subsets of the rows, and this path was fitted to a '
            'covariance matrix. Fit it to the data, or use select("ebic").'
        )
    if problem.n is None:
        raise InputError("The extended BIC needs the number of rows. Fit the path with nobs=.")


def _draw_subsamples(n: int, given: dict[str, Any], rng: np.random.Generator) -> list[Ints]:
    count = check_count("rep_num", given.get("rep_num", 20), at_least=2, at_most=100_000)
    ratio = given.get("stars_subsample_ratio")
    if ratio is not None:
        ratio = check_number("stars_subsample_ratio", ratio, above=0, below=1)
    size = choose.subsample_size(n, ratio)
    if not FEWEST_ROWS <= size < n:
        raise InputError(
            f"A StARS subsample needs at least {FEWEST_ROWS} rows and fewer than all, but it would "
            f'have {size} of {n}. Change stars_subsample_ratio, or use select("ebic").'
        )
    require_memory(8 * count * size, f"Drawing {count:,} subsamples", "Lower rep_num.")
    return [np.sort(rng.choice(n, size, replace=False)) for _ in range(count)]


def _folds(index: pd.Index | None, n: int, given: dict[str, Any], rng: np.random.Generator) -> Ints:
    """The fold of each row, counted from 0."""
    if "foldid" not in given:
        nfolds = check_count("nfolds", given.get("nfolds", min(5, n)), at_least=2, at_most=n)
        folds = rng.permutation(n) % nfolds
    elif "nfolds" in given:
        raise InputError("foldid fixes the folds, so nfolds cannot be used. Give only one.")
    else:
        folds = _given_folds(given["foldid"], index, n)
    if (left := n - np.bincount(folds).max()) < FEWEST_ROWS:
        raise InputError(
            f"Cross-validation needs at least {FEWEST_ROWS} rows outside each fold, and one fold "
            f'leaves {left}. Use more folds, or select("ebic").'
        )
    return folds


def _given_folds(foldid: Any, index: pd.Index | None, n: int) -> Ints:
    if isinstance(foldid, pd.Series) and not foldid.index.equals(index):
        if not foldid.index.is_unique:
            raise InputError("foldid has a repeated index, so it cannot be aligned. Give an array.")
        foldid = foldid.reindex(index)
    if np.shape(foldid) != (n,):
        raise InputError(
            f"foldid must have one value for each of the {n:,} rows that were used, not the shape "
            f"{np.shape(foldid)}. A Series on the data's index is aligned for you."
        )
    folds = pd.factorize(pd.Series(foldid))[0]
    if (folds < 0).any():
        raise InputError(f"foldid has no value for {(folds < 0).sum():,} of the rows. Fill it in.")
    return folds


def _raise_warnings(choice: GraphChoice, path: RawGraphPath, fitter: GraphFitter) -> None:
    for message in choice.warnings:
        warn(message)
    troubles = []
    if not path.converged(fitter.tol)[choice.point]:
        troubles.append(f"The selected graph has a certificate of {path.kkt[choice.point]:.2g}.")
    if choice.n_unconverged:
        troubles.append(f"{choice.n_unconverged:,} fits to subsets of the rows did not converge.")
    if troubles:
        advice = f"The tolerance is {fitter.tol:g}. Fit the path with a larger max_iter."
        warn(" ".join([*troubles, advice]), ConvergenceWarning)
