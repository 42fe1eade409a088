"""Cross-validation of any fitter, on arrays."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import SERIAL, Workers, check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.selection.measures import MEASURES, FoldScorer, average_folds, training_predictor
from hdreg.selection.unpenalized import fit_columns
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.paths import screens

_PATIENCE = 10


class Candidate(NamedTuple):
    """A method and the points to try it at."""

    fitter: Fitter
    grid: Floats


class Curve(NamedTuple):
    """The cross-validated measure at each point, and how the folds fared."""

    measure: str
    mean: Floats
    error: Floats
    unconverged: Ints
    """At each point, how many folds missed the tolerance."""
    reached: int
    """How many points every fold reached. Beyond its end, a fold keeps its last model."""
    unscored: int
    """How many folds had no pair of rows to compare."""

    @property
    def loss(self) -> Floats:
        """The mean, with the sign that makes less better."""
        return MEASURES[self.measure].sign * self.mean

    def chosen(self, rule: str) -> int:
        """The best point, or with "1se" the first one within a standard error of it."""
        loss = self.loss
        best = int(np.argmin(loss))
        return best if rule == "min" else int(np.argmax(loss <= loss[best] + self.error[best]))


class Walks:
    """The folds of one split, which share their set-up within a process."""

    def __init__(
        self, problem: Problem, candidate: Candidate, folds: Sequence[Fold], whole: bool = False
    ) -> None:
        self.problem, self.candidate, self.folds, self.whole = problem, candidate, folds, whole
        self._waiting: dict[int, Iterator[Stretch]] = {}
        self._lock = threading.Lock()

    def take(self, fold: int) -> Iterator[Stretch]:
        with self._lock:
            if fold not in self._waiting:
                self._waiting = dict(enumerate(self.start()))
            return self._waiting.pop(fold)

    def start(self) -> list[Iterator[Stretch]]:
        fitter, grid = self.candidate
        return fitter.walk_folds(self.problem, grid, self.folds, whole=self.whole)

    def __reduce__(self) -> tuple[Any, ...]:
        return Walks, (self.problem, self.candidate, self.folds, self.whole)


class FoldRun:
    """One fold's walk down the grid, scored as it goes."""

    def __init__(self, walks: Walks, fold: int, measure: str, keep: bool = False) -> None:
        self._problem, (self._fitter, grid) = walks.problem, walks.candidate
        self._fold, self._walk, self._keep = walks.folds[fold], walks.take(fold), keep
        self._scorer = FoldScorer(self._problem, self._fitter.family, measure, self._fold)
        self.weight = self._scorer.weight
        self.scores, self.kkt = np.empty(len(grid)), np.zeros(len(grid))
        self.predictions: list[Floats] = []
        self.reached = self.scored = 0

    def advance(self) -> None:
        """Score the next stretch. A path that has ended keeps its last score to the grid's end."""
        stretch = next(self._walk, None)
        if stretch is None:
            last = self.scores[self.reached - 1] if self.reached else self._score(self._baseline())
            self.scores[self.reached :], self.scored = last, len(self.scores)
        elif len(stretch.path):
            points = slice(self.reached, self.reached + len(stretch.path))
            self.scores[points], self.kkt[points] = self._score(stretch), stretch.path.kkt
            self.reached = self.scored = points.stop

    def result(self) -> "FoldResult":
        """At the points that have been scored."""
        eta = np.concatenate(self.predictions) if self.predictions else None
        return FoldResult(self.scores, self.kkt, self.weight, self.reached, eta).first(self.scored)

    def _score(self, stretch: Stretch) -> Floats:
        if self._keep:
            self.predictions.append(self._comparable(stretch))
        return self._scorer(stretch)

    def _comparable(self, stretch: Stretch) -> Floats:
        """A Cox predictor has no level of its own, so each fold's is set by its training rows."""
        if not self._fitter.family.ignores_shift:
            return stretch.eta
        train = self._fold.train
        eta = training_predictor(self._problem, train, stretch)
        return (
            stretch.eta
            - np.average(eta, axis=1, weights=self._problem.norm_weights[train])[:, None]
        )

    def _baseline(self) -> Stretch:
        """What a fold predicts when its path has no point at all."""
        train, test = self._problem.split(*self._fold)
        path = fit_columns(train, self._fitter, train.free)
        if not len(path):
            raise InputError(
                f"No model can be fitted without one of the folds, since {path.stop_reason}. "
                "Use more folds or fewer unpenalized terms."
            )
        return Stretch(path, path.linear_predictor(test.store, test.offset))


class FoldResult(NamedTuple):
    """What comes back from one fold."""

    scores: Floats
    kkt: Floats
    weight: float
    reached: int
    predictions: Floats | None
    """The linear predictor on the test rows, at the points that were reached."""

    def first(self, count: int) -> "FoldResult":
        eta = None if self.predictions is None else self.predictions[:count]
        reached = min(self.reached, count)
        return FoldResult(self.scores[:count], self.kkt[:count], self.weight, reached, eta)


def _run_fold(shared: tuple[list[Walks], str, bool], item: tuple[int, int]) -> FoldResult:
    (splits, measure, keep), (split, fold) = shared, item
    run = FoldRun(splits[split], fold, measure, keep)
    while run.scored < len(run.scores):
        check_cancelled()
        run.advance()
    return run.result()


