"""The algebra of terms: sums, interactions and powers, counted before they are expanded."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from hdreg.base.errors import InputError
from hdreg.formula.language.syntax import Atom, Node, literal, shorten
from hdreg.formula.tables.matrices import require_dense

MAX_COLUMNS = 2_000_000
_COUNTLESS = 10**15

Term: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Term, Term]
"""Each term's variables as typed, under the same variables sorted."""


class TermSet(NamedTuple):
    """Terms in the order they appear. `intercept` is None if the text does not mention one."""

    terms: Terms
    intercept: bool | None = None


class _Size(NamedTuple):
    terms: int
    order: int
    variables: set[int]


def require_few_columns(count: int) -> None:
    """Refuse a design with too many columns."""
    if count > MAX_COLUMNS:
        size = f"{count:,}" if count < _COUNTLESS else "over 10^15"
        raise InputError(
            f"The formula expands to {size} columns, and the limit is {MAX_COLUMNS:,}. Use fewer "
            "variables or levels in interactions, or a lower power."
        )


class Expander:
    """Turns a tree into terms. `variables` gives the numbers of those that an atom stands for."""

    def __init__(self, variables: Callable[[Atom], Sequence[int]], n_rows: int = 0) -> None:
        self._variables, self._n_rows = variables, n_rows
        self.idle_powers: list[str] = []

    def expand(self, tree: Node | Atom) -> TermSet:
        """The terms of a tree."""
        if isinstance(tree, Atom):
            return self._atom(tree)
        if tree.operator == "+":
            return self._sum(tree)
        self._require_room(self._size(tree).terms)
        if tree.operator == "^":
            return self._power(*tree.operands)
        left, right = map(self.expand, tree.operands)
        for side in (left, right):
            if not side.terms and side.intercept is not None:
                raise InputError(f"0 and 1 stand for the intercept, and take no '{tree.operator}'.")
        if tree.operator == "/":
            outer = tuple(dict.fromkeys(itertools.chain(*left.terms.values())))
            terms = _union(left.terms, self._cross(_keyed([outer]), right.terms))
        elif tree.operator == "%in%":
            inner = tuple(dict.fromkeys(itertools.chain(*right.terms.values())))
            terms = self._cross(left.terms, _keyed([inner]))
        elif tree.operator == "*":
            terms = _union(left.terms, right.terms, self._cross(left.terms, right.terms))
        else:
            terms = self._cross(left.terms, right.terms)
        return TermSet(terms, left.intercept if right.intercept is None else right.intercept)

    def _size(self, tree: Node | Atom) -> _Size:
        """How large an expansion would be if terms did not repeat, without making it."""
        if isinstance(tree, Atom):
            variables = set() if is_number(tree) else set(self._variables(tree))
            return _Size(len(variables), 1, variables)
        if tree.operator == "^":
            base, power = self._size(tree.operands[0]), _exponent(tree.operands[1])
            count, order = _subsets(base.terms, power), base.order * power
            variables = base.variables
        elif tree.operator == "+":
            signed = list(zip(tree.signs, map(self._size, tree.operands), strict=True))
            added = [size for sign, size in signed if sign == "+"]
            count = max(0, sum(size.terms if sign == "+" else -size.terms for sign, size in signed))
            order = max((size.order for size in added), default=0)
            variables = set().union(*(size.variables for size in added))
        else:
            left, right = map(self._size, tree.operands)
            total, product = left.terms + right.terms, left.terms * right.terms
            count = {"*": total + product, ":": product, "/": total}.get(tree.operator, left.terms)
            variables = left.variables | right.variables
            order = len(variables) if tree.operator in ("/", "%in%") else left.order + right.order
        return _Size(min(count, _subsets(len(variables), order)), order, variables)

    def _atom(self, atom: Atom) -> TermSet:
        if is_number(atom):
            if atom.text not in ("0", "1"):
                raise InputError(
                    f"The number {shorten(atom.text)} is not a term. Put arithmetic inside I(), "
                    "and a column that is named by a number in backticks."
                )
            return TermSet({}, atom.text == "1")
        singles = list(zip(self._variables(atom)))
        return TermSet(dict(zip(singles, singles, strict=True)))

    def _sum(self, tree: Node) -> TermSet:
        terms: Terms = {}
        intercept = None
        for sign, operand in zip(tree.signs, tree.operands, strict=True):
            part = self.expand(operand)
            if part.intercept is not None:
                intercept = part.intercept == (sign == "+")
            if sign == "-":
                for key in part.terms:
                    terms.pop(key, None)
            elif not terms:
                terms = part.terms
            else:
                for key, term in part.terms.items():
                    terms.setdefault(key, term)
                require_few_columns(len(terms))
        return TermSet(terms, intercept)

    def _power(self, tree: Node | Atom, exponent: Node | Atom) -> TermSet:
        base, power = self.expand(tree), _exponent(exponent)
        if len(base.terms) == 1 and isinstance(tree, Atom) and tree.text != ".":
            self.idle_powers.append(f"{tree.text}^{power}")
        return TermSet(self._raise(base.terms, power), base.intercept)

    def _raise(self, base: Terms, power: int) -> Terms:
        orders = range(1, min(power, len(base)) + 1)
        if all(len(key) == 1 for key in base):
            self._require_room(_subsets(len(base), power))
            singles = [key[0] for key in base]
            return _keyed(c for order in orders for c in itertools.combinations(singles, order))
        terms = base
        for _ in orders[1:]:
            terms, before = _union(terms, self._products(terms, base)), len(terms)
            if len(terms) == before:
                break
        return terms

    def _cross(self, left: Terms, right: Terms) -> Terms:
        if len(left) > 100 and list(left) == list(right) and all(len(key) == 1 for key in left):
            return self._raise(left, 2)
        return self._products(left, right)

    def _products(self, left: Terms, right: Terms) -> Terms:
        self._require_room(len(left) * len(right))
        return _keyed(tuple(dict.fromkeys(a + b)) for a in left.values() for b in right.values())

    def _require_room(self, count: int) -> None:
        require_few_columns(count)
        require_dense(self._n_rows, count)


