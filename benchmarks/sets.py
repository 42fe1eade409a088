"""Error rates, power and sizes of `hierarchical_test`. docs/evidence/sets.md has the results.

    python -m benchmarks.sets study families [--runs 100] [--seed 2024]
    python -m benchmarks.sets scale

The real designs need HDREG_DATA or a network.
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import hdreg as hd
from benchmarks import trust

COLUMNS = (
    "any false set",
    "sets that are false",
    "finds the largest",
    "in under a tenth",
    "median size",
)
RESPONSES = ("none", *trust.RESPONSES)
FAMILIES = ("binomial", "poisson", "overdispersed", "cox", "clustered")


def draw(x, response, rng):
    """The response, the effects from the largest down, and the options of the fit.

    Beside the study's responses there is pure noise, and the coefficients 1, 0.5 and 0.3 in other
    families, doubled for a binomial one. After "no ", a family has no effects.
    """
    n = len(x)
    if response in trust.RESPONSES:
        y, _, effects = trust.draw(x, response, rng)
        return y, effects, {}
    _, beta, effects = trust.draw(x, "noisy", rng)
    if response.startswith("no"):
        beta, effects, response = 0 * beta, effects[:0], response[3:]
    eta = x @ beta
    if response == "binomial":
        return 2 * eta > rng.logistic(size=n), effects, {"family": "binomial"}
    if response in ("poisson", "overdispersed"):
        frailty = 1 if response == "poisson" else rng.gamma(2, 1 / 2, n)
        return rng.poisson(np.exp(eta) * frailty), effects, {"family": "poisson"}
    if response == "cox":
        event, end = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return np.column_stack([np.minimum(event, end), event <= end]), effects, {"family": "cox"}
    if response == "clustered":
        cluster = np.arange(n) // 5
        noise = rng.standard_normal(n)[cluster] + rng.standard_normal(n)
        return eta + noise / np.sqrt(2), effects, {"cluster": cluster}
    return rng.standard_normal(n), effects, {}


def score(fit, effects):
    """The numbers of sets and of false ones, and the size of the largest effect's set."""
    sets = [[int(label[1:]) - 1 for label in members] for members in fit.sets]
    sizes = [len(members) for members in sets if set(effects[:1]) & set(members)]
    false = sum(set(members).isdisjoint(effects) for members in sets)
    return len(sets), false, min(sizes, default=np.nan)


def rates(method, x, response, runs, rng):
    """Percentages of runs, apart from the share of sets that are false and the median size."""
    scores, shared = [], {}
    for _ in range(runs):
        y, effects, options = draw(x, response, rng)
        with warnings.catch_warnings():
            for kind in (hd.DataWarning, hd.ConvergenceWarning):  # such a run counts like any other
                warnings.simplefilter("ignore", kind)
            fit = method(x, y, **options, **shared)
        if not shared and hasattr(fit, "linkage"):
            shared = {"tree": fit.linkage}  # the default tree does not depend on the response
        scores.append(score(fit, effects))
    sets, false, size = np.transpose(scores)
    shares = np.mean(false > 0), false.sum() / max(sets.sum(), 1), np.mean(size > 0)
    percents = 100 * np.array([*shares, np.mean(size < x.shape[1] / 10)])
    return dict(zip(COLUMNS, [*percents, pd.Series(size).dropna().median()], strict=True))


def other_designs():
    """Real columns that had no part in the choice of the rule."""
    genotypes = hd.datasets.load("finemapping").drop(columns=["y1", "y2"])
    cells = hd.datasets.load("breast_cancer").drop(columns="y")
    return {
        "finemapping": trust.standardised(genotypes),
        "breast_cancer": trust.standardised(cells),
    }


def scenarios(part):
    """The method, and each design's name, columns and response."""
    designs = trust.designs()
    if part == "families":
        grouped = trust.clustered(np.random.default_rng(0))[0]
        for family in FAMILIES:
            names = ["clustered"] if family == "clustered" else ["chain 0.9", "eyedata", "gasoline"]
            for name in names:
                for response in (f"no {family}", family):
                    yield hd.hierarchical_test, name, designs.get(name, grouped), response
        return
    for name, x in (designs | other_designs()).items():
        for response in RESPONSES:
            yield hd.hierarchical_test, name, x, response


def scale(n=200, p=25_000):
    """The whole call on many columns, with its default tree."""
    rng = np.random.default_rng(0)
    x = trust.chain(n, p, 0.9, rng)
    y, effects, _ = draw(x, "clear", rng)
    start = time.perf_counter()
    fit = hd.hierarchical_test(x, y)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    hd.hierarchical_test(x, y)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"{n} x {p:,}: {seconds:.1f} s, {peak:.0f} MB; sets, false, size: {score(fit, effects)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["study", "families", "scale"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument(
        "--only", nargs="+", default=[], help="designs or responses; by default all"
    )
    options = parser.parse_args()
    for part in options.parts:
        if part == "scale":
            scale()
            continue
        print(f"{part}, {options.runs} runs:", ", ".join(COLUMNS), "and CPU seconds")
        for row, (method, name, x, response) in enumerate(scenarios(part)):
            if options.only and not {name, response} & set(options.only):
                continue
            rng, start = np.random.default_rng([options.seed, row]), time.process_time()
            found = rates(method, x, response, options.runs, rng)
            cells = [*found.values(), time.process_time() - start]
            print(f"{name:14}{response:17}", *(f"{cell:7.1f}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
