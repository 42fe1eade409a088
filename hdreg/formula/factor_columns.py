"""Which columns of a design stand for one thing, and so are found or dropped together."""

import math
import re

import numpy as np

from hdreg.base.types import Ints
from hdreg.formula.assemble.recipe import Recipe
from hdreg.formula.assemble.variables import Variable
from hdreg.formula.opened.recipe import OpenedRecipe
from hdreg.formula.spec import Spec

_BASIS = re.compile(r"(bs|ns|poly|cr|cc|te)\s*\(")


def first_relatives(spec: Spec) -> Ints:
    """For each column, the first column of the same factor, spline or polynomial.

    The columns of a matrix or a frame stand alone. In an interaction with a factor, each of them
    gives one group.
    """
    first = np.arange(len(spec.columns))
    recipe = spec.recipe.inner if isinstance(spec.recipe, OpenedRecipe) else spec.recipe
    if not isinstance(recipe, Recipe):
        return first
    plan = recipe.plan
    seen: dict[tuple[int, ...], Ints] = {}
    for start, width, term, codings in plan.blocks:
        place, stride, which = np.arange(width), 1, np.zeros(width, dtype=np.int64)
        apart = [1]
        for member, full in zip(term, codings, strict=True):
            if full is not None and (variable := plan.variable(member)):
                count = variable.width(full)
                if _is_matrix(variable):
                    which += place // stride % count * math.prod(apart)
                    apart.append(count)
                stride *= count
        leaders = seen.setdefault(term, start + np.unique(which, return_index=True)[1])
        first[start : start + width] = leaders[which]
    return first


def _is_matrix(variable: Variable) -> bool:
    is_basis = variable.expression is not None and _BASIS.match(variable.label)
    return variable.levels is None and not is_basis
