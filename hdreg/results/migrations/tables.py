"""Tables of format 1 held their predictor as a path, and those of format 2 had no record."""

from typing import Any

import numpy as np

from hdreg.base.stored import migration
from hdreg.families.choice import check_family
from hdreg.inference.findings import Findings
from hdreg.results.tables import bayes, debiased, pooled, split, treatment
from hdreg.results.tables.record import FittedModel, TableRecord
from hdreg.results.wording import constant_note


@migration("SplitInference", version=1)
@migration("BayesInference", version=1)
@migration("DebiasedInference", version=1)
def _to_findings(fields: dict[str, Any]) -> dict[str, Any]:
    design, fitter, point = fields["_design"], fields.pop("_fitter"), fields.pop("_raw")
    table, free, shift = fields.pop("_table"), fields.pop("_free"), int(design.problem.intercept)
    assessed = ~np.isnan(table["pvalue"])
    columns = np.flatnonzero(assessed) - shift
    table = {name: values[assessed] for name, values in table.items()}
    if "_df" in fields:
        table["df"] = np.full(len(columns), fields.pop("_df"))
    return fields | {
        "_response": fitter.family,
        "_title": fitter.label,
        "_findings": Findings(columns, (columns < 0) | np.isin(columns, free), **table),
        "_sds": np.append(point.scale, 0.0)[columns],
        "_predictor": np.append(point.intercept[:shift], point.beta.toarray()),
        "_notes": (*point.notes, *constant_note(design, point.constant)),
    }


def _record(fields: dict[str, Any], **own: Any) -> TableRecord:
    """The fields that every table had, and a method's `own`."""
    names = "design title findings sds method notes doubts named adjust sandwich joint_terms"
    shared = {name: fields[f"_{name}"] for name in names.split() if f"_{name}" in fields}
    model = FittedModel(
        fields["_eta"], fields["_predictor"], own.pop("selected", None), fields.get("_df_resid")
    )
    return TableRecord(
        family=fields["_response"],
        siglevel=fields["siglevel"],
        seed=fields["seed"],
        model=model,
        **shared | own,
    )


@migration("DebiasedInference", version=2)
def _debiased(fields: dict[str, Any]) -> dict[str, Any]:
    return {"_record": debiased.described(_record(fields))}


@migration("SplitInference", version=2)
def _split(fields: dict[str, Any]) -> dict[str, Any]:
    details = split.Splits(fields["_fits"], fields["_rules"], fields["_terms_tested"])
    return {"_record": split.described(_record(fields, details=details))}


@migration("BayesInference", version=2)
def _bayes(fields: dict[str, Any]) -> dict[str, Any]:
    details = bayes.Chains(*(fields[k] for k in ("_draws", "_scalars", "_diagnostics", "_chains")))
    return {"_record": bayes.described(_record(fields, details=details), fields["_limit"])}


@migration("PooledInference", version=2)
def _pooled(fields: dict[str, Any]) -> dict[str, Any]:
    name = fields["_family_name"]
    record = _record(
        fields,
        response_family=None
        if name == fields["_response"].name
        else check_family(name, (name,), method="pool"),
        selected=fields["_selected"],
        listed=fields["_shown"],
        shown=("std_error", "pvalue", "pvalue_adj", "fmi"),
        extra={"fmi": fields["_fmi"]},
    )
    return {"_record": pooled.described(record)}


@migration("TreatmentInference", version=2)
def _treatment(fields: dict[str, Any]) -> dict[str, Any]:
    own = ("_specification", "_repeats", "_folds", "_first_stage", "_overlap")
    family = fields["_fitted_family"]
    record = _record(
        fields,
        response_family=None if family == fields["_response"] else family,
        selected=fields["_specification"].selected,
        details=treatment.TreatmentDetails(*(fields[name] for name in own)),
    )
    return {"_record": treatment.described(record)}
