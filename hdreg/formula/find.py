"""The first steps of a regression's pass: parse the formula, and find the columns that it uses."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.calls import current_call
from hdreg.base.errors import InputError
from hdreg.families import Family
from hdreg.formula.advice.files import refuse_misread, report_stray_columns
from hdreg.formula.advice.text import (
    dates_error,
    refuse_identifier,
    refuse_numbers_as_text,
    refuse_quantities,
)
from hdreg.formula.assemble.response import (
    ResponseColumn,
    arrange,
    require_response,
    response_parts,
)
from hdreg.formula.assemble.variables import Variable, read_inputs
from hdreg.formula.language.model_terms import ModelTerms, read_terms, used_members
from hdreg.formula.language.order import same_row_columns
from hdreg.formula.language.scope import Scope, source_for
from hdreg.formula.language.syntax import Formula, parse, shorten
from hdreg.formula.language.terms import Term
from hdreg.formula.language.treatments import check_controls
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.opened.phenotypes import blanked, blanked_response
from hdreg.formula.opened.terms import opened_terms, own_labels, set_apart
from hdreg.formula.roles import positions_in
from hdreg.formula.tables.cells import Numbers
from hdreg.formula.tables.columns import Factor, as_factor, as_values, holds_spans, is_logical
from hdreg.formula.tables.inputs import holes
from hdreg.formula.tables.matching import Match, is_row_numbers, key_columns
from hdreg.formula.tables.matrices import as_array, as_matrix
from hdreg.formula.tables.sample import Sample
from hdreg.formula.tables.source import RowsOnly, Source, default_name, default_names, is_table

_LABEL = re.compile(r"[^+]+\[(\d+|T\..*)\]")


class Request(NamedTuple):
    """The options of `build_design`.

    Attributes
    ----------
    treatment, instruments, unpenalized
        Roles that hold terms, which join the formula's.
    cluster, absorb
        Roles that hold one or more factors.
    labels, numbers
        Other roles with one label or one number a row, by their arguments' names. As with those
        above, a column that one names is left out of ".", and a row that lacks a value is dropped.
        They come back in `Design.roles`.
    reserved
        Arguments whose columns are left out of "." and kept for `Design.align`, but cost no rows.
    allow_empty
        Whether a model may have no predictors.
    for_inference
        The fit gives p-values or the like. A copy of the response is then an error, and messages on
        missing values say what filling them does to a table.
    with_margins
        Such a fit keeps its variables all the same, as one that predicts does.
    """

    family: Family
    subset: Any = None
    weights: Any = None
    offset: Any = None
    missing: str = "drop"
    unpenalized: Any = None
    event: Any = None
    intercept: bool = True
    allow_pairwise: bool = False
    allow_empty: bool = False
    for_inference: bool = False
    with_margins: bool = False
    treatment: Any = None
    instruments: Any = None
    cluster: Any = None
    absorb: Any = None
    labels: Mapping[str, Any] = {}
    numbers: Mapping[str, Any] = {}
    reserved: Mapping[str, Any] = {}

    @property
    def term_roles(self) -> dict[str, Any]:
        """The roles that hold terms, if they were given."""
        given = {role: getattr(self, role) for role in ("treatment", "instruments", "unpenalized")}
        return {role: value for role, value in given.items() if value is not None}

    @property
    def kind(self) -> str:
        return self.family.response

    @property
    def named_columns(self) -> list[str]:
        given = (self.subset, self.weights, self.offset, *self.reserved.values())
        return [value for value in given if isinstance(value, str)]

    def sample(self, source: Source) -> Sample:
        given = self.missing, self.subset, self.weights, self.offset
        return Sample(source, *given, for_inference=self.for_inference)


@dataclass
class ModelFrame:
    """The columns that one fit uses. They cover all the rows at first, and then those chosen.

    Attributes
    ----------
    response, outcome, parts
        The response's name; how a formula computes it; and its columns, once they are known.
    plain, names
        The numeric columns that are used as they stand, and their names.
    terms, role_terms
        Products of members, which count the `plain` columns and then the `variables`, and which
        of them have each role. A matrix has no terms.
    role_columns
        For each role, the columns that were given by label, position or mask.
    unfilled
        The inputs of treatments and instruments, which missing="mean" does not fill.
    inputs
        What the outcome, the variables, the offsets and the strata are computed from.
    discrete, spread, positional
        As in a Recipe.
    opened
        Matrices whose columns follow all the others, by name.
    coded
        Beside a .bed, how often -9 stood in each column where it means missing.
    """

    sample: Sample
    response: str
    plain: Numbers
    text: str | None = None
    outcome: Variable | None = None
    parts: list[ResponseColumn] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    offsets: list[Variable] = field(default_factory=list)
    strata: list[Variable] = field(default_factory=list)
    terms: list[Term] | None = None
    role_terms: dict[str, list[bool]] = field(default_factory=dict)
    role_columns: dict[str, Any] = field(default_factory=dict)
    unfilled: dict[str, Any] = field(default_factory=dict)
    intercept: bool = True
    inputs: dict[str, Any] = field(default_factory=dict)
    discrete: tuple[str, ...] = ()
    spread: dict[str, Any] = field(default_factory=dict)
    positional: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    opened: dict[str, OpenedMatrix] = field(default_factory=dict)
    coded: dict[str, int] = field(default_factory=dict)


def find_columns(formula: Any, data: Any, request: Request) -> ModelFrame:
    """The model frame of a formula and its data, or of X and y."""
    if isinstance(formula, str):
        return _of_formula(formula, data, request)
    if formula is None or data is None:
        raise InputError("Pass a formula and its data, as in ('y ~ .', data), or both X and y.")
    if isinstance(data, str) and "~" in data:
        raise InputError(f"The formula comes first and the data second: ({data!r}, data).")
    if isinstance(formula, OpenedMatrix):
        return _of_opened(formula, data, request)
    if isinstance(formula, pd.Series):
        formula = formula.to_frame("x1" if formula.name is None else formula.name)
    if is_table(formula):
        return _of_table(Source.of(formula, "X"), data, request)
    X = as_array("X", formula)
    if X.dtype.kind in "OUS" and X.ndim == 2:
        frame = pd.DataFrame(X, columns=default_names(X.shape[1])).infer_objects()
        return _of_table(Source(frame, labelled=False), data, request)
    return _of_matrix(X, data, request)


def _of_formula(text: str, data: Any, request: Request) -> ModelFrame:
    formula, namespace = parse(text), current_call().namespace
    if formula.response is None:
        raise InputError(f"The formula {shorten(text)!r} has no response. Put one before the '~'.")
    data, given = set_apart(data)
    source = source_for(data, [formula.response, *formula.atoms], namespace)
    opened, mentioned = opened_terms(formula, given, source, namespace)
    source.extras |= dict.fromkeys(mentioned, pd.DataFrame(index=source.index)) if mentioned else {}
    coded: dict[str, int] = {}
    if any(matrix._alleles is not None for matrix in opened.values()):
        source, coded = blanked(source)
    for name, matrix in opened.items():  # so that "." leaves out the column that holds its IDs
        if matrix._index is not None and not is_row_numbers(matrix._index):
            source.matches[name] = Match(None, "column", key_columns(matrix._index, source.rows)[0])
    scope = Scope(source, namespace, text)
    outcome = Variable.of(scope.variable(formula.response))
    scope.responses.update(outcome.data_columns)
    scope.left_out.update(outcome.data_columns)
    sample = request.sample(scope.source)
    role_terms, role_columns = {}, {}
    for role, named in request.term_roles.items():
        rest, in_opened = own_labels(named, opened)
        role_terms[role], labels = _terms_and_labels(rest, scope.source)
        if labels or in_opened:
            role_columns[role] = [*labels, *in_opened]
    model = _terms(scope, formula, role_terms, sample, request)
    _refuse_response_on_right(scope, outcome, model.terms)
    inputs = read_inputs(scope.source, [outcome], ())
    if request.kind in ("numeric", "numbers", "count", "survival"):
        _refuse_text_response(outcome, inputs)
    frame = _read(scope, model, sample, outcome.label, flags_are_numbers=False)
    frame.outcome, frame.role_columns = outcome, role_columns
    frame.text, frame.opened, frame.coded = text, opened, coded
    frame.spread = {name: own for name, own in frame.spread.items() if name not in mentioned}
    frame.inputs = inputs | frame.inputs
    return frame


def _of_table(source: Source, y: Any, request: Request) -> ModelFrame:
    """All the columns of a frame, which is "y ~ ." by another name. `y` may name one of them."""
    refuse_misread(source.frame)
    source = source.labelled_by("y", y)
    name, parts, sample = _given_response(source, y, request)
    scope = Scope(source, current_call().namespace, "")
    if isinstance(y, str):
        scope.left_out.add(y)
    elif (
        isinstance(y, pd.Series)
        and name in source
        and source.argument("y", y).equals(source.column(name))
    ):
        raise InputError(f"The response {name!r} is also a column of X. Drop it from X.")
    left_out = scope.left_out.union(request.named_columns, source.keys)
    names = tuple(column for column in source.names if column not in left_out)
    roles = {role: _by_name(role, v, source, names) for role, v in request.term_roles.items()}
    model = _terms(scope, parse("~ ."), roles, sample, request)
    frame = _read(scope, model, sample, name, flags_are_numbers=True)
    frame.parts, frame.positional = parts, names
    return frame


def _of_matrix(given: Any, y: Any, request: Request) -> ModelFrame:
    """A matrix of numbers is scanned once, and neither copied nor labelled."""
    X, borrowed = as_matrix("X", given, narrow=True)
    source = RowsOnly(X.shape[0], _own_index(y, X.shape[0]))
    name, parts, sample = _given_response(source, y, request)
    plain = Numbers(X, borrowed, default_name, source.index, sample.wanted)
    return ModelFrame(sample, name, plain, parts=parts, role_columns=request.term_roles)


def _of_opened(matrix: OpenedMatrix, y: Any, request: Request) -> ModelFrame:
    """The rows are those of y, which the matrix's are matched to."""
    if isinstance(y, pd.Series | pd.DataFrame):
        source = RowsOnly(len(y), y.index)
    else:
        source = RowsOnly(len(matrix), matrix._index, opened=matrix._index is not None)
    coded: dict[str, int] = {}
    if matrix._alleles is not None:
        y, coded = blanked_response(y, _response_name(y))
    name, parts, sample = _given_response(source, y, request)
    plain = Numbers(np.empty((len(source.index), 0)), False, default_name, source.index)
    frame = ModelFrame(sample, name, plain, parts=parts, role_columns=request.term_roles)
    frame.opened, frame.coded = {"X": matrix}, coded
    return frame


