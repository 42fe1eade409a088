"""Numbers, fitted at a quantile."""

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.families.family import Family
from hdreg.families.gaussian import Gaussian


@stored("Quantile", eq=True)
class Quantile(Gaussian):
    """The response of `slim` when it fits the quantile `tau` under the check loss."""

    tau: float = 0.5


def quantile_of(family: Family) -> float:
    """The quantile at which absolute errors are weighed: the median, for any other family."""
    return family.tau if isinstance(family, Quantile) else 0.5


def check_loss(family: Family, residuals: Floats) -> Floats:
    """`tau` times each positive residual, and `tau - 1` times each negative one."""
    return residuals * np.where(residuals > 0, quantile_of(family), quantile_of(family) - 1)
