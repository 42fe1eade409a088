"""False findings and power among related rows, from a .bed. docs/evidence/genetics.md has them.

    python -m benchmarks.kinship mice sibships [--traits normal] [--runs 200] [--methods susie]

A trait has a polygenic background on other chromosomes than the tested region's. The region holds
no effect, or one. The mice are GEMMA's example, from Debian's gemma-doc.
"""

import argparse
import gzip
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import hdreg as hd
from tests.genotypes import labelled, write_bed

MICE = Path("/usr/share/doc/gemma/example")
RUNS_A_CHROMOSOME = 20


class Cohort(NamedTuple):
    """A region's view, the other chromosomes' genotypes, and covariates by the rows' IDs."""

    region: Any
    elsewhere: np.ndarray
    covariates: pd.DataFrame


def standardised(x):
    x = x - x.mean(axis=0)
    return x / np.maximum(x.std(axis=0), 1e-12)


def mice(rng, folder, rows=1940, width=100, components=10):
    """Regions of real mice, with some principal components."""
    for suffix in ("bed", "bim", "fam"):
        packed = (MICE / f"mouse_hs1940.{suffix}.gz").read_bytes()
        (folder / f"mice.{suffix}").write_bytes(gzip.decompress(packed))
    matrix = hd.open_matrix(folder / "mice.bed")[:rows]
    x, chromosomes = matrix.to_numpy(), matrix.variants["chromosome"].to_numpy()
    x = standardised(np.where(np.isnan(x), np.nanmean(x, axis=0), x))
    thin = x[:, ::8]
    scores = standardised(thin @ np.linalg.eigh(thin.T @ thin)[1][:, ::-1][:, :components])
    covariates = pd.DataFrame(scores, matrix.index).add_prefix("pc")
    while True:
        on_it = chromosomes == str(rng.integers(1, 20))
        own, elsewhere = np.flatnonzero(on_it), x[:, ~on_it]
        for _ in range(RUNS_A_CHROMOSOME):
            start = rng.integers(max(len(own) - width, 1))
            causal = rng.choice(elsewhere.shape[1], 500, replace=False)
            yield Cohort(matrix[:, own[start : start + width]], elsewhere[:, causal], covariates)


def sibships(rng, folder, families=100, size=8, width=100, others=1000, frequency=0.3):
    """Full siblings with unlinked variants. A new cohort serves every five runs."""
    p = width + others
    while True:
        frequencies = np.where(np.arange(p) < width, frequency, 0.3)
        parents = rng.binomial(1, frequencies, (families, 1, 2, 2, p))
        first = rng.random((families, size, 2, p)) < 0.5
        x = np.where(first, parents[:, :, :, 0], parents[:, :, :, 1]).sum(axis=2).reshape(-1, p)
        loci = [(1 + (j >= width), j + 1) for j in range(p)]
        matrix = hd.open_matrix(write_bed(folder / "sibs.bed", labelled(x * 1.0), loci=loci))
        covariates = pd.DataFrame(index=matrix.index.rename("IID"))
        for _ in range(5):
            yield Cohort(matrix.region("1"), x[:, width:] - 0.6, covariates)


def households(rng, folder):
    """Siblings whose background is their home's, of which 600 variants give a noisy kinship."""
    for region, _, covariates in sibships(rng, folder, families=250, size=4, others=600):
        yield Cohort(region, np.repeat(np.eye(250), 4, axis=0), covariates)


COHORTS = {
    "mice": mice,
    "sibships": sibships,
    "mice without components": lambda rng, folder: mice(rng, folder, components=0),
    "households": households,
    "600 mice": lambda rng, folder: mice(rng, folder, rows=600),
    "large sibships": lambda rng, folder: sibships(rng, folder, families=20, size=40),
    "rare variants": lambda rng, folder: sibships(rng, folder, families=60, frequency=0.02),
    "wide sibships": lambda rng, folder: sibships(rng, folder, families=40, width=150),
}


def _binary(prevalence):
    def trait(rng, liability):
        cut = liability.std() * special.ndtri(1 - prevalence)
        return (liability > cut) * 1.0, {"family": "binomial"}

    return trait


def _clustered(rng, liability):
    cages = rng.permutation(len(liability)) // 8
    return liability + 0.5 * rng.standard_normal(cages.max() + 1)[cages], {"cluster": cages}


