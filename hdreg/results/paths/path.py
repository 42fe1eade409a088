"""A regularisation path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandas.api.types import is_list_like

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, DataWarning, InputError, warn
from hdreg.base.parallel import SERIAL, Workers
from hdreg.base.progress import Stopwatch
from hdreg.base.stored import stored
from hdreg.base.threads import fit_threads
from hdreg.base.types import Axes, Floats, Ints, Progress, Seed
from hdreg.formula import Design
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.certificates import AllPoints
from hdreg.results.labelled import read_only
from hdreg.results.paths import groups, path_tables, points
from hdreg.results.paths.cv import CV
from hdreg.results.paths.cv_record import CVRecord
from hdreg.results.paths.drawing import draw_path
from hdreg.results.paths.model import Model, make_model, model_at
from hdreg.results.paths.record import PathRecord, unconverged_text
from hdreg.results.result import Result, unless
from hdreg.results.scores import Slopes
from hdreg.selection.criteria import information_criterion
from hdreg.selection.tuning import CVOptions, cross_validate
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath


@stored("Path")
class Path(Result, AllPoints):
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

    _record: PathRecord

    @property
    def beta(self) -> sp.csc_array:
        """The slopes, columns by points. With K classes, row j K + k is column j in class k."""
        beta = self._record.raw.beta.copy()
        for part in (beta.data, beta.indices, beta.indptr):
            part.flags.writeable = False
        return beta

    @property
    def intercept(self) -> Floats:
        """The intercept at each point, by class for a multinomial model; 0 if there is none."""
        return read_only(self._record.raw.intercept)

    @unless(labelled.lacks_cut_points)
    @property
    def cut_points(self) -> pd.DataFrame:
        """Of an ordinal model: cut points by the path's points. See `Model.cut_points`."""
        record = self._record
        frame = labelled.cut_points(record.design, record.path_link(record.raw, None))
        return frame.set_axis(record.axis(record.raw), axis=1)

    @property
    def df(self) -> Ints:
        """The number of non-zero columns at each point, without the intercept."""
        return read_only(self._record.raw.nonzero_counts())

    @property
    def norm(self) -> Floats:
        """The L1 norm of the penalised coefficients on the fitting scale, at each point."""
        return read_only(self._record.raw.l1_norms(self._record.design.problem.free))

    @unless(groups.lacks_groups)
    @property
    def group_norms(self) -> pd.DataFrame:
        """For `group_lasso`, the length of each group's own coefficients: groups by points."""
        return groups.norms_along(self._record)

    @property
    def dev_ratio(self) -> Floats:
        """The fraction of the null model's deviance (or Lq loss) that each point explains."""
        return read_only(points.explained(self._record, self._record.raw))

    @property
    def stop_reason(self) -> str | None:
        """Why the path ended early, if it did."""
        return self._record.raw.stop_reason

    @property
    def seed(self) -> int | None:
        """The seed of `adaptive_lasso`'s initial fit. Other paths are not random, and have None."""
        return self._record.fitter.random_seed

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
        named, axis = points.lookup(self._record, s, index)
        if axis is None:
            return labelled.point_coefficients(self._record.design, named)
        values = labelled.stacked(self._record.design, named)
        return pd.DataFrame(values, labelled.coefficient_labels(self._record.design, named), axis)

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
        absent: str = "error",
        terms: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict new rows, or the fitted ones.

        Returns
        -------
        Series or DataFrame
            On the rows' own index, with a column for each point and class if there are several.
        """
        kind = labelled.check_prediction_type(type, self._record.family)
        named, axis = points.lookup(self._record, s, index)
        slopes = Slopes(self._record.design, named.used_columns(), named)
        if terms is not None:
            return slopes.of_terms(terms, newdata, kind, unseen, offset, absent, axis)
        new = slopes.new_rows(newdata, unseen, offset, absent)
        link = partial(self._record.path_link, named)
        return labelled.predictions(self._record.design, self._record.family, kind, link, new, axis)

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
        if given == 0 and len(self._record.raw) <= 1:
            index = 0
        elif given != 1 or is_list_like(s) or is_list_like(index):
            raise InputError("at() takes one point: give one number as s, index or bound.")
        if bound is None:
            point = points.lookup(self._record, s, index, quiet=True)[0]
        else:
            bound = check_number("bound", bound, at_least=0)
            point = points.at_bound(
                self._record.design.problem, self._record.fitter, self._record.raw, bound
            )
        return make_model(self._record.design, self._record.fitter, point)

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
        self._record.raw.require_points()
        values = information_criterion(
            self._record.design.problem, self._record.fitter, self._record.raw, name, gamma
        )
        eligible, best = np.flatnonzero(np.isfinite(values)), int(np.argmin(values))
        if not len(eligible):
            raise InputError(
                f"Every model on the path is too near a perfect fit of the {self.nobs:,} rows for "
                f"{name.upper()} to judge. Start the path with a stronger penalty, or use cv()."
            )
        note = f"Chosen by {name.upper()}."
        if 0 < best == eligible[-1] and self._record.raw.grid[best] > 0:
            note += " It was still falling at the last model that it could judge."
        return model_at(
            self._record,
            best,
            pd.Series(values, self._record.axis(self._record.raw), name=name),
            [note],
        )

    def summary(self) -> Table:
        """A table of the points: size, deviance explained and certificate."""
        return path_tables.summary(self._record, np.arange(len(self._record.raw)))

    @forwarding(ViewOptions)
    def tidy(self, **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """A row for each non-zero coefficient at each point.

        Returns
        -------
        DataFrame
            The columns ``term``, ``class`` (for multinomial), ``index``, ``lambda`` or ``t``, and
            ``estimate``.
        """
        return path_tables.tidy(self._record, ViewOptions(**shown))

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
            The penalty, the L1 norm, that as a fraction of its largest, the deviance explained, or
            time (one over lambda, on the scale of `lb`). "profile" draws a few points of the path
            in column order. The default suits the method.
        ax : matplotlib Axes, optional
        label : int
            How many of the largest curves to colour and name.
        by : {"column", "group"}
            For `group_lasso`, "group" draws each group's norm.
        """
        self._record.raw.require_points()
        options = ViewOptions(**shown)
        if groups.is_by_group(by, options):
            return groups.draw_norms(self._record, xvar, ax, options.top, label)
        return draw_path(self._record, xvar, ax, options, label)

    @front_end
    def cv(
        self,
        nfolds: int = 10,
        *,
        foldid: Any = None,
        splits: Any = None,
        cluster: Any = None,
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
        splits : splitter or list of pairs, optional
            Your own training and test rows, in place of `nfolds`: a scikit-learn splitter, such as
            ``TimeSeriesSplit()`` to validate forward in time, or pairs of positions or masks. They
            count the rows of the data as given, also those that the fit dropped.
        cluster : str or array, optional
            Rows of one cluster, such as a patient's visits, stay in one fold. By default, the
            clusters that the path was fitted with.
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
        folds = nfolds, foldid, splits, cluster, repeats
        options = CVOptions(*folds, type_measure, rule, extend, seed, n_jobs, progress)
        return best_cv([self], options)

    def attach(self, matrix: Any) -> Self:
        """Point the path at the new place of its opened matrix, and return the path.

        Parameters
        ----------
        matrix : OpenedMatrix
            The same file or array, from `open_matrix`. Its shape and fingerprint are checked.
        """
        design = self._record.design.attached(matrix)
        object.__setattr__(self, "_record", replace(self._record, design=design))
        return self

    def _brief(self) -> Table:
        return path_tables.brief(self._record)


def best_cv(paths: Sequence[Path], options: CVOptions) -> CV:
    """The best CV, on shared folds, of paths of one design whose fitters differ in their mix."""
    records = [path._record for path in paths]
    fitters, raws = [record.fitter for record in records], [record.raw for record in records]
    best, raw, tuning = cross_validate(records[0].design, fitters, raws, options)
    path, record = paths[best], records[best]
    return CV(CVRecord(path if raw is record.raw else type(path)(replace(record, raw=raw)), tuning))


def cv_until_turned(design: Design, fitters: Sequence[Fitter], options: CVOptions) -> CV:
    """`best_cv` of paths on their default grids, which end once the error has turned up."""
    best, raw, tuning = cross_validate(design, fitters, (), options)
    return CV(CVRecord(_paths(design, [(fitters[best], raw)], None)[0], tuning))


def fit_path(
    design: Design, fitter: Fitter, grid: Floats | None = None, workers: Workers = SERIAL
) -> Path:
    """The path of one fitter."""
    return fit_paths(design, [fitter], grid, workers)[0]


def fit_paths(
    design: Design, fitters: Sequence[Fitter], grid: Floats | None = None, workers: Workers = SERIAL
) -> list[Path]:
    """The path of each fitter."""
    fits, (n_jobs, progress) = [], workers
    with fit_threads(n_jobs):
        for fitter in fitters:
            with Stopwatch(fitter.label, progress):
                raw = fitter.fit(fitter.readable(design.problem.with_workers(n_jobs)), grid)
            fits.append((fitter, raw))
        return _paths(design, fits, grid)


def _paths(
    design: Design, fits: Sequence[tuple[Fitter, RawPath]], grid: Floats | None
) -> list[Path]:
    """Warn once of each cause, and keep a copy of X only now, when the solvers' is gone."""
    causes: dict[str, tuple[type[Warning], str]] = {}
    for fitter, raw in fits:
        causes = _warnings(fitter, raw, grid) | causes
    for category, message in causes.values():
        warn(message, category)
    design = design.owned(raw.used_columns() for _, raw in fits)
    return [Path(PathRecord(design, fitter, raw, grid)) for fitter, raw in fits]


def _warnings(
    fitter: Fitter, raw: RawPath, grid: Floats | None
) -> dict[str, tuple[type[Warning], str]]:
    """By cause. A default grid that ends early is no surprise, and only the summary says so."""
    causes: dict[str, tuple[type[Warning], str]] = {w: (DataWarning, w) for w in raw.warnings}
    if text := unconverged_text(fitter, raw):
        causes["unconverged"] = (ConvergenceWarning, text)
    if raw.stop_reason and len(raw) < (1 if grid is None else len(grid)):
        causes["short"] = (DataWarning, path_tables.ending_text(fitter, raw))
    return causes
