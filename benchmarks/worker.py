"""Time one Python solver on one row, in whichever environment holds it.

Each solver's function prepares, untimed, and returns the call to time and a function that turns
its result into coefficients in the data's units: a column for each lambda, intercept first.
Peers that cannot standardise get standardised columns for free.
"""

import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path
from timeit import timeit
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from benchmarks import jobs, optimality
from benchmarks.optimality import GROUP_SIZE
from benchmarks.rows import row_named
from benchmarks.timing import repeat, tell


class Standardised:
    """Scaled columns `Z`, which are centred unless sparse; `offset` holds their means."""

    def __init__(self, X, weights=None):
        mean, self.scale = optimality.moments(X, weights)
        if sp.issparse(X):
            self.Z, self.shift = (X @ sp.diags(1 / self.scale)).tocsc(), np.zeros_like(mean)
            self.Z.sort_indices()
        else:
            self.Z, self.shift = np.asfortranarray((X - mean) / self.scale), mean
        self.offset = (mean - self.shift) / self.scale
        self.centring = {"X_offset": self.offset, "X_scale": np.ones_like(mean)}
        if not sp.issparse(X):
            self.centring = {}

    def undo(self, intercept, beta):
        slopes = beta / self.scale[:, None]
        return np.vstack([intercept - self.shift @ slopes, slopes])


def hdreg(job):
    import hdreg as hd

    tell("version", hd.__version__)
    arguments = {**job.row.arguments}
    if job.weights is not None:
        arguments["weights"] = job.weights
    if job.lambdas is not None:
        arguments["lambda_"] = job.lambdas
    if job.objective.grouped:
        arguments["groups"] = np.arange(job.X.shape[1]) // GROUP_SIZE
    X = job.X.astype(np.int8) if job.row.workload == "genotypes" else job.X
    data = (X,) if job.y is None else (X, job.y)
    front_end = getattr(hd, "cv_" * job.row.folds + job.row.function)
    if job.row.folds:
        arguments["foldid"] = job.row.foldid(len(job.y))

    def coefficients(fit):
        fit = fit.path if job.row.folds else fit
        if job.objective.loss not in optimality.CHECKED:
            if getattr(fit, "kkt", None) is not None:
                tell("kkt", np.max(fit.kkt))
            return None
        if job.lambdas is None:
            jobs.write(job.folder, "own_lambdas", fit.lambdas)
        if job.objective.loss in ("multinomial", "mgaussian"):
            return np.hstack([fit.coef(at) for at in fit.lambdas])
        intercept = np.zeros(len(fit.lambdas)) if job.objective.loss == "cox" else fit.intercept
        return np.vstack([intercept, fit.beta.toarray()])

    return lambda: front_end(*data, **arguments), coefficients


def adelie(job):
    import adelie as ad

    data, y, (loss, alpha, grouped, _) = Standardised(job.X, job.weights), job.y, job.objective
    p, count = job.X.shape[1], optimality.classes(loss, y)
    options = {"early_exit": False, "progress_bar": False, "intercept": loss != "cox"}
    options |= {"alpha": alpha, "groups": np.arange(0, p, GROUP_SIZE) if grouped else None}
    lambdas, shares = job.lambdas, None if job.weights is None else job.weights / job.weights.sum()
    if count > 1:  # its loss is over the classes too, and its groups weigh the root of their size
        y = np.eye(count)[y.astype(int)] if loss == "multinomial" else np.ascontiguousarray(y)
        lambdas = lambdas / count**1.5

    def call():
        if loss == "cox":
            glm = ad.glm.cox(
                np.zeros(len(y)), y[:, 0], y[:, 1], weights=shares, tie_method="breslow"
            )
        else:
            glm = getattr(ad.glm, loss.replace("mgaussian", "multigaussian"))(y, weights=shares)
        matrix = ad.matrix.sparse(data.Z) if sp.issparse(data.Z) else data.Z
        return ad.grpnet(matrix, glm, lmda_path=lambdas, **options)

    def coefficients(state):
        beta = state.betas.toarray().reshape(-1, p, count).transpose(1, 0, 2)
        return data.undo(np.ravel(state.intercepts), beta.reshape(p, -1))

    return call, coefficients


