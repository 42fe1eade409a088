"""R's expressions as Python code. Every name becomes a numbered one, so no column's name is run."""

import ast
import keyword
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from hdreg.formula.language.syntax import MAX_DEPTH, Atom, Token, literal, parse_python, too_deep

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# R's order of precedence, with Python's own operators beside their like.
_NOT, _SIGN = 3, 9
_BINARY = {"|": 1, "&": 2, "+": 5, "-": 5, ":": 8, "^": 10, "**": 10}
_BINARY |= dict.fromkeys(COMPARISONS, 4)
_BINARY |= dict.fromkeys(("*", "/", "//", "%", "@"), 6)
_BINARY |= dict.fromkeys(("%in%", "%%", "%/%", "%*%"), 7)
_FUNCTIONS = frozenset(("|", "&", ":", "%in%", "%%", "%/%", *COMPARISONS))
_SPELLINGS = {"^": "**", "%*%": "@"}
_PREFIXES = {"-": "(-1 * {})", "+": "(1 * {})", "~": "(~ {})"}  # pandas takes -True for False
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SEPARATORS = frozenset((",", "=", *keyword.kwlist)) - {"True", "False", "None"}
_ENDS = frozenset(("", "!", "~", *_BINARY, *_CLOSERS.values(), *_SEPARATORS))
_SETTINGS = frozenset(
    ("knots", "levels", "labels", "breaks", "bins", "categories", "contrast", "probs")
)
_LOOKUPS = frozenset(("map", "isin", "replace"))


class Word(NamedTuple):
    """A name in an expression, and whether it is being called."""

    name: str
    called: bool


class Rewritten(NamedTuple):
    """Python code in which `_0`, `_1`, ... stand for `words`. R's operators are words too.

    `settings` are the words in places where a sequence is not data, as in `knots=`.
    """

    code: str
    words: dict[str, Word]
    settings: set[str]


def rewrite(atom: Atom, is_known: Callable[[Word], bool]) -> Rewritten:
    """Translate an atom. `is_known` tells a dotted or keyword name from Python's own syntax."""
    numbered: dict[Word, str] = {}

    def number(word: Word) -> str:
        return numbered.setdefault(word, f"_{len(numbered)}")

    pieces = [number(p) if isinstance(p, Word) else p for p in _pieces(atom.tokens, is_known)]
    code = _Parser(pieces, lambda sign: number(Word(sign, True))).sequence(0, slices=False)
    tree = parse_python(code, atom.text)
    _require_shallow(tree)
    words = {key: word for word, key in numbered.items()}
    settings = _settings(tree, words)
    for node in ast.walk(tree):  # the variables of lambdas and comprehensions
        if isinstance(node, ast.arg):
            words.pop(node.arg, None)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            words.pop(node.id, None)
    return Rewritten(code, words, settings)


class _Parser:
    """Brackets operators by R's precedence. Python's parser judges all the rest afterwards."""

    def __init__(self, pieces: list[str], function: Callable[[str], str]) -> None:
        self._left, self._function = ["", *reversed(pieces)], function

    def sequence(self, depth: int, slices: bool) -> str:
        """All up to a closing bracket. With `slices`, a ':' is Python's."""
        parts, lambdas = [], 0
        while (piece := self._left[-1]) not in ("", ")", "]", "}"):
            colon = slices or lambdas > 0
            if piece in _SEPARATORS or piece in ("*", "**") or (piece == ":" and colon):
                lambdas = max(0, lambdas + (piece == "lambda") - (piece == ":"))
                parts.append(self._left.pop())
            else:
                parts.append(self._operation(0, depth, colon))
        return " ".join(parts)

    def _operation(self, least: int, depth: int, colon: bool) -> str:
        if depth > 2 * MAX_DEPTH:
            raise too_deep()
        code, compared = self._operand(depth, colon), None
        while _BINARY.get(sign := self._left[-1], -1) >= least and not (colon and sign == ":"):
            rank, depth = _BINARY[self._left.pop()], depth + 1
            right = self._operation(rank + (sign not in ("^", "**")), depth, colon)
            if sign in COMPARISONS and compared is not None:  # 0 < x < 1
                code = self._applied("&", code, self._applied(sign, compared, right))
            else:
                code = self._applied(sign, code, right)
            compared = right if sign in COMPARISONS else None
        return code

    def _applied(self, sign: str, left: str, right: str) -> str:
        if sign in _FUNCTIONS and left and right:
            return f"{self._function(sign)}({left}, {right})"
        return f"({left or '?'} {_SPELLINGS.get(sign, sign)} {right or '?'})"

    def _operand(self, depth: int, colon: bool) -> str:
        if self._left[-1] == "!":
            form = f"{self._function(self._left.pop())}({{}})"
            return form.format(self._operation(_NOT, depth + 1, colon) or "?")
        if self._left[-1] in _PREFIXES:
            return _PREFIXES[self._left.pop()].format(self._operation(_SIGN, depth + 1, colon))
        parts = []
        while self._left[-1] not in _ENDS:
            parts.append(piece := self._left.pop())
            if piece in _CLOSERS:
                parts += self.sequence(depth + 1, slices=piece != "("), self._left.pop()
        return " ".join(parts)


