"""The members of a result that has one set of coefficients: a Model or an Inference."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, warn
from hdreg.base.types import Axes, Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.families import Family
from hdreg.formula import Design, NewRows
from hdreg.report.plots.diagnostics import plot_residuals
from hdreg.results import labelled
from hdreg.results.calibration import Calibration, calibrate, calibration_times, lacks_calibration
from hdreg.results.result import only_if, unless
from hdreg.results.scores import Slopes, lacks_variants
from hdreg.results.wording import counted
from hdreg.selection import validation
from hdreg.selection.measures import performance

_MOST_CUT_POINTS_SHOWN = 10


class Predictor(Protocol):
    """What `Predicting` needs of a record."""

    @property
    def design(self) -> Design: ...

    @property
    def family(self) -> Family: ...

    @property
    def has_fitted_values(self) -> bool: ...

    @property
    def predicts(self) -> bool:
        """Whether it can predict new rows."""

    @property
    def used(self) -> Ints:
        """The columns that predictions use."""

    @property
    def slopes(self) -> Slopes: ...

    @property
    def selected(self) -> Ints: ...

    @property
    def cautions(self) -> Sequence[str]:
        """Reasons not to trust the predictions. Tables print them, and `predict` warns of them."""

    def link(self, new: NewRows | None) -> Floats:
        """A new array: the linear predictor of the fitted rows, or of new ones in `used`."""


def _lacks_predictions(record: Predictor) -> str | None:
    if record.predicts:
        return None
    return (
        "This fit cannot predict new rows: its estimates are not the coefficients of one "
        "regression. To predict, use glmnet."
    )


_predicts = unless(_lacks_predictions)
with_model = only_if(
    lambda record: record.has_fitted_values,
    "This table holds estimates, and no fitted model. Ask the fit that it came from.",
)


class Predicting:
    """Predictions, residuals and their checks."""

    _record: Predictor

    @_predicts
    def predict(
        self,
        newdata: Any = None,
        *,
        type: str = "response",
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
        terms: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict new rows, or the fitted ones.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            Rows in the form that the fit was given. Incomplete rows get NaN.
        type : {"response", "link", "class", "risk"}
            The mean (for survival, the exponential of the linear predictor), the linear predictor,
            the likeliest class, or the hazard ratio to the mean of the fitted rows.
        unseen : {"error", "reference", "average"}
            What stands in for a level that the fit did not see.
        offset : array, optional
            The new rows' offset, if the fit's was given as values.
        absent : {"error", "mean"}
            With "mean", a column of an opened matrix that the new one lacks takes its mean from the
            fit, as does a variant whose alleles cannot be matched. A warning gives their share of
            the score's variance.
        terms : str or list, optional
            Give only these terms' part of the linear predictor, without the intercept and for
            either `type` "response" or "link". For an opened matrix, as in ``predict(G,
            terms="G")``, this is the genetic score, and needs no covariates.

        Returns
        -------
        Series, or DataFrame of rows by classes
        """
        record = self._record
        kind = labelled.check_prediction_type(type, record.family)
        for caution in () if newdata is None else record.cautions:
            warn(caution)
        if terms is not None:
            return record.slopes.of_terms(terms, newdata, kind, unseen, offset, absent)
        return predictions(record, kind, record.slopes.new_rows(newdata, unseen, offset, absent))

    @unless(lambda record: _lacks_predictions(record) or lacks_variants(record))
    def score_file(self, path: Any) -> None:
        """Write the variants' weights, for ``plink2 --score`` and ``--read-freq``.

        With ``--score FILE header cols=+scoresums --read-freq FILE``, the column ``SCORE1_SUM``
        is ``predict(G, terms="G")``. The frequencies are the fitted rows', and fill missing calls.
        The intercept and the covariates are left out.

        Parameters
        ----------
        path : str or path
            Gets the columns ``ID``, ``A1``, ``WEIGHT``, ``REF``, ``ALT`` and ``ALT_FREQS``, between
            tabs. With classes or several responses, each has a column of weights.
        """
        self._record.slopes.write(path)

    @with_model
    @property
    def selected(self) -> pd.Index:
        """The labels of the columns in the model, without the intercept."""
        return self._record.design.spec.columns[self._record.selected]

    @with_model
    @property
    def df(self) -> int:
        """The number of selected columns."""
        return len(self.selected)

    @with_model
    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted means or probabilities; relative risks for Cox."""
        return predictions(self._record, "response", None)

    @with_model
    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Observed minus fitted. For Cox, observed minus expected events: martingale residuals.

        For an ordinal model, the probability of a lower level less that of a higher one.
        """
        return residuals(self._record)

    @unless(lambda record: labelled.lacks_cut_points(record) or _lacks_predictions(record))
    @property
    def cut_points(self) -> pd.Series:
        """Of an ordinal model: the log odds of each level or a lower one, where the link is 0."""
        record = self._record
        return labelled.cut_points(record.design, record.link(None)[None])[0].rename(None)

    def coef(self) -> pd.Series | pd.DataFrame:
        """`params`, under R's name."""
        return self.params  # type: ignore[attr-defined]

    @_predicts
    @as_in(predict)
    def score(
        self,
        newdata: Any,
        y: Any = None,
        *,
        unseen: str = "error",
        offset: Any = None,
        times: Any = None,
        absent: str = "error",
    ) -> pd.Series:
        """Measure the predictions on new data that holds the response.

        Parameters
        ----------
        newdata : DataFrame, dict or array
            Incomplete rows are left out, with a warning.
        y : array, optional
            The new response, for a model that was fitted to ``(X, y)``.
        times : float or list, optional
            For survival, add the Brier score and the AUC at each, as in ``brier_5`` and ``auc_5``.

        Returns
        -------
        Series
            ``mse`` and ``r2`` for numbers, with ``deviance`` unless the family is Gaussian;
            ``deviance``, ``auc`` and ``brier`` for classes; ``deviance`` and ``c`` for survival
            and for ordered levels.
        """
        rows, eta = _scored_rows(self._record, newdata, y, unseen, offset, absent)
        family = self._record.family.given(self._record.design.problem, self._record.link(None))
        measures = performance(family, rows, eta)
        if times is not None:
            times = validation.check_times(times, self._record.family, rows)
            risks = _risks(self._record, rows, eta, times)
            measures |= validation.accuracy_at(self._record.family, rows, rows, risks, times)
        scores = pd.Series(measures)
        if scores.isna().any():
            undefined = " and ".join(scores.index[scores.isna()])
            warn(f"The outcomes in newdata do not differ, so {undefined} cannot be computed.")
        return scores

    @unless(lambda record: _lacks_predictions(record) or lacks_calibration(record))
    def calibration(
        self,
        newdata: Any,
        times: Any = None,
        *,
        y: Any = None,
        bins: int | None = None,
        unseen: str = "error",
        offset: Any = None,
        absent: str = "error",
    ) -> Calibration:
        """Compare the predictions of new rows with their outcomes. See `CV.calibration`."""
        rows, eta = _scored_rows(self._record, newdata, y, unseen, offset, absent)
        times = calibration_times(times, self._record.family, rows)
        risks = (
            {}
            if times is None
            else dict(zip(times, _risks(self._record, rows, eta, times).T, strict=True))
        )
        header = (f"Family: {self._record.family.name}; {counted(rows.n, 'new row')}",)
        return calibrate(self._record.family, rows, eta, risks, bins, header)


