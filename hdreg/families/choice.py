"""From a user's `family=` to a Family."""

from typing import Any

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.families.binomial import Binomial
from hdreg.families.family import Family
from hdreg.families.gaussian import Gaussian
from hdreg.families.linked import from_statsmodels
from hdreg.families.multinomial import Multinomial
from hdreg.families.poisson import Poisson
from hdreg.families.survival.cox import Cox


def check_family(
    family: Any, supported: tuple[str, ...], *, method: str, ties: str = "breslow"
) -> Family:
    """The family that a user named. "statsmodels" in `supported` admits family objects."""
    ties = check_choice("ties", ties, ("breslow", "efron"))
    named = {f.name: f for f in (Gaussian(), Binomial(), Poisson(), Multinomial(), Cox(ties))}
    if isinstance(family, Family):
        chosen = family
    elif hasattr(family, "link") and hasattr(family, "variance"):
        chosen = from_statsmodels(family)
    else:
        chosen = named[check_choice("family", family, named)]
    if ties != "breslow" and not isinstance(chosen, Cox):
        raise InputError(f"ties={ties!r} belongs to family='cox'. Leave it out.")
    kind = chosen.name if chosen.name in named else "statsmodels"
    if kind not in supported:
        fits = ", ".join(supported).replace("statsmodels", "and statsmodels family objects")
        raise InputError(f"{method} does not fit the {chosen.name} family. It fits: {fits}.")
    return chosen
