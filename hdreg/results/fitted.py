"""What every regression result has, what those of a solver add, and the words for them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_unseen
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.types import Floats, Ints
from hdreg.data.pairwise import column_sds, filled
from hdreg.families import Family
from hdreg.formula import Design, NewRows
from hdreg.report.coefficients import Coefficients
from hdreg.report.tables.table import Printable
from hdreg.results import labelled
from hdreg.results.wording import constant_note, counted, heading_lines  # noqa: F401
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.fused.fused_lasso import count_runs
from hdreg.solvers.raw_path import RawPath


@dataclass(frozen=True, eq=False)
class Described(Printable, ABC):
    """A result on one design."""

    _design: Design

    @property
    @abstractmethod
    def _family(self) -> Family: ...

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a fit to ``(X, y)``."""
        return self._design.spec.formula

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._family.name

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self._design.problem.n

    def model_matrix(self, data: Any, *, unseen: str = "error") -> pd.DataFrame:
        """The design matrix of some data, with a column for each coefficient.

        Parameters
        ----------
        data : DataFrame, dict or array
            Rows in the form that the fit was given. Incomplete rows become NaN.
        unseen : {"error", "reference", "average"}
            What stands in for a level that the fit did not see.
        """
        return labelled.model_matrix(self._design, data, unseen)

    def _heading_lines(self) -> list[str]:
        return heading_lines(self._design, self._family)

    def _new_rows(
        self, newdata: Any, used: Ints | None, unseen: str, offset: Any
    ) -> NewRows | None:
        """The columns `used` of a user's rows to predict, or None if they are the fitted ones."""
        if newdata is not None:
            return self._design.spec.transform(newdata, unseen=unseen, columns=used, offset=offset)
        check_unseen(unseen)
        if offset is not None:
            raise InputError("offset belongs to newdata. The fitted rows keep their own offset.")
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Inferred(Described):
    """A result that has a family, but no fitter."""

    _response: Family

    @property
    def _family(self) -> Family:
        return self._response


@dataclass(frozen=True, eq=False)
class Fitted(Described):
    """Solutions of one method on one design."""

    _fitter: Fitter
    _raw: RawPath

    @property
    def _family(self) -> Family:
        return self._fitter.family

    @property
    def _columns(self) -> Ints:
        """The design's columns that its problem still holds."""
        return np.arange(self._design.problem.p)

    def _path_link(self, path: RawPath, new: NewRows | None) -> Floats:
        """The linear predictor at some points. New rows hold just the columns in use there."""
        if new is not None:
            return path.narrow(path.used_columns()).linear_predictor(new.X, new.offset)
        problem = filled(self._design.problem)
        return path.narrow(self._columns).linear_predictor(problem.store, problem.offset)

    def _count_runs(self, path: RawPath) -> Ints | None:
        """A fused model's non-zero runs at each point, or None if the method fuses nothing."""
        is_fused = self._fitter.shape == "profile"
        return count_runs(path, self._columns[self._design.problem.free]) if is_fused else None

    def _coefficients_of(self, estimate: Floats) -> Coefficients:
        """One number for each row of `labelled.stacked`, with what tables need to know of it."""
        design, problem, raw = self._design, self._design.problem, self._raw
        p, used = len(design.spec.columns), raw.used_columns()
        column = np.repeat(np.arange(-int(problem.intercept), p), raw.n_classes)
        sd = np.zeros(p + 1)  # the last one serves the intercept, whose column is -1
        sd[used] = column_sds(problem, np.searchsorted(self._columns, used))
        return Coefficients(
            pd.DataFrame({"estimate": estimate}, labelled.coefficient_labels(design, raw)),
            column=column,
            sd=sd[column],
            listed=estimate != 0,
            always=(column < 0) | np.isin(column, self._columns[problem.free]),
            family=self._family,
            resolve=design.spec.resolve,
        )

    def _note_lines(self) -> list[str]:
        """What the design and the method had to say."""
        return [
            *self._design.notes,
            *self._raw.notes,
            *constant_note(self._design, self._raw.constant),
        ]


def point_text(fitter: Fitter, point: float) -> str:
    """Such as "lambda = 0.25"."""
    return f"{fitter.parameter} = {point:.4g}"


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
