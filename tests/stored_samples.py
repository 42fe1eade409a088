"""One result of every kind, and what each must still give when a later release opens it.

After raising FORMAT_VERSION, run `python tests/stored_samples.py` to add that version's file.
"""

import gzip
import pickle
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy import tanh as squash  # noqa: F401  (a formula calls it)
from statsmodels.genmod.families import Gamma, links

import hdreg as hd
from hdreg.base.stored import FORMAT_VERSION
from hdreg.sklearn import SparseRegressor

FOLDER = Path(__file__).parent / "stored"


def sample_frame():
    """Built without a random generator, whose stream may change."""
    i = np.arange(60)
    frame = pd.DataFrame({name: np.sin(i * i * (k + 1.3)) for k, name in enumerate("abcde")})
    noise = np.sin(i**3 * 0.7)
    return frame.assign(
        g=np.array(["u", "v", "w"])[i % 3],
        holes=np.where(i % 17 == 0, np.nan, np.cos(i * i * 2.1)),
        y=5 + 2 * frame.a - frame.b + noise,
        case=np.where(frame.a + 1.5 * noise > 0, "yes", "no"),
        kind=np.array(["low", "mid", "top"])[np.digitize(frame.b + noise, [-0.4, 0.4])],
        count=np.round(np.exp(1 + frame.a + noise / 2)),
        time=np.ceil(10 * np.exp(noise - frame.a)),
        status=i % 4 > 0,
    )


def opened_results(X, y):
    """A result on each kind of source. Their files are gone by the time that they are opened."""
    import dask.array
    import zarr
    from genotypes import labelled, write_bed, write_pgen

    counts = np.digitize(X, [-0.5, 0.5]).astype(np.int8)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "a.npy", counts)
        zarr.save_array(str(folder / "a.zarr"), counts)
        labelled(counts).to_parquet(folder / "a.parquet")
        write_bed(folder / "a.bed", labelled(counts))
        write_pgen(folder / "a.pgen", labelled(counts))
        kinds = ("npy", "zarr", "parquet", "bed", "pgen")
        sources = {kind: folder / f"a.{kind}" for kind in kinds}
        sources |= {"sliced": counts, "dask": dask.array.from_array(counts)}
        matrices = {f"opened {kind}": hd.open_matrix(s) for kind, s in sources.items()}
        return {
            kind: hd.glmnet(matrix, y, nlambda=4).cv(3, seed=1)
            for kind, matrix in (matrices | {"narrow": counts}).items()
        }


