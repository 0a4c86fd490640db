"""What a run returns."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..display import Shown
from .frames import frame
from .record import Baseline, Recorded
from .record import Prices as Prices
from .record import Totals as Totals
from .record import Trace as Trace

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Result(Recorded, Shown):
    """A run, beside the same time with no control."""

    def frame(self, name: str = "totals", *, interval_min: float | None = None) -> "DataFrame":
        """One of totals, links, regions, traffic, meters, timetable, trips, updates, prices, splits
        and faults.

        `interval_min` averages the traffic table, which otherwise has a row for each step and link.
        """
        return frame(self, name, interval_min)

    def beside(self, baseline: "Result") -> "Result":
        """With another run of the same traffic as its baseline."""
        notes = (note for note in baseline.scenario.notes if "time-of-day" in note)
        return replace(
            self,
            scenario=replace(self.scenario, notes=tuple(dict.fromkeys((*self.scenario.notes, *notes)))),
            settings={**self.settings, "baseline": baseline.settings["controller"]},
            baseline_run=Baseline(baseline.trace, baseline.controls, baseline.extra_veh_h),
        )

    @property
    def baseline_result(self) -> "Result | None":
        """The baseline as a run of its own, without its plans."""
        if (run := self.baseline_run) is None:
            return None
        settings = {**self.settings, "controller": self.settings["baseline"], "baseline": None}
        nothing: dict[str, Any] = {"regions": {}, "splits": {}, "updates": (), "prices": (), "faults": ()}
        return replace(
            self, **run._asdict(), **nothing, settings=settings, plant_figures={}, baseline_run=None
        )
