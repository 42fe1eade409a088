"""Paths, models and cross-validations of format 2 had no record."""

from typing import Any

from hdreg.base.stored import migration
from hdreg.results.paths.cv_record import CVRecord
from hdreg.results.paths.record import ModelRecord, PathRecord
from hdreg.selection.tuning import Tuning


def _public(fields: dict[str, Any]) -> dict[str, Any]:
    return {name.removeprefix("_"): value for name, value in fields.items()}


@migration("Path", version=2)
@migration("LarsPath", version=2)
def _path(fields: dict[str, Any]) -> dict[str, Any]:
    return {"_record": PathRecord(**_public(fields))}


@migration("Model", version=2)
def _model(fields: dict[str, Any]) -> dict[str, Any]:
    return {"_record": ModelRecord(**_public(fields))}


@migration("CV", version=2)
def _cv(fields: dict[str, Any]) -> dict[str, Any]:
    fields = {"extend": False, "clusters": None} | _public(fields)
    path, measure = fields.pop("path"), fields.pop("type_measure")
    return {"_record": CVRecord(path, Tuning(measure=measure, **fields))}
