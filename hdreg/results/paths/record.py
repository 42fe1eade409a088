"""The records behind a Path and a Model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.errors import ConvergenceWarning, warn
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.pairwise import column_sds, filled
from hdreg.families import Family
from hdreg.formula import Design, NewRows
from hdreg.report.coefficients import Coefficients
from hdreg.results import labelled
from hdreg.results.margins.regression import Regression
from hdreg.results.scores import Slopes
from hdreg.results.wording import constant_note, heading_lines
from hdreg.solvers.fitter import Fitter, point_text
from hdreg.solvers.fused.fused_lasso import count_runs
from hdreg.solvers.raw_path import RawPath


@stored("PathRecord")
class PathRecord:
    """Solutions of one method on one design. `given_grid` is the user's own, if there was one."""

    design: Design
    fitter: Fitter
    raw: RawPath
    given_grid: Floats | None = None

    @property
    def family(self) -> Family:
        return self.fitter.family

    @property
    def heading(self) -> list[str]:
        """The call and the data."""
        return heading_lines(self.design, self.family)

    def axis(self, path: RawPath) -> pd.Index:
        """The labels of some points."""
        return pd.Index(path.grid, name=self.fitter.parameter, copy=True)

    @property
    def columns(self) -> Ints:
        """The design's columns that its problem still holds."""
        return np.arange(self.design.problem.p)

    def path_link(self, path: RawPath, new: NewRows | None) -> Floats:
        """The linear predictor at some points. New rows hold just the columns in use there."""
        if new is not None:
            return path.narrow(path.used_columns()).linear_predictor(new.X, new.offset)
        problem = filled(self.design.problem)
        return path.narrow(self.columns).linear_predictor(problem.store, problem.offset)

    def count_runs(self, path: RawPath) -> Ints | None:
        """A fused model's non-zero runs at each point, or None if the method fuses nothing."""
        is_fused = self.fitter.shape == "profile"
        return count_runs(path, self.columns[self.design.problem.free]) if is_fused else None

    def coefficients_of(self, estimate: Floats) -> Coefficients:
        """One number for each row of `labelled.stacked`, with what tables need to know of it."""
        design, problem, raw = self.design, self.design.problem, self.raw
        p, used = len(design.spec.columns), raw.used_columns()
        column = np.repeat(np.arange(-int(problem.intercept), p), raw.n_classes)
        sd = np.zeros(p + 1)  # the last one serves the intercept, whose column is -1
        sd[used] = column_sds(problem, np.searchsorted(self.columns, used))
        return Coefficients(
            pd.DataFrame({"estimate": estimate}, labelled.coefficient_labels(design, raw)),
            column=column,
            sd=sd[column],
            listed=estimate != 0,
            always=(column < 0) | np.isin(column, self.columns[problem.free]),
            family=self.family,
            resolve=design.spec.resolve,
        )

    @property
    def notes(self) -> list[str]:
        """What the design and the method had to say."""
        return [
            *self.design.notes,
            *self.raw.notes,
            *constant_note(self.design, self.raw.constant),
        ]


@stored("ModelRecord", kw_only=True)
class ModelRecord(PathRecord):
    """One solution, on a design that keeps only the columns `held`.

    Attributes
    ----------
    selection
        The criterion along the path, if one chose this point.
    penalized
        The point that a relaxed fit came from.
    seed
        That of the folds that chose it, or of `hdlm(max_size=0)`.
    """

    held: Ints
    selection: pd.Series | None = None
    penalized: RawPath | None = None
    seed: int | None = None

    has_fitted_values = predicts = True
    cautions = ()

    @property
    def columns(self) -> Ints:
        return self.held

    @property
    def used(self) -> Ints:
        return self.raw.used_columns()

    @property
    def slopes(self) -> Slopes:
        return Slopes(self.design, self.used, self.raw, self.held)

    @property
    def selected(self) -> Ints:
        return self.used

    @property
    def title(self) -> str:
        if np.isnan(self.raw.grid[0]):  # a user's own selector has no lambda
            return self.fitter.label
        return f"{self.fitter.label} at {point_text(self.fitter, self.raw.grid[0])}"

    @property
    def lacks_margins(self) -> str | None:
        if self.design.inputs is None:
            return (
                "This Model has not kept its variables, since it comes from hdlm or was stored by "
                "an earlier release. Fit it again, with glmnet."
            )
        return None

    @property
    def regressions(self) -> tuple[Regression, ...]:
        design = replace(self.design, problem=filled(self.design.problem))
        coefficients = labelled.stacked(design, self.raw).reshape(-1, *self.raw.intercept.shape[1:])
        return (Regression(design, self.family, self.held, coefficients, self.link(None)),)

    def link(self, new: NewRows | None) -> Floats:
        return self.path_link(self.raw, new)[0]

    def coefficients(self) -> Coefficients:
        return self.coefficients_of(labelled.stacked(self.design, self.raw)[:, 0])


def unconverged_text(fitter: Fitter, path: RawPath) -> str | None:
    """A sentence on the points that miss the tolerance, if any do."""
    missed = np.flatnonzero(path.kkt > fitter.tol)
    if not len(missed):
        return None
    first = point_text(fitter, path.grid[missed[0]])
    where = f"{len(missed)} of {len(path)} points, first at {first}" if len(path) > 1 else first
    return (
        f"The fit did not converge at {where}: kkt reaches {path.kkt[missed].max():.2g}, and "
        f"tol is {fitter.tol:.2g}. Raise max_iter, or tol."
    )


def warn_unconverged(fitter: Fitter, path: RawPath) -> None:
    """Warn if some points miss the tolerance."""
    if text := unconverged_text(fitter, path):
        warn(text, ConvergenceWarning)
