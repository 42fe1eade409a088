"""An expression of a formula, and its evaluation on some rows."""

import ast
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.stored import migration, stored
from hdreg.formula.language import functions, released
from hdreg.formula.language.arithmetic import SUMMARIES
from hdreg.formula.language.captured import Captured
from hdreg.formula.language.syntax import (
    parse_python,
    shorten,
)
from hdreg.formula.language.transforms import STATEFUL, for_transform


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
    """True + True is 2, as in R. A seventh of a time span is not cut to whole seconds."""
    if str(getattr(value, "dtype", "")) in ("timedelta64[s]", "timedelta64[ms]"):
        return value.astype("timedelta64[us]")
    is_logical = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(np.float64) if is_logical else value


def _base(value: Any) -> Any:
    return float(value) if isinstance(value, int) else _number(value)


@stored("Expression")
class Expression:
    """Code, what its numbered names stand for, and what its calls learned at the fit.

    `inputs` name columns of the data, `builtins` are keys of `functions.names()`, and `constants`
    came from the caller.

    Attributes
    ----------
    tolerant
        Inputs that the code itself tests for missing values. They are never filled.
    optional
        Inputs that some rows can do without, as in `ifelse(smoker, packs, 0)`.
    ordered
        Inputs that are not columns but parts of the expression, such as `x.shift(1)`, which depend
        on the order of the rows.
    first_release
        It was stored by hdreg 0.1.0, and its functions mean what they meant there.
    """

    text: str
    code: str
    inputs: dict[str, str]
    builtins: dict[str, str]
    constants: dict[str, Any]
    tolerant: tuple[str, ...] = ()
    makes_missing: bool = False
    learned: dict[int, dict[str, Any]] = field(default_factory=dict)
    optional: tuple[str, ...] = ()
    ordered: dict[str, "Expression"] = field(default_factory=dict)
    first_release: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it is computed from."""
        parts = (
            self.ordered[n].columns if n in self.ordered else [n] for n in self.inputs.values()
        )
        return list(dict.fromkeys(name for names in parts for name in names))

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
            if learn:
                _check_arguments(function, args, keywords)
            if not self.first_release and _is_in(function, STATEFUL) and args:
                args = (for_transform(function, args[0]), *args[1:])
            result = _apply(function, state, args, keywords)
            if learn and not state and _is_summary(function, result, n_rows):
                state["value"] = result
            if learn and state:
                self.learned[number] = state
            return result

        names = {"__builtins__": {"__import__": __import__}, "_call": call}
        names |= {"_number": _number, "_base": _base}
        known = functions.names() | (released.FUNCTIONS if self.first_release else {})
        names |= {key: known[name] for key, name in self.builtins.items()}
        for key, name in self.inputs.items():
            names[key] = _nullable(inputs[name]) if name in self.optional else inputs[name].copy()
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
        return InputError(f"{shorten(self.text)!r} cannot be computed. {cause}")


@migration("Expression", version=1)
def _of_first_release(fields: dict[str, Any]) -> dict[str, Any]:
    return {**fields, "first_release": True}


def _nullable(column: pd.Series) -> pd.Series:
    is_logical = column.dtype == object and pd.api.types.infer_dtype(column) == "boolean"
    return column.astype("boolean") if is_logical else column.copy()


def _is_in(function: Any, functions: Iterable[Any]) -> bool:
    return any(function is other for other in functions)


def _check_arguments(function: Any, args: Any, keywords: dict[str, Any]) -> None:
    """Refuse what a function of ours does not take, and what NumPy would take for `out=`."""
    ours = [name for name, known in functions.names().items() if known is function]
    if isinstance(function, np.ufunc):
        if len(args) > function.nin or "out" in keywords:
            twin = {"maximum": "pmax", "minimum": "pmin"}.get(function.__name__)
            raise InputError(
                f"{function.__name__} takes {function.nin} argument{'s' * (function.nin > 1)}, "
                f"and would overwrite another.{f' {twin} takes any number.' if twin else ''}"
            )
        return
    module = (
        getattr(function, "__module__", None) or type(getattr(function, "__self__", 0)).__module__
    )
    is_ours = bool(ours) and module.startswith("hdreg")
    if not (is_ours or module.startswith("numpy")):
        return
    try:
        signature = inspect.signature(function)
    except ValueError:
        return
    state = [None] * _is_in(function, STATEFUL)
    try:
        given = signature.bind(*state, *args, **keywords).arguments
    except TypeError as error:
        if is_ours:
            takes = [p.name.strip("_").replace("_", ".") for p in signature.parameters.values()]
            listed = ", ".join(takes[len(state) :])
            raise InputError(f"{ours[0]}({listed}) was given other arguments: {error}.") from None
        return
    for name in ("degree", "df", "digits", "trim") if is_ours else ():
        if np.ndim(given.get(name, 0)):
            raise InputError(f"{ours[0]} takes one column, and its {name} must be one number.")
    if given.get("out") is not None:
        raise InputError(f"{function.__name__} would take an argument for out=, and overwrite it.")


def _apply(function: Any, state: dict[str, Any], args: Any, keywords: dict[str, Any]) -> Any:
    if _is_in(function, STATEFUL):
        return function(state, *args, **keywords)
    if hasattr(function, "__patsy_stateful_transform__"):
        from hdreg.formula.language.patsy_parts import call_stateful

        return call_stateful(function, state, *args, **keywords)
    if isinstance(function, np.ufunc) and "?" not in function.types[0].partition("->")[0]:
        args = [*map(_number, args)]  # NumPy would compute exp(True) in half precision
    if isinstance(function, np.ufunc) and len(args) > function.nin:  # only in a fit of 0.1.0
        return function(*args[: function.nin], out=tuple(args[function.nin :]))
    return function(*args, **keywords)


def _is_summary(function: Any, result: Any, n_rows: int) -> bool:
    """Whether a call gave something like a mean or quantiles, which new rows must not change."""
    if function is len or _is_in(function, SUMMARIES.values()):
        return function is not len
    if isinstance(result, np.ndarray):
        return result.ndim == 0 or (result.ndim == 1 and len(result) != n_rows)
    return isinstance(result, int | float | np.number | pd.Timestamp)
