"""The variables of a graphical model."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import current_call
from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Bools, Floats
from hdreg.data.problem import take_rows
from hdreg.formula.advice.stray_columns import report_stray_columns
from hdreg.formula.advice.text import as_numbers, refuse_identifier, warn_of_odd_levels
from hdreg.formula.build import check_missing
from hdreg.formula.from_arrays import require_pairs
from hdreg.formula.language.scope import Scope, source_for
from hdreg.formula.language.syntax import Formula, parse
from hdreg.formula.missing.impute import cells_in, fill_with_means
from hdreg.formula.node_terms import node_columns
from hdreg.formula.request import empty_error, filled_note
from hdreg.formula.tables.columns import Factor, as_factor, as_values, is_missing
from hdreg.formula.tables.matrices import Cells, as_array, missing_cells, require_dense
from hdreg.formula.tables.rows import RowFilter, row_numbers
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


def build_nodes(
    formula: Any,
    data: Any = None,
    *,
    kind: str = "numeric",
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    allow_pairwise: bool = False,
) -> Nodes:
    """Check a one-sided formula and its data, or just the data, and turn them into one matrix.

    `kind` is "numeric", "binary" or "categorical".
    """
    missing = check_missing(missing, allow_pairwise)
    parsed, source = _read(formula, data)
    named = {value for value in (subset, weights) if isinstance(value, str)}
    rows = RowFilter(source.index, missing, source.argument("subset", subset))
    if weights is not None:
        label = weights if isinstance(weights, str) else "weights"
        weights = row_numbers(label, source.argument("weights", weights))
        rows.weigh(label, weights)
    scope = Scope(source, current_call().namespace, formula if isinstance(formula, str) else "")
    scope.left_out |= named
    source, names, dotted = node_columns(scope, parsed, rows.wanted)
    values, factors = _matrix(source, names, kind)
    absent = np.isnan(values).all(axis=0, where=rows.wanted[:, None]) & rows.wanted.any()
    empty = [names[j] for j in np.flatnonzero(absent) if names[j] in dotted]
    if empty:
        names = [name for name in names if name not in empty]
        values, factors = _matrix(source, names, kind)
    notes = report_stray_columns(source, empty, [name for name in names if name in dotted])
    if len(names) < 2:
        raise InputError(f"A graph needs at least 2 variables, but there are {len(names)}.")
    cells = missing_cells(values, rows.wanted, source.index, names.__getitem__)
    if missing in ("drop", "raise"):
        rows.drop_cells(cells, names.__getitem__)
    used = rows.positions()
    values, cells = take_rows(values, used), cells_in(cells, used, len(values))
    weights = None if weights is None else weights[used]
    filled = None
    if cells.rows.size and missing == "pairwise":
        require_pairs(values, cells, names.__getitem__)
    elif cells.rows.size:
        filled = np.isnan(values)
        _fill(values, cells, weights, names, kind)
        notes.append(filled_note(len(cells.rows), len(np.unique(cells.columns))))
    _refuse_constant(values, names)
    levels = None if kind == "numeric" else _recode(values, names, factors, kind)
    rows.warn_of_losses()
    index, call = source.index[used], current_call().text
    return Nodes(
        values, pd.Index(names), levels, weights, index, rows.n_dropped, call, (*notes,), filled
    )


def _read(formula: Any, data: Any) -> tuple[Formula, Source]:
    if isinstance(data, numbers.Number):
        raise InputError(
            f"The second argument is the data, not a number. To set kappa, write kappa={data}; "
            f"for sugm's penalty, lambda_={data}."
        )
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
            factors[j] = values
            matrix[:, j] = np.where(is_missing(values), np.nan, values.codes)
        else:
            advice = "Leave it out, or model categories with ising or potts."
            matrix[:, j] = as_numbers(names[j], values, advice)
    return matrix, factors


def _fill(
    values: Floats, cells: Cells, weights: Floats | None, names: list[str], kind: str
) -> None:
    empty = np.bincount(cells.columns) == len(values)
    if empty.any():
        raise empty_error(names[empty.argmax()])
    if kind == "numeric":
        fill_with_means(values, cells, weights)
        return
    for j in np.unique(cells.columns):
        factor = as_factor(names[j], values[:, j])
        values[factor.codes < 0, j] = factor.levels[factor.counts(weights).argmax()]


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
            factor = Factor(values[:, j].astype(np.int64), factors[j].levels, factors[j].declared)
            factor = factor.trimmed()
            if not factor.declared:
                refuse_identifier(name, factor)
        else:
            factor = as_factor(name, values[:, j])
        _refuse_many(name, factor, kind, declared=j in factors and factor.declared)
        values[:, j] = factor.codes
        coded[name] = factor
    warn_of_odd_levels(coded)
    return tuple(factor.levels for factor in coded.values())


def _refuse_many(name: str, factor: Factor, kind: str, declared: bool) -> None:
    count = len(factor.levels)
    found = f"{name!r} has {count:,} different values: {list_some(factor.levels)}."
    if kind == "binary" and count > 2:
        raise InputError(
            f"Each variable must have two values, but {found} Recode it, leave it out, or use "
            "potts for more levels."
        )
    measured = count > 10 and any(isinstance(level, float) for level in factor.levels)
    if not declared and (count > MAX_LEVELS or measured or (count >= 10 and count == len(factor))):
        raise InputError(
            f"Each variable must have a few levels, but {found} Cut it into classes or leave it "
            "out. If they are all categories, make the column categorical."
        )
