"""The variables of a graphical model."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import current_call
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Bools, Floats, Ints
from hdreg.formula.advice.codes import warn_of_codes
from hdreg.formula.advice.files import refuse_misread, report_stray_columns
from hdreg.formula.advice.text import (
    refuse_identifier,
    refuse_numbers_as_text,
    warn_of_odd_levels,
)
from hdreg.formula.assemble.variables import Value, Variable, read_inputs
from hdreg.formula.groupings import parts_of
from hdreg.formula.language.model_terms import ModelTerms, read_terms
from hdreg.formula.language.responses import combine
from hdreg.formula.language.scope import Scope, source_for
from hdreg.formula.language.syntax import Formula, parse
from hdreg.formula.missing.impute import filled_notes
from hdreg.formula.opened.matrix import OpenedMatrix
from hdreg.formula.tables.cells import Numbers, empty_error
from hdreg.formula.tables.columns import Factor, as_factor, as_numbers, as_values
from hdreg.formula.tables.inputs import holes, scattered, take
from hdreg.formula.tables.matrices import as_array, require_dense
from hdreg.formula.tables.sample import Sample, check_missing
from hdreg.formula.tables.source import Source, default_names, is_table

MAX_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Nodes:
    """What a graph's front end fits.

    Attributes
    ----------
    values
        Rows by nodes, and never the caller's memory. Binary and categorical nodes hold codes from
        0 into `levels`. There is NaN only under missing="pairwise".
    filled
        Marks the cells that missing="mean" filled in, if there are any.
    group
        Each row's group, if one was asked for.
    covariates
        Columns that span the unpenalised terms, with a dummy for every level of a factor.
    adjusted_for
        Those terms' names.
    clusters
        Codes from 0, with a column for each way of clustering.
    memory
        The `memory=` of an opened matrix that the values came from.
    """

    values: Floats
    names: pd.Index
    levels: tuple[tuple[Any, ...], ...] | None
    weights: Floats | None
    index: pd.Index
    n_dropped: int
    call: str
    notes: tuple[str, ...] = ()
    filled: Bools | None = None
    group: Factor | None = None
    covariates: Floats | None = None
    adjusted_for: tuple[str, ...] = ()
    clusters: Ints | None = None
    memory: float | None = None


def build_nodes(
    formula: Any,
    data: Any = None,
    *,
    kind: str = "numeric",
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    group: Any = None,
    unpenalized: Any = None,
    cluster_ways: Mapping[str, Any] = {},
) -> Nodes:
    """Check a one-sided formula and its data, or just the data, and turn them into one matrix.

    `kind` is "numeric", "binary" or "categorical". The `unpenalized` terms are no nodes.
    """
    missing = check_missing(missing, allow_pairwise=kind == "numeric")
    parsed, source = _read(formula, data)
    sample = Sample(source, missing, subset, weights)
    groups = None if group is None else as_factor("group", sample.require("group", group))
    ways = [_way(sample, parts_of({name: own})) for name, own in cluster_ways.items()]
    scope = Scope(source, current_call().namespace, formula if isinstance(formula, str) else "")
    named = subset, weights, group, *parts_of(cluster_ways).values()
    scope.left_out |= {value for value in named if isinstance(value, str)}
    model = _read_terms(scope, parsed, unpenalized, len(sample.wanted))
    source, names, dotted = _find_columns(scope, model, sample.wanted)
    adjusters = {
        ":".join(Variable.of(scope.members[member]).label for member in term): [
            _covariate(scope, member, sample) for member in term
        ]
        for term in model.terms
        if term in model.roles["unpenalized"]
    }
    values, factors = _matrix(source, names, kind)
    absent = np.isnan(values).all(axis=0, where=sample.wanted[:, None]) & sample.wanted.any()
    empty = [names[j] for j in np.flatnonzero(absent) if names[j] in dotted]
    if empty:
        names = [name for name in names if name not in empty]
        values, factors = _matrix(source, names, kind)
    notes = report_stray_columns(source.frame, empty, [name for name in names if name in dotted])
    if len(names) < 2:
        raise InputError(f"A graph needs at least 2 variables, but there are {len(names)}.")
    matrix = Numbers(values, False, names.__getitem__, source.index, sample.wanted)
    if missing in ("drop", "raise"):
        sample.drop_cells(matrix)
    rows = sample.positions()
    matrix.keep_rows(rows)
    if kind == "numeric" and (source.labelled or isinstance(formula, str)):
        warn_of_codes([(np.asarray(matrix.X), names.__getitem__)])
    if matrix.X is values:
        matrix.X = values.copy(order="K")
    values, weights, filled = np.asarray(matrix.X), sample.weights_of(rows), None
    if missing == "pairwise":
        matrix.require_pairs()
    elif matrix.cells.rows.size:
        filled = np.isnan(values)
        _fill(matrix, weights, kind)
        notes += filled_notes(matrix.cells)
    _refuse_constant(values, names)
    levels = None if kind == "numeric" else _recode(values, names, factors, kind)
    if groups is not None:
        groups = groups[rows].trimmed()
        warn_of_odd_levels({"group": groups})
    sample.warn_of_losses()
    notes = [*(match.note(name) for name, match in source.matches.items()), *notes]
    return Nodes(
        values,
        pd.Index(names),
        levels,
        weights,
        source.index[rows],
        sample.n_dropped,
        current_call().text,
        tuple(notes),
        filled,
        groups,
        _covariate_matrix(adjusters, rows),
        tuple(adjusters),
        np.column_stack([way[rows].trimmed().codes for way in ways]) if ways else None,
        next((own._memory for own in (formula, data) if isinstance(own, OpenedMatrix)), None),
    )


def _way(sample: Sample, parts: dict[str, Any]) -> Factor:
    """One way of clustering, from its columns."""
    return combine([as_factor(name, sample.require(name, own)) for name, own in parts.items()])


def _loaded(given: Any) -> Any:
    """An opened matrix as a frame, if its `memory=` has room for copies of it and for a graph."""
    if not isinstance(given, OpenedMatrix):
        return given
    n, d = given.shape
    given._store.require_room(24.0 * d * (n + d), f"A graph on {d:,} nodes", "Select fewer columns")
    return given.to_frame()


def _read(formula: Any, data: Any) -> tuple[Formula, Source]:
    if isinstance(data, numbers.Number):
        raise InputError(
            f"The second argument is the data, not a number. To set kappa, write kappa={data}; "
            f"for sugm's penalty, lambda_={data}."
        )
    formula, data = map(_loaded, (formula, data))
    if isinstance(formula, str):
        parsed = parse(formula, tilde=False)
        if parsed.response is not None:
            raise InputError(
                f"A graph has no response. Leave {parsed.response.text!r} out, as in '~ .'."
            )
        return parsed, source_for(data, parsed.atoms, current_call().namespace)
    if formula is not None and data is not None:
        raise InputError("A graph takes a formula and data, or just the data. It has no response.")
    given = data if formula is None else formula
    if is_table(given):
        return parse("~ ."), Source.of(given)
    array = as_array("data", given)
    if array.ndim != 2:
        raise InputError(
            "A graph's data must be a frame or a matrix with a column for each variable, not "
            f"of shape {array.shape}. Other arguments go by name, as in kappa=10."
        )
    if sp.issparse(array):
        require_dense(*array.shape)
        array = array.toarray()
    frame = pd.DataFrame(array, columns=default_names(array.shape[1]), copy=False)
    return parse("~ ."), Source(frame, labelled=False)


def _read_terms(scope: Scope, formula: Formula, unpenalized: Any, n_rows: int) -> ModelTerms:
    if any(atom.text == "." for atom in formula.atoms):
        refuse_misread(scope.source.frame)
    model = read_terms(
        scope, formula, {"unpenalized": [] if unpenalized is None else unpenalized}, n_rows
    )
    if (
        model.offsets
        or model.strata
        or any(len(t) > 1 for t in set(model.terms) - model.roles["unpenalized"])
    ):
        raise InputError(
            "A graph's formula lists its variables, with no interactions, offset() or strata(). "
            "For a product, write I(a * b)."
        )
    return model


def _covariate(scope: Scope, member: int, sample: Sample) -> Value:
    """One multiplicand of an unpenalised term, in all rows. Those that lack it are dropped."""
    variable, value = _evaluate(scope, Variable.of(scope.members[member]), sample.wanted)
    sample.drop(variable.label, holes(value))
    if isinstance(value, Factor) and not value.declared:
        refuse_numbers_as_text(variable.label, value.trimmed().tally())
    return value


def _covariate_matrix(terms: dict[str, list[Value]], rows: Ints) -> Floats | None:
    blocks = []
    for members in terms.values():
        block = np.ones((len(rows), 1))
        for member in members:
            own = member[rows].trimmed() if isinstance(member, Factor) else member[rows]
            width = len(own.levels) if isinstance(own, Factor) else own.shape[1]
            require_dense(len(rows), block.shape[1] * width)
            columns = own.codes[:, None] == np.arange(width) if isinstance(own, Factor) else own
            block = (block[:, :, None] * columns[:, None, :]).reshape(len(rows), -1)
        blocks.append(block)
    return np.hstack(blocks) if blocks else None


def _find_columns(
    scope: Scope, model: ModelTerms, wanted: Bools
) -> tuple[Source, list[str], set[str]]:
    """Data that hold every node as a column, the nodes' names, and those that "." gave."""
    source, names, computed = scope.source, [], []
    for (member,) in (term for term in model.terms if term not in model.roles["unpenalized"]):
        definition = scope.members[member]
        if isinstance(definition, str) and definition in source.position:
            names.append(definition)
        else:
            computed.append(_compute(scope, Variable.of(definition), wanted))
            names += list(computed[-1].columns)
    if computed:
        added = pd.concat(computed, axis=1)
        source = source.joined(added, list(added.columns), replace=True)
    return source, names, {str(scope.members[member]) for member in scope.by_dot}


