"""A model's slopes as a score: of some terms, for a cohort that lacks columns, and in a file."""

import csv
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.formats.variants import bare_name
from hdreg.data.pairwise import filled
from hdreg.formula import Design, NewRows
from hdreg.formula.opened.recipe import OpenedRecipe
from hdreg.results import labelled
from hdreg.solvers.raw_path import RawPath

_HAPLOID = ("y", "m", "mt")
"""Their alleles count twice in a file, and once in plink2 --score."""
_LONGEST_MT = 20_000
"""Within this many base pairs, PLINK's 26 is the human MT and not another species' autosome."""


def lacks_variants(record: Any) -> str | None:
    """Why the fit of a record with a `design` has no score file, if it has none."""
    recipe = record.design.spec.recipe
    if isinstance(recipe, OpenedRecipe) and any(t.loci is not None for t in recipe.matrices):
        return None
    return "A score file needs variants and their alleles. Fit to a PLINK file, by open_matrix."


@dataclass(frozen=True, eq=False)
class Slopes:
    """The coefficients of the columns `used`: a path, or an array with a row for each.

    `held` are the columns that the design's problem still has. By default it has all or none.
    """

    design: Design
    used: Ints
    source: RawPath | Floats
    held: Ints | None = None

    @cached_property
    def values(self) -> Floats:
        """Columns by points, and by classes if there are several."""
        if not isinstance(path := self.source, RawPath):
            return path[:, None]
        values = path.narrow(self.used).beta.toarray()
        return values.reshape(len(self.used), *path.intercept.shape[1:], len(path)).swapaxes(1, -1)

    def new_rows(self, newdata: Any, unseen: str, offset: Any, absent: str) -> NewRows | None:
        """The columns `used` of a user's rows, or None for the fitted ones."""
        if newdata is None:
            self._on_absent(absent)
            return labelled.new_rows(self.design, None, None, unseen, offset)
        return self.transform(newdata, absent, unseen=unseen, offset=offset)

    def transform(self, newdata: Any, absent: str, **options: Any) -> NewRows:
        """`Spec.transform`, which warns of what absent columns cost."""
        on_absent = self._on_absent(absent)
        return self.design.spec.transform(
            newdata, columns=self.used, on_absent=on_absent, **options
        )

    def of_terms(
        self,
        terms: Any,
        newdata: Any,
        kind: str,
        unseen: str,
        offset: Any,
        absent: str,
        points: pd.Index | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Some terms' part of the linear predictor, with no intercept and no offset."""
        if kind not in ("response", "link") or offset is not None:
            raise InputError(
                "With terms, predict gives their part of the linear predictor. Leave type and "
                "offset out."
            )
        spec = self.design.spec
        if not len(columns := spec.resolve(terms)):
            raise InputError("terms is empty. Name a term of the model, or leave it out.")
        chosen = np.isin(self.used, columns)
        if newdata is None:
            self.new_rows(None, unseen, None, absent)
            index, sums = self.design.index, self._fitted(chosen)
            complete = np.ones(len(index), dtype=bool)
        else:
            recipe, kept = spec.recipe, np.arange(spec.recipe.n_columns)
            if isinstance(recipe, OpenedRecipe) and columns[0] >= recipe.inner.n_columns:
                recipe, kept = recipe.matrices_of(columns)
            report = self._on_absent(absent)
            new = replace(spec, recipe=recipe, offset=False).transform(
                newdata,
                unseen=unseen,
                columns=kept.searchsorted(self.used[chosen]),
                on_absent=report and (lambda lacking: report(kept[lacking], chosen)),
            )
            index, complete, sums = new.index, new.complete, new.X @ self._flat[chosen]
        sums = np.asarray(sums).reshape(len(index), *self.values.shape[1:]).swapaxes(0, 1)
        return labelled.predicted_frame(self.design, "link", sums, index, complete, points)

    def write(self, path: Any) -> None:
        """One file for both of plink2's --score and --read-freq."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file to write, not {path!r:.60}.")
        recipe, classes = self.design.spec.recipe, self.values.ndim == 3
        assert isinstance(recipe, OpenedRecipe)
        variants = recipe.variants()
        assert variants is not None
        names = labelled.class_labels(self.design) if classes else ["WEIGHT"]
        names = ["_".join(["WEIGHT"] * classes + str(name).split()) for name in names]
        table = pd.DataFrame(self._flat, self.used, names).join(variants, how="inner")
        if table.empty:
            raise InputError("The model has no variant, so there is no score to write.")
        if (twice := table["name"].duplicated()).any():
            raise InputError(
                f"{list_some(table['name'][twice])} is in two matrices of the model, and a score "
                "file lists each variant once. Fit matrices that share no ID."
            )
        if table["renamed"].any():
            warn(
                f"{list_some(table['name'][table['renamed']])} had no ID of their own, and plink2 "
                "will skip them unless the cohort's file names them so. For an ID of '.', add "
                "--set-missing-var-ids '@:#:$1:$2'."
            )
        chromosomes = table["chromosome"].astype(str).map(bare_name)
        is_mt = (chromosomes == "26") & table["position"].between(1, _LONGEST_MT)
        table.loc[chromosomes.isin(_HAPLOID) | is_mt, names] *= 2
        if (on_y := chromosomes.isin(["y", "24"])).any():
            warn(
                f"plink2 will score {list_some(table['name'][on_y])} otherwise than predict does, "
                "if they lie on Y: it gives females 0, and halves a chromosome numbered 24 unless "
                "it is told the species. Fit without Y for the same scores."
            )
        # PLINK wants a frequency for each alternate allele, and only the counted one's matters.
        reference, _, rest = table["other"].str.partition(",").T.to_numpy()
        has_rest = rest != ""
        frequencies = [
            repr(mean / 2) + ",0" * (own.count(",") + bool(own))
            for mean, own in zip(table["mean"].tolist(), rest, strict=True)
        ]
        alternate = np.where(has_rest, table["counted"] + "," + rest, table["counted"])
        table = table[["name", "counted", *names]].set_axis(["#ID", "A1", *names], axis=1)
        table = table.assign(REF=reference, ALT=alternate, ALT_FREQS=frequencies)
        table.to_csv(path, sep="\t", index=False, quoting=csv.QUOTE_NONE, lineterminator="\n")

    @property
    def _flat(self) -> Floats:
        return self.values.reshape(len(self.used), np.prod(self.values.shape[1:]))

    def _on_absent(self, absent: Any) -> Any:
        if check_choice("absent", absent, ("error", "mean")) == "error":
            return None
        if not isinstance(self.design.spec.recipe, OpenedRecipe):
            raise InputError(
                "absent='mean' fills the columns of an opened matrix, and this fit has none. Add "
                "the columns to the new data."
            )
        return self._report

    def _report(self, lacking: Ints, score: Bools | None = None) -> None:
        """Warn of the columns that took their means. By default the `score` is the matrices'."""
        recipe = self.design.spec.recipe
        assert isinstance(recipe, OpenedRecipe)
        score = self.used >= recipe.inner.n_columns if score is None else score
        labels = list_some(self.design.spec.columns[lacking], 3)
        if len(lacking) == score.sum():
            raise InputError(
                f"The new data have none of the {len(lacking):,} columns of the score, such as "
                f"{labels}. Check that both files name their variants alike."
            )
        try:
            lost, whole = (self._variance(m) for m in (np.isin(self.used, lacking), score))
        except InputError as error:
            cost = f"Their share of the score's variance is unknown. {error}"
        else:
            share = np.max(lost / np.where(whole > 0, whole, np.inf))
            cost = (
                f"On the fitted rows, their part has {'up to ' * (len(whole) > 1)}{share:.1%} of "
                "the score's variance."
            )
        warn(
            f"{len(lacking):,} of the score's {score.sum():,} columns are absent or cannot be "
            f"matched, and took their means from the fit: {labels}. {cost}"
        )

    def _variance(self, chosen: Bools) -> Floats:
        sums, weights = self._fitted(chosen), self.design.problem.norm_weights
        return weights @ (sums - weights @ sums) ** 2

    def _fitted(self, chosen: Bools) -> Floats:
        """The fitted rows' sums over some of the columns `used`."""
        columns, values, recipe = self.used[chosen], self._flat[chosen], self.design.spec.recipe
        if not len(columns):
            return np.zeros((self.design.problem.n, values.shape[1]))
        problem, held = self.design.problem, self.held
        if held is None:
            held = np.arange(problem.p if problem.p == recipe.n_columns else 0)
        if np.isin(columns, held).all():
            return filled(problem).store.times(values, held.searchsorted(columns))
        if isinstance(recipe, OpenedRecipe) and (found := recipe.genotypes(columns)) is not None:
            return found.times(values)
        raise InputError("This result has not kept the fitted columns. Pass them as newdata.")