def _own_index(y: Any, n_rows: int) -> pd.Index | None:
    return y.index if isinstance(y, pd.Series | pd.DataFrame) and len(y) == n_rows else None


def _response_name(y: Any) -> str:
    name = y if isinstance(y, str) else getattr(y, "name", None)
    return name if isinstance(name, str) and name else "y"


def _given_response(
    source: Source, y: Any, request: Request
) -> tuple[str, list[ResponseColumn], Sample]:
    name = _response_name(y)
    parts = arrange(name, response_parts(name, source.argument("y", y)), request.kind)
    sample = request.sample(source)
    require_response(sample, parts, np.arange(len(source.index)), request.kind)
    return name, parts, sample


def _terms(
    scope: Scope, formula: Formula, roles: dict[str, Any], sample: Sample, request: Request
) -> ModelTerms:
    scope.left_out.update(request.named_columns)
    for given in request.reserved.values():
        if isinstance(given, pd.Series) and not is_row_numbers(given.index):
            scope.left_out.update(key_columns(given.index, scope.source.rows)[0])
    model = read_terms(scope, formula, roles, int(sample.wanted.sum()))
    if model.strata and request.kind != "survival":
        raise InputError("strata() belongs to Cox models. Pass family='cox', or use factor().")
    if "treatment" in roles:
        treatments, instruments = (
            sorted(model.roles.get(role, ())) for role in ("treatment", "instruments")
        )
        check_controls(scope, model.terms, treatments, instruments, request.absorb is not None)
    return model


