"""The response of each family, checked and coded."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import migration, stored
from hdreg.base.types import Floats, Ints
from hdreg.families import Family
from hdreg.formula.assemble.ordered import are_rising_numbers, nearest_codes, require_order
from hdreg.formula.assemble.response_levels import (
    as_classes,
    cause_levels,
    class_levels,
    constant_error,
    event_last,
    status_levels,
)
from hdreg.formula.assemble.ties import tie_round_off
from hdreg.formula.assemble.variables import Inputs, Variable
from hdreg.formula.language.factors import Coded
from hdreg.formula.tables.alignment import require_not_negative
from hdreg.formula.tables.columns import (
    Factor,
    Values,
    as_numbers,
    as_values,
    holds_dates,
    plain_level,
    row_name,
)
from hdreg.formula.tables.inputs import holes, scattered
from hdreg.formula.tables.matrices import as_array, require_finite, require_measurable
from hdreg.formula.tables.other_frames import foreign_frame, is_foreign_frame
from hdreg.formula.tables.sample import Sample


class ResponseColumn(NamedTuple):
    """One column of a response."""

    name: str
    values: Values


def response_parts(name: str, given: Any) -> list[ResponseColumn]:
    """The columns of a vector, a matrix, a frame or a record array."""
    if is_foreign_frame(given):
        given = foreign_frame(given)
    if isinstance(given, np.ndarray) and given.dtype.names:
        given = pd.DataFrame(given)
    if sp.issparse(given):
        raise InputError(f"The response {name!r} is sparse. Pass {name}.toarray().")
    if isinstance(given, list | tuple) and given and np.ndim(given[0]):
        given = as_array(name, given)
    if len(getattr(given, "shape", ())) != 2:
        return [_part(name, given)]
    if given.shape[1] == 0:
        raise InputError(f"The response {name!r} has 0 columns. Give one number or class a row.")
    if isinstance(given, pd.DataFrame):
        return [_part(str(label), v) for label, v in given.items()]
    array = as_array(name, given)
    labels = [name] if array.shape[1] == 1 else [f"{name}[{k}]" for k in range(array.shape[1])]
    return [_part(label, v) for label, v in zip(labels, array.T, strict=True)]


def _part(name: str, column: Any) -> ResponseColumn:
    if holds_dates(column):
        raise InputError(
            f"The response's {name!r} holds dates. Subtract the date on which each row started, as "
            "in Surv(end - start, status). Time spans count in days."
        )
    return ResponseColumn(name, as_values(name, column))


def formula_parts(
    outcome: Variable, inputs: Inputs, index: pd.Index, learn: bool
) -> list[ResponseColumn]:
    """The columns of a formula's response."""
    result, rows, own = outcome.compute(inputs, {}, learn=learn)
    if not rows.size:
        raise InputError(f"The response {outcome.label!r} is missing in every new row.")
    if isinstance(result, Coded):
        parts = [
            ResponseColumn(
                outcome.label, _reference_first(outcome.label, result) if learn else result.factor
            )
        ]
    else:
        parts = response_parts(outcome.label, result)
        for part in parts:
            outcome.require_defined(np.flatnonzero(holes(part.values)), own, index[rows])
    return [ResponseColumn(name, scattered(values, rows, len(index))) for name, values in parts]


def _reference_first(label: str, coded: Coded) -> Factor:
    """After relevel(), the other level is the event."""
    from hdreg.formula.language.patsy_parts import treatment_reference

    levels = list(coded.factor.levels)
    if getattr(coded.contrast, "reference", None) is None:
        return coded.factor
    levels.insert(0, levels.pop(treatment_reference(label, coded.contrast, levels) or 0))
    return replace(
        coded.factor, codes=coded.factor.codes_in(levels), levels=(*levels,), order="given"
    )


def require_response(sample: Sample, parts: list[ResponseColumn], rows: Ints, kind: str) -> None:
    """Leave out those of `rows` that lack the response. Trials multiply the weights."""
    if kind in ("binary", "classes") and len(parts) > 1:
        trials = np.zeros(len(sample.index))
        for part in parts:
            counts = np.where(sample.wanted, sample.among(rows, as_numbers(*part), 1.0), 1.0)
            trials += np.nan_to_num(
                _numbers(ResponseColumn(part.name, counts), sample.index, "counts"), nan=1
            )
        sample.weigh("trials", trials)
    for name, values in parts:
        sample.drop(name, sample.among(rows, holes(values)))


