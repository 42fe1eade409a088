"""The levels of a response of classes, of a status or of causes, with the event last."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, did_you_mean, list_some, warn
from hdreg.formula.advice.text import alike_levels, refuse_numbers_as_text, warn_of_odd_levels
from hdreg.formula.tables.columns import (
    Factor,
    Values,
    as_factor,
    find_level,
    plain_level,
    row_name,
)
from hdreg.formula.tables.matrices import require_finite

_MIN_CLASS = 2


def constant_error(name: str, value: Any, index: pd.Index) -> InputError:
    return InputError(
        f"The response {name!r} is constant: it is {value!r} in {row_name(index, 0)} and in all "
        f"{len(index):,} rows used, so there is nothing to fit. Check the column and any subset."
    )


def as_classes(name: str, values: Values, index: pd.Index) -> Factor:
    if isinstance(values, Factor):
        return values
    require_finite(name, values, index)
    if np.isnan(values).any():
        return as_factor(name, values)
    levels, codes = np.unique(values, return_inverse=True)
    return Factor(codes, tuple(map(plain_level, levels.tolist())), True)


def class_levels(name: str, values: Values, index: pd.Index, *, binary: bool) -> Factor:
    factor = as_classes(name, values, index).trimmed()
    if len(factor.levels) == 1:
        raise constant_error(name, factor.levels[0], index)
    if binary:
        advice = (
            "For more classes, fit family='multinomial'; for proportions, give the trials as "
            "weights=, or write cbind(wins, losses)."
        )
        _require_two(name, factor, advice)
    if factor.counts().min() < _MIN_CLASS:
        raise InputError(
            f"Each class of {name!r} needs at least {_MIN_CLASS} rows, but the counts are "
            f"{_tally(factor)}. Merge or drop the rare class, or check the family.{_alike(factor)}"
        )
    warn_of_odd_levels({name: factor})
    return factor


def _require_two(name: str, factor: Factor, advice: str) -> None:
    if len(factor.levels) > 2:
        if not factor.declared:
            refuse_numbers_as_text(name, factor.tally())
        raise InputError(
            f"{name!r} must have two levels, but it has {len(factor.levels):,}, with the counts "
            f"{_tally(factor)}. Recode it. {advice}{_alike(factor)}"
        )


def _alike(factor: Factor) -> str:
    alike = "; ".join(alike_levels(factor.levels)[:8])
    return f" These differ only in case, spaces, width or a full stop: {alike}." if alike else ""


def _tally(factor: Factor) -> str:
    counts = factor.counts()
    rarest = np.sort(np.argsort(counts, kind="stable")[:4])
    shown = [f"{level:.6g}" if isinstance(level, float) else repr(level) for level in factor.levels]
    listed = ", ".join(f"{shown[code]}: {counts[code]:,}" for code in rarest)
    return listed + " and so on" * (len(counts) > len(rarest))


def cause_levels(
    name: str, values: Values, event: Any, censored: Any, index: pd.Index
) -> tuple[Any, ...]:
    """Censoring, the competing causes, and the event."""
    factor = as_classes(name, values, index).trimmed()
    warn_of_odd_levels({name: factor})
    levels = factor.levels

    def level_of(argument: str, given: Any) -> Any:
        if np.ndim(given) or given is pd.NA or (at := find_level(given, levels)) is None:
            raise InputError(
                f"{argument}={given!r} is not among the causes in {name!r}, which are "
                f"{list_some(levels)}.{did_you_mean(given, levels)}"
            )
        return levels[at]

    if censored is None or (isinstance(censored, int) and censored == 0):
        zeros = [level for level in levels if level in (0, "0")]
        if not zeros and censored is None:
            raise InputError(
                f"{name!r} has the levels {list_some(levels)}. Name the one that means no "
                "event with censored=, or pass censored=0 if no row is censored."
            )
        none = zeros[0] if zeros else 0
    else:
        none = level_of("censored", censored)
    causes = [level for level in levels if level != none]
    if event is None and len(causes) > 1:
        raise InputError(
            f"{name!r} has the causes {list_some(causes)}. Name the one to model with event=."
        )
    if event is not None and (event := level_of("event", event)) == none:
        raise InputError(f"event={event!r} means censored in {name!r}. Name a cause.")
    return (none, *sorted(causes or [1], key=lambda level: bool(level == event)))


def status_levels(name: str, values: Values, event: Any, index: pd.Index) -> tuple[Any, ...]:
    whole = as_classes(name, values, index)
    factor = whole.trimmed()
    _require_two(name, factor, "The status comes second, as in Surv(time, status == 2). "
                 "For competing causes, fit family='finegray'.")  # fmt: skip
    warn_of_odd_levels({name: factor})
    levels = factor.levels
    if len(levels) == 1:
        usual = [whole.without_regard_to_case().levels, (0, 1), (1, 2), (-1, 1)]
        pairs = [pair for pair in usual if len(pair) == 2 and levels[0] in pair]
        if pairs and (event is None or find_level(event, pairs[0]) is not None):
            factor = replace(factor, codes=factor.codes_in(pairs[0]), levels=pairs[0])
        elif event is None:
            raise InputError(
                f"The status {name!r} is {levels[0]!r} in every row. If that is the event, "
                f"pass event={levels[0]!r}."
            )
    return event_last(name, factor, event)


def event_last(name: str, factor: Factor, event: Any) -> tuple[Any, ...]:
    levels = factor.without_regard_to_case().levels
    if event is None:
        if factor.order == "unordered" and factor.is_ordered_by_case():
            warn(
                f"The event of {name!r} is {levels[1]!r}, its last category, perhaps only because "
                f"capitals sort first. Say which it is, as in event={levels[0]!r}."
            )
        return levels
    if (at := find_level(event, levels)) is None:
        raise InputError(
            f"event={event!r} is not a level of {name!r}, whose levels are "
            f"{', '.join(map(repr, levels))}.{did_you_mean(event, levels)}"
        )
    return (*levels[:at], *levels[at + 1 :], levels[at])
