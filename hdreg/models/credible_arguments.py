"""The arguments that `susie` and `susie_rss` share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_count, check_flag, check_number, check_seed
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers, count_workers
from hdreg.base.types import Bools, Floats, Seed
from hdreg.formula import Design
from hdreg.inference.credible.sampled import Sampler
from hdreg.inference.credible.sets import SetRule
from hdreg.models.arguments import by_column

_MOST_SWEEPS, _FEWEST_SWEEPS = 3200, 20


def check_rule(coverage: Any, min_correlation: Any, min_bayes_factor: Any) -> SetRule:
    return SetRule(
        check_number("coverage", coverage, above=0, below=1),
        check_number("min_correlation", min_correlation, at_least=0, at_most=1),
        check_number("min_bayes_factor", min_bayes_factor, at_least=1),
    )


def check_sampler(
    prior: Floats, standardize: Any, max_effects: Any, max_iter: Any, seed: Seed, workers: Workers
) -> Sampler:
    count_workers(workers.n_jobs)
    check_choice("progress", workers.progress, ("auto", True, False))
    sweeps = _MOST_SWEEPS if max_iter is None else max_iter
    return Sampler(
        prior,
        check_flag("standardize", standardize),
        None if max_effects is None else check_count("max_effects", max_effects),
        check_count("max_iter", sweeps, at_least=_FEWEST_SWEEPS),
        check_seed(seed),
        workers,
    )


def read_prior(given: Any, design: Design, live: Bools) -> Floats:
    """Each column's prior weight, at most 1, and 0 where it cannot hold an effect."""
    penalised = np.delete(np.arange(len(live)), design.problem.free)
    by_name = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    in_order = np.iterable(given) and not by_name and not isinstance(given, Mapping | str)
    if in_order and len(design.problem.free) and len(given := list(given)) == len(penalised):
        given = dict(zip(design.spec.columns[penalised], given, strict=True))
    prior = by_column("prior_weights", given, design, 1.0)
    if prior is None:
        return live.astype(np.float64)
    if (wrong := (prior < 0) | np.isinf(prior)).any():
        raise InputError(
            f"prior_weights is {prior[wrong][0]:g} for {design.spec.columns[wrong.argmax()]!r}. "
            "It must be finite, and 0 or more."
        )
    prior *= live
    if live.any() and not prior.any():
        raise InputError("prior_weights is 0 for every column that varies. Make some positive.")
    return prior / (prior.max() or 1.0)
