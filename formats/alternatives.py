"""A study's file: its days, its settings, the user's unit values, and the alternatives to compare."""

import glob
import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from datetime import time
from typing import Any, NamedTuple

from ..dynamics.works import WorkZone
from ..errors import InputError
from ..settings import Settings, is_table
from .files.clock import parse_clock
from .files.config import key_of, read_toml
from .files.text import File
from .scenarios.validation import did_you_mean

FORMAT_VERSION = 1
_SETTINGS = [spec.name for spec in fields(Settings)]
_SHARED = ("plant", "seed", "dt", "cell_km", "warm_up", "units", "address", "in_one_process")
_UNFIT = ("kill", "realtime", "message_log")
_TOP = (
    "format_version",
    "name",
    "days",
    "history",
    "seeds",
    "from",
    "to",
    "values",
    "baseline",
    "alternative",
)
_MONEY = ("cost", "yearly_cost", "days_a_year")
_OWN = ("name", "against", "meters", "unmetered", "lane", "work_zone", "growth", *_MONEY)
_PLACE = ("from", "to", "links", "lanes", "capacity")


@dataclass(frozen=True)
class Values:
    """What things are worth, in the user's currency."""

    vehicle_hour: float
    days_a_year: float
    years: float | None = None  # over which a cost is written off
    discount_rate: float = 0.0
    spill_back_hour: float = 0.0
    meter_cost: float = 0.0
    meter_yearly_cost: float = 0.0
    currency: str = ""

    def a_year(self, cost: float, yearly_cost: float) -> float:
        """With the first cost as an annuity."""
        rate, years = self.discount_rate, self.years or 1.0
        return yearly_cost + cost * (rate / (1 - (1 + rate) ** -years) if rate > 1e-9 else 1 / years)


class Stretch(NamedTuple):
    """Mainline links: those listed, or those from one link or ramp to another."""

    ends: tuple[str, ...]
    links: tuple[str, ...]
    lanes: float
    capacity_veh_h: float | None
    zone: WorkZone | None  # None: the lanes are added


@dataclass(frozen=True)
class Proposal:
    """What differs from the alternative that it stands against. The baseline stands against none."""

    name: str
    against: str | None
    settings: Mapping[str, Any] = field(default_factory=dict)
    meters: tuple[str, ...] | int | str | None = None  # these ramps, the best so many, or "all"
    unmetered: tuple[str, ...] = ()
    storage_veh: Mapping[str, float] = field(default_factory=dict)
    works: tuple[Stretch, ...] = ()
    growth: float = 0.0
    cost: float | None = None
    yearly_cost: float | None = None
    days_a_year: float | None = None


@dataclass(frozen=True)
class Study:
    file: str
    name: str
    days: list[str]
    history: list[str]
    seeds: int
    window: tuple[float | None, float | None]
    settings: Mapping[str, Any]
    values: Values | None
    proposals: list[Proposal]  # the baseline first

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """An error that names no file of its own is this file's."""
        try:
            yield
        except InputError as error:
            if error.file and error.file != self.file:
                raise
            inner = (error.place or "").removeprefix("--").replace("-", "_")
            raise InputError(error.cause, self.file, ", ".join(filter(None, [place, inner]))) from None


