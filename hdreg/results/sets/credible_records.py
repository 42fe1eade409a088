"""The records of credible sets, from either method, and their text."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import list_some
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.families import Family, Gaussian
from hdreg.formula import Design
from hdreg.inference.bayes.convergence import CHAINS
from hdreg.inference.credible.sampled import SampledFit, Sampler
from hdreg.inference.credible.sets import CredibleSet, SetRule, sampled_sets
from hdreg.inference.credible.summaries import Agreement
from hdreg.inference.credible.variational import SingleEffects
from hdreg.inference.linear.dependence import Variance
from hdreg.results.sets.record import SetsRecord
from hdreg.results.wording import counted
from hdreg.solvers.raw_path import RawPath

_CROWDED = 0.05


@stored("SusieDetails", kw_only=True)
class SusieDetails:
    """The details of credible sets.

    `point` is the posterior mean, and `fitted` its linear predictor. Only a sample has a `seed`,
    and only a fit to summary statistics an `agreement` and its own `nobs`.
    """

    coverage: float
    max_effects: int
    n_effects: int
    sigma: float
    converged: bool
    objective: Floats
    point: RawPath
    fitted: Floats
    seed: int | None = None
    nobs: int | None = None
    agreement: pd.DataFrame | None = None


class PosteriorMean(NamedTuple):
    """In the data's units."""

    slopes: Floats
    intercept: float
    eta: Floats


def _record(
    design: Design,
    family: Family,
    idle: Ints,
    sets: list[CredibleSet],
    inclusion: Floats,
    mean: PosteriorMean,
    **details: Any,
) -> SetsRecord:
    problem, inclusion = design.problem, inclusion.copy()
    inclusion[problem.free] = 1
    sweeps, beta = np.array([len(details["objective"])]), sp.csc_array(mean.slopes[:, None])
    level, scale = np.array([mean.intercept]), np.ones(problem.p)
    point = RawPath(np.zeros(1), np.full(1, np.nan), sweeps, beta, level, scale)
    return SetsRecord(
        design=replace(design, problem=problem.columns(problem.free[:0])),
        family=family,
        members=tuple(np.sort(one.columns) for one in sets),
        leaders=np.array([one.columns[0] for one in sets], dtype=np.int64),
        correlations=np.array([one.correlation for one in sets]),
        free=problem.free,
        idle=idle,
        by_set={"probability": np.array([one.probability for one in sets])},
        by_column={"inclusion": inclusion, "estimate": mean.slopes},
        details=SusieDetails(point=point, fitted=mean.eta, **details),
    )


def variational_record(
    design: Design,
    idle: Ints,
    fit: SingleEffects,
    sets: list[CredibleSet],
    mean: PosteriorMean,
    rule: SetRule,
    limit: int,
    tol: float,
) -> SetsRecord:
    """Its notes are what went wrong."""
    record = _record(
        *(design, Gaussian(), idle, sets, fit.inclusion(), mean),
        coverage=rule.coverage,
        max_effects=limit,
        n_effects=len(fit.effects),
        sigma=fit.sigma,
        converged=fit.converged,
        objective=fit.objective,
    )
    notes = []
    if not fit.converged:
        notes.append(
            f"The fit did not converge: after max_iter={len(fit.objective):,} sweeps its objective "
            f"may still rise by more than tol={tol:g}. Raise max_iter."
        )
    return described(replace(record, notes=tuple(notes)))


def described(record: SetsRecord) -> SetsRecord:
    """A variational fit's record with its text."""
    fit: SusieDetails = record.details
    method = (
        f"{counted(fit.n_effects, 'effect')} of at most {fit.max_effects:,}; "
        f"noise SD {fit.sigma:.4g}; {counted(len(fit.objective), 'sweep')}"
    )
    return _with_legend(replace(record, method=(method,)))


def _with_legend(record: SetsRecord) -> SetsRecord:
    legend = [
        "Each set holds an effect with the probability shown, if the model and its prior hold.",
        "They are credible sets, not tests. hierarchical_test bounds false findings.",
    ]
    if not record.members:
        legend = ["No set is found."]
    if (diffuse := record.details.n_effects - len(record.members)) > 0:
        legend.append(f"Too weak or too diffuse for a set: {counted(diffuse, 'effect')}.")
    title = f"Sum of single effects: {100 * record.details.coverage:g}% credible sets"
    return replace(record, title=title, legend=tuple(legend))


