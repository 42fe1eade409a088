"""The one calling convention: signatures, spellings, wrong values, seeds and workers."""

import inspect
import random

import numpy as np
import pandas as pd
import pytest
from inputs.front_ends import (
    FORMULA,
    GRAPHS,
    PATHS,
    REGRESSIONS,
    assert_same,
    each,
    estimates,
    nodes,
    own_warnings,
    table,
)

import hdreg as hd

ALL = REGRESSIONS | GRAPHS
ONE_OF_EACH = {front.function: front for front in reversed(ALL.values())}
GRAPH_FUNCTIONS = {front.function for front in GRAPHS.values()}
SHARED = {"missing": "drop", "tol": 1e-6, "seed": None, "n_jobs": None, "progress": "auto"}
SHARED |= {"standardize": True, "intercept": True, "family": "gaussian"}
STEPS = {"kappa": None, "alpha": None, "c": None, "nt": 100, "trate": 100, "max_iter": 10**7}
SPLITS = {"bootstrap": 10, "siglevel": 0.05, "alpha": 0.5, "pval_method": "median"}
SPLITS |= {"ci_method": "markov", "point": "auto", "selector": None, "estimator": None}
SPLITS |= {"bayes": False, "bayes_iters": 1000, "bayes_tune": None, "refit": False}
DEFAULTS = {
    "glmnet": {"alpha": 1, "nlambda": 100, "scale_response": False, "ties": "breslow"}
    | {"type_multinomial": "ungrouped", "solver": "auto"},
    "cv_glmnet": {"nfolds": 10, "rule": "1se"},
    "ncvreg": {"penalty": "MCP", "alpha": 1},
    "cv_ncvreg": {"nfolds": 10, "rule": "min"},
    "adaptive_lasso": {"gamma": 1, "initial": "auto"},
    "group_lasso": {"groups": None, "group_weights": "sqrt"},
    "fused_lasso": {"lambda1": 0, "lambda2": None, "standardize": False},
    "slim": {"method": "lq", "q": 2, "nlambda": 50, "res_sd": False, "solver": "auto", "rho": 1},
    "lars": {"type": "lasso"},
    "cv_lars": {"nfolds": 10},
    "lasso_qp": {},
    "lb": STEPS | {"group": False, "index": None},
    "cv_lb": {"nfolds": 5},
    "iss": {"nvar": None},
    "cv_iss": {"nfolds": 5},
    "sugm": {"method": "tiger", "nlambda": 10, "lambda_min_ratio": 0.4, "sym": "or", "S": None}
    | {"standardize": False, "perturb": True, "solver": "auto", "nobs": None},
    "ggm": STEPS | {"S": None, "standardize": False},
    "ising": STEPS | {"responses": (-1, 1)},
    "potts": STEPS | {"group": False},
    "hdlm": SPLITS,
    "hdglm": SPLITS,
    "debiased_lasso": {"siglevel": 0.05, "adjust": "holm", "terms": None},
    "stability_selection": {"cutoff": 0.75, "pfer": 1, "nsubsamples": 100},
}
WRONG = [object(), "nonsense", np.nan, pd.NA, 1j, np.ones((2, 2)), [[1], [1, 2]], -np.inf]


def data_of(fit):
    return ("~ .", nodes(fit)) if fit.function in GRAPH_FUNCTIONS else (FORMULA, table())


@pytest.mark.parametrize("name", DEFAULTS)
def test_signatures_keep_their_promised_defaults(name):
    parameters = inspect.signature(getattr(hd, name)).parameters
    promised = {key: value for key, value in SHARED.items() if key in parameters} | DEFAULTS[name]
    assert {key: parameters[key].default for key in promised} == promised
    positional = [key for key, p in parameters.items() if p.kind != p.KEYWORD_ONLY]
    assert positional == ["formula", "data", *(["kappa", "alpha"] if "lb" in name else [])]
    assert {"subset", "weights", "missing"} <= set(parameters)


@each(ONE_OF_EACH)
def test_a_wrong_value_is_an_error_that_names_its_argument(fit):
    data = data_of(fit)
    for name in list(inspect.signature(getattr(hd, fit.function)).parameters)[2:]:
        for value in WRONG[: -1 if name == "lower_limits" else None]:
            with pytest.raises(hd.InputError) as error:
                fit(*data, **{name: value})
                pytest.fail(f"{name}={value!r} was accepted")
            assert name.rstrip("_") in str(error.value) or name == "terms", (name, value)


