"""Store fits whose formulas now mean something else, with their predictions.

Run it with hdreg 0.1.0 on the path. tests/formula/test_first_release.py reads the file, which is
never written again.
"""

import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hdreg as hd

TERMS = [
    "pmax(a, b, c)",
    "pmin(a, 2 * b, c)",
    "I(flag & k == 1)",
    "I(-flag)",
    "I(k == '1') + I(!flag)",
    "relevel(g, ref=2)",
    "cut(k, c(0, 1, 2, 3), None, FALSE) + cut(a, 3)",
    "cut(a, c(0, 2, 4), labels=FALSE)",
    "round(k * 0.15, 1)",
    "ifelse(flag, holed, 0)",
    "I(holed > 0 * 1) + I((holed > 0) | flag)",
    "holed + ifelse(is.na(holed), 5, holed^2)",
    "holed.shift(1) + np.cumsum(holed) + I(b.diff() > 0)",
    "b.groupby(g).rolling(2, min_periods=1).mean()",
    "ns(seen, knots=[1.579e15]) + log(a)",
    "np.maximum(a, b, c) + sqrt(a, b)",
    "factor(k, levels=c(3, 2, 1)) + bs(b, knots=quantile(b, c(0.3, 0.6))) + I(a - min(a))",
    "accent",
]


def columns(seed: int) -> dict[str, list[object]]:
    rng = np.random.default_rng(seed)
    holed = np.where(rng.random(40) < 0.2, np.nan, rng.normal(size=40))
    drawn = {"y": rng.normal(size=40), "a": rng.uniform(1, 3, 40), "holed": holed}
    drawn |= {"b": rng.normal(size=40), "c": 3 * rng.normal(size=40), "k": rng.integers(1, 4, 40)}
    drawn |= {"flag": rng.random(40) < 0.5, "g": rng.choice(list("uvw"), 40)}
    drawn |= {"accent": rng.choice(["\u00e9", "e\u0301", "f"], 40), "day": rng.integers(0, 99, 40)}
    return {name: values.tolist() for name, values in drawn.items()}


def frame(data: dict[str, list[object]]) -> pd.DataFrame:
    days = np.array(data["day"], dtype="timedelta64[D]")
    return pd.DataFrame(data).assign(seen=np.datetime64("2020-01-01", "us") + days)


def main() -> None:
    warnings.simplefilter("ignore")
    new, fits = columns(1), {}
    for terms in TERMS:
        for missing in ("drop", "mean") if "holed" in terms else ("drop",):
            model = hd.glmnet(f"y ~ {terms}", frame(columns(0)), missing=missing, lambda_=0).at(0)
            fits[terms, missing] = pickle.dumps(model), model.predict(frame(new)).tolist()
    file = Path(__file__).parents[1] / "tests" / "formula" / "first-release.pickle.gz"
    file.write_bytes(gzip.compress(pickle.dumps((new, fits), protocol=4), mtime=0))


if __name__ == "__main__":
    main()
