"""Linearized Bregman paths for linear, logistic and multinomial regression."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_flag
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, list_some
from hdreg.base.parallel import Workers
from hdreg.base.types import Ints, Progress
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.models.arguments import ModelData
from hdreg.models.cv_shortcut import fit_for_cv
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.cv import CV
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.bregman.lb import LinearizedBregman
from hdreg.solvers.bregman.options import MOST_STEPS, check_options


@front_end
@as_in(glmnet)
def lb(
    formula: Any,
    data: Any = None,
    kappa: float | None = None,
    alpha: float | None = None,
    *,
    c: float | None = None,
    tlist: Any = None,
    nt: int = 100,
    trate: float = 100,
    family: Any = "gaussian",
    group: bool = False,
    index: Any = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    max_iter: int = MOST_STEPS,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Follow the Linearized Bregman iteration from the empty model towards the full one.

    Each step is ``z -= alpha * gradient`` and ``theta = kappa * shrink(z)``, and takes the time
    `alpha`. Stopping early regularises, with less bias than the lasso the larger `kappa` is.

    Parameters
    ----------
    kappa : float, optional
        The damping factor. By default 10, times the SD of a Gaussian response. A larger one
        comes nearer to `iss` and needs more steps.
    alpha : float, optional
        The step. By default ``c * n / (kappa * norm(Z, 2) ** 2)`` for the scaled design Z, and
        halved if that diverges. A given step that diverges is an error.
    c : float, optional
        By default 1 for Gaussian, 4 for binomial and 2 for multinomial responses.
    tlist : float or array, optional
        The times to keep. By default they rise by even factors from the first entry.
    nt : int
        The number of default times.
    trate : float
        The last default time over the first.
    family : {"gaussian", "binomial", "multinomial"}
    group : bool
        Whether groups of columns enter whole, in all classes at once. They are those of `index`,
        or else a formula's terms, or else single columns.
    index : list or dict, optional
        A group label for each column, or for each term. A dict or Series maps names of terms or
        columns to labels, and a term that it leaves out is a group of its own.
    max_iter : int
        A path that needs more steps is refused before it starts.
    progress : bool or "auto"
        Whether to show a progress bar.

    Returns
    -------
    Path
        Over `t`. Its points are iterates, so `kkt` is NaN.

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.lb("y ~ .", hd.datasets.load("diabetes"))
    >>> list(path.at(0.03).selected)
    ['bmi', 's5']
    """
    family = check_family(family, ("gaussian", "binomial", "multinomial"), method="lb")
    options, grid = check_options(kappa, alpha, c, tlist, nt, trate, max_iter)
    group = check_flag("group", group)
    if index is not None and not group:
        raise InputError("index gives groups of columns, so it needs group=True.")
    options["standardize"] = check_flag("standardize", standardize)
    options["progress"] = check_choice("progress", progress, ("auto", True, False))
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event
    )
    design = inputs.design(family)
    options["groups"] = _groups(design, index) if group else None
    return fit_path(design, LinearizedBregman(family=family, **options), grid, Workers(n_jobs))


@forwarding(lb, Path.cv)
def cv_lb(
    formula: Any,
    data: Any = None,
    kappa: float | None = None,
    alpha: float | None = None,
    *,
    nfolds: int = 5,
    **options: Any,
) -> CV:
    """Fit `lb` and choose its stopping time by cross-validation.

    Parameters
    ----------
    kappa, alpha : float, optional
        The damping factor and the step. Where they are automatic, each fold sets its own.

    Returns
    -------
    CV
        With `t_min` and `t_1se`.

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.cv_lb("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> "bmi" in cv.at("1se").selected
    True
    """
    front = functools.partial(lb, kappa=kappa, alpha=alpha)
    path, for_cv = fit_for_cv(front, formula, data, options)
    return path.cv(nfolds, **for_cv)


def _groups(design: Design, index: Any) -> Ints:
    """A code from 0 for each column."""
    spec, p = design.spec, design.problem.p
    if index is None and spec.formula is not None:
        return np.array(spec.term_of_column)
    if index is None:
        if design.problem.y.ndim == 1:
            raise InputError(
                "With X and y, group=True needs index=, a group label for each column. A formula "
                "would group by term."
            )
        return np.arange(p)
    is_named = isinstance(index, pd.Series) and not pd.api.types.is_integer_dtype(index.index)
    if isinstance(index, Mapping) or is_named:
        return _named_groups(design, list(index.keys()), [label for _, label in index.items()])
    codes = _label_codes(index)
    if len(codes) not in (p, len(spec.terms)):
        by_term = f", or of the {len(spec.terms):,} terms" if len(spec.terms) != p else ""
        raise InputError(
            f"index has {len(codes):,} labels. Give one for each of the {p:,} columns{by_term}, "
            "or a dict from names to labels."
        )
    return codes if len(codes) == p else codes[spec.term_of_column]


def _named_groups(design: Design, names: list[Any], labels: list[Any]) -> Ints:
    spec, codes = design.spec, _label_codes(labels)
    groups = np.full(design.problem.p, -1)
    for code, members in pd.Series(names, dtype=object).groupby(codes):
        columns = spec.resolve(members.tolist())
        if len(twice := columns[groups[columns] >= 0]):
            raise InputError(
                f"index puts {list_some(spec.columns[twice])} in two groups. Name each column once."
            )
        groups[columns] = code
    return np.where(groups < 0, len(codes) + spec.term_of_column, groups)


def _label_codes(labels: Any) -> Ints:
    try:
        if not pd.api.types.is_list_like(labels, allow_sets=False):
            raise TypeError
        codes = pd.factorize(pd.Series(list(labels), dtype=object))[0]
    except TypeError:
        raise InputError(
            "index must be a flat list with a group label for each column, or a dict from names "
            "to labels, such as {'age': 1, 'sex': 1}."
        ) from None
    if (codes < 0).any():
        raise InputError(f"index has no label at position {codes.argmin()}. Fill it in.")
    return codes.astype(np.int64)
