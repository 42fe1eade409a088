"""What the `cv_` functions share: fit a path, then cross-validate it."""

from collections.abc import Callable
from typing import Any, TypeVar

from hdreg.base.calls import reserving
from hdreg.formula.clusters import cluster_ways
from hdreg.selection.tuning import CVOptions

R = TypeVar("R")

_CV_ONLY = set(CVOptions._fields) - {"n_jobs", "progress"}


def fit_for_cv(
    front: Callable[..., R], formula: Any, data: Any, options: dict[str, Any]
) -> tuple[R, dict[str, Any]]:
    """What `front` makes of its own options, and the options that are `Path.cv`'s."""
    for_cv = {name: value for name, value in options.items() if name in CVOptions._fields}
    for_fit = {name: value for name, value in options.items() if name not in _CV_ONLY}
    ways = cluster_ways(options.get("cluster"), data)
    with reserving(foldid=options.get("foldid"), **ways):
        return front(formula, data, **for_fit), for_cv
