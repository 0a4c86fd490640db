"""IRIS's readings: the files that it publishes every 30 seconds, and its daily archive."""

import datetime
import json
import math
import re
import zipfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Array
from ...errors import InputError
from ..files.packing import check_zip
from ..files.stamps import DAY_S, find_spelling, parse_stamp
from ..files.text import MEGABYTE, File, decoded, read_bytes, unpacked
from ..files.xmltree import attribute, number, parse_xml
from ..scenarios.draft import KM_PER_MILE
from .loops import ROAD, Loop
from .tracks import Harvest, Track, moment, speed_of

_SCANS_A_SECOND = 60  # of a loop that is occupied
_BINNED = re.compile(r"(?i)(?:.*/)?([^/.][^/]*)\.(v|s|c|op|o)([1-9]\d{0,4})")  # detector, kind, seconds
_COUNTS = re.compile(r"(?i)[^.]+\.(v([5-9]|[1-9]\d+)|vlog)")
_TYPES = {"v": "i1", "s": "i1", "c": ">i2", "op": ">i2", "o": ">i2"}  # o was op's name in older versions


class Sample(NamedTuple):
    """NaN where IRIS gives no value."""

    flow_veh_h: float  # of one detector; of a station, for each of its lanes
    speed_km_h: float
    occupancy: float  # from 0 to 1


class Period(NamedTuple):
    end: datetime.datetime  # by the local clock, without its zone
    length_s: float
    samples: dict[str, Sample]  # by detector or station; one that has failed is absent


def parse_samples(data: bytes, source: File = "det_sample.xml") -> Period:
    """One file as IRIS serves it, gzipped or not. `source` names it in errors."""
    text = decoded(unpacked(data, source), source).text
    try:
        stamp, length_s, samples = _of_json(text) if text.lstrip().startswith("{") else _of_xml(text, source)
        if not 1 <= length_s <= 3600:
            raise InputError(f"the period must be from 1 to 3600 s, not {length_s:g}")
        day, time_s, *_ = parse_stamp(stamp, find_spelling([stamp]))
        if day is None:
            raise InputError(f"the time_stamp {stamp[:40]!r} has no date")
    except InputError as error:
        raise InputError(error.cause, source, error.place) from None
    # Older versions stamp a file when they write it, 29 s after its period has ended.
    end = datetime.datetime.combine(day, datetime.time()) + datetime.timedelta(0, time_s - time_s % length_s)
    return Period(end, length_s, samples)


def add_periods(periods: Iterable[Period], file: str, harvest: Harvest) -> None:
    """The periods may be many thousands, so each is dropped once its wanted samples are kept."""
    loops: dict[str, Loop | None] = {}
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for end, length_s, samples in periods:
        start = moment(end.date(), 3600 * end.hour + 60 * end.minute + end.second - length_s)
        for name, sample in samples.items():
            if name not in loops:
                loops[name] = harvest.find(name)
            if loops[name]:
                rows[name].extend((start, length_s, *sample))
    partly = []
    for name, loop in loops.items():
        if loop is None:
            continue
        times, lengths, flow, speed, occupancy = np.array(rows[name]).reshape(-1, 5).T
        own = [other for other in harvest.loops.values() if other.station == loop.station]
        if not loop.id and (own or re.match(r"S\d", name)):  # of a station, IRIS gives the mean of its lanes
            loop = loop._replace(category="mean")
            main = {other.lane for other in own if other.category == "mainline"}
            flow = flow * (len(main) or harvest.lanes.get(loop.station, math.nan))
            partly += [name] * any(other.category in ROAD[1:] for other in own)
        harvest.tracks.append(_track(loop, times, lengths, flow, speed, occupancy, file))
    harvest.note("IRIS's station samples leave out the auxiliary, HOV and HOT lanes of", partly)


def is_archive(path: Path) -> bool:
    """YYYYMMDD.traffic, or the folder that IRIS fills before it packs it."""
    if path.is_dir():
        return any(_COUNTS.fullmatch(file.name) for file in path.iterdir())
    return path.is_file() and (path.suffix.lower() == ".traffic" or any(map(_COUNTS.fullmatch, _names(path))))


def read_archive(path: Path, harvest: Harvest) -> None:
    """A detector has a file for each kind: counts (.v30), speeds (.s30), and occupancy in scans (.c30) or in
    hundredths of a percent (.op30). The number is its period in seconds.
    """
    if path.is_dir():
        _add_day(
            path, [file.name for file in path.iterdir()], lambda n: read_bytes(path / n, MEGABYTE), harvest
        )
        return
    try:
        with zipfile.ZipFile(path) as archive:
            check_zip(archive, path, whole=False)
            _add_day(path, archive.namelist(), lambda name: archive.open(name).read(MEGABYTE), harvest)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the archive is damaged or cut short ({error})", path) from None


def _names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (OSError, ValueError, RuntimeError, zipfile.BadZipFile):
        return []


