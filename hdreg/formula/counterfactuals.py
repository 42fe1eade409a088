"""How the fitted rows' columns would change if some of the data's variables had other values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, did_you_mean, list_some
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.store import put_columns
from hdreg.formula.assemble.plan import ColumnPlan
from hdreg.formula.assemble.recipe import Recipe
from hdreg.formula.assemble.variables import Variable, total_offset
from hdreg.formula.design import Design
from hdreg.formula.kept_inputs import KeptInputs, main_effects
from hdreg.formula.opened.recipe import OpenedRecipe
from hdreg.formula.tables.columns import Factor, as_factor, find_levels
from hdreg.formula.tables.inputs import filled, holes

Settings = Mapping[str, pd.Series]
"""Other values for some variables, one a fitted row."""

_STEP = 1e-5


class Change(NamedTuple):
    """What is added to some rising `columns` of the design, and to its offset."""

    columns: Ints
    X: Array
    offset: Floats


class Levels(NamedTuple):
    """A factor's levels in the model's order, with each row's code and the reference's."""

    levels: tuple[Any, ...]
    codes: Ints
    reference: int


class Counterfactuals:
    """The variables of a design whose problem holds the rising columns `held`.

    A bare variable is one column of X and nothing else. Changes are of the held columns only.
    """

    def __init__(self, design: Design, held: Ints) -> None:
        assert design.inputs is not None
        self._design, self._kept, self._held = design, design.inputs, held
        recipe = _recipe_of(design)
        self._recipe, self._plan, self._main = recipe, recipe.plan, main_effects(recipe.plan)
        self._is_held = np.isin(np.arange(design.spec.recipe.n_columns), held)
        self._replayed: dict[str, Any] = {}

    @cached_property
    def _member(self) -> dict[str, int]:
        return {name: member for member, name in enumerate(self._plan.plain)}

    @property
    def _bare(self) -> dict[str, int]:
        return self._variables[0]

    @property
    def _columns(self) -> dict[str, list[int]]:
        return self._variables[1]

    @cached_property
    def _variables(self) -> tuple[dict[str, int], dict[str, list[int]]]:
        plan, labels = self._plan, self._design.spec.columns.tolist()
        columns: dict[str, list[int]] = {}
        bare = {labels[column]: column for column in range(plan.n_columns, len(labels))}
        for start, width, term in plan.spans():
            span = range(start, start + width)
            names = dict.fromkeys(name for member in term for name in self._names_in(member))
            for name in names:
                columns.setdefault(name, []).extend(span)
            alone = plan.variable(term[0]) if len(term) == 1 else None
            if alone and not names and self._is_lone_matrix(alone):
                bare |= {labels[column]: column for column in span}
        for name, column in zip(plan.plain, self._main.tolist(), strict=True):
            if columns.get(name) == [column] and name not in self._kept.inputs:
                bare[name] = column
        columns |= {name: [column] for name, column in bare.items()}
        ordered = dict(sorted(columns.items(), key=lambda pair: min(pair[1])))
        offsets = (name for v in self._recipe.offsets for name in self._names_of(v))
        return bare, ordered | {name: [] for name in offsets if name not in ordered}

    def _is_lone_matrix(self, variable: Variable) -> bool:
        """Whether its columns can be set one by one, since no other term holds them."""
        if variable.levels is not None or variable.expression is not None:
            return False
        name = variable.label
        is_shared = any(name in v.inputs for v in self._plan.variables if v is not variable)
        return name not in self._kept.inputs and not is_shared

    def _names_in(self, member: int) -> list[str]:
        variable = self._plan.variable(member)
        return [self._plan.plain[member]] if variable is None else self._names_of(variable)

    def _names_of(self, variable: Variable) -> list[str]:
        """The single columns of the data that it is computed from."""
        inputs = self._kept.inputs
        lags = {} if variable.expression is None else variable.expression.ordered
        own = [n for n in variable.inputs if n not in lags and isinstance(inputs.get(n), pd.Series)]
        return own + [name for part in lags.values() for name in part.columns]

    def _users(self, name: str) -> list[Variable]:
        variables = () if name in self._bare else (*self._plan.variables, *self._recipe.offsets)
        return [variable for variable in variables if name in self._names_of(variable)]

    @property
    def names(self) -> list[str]:
        """The variables that the held columns come from, in their order."""
        return [name for name, own in self._columns.items() if self._is_held[own].any()]

    def __contains__(self, name: str) -> bool:
        return name in self._columns or isinstance(self._kept.inputs.get(name), pd.Series)

    def columns(self, names: Iterable[str]) -> Ints:
        """The held columns that involve any of some variables."""
        every = np.array([c for name in names for c in self._columns.get(name, ())], np.int64)
        return np.unique(every[self._is_held[every]])

    def require(self, name: Any) -> None:
        """Refuse what is not a variable of the model that can be set."""
        if not isinstance(name, str):
            raise InputError(f"A variable is named by text, not by {name!r:.40}.")
        if name not in self._columns:
            advice = did_you_mean(name, list(self._columns))
            if name in self._design.spec.terms or name in self._design.spec.columns:
                advice = " That is a term or a column: name the data's variable in it."
            raise InputError(
                f"The model has no variable {name!r} among its predictors.{advice} It has "
                f"{list_some(list(self._columns)) or 'none'}."
            )
        for variable in self._users(name):
            if not variable.row_wise:
                raise InputError(
                    f"{name!r} enters {variable.label}, whose value in a row depends on other "
                    "rows. Compute that column beforehand."
                )

    def has_values(self, name: str) -> bool:
        """A sparse model drops the variables that it does not use."""
        if name in self._kept.inputs or self._member.get(name, -1) in self._kept.members:
            return True
        column = self._bare.get(
            name, self._main[self._member[name]] if name in self._member else -1
        )
        return bool(column >= 0 and self._is_held[column])

    def values(self, name: str) -> pd.Series:
        """A variable on the fitted rows."""
        if name in self._kept.inputs:
            return filled(self._kept.inputs[name], self._recipe.fills.get(name))
        if not self.has_values(name):
            raise InputError(
                f"This model selected no column of {name!r}, so its predictions do not depend on "
                "it, and it has not kept its values. Give them, in at= or by=."
            )
        if name in self._bare:
            place = self._held.searchsorted([self._bare[name]])
            return pd.Series(self._design.problem.store.take(place)[:, 0])
        block = self._plain(np.array([self._member[name]]))
        return pd.Series((block if isinstance(block, np.ndarray) else block.toarray())[:, 0])

    def levels(self, name: str) -> Levels | None:
        """Of text, categories, booleans, and numbers that the formula makes a factor of."""
        if name not in self._kept.inputs:
            return None
        values = self.values(name)
        coded = [v for v in self._users(name) if v.levels is not None and v.inputs == [name]]
        is_number = values.dtype == np.float64
        if is_number and not coded:
            return None
        own = as_factor(name, values).trimmed()
        for variable in coded:
            levels = variable.levels or ()
            if sorted(find_levels(own.levels, levels)) == list(range(len(levels))):
                return Levels(levels, own.codes_in(levels), variable.reference)
        if any(len(variable.levels or ()) == len(own.levels) for variable in coded):
            return Levels(own.levels, own.codes, 0)
        if values.dtype.kind in "mM":
            raise InputError(f"{name!r} holds dates or time spans. Make it a number of days first.")
        return None if is_number else Levels(own.levels, own.codes, 0)

    def is_additive(self, name: str) -> bool:
        """Whether it makes one term by itself: a single column, or a factor's indicators."""
        if name in self._bare:
            return True
        columns, users = self.columns([name]), self._users(name)
        if name in self._member or len(users) != 1 or users[0].inputs != [name]:
            return False
        spec = self._design.spec
        is_alone = {spec.terms[term] for term in spec.term_of_column[columns]} == {users[0].label}
        return is_alone and (len(columns) == 1 or users[0].levels is not None)

    def change(self, settings: Settings) -> Change:
        """From the fitted rows to the same rows with these settings."""
        changed, fitted = self._made(settings, settings), self._made(settings, {})
        return Change(changed.columns, changed.X - fitted.X, changed.offset - fitted.offset)

    def slope(self, name: str, settings: Settings) -> Change:
        """The derivatives by a number, at some settings, from central differences."""
        n, columns = self._design.problem.n, self.columns([name])
        if name in self._bare or not (len(columns) or self._users(name)):
            return Change(columns, np.ones((n, len(columns))), np.zeros(n))
        if steps := [variable for variable in self._users(name) if variable.levels is not None]:
            raise _no_slope(name, f"{steps[0].label} moves in steps")
        x = (settings[name] if name in settings else self.values(name)).to_numpy()
        sd = float(np.nanstd(self.values(name))) or 1.0
        step = _STEP * np.where(np.abs(x) > 0, np.clip(np.abs(x), 1e-6 * sd, sd), sd)
        near, far = (self._difference(name, x, size * step, settings) for size in (1, 4))
        for first, second in ((near.X, far.X), (near.offset, far.offset)):
            if np.any(abs(first - second).sum(axis=0) > 0.01 * abs(first).sum(axis=0) + 1e-6 / sd):
                raise _no_slope(name, "its terms jump at some of its values")
        return near

    def _difference(self, name: str, x: Floats, step: Floats, settings: Settings) -> Change:
        try:
            high, low = (
                self._made([name], {**settings, name: pd.Series(end, name=name)})
                for end in (x + step, x - step)
            )
        except InputError as error:
            raise _no_slope(name, "its terms end at some of its values") from error
        inverse = np.nan_to_num(1 / ((x + step) - (x - step)))  # a row may do without the variable
        return Change(
            high.columns,
            sp.diags_array(inverse) @ (high.X - low.X),
            inverse * (high.offset - low.offset),
        )

    def _made(self, names: Iterable[str], settings: Settings) -> Change:
        """The columns and the offsets that involve some variables, under some settings."""
        columns, n = self.columns(names), self._design.problem.n
        bare = [name for name in names if name in self._bare and self._is_held[self._bare[name]]]
        places = np.array([self._bare[name] for name in bare], dtype=np.int64)
        others = np.setdiff1d(columns, places)
        parts = [
            (settings[name] if name in settings else self.values(name)).to_numpy()[:, None]
            for name in bare
        ]
        if len(others):
            plan, members, made = self._plan.part(others)
            wanted = made.searchsorted(others)
            plain = self._plain(members)
            for at, name in enumerate(plan.plain):
                if name in settings:
                    plain = put_columns(plain, [at], settings[name].to_numpy(np.float64)[:, None])
            values = [self._value(variable, settings) for variable in plan.variables]
            parts.append(plan.matrix(plain, values, wanted))
        offsets = [v for v in self._recipe.offsets if set(names).intersection(v.inputs)]
        offset = total_offset(offsets, [self._value(variable, settings) for variable in offsets])
        X = _side_by_side(parts, np.append(places, others), n)
        return Change(columns, X, np.zeros(n) if offset is None else offset)

    def _value(self, variable: Variable, settings: Settings) -> Any:
        moved = [name for name in variable.inputs if name in settings]
        if not moved and variable.label in self._replayed:
            return self._replayed[variable.label]
        inputs = {name: settings.get(name, self._kept.inputs[name]) for name in variable.inputs}
        undefined = InputError(
            f"{variable.label} has no value in some rows at these values of {list_some(moved)}. "
            "Choose values like those that were fitted."
        )
        try:
            value = variable.replay(inputs, self._recipe.fills, self._design.index, "error")
        except InputError as error:
            raise undefined from error
        if holes(value).any() and (moved or not isinstance(value, Factor)):
            raise undefined
        if not moved:
            self._replayed[variable.label] = value
        return value

    def _plain(self, members: Ints) -> Array:
        """A copy of some rising plain members' columns."""
        kept, problem = self._kept, self._design.problem
        is_kept = np.isin(members, kept.members)
        parts = [kept.plain[:, kept.members.searchsorted(members[is_kept])]]
        if not is_kept.all():
            parts.append(
                problem.store.block(self._held.searchsorted(self._main[members[~is_kept]]))
            )
        return _side_by_side(parts, np.append(members[is_kept], members[~is_kept]), problem.n)

    def inputs_of(self, columns: Ints) -> KeptInputs:
        """What a model of only these columns has to keep."""
        members = self._plan.part(columns[columns < self._plan.n_columns])[1]
        members = members[~np.isin(self._main[members], columns)]
        return replace(self._kept, members=members, plain=self._plain(members))


