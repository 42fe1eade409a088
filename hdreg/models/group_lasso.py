"""The group lasso."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_grid, check_number, check_numbers
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, did_you_mean
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints, Progress
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.models.arguments import (
    EVERY_FAMILY,
    ModelData,
    grid_options,
    solver_options,
)
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.groups.lasso import GroupLasso

_FAMILIES = tuple(name for name in EVERY_FAMILY if name != "multinomial")


@front_end
@as_in(glmnet)
def group_lasso(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    groups: Any = None,
    group_weights: Any = "sqrt",
    l1_ratio: float = 0,
    alpha: float = 1,
    lambda_: Any = None,
    nlambda: int = 100,
    lambda_min_ratio: float | None = None,
    dfmax: int | None = None,
    ties: str = "breslow",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    censored: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Fit a path on which the columns of a group enter together (Yuan and Lin 2006).

    The penalty is lambda times the sum over groups of a weight times the length of the group's
    coefficients.

    Parameters
    ----------
    family : str or statsmodels family
        "gaussian", "binomial", "poisson", "ordinal", "cox", or an object such as ``Gamma(Log())``.
    groups : list or dict, optional
        One label a column, or a dict from a group's name to its terms. By default each term is a
        group, so a factor's dummies or a spline's basis enter together. Groups in a dict may
        overlap: a shared column's coefficient is then a sum of one part for each of its groups
        (Jacob, Obozinski and Vert 2009), so the model is a union of groups.
    group_weights : "sqrt", float, list or dict
        The root of each group's size; one number; one for each group, in the order of their first
        columns; or a dict by name. A weight of 0 leaves a group's length unpenalised.
    l1_ratio : float
        The fraction of the penalty on the L1 norm, from 0 to 1. Above 0 this is the sparse
        group lasso (Simon et al. 2013), which also selects columns within a group.
    standardize : bool
        Make each group orthonormal, so that a factor's reference level does not matter. With
        a positive `l1_ratio`, divide each column by its SD instead.

    Returns
    -------
    Path
        It has `group_norms`, and its models have `selected_groups` and ``summary(by="group")``.

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.group_lasso("y ~ poly(bmi, 2) + age + s2", hd.datasets.load("diabetes"))
    >>> len(path.at(20).selected)
    2
    """
    family = check_family(family, _FAMILIES, method="group_lasso", ties=ties, censored=censored)
    grid = check_grid("lambda_", lambda_)
    l1_ratio = check_number("l1_ratio", l1_ratio, at_least=0, at_most=1)
    options = {
        "family": family,
        "l1_ratio": l1_ratio,
        "alpha": check_number("alpha", alpha, at_least=0, at_most=1),
        **grid_options(nlambda, lambda_min_ratio, dfmax),
        **solver_options(standardize, tol, max_iter),
    }
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event
    )
    design = inputs.design(family)
    columns, codes, names = _read_groups(groups, design)
    sizes = np.bincount(codes[~np.isin(columns, design.problem.free)], minlength=len(names))
    factors = (l1_ratio + (1 - l1_ratio) * _read_weights(group_weights, names, sizes))[codes]
    order = np.lexsort([factors, columns])
    further = np.diff(columns[order], prepend=-1) == 0
    main, shared = order[~further], order[further]
    if len(shared):
        options |= {
            "shared": np.array([columns, codes])[:, shared],
            "shared_factor": factors[shared],
        }
    fitter = GroupLasso(
        groups=codes[main], penalty_factor=factors[main], names=tuple(names), **options
    )
    return fit_path(design, fitter, grid, Workers(n_jobs, progress))


def _read_groups(groups: Any, design: Design) -> tuple[Ints, Ints, list[Any]]:
    """The column and the group of each membership, and the groups' names.

    Groups are numbered in the order of their first columns.
    """
    spec, p = design.spec, design.problem.p
    columns = np.arange(p)
    if isinstance(groups, pd.Series) and not isinstance(groups.index, pd.RangeIndex):
        groups = {name: list(part.index) for name, part in groups.groupby(groups, observed=True)}
    if groups is None or isinstance(groups, Mapping):
        named = {name: np.unique(spec.resolve(terms)) for name, terms in (groups or {}).items()}
        rest = np.setdiff1d(columns, np.concatenate([columns[:0], *named.values()]))
        given = np.repeat(np.fromiter(named, dtype=object), [len(c) for c in named.values()])
        labels = np.append(given, np.array(spec.terms, dtype=object)[spec.term_of_column[rest]])
        columns = np.concatenate([*named.values(), rest])
        order = np.argsort(columns, kind="stable")
        columns, labels = columns[order], labels[order]
    else:
        labels = np.asarray(groups, dtype=object)
        if any(isinstance(label, list | np.ndarray) for label in labels.flat):
            raise InputError(
                "groups needs one label a column, not lists of columns. To list each group's "
                "terms, give a dict from the groups' names."
            )
        if labels.shape != (p,):
            raise InputError(
                f"groups needs one label for each of the design's {p:,} columns, not the shape "
                f"{labels.shape}. A dict from names to terms also works."
            )
    codes, names = pd.factorize(labels)
    if (codes < 0).any():
        column = spec.columns[columns[codes.argmin()]]
        raise InputError(f"groups is missing for {column!r}. Give a label.")
    return columns, codes.astype(np.int64), list(names)


def _read_weights(given: Any, names: list[Any], sizes: Ints) -> Floats:
    multipliers = np.sqrt(sizes)
    if isinstance(given, str):
        check_choice("group_weights", given, ("sqrt",))
    elif isinstance(given, Mapping | pd.Series):
        for name, weight in given.items():
            if name not in names:
                raise InputError(
                    f"group_weights names no group: {name!r}.{did_you_mean(name, names)}"
                )
            multipliers[names.index(name)] = check_number("group_weights", weight)
    else:
        numbers = check_numbers("group_weights", given)
        if np.ndim(given) and len(numbers) != len(names):
            raise InputError(
                f"group_weights has {len(numbers):,} values for {len(names):,} groups. Give one "
                "number, one for each group, or a dict by name."
            )
        multipliers[:] = numbers
    if (multipliers < 0).any():
        raise InputError(f"group_weights must be 0 or more, not {multipliers.min():g}.")
    return multipliers
