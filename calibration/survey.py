"""What the readings say of a day before any model is run: which stations to trust, and every link's flow."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..dynamics.scenario import Array, Link, LinkKind, Scenario
from ..errors import InputError
from ..formats.detectors.readings import Readings
from ..formats.files.text import File
from .balance import Balance, balance_means, balance_series
from .first_guess import Neighbourhood
from .health import (
    Detector,
    check_alone,
    check_counts,
    check_mainline,
    daily_pattern,
    drop_impossible,
    without_gaps,
)
from .misfit import Measurements

SMALLEST_ADDED_RAMP = 0.05  # of the mainline flow
_TREND_S = 3600.0  # the readings say little of an unmeasured ramp's faster changes


@dataclass(frozen=True)
class DetectorData:
    """A network and the readings of its stations."""

    road: Scenario
    readings: Readings
    links: Mapping[str, str]  # by station
    ignore: Collection[str]
    lacks_ramps: bool  # it was built from metadata
    file: File  # to name in errors

    @property
    def times_s(self) -> Array:
        return self.readings.start_s + self.readings.period_s * np.arange(self.readings.flow_veh_h.shape[1])

    def of_days(self, days: Sequence[int]) -> "DetectorData":
        """With no trace of the other days."""
        all_, chosen = self.readings, list(days)
        readings = replace(
            all_,
            days=tuple(all_.days[day] for day in days),
            flow_veh_h=all_.flow_veh_h[chosen],
            speed_km_h=all_.speed_km_h[chosen],
        )
        return replace(self, readings=readings)


class Survey(NamedTuple):
    """One day, or the mean of several."""

    road: Scenario
    detectors: list[Detector]
    flows: dict[str, Array]  # veh/h out of every link
    measured: Measurements
    notes: list[str]

    @property
    def mainline(self) -> list[Detector]:
        return _healthy_cells(self.detectors, self.road)


def survey(data: DetectorData, days: Sequence[int], usual: Survey | None = None) -> Survey:
    """Judge the detectors on the mean of these days, and find every link's flow from those that pass.

    With the survey of the `usual` day, its road and rejections stand, and what the readings leave open is
    as on that day. So days differ only where their readings do.
    """
    road, times_s, period_s = (
        usual.road if usual else data.road,
        data.times_s,
        data.readings.period_s,
    )
    detectors = read_detectors(data, days)
    notes: list[str] = []

    def mainline() -> list[Detector]:
        if cells := _healthy_cells(detectors, road):
            return cells
        reasons = "; ".join(f"{d.station}: {d.reason or 'on a ramp'}" for d in detectors[:4])
        raise InputError(f"no mainline station has usable readings ({reasons})", data.file)

    def balance(gaps: bool) -> Balance:
        counts = [(d.link, means[d.station]) for d in detectors if d.healthy]
        guesses = {id_: demand.at(times_s) for id_, demand in road.demands.items()}
        guesses |= usual.flows if usual else {}
        return balance_means(road.links, counts, {k: float(q.mean()) for k, q in guesses.items()}, gaps=gaps)

    def trend(series: Array) -> Array:
        return np.asarray(uniform_filter1d(series, round(_TREND_S / period_s) | 1, mode="nearest"))

    check_alone(detectors, road)
    for detector, same in zip(detectors, usual.detectors if usual else (), strict=False):
        if same.status == "implausible":
            detector.reject(same.status, f"{same.reason}, on the mean day")
    around = Neighbourhood(road.links, mainline())
    near = {d.station: [o for o in islice(around.nearest(d.link), 7) if o is not d] for d in mainline()}
    check_mainline(mainline(), near)
    pattern = daily_pattern(mainline())
    filled = {d.station: without_gaps(d.flow_veh_h, pattern) for d in detectors if d.healthy}
    means = {station: float(flow.mean()) for station, flow in filled.items()}
    if data.lacks_ramps and not usual:
        road = _with_missing_ramps(road, balance(gaps=True), notes)
    check_counts(
        detectors, means, balance(gaps=False).flow_veh_h, np.median([means[d.station] for d in mainline()])
    )
    if missing := int(np.isnan(mean_of([d.flow_veh_h for d in mainline()])).sum()):
        notes.append(f"{missing} of {len(times_s)} periods have no mainline reading, and are interpolated")

    groups: dict[str, list[Detector]] = {}
    for detector in (detector for detector in detectors if detector.healthy):
        groups.setdefault(detector.link, []).append(detector)
    series = {link: mean_of([filled[d.station] for d in group]) for link, group in groups.items()}
    if usual:
        today, always = (
            trend(np.sum([flows[d.link] for d in mainline()], axis=0) + 1) for flows in (series, usual.flows)
        )
        expected: dict[str, Array] = {id_: flow * today / always for id_, flow in usual.flows.items()}
    else:
        expected = {id_: flow * pattern for id_, flow in balance(gaps=False).flow_veh_h.items()}
    stored = _stored(road, mainline(), period_s)
    # A second pass keeps the trend of each unmeasured ramp, and not the noise of the stations around it.
    flows = balance_series(road.links, series, expected, stored)
    ramps = [link.id for link in road.links if link.kind in (LinkKind.ON_RAMP, LinkKind.OFF_RAMP)]
    trends = {id_: trend(flows[id_]) for id_ in ramps}
    flows = balance_series(road.links, trends | series, expected, stored)
    measured = Measurements(
        period_s,
        {link: mean_of([d.flow_veh_h for d in group]) for link, group in groups.items()},
        {link: mean_of([d.speed_km_h for d in group]) for link, group in groups.items()},
    )
    road = replace(road, start_s=float(times_s[0]), end_s=float(times_s[-1] + period_s), dt_s=None)
    return Survey(road, detectors, flows, measured, notes)


def _stored(road: Scenario, mainline: Sequence[Detector], period_s: float) -> dict[str, Array]:
    """The veh/h by which each cell fills, if it is as dense as its nearest station."""
    growth = {}
    for detector in mainline:
        density = detector.flow_veh_h / np.maximum(detector.speed_km_h, 5.0)
        if len(known := np.flatnonzero(np.isfinite(density))):
            density = np.interp(np.arange(len(density)), known, density[known])
            growth[detector.station] = np.gradient(density, period_s / 3600)
    around = Neighbourhood(road.links, [d for d in mainline if d.station in growth])
    return {
        id_: growth[nearest.station] * cell.length_km
        for id_, cell in around.links.items()
        if (nearest := next(around.nearest(id_), None))
    }


def read_detectors(data: DetectorData, chosen: Sequence[int]) -> list[Detector]:
    """Each station's mean over the chosen days, not yet judged."""
    readings, links, road, days = data.readings, data.links, data.road, list(chosen)
    column = {station: index for index, station in enumerate(readings.stations)}
    nothing = np.full(readings.flow_veh_h.shape[:2], np.nan)
    detectors = []
    for station, id_ in links.items():
        link = road.link[id_]
        if link.kind is LinkKind.ENTRANCE and len(ways := list(road.turns[id_])) == 1:
            alone = sum(other.to_node == link.to_node for other in road.links) == 1
            link = road.link[ways[0]] if alone else link  # a queue has no speed, but the cell after it has
        series = [
            s[..., column[station]] if station in column else nothing
            for s in (readings.flow_veh_h, readings.speed_km_h)
        ]
        flow, speed = drop_impossible(series[0], series[1], link)
        # A day on which the detector counted nothing is no part of its mean.
        flow = np.where((flow > 0).any(axis=1, keepdims=True) | ~(flow[days] > 0).any(), flow, np.nan)
        lane_type = readings.lane_types.get(station, "")
        detectors.append(
            Detector(
                station,
                link.id,
                mean_of(flow[days]),
                1 / mean_of(1 / speed[days]),
                lane_type,
                samples=(flow, speed),
            )
        )
        if station in data.ignore:
            detectors[-1].reject("ignored", "is left out on request")
    return detectors