def test_a_wrong_value_for_a_method_is_an_input_error():
    frame, tiger = table(), GRAPHS["tiger"]
    path, graphs = PATHS["lasso"](FORMULA, frame), tiger(nodes(tiger))
    inference = REGRESSIONS["hdlm"](FORMULA, frame)
    for result in (path, path.at(index=3), path.cv(3, seed=1), inference, graphs, path.summary()):
        for method, function in inspect.getmembers(type(result), inspect.isfunction):
            if method.startswith("_") or method == "plot":
                continue
            parameters = list(inspect.signature(function).parameters.values())[1:]
            needed = {p.name: frame for p in parameters if p.default is p.empty}
            for name in (p.name for p in parameters if p.name not in ("data", "newdata")):
                for value in WRONG:
                    with pytest.raises(hd.InputError):
                        getattr(result, method)(**needed | {name: value})
                        pytest.fail(f"{method}({name}={value!r}) was accepted")


def test_a_dict_by_term_does_not_lose_values():
    frame = table()
    listed = hd.glmnet(FORMULA, frame, penalty_factor=[1, 1, 1, 0, 9], lambda_=0.3)
    assert_same(hd.glmnet(FORMULA, frame, penalty_factor={"g": [0, 9]}, lambda_=0.3), listed)
    with pytest.raises(hd.InputError, match="3 values for 'g'"):
        hd.glmnet(FORMULA, frame, penalty_factor={"g": [0, 9, 1]})


@each(ONE_OF_EACH)
def test_an_unknown_keyword_is_a_type_error_with_advice(fit):
    with pytest.raises(TypeError, match="'weights'"):
        fit(*data_of(fit), wieghts=None)
    for name in ("model", "x", "y", "shrink", "vis"):
        with pytest.raises(TypeError, match="not needed"):
            fit(*data_of(fit), **{name: True})


def test_a_misspelt_lambda_and_libras_positions_get_advice():
    with pytest.raises(TypeError, match="mean 'lambda_'"):
        hd.glmnet(FORMULA, table(), lamda=1)
    for function in (hd.ggm, hd.ising, hd.potts):
        with pytest.raises(hd.InputError, match="kappa=10"):
            function(table(), 10, 0.1)


@each(ONE_OF_EACH)
def test_r_spellings_reach_their_argument(fit):
    spellings = {
        "max_size": "M", "n_select": "N", "selector": "FUNCVFIT", "estimator": "FUNLM",
        "bayes_iters": "bayesIters", "bayes_tune": "bayesTune", "standardize": "scale normalize",
        "tol": "prec thresh", "max_iter": "max_ite maxit", "nfolds": "K fold",
        "progress": "verbose", "lambda_": "lambda", "lambda_min_ratio": "lambda.min.ratio",
    }  # fmt: skip
    data = data_of(fit)
    for name in filter(fit.takes, spellings):
        options = {key: value for key, value in fit.options.items() if key != name}
        for spelling in spellings[name].split():
            with pytest.raises(hd.InputError, match=name):
                getattr(hd, fit.function)(*data, **options, **{spelling: object()})


@each({name: fit for name, fit in ALL.items() if fit.takes("lambda_")}, without=["debiased"])
def test_lambdas_are_stored_from_large_to_small(fit):
    fit = type(fit)(fit.function, {k: v for k, v in fit.options.items() if "lambda" not in k})
    given = np.array([0.2, 0.5, 0.1])
    path = fit(*data_of(fit), lambda_=given)
    assert list(given) == [0.2, 0.5, 0.1]
    given[:] = 0
    assert list(path.lambdas) == [0.5, 0.2, 0.1]


def random_step(fit):
    """The front end if it draws, and otherwise its cross-validation."""
    if fit.takes("seed") and fit.takes("n_jobs"):
        return lambda **options: fit(*data_of(fit), **options)
    path = fit(*data_of(fit))
    if isinstance(path, hd.GraphPath):
        return lambda **options: path.select("cv", nfolds=3, **options)
    return lambda **options: path.cv(3, **options)


@each(ALL, without=["qp", "debiased"])
def test_a_seed_repeats_a_run_whatever_the_workers(fit):
    def numbers(result):
        return np.asarray(result.selection if isinstance(result, hd.Graph) else estimates(result))

    step, state = random_step(fit), (random.getstate(), str(np.random.get_state()))  # noqa: NPY002
    with own_warnings():
        for seed in (None, np.random.default_rng(5)):
            first = step(seed=seed)
            np.testing.assert_array_equal(numbers(step(seed=first.seed, n_jobs=2)), numbers(first))
    assert state == (random.getstate(), str(np.random.get_state()))  # noqa: NPY002


@each(ONE_OF_EACH, without=["lb", "ggm", "ising", "potts"])
def test_too_few_iterations_never_pass_in_silence(fit):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 30)) + rng.standard_normal((40, 1))
    data = (X,) if fit in GRAPHS.values() else (X, X[:, :9].sum(axis=1) + rng.standard_normal(40))
    with own_warnings() as caught:
        short = getattr(hd, fit.function)(*data, **fit.options, max_iter=1)
    if not caught:
        assert_same(short, fit(*data), tolerance=1e-4)
    assert all(warning.filename == __file__ for warning in caught)
    assert len({str(warning.message) for warning in caught}) == len(caught) <= 2
