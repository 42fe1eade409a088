"""What a call of `margins` or `means` asks for: which variables, at which values, by group."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_numbers
from hdreg.base.errors import InputError, did_you_mean, list_some
from hdreg.base.types import Floats
from hdreg.formula import Design
from hdreg.formula.counterfactuals import Counterfactuals, Settings
from hdreg.formula.tables.columns import as_factor, find_level, find_levels, plain_level
from hdreg.formula.tables.inputs import take

_CURVE_POINTS = 25
_FEW_VALUES = 12
_MOST_GROUPS = 50
_MOST_SETTINGS = 2000

Point = dict[str, Any]
"""One value for each of some variables."""


class Row(NamedTuple):
    """The average prediction at a point, less that at `base` if there is one; or a slope there."""

    term: str
    point: Point
    base: Point | None = None
    slope_of: str | None = None


class Block(NamedTuple):
    """The rows of one variable."""

    name: str
    rows: list[Row]

    @property
    def variables(self) -> list[str]:
        """All those that its rows set or move."""
        first = self.rows[0]
        return list(dict.fromkeys([*filter(None, [first.slope_of]), *first.point]))


class Groups(NamedTuple):
    """`labels` are the groups' levels. `given` is a variable's name, or one label a row."""

    name: str
    given: Any
    labels: tuple[Any, ...]

    def norm_weights(self, variables: Counterfactuals, design: Design) -> Floats:
        """Groups by rows: the fit's weights, scaled to sum to 1 in each."""
        codes = as_factor(self.name, _group_values(self.given, variables, design)).codes_in(
            self.labels
        )
        weights = (codes == np.arange(len(self.labels))[:, None]) * design.problem.norm_weights
        if (empty := ~weights.any(axis=1)).any():
            others = [label for label, lacks in zip(self.labels, empty, strict=True) if not lacks]
            raise InputError(
                f"The by= group {self.name} = {self.labels[empty.argmax()]!r} is empty: no fitted "
                f"row has that level. Name the others, as in by={{{self.name!r}: {others[:3]!r}}}, "
                "or remove the unused category."
            )
        return weights / weights.sum(axis=1, keepdims=True)


def check_groups(by: Any, variables: Counterfactuals, design: Design) -> Groups | None:
    """From a name, one label a row, or a mapping from one name to the levels to show."""
    if by is None:
        return None
    wanted = None
    if isinstance(by, Mapping):
        if len(by) != 1:
            raise InputError("by= takes one variable. Combine several into one column of labels.")
        [(by, wanted)] = by.items()
    elif isinstance(by, list | tuple) and len(by) == 1:
        by = by[0]
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "group")
    labels = as_factor(name, _group_values(by, variables, design)).levels
    if wanted is not None:
        wanted = tuple(map(plain_level, _listed(f"by[{name!r}]", wanted)))
        found = zip(wanted, find_levels(wanted, labels), strict=True)
        labels = tuple(dict.fromkeys(own if at < 0 else labels[at] for own, at in found))
    if len(labels) > _MOST_GROUPS:
        raise InputError(
            f"by={name!r} has {len(labels):,} groups, and the limit is {_MOST_GROUPS}. Pass "
            "classes of it, such as pd.qcut(values, 4), or set it with at=."
        )
    return Groups(name, by, labels)


def _group_values(by: Any, variables: Counterfactuals, design: Design) -> pd.Series:
    if isinstance(by, str) and by in variables:
        return variables.values(by)
    if isinstance(by, str) and by not in design.reserved:
        raise InputError(
            f"The model has no variable {by!r} to group by.{did_you_mean(by, variables.names)} "
            f"For another column, pass its values: by=data[{by!r}]."
        )
    labels = pd.Series(design.align("by", by))
    dtype = getattr(by, "dtype", None)
    return labels.astype(dtype) if isinstance(dtype, pd.CategoricalDtype) else labels


