"""Error rates, power and speed of graph_test.

    python -m benchmarks.edges [graphs real groups ranks] [--runs 40]
    python -m benchmarks.edges speed

Each run draws new rows, and a new graph every tenth run. "real" and "groups" need eyedata and
riboflavin. Heavy tails, weights, clusters and real rows are in benchmarks/defaults/graphs.py.
"""

import argparse
import functools
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

import hdreg as hd
from benchmarks.workloads import wide

KINDS = ("band", "hub", "random", "cluster", "scale-free", "empty")
# A data set's columns, and the penalty of the graphical lasso whose estimate is taken as the truth.
REAL = {
    "eyedata": (lambda x: x.iloc[:, 100:], 0.2),
    "eyedata, all": (lambda x: x, 0.4),
    "riboflavin": (lambda x: x[x.var().nlargest(250).index[100:]], 0.3),
    "gasoline": (lambda x: x.iloc[:, 2::4], 0.05),
    "breast_cancer": (lambda x: x, 0.05),
}


class Scenario(NamedTuple):
    """`n` is the rows, or those of two groups. `removed` edges are missing in the second."""

    graph: str
    n: int | tuple[int, int]
    d: int | None = None
    removed: int = 0
    rows: str = "gaussian"
    correlation: str = "pearson"


STUDIES = {
    "graphs": [Scenario(k, n, d) for n, d in ((200, 100), (100, 200), (400, 50)) for k in KINDS],
    "real": [
        Scenario("eyedata", 120),
        Scenario("eyedata", 350),
        Scenario("eyedata, all", 120),
        Scenario("riboflavin", 71),
        Scenario("riboflavin", 300),
        Scenario("gasoline", 60),
        Scenario("gasoline", 300),
        Scenario("breast_cancer", 100),
    ],
    "groups": [
        Scenario(graph, n, d, removed)
        for graph, n, d in (
            ("band", (200, 200), 100),
            ("band", (100, 100), 150),
            ("hub", (300, 300), 100),
            ("cluster", (150, 380), 100),
            ("random", (400, 600), 50),
            ("eyedata", (120, 300), None),
            ("breast_cancer", (110, 110), None),
        )
        for removed in (0, 10)
    ],
    "ranks": [
        Scenario(graph, n, d, removed, rows, correlation)
        for graph, n, d, removed, rows in (
            ("random", 150, 50, 0, "skewed"),
            ("band", 60, 80, 0, "skewed"),
            ("empty", 60, 40, 0, "skewed"),
            ("breast_cancer", 100, None, 0, "skewed"),
            ("breast_cancer", 500, None, 0, "skewed"),
            ("random", 400, 25, 0, "holes"),
            ("random", 400, 25, 0, "ratings"),
            ("random", 3000, 15, 0, "ratings"),
            ("breast_cancer", 500, None, 0, "ratings"),
            ("random", (300, 400), 25, 0, "skewed"),
            ("random", (300, 400), 25, 5, "skewed"),
        )
        for correlation in ("spearman", "kendall")
    ],
}


@functools.cache
def real_precision(name):
    columns, penalty = REAL[name]
    x = columns(hd.datasets.load(name.split(",")[0]).drop(columns="y"))
    return hd.sugm((x - x.mean()) / x.std(), method="glasso", lambda_=penalty).coef().to_numpy()


def precision_of(scenario, rng):
    if scenario.graph in REAL:
        return real_precision(scenario.graph)
    if scenario.graph == "empty":
        return np.eye(scenario.d)
    return hd.sugm_generator(2, scenario.d, scenario.graph, seed=rng).omega


def partial_correlations(precision):
    root = np.sqrt(precision.diagonal())
    return -precision / np.outer(root, root)


