"""A regression's one pass: parse, find the columns, choose the rows, evaluate, code, fill.

What the pass learns is kept as a Recipe, which prediction and the folds replay.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hdreg.base.calls import current_call
from hdreg.base.checks import check_flag
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.data.problem import Imputer, Problem, as_store
from hdreg.formula.advice.text import refuse_numbers_as_text, warn_of_odd_levels
from hdreg.formula.assemble.plan import plan_columns, require_distinct_labels
from hdreg.formula.assemble.recipe import MatrixRecipe, Recipe
from hdreg.formula.assemble.response import (
    ResponseColumn,
    arrange,
    formula_parts,
    learn_response,
    require_response,
)
from hdreg.formula.assemble.variables import Value, total_offset
from hdreg.formula.design import Design, spare_columns, variable_labels
from hdreg.formula.find import ModelFrame, Request, find_columns
from hdreg.formula.groupings import (
    parts_of,
)
from hdreg.formula.kept_inputs import keep_inputs
from hdreg.formula.language.responses import combine, warn_of_odd_strata
from hdreg.formula.missing.impute import CellImputer, filled_notes, learn_fills
from hdreg.formula.missing.refill import make_imputer, with_fills_stored
from hdreg.formula.opened.phenotypes import coded_notes
from hdreg.formula.opened.recipe import add_opened, drop_unmatched
from hdreg.formula.review import check_for_copies, warn_of_stray_values
from hdreg.formula.roles import Roles, as_terms, check_treatments, column_names, positions_in
from hdreg.formula.row_roles import RowRoles
from hdreg.formula.spec import Spec
from hdreg.formula.tables.cells import Numbers, empty_error, sparse_pairs_error
from hdreg.formula.tables.columns import Factor
from hdreg.formula.tables.inputs import as_input, holes, missing_in, take
from hdreg.formula.tables.matrices import require_measurable
from hdreg.formula.tables.sample import check_missing

_WITH_BASELINE = ("survival", "ordered")
"""Responses whose likelihood holds a baseline hazard or cut points, in an intercept's place."""

_Coded: TypeAlias = tuple[Recipe | MatrixRecipe, dict[str, Bools]]


class _Evaluated(NamedTuple):
    """The rows that are used, the variables' values and contrasts, and what filled the inputs."""

    rows: Ints
    values: list[Value]
    contrasts: list[Any]
    offset: Floats | None
    strata: Factor | None
    fills: dict[str, Any]
    plain_fills: Floats | None


class _Filled(NamedTuple):
    X: Array
    imputer: Imputer | None = None
    pairwise: bool = False


def build_design(formula: Any, data: Any, **options: Any) -> Design:
    """Check a formula and its data, or X and y, and turn them into arrays.

    `options` are a Request's. Names that the data lack come from the caller of the front end.
    """
    request = Request(**options)
    missing = check_missing(request.missing, request.allow_pairwise)
    intercept = check_flag("intercept", request.intercept)
    table = data if isinstance(formula, str) else formula
    request = _with_treatments(request, formula, table)
    row_roles = RowRoles.of(request, table)
    required = row_roles.required()
    reserved = parts_of(request.reserved or current_call().reserved) | required
    request = request._replace(missing=missing, reserved=reserved)
    frame = find_columns(formula, data, request)
    if request.kind == "ordered" and not (frame.intercept and intercept):
        raise InputError(
            "An ordinal model's cut points are its intercepts, and cannot be left out. Drop "
            "intercept=False, or the formula's '- 1' or '+ 0'."
        )
    frame.intercept &= intercept and request.kind not in _WITH_BASELINE
    rows = _choose_rows(frame, request.kind, required)
    evaluated = _evaluate(frame, rows)
    recipe, marks = _code(frame, evaluated, request.kind)
    filled = _fill(frame, evaluated, recipe)
    if recipe.n_columns == 0 and not (request.allow_empty or frame.opened):
        raise InputError("The model has no predictors. Give at least one column that varies.")
    design = _design(frame, evaluated, (recipe, marks), filled, request)
    if described := variable_labels(table):
        design = design.changed(variable_labels=described)
    if request.with_margins or not request.for_inference:
        design = design.changed(inputs=keep_inputs(recipe, frame.inputs, frame.plain.X))
    return row_roles.added_to(design, frame.sample.source)