class _Table:
    """A table of the file, whose values are checked as they are asked for."""

    def __init__(self, content: Any, known: Collection[str], file: str, place: str = "") -> None:
        self.file, self.place = file, place
        if not isinstance(content, dict):
            raise InputError(f"must be a table of keys and values, not {str(content)[:40]!r}", file, place)
        self.entries = {key_of(name): value for name, value in content.items()}
        if len(self.entries) < len(content):
            raise InputError("a key is given twice, in different spellings", file, place or None)
        for key in (key for key in self.entries if key not in known):
            is_shared = place and key in (*_SHARED, *_TOP)
            hint = "; it holds for all alternatives, so write it above the first [heading]"
            raise self.error(key, f"unknown key{hint if is_shared else did_you_mean(key, known)}")

    def error(self, key: str, cause: str) -> InputError:
        return InputError(cause, self.file, self.inside(key))

    def inside(self, key: str) -> str:
        return ", ".join(filter(None, [self.place, key]))

    def text(self, key: str) -> str:
        if len(texts := self.texts(key)) > 1:
            raise self.error(key, "must be one text, not a list")
        return "".join(texts)

    def texts(self, key: str) -> tuple[str, ...]:
        items = _listed(self.entries.get(key, []))
        if any(type(item) not in (str, int) for item in items):
            raise self.error(key, 'must be text in quotes, or a list of such: ["Oak St", "Elm St"]')
        return tuple(str(item).strip() for item in items)

    def number(self, key: str, low: float = 0.0, high: float = 1e13) -> float | None:
        if (value := self.entries.get(key)) is None:
            return None
        if type(value) not in (int, float) or not low <= value <= high:
            raise self.error(key, f"{str(value)[:40]!r} is not a number from {low:g} to {high:g}")
        return float(value)

    def share(self, key: str, low: float = 0.0) -> float:
        value = self.entries.get(key, 0.0)
        try:
            share = (
                float(value.strip().removesuffix("%")) / 100 if str(value).strip().endswith("%") else value
            )
        except ValueError:
            share = math.nan
        if type(share) not in (int, float) or not low <= share < (10 if isinstance(value, str) else 1):
            raise self.error(key, f'{str(value)[:40]!r} is not a share; write 10 % as 0.1 or "10 %"')
        return float(share)

    def clock(self, key: str) -> float | None:
        if (value := self.entries.get(key)) is None:
            return None
        try:
            return parse_clock(value.isoformat() if isinstance(value, time) else str(value))
        except InputError as error:
            raise self.error(key, error.cause) from None

    def paths(self, key: str) -> list[str]:
        return [path for name in self.texts(key) for path in _found(name, self.file)]

    def settings(self) -> dict[str, Any]:
        given = {key: value for key, value in self.entries.items() if key in _SETTINGS}
        for key in given.keys() & {"controller", "forecaster", "plant"}:
            given[key] = self.text(key)
            if is_table(given[key]) or ".py:" in given[key]:
                given[key] = os.path.join(os.path.dirname(self.file), os.path.expanduser(given[key]))
        return given


