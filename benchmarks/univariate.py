"""univariate_test beside plink2 --glm and GEMMA, on one thread: python benchmarks/univariate.py

Each time is from the files to the table of tests, with ten covariates. hdreg's leaves out its
import, and does not write the table. `--memory` scans 20,000 x 500,000 for its peak memory instead,
and with `--relatives` its people are in sibships.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hdreg as hd

COVARIATES = [f"c{k}" for k in range(10)]
FORMULA = " + ".join(COVARIATES)


def write_study(stem, n, p, rng, sibship=1):
    """Variants with frequencies from 1% to 50% on 20 chromosomes, and no missing calls.

    Each is a rotation of the bytes of one of 500, which keeps sibships of 4 or 8 together.
    """
    shared = rng.random((500, n // sibship, 2)).repeat(sibship, axis=1)
    draws = np.where(rng.random(shared.shape) < 0.7, shared, rng.random(shared.shape))
    counts = (draws < rng.uniform(0.01, 0.5, (500, 1, 1))).sum(axis=2)
    codes = np.array([3, 2, 0], np.uint8)[counts].reshape(500, -1, 4)
    pool = (codes << np.array([0, 2, 4, 6], np.uint8)).sum(axis=2, dtype=np.uint8)
    with open(f"{stem}.bed", "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for first in range(0, p, 500):
            file.write(np.roll(pool, 2 * (first // 500), axis=1)[: p - first].tobytes())
    lines = (f"{1 + 20 * j // p}\tv{j}\t0\t{1 + 100 * j}\tA\tC\n" for j in range(p))
    Path(f"{stem}.bim").write_text("".join(lines))
    ids = pd.Index([f"s{i}" for i in range(n)], name="IID")
    frame = pd.DataFrame(rng.standard_normal((n, 10)), ids, COVARIATES)
    eta = 0.3 * frame["c0"] + (sibship > 1) * rng.standard_normal(n // sibship).repeat(sibship)
    frame["y"] = eta + rng.standard_normal(n)
    frame["case"] = 1 + (eta + rng.logistic(size=n) > 2.2)
    Path(f"{stem}.fam").write_text("".join(f"0 {i} 0 0 0 {y}\n" for i, y in frame["y"].items()))
    causes = hd.open_matrix(f"{stem}.bed")[:, :: p // 500 + 1].to_numpy()
    frame["polygenic"] = frame["y"] + causes @ np.random.default_rng(1).normal(
        0, 0.075, causes.shape[1]
    )
    frame.to_csv(f"{stem}.txt", sep="\t")
    frame[COVARIATES].assign(one=1).to_csv(f"{stem}.cov", sep=" ", header=False, index=False)


def scan(stem, response, **options):
    data = {**pd.read_csv(f"{stem}.txt", sep="\t", index_col="IID")}
    data["G"] = hd.open_matrix(f"{stem}.bed")
    return hd.univariate_test(f"{response} ~ {FORMULA} + G", data, unpenalized=FORMULA, **options)


def run(stem, *commands):
    threads = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PATH": "/usr/bin:/usr/local/bin",
    }
    for command in commands:
        subprocess.run(
            command.split(), check=True, capture_output=True, cwd=Path(stem).parent, env=threads
        )


def plink(stem, response):
    files = f"--bfile {stem} --pheno {stem}.txt --covar {stem}.txt --covar-name c0-c9"
    run(stem, f"plink2 {files} --pheno-name {response} --glm hide-covar --threads 1 --memory 2000")


def gemma(stem):
    tests = f"gemma -bfile {stem} -c {stem}.cov -k output/k.sXX.txt -lmm 1"
    run(stem, f"gemma -bfile {stem} -gk 2 -o k", tests)


def timed(label, function, *args, **options):
    start = time.perf_counter()
    function(*args, **options)
    print(f"  {label:44}{time.perf_counter() - start:8.2f} s", flush=True)


def main(stem):
    rng = np.random.default_rng(0)
    if "--memory" in sys.argv:
        write_study(stem, 20_000, 500_000, rng, sibship=8 if "--relatives" in sys.argv else 1)
        timed("hdreg, defaults", lambda: print(scan(stem, "y").summary()))
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
        return
    print("20,000 x 100,000, quantitative")
    write_study(stem, 20_000, 100_000, rng)
    timed("plink2 --glm", plink, stem, "y")
    timed("hdreg, classical, no kinship", scan, stem, "y", vcov="classical", kinship=None)
    timed("hdreg, no kinship", scan, stem, "y", kinship=None)
    timed("hdreg, defaults", scan, stem, "y")
    timed("hdreg, defaults, polygenic", scan, stem, "polygenic")
    print("20,000 x 3,000, 10% cases")
    write_study(stem, 20_000, 3000, rng)
    timed("plink2 --glm", plink, stem, "case")
    options = {"family": "binomial", "kinship": None}
    timed("hdreg, classical, no kinship", scan, stem, "case", vcov="classical", **options)
    timed("hdreg, no kinship", scan, stem, "case", **options)
    print("1,600 x 2,500 in sibships, with the kinship matrix")
    write_study(stem, 1600, 2500, rng, sibship=8)
    timed("GEMMA -gk 2, -lmm 1", gemma, stem)
    timed("hdreg, defaults (20 chromosomes left out)", scan, stem, "y")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        main(f"{folder}/study")
