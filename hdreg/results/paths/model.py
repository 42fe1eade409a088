"""One fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_choice, check_number, check_numbers
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.stored import stored
from hdreg.base.types import Axes
from hdreg.families.survival.hazard import survival_curves
from hdreg.formula import Design
from hdreg.formula.counterfactuals import narrowed
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.plots.forest import forest_plot
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.certificates import OnePoint
from hdreg.results.margins import members
from hdreg.results.margins.estimates import ModelMargins
from hdreg.results.margins.grid import Question
from hdreg.results.paths import drawing, groups, model_tables
from hdreg.results.paths.points import blend
from hdreg.results.paths.record import ModelRecord, PathRecord, warn_unconverged
from hdreg.results.paths.relaxed import refit_columns
from hdreg.results.predicting import Predicting, draw_residuals
from hdreg.results.result import Result, unless
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath


def make_model(
    design: Design,
    fitter: Fitter,
    point: RawPath,
    *,
    selection: pd.Series | None = None,
    seed: int | None = None,
) -> Model:
    """The Model of a one-point path. It keeps only its own columns, and warns if unconverged."""
    warn_unconverged(fitter, point)
    held = np.union1d(point.used_columns(), design.problem.free).astype(np.int64)
    kept = narrowed(design, held), fitter, replace(point, extra={})
    return Model(ModelRecord(*kept, held=held, selection=selection, seed=seed))


def model_at(
    path: PathRecord,
    position: int,
    selection: pd.Series,
    notes: Sequence[str],
    seed: int | None = None,
) -> Model:
    """The Model that a criterion, whose values are `selection`, chose on a path."""
    point = path.raw.take(np.array([position]))
    point = replace(point, notes=(*notes, *point.notes))
    return make_model(path.design, path.fitter, point, selection=selection, seed=seed)


def lacks_curves(record: Any) -> str | None:
    """Why a fit has no `incidence`, if it has none."""
    if record.family.response == "survival":
        return None
    return (
        "survival() and incidence() need a Cox model or a Fine-Gray one, and this one is "
        f"{record.family.name}."
    )


def lacks_survival(record: Any) -> str | None:
    """Why a fit has no `survival`, if it has none."""
    if record.family.competing_risks:
        return "A Fine-Gray model gives the chance of one cause. Use incidence()."
    return lacks_curves(record)


@stored("Model")
class Model(Result, Predicting, OnePoint):
    """One penalised regression, from `Path.at`, `Path.select` or `CV.at`.

    It has no p-values: the data chose its variables, so the usual ones would not be valid.
    `hdlm` and `debiased_lasso` give ones that are.

    Examples
    --------
    >>> import hdreg as hd
    >>> model = hd.glmnet("y ~ .", hd.datasets.load("diabetes")).at(20)
    >>> list(model.selected)
    ['bmi', 'bp', 's5']
    """

    _record: ModelRecord

    margins = members.margins
    means = members.means

    @property
    def seed(self) -> int | None:
        """The seed of the folds that chose it, or of `hdlm(max_size=0)`."""
        return self._record.seed

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """Every coefficient, zeros included; terms by classes for a multinomial model."""
        return labelled.point_coefficients(self._record.design, self._record.raw)

    @unless(groups.lacks_groups)
    @property
    def selected_groups(self) -> pd.Index:
        """For `group_lasso`, the names of the groups in the model, from the largest norm down."""
        return groups.selected(self._record)

    @property
    def selection(self) -> pd.Series | None:
        """The criterion along the path, if one chose this model."""
        return None if self._record.selection is None else self._record.selection.copy()

    @unless(lacks_survival)
    @as_in(Predicting.predict)
    def survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
    ) -> pd.DataFrame:
        """Survival probabilities from a Cox model, by its own tie rule and each row's stratum.

        Each row's predictors are taken to hold from the start, also after a fit to spells.

        Parameters
        ----------
        times : float or array, optional
            By default, the times of the fitted events. Curves stay flat after the last one.

        Returns
        -------
        DataFrame
            Rows by times.
        """
        return _curves(self._record, "survival", newdata, times, unseen, offset, absent)

    @unless(lacks_curves)
    def incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
    ) -> pd.DataFrame:
        """The chance of the event by each time: a Fine-Gray model's cumulative incidence.

        For a Cox model it is one minus `survival`, whose arguments and shape it has.

        Examples
        --------
        >>> import hdreg as hd
        >>> data = {"time": [1, 2, 3, 4, 5], "cause": [1, 2, 1, 0, 1], "x": [3, 1, 0, 2, 1]}
        >>> model = hd.glmnet("Surv(time, cause) ~ x", data, family="finegray", event=1).at(0.05)
        >>> model.incidence({"x": [0, 3]}, times=[2, 4]).shape
        (2, 2)
        """
        return 1 - _curves(self._record, "incidence", newdata, times, unseen, offset, absent)

    def refit(self, gamma: float = 0) -> Model:
        """The relaxed fit: the selected columns with less shrinkage, or none.

        The loss and any limits on the coefficients stay, and fused coefficients stay fused.

        Parameters
        ----------
        gamma : float
            The fraction of the penalised fit in the blend: 0 is unpenalised, and 1 is this model.
        """
        gamma = check_number("gamma", gamma, at_least=0, at_most=1)
        point = penalized = self._record.penalized or self._record.raw
        if gamma < 1:
            free = refit_columns(
                self._record.design.problem, self._record.fitter, penalized, self._record.held
            )
            note = f"Relaxed with gamma = {gamma:g}, where 0 is no penalty on the selected columns."
            point = replace(blend(free, penalized, gamma), notes=(*penalized.notes, note))
            warn_unconverged(self._record.fitter, point)
        return Model(replace(self._record, raw=point, penalized=penalized))

    @forwarding(ViewOptions)
    def tidy(self, *, by: str = "column", **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """The rows of `summary`, in the columns ``term``, ``estimate`` and perhaps ``class``.

        By group they are ``group``, ``norm``, ``size``, ``df`` and ``selected``.
        """
        options = ViewOptions(**shown)
        if groups.is_by_group(by, options):
            return groups.in_model(self._record, options.top).reset_index()
        frame = self._record.coefficients().view(options).frame
        return (frame if frame.index.nlevels > 1 else frame.rename_axis("term")).reset_index()

    @forwarding(ViewOptions)
    def summary(self, *, by: str = "column", **shown: Unpack[ViewKeywords]) -> Table:
        """A table of the non-zero and the unpenalised coefficients.

        Parameters
        ----------
        by : {"column", "group"}
            For `group_lasso`, "group" lists the groups in the model, from the largest norm down.
        """
        return model_tables.summary(self._record, by, ViewOptions(**shown))

    @forwarding(ViewOptions)
    def plot(
        self, which: str | None = None, *, ax: Axes | None = None, **shown: Unpack[ViewKeywords]
    ) -> Axes:
        """Draw the model, and return the axes.

        Parameters
        ----------
        which : {"coefficients", "profile", "residuals", "selection", "groups"}, optional
            A forest plot (the default), the coefficients in column order (the default for the
            fused lasso), residuals against fitted values, the criterion that chose the model, or
            the norms of a group lasso's groups.
        ax : matplotlib Axes, optional
        standardized, exponentiate, terms, top
            As in `summary`, for the forest plot. It shows at most 30 unless `top` is given.
        """
        options = ViewOptions(**shown)
        if which is None:
            as_profile = self._record.fitter.shape == "profile" and not options.given()
            which = "profile" if as_profile else "coefficients"
        plots = ("coefficients", "profile", "residuals", "selection", "groups")
        which = check_choice("which", which, plots)
        if which == "groups" and groups.is_by_group("group", options):
            return groups.draw_model(self._record, ax, options.top, self._record.title)
        if which == "coefficients":
            return forest_plot(self._record.coefficients(), options, ax, self._record.title)
        drawing.refuse_options(which, options)
        if which == "profile":
            return drawing.draw_profiles(self._record, self._record.raw, ax)
        if which == "selection":
            return drawing.draw_selection(self._record, ax)
        return draw_residuals(self._record, ax)

    def _answer(self, question: Question) -> ModelMargins:
        estimates = question.evaluations[0].averages(question.blocks).value
        return ModelMargins(question.grid, estimates, (*self._record.heading, self._record.title))

    def _brief(self) -> Table:
        return model_tables.brief(self._record)


def _curves(
    record: ModelRecord,
    method: str,
    newdata: Any,
    times: Any,
    unseen: str,
    offset: Any,
    absent: str,
) -> pd.DataFrame:
    """The chance of no event by each time."""
    problem, family = record.design.problem, record.family
    time, status = problem.y.T[:2]
    times = np.unique(time[status > 0]) if times is None else check_numbers("times", times)
    new = record.slopes.new_rows(newdata, unseen, offset, absent)
    eta, index, strata = record.link(new), (new or record.design).index, (new or problem).strata
    complete = np.ones(len(eta), dtype=bool) if new is None else new.complete
    n_strata = len(record.design.spec.strata_levels or ())
    if strata is not None and (strata[complete] >= n_strata).any():
        raise InputError(
            f"Each stratum has its own baseline hazard, so {method}() needs rows from the "
            "strata of the fit. For other rows, predict() gives relative risks."
        )
    require_memory(24 * len(eta) * len(times), "This table of curves", "Give fewer times.")
    curves = survival_curves(family.baselines(problem, record.link(None)), eta, strata, times)
    curves[~complete] = np.nan
    return pd.DataFrame(curves, index.copy(), pd.Index(times, name="time"))
