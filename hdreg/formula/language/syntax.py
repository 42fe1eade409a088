"""Formula text as a tree of operators over atoms. Nothing here looks at data or runs code."""

import ast
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from hdreg.base.errors import InputError

MAX_DEPTH = 100

_LETTER = r"[^\s\x00-\x40\x5b-\x5e\x60\x7b-\x7f]"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|(?<=[0-9])L\b|(?:base|splines|stats|survival)::(?=[\w.]+\())
    |(?P<string>[rR]?(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'))
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>\.?{_LETTER}(?:{_LETTER}|[0-9.])*)
    |(?P<sign>%in%|%/%|%\*%|%%|\*\*|[=!<>]=|//|[-+*/^:~()\[\]{{}},.=<>!&|%@])""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_OPERATORS = frozenset(("+", "-", "*", "/", ":", "^", "**", "%in%"))


class Token(NamedTuple):
    """A word or sign. `depth` counts the brackets around it, and `start` is its place."""

    kind: str
    text: str
    start: int
    depth: int

    @property
    def name(self) -> str:
        """The name that a bare or backticked word stands for."""
        return re.sub(r"\\([`\\])", r"\1", self.text[1:-1]) if self.kind == "quoted" else self.text


class Atom(NamedTuple):
    """A variable or an expression: what lies between a formula's operators."""

    text: str
    tokens: tuple[Token, ...]

    @property
    def key(self) -> tuple[str, ...]:
        """The same for atoms that differ only in spaces, quotes or the spelling of a power."""
        return tuple("^" if t.text == "**" else t.name.replace('"', "'") for t in self.tokens)

    @property
    def head(self) -> str | None:
        """The function, if the whole atom is one call."""
        tokens = self.tokens
        if len(tokens) < 3 or tokens[0].kind != "name" or tokens[1].text != "(":
            return None
        inside = all(token.depth > tokens[0].depth for token in tokens[2:-1])
        return tokens[0].text if inside else None

    @property
    def column(self) -> str | None:
        """The name, if the atom is nothing but a name, bare, in backticks or in Q()."""
        first = self.tokens[0]
        if len(self.tokens) == 1:
            return first.name if first.kind in ("name", "quoted") else None
        is_quote = len(self.tokens) == 4 and self.head == "Q"
        return literal(self.tokens[2]) if is_quote and self.tokens[2].kind != "sign" else None


class Node(NamedTuple):
    """An operator and its operands. A sum lists all its operands, with their `signs`."""

    operator: str
    operands: tuple["Node | Atom", ...]
    signs: tuple[str, ...] = ()


class Formula(NamedTuple):
    """A parsed formula. The response is one expression, as in R."""

    response: Atom | None
    terms: Node | Atom
    atoms: list[Atom]


def parse(text: str, *, tilde: bool = True) -> Formula:
    """Parse a formula, or with `tilde=False` a right-hand side whose "~" may be left out."""
    from hdreg.formula.language.patsy_parts import parse_operators

    tokens = list(_tokens(text))
    tildes = [i for i, token in enumerate(tokens) if token.text == "~" and token.depth == 0]
    at = tildes[0] if tildes else -1
    items = list(_items(text, tokens[at + 1 :]))
    if len(tildes) > 1 or (tilde and not tildes):
        raise InputError(
            f"The formula {shorten(text)!r} must have one '~', as in 'y ~ a + b' or 'y ~ .'."
        )
    if at + 1 == len(tokens):
        raise InputError(f"The formula {shorten(text)!r} has no terms. Write some, or '.' for all.")
    tree = _tree(parse_operators(items, shorten(text)), 0)
    atoms = [item for item in items if isinstance(item, Atom)]
    return Formula(_atom(text, tokens[:at]) if at > 0 else None, tree, atoms)


def _tree(parsed: Any, depth: int) -> Node | Atom:
    if parsed.type == "atom":
        return parsed.token.extra
    if depth > MAX_DEPTH:
        raise too_deep()
    if parsed.type not in ("+", "-"):
        return Node(parsed.type, tuple(_tree(side, depth + 1) for side in parsed.args))
    operands = []  # a long sum leans left, so walk down it in a loop
    while parsed is not None and parsed.type in ("+", "-"):
        operands.append((parsed.type, _tree(parsed.args[-1], depth + 1)))
        parsed = parsed.args[0] if len(parsed.args) == 2 else None
    if parsed is not None:
        operands.append(("+", _tree(parsed, depth + 1)))
    signs, trees = zip(*reversed(operands), strict=True)
    return Node("+", trees, signs)


def _tokens(text: str) -> Iterator[Token]:
    at = 0
    closers: list[str] = []
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None:
            cause = "is never closed" if text[at] in "`'\"" else "belongs only in backticks"
            raise _unreadable(text, at, f"{text[at]!r} {cause}")
        kind, word = str(match.lastgroup), match.group()
        if word in (")", "]", "}") and (not closers or closers.pop() != word):
            raise _unreadable(text, at, f"{word!r} has no opening bracket")
        if kind != "space":
            yield Token(kind, word, at, len(closers))
        if word in _CLOSERS:
            closers.append(_CLOSERS[word])
            if len(closers) > MAX_DEPTH:
                raise too_deep()
        at = match.end()
    if closers:
        raise _unreadable(text, at, f"a {closers[-1]!r} is missing")


def _items(text: str, tokens: list[Token]) -> Iterator[Atom | str]:
    """Atoms, and the operators and grouping brackets between them."""
    run: list[Token] = []
    for token in tokens:
        is_operator = token.text in _OPERATORS
        if token.text == "|" and (not run or token.depth == run[0].depth):
            raise InputError(
                f"The '|' in {shorten(text)!r} looks like a fixed or random effect, and formulas "
                "have neither. For a group's effects, write factor() and make it free, as in "
                "unpenalized='factor(state)', or pass absorb='state' to treatment_effect. For rows "
                "that are not independent, pass cluster='state'. Put a logical 'or' inside I()."
            )
        if run and (
            token.depth > run[0].depth or (token.depth == run[0].depth and not is_operator)
        ):
            run.append(token)
        elif is_operator or token.text in ("(", ")"):
            if run:
                yield _atom(text, run)
                run = []
            yield "^" if token.text == "**" else token.text
        else:
            run.append(token)
    if run:
        yield _atom(text, run)


def _atom(text: str, tokens: list[Token]) -> Atom:
    typed = text[tokens[0].start : tokens[-1].start + len(tokens[-1].text)]
    return Atom(re.sub(r"\s*\n\s*", " ", typed), tuple(tokens))


def literal(token: Token) -> str:
    """The text of a string, or of any other word as it was typed."""
    if token.kind != "string":
        return token.name
    return str(ast.literal_eval(parse_python(token.text, token.text)))


def parse_python(code: str, typed: str) -> Any:
    """The syntax tree of an expression. `typed` is how the user wrote it."""
    try:
        if "\\" not in code:
            return ast.parse(code, mode="eval")
        with warnings.catch_warnings():  # "\\d" in a pattern is meant as it stands
            warnings.simplefilter("ignore")
            return ast.parse(code, mode="eval")
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except (SyntaxError, ValueError):
        raise InputError(
            f"The formula's term {shorten(typed)!r} cannot be read. Join terms with '+', and put "
            "a name that has spaces or signs in backticks, as in `tumour size`."
        ) from None


def shorten(text: str) -> str:
    """Text that fits in a message."""
    return text if len(text) <= 80 else text[:76] + " ..."


def too_deep() -> InputError:
    """The refusal of a formula that nests too deeply."""
    return InputError(
        f"The formula nests deeper than {MAX_DEPTH} levels. Remove brackets, or compute the "
        "expression as a column first."
    )


def _unreadable(text: str, at: int, cause: str) -> InputError:
    near = text[max(0, at - 30) : at + 30]
    return InputError(f"The formula cannot be read near {near!r}: {cause}. Correct it there.")
