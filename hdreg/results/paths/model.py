"""One fitted model."""

from __future__ import annotations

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
from hdreg.base.types import Axes, Floats, Ints
from hdreg.families.survival.hazard import survival_curves
from hdreg.formula import Design, NewRows
from hdreg.report.coefficients import Coefficients, ViewKeywords, ViewOptions
from hdreg.report.plots.forest import forest_plot
from hdreg.report.plots.performance import plot_residuals
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.certified import OnePoint
from hdreg.results.fitted import Fitted, counted, point_text, unconverged_text, warn_unconverged
from hdreg.results.one_fit import Predicting
from hdreg.results.paths import drawing, groups
from hdreg.results.paths.points import blend
from hdreg.results.paths.relaxed import refit_columns, run_numbers
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.raw_path import RawPath

_BRIEF_ROWS = 15


def make_model(
    design: Design, fitter: Fitter, point: RawPath, *, selection: pd.Series | None = None
) -> Model:
    """The Model of a one-point path. It keeps only its own columns, and warns if unconverged."""
    warn_unconverged(fitter, point)
    held = np.union1d(point.used_columns(), design.problem.free).astype(np.int64)
    narrowed = replace(design, problem=design.problem.columns(held))
    return Model(narrowed, fitter, replace(point, extra={}), held, selection)


