"""The readings that a calibrated folder keeps: fit.csv and station.csv, beside each day's scenario."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from ..dynamics.scenario import Array, LinkKind, Scenario
from ..errors import InputError
from ..formats.detectors.stations import STATION_FILE
from ..formats.files.ownership import checksum
from ..formats.files.tables import read_table
from ..results.realism import Validated
from ..results.summary import read_summary
from ..results.typed_json import load, revive
from .day_kinds import working_days
from .speed_map import SpeedMap, StationReadings

DAYS, FIT, VALIDATION = "days.json", "fit.csv", "validation.json"


@dataclass(frozen=True)
class Calibrated:
    """A folder of `calibrate --each-day`."""

    folder: Path

    @cached_property
    def _summary(self) -> dict[str, object]:
        if not (self.folder / DAYS).is_file():
            cause = f"it has no {DAYS}; give the folder that `rampmesh calibrate --each-day` wrote"
            raise InputError(cause if self.folder.exists() else "no such folder", self.folder)
        return load(self.folder / DAYS)

    @property
    def plant(self) -> str:
        """The one that it was fitted with."""
        return str(self._summary.get("plant", "linknode"))

    @cached_property
    def dates(self) -> list[datetime.date]:
        """All that the fit saw."""
        days = self._summary.get("days")
        try:
            dates = sorted(map(datetime.date.fromisoformat, days if isinstance(days, dict) else ()))
        except ValueError:
            dates = []
        if not dates:
            raise InputError("damaged: these are not dates", self.folder / DAYS, "days")
        return dates

    def day(self, date: datetime.date) -> Path:
        return self.folder / str(date)

    @property
    def mark(self) -> str:
        """Changes when the road is calibrated again."""
        return checksum(self.folder / DAYS)

    @property
    def validated(self) -> Validated | None:
        path = self.folder / VALIDATION
        if not path.is_file() or (kept := read_summary(path)).get("calibration") != self.mark:
            return None
        try:
            return revive(Validated, kept, "validation")
        except InputError as error:
            raise InputError(error.cause, path, error.place) from None


@dataclass(frozen=True)
class Source:
    """The real days that a calibrated scenario stands for."""

    days: tuple[Path, ...]
    home: Calibrated | None  # None: it was calibrated alone, or has been moved
    drawn: bool

    def seen(self, road: Scenario) -> SpeedMap:
        return read_fits(self.days, road).mapped(road, fitted=True)

    @property
    def usual(self) -> "Source":
        """All the road's weekdays."""
        return _weekdays(self.home) if self.home else self


def source_of(scenario: Scenario) -> Source | None:
    """From where the scenario was read. None if no readings are kept there."""
    path = Path(scenario.file)
    folder = path.parent if path.is_file() else path
    if scenario.file and (folder / FIT).is_file():
        above = folder.resolve().parent
        return Source((folder,), Calibrated(above) if (above / DAYS).is_file() else None, False)
    if (drawn := re.fullmatch(r"(.+):\d+", scenario.file)) and Path(drawn[1], DAYS).is_file():
        return _weekdays(Calibrated(Path(drawn[1])))
    return None


def _weekdays(home: Calibrated) -> Source:
    return Source(tuple(home.day(home.dates[day]) for day in working_days(home.dates)), home, True)


def read_fits(folders: Sequence[Path], road: Scenario) -> StationReadings:
    """The mainline stations that are healthy on any of these days, with gaps on the others."""
    days = [
        _read_fit(folder.resolve(), *(_version(folder / n) for n in (FIT, STATION_FILE)))
        for folder in folders
    ]
    cells = {link.id for link in road.links if link.kind is LinkKind.MAINLINE}
    links = {station: link for own, _, _ in days for station, link in own.items() if link in cells}
    times = days[0][1]
    steps = np.diff(times)
    if not links or len(steps) < 1 or np.ptp(steps) > 1e-3 or any(day[1] != times for day in days):
        raise InputError(
            "does not hold a healthy mainline station's readings at even times", folders[0] / FIT
        )
    gap = np.full((2, len(times)), np.nan)
    tables = np.array([[series.get(station, gap) for station in links] for _, _, series in days])
    return StationReadings(links, times[0], float(steps[0]), *tables.transpose(2, 0, 3, 1))


def _version(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


@lru_cache(maxsize=128)  # a comparison asks again for each of its runs
def _read_fit(folder: Path, *_versions: int) -> tuple[dict[str, str], list[float], dict[str, Array]]:
    """The links of the healthy stations, the periods' starts, and each station's flows and speeds."""
    stations = read_table(folder / STATION_FILE, ("station_id", "link_id", "status"))
    links = {
        row.text("station_id"): row.text("link_id") for row in stations if row.text("status") == "healthy"
    }
    names, readings = ("flow_veh_h", "speed_km_h"), {}
    for row in read_table(folder / FIT, ("time", "station_id", *names)):
        if (station := row.text("station_id")) in links:
            readings[station, row.clock("time")] = [row.optional_number(name) for name in names]
    times = sorted({time for _, time in readings})
    series = {s: np.array([readings.get((s, t), [None] * 2) for t in times], dtype=float).T for s in links}
    return links, times, series
