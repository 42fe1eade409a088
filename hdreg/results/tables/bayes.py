"""The Inference of a spike-and-slab posterior."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hdreg.base.errors import InputError, list_some
from hdreg.base.memory import require_memory
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Bools, Floats, Ints
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.bayes.convergence import diagnose
from hdreg.inference.bayes.posterior import CHAINS, Draws, Sampling, equal_tailed
from hdreg.inference.findings import Findings, every_row
from hdreg.results import labelled
from hdreg.results.fitted import counted
from hdreg.results.tables.inference import Inference

_LISTED_FROM = 0.1
_MOST_RHAT = 1.1
_CROWDED_SHARE = 0.05
_TRACED_ROWS = 3
_PLOTTED_ROWS = 20
_SIZE, _SIGMA = "(model size)", "(sigma)"


@stored("BayesInference", kw_only=True)
class BayesInference(Inference):
    """The Inference of ``bayes=True``. It adds `inclusion`, `diagnostics` and `draws`.

    `params` are posterior means, and they predict. `pvalues` and `pvalues_adj` are not p-values:
    both hold one minus the inclusion probability.
    """

    _headings: ClassVar[dict[str, str]] = {"pvalue": "1 - P(included)"}
    _formats: ClassVar[dict[str, str]] = {"pvalue": "number"}
    _starred: ClassVar[str | None] = None
    _plots: ClassVar[tuple[str, ...]] = (*Inference._plots, "inclusion", "trace")
    _plots_by_term: ClassVar[tuple[str, ...]] = ("coefficients", "inclusion", "trace")
    _plots_self_sized: ClassVar[tuple[str, ...]] = ("trace",)

    _draws: sp.csc_array
    _scalars: dict[str, Floats]
    _diagnostics: pd.DataFrame
    _chains: int
    _limit: int | None

    @property
    def inclusion(self) -> pd.Series:
        """The posterior probability that each coefficient is in the model."""
        return self._series(np.diff(self._draws.indptr) / self._draws.shape[0])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``rhat`` and the effective size ``ess`` of the model's size, sigma and level 1's rows."""
        return self._diagnostics.copy()

    @property
    def selected(self) -> pd.Index:
        """The columns with an inclusion probability of at least a half."""
        shift = int(self._design.problem.intercept)
        return self._design.spec.columns[self._findings.pvalue[shift:] <= 0.5]

    @property
    def sigma(self) -> float:
        """For a Gaussian response, the posterior mean of the noise level."""
        return float(self._scalars[_SIGMA].mean()) if _SIGMA in self._scalars else super().sigma

    def draws(self, terms: Any = None) -> pd.DataFrame:
        """The draws after burn-in, indexed by chain and draw.

        Parameters
        ----------
        terms : str or list, optional
            The terms or columns to return. By default, all that `diagnostics` lists.
        """
        rows = self._coefficients().rows(terms, None, intercept=True)[0]
        total = self._draws.shape[0]
        require_memory(16 * total * len(rows), "A dense table of these draws", "Name fewer terms.")
        index = pd.MultiIndex.from_product(
            [range(self._chains), range(total // self._chains)], names=["chain", "draw"]
        )
        labels = labelled.term_labels(self._design)[rows]
        frame = pd.DataFrame(self._draws[:, rows].toarray(), index, labels)
        if terms is not None:
            return frame
        return pd.concat([pd.DataFrame(self._scalars, index), frame], axis=1)

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        return equal_tailed(self._draws, siglevel)

    def _listed(self, level: int) -> Bools:
        return _likely(self._draws) if level == 1 else self._findings.pvalue < 1

    def _method_lines(self) -> list[str]:
        rhat, ess = self._diagnostics["rhat"].max(), self._diagnostics["ess"].min()
        return [*self._method, f"Largest R-hat: {rhat:.3f}; smallest effective size: {ess:,.0f}"]

    def _legend_lines(self) -> list[str]:
        level = self._confidence()
        lines = [
            f"Estimate, Lower, Upper: the posterior mean and the equal-tailed {level} interval.",
            "1 - P(included): the posterior probability of a zero. It is not a p-value.",
            f"Level 1 lists the columns with P(included) of at least {_LISTED_FROM:g}.",
        ]
        return lines + self._free_lines("so judge them by their intervals")

    def _note_lines(self) -> list[str]:
        return [*self._crowding(), *super()._note_lines()]

    def _cautions(self) -> list[str]:
        rhat = self._diagnostics["rhat"].sort_values(ascending=False)
        if rhat.iloc[0] <= _MOST_RHAT:
            return []
        names = list_some(rhat.index[rhat > _MOST_RHAT])
        return [
            f"The chains disagree: R-hat is above {_MOST_RHAT:g}, up to {rhat.iloc[0]:.2f}, for "
            f"{names}. Raise bayes_iters, and look at plot('trace')."
        ]

    def _crowding(self) -> list[str]:
        share = 0 if self._limit is None else np.mean(self._scalars[_SIZE] == self._limit)
        if share <= _CROWDED_SHARE:
            return []
        return [
            f"In {share:.0%} of the draws the model is at its limit of "
            f"{counted(self._limit or 0, 'column')}, half the rows, so the limit shapes the table. "
            "Give a sparser prior, such as bayes_tune=(1, p) for p columns."
        ]

    def _term_tests(self) -> pd.DataFrame:
        """The share of draws that hold none of a term's columns."""
        spec, total = self._design.spec, self._draws.shape[0]
        slopes = sp.coo_array(self._draws[:, int(self._design.problem.intercept) :])
        held = np.unique(spec.term_of_column[slopes.col] * total + slopes.row) // total
        absent = 1 - np.bincount(held, minlength=len(spec.terms)) / total
        return pd.DataFrame({"inclusion": 1 - absent, "pvalue": absent, "pvalue_adj": absent})

    def _draw(self, which: str, ax: Axes | None, terms: Any, top: int | None) -> Axes:
        from hdreg.report.plots.selection import plot_probabilities, plot_traces

        if which == "inclusion":
            shown = self.inclusion.iloc[self._plotted(2, terms, top, _PLOTTED_ROWS)]
            return plot_probabilities(shown, 0.5, ax, "Inclusion probability", "Posterior")
        rows = self._plotted(1, terms, top, _TRACED_ROWS)
        if terms is not None and not len(rows):
            raise InputError("terms is empty. Name the terms to trace, or leave it out.")
        scalars = self._scalars if terms is None else {}
        labels = [*scalars, *labelled.term_labels(self._design)[rows]]
        values = np.vstack([*scalars.values(), self._draws[:, rows].toarray().T])
        return plot_traces(labels, values.reshape(len(labels), self._chains, -1), ax)

    def _plotted(self, level: int, terms: Any, top: int | None, default: int) -> Ints:
        """The rows to draw, the likeliest first. Those that are always in must be named."""
        coefficients = self._coefficients(level)
        top = default if top is None and terms is None else top
        rows = coefficients.rows(terms, top, intercept=True)[0]
        return coefficients.by_importance(rows[~coefficients.always[rows] | (terms is not None)])


def _likely(draws: sp.csc_array) -> Bools:
    return np.diff(draws.indptr) >= _LISTED_FROM * draws.shape[0]


def make_bayes_inference(
    design: Design,
    family: Family,
    job: Sampling,
    draws: Draws,
    *,
    tune: Floats,
    siglevel: float,
    seed: int,
) -> BayesInference:
    """Pool the chains into one table."""
    coefficients, total = draws.coefficients, len(draws.size)
    scalars = {_SIZE: draws.size.astype(np.float64)} | ({} if job.probit else {_SIGMA: draws.sigma})
    likely = np.flatnonzero(_likely(coefficients))
    traces = [*scalars.values(), *coefficients[:, likely].toarray().T]
    diagnostics = pd.DataFrame(
        [diagnose(trace.reshape(CHAINS, -1)) for trace in traces],
        [*scalars, *labelled.term_labels(design)[likely]],
        ["rhat", "ess"],
    )
    lower, upper = equal_tailed(coefficients, siglevel)
    absent = (total - np.diff(coefficients.indptr)) / total
    mean = coefficients.sum(axis=0) / total
    findings = Findings(*every_row(design.problem), mean, lower, upper, absent, absent)
    limit = len(job.odds) if len(job.odds) < len(job.candidates) else None
    return BayesInference._build(
        design,
        family,
        findings,
        mean,
        _title=f"Bayesian {'probit ' if job.probit else ''}regression",
        siglevel=siglevel,
        seed=seed,
        _draws=coefficients,
        _scalars=scalars,
        _diagnostics=diagnostics,
        _chains=CHAINS,
        _limit=limit,
        _method=_describe(job, tune, limit, seed),
    )


def _describe(job: Sampling, tune: Floats, limit: int | None, seed: int) -> tuple[str, ...]:
    slab = f"a g-prior with g = {job.problem.n:,}" if job.probit else "a Laplace slab"
    share = f"{tune[0]:g}" if len(tune) == 1 else f"Beta({tune[0]:g}, {tune[1]:g})"
    most = "" if limit is None else f", and at most {counted(limit, 'column')}"
    return (
        f"Prior: a point mass or {slab}; share included {share}{most}",
        f"Chains: {CHAINS} (seed {seed}) of {job.iters:,} draws, after {job.iters // 10:,} of "
        "burn-in",
    )
