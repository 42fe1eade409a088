"""Tests of edges, selected graphs and stability selection, on troubled data.

For tests, "false" is the false discovery proportion, and "rejects" the fraction of absent edges
with a p-value under 0.05. For a selected graph, "false" says that it joins independent columns.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

import hdreg as hd
from benchmarks import trust
from benchmarks.defaults.harness import Cell

LEVEL = 0.05


def chains(rng, n, d, link=0.5):
    """Two independent chains: the even columns, and the odd ones."""
    x = rng.standard_normal((n, d))
    for j in range(2, d):
        x[:, j] = link * x[:, j - 2] + np.sqrt(1 - link**2) * x[:, j]
    return x


def ends(d):
    """Of the pairs of `chains`, in a tidy table's order: the edges, and those within a chain."""
    first, second = np.triu_indices(d, 1)
    return second - first == 2, (second - first) % 2 == 0


def judge(table, real, absent):
    found = table.pvalue_adj.to_numpy() <= LEVEL
    return {
        "false": found[absent].sum() / max(found.sum(), 1),
        "rejects": np.mean(table.pvalue[absent] < LEVEL),
        "finds": found[real].mean() if real.any() else np.nan,
    }


def edges(trouble, n, d, keeps_chains=True, **fixed):
    """A trouble that bends a chain also joins its other pairs, which are then not judged."""

    def run(rng):
        x, options = trouble(rng, n, d)
        real, within = ends(d)
        table = hd.graph_test(x, progress=False, **options, **fixed).tidy()
        return judge(table, real, ~real if keeps_chains else ~within)

    return run


def differences(trouble, n, d, **fixed):
    def run(rng):
        x, options = trouble(rng, n, d)
        group = rng.permutation(n) < n / 3
        table = hd.graph_test(x, **{"group": group} | options, progress=False, **fixed).tidy()
        return judge(table, np.zeros(len(table), bool), np.ones(len(table), bool))

    return run


def gaussian(rng, n, d):
    return chains(rng, n, d), {}


def skewed(rng, n, d):
    return np.exp(chains(rng, n, d)), {}


def heavy(rng, n, d):
    return chains(rng, n, d) / np.sqrt(rng.chisquare(3, (n, 1))), {}