def sampled_record(
    design: Design,
    family: Family,
    idle: Ints,
    fit: SampledFit,
    mean: PosteriorMean,
    rule: SetRule,
    sampler: Sampler,
    variance: Variance | None = None,
) -> SetsRecord:
    """Its notes are what went wrong."""
    sample, sizes = fit.sample, fit.sample.sizes
    sets = sampled_sets(sample, fit.gram, sampler.prior, rule)
    low, middle, high = np.quantile(sizes, [0.05, 0.5, 0.95], method="inverted_cdf")
    record = _record(
        *(design, family, idle, sets, sample.inclusion, mean),
        coverage=rule.coverage,
        max_effects=fit.most,
        n_effects=int(middle),
        sigma=fit.sigma,
        converged=sample.converged,
        objective=sample.trace,
        seed=sampler.seed,
    )
    method = [
        f"Effects: {middle:,} (90% interval {low:,} to {high:,})"
        + f"; noise SD {fit.sigma:.4g}" * family.least_squares,
        f"Chains: {CHAINS} (seed {sampler.seed}) of {counted(len(sample.trace), 'sweep')}; "
        f"Monte Carlo error of inclusion at most {sample.error:.3f}",
        *_noise_lines(fit, variance),
    ]
    notes = []
    if not sample.converged:
        notes.append(
            f"The chains still disagree after max_iter={len(sample.trace):,} sweeps (R-hat "
            f"{sample.rhat:.2f}), so sets may be missing and inclusion probabilities are rough. "
            "Raise max_iter."
        )
    is_full = np.mean(sizes == fit.most) > _CROWDED and fit.most < np.count_nonzero(sampler.prior)
    if is_full and fit.most > 1:
        remedy = "Raise max_effects, or leave it out." * (fit.most == sampler.max_effects)
        notes.append(
            f"The limit of {counted(fit.most, 'effect')} binds, so a set may stand in for several. "
            + (remedy or "The response may have many small effects: try a lasso or ridge.")
        )
    return _with_legend(replace(record, method=tuple(method), notes=tuple(notes)))


def _noise_lines(fit: SampledFit, variance: Variance | None) -> list[str]:
    parts = ["rows weighted against outliers and heteroskedasticity"] * fit.is_reweighted
    if variance is not None and variance.ways:
        parts.append(variance.label)
    if fit.intraclass:
        parts.append(f"intraclass correlation {fit.intraclass:.2f}")
    if fit.temper > 1.005:
        parts.append(f"log likelihood divided by {fit.temper:.2f}")
    return [f"Noise: {'; '.join(parts)}"] if parts else []


def with_summaries(
    record: SetsRecord,
    z: Floats,
    n: int,
    agreement: Agreement,
    n_reference: int | None,
    is_given: bool,
) -> SetsRecord:
    """The record of a fit to z-scores, with notes on those that disagree with their neighbours."""
    labels, action = record.design.spec.columns, np.full(len(z), "kept", dtype=object)
    action[agreement.flipped], action[agreement.excluded] = "reversed", "left out"
    columns = {"z": z, "expected": agreement.expected, "distance": agreement.distances}
    table = pd.DataFrame(columns | {"action": action}, labels)
    notes = list(record.notes)
    if len(agreement.flipped):
        notes.append(
            "These z-scores agree with their neighbours' only with the other sign, as after "
            f"swapped alleles, and were reversed: {list_some(labels[agreement.flipped], 10)}."
        )
    if len(agreement.excluded):
        notes.append(
            "These z-scores disagree with their neighbours', and were left out: "
            f"{list_some(labels[agreement.excluded], 10)}. Check their genotypes and sample sizes."
        )
    if n_reference is not None and not is_given:
        notes.append(
            f"z and R do not come from the same rows, so R is taken to rest on {n_reference:,}, "
            "its rank. Give n_reference= for sharper sets."
        )
    source = "the same rows" if n_reference is None else counted(n_reference, "other row")
    heading = (
        f"Z-scores of {counted(len(z), 'variant')} from {n:,} rows; correlations from {source}"
    )
    return replace(
        record,
        heading=(heading,),
        notes=tuple(notes),
        details=replace(record.details, nobs=n, agreement=table),
    )
