"""Record pyfixest's did2s for the tests of panels.

Run it from the repository's root, in an environment that has pyfixest. It does not need hdreg.
"""

import json
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import pyfixest

TESTS = Path(__file__).parent.parent / "tests"
sys.path.insert(0, str(TESTS))

import panel_cases  # noqa: E402


def did2s(data, controls, absorb="state + year", cluster="state", weights=None, estimand=None):
    data = data[data.groupby("year").d.transform("min") == 0]  # did2s cannot leave rows out
    data = data.reset_index(drop=True).assign(cell=lambda d: 100 * d.region + d.year)
    times = sorted(int(time) for time in data.since.unique() if time < panel_cases.NEVER)
    dummies = {f"time{k}": 1.0 * (data.since == time) for k, time in enumerate(times)}
    data = data.assign(**dummies)
    first = f"~ {controls or 0} | {absorb.replace('region:year', 'cell')}"
    average, events = (
        pyfixest.did2s(data, "y", first, second, "d", cluster, weights)
        for second in ("~ d", "~ 0 + " + " + ".join(dummies))
    )
    return {
        "estimate": float(average.coef()["d"]),
        "std_error": float(average.se()["d"]),
        "events": {"time": times, "estimate": list(events.coef()), "std_error": list(events.se())},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recorded = {
        "versions": {"pyfixest": version("pyfixest")},
        "did2s": {
            name: did2s(make(), controls, **options)
            for name, (make, controls, options) in panel_cases.CASES.items()
        },
    }
    path = TESTS / "inference" / "panel" / "recorded.json"
    path.write_text(json.dumps(recorded, indent=1) + "\n")
