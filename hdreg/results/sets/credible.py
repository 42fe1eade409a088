"""The result of `susie`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.report.plots.sets import plot_inclusion
from hdreg.results import labelled
from hdreg.results.sets.drawing import column_axis, plot_names
from hdreg.results.sets.record import SetsRecord
from hdreg.results.sets.sets import Sets
from hdreg.results.wording import counted
from hdreg.solvers.raw_path import RawPath


@stored("SusieDetails", kw_only=True)
class SusieDetails:
    """The details of credible sets. `point` is the posterior mean, and `fitted` its predictions."""

    coverage: float
    max_effects: int
    n_effects: int
    sigma: float
    converged: bool
    objective: Floats
    point: RawPath
    fitted: Floats


@stored("CredibleSets")
class CredibleSets(Sets):
    """Credible sets, and the posterior mean that predicts. It keeps no predictors."""

    @property
    def coverage(self) -> float:
        """The least probability of each set, as it was asked for."""
        return self._record.details.coverage

    @property
    def max_effects(self) -> int:
        """The most effects, as they were asked for."""
        return self._record.details.max_effects

    @property
    def n_effects(self) -> int:
        """The effects whose prior variance stayed above 0. A weak or diffuse one gives no set."""
        return self._record.details.n_effects

    @property
    def sigma(self) -> float:
        """The estimated noise SD."""
        return self._record.details.sigma

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._record.details.converged

    @property
    def probabilities(self) -> pd.Series:
        """For each set, the posterior probability that its effect lies on a member."""
        return self._record.series("probability")

    @property
    def inclusion(self) -> pd.Series:
        """Each column's posterior probability of an effect. It is 1 for unpenalised ones."""
        return pd.Series(
            self._record.by_column["inclusion"], self._record.design.spec.columns.copy(), copy=True
        )

    @property
    def params(self) -> pd.Series:
        """The posterior mean of every coefficient, in the data's units."""
        return pd.Series(
            labelled.stacked(self._record.design, self._record.details.point)[:, 0],
            labelled.term_labels(self._record.design),
        )

    @property
    def objective(self) -> Floats:
        """The evidence lower bound after each sweep over the effects. It never falls."""
        return labelled.read_only(self._record.details.objective)

    @property
    def n_iter(self) -> int:
        """The number of sweeps."""
        return len(self._record.details.objective)

    @property
    def fittedvalues(self) -> pd.Series:
        """The posterior mean of each fitted row."""
        return pd.Series(self._record.details.fitted, self._record.design.index.copy(), copy=True)

    @property
    def resid(self) -> pd.Series:
        """Observed minus fitted."""
        return self._record.design.problem.y - self.fittedvalues

    def coef(self) -> pd.Series:
        """`params`, under R's name."""
        return self.params

    def predict(
        self,
        newdata: Any = None,
        *,
        type: str = "response",
        unseen: str = "error",
        offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict new rows, or the fitted ones. The arguments are those of `Model.predict`."""
        kind, used = (
            labelled.check_prediction_type(type, self._record.family),
            self._record.details.point.used_columns(),
        )
        if (new := labelled.new_rows(self._record.design, newdata, used, unseen, offset)) is None:
            return self.fittedvalues
        eta = self._record.details.point.narrow(used).linear_predictor(new.X, new.offset)
        return labelled.predictions(
            self._record.design, self._record.family, kind, lambda _: eta, new
        )

    def plot(self, *, positions: Any = None, ax: Axes | None = None) -> Axes:
        """Draw each column's inclusion probability, with a colour for each set.

        Parameters
        ----------
        positions : array, Series or dict, optional
            One number a column, such as a wavelength. A Series' name labels the axis.
        ax : matplotlib Axes, optional
        """
        record = self._record
        axis, inclusion = column_axis(record, positions), record.by_column["inclusion"]
        return plot_inclusion(axis, inclusion, list(record.members), plot_names(record), ax)


def described(record: SetsRecord) -> SetsRecord:
    """The record with its text."""
    fit: SusieDetails = record.details
    method = (
        f"{counted(fit.n_effects, 'effect')} of at most {fit.max_effects:,}; "
        f"noise SD {fit.sigma:.4g}; {counted(len(fit.objective), 'sweep')}"
    )
    legend = [
        "Each set holds an effect with the probability shown, if the model and its prior hold.",
        "They are credible sets, not tests. hierarchical_test bounds false findings.",
    ]
    if not record.members:
        legend = ["No set is found."]
    if (diffuse := fit.n_effects - len(record.members)) > 0:
        legend.append(f"Too weak or too diffuse for a set: {counted(diffuse, 'effect')}.")
    title = f"Sum of single effects: {100 * fit.coverage:g}% credible sets"
    return replace(record, title=title, method=(method,), legend=tuple(legend))
