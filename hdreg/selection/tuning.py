"""Cross-validation of fitted paths, from a user's options to the record of what it chose."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_count, check_flag, check_seed
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints, Progress, Seed
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.formula.clusters import cluster_ways, with_clusters
from hdreg.formula.tables.columns import row_name
from hdreg.selection import extension
from hdreg.selection.cross_validation import Curve, best_curve, out_of_fold, run_folds
from hdreg.selection.early_end import TURNED_UP, fit_until_turned
from hdreg.selection.fold_fits import folds_of
from hdreg.selection.folds import draw_folds, folds_from_ids
from hdreg.selection.given_splits import given_folds, partition_ids, splitter_pairs
from hdreg.selection.measures import check_measure
from hdreg.selection.nested import Procedure
from hdreg.selection.units import whole_units
from hdreg.solvers.fitter import Fitter, Fold, point_text
from hdreg.solvers.raw_path import RawPath

RULES = ("min", "1se")
_R_RULES = {f"lambda{mark}{rule}": rule for rule in RULES for mark in "._"}


class CVOptions(NamedTuple):
    """The arguments of `Path.cv`, as the user gave them."""

    nfolds: int = 10
    foldid: Any = None
    splits: Any = None
    cluster: Any = None
    repeats: int = 1
    type_measure: str | None = None
    rule: str = "min"
    extend: bool = False
    seed: Seed = None
    n_jobs: int | None = None
    progress: Progress = "auto"


@stored("Tuning", kw_only=True)
class Tuning:
    """The error curve of a path, its two chosen points, and the folds that led to them.

    Attributes
    ----------
    chosen
        The position on the path for each of RULES.
    fold_ids, splits
        Each row's fold, repeats by rows; or else the training and test rows of a user's splits,
        if those are no partition.
    held_out
        Linear predictors, rules by repeats by rows. NaN for a row that no split tested.
    groups, clusters
        Codes of rows that stay together; and the same, unless those are only the user's folds.
    fitters, comparison
        All that were tried, and the best point of each if there are several.
    """

    measure: str
    rule: str
    seed: int
    mean: Floats
    error: Floats
    chosen: tuple[int, int]
    fold_ids: Ints | None
    splits: tuple[tuple[Ints, Ints], ...] = ()
    held_out: Floats
    groups: Ints | None
    clusters: Ints | None
    extend: bool
    notes: tuple[str, ...]
    fitters: tuple[Fitter, ...]
    comparison: pd.DataFrame | None

    @property
    def folds(self) -> list[Fold]:
        """Those of all repeats."""
        if self.fold_ids is None:
            return [Fold(*pair) for pair in self.splits]
        return folds_of(self.fold_ids)

    @property
    def tested(self) -> Ints:
        """The rows that have a prediction out of fold."""
        if self.fold_ids is None:
            return np.unique(np.concatenate([test for _, test in self.splits]))
        return np.arange(self.fold_ids.shape[1])

    @property
    def scheme(self) -> str:
        """Such as "10-fold cross-validation"."""
        if self.fold_ids is None:
            return f"cross-validation on {len(self.splits)} given splits"
        repeats = f"{len(self.fold_ids)} repeats of " if len(self.fold_ids) > 1 else ""
        return f"{repeats}{self.fold_ids.max() + 1}-fold cross-validation"

    def check_rule(self, s: Any) -> str:
        """One of RULES, from a user's name for it. By default, `rule`."""
        named = _R_RULES.get(s, s) if isinstance(s, str) else s
        return self.rule if s is None else check_choice("s", named, RULES)

    def position(self, s: Any) -> int:
        return self.chosen[RULES.index(self.check_rule(s))]

    def held_out_at(self, s: Any) -> Floats:
        """Repeats by rows."""
        return self.held_out[RULES.index(self.check_rule(s))]

    def procedure(self, grid: Floats | None) -> Procedure:
        """All the steps, to repeat them on other rows. `grid` is the user's, if there was one."""
        ids = self.fold_ids
        return Procedure(
            self.fitters,
            grid,
            self.measure,
            self.rule,
            nfolds=len(self.splits) if ids is None else int(ids.max()) + 1,
            repeats=1 if ids is None else len(ids),
            groups=self.groups,
            extend=self.extend,
            clusters=self.clusters,
            splits=self.folds if ids is None else None,
        )


