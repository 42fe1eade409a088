"""The table of an event study."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_numbers
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes
from hdreg.inference.findings import Findings
from hdreg.inference.panel.comparable import LeftOut
from hdreg.inference.panel.events import EventTimes
from hdreg.report.plots.event_study import plot_event_study
from hdreg.report.tables.cells import format_pvalue
from hdreg.report.tables.table import Table
from hdreg.results.tables.hypothesis import HypothesisTest, run_hypotheses
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import TableRecord
from hdreg.results.wording import confidence, counted


@stored("PanelDetails")
class PanelDetails:
    """What a treatment's table keeps of a panel. Without `events`, `no_events` says why."""

    events: EventTimes | None
    no_events: str | None
    left_out: LeftOut


@stored("EventStudyDetails")
class EventStudyDetails:
    """The treatment's name, and the p-value of no effect in the earlier periods that are shown."""

    treatment: str
    pretrend_pvalue: float


@stored("EventStudy")
class EventStudy(Inference):
    """The Inference that ``event_study()`` returns, with a row for each time since adoption.

    Time 0 is the first treated period. `tidy` adds the simultaneous band, as ``band_lower`` and
    ``band_upper``, and the number of ``clusters`` that are seen at each time.
    """

    @property
    def pretrend_pvalue(self) -> float:
        """The test of parallel trends before adoption. NaN if no earlier period can be tested."""
        return self._record.details.pretrend_pvalue

    def plot(self, *, ax: Axes | None = None) -> Axes:  # type: ignore[override]
        """Draw the effects by time since adoption, with their intervals and the band.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        """
        record = self._record
        names = record.design.spec.response_name, record.details.treatment
        return plot_event_study(record.coefficients(3).frame, confidence(self.siglevel), *names, ax)

    def test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses about the times, each alone and all at once.

        Parameters
        ----------
        hypotheses : str or list of str
            ``lag2`` is the time 2 and ``lead3`` the time -3: ``"lag0 = lag1"``, ``"lead1 = 0"``.
        """
        names = [f"lead{-time}" if time < 0 else f"lag{time}" for time in self._record.row_labels]
        return run_hypotheses(replace(self._record, labels=pd.Index(names)), hypotheses)

    def _brief(self) -> Table:
        return self.summary()


def pretrend_line(pvalue: float) -> str:
    """What the earlier periods say of parallel trends."""
    if np.isnan(pvalue):
        return "No period before adoption can be tested for parallel trends."
    return f"Test of parallel trends before adoption: p-value {format_pvalue(pvalue)}."


def make_event_study(record: TableRecord, window: Any) -> EventStudy:
    """Of the times in a user's `window`. The band and the adjusted p-values are over those."""
    events = record.details.panel.events
    ends = check_numbers("window", (-np.inf, np.inf) if window is None else window, infinite=True)
    if len(ends) != 2 or not (shown := (ends[0] <= events.times) & (events.times <= ends[1])).any():
        raise InputError(
            f"window must be a first and a last time, with some of {events.times[0]} to "
            f"{events.times[-1]} between them, not {window!r:.40}."
        )
    events, level, seed = events.at(np.flatnonzero(shown)), record.siglevel, record.seed or 0
    findings = Findings.of_estimands(
        events.estimates, events.covariance, events.df, siglevel=level, adjust="maxT", seed=seed
    )
    lower, upper = findings.simultaneous(level, seed)
    pvalue = events.pretrend_pvalue()
    legend = [
        f"Time 0 is the first treated period. Lower, Upper: the {confidence(level)} interval. The "
        f"band and the adjusted p-values hold for all {counted(len(lower), 'time')} at once.",
        "Before time 0, estimates are mean residuals of the untreated rows' fit. They check "
        "parallel trends, and understate a departure.",
        pretrend_line(pvalue),
    ]
    notes = []
    if events.width > 1:
        notes.append(f"Each row pools {events.width:,} periods, from its own on.")
    if events.undated:
        notes.append(
            f"Left out, because a gap in their rows hides when they adopted: "
            f"{counted(events.undated, 'unit')}."
        )
    if np.isinf(events.covariance.variances).any():
        notes.append("A time that rests on one cluster has no standard error.")
    return EventStudy(
        record.of_estimands(
            "Event study",
            pd.Index(events.times, name="time"),
            findings,
            adjust="maxT",
            extra={"band_lower": lower, "band_upper": upper, "clusters": events.clusters},
            shown=("band_lower", "band_upper", "pvalue_adj", "clusters"),
            legend=tuple(legend),
            notes=tuple(notes),
            details=EventStudyDetails(record.row_names[0], pvalue),
        )
    )
