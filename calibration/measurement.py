"""What a road's readings say with no model at all, and the files that it is saved as."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..display import Shown
from ..dynamics.scenario import Array, LinkKind, Scenario
from ..formats.files.clock import Clock, format_clock
from ..formats.files.tables import write_table
from ..results.summary import versions, write_summary
from .bottlenecks import Bottleneck, Bottlenecks, Spell, bottlenecks_in
from .day_kinds import Incident, day_kinds, find_incidents, working_days
from .detector_data import survey_days, usable_days
from .estimates import Estimate, jackknife
from .speed_map import SpeedMap, false_speeds, speed_map, without_false_speeds
from .survey import DetectorData, Survey

FORMAT_VERSION = 1
FIGURES = ("start_s", "duration_s", "longest_km", "delay_veh_h")  # of a day with a queue
FLOWS = ("before_veh_h", "after_veh_h", "discharge_veh_h", "drop")


class Reliability(NamedTuple):
    """Of the trips that set out in the hour in which they take longest on average."""

    from_s: float
    to_s: float
    free_min: float
    mean_min: Estimate
    median_min: float
    percentile_95_min: float

    @property
    def planning_time_index(self) -> float:
        return self.percentile_95_min / self.free_min

    @property
    def buffer_index(self) -> float:
        return self.percentile_95_min / self.mean_min.value - 1


class LeftOut(NamedTuple):
    station: str
    days: tuple[int, ...]
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Shown):
    """A `day` anywhere in it is an index into `dates`."""

    road: Scenario
    dates: tuple[datetime.date, ...]
    seen: SpeedMap
    bottlenecks: Bottlenecks
    incidents: tuple[Incident, ...]
    kinds: tuple[str, ...]  # light, usual, heavy or incident
    left_out: tuple[LeftOut, ...]  # mainline stations
    notes: tuple[str, ...]

    @property
    def working_days(self) -> list[int]:
        return working_days(self.dates)

    @cached_property
    def delay_veh_h(self) -> Array:
        return self.seen.time_lost_veh_h()

    @cached_property
    def trip_min(self) -> Array:
        """[day, period of departure]"""
        return self.seen.trip_min()

    @property
    def mean_delay_veh_h(self) -> Estimate:
        return jackknife(lambda days: float(self.delay_veh_h[days].mean()), self.working_days)

    @cached_property
    def reliability(self) -> Reliability:
        """On working days, those with incidents included: drivers cannot leave these out."""
        seen, days = self.seen, self.working_days
        hour = min(max(round(3600 / seen.period_s), 1), len(seen.times_s))
        first = int(np.convolve(self.trip_min[days].mean(axis=0), np.ones(hour), "valid").argmax())
        peak, from_s = self.trip_min[:, first : first + hour], float(seen.times_s[first])
        mean = jackknife(lambda chosen: float(peak[chosen].mean()), days)
        quantiles = np.quantile(peak[days], [0.5, 0.95]).tolist()
        return Reliability(from_s, from_s + hour * seen.period_s, seen.free_trip_min, mean, *quantiles)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        trips = self.reliability
        indices = {name: getattr(trips, name) for name in ("planning_time_index", "buffer_index")}
        return {
            "format_version": FORMAT_VERSION,
            "kind": "measure",
            "road": self.road.name,
            "from_s": self.seen.start_s,
            "to_s": self.seen.end_s,
            "delay_veh_h": self.mean_delay_veh_h,
            "drop": self.bottlenecks.drop,
            "trips": trips._asdict() | indices,
            "bottlenecks": [self._describe(bottleneck) for bottleneck in self.bottlenecks.every],
            "days": list(self._days()),
            "incidents": [self._dated(i) | {"place": i.place.name} for i in self.incidents],
            "left_out": [s._asdict() | {"days": [str(self.dates[d]) for d in s.days]} for s in self.left_out],
            "notes": self.notes,
            "versions": versions("numpy", "scipy"),
        }

    def _dated(self, record: Incident | Spell) -> dict[str, Any]:
        return record._asdict() | {"day": str(self.dates[record.day])}

    def _describe(self, bottleneck: Bottleneck) -> dict[str, Any]:
        chance = bottleneck.chance
        return {
            "head_station": bottleneck.head.name,
            "station_below": bottleneck.below and bottleneck.below.name,
            "link_id": bottleneck.link,
            "position_km": bottleneck.head.km,
            "recurrent": bottleneck.recurrent,
            "days": len(bottleneck.days),
            **{figure: bottleneck.daily(figure) for figure in FIGURES},
            **{figure: bottleneck.mean(figure) for figure in FLOWS},
            "weibull_scale_veh_h": chance and chance.scale_veh_h,
            "weibull_shape": chance and chance.shape,
            "shrunk_drop": bottleneck.drop if bottleneck.below else None,
        }

    def _days(self) -> Iterator[dict[str, Any]]:
        for day, travel in enumerate(self.seen.travel_veh_km()):
            yield {
                "date": str(self.dates[day]),
                "kind": self.kinds[day],
                "delay_veh_h": float(self.delay_veh_h[day]),
                "travel_veh_km": float(travel),
                "longest_trip_min": float(self.trip_min[day].max()),
            }

    def write_files(self, stage: Path) -> None:
        summary, every = self.summary(), self.bottlenecks.every
        write_summary(stage, summary)
        intervals = (*FIGURES, *FLOWS, "weibull_scale_veh_h", "weibull_shape")
        write_records(stage / "bottlenecks.csv", [_spread(b, intervals) for b in summary["bottlenecks"]])
        queues = [
            {"head_station": b.head.name, **self._dated(s), "drop": s.drop} for b in every for s in b.spells
        ]
        write_records(stage / "queues.csv", queues)
        write_records(stage / "days.csv", summary["days"])
        trips = (
            (str(date), format_clock(time_s), round(minutes, 2))
            for date, day in zip(self.dates, self.trip_min.tolist(), strict=True)
            for time_s, minutes in zip(self.seen.times_s, day, strict=True)
        )
        write_table(stage / "trips.csv", ("date", "time", "trip_min"), trips)


def _spread(record: dict[str, Any], intervals: Sequence[str]) -> dict[str, Any]:
    """Each estimate as three columns."""
    columns: dict[str, Any] = {}
    for name, value in record.items():
        names = (name, f"{name}_low", f"{name}_high")
        columns |= dict(zip(names, value or [None] * 3, strict=False)) if name in intervals else {name: value}
    return columns


def write_records(path: Path, records: Sequence[dict[str, Any]]) -> None:
    rows = ([float(f"{v:.6g}") if isinstance(v, float) else v for v in record.values()] for record in records)
    write_table(path, list(records[0]) if records else ["none"], rows)


def measure_days(
    data: DetectorData, notes: Sequence[str], from_: Clock | None, to: Clock | None
) -> Measurement:
    data, skipped = usable_days(data)
    usual, days = survey_days(data)
    whole = speed_map(days)
    seen = without_false_speeds(whole).window(from_, to, data.file)
    incidents = find_incidents(seen)
    return Measurement(
        usual.road,
        tuple(date for date in data.readings.days if date),
        seen,
        bottlenecks_in(seen, usual.road, days),
        tuple(incidents),
        tuple(day_kinds(seen, incidents)),
        tuple(_left_out(days, whole)),
        (*notes, *skipped),
    )


def _left_out(days: Sequence[Survey], seen: SpeedMap) -> Iterator[LeftOut]:
    for same in zip(*(day.detectors for day in days), strict=True):
        wrong = tuple(day for day, detector in enumerate(same) if not detector.healthy)
        if wrong and days[0].road.link[same[0].link].kind is LinkKind.MAINLINE:
            yield LeftOut(same[0].station, wrong, same[wrong[0]].reason)
    for place, false in zip(seen.places, false_speeds(seen).T, strict=True):
        if false.any():
            reason = "has speeds that contradict both its neighbours' for over an hour"
            yield LeftOut(place.name, tuple(np.flatnonzero(false).tolist()), reason)
