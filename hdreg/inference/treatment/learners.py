"""Predicting a variable from the controls, by the plug-in lasso or by a user's estimator."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Floats, Ints
from hdreg.families import Family
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.glm import Equation
from hdreg.inference.treatment.plugin_lasso import select_linear
from hdreg.inference.treatment.study import Study


class Learners(NamedTuple):
    """A scikit-learn estimator for each kind of equation. None is the plug-in lasso."""

    response: Any = None
    treatment: Any = None
    instruments: Any = None

    @property
    def given(self) -> bool:
        return any(learner is not None for learner in self)


def check_learners(learner: Any) -> Learners:
    """From one estimator, a pair or a dict. Instruments take the treatment's by default."""
    if isinstance(learner, Mapping):
        if unknown := [key for key in learner if key not in Learners._fields]:
            raise InputError(
                f"learner has the key {list_some(unknown)}. Its keys are 'response', 'treatment' "
                "and 'instruments'."
            )
        learners = Learners(**{"instruments": learner.get("treatment"), **learner})
    elif isinstance(learner, list | tuple):
        if len(learner) != 2:
            raise InputError(
                f"learner holds {len(learner)} estimators. Give one, or two: the response's and "
                "the treatment's."
            )
        learners = Learners(learner[0], learner[1], learner[1])
    else:
        learners = Learners(learner, learner, learner)
    for given in learners:
        if isinstance(given, type):
            raise InputError(f"learner must be an estimator, not its class: {given.__name__}().")
        if given is not None and not (hasattr(given, "fit") and hasattr(given, "predict")):
            raise InputError(
                f"learner must be an estimator with fit and predict, not {given!r:.60}. "
                "Leave it out for the lasso."
            )
    return learners


def is_classifier(learner: Any) -> bool:
    """By scikit-learn's tags, new or old."""
    if hasattr(learner, "_estimator_type"):
        return bool(learner._estimator_type == "classifier")
    try:
        return bool(learner.__sklearn_tags__().estimator_type == "classifier")
    except AttributeError:
        return hasattr(learner, "predict_proba")


def check_target(learner: Any, name: str, target: Floats, *, absorbed: bool) -> None:
    """A classifier must give probabilities, and get a target of 0 and 1."""
    if learner is None or not is_classifier(learner):
        return
    kind = type(learner).__name__
    if absorbed or not np.isin(target, (0, 1)).all():
        raise InputError(
            f"{kind} is a classifier, and {name!r} is not 0 or 1"
            f"{' once its fixed effects are removed' if absorbed else ''}. Give it a regressor: "
            "learner=(a, b) sets the response's and the treatment's apart."
        )
    if not hasattr(learner, "predict_proba"):
        raise InputError(
            f"{kind} has no predict_proba, and {name!r} needs probabilities. Turn them on, or wrap "
            "it in CalibratedClassifierCV."
        )


@dataclass(frozen=True, eq=False)
class Training:
    """The rows that predictions learn from, and those that they are for.

    `features` are the controls as estimators see them, and `weighted` says that rows have weights.
    """

    study: Study
    regressions: ColumnView
    test: Ints
    features: Any
    weighted: bool
    seed: int

    def predict(
        self, learner: Any, target: Floats, family: Family, also: Ints = NO_COLUMNS
    ) -> tuple[Floats, Ints | None]:
        """The target's mean on the test rows, and the controls that a lasso selected.

        The lasso's refit holds the columns of `also` too.
        """
        study, weights = self.study, self.regressions.weights
        if learner is not None:
            return self._by_estimator(learner, target), None
        if family.least_squares:
            found = select_linear(self.regressions, target, study.candidates, study.clusters)
            residuals = least_squares(self.regressions, target, np.union1d(found, also)).residuals
            return (target - residuals)[self.test], found
        equation = Equation(study, family, target, weights, np.zeros(study.n), study.free)
        found = equation.select()
        return family.mean(equation.fit(np.union1d(found, also)).eta[self.test]), found

    def _by_estimator(self, learner: Any, target: Floats) -> Floats:
        weights = self.regressions.weights
        train = np.flatnonzero(weights)
        if not np.ptp(target[train]):
            return np.full(len(self.test), target[train[0]])
        model = _fresh(learner, self.seed)
        options = {_weight_argument(model): weights[train]} if self.weighted else {}
        model.fit(self.features[train], target[train], **options)
        if is_classifier(model):
            found = model.predict_proba(self.features[self.test])[:, 1]
        else:
            found = np.asarray(model.predict(self.features[self.test]), dtype=np.float64).ravel()
        if found.shape != self.test.shape or not np.isfinite(found).all():
            raise InputError(f"{type(model).__name__} did not predict one finite number a row.")
        return np.asarray(found, dtype=np.float64)


def _fresh(learner: Any, seed: int) -> Any:
    """An unfitted copy, with `seed` wherever it would have used the global random state."""
    model = (
        learner.__sklearn_clone__()
        if hasattr(learner, "__sklearn_clone__")
        else copy.deepcopy(learner)
    )
    if hasattr(model, "get_params"):
        unset = [
            k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
        ]
        model.set_params(**dict.fromkeys(unset, seed))
    return model


def _weight_argument(model: Any) -> str:
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return f"{name}__{_weight_argument(last)}"
    parameters = inspect.signature(model.fit).parameters.values()
    if not any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters):
        raise InputError(
            f"{type(model).__name__} takes no sample_weight, and the rows have weights. Choose "
            "a learner that does."
        )
    return "sample_weight"
