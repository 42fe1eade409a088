import _thread
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import correlated, regression
from solvers.bregman import plain

import hdreg as hd
from hdreg.base.progress import ProgressBar
from hdreg.solvers.bregman.spectral import largest_eigenvalue

MODELS = ["gaussian", "binomial", "multinomial", "ggm", "ising", "potts"]


def fit(model, **options):
    if model == "ggm":
        return hd.ggm(correlated(100, 6, np.random.default_rng(0)), **options)
    if model in ("ising", "potts"):
        return getattr(hd, model)(plain.chain(200, [2 + (model == "potts")] * 6), **options)
    return hd.lb(*regression(model, n=100, p=6), family=model, **options)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("alpha", [3, 30, 1e6, 1e300])
def test_a_given_step_that_diverges_is_an_error(model, alpha):
    with pytest.raises(hd.InputError, match=r"diverges with kappa = 10 .* smaller alpha"):
        fit(model, kappa=10, alpha=alpha)


@pytest.mark.parametrize("model", MODELS)
def test_an_automatic_step_is_halved_until_the_loss_only_falls(model):
    path = fit(model, c=100, trate=20)
    assert "halved" in str(path)
    alpha = path._record.raw.extra["alpha"]
    every_step = path.t[0] + alpha * np.arange(path.n_iter[-1])
    again = fit(model, c=100, tlist=every_step)
    if isinstance(again, hd.Path):
        losses = -again.dev_ratio
    else:
        losses = again._record.fitter.deviance(again._record.problem, again._record.raw)
    assert np.diff(losses).max() <= 1e-10 * (losses[0] - losses[-1])


def test_a_bounded_oscillation_is_divergence():
    X, y = regression("binomial", n=100, p=2)
    times = 100 + 0.05 * 25 * np.arange(4)
    slopes = plain.lb(X, y, 10, 1.25, times, "binomial")[1][:, 1, 0]
    assert 0.05 < np.abs(np.diff(slopes)).min() < np.abs(slopes).max() < 10
    with pytest.raises(hd.InputError, match="oscillating"):
        hd.lb(X, y, 10, 1.25, family="binomial", tlist=times)


