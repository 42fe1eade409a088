"""The rows of a panel that can be compared, and the fixed effects of the untreated ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.fixed_effects import FixedEffects, Slope, informative_rows, recoded
from hdreg.inference.panel.adoption import Adoption

_MOST_CROSSED_LEVELS = 300


@stored("LeftOut")
class LeftOut:
    """Counts of rows, by the reason.

    Attributes
    ----------
    always_treated
        Treated rows of units without an untreated row to start from.
    unmatched
        Other treated rows whose fixed effects the untreated rows do not determine.
    switched_off
        Untreated rows after a treated one, where an effect may linger.
    """

    always_treated: int
    unmatched: int
    switched_off: int
    singletons: int


class Comparable(NamedTuple):
    """The rows that are kept. `effects` is on those, with weight 0 for the treated."""

    kept: Bools
    effects: FixedEffects
    left_out: LeftOut


def comparable_rows(
    adoption: Adoption, factors: Sequence[Ints], slopes: Sequence[Slope], weights: Floats, name: str
) -> Comparable:
    """Leave out the treated rows that cannot be imputed, and the untreated that may be affected."""
    treated, units = adoption.treated, adoption.unit.codes
    lingering = adoption.switched_off & (adoption.is_adopted and adoption.period.is_ordered)
    untreated = ~treated & ~lingering
    first = next(k for k, codes in enumerate(factors) if codes is units)
    crossed = sum(int(codes.max()) + 1 for codes in factors if codes is not units)

    def fit(rows: slice | Bools) -> FixedEffects:
        return FixedEffects(
            [recoded(codes[rows]) for codes in factors],
            weights[rows] * untreated[rows],
            [(factor, values[rows]) for factor, values in slopes],
            first if crossed <= _MOST_CROSSED_LEVELS else None,
        )

    effects = fit(slice(None))
    lost = treated & ~effects.determined()
    always = lost & (np.bincount(units, untreated) == 0)[units]
    if (lost == treated).all():
        unit, period = adoption.unit.name, adoption.period.name
        cause = (
            f"Every treated {unit!r} is always treated, so none has an untreated period."
            if (always == treated).all()
            else f"No {unit!r} is untreated in a {period!r} in which another is treated"
            + ", or too few untreated periods precede adoption to fit a slope" * bool(slopes)
            + ", so the effect cannot be told from the fixed effects."
        )
        raise InputError(
            f"No row with {name!r} can be compared with untreated rows. {cause} "
            "Difference-in-differences needs units that are seen before they are treated, and "
            "others that are not yet treated at that time."
        )
    kept = ~lost & ~lingering
    counts = int(always.sum()), int((lost & ~always).sum()), int(lingering.sum())
    kept[kept] = informative_rows(factors if kept.all() else [codes[kept] for codes in factors])
    if not kept.all():
        del effects
        effects = fit(kept)
    return Comparable(kept, effects, LeftOut(*counts, int((~kept).sum()) - sum(counts)))


def negative_weight(
    treated: Bools, factors: Sequence[Ints], slopes: Sequence[Slope], weights: Floats
) -> float:
    """The total of the negative weights that the coefficient gives to treated rows' effects.

    All its weights add to 1 (de Chaisemartin and D'Haultfoeuille 2020).
    """
    parts = FixedEffects(factors, weights, slopes).residuals(treated.astype(np.float64))[treated]
    parts *= weights[treated]
    return float(-parts[parts < 0].sum() / parts.sum()) if parts.sum() > 0 else 0.0