def predictions(record: Predictor, kind: str, new: NewRows | None) -> pd.Series | pd.DataFrame:
    """Of new rows, or for None of the fitted ones."""
    design, family = record.design, record.family
    return labelled.predictions(design, family, kind, lambda rows: record.link(rows)[None], new)


def residuals(record: Predictor) -> pd.Series | pd.DataFrame:
    """Observed minus fitted, or martingale residuals."""
    design = record.design
    values = record.family.residuals(design.problem, record.link(None))
    if values.ndim == 1:
        return pd.Series(values, design.index.copy())
    return pd.DataFrame(values, design.index.copy(), labelled.class_labels(design))


def cut_point_lines(record: Predictor) -> list[str]:
    """A footer's line on an ordinal model's cut points."""
    if labelled.lacks_cut_points(record):
        return []
    cuts = labelled.cut_points(record.design, record.link(None)[None])[0]
    if len(cuts) > _MOST_CUT_POINTS_SHOWN:
        return [f"cut_points has the {len(cuts):,} cut points."]
    listed = ", ".join(f"{label} {value:.4g}" for label, value in cuts.items())
    return [f"Cut points, as log odds: {listed}."]


def draw_residuals(record: Predictor, ax: Axes | None) -> Axes:
    """Residuals against fitted values, or for survival against the linear predictor."""
    family = record.family
    x = predictions(record, "link" if family.ignores_shift else "response", None).to_numpy()
    y = residuals(record).to_numpy()
    rows = record.design.index.repeat(y.size // len(y))
    return plot_residuals(x.ravel(), y.ravel(), rows, ax, *family.residual_names)


def _scored_rows(
    record: Predictor, newdata: Any, y: Any, unseen: str, offset: Any, absent: str
) -> tuple[Problem, Floats]:
    """The outcomes of the complete new rows, and their linear predictor."""
    new = record.slopes.transform(newdata, absent, unseen=unseen, response=True, offset=offset, y=y)
    eta = record.link(new)
    kept = np.flatnonzero(new.complete)
    if new.y is None or not len(kept):
        raise InputError("newdata has no complete row to score. Check it for missing values.")
    if lost := len(eta) - len(kept):
        warn(f"{lost:,} of {len(eta):,} rows are incomplete or of weight 0, and not scored.")
    rows = Problem(as_store(new.X), new.y, new.weights, trials=new.trials, strata=new.strata)
    return rows.outcomes(kept), eta[kept]


def _risks(record: Predictor, rows: Problem, eta: Floats, times: Floats) -> Floats:
    """Rows by times: the chance of the event."""
    problem, own = record.design.problem, record.link(None)
    return validation.predicted_risks(record.family, problem, own, rows, eta, times)