def glum(job):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family=job.objective.loss,
        l1_ratio=job.objective.alpha,
        alpha=list(job.lambdas),
        alpha_search=True,
        scale_predictors=True,
    )
    return (
        lambda: model.fit(job.X, job.y),
        lambda fit: np.vstack([fit.intercept_path_, fit.coef_path_.T]),
    )


def _centred_path(job, path):
    """For solvers that take a centred response and return (lambdas, coefficients, gaps)."""
    data, centred = Standardised(job.X), job.y - job.y.mean()
    return (
        lambda: path(data.Z, centred, alphas=job.lambdas, **data.centring),
        lambda fit: data.undo(job.y.mean() - data.offset @ fit[1], fit[1]),
    )


def scikit_learn(job):
    from sklearn.linear_model import enet_path

    return _centred_path(job, partial(enet_path, l1_ratio=job.objective.alpha))


def celer(job):
    from celer import celer_path

    options = {"pb": "lasso"}
    if job.row.problem == "group":
        weights = np.full(job.X.shape[1] // GROUP_SIZE, np.sqrt(GROUP_SIZE))
        options = {"pb": "grouplasso", "groups": GROUP_SIZE, "weights": weights}
    return _centred_path(job, lambda *data, **grid: celer_path(*data, **grid, **options))


def skglm(job):
    from skglm import Lasso, SparseLogisticRegression

    data = Standardised(job.X)

    def path(lambdas):
        if job.row.problem == "gaussian":
            return Lasso().path(data.Z, job.y, lambdas)[1]
        model, points = SparseLogisticRegression(warm_start=True), []
        for model.alpha in lambdas:
            model.fit(data.Z, job.y)
            points.append(np.append(model.coef_, model.intercept_))
        return np.column_stack(points)

    path(job.lambdas[:10])  # Numba compiles here
    return lambda: path(job.lambdas), lambda fit: data.undo(fit[-1], fit[:-1])


def pycasso(job):
    from pycasso import Solver

    data = Standardised(job.X)
    options = {
        "family": "binomial" if job.row.problem == "binomial" else "gaussian",
        "penalty": "mcp" if job.row.problem == "mcp" else "l1",
        "standardize": False,  # its divisor is n - 1, which would change the objective
    }
    rows_first = np.ascontiguousarray(data.Z)

    def call():
        solver = Solver(rows_first, job.y, lambdas=job.lambdas, **options)
        solver.train()
        return solver.coef()

    return call, lambda fit: data.undo(fit["intercept"], fit["beta"].T)


def yardstick(job):
    from sklearn.linear_model import lasso_path

    Z, y = Standardised(job.X).Z, job.y
    return lambda: lasso_path(Z, y - y.mean(), eps=0.01, alphas=100), lambda _: None


def floor(job):
    """One read of X, and the Gram products of the final support."""
    support, ones = job.X[:, jobs.read(job.folder, "support") != 0], np.ones(job.X.shape[0])
    return lambda: (job.X.T @ ones, support.T @ support), lambda _: None


SOLVERS = {
    solver.__name__.replace("_", "-"): solver
    for solver in (hdreg, adelie, glum, scikit_learn, celer, skglm, pycasso, yardstick, floor)
}


def prepared(solver, row, folder):
    job = SimpleNamespace(row=row_named(row), folder=Path(folder))
    job.objective = optimality.objective(job.row.problem)
    job.X, job.y, job.lambdas = jobs.read_data(job.folder)
    job.weights = jobs.read(job.folder, "weights")
    if solver not in ("hdreg", "yardstick", "floor"):
        tell("version", version(solver))
    return SOLVERS[solver](job)


def serve(row, folder):
    """Time one call of hdreg for each line of input."""
    call = prepared("hdreg", row, folder)[0]
    for _ in sys.stdin:
        tell("seconds", timeit(call, "import gc; gc.enable()", number=1))


def main(solver, row, folder, repeats, budget):
    call, coefficients = prepared(solver, row, folder)

    def keep(fit):
        jobs.write(Path(folder), f"{solver}.fit", coefficients(fit))

    repeat(call, int(repeats), float(budget), keep)


if __name__ == "__main__":
    main(*sys.argv[1:])
