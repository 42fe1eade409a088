"""Coverage, false findings and power of the debiased lasso, on correlated and real designs.

Run it from the top of the checkout: python -m benchmarks.error_rates [SECTION ...] [--write]
"""

import argparse
import functools
import itertools
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd

import hdreg as hd
from benchmarks import trust
from benchmarks.evidence import EVIDENCE, RESULTS, markdown
from benchmarks.page import write_section
from benchmarks.workloads import ar1
from hdreg.inference.debias import scores

PAGE = EVIDENCE / "tables.md"
LEVEL = 0.05


def distinct(x):
    """Standardised, and without the later of two columns that are copies."""
    x = trust.standardised(x)
    copies = np.triu(np.abs(x.T @ x) > len(x) * (1 - 1e-9), 1).any(axis=0)
    return np.asfortranarray(x[:, ~copies])


def other_designs():
    """Real matrices that played no part in choosing the rules."""
    load = hd.datasets.load
    tumours = trust.standardised(load("breast_cancer").drop(columns="y"))[::4]
    pairs = [tumours[:, a] * tumours[:, b] for a, b in itertools.combinations(range(30), 2)]
    made = {
        "genotypes": load("finemapping").drop(columns=["y1", "y2"]).iloc[:300],
        "word counts": load("words").drop(columns="Log_Length"),
        "tumours with products": np.column_stack([tumours, *pairs]),
        "growth": load("growth").drop(columns="Outcome"),
    }
    return {name: distinct(x) for name, x in made.items()}


@contextmanager
def reusing_nodewise_fits():
    """On a fixed design the Gaussian nodewise fits are the same in every run, so keep them."""
    kept, solve = {}, scores.nodewise_fits

    def remembered(matrix, columns, *arguments, **options):
        if len(columns) == 1 and columns[0] == matrix.p - 1:  # the intercept, perhaps
            return solve(matrix, columns, *arguments, **options)
        if not kept:
            kept["all"] = solve(matrix, np.arange(matrix.p), *arguments, **options)
        _, residuals, *rest = kept["all"]
        return type(kept["all"])(None, residuals[:, columns], *(part[columns] for part in rest))

    with mock.patch.object(scores, "nodewise_fits", remembered):
        yield


def quietly(method, *data, **options):
    """A fit, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return method(*data, progress=False, **options), " ".join(str(w.message) for w in caught)


def judge(fit, truth):
    """What one table got right and wrong."""
    p, effects, zero = len(truth.beta), truth.effects, truth.beta == 0
    table = fit.tidy().iloc[-p:]
    found, adjusted = table[["pvalue", "pvalue_adj"]].to_numpy().T < LEVEL
    covered = ((table.lower <= truth.beta) & (truth.beta <= table.upper)).to_numpy()
    return {
        "Covers": covered[effects].mean(),
        "False finding": adjusted[zero].any(),
        "Finds": found[effects].mean(),
        "Finds, adjusted": adjusted[effects].mean(),
    }


def percent(rows):
    return 100 * pd.DataFrame(rows).astype(float).mean()


def rates(method, x, response, runs, seed=5, **options):
    """The mean of `judge` over Gaussian responses, in percent."""
    rng = np.random.default_rng(seed)
    truths = [trust.draw(x, response, rng) for _ in range(runs)]
    fits = (quietly(method, x, t.y, seed=run, **options)[0] for run, t in enumerate(truths))
    return percent(map(judge, fits, truths))


def stacked(rows):
    """A row for each design and response, from a dict of their rates."""
    return pd.DataFrame(rows).T.rename_axis(["Design", "Response"]).reset_index("Response")


def grid(designs, runs):
    rows = {}
    for name, x in designs.items():
        label = f"{name}, {len(x):,} x {x.shape[1]:,}"
        with reusing_nodewise_fits():
            rows |= {(label, r): rates(hd.debiased_lasso, x, r, runs) for r in trust.RESPONSES}
    return stacked(rows)


def by_design(frame):
    """Each design's worst rates over the responses, and its adjusted power for each."""
    designs = frame.groupby("Design", sort=False)
    table = {
        "Lowest coverage": designs["Covers"].min().round().astype(int),
        "Most false findings": designs["False finding"].max(),
    }
    for response, rows in frame.groupby("Response", sort=False):
        table[f"Power: {response}"] = rows["Finds, adjusted"].round().astype(int)
    return pd.DataFrame(table)


def draw_glm(x, family, rng):
    """The linear predictor of `noisy`; halved for counts, which it would make enormous."""
    truth = trust.draw(x, "noisy", rng)
    beta, n = truth.beta / (2 if family == "poisson" else 1), len(x)
    eta = x @ beta
    if family == "binomial":
        y = rng.logistic(size=n) < eta
    elif family == "poisson":
        y = rng.poisson(np.exp(0.5 + eta))
    else:
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        y = np.column_stack([np.minimum(event, censoring), event < censoring])
    return trust.Draw(y, beta, truth.effects)


