"""One coefficient that matters, among many controls: `treatment_effect`."""

import contextlib
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_count, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.parallel import count_workers
from hdreg.base.types import Ints, Progress, Seed
from hdreg.data.problem import Problem
from hdreg.families import Family, Gaussian, check_family
from hdreg.formula import Design
from hdreg.formula.periods import panel_axes
from hdreg.inference.linear.dependence import Variance, choose_variance
from hdreg.inference.linear.fixed_effects import is_nested, recoded
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.inference.treatment.analysis import Plan, analyse
from hdreg.inference.treatment.identification import require_instruments
from hdreg.inference.treatment.learners import check_learners
from hdreg.inference.treatment.prepare import Parts, Prepared, Subgroups, prepare
from hdreg.models.arguments import ModelData, row_times
from hdreg.models.hdlm import hdglm
from hdreg.models.panel import choose_estimand, imputed_effect
from hdreg.results.tables.treatment import TreatmentInference
from hdreg.results.tables.treatment_build import make_treatment_inference
from hdreg.selection.folds import draw_folds

_RUNS_A_FOLD = 4


@front_end
@as_in(hdglm)
def treatment_effect(
    formula: Any,
    data: Any = None,
    *,
    treatment: Any = None,
    method: str = "double",
    search: str = "auto",
    instruments: Any = None,
    absorb: Any = None,
    cluster: Any = None,
    vcov: str = "auto",
    maxlags: int | None = None,
    estimand: str = "auto",
    by: Any = None,
    learner: Any = None,
    nfolds: int | None = None,
    repeats: int = 1,
    foldid: Any = None,
    clip: float | None = None,
    family: Any = "gaussian",
    siglevel: float = 0.05,
    adjust: str = "holm",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    intercept: bool = True,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> TreatmentInference:
    """The effect of a treatment, adjusted for many controls.

    A lasso finds the controls that predict the response, and another those that predict the
    treatment, so that a confounder is missed only if both miss it. The effect is causal only if
    the controls hold every confounder, or the instruments are valid.

    Parameters
    ----------
    formula, data
        A formula whose right side holds the controls, and its data; or ``X`` and ``y``.
    treatment : str or list
        Terms, such as ``"dose"``, ``"factor(arm)"`` or ``"dose + dose:female"``. Their columns are
        left out of ``.``. With ``X``, names or positions of its columns.
    method : {"double", "partial", "crossfit"}
        Least squares on the controls that either lasso selects (Belloni, Chernozhukov and Hansen
        2014); the response's residuals on the treatment's; or the same with out-of-fold residuals,
        which is double machine learning (Chernozhukov et al. 2018).
    search : {"auto", "forward", "lasso"}
        ``"forward"``, the default without a `learner`, goes on to add controls that predict a
        treatment given those selected. ``"lasso"`` is the published estimator, which leaves
        confounding behind among correlated controls.
    instruments : str or list, optional
        For 2SLS, terms that move the treatments and are otherwise unrelated to the response. Of
        over five columns, a lasso selects some; it keeps those that `unpenalized` names too. The
        controls are partialled out (Chernozhukov, Hansen and Spindler 2015), also by ``"double"``.
    absorb : str or list, optional
        Factors whose fixed effects are removed, such as ``"state + region:year"``, or their labels.
        ``"state[year]"`` adds a slope on ``year`` for each state.
    cluster : str, list or array, optional
        One or two columns' names, or their labels, for rows that are not independent. Where a
        panel's units adopt the treatment, the default is the unit.
    vcov : {"auto", "classical", "robust", "hac", "HC0", "HC1", "HC2", "HC3"}
        ``"auto"`` is clustered with `cluster`, and else robust to heteroskedasticity. ``"HC1"`` and
        its kin are the textbook errors and t-tests, which fail with small arms or weak instruments.
    maxlags : int, optional
        The lags of ``"hac"``.
    estimand : {"auto", "coefficient", "ate", "att"}
        The coefficient of a model; or, for a binary treatment or a factor, its average effect on
        all rows or on the treated, by AIPW, the doubly robust score. With unit and period effects
        in `absorb`, ``"att"`` is difference-in-differences by imputation. ``"auto"`` is that under
        staggered adoption, and otherwise the coefficient.
    by : str or array, optional
        For ``"ate"`` or ``"att"``, a column or labels whose subgroups each get an effect.
    learner : estimator, pair or dict, optional
        For ``"crossfit"``, scikit-learn estimators in place of the lasso: one, the response's and
        the treatment's, or a dict with the keys ``"response"``, ``"treatment"`` and
        ``"instruments"``. None among them is the lasso.
    nfolds, repeats : int
        The folds of ``"crossfit"``, and how often they are drawn: by default 5, once. The
        estimate is the median.
    foldid : str or array, optional
        Each row's fold, in place of those two; with a column for each repeat.
    clip : float, optional
        For an average effect, how near 0 and 1 a propensity score may be. By default 0.01, or
        a tenth of an arm's fraction of the rows if that is less.
    family : {"gaussian", "binomial", "poisson"}
        The last two give log odds or rate ratios, by ``"double"``. An average effect is always a
        difference in means.
    adjust : {"holm", "bonferroni", "BH", "BY", "maxT", "none"}
        How p-values are adjusted over several treatment columns.
    missing : {"drop", "raise", "mean"}
        ``"mean"`` fills only the controls.
    unpenalized : str or list, optional
        Controls that are in every equation.
    seed : int or Generator, optional
        Seeds the folds, the learners that have no ``random_state``, and simultaneous intervals.
    n_jobs : int, optional
        The number of folds that run at once. It does not change the result.

    Returns
    -------
    Inference
        Of the treatments' rows only. It adds ``selection`` and ``sensitivity()``; with instruments
        ``first_stage`` and ``anderson_rubin()``; for an average effect ``means()``, ``balance()``,
        ``propensity`` and ``plot("overlap")``; and in a panel ``event_study()``.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 300))
    >>> dose = X[:, 0] + rng.standard_normal(200)
    >>> y = 0.5 * dose + X[:, 0] - X[:, 1] + rng.standard_normal(200)
    >>> fit = hd.treatment_effect("y ~ X", treatment="dose")
    >>> fit.params.round(1).to_dict(), list(fit.selected)
    ({'dose': 0.4}, ['X[0]', 'X[1]'])
    """
    chosen = check_family(family, ("gaussian", "binomial", "poisson"), method="treatment_effect")
    siglevel = check_number("siglevel", siglevel, above=0, below=1)
    adjust = check_choice("adjust", adjust, (*WITH_MAX_T, "fdr")).replace("fdr", "BH")
    count_workers(n_jobs)
    estimand = check_choice("estimand", estimand, ("auto", "coefficient", "ate", "att"))
    may_impute = estimand == "auto" or (estimand == "att" and absorb is not None)
    plan = Plan(
        method=check_choice("method", method, ("double", "partial", "crossfit")),
        estimand="coefficient" if may_impute else estimand,
        learners=check_learners(learner),
        forward=check_choice("search", search, ("auto", "forward", "lasso")) != "lasso",
        clip=None if clip is None else check_number("clip", clip, above=0, below=0.5),
        seed=check_seed(seed),
        n_jobs=n_jobs,
        progress=progress,
    )
    repeats = check_count("repeats", repeats)
    given = {"learner": learner, "foldid": foldid, "repeats": None if repeats == 1 else repeats}
    given |= {"instruments": instruments, "absorb": absorb, "offset": offset, "clip": clip}
    given |= {"forward": True if search == "forward" else None, "nfolds": nfolds, "by": by}
    nfolds = 5 if nfolds is None else check_count("nfolds", nfolds, at_least=2)
    _refuse_unused(plan, chosen, {name for name, value in given.items() if value is not None})
    if instruments is not None and plan.method == "double":
        plan = replace(plan, method="partial")
    if treatment is None:
        raise InputError("Name the treatment, as in treatment='dose'.")
    fold_columns = _fold_columns(foldid)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design = inputs.design(
        chosen,
        treatment=treatment,
        instruments=instruments,
        absorb=absorb,
        labels={"by": by},
        reserved=fold_columns,
        allow_empty=True,
        for_inference=True,
    )
    table = data if isinstance(formula, str) else formula
    if may_impute:
        is_asked = estimand == "att"
        axes, may_cluster = panel_axes(design, absorb, table), vcov == "auto" and foldid is None
        design, adoption = choose_estimand(design, plan, chosen, axes, is_asked, may_cluster)
        if adoption is not None:
            plan = replace(plan, seed=0 if seed is None else plan.seed)  # only its band is drawn
            return imputed_effect(design, adoption, plan, vcov, maxlags, siglevel)
    roles, named = design.roles, design.problem.free
    free = np.setdiff1d(named, np.union1d(roles.treatments, roles.instruments))
    if instruments is not None:
        require_instruments(len(roles.instruments), len(roles.treatments), [])
    if unpenalized is not None:
        _require_lasso(design, plan, free)
    levels, subgroups = _subgroups(design, by, table)
    prepared = prepare(
        design.problem,
        chosen,
        Parts(
            roles.treatments,
            roles.instruments,
            free,
            list(roles.absorbed.values()),
            roles.absorbed_slopes,
            subgroups,
        ),
        design.spec.response_name,
        list(design.spec.columns),
        with_features=plan.learners.given,
    )
    times = row_times(design, vcov)
    variance = choose_variance(
        vcov, maxlags, prepared.outcomes, None if times is None else times[prepared.rows]
    )
    if variance.kind == "classical" and plan.estimand != "coefficient":
        raise InputError("An average effect has no classical variance. Leave vcov out.")
    folds = None
    if fold_columns:
        folds = _given_folds(design, prepared, fold_columns, repeats)
    elif plan.method == "crossfit":
        folds = _drawn_folds(prepared, nfolds, repeats, plan.seed, variance)
    kept = np.intersect1d(named, roles.instruments)
    plan = replace(plan, variance=variance, folds=folds, kept_instruments=kept)
    analysis = analyse(prepared, plan)
    return make_treatment_inference(design, prepared, plan, analysis, levels, siglevel, adjust)


def _subgroups(design: Design, by: Any, table: Any) -> tuple[pd.Index | None, Subgroups | None]:
    """The levels of `by` in order, and each row's."""
    if (labels := design.roles.labels.get("by")) is None:
        return None, None
    levels = labels.cat.categories
    if len(levels) < 2:
        raise InputError(
            f"by has one level in the rows that are used, {levels[0]!r}. Leave it out."
        )
    if 4 * len(levels) > len(labels):
        raise InputError(
            f"by has {len(levels):,} levels in {len(labels):,} rows, which is too many to compare "
            "arms in each. Group its values, as with pd.qcut."
        )
    given = table.get(by) if isinstance(by, str) and isinstance(table, pd.DataFrame) else by
    if isinstance(kind := getattr(given, "dtype", None), pd.CategoricalDtype):
        levels = kind.categories[kind.categories.isin(levels)]
    else:
        with contextlib.suppress(TypeError):  # mixed kinds stay in the order of appearance
            levels = levels.sort_values()
    codes = levels.get_indexer(labels.cat.categories)[labels.cat.codes]
    if isinstance(levels[0], tuple):
        levels = pd.Index([":".join(map(str, level)) for level in levels])
    names = [f"{labels.name} = {level}" for level in levels]
    return levels.rename(labels.name), Subgroups(codes, names)


def _require_lasso(design: Design, plan: Plan, free: Ints) -> None:
    """A learner weighs all the controls alike, so `unpenalized` would do nothing."""
    learners = plan.learners[: 2 + bool(len(design.roles.instruments))]
    has_instruments = np.isin(design.roles.instruments, design.problem.free).any()
    if len(free) and not has_instruments and all(one is not None for one in learners):
        raise InputError(
            "unpenalized keeps controls in a lasso, and a learner has no such thing. Put them in "
            "the formula, and leave unpenalized out."
        )


def _refuse_unused(plan: Plan, family: Family, given: set[str]) -> None:
    """Refuse options that do not go together."""
    average = plan.estimand != "coefficient"
    if plan.method != "crossfit" and (names := given & {"learner", "foldid", "nfolds", "repeats"}):
        raise InputError(f"{min(names)} belongs to method='crossfit'. Pass that, or leave it out.")
    if {"nfolds", "foldid"} <= given:
        raise InputError("foldid sets the folds, so nfolds would be ignored. Give one of the two.")
    if {"by", "absorb"} <= given:
        raise InputError("by takes no absorb. Fit each subgroup with subset=.")
    if not average and "by" in given:
        raise InputError(
            "by belongs to estimand='ate' or 'att'. Pass one, or for coefficients write the "
            "interaction, as in treatment='d + d:group'."
        )
    if "forward" in given and plan.learners.given:
        raise InputError("search='forward' adds to the lasso's controls, not a learner's.")
    if not average and "clip" in given:
        raise InputError("clip belongs to estimand='ate' or 'att'. Leave it out.")
    remedies = {
        "instruments": "Use estimand='coefficient'.",
        "absorb": "Put the factors among the controls, or in a panel use estimand='att'.",
        "offset": "Put it among the controls.",
    }
    if average and (names := given & remedies.keys()):
        raise InputError(
            f"estimand={plan.estimand!r} takes no {min(names)}. {remedies[min(names)]}"
        )
    if family.least_squares or average:
        return
    if plan.method != "double":
        raise InputError(
            f"The ratios of a {family.name} model come only from method='double'. "
            "Use that, or estimand='ate' or family='gaussian' for a difference in means."
        )
    if "instruments" in given:
        raise InputError(f"instruments need family='gaussian', not a {family.name} model.")
    if "absorb" in given and family.response == "binary":
        raise InputError(
            "absorb does not suit a binomial model, whose odds ratio is biased by effects with few "
            "rows each. Put a factor with few levels in unpenalized, or use family='gaussian'."
        )


def _fold_columns(foldid: Any) -> dict[str, Any]:
    """A name or labels for each repeat, by what a message calls them."""
    if foldid is None:
        return {}
    if isinstance(foldid, pd.DataFrame):
        columns = [column for _, column in foldid.items()]
    elif isinstance(foldid, np.ndarray) and foldid.ndim == 2:
        columns = list(foldid.T)
    else:
        return {"foldid": foldid}
    return {f"foldid's column {at + 1}": column for at, column in enumerate(columns)}


def _given_folds(design: Design, prepared: Prepared, columns: dict[str, Any], repeats: int) -> Ints:
    if repeats not in (1, len(columns)):
        raise InputError(f"repeats={repeats} needs a column of foldid for each. Leave one out.")
    if len(prepared.study.clusters) > 1:
        raise InputError("foldid cannot keep two ways of clustering whole. Leave it out.")
    folds = []
    for name, given in columns.items():
        ids = pd.factorize(design.align(name, given)[prepared.rows], sort=True)[0]
        if ids.max() == 0:
            raise InputError(f"{name} has one fold, and cross-fitting needs at least 2.")
        if not all(is_nested(codes, ids) for codes in prepared.study.clusters):
            raise InputError(f"{name} splits a cluster. Give all the rows of a cluster one fold.")
        folds.append([ids])
    return np.array(folds, dtype=np.int64)


@dataclass(frozen=True)
class _Cells(Gaussian):
    """For drawing folds: the response is the code of a row's arm and subgroup."""

    def outcome_kinds(self, problem: Problem) -> Ints:
        return problem.y.astype(np.int64)


def _drawn_folds(
    prepared: Prepared, nfolds: int, repeats: int, seed: int, variance: Variance
) -> Ints:
    """Folds that keep clusters whole, or runs of rows, and share out the arms and subgroups."""
    study, rng = prepared.study, np.random.default_rng(seed)
    problem, family = replace(prepared.outcomes, clusters=None), study.family
    first = prepared.given[int(study.treatments[0])]
    ways: list[Ints | None] = [*study.clusters] or [None]
    if variance.kind == "hac":
        times = np.arange(study.n) if variance.times is None else variance.times
        ways = [times * (_RUNS_A_FOLD * nfolds) // (times.max() + 1)]
    if np.isin(first, (first.min(), first.max())).all():
        treated = first == first.max()
        for rows, groups in product((treated, ~treated), ways):
            if len(np.flatnonzero(rows) if groups is None else np.unique(groups[rows])) < 2:
                raise InputError(
                    f"One arm of {study.labels[study.treatments[0]]!r} has only one "
                    f"{'row' if groups is None else 'cluster'}, and cross-fitting needs it in at "
                    "least 2 folds."
                )
        columns = [prepared.given[j] for j in study.treatments.tolist()]
        arms = np.sum([k * (own == own.max()) for k, own in enumerate(columns, 1)], axis=0)
        cells = recoded(prepared.subgroups.codes * (arms.max() + 1) + arms)
        problem, family = replace(problem, y=cells.astype(np.float64)), _Cells()
    size = 16 * repeats * study.n * (len(ways) + len(study.equations()))
    require_memory(size, "Cross-fitting", "Use fewer repeats.")
    folds = np.empty((repeats, len(ways), study.n), dtype=np.int64)
    for repeat in folds:
        for ids, groups in zip(repeat, ways, strict=True):
            for k, fold in enumerate(draw_folds(problem, family, nfolds, rng, groups=groups)):
                ids[fold.test] = k
    return folds
