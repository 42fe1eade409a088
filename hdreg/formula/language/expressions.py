"""Expressions in formulas. Every name becomes a numbered one, so no column's name is ever run."""

import ast
import keyword
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.formula.language import functions
from hdreg.formula.language.captured import Captured
from hdreg.formula.language.factors import FACTOR_MAKERS
from hdreg.formula.language.syntax import (
    MAX_DEPTH,
    Atom,
    Token,
    literal,
    parse_python,
    shorten,
    too_deep,
)
from hdreg.formula.language.transforms import STATEFUL

_SIGNS = {"^": "**", "!": "~"}
_SEES_MISSING = frozenset(
    ("is.na", "isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num")
)
_MAKES_MISSING = _SEES_MISSING | {"nan", "NA", "None", "shift", "diff", "map", "where", "mask"}
_SETTINGS = frozenset(("knots", "levels", "labels", "breaks", "bins", "categories", "contrast"))
_LOOKUPS = frozenset(("map", "isin", "replace"))


class Word(NamedTuple):
    """A name in an expression, and whether it is being called."""

    name: str
    called: bool


class Rewritten(NamedTuple):
    """Python code in which `_0`, `_1`, ... stand for `words`.

    `settings` are the words in places where a sequence is not data, as in `knots=`, `factors`
    those that are made factors, and `tolerant` those that the code itself tests for missing.
    """

    code: str
    words: dict[str, Word]
    settings: set[str]
    factors: set[str]
    tolerant: set[str]
    makes_missing: bool


def rewrite(atom: Atom, is_known: Callable[[Word], bool]) -> Rewritten:
    """Translate an atom. `is_known` tells a dotted or keyword name from Python's own syntax."""
    numbered: dict[Word, str] = {}
    pieces = []
    for piece in _pieces(atom.tokens, is_known):
        if isinstance(piece, Word):
            piece = numbered.setdefault(piece, f"_{len(numbered)}")
        pieces.append(piece)
    code = " ".join(pieces)
    tree = parse_python(code, atom.text)
    _require_shallow(tree)
    words = {number: word for word, number in numbered.items()}
    settings, factors, tolerant = _roles(tree, words)
    for node in ast.walk(tree):  # the variables of lambdas and comprehensions
        if isinstance(node, ast.arg):
            words.pop(node.arg, None)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            words.pop(node.id, None)
    typed = {part for token in atom.tokens for part in (token.text, *token.text.split("."))}
    return Rewritten(code, words, settings, factors, tolerant, bool(typed & _MAKES_MISSING))


def _pieces(tokens: tuple[Token, ...], is_known: Callable[[Word], bool]) -> Iterator[Word | str]:
    texts = [token.text for token in tokens] + [""] * 3
    skip_to = 0
    for i, token in enumerate(tokens):
        if i < skip_to:
            continue
        after_value = i > 0 and (tokens[i - 1].kind in ("quoted", "string") or texts[i - 1] in ")]")
        if token.kind == "quoted":
            yield Word(token.name, False)
        elif token.kind != "name":
            yield _SIGNS.get(token.text, token.text)
        elif token.text == "Q" and texts[i + 1] == "(" and texts[i + 3] == ")":
            yield Word(literal(tokens[i + 2]), False)
            skip_to = i + 4
        elif (token.text[0] == "." and after_value) or (i > 0 and texts[i - 1] == "."):
            yield token.text
        elif texts[i + 1] == "=":
            yield token.text.replace(".", "_")
        elif keyword.iskeyword(token.text) and not is_known(Word(token.text, False)):
            yield token.text
        else:
            yield from _dotted(token.text, texts[i + 1] == "(", is_known)


def _dotted(text: str, called: bool, is_known: Callable[[Word], bool]) -> Iterator[Word | str]:
    """The longest leading part that is a known name, and then the rest as attributes."""
    parts = text.split(".", MAX_DEPTH)
    for count in range(len(parts), 0, -1):
        word = Word(".".join(parts[:count]), called and count == len(parts))
        if is_known(word) and all(map(str.isidentifier, parts[count:])):
            yield word
            yield from (f".{part}" for part in parts[count:])
            return
    if called and len(parts) > 1:  # a method of a lambda's variable, or of a misspelt name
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


