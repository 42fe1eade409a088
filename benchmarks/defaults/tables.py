"""Tables with standard errors: `debiased_lasso`, `lm`, `glm` and `pool`."""

import functools

import numpy as np

import hdreg as hd
from benchmarks.defaults.harness import Cell
from benchmarks.defaults.troubles import judge_table, troubles

QUICK = ("199 x 50", "300 x 40", "200 x 30", "events, 200 x 10", "600 x 20", "8 clusters", "20 x 3")
SCARCE = ("40 x 3", "60 x 3", "200 x 20", "200 x 10", "600 x 20", "90 x 60", "569 x 30")


def table(method, trouble, rng, **options):
    x, y, beta, described = trouble.draw(rng)
    return judge_table(method(x, y, **described, **options), beta)


def pooled(rng, n, p):
    """A third of the effect's column is missing at random, and imputed from its exact law."""
    beta, x = 0.4 * (np.arange(p) == 0), rng.standard_normal((n, p))
    y = x @ beta + rng.standard_normal(n)
    lost, fits = rng.random(n) < 1 / 3 + np.sign(y) / 6, []
    for _ in range(5):  # each from the regression on y in a bootstrap sample of the complete rows
        rows = rng.choice(np.flatnonzero(~lost), (~lost).sum())
        line = np.polyfit(y[rows], x[rows, 0], 1)
        spread = np.std(x[rows, 0] - np.polyval(line, y[rows]), ddof=2)
        filled = x.copy()
        filled[lost, 0] = rng.normal(np.polyval(line, y[lost]), spread)
        fits.append(hd.debiased_lasso(filled, y))
    return judge_table(hd.pool(fits), beta)


def cells():
    every = []
    for name, trouble in troubles().items():
        is_quick = any(text in name for text in QUICK) and not name.endswith("00 x 100")
        run = functools.partial(table, hd.debiased_lasso, trouble)
        every.append(Cell("debiased_lasso", name, run, is_quick))
        # Elsewhere glm refuses, or gives the same table.
        is_wide, is_gaussian = 4 * trouble.p > trouble.n, trouble.family == "gaussian"
        if (is_wide and trouble.p < trouble.n) if is_gaussian else name.endswith(SCARCE):
            run = functools.partial(table, hd.glm, trouble, adjust="holm")
            every.append(Cell("glm", name, run))
    for n, p in ((100, 5), (60, 80)):
        every.append(Cell("pool", f"imputed, {n} x {p}", functools.partial(pooled, n=n, p=p)))
    return every
