"""The result of `susie`."""

from typing import Any

import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.report.plots.sets import plot_inclusion
from hdreg.results import labelled
from hdreg.results.fitted import counted
from hdreg.results.sets.sets import Sets
from hdreg.solvers.raw_path import RawPath


@stored("CredibleSets", kw_only=True)
class CredibleSets(Sets):
    """Credible sets, and the posterior mean that predicts. It keeps no predictors.

    Attributes
    ----------
    coverage, max_effects
        As they were asked for.
    n_effects : int
        The effects whose prior variance stayed above 0. A weak or diffuse one gives no set.
    sigma : float
        The estimated noise SD.
    converged : bool
    """

    coverage: float
    max_effects: int
    n_effects: int
    sigma: float
    converged: bool
    _probabilities: Floats
    _inclusion: Floats
    _objective: Floats
    _point: RawPath
    _fitted: Floats

    @property
    def probabilities(self) -> pd.Series:
        """For each set, the posterior probability that its effect lies on a member."""
        return self._by_set(self._probabilities)

    @property
    def inclusion(self) -> pd.Series:
        """Each column's posterior probability of an effect. It is 1 for unpenalised ones."""
        return pd.Series(self._inclusion, self._design.spec.columns.copy(), copy=True)

    @property
    def params(self) -> pd.Series:
        """The posterior mean of every coefficient, in the data's units."""
        return pd.Series(
            labelled.stacked(self._design, self._point)[:, 0], labelled.term_labels(self._design)
        )

    @property
    def objective(self) -> Floats:
        """The evidence lower bound after each sweep over the effects. It never falls."""
        return labelled.read_only(self._objective)

    @property
    def n_iter(self) -> int:
        """The number of sweeps."""
        return len(self._objective)

    @property
    def fittedvalues(self) -> pd.Series:
        """The posterior mean of each fitted row."""
        return pd.Series(self._fitted, self._design.index.copy(), copy=True)

    @property
    def resid(self) -> pd.Series:
        """Observed minus fitted."""
        return self._design.problem.y - self.fittedvalues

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
        kind, used = labelled.check_prediction_type(type, self._family), self._point.used_columns()
        if (new := self._new_rows(newdata, used, unseen, offset)) is None:
            return self.fittedvalues
        eta = self._point.narrow(used).linear_predictor(new.X, new.offset)
        return labelled.predictions(self._design, self._family, kind, lambda _: eta, new)

    def plot(self, *, positions: Any = None, ax: Axes | None = None) -> Axes:
        """Draw each column's inclusion probability, with a colour for each set.

        Parameters
        ----------
        positions : array, Series or dict, optional
            One number a column, such as a wavelength. A Series' name labels the axis.
        ax : matplotlib Axes, optional
        """
        axis = self._axis(positions)
        return plot_inclusion(axis, self._inclusion, list(self._members), self._plot_names(), ax)

    def _words(self) -> tuple[str, list[str], list[str]]:
        method = (
            f"{counted(self.n_effects, 'effect')} of at most {self.max_effects:,}; "
            f"noise SD {self.sigma:.4g}; {counted(self.n_iter, 'sweep')}"
        )
        footer = [
            "Each set holds an effect with the probability shown, if the model and its prior hold.",
            "They are credible sets, not tests. hierarchical_test bounds false findings.",
        ]
        if not self._members:
            footer = ["No set is found."]
        if (diffuse := self.n_effects - len(self._members)) > 0:
            footer.append(f"Too weak or too diffuse for a set: {counted(diffuse, 'effect')}.")
        return f"Sum of single effects: {100 * self.coverage:g}% credible sets", [method], footer

    def _summary_values(self) -> dict[str, Any]:
        return {"Probability": self._probabilities}

    def _tidy_values(self, which: Ints, columns: Ints) -> dict[str, Any]:
        return {
            "probability": self._probabilities[which],
            "inclusion": self._inclusion[columns],
            "estimate": self._point.beta.toarray()[columns, 0],
        }
