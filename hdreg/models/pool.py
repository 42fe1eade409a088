"""One table from the fits to several imputed data sets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hdreg.base.checks import check_number
from hdreg.base.errors import InputError, list_some, warn
from hdreg.inference.findings import Findings
from hdreg.inference.pooling import rubins_rules, total_covariance
from hdreg.results import labelled
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.pooled import PooledInference
from hdreg.results.tables.wald import WaldInference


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
    first, found = tables[0], [table._findings for table in tables]
    level = (
        first.siglevel if siglevel is None else check_number("siglevel", siglevel, above=0, below=1)
    )
    estimates = np.array([own.estimate for own in found])
    errors, df = np.swapaxes([table._errors for table in tables], 0, 1)
    notes = list(dict.fromkeys(note for table in tables for note in table._notes))
    if not np.ptp(estimates, axis=0).any():
        notes.append(
            "All the fits are the same, so pooling allows for no missing information. Draw each "
            "imputation at random, and fit each before the imputer overwrites it."
        )
        warn(notes[-1])
    pooled = rubins_rules(estimates, errors, df)
    covariance = total_covariance(estimates, [own.covariance for own in found], pooled.std_error)
    adjust = "holm" if first._adjust == "maxT" and covariance is None else first._adjust
    findings = Findings.from_errors(
        found[0].columns,
        found[0].free,
        *pooled[:3],
        covariance,
        siglevel=level,
        adjust=adjust,
        seed=first.seed,
    )
    predictors = [table._predictor for table in tables if table._predictor is not None]
    columns = first._design.spec.columns
    shared = [line for line in first._method if all(line in table._method for table in tables)]
    return PooledInference(
        first._design,
        siglevel=level,
        seed=first.seed,
        _response=first._response,
        _title=f"{first._title}, pooled over {len(tables):,} imputations",
        _findings=findings,
        _sds=np.mean([table._sds for table in tables], axis=0),
        _predictor=np.mean(predictors, axis=0) if len(predictors) == len(tables) else None,
        _eta=np.mean([table._eta for table in tables], axis=0),
        _method=tuple(shared),
        _notes=tuple(notes),
        _named=first._named,
        _adjust=adjust,
        _sandwich=any(table._sandwich for table in tables),
        _joint_terms=all(table._joint_terms for table in tables),
        _fmi=pooled.fmi,
        _selected=np.unique(np.concatenate([columns.get_indexer(fit.selected) for fit in tables])),
        _df_resid=min(table.df_resid for table in tables),
        _family_name=first.family,
        _heading=tuple(first._heading_lines()),
        _doubts=tuple(next((doubts for table in tables if (doubts := table._warnings())), ())),
        _shown=np.any([table._listed(1) for table in tables], axis=0),
    )


def _checked(fits: Any) -> list[WaldInference]:
    if isinstance(fits, Mapping):
        fits = fits.values()
    tables = list(fits) if isinstance(fits, Iterable) else [fits]
    if len(tables) < 2:
        raise InputError("pool() needs a list of at least 2 fits, one for each imputed data set.")
    for k, table in enumerate(tables):
        if not isinstance(table, WaldInference):
            raise InputError(
                f"fits[{k}] is a {type(table).__name__}, which has no standard errors to pool. Use "
                "debiased_lasso or treatment_effect."
            )
        _require_alike(k, table, tables[0])
    return tables


def _require_alike(k: int, table: WaldInference, first: WaldInference) -> None:
    own, other = table._labels, first._labels
    if own.equals(other) and table._predictor is not None:
        own, other = (labelled.term_labels(fit._design) for fit in (table, first))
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
        "method": lambda fit: fit._title,
        "family": lambda fit: fit.family,
        "response": lambda fit: fit._design.spec.response_name,
        "event": lambda fit: fit._design.spec.event,
        "number of rows": lambda fit: fit.nobs,
    }.items():
        if read(table) != read(first):
            raise InputError(
                f"The {what} is {read(table)!r} in fits[{k}] and {read(first)!r} in fits[0]. Pool "
                "one analysis of the same rows, each time with all missing values imputed."
            )
