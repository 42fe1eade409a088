"""Findings that a neighbouring column could explain as well.

A sharp selector keeps one of many near-copies, and the test then credits that one.
"""

import numpy as np

from hdreg.base.types import Bools, Ints
from hdreg.data.problem import as_store
from hdreg.data.scaling import design_matrix
from hdreg.families.likelihood import Diagonal
from hdreg.inference.findings import two_sided
from hdreg.inference.linear.basis import anchor_rows, independent_columns, model_basis
from hdreg.inference.split.multi_split import MultiSplit

_NEAR = 0.9


def near_copies(job: MultiSplit, held: Bools, found: Ints, siglevel: float) -> dict[int, Ints]:
    """For each `found` column, the near-copies that most of its splits left out and that, added on
    all rows, leave it insignificant. `held` has a row a split and a column for each of X's.
    """
    problem = job.problem
    if not len(found):
        return {}
    matrix = design_matrix(problem, centred=job.family.is_centred(problem), searched=False)
    suspects = {}
    for column in found.tolist():
        closeness = np.abs(matrix.transposed_times(problem.shares * matrix.take([column])[:, 0]))
        near = np.flatnonzero((closeness >= _NEAR) & (held[held[:, column]].mean(axis=0) <= 0.5))
        if len(near):
            suspects[column] = near[np.argsort(-closeness[near], kind="stable")]
    if not suspects:
        return {}

    model = independent_columns(problem, np.append(problem.free, found), job.family)
    weights, stage = problem.relative_weights, job.stage.default
    basis = model_basis(problem, model, job.family, Diagonal(weights))
    anchor, small = anchor_rows(problem, job.family), problem.columns(model)
    fit = stage.fit(small, basis, job.variance) if basis.rank < problem.n - 1 else None
    if fit is None or fit.sandwich is None:
        return {}
    doubts = {}
    for column, near in suspects.items():
        if column not in model:
            continue
        at, values = int(np.argmax(model == column)) + problem.intercept, problem.store.take(near)
        step, se = fit.add_each(as_store(values), anchor)
        # A column that joins takes this share of its own coefficient from the one in doubt.
        shifted = values if anchor is None else values - values[anchor]
        share = basis.to_coefficients[at] @ (basis.vectors.T @ (weights[:, None] * shifted))
        left = fit.estimate[at] - share * step
        pvalues = two_sided(left, np.hypot(fit.se[at], share * se), fit.df)
        # The splits chose the best of these, which the level allows for.
        if (stands_in := ~(pvalues < siglevel / len(near))).any():
            doubts[column] = near[stands_in]
    return doubts
