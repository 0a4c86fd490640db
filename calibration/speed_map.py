"""Flow and speed at the healthy mainline stations, and the time that traffic loses there.

A model's traffic is put in the readings' place (`SpeedMap.seen_in`), so that both are measured alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..dynamics.estimation.diagram_fit import fit_diagram
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..formats.files.clock import Clock, format_clock, seconds_of
from ..formats.files.text import File
from ..results.record import Recorded, Trace
from ..results.trips import routes
from .survey import Survey, mean_of

SLOWEST_KM_H = 3.0  # a lower reading counts as this
_FALSE_FOR_S = 3600.0  # a station that contradicts both its neighbours for this long in a day is wrong
_NEAR_KM = 1.5


class Place(NamedTuple):
    """A cell with one or more stations. Kilometres count along its route."""

    link: str
    stations: tuple[str, ...]
    route: int  # 0 is the main one
    km: float
    from_km: float  # it stands for the road halfway to its neighbours, or to the end of its own cell
    to_km: float
    free_speed_km_h: float

    @property
    def name(self) -> str:
        return "+".join(self.stations)


@dataclass(frozen=True)
class SpeedMap:
    """Arrays are [day, period, place], with NaN for a gap. Places follow each route from upstream down."""

    places: tuple[Place, ...]
    start_s: float
    period_s: float
    flow_veh_h: Array
    speed_km_h: Array

    @property
    def times_s(self) -> Array:
        """The start of each period."""
        return self.start_s + self.period_s * np.arange(self.flow_veh_h.shape[1])

    @property
    def end_s(self) -> float:
        return self.start_s + self.period_s * self.flow_veh_h.shape[1]

    @property
    def length_km(self) -> Array:
        return np.array([place.to_km - place.from_km for place in self.places])

    @property
    def free_speed_km_h(self) -> Array:
        return np.array([place.free_speed_km_h for place in self.places])

    @property
    def pace(self) -> Array:
        """Speed as a share of the free speed."""
        return self.speed_km_h / self.free_speed_km_h

    @property
    def routes(self) -> list[slice]:
        """The places of each route that has some."""
        firsts = np.flatnonzero(np.diff([place.route for place in self.places], prepend=-1, append=-1))
        return [slice(*ends) for ends in pairwise(firsts.tolist())]

    def between(self, from_s: float, to_s: float) -> "SpeedMap":
        """The periods that lie wholly in these hours."""
        within = (self.times_s > from_s - 1) & (self.times_s + self.period_s < to_s + 1)
        return replace(
            self,
            start_s=float(self.times_s[within.argmax()]),
            flow_veh_h=self.flow_veh_h[:, within],
            speed_km_h=self.speed_km_h[:, within],
        )

    def window(self, from_: Clock | None, to: Clock | None, file: File) -> "SpeedMap":
        """The hours that a user asked for; by default all."""
        from_s, to_s = seconds_of(from_, "--from"), seconds_of(to, "--to")
        part = self.between(self.start_s if from_s is None else from_s, self.end_s if to_s is None else to_s)
        if len(part.times_s) < 3 or np.isnan(part.speed_km_h).all():
            hours = f"{format_clock(self.start_s)} to {format_clock(self.end_s)}"
            cause = f"these hours hold under three periods of the readings, which run from {hours}"
            raise InputError(cause, file, "--from and --to")
        return part

    def of_days(self, days: Sequence[int]) -> "SpeedMap":
        return replace(self, flow_veh_h=self.flow_veh_h[list(days)], speed_km_h=self.speed_km_h[list(days)])

    @staticmethod
    def joined(maps: Sequence["SpeedMap"]) -> "SpeedMap":
        """The days of maps with the same places and periods."""
        flow, speed = (
            np.concatenate([getattr(m, name) for m in maps]) for name in ("flow_veh_h", "speed_km_h")
        )
        return replace(maps[0], flow_veh_h=flow, speed_km_h=speed)

    def seen_in(self, runs: Sequence[tuple[Mapping[str, Array], Mapping[str, Array]]]) -> "SpeedMap":
        """These places in simulated days, each given as its flows and speeds by link and period."""
        flow, speed = np.array([[[by[p.link] for p in self.places] for by in run] for run in runs]).swapaxes(
            0, 1
        )
        return replace(self, flow_veh_h=flow.swapaxes(1, 2), speed_km_h=speed.swapaxes(1, 2))

    def seen_in_run(self, run: Recorded, trace: Trace) -> "SpeedMap":
        """These places in one of a run's traces, which must span the map's hours."""
        column = {link.id: index for index, link in enumerate(run.links)}
        columns, edges = [column[p.link] for p in self.places], np.append(self.times_s, self.end_s)

        def per_period(steps: Array) -> Array:
            sums = np.pad(steps[:, columns], ((1, 0), (0, 0))).cumsum(axis=0)
            return np.diff([np.interp(edges, run.times_s, each) for each in sums.T]).T

        left, present_h = per_period(trace.flow), per_period(trace.vehicles[:-1]) * run.dt_s / 3600
        driven_km = left * [run.links[index].length_km for index in columns]
        speed = (driven_km + 1e-9 * self.free_speed_km_h) / (present_h + 1e-9)
        return replace(self, flow_veh_h=left[None] * 3600 / self.period_s, speed_km_h=speed[None])

    def with_gaps_of(self, other: "SpeedMap") -> "SpeedMap":
        """Without what the other map, of the same days, lacks."""
        gaps = 0 * (other.flow_veh_h + other.speed_km_h)
        return replace(self, flow_veh_h=self.flow_veh_h + gaps, speed_km_h=self.speed_km_h + gaps)

    @property
    def _late_h_km(self) -> Array:
        return np.maximum(1 / np.maximum(self.speed_km_h, SLOWEST_KM_H) - 1 / self.free_speed_km_h, 0.0)

    def delays_veh_h(self) -> Array:
        """length · flow · period · max(1/speed − 1/free speed, 0), by day, period and place."""
        return self.filled(self.flow_veh_h * self._late_h_km) * self.length_km * self.period_s / 3600

    def time_lost_veh_h(self) -> Array:
        """The delay of each day."""
        return np.asarray(self.delays_veh_h().sum(axis=(1, 2)))

    def travel_veh_km(self) -> Array:
        """The distance driven on each day."""
        return np.asarray((self.filled(self.flow_veh_h) @ self.length_km).sum(axis=1) * self.period_s / 3600)

    @property
    def free_trip_min(self) -> float:
        return float(60 * (self.length_km / self.free_speed_km_h)[self.routes[0]].sum())

    def trip_min(self) -> Array:
        """By day and period, the trip along the main route of a driver who sets out in its middle.

        The driver meets each place's speed at the time of getting there, and the last period's after the end.
        """
        crossing_s = 3600 * self.length_km * (self.filled(self._late_h_km) + 1 / self.free_speed_km_h)
        middles = self.times_s + self.period_s / 2
        clock = np.tile(middles, (len(crossing_s), 1))
        for day, crossings in zip(clock, crossing_s[..., self.routes[0]], strict=True):
            for crossing in crossings.T:
                day += np.interp(day + np.interp(day, middles, crossing) / 2, middles, crossing)
        return np.asarray(clock - middles) / 60

    def filled(self, values: Array) -> Array:
        """A gap takes the values of the places around it, or else of the periods around it."""
        values, km = values.copy(), np.array([place.km for place in self.places])
        for route in self.routes:
            for day in values[..., route]:
                _bridge(day, km[route])
                _bridge(day.T, self.times_s)
        return np.nan_to_num(values)


def _bridge(rows: Array, at: Array) -> None:
    known = np.isfinite(rows)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        rows[row] = np.interp(at, at[known[row]], rows[row, known[row]])


class StationReadings(NamedTuple):
    """Arrays are [day, period, station], with NaN for a gap."""

    links: Mapping[str, str]  # by station, in the order of the columns
    start_s: float
    period_s: float
    flow_veh_h: Array
    speed_km_h: Array

    def by_link(self, values: Array, link: str) -> Array:
        """The mean of a link's stations, from values whose last axis is the station."""
        return mean_of([values[..., at] for at, own in enumerate(self.links.values()) if own == link])

    def at(self, places: Sequence[Place]) -> SpeedMap:
        tables = (
            np.stack([self.by_link(table, place.link) for place in places], axis=-1) for table in self[3:]
        )
        return SpeedMap(tuple(places), self.start_s, self.period_s, *tables)

    def mapped(self, road: Scenario, *, fitted: bool) -> SpeedMap:
        """Free speeds are those of the road if it was `fitted`, and are otherwise fitted to the readings."""
        names: dict[str, tuple[str, ...]] = {}
        for station, link in self.links.items():
            names[link] = (*names.get(link, ()), station)
        own = {link: _free_speed(*(self.by_link(table, link) for table in self[3:])) for link in names}
        free = {link: road.link[link].free_speed_km_h if fitted else v for link, v in own.items() if v}
        if not (places := places_on(road, {link: names[link] for link in free}, free)):
            raise InputError("no mainline station has speeds", road.file)
        return self.at(places)


