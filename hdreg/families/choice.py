"""From a user's `family=` to a Family."""

from typing import Any

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.families.binomial import Binomial
from hdreg.families.family import Family
from hdreg.families.gaussian import Gaussian
from hdreg.families.linked import from_statsmodels
from hdreg.families.multi_gaussian import MultiGaussian
from hdreg.families.multinomial import Multinomial
from hdreg.families.ordinal.family import Ordinal
from hdreg.families.poisson import Poisson
from hdreg.families.survival.cox import Cox
from hdreg.families.survival.fine_gray import FineGray


def check_family(
    family: Any,
    supported: tuple[str, ...],
    *,
    method: str,
    ties: str = "breslow",
    censored: Any = None,
) -> Family:
    """The family that a user named. "statsmodels" in `supported` admits family objects."""
    ties = check_choice("ties", ties, ("breslow", "efron"))
    plain = (Gaussian(), Binomial(), Poisson(), Multinomial(), MultiGaussian(), Ordinal())
    named = {f.name: f for f in (*plain, Cox(ties), FineGray(ties, censored))}
    if isinstance(family, Family):
        chosen = family
    elif hasattr(family, "link") and hasattr(family, "variance"):
        chosen = from_statsmodels(family)
    else:
        chosen = named[check_choice("family", family, named)]
    if ties != "breslow" and not isinstance(chosen, Cox):
        raise InputError(f"ties={ties!r} belongs to family='cox'. Leave it out.")
    if censored is not None and not chosen.competing_risks:
        raise InputError(
            "censored= belongs to family='finegray'. For Cox, name the event with event=."
        )
    kind = chosen.name if chosen.name in named else "statsmodels"
    if kind not in supported:
        fits = ", ".join(supported).replace("statsmodels", "and statsmodels family objects")
        raise InputError(f"{method} does not fit the {chosen.name} family. It fits: {fits}.")
    return chosen