def _roles(tree: ast.AST, words: dict[str, Word]) -> tuple[set[str], set[str], set[str]]:
    def direct(*nodes: ast.AST) -> set[str]:
        return {node.id for node in nodes if isinstance(node, ast.Name)}

    settings: set[str] = set()
    factors: set[str] = set()
    tolerant: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            settings |= direct(node.right)
        if not isinstance(node, ast.Call):
            continue
        called = getattr(node.func, "attr", "")
        if isinstance(node.func, ast.Name) and node.func.id in words:
            called = words[node.func.id].name
        settings |= direct(*(k.value for k in node.keywords if k.arg in _SETTINGS))
        if called in _LOOKUPS:
            settings |= direct(*node.args)
        elif called in FACTOR_MAKERS:
            factors |= direct(*node.args[:1])
        elif called == "astype":
            factors |= direct(*ast.iter_child_nodes(node.func))
        elif called in _SEES_MISSING:
            tolerant |= direct(*ast.walk(node))
    return settings, factors, tolerant


class _Instrument(ast.NodeTransformer):
    """Routes calls through `_call`, which remembers, and operands through `_number`."""

    def __init__(self) -> None:
        self._calls = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self._calls += 1
        arguments = [ast.Constant(self._calls), node.func, *node.args]
        return ast.Call(ast.Name("_call", ast.Load()), arguments, node.keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow):
            convert = "_base" if isinstance(node.op, ast.Pow) else "_number"
            node.left = ast.Call(ast.Name(convert, ast.Load()), [node.left], [])
            node.right = ast.Call(ast.Name("_number", ast.Load()), [node.right], [])
        return node

    def _leave(self, node: ast.AST) -> ast.AST:
        return node  # its calls run once an element, so there is no one result to remember

    visit_Lambda = visit_ListComp = visit_GeneratorExp = visit_DictComp = visit_SetComp = _leave


def _number(value: Any) -> Any:
    """True + True is 2, as in R."""
    is_logical = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(np.float64) if is_logical else value


def _base(value: Any) -> Any:
    return float(value) if isinstance(value, int) else _number(value)


@stored("Expression")
@dataclass(frozen=True, eq=False)
class Expression:
    """Code, what its numbered names stand for, and what its calls learned at the fit.

    `inputs` name columns of the data, `builtins` are keys of `functions.names()`, and `constants`
    came from the caller. `tolerant` inputs may be missing.
    """

    text: str
    code: str
    inputs: dict[str, str]
    builtins: dict[str, str]
    constants: dict[str, Any]
    tolerant: tuple[str, ...] = ()
    makes_missing: bool = False
    learned: dict[int, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def _compiled(self) -> Any:
        tree = _Instrument().visit(parse_python(self.code, self.text))
        return compile(ast.fix_missing_locations(tree), "<formula>", "eval")

    def evaluate(self, inputs: Mapping[str, Any], *, learn: bool = False) -> Any:
        """The value on some rows. With `learn`, these rows set its means, knots and the like."""
        n_rows = inputs[next(iter(self.inputs.values()))].shape[0]

        def call(number: int, function: Any, /, *args: Any, **keywords: Any) -> Any:
            state = self.learned.get(number, {})
            if "value" in state:
                return state["value"]
            result = _apply(function, state, args, keywords)
            if learn and not state and function is not len and _is_summary(result, n_rows):
                state["value"] = result
            if learn and state:
                self.learned[number] = state
            return result

        names = {"__builtins__": {"__import__": __import__}, "_call": call}
        names |= {"_number": _number, "_base": _base}
        names |= {key: functions.names()[name] for key, name in self.builtins.items()}
        names |= {key: inputs[name].copy() for key, name in self.inputs.items()}
        for key, constant in self.constants.items():
            names[key] = constant.value() if isinstance(constant, Captured) else constant
        try:
            with np.errstate(all="ignore"):
                return eval(self._compiled, names)
        except MemoryError:
            raise
        except Exception as error:
            raise self._failure(error) from error

    def _failure(self, error: Exception) -> InputError:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        if {"&", "|"} & set(self.code.split()):
            cause += " Put brackets round each comparison, as in (a > 0) & (b < 1)."
        return InputError(f"{shorten(self.text)!r} cannot be computed. {cause}")


def _apply(function: Any, state: dict[str, Any], args: Any, keywords: dict[str, Any]) -> Any:
    if any(function is transform for transform in STATEFUL.values()):
        return function(state, *args, **keywords)
    if hasattr(function, "__patsy_stateful_transform__"):
        from hdreg.formula.language.patsy_parts import call_stateful

        return call_stateful(function, state, *args, **keywords)
    if isinstance(function, np.ufunc) and "?" not in function.types[0].partition("->")[0]:
        args = map(_number, args)  # NumPy would compute exp(True) in half precision
    return function(*args, **keywords)


def _is_summary(result: Any, n_rows: int) -> bool:
    """Whether a call gave something like a mean or quantiles, which new rows must not change."""
    if isinstance(result, np.ndarray):
        return result.ndim == 0 or (result.ndim == 1 and len(result) != n_rows)
    return isinstance(result, int | float | np.number | pd.Timestamp)
