"""Sets of format 2 had no record."""

from dataclasses import replace
from typing import Any

from hdreg.base.stored import migration
from hdreg.results.sets import credible_records, hierarchical
from hdreg.results.sets.record import SetsRecord


def _record(fields: dict[str, Any], **own: Any) -> SetsRecord:
    names = ("design", "members", "leaders", "correlations", "free", "idle", "notes")
    shared = {name: fields[f"_{name}"] for name in names}
    return SetsRecord(family=fields["_response"], **shared, **own)


@migration("HierarchicalSets", version=2)
def _hierarchical(fields: dict[str, Any]) -> dict[str, Any]:
    tests = hierarchical.TreeTests(
        is_own_tree=fields["_own_tree"],
        **{name: fields[name] for name in ("siglevel", "pvalue", "seed")},
        **{name: fields[f"_{name}"] for name in ("tree", "leaves", "nodes", "rejected")},
    )
    record = _record(fields, by_set={"pvalue_adj": fields["_pvalues"]}, details=tests)
    record = hierarchical.described(record, fields["_tested"], fields["_errors"])
    if fields["trim"]:
        method = (f"{record.method[0]}; sets trimmed", *record.method[1:])
        legend = ("Each set should hold an effect, but trimmed sets can miss the level.",)
        record = replace(record, method=method, legend=legend if record.members else record.legend)
    return {"_record": record}


@migration("CredibleSets", version=2)
def _credible(fields: dict[str, Any]) -> dict[str, Any]:
    public = ("coverage", "max_effects", "n_effects", "sigma", "converged")
    details = credible_records.SusieDetails(
        **{name: fields[name] for name in public},
        **{name: fields[f"_{name}"] for name in ("objective", "point", "fitted")},
    )
    estimate = details.point.beta.toarray()[:, 0]
    record = _record(
        fields,
        by_set={"probability": fields["_probabilities"]},
        by_column={"inclusion": fields["_inclusion"], "estimate": estimate},
        details=details,
    )
    return {"_record": credible_records.described(record)}