def mean_of(series: Array | Sequence[Array]) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # periods that all lack
        return np.asarray(np.nanmean(series, axis=0))


def _healthy_cells(detectors: Sequence[Detector], road: Scenario) -> list[Detector]:
    return [d for d in detectors if d.healthy and road.link[d.link].kind is LinkKind.MAINLINE]


def _with_missing_ramps(road: Scenario, balance: Balance, notes: list[str]) -> Scenario:
    """Metadata lists only ramps with detectors, and does not say which way a connector runs."""
    cells = [link for link in road.links if link.kind is LinkKind.MAINLINE]
    usual = np.median([balance.flow_veh_h[cell.id] for cell in cells])
    added = []
    for node, gain in balance.gain_veh_h.items():
        lanes = float(np.ceil(4 * abs(gain) / usual))
        if gain > SMALLEST_ADDED_RAMP * usual:
            added.append(
                Link(f"{node}_on", LinkKind.ON_RAMP, None, node, lanes=lanes, capacity_veh_h=2000 * lanes)
            )
        elif gain < -SMALLEST_ADDED_RAMP * usual:
            added.append(Link(f"{node}_off", LinkKind.OFF_RAMP, node, lanes=lanes))
    if added:
        notes.append(
            f"ramps were added where the counts step up or down: {', '.join(link.id for link in added)}"
        )
    return replace(road, links=(*road.links, *added))
