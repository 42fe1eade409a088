"""A regression table with intervals and p-values, whichever method made it."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_count, check_flag, check_number, check_seed
from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.types import Axes, Seed
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.tables import format_1, printing  # noqa: F401  (format_1 registers migrations)
from hdreg.results.tables.drawing import draw
from hdreg.results.tables.tabulated import Tabulated


@dataclass(frozen=True, eq=False, kw_only=True)
class Inference(Tabulated):
    """Estimates, intervals and p-values, from `hdlm`, `hdglm` or `debiased_lasso`.

    It keeps the response and the fitted values, but no predictors.

    Attributes
    ----------
    siglevel : float
        The intervals miss with at most this chance.
    seed : int or None
        The seed that reproduces the result, if the method is random.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.hdlm("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> bool(fit.pvalues_adj["bmi"] < 0.001)
    True
    """

    def conf_int(
        self,
        siglevel: float | None = None,
        *,
        alpha: float | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Every coefficient's interval, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        siglevel : float, optional
            The chance of a miss, if not the fit's own.
        alpha : float, optional
            The same, under statsmodels' name.
        simultaneous : bool
            Widen the intervals until all but the intercept's hold at once. This needs a table with
            standard errors.
        """
        if siglevel is not None and alpha is not None:
            raise InputError("siglevel and alpha are two names for one level. Give one of them.")
        lower, upper = self._findings.lower, self._findings.upper
        name, level = ("siglevel", siglevel) if alpha is None else ("alpha", alpha)
        level = None if level is None else check_number(name, level, above=0, below=1)
        if check_flag("simultaneous", simultaneous):
            lower, upper = self._simultaneous_interval(level or self.siglevel)
        elif level is not None:
            lower, upper = self._interval(level)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._labels)

    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses for the fitted rows from the fitted model.

        Parameters
        ----------
        nsim : int
            The number of responses to draw for each row.
        seed : int or Generator, optional
            The one used is kept in the frame's ``attrs["seed"]``.

        Returns
        -------
        DataFrame
            The columns ``sim_1``, ``sim_2``, ... hold numbers, counts, the classes of a binary
            response, or the wins out of each row's trials. For Cox they hold uncensored times of
            the event, which are infinite for a row that outlives its stratum's last event.
        """
        nsim, seed, design = check_count("nsim", nsim), check_seed(seed), self._design
        require_memory(24 * nsim * self.nobs, "This simulation", "Use a smaller nsim.")
        rng, family = np.random.default_rng(seed), self._family
        draws = family.simulate(design.problem, self._eta, self.sigma, nsim, rng)
        if family.response == "binary" and design.problem.trials is None:
            draws = labelled.class_labels(design).to_numpy()[draws]
        frame = pd.DataFrame(draws.T, design.index.copy(), [f"sim_{i + 1}" for i in range(nsim)])
        frame.attrs["seed"] = seed
        return frame

    def anova(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, given the others.

        Returns
        -------
        DataFrame
            Indexed by term, with its number of columns ``df``, ``pvalue`` and ``pvalue_adj``.
            Multi-split fits add ``splits``, the number of splits that tested the term. Tables
            with standard errors add ``test``: a joint F test, or Bonferroni's where that has too
            few degrees of freedom.
        """
        spec, tests = self._design.spec, self._term_tests()
        tests.insert(
            0, "df", np.bincount(spec.term_of_column, minlength=len(spec.terms))[tests.index]
        )
        return tests.set_axis(pd.Index(spec.terms, name="term")[tests.index])

    @forwarding(ViewOptions)
    def tidy(self, level: int = 3, **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """A row a coefficient: ``term``, ``estimate``, ``lower``, ``upper``, ``pvalue``, and so on.

        The arguments are those of `summary`, but every coefficient is listed by default.
        """
        view = self._coefficients(level).view(ViewOptions(**shown))
        return view.frame.rename_axis("term").reset_index()

    @forwarding(ViewOptions)
    def summary(self, level: int = 1, **shown: Unpack[ViewKeywords]) -> Table:
        """The regression table. It always lists the intercept and the smallest p-values.

        Parameters
        ----------
        level : {1, 2, 3}
            1 lists the non-zero estimates, 2 adds rows with a p-value under 1, and 3 lists all.
            Level 1 folds many unpenalised rows, such as fixed effects, into one line.
        terms : str or list, optional
            Show just these terms or columns, whatever the level.
        top : int, optional
            Keep this many of the level's penalised rows: those with the smallest p-values.
        """
        return printing.summary(self, level, ViewOptions(**shown))

    @forwarding(ViewOptions)
    def plot(
        self, which: Any = None, *, ax: Axes | None = None, **shown: Unpack[ViewKeywords]
    ) -> Any:
        """Draw the coefficients with their intervals, or a diagnostic.

        Parameters
        ----------
        which : str, int or list, optional
            ``"residuals"`` (against fitted values), ``"qq"`` or ``"coefficients"``. Multi-split
            fits add ``"pvalues"`` (against those that the intervals imply) and ``"splits"``
            (their spread over splits). The numbers from 1 name them in that order. Without any
            argument, all are drawn in one figure; with others but no `which`, the coefficients.
        ax : matplotlib Axes, optional
        standardized, exponentiate, terms, top
            As in `summary`. At most 30 coefficients are drawn unless `top` is given.

        Returns
        -------
        matplotlib Axes
            For a list, an array of them. For the whole figure, those of the coefficients.
        """
        return draw(self, which, ax, ViewOptions(**shown))

    def _brief(self) -> Table:
        return printing.brief(self)
