"""How the terms of treatments and instruments bear on the controls."""

import itertools
from collections.abc import Collection, Iterable

from hdreg.base.errors import InputError, list_some, warn
from hdreg.formula.language.order import same_row_columns
from hdreg.formula.language.scope import Scope
from hdreg.formula.language.terms import Term, Terms


def _columns(scope: Scope, term: Iterable[int]) -> frozenset[str]:
    """The columns whose value in the same row a term reads. A lag reads none."""
    reads = (same_row_columns(scope.source, scope.members[m], set(scope.inputs(m))) for m in term)
    return frozenset().union(*reads)


def _main_columns(scope: Scope, terms: Iterable[Term]) -> set[str]:
    """The d of "d + d:x" and of "d + I(d * x)"."""
    singles = {frozenset(scope.inputs(term[0])) for term in terms if len(term) == 1}
    mains = (own for own in singles if len(own) == 1 or not any(o < own for o in singles))
    return set().union(*mains)


def moderators(scope: Scope, terms: Collection[Term]) -> Terms:
    """The x of "d + d:x". Without it as a control, its own effect would pass for heterogeneity."""
    mains = _main_columns(scope, terms)
    controls: Terms = {}
    for term in terms:
        treated = [member for member in term if not mains.isdisjoint(scope.inputs(member))]
        others = [member for member in term if member not in treated] if treated else []
        for name in dict.fromkeys(n for m in treated for n in scope.inputs(m) if n not in mains):
            others += [member for member in scope.named(name) if member not in others]
        for size in range(1, len(others) + 1):
            controls |= {tuple(sorted(t)): t for t in itertools.combinations(others, size)}
    return controls


def check_controls(
    scope: Scope,
    terms: Collection[Term],
    treatments: Collection[Term],
    instruments: Collection[Term],
    absorbs: bool,
) -> None:
    """Refuse a control that is a treatment in another form, and warn of doubtful interactions."""
    own = [*treatments, *instruments]
    mains, theirs, inside = _main_columns(scope, own), set(own), []
    forms = {_columns(scope, t): t for t in treatments if len(t) == 1 and not _is_step(scope, t)}
    holders = {m for m in range(len(scope.members)) if not mains.isdisjoint(scope.inputs(m))}
    for term in terms:
        if holders.isdisjoint(term) or term in theirs or not (columns := _columns(scope, term)):
            continue
        if columns in forms and not _is_step(scope, term):
            raise InputError(
                f"The control {scope.label(term)!r} and the treatment "
                f"{scope.label(forms[columns])!r} are both made from {list_some(sorted(columns))}, "
                "so one cannot change while the other is held fixed. Leave the control out, or "
                "name both in treatment."
            )
        if len(term) > 1 and not mains.isdisjoint(columns):
            inside.append(scope.label(term))
    if inside:
        warn(
            f"The controls {list_some(inside)} hold the treatment or an instrument, so they take "
            "up part of its effect. Name them in treatment or instruments, or leave them out."
        )
    bare = [t for t in own if len(t) > 1 and not any((member,) in terms for member in t)]
    if bare and not absorbs:
        warn(
            f"The model holds {scope.label(bare[0])!r} without "
            f"{list_some(scope.label((member,)) for member in bare[0])}, and '.' leaves "
            "them out. To adjust for them, name them in unpenalized."
        )


def _is_step(scope: Scope, term: Term) -> bool:
    """A threshold and its running variable go together, as in a regression discontinuity."""
    members = (scope.members[member] for member in term)
    return any(not isinstance(m, str) and not set("<>").isdisjoint(m.text) for m in members)