def _exponent(tree: Node | Atom) -> int:
    typed = tree.text if isinstance(tree, Atom) else ""
    if not (typed.isascii() and typed.isdigit() and len(typed) < 10 and int(typed) > 0):
        raise InputError(
            "In a formula '^' gives interactions, and needs a whole number from 1 up after it. "
            "For arithmetic, write I(x^0.5)."
        )
    return int(typed)


def _subsets(size: int, most: int) -> int:
    """The number of ways to pick from 1 to `most` of `size` things, or a huge number."""
    count = 0
    for picked in range(1, min(size, most) + 1):
        count += math.comb(size, picked)
        if count >= _COUNTLESS:
            break
    return count


def is_number(atom: Atom) -> bool:
    """Whether the atom is a number and nothing else."""
    return len(atom.tokens) == 1 and atom.tokens[0].kind == "number"


def _keyed(terms: Iterable[Term]) -> Terms:
    keyed: Terms = {}
    for term in terms:
        key = tuple(sorted(term))
        keyed.setdefault(key, key if key == term else term)
    return keyed


def _union(first: Terms, *others: Terms) -> Terms:
    terms = dict(first)
    for other in others:
        for key, term in other.items():
            terms.setdefault(key, term)
    require_few_columns(len(terms))
    return terms


def matching(atom: Atom, names: Sequence[str]) -> list[str]:
    """The names in which the pattern of `matches("...")` is found."""
    if len(atom.tokens) != 4 or atom.tokens[2].kind != "string":
        raise InputError("matches() takes one pattern in quotes, as in matches('^ENSG').")
    pattern = literal(atom.tokens[2])
    try:
        matched = list(filter(re.compile(pattern).search, names))
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{atom.text} is not a regular expression: {error}.") from None
    if not matched:
        raise InputError(f"{atom.text} matches no column. Check the pattern and its case.")
    return matched
