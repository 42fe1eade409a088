"""Credible sets from summary statistics: `susie_rss`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.calls import front_end
from hdreg.base.checks import check_count
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, list_some, warn
from hdreg.base.memory import require_memory
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Progress, Seed
from hdreg.families import Gaussian
from hdreg.formula import build_design
from hdreg.inference.credible.summaries import check_agreement, sample_summaries
from hdreg.models.credible_arguments import check_rule, check_sampler, read_prior
from hdreg.models.susie import susie
from hdreg.results.sets.credible import CredibleSets
from hdreg.results.sets.credible_records import PosteriorMean, sampled_record, with_summaries

_ROUNDING = 2e-3
"""What a file with three decimals, in single precision, could be off by."""


@front_end
@as_in(susie)
def susie_rss(
    z: Any,
    R: Any,
    *,
    n: int | None = None,
    n_reference: int | None = None,
    max_effects: int | None = None,
    coverage: float = 0.95,
    min_correlation: float = 0.5,
    min_bayes_factor: float = 3,
    prior_weights: Any = None,
    max_iter: int | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> CredibleSets:
    """Fine-mapping from z-scores and their correlations, or linkage disequilibrium (LD).

    This is `susie` on summary statistics (Zou, Carbonetto, Wang and Stephens 2022). Each z-score is
    first compared with what the others predict. One that agrees only with its sign reversed, as
    after swapped alleles, is reversed. One that does not agree at all is left out. Both are named.

    Parameters
    ----------
    z : array, Series or dict
        Each variant's estimate over its standard error, from a regression on that variant alone.
    R : array or DataFrame
        The variants' correlations, with their signs. If `z` has labels too, they are matched by
        label, and variants that only `R` has are passed over.
    n : int
        The number of rows behind `z`. It must be given.
    n_reference : int, optional
        The number of rows behind `R`, if those are another sample. The sets then allow for its
        errors. If `z` shows that it is, the default is the rank of `R`.
    max_iter : int, optional
        The most sweeps of each chain: by default 3,200.

    Returns
    -------
    Sets
        With ``inclusion``, ``agreement``, and ``params`` for standardised data.

    Examples
    --------
    >>> import hdreg as hd
    >>> import pandas as pd
    >>> z = pd.Series({"rs1": 7.0, "rs2": 6.9, "rs3": 0.4})
    >>> R = [[1, 0.98, 0], [0.98, 1, 0], [0, 0, 1]]
    >>> [list(members) for members in hd.susie_rss(z, R, n=5000).sets]
    [['rs1', 'rs2']]
    """
    if n is None:
        raise InputError("susie_rss needs n=, the number of rows behind the z-scores.")
    n, rule = (
        check_count("n", n, at_least=4),
        check_rule(coverage, min_correlation, min_bayes_factor),
    )
    if n_reference is not None:
        n_reference = check_count("n_reference", n_reference, at_least=2)
    scores, correlations, labels = _read(z, R)
    rows = pd.DataFrame(np.zeros((2, len(labels))), columns=labels)  # a design carries the labels
    design = build_design(rows, np.arange(2.0), family=Gaussian(), intercept=False)
    prior = read_prior(prior_weights, design, np.ones(len(labels), dtype=bool))
    sampler = check_sampler(prior, True, max_effects, max_iter, seed, Workers(n_jobs, progress))
    agreement = check_agreement(scores, correlations, n)
    fit, assumed = sample_summaries(scores, correlations, n, n_reference, agreement, sampler)
    mean = PosteriorMean(fit.coef, 0.0, np.zeros(0))
    record = sampled_record(design, Gaussian(), design.problem.free, fit, mean, rule, sampler)
    for note in record.notes:
        warn(note, ConvergenceWarning)
    known = len(record.notes)
    record = with_summaries(record, scores, n, agreement, assumed, n_reference is not None)
    for note in record.notes[known:]:
        warn(note)
    return CredibleSets(record)


def _read(z: Any, R: Any) -> tuple[Floats, Floats, pd.Index]:
    """New arrays in the order of `z`, and their labels."""
    if isinstance(z, Mapping):
        z = pd.Series(z)
    if isinstance(z, pd.DataFrame) and z.shape[1] == 1:
        z = z.iloc[:, 0]
    scores, matrix = _numbers("z", z), _numbers("R", R)
    if scores.ndim != 1 or not scores.size:
        raise InputError(f"z has the shape {scores.shape}. Give one z-score for each variant.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"R has the shape {matrix.shape}. Give the square matrix of the variants' "
            "correlations. For rows of data use susie."
        )
    own = _labels("z", z.index) if isinstance(z, pd.Series) else None
    across = _labels("R", R.columns) if isinstance(R, pd.DataFrame) else None
    down = _labels("R", R.index) if isinstance(R, pd.DataFrame) else None
    if across is not None and down is not None:
        if len(odd := across.symmetric_difference(down)):
            raise InputError(f"R's rows and columns have different labels: {list_some(odd)}.")
        matrix = matrix[down.get_indexer(across)]
    theirs = down if across is None else across
    if own is not None and theirs is not None:
        if len(lacking := own.difference(theirs, sort=False)):
            raise InputError(
                f"R lacks {len(lacking):,} of the {len(own):,} variants of z: "
                f"{list_some(lacking)}. Its own are such as {theirs[0]!r}. Name them alike, or "
                "leave those out of z."
            )
        places = theirs.get_indexer(own)
        matrix = matrix[np.ix_(places, places)]
    elif len(matrix) != len(scores):
        raise InputError(
            f"z has {len(scores):,} variants and R has {len(matrix):,}. Give the same ones in the "
            "same order, or label both."
        )
    labels = theirs if own is None else own
    labels = pd.Index([f"x{j + 1}" for j in range(len(scores))]) if labels is None else labels
    if (bad := ~np.isfinite(scores)).any():
        raise InputError(f"z is missing or infinite for {list_some(labels[bad])}. Leave those out.")
    return scores, _as_correlations(matrix, labels), labels


def _numbers(name: str, values: Any) -> Floats:
    if sp.issparse(values):
        require_memory(8.0 * np.prod(values.shape), f"A dense {name}", "Select a region first.")
        values = values.toarray()
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} must hold only real numbers. If a column holds the labels, make it the index."
    )


def _labels(name: str, index: pd.Index) -> pd.Index | None:
    if index.equals(pd.RangeIndex(len(index))):
        return None
    labels = pd.Index([str(label) for label in index])
    if labels.has_duplicates:
        raise InputError(f"{name} names {labels[labels.duplicated()][0]!r} twice. Keep one.")
    return labels


def _as_correlations(R: Floats, labels: pd.Index) -> Floats:
    require_memory(5 * R.nbytes, f"Checking {len(R):,} variants", "Select a region first.")

    def refuse_where(bad: np.ndarray, fault: str, remedy: str) -> None:
        if bad.any():
            worst = labels[np.argsort(-bad.reshape(len(R), -1).sum(axis=1), kind="stable")[0]]
            raise InputError(f"R is not a correlation matrix: it {fault}, at {worst!r}. {remedy}")

    refuse_where(~np.isfinite(R), "has a missing value", "Leave out variants that do not vary.")
    diagonal = R.diagonal()
    refuse_where(
        np.abs(diagonal - 1) > 5 * _ROUNDING,
        "has a diagonal other than 1",
        "Divide a covariance by the standard deviations.",
    )
    R = R / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    refuse_where(np.abs(R - R.T) > _ROUNDING, "is not symmetric", "Give both of its triangles.")
    refuse_where(np.abs(R) > 1 + _ROUNDING, "has a value beyond 1", "Correct that.")
    R = np.clip((R + R.T) / 2, -1, 1)
    np.fill_diagonal(R, 1)
    return R
