"""Rubin's rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats
from hdreg.inference.findings import Findings
from hdreg.inference.linear.covariance import Covariance

_MOST_CELLS = 2**24


class PooledEstimates(NamedTuple):
    """One value a coefficient. `fmi` is the fraction of missing information."""

    estimate: Floats
    std_error: Floats
    df: Floats
    fmi: Floats


def pool_findings(
    parts: Sequence[Findings], *, siglevel: float, adjust: str, seed: int | None
) -> tuple[Findings, Floats, str]:
    """The pooled findings, their fractions of missing information, and the adjustment used."""
    estimates = np.array([part.estimate for part in parts])
    errors, df = np.swapaxes([part.errors for part in parts], 0, 1)
    pooled = rubins_rules(estimates, errors, df)
    covariance = total_covariance(estimates, [part.covariance for part in parts], pooled.std_error)
    adjust = "holm" if adjust == "maxT" and covariance is None else adjust
    allowances = [part.allowance for part in parts if part.allowance is not None]
    findings = Findings.from_errors(
        parts[0].columns,
        parts[0].free,
        *pooled[:3],
        covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        allowance=np.sum(allowances, axis=0) / len(parts) if allowances else None,
    )
    return findings, pooled.fmi, adjust


def rubins_rules(estimates: Floats, errors: Floats, df: Floats) -> PooledEstimates:
    """From imputations by coefficients, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = np.square(errors).mean(axis=0) + between
    fraction, complete = between / total, np.clip(df.mean(axis=0), 1, 1e15)
    observed = (complete + 1) / (complete + 3) * complete * np.maximum(1 - fraction, 1e-8)
    pooled_df = 1 / (fraction**2 / (m - 1) + 1 / observed)
    fmi = np.where(np.isfinite(total), fraction + (1 - fraction) * 2 / (pooled_df + 3), np.nan)
    return PooledEstimates(estimates.mean(axis=0), np.sqrt(total), pooled_df, fmi)


def total_covariance(
    estimates: Floats, within: Sequence[Covariance | None], errors: Floats
) -> Covariance | None:
    """The covariance within and between imputations, if all were kept and there is room."""
    m, kept = len(estimates), [part for part in within if part is not None]
    if len(kept) < m or sum(part.root.size for part in kept) > _MOST_CELLS:
        return None
    between = (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))
    root = np.vstack([*(part.root / np.sqrt(m) for part in kept), between])
    less = [part.less / np.sqrt(m) for part in kept if part.less is not None]
    return Covariance(np.square(errors), root, np.vstack(less) if less else None).compact()
