"""Out-of-fold residuals (Chernozhukov et al. 2018)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.families import Gaussian
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.treatment.learners import Learners, Training, check_target
from hdreg.inference.treatment.study import Partialled, Study


class Predictions(NamedTuple):
    """A column for each equation, and the selections of those that had a lasso.

    `held` has the controls in each arm's regression, if that predicts the rows it was fitted to.
    """

    values: Floats
    selected: dict[str, list[Ints]]
    held: Sequence[Ints] = ()


class HeldOut(NamedTuple):
    """The rows to predict. `fold` has one entry for each way of clustering, or one in all."""

    repeat: int
    fold: tuple[int, ...]
    seed: int


@dataclass(frozen=True, eq=False)
class Crossfit:
    """`folds` has the shape (repeats, ways, n), and holds codes from 0.

    With two ways of clustering, each pair of folds is predicted from the rows that are in neither
    (Chiang, Kato, Ma and Sasaki 2022).
    """

    study: Study
    folds: Ints
    learners: Learners
    features: Any
    weighted: bool
    seed: int
    n_jobs: int | None
    progress: Progress

    def predict(self, predict_fold: Callable[[Training], Predictions]) -> list[Predictions]:
        """Every row's out-of-fold predictions, for each repeat."""
        rng = np.random.default_rng([self.seed, 1])
        cells = [
            HeldOut(repeat, tuple(fold), int(rng.integers(2**31)))
            for repeat, ids in enumerate(self.folds)
            for fold in _occupied(ids)
        ]
        parts = run_tasks(
            _predict_cell,
            (self, predict_fold),
            cells,
            n_jobs=self.n_jobs,
            progress=self.progress,
            label="Folds",
        )
        shape = self.study.n, parts[0].values.shape[1]
        repeats = [Predictions(np.empty(shape), {}) for _ in self.folds]
        for cell, part in zip(cells, parts, strict=True):
            whole = repeats[cell.repeat]
            whole.values[self.matches(cell).all(axis=0)] = part.values
            for name, selections in part.selected.items():
                whole.selected.setdefault(name, []).extend(selections)
        return repeats

    def matches(self, cell: HeldOut) -> np.ndarray:
        return np.asarray(self.folds[cell.repeat] == np.array(cell.fold)[:, None])

    def partial_out(self, targets: Floats, also: Ints) -> list[Partialled]:
        """The residuals of the study's targets, for each repeat. Refits hold the columns `also`."""
        study = self.study
        sizes = 1, len(study.treatments), len(study.instruments)
        learners = [
            one for one, size in zip(self.learners, sizes, strict=True) for _ in range(size)
        ]
        for learner, name, target in zip(learners, study.equations(), targets.T, strict=True):
            check_target(learner, name, target, absorbed=study.effects is not None)
        repeats = []
        for values, selected, _ in self.predict(_Means(targets, learners, also)):
            np.subtract(targets, values, out=values)
            if study.effects is not None:
                study.effects.remove(values)
            repeats.append(Partialled(values, sizes[1], study.weights, None, selected))
        return repeats


def _occupied(ids: Ints) -> list[list[int]]:
    shape = ids.max(axis=1) + 1
    counts = np.bincount(np.ravel_multi_index(tuple(ids), shape))
    return list(np.transpose(np.unravel_index(np.flatnonzero(counts), shape)).tolist())


def _predict_cell(
    shared: tuple[Crossfit, Callable[[Training], Predictions]], cell: HeldOut
) -> Predictions:
    crossfit, predict_fold = shared
    study, matches = crossfit.study, crossfit.matches(cell)
    regressions = ColumnView(study.X, study.weights * ~matches.any(axis=0), study.free)
    test = np.flatnonzero(matches.all(axis=0))
    return predict_fold(
        Training(study, regressions, test, crossfit.features, crossfit.weighted, cell.seed)
    )


@dataclass(frozen=True, eq=False)
class _Means:
    targets: Floats
    learners: Sequence[Any]
    also: Ints

    def __call__(self, training: Training) -> Predictions:
        fits = [
            training.predict(learner, target, Gaussian(), self.also)
            for learner, target in zip(self.learners, self.targets.T, strict=True)
        ]
        return gather(training.study.equations(), fits)


def gather(names: Sequence[str], fits: Sequence[tuple[Floats, Ints | None]]) -> Predictions:
    """What `Training.predict` gave for each equation."""
    selected = {name: [one[1]] for name, one in zip(names, fits, strict=True) if one[1] is not None}
    return Predictions(np.column_stack([one[0] for one in fits]), selected)
