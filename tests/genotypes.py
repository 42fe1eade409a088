"""Small genotype files for tests."""

import numpy as np
import pandas as pd


def draw(n, p, seed=0, missing=0.0):
    """Allele counts whose neighbours are correlated, with NaN for missing calls."""
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, rng.uniform(0.05, 0.5, p), (n, p)).astype(float)
    X[:, 1::2] = np.where(rng.random((n, p // 2)) < 0.7, X[:, : p // 2 * 2 : 2], X[:, 1::2])
    X[rng.random(X.shape) < missing] = np.nan
    return X


def filled(X):
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def labelled(X):
    n, p = X.shape
    return pd.DataFrame(X, [f"s{i}" for i in range(n)], [f"rs{j}" for j in range(p)])


def packed(X):
    """PLINK's codes, four rows to a byte."""
    n, p = X.shape
    codes = np.zeros((p, (n + 3) // 4 * 4), np.uint8)
    codes[:, :n] = np.array([3, 2, 0, 1])[np.nan_to_num(X.T, nan=3).astype(int)]
    return sum(codes[:, k::4] << 2 * k for k in range(4)).T


def write_bed(path, frame, alleles=None, loci=None):
    """`loci` are pairs of a chromosome and a position."""
    p = frame.shape[1]
    path.write_bytes(b"\x6c\x1b\x01" + packed(frame.to_numpy()).tobytes("F"))
    loci = [(1, j + 1) for j in range(p)] if loci is None else loci
    variants = zip(frame.columns, loci, alleles or ["A G"] * p, strict=True)
    path.with_suffix(".bim").write_text(
        "".join(f"{c} {v} 0 {j} {a}\n" for v, (c, j), a in variants)
    )
    path.with_suffix(".fam").write_text("".join(f"f {s} 0 0 0 -9\n" for s in frame.index))
    return path


def write_pgen(path, frame, alleles=None):
    """Dosages of the first allele of each pair."""
    import pgenlib

    n, p = frame.shape
    with pgenlib.PgenWriter(bytes(path), n, p, nonref_flags=False, dosage_present=True) as writer:
        writer.append_dosages_batch(np.ascontiguousarray(frame.fillna(-9).to_numpy(float).T))
    variants = enumerate(zip(frame.columns, alleles or ["A G"] * p, strict=True), 1)
    lines = "".join(f"1 {j} {v} {' '.join(a.split()[::-1])}\n" for j, (v, a) in variants)
    path.with_suffix(".pvar").write_text("#CHROM POS ID REF ALT\n" + lines)
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"{s}\n" for s in frame.index))
    return path