def _with_treatments(request: Request, formula: Any, table: Any) -> Request:
    """The request with the roles of a model of treatments as lists of names or formula text."""
    if request.treatment is None:
        return request
    columns = column_names(table)
    width = None if isinstance(formula, str) else (*np.shape(formula), 1)[1]
    terms: dict[str, Any] = {
        r: as_terms(r, v, columns, width) for r, v in request.term_roles.items()
    }
    return request._replace(**terms)


def _choose_rows(frame: ModelFrame, kind: str, required: dict[str, Any]) -> Ints:
    """Leave out the rows that lack something, and cut the frame to the others."""
    sample, outcome = frame.sample, frame.outcome
    for argument, given in required.items():
        sample.require(argument, given)
    if sample.missing == "mean":
        for name, value in frame.unfilled.items():
            sample.drop(name, holes(as_input(name, value)))
    unfilled = [*([outcome] if outcome else []), *frame.offsets, *frame.strata]
    for variable in unfilled:
        for name in variable.needs:
            sample.drop(name, holes(frame.inputs[name]))
    if sample.missing in ("drop", "raise"):
        sample.drop_cells(frame.plain)
        for name in dict.fromkeys(name for v in frame.variables for name in v.needs):
            sample.drop(name, holes(frame.inputs[name]), fillable=True)
    rows = _cut(frame, np.arange(len(sample.index)))
    dropping = frame.variables if sample.missing in ("drop", "raise") else []
    for number, variable in enumerate([*unfilled, *dropping]):
        for name, marks in variable.lacking(frame.inputs).items():
            sample.drop(name, sample.among(rows, marks), fillable=number >= len(unfilled))
    frame.notes += drop_unmatched(frame.opened, sample, sample.positions())
    rows = _cut(frame, rows)
    if outcome is not None:
        parts = formula_parts(outcome, frame.inputs, sample.labels_of(rows), learn=True)
        frame.parts = arrange(outcome.label, parts, kind)
        require_response(sample, frame.parts, rows, kind)
    return _cut(frame, rows)


def _cut(frame: ModelFrame, rows: Ints) -> Ints:
    """Cut the inputs and the response, which cover `rows`, to the rows that are still kept."""
    kept = frame.sample.positions()
    if len(kept) < len(rows):
        within = rows.searchsorted(kept)
        frame.inputs = {name: take(value, within) for name, value in frame.inputs.items()}
        frame.parts = [ResponseColumn(name, values[within]) for name, values in frame.parts]
    return kept


def _evaluate(frame: ModelFrame, rows: Ints) -> _Evaluated:
    """Learn the fills and the transforms. A row where an expression comes out missing goes."""
    sample, fills, values, contrasts = frame.sample, {}, [], []
    index = sample.labels_of(rows)
    if sample.missing == "mean":
        needed = {name: frame.inputs[name] for v in frame.variables for name in v.fillable}
        fills = learn_fills(needed, frame.discrete, sample.weights_of(rows), index)
    for group in (frame.variables, frame.offsets, frame.strata):
        for number, variable in enumerate(group):
            group[number], value, contrast = variable.learn(
                frame.inputs, fills if group is frame.variables else {}, index
            )
            if sample.missing != "pairwise" or group is not frame.variables:
                sample.drop(variable.label, sample.among(rows, holes(value)))
            values.append(value)
            contrasts.append(contrast)
    if len(kept := _cut(frame, rows)) < len(rows):
        values = [take(value, rows.searchsorted(kept)) for value in values]
    frame.plain.keep_rows(kept)
    means = frame.plain.fill(sample.weights_of(kept)) if sample.missing == "mean" else None
    first, last = len(frame.variables), len(values) - len(frame.strata)
    offset = total_offset(frame.offsets, values[first:last])
    if sample.offset is not None:
        offset = sample.offset[kept] + (0 if offset is None else offset)
    factors = [value for value in values[last:] if isinstance(value, Factor)]
    strata = combine(factors).trimmed() if factors else None
    return _Evaluated(kept, values[:first], contrasts, offset, strata, fills, means)


