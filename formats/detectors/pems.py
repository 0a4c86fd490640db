"""Caltrans PeMS files, which have no header: station_5min, station_hour, station_raw and the live feed."""

import csv
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ...dynamics.scenario import Array
from ...errors import InputError
from ..files.stamps import find_spelling, parse_stamp
from ..files.tables import Record, Table, require_results
from ..files.timeline import grouped
from ..scenarios.draft import KM_PER_MILE
from .loops import USUAL_FIELD_FT, Loop
from .tracks import LEAST_OBSERVED_PERCENT, Harvest, Track, interval, moment, speed_of, values, whole

_LANES = 8
_PLACE = ("timestamp", "station", "district", "freeway", "direction", "lane type", "length")
_TITLES = {
    "totals": (*_PLACE, "samples", "observed", "flow", "occupancy", "speed"),
    "raw": (
        *_PLACE[:2],
        *(f"lane {n + 1} {name}" for n in range(_LANES) for name in ("flow", "occupancy", "speed")),
    ),
}
_STAMP = re.compile(r"(?=.{12}).*\d:\d\d")
_NUMBER = re.compile(r"-?[\d.,]*([eE][+-]?\d+)?")
_HEAD = 40  # lines in which the first row is looked for


def read_lines(lines: Iterator[str], file: str, harvest: Harvest) -> bool:
    """False if this is no PeMS file. Of a district's thousands of stations, only those asked for are kept."""
    head = list(islice(lines, _HEAD))
    for mark in ",;\t|":
        if form := _form([cell.strip() for cell in _cells(line, mark)] for line in head):
            break
    else:
        return False
    at, wanted = int(form != "feed"), {"": False}
    width = len(_TITLES["totals" if form == "totals" else "raw"]) + (form == "feed")
    records = []
    for number, line in enumerate(chain(head, lines), 1):
        id_ = "".join(line.split(mark, 2)[at : at + 1])
        if id_ not in wanted:
            wanted[id_] = _is_wanted(id_.strip(' "'), harvest)
        if wanted[id_] and len(cells := _cells(line, mark)) >= (
            width if form == "totals" else 5
        ):  # not cut short
            records.append((number, [sys.intern(cell.strip()) for cell in cells[:width]]))
    _read(records, form, mark, file, harvest)
    return True


def read_rows(rows: Sequence[Record], file: str, harvest: Harvest) -> bool:
    """The same, for a file that was kept as a sheet."""
    if form := _form([cells for _, cells in rows[:_HEAD]]):
        at = int(form != "feed")
        require_results((cell for _, cells in rows if len(cells) > 4 for cell in cells[:2]), file)
        kept = [(line, cells) for line, cells in rows if len(cells) > 1 and _is_wanted(cells[at], harvest)]
        _read(kept, form, ",", file, harvest)
    return bool(form)


def _cells(line: str, mark: str) -> list[str]:
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(mark)
    return next(csv.reader([line], delimiter=mark, skipinitialspace=True))


def _form(head: Iterable[list[str]]) -> str | None:
    has_header = False
    for cells in (cells for cells in head if len(cells) > 4):
        numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if _STAMP.match(cells[0]) and cells[1][:1].isdigit():
            if len(cells) > 9 and all(numbers[1:4]) and cells[4].upper() in ("N", "S", "E", "W"):
                return "totals"
            if all(numbers[1:]) and (len(cells) == len(_TITLES["raw"]) or not has_header):
                return "raw"
        if _STAMP.match(cells[-1]) and all(numbers[:-1]) and cells[1] == f"{len(cells) / 3 - 1:g}":
            return None if has_header else "feed"
        has_header |= sum(map(bool, cells)) > 2
    return None


def _is_wanted(text: str, harvest: Harvest) -> bool:
    if not harvest.names.find(text) and text[:1].isdigit():
        harvest.others[text] = None
    return bool(harvest.names.find(text))


def _read(records: list[Record], form: str, mark: str, file: str, harvest: Harvest) -> None:
    if form == "feed":  # station, lanes, then flow, speed and occupancy of each, and the time
        records = [
            (line, [c[-1], c[0], *(c[i + k] for i in range(2, len(c) - 3, 3) for k in (0, 2, 1))])
            for line, c in records
        ]
    titles = _TITLES.get(form, _TITLES["raw"])
    table = Table(file, titles, titles, 0, mark, records=records)
    spelling, known = find_spelling({cells[0] for _, cells in records}, day_first=False), {}
    for row in table:
        if (text := row.cells[0]) not in known:
            try:
                known[text] = moment(*parse_stamp(text, spelling)[:2])
            except InputError as error:
                raise row.error(error.cause, 0) from None
    times = np.array([known[cells[0]] for _, cells in records])
    groups = grouped(cells[1] for _, cells in records)
    stations = [(harvest.names.spelt(records[rows[0]][1][1]), rows) for rows in groups]
    if form == "totals":
        _add_totals(table, times, stations, harvest)
    else:
        _add_lanes(table, times, stations, harvest, 1000.0 if form == "feed" else 1.0)


def _add_totals(table: Table, times: Array, stations: list[tuple[str, list[int]]], harvest: Harvest) -> None:
    table.join_thousands(["flow"])
    step, name = interval(times), os.path.basename(table.file).lower()
    is_hourly = "station_hour" in name or (step >= 3600 and "5min" not in name)
    imputed = values(table, "observed") < LEAST_OBSERVED_PERCENT
    flow = np.where(imputed, np.nan, values(table, "flow")) * (1 if is_hourly else 12)
    speed = np.where(imputed, np.nan, values(table, "speed")) * KM_PER_MILE
    lengths = np.full(len(times), np.fmax(step, 3600.0 if is_hourly else 300.0))
    for station, rows in stations:
        harvest.lane_types[station] = "".join(table.records[rows[0]][1][5:6]).upper()
        harvest.tracks.append(
            Track(whole(station), times[rows], lengths[rows], flow[rows], speed[rows], table.file)
        )
    harvest.imputed |= dict.fromkeys(station for station, rows in stations if imputed[rows].any())


def _add_lanes(
    table: Table, times: Array, stations: list[tuple[str, list[int]]], harvest: Harvest, full: float
) -> None:
    """`full` is the occupancy of a loop that is never free."""
    widest = max((len(cells) for _, cells in table.records), default=2)
    lanes = [[values(table, i + k) for k in range(3)] for i in range(2, min(widest, len(table.titles)), 3)]
    if lanes and (interval(times) > 60 or np.mean(lanes[0][1] > full) > 0.5):
        raise InputError("the table has no header, yet it is not PeMS's 30-second file; add one", table.file)
    estimated = []
    for station, rows in stations:
        # Lanes that a station lacks are empty, as are those that have failed.
        count = max((n for n, lane in enumerate(lanes, 1) if np.isfinite(lane[0][rows]).any()), default=0)
        for number, (vehicles, occupancy, mph) in enumerate(lanes[:count], 1):
            flow, speed = 120 * vehicles[rows], KM_PER_MILE * mph[rows]
            if not (speed > 0).any() and (occupancy[rows] > 0).any():
                speed = speed_of(flow, occupancy[rows] / full, USUAL_FIELD_FT)
                estimated.append(station)
            loop = Loop(f"lane {number}", station, lane=str(number))
            harvest.tracks.append(Track(loop, times[rows], np.full(len(rows), 30.0), flow, speed, table.file))
    harvest.note(
        f"speeds are estimated from occupancy, for a field length of {USUAL_FIELD_FT:g} ft, at stations",
        estimated,
    )