def cross_validate(
    design: Design, fitters: Sequence[Fitter], fitted: Sequence[RawPath], options: CVOptions
) -> tuple[int, RawPath, Tuning]:
    """Which fit is best on shared folds, its path, which `extend` lengthens, and the record.

    The fitters differ only in their mix. If none has been `fitted`, each is, on its default grid
    and only until the error has turned up.
    """
    problem, fitters = design.problem, tuple(fitters)
    measure = check_measure(options.type_measure, fitters[0])
    rule, seed = check_choice("rule", options.rule, RULES), check_seed(options.seed)
    extend = check_flag("extend", options.extend)
    clusters = _clusters(design, options.cluster)
    splits = _make_splits(design, fitters[0].family, options, clusters, seed)
    for path in fitted:
        path.require_points()

    workers = Workers(options.n_jobs, options.progress)
    run = partial(
        run_folds, problem, splits=splits, measure=measure, workers=workers, keep_predictions=True
    )
    first: Sequence[Any] = ()
    if not fitted:
        ended = (fit_until_turned(problem, own, splits, measure, workers) for own in fitters)
        fitted, first = zip(*ended, strict=True)
    fits = list(zip(fitters, fitted, strict=True))
    tuned = extension.tune(problem, fits, run, measure, extend, first)
    paths, results, curves = zip(*tuned, strict=True)
    best = best_curve(curves)
    fitter, path, curve = fitters[best], paths[best], curves[best]
    if not np.isfinite(curve.loss.min()):
        raise InputError(
            f"The cross-validated {measure} is infinite at every point, since some prediction is "
            "out of range. Look for outliers, or start the path with a stronger penalty."
        )
    chosen = (curve.chosen("min"), curve.chosen("1se"))
    notes = _notes(fitter, path, curve, len(splits) * len(splits[0]), extend)
    if missed := _unconverged_text(curves, path.converged(fitter.tol)[list(chosen)].all()):
        warn(missed, ConvergenceWarning)
        notes.append(missed)
    ids = [partition_ids(folds, problem.n) for folds in splits]
    are_given = options.foldid is not None or options.splits is not None
    tuning = Tuning(
        measure=measure,
        rule=rule,
        seed=seed,
        mean=curve.mean,
        error=curve.error,
        chosen=chosen,
        fold_ids=None if ids[0] is None else np.array(ids),
        splits=tuple((f.train, f.test) for f in splits[0]) if ids[0] is None else (),
        held_out=np.array([out_of_fold(splits, results[best], k, problem.n) for k in chosen]),
        groups=ids[0] if are_given else clusters,
        clusters=clusters,
        extend=extend,
        notes=tuple(notes),
        fitters=fitters,
        comparison=_comparison(fitters, paths, curves) if len(fits) > 1 else None,
    )
    return best, path, tuning


def chosen_note(scheme: str, rule: str) -> str:
    """What a Model says of the cross-validation that chose it."""
    how = "the best" if rule == "min" else "one standard error from the best"
    return f"Chosen by {scheme}, at {how}."


def _clusters(design: Design, cluster: Any) -> Ints | None:
    """The codes of rows that must stay together."""
    ways = cluster_ways(cluster, design.reserved | design.spare)
    for name in ways.values():
        if isinstance(name, str) and name in design.spec.columns:
            warn(f"cluster {name!r} is also a predictor. If '.' took it in, write '. - {name}'.")
    problem = with_clusters(design, ways).problem
    return None if problem.clusters is None else whole_units(problem)