def _add_day(path: Path, names: list[str], read: Callable[[str], bytes], harvest: Harvest) -> None:
    try:
        day = datetime.date.fromisoformat(re.findall(r"\d{4}-?\d\d-?\d\d", path.absolute().name)[0])
    except (IndexError, ValueError):
        raise InputError("its name must hold its date, as in 20240305.traffic", path) from None
    files: dict[str, dict[tuple[str, int], str]] = defaultdict(dict)
    for found in filter(None, map(_BINNED.fullmatch, names)):
        files[found[1]][found[2].lower(), int(found[3])] = found[0]
    blind = []
    for detector, own in files.items():
        if loop := harvest.find(detector):
            bins = [(key[0], *_bins(read(name), *key, path / name)) for key, name in own.items()]
            length, flow, speed, occupancy = _combined(bins)
            has = np.isfinite(flow) | np.isfinite(speed)
            times, lengths = (
                moment(day, 0) + length * np.flatnonzero(has).astype(float),
                np.full(has.sum(), float(length)),
            )
            track = _track(loop, times, lengths, flow[has], speed[has], occupancy[has], str(path))
            harvest.tracks.append(track)
            if loop.category in ROAD and (flow > 0).any() and np.isnan(track.speed_km_h).all():
                blind.append(detector)
    harvest.note("there is neither speed nor occupancy, of detectors", blind)
    logged = (name.rpartition("/")[2][:-5] for name in names if name.lower().endswith(".vlog"))
    harvest.note(
        "logs of single vehicles (.vlog) are not read, of detectors",
        (id_ for id_ in logged if id_ not in files and harvest.find(id_)),
        unread=True,
    )


def _bins(data: bytes, kind: str, period_s: int, file: File) -> tuple[int, Array]:
    """A bin's length, and the day's values. IRIS may spread a period of over 30 s on bins of 30 s."""
    found = np.frombuffer(data, _TYPES[kind], len(data) // np.dtype(_TYPES[kind]).itemsize).astype(float)
    if DAY_S % period_s:
        raise InputError(f"a period of {period_s} s does not divide a day", file)
    period_s = 30 if period_s > 30 and len(found) > 25 * 3600 / period_s else period_s
    count = round(DAY_S / period_s)
    found = np.where(found >= 0, found, np.nan)[:count]
    return period_s, np.pad(found, (0, count - len(found)), constant_values=np.nan)


def _combined(bins: list[tuple[str, int, Array]]) -> tuple[int, Array, Array, Array]:
    """One period for all kinds, and the flow, speed and occupancy in each.

    It lasts at least 30 s, since a slow vehicle is counted in one short bin and covers the loop in several.
    """
    periods = [period for _, period, _ in bins]
    fine, length = math.gcd(*periods), min(math.lcm(30, *periods), round(DAY_S))
    flow, speed, occupancy = series = np.full((3, round(DAY_S / fine)), np.nan)
    for kind, period, found in bins:  # a detector whose period was changed has two files of a kind
        units = {"v": (0, 3600 / period), "s": (1, KM_PER_MILE), "c": (2, 1 / (period * _SCANS_A_SECOND))}
        row, unit = units.get(kind, (2, 1e-4))
        series[row] = np.where(np.isnan(series[row]), np.repeat(found * unit, period // fine), series[row])

    def mean(values: Array, weights: Array) -> Array:
        weights = np.where(np.isfinite(values), weights, 0.0).reshape(-1, length // fine)
        total = weights.sum(axis=1)
        sums = (np.nan_to_num(values).reshape(weights.shape) * weights).sum(axis=1)
        return sums / np.where(total, total, np.nan)

    even, vehicles = np.ones_like(flow), np.nan_to_num(flow, nan=1.0) + 1e-9
    pace = mean(1 / np.where(speed > 0, speed, np.nan), vehicles)
    return length, mean(flow, even), 1 / pace, mean(occupancy, even)


def _track(
    loop: Loop, times: Array, lengths: Array, flow: Array, speed: Array, occupancy: Array, file: str
) -> Track:
    if loop.category in ROAD:
        speed = np.where(speed > 0, speed, speed_of(flow, occupancy, loop.field_ft))
    return Track(loop, times, lengths, flow, speed, file)


def _of_xml(text: str, source: File) -> tuple[str, float, dict[str, Sample]]:
    root = parse_xml(text, source)
    if root.tag != "traffic_sample":
        raise InputError(f"XML that starts with <{root.tag}> holds no readings; IRIS's is <traffic_sample>")
    samples = {
        attribute(sample, "sensor"): _sample(sample.get("flow"), sample.get("speed"), sample.get("occ"))
        for sample in root.iter("sample")
    }
    return attribute(root, "time_stamp"), number(root, "period", 30.0), samples


def _of_json(text: str) -> tuple[str, float, dict[str, Sample]]:
    try:
        content = json.loads(text)
        samples = {station: _sample(*(pair or ())[:2]) for station, pair in content["samples"].items()}
        return str(content["time_stamp"]), float(content.get("period", 30)), samples
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        raise InputError("this JSON is not IRIS's station_sample, with time_stamp and samples") from None


def _sample(flow: str | None = None, speed: str | None = None, occupancy: str | None = None) -> Sample:
    return Sample(_value(flow), KM_PER_MILE * _value(speed), _value(occupancy) / 100)


def _value(text: str | None) -> float:
    if text is None or str(text).upper() in ("", "UNKNOWN"):
        return math.nan
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a number") from None
    return value if 0 <= value < 1e6 else math.nan
