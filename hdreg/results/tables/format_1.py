"""Tables stored in format 1, which held their predictor as a path of one point."""

from typing import Any

import numpy as np

from hdreg.base.stored import migration
from hdreg.inference.findings import Findings
from hdreg.results.fitted import constant_note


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
