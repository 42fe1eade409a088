"""From paths and a user's options to a CV."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_count, check_flag, check_seed
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.types import Ints, Progress, Seed
from hdreg.formula.clusters import cluster_ways, with_clusters
from hdreg.formula.tables.columns import row_name
from hdreg.results.fitted import point_text
from hdreg.results.paths.cv import CV
from hdreg.results.paths.points import require_points
from hdreg.results.paths.solutions import Solutions
from hdreg.results.paths.tuning import RULES
from hdreg.selection import extension
from hdreg.selection.cross_validation import Curve, best_curve, out_of_fold, run_folds
from hdreg.selection.folds import draw_folds, folds_from_ids
from hdreg.selection.measures import check_measure
from hdreg.selection.units import whole_units
from hdreg.solvers.fitter import Fold


class CVOptions(NamedTuple):
    """The arguments of `Path.cv`, as the user gave them."""

    nfolds: int = 10
    foldid: Any = None
    cluster: Any = None
    groups: Any = None
    repeats: int = 1
    type_measure: str | None = None
    rule: str = "min"
    extend: bool = False
    seed: Seed = None
    n_jobs: int | None = None
    progress: Progress = "auto"


def cross_validate(paths: Sequence[Solutions], options: CVOptions) -> CV:
    """The best CV, on shared folds, of paths of one design whose fitters differ in `alpha`."""
    problem, foldid = paths[0]._design.problem, options.foldid
    measure = check_measure(options.type_measure, paths[0]._fitter)
    rule, seed = check_choice("rule", options.rule, RULES), check_seed(options.seed)
    extend = check_flag("extend", options.extend)
    together = _units(paths[0], foldid, options.cluster, options.groups)
    splits = _make_splits(paths[0], options, together, seed)
    for path in paths:
        require_points(path._raw)

    workers = Workers(options.n_jobs, options.progress)
    run = partial(
        run_folds, problem, splits=splits, measure=measure, workers=workers, keep_predictions=True
    )
    tried = [(path._fitter, path._raw) for path in paths]
    raws, results, curves = zip(*extension.tune(problem, tried, run, measure, extend), strict=True)
    paths = [
        p if raw is p._raw else replace(p, _raw=raw) for p, raw in zip(paths, raws, strict=True)
    ]
    best = best_curve(curves)
    curve = curves[best]
    if not np.isfinite(curve.loss.min()):
        raise InputError(
            f"The cross-validated {measure} is infinite at every point, since some prediction is "
            "out of range. Look for outliers, or start the path with a stronger penalty."
        )
    chosen = (curve.chosen("min"), curve.chosen("1se"))
    notes = _notes(paths[best], curve, len(splits) * len(splits[0]), extend)
    if missed := _unconverged_text(paths[best], curves, chosen):
        warn(missed, ConvergenceWarning)
        notes.append(missed)
    return CV(
        paths[best],
        measure,
        rule,
        seed,
        curve.mean,
        curve.error,
        chosen,
        np.array([_fold_ids(folds, problem.n) for folds in splits]),
        np.array([out_of_fold(splits, results[best], point) for point in chosen]),
        together,
        tuple(notes),
        tuple(path._fitter for path in paths),
        _comparison(paths, curves) if len(paths) > 1 else None,
        extend,
        together if foldid is None else None,
    )


def _units(path: Solutions, foldid: Any, cluster: Any, groups: Any) -> Ints | None:
    """The codes of rows that must stay together."""
    design = path._design
    if cluster is not None and groups is not None:
        raise InputError("cluster and groups are two names for one thing. Give only cluster.")
    if foldid is not None and groups is not None:
        raise InputError("foldid fixes the folds, so groups cannot apply. Give one of the two.")
    if groups is not None:
        return _codes(path, "groups", groups)
    ways = cluster_ways(cluster, design.reserved | design.spare)
    for name in ways.values():
        if isinstance(name, str) and name in design.spec.columns:
            warn(f"cluster {name!r} is also a predictor. If '.' took it in, write '. - {name}'.")
    problem = with_clusters(design, ways).problem
    linked = None if problem.clusters is None else whole_units(problem)
    if foldid is None:
        return linked
    codes = _codes(path, "foldid", foldid)
    if linked is not None and (apart := _first_of(linked, codes) != codes).any():
        raise InputError(
            f"foldid splits the cluster of {row_name(design.index, apart.argmax())}. Give each "
            "cluster one fold, or leave foldid out."
        )
    return codes


def _first_of(groups: Ints, values: Ints) -> Ints:
    """For each row, the value of its group's first row."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return values[first][group]