def _pieces(tokens: tuple[Token, ...], is_known: Callable[[Word], bool]) -> Iterator[Word | str]:
    texts = [token.text for token in tokens] + [""] * 3
    own = {texts[i + 1] for i, text in enumerate(texts[:-1]) if text in ("lambda", "for")}
    skip_to = 0
    for i, token in enumerate(tokens):
        if i < skip_to:
            continue
        after_value = i > 0 and (tokens[i - 1].kind in ("quoted", "string") or texts[i - 1] in ")]")
        if token.kind == "quoted":
            yield Word(token.name, False)
        elif token.kind != "name":
            yield token.text
        elif token.text == "Q" and texts[i + 1] == "(" and texts[i + 3] == ")":
            yield Word(literal(tokens[i + 2]), False)
            skip_to = i + 4
        elif (token.text[0] == "." and after_value) or (i > 0 and texts[i - 1] == "."):
            yield token.text
        elif texts[i + 1] == "=":
            yield token.text.replace(".", "_") + "_" * keyword.iskeyword(token.text)
        elif keyword.iskeyword(token.text) and not is_known(Word(token.text, False)):
            yield token.text
        else:
            yield from _dotted(token.text, texts[i + 1] == "(", is_known, own)


def _dotted(
    text: str, called: bool, is_known: Callable[[Word], bool], own: set[str]
) -> Iterator[Word | str]:
    """The longest leading part that is known or a lambda's `own`, and the rest as attributes."""
    parts = text.split(".", MAX_DEPTH)
    for count in range(len(parts), 0, -1):
        word = Word(".".join(parts[:count]), called and count == len(parts))
        if (word.name in own or is_known(word)) and all(map(str.isidentifier, parts[count:])):
            yield word
            yield from (f".{part}" for part in parts[count:])
            return
    is_method = len(parts) > 1 and (hasattr(pd.Series, parts[-1]) or hasattr(str, parts[-1]))
    if called and is_method and parts[0] not in ("as", "is"):  # of a misspelt name, say
        yield from (Word(".".join(parts[:-1]), False), f".{parts[-1]}")
    else:
        yield Word(text, called)


def _require_shallow(tree: ast.AST) -> None:
    level = [tree]
    for _ in range(MAX_DEPTH + 3):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return
    raise too_deep()


def _settings(tree: ast.AST, words: dict[str, Word]) -> set[str]:
    nodes: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            nodes.append(node.right)
        elif isinstance(node, ast.Call):
            nodes += [k.value for k in node.keywords if k.arg in _SETTINGS]
            if getattr(node.func, "attr", "") in _LOOKUPS:
                nodes += node.args
            elif words.get(getattr(node.func, "id", "")) == Word("%in%", True):
                nodes += node.args[1:]
    return {node.id for node in nodes if isinstance(node, ast.Name)}