def _code(frame: ModelFrame, evaluated: _Evaluated, kind: str) -> _Coded:
    """Learn the factors' levels, and plan the columns. Also marks those of each role."""
    if frame.terms is None:
        return MatrixRecipe(frame.plain.X.shape[1], evaluated.plain_fills), {}
    variables, values, factors = frame.variables, evaluated.values, {}
    weights = frame.sample.weights_of(evaluated.rows)
    for number, variable in enumerate(variables):
        if isinstance(value := values[number], Factor):
            values[number] = factors[variable.label] = factor = value.trimmed()
            if not factor.levels:
                raise empty_error(variable.label)
            if not factor.declared and variable.expression is not None:
                refuse_numbers_as_text(variable.label, factor.tally())
            variables[number] = variable.with_levels(factor, evaluated.contrasts[number], weights)
    stratified = [variable.label for variable in frame.strata]
    warn_of_odd_levels({label: f for label, f in factors.items() if label not in stratified})
    if evaluated.strata is not None:
        warn_of_odd_strata(" + ".join(stratified), evaluated.strata.levels)
    has_baseline = frame.intercept or kind in _WITH_BASELINE
    plan, widths = plan_columns(frame.terms, frame.names, variables, has_baseline, stratified)
    lone = [label for label, factor in factors.items() if len(factor.levels) == 1]
    if lone and not widths.all():
        frame.notes.append(f"No columns for factors with one level: {list_some(lone)}.")
    require_distinct_labels(plan, frame.intercept)
    used = {name for v in (*variables, *frame.offsets, *frame.strata) for name in v.data_columns}
    extras = frame.sample.source.extras
    frames = {n: v for n, v in extras.items() if n in used and isinstance(v, pd.DataFrame)}
    recipe = Recipe(
        plan,
        frame.outcome,
        tuple(frame.offsets),
        tuple(frame.strata),
        None if evaluated.strata is None else evaluated.strata.levels,
        evaluated.plain_fills,
        evaluated.fills,
        frame.discrete,
        frame.spread,
        {name: tuple(value.columns) for name, value in frames.items()},
        frame.positional,
    )
    marks = {role: np.array(own, dtype=bool) for role, own in frame.role_terms.items()}
    if "treatment" in marks and (constant := marks["treatment"] & (widths == 0)).any():
        name = ":".join(plan.names[member] for member in frame.terms[constant.argmax()])
        raise InputError(
            f"The treatment {name!r} is constant in the {len(evaluated.rows):,} rows that are "
            "used, so there is nothing to compare."
        )
    return recipe, {role: np.repeat(own, widths) for role, own in marks.items()}


def _fill(frame: ModelFrame, evaluated: _Evaluated, recipe: Recipe | MatrixRecipe) -> _Filled:
    """Make the matrix, and say which of its cells were filled in or are still missing."""
    plain, missing, fills = frame.plain, frame.sample.missing, evaluated.fills
    weights = frame.sample.weights_of(evaluated.rows)
    if missing == "mean":
        others = fills.keys() - frame.names
        cells = [plain.cells, *(missing_in(frame.inputs[name]) for name in others)]
        frame.cautions += filled_notes(*cells, for_inference=frame.sample.for_inference)
    if isinstance(recipe, MatrixRecipe):
        if not plain.cells.rows.size:
            return _Filled(plain.X)
        if missing == "mean":
            return _Filled(plain.X, CellImputer(*plain.cells, weights))
        plain.require_pairs()
        return _Filled(plain.X, pairwise=True)
    plan = recipe.plan
    with np.errstate(over="ignore", invalid="ignore"):
        X = plan.matrix(plain.X, evaluated.values)
    if missing == "pairwise":
        for start, width, term, _ in plan.blocks:
            for value in (evaluated.values[m - len(plan.plain)] for m in term if plan.variable(m)):
                if isinstance(value, Factor) and (absent := holes(value)).any():
                    if not isinstance(X, np.ndarray):
                        raise sparse_pairs_error()
                    X[absent, start : start + width] = np.nan
    if missing == "pairwise" or (frame.terms and len(frame.terms[-1]) > 1):  # products overflow
        whole = Numbers(X, True, lambda j: plan.labels()[j], frame.sample.labels_of(evaluated.rows))
        whole.require_pairs()
        if whole.cells.rows.size:
            return _Filled(X, pairwise=True)
    if missing != "mean":
        return _Filled(X)
    imputer = make_imputer(plan, plain, frame.inputs, fills, frame.discrete, weights)
    return _Filled(with_fills_stored(X, imputer), imputer)


