"""What the `cv_` functions share: fit a path, then cross-validate it."""

from collections.abc import Callable
from typing import Any

from hdreg.base.calls import reserving
from hdreg.results.paths.path import Path

_CV_ONLY = ("nfolds", "foldid", "groups", "repeats", "type_measure", "rule", "seed", "n_jobs")


def fit_for_cv(
    front: Callable[..., Path], formula: Any, data: Any, options: dict[str, Any]
) -> tuple[Path, dict[str, Any]]:
    """The path that `front` fits with its own options, and the options that are `Path.cv`'s."""
    for_cv = {name: value for name, value in options.items() if name in (*_CV_ONLY, "progress")}
    for_fit = {name: value for name, value in options.items() if name not in _CV_ONLY}
    with reserving(foldid=options.get("foldid"), groups=options.get("groups")):
        return front(formula, data, **for_fit), for_cv
