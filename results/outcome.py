"""What a study of many days keeps of each run: the figures that an agency decides by."""

from collections.abc import Mapping
from dataclasses import dataclass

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
