"""The rows of the speed tables: a workload, hdreg's call, and a target."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from benchmarks import optimality, workloads


@dataclass(frozen=True)
class Row:
    """`problem` names the objective, which decides the peers and how optimality is checked.

    With `ratio`, everyone gets the same 100 lambdas, down to that share of the first. `target`
    is in yardsticks; a row without one is judged against its fastest peer. An `everyday` row has
    hdreg's default grid, and is judged against glmnet. With `folds` it is cross-validated too.
    """

    workload: str
    function: str
    arguments: dict = field(default_factory=dict)
    problem: str = ""
    ratio: float | None = None
    target: float | None = None
    weighted: bool = False
    everyday: bool = False
    folds: bool = False

    def weights(self, n):
        return np.random.default_rng(0).uniform(0.2, 3, n) if self.weighted else None

    def foldid(self, n):
        return np.random.default_rng(0).permutation(n) % 10 + 1 if self.folds else None


def _path(workload, ratio, problem="gaussian", **arguments):
    family, alpha = optimality.objective(problem)[:2]
    return Row(workload, "glmnet", {"family": family, "alpha": alpha, **arguments}, problem, ratio)


def _everyday(workload, problem="gaussian", folds=False):
    return replace(_path(workload, None, problem), everyday=True, folds=folds)


def _groups(workload, ratio, problem):
    arguments = {"family": optimality.objective(problem).loss, "standardize": False}
    return Row(workload, "group_lasso", arguments, problem, ratio)


def _slim(problem, target, **arguments):
    return Row("flare_regression", "slim", {"nlambda": 20, **arguments}, problem, target=target)


def _sugm(method):
    arguments = {"method": method, "lambda_": np.linspace(0.77, 0.27, 20)}
    return Row("flare_graph", "sugm", arguments, method, target=0.5)


ROWS = {
    "wide": _path("wide", 0.01),
    "riboflavin": _path("riboflavin", 0.01),
    "mid": _path("mid", 0.01),
    "tall": _path("tall", 0.001),
    "logistic": _path("logistic", 0.01, "binomial"),
    "cox": _path("cox", 0.1, "cox"),
    "sparse": _path("sparse", 0.1),
    "groups": _groups("mid", 0.05, "group"),
    "correlated": _path("correlated", 0.01),
    "elastic": _path("correlated", 0.01, "elastic"),
    "tall-logistic": _path("tall_logistic", 0.001, "binomial"),
    "poisson": _path("poisson", 0.01, "poisson"),
    "multinomial": _path("multinomial", 0.05, "multinomial", type_multinomial="grouped"),
    "genotypes": _path("genotypes", 0.05),
    "logistic-groups": _groups("logistic", 0.05, "binomial-group"),
    "cox-groups": _groups("cox", 0.1, "cox-group"),
    "sparse-full": _everyday("thin"),
    "claims": _everyday("claims", "poisson"),
    "sparse-elastic": _everyday("thin_logistic", "binomial:0.3"),
    "responses": _everyday("responses", "mgaussian"),
    "ridge-cv": _everyday("riboflavin", "gaussian:0", folds=True),
    "text": _everyday("text_pairs", "binomial"),
    "topics": _everyday("text", "ungrouped"),
    "logistic-ridge": _everyday("short_logistic", "binomial:0"),
    "logistic-elastic-cv": _everyday("riboflavin", "binomial:0.5", folds=True),
    "elastic-cv": _everyday("eyedata", "gaussian:0.5", folds=True),
    "digits": _everyday("digits", "ungrouped"),
    "lasso-cv": _everyday("riboflavin", folds=True),
    "logistic-cv": _everyday("breast_cancer", "binomial", folds=True),
    "sparse-cox": _everyday("thin_cox", "cox"),
    "sqrt": _slim("sqrt", 0.05),
    "lad": _slim("lad", 0.15, q=1),
    "lq": _slim("lq", 0.3, q=1.5),
    "dantzig": _slim(
        "dantzig", 0.1, method="dantzig", lambda_min_value=np.sqrt(np.log(3000) / 100)
    ),
    "tiger": _sugm("tiger"),
    "clime": _sugm("clime"),
    "mcp": Row("wide", "ncvreg", problem="mcp", ratio=0.05, target=0.25),
    "lb": Row("mid", "lb", {"kappa": 16, "alpha": 1 / 192, "trate": 20}, target=2),
    "lb-logistic": Row(
        "logistic",
        "lb",
        {"kappa": 4, "alpha": 1 / 12, "trate": 10, "family": "binomial"},
        target=1.5,
    ),
    "iss": Row("mid", "iss", {"nvar": 200}, target=2),
    "ising": Row("isingdata", "ising", {"kappa": 10, "alpha": 0.1, "trate": 30}, target=5),
    "hdlm": Row("one_signal", "hdlm", {"seed": 1}, target=3),
    "debiased": Row("riboflavin", "debiased_lasso", target=10),
    "susie": Row("finemapping", "susie", target=0.25),
    "bayes": Row("one_signal_short", "hdlm", {"bayes": True, "seed": 1}, target=25),
}
YARDSTICK = Row("wide", "")


def row_named(name):
    """One of ROWS, or "drawn-" and a seed for a problem of the sweep."""
    if not name.startswith("drawn-"):
        return ROWS.get(name, YARDSTICK)
    setting = workloads.drawn_setting(int(name.removeprefix("drawn-")))
    grouping = {"type_multinomial": "grouped"} if setting.family == "multinomial" else {}
    row = _path(name, 0.01, f"{setting.family}:{setting.alpha}", **grouping)
    return replace(row, weighted=setting.weighted)


def data_for(row, tiny):
    """X, y (None for a graph) and the shared lambdas (None if hdreg chooses its own)."""
    X, y = _workload(row.workload)
    if row.arguments.get("family") == "binomial" and len(np.unique(y)) > 2:
        y = (y > np.median(y)).astype(float)
    if tiny:
        n, p = (3000, 100) if sp.issparse(X) else (70, 20 if y is None else 200)
        X, y = X[:n, :p], None if y is None else y[:n]
    if optimality.objective(row.problem).grouped:  # so that nobody orthonormalises
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    if row.everyday:
        from hdreg import glmnet

        return X, y, glmnet(X, y, **row.arguments).lambdas
    if row.ratio is None:
        return X, y, row.arguments.get("lambda_")
    top = optimality.largest_lambda(row.problem, X, y, row.weights(len(y)))
    return X, y, top * np.geomspace(1, row.ratio, 100)


def _workload(name):
    rng = np.random.default_rng(0)
    if name.startswith("drawn-"):
        return workloads.drawn(int(name.removeprefix("drawn-")))
    if name == "one_signal_short":
        return workloads.one_signal(rng, n=100)
    if hasattr(workloads, name):
        return getattr(workloads, name)(rng)
    from hdreg.datasets import load

    frame = load(name)
    if name == "finemapping":
        frame = frame.drop(columns="y2").rename(columns={"y1": "y"})
    y = frame.pop("y").to_numpy() if "y" in frame else None
    return frame.to_numpy(dtype=float), y
