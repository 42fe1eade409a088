"""Measure fits on opened matrices: python -m benchmarks.large [SECTION ...]

Files are written under a temporary folder, and each fit runs in a process of its own.
Set HDREG_ADELIE_PYTHON to a Python that has adelie, for the comparison with it, and
HDREG_EARLIER to a built checkout of an earlier release, for the section `genotypes`.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
CAUSAL, POOL = 300, 2**22
COUNTS = np.array([2, -9, 1, 0], np.int8)


def packed_columns(n, p):
    """Batches of variants in PLINK's codes: frequencies 0.05 to 0.5, in linked runs of five."""
    rng, size = np.random.default_rng(0), (n + 3) // 4
    codes = [np.array([3, 2, 0], np.uint8)[rng.binomial(2, f, (4, POOL))] for f in (0.05, 0.2, 0.5)]
    for some in codes:
        some[rng.random(some.shape, np.float32) < 0.005] = 1
    pools = np.concatenate([sum(some[k] << 2 * k for k in range(4)) for some in codes])
    windows = np.lib.stride_tricks.sliding_window_view(pools, size)
    for first in range(0, p, 5000):
        runs = min(5000, p - first) // 5
        starts = rng.integers(POOL - size, size=(runs, 5)) + POOL * rng.integers(3, size=(runs, 1))
        batch = windows[starts]
        batch[:, 1:, : size * 7 // 10] = batch[:, :1, : size * 7 // 10]
        yield batch.reshape(-1, size)


def counts_of(batch, n):
    counts = np.stack([COUNTS[batch >> k & 3] for k in (0, 2, 4, 6)], 2)
    return counts.reshape(len(batch), 4 * batch.shape[1])[:, :n]


def write(folder, n, p, npy=False):
    """A .bed, its int8 .npy with no missing calls if asked, and a trait of heritability 0.5."""
    needed = n * p * (0.25 + npy)
    if shutil.disk_usage(folder).free < 1.2 * needed:
        sys.exit(f"{folder} needs {needed / 1e9:.1f} GB of free disk.")
    rng, signal, done = np.random.default_rng(1), np.zeros(n), 0
    stem = Path(folder) / f"{n}x{p}"
    if npy:
        array = np.lib.format.open_memmap(f"{stem}.npy", "w+", np.int8, (n, p), fortran_order=True)
    with open(f"{stem}.bed", "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for batch in packed_columns(n, p):
            file.write(batch)
            causal = batch[rng.random(len(batch)) < CAUSAL / p]
            signal += rng.standard_normal(len(causal)) @ np.maximum(counts_of(causal, n), 0)
            if npy:
                array[:, done : done + len(batch)] = np.maximum(counts_of(batch, n), 0).T
            done += len(batch)
    Path(f"{stem}.bim").write_text("".join(f"1 rs{j} 0 {j} A G\n" for j in range(p)))
    Path(f"{stem}.fam").write_text("".join(f"f s{i} 0 0 0 -9\n" for i in range(n)))
    np.save(f"{stem}.y.npy", (signal - signal.mean()) / signal.std() + rng.standard_normal(n))
    return stem


def peak_gb():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def timed(function, *args, **keywords):
    start = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - start


def read_once(path):
    buffer = bytearray(2**23)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def on_file(stem, suffix, limit=None, cv=False, **options):
    """A path, and perhaps its folds, under a cap on private memory in GB."""
    if limit:
        resource.setrlimit(resource.RLIMIT_DATA, (int(limit * 1e9),) * 2)
    import hdreg as hd

    matrix, y = hd.open_matrix(stem + suffix), np.load(f"{stem}.y.npy")
    path, seconds = timed(hd.glmnet, matrix, y > 0 if "family" in options else y, **options)
    row = {"Points": len(path.lambdas), "Selected": int(path.df[-1]), "kkt": path.kkt.max()}
    row |= {"Passes": matrix.passes, "Seconds": seconds}
    row["Over one read"] = seconds / timed(read_once, stem + suffix)[1]
    if cv:
        row["CV seconds"] = timed(path.cv, seed=1)[1]
        row["CV passes"] = matrix.passes - row["Passes"]
    return row | {"Peak GB": peak_gb()}


def in_memory(dtype, order, n, p):
    import tracemalloc

    import hdreg as hd

    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (n, p), np.int8).astype(dtype, order=order)
    y = X[:, :20] @ rng.standard_normal(20) + 3 * rng.standard_normal(n)
    own, wide = (
        min(timed(hd.glmnet, x, y, lambda_min_ratio=0.1)[1] for _ in range(3))
        for x in (X, X.astype(float))
    )
    tracemalloc.start()
    hd.glmnet(X, y, lambda_min_ratio=0.1)
    copies = tracemalloc.get_traced_memory()[1] / X.nbytes
    return {"Seconds": own, "As float64": wide, "Ratio": own / wide, "Copies": copies}


def with_adelie(stem, ratio):
    """adelie's SNP matrix, unstandardised, at its default tolerance. Writing it is not timed."""
    import adelie as ad

    y = np.load(f"{stem}.y.npy")
    packed = np.fromfile(f"{stem}.bed", np.uint8, offset=3).reshape(-1, (len(y) + 3) // 4)
    file = ad.io.snp_unphased(f"{stem}.snpdat")
    file.write(np.asfortranarray(counts_of(packed, len(y)).T))
    X, glm = ad.matrix.snp_unphased(file), ad.glm.gaussian(y)
    state, seconds = timed(ad.grpnet, X, glm, min_ratio=ratio, early_exit=False, progress_bar=False)
    return {"Points": len(state.lmdas), "Selected": int(state.betas[-1].nnz), "Seconds": seconds}


def on_cluster(stem, **options):
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    import hdreg as hd

    def loopback():
        return int(Path("/sys/class/net/lo/statistics/tx_bytes").read_text())

    def chunk(block_info):
        first, last = block_info[None]["array-location"][1]
        return np.array(np.load(f"{stem}.npy", mmap_mode="r")[:, first:last], order="F")

    y, serial = np.load(f"{stem}.y.npy"), hd.open_matrix(f"{stem}.npy")
    n, p = serial.shape
    place = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **place) as cluster, Client(cluster, direct_to_workers=True):
        X = da.map_blocks(
            chunk, chunks=((n,), (p // 10,) * 10), meta=np.empty((0, 0), "i1")
        ).persist()
        wait(X)
        before = loopback()
        path, seconds = timed(hd.glmnet, hd.open_matrix(X), y, **options)
        sent = loopback() - before
    gap = abs(path._record.raw.beta - hd.glmnet(serial, y, **options)._record.raw.beta).max()
    return {"Seconds": seconds, "Sent over X's bytes": sent / (n * p), "Off the serial fit": gap}


def apart(function, *args, python=sys.executable, home=None, **keywords):
    call = json.dumps([function.__name__, args, keywords], default=str)
    command, settings = [python, "-m", "benchmarks.large", "--call", call], os.environ | ONE_THREAD
    if home:  # this file, with the package of that folder
        command[1:3], settings["PYTHONPATH"] = ["-P", __file__], home
    done = subprocess.run(command, stdout=subprocess.PIPE, env=settings, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def capped(folder, shrink):
    """4,000 x 150,000 down to 300 selected, and 10-fold CV"""
    stem = write(folder, 4000 // shrink, 150_000 // shrink, npy=True)
    for suffix in (".bed", ".npy"):
        yield suffix, apart(on_file, stem, suffix, 1, cv=True, dfmax=300 // shrink)


def deep(folder, shrink):
    """4,000 x 150,000 on the whole default grid"""
    yield ".bed", apart(on_file, write(folder, 4000 // shrink, 150_000 // shrink), ".bed", 1)


def biobank(folder, shrink):
    """A 20,000 x 500,000 .bed down to 1,000 selected"""
    stem = write(folder, 20_000 // shrink, 500_000 // shrink)
    yield "lasso", apart(on_file, stem, ".bed", 4, dfmax=1100 // shrink)
    yield "logistic", apart(on_file, stem, ".bed", 4, dfmax=1100 // shrink, family="binomial")


def genotypes(folder, shrink):
    """A 10,000 x 100,000 .bed down to 1,000 selected, and 10-fold CV"""
    stem = write(folder, 10_000 // shrink, 100_000 // shrink)
    options = {"cv": True, "dfmax": 1000 // shrink}
    yield "now", (now := apart(on_file, stem, ".bed", **options))
    if home := os.environ.get("HDREG_EARLIER"):
        yield "earlier", (then := apart(on_file, stem, ".bed", home=home, **options))
        yield "times as fast", {name: then[name] / now[name] for name in ("Seconds", "CV seconds")}


def adelie(folder, shrink):
    """One lasso path on 4,000 x 50,000 genotypes"""
    stem = write(folder, 4000 // shrink, 50_000 // shrink)
    yield "hdreg", apart(on_file, stem, ".bed", lambda_min_ratio=0.2, standardize=False)
    if python := os.environ.get("HDREG_ADELIE_PYTHON"):
        yield "adelie", apart(with_adelie, stem, 0.2, python=python)


def narrow(folder, shrink):
    """Narrow types in memory, 2,000 x 20,000"""
    for dtype in ("int8", "float32"):
        for order in "CF":
            yield (
                f"{dtype}, {order}",
                apart(in_memory, dtype, order, 2000 // shrink, 20_000 // shrink),
            )


def cluster(folder, shrink):
    """Two Dask workers on 4,000 x 150,000 int8"""
    stem = write(folder, 4000 // shrink, 150_000 // shrink, npy=True)
    yield "lasso", apart(on_cluster, stem, dfmax=300 // shrink)


SECTIONS = {f.__name__: f for f in (capped, deep, biobank, genotypes, adelie, narrow, cluster)}


def measure(name, tiny):
    """A section's rows by name."""
    with tempfile.TemporaryDirectory() as folder:
        return dict(SECTIONS[name](folder, 20 if tiny else 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--tiny", action="store_true", help="shrink the data, to check the harness")
    parser.add_argument("--call", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.call:
        name, args, keywords = json.loads(options.call)
        print(json.dumps(globals()[name](*args, **keywords), default=float))
        return
    import pandas as pd

    from hdreg import Table

    for name in options.sections or SECTIONS:
        frame = pd.DataFrame.from_dict(measure(name, options.tiny), orient="index")
        print(Table(frame, SECTIONS[name].__doc__, digits=3), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
