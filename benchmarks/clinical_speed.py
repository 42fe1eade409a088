"""Start-stop Cox and mgaussian paths against R's glmnet, on the same data and lambdas.

Usage: python -m benchmarks.clinical_speed [RSCRIPT]

R runs at its default tolerance, which is far looser than hdreg's: `kkt` is the worst certificate of
hdreg's path, and `R's` that of R's. Times are processor seconds on one thread: the best of three,
but one run where R is slow.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hdreg as hd

R_SIDE = """
suppressMessages({library(glmnet); library(survival)})
a <- commandArgs(TRUE); n <- as.integer(a[3])
read <- function(name) { f <- file.path(a[1], name); readBin(f, "double", file.size(f) / 8) }
X <- matrix(read("X"), n); y <- matrix(read("y"), n); lambda <- read("lambda")
options <- list(family = a[2], lambda = lambda)
if (a[2] == "cox") y <- Surv(y[, 1], y[, 2], y[, 3])
if (a[2] == "cox" && packageVersion("glmnet") >= "5.0") options$cox.ties <- "breslow"
times <- c()
while (length(times) < 3 && sum(times) < 2)
  times <- c(times, sum(system.time(fit <- do.call(glmnet, c(list(X, y), options)))[1:2]))
cat(min(times))
beta <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
writeBin(unlist(lapply(beta, as.vector)), file.path(a[1], "beta"))
"""
CASES = [
    ("cox", 3000, 100),
    ("cox", 600, 1000),
    ("mgaussian", 5000, 200),
    ("mgaussian", 200, 5000),
]
RESPONSES, SPELLS = 5, 3


def simulate(family: str, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns correlate at 0.3, and ten of them matter."""
    rng = np.random.default_rng(0)
    X = np.asfortranarray(0.7**0.5 * rng.normal(size=(n, p)) + 0.3**0.5 * rng.normal(size=(n, 1)))
    if family == "mgaussian":
        return X, X[:, :10] @ rng.normal(size=(10, RESPONSES)) + 2 * rng.normal(size=(n, RESPONSES))
    wait = rng.exponential(np.exp(-X[:, :10] @ rng.normal(0, 0.3, 10)))
    visit = rng.uniform(0.2, 1.5, n)
    length = np.minimum(wait, visit) + 1e-3
    stop = length.reshape(-1, SPELLS).cumsum(axis=1).ravel()
    return X, np.column_stack([np.maximum(stop - length, 0), stop, wait < visit])


def certificate(path: hd.Path, X: np.ndarray, beta: np.ndarray) -> float:
    """The worst violation over lambda, for slopes shaped responses by points by columns."""
    problem, sds, worst = path._record.design.problem, X.std(axis=0), 0.0
    Z = (X - X.mean(axis=0)) / sds
    loss = path._record.fitter.family.loss(problem)
    for slopes, penalty in zip(beta.swapaxes(0, 1) * sds, path.lambdas, strict=False):
        gradient = loss.evaluate(slopes @ Z.T)[1].reshape(len(slopes), -1) @ Z
        sizes = np.linalg.norm(slopes, axis=0)
        pull = np.linalg.norm(gradient + penalty * slopes / np.where(sizes, sizes, 1), axis=0)
        worst = max(worst, (pull / penalty - (sizes == 0)).max())
    return worst


def main(rscript: str = "Rscript") -> None:
    print("family         n     p   hdreg  glmnet  ratio      kkt      R's")
    for family, n, p in CASES:
        X, y = simulate(family, n, p)
        times = []
        for _ in range(3):
            began = time.process_time()
            path = hd.glmnet(X, y, family=family, progress=False)
            times.append(time.process_time() - began)
        with tempfile.TemporaryDirectory() as folder:
            for name, values in {"X": X, "y": y, "lambda": path.lambdas}.items():
                values.ravel(order="F").tofile(Path(folder, name))
            Path(folder, "run.R").write_text(R_SIDE)
            command = [rscript, str(Path(folder, "run.R")), folder, family, str(n)]
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            beta = np.fromfile(Path(folder, "beta")).reshape(path._record.raw.n_classes, -1, p)
        ours, theirs = min(times), float(printed)
        errors = f"{path.kkt.max():8.1e} {certificate(path, X, beta):8.1e}"
        print(f"{family:10} {n:5} {p:5} {ours:7.3f} {theirs:7.3f} {theirs / ours:6.1f} {errors}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
