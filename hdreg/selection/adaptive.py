"""The fitter of the adaptive lasso. It lives here because its first stage cross-validates."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.selection.cross_validation import choose_by_cv
from hdreg.selection.folds import draw_folds
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.fitter import Fitter, Fold, Stretch
from hdreg.solvers.raw_path import RawPath

_ROWS_PER_COEFFICIENT = 5


@stored("AdaptiveLasso", kw_only=True)
class AdaptiveLasso(ElasticNet):
    """`initial` names a first stage, or holds its coefficients in the data's units."""

    power: float = 1.0
    initial: str | Floats = "auto"
    seed: int = 0

    @property
    def random_seed(self) -> int | None:
        return self.seed

    @property
    def label(self) -> str:
        return f"Adaptive {super().label.lower()}"

    def fit(self, problem: Problem, grid: Floats | None = None) -> RawPath:
        sizes, source = self._initial_sizes(problem)
        path = self._second_stage(problem, sizes).fit(problem, grid)
        note = (
            f"Penalty factors come from {source}, which leaves {np.count_nonzero(sizes):,} columns."
        )
        return replace(path, notes=(*path.notes, note), extra={"initial": sizes})

    def solve(self, problem: Problem, path: RawPath, points: Floats) -> RawPath:
        return self._second_stage(problem, path.extra["initial"]).solve(problem, path, points)

    def default_grid(self, problem: Problem) -> Floats:
        return Fitter.default_grid(self, problem)

    def walk_folds(
        self, problem: Problem, grid: Floats, folds: Sequence[Fold], *, whole: bool = False
    ) -> list[Iterator[Stretch]]:
        return Fitter.walk_folds(self, problem, grid, folds)

    def degrees_of_freedom(self, problem: Problem, path: RawPath) -> Floats:
        return self._second_stage(problem, path.extra["initial"]).degrees_of_freedom(problem, path)

    def restricted(self, columns: Ints) -> Self:
        initial = self.initial if isinstance(self.initial, str) else self.initial[columns]
        return replace(super().restricted(columns), initial=initial)

    def _plain(self, **changes: Any) -> ElasticNet:
        return ElasticNet(**{f.name: getattr(self, f.name) for f in fields(ElasticNet)} | changes)

    def _second_stage(self, problem: Problem, sizes: Floats) -> ElasticNet:
        """A column that the first stage left out is held at zero by its limits."""
        factors = self.factors(problem) / np.where(sizes > 0, sizes, 1) ** self.power
        barred = (sizes == 0) & (factors > 0)
        lower = -np.inf if self.lower_limits is None else self.lower_limits
        upper = np.inf if self.upper_limits is None else self.upper_limits
        return self._plain(
            penalty_factor=factors,
            lower_limits=np.where(barred, 0.0, lower),
            upper_limits=np.where(barred, 0.0, upper),
        )

    def _initial_sizes(self, problem: Problem) -> tuple[Floats, str]:
        """The size of each initial coefficient on the fitting scale, and where they came from."""
        if not isinstance(self.initial, str):
            return np.abs(self.initial) * self.matrix(problem).scale, "the given coefficients"
        point, source = self._first_stage(problem)
        slopes = point.beta.toarray().reshape(problem.p, -1)
        return np.linalg.norm(slopes, axis=1) * point.scale, source

    def _first_stage(self, problem: Problem) -> tuple[RawPath, str]:
        first = self._plain(alpha=1.0, dfmax=None, nlambda=100, lambda_min_ratio=None)
        roomy = problem.n >= _ROWS_PER_COEFFICIENT * problem.p
        if self.initial == "ols" or (self.initial == "auto" and roomy):
            point = first.fit(problem, np.zeros(1)) if problem.n > problem.p else None
            if point is not None and len(point) and not point.warnings:
                return point, "the unpenalised fit"
            if self.initial == "ols":
                raise InputError(
                    f"initial='ols' has no unique, finite fit on these {problem.n:,} rows and "
                    f"{problem.p:,} columns. Use 'lasso' or 'ridge'."
                )
        name = "ridge" if self.initial == "ridge" else "lasso"
        folds = draw_folds(
            problem, self.family, min(10, problem.n), np.random.default_rng(self.seed)
        )
        first = replace(first, alpha=float(name == "lasso"))
        point = choose_by_cv(problem, first, folds)
        return point, f"a cross-validated {name} (seed {self.seed})"
