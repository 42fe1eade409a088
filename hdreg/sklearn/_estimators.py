"""The regressor and the classifier."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from hdreg.base.calls import reserving
from hdreg.base.checks import check_choice, check_unseen
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.sklearn import _inputs, _methods, _tuning


@stored("EstimatorState")
class _State:
    """An estimator's parameters and fit, in the versioned format of results."""

    attributes: dict[str, Any]


@dataclass(eq=False, repr=False)
class _SparseModel(BaseEstimator):
    """What the two estimators share."""

    _METHODS: ClassVar[dict[str, _methods.Method]]

    method: str = "lasso"
    _: KW_ONLY
    lambda_: float | None = None
    formula: str | None = None
    l1_ratio: float | None = None
    unpenalized: Any = None
    missing: str = "raise"
    unseen: str = "error"
    standardize: bool | None = None
    fit_intercept: bool = True
    cv: Any = None
    type_measure: str | None = None
    rule: str = "min"
    options: dict[str, Any] | None = None
    random_state: Any = 0
    n_jobs: int | None = None

    @property
    def penalty(self) -> str:
        """Is "l1" if coefficients can be exactly 0, so `SelectFromModel` keeps all the others."""
        method = str(self.method).lower()
        is_ridge = method == "ridge" or (self.l1_ratio == 0 and method != "sparse_group_lasso")
        return "l2" if is_ridge else "l1"

    @property
    def _has_several_responses(self) -> bool:
        return str(getattr(self, "family", "")).lower() == "mgaussian"

    def _check_data(self, X: Any, y: Any) -> tuple[Any, np.ndarray]:
        """Start a fit: X as numbers, or as a frame if a formula is to read it."""
        self.__dict__.pop("model_", None)
        if self.formula is None:
            with _inputs.naming_text(X):
                rules = self._array_rules() | {"multi_output": self._has_several_responses}
                return validate_data(self, X, y, ensure_min_samples=2, **rules)
        frame, name = _inputs.as_frame(X), _inputs.split_formula(self.formula)[0]
        validate_data(self, X if np.ndim(X) == 2 else frame, skip_check_array=True)
        self._columns = frame.columns
        if name is not None and name in frame.columns:
            y, frame = frame[name] if y is None else y, frame.drop(columns=name)
        if y is None:
            raise InputError("fit needs y, or a formula whose left side names a column of X.")
        y = np.asarray(y) if self._has_several_responses else column_or_1d(y, warn=True)
        check_consistent_length(frame, y)
        if pd.isna(y).any():
            row = np.argwhere(pd.isna(y))[0, 0]
            raise InputError(f"y is missing in row {row}. Drop such rows first.")
        return frame, y

    def _array_rules(self) -> dict[str, Any]:
        finite = "allow-nan" if self.missing == "mean" else True
        return {"accept_sparse": ("csc", "csr"), "dtype": np.float64, "ensure_all_finite": finite}

    def _fit(self, X: Any, y: Any, family: Any, weights: Floats | None, groups: Any) -> None:
        method = self._METHODS[check_choice("method", self.method, self._METHODS)]
        check_unseen(self.unseen)
        seed = _tuning.seed_of(self.random_state)
        arguments = _methods.arguments_of(self, method, family, seed)
        if self.formula is None:
            data = self._named(X), y
        else:
            data = _inputs.with_response(self.formula, X, y)
        with reserving():  # a formula sees the columns of X, and no variable of this function
            path = method.front(*data, weights=weights, **arguments)
        if self.lambda_ is None:
            folds = _tuning.make_folds(path, self.cv, X, np.asarray(y), groups, seed)
            model, table = _tuning.choose(path, folds, self.type_measure, self.rule, self.n_jobs)
        else:
            model, table = path.at(method.point(self.lambda_)), None
        self.model_, self.cv_results_ = model, table
        self._keep_coefficients()

    def _named(self, X: Any) -> Any:
        names = getattr(self, "feature_names_in_", None)
        return X if names is None or sp.issparse(X) else pd.DataFrame(X, columns=names, copy=False)

    def _keep_coefficients(self) -> None:
        """One row of `coef_` a class, in the order of X's columns whenever it can be."""
        raw, names = self.model_._record.raw, self.model_._record.design.spec.columns
        slopes = pd.DataFrame(raw.beta.toarray().reshape(len(names), -1), names)
        given = self._columns if self.formula else getattr(self, "feature_names_in_", None)
        if given is not None and names.isin(labels := pd.Index(given).astype(str)).all():
            slopes = slopes.reindex(labels, fill_value=0.0)
        self.coef_ = np.array(slopes.to_numpy().T, order="C")
        self.coef_names_ = np.array(slopes.index, dtype=object)
        self.intercept_: Any = np.array(raw.intercept).ravel()
        point = float(raw.grid[0])
        if self.model_._record.fitter.parameter == "t":
            point = 1 / point if point else np.inf
        self.best_lambda_ = point if self.lambda_ is None else float(self.lambda_)

    def _predict(self, X: Any, scale: str) -> Floats:
        check_is_fitted(self)
        if self.model_.formula is not None:
            if np.ndim(X) == 2 and not hasattr(X, "columns"):  # only position can match these
                validate_data(self, X, reset=False, skip_check_array=True)
                rows = _inputs.as_frame(X).set_axis(self._columns, axis=1)
            else:
                rows = _inputs.as_frame(X)
        else:
            with _inputs.naming_text(X):
                rows = self._named(validate_data(self, X, reset=False, **self._array_rules()))
        values = np.array(self.model_.predict(rows, type=scale, unseen=self.unseen))
        if np.isnan(values).any():
            row = np.argwhere(np.isnan(values))[0, 0]
            raise InputError(f"X is incomplete in row {row}. Fill it, or fit with missing='mean'.")
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")  # the usual test would take lambda_ for a fitted attribute

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.formula is None
        tags.input_tags.string = self.formula is not None
        tags.target_tags.multi_output = self._has_several_responses
        tags.input_tags.allow_nan = self.missing == "mean"
        return tags

    def __getstate__(self) -> Any:
        return {"stored": _State(dict(self.__dict__))}

    def __setstate__(self, state: Any) -> None:
        self.__dict__.update(state["stored"].attributes)  # a newer parameter keeps its default


