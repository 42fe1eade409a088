"""What a Model and an Inference have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, warn
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.formula import NewRows
from hdreg.results import labelled
from hdreg.results.calibration import Calibration, calibrate, calibration_times
from hdreg.results.fitted import Described, counted
from hdreg.selection import validation
from hdreg.selection.measures import performance


@dataclass(frozen=True, eq=False)
class Predicting(Described):
    """One set of coefficients."""

    @property
    @abstractmethod
    def params(self) -> pd.Series | pd.DataFrame:
        """Every coefficient, zeros included."""

    @property
    @abstractmethod
    def _used(self) -> Ints:
        """The columns that predictions use."""

    @abstractmethod
    def _link(self, new: NewRows | None) -> Floats:
        """A new array: the linear predictor of the fitted rows, or of new ones in those columns."""

    def _cautions(self) -> list[str]:
        """Reasons not to trust the predictions. Tables print them, and `predict` warns of them."""
        return []

    def predict(
        self,
        newdata: Any = None,
        *,
        type: str = "response",
        unseen: str = "error",
        offset: Any = None,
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

        Returns
        -------
        Series, or DataFrame of rows by classes
        """
        kind = labelled.check_prediction_type(type, self._family)
        new = self._new_rows(newdata, None if newdata is None else self._used, unseen, offset)
        for caution in [] if new is None else self._cautions():
            warn(caution)
        design, family = self._design, self._family
        return labelled.predictions(design, family, kind, lambda rows: self._link(rows)[None], new)

    @property
    def selected(self) -> pd.Index:
        """The labels of the columns that predictions use, without the intercept."""
        return self._design.spec.columns[self._used]

    @property
    def df(self) -> int:
        """The number of selected columns."""
        return len(self.selected)

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted means or probabilities; relative risks for Cox."""
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Observed minus fitted. For Cox, observed minus expected events: martingale residuals."""
        design = self._design
        values, index = (
            self._family.residuals(design.problem, self._link(None)),
            design.index.copy(),
        )
        if values.ndim == 1:
            return pd.Series(values, index)
        return pd.DataFrame(values, index, labelled.class_labels(design))

    def coef(self) -> pd.Series | pd.DataFrame:
        """`params`, under R's name."""
        return self.params

    @as_in(predict)
    def score(
        self,
        newdata: Any,
        y: Any = None,
        *,
        unseen: str = "error",
        offset: Any = None,
        times: Any = None,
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
            ``deviance``, ``auc`` and ``brier`` for classes; ``deviance`` and ``c`` for survival.
        """
        rows, eta = self._scored_rows(newdata, y, unseen, offset)
        found = performance(self._family, rows, eta)
        if times is not None:
            times = validation.check_times(times, self._family, rows)
            risks = self._risks(rows, eta, times)
            found |= validation.accuracy_at(self._family, rows, rows, risks, times)
        scores = pd.Series(found)
        if scores.isna().any():
            undefined = " and ".join(scores.index[scores.isna()])
            warn(f"The outcomes in newdata do not differ, so {undefined} cannot be computed.")
        return scores

    def calibration(
        self,
        newdata: Any,
        times: Any = None,
        *,
        y: Any = None,
        bins: int | None = None,
        unseen: str = "error",
        offset: Any = None,
    ) -> Calibration:
        """Compare the predictions of new rows with their outcomes. See `CV.calibration`."""
        rows, eta = self._scored_rows(newdata, y, unseen, offset)
        times = calibration_times(times, self._family, rows)
        risks = (
            {} if times is None else dict(zip(times, self._risks(rows, eta, times).T, strict=True))
        )
        header = (f"Family: {self.family}; {counted(rows.n, 'new row')}",)
        return calibrate(self._family, rows, eta, risks, bins, header)

    def _scored_rows(
        self, newdata: Any, y: Any, unseen: str, offset: Any
    ) -> tuple[Problem, Floats]:
        """The outcomes of the complete new rows, and their linear predictor."""
        new = self._design.spec.transform(
            newdata, unseen=unseen, columns=self._used, response=True, offset=offset, y=y
        )
        eta = self._link(new)
        kept = np.flatnonzero(new.complete)
        if new.y is None or not len(kept):
            raise InputError("newdata has no complete row to score. Check it for missing values.")
        if lost := len(eta) - len(kept):
            warn(f"{lost:,} of {len(eta):,} rows are incomplete or of weight 0, and not scored.")
        rows = Problem(as_store(new.X), new.y, new.weights, trials=new.trials, strata=new.strata)
        return rows.outcomes(kept), eta[kept]

    def _risks(self, rows: Problem, eta: Floats, times: Floats) -> Floats:
        """Rows by times: the chance of the event."""
        problem, fitted = self._design.problem, self._link(None)
        return validation.predicted_risks(self._family, problem, fitted, rows, eta, times)
