"""What an expression does with each of its inputs, read off its syntax tree."""

import ast
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hdreg.formula.language.arithmetic import CUMULATIVE
from hdreg.formula.language.expressions import Expression
from hdreg.formula.language.factors import FACTOR_MAKERS
from hdreg.formula.language.functions import ROW_WISE
from hdreg.formula.language.order import depends_on_order
from hdreg.formula.language.rewrite import COMPARISONS
from hdreg.formula.language.syntax import parse_python
from hdreg.formula.tables.source import Source

_SEES_MISSING = frozenset(
    ("is.na", "isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num")
)
_MAKES_MISSING = _SEES_MISSING | {"nan", "NA", "shift", "diff", "map", "where", "mask"}
_BY_CELL = frozenset(("abs", "astype", "between", "clip", "isin", "isna", "notna", "round"))
_CAN_DO_WITHOUT = frozenset(("ifelse", "&", "|", "%in%"))
Words = Mapping[str, str]
"""The typed name of each numbered one that is no input."""

_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.GeneratorExp, ast.DictComp, ast.SetComp)


def with_usage(
    expression: Expression, words: Words, source: Source, discrete: set[str]
) -> Expression:
    """The expression with its inputs' roles. Those that become factors are added to `discrete`."""
    tree = parse_python(expression.code, expression.text).body
    discrete |= _made_factors(expression, words, tree)
    reader = _Reader(expression, words, source, discrete)
    tree = reader.read(tree, absorbed=False, foreign=False)
    expression = replace(_part(reader.expression, tree, expression.text), ordered=reader.ordered)
    discrete |= _made_factors(expression, words, tree)
    tolerant, typed = set(), set()
    for node in ast.walk(tree):
        typed.add(_word(words, node))
        if isinstance(node, ast.Call) and _word(words, node.func) in _SEES_MISSING:
            tolerant |= _inputs_in(expression, node)
        elif isinstance(node, ast.Constant) and node.value is None:
            typed.add("NA")
    optional = reader.absorbed - reader.needed - tolerant
    return replace(
        expression,
        tolerant=tuple(sorted(tolerant)),
        optional=tuple(sorted(n for n in optional if n not in source.extras)),
        makes_missing=not _MAKES_MISSING.isdisjoint(typed),
    )


