"""What every front end does with its call: R's spellings, unknown keywords, the caller's names."""

import functools
import inspect
import numbers
import reprlib
import sys
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar

from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, did_you_mean, is_internal

P = ParamSpec("P")
R = TypeVar("R")

R_SPELLINGS = {
    "M": "max_size",
    "N": "n_select",
    "FUNCVFIT": "selector",
    "FUNLM": "estimator",
    "bayesIters": "bayes_iters",
    "bayesTune": "bayes_tune",
    "scale": "standardize",
    "normalize": "standardize",
    "prec": "tol",
    "thresh": "tol",
    "max_ite": "max_iter",
    "maxit": "max_iter",
    "K": "nfolds",
    "fold": "nfolds",
    "verbose": "progress",
    "lambda": "lambda_",
    "lambda_min": "lambda_min_ratio",
    "group": "groups",
    "pweights": "weights",
}
_NOT_NEEDED = {
    "model": "a result keeps what its methods need",
    "x": "model_matrix(data) returns the design, and predictors are passed as X",
    "y": "a result keeps its response",
    "shrink": "the solvers are exact, so nothing is shrunk to help them converge",
    "vis": "call plot() on the result",
    "keep": "a CV always has its out-of-fold predictions, as oof",
    "relax": "call refit() on any model of the path",
}


@dataclass(frozen=True)
class Call:
    """The call in progress: its text for summaries, and the names a formula may use."""

    text: str = ""
    namespace: Mapping[str, Any] = field(default_factory=dict)
    reserved: Mapping[str, Any] = field(default_factory=dict)


_current: ContextVar[Call | None] = ContextVar("hdreg_call", default=None)


def current_call() -> Call:
    """The user's call that is being served."""
    return _current.get() or Call()


@contextmanager
def reserving(**arguments: Any) -> Iterator[None]:
    """Make a design built inside keep the columns that these arguments name out of the dot."""
    token = _current.set(replace(current_call(), reserved=arguments))
    try:
        yield
    finally:
        _current.reset(token)


def front_end(function: Callable[P, R], /, *forwards_to: Callable[..., Any]) -> Callable[P, R]:
    """Wrap a public function or method so that it follows the one calling convention.

    R's spellings are translated, `X=` and `y=` stand for `formula` and `data`, an unknown keyword
    is a TypeError with advice, and `current_call` describes the call while it runs. A function
    that hands `**options` on to others uses `forwarding` instead.
    """
    signature = _merged_signature(function, forwards_to)
    known = frozenset(signature.parameters)
    is_method = "self" in known

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if len(args) > 2 and "kappa" in known and isinstance(args[1], numbers.Real):
            raise InputError(
                f"Only the formula and the data go by position. Write kappa={args[1]}, and name "
                "the arguments after it too."
            )
        keywords = _translate(function.__name__, known, len(args), kwargs)
        caller = sys._getframe(1)
        if is_internal(caller) and _current.get() is not None:
            return function(*args, **keywords)
        text = _call_text(function.__name__, args[is_method:], keywords)
        token = _current.set(Call(text, ChainMap(caller.f_locals, caller.f_globals)))
        try:
            return function(*args, **keywords)
        finally:
            _current.reset(token)

    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    return as_in(*forwards_to)(wrapper) if forwards_to else wrapper


def forwarding(*targets: Callable[..., Any]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`front_end`, where `**options` go to other functions or to a record. `help()` lists them."""
    return lambda function: front_end(function, *targets)


def _merged_signature(
    function: Callable[..., Any], targets: tuple[Callable[..., Any], ...]
) -> inspect.Signature:
    own = inspect.signature(function)
    merged = {name: p for name, p in own.parameters.items() if p.kind != p.VAR_KEYWORD}
    for target in targets:
        for name, parameter in inspect.signature(target).parameters.items():
            if parameter.kind == parameter.KEYWORD_ONLY or isinstance(target, type):
                merged.setdefault(name, parameter.replace(kind=parameter.KEYWORD_ONLY))
    return own.replace(parameters=list(merged.values()))


def _translate(
    function: str, known: frozenset[str], n_positional: int, given: dict[str, Any]
) -> dict[str, Any]:
    spellings = dict(R_SPELLINGS, X="formula")
    if n_positional < 2 and "data" not in given and not isinstance(given.get("y"), bool):
        spellings["y"] = "data"
    if hasattr(given.get("fold"), "__len__") and getattr(given["fold"], "shape", None) != ():
        spellings["fold"] = "foldid"  # flare's is a count, and ncvreg's a label for each row
    if "lambda_min_value" in known:
        del spellings["lambda_min"]  # it could be short for either
    keywords: dict[str, Any] = {}
    for typed, value in given.items():
        name = typed.replace(".", "_")
        name = name if name in known else spellings.get(name, name)
        if name not in known:
            advice = (
                f" R's argument is not needed: {_NOT_NEEDED[typed]}."
                if typed in _NOT_NEEDED
                else did_you_mean(typed, sorted(known))
            )
            if name == "groups" and "cluster" in known:
                advice = " Use cluster= for rows that belong together."
            raise TypeError(f"{function}() has no argument {typed!r}.{advice}")
        if name in keywords:
            raise TypeError(f"{function}() got {name!r} twice, once under another spelling.")
        keywords[name] = value
    return keywords


def _call_text(function: str, args: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    stand_ins = ("X", "y") if args and not isinstance(args[0], str) else ("formula", "data")
    if len(args) == 1:
        stand_ins = ("data", "data")
    parts = [_value_text(value, stand_ins[min(i, 1)]) for i, value in enumerate(args)]
    parts += [f"{name}={_value_text(value, '...')}" for name, value in keywords.items()]
    return f"{function}({', '.join(parts)})"


def _value_text(value: Any, stand_in: str) -> str:
    if isinstance(value, str):
        return repr(value if len(value) <= 200 else value[:196] + " ...")
    if value is None or isinstance(value, bool):
        return repr(value)
    if isinstance(value, numbers.Real):
        return str(value) if isinstance(value, numbers.Integral) else f"{float(value):.6g}"
    if isinstance(value, list | tuple) and stand_in == "..." and len(value) <= 6:
        return reprlib.repr(value)
    return getattr(value, "__name__", stand_in) if callable(value) else stand_in