def arrange(name: str, parts: list[ResponseColumn], kind: str) -> list[ResponseColumn]:
    """Check the number of columns against the family, and put a time before its status."""
    if kind == "survival":
        if len(parts) == 3:
            return parts
        if len(parts) != 2:
            raise InputError(
                f"A Cox model needs a time and a status, but the response is {name!r}. Write "
                "'Surv(time, status) ~ ...', or 'Surv(start, stop, status) ~ ...', or pass a y "
                "with those columns."
            )
        first = parts[0]
        is_status = isinstance(first.values, Factor) or first.name.lower() in ("status", "event")
        swap = is_status and not isinstance(parts[1].values, Factor)
        return parts[::-1] if swap and not name.startswith("Surv(") else parts
    if len(parts) > 1 and name.startswith("Surv("):
        raise InputError(f"The response {name} is a survival time. Pass family='cox'.")
    if kind == "numbers" and len(parts) == 1:
        raise InputError(
            f"family='mgaussian' needs several responses, and {name!r} is one. Write "
            "'cbind(y1, y2) ~ ...', pass a matrix y, or use family='gaussian'."
        )
    if kind not in ("numbers", "classes") and len(parts) > 1 + (kind == "binary"):
        count = "two" if len(parts) == 2 else f"{len(parts):,}"
        raise InputError(
            f"The response {name!r} has {count} columns. Pass family='binomial' for wins and "
            "losses, 'cox' for a time and a status, 'multinomial' for counts of classes, or "
            "'mgaussian' for several numbers; or give one column."
        )
    return parts


@stored("ResponseCoding")
class ResponseCoding:
    """How a response becomes numbers. For two classes or a status, the event is the last level.

    `form` is "spells" for a start, a stop and a status; "causes" for a status whose first level is
    censoring; or "proportions" for a binary response that is a number.
    """

    name: str
    kind: str
    levels: tuple[Any, ...] | None = None
    form: str | None = None

    def code(self, parts: list[ResponseColumn], index: pd.Index) -> tuple[Floats, Floats | None]:
        """The response as a Problem holds it, and any binomial trials. Missing rows are NaN."""
        name, values = parts[0]
        if self.kind == "survival":
            return self._follow_up(parts, index), None
        if self.kind == "numbers":
            return self._columns(parts, index, ""), None
        if self.kind == "classes" and len(parts) > 1:
            counts = self._columns(parts, index, "counts")
            trials = counts.sum(axis=1)
            return counts / np.where(trials == 0, np.nan, trials)[:, None], trials
        if len(parts) == 2:
            wins, losses = (_numbers(part, index, "counts") for part in parts)
            trials = wins + losses
            return wins / np.where(trials == 0, np.nan, trials), trials
        if self.form == "proportions":
            return _proportions(parts[0], index), None
        if self.kind == "binary":
            return self._is_event(parts[0], index), None
        if self.kind == "classes":
            codes = self._codes(parts[0], index)
            indicators = codes[:, None] == np.arange(len(self.levels or ()))
            return np.where(codes[:, None] < 0, np.nan, indicators), None
        if self.kind == "ordered":
            codes = self._codes(parts[0], index)
            return np.where(codes < 0, np.nan, codes), None
        if isinstance(values, Factor):
            family = "binomial" if len(values.levels) <= 2 else "multinomial"
            values = as_numbers(name, values, f"For classes, fit family={family!r}.")
        return _numbers(
            ResponseColumn(name, values), index, "counts" * (self.kind == "count")
        ), None

    def _follow_up(self, parts: list[ResponseColumn], index: pd.Index) -> Floats:
        """The time and the status, then any start or competing event."""
        if (len(parts) == 3) != (self.form == "spells"):
            needed = "a start, a stop" if self.form == "spells" else "a time"
            raise InputError(
                f"This model takes {needed} and a status, and not {len(parts)} columns."
            )
        status = self._is_event(parts[-1], index)
        if self.form == "spells":
            both = np.concatenate([_numbers(part, index, "") for part in parts[:2]])
            start, stop = tie_round_off(both).reshape(2, -1)
            if (empty := start >= stop).any():
                row = empty.argmax()
                raise InputError(
                    f"The start {parts[0].name!r} is {start[row]:g} in {row_name(index, row)}, "
                    f"which is not before the stop {parts[1].name!r}, {stop[row]:g}. A row is at "
                    "risk after its start and up to its stop. Correct or drop such rows, "
                    f"{empty.sum():,} in all."
                )
            return np.column_stack([stop, status, start])
        columns = [tie_round_off(_numbers(parts[0], index, "times")), status]
        if self.form == "causes":
            columns.append((self._codes(parts[1], index) > 0) - status)
        return np.column_stack(columns)

    def _columns(self, parts: list[ResponseColumn], index: pd.Index, not_negative: str) -> Floats:
        """A column a level, by name if the names are the fit's."""
        levels, named = self.levels or (), {part.name: part for part in parts}
        if len(parts) != len(levels):
            raise InputError(
                f"The response has {len(parts):,} columns, and the fit's are {list_some(levels)}."
            )
        if named.keys() == set(levels):
            parts = [named[level] for level in levels]
        return np.column_stack([_numbers(part, index, not_negative) for part in parts])

    def _is_event(self, part: ResponseColumn, index: pd.Index) -> Floats:
        codes = self._codes(part, index)
        return np.where(codes < 0, np.nan, codes == len(self.levels or ()) - 1)

    def _codes(self, part: ResponseColumn, index: pd.Index) -> Ints:
        factor = as_classes(*part, index)
        codes = factor.codes_in(self.levels or ())
        if (unseen := codes == -2).any():
            if self.kind == "ordered" and are_rising_numbers(factor.levels, self.levels or ()):
                return nearest_codes(part.name, factor, self.levels or ())
            first = unseen.argmax()
            raise InputError(
                f"{part.name!r} is {factor.levels[factor.codes[first]]!r} in "
                f"{row_name(index, first)}, but the fit knows only {list_some(self.levels or ())}. "
                "Recode the value or drop the row."
            )
        return codes


