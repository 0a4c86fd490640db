"""A region's days of history: those that it was given, and those that it has learned since."""

import datetime
import re
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dynamics.network import Network
from ..dynamics.scenario import Array, Scenario
from ..errors import InputError
from ..formats.files.clock import format_clock
from ..formats.scenarios import read_scenario
from ..formats.scenarios.native import write_files
from ..results.region_log import Traffic
from .learning import learned_day
from .outlook import read_usual, write_usual

FOLDER = "history"
USUAL_DAYS = 10
_LEARNED = re.compile(r"learned-(\d{4}-\d\d-\d\d)")
_READ = "read.csv"  # in a learned day: its readings, in the form of usual.csv
_EQUIPMENT = ("meter", "sign", "min_rate_veh_h", "max_rate_veh_h", "storage_veh", "max_wait_s")


class Earlier(NamedTuple):
    label: str  # the same in every region: its date, if that is known
    scenario: Scenario
    read: Mapping[float, Array] | None = None  # of a learned day, [flow or density, store] by block

    @property
    def is_learned(self) -> bool:
        return self.read is not None


def given_days(folder: Path, entries: Sequence[str], road: Scenario) -> list[Earlier]:
    """A folder of scenarios stands for all of them. The equipment is the road's, which is kept up to date."""
    days = []
    for path in (folder / entry for entry in entries):
        inner = sorted(each.parent for each in path.glob("*/scenario.toml"))
        for place in inner if inner and not (path / "scenario.toml").exists() else [path]:
            if not (_LEARNED.fullmatch(place.name) or place.name.startswith(".")):
                day = read_scenario(place)
                links = (
                    replace(
                        link, **{name: getattr(road.link.get(link.id, link), name) for name in _EQUIPMENT}
                    )
                    for link in day.links
                )
                label = str(_date_in(place.name) or day.name)
                days.append(Earlier(label, replace(day, links=tuple(links))))
    return days


def chosen(days: Sequence[Earlier], date: datetime.date, most: int) -> list[Earlier]:
    """The latest days of this one's kind, weekday or weekend; or of the other, if there are none."""
    alike = [day for day in days if _is_weekend(_date_in(day.label)) == _is_weekend(date)] or days
    latest = sorted(range(len(alike)), key=lambda i: _date_in(alike[i].label) or datetime.date.min)[-most:]
    return [alike[index] for index in sorted(latest)]


def usual_readings(days: Sequence[Earlier], given: Mapping[float, Array]) -> dict[float, Array]:
    """The mean of the days. `given` is that of the given ones."""
    tables, means = [given if day.read is None else day.read for day in days] or [given], {}
    for time_s in {time_s for table in tables for time_s in table}:
        values = np.array([table[time_s] for table in tables if time_s in table])
        count = np.isfinite(values).sum(axis=0)
        means[time_s] = np.nansum(values, axis=0) / np.where(count, count, np.nan)
    return means


class Learned:
    """Folders learned-DATE, each a scenario. No other is ever removed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def dates(self) -> list[datetime.date]:
        names = (path.name for path in self._folder.glob("learned-*") if _LEARNED.fullmatch(path.name))
        return sorted(filter(None, map(_date_in, names)))

    def read(
        self,
        before: datetime.date,
        roads: Sequence[Network],
        other: Collection[str],
        note: Callable[[str], None],
    ) -> Iterator[Earlier]:
        """Less the days that `other` labels stand for. Capacities are those of the `roads`, in turn."""
        for date in (date for date in self.dates() if date < before and str(date) not in other):
            usual = roads[date.toordinal() % len(roads)]
            try:
                day = read_scenario(self._path(date))
                if day.link.keys() != usual.scenario.link.keys():
                    raise InputError("the road has changed since")
                traffic = {"demands": day.demands, "splits": day.splits, "name": str(date), "file": day.file}
                read = read_usual(self._path(date) / _READ, usual)
                yield Earlier(str(date), replace(usual.scenario, **traffic), read)  # type: ignore[arg-type]
            except InputError as error:
                note(f"it leaves out the day that it learned on {date}: {error.cause}")

    def add(self, date: datetime.date, usual: Network, traffic: Sequence[Traffic], most: int) -> None:
        """All of it or nothing. Of each kind of day, the latest `most` stay."""
        links = [link.id for link in usual.stores]
        rows = [
            (format_clock(line.time_s), link, _or_nan(flow), _or_nan(density))
            for line in sorted(traffic, key=lambda line: line.time_s)
            for link, flow, density in zip(
                links, line.read.flow_veh_h, line.read.density_veh_km + [None] * len(links), strict=False
            )
            if (flow, density) != (None, None)
        ]
        stage = self._folder / ".learning"
        shutil.rmtree(stage, ignore_errors=True)
        try:
            stage.mkdir(parents=True)
            write_files(replace(learned_day(usual, traffic), name=str(date)), stage)
            write_usual(stage / _READ, rows, set(links))
            stage.rename(self._path(date))
            for weekend in (False, True):
                for old in [each for each in self.dates() if _is_weekend(each) == weekend][:-most]:
                    shutil.rmtree(self._path(old).rename(stage))
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _path(self, date: datetime.date) -> Path:
        return self._folder / f"learned-{date}"


def _or_nan(value: float | None) -> float:
    return np.nan if value is None else value


def _date_in(name: str) -> datetime.date | None:
    for text in re.findall(r"(?=(\d{4}-\d\d-\d\d))", name):
        with suppress(ValueError):
            return datetime.date.fromisoformat(text)
    return None


def _is_weekend(date: datetime.date | None) -> bool:
    return date is not None and date.weekday() >= 5
