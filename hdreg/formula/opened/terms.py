"""Which opened matrices a formula names."""

from collections.abc import Iterable, Mapping
from typing import Any

from hdreg.base.errors import InputError
from hdreg.formula.language.syntax import Atom, Formula
from hdreg.formula.language.terms import Expander
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.tables.source import Source


def set_apart(data: Any) -> tuple[Any, dict[str, OpenedMatrix]]:
    """A dict of data without its opened matrices, and those."""
    if isinstance(data, OpenedMatrix):
        return data.to_frame(), {}
    if not isinstance(data, Mapping):
        return data, {}
    opened = {str(name): v for name, v in data.items() if isinstance(v, OpenedMatrix)}
    rest = {name: value for name, value in data.items() if str(name) not in opened}
    return (rest or None, opened) if opened else (data, {})


def opened_terms(
    formula: Formula, given: dict[str, OpenedMatrix], source: Source, namespace: Mapping[str, Any]
) -> tuple[dict[str, OpenedMatrix], set[str]]:
    """The matrices that are terms, by name; and the names of all that the formula mentions."""
    known = dict(given)
    for atom in (formula.response, *formula.atoms):
        for token in atom.tokens if atom is not None else ():
            name = token.name.partition(".")[0] if token.kind != "sign" else ""
            if name not in source and isinstance(value := namespace.get(name), OpenedMatrix):
                known.setdefault(name, value)
            if name in known and (atom.column != name or atom is formula.response):  # type: ignore[union-attr]
                raise _not_a_term(name)
    if not known:
        return {}, set()
    numbers: dict[Any, int] = {name: number for number, name in enumerate(known)}

    def members(atom: Atom) -> list[int]:
        own = numbers.setdefault(atom.column if atom.column in known else atom.key, len(numbers))
        return [own, *map(numbers.__getitem__, given)] if atom.text == "." else [own]

    names, used = list(known), {}
    for term in Expander(members).expand(formula.terms).terms.values():
        for name in (names[member] for member in term if member < len(names)):
            if len(term) > 1:
                raise _not_a_term(name)
            used[name] = known[name]
    return used, set(known)


def _not_a_term(name: str) -> InputError:
    return InputError(
        f"{name!r} is an opened matrix, so it can only be added as a term of its own. Make a view "
        f"first, as in some = {name}[:, columns], and load it with .to_frame() to compute with it."
    )


def own_labels(named: Any, opened: Mapping[str, OpenedMatrix]) -> tuple[Any, list[str]]:
    """Set apart, from a role's terms, the matrices and their single columns."""
    if not opened:
        return named, []
    is_list = isinstance(named, Iterable) and not isinstance(named, str)
    known = [opened, *(matrix.columns for matrix in opened.values())]
    rest, labels = [], []
    for item in named if is_list else [named]:
        pieces = [piece.strip() for piece in str(item).split("+")]
        own = [piece for piece in pieces if any(piece.strip("`") in names for names in known)]
        labels += [piece.strip("`") for piece in own]
        if len(own) < len(pieces):
            rest.append(" + ".join(p for p in pieces if p not in own) if own else item)
    return rest, labels
