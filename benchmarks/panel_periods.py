"""How often a period without a telling name is found, and how often a confounder is taken for one.

python -m benchmarks.panel_periods [RUNS]
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import hdreg as hd


def is_refused(formula, data):
    try:
        hd.treatment_effect(formula, data, treatment="d", absorb="g")
    except hd.InputError as error:
        return "at different times" in str(error)
    return False


def confounded(rng, g, r2):
    """A cross-section in groups. Five controls measure the confounder of the treatment, or not."""
    x, noise, y = rng.standard_normal((3, len(g)))
    latent = r2**0.5 * x + (1 - r2) ** 0.5 * noise + rng.normal(0, 0.5, g.max() + 1)[g]
    controls = {
        "x": x,
        "score": np.round(x * rng.choice([1, 2, 5])),
        "count": rng.poisson(np.exp(x / 2)),
        "grade": np.digitize(x, [-1, 0, 0.5, 1]).astype(str),
        "kind": rng.integers(3, size=len(g)).astype(str),
    }
    return pd.DataFrame(controls).assign(g=g, d=1 * (latent > rng.choice([0, 1])), y=y)


def staggered(rng, g, q):
    """A quarter of the units never adopt, and half of the panels lack a fifth of their rows."""
    periods, (x, y) = q.max() + 1, rng.standard_normal((2, len(g)))
    start = rng.choice([*range(1, periods), *[periods] * (periods // 3)], g.max() + 1)
    data = pd.DataFrame({"g": g, "q": q, "year": q, "d": 1 * (q >= start[g]), "x": x, "y": y})
    return data[rng.random(len(g)) > rng.choice([0, 0.2])]


def main(runs):
    rng, refusals = np.random.default_rng(8), defaultdict(list)
    for _ in range(runs):
        units, rows = rng.choice([5, 12, 50, 300]), rng.choice([3, 4, 6, 10, 25])
        g, q = np.divmod(np.arange(units * rows), rows)
        r2 = rng.choice([0, 0.3, 0.6, 0.8])
        refusals[f"no period, R2 {r2}"].append(is_refused("y ~ .", confounded(rng, g, r2)))
        if is_refused("y ~ x + year", data := staggered(rng, g, q)):
            for term in ("q", "C(q)"):
                refusals[f"{term}, {units:3} units"].append(is_refused(f"y ~ x + {term}", data))
    for case, own in sorted(refusals.items()):
        print(f"{case:20} refused in {sum(own)} of {len(own)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