@stored("Model")
class Model(Fitted, Predicting, OnePoint):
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

    _held: Ints
    _selection: pd.Series | None = None
    _penalized: RawPath | None = None
    """The point that a relaxed fit came from."""
    seed: int | None = None
    """The seed of the folds that chose it, or of `hdlm(max_size=0)`."""

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """Every coefficient, zeros included; terms by classes for a multinomial model."""
        return labelled.point_coefficients(self._design, self._raw)

    @property
    def selected_groups(self) -> pd.Index:
        """For `group_lasso`, the names of the groups in the model, from the largest norm down."""
        return groups.selected(self)

    @property
    def selection(self) -> pd.Series | None:
        """The criterion along the path, if one chose this model."""
        return None if self._selection is None else self._selection.copy()

    @as_in(Predicting.predict)
    def survival(
        self, newdata: Any = None, times: Any = None, *, unseen: str = "error", offset: Any = None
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
        if self._family.competing_risks:
            raise InputError("A Fine-Gray model gives the chance of one cause. Use incidence().")
        return self._curves("survival", newdata, times, unseen, offset)

    def incidence(
        self, newdata: Any = None, times: Any = None, *, unseen: str = "error", offset: Any = None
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
        return 1 - self._curves("incidence", newdata, times, unseen, offset)

    def _curves(
        self, method: str, newdata: Any, times: Any, unseen: str, offset: Any
    ) -> pd.DataFrame:
        """The chance of no event by each time."""
        problem, family = self._design.problem, self._family
        if family.response != "survival":
            raise InputError(
                f"{method}() needs a Cox model or a Fine-Gray one, and this one is {self.family}."
            )
        time, status = problem.y.T[:2]
        times = np.unique(time[status > 0]) if times is None else check_numbers("times", times)
        new = self._new_rows(newdata, self._used, unseen, offset)
        eta, index, strata = self._link(new), (new or self._design).index, (new or problem).strata
        complete = np.ones(len(eta), dtype=bool) if new is None else new.complete
        n_strata = len(self._design.spec.strata_levels or ())
        if strata is not None and (strata[complete] >= n_strata).any():
            raise InputError(
                f"Each stratum has its own baseline hazard, so {method}() needs rows from the "
                "strata of the fit. For other rows, predict() gives relative risks."
            )
        require_memory(24 * len(eta) * len(times), "This table of curves", "Give fewer times.")
        curves = survival_curves(family.baselines(problem, self._link(None)), eta, strata, times)
        curves[~complete] = np.nan
        return pd.DataFrame(curves, index.copy(), pd.Index(times, name="time"))

    def refit(self, gamma: float = 0) -> Model:
        """The relaxed fit: the selected columns with less shrinkage, or none.

        The loss and any limits on the coefficients stay, and fused coefficients stay fused.

        Parameters
        ----------
        gamma : float
            The share of the penalised fit in the blend: 0 is unpenalised, and 1 is this model.
        """
        gamma = check_number("gamma", gamma, at_least=0, at_most=1)
        point = penalized = self._penalized or self._raw
        if gamma < 1:
            free = refit_columns(self._design.problem, self._fitter, penalized, self._held)
            note = f"Relaxed with gamma = {gamma:g}, where 0 is no penalty on the selected columns."
            point = replace(blend(free, penalized, gamma), notes=(*penalized.notes, note))
            warn_unconverged(self._fitter, point)
        return replace(self, _raw=point, _penalized=penalized)

    @forwarding(ViewOptions)
    def tidy(self, *, by: str = "column", **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """The rows of `summary`, in the columns ``term``, ``estimate`` and perhaps ``class``.

        By group they are ``group``, ``norm``, ``size``, ``df`` and ``selected``.
        """
        options = ViewOptions(**shown)
        if groups.is_by_group(by, options):
            return groups.in_model(self, options.top).reset_index()
        frame = self._coefficients().view(options).frame
        return (frame if frame.index.nlevels > 1 else frame.rename_axis("term")).reset_index()

    @forwarding(ViewOptions)
    def summary(self, *, by: str = "column", **shown: Unpack[ViewKeywords]) -> Table:
        """A table of the non-zero and the unpenalised coefficients.

        Parameters
        ----------
        by : {"column", "group"}
            For `group_lasso`, "group" lists the groups in the model, from the largest norm down.
        """
        options = ViewOptions(**shown)
        limit = None if options.picks_rows else 50
        if groups.is_by_group(by, options):
            frame, lines = groups.shown(self, options.top)
            if self._penalized is not None:
                lines.append("The norms are those of the penalised fit.")
            lines = [self._size(), *lines, *self._footnotes()]
            return Table(frame, self._title(), self._heading_lines(), lines, max_rows=limit)
        view = self._coefficients().view(options)
        frame = view.frame.rename(columns={"estimate": view.heading})
        title, notes = self._title(), list(view.notes)
        if frame.index.nlevels > 1:
            rows = frame.index.get_level_values(0).unique()
            wide = frame[view.heading].unstack(fill_value=float(view.is_ratio))
            classes = labelled.class_labels(self._design)
            frame = wide.reindex(rows, columns=classes, fill_value=float(view.is_ratio))
            frame = frame.rename_axis(index=None, columns=None)
            title += f": {view.heading[0].lower()}{view.heading[1:]} by {classes.name}"
            contrast = "ratio" if view.is_ratio else "difference"
            if self._family.only_contrasts:
                notes.append(
                    f"One class's effect against another is the {contrast} of their cells."
                )
        footer = [self._size(), *notes, *self._footnotes()]
        return Table(frame, title, self._heading_lines(), footer, max_rows=limit)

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
            as_profile = self._fitter.shape == "profile" and not options.given()
            which = "profile" if as_profile else "coefficients"
        plots = ("coefficients", "profile", "residuals", "selection", "groups")
        which = check_choice("which", which, plots)
        if which == "groups" and groups.is_by_group("group", options):
            return groups.draw_model(self, ax, options.top, self._title())
        if which == "coefficients":
            return forest_plot(self._coefficients(), options, ax, self._title())
        drawing.refuse_options(which, options)
        if which == "profile":
            return drawing.draw_profiles(self, self._raw, ax)
        if which == "selection":
            return drawing.draw_selection(self, self._selection, ax)
        family = self._family
        fitted = self.predict(type="link" if family.ignores_shift else "response").to_numpy()
        resid = self.resid.to_numpy()
        return plot_residuals(ax, fitted.ravel(), resid.ravel(), *family.residual_names)

    def _title(self) -> str:
        if np.isnan(self._raw.grid[0]):  # a user's own selector has no lambda
            return self._fitter.label
        return f"{self._fitter.label} at {point_text(self._fitter, self._raw.grid[0])}"

    def _size(self) -> str:
        text = f"{self.df:,} of {len(self._design.spec.columns):,} columns are in the model"
        runs = self._count_runs(self._raw)
        return f"{text}." if runs is None else f"{text}, in {counted(runs[0], 'non-zero run')}."

    def _brief(self) -> Table:
        if self._fitter.shape == "profile" and self.df > _BRIEF_ROWS:
            return self._runs()
        return replace(self.summary(top=_BRIEF_ROWS), max_rows=2 * _BRIEF_ROWS)

    def _runs(self) -> Table:
        """A row for each run of fused coefficients."""
        _, first, sizes = np.unique(run_numbers(self._raw), return_index=True, return_counts=True)
        columns, slopes = self._design.spec.columns, self._raw.beta.toarray()[:, 0]
        runs = {"From": columns[first], "To": columns[first + sizes - 1], "Columns": sizes}
        frame = pd.DataFrame(runs | {"Estimate": slopes[first]})
        footer = [
            f"{counted(len(first), 'run')} of fused coefficients.",
            self._size(),
            *self._footnotes(),
        ]
        if self._design.problem.intercept:
            footer.insert(0, f"The intercept is {self._raw.intercept[0]:.4g}.")
        return Table(frame, self._title(), self._heading_lines(), footer, max_rows=_BRIEF_ROWS)

    def _footnotes(self) -> list[str]:
        missed = unconverged_text(self._fitter, self._raw)
        return [*self._note_lines(), *([missed] if missed else [])]

    @property
    def _columns(self) -> Ints:
        return self._held

    @property
    def _used(self) -> Ints:
        return self._raw.used_columns()

    def _link(self, new: NewRows | None) -> Floats:
        return self._path_link(self._raw, new)[0]

    def _coefficients(self) -> Coefficients:
        return self._coefficients_of(labelled.stacked(self._design, self._raw)[:, 0])
