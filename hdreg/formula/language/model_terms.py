"""From formula text and the arguments that name terms to a model's terms."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdreg.base.errors import InputError, warn
from hdreg.formula.language.scope import Scope
from hdreg.formula.language.syntax import Atom, Formula, Node, parse
from hdreg.formula.language.terms import Expander, Term, Terms, is_number
from hdreg.formula.language.treatments import moderators


@dataclass
class ModelTerms:
    """The predictors' terms in R's order, those that have each role, and the special members."""

    terms: list[Term]
    roles: dict[str, set[Term]] = field(default_factory=dict)
    intercept: bool = True
    offsets: list[int] = field(default_factory=list)
    strata: list[int] = field(default_factory=list)


def read_terms(
    scope: Scope, formula: Formula, roles: Mapping[str, Any] | None = None, n_rows: int = 0
) -> ModelTerms:
    """Expand the right-hand side, and add to it the terms that the arguments in `roles` name."""
    for atom in formula.atoms:
        if atom.head in ("offset", "strata"):
            scope.left_out.update(scope.inputs(scope.expand(atom)[0]))
    for atom in formula.atoms:  # a frame's columns can be named anywhere in the formula
        if atom.column is not None and scope.is_frame(atom.column):
            scope.expand(atom)
    expander = Expander(scope.expand, n_rows)
    by_role = {role: _terms_of(scope, expander, role, v) for role, v in (roles or {}).items()}
    if treated := by_role.get("treatment", {}) | by_role.get("instruments", {}):
        by_role["unpenalized"] = by_role.get("unpenalized", {}) | moderators(
            scope, treated.values()
        )
    added: Terms = {}
    for own in by_role.values():
        added |= {key: term for key, term in own.items() if key not in added}
    scope.left_out |= {name for term in added for member in term for name in scope.inputs(member)}
    terms, intercept = expander.expand(formula.terms)
    if expander.idle_powers:
        power = expander.idle_powers[0]
        warn(
            f"{power} adds nothing: in a formula '^' gives interactions, so it is the variable "
            f"itself. For a power, write I({power})."
        )
    ordered = _with_adjusters(scope, terms, [added[key] for key in added if key not in terms])
    model = ModelTerms(sorted(ordered, key=len), intercept=intercept is not False)
    model.roles = {role: {terms.get(k, added[k]) for k in own} for role, own in by_role.items()}
    _set_specials_aside(scope, model)
    return model


def _terms_of(scope: Scope, expander: Expander, argument: str, given: Any) -> Terms:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    terms: Terms = {}
    for item in given if is_list else [given]:
        if str(item) in scope.source:
            terms |= {(member,): (member,) for member in scope.named(str(item))}
            continue
        parsed = parse(item, tilde=False) if isinstance(item, str) else None
        if parsed is None or parsed.response is not None or _mentions_intercept(parsed.terms):
            raise InputError(
                f"{argument} must be terms, as a list or as text like 'age + factor(batch)', "
                f"not {item!r:.60}."
                + " The intercept is never penalised."
                * (argument == "unpenalized")
            )
        if argument != "unpenalized" and any(atom.text == "." for atom in parsed.atoms):
            raise InputError(
                "'.' stands for the controls. Name the treatments and the instruments."
            )
        try:
            terms |= expander.expand(parsed.terms).terms
        except InputError as error:
            raise InputError(f"In {argument}: {error}") from None
    if any(member in scope.specials for term in terms for member in term if len(term) == 1):
        raise InputError(f"offset() and strata() belong in the formula, not in {argument}.")
    return terms


def _mentions_intercept(tree: Node | Atom) -> bool:
    operands = tree.operands if isinstance(tree, Node) and tree.operator == "+" else [tree]
    return any(isinstance(operand, Atom) and is_number(operand) for operand in operands)


def _with_adjusters(scope: Scope, terms: Terms, added: list[Term]) -> list[Term]:
    """Adjusters take their columns' places among those of "."; failing that, they come first."""
    listed = list(terms.values())
    if not added:
        return listed
    position, by_dot = scope.source.position, scope.by_dot
    dotted = [
        (i, position.get(str(scope.members[term[0]]), -1))
        for i, term in enumerate(listed)
        if len(term) == 1 and term[0] in by_dot
    ]
    at, places = np.array(dotted, dtype=np.int64).reshape(-1, 2).T
    ranks = []
    for term in added:
        place = position.get(scope.inputs(term[0])[0], -1)
        earlier = at[places < place] if len(term) == 1 else at[:0]
        ranks.append((earlier.max(initial=-1) + 0.5, place if at.size else 0))
    ranks += [(i, 0) for i in range(len(listed))]
    return [term for _, term in sorted(zip(ranks, added + listed, strict=True), key=lambda p: p[0])]


def _set_specials_aside(scope: Scope, model: ModelTerms) -> None:
    if not scope.specials:
        return
    predictors = []
    for term in model.terms:
        special = [member for member in term if member in scope.specials]
        if len(term) > 1 and any(scope.specials[member] == "offset" for member in special):
            raise InputError("offset() cannot be in an interaction. Add it as a term of its own.")
        for member in special:
            aside = model.offsets if scope.specials[member] == "offset" else model.strata
            if member not in aside:
                aside.append(member)
        if len(special) < len(term):  # x:strata(g) has both strata and a slope for each
            predictors.append(term)
    model.terms = predictors


def used_members(terms: Iterable[Term]) -> list[int]:
    """The members of some terms, in the order in which they first appear."""
    return list(dict.fromkeys(itertools.chain.from_iterable(terms)))