def _make_splits(
    path: Solutions, options: CVOptions, codes: Ints | None, seed: int
) -> list[list[Fold]]:
    """The folds of each repeat. Under `foldid`, each code is one."""
    problem, family = path._design.problem, path._fitter.family
    nfolds = check_count("nfolds", options.nfolds, at_least=2)
    repeats = check_count("repeats", options.repeats)
    if codes is None or options.foldid is None:
        needed = repeats * min(nfolds, problem.n) * (8.0 * problem.n + 500)
        require_memory(needed, "Drawing these folds", "Lower repeats or nfolds.")
        rng = np.random.default_rng(seed)
        return [draw_folds(problem, family, nfolds, rng, groups=codes) for _ in range(repeats)]
    if repeats > 1:
        raise InputError("foldid fixes the folds, so repeats cannot apply. Give one of the two.")
    if codes.max() == 0:
        raise InputError("foldid puts every row in one fold. Give at least 2 different values.")
    return [folds_from_ids(problem, family, codes)]


def _codes(path: Solutions, name: str, values: Any) -> Ints:
    return pd.factorize(path._design.align(name, values), sort=True)[0].astype(np.int64)


def _fold_ids(folds: Sequence[Fold], n: int) -> Ints:
    ids = np.empty(n, dtype=np.int64)
    for number, fold in enumerate(folds):
        ids[fold.test] = number
    return ids


def _notes(path: Solutions, curve: Curve, n_folds: int, extended: bool) -> list[str]:
    grid, best, notes = path._raw.grid, curve.chosen("min"), []
    if 0 < best == len(grid) - 1 and grid[best] > 0:
        ending = "so a longer path may do better."
        if path.stop_reason:
            ending = f"and it ends there since {path.stop_reason}."
        elif extension.can_extend(path._fitter, path._raw):
            ending = "although it was lengthened." if extended else f"{ending} Use extend=True."
        notes.append(f"The best point is the path's last, {ending}")
    if curve.reached < len(grid):
        notes.append(
            f"From {point_text(path._fitter, grid[curve.reached])} on, the paths of some folds had "
            "ended, and their last models were scored."
        )
    if curve.unscored:
        notes.append(
            f"{curve.unscored} of {n_folds} folds had no pair to compare, and are left out."
        )
    return notes


def _unconverged_text(
    path: Solutions, curves: Sequence[Curve], chosen: tuple[int, int]
) -> str | None:
    causes = []
    if count := sum(int(curve.unconverged.sum()) for curve in curves):
        causes.append(f"{count:,} of the fits inside the folds did not converge")
    if not path.converged[list(chosen)].all():
        causes.append("the fit that was chosen did not converge")
    if not causes:
        return None
    return f"In cross-validation, {' and '.join(causes)}. Raise max_iter, or tol."


def _comparison(paths: Sequence[Solutions], curves: Sequence[Curve]) -> pd.DataFrame:
    rows = []
    for path, curve in zip(paths, curves, strict=True):
        best, name, grid = curve.chosen("min"), path._fitter.parameter, path._raw.grid
        row = {f"{name}_{rule}": grid[curve.chosen(rule)] for rule in RULES}
        rows.append(row | {"cvm": curve.mean[best], "cvsd": curve.error[best], "df": path.df[best]})
    mixes = [getattr(path._fitter, "alpha") for path in paths]  # noqa: B009
    return pd.DataFrame(rows, pd.Index(mixes, name="alpha"))
