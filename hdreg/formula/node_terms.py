"""A one-sided formula as the columns of a graph."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.types import Bools
from hdreg.formula.advice.stray_columns import refuse_misread
from hdreg.formula.assemble.layout import has_inputs, scattered
from hdreg.formula.assemble.variables import Variable
from hdreg.formula.language.model_terms import read_terms
from hdreg.formula.language.scope import Scope
from hdreg.formula.language.syntax import Formula
from hdreg.formula.request import empty_error
from hdreg.formula.tables import inputs as raw
from hdreg.formula.tables.columns import Factor
from hdreg.formula.tables.matrices import require_dense
from hdreg.formula.tables.source import Source


def node_columns(
    scope: Scope, formula: Formula, wanted: Bools
) -> tuple[Source, list[str], set[str]]:
    """Data that hold every node as a column, the nodes' names, and those that "." gave."""
    if any(atom.text == "." for atom in formula.atoms):
        refuse_misread(scope.source)
    model = read_terms(scope, formula, n_rows=len(wanted))
    if model.offsets or model.strata or any(len(term) > 1 for term in model.terms):
        raise InputError(
            "A graph's formula lists its variables, with no interactions, offset() or strata(). "
            "For a product, write I(a * b)."
        )
    source, names, computed = scope.source, [], []
    for (member,) in model.terms:
        found = scope.members[member]
        if isinstance(found, str) and found in source.position:
            names.append(found)
        else:
            variable = Variable(found) if isinstance(found, str) else found
            computed.append(_compute(scope, variable, wanted))
            names += list(computed[-1].columns)
    if computed:
        added = pd.concat(computed, axis=1)
        source = source.joined(added, list(added.columns), replace=True)
    return source, names, {str(scope.members[member]) for member in scope.by_dot}


def _compute(scope: Scope, variable: Variable, wanted: Bools) -> pd.DataFrame:
    """A variable's columns, missing in the rows that are not wanted or that lack an input."""
    source = scope.source
    inputs = {n: raw.read_input(source, n, discrete=n in scope.discrete) for n in variable.inputs}
    rows = np.flatnonzero(wanted & has_inputs(variable, inputs) if variable.expression else wanted)
    if not rows.size:
        raise empty_error(variable.label)
    cut = {name: raw.take(value, rows) for name, value in inputs.items()}
    variable, value, _ = variable.learn(cut, source.index[rows])
    if isinstance(value, sp.csc_array):
        require_dense(*value.shape)
        value = value.toarray()
    whole = scattered(value, rows, len(wanted), np.nan)
    if isinstance(whole, Factor):
        levels = pd.Index(whole.levels, dtype=object, tupleize_cols=False)
        return pd.DataFrame({variable.label: pd.Categorical.from_codes(whole.codes, levels)})
    return pd.DataFrame(whole, columns=variable.labels(False), copy=False)