def _evaluate(scope: Scope, variable: Variable, wanted: Bools) -> tuple[Variable, Value]:
    """A variable's value, missing in the rows that are not wanted or that lack an input."""
    source, rows = scope.source, np.flatnonzero(wanted)
    inputs = read_inputs(source, [variable], scope.discrete)
    cut = {name: take(value, rows) for name, value in inputs.items()}
    variable, value, _ = variable.learn(cut, {}, source.index[rows])
    if isinstance(value, sp.csc_array):
        require_dense(*value.shape)
        value = value.toarray()
    return variable, scattered(value, rows, len(wanted))


def _compute(scope: Scope, variable: Variable, wanted: Bools) -> pd.DataFrame:
    variable, whole = _evaluate(scope, variable, wanted)
    if isinstance(whole, Factor):
        levels = pd.Index(whole.levels, dtype=object, tupleize_cols=False)
        return pd.DataFrame({variable.label: pd.Categorical.from_codes(whole.codes, levels)})
    return pd.DataFrame(whole, columns=variable.labels(False), copy=False)


def _matrix(source: Source, names: list[str], kind: str) -> tuple[Floats, dict[int, Factor]]:
    """The nodes as numbers, with codes for those that are factors."""
    typed = source.is_number[source.positions(names)]
    block = source.numbers([name for name, plain in zip(names, typed, strict=True) if plain])[0]
    block = block.toarray() if isinstance(block, sp.csc_array) else block
    if typed.all():
        return block, {}
    matrix, factors = np.empty((len(block), len(names)), order="F"), {}
    matrix[:, typed] = block
    for j in map(int, np.flatnonzero(~typed)):
        values = as_values(names[j], source.column(names[j]))
        if isinstance(values, Factor) and kind != "numeric":
            factors[j] = values = values.trimmed()
            matrix[:, j] = np.where(values.codes < 0, np.nan, values.codes)
        else:
            advice = "Leave it out, or model categories with ising or potts."
            matrix[:, j] = as_numbers(names[j], values, advice)
    return matrix, factors


