"""False findings and power among related rows, from a .bed. docs/evidence/genetics.md has them.

    python -m benchmarks.kinship mice sibships [--traits normal] [--runs 200] [--methods susie]

A trait has a polygenic background on other chromosomes than the tested region's. The region holds
no effect, or one. The mice are GEMMA's example, from Debian's gemma-doc, and the Europeans are
from 1000 Genomes, in bolt-lmm-example.
`--iterative` gives any cohort the method of those past 10,000 rows.
"""

import argparse
import gzip
import tarfile
import tempfile
import time
import warnings
from collections import defaultdict
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy import special

import hdreg as hd
from hdreg.inference.kinship import matrices
from tests.genotypes import labelled, write_bed
from tests.related import pedigree

MICE = Path("/usr/share/doc/gemma/example")
EUROPEANS = Path("/usr/share/doc/bolt-lmm/examples/examples.tar.xz")
RUNS_A_CHROMOSOME, RUNS_A_COHORT = 20, 5
PANELS = (3, 10, 40, 60, 110, 150)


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


def sibships(rng, folder, families=100, size=8, width=100, others=1000, frequency=0.3, fst=0):
    """Full siblings with unlinked variants. A new cohort serves every five runs.

    With an `fst`, the families are of two populations, and the background is their population's.
    """
    p, members = width + others, np.eye(2)[np.arange(families) % 2]
    while True:
        frequencies = np.where(np.arange(p) < width, frequency, 0.3)
        if fst:
            each = rng.normal(frequencies, np.sqrt(fst * 0.21), (2, p))
            frequencies = (members @ each).reshape(families, 1, 1, 1, p)
        parents = rng.binomial(1, frequencies, (families, 1, 2, 2, p))
        first = rng.random((families, size, 2, p)) < 0.5
        x = np.where(first, parents[:, :, :, 0], parents[:, :, :, 1]).sum(axis=2).reshape(-1, p)
        elsewhere = members.repeat(size, axis=0) if fst else x[:, width:] - 0.6
        yield from _from_a_bed(folder, x, width, elsewhere)


def _from_a_bed(folder, x, width, elsewhere):
    loci = [(1 + (j >= width), j + 1) for j in range(x.shape[1])]
    matrix = hd.open_matrix(write_bed(folder / "sibs.bed", labelled(x * 1.0), loci=loci))
    covariates = pd.DataFrame(index=matrix.index.rename("IID"))
    return [Cohort(matrix.region("1"), elsewhere, covariates)] * RUNS_A_COHORT


def households(rng, folder, families=250, others=600):
    """Siblings whose background is their home's, of which few variants give a noisy kinship."""
    homes = sp.kron(sp.eye(families), np.ones((4, 1)), "csr")
    for region, _, covariates in sibships(rng, folder, families, size=4, others=others):
        yield Cohort(region, homes, covariates)


def one_pedigree(rng, folder, size=200, typed=800):
    """Four generations, whose background is of 1,000 variants that the file lacks."""
    while True:
        x = pedigree(rng, size, p=100 + typed + 1000)
        yield from _from_a_bed(folder, x[:, :-1000], 100, x[:, -1000:] - 0.6)


def populations(rng, folder, fst, others=2000, count=2, rows=400, width=100):
    """Unrelated people whose background is their population's."""
    members = np.eye(count)[np.arange(rows) % count]
    while True:
        frequencies = rng.normal(0.3, np.sqrt(fst * 0.21), (count, width + others))
        x = rng.binomial(2, members @ frequencies.clip(0.01, 0.99))
        yield from _from_a_bed(folder, x, width, members)