@migration("ResponseCoding", version=2)
def _shares_are_proportions(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"form": "proportions"} if fields.get("form") == "shares" else fields


def learn_response(
    name: str,
    parts: list[ResponseColumn],
    family: Family,
    event: Any,
    index: pd.Index,
    offset: Floats | None,
    weights: Floats | None,
) -> tuple[ResponseCoding, Floats, Floats | None]:
    """The coding, y and the trials, from complete rows. A response with no information fails."""
    kind, levels, form = family.response, None, None
    if kind == "classes" and offset is not None:
        raise InputError(
            "An offset that every class shares changes nothing in a multinomial model. Leave it "
            "out, or make it a term."
        )
    if family.competing_risks:
        if len(parts) == 3:
            raise InputError(
                "Fine-Gray takes Surv(time, cause), without a start. For late entry or changing "
                "covariates, fit the cause's own hazard with family='cox'."
            )
        levels, form = cause_levels(*parts[1], event, family.censored, index), "causes"
    elif kind == "survival":
        levels, form = status_levels(*parts[-1], event, index), "spells" if parts[2:] else None
    elif kind == "binary" and weights is not None and event is None and _are_proportions(parts):
        levels, form = (0, 1), "proportions"
    elif kind == "binary" and len(parts) == 1:
        levels = event_last(parts[0].name, class_levels(*parts[0], index, binary=True), event)
    elif event is not None:
        raise InputError(
            "event= names a level of a binary response or of a status, and this response has "
            "none. Leave it out, or pass family='binomial' with a response of two levels."
        )
    elif kind in ("numbers", "classes") and len(parts) > 1:
        levels = tuple(part.name for part in parts)
        if len(set(levels)) < len(levels):
            raise InputError(f"The columns of the response {name!r} share a name. Rename them.")
    elif kind == "classes":
        levels = class_levels(*parts[0], index, binary=False).levels
    elif kind == "ordered":
        factor = as_classes(*parts[0], index).trimmed()
        if len(levels := factor.levels) == 1:
            raise constant_error(parts[0].name, levels[0], index)
        require_order(*parts[0], factor)
    elif kind == "binary":
        levels = (parts[1].name, parts[0].name)
    coding = ResponseCoding(name, kind, levels, form)
    y, trials = coding.code(parts, index)
    if kind == "survival":
        if not y[:, 1].any():
            raise InputError(
                f"{parts[-1].name!r} has no events in {len(y):,} rows, so there is nothing to fit. "
                "Check its coding, or name the event with event=."
            )
    elif y.ndim == 1 and y.min() == y.max():
        _check_constant(name, y[0], kind, index, offset)
    elif y.ndim == 1:
        require_measurable(y[:, None], lambda _: name)
    elif len(parts) > 1:
        _check_columns(parts, y, kind, index)
    return coding, y.copy(), weights if form == "proportions" else trials


def _check_columns(parts: list[ResponseColumn], y: Floats, kind: str, index: pd.Index) -> None:
    for part, column in zip(parts, y.T, strict=True):
        if kind == "classes" and not column.any():
            raise InputError(f"The class {part.name!r} has no counts. Leave its column out.")
        if kind == "numbers" and column.min() == column.max():
            raise constant_error(part.name, plain_level(column[0]), index)
    require_measurable(y, lambda k: parts[k].name)


def _are_proportions(parts: list[ResponseColumn]) -> bool:
    """Two numbers that are not both from 0 to 1 are the labels of two classes."""
    values = parts[0].values
    if len(parts) > 1 or isinstance(values, Factor):
        return False
    inside = (values > 0) & (values < 1)
    return bool(
        inside.any() and (len(np.unique(values)) > 2 or 0 <= values.min() <= values.max() <= 1)
    )


def _proportions(part: ResponseColumn, index: pd.Index) -> Floats:
    values = _numbers(part, index, "")
    if (outside := (values < 0) | (values > 1)).any():
        row = outside.argmax()
        raise InputError(
            f"{part.name!r} is {values[row]:g} in {row_name(index, row)}, and a proportion lies "
            "from 0 to 1. Divide the wins by the trials, or write cbind(wins, losses)."
        )
    return values


def _check_constant(
    name: str, value: float, kind: str, index: pd.Index, offset: Floats | None
) -> None:
    at_the_edge = (kind == "count" and value == 0) or (kind == "binary" and value in (0, 1))
    if offset is None or at_the_edge or offset.min() == offset.max():
        raise constant_error(name, plain_level(value), index)


def _numbers(part: ResponseColumn, index: pd.Index, not_negative: str) -> Floats:
    values = as_numbers(*part)
    require_finite(part.name, values, index)
    if not_negative:
        require_not_negative(part.name, values, index, not_negative)
    return values
