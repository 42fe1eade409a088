"""Margins and effect curves of `debiased_lasso` with a penalised pilot, and of `glm`."""

import functools

import numpy as np
import pandas as pd
from scipy import special

import hdreg as hd
from benchmarks import trust
from benchmarks.defaults.harness import Cell
from benchmarks.defaults.troubles import real_design

MEANS = {"gaussian": lambda eta: eta, "binomial": special.expit, "poisson": np.exp}
SIZES = {"gaussian": 1.0, "binomial": 1.0, "poisson": 0.4, "cox": 0.6, "ordinal": 1.0}


def draw(rng, family, n, p, design, trouble):
    """The dose `x`, the factor `g` and the 0/1 `d` each follow a control that has an effect.

    The dose acts through a parabola, whose slope depends on `g`. Three more controls have effects,
    and all the controls have means far from 0. Also gives the linear predictor of any such frame.
    """
    z = trust.chain(n, p + 1, design, rng) if isinstance(design, float) else real_design(design)
    z = z[:n, np.sort(rng.choice(z.shape[1], p + 1, replace=False))]
    own = rng.integers(p + 1)
    x, z = z[:, own], np.delete(z, own, axis=1)
    active = np.append(np.abs(x @ z).argmax(), rng.choice(p, 4, replace=False))
    controls = z[:, active] @ [0.5, 0.5, -0.5, 0.3, 0.2]
    g, d = (z[:, column] + 1.5 * rng.standard_normal(n) > 0 for column in active[1:3])
    frame = pd.DataFrame(z + 3).add_prefix("z").assign(x=x, g=np.where(g, "b", "a"), d=1.0 * d)

    def predictor(rows):
        x, is_b = rows.x.to_numpy(), rows.g.to_numpy() == "b"
        own = 0.5 * x - 0.15 * x**2 + is_b * (0.4 + 0.3 * x) + 0.5 * rows.d.to_numpy()
        return SIZES[family] * (own + controls)

    eta, noise, options = predictor(frame), rng.standard_normal(n), {"family": family}
    if trouble == "clusters":
        options["cluster"] = cluster = np.argsort(np.argsort(x + noise)) % 40
        noise = (rng.standard_normal(n) + rng.standard_normal(40)[cluster]) / np.sqrt(2)
    elif trouble == "weights":
        options["weights"], noise = rng.lognormal(0, 0.7, n), noise * (0.5 + np.abs(x)) / 1.4
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return frame.assign(y=np.minimum(time, end), status=time <= end), predictor, options
    y = {
        "gaussian": lambda: eta + noise,
        "binomial": lambda: rng.binomial(1, special.expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "ordinal": lambda: np.digitize(eta + rng.logistic(size=n), [-1, 0.3, 1.5]),
    }[family]()
    return frame.assign(y=y), predictor, options


def run(rng, family, n, p, design=0.5, trouble=""):
    """The truth is the average over the sample's own rows. A curve has five points, end to end."""
    frame, predictor, options = draw(rng, family, n, p, design, trouble)
    response = "Surv(y, status)" if family == "cox" else "y"
    if p < n:
        fit = hd.glm(f"{response} ~ . - x + bs(x, df=4) * g", frame, **options)
    else:
        fit = hd.debiased_lasso(f"{response} ~ . + I(x**2) + x:g", frame, terms="d", **options)
    mean, kind = MEANS.get(family, MEANS["gaussian"]), "response" if family in MEANS else "link"
    rows, weights = frame[["x", "g", "d"]], options.get("weights", np.ones(n))

    def truth(among=True, **values):
        return np.average(mean(predictor(rows.assign(**values))), weights=weights * among)

    def missed(table, values):
        ends = table.conf_int().to_numpy()
        return (values < ends[:, 0]) | (ends[:, 1] < values)

    slope = (truth(x=rows.x + 1e-5) - truth(x=rows.x - 1e-5)) / 2e-5
    effects = [slope, truth(g="b") - truth(g="a"), truth(d=1) - truth(d=0)]
    margins = fit.margins(["x", "g", "d"], type=kind)
    grid = np.linspace(rows.x.min(), rows.x.max(), 5)
    groups = [rows.g.to_numpy() == level for level in "ab"]
    base = [0 if family in MEANS else truth(own, x=rows.x.median()) for own in (True, *groups)]
    curve = missed(
        fit.means(at={"x": grid}, type=kind), np.array([truth(x=v) for v in grid]) - base[0]
    )
    by_group = np.array([[truth(own, x=value) for own in groups] for value in grid]) - base[1:]
    return {
        **dict(zip(("slope", "factor", "0/1"), missed(margins, np.array(effects)), strict=True)),
        "curve": curve.mean(),
        "its ends": curve[[0, -1]].mean(),
        "by group": missed(fit.means(at={"x": grid}, by="g", type=kind), by_group.ravel()).mean(),
        "finds slope": margins.pvalues["x"] < 0.05,
    }


def cells():
    cases = [
        ("gaussian", 100, 200, 0.5, ""),
        ("gaussian", 100, 200, 0.9, ""),
        ("gaussian", 120, 199, "eyedata", ""),
        ("gaussian", 71, 500, "riboflavin", ""),
        ("gaussian", 200, 250, 0.5, "clusters"),
        ("gaussian", 150, 200, 0.5, "weights"),
        ("binomial", 250, 300, 0.5, ""),
        ("binomial", 120, 199, "eyedata", ""),
        ("poisson", 150, 200, 0.5, ""),
        ("cox", 150, 200, 0.5, ""),
        ("ordinal", 150, 200, 0.5, ""),
        ("gaussian", 100, 5, 0.5, "weights"),
        ("binomial", 300, 5, 0.5, ""),
    ]
    every = []
    for family, n, p, design, trouble in cases:
        name = f"chain {design}" if isinstance(design, float) else design
        data = ", ".join(filter(None, [family, name, trouble, f"{n} x {p}"]))
        own = functools.partial(run, family=family, n=n, p=p, design=design, trouble=trouble)
        every.append(Cell("margins of glm" if p < n else "margins", data, own))
    return every