def _read(
    scope: Scope, model: ModelTerms, sample: Sample, response: str, *, flags_are_numbers: bool
) -> ModelFrame:
    """Read the terms' columns. With `flags_are_numbers`, booleans are 0 and 1, not factors."""
    source, members, by_dot, wanted = scope.source, scope.members, scope.by_dot, sample.wanted
    typed = dict(zip(source.names, source.is_number.tolist(), strict=True))
    plain, variables = [], {}
    for member in used_members(model.terms):
        definition = members[member]
        if isinstance(definition, str) and (
            typed.get(definition)
            or _is_plain(source, definition, wanted, member in by_dot, flags_are_numbers)
        ):
            plain.append(member)
        else:
            variables[member] = Variable.of(definition)
    offsets, strata = (
        [Variable.of(members[m]) for m in ms] for ms in (model.offsets, model.strata)
    )
    inputs = read_inputs(source, [*variables.values(), *offsets, *strata], scope.discrete)
    names = [str(members[member]) for member in plain]
    numbers = Numbers(*source.numbers(names), names.__getitem__, source.index, wanted)

    empty = {plain[j] for j in numbers.lacking(wanted.sum())}
    for member in by_dot.intersection(variables):
        value = inputs[str(members[member])]
        if isinstance(value, pd.Series) and wanted.any() and holes(value)[wanted].all():
            empty.add(member)
    empty = (empty & by_dot).difference(*(t for terms in model.roles.values() for t in terms))
    dotted = [str(members[m]) for m in plain if m in by_dot and m not in empty]
    notes = report_stray_columns(source.frame, [str(members[m]) for m in sorted(empty)], dotted)
    terms = model.terms
    if empty:
        terms = [term for term in terms if empty.isdisjoint(term)]
        variables = {m: variable for m, variable in variables.items() if m not in empty}
        plain = [member for member in plain if member not in empty]
        names = [str(members[member]) for member in plain]
        del numbers  # or two copies of the columns would be held at once
        numbers = Numbers(*source.numbers(names), names.__getitem__, source.index, wanted)
    return ModelFrame(
        sample,
        response,
        numbers,
        names=names,
        variables=list(variables.values()),
        offsets=offsets,
        strata=strata,
        terms=_renumbered(terms, [*plain, *variables]),
        role_terms={role: list(map(own.__contains__, terms)) for role, own in model.roles.items()},
        unfilled={name: source.column(name) for name in _treated_inputs(scope, model)},
        intercept=model.intercept,
        inputs=inputs,
        discrete=tuple(sorted(scope.discrete)),
        spread=scope.frames,
        notes=notes,
    )