def europeans(rng, folder, step):
    """Real people, whose background is of the first four characters of their IDs.

    Those follow the place of sampling. The file has every `step`th variant of six chromosomes.
    """
    with tarfile.open(EUROPEANS) as archive:
        for name in (f"EUR_subset.{suffix}" for suffix in ("bed", "bim", "fam")):
            (folder / name).write_bytes(archive.extractfile(name).read())
    thin = hd.open_matrix(folder / "EUR_subset.bed")[:, ::step]
    matrix = _copied(thin, folder / "thin.bed")
    places = pd.get_dummies(thin.index.str[:4].str.replace("NA[01].", "NA", regex=True))
    while True:
        start = rng.integers(matrix.shape[1] - 100)
        covariates = pd.DataFrame(index=matrix.index.rename("IID"))
        yield Cohort(matrix[:, start : start + 100], places.to_numpy(float), covariates)


def _copied(view, path):
    """A .bed of the view's variants alone."""
    loci = list(view.variants[["chromosome", "position"]].itertuples(index=False))
    return hd.open_matrix(write_bed(path, labelled(view.to_numpy()), loci=loci))


def alone(cohorts, shuffled=False):
    """A cohort's regions as files of their own. A `shuffled` background confounds nothing."""

    def own(rng, folder):
        for region, elsewhere, covariates in cohorts(rng, folder):
            matrix = _copied(region, folder / "alone.bed")
            rows = (rng.permutation if shuffled else np.arange)(len(covariates))
            yield Cohort(matrix, elsewhere[rows], covariates.set_axis(matrix.index.rename("IID")))

    return own


def panel(variants, fst):
    """A file of 800 people and few variants, all of which are tested."""
    cohorts = partial(populations, fst=fst, others=0, rows=800, width=variants)
    return alone(lambda rng, folder: islice(cohorts(rng, folder), 0, None, RUNS_A_COHORT))


def mice_by_ancestry(rng, folder):
    """Real mice whose background is their leading components, which are not in the model."""
    for region, _, components in mice(rng, folder, rows=600, components=2):
        yield Cohort(region, components.to_numpy(), components.iloc[:, :0])


def litters(rng, folder, rows=800):
    """Real mice whose background is their parents' cage."""
    parents = pd.read_csv(MICE / "mouse_hs1940.fam.gz", sep=r"\s+", header=None, nrows=rows)
    cages = pd.get_dummies(parents.groupby([2, 3]).ngroup()).to_numpy(float)
    for region, _, covariates in mice(rng, folder, rows):
        yield Cohort(region, cages, covariates)


COHORTS = {
    "mice": mice,
    "sibships": sibships,
    "mice without components": lambda rng, folder: mice(rng, folder, components=0),
    "households": households,
    "pedigree": one_pedigree,
    "litters": litters,
    "12,000 in households": lambda rng, folder: households(rng, folder, 3000, 2000),
    "12,000 in a pedigree": lambda rng, folder: one_pedigree(rng, folder, 3000, 2000),
    "two populations": lambda rng, folder: populations(rng, folder, 0.1),
    "two close populations": lambda rng, folder: populations(rng, folder, 0.005),
    "ten populations": lambda rng, folder: populations(rng, folder, 0.05, count=10),
    "faint populations": lambda rng, folder: populations(rng, folder, 0.002, others=500),
    "half-seen populations": lambda rng, folder: populations(rng, folder, 0.004, others=500),
    "small panel": lambda rng, folder: populations(rng, folder, 0.005, others=150, rows=800),
    "faint families": lambda rng, folder: sibships(rng, folder, 200, 2, others=500, fst=0.002),
    "Europeans": lambda rng, folder: europeans(rng, folder, 1),
    "Europeans, thinned": lambda rng, folder: europeans(rng, folder, 50),
    "unrelated": lambda rng, folder: sibships(rng, folder, 800, size=1),
    "unrelated, dense": lambda rng, folder: sibships(rng, folder, 800, size=1, others=10_000),
    "dense populations": lambda rng, folder: populations(rng, folder, 0.001, others=20_000),
    **{f"{p} variants, {fst}": panel(p, fst) for p in PANELS for fst in (0, 0.002, 0.02, 0.1, 0.3)},
    "40 variants of siblings": alone(partial(sibships, width=40)),
    "mouse locus": alone(mice),
    "mouse locus, shuffled": alone(mice, shuffled=True),
    "European locus": alone(partial(europeans, step=1)),
    "European locus, shuffled": alone(partial(europeans, step=1), shuffled=True),
    "mice by ancestry": mice_by_ancestry,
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
    "diluted": lambda rng, y: (y + 3 * rng.standard_normal(len(y)), {}),
    "skewed": lambda rng, liability: (np.exp(liability / 2), {}),
    "weighted": lambda rng, y: (y, {"weights": rng.lognormal(0, 0.7, len(y))}),
    "clustered": _clustered,
    "cases 30%": _binary(0.3),
    "cases 5%": _binary(0.05),
    "counts": lambda rng, y: (rng.poisson(np.exp(y / 2)), {"family": "poisson"}),
}