def healthy_readings(days: Sequence[Survey], links: Mapping[str, str] | None = None) -> StationReadings:
    """Of these stations, or else of all on the mainline, on the days on which they are healthy."""
    links = links or {detector.station: detector.link for day in days for detector in day.mainline}
    gap = np.full((2, len(days[0].mainline[0].flow_veh_h)), np.nan)
    found = ({d.station: np.array([d.flow_veh_h, d.speed_km_h]) for d in day.mainline} for day in days)
    tables = np.array([[each.get(station, gap) for station in links] for each in found]).transpose(2, 0, 3, 1)
    return StationReadings(links, days[0].road.start_s, days[0].measured.period_s, *tables)


def speed_map(days: Sequence[Survey], road: Scenario | None = None) -> SpeedMap:
    """Of the healthy mainline stations. A fitted `road` gives the free speeds."""
    return healthy_readings(days).mapped(road or days[0].road, fitted=road is not None)


def _free_speed(flow_veh_h: Array, speed_km_h: Array) -> float | None:
    if (fit := fit_diagram(flow_veh_h, speed_km_h)) is None:
        return None
    fastest = float(np.nanquantile(speed_km_h, 0.98))  # for a station that is hardly ever out of a queue
    return fit.free_speed_km_h if fit.free_speed_km_h > 0.75 * fastest else fastest


