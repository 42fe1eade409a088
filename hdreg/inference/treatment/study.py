"""The arrays of one question about a treatment, and what an estimator returns."""

from dataclasses import dataclass

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.families import Family
from hdreg.inference.linear.columns import ColumnView, Regressors, Span
from hdreg.inference.linear.fixed_effects import FixedEffects

_MOST_DENSE_COLUMNS = 1000


@dataclass(frozen=True, eq=False)
class Study:
    """One matrix, and the part that each of its columns plays.

    Attributes
    ----------
    X
        It is centred, or has its fixed effects removed.
    y
        For least squares, the response less its offset and its fixed effects.
    weights, sampling_weights
        The caller's, with and without any binomial trials.
    free, candidates
        The controls that are in every model, with any column of ones, and those to select from.
    clusters
        Codes from 0, for each way of clustering.
    response, labels
        Names for messages and summaries. `labels` has one for each column of X.
    regressions
        On all the rows. It keeps its cross products, which several equations then share.
    """

    X: Regressors
    y: Floats
    family: Family
    weights: Floats
    sampling_weights: Floats
    offset: Floats
    treatments: Ints
    instruments: Ints
    free: Ints
    candidates: Ints
    clusters: tuple[Ints, ...]
    effects: FixedEffects | None
    response: str
    labels: list[str]
    regressions: ColumnView

    @property
    def n(self) -> int:
        return self.X.n

    @property
    def dense_columns(self) -> int:
        """The most controls that one regression may take on without need."""
        store = self.X.store
        room = store.room() / 4 if store.is_opened else np.inf
        return int(min(room / (8 * self.n), _MOST_DENSE_COLUMNS))

    @property
    def absorbed(self) -> int:
        """The number of free fixed effects."""
        return 0 if self.effects is None else self.effects.rank

    def targets(self) -> Floats:
        """The response, the treatments and the instruments, side by side."""
        targets = self.X.take(np.concatenate([[0], self.treatments, self.instruments]))
        targets[:, 0] = self.y
        return targets

    def equations(self) -> list[str]:
        """The names of `targets`."""
        return [self.response, *(self.labels[j] for j in (*self.treatments, *self.instruments))]


@dataclass(frozen=True, eq=False)
class Partialled:
    """The response, the treatments and the instruments, less what the controls predict of them.

    Attributes
    ----------
    weights
        For a GLM they are the working weights, and `response` is the working response.
    span
        The controls that were fitted to the response. Out-of-fold residuals have none.
    selected
        For each equation, the columns that each of its fits selected.
    """

    values: Floats
    n_treatments: int
    weights: Floats
    span: Span | None
    selected: dict[str, list[Ints]]

    @property
    def response(self) -> Floats:
        return self.values[:, 0]

    @property
    def treatments(self) -> Floats:
        return self.values[:, 1 : 1 + self.n_treatments]

    @property
    def instruments(self) -> Floats:
        return self.values[:, 1 + self.n_treatments :]
