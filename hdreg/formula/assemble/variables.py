"""A variable of a model: how it is computed from its inputs, and coded as columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, did_you_mean, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Matrix
from hdreg.formula.advice.text import as_numbers, refuse_numbers_as_text
from hdreg.formula.language.expressions import Expression
from hdreg.formula.language.functions import Coded
from hdreg.formula.tables.columns import Factor, Values, as_factor, as_values, row_name
from hdreg.formula.tables.inputs import take
from hdreg.formula.tables.matrices import as_matrix, missing_cells, require_dense, require_finite
from hdreg.formula.tables.source import row_wise

Value = Factor | Matrix
"""A factor, or numbers as rows by columns."""

_PROBED_ROWS = 24


@stored("Variable")
@dataclass(frozen=True, eq=False)
class Variable:
    """One of a term's multiplicands. Without an expression, it is the input named `label`.

    Attributes
    ----------
    suffixes
        For numbers, what follows the label in each column's name.
    levels, shares
        For a factor, its levels and the weight of the fitted rows at each.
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
    shares: Floats | None = None
    reference: int = 0
    contrasts: tuple[tuple[Floats, tuple[str, ...]], ...] | None = None
    row_wise: bool = True

    @property
    def inputs(self) -> list[str]:
        return [self.label] if self.expression is None else list(self.expression.inputs.values())

    @property
    def needs(self) -> list[str]:
        """The inputs without which a row has no value."""
        tolerant = () if self.expression is None else self.expression.tolerant
        return [name for name in self.inputs if name not in tolerant]

    def compute(self, inputs: Mapping[str, Any], *, learn: bool = False) -> Any:
        """Whatever the expression gives, checked to have one value a row."""
        if self.expression is None:
            return inputs[self.label]
        try:
            result = self.expression.evaluate(inputs, learn=learn)
        except InputError as error:
            _blame_text({name: inputs[name] for name in self.inputs}, error)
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

    def learn(self, inputs: Mapping[str, Any], index: pd.Index) -> tuple[Self, Value, Any]:
        """The variable with what these rows teach it, its value on them, and any contrast."""
        result = self.compute(inputs, learn=True)
        contrast = result.contrast if isinstance(result, Coded) else None
        variable = replace(self, suffixes=_suffixes(result))
        value = self._interpret(result)
        if self.expression is not None:
            _refuse_infinite(self, inputs, value, index)
        value = variable._checked(value, index)
        if self.expression is not None and not self._same_on_fewer_rows(inputs, value):
            variable = replace(variable, row_wise=False)
        return variable, value, contrast

    def _interpret(self, result: Any) -> Value:
        if isinstance(result, Coded):
            return result.factor
        if len(getattr(result, "shape", ())) > 1:
            return as_matrix(repr(self.label), result)[0]
        values = as_values(self.label, result)
        return values if isinstance(values, Factor) else values[:, None]

    def _checked(self, value: Value, index: pd.Index) -> Value:
        if isinstance(value, Factor):
            return value
        cells = missing_cells(value, None, index, lambda j: self.label + self.suffixes[j])
        if cells.rows.size and self.expression and not self.expression.makes_missing:
            raise undefined(self.label, index, cells.rows[0])
        return value

    def _same_on_fewer_rows(self, inputs: Mapping[str, Any], value: Value) -> bool:
        rows = np.arange(inputs[self.inputs[0]].shape[0])[:0:-2][:_PROBED_ROWS]
        try:
            fewer = self._interpret(self.compute({n: take(inputs[n], rows) for n in self.inputs}))
        except InputError:
            return False
        if isinstance(value, Factor) and isinstance(fewer, Factor):
            return np.array_equal(fewer.codes_in(value.levels), value.codes[rows])
        if isinstance(value, Factor) or isinstance(fewer, Factor):  # all missing, in one of them
            return bool(value_holes(fewer).all() and value_holes(value)[rows].all())
        first, second = (sp.csr_array(m).toarray() for m in (value[rows], fewer))
        slack = 1e-9 * np.abs(np.nan_to_num(first)).max(initial=0)
        return first.shape == second.shape and np.allclose(first, second, 0, slack, True)

    def with_levels(self, factor: Factor, contrast: Any, weights: Floats | None) -> Self:
        """The variable as a factor with these levels, all of which occur."""
        from hdreg.formula.language.patsy_parts import contrast_table, treatment_reference

        counts = factor.counts(weights)
        known = replace(self, levels=factor.levels, shares=counts / counts.sum())
        reference = treatment_reference(self.label, contrast, factor.levels)
        if reference is not None or len(factor.levels) == 1:
            return replace(known, reference=reference or 0)
        require_dense(len(factor.levels), 2 * len(factor.levels))
        tables = (contrast_table(self.label, contrast, factor.levels, f) for f in (False, True))
        return replace(known, contrasts=tuple(tables))

    def on_new_rows(self, inputs: Mapping[str, Any], index: pd.Index, unseen: str) -> Value:
        """The value on other rows. Under unseen="average" a new level has the code -2."""
        result = self.compute(inputs)
        if self.levels is not None:
            factor = result.factor if isinstance(result, Coded) else as_factor(self.label, result)
            return self.matched(factor, index, unseen)
        value = self._interpret(result)
        if isinstance(value, Factor):
            value = as_numbers(self.label, value)[:, None]
        if value.shape[1] != len(self.suffixes):
            raise InputError(
                f"{self.label!r} had {len(self.suffixes):,} columns at the fit, but has "
                f"{value.shape[1]:,} in the new data. Give the same columns."
            )
        return self._checked(value, index)

    def matched(self, factor: Factor, index: pd.Index, unseen: str) -> Factor:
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

    def blank(self, n_rows: int) -> Value:
        """A stand-in for rows that cannot be computed."""
        if self.levels is None:
            return np.zeros((n_rows, len(self.suffixes)))
        return Factor(np.full(n_rows, -1), self.levels)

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
        assert self.shares is not None
        if self.contrasts is None and not sparse:
            coded = self._coded(full)
            block = (coded[:, None] == value.codes).T.astype(np.float64)
            block[value.codes == -2] = self.shares[coded]
            return block
        if self.contrasts is None:
            table = sp.eye_array(len(self.shares), format="csr")[:, self._coded(full)]
        else:
            table = sp.csr_array(self.contrasts[full][0])
        # The codes -2 and -1 pick the two rows added here: the average level, and nothing.
        extra = sp.csr_array(np.outer([1, 0], self.shares @ table))
        block = sp.vstack([table, extra], format="csr")[value.codes]
        return sp.csr_array(block) if sparse else block.toarray()