def places_on(
    road: Scenario, stations: Mapping[str, tuple[str, ...]], free_speed_km_h: Mapping[str, float]
) -> tuple[Place, ...]:
    """The cells that have `stations`. Both tables are by link."""
    places = []
    for number, route in enumerate(routes(road)):
        ends = np.cumsum([link.length_km for link in route]).tolist()
        cells = [(link, end) for link, end in zip(route, ends, strict=True) if link.id in stations]
        if cells:
            km = [end - link.length_km / 2 for link, end in cells]
            borders = [
                cells[0][1] - cells[0][0].length_km,
                *((a + b) / 2 for a, b in pairwise(km)),
                cells[-1][1],
            ]
            for (link, _), middle, reach in zip(cells, km, pairwise(borders), strict=True):
                places.append(
                    Place(link.id, stations[link.id], number, middle, *reach, free_speed_km_h[link.id])
                )
    return tuple(places)


def false_speeds(seen: SpeedMap) -> np.ndarray:
    """By day and place: whether it shows a jam between two free stations, or the reverse, for an hour."""
    wrong = np.zeros((len(seen.speed_km_h), len(seen.places)), dtype=bool)
    for route in seen.routes:
        pace, km = seen.pace[..., route], np.array([place.km for place in seen.places[route]])
        before, here, after = pace[..., :-2], pace[..., 1:-1], pace[..., 2:]
        # A real jam so deep would reach the station before it, if that is near.
        jam = (here < 0.45) & (np.minimum(before, after) > 0.8) & (np.diff(km)[:-1] < _NEAR_KM)
        hole = (
            (here > 0.8) & (np.maximum(before, after) < 0.7) & (after < 0.45) & (np.diff(km)[1:] < _NEAR_KM)
        )
        wrong[:, route][:, 1:-1] = (jam | hole).sum(axis=1) * seen.period_s >= _FALSE_FOR_S
    return wrong


def without_false_speeds(seen: SpeedMap) -> SpeedMap:
    return replace(seen, speed_km_h=np.where(false_speeds(seen)[:, None], np.nan, seen.speed_km_h))
