"""The parts that columns play in `treatment_effect`: `treatment`, `instruments`, `absorb`.

Treatments and instruments are built as unpenalised terms, and then told apart. Absorbed factors
are only labels of the rows.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Ints
from hdreg.formula.design import Design
from hdreg.formula.find import positions_in
from hdreg.formula.language.syntax import Atom, parse
from hdreg.formula.language.terms import Expander
from hdreg.formula.missing.impute import CellImputer
from hdreg.formula.tables.source import default_name


class Roles(NamedTuple):
    """Positions of columns in the design, and the codes of each absorbed factor by its name.

    `kept` are the instruments that `unpenalized` names too, and `free` its other columns.
    """

    design: Design
    treatments: Ints
    instruments: Ints
    kept: Ints
    free: Ints
    factors: dict[str, Ints]


def find_roles(
    build: Callable[[Any, dict[str, Any]], Design],
    formula: Any,
    data: Any,
    *,
    treatment: Any,
    instruments: Any,
    unpenalized: Any,
    absorb: Any,
    missing: str,
) -> Roles:
    """`build` makes the design from its unpenalised terms and the columns that no row may lack."""
    table = data if isinstance(formula, str) else formula
    columns = _column_names(table)
    width = None if isinstance(formula, str) else (*np.shape(formula), 1)[1]
    given = {"treatment": treatment, "instruments": instruments, "unpenalized": unpenalized}
    terms = {name: _as_terms(name, value, columns, width) for name, value in given.items()}
    if not terms["treatment"]:
        raise InputError("Name the treatment, as in treatment='dose'.")
    products = [p for t in terms["treatment"] + terms["instruments"] for p in _products(t, columns)]
    if any(atom.text == "." for product in products for atom in product):
        raise InputError("'.' stands for the controls. Name the treatments and the instruments.")
    if not isinstance(formula, str) or any(atom.text == "." for atom in parse(formula).atoms):
        terms["unpenalized"] += _moderators(products)
    factors = _absorbed(absorb, columns)
    required = {key: value for parts in factors.values() for key, value in parts.items()}
    if missing == "mean":  # only controls are filled in
        words = {token.name for product in products for atom in product for token in atom.tokens}
        words |= {*terms["treatment"], *terms["instruments"]}
        required |= {f"treatment {name}": name for name in columns if name in words}
    try:
        design = build([term for listed in terms.values() for term in listed], required)
    except InputError as error:
        named = " or ".join(name for name, value in given.items() if value is not None)
        text = str(error).replace("In unpenalized:", f"In {named}:")
        raise InputError(text.replace("unpenalized must", f"{named} must")) from None
    treatments, instrumental, free = (_resolve(design, *item, columns) for item in terms.items())
    _check_roles(design, treatments, instrumental)
    _warn_of_interactions(design, products, np.union1d(treatments, instrumental), bool(factors))
    return Roles(
        design,
        treatments,
        instrumental,
        np.intersect1d(free, instrumental),
        np.setdiff1d(free, np.union1d(treatments, instrumental)),
        {name: _codes(design, parts) for name, parts in factors.items()},
    )


def _column_names(table: Any) -> list[str]:
    if isinstance(table, Mapping):
        return list(map(str, table))
    names = getattr(table, "column_names", None) if not isinstance(table, pd.DataFrame) else None
    return list(map(str, getattr(table, "columns", ()) if names is None else names))


def _as_terms(argument: str, value: Any, columns: list[str], width: int | None) -> list[str]:
    """Names or formula text. Beside a matrix X, positions and masks become names."""
    if value is None:
        return []
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if all(isinstance(item, str) or str(item) in columns for item in items):
        texts = list(map(str, items))
        if len(set(texts)) == len(texts) or len(texts) < 10:
            return texts
    elif width is not None and len(items) <= width:
        try:
            at = positions_in(items, width)
        except InputError as error:
            raise InputError(str(error).replace("unpenalized", argument)) from None
        if at is not None and len(set(at)) == len(at):
            return [columns[j] if columns else default_name(j) for j in at]
    raise InputError(
        f"{argument} must name columns, as in {argument}='a + b', and not hold their values. Put "
        "them in the data or in X, and give their names or positions."
    )


def _products(text: str, columns: list[str]) -> list[tuple[Atom, ...]]:
    """The terms of some text, each as its atoms. Text that cannot be read is left to the design."""
    atoms: dict[tuple[str, ...], Atom] = {}

    def number(atom: Atom) -> list[int]:
        atoms.setdefault(atom.key, atom)
        return [list(atoms).index(atom.key)]

    if text in columns:
        text = "`{}`".format(text.replace("\\", "\\\\").replace("`", "\\`"))
    try:
        terms = Expander(number).expand(parse(text, tilde=False).terms).terms
    except InputError:
        return []
    listed = list(atoms.values())
    return [tuple(listed[member] for member in term) for term in terms.values()]


def _resolve(design: Design, argument: str, texts: list[str], columns: list[str]) -> Ints:
    """The columns of terms that the design has read. A factor with one level has none."""
    with contextlib.suppress(InputError):
        return design.spec.resolve(texts)
    found: list[int] = []
    for term in (":".join(a.text for a in p) for text in texts for p in _products(text, columns)):
        try:
            found += design.spec.resolve(term).tolist()
        except InputError:
            if argument == "treatment":
                raise InputError(
                    f"The treatment {term!r} is constant in the {design.problem.n:,} rows that are "
                    "used, so there is nothing to compare."
                ) from None
    return np.unique(np.array(found, dtype=np.int64))


def _moderators(products: list[tuple[Atom, ...]]) -> list[str]:
    """The x of "d + d:x". Its main effect is a control, which "." would otherwise lose."""
    mains = {product[0].key for product in products if len(product) == 1}
    crossed = [product for product in products if any(atom.key in mains for atom in product)]
    others = ([atom.text for atom in product if atom.key not in mains] for product in crossed)
    return list(dict.fromkeys("*".join(texts) for texts in others if texts))


def _absorbed(absorb: Any, columns: list[str]) -> dict[str, dict[str, Any]]:
    """For each factor by name, the columns or the values whose combinations are its levels."""
    if absorb is None:
        return {}
    if isinstance(absorb, np.ndarray) and absorb.ndim == 2:
        absorb = list(absorb.T)
    elif isinstance(absorb, pd.DataFrame):
        absorb = [column for _, column in absorb.items()]
    is_list = isinstance(absorb, list | tuple) and all(
        np.ndim(item) or (isinstance(item, str) and columns) for item in absorb
    )
    factors: dict[str, dict[str, Any]] = {}
    for item in absorb if is_list else [absorb]:
        if not isinstance(item, str):
            name = str(getattr(item, "name", None) or f"factor {len(factors) + 1}")
            name += f" {len(factors) + 1}" if name in factors else ""
            factors[name] = {f"absorb ({name})": item}
            continue
        names = [[_factor_column(atom) for atom in product] for product in _products(item, columns)]
        if not names:
            raise InputError(f"absorb must be factors, as in 'state + year', not {item!r:.60}.")
        factors |= {":".join(some): {f"absorb ({n})": n for n in some} for some in names}
    return factors


def _factor_column(atom: Atom) -> str:
    if atom.column is not None:
        return atom.column
    if atom.head in ("factor", "as.factor", "C") and len(atom.tokens) == 4:
        return atom.tokens[2].name
    raise InputError(
        f"absorb takes columns and their interactions, as in 'state + region:year', not "
        f"{atom.text!r}. Compute it as a column first."
    )


def _codes(design: Design, parts: dict[str, Any]) -> Ints:
    codes = np.zeros(len(design.index), dtype=np.int64)
    for argument, given in parts.items():
        own, levels = pd.factorize(design.align(argument, given))
        codes = pd.factorize(codes * len(levels) + own)[0].astype(np.int64)
    return codes


def _check_roles(design: Design, treatments: Ints, instruments: Ints) -> None:
    labels, imputer = design.spec.columns, design.problem.imputer
    if not len(treatments):
        raise InputError("treatment has no terms. Name one, as in treatment='dose'.")
    if len(both := np.intersect1d(treatments, instruments)):
        raise InputError(
            f"{list_some(labels[both])} is both a treatment and an instrument. If it needs no "
            "instrument, move it to unpenalized."
        )
    if isinstance(imputer, CellImputer):
        filled = np.intersect1d(imputer.columns, np.union1d(treatments, instruments))
        if len(filled):
            raise InputError(
                f"{list_some(labels[filled])} has missing values, and missing='mean' fills only "
                "the controls. Drop those rows."
            )


def _warn_of_interactions(
    design: Design, products: list[tuple[Atom, ...]], own: Ints, absorbs: bool
) -> None:
    """Of controls that hold a treatment, and of a treatment's product without its margins."""
    spec = design.spec
    mains = {product[0].column or product[0].text for product in products if len(product) == 1}
    theirs = set(spec.term_of_column[own].tolist())
    inside = [
        term
        for at, term in enumerate(spec.terms)
        if ":" in term and at not in theirs and not mains.isdisjoint(term.split(":"))
    ]
    if inside and spec.formula is not None:
        warn(
            f"The controls {list_some(inside)} hold the treatment or an instrument, so they take "
            "up part of its effect. Name them in treatment or instruments, or leave them out."
        )
    for product in products:
        names = [atom.column or atom.text for atom in product]
        if len(names) > 1 and not absorbs and set(spec.terms).isdisjoint(names):
            warn(
                f"The model holds {':'.join(names)!r} without {list_some(names)}, and '.' leaves "
                "them out. To adjust for them, name them in unpenalized."
            )
            return