def run_folds(
    problem: Problem,
    candidates: Sequence[Candidate],
    splits: Sequence[Sequence[Fold]],
    measure: str,
    workers: Workers = SERIAL,
    keep_predictions: bool = False,
) -> list[list[list[FoldResult]]]:
    """Results by candidate, split and fold."""
    if problem.store.is_opened:
        if (
            any(screens(c.fitter, problem, c.grid) for c in candidates)
            or not problem.store.fits_in_memory()
        ):
            # The folds share their passes, and the workers share each pass.
            problem, workers = problem.with_workers(workers.n_jobs), workers._replace(n_jobs=1)
            problem = candidates[0].fitter.readable(problem)
        else:
            problem = problem.in_memory()
    walks = [Walks(problem, c, folds, whole=True) for c in candidates for folds in splits]
    items = [(w, fold) for w, walk in enumerate(walks) for fold in range(len(walk.folds))]
    done = iter(workers.run(_run_fold, (walks, measure, keep_predictions), items, "Folds"))
    return [[[next(done) for _ in folds] for folds in splits] for _ in candidates]


def make_curve(
    splits: Sequence[Sequence[FoldResult | FoldRun]],
    measure: str,
    tol: float,
    points: int | None = None,
) -> Curve:
    """Average the first `points` over folds, and then over repeated splits.

    Repeats reuse the same rows, so they do not shrink the standard error.
    """
    folds = [fold for split in splits for fold in split]
    averages = [
        average_folds(np.array([f.scores[:points] for f in s]), np.array([f.weight for f in s]))
        for s in splits
    ]
    means, errors = np.swapaxes(averages, 0, 1)
    if np.isnan(errors).any():
        raise InputError(
            f"type_measure={measure!r} compares an event with another row of its fold, and fewer "
            "than 2 folds hold such a pair. Use fewer folds, or type_measure='deviance'."
        )
    return Curve(
        measure,
        means.mean(axis=0),
        np.hypot.reduce(errors, axis=0) / np.sqrt(len(splits)),
        np.sum([fold.kkt[:points] > tol for fold in folds], axis=0),
        min(fold.reached for fold in folds),
        sum(bool(np.isnan(fold.scores[0])) for fold in folds),
    )


def best_curve(curves: Sequence[Curve]) -> int:
    """The position of the curve that gets lowest."""
    return int(np.argmin([curve.loss.min() for curve in curves]))


def out_of_fold(
    splits: Sequence[Sequence[Fold]], results: Sequence[Sequence[FoldResult]], point: int, n: int
) -> Floats:
    """Each row's linear predictor at `point` when it was held out: one set for each split."""
    sets = []
    for folds, fold_results in zip(splits, results, strict=True):
        kept = [r.predictions for r in fold_results if r.predictions is not None]
        sets.append(mean_by_row(folds, [eta[min(point, len(eta) - 1)] for eta in kept], n))
    return np.array(sets)


def mean_by_row(folds: Sequence[Fold], parts: Sequence[Floats], n: int) -> Floats:
    """The mean of each row's values in the folds that test it, or NaN if none does."""
    total, count = np.zeros((n, *parts[0].shape[1:])), np.zeros(n)
    for fold, part in zip(folds, parts, strict=True):
        total[fold.test] += part
        count[fold.test] += 1
    return (total.T / np.where(count > 0, count, np.nan)).T


def choose_by_cv(problem: Problem, fitter: Fitter, folds: Sequence[Fold]) -> RawPath:
    """The point of the method's own path with the least cross-validated error.

    The folds stop once the error has clearly turned up, and the full data are fitted only down to
    the chosen point. The result has no point if the method reaches none.
    """
    grid, measure = fitter.default_grid(problem), fitter.default_measure
    if len(grid) < 2:
        return fitter.fit(problem)
    walks = Walks(problem, Candidate(fitter, grid), folds)
    runs = [FoldRun(walks, fold, measure) for fold in range(len(folds))]
    curve = make_curve([runs], measure, fitter.tol, _advance_together(runs))
    del runs
    point = fitter.fit(problem, grid[: curve.chosen("min") + 1]).take(slice(-1, None))
    if curve.unconverged.any():
        missed = "Some cross-validation fits missed tol, which may have changed what was selected."
        point = replace(point, warnings=(*point.warnings, missed))
    return point


def _advance_together(runs: list[FoldRun]) -> int:
    """Walk all folds a stretch at a time, and return the number of points that all have scored."""
    weights = np.array([run.weight for run in runs])
    points = 0
    while points < len(runs[0].scores):
        check_cancelled()
        for run in runs:
            while run.scored <= points:
                run.advance()
        points = min(run.scored for run in runs)
        if _has_turned_up(np.array([run.scores[:points] for run in runs]), weights):
            break
    return points


def _has_turned_up(scores: Floats, weights: Floats) -> bool:
    """Whether the last point is well past the best, and worse by a standard error of the rise."""
    mean = weights @ scores
    best = int(mean.argmin())
    if len(mean) - 1 - best < _PATIENCE or not np.isfinite(mean[best]) or mean[-1] < mean[-2]:
        return False
    rise, error = average_folds(scores[:, -1:] - scores[:, best, None], weights)
    return bool(rise[0] >= error[0])
