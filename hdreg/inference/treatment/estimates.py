"""From residuals to estimates and their errors."""

from dataclasses import dataclass, replace

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.basis import Basis, orthonormal_basis
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.variances import Errors, RowMatrix, Sandwich
from hdreg.inference.treatment.identification import refuse_irrelevant
from hdreg.inference.treatment.study import Partialled, Study

_LEAST_CUSTOMARY = 0.97
"""Errors this fraction of the right ones take a test at 5% to 5.7%."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """The coefficients of the treatments. `df_resid` is the rows less all that was fitted.

    `scale` is the residuals' length times that of each estimate's weights on the rows, which bounds
    the bias from a confounder.
    """

    coef: Floats
    errors: Errors
    df_resid: int
    residuals: Floats
    scale: Floats

    def part(self, rows: slice) -> "Estimates":
        """Some of the estimates."""
        whole, df, size = self.errors
        less = None if whole.less is None else whole.less[:, rows]
        covariance = Covariance(whole.variances[rows], whole.root[:, rows], less)
        return replace(self, coef=self.coef[rows], errors=Errors(covariance, df[rows], size[rows]))


def solve(study: Study, partialled: Partialled, variance: Variance) -> Estimates:
    """Least squares of the response's residuals on the treatments', or 2SLS with instruments."""
    treatments, weights = partialled.treatments, partialled.weights
    predicted = treatments
    if len(study.instruments):
        vectors = orthonormal_basis(partialled.instruments, Diagonal(weights)).vectors
        predicted = vectors @ (vectors.T @ (weights[:, None] * treatments))
        refuse_irrelevant(study, predicted, treatments)
    basis = orthonormal_basis(predicted, Diagonal(weights))
    directions = basis.vectors @ basis.to_coefficients.T
    coef = (weights * partialled.response) @ directions
    residuals = partialled.response - treatments @ coef
    sandwich = last_stage(study, partialled, basis, residuals, variance)
    errors = sandwich.errors(directions)
    if partialled.span is not None and not len(study.candidates) and not variance.is_textbook:
        errors = _customary(sandwich, directions, errors)
    scale = np.sqrt(weights @ residuals**2 * (weights @ directions**2))
    return Estimates(coef, errors, int(sandwich.df_resid), residuals, scale)


def _customary(sandwich: Sandwich, directions: Floats, errors: Errors) -> Errors:
    """A plain regression's HC1 or CR1 errors, as other software gives, where they are as safe."""
    textbook = replace(sandwich.variance, correction="HC1", is_textbook=True)
    usual = replace(sandwich, variance=textbook).errors(directions)
    is_safe = (usual.se >= _LEAST_CUSTOMARY * errors.se).all()
    return errors._replace(covariance=usual.covariance) if is_safe else errors


def last_stage(
    study: Study, partialled: Partialled, basis: Basis, residuals: Floats, variance: Variance
) -> Sandwich:
    """The sandwich of a regression on a few partialled columns, beside the response's controls."""
    span, weights = partialled.span, partialled.weights
    vectors: RowMatrix = basis.vectors if span is None else replace(span, beside=basis.vectors)
    if (size := study.absorbed + vectors.shape[1]) >= study.n:
        raise InputError(
            f"The model has {size:,} coefficients for {study.n:,} rows, which leaves nothing to "
            "measure the noise by. Use fewer unpenalized terms or fixed effects."
        )
    absorbed = study.absorbed
    if study.clusters and study.effects is not None:
        absorbed = study.effects.rank_beyond(study.clusters)
        if absorbed > 1 and 2 in variance.counts:
            raise InputError(
                "With 2 clusters, fixed effects that they share make one's residuals the mirror "
                "image of the other's, so there is no clustered standard error. Leave cluster out."
            )
    return Sandwich(
        variance,
        weights * residuals,
        Diagonal(weights),
        vectors,
        study.sampling_weights,
        study.family.has_dispersion,
        absorbed=absorbed,
        nested=study.absorbed - absorbed,
    )


def median_of(repeats: list[Estimates]) -> tuple[Estimates, int]:
    """The median estimates, and the repeat nearest to them, which lends its correlations.

    Each variance is the median of a repeat's own plus its squared distance from the median.
    """
    each = np.array([repeat.coef for repeat in repeats])
    coef = np.median(each, axis=0)
    variances = np.array([repeat.errors.covariance.variances for repeat in repeats])
    wanted = np.maximum(np.median(variances + (each - coef) ** 2, axis=0), 1e-300)
    at = int(np.argmin(((each - coef) ** 2 / wanted).sum(axis=1)))
    errors = repeats[at].errors
    errors = errors._replace(covariance=errors.covariance.with_variances(wanted))
    return replace(repeats[at], coef=coef, errors=errors), at
