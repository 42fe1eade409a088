"""How rows depend on each other, and the covariance of estimates from their influences."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError, warn
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.fixed_effects import level_sums, recoded

CORRECTIONS = ("HC0", "HC1", "HC2", "HC3")
_FEW_CLUSTERS = 20


@stored("Survey")
class Survey:
    """Each row's stratum, as codes from 0 without gaps, and the clusters sampled in it."""

    strata: Ints
    sampled: Ints

    def root(self, clusters: Ints, influence: Floats) -> Floats:
        """The clusters' totals about their strata's means. Those without a row here total 0."""
        first = np.unique(clusters, return_index=True)[1]
        totals, strata = sums_by(clusters, influence), self.strata[first]
        sampled = np.zeros((strata.max() + 1, 1))
        sampled[strata, 0] = self.sampled[first]
        means, factor = sums_by(strata, totals) / sampled, np.sqrt(sampled / (sampled - 1))
        absent = np.sqrt(sampled - np.bincount(strata)[:, None])
        return np.vstack([(totals - means[strata]) * factor[strata], means * absent * factor])


@stored("Variance")
class Variance:
    """How rows depend on each other: "classical", "robust", "hac" or "cluster".

    Attributes
    ----------
    clusters
        One column of codes for each way.
    times
        For "hac": each row's place in the series, if the rows are not consecutive.
    correction
        One of `CORRECTIONS`. With clusters they stand for CR0 to CR3.
    is_textbook
        The correction alone, without the floor and on n - k or G - 1 degrees of freedom.
    design_effect
        Multiplies any other sandwich, for dependence that it cannot see.
    """

    kind: str
    clusters: Ints | None = None
    maxlags: int = 0
    times: Ints | None = None
    correction: str = "HC2"
    is_textbook: bool = False
    survey: Survey | None = None
    design_effect: float = 1.0

    @cached_property
    def ways(self) -> list[Ints]:
        """For each way of clustering, codes from 0 without gaps."""
        columns = () if self.clusters is None else self.clusters.T
        return [np.ascontiguousarray(recoded(codes)) for codes in columns]

    @property
    def is_guarded(self) -> bool:
        """Whether the tests are the default ones, and not the textbook's."""
        return self.kind != "classical" and not self.is_textbook

    @property
    def counts(self) -> list[int]:
        """The number of clusters of each way."""
        return [int(codes.max()) + 1 for codes in self.ways]

    @property
    def label(self) -> str:
        """What a summary calls it."""
        if self.survey is not None:
            strata = self.survey.strata.max() + 1
            return f"linearised, with {self.counts[0]:,} sampling units in {strata:,} strata"
        if self.kind == "cluster":
            counts = " and ".join(f"{count:,}" for count in self.counts)
            named = f" (CR{self.correction[-1]})" * self.is_textbook
            return f"{'two-way ' * (len(self.counts) > 1)}clustered{named}, with {counts} clusters"
        if self.kind == "hac":
            return f"Newey-West, with {self.maxlags:,} lag{'s' * (self.maxlags != 1)}"
        return self.correction if self.is_textbook else self.kind

    def rows(self, index: Ints) -> Self:
        """For some of the rows, in their order."""
        clusters = None if self.clusters is None else self.clusters[index]
        times = index if self.times is None else self.times[index]
        return replace(self, clusters=clusters, times=times)

    def df(self, n: int, df_resid: float) -> float:
        """The degrees of freedom of a test, if no row or cluster stands out."""
        if self.kind == "cluster":
            if self.survey is not None:
                return max(self.counts[0] - int(self.survey.strata.max()) - 1, 1)
            return max(min(min(self.counts) - 1, df_resid), 1)
        if self.kind == "hac":
            periods = n if self.times is None else len(np.unique(self.times))
            return min(df_resid, 1.5 * periods / (self.maxlags + 1))
        return df_resid

    def covariance(self, influence: Floats) -> Covariance:
        """From each row's part in the error of each estimate, of shape (n, k), uncorrected.

        A two-way variance is never under either way's own (MacKinnon, Nielsen and Webb 2024),
        except that the textbook one is left as it is while it is positive.
        """
        if self.kind == "hac":
            return Covariance.of_root(self._windows(influence))
        if self.survey is not None:
            return Covariance.of_root(self.survey.root(self.ways[0], influence))
        ways = list(self.ways)
        if len(ways) == 2:
            ways.append(np.unique(ways[0] * len(influence) + ways[1], return_inverse=True)[1])
        parts = [Covariance.of_root(sums_by(codes, influence)) for codes in ways]
        if len(parts) < 2:
            return parts[0] if parts else Covariance.of_root(influence)
        a, b, both = (part.variances for part in parts)
        net = a + b - both
        variances = np.where(self.is_textbook & (net > 0), net, np.maximum.reduce([net, a, b]))
        return Covariance(variances, np.vstack([parts[0].root, parts[1].root]), parts[2].root)

    def _windows(self, influence: Floats) -> Floats:
        """Sums over every run of maxlags + 1 periods, whose products have Bartlett's weights."""
        width = self.maxlags + 1
        periods = influence if self.times is None else sums_by(self.times, influence)
        totals = np.cumsum(np.pad(periods, ((width, width - 1), (0, 0))), axis=0)
        return (totals[width:] - totals[:-width]) / math.sqrt(width)


def sums_by(codes: Ints, values: Floats) -> Floats:
    """The rows of `values`, summed by their codes from 0."""
    return level_sums(codes, np.ones(len(codes))) @ values


def choose_variance(
    vcov: Any,
    maxlags: Any,
    problem: Problem,
    times: Ints | None = None,
    survey: Survey | None = None,
) -> Variance:
    """Check a user's `vcov` and `maxlags`. `times` gives the rows' order, if dates do."""
    kind = check_choice("vcov", vcov, ("auto", "classical", "robust", "hac", *CORRECTIONS))
    if maxlags is not None and kind != "hac":
        raise InputError("maxlags belongs to vcov='hac'. Give both, or neither.")
    sandwich = Variance("robust")
    if kind in CORRECTIONS:
        sandwich = replace(sandwich, correction=kind, is_textbook=True)
    if problem.clusters is not None:
        if kind in ("classical", "hac"):
            ignored = "cluster" if survey is None else "sampling_strata"
            raise InputError(f"vcov={kind!r} would ignore {ignored}. Give one of the two.")
        variance = replace(sandwich, kind="cluster", clusters=problem.clusters)
        if survey is not None:
            if kind in CORRECTIONS[1:]:
                raise InputError(
                    f"vcov={kind!r} does not suit sampling_strata, whose variance is the "
                    "linearised one. Leave it out, or pass 'HC0' for the textbook's."
                )
            variance = replace(variance, correction="HC0", survey=survey)
        if (fewest := min(variance.counts)) < _FEW_CLUSTERS:
            warn(
                f"There are only {fewest} clusters. With fewer than {_FEW_CLUSTERS}, clustered "
                "standard errors are unsteady and the tests approximate."
            )
        return variance
    if kind != "hac":
        return Variance(kind) if kind == "classical" else sandwich
    periods = problem.n if times is None else int(times.max()) + 1
    if maxlags is None:  # Newey and West (1994)
        maxlags = min(int(4 * (periods / 100) ** (2 / 9)), periods // 2)
    maxlags = check_count("maxlags", maxlags, at_least=0, at_most=periods // 2)
    return Variance(kind, maxlags=maxlags, times=times)