def value_holes(value: Value) -> Bools:
    """Marks the rows where a variable came out missing."""
    if isinstance(value, Factor):
        return value.codes == -1
    with np.errstate(all="ignore"):
        return np.isnan(value @ np.ones(value.shape[1]))


def _refuse_infinite(
    variable: Variable, inputs: Mapping[str, Any], value: Value, index: pd.Index
) -> None:
    """An infinite input can spoil every row, as in scale(x), so it is named before the result."""
    if not isinstance(value, Factor) and value_holes(value).any():
        for name in variable.inputs:
            if isinstance(given := inputs[name], pd.Series) and given.dtype == np.float64:
                require_finite(name, given.to_numpy(), index)


def undefined(label: str, index: pd.Index, row: Any) -> InputError:
    """The refusal of a value such as log(-1)."""
    return InputError(
        f"{label!r} is not a number in {row_name(index, row)}, although its inputs are there. "
        "Correct the value, make it missing, or leave the row out with subset=."
    )


def _suffixes(result: Any) -> tuple[str, ...]:
    shape: Any = getattr(result, "shape", ())
    if isinstance(result, pd.DataFrame):
        return tuple(f"[{name}]" for name in result.columns)
    return ("",) if len(shape) < 2 or shape[1] == 1 else tuple(f"[{j}]" for j in range(shape[1]))


def _blame_text(inputs: Mapping[str, Any], error: InputError) -> None:
    """An expression often fails because numbers were read as text. If so, say that instead."""
    texts = [n for n, v in inputs.items() if isinstance(v, pd.Series) and v.dtype == object]
    for name in texts:
        refuse_numbers_as_text(name, as_factor(name, inputs[name]))
    if texts and isinstance(error.__cause__, TypeError | ValueError | AttributeError):
        raise InputError(f"{error} Note that {texts[0]!r} is not numeric.") from error.__cause__


def as_column(label: str, value: Value) -> Values:
    """The one column of a variable that must not have more."""
    if isinstance(value, Factor):
        return value
    if value.shape[1] != 1:
        raise InputError(f"{label} must be one column, but it has {value.shape[1]:,}.")
    return (value.toarray() if isinstance(value, sp.csc_array) else value)[:, 0]
