"""Credible sets and Bayesian tables. benchmarks/credible.py has the sets' study on real designs."""

from functools import partial

import numpy as np

import hdreg as hd
from benchmarks import credible, trust
from benchmarks.defaults.harness import Cell
from benchmarks.defaults.troubles import troubles

_QUICK = ("gaussian, skewed, 30 x 5", "gaussian, heteroskedastic, 40 x 5")
_STUDIED = (("chain 0.5", "noisy"), ("eyedata", "uneven"), ("gasoline", "clear"))


def judge_sets(draw, rng):
    x, y, _, options = draw(rng)
    sets = credible.fitted_sets(credible.Case(x, y, (), options))
    return {"false": any(0 not in one for one in sets), "finds": any(0 in one for one in sets)}


def judge_posterior(x, y, beta, **options):
    """A finding is an inclusion probability above 0.95. The probit's scale is not the logit's."""
    fit = hd.hdglm(x, y, bayes=True, seed=1, **options)
    lower, upper = fit.conf_int().to_numpy()[1:].T
    found, missed = fit.inclusion.to_numpy()[1:] > 0.95, (beta < lower) | (upper < beta)
    rates = {"false": found[beta == 0].any(), "finds": found[beta != 0].mean()}
    return rates | {"misses": missed[beta != 0].mean() if fit.family == "gaussian" else np.nan}


def _troubled(draw, rng):
    x, y, beta, options = draw(rng)
    return judge_posterior(x, y, beta, **options)


def _studied(name, response, rng):
    y, beta, _ = trust.draw(credible.design(name), response, rng)
    return judge_posterior(credible.design(name), y, beta)


def cells():
    every = []
    for name, trouble in troubles().items():
        if trouble.family in ("gaussian", "binomial"):
            every.append(Cell("susie", name, partial(judge_sets, trouble.draw), name in _QUICK))
            if "clusters" not in name and not name.startswith("binomial, weights"):  # refused
                every.append(Cell("bayes", name, partial(_troubled, trouble.draw)))
    return every + [Cell("bayes", ", ".join(pair), partial(_studied, *pair)) for pair in _STUDIED]
