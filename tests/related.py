"""Small cohorts of siblings for tests, and a mixed model by the textbook's formulas."""

import re

import numpy as np
from scipy import optimize

import hdreg as hd
from tests.genotypes import labelled, write_bed

SIDE = np.resize([-1.0, 1.0], 300)


def siblings(seed=0, families=30, size=5, p=330):
    """Allele counts at unlinked variants. Families of size 1 are unrelated people."""
    rng = np.random.default_rng(seed)
    parents = rng.binomial(1, 0.3, (families, 1, 2, 2, p))
    first = rng.random((families, size, 2, p)) < 0.5
    return (
        np.where(first, parents[:, :, :, 0], parents[:, :, :, 1]).sum(axis=2).reshape(-1, p) * 1.0
    )


def pedigree(rng, size, p):
    """Four generations of `size` people. Half of each pair up at random, and have four children."""
    generations = [rng.binomial(1, 0.3, (size, 2, p)).astype(np.int8)]
    for _ in range(3):
        parents = generations[-1][rng.permutation(size)[: size // 2].reshape(-1, 2).repeat(4, 0)]
        first = rng.random((size, 2, p)) < 0.5
        generations.append(np.where(first, parents[:, :, 0], parents[:, :, 1]))
    return np.vstack(generations).sum(axis=1) * 1.0


def populations(rng, p, fst):
    """Unrelated people, each from the population of their SIDE."""
    gaps = np.outer(SIDE, rng.normal(0, np.sqrt(0.21 * fst), p))
    return rng.binomial(2, (0.3 + gaps).clip(0, 1)) * 1.0


def polygenic(X, seed=0):
    """Half of the variance comes from all of X's columns."""
    rng = np.random.default_rng(seed)
    background = (X - X.mean(axis=0)) @ rng.standard_normal(X.shape[1])
    return background / background.std() + rng.standard_normal(len(X))


def opened(path, X, region=30, **options):
    """A .bed with the region on chromosome 1, and the others on 2 and 3 in turn."""
    p = X.shape[1]
    loci = [(1 + (j >= region) + (j >= (p + region) // 2), j + 1) for j in range(p)]
    return hd.open_matrix(write_bed(path, labelled(X), loci=loci), **options)


def text(fit):
    return " ".join(str(fit.summary()).split())


def control(fit):
    found = re.search(r"Genomic control: default variances times (?:up to )?([\d.]+),", text(fit))
    return float(found[1]) if found else 1.0


def grm(X):
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    return Z @ Z.T / X.shape[1]


def projection(V, F):
    inverse = np.linalg.inv(V)
    return inverse - inverse @ F @ np.linalg.solve(F.T @ inverse @ F, F.T @ inverse)


def reml_ratio(K, F, y, noise=None, has_scale=True):
    """For Var(y) = scale (diag(noise) + ratio K), with dense inverses."""
    D = np.diag(np.ones(len(y)) if noise is None else noise)

    def deviance(ratio):
        V = D + ratio * K
        squares, df = y @ projection(V, F) @ y, len(y) - F.shape[1]
        logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(F.T @ np.linalg.solve(V, F))[1]
        return logs + (df * np.log(squares) if has_scale else squares)

    return optimize.minimize_scalar(deviance, bounds=(0, 9), options={"xatol": 1e-7}).x