def _fill(matrix: Numbers, weights: Floats | None, kind: str) -> None:
    if kind == "numeric":
        matrix.fill(weights)
        return
    for j in matrix.lacking(1).tolist():
        factor = as_factor(matrix.name_of(j), matrix.X[:, j])
        if not factor.levels:
            raise empty_error(matrix.name_of(j))
        matrix.X[factor.codes < 0, j] = factor.levels[factor.counts(weights).argmax()]


def _refuse_constant(values: Floats, names: list[str]) -> None:
    constant = np.flatnonzero(np.fmin.reduce(values) == np.fmax.reduce(values))
    if constant.size:
        raise InputError(
            "A graph's variables must vary, but these are constant in the rows used: "
            f"{list_some(names[j] for j in constant)}. Leave them out."
        )


def _recode(
    values: Floats, names: list[str], factors: dict[int, Factor], kind: str
) -> tuple[tuple[Any, ...], ...]:
    """Turn each column into codes from 0, in place, and return its levels."""
    coded = {}
    for j, name in enumerate(names):
        if j in factors:
            factor = replace(factors[j], codes=values[:, j].astype(np.int64)).trimmed()
            if kind == "binary":
                factor = factor.without_regard_to_case()
            if not factor.declared:
                refuse_identifier(name, factor.tally())
        else:
            factor = as_factor(name, values[:, j])
        _refuse_many(name, factor, kind, declared=j in factors and factor.declared)
        values[:, j] = factor.codes
        coded[name] = factor
    warn_of_odd_levels(coded)
    return tuple(factor.levels for factor in coded.values())


def _refuse_many(name: str, factor: Factor, kind: str, declared: bool) -> None:
    count = len(factor.levels)
    values = f"{name!r} has {count:,} different values: {list_some(factor.levels)}."
    if kind == "binary" and count > 2:
        raise InputError(
            f"Each variable must have two values, but {values} Recode it, leave it out, or use "
            "potts for more levels."
        )
    measured = count > 10 and any(isinstance(level, float) for level in factor.levels)
    if not declared and (count > MAX_LEVELS or measured or (count >= 10 and count == len(factor))):
        raise InputError(
            f"Each variable must have a few levels, but {values} Cut it into classes or leave it "
            "out. If they are all categories, make the column categorical."
        )
