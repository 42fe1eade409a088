"""The roles that hold one label or one number a row, on their way from a request to a design."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hdreg.base.types import Floats
from hdreg.formula.clusters import cluster_ways, with_clusters
from hdreg.formula.design import Design
from hdreg.formula.find import Request
from hdreg.formula.groupings import (
    absorbed_factors,
    absorbed_slopes,
    codes_of,
    crossed,
    grouping,
    parts_of,
)
from hdreg.formula.roles import column_names
from hdreg.formula.survey import SAMPLING_STRATA, with_survey
from hdreg.formula.tables.alignment import row_numbers
from hdreg.formula.tables.matrices import require_finite
from hdreg.formula.tables.source import Source


class RowRoles(NamedTuple):
    """Columns' names, crossed columns or values: by argument, and for `factors` by their names."""

    ways: dict[str, Any]
    factors: dict[str, Any]
    labels: dict[str, Any]
    numbers: dict[str, Any]

    @classmethod
    def of(cls, request: Request, table: Any) -> Self:
        labels = {argument: v for argument, v in request.labels.items() if v is not None}
        columns = column_names(table) if labels or request.absorb is not None else []
        return cls(
            cluster_ways(request.cluster, table),
            absorbed_factors(request.absorb, columns),
            {argument: crossed(given, columns) for argument, given in labels.items()},
            parts_of(request.numbers),
        )

    def required(self) -> dict[str, Any]:
        """The single columns or values that no row may lack, by what a message calls them."""
        factors = {f"absorb ({name})": given for name, given in self.factors.items()}
        return parts_of(self.ways | factors | self.labels | self.numbers)

    def added_to(self, design: Design, source: Source) -> Design:
        """The design that knows these roles on its rows."""
        if self.factors or self.labels or self.numbers:
            factors = ((n, grouping(design, f"absorb ({n})", v)) for n, v in self.factors.items())
            roles = replace(
                design.roles,
                absorbed={name: codes_of(labels, np.int32) for name, labels in factors},
                slopes=absorbed_slopes(design, self.factors),
                labels={a: grouping(design, a, given) for a, given in self.labels.items()},
                numbers={a: _numbers(design, a, given) for a, given in self.numbers.items()},
            )
            design = design.changed(roles=roles)
        if SAMPLING_STRATA not in self.labels:
            return with_clusters(design, self.ways)
        return with_survey(design, source, self.labels[SAMPLING_STRATA], self.ways)


def _numbers(design: Design, argument: str, given: Any) -> Floats:
    name = given if isinstance(given, str) else argument
    values = row_numbers(name, design.align(argument, given))
    require_finite(name, values, design.index)
    return values
