"""The fitter: one method's options, and the one job of turning arrays into a path."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Family, Gaussian
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.screening.conditions import Conditions


class Fold(NamedTuple):
    """Row positions to fit on, and to predict."""

    train: Ints
    test: Ints


class Stretch(NamedTuple):
    """Consecutive points of a fold's path, and their linear predictor on the test rows."""

    path: RawPath
    eta: Floats


def stretch_ends(n_points: int, whole: bool = False) -> list[int]:
    """Where a walk pauses: first after 20 points and then every 10, unless it is wanted whole."""
    return [*range(n_points if whole else 20, n_points, 10), n_points]


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitter(ABC):
    """A frozen record of a method's options.

    Cross-validation, off-grid solves, criteria, selectors and the scikit-learn classes are written
    against this class alone. A fitter never warns: it reports through the RawPath.
    """

    family: Family = field(default_factory=Gaussian)
    standardize: bool = True
    tol: float = 1e-6
    max_iter: int = 100_000

    parameter: ClassVar[Literal["lambda", "t"]] = "lambda"
    shape: ClassVar[Literal["curve", "knots", "steps", "profile"]] = "curve"
    """How the path is drawn: through its points, linear between knots, constant between them, or
    as coefficients in column order."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The method's name for titles, such as "Square-root lasso"."""

    @abstractmethod
    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        """The path on `grid`, which is in path order, or on the method's own grid."""

    def default_grid(self, problem: Problem) -> Floats:
        """The grid that `fit` would choose. A fitter that can tell without fitting does so."""
        return self.fit(problem).grid

    def solve(self, problem: Problem, path: RawPath, points: Floats) -> RawPath:
        """Exact solutions at `points`, in path order, that belong with the fitted `path`."""
        return self.fit(problem, points)

    def restricted(self, columns: Ints) -> "Fitter":
        """The fitter for `problem.columns(columns)`: options held for each column are cut."""
        return self

    def matrix(self, problem: Problem, searched: bool = False) -> Matrix:
        """The columns, centred as the family allows and standardised if the options say so."""
        centred = self.family.is_centred(problem)
        return design_matrix(
            problem, standardize=self.standardize, centred=centred, searched=searched
        )

    def conditions(self, problem: Problem) -> Conditions | None:
        """How to check columns that a fit left out, if the method can fit a file in passes."""
        return None

    def readable(self, problem: Problem) -> Problem:
        """The problem with an opened matrix loaded, or refused, if the method needs all of it."""
        in_passes = not problem.store.is_opened or self.conditions(problem) is not None
        return problem if in_passes else problem.in_memory()

    @property
    def mix(self) -> float | None:
        """The elastic net's fraction of the penalty that is no ridge, if the method has one."""
        return None

    def with_mix(self, mix: float) -> "Fitter":
        """The fitter with another `mix`."""
        raise NotImplementedError(f"{self.label} has no ridge to mix in.")

    @property
    def limits(self) -> tuple[Floats | None, Floats | None]:
        """The least and the most that each coefficient may be, if the method bounds them."""
        return None, None

    @property
    def random_seed(self) -> int | None:
        """The seed of a method whose path is random."""
        return None

    @property
    def size_limit(self) -> int | None:
        """The most penalised columns in a model, if the path ends there."""
        return None

    def limited(self, size: int | None) -> "Fitter":
        """The fitter with another `size_limit`, if it can have one."""
        return self

    @property
    def default_measure(self) -> str:
        """What cross-validation scores by."""
        return self.family.default_measure

    @property
    def loss_power(self) -> float:
        """The q of a Gaussian-family loss sum(|r|^q), for criteria and relaxed fits."""
        return 2.0

    def degrees_of_freedom(self, problem: Problem, path: RawPath) -> Floats:
        """The model's dimension at each point, without the intercept, for criteria."""
        return np.diff(path.beta.indptr).astype(np.float64)

    def time_of(self, problem: Problem, grid: Floats) -> Floats:
        """Each point on the time scale of `lb`: one over lambda, for a lasso."""
        with np.errstate(divide="ignore"):
            return grid if self.parameter == "t" else 1 / grid

    def walk_folds(
        self, problem: Problem, grid: Floats, folds: Sequence[Fold], *, whole: bool = False
    ) -> list[Iterator[Stretch]]:
        """For each fold, a lazy walk down `grid` in stretches, so that a caller can stop early.

        Every walk cuts the grid at the same places, and one whose path ends early is short.
        The walks may run on different threads. A caller that wants them `whole` will not stop.
        """
        return [self._walk_whole(problem, grid, fold) for fold in folds]

    def _walk_whole(self, problem: Problem, grid: Floats, fold: Fold) -> Iterator[Stretch]:
        train, test = problem.split(*fold)
        path = self.fit(train, grid)
        yield Stretch(path, path.linear_predictor(test.store, test.offset))


def point_text(fitter: Fitter, point: float) -> str:
    """Such as "lambda = 0.25"."""
    return f"{fitter.parameter} = {point:.4g}"
