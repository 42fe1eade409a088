"""The arms of a treatment, and the models of their propensity scores and mean responses."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.families import Binomial
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.crossfit import Predictions, gather
from hdreg.inference.treatment.glm import Equation
from hdreg.inference.treatment.learners import Learners, Training
from hdreg.inference.treatment.partialling import union
from hdreg.inference.treatment.plugin_lasso import sample_size, sparse_limit
from hdreg.inference.treatment.study import Study

_ROWS_A_CONTROL = 3
_LEAST_CHANCE = 1e-15


def read_arms(columns: Floats, estimand: str) -> Ints:
    """Each row's arm, with 0 for the reference, from a binary column or a factor's indicators."""
    high = columns == columns.max(axis=0)
    if not (high | (columns == columns.min(axis=0))).all():
        cause = f"has {len(np.unique(columns, axis=0)):,} values"
        remedy = "Write factor(dose) for its levels"
    elif high.sum(axis=1).max() > 1:
        cause, remedy = "has columns that overlap", "Use one factor, and by= for subgroups"
    elif high.any(axis=1).all():
        cause, remedy = "has no reference level", "Keep the intercept"
    else:
        return high @ np.arange(1, columns.shape[1] + 1)
    raise InputError(
        f"estimand={estimand!r} needs one binary treatment or one factor, and this one {cause}. "
        f"{remedy}, or use estimand='coefficient'."
    )


def arm_names(study: Study) -> list[str]:
    if len(study.treatments) == 1:
        return ["untreated", "treated"]
    return ["untreated", *(study.labels[j] for j in study.treatments)]


@dataclass(frozen=True, eq=False)
class ArmModels:
    """Predicts each arm's propensity score, and then its response (for "att", the reference's).

    Every refit holds the `shared` controls if it has the rows for them. A smaller arm borrows
    their slopes from a regression on all the arms. With `double`, the propensity is refitted on
    the responses' controls too. Its weights then balance them, which removes most of the bias of
    a confounder that one lasso missed.
    """

    arms: Ints
    estimand: str
    learners: Learners
    shared: Ints
    double: bool

    def __call__(self, training: Training) -> Predictions:
        study, weights = training.study, training.regressions.weights
        names, labels = arm_names(study), [study.labels[j] for j in study.treatments]
        for arm, name in enumerate(names):
            if (count := np.count_nonzero(weights[self.arms == arm])) < len(study.free) + 2:
                raise InputError(
                    f"Only {count} of the rows that a fit learns from are {name} in "
                    f"{labels[max(arm - 1, 0)]!r}, and it needs {len(study.free) + 2}. An average "
                    "effect needs more of them, in several clusters."
                )
        names = names if self.estimand == "ate" else names[:1]
        responses, held = zip(
            *(self._response(training, arm) for arm in range(len(names))), strict=True
        )
        own = union([one[1] for one in responses if self.double and one[1] is not None])
        odds = [self._log_odds(training, arm, own) for arm in range(1, len(labels) + 1)]
        equations = [*labels, *(f"{study.response} if {name}" for name in names)]
        values, selected, _ = gather(equations, [*odds, *responses])
        logits = np.pad(values[:, : len(odds)], ((0, 0), (1, 0)))
        values = np.hstack([special.softmax(logits, axis=1), values[:, len(odds) :]])
        return Predictions(values, selected, held)

    def _size(self, training: Training, arm: int) -> int:
        """An arm's rows, or its clusters if whole clusters are treated."""
        weights, clusters = training.regressions.weights, training.study.clusters
        return sample_size(weights, self.arms.astype(np.float64), clusters, self.arms == arm)

    def _response(self, training: Training, arm: int) -> tuple[tuple[Floats, Ints | None], Ints]:
        """The prediction with its selection, and the controls that were fitted to the arm alone."""
        study, weights = training.study, training.regressions.weights * (self.arms == arm)
        size = self._size(training, arm)
        if not study.family.least_squares:
            size = min(size, Equation(study, study.family, study.y, weights).size)
        has_room = _ROWS_A_CONTROL * len(self.shared) <= size
        within = replace(training, regressions=ColumnView(study.X, weights, study.free))
        also, offset = (self.shared, None) if has_room else (NO_COLUMNS, self._pooled(training))
        most = sparse_limit(size, len(study.candidates))
        fit = within.predict(
            self.learners.response, study.y, study.family, also, offset, most, firth=True
        )
        return fit, also if fit[1] is None else np.union1d(fit[1], also)

    def _pooled(self, training: Training) -> Floats | None:
        """The shared controls' part of a model with one slope for all the arms."""
        study, columns = training.study, np.concatenate([training.study.treatments, self.shared])
        if study.family.least_squares:
            coef = least_squares(training.regressions, study.y, columns).coef
        else:
            equation = Equation(study, study.family, study.y, training.regressions.weights)
            if _ROWS_A_CONTROL * len(self.shared) > equation.size:
                return None
            coef = equation.coefficients(study.X.take(np.append(study.free, columns)), firth=True)
        return study.X.times(self.shared, coef[-len(self.shared) :])

    def _log_odds(self, training: Training, arm: int, own: Ints) -> tuple[Floats, Ints | None]:
        """Against the reference, from those two arms' rows: together, a multinomial logit."""
        study, weights = training.study, training.regressions.weights * np.isin(self.arms, (0, arm))
        size = min(self._size(training, one) for one in (0, arm))
        choices = np.union1d(own, self.shared), own, NO_COLUMNS
        also = next(one for one in choices if _ROWS_A_CONTROL * len(one) <= size)
        pair = replace(training, regressions=ColumnView(study.X, weights, study.free))
        target = 1.0 * (self.arms == arm)
        chance, selected = pair.predict(self.learners.treatment, target, Binomial(), also)
        return special.logit(chance.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)), selected