def read_study(path: File) -> Study:
    file, settings = os.fspath(path), [name for name in _SETTINGS if name not in _UNFIT]
    top = _Table(read_toml(path), [*_TOP, *settings], file)
    if (version := top.entries.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise top.error("format_version", f"this rampmesh reads format {FORMAT_VERSION}, not {version!r}")
    if not top.texts("days"):
        raise top.error("days", 'name the days to simulate, such as days = ["road:1-30"]')
    if not (others := _listed(top.entries.get("alternative", []))):
        raise InputError("there is nothing to compare; add an [[alternative]] with a name and a change", file)
    own = [*_OWN, *(name for name in settings if name not in _SHARED)]
    given = top.entries.get("baseline", {})
    given = {"controller": given} if isinstance(given, str) else given
    proposals = [
        _proposal(_Table(given, [k for k in own if k not in ("against", *_MONEY[:2])], file, "baseline"), [])
    ]
    for number, content in enumerate(others, start=1):
        name = content.get("name") if isinstance(content, dict) else None
        proposals.append(_proposal(_Table(content, own, file, f"alternative {name or number!r}"), proposals))
    values = _values(top, proposals)
    seeds, window = int(top.number("seeds", 1, 10_000) or 1), (top.clock("from"), top.clock("to"))
    days, history = top.paths("days"), top.paths("history")
    return Study(file, top.text("name"), days, history, seeds, window, top.settings(), values, proposals)


def _proposal(table: _Table, earlier: list[Proposal]) -> Proposal:
    names = [proposal.name for proposal in earlier]
    name, against = (
        table.text("name") or "Baseline" * (not earlier),
        table.text("against") or "".join(names[:1]),
    )
    if not name or name in names:
        raise table.error("name", "each alternative needs a name of its own")
    if earlier and against not in names:
        raise table.error(
            "against", f"no alternative above this one is called {against!r}{did_you_mean(against, names)}"
        )
    if earlier and not table.entries.keys() - {"name", "against", *_MONEY}:
        raise InputError("it changes nothing", table.file, table.place)
    settings, storage = table.settings(), {}
    if isinstance(ramps := settings.get("storage"), dict):  # by ramp, whose names keep their spelling
        place = table.inside("storage")
        storage = {
            ramp: _Table({"n": veh}, "n", table.file, place).number("n", 1, 1e5) or 0.0
            for ramp, veh in ramps.items()
        }
        del settings["storage"]
    works = tuple(
        _stretch(table, key, each)
        for key in ("lane", "work_zone")
        for each in _listed(table.entries.get(key, []))
    )
    money = table.number("cost"), table.number("yearly_cost"), table.number("days_a_year", 0, 366)
    changes = _meters(table), table.texts("unmetered"), storage, works, table.share("growth", -0.99)
    return Proposal(name, against or None, settings, *changes, *money)


def _meters(table: _Table) -> tuple[str, ...] | int | str | None:
    """A bare number is a count, so an id that is a number must stand in a list."""
    given = table.entries.get("meters")
    if type(given) is int:
        return int(table.number("meters", 0, 1000) or 0) or ()
    if isinstance(given, str) and (word := given.strip().lower()) in ("all", "none"):
        return word if word == "all" else ()
    return None if given is None else table.texts("meters")


def _stretch(outer: _Table, key: str, content: Any) -> Stretch:
    is_zone = key == "work_zone"
    table = _Table(content, [*_PLACE, *("start", "end") * is_zone], outer.file, outer.inside(key))
    ends, links = tuple(filter(None, map(table.text, ("from", "to")))), table.texts("links")
    if len(ends) != (0 if links else 2):
        raise InputError(
            "give `from` and `to`, each a ramp or a link; or else `links`", table.file, table.place
        )
    lanes, capacity = table.number("lanes", 0 if is_zone else 0.1, 10), table.number("capacity", 100, 3000)
    lanes, zone = 1.0 if lanes is None else lanes, None
    if is_zone:
        start, end = table.clock("start"), table.clock("end")
        zone = WorkZone(start or 0.0, 31 * 86400.0 if end is None else end, lanes, capacity)
        if zone.end_s <= zone.start_s:
            raise table.error("end", "is not after the start; on the next day, 02:00 is 26:00")
    return Stretch(ends, links, lanes, capacity, zone)


def _values(top: _Table, proposals: list[Proposal]) -> Values | None:
    has_cost = any(proposal.cost or proposal.yearly_cost for proposal in proposals)
    if "values" not in top.entries and not has_cost:
        return None
    table = _Table(top.entries.get("values", {}), [spec.name for spec in fields(Values)], top.file, "values")
    has_first_cost = any(proposal.cost for proposal in proposals) or table.number("meter_cost")
    for key in ("vehicle_hour", "days_a_year", *["years"] * bool(has_first_cost)):
        if key not in table.entries:
            raise table.error(key, "is needed to set benefit against cost; there is no default")
    return Values(
        table.number("vehicle_hour") or 0.0,
        table.number("days_a_year", 0, 366) or 0.0,
        table.number("years", 1, 200),
        table.share("discount_rate"),
        table.number("spill_back_hour") or 0.0,
        table.number("meter_cost") or 0.0,
        table.number("meter_yearly_cost") or 0.0,
        table.text("currency"),
    )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _found(name: str, study: str) -> list[str]:
    """Paths count from the study's folder. What is no file there may be the name of an example."""
    home, name = os.path.dirname(study), os.path.expanduser(name)
    beside = os.path.join(home, name)
    if os.path.lexists(beside) or (":" in name and os.path.lexists(beside.rpartition(":")[0])):
        return [beside]
    matches = sorted(glob.glob(os.path.join(glob.escape(home), name)))
    return matches or [beside if os.sep in name else name]
