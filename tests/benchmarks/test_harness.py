"""The benchmark's own judge of optimality, and its handling of workers and pages."""

import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks import optimality, peers
from benchmarks.page import write_section
from benchmarks.processes import run_worker

N, P, LAMBDA = 25, 10, 0.1
RNG = np.random.default_rng(0)
X = RNG.normal(1, 3, (N, P))
Y = X[:, 0] - X[:, 1] + RNG.normal(size=N)


def solve_programme(problem, Z):
    if problem == "lad":
        columns = np.column_stack([np.ones(N), Z, np.eye(N)])
        costs = np.r_[0, np.full(P, LAMBDA), np.full(N, 1 / N)]
        parts = linprog(np.tile(costs, 2), A_eq=np.hstack([columns, -columns]), b_eq=Y).x
        solution = np.subtract(*np.split(parts, 2))
        return solution[0], solution[1 : P + 1]
    gram, scores = Z.T @ Z / N, Z.T @ Y / N
    limits = np.r_[LAMBDA + scores, LAMBDA - scores]
    parts = linprog(np.ones(2 * P), np.block([[gram, -gram], [-gram, gram]]), limits).x
    return Y.mean(), parts[:P] - parts[P:]


def solve_cone(problem, Z, y):
    intercept, beta = cp.Variable(), cp.Variable(P)
    eta, penalty = intercept + Z @ beta, cp.norm1(beta)
    loss = cp.sum_squares(y - eta) / (2 * N)
    if problem == "binomial":
        loss = cp.sum(cp.logistic(eta) - cp.multiply(y, eta)) / N
    elif problem == "poisson":
        loss = cp.sum(cp.exp(eta) - cp.multiply(y, eta)) / N
    elif problem == "elastic":
        penalty = 0.1 * penalty + 0.45 * cp.sum_squares(beta)
    elif problem == "group":
        penalty = np.sqrt(5) * (cp.norm2(beta[:5]) + cp.norm2(beta[5:]))
    elif problem == "sqrt":
        loss = cp.norm2(y - eta) / np.sqrt(N)
    cp.Problem(cp.Minimize(loss + LAMBDA * penalty)).solve(cp.SCS, eps=1e-10)
    return intercept.value, np.where(np.abs(beta.value) > 1e-7, beta.value, 0)


@pytest.mark.parametrize(
    "problem", ["gaussian", "binomial", "poisson", "elastic", "group", "sqrt", "lad", "dantzig"]
)
def test_only_the_optimum_passes(problem):
    scale = X.std(axis=0, ddof=int(problem in ("sqrt", "lad", "dantzig")))
    Z, y = (X - X.mean(axis=0)) / scale, (Y > 0) * 1.0 if problem in ("binomial", "poisson") else Y
    linear = problem in ("lad", "dantzig")
    intercept, beta = solve_programme(problem, Z) if linear else solve_cone(problem, Z, y)

    def judge(slopes):
        coefficients = np.r_[intercept - X.mean(axis=0) @ slopes, slopes][:, None]
        return optimality.kkt(problem, X, y, np.array([LAMBDA]), coefficients)

    assert judge(beta / scale) < 1e-6
    assert judge(1.01 * beta / scale) > 1e-3


def test_only_the_multinomial_optimum_passes():
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), np.digitize(Y, [-2, 2])
    design, beta = np.column_stack([np.ones(N), Z]), cp.Variable((P + 1, 3))
    eta = design @ beta
    loss = (cp.sum(cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(np.eye(3)[y], eta))) / N
    penalty = LAMBDA * cp.sum(cp.norm(beta[1:], 2, axis=1))
    cp.Problem(cp.Minimize(loss + penalty)).solve(cp.SCS, eps=1e-10)
    found, at = np.where(np.abs(beta.value) > 1e-7, beta.value, 0), np.array([LAMBDA])
    assert optimality.kkt("multinomial", Z, y, at, found) < 1e-6
    assert optimality.kkt("multinomial", Z, y, at, 1.01 * found) > 1e-3


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_weights_count_as_repeated_rows(seed):
    problem, y = "binomial:0.5", (Y > 0) * 1.0
    counts = np.random.default_rng(seed).integers(1, 4, N)
    at, point = np.array([LAMBDA]), np.random.default_rng(seed).normal(size=(P + 1, 1)) / 10
    repeated = optimality.kkt(problem, X.repeat(counts, axis=0), y.repeat(counts), at, point)
    assert optimality.kkt(problem, X, y, at, point, counts) == pytest.approx(repeated)


def worker(code, cap=60):
    return run_worker([sys.executable, "-c", f"from benchmarks.timing import *; {code}"], cap)


def test_a_worker_past_its_cap_is_stopped():
    assert worker("repeat(lambda: time.sleep(600), 1, 1)", cap=0.1).problem == "over 0.1 s"


def test_a_failure_is_not_a_time():
    result = worker("tell('seconds', 1); 1 / 0")
    assert result.problem == "failed" and np.isnan(result.seconds)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_peak_memory_is_the_calls_own():
    result = worker("held = b'x' * 10**8; repeat(lambda: len(held + b'y'), 2, 60)")
    assert result.peak == pytest.approx(1e8, rel=0.1)


def test_a_peer_that_cannot_be_installed_is_missing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert peers.install("glmnet", tmp_path) is None


def test_only_the_marked_section_is_rewritten(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("top\n<!-- a: start -->\nold\n<!-- a: end -->\nbottom\n")
    write_section(page, "a", "new")
    assert page.read_text() == "top\n<!-- a: start -->\n\nnew\n\n<!-- a: end -->\nbottom\n"
