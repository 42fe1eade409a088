"""What maketables asks of a table, to set it for Word, Typst or LaTeX beside other packages'."""

from typing import Any

import pandas as pd

from hdreg.results.tables.record import TableRecord


class PlugIn:
    """A table's plug-in attributes, and nothing else of it.

    maketables takes anything with `params`, `bse` and `pvalues` for a statsmodels fit before it
    looks for a plug-in. It would then lose the response, and star unadjusted p-values.
    """

    def __init__(self, table: Any) -> None:
        self.table = table

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__maketables_"):
            raise AttributeError(name)
        return getattr(self.table, name)


def coefficient_table(record: TableRecord) -> pd.DataFrame:
    """Every row. `p` is the p-value that a summary stars, which is adjusted if that one is."""
    findings = record.findings
    errors = findings.errors[0]
    columns = {"b": findings.estimate, "se": errors, "t": findings.estimate / errors}
    columns["p"] = findings.table()[record.starred_column or "pvalue"]
    columns["ci95l"], columns["ci95u"] = findings.interval(0.05)
    columns["ci90l"], columns["ci90u"] = findings.interval(0.1)
    index = pd.Index(record.row_names, name="Coefficient")
    return pd.DataFrame(columns, index, copy=True)


def statistics(record: TableRecord) -> dict[str, Any]:
    """Those that the table has, under maketables' keys. Any other key is printed as it is."""
    keys = {
        "N": "N",
        "Events": "events",
        "R-squared": "r2",
        "Deviance explained": "pseudo_r2",
        "Variance": "se_type",
        "Clusters": "n_clusters",
        "First-stage F": "fstat_1st",
        "P-values": "P-values",
    }
    facts = record.fit_statistics | record.facts
    facts["P-values"] = "adjusted" * (record.starred_column == "pvalue_adj")
    return {key: facts[name] for name, key in keys.items() if facts.get(name, "") != ""}
