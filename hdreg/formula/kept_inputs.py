"""What a design keeps of its variables, so that margins can set one and make its columns again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Array, Ints
from hdreg.formula.assemble.plan import ColumnPlan
from hdreg.formula.assemble.recipe import Recipe


@stored("KeptInputs")
class KeptInputs:
    """Copies of the variables that X does not hold as they stand, on the fitted rows.

    Attributes
    ----------
    inputs
        Those of factors and expressions, by name.
    members, plain
        Some of the plan's plain members, in rising order, and their columns.
    """

    inputs: dict[str, Any]
    members: Ints
    plain: Array


def main_effects(plan: ColumnPlan) -> Ints:
    """For each plain member, the column of X that equals it, or -1."""
    columns = np.full(len(plan.plain), -1)
    for positions, members in plan.products:
        if members.shape[1] == 1:
            columns[members[:, 0]] = positions
    return columns


def keep_inputs(recipe: Any, inputs: Mapping[str, Any], plain: Array) -> KeptInputs:
    """From a fit's inputs and plain columns. A matrix that is a term by itself is in X already."""
    if not isinstance(recipe, Recipe):
        return KeptInputs({}, np.zeros(0, dtype=np.int64), np.empty((plain.shape[0], 0)))
    plan = recipe.plan
    crossed = {m for _, _, term, _ in plan.blocks if len(term) > 1 for m in term}
    variables = (*plan.variables, *recipe.offsets, *recipe.strata)
    kept: dict[str, Any] = {}
    for member, variable in enumerate(variables, len(plan.plain)):
        if member in crossed or any(inputs[name].ndim == 1 for name in variable.inputs):
            kept |= {name: inputs[name].copy() for name in variable.inputs if name not in kept}
    members = np.flatnonzero(main_effects(plan) < 0)
    return KeptInputs(kept, members, plain[:, members])