def narrowed(design: Design, columns: Ints) -> Design:
    """The design with a copy of some rising columns, and the variables that those come from."""
    inputs = design.inputs
    if inputs is not None and _recipe_of(design).plan.plain:
        inputs = Counterfactuals(design, np.arange(design.problem.p)).inputs_of(columns)
    return replace(design, problem=design.problem.columns(columns), inputs=inputs)


def _recipe_of(design: Design) -> Recipe:
    """That of the columns which are in memory and have names. A matrix has none."""
    recipe = design.spec.recipe
    recipe = recipe.inner if isinstance(recipe, OpenedRecipe) else recipe
    return recipe if isinstance(recipe, Recipe) else Recipe(ColumnPlan(0, (), (), (), ()))


def _side_by_side(parts: list[Array], places: Ints, n: int) -> Array:
    """A new matrix of the parts' columns, in the order of their places."""
    if any(map(sp.issparse, parts)):
        return sp.csc_array(sp.hstack(list(map(sp.csc_array, parts))))[:, np.argsort(places)]
    return np.hstack([np.empty((n, 0)), *parts])[:, np.argsort(places)]


def _no_slope(name: str, reason: str) -> InputError:
    return InputError(
        f"{name!r} has no slope, since {reason}. Compare some values with means({name!r}, at=...)."
    )
