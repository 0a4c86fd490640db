"""The readings of days that a calibrated road has not seen, beside those that it was fitted to."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.files.clock import format_clock
from ..formats.files.names import listed
from ..formats.files.text import File
from .detector_data import read_detector_data, survey_days, usable_days
from .fitted import Calibrated, read_fits
from .health import drop_impossible
from .speed_map import Place, StationReadings, false_speeds, healthy_readings
from .survey import DetectorData


@dataclass(frozen=True)
class Unseen:
    """All readings are of the road's healthy mainline stations, in its order, and of the same periods."""

    home: Calibrated
    road: Scenario
    places: tuple[Place, ...]
    dates: tuple[datetime.date, ...]
    fitted: StationReadings  # of `home.dates`
    raw: (
        StationReadings  # as they would arrive. Judging a station takes its whole day, so forecasts get these
    )
    healthy: StationReadings  # and are scored against these
    notes: tuple[str, ...]

    def alike(self, day: int) -> list[int]:
        """The fitted weekdays for a weekday, and the weekend's days for one of these; failing that, all."""
        days, is_weekend = range(len(self.home.dates)), self.dates[day].weekday() >= 5
        return [d for d in days if (self.home.dates[d].weekday() >= 5) == is_weekend] or list(days)


def read_unseen(folder: File, paths: Sequence[File], ignore: Collection[str]) -> Unseen:
    home = Calibrated(Path(folder))
    data, notes, _ = read_detector_data(home.day(home.dates[0]), paths, ignore=ignore)
    notes = [note for note in notes if "events are dropped" not in note]
    new = [day for day, date in enumerate(data.readings.days) if date not in home.dates]
    if known := [str(date) for date in data.readings.days if date in home.dates]:
        if not new:
            cause = f"{folder} was fitted to these days ({listed(known)}); give readings of other days"
            raise InputError(cause, data.file)
        notes.insert(0, f"days that the road was fitted to are left out: {listed(known)}")
    data, skipped = usable_days(data.of_days(new))
    fitted = read_fits([home.day(date) for date in home.dates], data.road)
    places = fitted.mapped(data.road, fitted=True).places
    links = {station: place.link for place in places for station in place.stations}
    healthy = healthy_readings(survey_days(data)[1], links)
    false = np.repeat(false_speeds(healthy.at(places)), [len(place.stations) for place in places], axis=1)
    healthy = healthy._replace(speed_km_h=np.where(false[:, None], np.nan, healthy.speed_km_h))
    order = [list(fitted.links).index(station) for station in links]
    fitted = StationReadings(
        links, *fitted[1:3], fitted.flow_veh_h[..., order], fitted.speed_km_h[..., order]
    )
    dates = tuple(date for date in data.readings.days if date)
    raw, healthy = (_on_grid(each, fitted, data.file) for each in (_raw(data, healthy), healthy))
    return Unseen(home, data.road, places, dates, fitted, raw, healthy, (*notes, *skipped))


def _raw(data: DetectorData, like: StationReadings) -> StationReadings:
    readings, tables = data.readings, np.full((2, *like.flow_veh_h.shape), np.nan)
    for at, (station, link) in enumerate(like.links.items()):
        if station in readings.stations and station not in data.ignore:
            own = readings.stations.index(station)
            series = readings.flow_veh_h[..., own], readings.speed_km_h[..., own]
            tables[..., at] = drop_impossible(*series, data.road.link[link])
    return like._replace(flow_veh_h=tables[0], speed_km_h=tables[1])


def _on_grid(readings: StationReadings, grid: StationReadings, file: File) -> StationReadings:
    shift = (grid.start_s - readings.start_s) / grid.period_s
    if abs(readings.period_s - grid.period_s) > 1e-3 or abs(shift - round(shift)) > 1e-3:
        periods = [f"{each.period_s:g} s from {format_clock(each.start_s)}" for each in (readings, grid)]
        raise InputError(
            f"these readings have periods of {periods[0]}, and the fitted ones of {periods[1]}", file
        )
    periods_at = round(shift) + np.arange(grid.flow_veh_h.shape[1])
    there = (periods_at >= 0) & (periods_at < readings.flow_veh_h.shape[1])
    tables = (np.where(there[:, None], table[:, periods_at * there], np.nan) for table in readings[3:])
    return StationReadings(readings.links, grid.start_s, grid.period_s, *tables)
