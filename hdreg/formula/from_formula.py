"""The (formula, data) form, and the (X, y) form for a frame, which is "y ~ ." by another name."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import current_call
from hdreg.base.errors import InputError
from hdreg.formula.advice.stray_columns import refuse_misread
from hdreg.formula.advice.text import refuse_numbers_as_text
from hdreg.formula.assemble.layout import TermLayout, outcome_parts
from hdreg.formula.assemble.response import arrange, response_parts
from hdreg.formula.assemble.variables import Variable
from hdreg.formula.design import Design
from hdreg.formula.from_arrays import positions_in, response_name, with_unpenalized
from hdreg.formula.from_terms import Evaluation
from hdreg.formula.language.model_terms import ModelTerms, read_terms, refuse_response_on_right
from hdreg.formula.language.scope import Scope, source_for
from hdreg.formula.language.syntax import Formula, parse, shorten
from hdreg.formula.request import Request, Sample
from hdreg.formula.tables import inputs as raw
from hdreg.formula.tables.columns import as_factor
from hdreg.formula.tables.source import Source

_LABEL = re.compile(r"[^+]+\[(\d+|T\..*)\]")
_SPARE_CELLS = 2**20
_SPARE_COLUMNS = 4, 32


def design_from_formula(text: str, data: Any, request: Request) -> Design:
    """The design of a formula, on the data and the caller's variables."""
    formula = parse(text)
    if formula.response is None:
        raise InputError(f"The formula {shorten(text)!r} has no response. Put one before the '~'.")
    namespace = current_call().namespace
    scope = Scope(source_for(data, [formula.response, *formula.atoms], namespace), namespace, text)
    outcome = scope.variable(formula.response)
    scope.responses.update(outcome.inputs)
    scope.left_out.update(outcome.inputs)
    sample = Sample(scope.source, request)
    free_terms, free_labels = _terms_and_labels(request.unpenalized, scope.source)
    model = _terms(scope, formula, sample, free_terms)
    refuse_response_on_right(scope, outcome, model.terms)
    inputs = {n: raw.read_input(scope.source, n, discrete=False) for n in outcome.inputs}
    for name in outcome.needs:
        sample.filter.drop(name, raw.holes(inputs[name]))
    if request.kind in ("numeric", "count", "survival"):
        _refuse_text_response(outcome, inputs)
    evaluation = Evaluation(scope, model, sample)
    rows = sample.filter.positions()
    parts = outcome_parts(outcome, inputs, rows, scope.source.index, learn=True)
    sample.require_response(arrange(outcome.label, parts, request.kind), rows)
    rows, made = evaluation.finish(outcome=outcome)
    design = sample.design(text, outcome.label, rows, made)
    design = with_unpenalized(design, free_labels) if free_labels else design
    return _with_spare(design, sample.source)


def design_from_frame(source: Source, y: Any, request: Request) -> Design:
    """The design of all the columns of a frame. `y` may name one of them."""
    refuse_misread(source)
    is_pandas = isinstance(y, pd.Series | pd.DataFrame)
    if is_pandas and not source.labelled and len(y) == len(source.index):
        source = source.indexed(y.index)
    name = y if isinstance(y, str) else response_name(y)
    given = source.argument("y", y)
    parts = arrange(name, response_parts(name, given), request.kind)
    scope = Scope(source, current_call().namespace, "")
    if isinstance(y, str):
        scope.left_out.add(y)
    elif isinstance(given, pd.Series) and name in source and given.equals(source.column(name)):
        raise InputError(f"The response {name!r} is also a column of X. Drop it from X.")
    sample = Sample(source, request)
    sample.require_response(parts)
    left_out = scope.left_out.union(request.named_columns)
    names = tuple(column for column in source.names if column not in left_out)
    model = _terms(scope, parse("~ ."), sample, _by_name(request.unpenalized, source, names))
    rows, made = Evaluation(scope, model, sample, flags_are_numbers=True).finish(positional=names)
    return _with_spare(sample.design(None, name, rows, made), source)


def _refuse_text_response(outcome: Variable, inputs: dict[str, Any]) -> None:
    """Look before rows are dropped, since the row that made a column text is often incomplete."""
    name = outcome.inputs[0]
    is_number = outcome.expression is None or outcome.label.startswith(f"Surv({name},")
    if is_number and isinstance(inputs[name], pd.Series) and inputs[name].dtype == object:
        refuse_numbers_as_text(name, as_factor(name, inputs[name]))


def _terms(scope: Scope, formula: Formula, sample: Sample, unpenalized: Any) -> ModelTerms:
    scope.left_out.update(sample.request.named_columns)
    model = read_terms(scope, formula, unpenalized, int(sample.filter.wanted.sum()))
    if model.strata and sample.request.kind != "survival":
        raise InputError("strata() belongs to Cox models. Pass family='cox', or use factor().")
    return model


def _terms_and_labels(unpenalized: Any, source: Source) -> tuple[Any, list[str]]:
    """Set apart the labels of single columns of a term, such as "X[0]" and "g[T.b]"."""
    if unpenalized is None:
        return None, []
    is_list = isinstance(unpenalized, Iterable) and not isinstance(unpenalized, str)
    items = list(unpenalized) if is_list else [unpenalized]
    labels = [i for i in map(str, items) if _LABEL.fullmatch(i) and i not in source]
    return [item for item in items if str(item) not in labels], labels


def _by_name(unpenalized: Any, source: Source, names: tuple[str, ...]) -> Any:
    """Positions or a mask as names, unless the numbers are themselves the columns' names."""
    at = None if unpenalized is None else np.atleast_1d(np.asarray(unpenalized, dtype=object))
    if at is None or all(str(item) in source for item in at.ravel()):
        return unpenalized
    at = positions_in(unpenalized, len(names))
    return unpenalized if at is None else [names[position] for position in at]


def _with_spare(design: Design, source: Source) -> Design:
    """Keep a few columns that are not in X as they stand, for `cv(groups="site")` and the like."""
    layout = design.spec.layout
    assert isinstance(layout, TermLayout)
    plain = set(layout.plan.plain)
    others = [name for name in source.position if name not in plain]
    room = int(np.clip(_SPARE_CELLS // len(design.rows), *_SPARE_COLUMNS))
    if len(others) > room:  # labels are likelier to be wanted than measurements
        others.sort(key=lambda name: source.types[source.position[name]].kind == "f")
    for name in others[:room]:
        design.spare[name] = source.frame.iloc[:, source.position[name]].array.take(design.rows)
    return design