TRAITS = {
    "normal": lambda rng, liability: (liability, {}),
    "skewed": lambda rng, liability: (np.exp(liability / 2), {}),
    "weighted": lambda rng, y: (y, {"weights": rng.lognormal(0, 0.7, len(y))}),
    "clustered": _clustered,
    "cases 30%": _binary(0.3),
    "cases 5%": _binary(0.05),
    "counts": lambda rng, y: (rng.poisson(np.exp(y / 2)), {"family": "poisson"}),
}


def _significant(fit):
    table = fit.tidy()
    return [[term] for term in table.term[table.pvalue_adj < 0.05]]


METHODS = {
    "debiased_lasso": lambda *data, **given: _significant(hd.debiased_lasso(*data, **given)),
    "hierarchical_test": lambda *data, **given: hd.hierarchical_test(*data, **given).sets,
    "susie": lambda *data, **given: hd.susie(*data, **given).sets,
    "univariate_test": lambda *data, **given: _significant(hd.univariate_test(*data, **given)),
}
"""Each gives its findings, as lists of columns."""


def _in_memory(method, data, kinship, **given):
    """A method that has no kinship=, and refuses a .bed of related rows."""
    frame = pd.DataFrame({name: own for name, own in data.items() if name != "G"})
    return method("y ~ .", frame.join(data["G"].to_frame()), missing="mean", seed=0, **given)


WITHOUT_KINSHIP = {
    "hdlm": lambda _, data, **given: _significant(_in_memory(hd.hdlm, data, **given)),
    "bayes": lambda _, data, **given: [
        [name] for name in _in_memory(hd.hdlm, data, bayes=True, **given).selected
    ],
    "stability_selection": lambda _, data, **given: [
        [name] for name in _in_memory(hd.stability_selection, data, **given).selected
    ],
}


def one_run(rng, cohort, trait, share, methods, kinships):
    """For each method and kinship: the false findings, and whether the effect is found."""
    region, elsewhere, covariates = cohort
    background = elsewhere @ rng.standard_normal(elsewhere.shape[1])
    liability = standardised(background) + rng.standard_normal(len(background))
    x, causal = region.to_frame(), None
    if share:
        causal = rng.choice(x.columns[x.std() >= min(0.4, x.std().median())])
        liability += np.sqrt(2 * share) * standardised(x[causal].fillna(x[causal].mean()).values)
    y, options = TRAITS[trait](rng, liability)
    data = {**covariates.assign(y=y), "G": region}
    formula = " + ".join(["y ~ G", *covariates])
    options["unpenalized"] = list(covariates) or None
    for method in methods:
        for kinship in kinships:
            findings = (METHODS | WITHOUT_KINSHIP)[method](
                formula, data, kinship=kinship, **options
            )
            findings = [list(own) for own in findings if own[0] in x.columns]
            yield (
                (method, kinship),
                (
                    sum(causal not in own for own in findings),
                    any(causal in own for own in findings),
                ),
            )


def study(name, trait, share, runs, methods, kinships, seed):
    rng, outcomes, start = np.random.default_rng(seed), defaultdict(list), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        for _, cohort in zip(range(runs), COHORTS[name](rng, Path(folder)), strict=False):
            for key, outcome in one_run(rng, cohort, trait, share, methods, kinships):
                outcomes[key].append(outcome)
    print(f"{name}, {trait}, effect {share:g}: {runs} runs, {time.process_time() - start:.0f} s")
    for (method, kinship), own in outcomes.items():
        (false, found), mean = np.count_nonzero(own, axis=0), np.mean(own, axis=0)[0]
        power = f", found {found}" * (share > 0)
        print(f"  {method}, kinship={kinship}: false {false} (mean {mean:.2f}){power}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohorts", nargs="+", choices=COHORTS)
    parser.add_argument("--traits", nargs="+", choices=TRAITS, default=["normal"])
    methods = [*METHODS, *WITHOUT_KINSHIP]
    parser.add_argument("--methods", nargs="+", choices=methods, default=list(METHODS))
    parser.add_argument("--kinships", nargs="+", default=["auto", "None"])
    parser.add_argument("--effects", nargs="+", type=float, default=[0, 0.02])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2)
    given = parser.parse_args()
    kinships = [None if name == "None" else name for name in given.kinships]
    warnings.simplefilter("ignore")
    for name in given.cohorts:
        for trait in given.traits:
            for share in given.effects:
                study(name, trait, share, given.runs, given.methods, kinships, given.seed)


if __name__ == "__main__":
    main()
