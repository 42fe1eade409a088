"""The arguments of `hdlm` and `hdglm`, checked against each other before any data are read."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from hdreg.base.checks import check_choice, check_count, check_flag, check_number
from hdreg.base.errors import InputError
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.information import are_subjects
from hdreg.inference.linear.dependence import Variance, choose_variance
from hdreg.inference.split.callables import CustomStage
from hdreg.inference.split.combine import CI_METHODS, POINTS, PVAL_METHODS, Rules
from hdreg.inference.split.confounders import guarded_columns
from hdreg.inference.split.multi_split import MultiSplit
from hdreg.inference.split.plan import plan_splits
from hdreg.inference.split.robust_stage import HuberRegression, MedianRegression
from hdreg.inference.split.second_stage import (
    LeastSquares,
    MaximumLikelihood,
    Stage,
    has_fixed_variance,
)
from hdreg.inference.split.selectors import Selector, make_selector
from hdreg.models.arguments import row_times, solver_options

_ESTIMATORS = {"ols": LeastSquares(), "quantile": MedianRegression(), "robust": HuberRegression()}


class SplitArguments(NamedTuple):
    """How splits are made and combined. Here and below, values are as the user gave them."""

    bootstrap: Any = 10
    n_select: Any = None
    pval_method: Any = "median"
    ci_method: Any = "markov"
    ci_k: Any = None
    point: Any = "auto"

    def rules(self, m: int) -> Rules:
        """How m splits are combined."""
        most = (m + 1) // 2
        return Rules(
            check_choice("pval_method", self.pval_method, PVAL_METHODS),
            check_choice("ci_method", self.ci_method, CI_METHODS),
            most if self.ci_k is None else check_count("ci_k", self.ci_k, at_most=most),
            check_choice("point", self.point, POINTS),
        )


class StageArguments(NamedTuple):
    """What the second stage uses."""

    estimator: Any = None
    vcov: Any = "auto"
    maxlags: Any = None

    def variance(self, design: Design, family: Family) -> Variance:
        """That of each second stage."""
        problem = design.problem
        variance = choose_variance(self.vcov, self.maxlags, problem, row_times(design, self.vcov))
        is_independent = variance.kind == "robust" or are_subjects(problem, family)
        is_known = has_fixed_variance(problem, family) and not family.needs_sandwich
        if self.vcov == "auto" and is_independent and is_known and problem.weights is None:
            return Variance("classical")
        return variance

    def checked_estimator(self, family: Family) -> Any:
        """None, a function, or a name in its own spelling."""
        if self.estimator is None or callable(self.estimator):
            return self.estimator
        name = check_choice("estimator", self.estimator, _ESTIMATORS)
        if not family.least_squares:
            raise InputError(
                f"estimator={name!r} needs a Gaussian response, not a {family.name} one. Leave it "
                "out for maximum likelihood, or pass a function."
            )
        return name

    def make_stage(self, family: Family) -> Stage:
        """The second stage."""
        estimator = self.checked_estimator(family)
        if isinstance(estimator, str):
            return _ESTIMATORS[estimator]
        default = LeastSquares() if family.least_squares else MaximumLikelihood(family)
        return default if estimator is None else CustomStage(estimator, family, default)


class SelectorArguments(NamedTuple):
    """What the first stage uses."""

    alpha: Any = 0.5
    max_size: Any = None
    selector: Any = None
    standardize: Any = True
    tol: Any = 1e-6
    max_iter: Any = 100_000

    @property
    def selects_only(self) -> bool:
        """Whether `max_size=0` asks for the selector's model alone."""
        return self.max_size is not None and check_count("max_size", self.max_size, at_least=0) == 0

    def make_selector(self, family: Family) -> Selector:
        """The first stage."""
        alpha, _, selector, *solving = self
        alpha = check_number("alpha", alpha, above=0, at_most=1)
        return make_selector(selector, family, alpha=alpha, **solver_options(*solving))


class TableArguments(NamedTuple):
    """Which table is wanted."""

    siglevel: Any = 0.05
    refit: Any = False
    bayes: Any = False
    bayes_iters: Any = 1000
    bayes_tune: Any = None

    def refit_threshold(self) -> float | None:
        """The p-value under which a column is refitted, or None for no refit."""
        if self.refit is None or isinstance(self.refit, bool | np.bool_):
            return 1.0 if self.refit else None
        return check_number("refit", self.refit, above=0, at_most=1)


class SplitOptions(NamedTuple):
    """The method's own arguments."""

    splits: SplitArguments
    stage: StageArguments
    selection: SelectorArguments
    table: TableArguments

    def refuse_unused(self) -> None:
        """Refuse the arguments that the others leave without a meaning."""
        splits, stage, selection, table = self
        if check_flag("bayes", table.bayes):
            for arguments in (splits, stage, selection):
                _refuse(arguments, "with bayes=True, which makes no splits")
            return
        _refuse(table, "without bayes=True", "bayes_iters", "bayes_tune")
        if selection.selects_only:
            for unused in (splits, stage, table):
                _refuse(unused, "with max_size=0, which only runs the selector")
        if selection.selector is not None:
            _refuse(selection, "with selector=, since it mixes the default elastic net", "alpha")
        if callable(selection.selector):
            _refuse(selection, "with a selector of your own", "tol", "max_iter")
        if callable(stage.estimator):
            _refuse(stage, "with an estimator of your own, which gives its bse", "vcov", "maxlags")

    def job(self, design: Design, family: Family, variance: Variance) -> MultiSplit:
        """What every split needs."""
        (splits, stage, selection, _), terms = self, design.spec.term_of_column
        stages = selection.make_selector(family), stage.make_stage(family)
        plan = plan_splits(design.problem, family, variance, splits.n_select, selection.max_size)
        guarded = guarded_columns(design.problem, terms)
        return MultiSplit(design.problem, *stages, plan, terms, variance, guarded)


def _refuse(arguments: Any, why: str, *names: str) -> None:
    """Refuse any of these fields of a record, or of all, that is not at its default."""
    for name in names or arguments._fields:
        value, default = getattr(arguments, name), arguments._field_defaults[name]
        if not _is_default(value, default):
            raise InputError(f"{name} means nothing {why}. Leave it out.")


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, tuple):
        return isinstance(value, tuple | list | np.ndarray) and np.array_equal(value, default)
    if isinstance(value, str | numbers.Real | np.bool_):
        return bool(value == default)
    return value is default