def check_at(at: Any, variables: Counterfactuals, groups: Groups | None) -> dict[str, list[Any]]:
    """Each variable's values, in the order given."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise InputError(f"at must be a dict such as {{'age': [40, 60]}}, not {at!r:.40}.")
    checked = {}
    for name, given in at.items():
        variables.require(name)
        _require_apart(name, groups)
        checked[name] = [_value(name, v, variables) for v in _listed(f"at[{name!r}]", given)]
        if len(set(checked[name])) < len(checked[name]):
            raise InputError(f"at[{name!r}] has a value twice. Give each once.")
    if np.prod([len(values) for values in checked.values()], dtype=float) > _MOST_SETTINGS:
        raise InputError(f"at has more than {_MOST_SETTINGS:,} combinations. Give fewer values.")
    return checked


def _require_apart(name: str, groups: Groups | None) -> None:
    if groups is not None and groups.name == name:
        raise InputError(
            f"{name!r} is both set and grouped by. To group by its fitted values, pass them under "
            f"another name: by=data[{name!r}].rename('group')."
        )


def _listed(argument: str, given: Any) -> list[Any]:
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values:
        raise InputError(f"{argument} is empty. Give at least one value.")
    return values


def _value(name: str, given: Any, variables: Counterfactuals) -> Any:
    if (factor := variables.levels(name)) is None:
        given = int(given) if isinstance(given, bool | np.bool_) else given
        return plain_level(check_numbers(f"at[{name!r}]", [given])[0])
    if (code := find_level(given, factor.levels)) is None:
        raise InputError(
            f"at= gives {name!r} the level {given!r:.40}, which the fit did not see. It knows "
            f"{list_some(factor.levels)}.{did_you_mean(given, factor.levels)}"
        )
    return factor.levels[code]


def _points(at: Mapping[str, Sequence[Any]]) -> list[Point]:
    return [dict(zip(at, values, strict=True)) for values in itertools.product(*at.values())]


def margin_blocks(
    names: Any, at: dict[str, list[Any]], variables: Counterfactuals
) -> tuple[list[Block], list[str]]:
    """The rows of `margins`. By default a variable without any is left out, with its reason."""
    if names is not None:
        listed = [names] if isinstance(names, str) else _listed("variables", names)
        for name in listed:
            variables.require(name)
        return [_margins_of(name, at, variables) for name in dict.fromkeys(listed)], []
    blocks, reasons = [], []
    for name in variables.names:
        try:
            variables.require(name)
            block = _margins_of(name, at, variables)
            if block.rows[0].slope_of:
                variables.slope(name, {})
            elif not variables.is_additive(name):
                for point in (block.rows[0].point, block.rows[0].base or {}):
                    own = {name: point[name]}
                    variables.change(settings(own, variables, len(variables.values(name))))
            blocks.append(block)
        except InputError as error:
            reasons.append(f"Left out: {error}")
    if not blocks:
        raise InputError(" ".join(["The model has no variable with a margin.", *reasons[:1]]))
    return blocks, reasons


def _margins_of(name: str, at: dict[str, list[Any]], variables: Counterfactuals) -> Block:
    factor = variables.levels(name)
    if factor is None and (name in at or not _is_indicator(name, variables)):
        return Block(name, [Row(name, point, None, name) for point in _points(at)])
    if factor is None:
        reference, terms = 0, {name: 1}
    elif name in at:
        raise InputError(f"The margins of {name!r} compare its levels, so at= cannot set it.")
    else:
        reference = factor.levels[factor.reference]
        terms = {f"{name}[T.{level}]": level for level in factor.levels if level != reference}
    if not terms:
        raise InputError(f"{name!r} has one level, so there is nothing to compare.")
    rows = [
        Row(term, point | {name: level}, point | {name: reference})
        for term, level in terms.items()
        for point in _points(at)
    ]
    return Block(name, rows)


def _is_indicator(name: str, variables: Counterfactuals) -> bool:
    return variables.has_values(name) and bool(np.isin(variables.values(name), (0, 1)).all())


def mean_block(
    name: Any, at: dict[str, list[Any]], variables: Counterfactuals, groups: Groups | None
) -> Block:
    """The rows of `means`, with the variable slowest. By default it is the first of `at`."""
    if name is None and not at:
        return Block("", [Row("", {})])
    name = next(iter(at)) if name is None else name
    variables.require(name)
    _require_apart(name, groups)
    values = at[name] if name in at else _whole_range(name, variables)
    return Block(name, [Row("", point) for point in _points({name: values} | at)])


def _whole_range(name: str, variables: Counterfactuals) -> list[Any]:
    if (factor := variables.levels(name)) is not None:
        return list(factor.levels)
    values = np.unique(variables.values(name).dropna())
    if len(values) > _FEW_VALUES:
        values = np.linspace(values[0], values[-1], _CURVE_POINTS)
    return list(map(plain_level, values))


def against(block: Block, given: Any, variables: Counterfactuals) -> tuple[Block, Any]:
    """The means less those at a reference: by default a factor's own, or a number's median."""
    name = block.name
    if given is not None:
        reference = _value(name, given, variables)
    elif (factor := variables.levels(name)) is not None:
        reference = factor.levels[factor.reference]
    elif _is_indicator(name, variables):
        reference = 0
    else:
        reference = plain_level(np.nanmedian(variables.values(name)))
    rows = [row._replace(base=row.point | {name: reference}) for row in block.rows]
    return Block(name, rows), reference


def settings(point: Point, variables: Counterfactuals, n: int) -> Settings:
    """Every row at the point. A level keeps the type that its variable had at the fit."""
    columns = {}
    for name, value in point.items():
        if (factor := variables.levels(name)) is None:
            columns[name] = pd.Series(np.full(n, float(value)), name=name)
        else:
            code = factor.levels.index(_value(name, value, variables))
            columns[name] = take(
                variables.values(name), np.full(n, (factor.codes == code).argmax())
            )
    return columns