class _Reader:
    """Walks down from the root. Code is `foreign` below anything but R's operators and functions.

    There, missing values mean what they mean to pandas, and the rows' order may matter.
    """

    def __init__(
        self, expression: Expression, words: Words, source: Source, discrete: set[str]
    ) -> None:
        self.expression = replace(expression, inputs=dict(expression.inputs))
        self._words, self._source, self._discrete = words, source, discrete
        self.ordered: dict[str, Expression] = {}
        self.needed: set[str] = set()
        self.absorbed: set[str] = set()

    def read(self, node: ast.AST, absorbed: bool, foreign: bool) -> ast.AST:
        """The node, with names in place of the parts that depend on the order of the rows."""
        if not (inputs := _inputs_in(self.expression, node)):
            return node
        if isinstance(node, ast.Name):
            (self.absorbed if absorbed and not foreign else self.needed).update(inputs)
            return node
        if isinstance(node, ast.Call) and self._is_row_wise(node):
            skips = any(k.arg == "na_rm" for k in node.keywords)
            word = _word(self._words, node.func)
            absorbed |= word in _CAN_DO_WITHOUT or (skips and word in ("pmin", "pmax"))
        elif not isinstance(node, ast.BinOp | ast.UnaryOp | ast.keyword):
            function = getattr(getattr(node, "func", None), "id", "")
            if not foreign and self.expression.builtins.get(function) not in CUMULATIVE:
                self._blind(node)
            part = _part(self.expression, node, "")
            below, foreign, depends = foreign, True, self._depends_on_order(node, part)
            if depends:
                return self.read(self._lifted(node, part), absorbed, below)
            if depends is False or isinstance(node, _OWN_SCOPE):
                self.needed |= inputs
                return node
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                child[:] = [
                    self.read(c, absorbed, foreign) if isinstance(c, ast.AST) else c for c in child
                ]
            elif isinstance(child, ast.AST):
                setattr(node, field, self.read(child, absorbed, foreign))
        return node

    def _is_row_wise(self, call: ast.Call) -> bool:
        builtins, function = self.expression.builtins, call.func
        if isinstance(function, ast.Attribute):
            is_numpy = builtins.get(getattr(function.value, "id", "")) == "np"
            return is_numpy and isinstance(getattr(np, function.attr, None), np.ufunc)
        return builtins.get(getattr(function, "id", "")) in ROW_WISE

    def _blind(self, node: ast.AST) -> None:
        for call in ast.walk(node):
            if isinstance(call, ast.Call) and _word(self._words, call.func) in COMPARISONS:
                call.keywords = [ast.keyword("blind", ast.Constant(True))]

    def _depends_on_order(self, node: ast.AST, part: Expression) -> bool | None:
        if all(map(_is_plainly_by_row, ast.walk(node))):
            return False
        if not isinstance(node, ast.expr) or isinstance(node, ast.Starred | ast.Slice):
            return None
        return depends_on_order(self._source, part, self._discrete)

    def _lifted(self, node: ast.AST, part: Expression) -> ast.Name:
        name, key = self._typed(node), f"_part{len(self.expression.inputs)}"
        while name in self._source:
            name += " "
        self.ordered[name], self.expression.inputs[key] = replace(part, text=name), name
        return ast.Name(key, ast.Load())

    def _typed(self, node: ast.AST) -> str:
        """The code with its own names back in it."""
        names, tree = {**self._words, **self.expression.inputs}, ast.parse(ast.unparse(node))
        for part in ast.walk(tree):
            if isinstance(part, ast.Call):
                part.keywords = [k for k in part.keywords if k.arg != "blind"]
            elif isinstance(part, ast.Name):
                part.id = names.get(part.id, part.id)
        return ast.unparse(tree)


def _is_plainly_by_row(node: ast.AST) -> bool:
    """Whether a node plainly works row by row, as `X[:, 0]` and `g.str.upper()` do."""
    if isinstance(node, ast.Call) and isinstance(method := node.func, ast.Attribute):
        return method.attr in _BY_CELL or getattr(method.value, "attr", "") in ("str", "dt")
    if not isinstance(node, ast.Subscript):
        return not isinstance(node, (ast.Call, *_OWN_SCOPE))
    at = node.slice
    if isinstance(at, ast.Tuple) and at.elts:
        return isinstance(at.elts[0], ast.Slice) and not any(ast.iter_child_nodes(at.elts[0]))
    return isinstance(at, ast.Constant) and isinstance(at.value, str)


def _part(expression: Expression, node: ast.AST, text: str) -> Expression:
    """The expression of one node, with the names that it uses."""
    used = {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}
    inputs, builtins, constants = (
        {key: value for key, value in names.items() if key in used}
        for names in (expression.inputs, expression.builtins, expression.constants)
    )
    return Expression(text, ast.unparse(node), inputs, builtins, constants)


def _word(words: Words, node: ast.AST) -> str:
    """The name of an attribute, of a built-in name or of a function of the caller's."""
    if not isinstance(node, ast.Name):
        return getattr(node, "attr", "")
    return words.get(node.id, "")


def _inputs_in(expression: Expression, *nodes: ast.AST) -> set[str]:
    keys = (name.id for node in nodes for name in ast.walk(node) if isinstance(name, ast.Name))
    return {expression.inputs[key] for key in keys if key in expression.inputs}


def _made_factors(expression: Expression, words: Words, tree: ast.AST) -> set[str]:
    nodes: list[ast.AST] = []
    for call in ast.walk(tree):
        if isinstance(call, ast.Call):
            word = _word(words, call.func)
            if word in FACTOR_MAKERS or word == "groupby":
                nodes += call.args if word == "strata" else call.args[:1]
            elif word == "astype":
                nodes += ast.iter_child_nodes(call.func)
    return _inputs_in(expression, *(node for node in nodes if isinstance(node, ast.Name)))