def _significant(fit):
    table = fit.tidy().set_index("term")
    return [[term] for term in table.index[table.pvalue_adj < 0.05]], table.pvalue


METHODS = {
    "debiased_lasso": lambda *data, **given: _significant(hd.debiased_lasso(*data, **given)),
    "hierarchical_test": lambda *data, **given: (hd.hierarchical_test(*data, **given).sets, None),
    "susie": lambda *data, **given: (hd.susie(*data, **given).sets, None),
    "univariate_test": lambda *data, **given: _significant(hd.univariate_test(*data, **given)),
}
"""Each gives its findings, as lists of columns, and any columns' own p-values."""


def _in_memory(method, data, kinship, **given):
    """A method that has no kinship=, and refuses a .bed of related rows."""
    frame = pd.DataFrame({name: own for name, own in data.items() if name != "G"})
    return method("y ~ .", frame.join(data["G"].to_frame()), missing="mean", seed=0, **given)


def _selected(fit):
    return [[name] for name in fit.selected], None


WITHOUT_KINSHIP = {
    "hdlm": lambda _, data, **given: _significant(_in_memory(hd.hdlm, data, **given)),
    "bayes": lambda _, data, **given: _selected(_in_memory(hd.hdlm, data, bayes=True, **given)),
    "stability_selection": lambda _, data, **given: _selected(
        _in_memory(hd.stability_selection, data, **given)
    ),
}


def one_run(rng, cohort, trait, share, methods, kinships):
    """For each method and kinship: the false findings, whether the effect is found, the fraction
    of the region's p-values under 0.05, and whether the call is refused."""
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
            try:
                findings, pvalues = (METHODS | WITHOUT_KINSHIP)[method](
                    formula, data, kinship=kinship, **options
                )
            except hd.InputError as error:
                if "too few loci" not in str(error):
                    raise
                yield (method, kinship), (0, False, np.nan, True)
                continue
            findings = [list(own) for own in findings if own[0] in x.columns]
            yield (
                (method, kinship),
                (
                    sum(causal not in own for own in findings),
                    any(causal in own for own in findings),
                    np.nan if pvalues is None else (pvalues[x.columns] < 0.05).mean(),
                    False,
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
        false, found, _, refused = np.count_nonzero(own, axis=0)
        mean, _, small, _ = np.nanmean(own, axis=0)
        power = f", found {found}" if share else f", p < 0.05 in {small:.1%}" * bool(small >= 0)
        power += f", refused {refused}" * bool(refused)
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
    parser.add_argument("--iterative", action="store_true")
    given = parser.parse_args()
    if given.iterative:
        matrices.MOST_ROWS = 0
    kinships = [None if name == "None" else name for name in given.kinships]
    warnings.simplefilter("ignore")
    for name in given.cohorts:
        for trait in given.traits:
            for share in given.effects:
                study(name, trait, share, given.runs, given.methods, kinships, given.seed)


if __name__ == "__main__":
    main()