def _columns_of(role: str, marks: dict[str, Bools], frame: ModelFrame, spec: Spec) -> Bools:
    """Marks the columns of a role: those of its terms, and those that it names singly."""
    chosen = np.zeros(spec.recipe.n_columns, dtype=bool)
    if role in marks:
        chosen[: len(marks[role])] = marks[role]
    if (named := frame.role_columns.get(role)) is not None:
        at = positions_in(role, named, len(chosen))
        chosen[spec.resolve(named) if at is None else at] = True
    return chosen


def _used_columns(frame: ModelFrame, request: Request) -> set[str]:
    variables = (*filter(None, [frame.outcome]), *frame.variables, *frame.offsets, *frame.strata)
    inputs = (name for variable in variables for name in variable.data_columns)
    return {frame.response, *frame.names, *inputs, *request.named_columns}


def _design(
    frame: ModelFrame, evaluated: _Evaluated, planned: _Coded, filled: _Filled, request: Request
) -> Design:
    """Code the response, and put the arrays and their labels together."""
    sample, source, rows = frame.sample, frame.sample.source, evaluated.rows
    index, weights, (recipe, marks) = sample.labels_of(rows), sample.weights_of(rows), planned
    coding, y, trials = learn_response(
        frame.response, frame.parts, request.family, request.event, index, evaluated.offset, weights
    )
    sample.warn_of_losses()
    warn_of_stray_values(frame, rows, index)
    offset = request.offset if isinstance(request.offset, str) else request.offset is not None
    weighted_by = request.weights if isinstance(request.weights, str) else None
    spec, store = Spec(frame.text, recipe, coding, offset, weighted_by), as_store(filled.X)
    used = _used_columns(frame, request) if frame.coded else set()
    coded = {name: count for name, count in frame.coded.items() if name in used}
    if frame.opened:
        whole, store, notes = add_opened(
            recipe, filled.X, frame.opened, source, rows, weights, sample.missing
        )
        frame.notes += notes
        whole = replace(whole, coded=tuple(coded))
        spec, filled = replace(spec, recipe=whole), _Filled(filled.X)  # folds keep the fit's fills
    free, treatments, instruments = (
        _columns_of("unpenalized", marks, frame, spec),
        rows[:0],
        rows[:0],
    )
    if request.treatment is not None:
        treatments = np.flatnonzero(_columns_of("treatment", marks, frame, spec))
        instruments = np.flatnonzero(_columns_of("instruments", marks, frame, spec))
        imputed = filled.imputer.columns if isinstance(filled.imputer, CellImputer) else rows[:0]
        check_treatments(treatments, instruments, imputed, spec.columns)
    require_measurable(filled.X, lambda j: spec.columns[j])
    if not filled.pairwise:
        check_for_copies(frame, spec, store, y)
    problem = Problem(
        store,
        y,
        weights=weights,
        offset=evaluated.offset,
        trials=trials,
        strata=None if evaluated.strata is None else evaluated.strata.codes,
        unpenalized=free if free.any() else None,
        intercept=frame.intercept,
        imputer=filled.imputer,
        pairwise=filled.pairwise,
        borrowed=frame.plain.borrowed and filled.X is frame.plain.X and not frame.opened,
    )
    reserved = {
        value: source.argument(argument, value).array.take(rows)
        for argument, value in request.reserved.items()
        if isinstance(value, str)
    }
    reserved |= {key: source.column(key).array.take(rows) for key in sorted(source.keys)}
    notes = [match.note(name) for name, match in source.matches.items()] + coded_notes(coded)
    design = Design(
        problem,
        spec,
        index,
        sample.n_dropped,
        current_call().text,
        (*notes, *frame.notes, *frame.cautions),
        source.index,
        rows,
        source.labelled,
        reserved,
        Roles(treatments, instruments),
        cautions=tuple(frame.cautions),
    )
    design.spare.update(spare_columns(source, {*frame.names, *reserved}, rows))
    return design
