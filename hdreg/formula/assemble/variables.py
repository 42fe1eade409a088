"""A variable of a model: how it is computed from its inputs, and coded as columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, did_you_mean, list_some
from hdreg.base.stored import migration, stored
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.formula.advice.text import refuse_numbers_as_text
from hdreg.formula.language import order
from hdreg.formula.language.expressions import Expression
from hdreg.formula.language.factors import Coded
from hdreg.formula.tables.cells import empty_error, missing_cells
from hdreg.formula.tables.columns import Factor, as_factor, as_numbers, as_values, row_name
from hdreg.formula.tables.inputs import filled, holes, read_input, scattered, take
from hdreg.formula.tables.matrices import as_matrix, require_dense, require_finite
from hdreg.formula.tables.source import Source, row_wise

Value = Factor | Array
"""A factor, or numbers as rows by columns."""

Inputs = Mapping[str, Any]
"""Series, frames and matrices by name, or what fills their missing cells."""

_PROBED_ROWS = 24


@stored("Variable")
class Variable:
    """One of a term's multiplicands. Without an expression, it is the input named `label`.

    Attributes
    ----------
    suffixes
        For numbers, what follows the label in each column's name.
    levels, proportions
        For a factor, its levels and the fraction of the fitted rows' weight at each.
    reference, contrasts
        The reference level's position; and unless the coding is treatment, the matrix and
        suffixes to use beside an intercept, and those to use without one.
    row_wise
        Whether a row's value depends on that row alone.
    """

    label: str
    expression: Expression | None = None
    suffixes: tuple[str, ...] = ("",)
    levels: tuple[Any, ...] | None = None
    proportions: Floats | None = None
    reference: int = 0
    contrasts: tuple[tuple[Floats, tuple[str, ...]], ...] | None = None
    row_wise: bool = True

    @classmethod
    def of(cls, definition: str | Expression) -> Self:
        return cls(definition) if isinstance(definition, str) else cls(definition.text, definition)

    @property
    def inputs(self) -> list[str]:
        return [self.label] if self.expression is None else list(self.expression.inputs.values())

    @property
    def data_columns(self) -> list[str]:
        """The columns of the data that the inputs come from."""
        return [self.label] if self.expression is None else self.expression.columns

    @property
    def fillable(self) -> list[str]:
        """The inputs that missing="mean" fills: all but those that are tested for missing."""
        tolerant = () if self.expression is None else self.expression.tolerant
        return [name for name in self.inputs if name not in tolerant]

    @property
    def needs(self) -> list[str]:
        """The inputs without which no row has a value."""
        optional = () if self.expression is None else self.expression.optional
        return [name for name in self.fillable if name not in optional]

    def lacking(self, inputs: Inputs) -> dict[str, Bools]:
        """For each input that may be missing, the rows that lack it and turn out to need it."""
        absent = {name: holes(inputs[name]) for name in self.inputs if name not in self.needs}
        if self.expression is None or not any(marks.any() for marks in absent.values()):
            return {}
        trial = replace(self, expression=replace(self.expression, learned={}))
        result = trial.compute(inputs, {}, learn=True)[0]
        lost = holes(result.factor if isinstance(result, Coded) else result)
        return {name: marks & lost for name, marks in absent.items()}

    def compute(
        self, inputs: Inputs, fills: Inputs, *, learn: bool = False
    ) -> tuple[Any, Ints, Inputs]:
        """What the expression gives on the rows that have its inputs; those rows; their inputs."""
        every = self.expression is not None and self.expression.first_release
        own = {name: inputs[name] for name in self.inputs}
        for name in self.inputs if every else self.fillable:
            own[name] = filled(own[name], fills.get(name))
        present = np.ones(own[self.inputs[0]].shape[0], dtype=bool)
        if self.expression is None:
            return own[self.label], np.flatnonzero(present), own
        for name in self.needs:
            present &= ~holes(own[name])
        rows = np.flatnonzero(present)
        if not present.all():
            own = {name: take(value, rows) for name, value in own.items()}
        return self._run(own, learn) if rows.size else None, rows, own

    def _run(self, inputs: Inputs, learn: bool) -> Any:
        assert self.expression is not None
        try:
            result = self.expression.evaluate(inputs, learn=learn)
        except InputError as error:
            _blame_text(inputs, error)
            raise
        n_rows = inputs[self.inputs[0]].shape[0]
        if isinstance(result, Coded):
            shape: Any = (len(result.factor),)
            if learn and result.unlisted:
                raise InputError(
                    f"{self.label} has values that are not in its levels=: "
                    f"{list_some(result.unlisted)}. Add them, or leave their rows out with subset=."
                )
        else:
            result = row_wise(self.label, result) if isinstance(result, list) else result
            shape = getattr(result, "shape", ())
        if not isinstance(shape, tuple) or shape[:1] != (n_rows,) or 0 in shape[1:]:
            raise InputError(
                f"{self.label!r} must give one value for each of the {n_rows:,} rows, but it "
                f"gives {f'the shape {shape}' if shape else 'a single value'}. Correct the term."
            )
        return result

    def learn(self, inputs: Inputs, fills: Inputs, index: pd.Index) -> tuple[Self, Value, Any]:
        """The variable with what these rows teach it, its value on them, and any contrast."""
        result, rows, own = self.compute(inputs, fills, learn=True)
        if not rows.size:
            raise empty_error(self.label)
        variable, value = replace(self, suffixes=_suffixes(result)), self._interpret(result)
        if self.expression is not None and holes(value).any():
            for name, given in own.items():  # one infinite input spoils every row of scale(x)
                if isinstance(given, pd.Series) and given.dtype == np.float64:
                    require_finite(name, given.to_numpy(), index[rows])
        variable._check(value, own, index[rows])
        if self.expression and (
            self.expression.ordered or not self._same_on_fewer_rows(own, value)
        ):
            variable = replace(variable, row_wise=False)
        contrast = result.contrast if isinstance(result, Coded) else None
        return variable, scattered(value, rows, len(index)), contrast

    def _interpret(self, result: Any) -> Value:
        if isinstance(result, Coded):
            return result.factor
        if len(getattr(result, "shape", ())) > 1:
            return as_matrix(repr(self.label), result)[0]
        values = as_values(self.label, result)
        return values if isinstance(values, Factor) else values[:, None]

    def _check(self, value: Value, inputs: Inputs, index: pd.Index) -> None:
        if not isinstance(value, Factor):
            cells = missing_cells(value, None, index, lambda j: self.label + self.suffixes[j])
            self.require_defined(cells.rows, inputs, index)

    def require_defined(self, rows: Ints, inputs: Inputs, index: pd.Index) -> None:
        """Refuse a value such as log(-1), given the rows where the result is missing."""
        if not rows.size or self.expression is None or self.expression.makes_missing:
            return
        for name in self.expression.optional:
            rows = rows[~holes(inputs[name])[rows]]
        if rows.size:
            raise InputError(
                f"{self.label!r} is not a number in {row_name(index, rows[0])}, although its "
                "inputs are there. Correct the value, make it missing, or leave the row out with "
                "subset=."
            )

    def _same_on_fewer_rows(self, inputs: Inputs, value: Value) -> bool:
        rows = np.arange(inputs[self.inputs[0]].shape[0])[:0:-2][:_PROBED_ROWS]
        try:
            fewer = self._interpret(self._run({n: take(inputs[n], rows) for n in inputs}, False))
        except InputError:
            return False
        if isinstance(value, Factor) and isinstance(fewer, Factor):
            return np.array_equal(fewer.codes_in(value.levels), value.codes[rows])
        if isinstance(value, Factor) or isinstance(fewer, Factor):  # all missing, in one of them
            return bool(holes(fewer).all() and holes(value)[rows].all())
        first, second = (sp.csr_array(m).toarray() for m in (value[rows], fewer))
        slack = 1e-9 * np.abs(np.nan_to_num(first)).max(initial=0)
        return first.shape == second.shape and np.allclose(first, second, 0, slack, True)

    def with_levels(self, factor: Factor, contrast: Any, weights: Floats | None) -> Self:
        """The variable as a factor with these levels, all of which occur."""
        from hdreg.formula.language.patsy_parts import contrast_table, treatment_reference

        counts = factor.counts(weights)
        known = replace(self, levels=factor.levels, proportions=counts / counts.sum())
        reference = treatment_reference(self.label, contrast, factor.levels)
        if reference is not None or len(factor.levels) == 1:
            return replace(known, reference=reference or 0)
        require_dense(len(factor.levels), 2 * len(factor.levels))
        tables = (contrast_table(self.label, contrast, factor.levels, f) for f in (False, True))
        return replace(known, contrasts=tuple(tables))

    def replay(self, inputs: Inputs, fills: Inputs, index: pd.Index, unseen: str) -> Value:
        """The value on other rows. Under unseen="average" a new level has the code -2."""
        result, rows, own = self.compute(inputs, fills)
        if self.levels is not None:
            labels = result.factor if isinstance(result, Coded) else result
            factor = as_factor(self.label, labels if rows.size else [])
            return self._matched(scattered(factor, rows, len(index)), index, unseen)
        if not rows.size:
            return np.full((len(index), len(self.suffixes)), np.nan)
        value = self._interpret(result)
        if isinstance(value, Factor):
            value = as_numbers(self.label, value)[:, None]
        if value.shape[1] != len(self.suffixes):
            raise InputError(
                f"{self.label!r} had {len(self.suffixes):,} columns at the fit, but has "
                f"{value.shape[1]:,} in the new data. Give the same columns."
            )
        self._check(value, own, index[rows])
        return scattered(value, rows, len(index))

    def _matched(self, factor: Factor, index: pd.Index, unseen: str) -> Factor:
        """A factor recoded to the fitted levels."""
        levels = self.levels or ()
        codes = factor.codes_in(levels)
        if unseen == "error" and (codes == -2).any():
            first = codes.argmin()
            level = factor.levels[factor.codes[first]]
            raise InputError(
                f"{self.label!r} has the level {level!r} in {row_name(index, first)}, which the "
                f"fit did not see. It knows {list_some(levels)}.{did_you_mean(level, levels)} "
                "Recode it, or pass unseen='reference' or unseen='average'."
            )
        if unseen == "reference":
            codes[codes == -2] = self.reference
        return Factor(codes, levels)

    def labels(self, full: bool) -> list[str]:
        """The columns' names. A factor that is coded in `full` stands in for an intercept."""
        if self.levels is None:
            return [self.label + suffix for suffix in self.suffixes]
        if self.contrasts is not None:
            return [self.label + suffix for suffix in self.contrasts[full][1]]
        return [f"{self.label}[{'' if full else 'T.'}{self.levels[k]}]" for k in self._coded(full)]

    def width(self, full: bool) -> int:
        """The number of columns."""
        if self.levels is None:
            return len(self.suffixes)
        if self.contrasts is not None:
            return len(self.contrasts[full][1])
        return len(self.levels) - (not full)

    def _coded(self, full: bool) -> Any:
        every = np.arange(len(self.levels or ()))
        return every if full else np.delete(every, self.reference)

    def columns(self, value: Value, full: bool, sparse: bool) -> Any:
        """The columns, dense or as CSR."""
        if not isinstance(value, Factor):
            return sp.csr_array(value) if sparse else value
        assert self.proportions is not None
        if self.contrasts is None and not sparse:
            coded = self._coded(full)
            block = (coded[:, None] == value.codes).T.astype(np.float64)
            block[value.codes == -2] = self.proportions[coded]
            return block
        if self.contrasts is None:
            table = sp.eye_array(len(self.proportions), format="csr")[:, self._coded(full)]
        else:
            table = sp.csr_array(self.contrasts[full][0])
        # The codes -2 and -1 pick the two rows added here: the average level, and nothing.
        extra = sp.csr_array(np.outer([1, 0], self.proportions @ table))
        block = sp.vstack([table, extra], format="csr")[value.codes]
        return sp.csr_array(block) if sparse else block.toarray()