def sample_results():
    df, plain, few = sample_frame(), "y ~ a + b + c + d + e", {"nlambda": 4}
    rich = "y ~ g * a + bs(b, df=4) + ns(c, df=2) + poly(d, 2) + scale(e) + np.exp(holes)"
    survival, nodes = "Surv(time, status) ~ a + b + c + strata(g)", "~ a + b + c + y"
    X, binary = df[list("abcde")].to_numpy(), df[list("aby")] > df[list("aby")].median()
    holed = X.copy()
    holed[3, 1] = np.nan
    ordered = "factor(kind, levels=['low', 'mid', 'top']) ~ a + b"
    lasso, graphs = hd.glmnet(rich, df, missing="mean", **few), hd.sugm(nodes, df, **few)
    splits = {"bootstrap": 3, "seed": 1}
    unit, year = np.divmod(df.index, 3)
    staggered = df.assign(unit=unit, year=year, law=year > unit % 3)
    return {
        **opened_results(X, df["y"].to_numpy()),
        "path": lasso,
        "model": lasso.select("bic"),
        "relaxed": lasso.at(index=1).refit(0.5),
        "cv": hd.cv_glmnet(plain, df, alpha=[0.5, 1], seed=1, **few),
        "function": hd.glmnet("y ~ squash(a) + b", df, **few),
        "estimator": SparseRegressor(formula="~ a + b + g").fit(df, df.y),
        "arrays": hd.glmnet(holed, df.y.to_numpy(), missing="mean", **few),
        "sparse": hd.glmnet(sp.csc_array(X), df.y.to_numpy(), **few),
        "binomial": hd.ncvreg("case ~ a + b + g", df, family="binomial", **few),
        "poisson": hd.adaptive_lasso("count ~ a + b + offset(c)", df, family="poisson", **few),
        "multinomial": hd.glmnet("kind ~ a + b", df, family="multinomial", **few),
        "ordinal": hd.cv_glmnet(ordered, df, family="ordinal", seed=1, **few),
        "ordinal table": hd.glm(ordered, df, family="ordinal"),
        "spline table": (curved := hd.glm("case ~ ns(a, df=2) + b:g", df, family="binomial")),
        "margins": curved.margins(),
        "means": curved.means("a", by="g"),
        "penalised table": hd.debiased_lasso(plain, df, lambda_=0.2),
        "survey": hd.lm(plain, df, sampling_strata="g"),
        "separated": hd.glm("case ~ a + I(y > 7.6)", df, family="binomial"),
        "journal": hd.compare([hd.lm("y ~ a", df), hd.lm(plain, df)]),
        "given splits": hd.glmnet(plain, df, **few).cv(
            splits=[(np.arange(k), np.arange(k, k + 10)) for k in (30, 40, 50)]
        ),
        "model's means": lasso.at(index=2).means("a"),
        "multinomial table": hd.glm("kind ~ a + b", df, family="multinomial"),
        "cox": hd.group_lasso(survival, df, family="cox", ties="efron", **few).at(index=2),
        "gamma": hd.glmnet(plain, df, family=Gamma(links.Log()), **few),
        "several": hd.glmnet("cbind(y, count) ~ a + b", df, family="mgaussian", **few),
        "spells": hd.glmnet("Surv(time / 3, time, status) ~ a:strata(g)", df, family="cox", **few),
        "finegray": hd.glmnet(
            "Surv(time, kind) ~ a + b", df, family="finegray", event="top", censored="low", **few
        ),
        "calibration": hd.cv_glmnet(survival, df, family="cox", seed=1, **few).calibration(),
        "pooled": hd.pool(
            [hd.debiased_lasso(plain, df.assign(e=df.e + k * df.a**2)) for k in (0, 1)]
        ),
        "fused": hd.fused_lasso(plain, df, **few),
        "signal": hd.fused_lasso(None, df.y.to_numpy(), **few),
        "sqrt": hd.slim(plain, df, **few),
        "lad": hd.slim(plain, df, q=1, **few),
        "quantile": hd.slim(plain, df, q=1, tau=0.8, **few),
        "pathways": hd.group_lasso(
            plain, df, groups={"A": ["a", "b"], "B": ["b", "c"]}, l1_ratio=0.5, **few
        ),
        "dantzig": hd.slim(plain, df, method="dantzig", **few),
        "slim lasso": hd.slim(plain, df, method="lasso", **few),
        "admm": hd.slim(plain, df, solver="admm", **few),
        "lars": hd.lars(plain, df),
        "qp": hd.lasso_qp(plain, df, bound=5),
        "lb": hd.lb(plain, df, nt=4),
        "iss": hd.iss(plain, df),
        "tiger": graphs,
        "graph": graphs.select("ebic"),
        "rank graphs": hd.sugm(nodes, df, correlation="kendall", **few),
        "edges": hd.graph_test(nodes, df, vcov="robust"),
        "differences": hd.graph_test(nodes, df, group="case", correlation="spearman"),
        "clime": hd.sugm(nodes, df, method="clime", **few),
        "glasso": hd.sugm(nodes, df, method="glasso", **few),
        "ggm": hd.ggm(nodes, df, nt=4),
        "ising": hd.ising(binary, nt=4, trate=5),
        "potts": hd.potts("~ g + case + kind", df, nt=4, trate=5),
        "hdlm": hd.hdlm(plain, df, **splits),
        "hdlm model": hd.hdlm(plain, df, max_size=0, selector=lambda X, y: X.T @ y / 60, seed=1),
        "near-copies": hd.hdlm(plain, df.assign(e=df.a + df.e / 20), max_size=2, **splits),
        "hdglm": hd.hdglm(survival, df, family="cox", **splits),
        "bayes": hd.hdlm(plain, df, bayes=True, seed=1),
        "univariate": hd.univariate_test("y ~ a + b + g", df, unpenalized="b"),
        "debiased": hd.debiased_lasso(plain, df),
        "clustered": hd.debiased_lasso(plain, df.assign(site=df.index // 3), cluster="site"),
        "hypotheses": hd.debiased_lasso(plain, df).test("a = b, c = 0"),
        "stability": hd.stability_selection(plain, df, nsubsamples=10, seed=1),
        "hierarchy": hd.hierarchical_test(plain, df, seed=1),
        "susie": hd.susie(plain, df),
        "susie_rss": hd.susie_rss([7.0, 6.9, 0.4], [[1, 0.98, 0], [0.98, 1, 0], [0, 0, 1]], n=5000),
        "treatment": hd.treatment_effect(
            "y ~ b + c", df, treatment="a", instruments="count", seed=1
        ),
        "average effect": hd.treatment_effect(
            df[["status", "a", "b"]], df.y, treatment="status", estimand="ate", seed=1
        ),
        "subgroups": (
            subgroups := hd.treatment_effect(
                "I(y > y.median()) ~ a",
                df,
                treatment="status",
                estimand="att",
                by=df.index < 30,
                seed=1,
            )
        ),
        "arms' means": subgroups.means(),
        "balance": subgroups.balance(),
        "sensitivity": subgroups.sensitivity(),
        "weak instrument": hd.treatment_effect(
            "y ~ b", df.assign(z=df.a + 3 * df.c), treatment="a", instruments="z", seed=1
        ),
        "panel": (
            panel := hd.treatment_effect(
                "y ~ a + b", staggered, treatment="law", absorb="unit + year"
            )
        ),
        "event study": panel.event_study(),
        "simulated graph": hd.sugm_generator(n=10, d=4, graph="band", seed=1),
        "roc": hd.sugm_roc(graphs, np.eye(4, k=3) + np.eye(4, k=-3)),
        "table": hd.compare({"one": lasso.at(index=1), "two": lasso.at(index=2)}),
    }


def readings(result):
    """The numbers that a user would read off a result, as lists."""
    found = {}
    for name in (
        "params",
        "pvalues",
        "cvm",
        "kkt",
        "matrix",
        "probabilities",
        "inclusion",
        "omega",
        "tp",
        "coef_",
        "slope",
        "fmi",
        "statistic",
    ):
        if hasattr(result, name):
            found[name] = getattr(result, name)
    if isinstance(result, hd.Path | hd.GraphPath):
        grid = result.t if hasattr(result, "t") else result.lambdas
        found["between points"] = result.coef(grid[-2:].mean())
    if isinstance(result, hd.Inference):
        found["intervals"] = result.conf_int()
    if isinstance(result, hd.Sets):
        found["members"] = result.tidy().select_dtypes("number")
    if isinstance(result, hd.Table):
        found["cells"] = result.frame.select_dtypes("number")
    if not found:
        found["cells"] = result.tidy().select_dtypes("number")
    if hasattr(result, "predict") and result_has_formula(result):
        with suppress(hd.InputError):  # an effect that is no regression does not predict
            found["predictions"] = result.predict(sample_frame().iloc[1:6])
    return {name: np.asarray(values, dtype=float).tolist() for name, values in found.items()}


def result_has_formula(result):
    return getattr(getattr(result, "path", result), "formula", None) is not None


if __name__ == "__main__":
    samples = {name: (pickle.dumps(r, 4), readings(r)) for name, r in sample_results().items()}
    with gzip.open(FOLDER / f"format-{FORMAT_VERSION}.pickle.gz", "xb") as file:
        pickle.dump(samples, file, 4)
