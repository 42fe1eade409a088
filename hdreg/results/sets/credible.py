"""The result of `susie` and `susie_rss`."""

from typing import Any

import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.report.plots.sets import plot_inclusion
from hdreg.results import labelled
from hdreg.results.result import only_if, unless
from hdreg.results.scores import Slopes, lacks_variants
from hdreg.results.sets.drawing import column_axis, plot_names
from hdreg.results.sets.sets import Sets

_needs_rows = only_if(
    lambda record: record.details.agreement is None,
    "A fit to summary statistics has no rows. Its params are for standardised columns.",
)


@stored("CredibleSets")
class CredibleSets(Sets):
    """Credible sets, and the posterior mean that predicts. It keeps no predictors."""

    @property
    def coverage(self) -> float:
        """The least probability of each set, as it was asked for."""
        return self._record.details.coverage

    @property
    def max_effects(self) -> int:
        """The limit on the number of effects."""
        return self._record.details.max_effects

    @property
    def n_effects(self) -> int:
        """The posterior median of the number of effects, or those that the variational fit kept.

        A weak or diffuse one gives no set.
        """
        return self._record.details.n_effects

    @only_if(lambda record: record.family.least_squares, "A binomial model has no noise level.")
    @property
    def sigma(self) -> float:
        """The estimated noise SD."""
        return self._record.details.sigma

    @property
    def converged(self) -> bool:
        """Whether the chains agree, or the variational fit converged."""
        return self._record.details.converged

    @only_if(lambda record: record.details.seed is not None, "The variational fit is not random.")
    @property
    def seed(self) -> int:
        """The seed of the chains."""
        return self._record.details.seed

    @property
    def nobs(self) -> int:
        """The number of rows that were used, or that lie behind the z-scores."""
        return self._record.details.nobs or super().nobs

    @only_if(lambda record: record.details.agreement is not None, "Only susie_rss checks z-scores.")
    @property
    def agreement(self) -> pd.DataFrame:
        """Each variant's ``z``, the one ``expected`` from the others, their ``distance`` in SDs,
        and the ``action`` taken: "kept", "reversed" or "left out"."""
        return self._record.details.agreement.copy()

    model_matrix = _needs_rows(Sets.model_matrix)

    @property
    def probabilities(self) -> pd.Series:
        """For each set, the posterior probability that an effect lies on a member."""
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
        """After each sweep: the chains' mean log posterior, or the evidence lower bound."""
        return labelled.read_only(self._record.details.objective)

    @property
    def n_iter(self) -> int:
        """The number of sweeps, of each chain."""
        return len(self._record.details.objective)

    @_needs_rows
    @property
    def fittedvalues(self) -> pd.Series:
        """Each fitted row's mean, at the posterior mean of the coefficients."""
        mean = self._record.family.mean(self._record.details.fitted)
        return pd.Series(mean, self._record.design.index.copy(), copy=True)

    @_needs_rows
    @property
    def resid(self) -> pd.Series:
        """Observed minus fitted."""
        return self._record.design.problem.y - self.fittedvalues

    def coef(self) -> pd.Series:
        """`params`, under R's name."""
        return self.params

    @_needs_rows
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
        """Predict new rows, or the fitted ones. The arguments are those of `Model.predict`."""
        design, family, fit = self._record.design, self._record.family, self._record.details
        kind, slopes = labelled.check_prediction_type(type, family), self._slopes()
        if terms is not None:
            return slopes.of_terms(terms, newdata, kind, unseen, offset, absent)
        if (new := slopes.new_rows(newdata, unseen, offset, absent)) is None:
            eta = fit.fitted[None].copy()
        else:
            eta = fit.point.narrow(slopes.used).linear_predictor(new.X, new.offset)
        return labelled.predictions(design, family, kind, lambda _: eta, new)

    @unless(lacks_variants)
    def score_file(self, path: Any) -> None:
        """Write the variants' posterior mean weights. See `Model.score_file`."""
        self._slopes().write(path)

    def _slopes(self) -> Slopes:
        point = self._record.details.point
        return Slopes(self._record.design, point.used_columns(), point)

    def plot(self, *, positions: Any = None, ax: Axes | None = None) -> Axes:
        """Draw each column's inclusion probability, with a colour for each set.

        Parameters
        ----------
        positions : array, Series or dict, optional
            One number a column, such as a wavelength. A Series' name labels the axis. A PLINK
            file's variants lie at their own positions by default.
        ax : matplotlib Axes, optional
        """
        record = self._record
        axis, inclusion = column_axis(record, positions), record.by_column["inclusion"]
        return plot_inclusion(axis, inclusion, list(record.members), plot_names(record), ax)