def _make_splits(
    design: Design, family: Family, options: CVOptions, clusters: Ints | None, seed: int
) -> list[list[Fold]]:
    """The folds of each repeat."""
    problem = design.problem
    nfolds = check_count("nfolds", options.nfolds, at_least=2)
    repeats = check_count("repeats", options.repeats)
    given = [name for name in ("foldid", "splits") if getattr(options, name) is not None]
    if not given:
        needed = repeats * min(nfolds, problem.n) * (8.0 * problem.n + 500)
        require_memory(needed, "Drawing these folds", "Lower repeats or nfolds.")
        rng = np.random.default_rng(seed)
        return [draw_folds(problem, family, nfolds, rng, groups=clusters) for _ in range(repeats)]
    name, *others = given + ["repeats"] * (repeats > 1)
    if others:
        raise InputError(
            f"{name} fixes the folds, so {others[0]} cannot apply. Give one of the two."
        )
    if name == "splits":
        folds = given_folds(
            splitter_pairs(options.splits, design, family, clusters), design, family
        )
    else:
        codes = pd.factorize(design.align(name, options.foldid), sort=True)[0].astype(np.int64)
        if codes.max() == 0:
            raise InputError("foldid puts every row in one fold. Give at least 2 different values.")
        folds = folds_from_ids(problem, family, codes)
    if clusters is not None:
        _require_whole(design, clusters, folds, name)
    return [folds]


def _require_whole(design: Design, clusters: Ints, folds: Sequence[Fold], name: str) -> None:
    for train, test in folds:
        if len(apart := train[np.isin(clusters[train], clusters[test])]):
            raise InputError(
                f"{name} {'splits' if name == 'foldid' else 'cuts'} the cluster of "
                f"{row_name(design.index, apart[0])}. Keep each cluster out of the rows that "
                f"predict it, or leave out one of {name} and cluster."
            )


def _notes(fitter: Fitter, path: RawPath, curve: Curve, n_folds: int, extended: bool) -> list[str]:
    grid, best, notes = path.grid, curve.chosen("min"), []
    if 0 < best == len(grid) - 1 and grid[best] > 0:
        ending = "so a longer path may do better."
        if path.stop_reason:
            ending = f"and it ends there since {path.stop_reason}."
        elif extension.can_extend(fitter, path):
            ending = "although it was lengthened." if extended else f"{ending} Use extend=True."
        notes.append(f"The best point is the path's last, {ending}")
    elif path.stop_reason == TURNED_UP:
        notes.append(
            f"The path ends at {point_text(fitter, grid[-1])}, since {TURNED_UP}. Give "
            "lambda_min_ratio to go further."
        )
    if curve.reached < len(grid):
        notes.append(
            f"From {point_text(fitter, grid[curve.reached])} on, the paths of some folds had "
            "ended, and their last models were scored."
        )
    if curve.unscored:
        notes.append(
            f"{curve.unscored} of {n_folds} folds had no pair to compare, and are left out."
        )
    return notes


def _unconverged_text(curves: Sequence[Curve], chosen_converged: bool) -> str | None:
    causes = []
    if count := sum(int(curve.unconverged.sum()) for curve in curves):
        causes.append(f"{count:,} of the fits inside the folds did not converge")
    if not chosen_converged:
        causes.append("the fit that was chosen did not converge")
    if not causes:
        return None
    return f"In cross-validation, {' and '.join(causes)}. Raise max_iter, or tol."


def _comparison(
    fitters: Sequence[Fitter], paths: Sequence[RawPath], curves: Sequence[Curve]
) -> pd.DataFrame:
    rows = []
    for fitter, path, curve in zip(fitters, paths, curves, strict=True):
        best = curve.chosen("min")
        row = {f"{fitter.parameter}_{rule}": path.grid[curve.chosen(rule)] for rule in RULES}
        df = path.nonzero_counts()[best]
        rows.append(row | {"cvm": curve.mean[best], "cvsd": curve.error[best], "df": df})
    return pd.DataFrame(rows, pd.Index([fitter.mix for fitter in fitters], name="alpha"))