@dataclass(eq=False, repr=False, kw_only=True)
class SparseRegressor(RegressorMixin, _SparseModel):
    """A penalised regression whose penalty is chosen by cross-validation unless it is given.

    Parameters
    ----------
    method : str
        "lasso", "elastic_net", "ridge", "mcp", "scad", "adaptive_lasso", "group_lasso",
        "sparse_group_lasso", "fused_lasso", "sqrt_lasso", "lad", "dantzig", "lars", "lb" or "iss".
        "glmnet", "ncvreg" and "slim" are those front ends at their defaults. For a quantile, give
        "lad" and ``options={"tau": 0.9}``.
    family : str or statsmodels family
        "gaussian", "poisson", "mgaussian" for a matrix y, or an object such as ``Gamma(Log())``.
    lambda_ : float, optional
        The penalty, on the method's own scale; for "lb" and "iss", one over the time. By default
        cross-validation chooses it.
    formula : str, optional
        Such as ``"~ . + log(age)"``. It reads the columns of X, which may then hold text.
    l1_ratio : float, optional
        The mix that the front ends call `alpha`: 0.5 for "elastic_net", else 1. For
        "sparse_group_lasso" it is `group_lasso`'s own `l1_ratio`, and 0.5 by default.
    unpenalized : str or list, optional
        Terms that are always in the model.
    missing : {"raise", "mean"}
        "mean" fills missing predictors, and learns the fills again inside each fold.
    unseen : {"error", "reference", "average"}
        What stands in for a level that the fit did not see.
    standardize : bool, optional
        By default as the method does. Coefficients are always in the data's units.
    fit_intercept : bool
    cv : int, splitter or list of splits, optional
        By default 10 shuffled folds, balanced by class, or one a row if there are fewer rows.
    type_measure : str, optional
        What cross-validation measures, as in `Path.cv`.
    rule : {"min", "1se"}
        The best point, or the sparsest within a standard error of it.
    options : dict, optional
        Other arguments of the method's front end, such as ``{"gamma": 2.5, "tol": 1e-8}``.
    random_state : int, RandomState, Generator or None
        Draws the folds.
    n_jobs : int, optional
        Workers for the folds. The result does not depend on it.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        In scikit-learn's shapes.
    coef_names_ : ndarray
        The column of each coefficient: those of X, unless a formula makes new ones.
    best_lambda_ : float
        The penalty that was given or chosen.
    model_ : Model
        The labelled fit, with `summary()` and `plot()`.
    cv_results_ : DataFrame or None
        The cross-validated measure along the path.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> import hdreg as hd
    >>> df = hd.datasets.load("diabetes")
    >>> fit = hd.sklearn.SparseRegressor(lambda_=20).fit(df.drop(columns="y"), df.y)
    >>> fit.coef_names_[fit.coef_ != 0].tolist()
    ['bmi', 'bp', 's5']
    """

    family: Any = "gaussian"

    _METHODS = _methods.REGRESSORS

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit, and return the estimator.

        Parameters
        ----------
        X : array, frame or sparse matrix
        y : array
            It may be left out if the formula's left side names a column of X.
        sample_weight : array, optional
            Relative weights. Rows of weight 0 are left out.
        groups : array, optional
            Rows of one group stay in one fold. A splitter gets them as its own `groups`.
        """
        X, y = self._check_data(X, y)
        if str(self.family).lower() in ("binomial", "multinomial", "cox", "finegray"):
            raise InputError(
                f"SparseRegressor predicts numbers, and family={self.family!r} does not. Use "
                "SparseClassifier for classes, or hdreg.glmnet for survival."
            )
        weights = _inputs.check_weights(sample_weight, len(y))
        with _inputs.naming_text(y, "y"):
            y = y.astype(np.float64)
        self._fit(X, y, self.family, weights, groups)
        if not self._has_several_responses:
            self.coef_, self.intercept_ = self.coef_[0], float(self.intercept_[0])
        return self

    def predict(self, X: Any) -> Floats:
        """The mean of each row."""
        return self._predict(X, "response")


@as_in(SparseRegressor)
@dataclass(eq=False, repr=False, kw_only=True)
class SparseClassifier(ClassifierMixin, _SparseModel):
    """A penalised logistic regression, multinomial when there are more than two classes.

    Parameters
    ----------
    method : str
        "lasso", "elastic_net", "ridge", "mcp", "scad", "adaptive_lasso", "group_lasso",
        "sparse_group_lasso" or "lb".
        "glmnet" and "ncvreg" are those front ends at their defaults.
    class_weight : dict or "balanced", optional
        Multiplies the weights of each class's rows.

    Attributes
    ----------
    coef_, intercept_, coef_names_, best_lambda_, model_, cv_results_, n_features_in_
        As in `SparseRegressor`.
    classes_ : ndarray
        The sorted classes. Of two, the later is the event.

    Examples
    --------
    >>> import hdreg as hd
    >>> df = hd.datasets.load("diabetes")
    >>> fit = hd.sklearn.SparseClassifier(formula="~ bmi + s5").fit(df, df.y > 140)
    >>> fit.predict(df.head(2)).tolist()
    [True, False]
    """

    class_weight: Any = None

    _METHODS = _methods.CLASSIFIERS

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit, and return the estimator. The arguments are those of `SparseRegressor.fit`."""
        X, y = self._check_data(X, y)
        check_classification_targets(y)
        y = _inputs.as_classes(y)
        weights = _inputs.check_weights(sample_weight, len(y))
        if self.class_weight is not None:
            weights = _inputs.weigh_classes(self.class_weight, y, weights)
        self.classes_ = np.unique(y if weights is None else y[weights > 0])
        if len(self.classes_) < 2:
            raise InputError("y has only one class among rows with weight. At least 2 are needed.")
        family = "binomial" if len(self.classes_) == 2 else "multinomial"
        self._fit(X, pd.Categorical(y, np.unique(y), ordered=True), family, weights, groups)
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the later of two classes, or else a linear predictor for each class."""
        return self._predict(X, "link")

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of `predict_proba`, which stays finite far from the boundary."""
        eta = self.decision_function(X)
        return log_expit(np.column_stack([-eta, eta])) if eta.ndim == 1 else log_softmax(eta, 1)

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities, rows by `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each row."""
        eta = self.decision_function(X)
        return self.classes_[(eta > 0).astype(int) if eta.ndim == 1 else eta.argmax(axis=1)]