def _treated_inputs(scope: Scope, model: ModelTerms) -> list[str]:
    terms = (t for role, own in model.roles.items() if role != "unpenalized" for t in sorted(own))
    return [name for member in used_members(terms) for name in scope.inputs(member)]


def _is_plain(source: Source, name: str, wanted: Any, by_dot: bool, flags: bool) -> bool:
    """Whether a column holds numbers although its type does not say so. Text is checked here."""
    column = source.column(name)
    if len(column.shape) > 1:
        return False
    if by_dot and holds_spans(column):
        raise dates_error(name)
    values = as_values(name, column)
    if not isinstance(values, Factor):
        return name in source.position
    if is_logical(values) and not values.declared:
        return flags
    if not values.declared:
        tally = values[wanted].trimmed().tally()
        refuse_numbers_as_text(name, tally)
        if by_dot:
            refuse_quantities(name, tally)
            refuse_identifier(name, tally)
    return False


def _renumbered(terms: list[Term], order: list[int]) -> list[Term]:
    if order == list(range(len(order))):
        return terms
    number = dict(zip(order, range(len(order)), strict=True))
    return [(number[t[0]],) if len(t) == 1 else tuple(number[m] for m in t) for t in terms]


def _refuse_response_on_right(scope: Scope, response: Variable, terms: list[Term]) -> None:
    """Raise if a predictor is the response, or is computed from all of its columns.

    A change from baseline may still be adjusted for the baseline, and a lag is a valid predictor.
    """
    columns = {name for name in response.data_columns if len(scope.source.column(name).shape) == 1}
    any_one = len(columns) == 1 or response.label.startswith("Surv(")
    own = same_row_columns(scope.source, response.expression or response.label, columns)
    for member in used_members(terms):
        definition = scope.members[member]
        label = definition if isinstance(definition, str) else definition.text
        shared = same_row_columns(scope.source, definition, own)
        if label == response.label or (shared and (any_one or shared == columns)):
            raise InputError(
                f"The response {response.label!r} is also among the predictors, in {label!r}. "
                "Remove it from the right-hand side."
            )


def _refuse_text_response(outcome: Variable, inputs: dict[str, Any]) -> None:
    """Look before rows are dropped, since the row that made a column text is often incomplete."""
    name = outcome.inputs[0]
    is_number = outcome.expression is None or outcome.label.startswith(f"Surv({name},")
    if is_number and isinstance(inputs[name], pd.Series) and inputs[name].dtype == object:
        refuse_numbers_as_text(name, as_factor(name, inputs[name]).tally())


def _terms_and_labels(named: Any, source: Source) -> tuple[list[Any], list[str]]:
    """Set apart the labels of single columns of a term, such as "X[0]" and "g[T.b]"."""
    items = list(named) if isinstance(named, Iterable) and not isinstance(named, str) else [named]
    labels = [i for i in map(str, items) if _LABEL.fullmatch(i) and i not in source]
    return [item for item in items if str(item) not in labels], labels


def _by_name(argument: str, given: Any, source: Source, names: tuple[str, ...]) -> Any:
    """Positions or a mask as names, unless the numbers are themselves the columns' names."""
    if all(str(item) in source for item in np.asarray(given, dtype=object).ravel()):
        return given
    at = positions_in(argument, given, len(names))
    return given if at is None else [names[position] for position in at]
