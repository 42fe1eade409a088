"""Whole calls of the methods of inference, beside their targets, in CPU time on one thread.

Run it from the top of the checkout, with OMP_NUM_THREADS=1:
python -m benchmarks.calls [ROW ...] [--mice FOLDER] [--bed FILE] [--rscript Rscript]

`mice` needs the mouse_hs1940 files of Debian's gemma-doc, `bed` a .bed such as
benchmarks.large writes, and `susie` R with susieR. A row that lacks its input is left out.
"""

import argparse
import functools
import gzip
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import lasso_path

import hdreg as hd
from benchmarks import credible, panel_scale, workloads
from benchmarks.rows import ROWS, data_for
from hdreg.families import Gaussian
from hdreg.formula import build_design

MOST_GROWTH = 12


def best(call, repeats=3):
    """The least time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


@functools.cache
def yardstick():
    x, y = workloads.wide(np.random.default_rng(0))
    z = np.asfortranarray((x - x.mean(axis=0)) / x.std(axis=0))
    return best(lambda: lasso_path(z, y - y.mean(), eps=0.01, alphas=100), 5)


def speed_row(name, options):
    row, (X, y, _) = ROWS[name], data_for(ROWS[name], tiny=False)
    call = functools.partial(getattr(hd, row.function), *[X] if y is None else [X, y])
    return best(lambda: call(**row.arguments)), "a yardstick", yardstick(), row.target


def read_mice(folder):
    """The mice with a first phenotype: ten principal components, then the distinct variants."""
    with tempfile.TemporaryDirectory() as scratch:
        for suffix in ("bed", "bim", "fam"):
            packed = (folder / f"mouse_hs1940.{suffix}.gz").read_bytes()
            Path(scratch, f"mice.{suffix}").write_bytes(gzip.decompress(packed))
        y = pd.read_csv(Path(scratch, "mice.fam"), sep=r"\s+", header=None)[5].to_numpy(float)
        G = hd.open_matrix(Path(scratch, "mice.bed")).to_numpy()[np.isfinite(y)]
    G = np.where(np.isnan(G), np.nanmean(G, axis=0), G)
    probe = np.random.default_rng(0).standard_normal(len(G)) @ G
    G = G[:, np.sort(np.unique(probe, return_index=True)[1])]
    G = G[:, np.abs(G.mean(axis=0) - 1) < 0.98]
    components = np.linalg.svd(G[:, ::10] - G[:, ::10].mean(axis=0), full_matrices=False)[0]
    return np.asfortranarray(np.hstack([components[:, :10], G])), y[np.isfinite(y)]


def mice(options):
    if not (options.mice / "mouse_hs1940.bed.gz").exists():
        return None
    (X, y), free = read_mice(options.mice), {"unpenalized": range(10)}
    ours = best(lambda: hd.debiased_lasso(X, y, terms=[99, 1999, 4999, 7999], **free), 2)
    return ours, "five-fold CV", best(lambda: hd.cv_glmnet(X, y, nfolds=5, seed=1, **free), 2), 1


def bed(options):
    """Three variants, of which the first has an effect."""
    if options.bed is None:
        return None
    X = hd.open_matrix(options.bed, memory="750 MB")
    y = 0.3 * np.nan_to_num(X[:, :1].to_numpy()[:, 0])
    y += np.random.default_rng(0).standard_normal(len(y))
    terms = [0, X.shape[1] // 2, X.shape[1] - 1]
    return best(lambda: hd.debiased_lasso(X, y, terms=terms), 1), "a yardstick", yardstick(), None


def susie(options):
    if shutil.which(options.rscript) is None:
        return None
    seconds = credible.timings(options.rscript, repeats=3)
    return seconds["sample"].sum(), "susieR", seconds["susieR"].sum(), 1


def design(options):
    """The checks and the design of a tall frame."""
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((200_000, 51))).add_prefix("x")
    ours = best(lambda: build_design("x0 ~ .", frame, family=Gaussian()), 5)
    return ours, "a copy", best(lambda: frame.to_numpy(copy=True), 5), None


def regression(n):
    rng = np.random.default_rng(0)
    X = np.asfortranarray(rng.standard_normal((n, 20)))
    return X, X[:, :3].sum(axis=1) + rng.standard_t(3, n)


def intervals(n):
    X, y = regression(n)
    cv = hd.cv_glmnet(X, y, seed=1)
    return lambda: cv.predict_interval(X)


def chain(n):
    data = panel_scale.chain(n, 5)
    return lambda: panel_scale.seconds(data, "worker + firm")


def growth(make, n, options):
    small, large = (best(make(size), 2) for size in (n, 10 * n))
    return large, f"{n:,} rows", small, MOST_GROWTH


CALLS = {
    **{name: functools.partial(speed_row, name) for name in ("hdlm", "bayes", "clime")},
    **{call.__name__: call for call in (mice, bed, susie, design)},
    "predict_interval": functools.partial(growth, intervals, 10_000),
    "chain": functools.partial(growth, chain, 100_000),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(CALLS)}")
    parser.add_argument("--mice", type=Path, default=Path("/usr/share/doc/gemma/example"))
    parser.add_argument("--bed", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(CALLS):
        parser.error(f"unknown rows: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", hd.DataWarning)
    for name in options.rows or CALLS:
        if (measured := CALLS[name](options)) is None:
            print(f"{name:17} left out: its input is missing", flush=True)
            continue
        ours, other, theirs, target = measured
        goal = "" if target is None else f"; the target is {target:g}"
        print(f"{name:17}{ours:8.3f} s, {ours / theirs:.2f} times {other}{goal}", flush=True)


if __name__ == "__main__":
    main()
