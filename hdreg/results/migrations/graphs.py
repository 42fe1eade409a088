"""Graphs and stability selections of format 2 had no record."""

from typing import Any

from hdreg.base.stored import migration
from hdreg.inference.edges.estimates import EdgeFindings
from hdreg.results.graphs.path_record import GraphPathRecord
from hdreg.results.graphs.record import EdgeTestsRecord, GraphMethod, GraphRecord
from hdreg.results.tables.stability import StabilityRecord


def _unprefixed(fields: dict[str, Any]) -> dict[str, Any]:
    return {name.removeprefix("_"): value for name, value in fields.items()}


@migration("Graph", version=2)
def _graph(fields: dict[str, Any]) -> dict[str, Any]:
    own = _unprefixed(fields)
    method = GraphMethod(*(own.pop(name) for name in ("method", "model", "parameter", "tol")))
    return {"_record": GraphRecord(fitter=method, **own)}


@migration("GraphPath", version=2)
def _path(fields: dict[str, Any]) -> dict[str, Any]:
    own = _unprefixed(fields)
    is_default = own.pop("open_ended", False)
    return {"_record": GraphPathRecord(default_start=is_default, default_end=is_default, **own)}


@migration("EdgeEstimates", version=2)
def _estimates(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name != "dominated"}


@migration("GraphInference", version=2)
def _tests(fields: dict[str, Any]) -> dict[str, Any]:
    own, rule = _unprefixed(fields), (fields["adjust"], fields["siglevel"])
    findings = EdgeFindings(own["estimates"], own["pvalues"], own["adjusted"], *rule)
    alone = tuple(EdgeFindings.of(estimates, *rule) for estimates in own["alone"])
    return {"_record": EdgeTestsRecord(findings, own["labels"], own["levels"], alone)}


@migration("Stability", version=1)
def _rename_family(fields: dict[str, Any]) -> dict[str, Any]:
    return {"_response" if name == "_family" else name: value for name, value in fields.items()}


@migration("Stability", version=2)
def _stability(fields: dict[str, Any]) -> dict[str, Any]:
    own = _unprefixed(fields)
    renamed = {"family": own.pop("response"), "frequencies": own.pop("shares")}
    return {"_record": StabilityRecord(**renamed, **own)}
