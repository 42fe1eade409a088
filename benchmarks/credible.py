"""False sets, power and sizes of `susie`, sampled and variational. docs/credible-sets.md has them.

    python -m benchmarks.credible study troubles binomial summaries [--runs 100] [--only gasoline]
    python -m benchmarks.credible speed [--rscript Rscript]

The real designs need HDREG_DATA or a network. `speed` needs R with susieR.
"""

import argparse
import functools
import subprocess
import time
import warnings
import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import hdreg as hd
from benchmarks import trust

DESIGNS = (
    *("chain 0.5", "chain 0.9", "factors", "eyedata", "riboflavin", "gasoline"),
    *("finemapping", "breast_cancer"),
)


class Case(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    effects: Any = ()
    options: dict[str, Any] = {}  # noqa: RUF012


@functools.cache
def design(name):
    if name in DESIGNS[:6]:
        return _study_designs()[name]
    responses = {"finemapping": ["y1", "y2"], "words": "Log_Length", "growth": "Outcome"}
    return trust.standardised(hd.datasets.load(name).drop(columns=responses.get(name, "y")))


_study_designs = functools.cache(trust.designs)


def study_case(rng, name, response):
    x = design(name)
    if response == "none":
        return Case(x, rng.standard_normal(len(x)))
    y, _, effects = trust.draw(x, response, rng)
    return Case(x, y, effects)


def tagged(rng, n=1000, p=50):
    """The first two variants are causal, and the third only marks carriers of either."""
    x, strands = rng.binomial(2, 0.3, (n, p)) * 1.0, rng.choice(3, (2, n), p=[0.2, 0.2, 0.6])
    x[:, 0], x[:, 1] = (strands == 0).sum(axis=0), (strands == 1).sum(axis=0)
    x[:, 2] = ((strands < 2) ^ (rng.random((2, n)) < 0.03)).sum(axis=0)
    return Case(x, x[:, 0] + x[:, 1] + rng.standard_normal(n), [0, 1])


def fifteen(rng):
    x = trust.chain(300, 200, 0.5, rng)
    effects = rng.choice(200, 15, replace=False)
    return Case(x, x[:, effects].sum(axis=1) + rng.standard_normal(300), effects)


def _with_effects(x, size, rng):
    """Coefficients of `size` times 1, 0.5 and 0.3."""
    _, beta, effects = trust.draw(x, "noisy", rng)
    return size * x @ beta, effects if size else ()


def odd_noise(rng, name, noise, size, rows=None):
    """Log-normal or t noise on a real design, or on some of its rows."""
    x = design(name)
    if rows is not None:
        x = x[rng.choice(len(x), rows, replace=False)]
        x = trust.standardised(x[:, np.ptp(x, axis=0) > 0])
    mean, effects = _with_effects(x, size, rng)
    errors = (
        rng.lognormal(size=len(x)) / 2 if noise == "skewed" else rng.standard_t(2.5, len(x)) / 2
    )
    return Case(x, mean + errors, effects)


def clustered(rng, size, family="gaussian"):
    """Forty clusters of five share half of the noise. A quarter of the columns are their own."""
    cluster = np.arange(200) // 5
    x = trust.chain(40, 100, 0.8, rng)[cluster]
    x[:, 25:] += trust.chain(200, 75, 0.8, rng)
    mean, effects = _with_effects(trust.standardised(x), size, rng)
    y = mean + (rng.standard_normal(40)[cluster] + rng.standard_normal(200)) / np.sqrt(2)
    return Case(x, y if family == "gaussian" else 1.0 * (y > 0), effects, {"cluster": cluster})


def binary(rng, name, size, level=0.0):
    mean, effects = _with_effects(design(name), size, rng)
    return Case(design(name), 1.0 * (rng.random(len(mean)) < special.expit(level + mean)), effects)


def rare_variants(rng, log_odds, n=1000, p=200):
    """2% are cases. Allele frequencies run from 0.1% to 5%, and an effect lies on the commonest."""
    x = rng.binomial(2, np.geomspace(0.05, 0.001, p), (n, p)) * 1.0
    y = rng.random(n) < special.expit(special.logit(0.02) + log_odds * x[:, 0])
    return Case(x, 1.0 * y, [0] if log_odds else ())


def haplotypes(rng, n):
    """New people: mosaics of the real genotypes of `finemapping`, in its first 300 variants."""
    x = design("finemapping")[:, :300]
    a, b = rng.integers(len(x), size=(2, n))
    changed = (rng.random((n, 300)) < 0.002) * rng.choice([-1.5, 1.5], (n, 300))
    return x[a] + x[b] + changed


def summaries(rng, panel=None, flips=0, n=5000, **options):
    """Z-scores of about 12, 6 and 4, with correlations in sample or from a `panel` of others."""
    x = trust.standardised(haplotypes(rng, n))
    mean, effects = _with_effects(x, 12 / np.sqrt(n), rng)
    y = mean + rng.standard_normal(n)
    r = x.T @ (y - y.mean()) / (n * y.std())
    z = r * np.sqrt((n - 2) / (1 - r**2))
    z[rng.choice(np.argsort(-np.abs(z))[:30], flips, replace=False)] *= -1
    other = x if panel is None else trust.standardised(haplotypes(rng, panel))
    return Case(z, other.T @ other / len(other), effects, {"n": n, **options})


def scenarios():
    """By part: each scenario's name, and the function that draws it."""
    of = functools.partial
    study = {
        f"{name}, {response}": of(study_case, name=name, response=response)
        for name in DESIGNS
        for response in ("none", *trust.RESPONSES)
    }
    troubles = {"a tag of two causal variants": tagged, "fifteen clear effects": fifteen}
    for label, size in (("none", 0), ("effects", 1)):
        for rows in (47, 200):
            troubles[f"skewed, {rows} genotypes, {label}"] = of(
                odd_noise, name="finemapping", noise="skewed", size=size, rows=rows
            )
        for name, noise in (("words", "skewed"), ("growth", "heavy"), ("eyedata", "heavy")):
            troubles[f"{noise}, {name}, {label}"] = of(odd_noise, name=name, noise=noise, size=size)
        troubles[f"clusters, {label}"] = of(clustered, size=size)
    return {
        "study": study,
        "troubles": troubles,
        "binomial": {
            "2% cases, rare variants, none": of(rare_variants, log_odds=0),
            "2% cases, rare variants, one effect": of(rare_variants, log_odds=2),
            "binary, finemapping, effects": of(binary, name="finemapping", size=1, level=-1),
            "binary, eyedata, effects": of(binary, name="eyedata", size=2),
            "binary, gasoline, effects": of(binary, name="gasoline", size=2),
            "binary, clusters, none": of(clustered, size=0, family="binomial"),
            "binary, clusters, effects": of(clustered, size=1, family="binomial"),
        },
        "summaries": {
            "in sample": summaries,
            "in sample, two swapped alleles": of(summaries, flips=2),
            "a panel of 500": of(summaries, panel=500),
            "a panel of 500, declared": of(summaries, panel=500, n_reference=500),
            "a panel of 2,000, declared": of(summaries, panel=2000, n_reference=2000),
            "a panel of 2,000": of(summaries, panel=2000),
        },
    }


def fitted_sets(case, **options):
    """Each set's columns, from 0. A run that warns counts like any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.DataWarning)
        warnings.simplefilter("ignore", hd.ConvergenceWarning)
        if "n" in case.options:
            fit = hd.susie_rss(case.x, case.y, **case.options)
        else:
            fit = hd.susie(case.x, case.y, **(options or case.options))
    return [{int(label[1:]) - 1 for label in members} for members in fit.sets]


def rates(cases, **options):
    """The percent of sets that are false, or without effects of runs with a set; the percent of
    effects in a set; the true sets' median size; the number of sets; and CPU seconds a run."""
    start = time.process_time()
    runs = [(fitted_sets(case, **options), set(case.effects)) for case in cases]
    seconds = (time.process_time() - start) / len(runs)
    sizes = [len(one) for sets, effects in runs for one in sets if one & effects]
    count = sum(len(sets) for sets, _ in runs)
    if not runs[0][1]:
        return 100 * np.mean([bool(sets) for sets, _ in runs]), np.nan, np.nan, count, seconds
    found = np.mean([len(effects & set().union(*sets)) / len(effects) for sets, effects in runs])
    false = 1 - len(sizes) / count if count else 0
    return 100 * false, 100 * found, np.median(sizes or [np.nan]), count, seconds


_R = """
suppressMessages(library(susieR)); data(N3finemapping)
fit <- function(k) suppressMessages(susie(N3finemapping$X, N3finemapping$Y[, k]))
invisible(fit(1))
for (k in 1:2) cat(sum(system.time(fit(k))[1:2]), "")
"""


def timings(rscript, repeats=5):
    """CPU seconds on each response of `finemapping`: the median of some turns of each program."""
    frame = hd.datasets.load("finemapping")
    x, seconds = frame.drop(columns=["y1", "y2"]), {"sample": [], "variational": [], "susieR": []}
    hd.susie(x, frame.y1)
    for _ in range(repeats):
        for method in ("sample", "variational"):
            for response in ("y1", "y2"):
                start = time.process_time()
                hd.susie(x, frame[response], method=method)
                seconds[method].append(time.process_time() - start)
        printed = subprocess.run([rscript, "-e", _R], capture_output=True, text=True, check=True)
        seconds["susieR"] += map(float, printed.stdout.split())
    return {name: np.median(np.reshape(own, (-1, 2)), axis=0) for name, own in seconds.items()}


def speed(rscript):
    for name, (y1, y2) in timings(rscript).items():
        print(f"{name:12} y1 {y1:.3f}  y2 {y2:.3f}")


def main():
    parser, parts = argparse.ArgumentParser(description=__doc__), scenarios()
    parser.add_argument("parts", nargs="+", choices=[*parts, "speed"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--only", nargs="+", default=[""], help="words of a scenario's name")
    parser.add_argument("--sampled-only", action="store_true")
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    for part in options.parts:
        if part == "speed":
            speed(options.rscript)
            continue
        print(f"{part}, {options.runs} runs: false, finds, size, sets, seconds; then variational")
        for name, draw in parts[part].items():
            if not any(word in name for word in options.only):
                continue
            seeds = [[options.seed, zlib.crc32(name.encode()), run] for run in range(options.runs)]
            is_alone = options.sampled_only or part == "summaries"
            found = [
                rates((draw(np.random.default_rng(seed)) for seed in seeds), **method)
                for method in ([{}] if is_alone else [{}, {"method": "variational"}])
            ]
            cells = ("{:5.1f} {:5.1f} {:5.1f} {:5d} {:5.2f}".format(*row) for row in found)
            print(f"{name:38}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
