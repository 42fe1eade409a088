"""Selection with a bound on the number of false findings: `stability_selection`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_count, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, list_some, warn
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress, Seed
from hdreg.data.scaling import constant_columns, design_matrix
from hdreg.families import Family, check_family
from hdreg.inference.split.selectors import Selection, Selector, make_selector
from hdreg.inference.split.stand_ins import stand_ins
from hdreg.inference.split.subsampling import FirstToEnter, check_halves, select_on_halves
from hdreg.models.arguments import EVERY_FAMILY, ModelData, solver_options
from hdreg.models.hdlm import hdglm
from hdreg.models.kinship_argument import refuse_related_rows
from hdreg.results.tables.stability import Stability, StabilityRecord
from hdreg.solvers.engine.elastic_net import ElasticNet

_USUAL_CUTOFF = 0.75


@front_end
@as_in(hdglm)
def stability_selection(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    selector: str | Callable[..., Any] | None = None,
    cutoff: float | str = 0.75,
    pfer: float = 1,
    q: int | None = None,
    nsubsamples: int = 100,
    ties: str = "breslow",
    cluster: Any = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    censored: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Stability:
    """Keep the columns that are selected on most random halves of the rows.

    The halves come in complementary pairs, stratified by class or event, and each selects at most
    q of the p columns. The expected number of false selections is then at most
    ``q**2 / ((2 cutoff - 1) p)``, if noise columns are all equally likely to be selected.
    A column that is correlated with an effect is not, so the bound is withheld from a selected
    column that is insignificant beside those correlated with it.

    Parameters
    ----------
    formula, data
        A formula and its data, or ``X`` and ``y``.
    family : {"gaussian", "binomial", "poisson", "multinomial", "cox"} or a statsmodels family
    selector : str or callable, optional
        By default each half takes the first q columns to enter the lasso path. A name or a
        function is as in `hdlm`, and its q largest standardised coefficients are kept.
    cutoff : float or "auto"
        The fraction of halves from which a column is selected: above 0.5, and at most 1. ``"auto"``
        takes the q of 0.75, and lowers the cutoff until the bound is `pfer`.
    pfer : float
        The expected number of false selections to allow. It sets q to
        ``min(sqrt(pfer * (2 cutoff - 1) * p), n / 4)``, rounded down.
    q : int, optional
        Set q itself, in place of `pfer`.
    nsubsamples : int
        The number of halves, which is even.
    cluster : str or array, optional
        A column's name or one label a row. Rows with one label stay in one half.
    missing : {"drop", "raise", "mean"}
        With ``"mean"``, each half fills in predictors from its own rows.
    unpenalized : str or list, optional
        Terms that are in every half's model. They count towards neither q nor p.
    standardize, intercept : bool
    n_jobs : int, optional
        The number of pairs that run at once. It does not change the result.

    Returns
    -------
    Stability

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.stability_selection("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> list(fit.selected)
    ['bmi', 's5']
    """
    chosen = check_family(
        family, EVERY_FAMILY, method="stability_selection", ties=ties, censored=censored
    )
    automatic = isinstance(cutoff, str) and bool(check_choice("cutoff", cutoff, ("auto",)))
    level = _USUAL_CUTOFF if automatic else check_number("cutoff", cutoff, above=0.5, at_most=1)
    pfer, seed = check_number("pfer", pfer, above=0), check_seed(seed)
    if (nsubsamples := check_count("nsubsamples", nsubsamples, at_least=2)) % 2:
        raise InputError(
            f"nsubsamples must be even, since halves come in pairs, not {nsubsamples}."
        )
    solving = solver_options(standardize, tol, max_iter)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design = inputs.design(chosen, for_inference=True)
    problem = design.problem
    check_halves(problem, chosen)
    refuse_related_rows(design, chosen, "stability_selection", splits=True)
    centred = chosen.is_centred(problem)
    constant = constant_columns(design_matrix(problem, centred=centred, searched=False))
    p = problem.p - len(np.union1d(constant, problem.free))
    if q is not None and pfer != 1 and not automatic:
        raise InputError("pfer and q each set the other. Give one of them, or cutoff='auto'.")
    is_capped = q is None and problem.n / 4 + 1 <= math.sqrt(pfer * (2 * level - 1) * p)
    q = _choose_q(q, pfer, level, problem.n, p)
    if automatic and (level := (1 + q**2 / (pfer * p)) / 2) > 1:
        raise InputError(
            f"No cutoff holds q={q} to pfer={pfer:g}. Give a smaller q, or a larger pfer."
        )
    method = _make_selector(selector, chosen, q, solving)
    selections = select_on_halves(
        problem, method, q, nsubsamples // 2, seed, Workers(n_jobs, progress)
    )
    counts = np.bincount(np.concatenate([half.columns for half in selections]), minlength=problem.p)
    counts[problem.free] = nsubsamples
    notes = _warn_of_halves(selections)
    if len(idle := np.setdiff1d(constant, problem.free)):
        notes.append(f"Constant, and so never selected: {list_some(design.spec.columns[idle])}.")
    if is_capped and not automatic:
        notes.append(
            f"Few rows hold q down, so part of pfer = {pfer:g} is unspent. cutoff='auto' spends it."
        )
    frequencies, bound = counts / nsubsamples, q**2 / ((2 * level - 1) * p)
    record = StabilityRecord(
        design=replace(design, problem=problem.columns(problem.free[:0])),
        family=chosen,
        frequencies=frequencies,
        free=problem.free,
        cutoff=level,
        q=q,
        pfer=bound,
        nsubsamples=nsubsamples,
        seed=seed,
        selector=method.label,
        notes=tuple(notes),
        stand_ins=stand_ins(problem, chosen, frequencies, level, q, bound / p),
    )
    return Stability(record)


def _choose_q(q: Any, pfer: float, cutoff: float, n: int, p: int) -> int:
    if p < 2:
        raise InputError(
            f"Stability selection needs at least 2 penalised columns that vary, and there are {p}."
        )
    if q is not None:
        return check_count("q", q, at_most=p - 1)
    allowed = math.sqrt(pfer * (2 * cutoff - 1) * p) + 1e-9
    if allowed < 1:
        raise InputError(
            f"pfer={pfer:g} at cutoff={cutoff:g} lets a half select none of the {p:,} columns. "
            f"Raise cutoff, or give a pfer above {1 / ((2 * cutoff - 1) * p):.3g}."
        )
    return int(min(allowed, n / 4, p - 1))


def _make_selector(selector: Any, family: Family, q: int, solving: dict[str, Any]) -> Selector:
    if selector is None:
        return FirstToEnter(ElasticNet(family=family, **solving), q)
    if family.response == "classes":
        raise InputError("selector does not take a multinomial response. Leave it out.")
    if callable(selector) and (solving["tol"], solving["max_iter"]) != (1e-6, 100_000):
        raise InputError(
            "tol and max_iter mean nothing with a selector of your own. Leave them out."
        )
    return make_selector(selector, family, **solving)


def _warn_of_halves(selections: list[Selection]) -> list[str]:
    missed = sum(not half.converged for half in selections)
    if not missed:
        return []
    note = (
        f"The selector did not converge, or reached no model, in {missed:,} of {len(selections):,} "
        "halves. Raise max_iter or tol, or use fewer unpenalized terms."
    )
    warn(note, ConvergenceWarning)
    return [note]