def glm_rates(method, x, family, runs, seed=6):
    rng = np.random.default_rng(seed)
    truths = [draw_glm(x, family, rng) for _ in range(runs)]
    fits = (quietly(method, x, t.y, family=family, seed=run)[0] for run, t in enumerate(truths))
    return percent(map(judge, fits, truths))


def families(runs):
    rng, real = np.random.default_rng(0), trust.designs()
    designs = {
        "chain 0.5": trust.chain(200, 150, 0.5, rng),
        "chain 0.9": trust.chain(200, 150, 0.9, rng),
        "eyedata": real["eyedata"],
        "gasoline": real["gasoline"],
        "genotypes": other_designs()["genotypes"][:, :150],
    }
    rows = {
        (f"{name}, {len(x)} x {x.shape[1]}", family): glm_rates(hd.debiased_lasso, x, family, runs)
        for name, x in designs.items()
        for family in ("binomial", "poisson", "cox")
    }
    return stacked(rows)


def rejects_treatment(method, runs, uneven=False, seed=7, **options):
    """How often a confounded treatment without an effect has a p-value under the level."""
    rng = np.random.default_rng(seed)
    draws = (trust.confounded(rng, uneven=uneven) for _ in range(runs))
    fits = (
        quietly(method, *d, unpenalized="x1", seed=k, **options)[0] for k, d in enumerate(draws)
    )
    return 100 * np.mean([fit.pvalues["x1"] < LEVEL for fit in fits])


def confounding(runs):
    one, nodewise = {"terms": "x1"}, {"scores": "nodewise", "vcov": "classical"}
    methods = {
        "`debiased_lasso`": (hd.debiased_lasso, one),
        "with nodewise scores": (hd.debiased_lasso, one | nodewise),
    }
    rows = {
        name: {
            noise: rejects_treatment(method, runs, noise == "Heteroskedastic", **options)
            for noise in ("Homoskedastic", "Heteroskedastic")
        }
        for name, (method, options) in methods.items()
    }
    return pd.DataFrame(rows).T.rename_axis("Method")


def cluster_rates(method, runs, use=True, seed=8, **options):
    rng, rows = np.random.default_rng(seed), []
    for run in range(runs):
        x, y, cluster = trust.clustered(rng)
        truth = trust.Draw(y, 0.6 * (np.arange(x.shape[1]) == 0), np.array([0]))
        fit = quietly(method, x, y, cluster=cluster if use else None, seed=run, **options)[0]
        rows.append(judge(fit, truth))
    return percent(rows)


def clusters(runs):
    rows = {
        "`debiased_lasso(cluster=)`": cluster_rates(hd.debiased_lasso, runs),
        'with `adjust="maxT"`': cluster_rates(hd.debiased_lasso, runs, adjust="maxT"),
        "without `cluster`": cluster_rates(hd.debiased_lasso, runs, use=False),
    }
    return pd.DataFrame(rows).T.rename_axis("Method")


def options(runs):
    """The options of the debiased lasso."""
    designs, rows = trust.designs(), {}
    for name, response in (("chain 0.5", "noisy"), ("eyedata", "clear"), ("gasoline", "clear")):
        on = functools.partial(rates, x=designs[name], response=response)
        with reusing_nodewise_fits():
            found = {
                '`adjust="maxT"`': on(hd.debiased_lasso, runs=runs, adjust="maxT"),
                "nodewise scores": on(
                    hd.debiased_lasso, runs=runs, scores="nodewise", vcov="classical"
                ),
            }
        rows |= {f"{name}, {response}: {method}": values for method, values in found.items()}
    return pd.DataFrame(rows).T.rename_axis("Scenario and option")[
        list(rows[next(iter(rows))].index)
    ]


def finds_half(runs, seed=9):
    """How often the coefficient 0.5 is found, on a fresh 100 x 200 AR(1) design in each run."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(runs):
        x = ar1(100, 200, rng)
        truth = trust.draw(x, "noisy", rng)
        name = f"x{truth.effects[1] + 1}"
        found.append(hd.debiased_lasso(x, truth.y, terms=name).pvalues[name] < LEVEL)
    return 100 * np.mean(found)


def gasoline_rsquared(runs):
    spectra = hd.datasets.load("gasoline")
    return np.array([quietly(hd.hdlm, "y ~ .", spectra, seed=s)[0].rsquared for s in range(runs)])


SECTIONS = {
    "study": lambda runs: grid(trust.designs(), runs),
    "other-designs": lambda runs: grid(other_designs(), runs),
    "families": families,
    "confounding": confounding,
    "clusters": clusters,
    "options": options,
}


def write(name, frame):
    """Put a section's table in the manual. That of a grid is a summary, so keep its rates too."""
    if "Response" in frame:
        frame.round(1).to_csv(RESULTS / f"debiased-{name}.csv")
        frame = by_design(frame)
    write_section(PAGE, name, markdown(frame))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--write", action="store_true", help=f"put the tables in {PAGE.name}")
    given = parser.parse_args()
    for name in given.sections or SECTIONS:
        frame = SECTIONS[name](given.runs)
        print(f"{name}\n{markdown(frame)}\n", flush=True)
        if given.write:
            write(name, frame)


if __name__ == "__main__":
    main()
