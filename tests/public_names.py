"""The public names of the hdreg that is imported, with their arguments and defaults.

At a release, record them: python tests/public_names.py > tests/released/VERSION.json
"""

import inspect
import json

import hdreg as hd
import hdreg.sklearn

ATTRIBUTE = None


def results():
    """One of each thing that a program can hold, under the call that makes it."""
    frame = hd.datasets.load("diabetes").iloc[:90, [2, 3, 8, 10]]
    X, y = frame.drop(columns="y"), frame.y
    path, times = hd.glmnet(X, y, nlambda=5), hd.lb(X, y, nt=5, trate=5)
    truth = hd.sugm_generator(d=6, graph="band", seed=1)
    graphs, spins = hd.sugm(truth.data, nlambda=3), hd.ising(truth.data > 0, nt=3, trate=3)
    ordinary = hd.lm("y ~ .", frame)
    return {
        "glmnet()": path,
        "glmnet().at()": path.at(index=2),
        "glmnet().cv()": path.cv(3, seed=1),
        "glmnet().summary()": path.summary(),
        "lars()": hd.lars(X, y),
        "lb()": times,
        "lb().at()": times.at(index=2),
        "lb().cv()": times.cv(3, seed=1),
        "hdlm()": hd.hdlm(X, y, bootstrap=2, seed=1),
        "hdlm(bayes=True)": hd.hdlm(X, y, bayes=True, seed=1),
        "debiased_lasso()": hd.debiased_lasso(X, y),
        "stability_selection()": hd.stability_selection(X, y, nsubsamples=4, pfer=2, seed=1),
        "lm()": ordinary,
        "lm().margins()": ordinary.margins(),
        "lm().test()": ordinary.test("bmi = 0"),
        "compare()": hd.compare([ordinary, ordinary]),
        "univariate_test()": hd.univariate_test(X, y),
        "treatment_effect()": hd.treatment_effect("y ~ .", frame, treatment="bmi"),
        "hierarchical_test()": hd.hierarchical_test(X, y, seed=1),
        "susie()": hd.susie(X, y, seed=1),
        "graph_test()": hd.graph_test(truth.data),
        "open_matrix()": hd.open_matrix(X.to_numpy()),
        "sugm()": graphs,
        "sugm().at()": graphs.at(index=2),
        "ising()": spins,
        "ising().at()": spins.at(index=2),
        "sugm_generator()": truth,
        "sugm_roc()": hd.sugm_roc(graphs, truth.theta),
        "SparseRegressor().fit()": hd.sklearn.SparseRegressor().fit(X, y),
        "SparseClassifier().fit()": hd.sklearn.SparseClassifier().fit(X, y > 140),
    }


def arguments(function):
    """As they would be written, with a * before those that go only by keyword."""
    found = []
    for p in inspect.signature(function).parameters.values():
        if p.kind == p.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        default = repr(p.default).removesuffix(".0")  # 100.0 means what 100 does
        found.append(stars + p.name + ("" if p.default is p.empty else f"={default}"))
    return found


def members(result):
    """What can be read from a result, without what it inherits from other libraries."""
    own = [kind for kind in type(result).__mro__ if kind.__module__.startswith("hdreg")]
    for name in sorted({name for owner in (result, *own) for name in vars(owner)}):
        if name.startswith("_") or name.endswith("_request"):
            continue
        try:
            value = getattr(result, name)
        except (AttributeError, hd.InputError):  # it does not apply to this kind of fit
            continue
        yield name, arguments(value) if inspect.ismethod(value) else ATTRIBUTE


def public_names():
    """Each name's arguments, or ATTRIBUTE if it is not something that programs call."""
    found = {}
    for module in (hd, hd.datasets, hd.sklearn):
        for name in module.__all__:
            value = getattr(module, name)
            is_called = inspect.isfunction(value) or module is hd.sklearn or value is hd.Table
            found[f"{module.__name__}.{name}"] = arguments(value) if is_called else ATTRIBUTE
    found |= {f"datasets.load({name!r})": ATTRIBUTE for name in hd.datasets.names()}
    for call, result in results().items():
        found |= {f"{call}.{name}": value for name, value in members(result)}
        kinds = [name for name in hd.__all__ if getattr(hd, name) in type(result).__mro__]
        found |= {f"{call} is a {name}": ATTRIBUTE for name in kinds}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_names().items())
    print("{", ",\n".join(lines), "}", sep="\n")