def without_edges(precision, count):
    """Without the strongest edges, or as much of them as leaves the matrix well conditioned."""
    strength = np.abs(np.triu(partial_correlations(precision), 1))
    gone = np.zeros(precision.shape, dtype=bool)
    gone.flat[np.argsort(-strength, axis=None, kind="stable")[:count]] = True
    change, least = np.where(gone | gone.T, precision, 0), np.linalg.eigvalsh(precision)[0]
    while np.linalg.eigvalsh(precision - change)[0] < least / 4:
        change *= 0.9
    return precision - change


def draw(root, n, kind, rng):
    z = rng.standard_normal((n, len(root))) @ root.T
    z /= np.linalg.norm(root, axis=1)
    if kind == "ratings":  # six levels, with most answers near the top
        return np.digitize(z, ndtri([0.05, 0.15, 0.3, 0.5, 0.8])).astype(float)
    if kind == "holes":
        z[rng.random(z.shape) < 0.2] = np.nan
    return z if kind == "gaussian" else np.exp(z)


def measure(scenario, runs, seed):
    """Percentages: the false discovery rate and its standard error, power, and coverage."""
    rng, sizes, found = np.random.default_rng(seed), np.atleast_1d(scenario.n), []
    options = {"correlation": scenario.correlation, "progress": False}
    options["missing"] = "pairwise" if scenario.rows == "holes" else "drop"
    options["group"] = np.repeat([0, 1], sizes) if len(sizes) == 2 else None
    for run in range(runs):
        if run % 10 == 0:
            precisions = [precision_of(scenario, rng)]
            truth = partial_correlations(precisions[0])
            if len(sizes) == 2:
                precisions.append(without_edges(precisions[0], scenario.removed))
                truth = partial_correlations(precisions[1]) - truth
            roots = [np.linalg.cholesky(np.linalg.inv(precision)) for precision in precisions]
            truth = truth[np.triu_indices(len(truth), 1)]
            real = np.abs(truth) > 1e-9
        rows = [draw(root, n, scenario.rows, rng) for root, n in zip(roots, sizes, strict=True)]
        table = hd.graph_test(np.vstack(rows), **options).tidy()
        hit = table.pvalue_adj.to_numpy() <= 0.05
        covered = (table.lower.to_numpy() <= truth) & (truth <= table.upper.to_numpy())
        on_edges = (hit[real].mean(), covered[real].mean()) if real.any() else (np.nan, np.nan)
        false = (hit & ~real).sum() / max(hit.sum(), 1)
        found.append((false, *on_edges, covered[~real].mean()))
    found = 100 * np.array(found)
    names = ("FDR", "power", "covers effects", "covers zeros")
    rates = dict(zip(names, found.mean(axis=0), strict=True))
    return {"FDR": rates["FDR"], "its SE": found[:, 0].std(ddof=1) / np.sqrt(runs), **rates}


def speed():
    """graph_test at 400 x 1,000, in yardsticks."""
    from sklearn.linear_model import lasso_path
    from threadpoolctl import threadpool_limits

    x, y = wide(np.random.default_rng(0))
    z, data = (
        (x - x.mean(axis=0)) / x.std(axis=0),
        hd.sugm_generator(400, 1000, "band", seed=1).data,
    )

    def best(call, repeats):
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
        return min(times)

    with threadpool_limits(1):
        yardstick = best(lambda: lasso_path(z, y - y.mean(), eps=0.01, alphas=100), 5)
        taken = best(lambda: hd.graph_test(data, progress=False), 5)
    print(f"graph_test: {taken:.3f} s, {taken / yardstick:.2f} yardsticks; the target is 2")
    print(f"One yardstick: {yardstick:.3f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=3)
    options = parser.parse_args()
    for study in options.studies:
        if study == "speed":
            speed()
            continue
        scenarios = STUDIES[study]
        rates = [measure(s, options.runs, [options.seed, k]) for k, s in enumerate(scenarios)]
        settings = pd.DataFrame(scenarios, dtype=object)
        settings = settings.loc[:, settings.nunique() > 1].astype(str).replace("None", "")
        print(f"\n{study}\n{settings.join(pd.DataFrame(rates).round(1)).to_string()}", flush=True)


if __name__ == "__main__":
    main()
