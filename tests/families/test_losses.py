import pickle

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families as sm

from hdreg.data.problem import Problem
from hdreg.families import Binomial, Cox, Gaussian, Multinomial, Poisson
from hdreg.families.linked import from_statsmodels

N = 29
RNG = np.random.default_rng(0)
SURVIVAL = np.column_stack([RNG.integers(1, 8, N), RNG.random(N) < 0.7]).astype(float)
STRATA = RNG.integers(0, 3, N)
CASES = {
    "gaussian": (Gaussian(), RNG.standard_normal(N)),
    "binomial": (Binomial(), RNG.integers(0, 4, N) / 3),
    "poisson": (Poisson(), RNG.poisson(2, N).astype(float)),
    "multinomial": (Multinomial(), np.eye(3)[RNG.integers(0, 3, N)]),
    "breslow": (Cox("breslow"), SURVIVAL),
    "efron": (Cox("efron"), SURVIVAL),
    "gamma": (from_statsmodels(sm.Gamma(sm.links.Log())), RNG.gamma(2, size=N)),
    "tweedie": (from_statsmodels(sm.Tweedie(var_power=1.5)), np.arange(N) % 4 / 2),
    "probit": (from_statsmodels(sm.Binomial(sm.links.Probit())), RNG.integers(0, 2, N) * 1.0),
    "negative binomial": (
        from_statsmodels(sm.NegativeBinomial(alpha=0.5)),
        RNG.poisson(2, N) * 1.0,
    ),
}


def loss_of(family, problem):
    return family.loss(problem)


def weighted(name):
    family, y = CASES[name]
    return family, Problem(np.zeros((N, 0)), y, np.linspace(1, 3, N), strata=STRATA)


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_differences(name, instruction_set):
    loss = loss_of(*weighted(name))
    eta, step = np.random.default_rng(1).standard_normal(loss.n), 1e-5
    above, below = ([loss.evaluate(eta + s * e) for e in np.eye(loss.n)] for s in (step, -step))
    slopes = [(a[0] - b[0]) / (2 * step) for a, b in zip(above, below, strict=True)]
    np.testing.assert_allclose(loss.evaluate(eta)[1], slopes, atol=1e-8)
    if name != "probit":  # which uses the expected curvature
        bends = [(a[1] - b[1]) / (2 * step) for a, b in zip(above, below, strict=True)]
        np.testing.assert_allclose(loss.hessian_times(eta, np.eye(loss.n)), bends, atol=1e-8)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("size", [1e-3, 1, 100])
def test_vector_exp_and_log_give_the_library_deviance(name, size, instruction_set):
    family, problem = weighted(name)
    eta = size * np.random.default_rng(2).standard_normal(problem.y.shape)
    found = family.loss(problem).deviance(eta.T)
    assert found == pytest.approx(family.deviance(problem, eta), rel=1e-14)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_matches_statsmodels(ties):
    x = np.random.default_rng(3).standard_normal((N, 1))
    model = PHReg(SURVIVAL[:, 0], x, SURVIVAL[:, 1], strata=STRATA, ties=ties)
    deviances = Cox(ties).deviance(Problem(x, SURVIVAL, strata=STRATA), np.array([0 * x.T, x.T]))
    gain = model.loglike(np.ones(1)) - model.loglike(np.zeros(1))
    assert (deviances[0, 0] - deviances[1, 0]) * N / 2 == pytest.approx(gain, rel=1e-12)


def test_a_linked_family_is_stored_without_statsmodels():
    family = from_statsmodels(sm.Tweedie(sm.links.Power(0.5), var_power=1.5))
    before = family.unit_deviance(np.array([0.0, 3.0]), np.array([1.0, 2.0]))
    stored = pickle.dumps(family)
    assert b"statsmodels" not in stored
    after = pickle.loads(stored).unit_deviance(np.array([0.0, 3.0]), np.array([1.0, 2.0]))
    np.testing.assert_array_equal(after, before)
