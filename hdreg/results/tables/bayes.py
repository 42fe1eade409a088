"""The Inference of a spike-and-slab posterior."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import ConvergenceWarning, InputError, list_some, warn
from hdreg.base.memory import require_memory
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.bayes.convergence import CHAINS, MOST_RHAT, diagnose
from hdreg.inference.bayes.findings import posterior_findings
from hdreg.inference.bayes.intervals import equal_tailed, intervals
from hdreg.inference.bayes.posterior import Draws, Sampling
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots.selection import plot_probabilities, plot_traces
from hdreg.results import labelled
from hdreg.results.tables.drawing import Plot
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import TableRecord, unpenalised_lines
from hdreg.results.tables.rows import is_small
from hdreg.results.wording import confidence, counted

_LISTED_FROM = 0.1
_CROWDED_FRACTION = 0.05
_TRACED_ROWS = 3
_PLOTTED_ROWS = 20
_SIZE, _SIGMA = "(model size)", "(sigma)"


@stored("Chains")
class Chains:
    """The details of a posterior's table. `draws` has the chains one after the other.

    `quantiles` are each coefficient's given that it is in the model.
    """

    draws: sp.csc_array
    scalars: dict[str, Floats]
    diagnostics: pd.DataFrame
    count: int
    quantiles: Floats | None = None


@stored("BayesInference")
class BayesInference(Inference):
    """The Inference of ``bayes=True``. It adds `inclusion`, `diagnostics` and `draws`.

    `params` are posterior means, and they predict. `pvalues` and `pvalues_adj` are not p-values:
    both hold one minus the inclusion probability. `selected` has the columns where that is at most
    a half, and for a Gaussian response `sigma` is the posterior mean of the noise level.
    """

    @property
    def inclusion(self) -> pd.Series:
        """The posterior probability that each coefficient is in the model."""
        return _inclusion(self._record)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``rhat`` and the effective size ``ess`` of the model's size, sigma and level 1's rows."""
        return self._record.details.diagnostics.copy()

    def draws(self, terms: Any = None) -> pd.DataFrame:
        """The draws after burn-in, indexed by chain and draw.

        Parameters
        ----------
        terms : str or list, optional
            The terms or columns to return. By default, all that `diagnostics` lists.
        """
        record, chains = self._record, self._record.details
        rows = record.coefficients().rows(terms, None, intercept=True)[0]
        total = chains.draws.shape[0]
        require_memory(16 * total * len(rows), "A dense table of these draws", "Name fewer terms.")
        index = pd.MultiIndex.from_product(
            [range(chains.count), range(total // chains.count)], names=["chain", "draw"]
        )
        frame = pd.DataFrame(chains.draws[:, rows].toarray(), index, record.row_labels[rows])
        if terms is not None:
            return frame
        return pd.concat([pd.DataFrame(chains.scalars, index), frame], axis=1)

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        chains = self._record.details
        if chains.quantiles is None:
            return equal_tailed(chains.draws, siglevel)
        return intervals(chains.draws, chains.quantiles, siglevel)

    def _term_tests(self) -> pd.DataFrame:
        """The fraction of draws that hold none of a term's columns."""
        design, draws = self._record.design, self._record.details.draws
        spec, total = design.spec, draws.shape[0]
        slopes = sp.coo_array(draws[:, int(design.problem.intercept) :])
        held = np.unique(spec.term_of_column[slopes.col] * total + slopes.row) // total
        absent = 1 - np.bincount(held, minlength=len(spec.terms)) / total
        return pd.DataFrame({"inclusion": 1 - absent, "pvalue": absent, "pvalue_adj": absent})

    def _plots(self) -> dict[str, Plot]:
        return super()._plots() | {
            "inclusion": Plot(_draw_inclusion, by_term=True),
            "trace": Plot(_draw_traces, by_term=True, self_sized=True),
        }


def _inclusion(record: TableRecord) -> pd.Series:
    draws = record.details.draws
    return record.series(np.diff(draws.indptr) / draws.shape[0])


def _draw_inclusion(record: TableRecord, ax: Axes | None, options: ViewOptions) -> Axes:
    shown = _inclusion(record).iloc[_plotted_rows(record, 2, options, _PLOTTED_ROWS)]
    return plot_probabilities(shown, 0.5, ax, "Inclusion probability", "Posterior")


def _draw_traces(record: TableRecord, ax: Axes | None, options: ViewOptions) -> Axes:
    chains, rows = record.details, _plotted_rows(record, 1, options, _TRACED_ROWS)
    if options.terms is not None and not len(rows):
        raise InputError("terms is empty. Name the terms to trace, or leave it out.")
    scalars = chains.scalars if options.terms is None else {}
    labels = [*scalars, *record.row_labels[rows]]
    values = np.vstack([*scalars.values(), chains.draws[:, rows].toarray().T])
    return plot_traces(labels, values.reshape(len(labels), chains.count, -1), ax)


def _plotted_rows(record: TableRecord, level: int, options: ViewOptions, default: int) -> Ints:
    """The rows to draw, the likeliest first. Those that are always in must be named."""
    coefficients, terms = record.coefficients(level), options.terms
    rows = coefficients.rows(terms, options.top if options.picks_rows else default, intercept=True)[
        0
    ]
    return coefficients.by_importance(rows[~coefficients.always[rows] | (terms is not None)])


def _likely(draws: sp.csc_array) -> Bools:
    return np.diff(draws.indptr) >= _LISTED_FROM * draws.shape[0]


def make_bayes_inference(
    design: Design,
    family: Family,
    job: Sampling,
    draws: Draws,
    quantiles: Floats,
    *,
    tune: Floats,
    siglevel: float,
    seed: int,
) -> BayesInference:
    """Pool the chains into one table, and warn if they cannot be trusted."""
    coefficients = draws.coefficients
    scalars = {_SIZE: draws.size.astype(np.float64)} | ({} if job.probit else {_SIGMA: draws.sigma})
    likely = np.flatnonzero(_likely(coefficients))
    traces = [*scalars.values(), *coefficients[:, likely].toarray().T]
    diagnostics = pd.DataFrame(
        [diagnose(trace.reshape(CHAINS, -1)) for trace in traces],
        [*scalars, *labelled.term_labels(design)[likely]],
        ["rhat", "ess"],
    )
    findings = posterior_findings(design.problem, coefficients, quantiles, siglevel)
    limit = len(job.odds) if len(job.odds) < len(job.candidates) else None
    record = TableRecord.of_columns(
        design,
        family,
        findings,
        findings.estimate,
        title=f"Bayesian {'probit ' if job.probit else ''}regression",
        siglevel=siglevel,
        seed=seed,
        method=_describe(job, tune, limit, seed),
        details=Chains(coefficients, scalars, diagnostics, CHAINS, quantiles),
    )
    record = described(record, limit)
    for caution in record.cautions:
        warn(caution, ConvergenceWarning)
    for note in _crowding(record.details, limit):
        warn(note)
    return BayesInference(record)


def described(record: TableRecord, limit: int | None) -> TableRecord:
    """The record with what the chains say. The prior allowed at most `limit` columns."""
    chains, findings = record.details, record.findings
    rhat, ess = chains.diagnostics["rhat"], chains.diagnostics["ess"].min()
    selected = np.flatnonzero(findings.pvalue[findings.columns >= 0] <= 0.5)
    sigma = float(chains.scalars[_SIGMA].mean()) if _SIGMA in chains.scalars else None
    level = confidence(record.siglevel)
    listing = f"Level 1 lists the columns with P(included) of at least {_LISTED_FROM:g}."
    meaning = [f"Estimate, Lower, Upper: the posterior mean and the equal-tailed {level} interval."]
    if chains.quantiles is not None:
        meaning = [
            f"Estimate: the posterior mean. Lower, Upper: the {level} interval if the column is in",
            f"the model, stretched to 0 unless P(included) is at least {level}.",
        ]
    return replace(
        record,
        model=replace(record.fitted, selected=selected, sigma=sigma),
        listed=_likely(chains.draws),
        shown=("excluded",),
        starred=None,
        method=(
            *record.method,
            f"Largest R-hat: {rhat.max():.3f}; smallest effective size: {ess:,.0f}",
        ),
        legend=(
            *meaning,
            "1 - P(included): the posterior probability of a zero. It is not a p-value.",
            *[listing] * (not is_small(record)),
            *unpenalised_lines(record.design, findings, "so judge them by their intervals"),
        ),
        notes=(*_crowding(chains, limit), *record.notes),
        cautions=_disagreement(rhat.sort_values(ascending=False)),
    )


def _disagreement(rhat: pd.Series) -> tuple[str, ...]:
    if rhat.iloc[0] <= MOST_RHAT:
        return ()
    names = list_some(rhat.index[rhat > MOST_RHAT])
    return (
        f"The chains disagree: R-hat is above {MOST_RHAT:g}, up to {rhat.iloc[0]:.2f}, for "
        f"{names}. Raise bayes_iters, and look at plot('trace').",
    )


def _crowding(chains: Chains, limit: int | None) -> list[str]:
    if limit is None or (fraction := np.mean(chains.scalars[_SIZE] == limit)) <= _CROWDED_FRACTION:
        return []
    return [
        f"In {fraction:.0%} of the draws the model is at its limit of "
        f"{counted(limit, 'column')}, half the rows, so the limit shapes the table. "
        "Give a sparser prior in bayes_tune, or use a lasso or ridge."
    ]


def _describe(job: Sampling, tune: Floats, limit: int | None, seed: int) -> tuple[str, ...]:
    slab = f"a g-prior with g = {job.problem.n:,}" if job.probit else "a Laplace slab"
    fraction = f"{tune[0]:g}" if len(tune) == 1 else f"Beta({tune[0]:g}, {tune[1]:g})"
    noise = (
        "Noise: rows weighted against outliers and heteroskedasticity; log likelihood divided by "
        f"{job.temper:.2f}"
    )
    most = "" if limit is None else f", and at most {counted(limit, 'column')}"
    return (
        f"Prior: a point mass or {slab}; fraction included {fraction}{most}",
        f"Chains: {CHAINS} (seed {seed}) of {job.iters:,} draws, after {job.iters // 10:,} of "
        "burn-in",
        *[noise] * job.is_reweighted,
    )