@migration("Variable", version=2)
def _shares_are_proportions(fields: dict[str, Any]) -> dict[str, Any]:
    return {"proportions": fields.pop("shares", None), **fields}


def read_inputs(
    source: Source, variables: Iterable[Variable], discrete: Collection[str]
) -> dict[str, Any]:
    """The inputs of some variables, on all the rows. Those in `discrete` will be made factors."""
    inputs = {}
    for variable in variables:
        for name in variable.inputs:
            if name in inputs:
                continue
            if variable.expression is None:
                inputs[name] = read_input(source, name, discrete=name in discrete)
            else:
                inputs[name] = order.read(source, variable.expression, name, discrete)
    return inputs


def _suffixes(result: Any) -> tuple[str, ...]:
    shape: Any = getattr(result, "shape", ())
    if isinstance(result, pd.DataFrame):
        return tuple(f"[{name}]" for name in result.columns)
    return ("",) if len(shape) < 2 or shape[1] == 1 else tuple(f"[{j}]" for j in range(shape[1]))


def _blame_text(inputs: Inputs, error: InputError) -> None:
    """An expression often fails because numbers were read as text. If so, say that instead."""
    texts = [n for n, v in inputs.items() if isinstance(v, pd.Series) and v.dtype == object]
    for name in texts:
        refuse_numbers_as_text(name, as_factor(name, inputs[name]).tally())
    if texts and isinstance(error.__cause__, TypeError | ValueError | AttributeError):
        raise InputError(f"{error} Note that {texts[0]!r} is not numeric.") from error.__cause__


def total_offset(offsets: Sequence[Variable], values: Iterable[Value]) -> Floats | None:
    """The sum of a formula's offsets."""
    total = None
    for variable, value in zip(offsets, values, strict=True):
        if isinstance(value, Factor):
            value = as_numbers(variable.label, value)[:, None]
        if value.shape[1] != 1:
            raise InputError(f"{variable.label} must be one column, but it has {value.shape[1]:,}.")
        column = (value.toarray() if isinstance(value, sp.csc_array) else value)[:, 0]
        total = column + (0 if total is None else total)
    return total
