"""REGION.toml: all that one operator's process is told. Paths are relative to it."""

import datetime
import os
import re
import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from ..deployments.layout import check_name, parse_toml
from ..errors import InputError
from ..formats.files.clock import parse_clock
from ..formats.files.text import MEGABYTE, File, read_text
from ..plants.live.locks import REASONS
from ..plants.live.web import Site, is_url
from ..settings import Settings

REGION_FILE = "region.toml"
# What a real road is like, unless the file says otherwise. "road" is a plant that is not the agents' model.
ON_THE_ROAD: dict[str, Any] = {
    "actuators": "field",
    "devices": "meters",
    "sensors": "detectors",
    "plant": "road",
}
# These concern a simulation, or were settled when the road was divided.
NOT_FOR_A_REGION = (
    *("agents", "partition", "cuts", "cell_km", "divert", "compliance", "warm_up", "diagrams", "tuning_runs"),
    *(
        "detector_gaps",
        "dead_loops",
        "processes",
        "in_one_process",
        "address",
        "add_meters",
        "units",
        "training",
        "kill",
        "realtime",
    ),
)

Positive = Annotated[float, Meta(gt=0)]
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):([0-9]{1,5})")


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class NeighbourTable(Table, frozen=True):
    address: str
    public_key: str  # a file


class FieldTable(Table, frozen=True):
    feed: str | None = None  # IRIS's det_sample, as a file or a URL
    replay: tuple[str, ...] = ()  # or recorded files
    date: datetime.date | None = None  # the one to replay; default: all of them
    speed: Positive | None = None  # of the road's time; a replay with none goes as fast as it can
    start: datetime.datetime | None = (
        None  # with `at`, what the road's clock shows when this machine's shows that
    )
    at: datetime.datetime | None = None
    clock: str | None = None  # the URL of a rehearsal's, whose road waits for the regions


class IrisTable(Table, frozen=True):
    url: str
    user: str
    password_file: str
    write_rates: bool = False
    reason: str = "testing"
    lowest_rate: Annotated[int, Meta(gt=0)] = 240
    highest_rate: Annotated[int, Meta(gt=0)] = 1714
    meters: dict[str, str] = {}  # IRIS's name by link id, where it is not that id


class LocalTable(Table, frozen=True):
    """One ramp's ALINEA, for when there is no plan."""

    watches: str
    target: Positive
    gain: Positive


class Config(Table, frozen=True, kw_only=True, rename={"from_": "from"}):
    format_version: Literal[1, "1"] = 1
    name: str
    timezone: str = "UTC"
    road: str = "."
    history: tuple[str, ...] = ()
    history_days: Annotated[int, Meta(ge=0, le=100)] | None = None  # 0: it learns none
    usual: str | None = None
    detectors: str = "detector.csv"
    log: str = "log"
    from_: Any = None  # as --from and --to take them
    to: Any = None
    listen: str = "127.0.0.1:7400"
    status: str | None = None
    secret_key: str | None = None  # default: NAME.key
    silence_s: Annotated[float, Meta(ge=0.1, le=600)] = 10.0
    muster_s: Annotated[float, Meta(ge=0, le=600)] = 15.0
    neighbours: dict[str, NeighbourTable] = {}
    field: FieldTable = FieldTable()
    iris: IrisTable | None = None
    settings: dict[str, Any] = {}
    local: dict[str, LocalTable] = {}

    @property
    def zone(self) -> zoneinfo.ZoneInfo:
        return zoneinfo.ZoneInfo(self.timezone)

    @property
    def key_file(self) -> str:
        return self.secret_key or f"{self.name}.key"

    @property
    def writes(self) -> bool:
        return self.iris is not None and self.iris.write_rates


def find_config(path: File) -> Path:
    return Path(path, REGION_FILE) if os.path.isdir(path) else Path(path)


def read_config(path: Path) -> Config:
    try:
        config = msgspec.convert(parse_toml(read_text(path, MEGABYTE), path), Config)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        raise InputError(cause.replace("Object ", "it "), path, place.rstrip("`") or None) from None
    check_name(config.name, path, "name")
    check_zone(config.timezone, path, "timezone")
    addresses = {f"neighbours.{name}.address": each.address for name, each in config.neighbours.items()}
    for place, address in ({"listen": config.listen, "status": config.status} | addresses).items():
        if address is not None and not ((match := _ADDRESS.fullmatch(address)) and 0 < int(match[2]) < 2**16):
            raise InputError(f"{address[:80]!r} is not HOST:PORT", path, place)
    feed = config.field.feed if is_url(config.field.feed or "") else None
    urls = {
        "field.feed": feed,
        "field.clock": config.field.clock,
        "iris.url": config.iris.url if config.iris else None,
    }
    for place, url in urls.items():
        if url is not None:
            with _at(path, place):
                Site(url)
    if config.iris and config.writes and config.iris.reason not in REASONS:
        cause = f"must be {' or '.join(REASONS)}: IRIS's web client shows any other lock as none"
        raise InputError(cause, path, "iris.reason")
    return config


def hours_of(config: Config, path: Path) -> tuple[float | None, float | None]:
    """As in a --config file, a number is read like the same text: 1500 is 15:00."""

    def seconds(clock: Any, place: str) -> float | None:
        with _at(path, place):
            return None if clock is None else parse_clock(str(clock))

    return seconds(config.from_, "from"), seconds(config.to, "to")


@contextmanager
def _at(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, path, place) from None


def check_zone(name: str, path: Path | None, place: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise InputError(f"{name[:80]!r} is not a time zone such as America/Chicago", path, place) from None


def settings_of(config: Config, path: Path) -> Settings:
    given = {name.replace("-", "_"): value for name, value in config.settings.items()}
    for name in given.keys() - (Settings.__dataclass_fields__.keys() - set(NOT_FOR_A_REGION)):
        raise InputError("is not a setting of `rampmesh run` that a region has", path, f"settings.{name}")
    for name in ("message_log", "law"):
        if given.get(name):
            given[name] = str(path.parent / str(given[name]))
    try:
        settings = Settings(**ON_THE_ROAD | given)
    except InputError as error:
        place = str(error.place).lstrip("-").replace("-", "_")
        raise InputError(error.cause, path, f"settings.{place}") from None
    for name in ("actuators", "sensors", *(["devices"] if config.writes else [])):
        if getattr(settings, name) != ON_THE_ROAD[name]:
            cause = f"must be {ON_THE_ROAD[name]!r}" + (
                ", since IRIS's locks set no signs" * (name == "devices")
            )
            raise InputError(cause, path, f"settings.{name}")
    return settings