def heteroskedastic(rng, n, d):
    """Four times the spread in a tenth of the rows, of four columns."""
    x = chains(rng, n, d)
    x[: n // 10, :4] *= 4
    return x, {}


def outlying_row(rng, n, d):
    x = chains(rng, n, d)
    x[0, :4] += 8
    return x, {}


def rare(rng, n, d, ones=0.03):
    """Half the columns are 0/1."""
    x = chains(rng, n, d)
    x[:, : d // 2] = x[:, : d // 2] > np.quantile(x[:, : d // 2], 1 - ones, axis=0)
    return x, {}


def ratings(rng, n, d, cuts=(0.05, 0.15, 0.3, 0.5, 0.8)):
    return np.digitize(chains(rng, n, d), ndtri(cuts)).astype(float), {}


def weighted(rng, n, d):
    return chains(rng, n, d), {"weights": rng.lognormal(size=n)}


def holes(rng, n, d):
    x = chains(rng, n, d)
    return np.where(rng.random(x.shape) < 0.7, np.nan, x), {"missing": "pairwise"}


def scarce(rng, n, d, seen=30):
    """Three columns are seen in the same few rows."""
    x = chains(rng, n, d)
    x[seen:, :3] = np.nan
    return x, {"missing": "pairwise"}


def batches(rng, n, d, size=20, link=0.5):
    batch, age = np.arange(n) // size, rng.standard_normal(n)
    x = chains(rng, n, d, link) + rng.normal(size=(n, 1))[batch] + rng.normal(size=(n, d))[batch]
    frame = pd.DataFrame(x + np.outer(age, rng.normal(size=d))).add_prefix("x")
    return frame.assign(batch=batch, age=age), {"unpenalized": "factor(batch) + age"}


def clustered(rng, n, d, count=40, uneven=False, shared=0.5):
    """A fraction of each column's variance is shared within clusters, along the same chains."""
    chances = np.arange(1, count + 1) ** -float(uneven)
    cluster = np.r_[np.arange(count), rng.choice(count, n - count, p=chances / chances.sum())]
    x = np.sqrt(shared) * chains(rng, count, d)[cluster] + np.sqrt(1 - shared) * chains(rng, n, d)
    return x, {"cluster": cluster}


def cluster_level(rng, n, d):
    """Four columns are constant within 12 clusters, and the others ignore them."""
    x, cluster = chains(rng, n, d), np.arange(n) % 12
    x[:, :4] = chains(rng, 12, 4)[cluster]
    return x, {"cluster": cluster}


def paired(rng, n, d):
    """Each subject is in both groups, and the odd chain changes its sign between them."""
    first = chains(rng, n // 2, d)
    second = 0.9 * first * (-1) ** np.arange(d) + np.sqrt(0.19) * chains(rng, n // 2, d)
    subject = np.arange(n) % (n // 2)
    return np.vstack([first, second]), {"cluster": subject, "group": np.arange(n) >= n // 2}


@cache
def real(name):
    return trust.standardised(hd.datasets.load(name).drop(columns="y"))


def halves(name, columns, fraction=0.5):
    def run(rng):
        x = real(name)[:, columns]
        group = rng.permutation(len(x)) < fraction * len(x)
        return differences(lambda *_: (x, {"group": group}), *x.shape)(rng)

    return run


def selected(trouble, n, d, **fixed):
    def run(rng):
        x, options = trouble(rng, n, d)
        return {"false": hd.sugm(x, **options, **fixed).select("ebic").n_edges > 0}

    return run


def independent(trouble):
    """The same trouble with every column shuffled among the rows that have it."""

    def draw(rng, n, d):
        x, options = trouble(rng, n, d)
        for column in x.T:
            column[~np.isnan(column)] = rng.permutation(column[~np.isnan(column)])
        return x, options

    return draw


def stable(name, response):
    """The false selections that a printed bound covers. A rate of 10 is that bound."""

    def run(rng):
        x = real(name)
        truth = trust.draw(x, response, rng)
        fit = hd.stability_selection(x, truth.y, seed=rng, progress=False)
        chosen = fit.probabilities >= fit.cutoff
        covered = chosen & ~chosen.index.isin(fit.stand_ins.index)
        bound = fit.q**2 / ((2 * fit.cutoff - 1) * x.shape[1])
        return {
            "false": covered[truth.beta == 0].sum() / (10 * bound),
            "finds": chosen.iloc[truth.effects].mean(),
            "finds, under a bound": covered.iloc[truth.effects].mean(),
        }

    return run


TROUBLES = {
    "log-normal": (skewed, False),
    "t on 3 df": (heavy, True),
    "heteroskedastic": (heteroskedastic, False),
    "an outlying row": (outlying_row, False),
    "rare 0/1 columns": (rare, False),
    "log-normal weights": (weighted, True),
    "batches of 20": (batches, True),
    "batches of 2": (partial(batches, size=2), True),
    "40 clusters": (clustered, True),
    "6 clusters": (partial(clustered, count=6), True),
    "20 uneven clusters": (partial(clustered, count=20, uneven=True), True),
    "cluster-level columns": (cluster_level, False),
}
QUICK = ("t on 3 df", "log-normal weights", "batches of 2", "20 uneven clusters")
COMPARED = ("t on 3 df", "log-normal weights", "batches of 20", "40 clusters")


def cells():
    made = [Cell("graph_test", "Gaussian, 12 x 6", edges(gaussian, 12, 6))]
    for name, (trouble, keeps) in TROUBLES.items():
        for n, d in ((300, 12), (80, 24)):
            quick = d == 12 and name in QUICK
            made.append(
                Cell("graph_test", f"{name}, {n} x {d}", edges(trouble, n, d, keeps), quick)
            )
    compared = {
        "gasoline, halves": halves("gasoline", slice(0, None, 8)),
        "gasoline, thirds of 20 columns": halves("gasoline", slice(3, None, 20), 1 / 3),
        "eyedata, halves": halves("eyedata", slice(60, 90)),
        "riboflavin, halves": halves("riboflavin", slice(0, 30)),
        "paired, 200 x 12": differences(paired, 200, 12),
    } | {f"{name}, 120 x 16": differences(TROUBLES[name][0], 120, 16) for name in COMPARED}
    made += [Cell("graph_test(group=)", data, run) for data, run in compared.items()]
    for kind, name, trouble, n, d in (
        ("kendall", "ratings", ratings, 3000, 10),
        ("spearman", "three levels", partial(ratings, cuts=(0.6, 0.9)), 3000, 10),
        ("spearman", "0/1 columns, 6% ones", partial(rare, ones=0.06), 300, 12),
        ("kendall", "70% missing", holes, 600, 12),
        ("spearman", "three scarce columns", scarce, 300, 12),
        ("kendall", "log-normal weights", weighted, 300, 12),
        ("spearman", "40 clusters", clustered, 300, 12),
    ):
        run = edges(trouble, n, d, correlation=kind)
        made.append(Cell(f"graph_test, {kind}", f"{name}, {n} x {d}", run))
    for name, trouble, options in (
        ("independent, 70% missing", independent(holes), {"correlation": "spearman"}),
        ("independent, three scarce columns", independent(scarce), {"correlation": "spearman"}),
        ("independent, log-normal weights", independent(weighted), {}),
        ("independent, batches of 20", partial(batches, link=0), {}),
    ):
        run = selected(trouble, 300, 12, method="glasso", **options)
        made.append(Cell("sugm, glasso, ebic", name, run))
    for name, response in (
        ("gasoline", "sharp"),
        ("riboflavin", "clear"),
        ("breast_cancer", "ten"),
    ):
        run = stable(name, response)
        made.append(Cell("stability_selection", f"{name}, {response}", run, limit=10))
    return made
