"""Simulated studies, of which tools/record_scans.py has recorded plink2's and GEMMA's tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.genotypes import labelled, write_bed
from tests.related import grm, polygenic, siblings


class Study(NamedTuple):
    genotypes: pd.DataFrame
    frame: pd.DataFrame
    kinship: np.ndarray | None = None


def _study(rng, X, background, missing, kinship=None):
    n = len(X)
    genotypes = labelled(np.where(rng.random(X.shape) < missing, np.nan, X))
    frame = pd.DataFrame({"age": rng.normal(0, 2, n), "sex": rng.integers(2, size=n)})
    eta = 0.2 * frame["age"] + 0.4 * frame["sex"] + 0.45 * X[:, 0] - 0.3 * X[:, 1] + background
    frame["y"] = eta + rng.standard_normal(n)
    frame["case"] = 1 * (eta + rng.logistic(size=n) > 1)
    return Study(genotypes, frame.set_axis(genotypes.index), kinship)


def unrelated_study(missing=0):
    rng = np.random.default_rng(1)
    return _study(rng, rng.binomial(2, np.geomspace(0.4, 0.01, 60), (801, 60)) * 1.0, 0, missing)


def related_study(missing=0):
    X = siblings(2, families=100, size=6, p=1060)
    background = 1.5 * polygenic(X[:, 60:], 3)
    return _study(np.random.default_rng(4), X[:, :60], background, missing, grm(X[:, 60:]))


def write_study(path, study):
    return write_bed(path, study.genotypes)


def digest(study):
    return round(float(np.nansum(study.genotypes) + study.frame.to_numpy().sum()), 6)
