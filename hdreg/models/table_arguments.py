"""The arguments that tables with standard errors share."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_number, check_seed
from hdreg.base.errors import InputError
from hdreg.base.types import Ints, Progress, Seed
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.formula.groupings import codes_of
from hdreg.formula.roles import positions_in
from hdreg.formula.survey import SAMPLING_STRATA
from hdreg.inference.linear.dependence import Survey, choose_variance
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.models.arguments import row_times
from hdreg.report.coefficients import INTERCEPT
from hdreg.results.tables.ordinary import TableOptions


def table_options(
    design: Design,
    family: Family,
    *,
    siglevel: Any,
    adjust: Any,
    terms: Any,
    vcov: Any,
    maxlags: Any,
    seed: Seed,
    progress: Progress,
) -> TableOptions:
    """Check them against the design."""
    family.check_variance(vcov)
    adjust = check_choice("adjust", adjust, (*WITH_MAX_T, "fdr")).replace("fdr", "BH")
    return TableOptions(
        choose_variance(vcov, maxlags, design.problem, row_times(design, vcov), _survey(design)),
        None if terms is None else _named_columns(design, terms),
        check_number("siglevel", siglevel, above=0, below=1),
        adjust,
        None if seed is None and adjust != "maxT" else check_seed(seed),
        check_choice("progress", progress, ("auto", True, False)),
    )


def _survey(design: Design) -> Survey | None:
    if (sampled := design.roles.sampled) is None:
        return None
    return Survey(codes_of(design.roles.labels[SAMPLING_STRATA]), sampled)


def _named_columns(design: Design, terms: Any) -> Ints:
    problem, spec = design.problem, design.spec
    names = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    if not names:
        raise InputError("terms is empty. Name some terms, or leave it out to assess them all.")
    if any(np.iterable(name) and not isinstance(name, str) for name in names):
        raise InputError("terms must be one flat list of names or positions.")
    is_named = pd.Index(map(str, names)).isin(spec.columns).all()
    if not is_named and (positions := positions_in("terms", names, problem.p)) is not None:
        return np.unique(positions)
    slopes = [name for name in names if str(name) != INTERCEPT or not problem.intercept]
    return spec.resolve(slopes) if slopes else np.zeros(0, dtype=np.int64)
