"""The solutions along a path, and the ways to read, show and choose among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandas.api.types import is_list_like

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_choice, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.types import Axes, Floats, Ints
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.certified import AllPoints
from hdreg.results.fitted import Fitted, warn_unconverged
from hdreg.results.labelled import read_only
from hdreg.results.paths import groups, path_tables, points
from hdreg.results.paths.drawing import draw_path
from hdreg.results.paths.model import Model, make_model
from hdreg.selection.criteria import information_criterion
from hdreg.solvers.raw_path import RawPath


@dataclass(frozen=True, eq=False)
class Solutions(Fitted, AllPoints):
    """The points of a path: what a `Path` has before any folds, and all that a CV needs of it."""

    _given_grid: Floats | None = None

    @property
    def beta(self) -> sp.csc_array:
        """The slopes, columns by points. With K classes, row j K + k is column j in class k."""
        beta = self._raw.beta.copy()
        for part in (beta.data, beta.indices, beta.indptr):
            part.flags.writeable = False
        return beta

    @property
    def intercept(self) -> Floats:
        """The intercept at each point, by class for a multinomial model; 0 if there is none."""
        return read_only(self._raw.intercept)

    @property
    def df(self) -> Ints:
        """The number of non-zero columns at each point, without the intercept."""
        return read_only(labelled.nonzero_counts(self._raw))

    @property
    def norm(self) -> Floats:
        """The L1 norm of the penalised coefficients on the fitting scale, at each point."""
        return read_only(self._raw.l1_norms(self._design.problem.free))

    @property
    def group_norms(self) -> pd.DataFrame:
        """For `group_lasso`, the length of each group's own coefficients: groups by points."""
        return groups.norms_along(self)

    @property
    def dev_ratio(self) -> Floats:
        """The share of the null model's deviance (or Lq loss) that each point explains."""
        return read_only(points.explained(self, self._raw))

    @property
    def stop_reason(self) -> str | None:
        """Why the path ended early, if it did."""
        return self._raw.stop_reason

    @property
    def seed(self) -> int | None:
        """The seed of `adaptive_lasso`'s initial fit. Other paths are not random, and have None."""
        return getattr(self._fitter, "seed", None)

    def coef(self, s: Any = None, *, index: Any = None) -> pd.Series | pd.DataFrame:
        """The coefficients in the data's units, zeros included.

        Parameters
        ----------
        s : float or list, optional
            Points on the path. By default, all of the grid.
        index : int or list, optional
            Positions on the grid, from 0, in place of `s`.

        Returns
        -------
        Series or DataFrame
            A Series for one point (terms by classes for multinomial), else one column a point.
        """
        found, axis = self._lookup(s, index)
        if axis is None:
            return labelled.point_coefficients(self._design, found)
        values = labelled.stacked(self._design, found)
        return pd.DataFrame(values, labelled.coefficient_labels(self._design, found), axis)

    @as_in(coef, Model.predict)
    def predict(
        self,
        newdata: Any = None,
        s: Any = None,
        type: str = "response",
        *,
        index: Any = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict new rows, or the fitted ones.

        Returns
        -------
        Series or DataFrame
            On the rows' own index, with a column for each point and class if there are several.
        """
        kind = labelled.check_prediction_type(type, self._family)
        found, axis = self._lookup(s, index)
        new = self._new_rows(newdata, found.used_columns(), unseen, offset)
        link = partial(self._path_link, found)
        return labelled.predictions(self._design, self._family, kind, link, new, axis)

    def at(
        self, s: float | None = None, *, index: int | None = None, bound: float | None = None
    ) -> Model:
        """The Model at one point, named in one of three ways.

        Parameters
        ----------
        s : float, optional
            A lambda or a time.
        index : int, optional
            A position on the grid, from 0.
        bound : float, optional
            The L1 norm of the penalised coefficients on the fitting scale, as in `norm`.
        """
        given = sum(value is not None for value in (s, index, bound))
        if given == 0 and len(self._raw) <= 1:
            index = 0
        elif given != 1 or is_list_like(s) or is_list_like(index):
            raise InputError("at() takes one point: give one number as s, index or bound.")
        if bound is None:
            point = self._lookup(s, index, quiet=True)[0]
        else:
            bound = check_number("bound", bound, at_least=0)
            point = points.at_bound(self._design.problem, self._fitter, self._raw, bound)
        return make_model(self._design, self._fitter, point)

    def select(self, criterion: str = "bic", *, gamma: float | None = None) -> Model:
        """The Model with the least information criterion.

        When the columns number more than half the rows, the penalty has a small-sample correction.
        When they outnumber the rows, models larger than half the rows are passed over, and the
        noise is taken to be at least that of the extended BIC's model.

        Parameters
        ----------
        criterion : {"aic", "bic", "ebic"}
            "ebic" (Chen and Chen 2008) also charges for the search, and suits many columns.
        gamma : float, optional
            The weight of that charge, from 0 to 1. The default is 1.
        """
        name = check_choice("criterion", criterion, ("aic", "bic", "ebic"))
        if gamma is not None and name != "ebic":
            raise InputError(f"gamma belongs to 'ebic'. Leave it out for {name!r}.")
        gamma = 1.0 if gamma is None else check_number("gamma", gamma, at_least=0, at_most=1)
        points.require_points(self._raw)
        values = information_criterion(self._design.problem, self._fitter, self._raw, name, gamma)
        eligible, best = np.flatnonzero(np.isfinite(values)), int(np.argmin(values))
        if not len(eligible):
            raise InputError(
                f"Every model on the path is too near a perfect fit of the {self.nobs:,} rows for "
                f"{name.upper()} to judge. Start the path with a stronger penalty, or use cv()."
            )
        note = f"Chosen by {name.upper()}."
        if 0 < best == eligible[-1] and self._raw.grid[best] > 0:
            note += " It was still falling at the last model that it could judge."
        return self._model(best, pd.Series(values, self._axis(self._raw), name=name), [note])

    def summary(self) -> Table:
        """A table of the points: size, deviance explained and certificate."""
        return path_tables.summary(self, np.arange(len(self._raw)))

    @forwarding(ViewOptions)
    def tidy(self, **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """A row for each non-zero coefficient at each point.

        Returns
        -------
        DataFrame
            The columns ``term``, ``class`` (for multinomial), ``index``, ``lambda`` or ``t``, and
            ``estimate``.
        """
        return path_tables.tidy(self, ViewOptions(**shown))

    @forwarding(ViewOptions)
    def plot(
        self,
        xvar: str | None = None,
        *,
        ax: Axes | None = None,
        label: int = 8,
        by: str = "column",
        **shown: Unpack[ViewKeywords],
    ) -> Axes:
        """Draw the coefficients along the path, and return the axes.

        Parameters
        ----------
        xvar : {"lambda", "norm", "fraction", "dev", "t", "profile"}, optional
            The penalty, the L1 norm, that as a share of its largest, the deviance explained, or
            time (one over lambda, on the scale of `lb`). "profile" draws a few points of the path
            in column order. The default suits the method.
        ax : matplotlib Axes, optional
        label : int
            How many of the largest curves to colour and name.
        by : {"column", "group"}
            For `group_lasso`, "group" draws each group's norm.
        """
        points.require_points(self._raw)
        options = ViewOptions(**shown)
        if groups.is_by_group(by, options):
            return groups.draw_norms(self, xvar, ax, options.top, label)
        return draw_path(self, xvar, ax, options, label)

    def _brief(self) -> Table:
        return path_tables.brief(self)

    def _axis(self, path: RawPath) -> pd.Index:
        return pd.Index(path.grid, name=self._fitter.parameter, copy=True)

    def _lookup(self, s: Any, index: Any, quiet: bool = False) -> tuple[RawPath, pd.Index | None]:
        """The points that a user named, and their labels unless a single one was."""
        if s is not None and index is not None:
            raise InputError("Give s or index, not both.")
        if index is not None:
            found = self._raw.take(points.check_positions(index, self._raw))
        elif s is not None:
            wanted = points.check_points(s, self._fitter)
            found, new = points.solutions(self._design.problem, self._fitter, self._raw, wanted)
            if not quiet:
                warn_unconverged(self._fitter, new)
        else:
            return self._raw, self._axis(self._raw)
        return found, self._axis(found) if np.ndim(s) or np.ndim(index) else None

    def _model(self, position: int, selection: pd.Series, notes: Sequence[str]) -> Model:
        point = self._raw.take(np.array([position]))
        point = replace(point, notes=(*notes, *point.notes))
        return make_model(self._design, self._fitter, point, selection=selection)
