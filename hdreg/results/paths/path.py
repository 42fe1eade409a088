"""A regularisation path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

from hdreg.base.calls import front_end
from hdreg.base.errors import ConvergenceWarning, DataWarning, warn
from hdreg.base.parallel import SERIAL, Workers
from hdreg.base.progress import Stopwatch
from hdreg.base.stored import stored
from hdreg.base.threads import fit_threads
from hdreg.base.types import Floats, Progress, Seed
from hdreg.formula import Design
from hdreg.results.fitted import unconverged_text
from hdreg.results.paths import path_tables
from hdreg.results.paths.cross_validate import CVOptions, cross_validate
from hdreg.results.paths.cv import CV
from hdreg.results.paths.solutions import Solutions
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath


@stored("Path")
class Path(Solutions):
    """Solutions of a penalised regression along falling lambdas, or rising times.

    A point `s` is a lambda or a time. One that is not on the grid is solved, not interpolated.

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.glmnet("y ~ .", hd.datasets.load("diabetes"), lambda_=[40, 20, 5])
    >>> path.df
    array([2, 3, 5])
    >>> float(path.coef(10)["bmi"].round(2))
    5.12
    """

    @front_end
    def cv(
        self,
        nfolds: int = 10,
        *,
        foldid: Any = None,
        cluster: Any = None,
        groups: Any = None,
        repeats: int = 1,
        type_measure: str | None = None,
        rule: str = "min",
        extend: bool = False,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> CV:
        """Cross-validate the path on its own grid. Filling and scaling are redone in each fold.

        Parameters
        ----------
        nfolds : int
            Folds are balanced by class or event.
        foldid : str or array, optional
            Each row's fold, or the column that holds it. It takes the place of `nfolds`.
        cluster : str or array, optional
            Rows of one cluster, such as a patient's visits, stay in one fold. By default, the
            clusters that the path was fitted with.
        groups : str or array, optional
            An older name for `cluster`, without its checks.
        repeats : int
            Average over this many random splits.
        type_measure : {"mse", "mae", "check", "deviance", "class", "brier", "auc", "C"}, optional
            By default the method's own loss.
        rule : {"min", "1se"}
            The point that the result's `coef` and `predict` use.
        extend : bool
            Lengthen the grid while the best point is its last. The result's `path` is then longer.
        seed : int or Generator, optional
        n_jobs : int, optional
            Workers, as in joblib. The result does not depend on it.
        progress : bool or "auto"
        """
        folds = nfolds, foldid, cluster, groups, repeats
        options = CVOptions(*folds, type_measure, rule, extend, seed, n_jobs, progress)
        return cross_validate([self], options)

    def attach(self, matrix: Any) -> Self:
        """Point the path at the new place of its opened matrix, and return the path.

        Parameters
        ----------
        matrix : OpenedMatrix
            The same file or array, from `open_matrix`. Its shape and fingerprint are checked.
        """
        object.__setattr__(self, "_design", self._design.attached(matrix))
        return self


def fit_path(
    design: Design, fitter: Fitter, grid: Floats | None = None, workers: Workers = SERIAL
) -> Path:
    """The path of one fitter."""
    return fit_paths(design, [fitter], grid, workers)[0]


def fit_paths(
    design: Design, fitters: Sequence[Fitter], grid: Floats | None = None, workers: Workers = SERIAL
) -> list[Path]:
    """Fit, warn once of each cause, and keep a copy of X only then, when the solvers' is gone."""
    fits, (n_jobs, progress) = [], workers
    causes: dict[str, tuple[type[Warning], str]] = {}
    with fit_threads(n_jobs):
        for fitter in fitters:
            with Stopwatch(fitter.label, progress):
                raw = fitter.fit(fitter.readable(design.problem.with_workers(n_jobs)), grid)
            fits.append((fitter, raw))
            causes = _warnings(fitter, raw, grid) | causes
        for category, message in causes.values():
            warn(message, category)
        design = design.owned(raw.used_columns() for _, raw in fits)
        return [Path(design, fitter, raw, grid) for fitter, raw in fits]


def _warnings(
    fitter: Fitter, raw: RawPath, grid: Floats | None
) -> dict[str, tuple[type[Warning], str]]:
    """By cause. A default grid that ends early is no surprise, and only the summary says so."""
    found: dict[str, tuple[type[Warning], str]] = {w: (DataWarning, w) for w in raw.warnings}
    if text := unconverged_text(fitter, raw):
        found["unconverged"] = (ConvergenceWarning, text)
    if raw.stop_reason and len(raw) < (1 if grid is None else len(grid)):
        found["short"] = (DataWarning, path_tables.ending_text(fitter, raw))
    return found
