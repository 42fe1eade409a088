"""What a response means: one family a file."""

from hdreg.families.binomial import Binomial
from hdreg.families.choice import check_family
from hdreg.families.family import Family
from hdreg.families.gaussian import Gaussian
from hdreg.families.linked import LinkedFamily
from hdreg.families.multinomial import Multinomial
from hdreg.families.ordinal.family import Ordinal
from hdreg.families.poisson import Poisson
from hdreg.families.survival.cox import Cox

__all__ = [
    "Binomial",
    "Cox",
    "Family",
    "Gaussian",
    "LinkedFamily",
    "Multinomial",
    "Ordinal",
    "Poisson",
    "check_family",
]
