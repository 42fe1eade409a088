"""Double selection of a panel's controls.

An omitted control biases the estimate by its coefficient times its imbalance, which is its own
difference-in-differences. One lasso looks for large coefficients, and one for large imbalances.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fixed_effects import FixedEffects
from hdreg.inference.linear.moves import expand_from_products
from hdreg.inference.treatment.plugin_lasso import select_linear

_CRITICAL = 2.0**2
_MEDIAN_CHI_SQUARE = 0.455
_MOST_DESIGN_EFFECT = 2.5
_MOST_STEPS = 100


class Selection(NamedTuple):
    """The controls by their part.

    Attributes
    ----------
    after_only
        Those that vary only among treated rows, and so cannot be told from the effect.
    for_response, for_timing, added
        What each lasso selects, and what the forward search adds.
    """

    free: Ints
    candidates: Ints
    after_only: Ints
    for_response: Ints = NO_COLUMNS
    for_timing: Ints = NO_COLUMNS
    added: Ints = NO_COLUMNS

    @property
    def selected(self) -> Ints:
        return np.unique(np.concatenate([self.for_response, self.for_timing, self.added]))


def select_controls(
    selection: Selection,
    views: tuple[ColumnView, ColumnView],
    y: Floats,
    treated: Bools,
    effects: FixedEffects,
    clusters: Sequence[Ints],
    *,
    forward: bool,
) -> Selection:
    """`views` are of the untreated rows and of all, less the untreated rows' fixed effects."""
    (untreated, everyone), candidates = views, selection.candidates
    on_effects = effects.solve(effects.group_sums(treated.view(np.int8), everyone.weights))
    # The estimate's weights on the rows, whose product with a control is its imbalance.
    timing = np.where(treated, 1.0, -effects.at(on_effects)[:, 0])
    selection = selection._replace(
        for_response=select_linear(untreated, y, candidates, clusters),
        for_timing=select_linear(everyone, timing, candidates, clusters),
    )
    if not forward:
        return selection
    df = int(np.count_nonzero(effects.weights)) - effects.rank - len(selection.free)
    imbalances = everyone.X.scan(everyone.weights * timing)
    imbalances -= untreated.free_slopes @ imbalances[untreated.free]
    by_chance = float(everyone.weights @ timing**2) / max(df, 1)
    return selection._replace(added=_balance(untreated, imbalances, selection, by_chance, df // 3))


def _balance(
    view: ColumnView, imbalances: Floats, selection: Selection, by_chance: float, most: int
) -> Ints:
    """Add the control that is most out of balance, while that is by over two standard errors.

    A panel has few units to judge timing by, so a confounder is often far under a lasso's bar. The
    search never reads the response, and what it adds by chance costs only power.

    A gain is a squared imbalance given the model. It has the mean `by_chance` for a control of
    independent noise, and the median gain shows by how much serial correlation raises that.
    """
    model = selection.selected
    for _ in range(min(most - len(model), _MOST_STEPS)):
        check_cancelled()
        gains = expand_from_products(view, model, view.whitening(model), imbalances).gains
        if not len(others := selection.candidates[gains[selection.candidates] > 0]):
            break
        typical = np.median(gains[others]) / _MEDIAN_CHI_SQUARE
        best = others[gains[others].argmax()]
        if gains[best] <= _CRITICAL * np.clip(typical, by_chance, _MOST_DESIGN_EFFECT * by_chance):
            break
        model = np.append(model, best)
    return np.setdiff1d(model, selection.selected)
