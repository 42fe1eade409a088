"""Arguments that label the rows: a column's name, crossed columns "a:b", or one label a row."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.formula.design import Design
from hdreg.formula.language.syntax import Atom, parse
from hdreg.formula.language.terms import Expander
from hdreg.formula.tables.columns import as_numbers, as_values, holds_dates
from hdreg.formula.tables.matrices import require_finite


@dataclass(frozen=True)
class Crossed:
    """Columns whose combinations are the labels. In `absorb`, each label may have `slopes`."""

    names: tuple[str, ...]
    slopes: tuple[str, ...] = ()


def crossed(given: Any, columns: Collection[str]) -> Any:
    """Text like "a:b" as its columns, unless it is a column's own name. Else what was given."""
    if not isinstance(given, str) or ":" not in given or given in columns:
        return given
    return Crossed(tuple(name.strip().strip("`") for name in given.split(":")))


def parts_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The single columns or values behind some arguments, by what a message calls them."""
    parts: dict[str, Any] = {}
    for argument, given in arguments.items():
        if isinstance(given, Crossed):
            parts |= {f"{argument} ({name})": name for name in given.names + given.slopes}
        elif given is not None:
            parts[argument] = given
    return parts


def grouping(design: Design, argument: str, given: Any) -> pd.Series:
    """The labels of a design's rows, as a categorical in the order of first appearance.

    Its name is the column's, or else the argument's. The categories of "a:b" are tuples.
    """
    labelling = Crossed(given.names) if isinstance(given, Crossed) else given
    parts = [design.align(*part) for part in parts_of({argument: labelling}).items()]
    codes, levels = factorized(parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts))
    name = ":".join(given.names) if isinstance(given, Crossed) else given
    labels = pd.Categorical.from_codes(codes, pd.Index(levels).to_flat_index())
    return pd.Series(labels, name=name if isinstance(name, str) else argument)


def factorized(labels: Any) -> tuple[Ints, Any]:
    """`pd.factorize`, whose hash table grows with the levels and not with the rows."""
    return pd.factorize(labels, size_hint=1024)


def codes_of(labels: pd.Series, least: type = np.int64) -> Ints:
    """In a type that is at least as wide as `least`."""
    codes = labels.cat.codes.to_numpy()
    return codes.astype(np.promote_types(codes.dtype, least))


def absorbed_factors(absorb: Any, columns: list[str]) -> dict[str, Any]:
    """The factors of `absorb` by name, each as crossed columns or as one label a row."""
    if absorb is None:
        return {}
    if isinstance(absorb, np.ndarray) and absorb.ndim == 2:
        absorb = list(absorb.T)
    elif isinstance(absorb, pd.DataFrame):
        absorb = [column for _, column in absorb.items()]
    is_list = isinstance(absorb, list | tuple) and all(
        np.ndim(item) or (isinstance(item, str) and columns) for item in absorb
    )
    factors: dict[str, Any] = {}
    for item in absorb if is_list else [absorb]:
        if isinstance(item, str):
            for term in [Crossed((item,))] if item in columns else _products(item):
                name = ":".join(term.names)
                slopes = (*getattr(factors.get(name), "slopes", ()), *term.slopes)
                term = Crossed(term.names, tuple(dict.fromkeys(slopes)))
                factors[name] = term if len(term.names) > 1 or slopes else name
        else:
            name = str(getattr(item, "name", None) or f"factor {len(factors) + 1}")
            factors[name + f" {len(factors) + 1}" * (name in factors)] = item
    return factors


def absorbed_slopes(design: Design, factors: Mapping[str, Any]) -> dict[str, dict[str, Floats]]:
    """The variables with a slope for each level, by their factors' names and their own."""
    return {
        factor: {name: _slope_values(design, factor, name) for name in given.slopes}
        for factor, given in factors.items()
        if isinstance(given, Crossed) and given.slopes
    }


def _slope_values(design: Design, factor: str, name: str) -> Floats:
    column = pd.Series(design.reserved[name])
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.astype(np.int64)
    elif holds_dates(column):
        column = pd.to_datetime(column) - pd.to_datetime(column).min()
    values = as_numbers(name, as_values(name, column), f" {factor}[{name}] is a slope on it.")
    require_finite(name, values, design.index)
    return values


def _products(text: str) -> list[Crossed]:
    """The terms of some text."""
    atoms: dict[tuple[str, ...], Atom] = {}

    def number(atom: Atom) -> list[int]:
        atoms.setdefault(atom.key, atom)
        return [list(atoms).index(atom.key)]

    try:
        terms = Expander(number).expand(parse(text, tilde=False).terms).terms
    except InputError:
        terms = {}
    if not terms:
        raise InputError(f"absorb must be factors, as in 'state + year', not {text!r:.60}.")
    listed = list(atoms.values())
    return [_product([listed[member] for member in term]) for term in terms.values()]


def _product(atoms: list[Atom]) -> Crossed:
    """As in fixest, "state[year, size]" is the factor with a slope on each of those columns."""
    names, slopes = [], []
    for atom in atoms:
        first, *rest = atom.tokens
        marks, inside = "".join(token.text for token in rest[::2]), rest[1::2]
        are_names = all(token.kind in ("name", "quoted") for token in (first, *inside))
        if are_names and marks == f"[{',' * (len(inside) - 1)}]":
            names.append(first.name)
            slopes += [token.name for token in inside]
        else:
            names.append(_factor_column(atom))
    return Crossed(tuple(names), tuple(slopes))


def _factor_column(atom: Atom) -> str:
    if atom.column is not None:
        return atom.column
    if atom.head in ("factor", "as.factor", "C") and len(atom.tokens) == 4:
        return atom.tokens[2].name
    raise InputError(
        "absorb takes columns, their interactions and slopes, as in 'state[year] + region:year', "
        f"not {atom.text!r}. Compute it as a column first."
    )
