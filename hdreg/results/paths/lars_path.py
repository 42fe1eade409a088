"""A path that knows its knots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.results.labelled import read_only
from hdreg.results.paths.model import Model, model_at
from hdreg.results.paths.path import Path
from hdreg.results.paths.record import PathRecord

_MOST_NAMED = 4
_NO_CP = "Cp needs a complete path that ends in a least-squares fit with residuals."


@stored("LarsPath")
class LarsPath(Path):
    """The Path of `lars`. Its points are the knots, and it is linear between them."""

    @property
    def actions(self) -> pd.DataFrame:
        """Entries and drops in order: the knot's ``index`` and ``lambda``, ``term``, ``action``.

        A variable starts or stops moving at its knot. Under forward stagewise, one that drops
        keeps its coefficient.
        """
        knot, column, change = self._record.raw.extra["actions"].T
        return pd.DataFrame(
            {
                "index": knot,
                "lambda": self._record.raw.grid[knot],
                "term": self._record.design.spec.columns[column],
                "action": np.where(change > 0, "enter", "drop"),
            }
        )

    @property
    def cp(self) -> Floats:
        """Mallows's Cp at each knot; NaN unless the path ends in a fit that leaves residuals."""
        return read_only(self._record.raw.extra["cp"])

    def select(self, criterion: str = "bic", *, gamma: float | None = None) -> Model:
        """The Model with the least criterion: "cp", or one of those of `Path.select`."""
        name = check_choice("criterion", criterion, ("aic", "bic", "ebic", "cp"))
        if name != "cp":
            return super().select(name, gamma=gamma)
        if gamma is not None:
            raise InputError("gamma belongs to 'ebic'. Leave it out for 'cp'.")
        if np.isnan(self.cp).any():
            raise InputError(f"{_NO_CP} Use select('ebic') or cv().")
        curve = pd.Series(self.cp, self._record.axis(self._record.raw), name="cp")
        return model_at(self._record, int(np.argmin(self.cp)), curve, ["Chosen by Cp."])


def lars_path(record: PathRecord) -> LarsPath:
    """The path with Cp and its actions, in words, among the columns of its summary."""
    raw, labels = record.raw, record.design.spec.columns.tolist()
    words: list[list[str]] = [[] for _ in range(len(raw))]
    for knot, column, change in raw.extra["actions"].tolist():
        words[knot].append(f"{'+' if change > 0 else '-'}{labels[column]}")
    actions = [
        " ".join(named[:_MOST_NAMED])
        + (f" and {len(named) - _MOST_NAMED:,} more" if len(named) > _MOST_NAMED else "")
        for named in words
    ]
    columns = {} if np.isnan(raw.extra["cp"]).any() else {"Cp": raw.extra["cp"]}
    extra = raw.extra | {"columns": columns | {"action": actions}}
    return LarsPath(replace(record, raw=replace(raw, extra=extra)))
