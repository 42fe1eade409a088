"""Predicting a variable from the controls, by the plug-in lasso or by a user's estimator."""

import copy
import inspect
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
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
        if given is not None and not {"fit", "predict"} <= {*dir(given), *dir(type(given))}:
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
    """A classifier must get a target of 0 and 1."""
    if learner is None or not is_classifier(learner):
        return
    kind = type(learner).__name__
    if absorbed or not np.isin(target, (0, 1)).all():
        raise InputError(
            f"{kind} is a classifier, and {name!r} is not 0 or 1"
            f"{' once its fixed effects are removed' if absorbed else ''}. Give it a regressor: "
            "learner=(a, b) sets the response's and the treatment's apart."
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
        self,
        learner: Any,
        target: Floats,
        family: Family,
        also: Ints = NO_COLUMNS,
        offset: Floats | None = None,
        most: int | None = None,
        *,
        firth: bool = False,
    ) -> tuple[Floats, Ints | None]:
        """The target's mean on the test rows, and the `most` or fewer controls that a lasso chose.

        The lasso's refit holds the columns of `also` too.
        """
        study, view = self.study, self.regressions
        if learner is not None:
            return self._by_estimator(learner, target), None
        if family.least_squares:
            rest = target if offset is None else target - offset
            selected = select_linear(view, rest, study.candidates, study.clusters, most)
            residuals = least_squares(view, rest, np.union1d(selected, also)).residuals
            return (target - residuals)[self.test], selected
        equation = Equation(study, family, target, view.weights, offset)
        selected = equation.select(most)
        eta = equation.fit(np.union1d(selected, also), firth=firth).eta
        return family.mean(eta[self.test]), selected

    def _by_estimator(self, learner: Any, target: Floats) -> Floats:
        weights = self.regressions.weights
        train = np.flatnonzero(weights)
        if not np.ptp(target[train]):
            return np.full(len(self.test), target[train[0]])
        model = _fresh(learner, self.seed)
        name, options = type(model).__name__, {}
        if self.weighted:
            options[_weight_argument(model)] = weights[train]
        try:
            with _without_routing():
                model.fit(self.features[train], target[train], **options)
        except (TypeError, ValueError) as error:
            if not (self.weighted and "sample_weight" in str(error)):
                raise
            raise InputError(
                f"{name} cannot pass the rows' weights on to its parts: {error}"
            ) from error
        if not is_classifier(model):
            predicted = np.asarray(model.predict(self.features[self.test]), np.float64).ravel()
        elif hasattr(model, "predict_proba"):  # a stack knows only once it is fitted
            predicted = model.predict_proba(self.features[self.test])[:, 1]
        else:
            raise InputError(
                f"{name} has no predict_proba, and its target needs probabilities. Turn them on, "
                "or wrap it in CalibratedClassifierCV."
            )
        if predicted.shape != self.test.shape or not np.isfinite(predicted).all():
            raise InputError(f"{name} did not predict one finite number a row.")
        return np.asarray(predicted, dtype=np.float64)


def _without_routing() -> AbstractContextManager[None]:
    """Weights go to the last step by name, whatever scikit-learn's metadata routing is set to."""
    sklearn = sys.modules.get("sklearn")
    if sklearn is None or not sklearn.get_config().get("enable_metadata_routing"):
        return nullcontext()
    return sklearn.config_context(enable_metadata_routing=False)


def _fresh(learner: Any, seed: int) -> Any:
    """An unfitted copy, with `seed` wherever it would have used the global random state."""
    model = copy.deepcopy(getattr(learner, "__sklearn_clone__", lambda: learner)())
    _seed(model, seed)
    return model


def _seed(part: Any, seed: int) -> None:
    """Also the splitters, and the estimators in a pipeline, a stack or a grid."""
    if isinstance(part, type):
        return
    parameters = part.get_params(deep=False) if hasattr(part, "get_params") else {}
    if parameters.get("random_state", 0) is None:
        part.set_params(random_state=seed)
    elif getattr(part, "random_state", 0) is None:
        part.random_state = seed
    inner = part.values() if isinstance(part, Mapping) else parameters.values()
    for one in part if isinstance(part, list | tuple) else inner:
        _seed(one, seed)


def _weight_argument(model: Any) -> str:
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return f"{name}__{_weight_argument(last)}"
    if hasattr(model, "refit") and hasattr(model, "estimator"):  # a search hands them on
        return _weight_argument(model.estimator)
    parameters = inspect.signature(model.fit).parameters.values()
    if not any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters):
        raise InputError(
            f"{type(model).__name__} takes no sample_weight, and the rows have weights. Choose "
            "a learner that does."
        )
    return "sample_weight"
