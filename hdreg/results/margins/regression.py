"""The regression that a result keeps for its margins, and their computation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import memory_limit, require_memory
from hdreg.base.parallel import run_tasks
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import as_store
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.formula.counterfactuals import Counterfactuals
from hdreg.inference.debias.pilot import Pilot
from hdreg.inference.margins.averages import Averages, Averaging
from hdreg.inference.margins.bounded import Bounds
from hdreg.inference.margins.corrected import Corrector, DebiasingOptions, Target
from hdreg.inference.margins.delta import CoefficientErrors, Delta, Margins
from hdreg.inference.margins.scales import Link, Scale, scale_of
from hdreg.results.margins.request import Block, Groups, Point, settings

_MOST_COPIED_CELLS = 2**27


@stored("Regression")
class Regression:
    """A fit with its predictors and their variables.

    Attributes
    ----------
    held, coefficients
        The columns that the design's problem holds; and the coefficients of all the design's, with
        any intercept first, by class if there are several.
    errors
        What gives the standard errors, if there are any.
    refusal
        Why the method gives no margins, if it gives none.
    """

    design: Design
    family: Family
    held: Ints
    coefficients: Floats
    eta: Floats
    errors: CoefficientErrors | DebiasingOptions | None = None
    refusal: str | None = None

    @classmethod
    def of_table(
        cls, design: Design, family: Family, coefficients: Floats, eta: Floats, errors: Any
    ) -> "Regression":
        """With an X of its own; or with none, if that is opened, or too large to copy."""
        problem, held = design.problem, np.arange(design.problem.p)
        room = min(_MOST_COPIED_CELLS, memory_limit() / 64)
        is_large = not problem.store.is_sparse and problem.n * problem.p > room
        if problem.store.is_opened or (problem.borrowed and is_large):
            problem, held = problem.columns(held[:0]), held[:0]
        design = replace(design, problem=replace(problem.owned(), imputer=None))
        return cls(design, family, held, coefficients, eta, errors)

    @property
    def has_predictors(self) -> bool:
        return len(self.held) == len(self.design.spec.columns)

    @property
    def lacks_margins(self) -> str | None:
        """Why a table has no margins from it, if it has none."""
        if not self.has_predictors:
            return (
                "Margins average over the fitted rows, and this table has not kept them: its "
                "matrix is opened, or too large to copy. Fit the columns that matter, in memory."
            )
        if isinstance(self.errors, DebiasingOptions) and not self.errors.orthogonal:
            return (
                "With scores='nodewise' the pilot's shrinkage stays in the estimates, and would "
                "add up in a margin. Fit again with the default scores."
            )
        return self.refusal

    @property
    def is_penalised(self) -> bool:
        """Whether its errors come from a debiased pilot."""
        return isinstance(self.errors, DebiasingOptions)

    @property
    def delta(self) -> Delta:
        assert isinstance(self.errors, CoefficientErrors)
        return Delta(self.errors, self.design.problem, self.family, self.eta)

    def predictors(self, by_class: Floats) -> Floats:
        """Rows by linear predictors. A multinomial model's are against its first class."""
        values = by_class.reshape(len(by_class), *by_class.shape[1:] or (1,))
        return values[:, 1:] - values[:, :1] if self.family.only_contrasts else values


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Some margins of one regression, on the scale `kind`."""

    regression: Regression
    variables: Counterfactuals
    groups: Groups | None
    kind: str

    @cached_property
    def _norm_weights(self) -> Floats:
        design = self.regression.design
        if self.groups is None:
            return design.problem.norm_weights[None]
        require_memory(24 * len(self.groups.labels) * design.problem.n, "by=", "Use fewer groups.")
        return self.groups.norm_weights(self.variables, design)

    @cached_property
    def scale(self) -> Scale:
        own = self.regression
        return scale_of(own.family, own.design.problem, own.eta, self.kind)

    def bounds(self, block: Block) -> Bounds | None:
        """Those of its rows, if they are average probabilities or counts, and no differences."""
        row, response = block.rows[0], self.regression.family.response
        if self.kind == "link" or row.term or row.base or response == "numeric":
            return None
        return Bounds(response != "count")

    def averages(self, blocks: Sequence[Block]) -> Averages:
        """At the regression's own coefficients."""
        own, problem = self.regression, self.regression.design.problem
        averaging = Averaging(
            self.scale,
            problem.store,
            own.held,
            own.predictors(own.coefficients[own.held + problem.intercept]),
            own.predictors(own.eta),
            self._norm_weights,
            with_gradients=own.errors is not None,
            with_offset=not own.family.only_contrasts,
        )
        return Averages.joined(_each(partial(self._averaged, averaging), blocks))

    def margins(self, blocks: Sequence[Block]) -> Margins:
        """With their errors."""
        own, problem = self.regression, self.regression.design.problem
        rows = len(self._norm_weights) * sum(len(block.rows) for block in blocks)
        width = problem.n if own.is_penalised else own.coefficients.size
        require_memory(32 * rows * width, "This table of margins", "Name fewer variables.")
        if not isinstance(own.errors, DebiasingOptions):
            return own.delta.margins(self.averages(blocks), isinstance(self.scale, Link))
        targets = [self._target(block) for block in blocks]
        corrector = Corrector(own.errors.method(problem, own.family), targets)
        return corrector.joined(_each(corrector.margins, targets))

    def _target(self, block: Block) -> Target:
        """A margin that is not a coefficient of the table, on some scale, frees its columns."""
        names, variables = block.variables, self.variables
        is_margin = bool(block.rows[0].term)
        is_plain = all(map(variables.is_additive, names)) and len(names) < 2
        is_plain &= self.groups is None and (is_margin or isinstance(self.scale, Link))
        if self.groups is not None:
            names = [*names, self._grouping_variable(self.groups)]
        columns, averages = variables.columns(names), partial(self._at_pilot, block)
        return Target(block.name, columns, not is_plain, averages, self.bounds(block))

    def _grouping_variable(self, groups: Groups) -> str:
        name, variables = groups.given, self.variables
        is_in_model = isinstance(name, str) and len(variables.columns([name]))
        if is_in_model and (variables.levels(name) or variables.values(name).nunique() <= 2):
            return str(name)
        raise InputError(
            f"With a penalised pilot, by= must name a factor or a 0/1 variable of the model, so "
            f"that each group's level is corrected. Add factor({groups.name}) to the formula."
        )

    def _at_pilot(self, block: Block, pilot: Pilot, columns: Ints) -> Averages:
        problem = pilot.problem
        slopes = pilot.coefficients[columns + problem.intercept, None]
        store = as_store(problem.store.held(columns))
        averaging = Averaging(
            self.scale, store, columns, slopes, pilot.eta[:, None], self._norm_weights
        )
        return self._averaged(averaging, block)

    def _averaged(self, averaging: Averaging, block: Block) -> Averages:
        variables, n = self.variables, len(averaging.eta)
        bases: dict[tuple[Any, ...], Averages] = {}

        def mean(point: Point) -> Averages:
            return averaging.mean(variables.change(settings(point, variables, n)))

        parts = []
        with np.errstate(all="ignore"):
            for row in block.rows:
                if row.slope_of is not None:
                    at = settings(row.point, variables, n)
                    derivative = variables.slope(row.slope_of, at)
                    parts.append(averaging.slope(variables.change(at), derivative))
                elif row.base is None:
                    parts.append(mean(row.point))
                else:
                    if (key := tuple(row.base.values())) not in bases:
                        bases[key] = mean(row.base)
                    parts.append(mean(row.point).less(bases[key]))
        averages = Averages.joined(parts)
        if not all(np.isfinite(part).all() for part in averages):
            raise InputError(
                f"The predictions are not finite at these values of {block.name!r}. Choose values "
                "like those that were fitted, or use type='link'."
            )
        return averages


def _each(task: Any, items: Sequence[Any]) -> list[Any]:
    return run_tasks(_call, task, items, n_jobs=1, progress="auto", label="Variables")


def _call(task: Any, item: Any) -> Any:
    return task(item)