@pytest.mark.parametrize("p", [10, 300])
def test_a_gaussian_step_warns_just_past_the_bound(p):
    X, y = regression(p=p)
    bound = 2 * len(y) / (5 * np.linalg.norm((X - X.mean(axis=0)) / X.std(axis=0), 2) ** 2)
    assert hd.lb(X, y, 5, 0.99 * bound, trate=3).df[-1] > 0
    with pytest.warns(hd.DataWarning, match=f"above {bound:.4g}") as caught:
        hd.cv_lb(X, y, 5, 1.01 * bound, trate=1.5, seed=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_converged_iteration_is_not_taken_for_an_oscillation():
    X, y = regression(p=1)
    path = hd.lb(X, y, 10, 0.19, trate=1e4)
    np.testing.assert_allclose(path.coef(index=-1), np.polyfit(X[:, 0], y, 1)[::-1], rtol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_too_many_steps_are_refused_before_the_first(model, stretches):
    for options in ({"alpha": 1e-9}, {"kappa": 1e12}, {"tlist": 1e308}, {"max_iter": 10}):
        with pytest.raises(hd.InputError, match=r"steps, and max_iter is 10"):
            fit(model, **options)
    assert not stretches


@pytest.mark.parametrize("model", MODELS)
def test_ctrl_c_stops_a_long_run_that_reports_its_progress(model, monkeypatch):
    done = []

    def advance(self, steps=1):
        done.append(steps)
        if len(done) == 1:
            threading.Thread(target=_thread.interrupt_main).start()

    with monkeypatch.context() as patch:
        patch.setattr(ProgressBar, "advance", advance)
        with pytest.raises(KeyboardInterrupt):
            fit(model, alpha=1e-7, max_iter=1e12)
    assert 0 < sum(done) < 1e7
    assert len(fit(model, nt=3).t) == 3


@pytest.mark.parametrize("model", ["gaussian", "ising"])
def test_the_bar_counts_steps(model, capsys):
    steps = fit(model, progress=True).n_iter[-1]
    assert f"/{steps}" in capsys.readouterr().err
    fit(model)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("model", ["gaussian", "ggm", "ising", "potts"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kappa": 0}, "kappa must be above 0"),
        ({"alpha": np.nan}, "alpha must be a finite"),
        ({"alpha": 0.01, "c": 1}, "c sets the automatic step"),
        ({"kappa": 1e300, "alpha": 1e300}, "too extreme"),
        ({"tlist": [1, -1]}, "tlist must not be negative"),
        ({"tlist": [1], "nt": 5}, "nt cannot be used"),
        ({"tlist": [1], "trate": 5}, "trate cannot be used"),
        ({"trate": 1}, "trate must be above 1"),
        ({"nt": 0}, "nt must be at least 1"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(hd.InputError, match=message):
        fit(model, **options)


def test_arguments_of_one_model():
    X, y = regression(p=3)
    for call, message in (
        (lambda: hd.lb(X, y, index=[1, 1, 2]), "needs group=True"),
        (lambda: hd.lb(X, y, group=True), "needs index="),
        (lambda: hd.lb(X, y, family="poisson"), "does not fit the poisson"),
        (lambda: hd.ising(X > 0, responses=(1, 2)), r"responses must be \(-1, 1\) or"),
        (lambda: hd.ising(X), "two values"),
        (lambda: hd.ggm(S=[[1, 2], [2, 1]]), "negative eigenvalue"),
        (lambda: hd.ggm(X, 10), "kappa="),
        (lambda: hd.ggm(X).coef(1e6), "ends at t"),
    ):
        with pytest.raises(hd.InputError, match=message):
            call()


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
@pytest.mark.parametrize("tied", [False, True])
def test_unpenalized_terms_that_separate_the_classes(family, tied):
    X, y = regression(family, p=3)
    X[:, 0] = (y == 0) * (np.arange(len(y)) % 2 if tied else 1)
    with pytest.raises(hd.InputError, match="separate the classes"):
        hd.lb(X, y, family=family, unpenalized="x1")


def test_paths_that_stay_empty_say_why():
    X, y = regression(p=3)
    square = np.array([[0, 0], [0, 1], [1, 0], [1, 1]] * 2)
    for call in (
        lambda: hd.lb(square, square.sum(axis=1) % 2),
        lambda: hd.lb(square, square.sum(axis=1) % 2, family="binomial"),
        lambda: hd.lb(X, 0.1 * X[:, 0], unpenalized="x1"),
        lambda: hd.lb(X, y, unpenalized="x1 + x2 + x3", group=True, index=[1, 1, 2]),
        lambda: hd.ggm(square),
        lambda: hd.ising(square),
        lambda: hd.potts(square, group=True),
    ):
        with pytest.warns(hd.DataWarning, match="Nothing ever enters"):
            path = call()
        np.testing.assert_array_equal(path.coef(index=0), path.coef(index=-1))
    with pytest.warns(hd.DataWarning, match="first entry is at t"):
        assert not hd.lb(X, y, tlist=[0, 1e-3]).df.any()


@st.composite
def awkward_columns(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    n, p = draw(st.sampled_from([2, 3, 12, 40])), draw(st.sampled_from([1, 2, 3, 8, 70]))
    X = rng.normal(size=(n, p))
    if draw(st.booleans()):
        X = (X > 0.5).astype(float)
    if draw(st.booleans()):
        X[:, -1] = X[:, 0]
    return X, rng


def outcome(call):
    """The result, or None after an error that says why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.DataWarning)
        try:
            return call()
        except hd.InputError:
            return None


@settings(max_examples=150)
@given(awkward_columns(), st.sampled_from(MODELS[:3]), st.data())
def test_awkward_regressions_give_a_falling_loss_or_an_error(columns, family, data):
    X, rng = columns
    X = X * 10.0 ** rng.choice(data.draw(st.sampled_from([[0], [-8], [8], [-8, 0, 8]])), X.shape[1])
    if data.draw(st.booleans()):
        X[:, X.shape[1] // 2] = 0.1
    y = rng.permutation(len(X)) % {"gaussian": 4, "binomial": 2, "multinomial": 3}[family]
    options = {name: data.draw(st.booleans()) for name in ("standardize", "intercept", "group")}
    options["index"] = np.arange(X.shape[1]) // 2 if options["group"] else None
    options["unpenalized"] = data.draw(st.sampled_from([None, "x1"]))
    path = outcome(lambda: hd.lb(X, y, family=family, nt=10, trate=10, max_iter=2e4, **options))
    if path is not None:
        assert np.isfinite(path.coef()).all(axis=None)
        assert np.diff(path.dev_ratio).min() > -1e-9


@settings(max_examples=60)
@given(awkward_columns(), st.sampled_from(MODELS[3:]))
def test_awkward_graphs_give_a_falling_loss_or_an_error(columns, model):
    X = columns[0][:, :20]
    X = {"ggm": X, "ising": X > 0, "potts": np.round(X)}[model]
    path = outcome(lambda: getattr(hd, model)(X, nt=10, trate=10, max_iter=2e4))
    if path is not None:
        # On whole steps: between those of a long step, the loss may dip below both ends.
        steps = np.unique(np.maximum(path.n_iter - 1, 0))
        times = path.t[0] + path._record.raw.extra["alpha"] * steps
        on_steps = path._record.fitter.solve(path._record.problem, path._record.raw, times)
        assert (
            np.diff(path._record.fitter.deviance(path._record.problem, on_steps)).max(initial=0)
            < 1e-9
        )


@pytest.mark.parametrize("spectrum", [np.linspace(0, 1, 300), np.ones(5), np.zeros(4), [1e150, 1]])
def test_largest_eigenvalue(spectrum):
    found = largest_eigenvalue(lambda v: spectrum * v, len(spectrum))
    assert found == pytest.approx(np.max(spectrum), rel=1e-9)
