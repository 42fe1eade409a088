"""From an estimator's parameters to the call of a front end."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hdreg.base.checks import check_choice, check_number
from hdreg.base.errors import InputError
from hdreg.models.adaptive_lasso import adaptive_lasso
from hdreg.models.fused_lasso import fused_lasso
from hdreg.models.glmnet import glmnet
from hdreg.models.group_lasso import group_lasso
from hdreg.models.iss import iss
from hdreg.models.lars import lars
from hdreg.models.lb import lb
from hdreg.models.ncvreg import ncvreg
from hdreg.models.slim import slim
from hdreg.results.paths.path import Path


class Method(NamedTuple):
    """A front end, and the arguments that make it this method."""

    front: Callable[..., Path]
    fixed: Mapping[str, Any] = {}
    grid: str | None = "lambda_"
    """The argument that takes the points to fit, if there is one."""
    l1_ratio: float | None = None
    """The default mix, if the method has one to choose."""
    mix: str = "alpha"
    """The argument that takes it."""

    def point(self, lambda_: float) -> float:
        """Where `lambda_` lies on the path. A time is one over lambda."""
        if self.front in (lb, iss):
            return 1 / check_number("lambda_", lambda_, above=0)
        return check_number("lambda_", lambda_, at_least=0)


CLASSIFIERS = {
    "lasso": Method(glmnet, l1_ratio=1),
    "elastic_net": Method(glmnet, l1_ratio=0.5),
    "ridge": Method(glmnet, {"alpha": 0}),
    "mcp": Method(ncvreg, {"penalty": "MCP"}, l1_ratio=1),
    "scad": Method(ncvreg, {"penalty": "SCAD"}, l1_ratio=1),
    "adaptive_lasso": Method(adaptive_lasso, l1_ratio=1),
    "group_lasso": Method(group_lasso, l1_ratio=1),
    "sparse_group_lasso": Method(group_lasso, l1_ratio=0.5, mix="l1_ratio"),
    "lb": Method(lb, grid="tlist"),
    "glmnet": Method(glmnet, l1_ratio=1),
    "ncvreg": Method(ncvreg, l1_ratio=1),
}
REGRESSORS = CLASSIFIERS | {
    "fused_lasso": Method(fused_lasso, grid="lambda2"),
    "sqrt_lasso": Method(slim, {"method": "lq", "q": 2}),
    "lad": Method(slim, {"method": "lq", "q": 1}),
    "dantzig": Method(slim, {"method": "dantzig"}),
    "slim": Method(slim),
    "lars": Method(lars, grid=None),
    "iss": Method(iss, grid=None),
}

_SET_ELSEWHERE = {
    **{name: name for name in ("family", "formula", "missing", "standardize", "unpenalized")},
    "intercept": "fit_intercept",
    "seed": "random_state",
}
_BY_ROW = ("weights", "subset", "offset", "event", "data")


def arguments_of(estimator: Any, method: Method, family: Any, seed: int) -> dict[str, Any]:
    """The keywords of the front end's call."""
    known = inspect.signature(method.front).parameters
    arguments = {
        **method.fixed,
        "missing": check_choice("missing", estimator.missing, ("raise", "mean")),
        "unpenalized": estimator.unpenalized,
        "intercept": estimator.fit_intercept,
    }
    if estimator.standardize is not None:
        arguments["standardize"] = estimator.standardize
    if "seed" in known:
        arguments["seed"] = seed
    if "family" in known:
        arguments["family"] = family
    elif family != "gaussian":
        raise InputError(f"method={estimator.method!r} has no family. Leave family out.")
    if method.l1_ratio is not None:
        mix = method.l1_ratio if estimator.l1_ratio is None else estimator.l1_ratio
        arguments[method.mix] = check_number("l1_ratio", mix, at_least=0, at_most=1)
    elif estimator.l1_ratio is not None:
        raise InputError(f"method={estimator.method!r} has no l1_ratio. Leave it out.")
    if estimator.lambda_ is not None and method.grid is not None:
        arguments[method.grid] = [method.point(estimator.lambda_)]
    return arguments | _check_options(estimator, method, arguments)


def _check_options(estimator: Any, method: Method, taken: Mapping[str, Any]) -> dict[str, Any]:
    options = {} if estimator.options is None else estimator.options
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict, such as {{'tol': 1e-8}}, not {options!r}.")
    owners = dict.fromkeys(taken, "method") | _SET_ELSEWHERE
    if method.l1_ratio is not None:
        owners[method.mix] = "l1_ratio"
    if method.grid in taken:
        owners[str(method.grid)] = "lambda_"
    for name in options:
        if name in owners:
            raise InputError(f"options holds {name!r}, which is set by {owners[name]}=. Use that.")
        if name in _BY_ROW:
            raise InputError(
                f"options cannot hold {name!r}: the rows and the response come from "
                "fit(X, y, sample_weight). An offset can be written in the formula."
            )
    return dict(options)
