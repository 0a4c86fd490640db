"""What a study of many days keeps of each run: the figures that an agency decides by."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from .queues import Peak, bottlenecks, peak_of
from .ramps import longest_waits_s, spill_back_s
from .record import Recorded, Trace
from .trips import distance_veh_km, entrants, trips

_MOST_TRIPS = 120


@dataclass(frozen=True)
class Entrance:
    """Of an entrance or an on-ramp."""

    trips: float
    mean_trip_min: float  # until they leave the freeway, with the wait to enter it
    longest_wait_min: float
    spill_back_h: float


@dataclass(frozen=True)
class DayOutcome:
    delay_veh_h: float
    total_travel_time_veh_h: float
    distance_veh_km: float
    free_trip_min: float
    trip_min: tuple[float, ...]  # from end to end, for departures at even intervals
    entrances: Mapping[str, Entrance]
    bottlenecks_veh_h: Mapping[str, float]
    peak: Peak

    @property
    def longest_wait_min(self) -> float:
        return max((entrance.longest_wait_min for entrance in self.entrances.values()), default=0.0)

    @property
    def spill_back_h(self) -> float:
        return sum(entrance.spill_back_h for entrance in self.entrances.values())


DAILY: Mapping[str, Callable[[DayOutcome], float]] = {
    "delay_veh_h": lambda day: day.delay_veh_h,
    "total_travel_time_veh_h": lambda day: day.total_travel_time_veh_h,
    "distance_veh_km": lambda day: day.distance_veh_km,
    "mean_trip_min": lambda day: fmean(day.trip_min) if day.trip_min else np.nan,
    "max_wait_min": lambda day: day.longest_wait_min,
    "spill_back_h": lambda day: day.spill_back_h,
}
MEASURES = (*DAILY, "p95_trip_min", "planning_time_index")


def level(days: Sequence[DayOutcome], measure: str) -> float:
    """The mean of a day; for a percentile, that of all days' departures together."""
    if measure in DAILY:
        return fmean(map(DAILY[measure], days))
    minutes = np.concatenate([day.trip_min for day in days])
    p95 = float(np.percentile(minutes, 95)) if len(minutes) else np.nan
    return p95 if measure == "p95_trip_min" else p95 / fmean(day.free_trip_min for day in days)


def outcome_of(result: Recorded, trace: Trace) -> DayOutcome:
    """`trace` is the result's own, or that with no control."""
    totals, through = result.totals if trace is result.trace else result.no_control, trips(result, trace)
    figures = (
        *entrants(result, trace),
        longest_waits_s(result, trace) / 60,
        spill_back_s(result, trace) / 3600,
    )
    minutes = through.counted_min[:: 1 + len(through.counted_min) // _MOST_TRIPS]
    return DayOutcome(
        totals.delay_veh_h,
        totals.total_travel_time_veh_h,
        distance_veh_km(result, trace),
        through.free_min,
        tuple(minutes.round(3).tolist()),
        {
            link.id: Entrance(*(round(float(figure[column]), 4) for figure in figures))
            for column, link in enumerate(result.links)
            if link.is_source
        },
        bottlenecks(result, trace),
        peak_of(result, trace),
    )
