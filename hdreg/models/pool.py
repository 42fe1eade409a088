"""One table from the fits to several imputed data sets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hdreg.base.checks import check_number
from hdreg.base.errors import InputError, list_some, warn
from hdreg.results import labelled
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.pooled import make_pooled_inference
from hdreg.results.tables.record import TableRecord


def pool(fits: Iterable[Inference], *, siglevel: float | None = None) -> Inference:
    """Combine the tables of multiply imputed data by Rubin's rules.

    Estimates are averaged, and their variance adds the spread between imputations to the mean
    variance within them. Degrees of freedom are those of Barnard and Rubin (1999).

    Parameters
    ----------
    fits : list of Inference
        Two or more, with standard errors and the same terms: one for each imputed frame, from
        `debiased_lasso` or `treatment_effect`.
    siglevel : float, optional
        The chance that an interval misses. By default the first fit's, as is the adjustment.

    Returns
    -------
    Inference
        With ``fmi``, each coefficient's fraction of missing information.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> from statsmodels.imputation.mice import MICEData
    >>> data = hd.datasets.load("diabetes")[["y", "age", "bmi", "bp"]].astype(float)
    >>> data.loc[::3, "bmi"] = np.nan
    >>> imputer = MICEData(data)
    >>> fits = [hd.debiased_lasso("y ~ .", imputer.next_sample()) for _ in range(5)]
    >>> bool(hd.pool(fits).pvalues["bmi"] < 0.05)
    True
    """
    tables = _checked(fits)
    level = tables[0].siglevel if siglevel is None else siglevel
    level = check_number("siglevel", level, above=0, below=1)
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    if not np.ptp([table.findings.estimate for table in tables], axis=0).any():
        notes.append(
            "All the fits are the same, so pooling allows for no missing information. Draw each "
            "imputation at random, and fit each before the imputer overwrites it."
        )
        warn(notes[-1])
    return make_pooled_inference(tables, level, notes)


def _checked(fits: Any) -> list[TableRecord]:
    if isinstance(fits, Mapping):
        fits = fits.values()
    tables = list(fits) if isinstance(fits, Iterable) else [fits]
    if len(tables) < 2:
        raise InputError("pool() needs a list of at least 2 fits, one for each imputed data set.")
    for k, table in enumerate(tables):
        if not isinstance(table, Inference) or not hasattr(table, "bse"):
            raise InputError(
                f"fits[{k}] is a {type(table).__name__}, which has no standard errors to pool. Use "
                "debiased_lasso or treatment_effect."
            )
        findings = table._record.findings
        if np.isfinite(findings.errors[0][findings.inverted_rows]).any():
            raise InputError(
                f"fits[{k}] has rows whose t-test does not hold, as under weak instruments, and "
                "Rubin's rules rest on that test. Report each fit's own interval."
            )
        _require_alike(k, table._record, tables[0]._record)
    return [table._record for table in tables]


def _require_alike(k: int, table: TableRecord, first: TableRecord) -> None:
    own, other = table.row_labels, first.row_labels
    if own.equals(other) and table.predicts:
        own, other = (labelled.term_labels(fit.design) for fit in (table, first))
    if not own.equals(other):
        odd = own.symmetric_difference(other, sort=False)
        if not len(odd):
            raise InputError(
                f"fits[{k}] has its terms in another order than fits[0], from "
                f"{own[(own != other).argmax()]!r} on. Use one formula and one order of columns."
            )
        raise InputError(
            f"fits[{k}] and fits[0] have different terms: only one has {list_some(odd)}. Fit one "
            "formula to each, and declare the levels of factors."
        )
    for what, read in {
        "method": lambda fit: fit.title,
        "family": lambda fit: fit.family_name,
        "response": lambda fit: fit.design.spec.response_name,
        "event": lambda fit: fit.design.spec.event,
        "number of rows": lambda fit: fit.design.problem.n,
        "choice of instruments": lambda fit: list(
            fit.design.spec.columns[fit.design.roles.instruments]
        ),
        "variance": lambda fit: fit.facts.get("Variance"),
        "clustering": lambda fit: fit.facts.get("Clusters"),
        "list of fixed effects": lambda fit: fit.facts.get("Fixed effects"),
    }.items():
        if read(table) != read(first):
            raise InputError(
                f"The {what} is {read(table)!r} in fits[{k}] and {read(first)!r} in fits[0]. Pool "
                "one analysis of the same rows, each time with all missing values imputed."
            )
    # One column may hold other weights in each frame, as after a propensity model.
    name, other_name = (fit.design.spec.weights for fit in (table, first))
    is_one_column = isinstance(name, str) and name == other_name
    weights = [fit.design.problem.relative_weights for fit in (table, first)]
    if not is_one_column and not np.allclose(weights[0], weights[1], 1e-9, 0):
        raise InputError(
            f"fits[{k}] and fits[0] have different weights. Pool one analysis of the same rows."
        )
    if (lost := ~np.isfinite(table.findings.estimate)).any():
        raise InputError(
            f"fits[{k}] has no finite estimate of {list_some(table.row_labels[lost])}. Merge rare "
            "levels, or leave that term out."
        )
