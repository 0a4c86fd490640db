"""Sparse counts: a table of hourly or daily volumes, or single periods of IRIS's detectors."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Scenario
from ...errors import InputError
from ..detectors.iris import Period, parse_samples
from ..detectors.loops import ROAD, Loop
from ..detectors.tracks import values
from ..files.names import FlowUnit, Names, column_name, flow_column
from ..files.stamps import DAY_S
from ..files.tables import Table, read_table
from ..files.text import File, read_bytes, read_text
from ..files.workbook import is_workbook
from ..scenarios.demands import ALIASES, FLOW_WORDS, link_columns, part_of
from ..scenarios.timetables import Timed, read_times
from ..scenarios.validation import Findings
from .places import Places

_DAILY = re.compile(
    r"aadt|adt|awdt|aawt|dtv|(\w+_)?(veh|vehicles|kfz)_(per_)?(day|d|24_?h)|daily(_volume|_count|_traffic|_veh)?"
)
_HOURLY = re.compile(r"flow|(peak_hour|hourly)(_volume|_count|_flow|_veh)?")
_IDS = dict.fromkeys(("station_id", "station", "id"), "link_id")
_IDS |= {"lon": "longitude", "lng": "longitude", "lat": "latitude", "dir": "direction"}
_RAMP_WAYS = (("merge",), ("passage", "bypass"), ("queue",), ("exit",))  # each counts all of a ramp
_OTHER_LANES = 0.5  # what an auxiliary or managed lane carries, of a mainline lane's flow


class Count(NamedTuple):
    link: str
    start_s: float | None  # None: in the busiest hour
    seconds: float
    flow_veh_h: float


def read_counts(
    files: Sequence[File],
    scenario: Scenario,
    stations: Mapping[str, str],
    loops: Sequence[Loop],
    findings: Findings,
) -> list[Count]:
    """Several counts of one place and time of day, as on several dates, are averaged."""
    same: dict[tuple[str, float | None, float], list[float]] = defaultdict(list)
    links = {id_: id_ for id_ in scenario.link} | dict(stations)
    for file in files:
        if not is_workbook(file) and read_text(file).lstrip()[:1] in ("<", "{"):
            found = list(
                _of_period(parse_samples(read_bytes(file), file), scenario, stations, loops, findings)
            )
        else:
            found = list(_of_table(file, scenario, links, findings))
        if not found:
            raise InputError(
                f"no count is of this network, whose ids are like {', '.join(list(links)[-3:])}", file
            )
        for count in found:
            same[count[:3]].append(count.flow_veh_h)
    return [Count(links[id_], start, seconds, fmean(flows)) for (id_, start, seconds), flows in same.items()]


def _of_period(
    period: Period, scenario: Scenario, stations: Mapping[str, str], loops: Sequence[Loop], findings: Findings
) -> Iterator[Count]:
    """A loop that is dead counts nothing, as may any in 30 s. Only on the freeway is that implausible."""
    end, flows = period.end, {id_: sample.flow_veh_h for id_, sample in period.samples.items()}
    start_s = (3600 * end.hour + 60 * end.minute + end.second - period.length_s) % DAY_S
    members: dict[str, dict[tuple[str, str], list[float]]] = {station: {} for station in stations}
    for loop in (loop for loop in loops if loop.station in stations):
        lane = loop.id if loop.lane == "0" else loop.lane
        members[loop.station].setdefault((loop.category, lane), []).append(flows.get(loop.id, math.nan))
    empty, partly = [], []
    for station, own in members.items():
        lanes = {
            key: fmean([f for f in seen if not math.isnan(f)] or [math.nan]) for key, seen in own.items()
        }
        main = sum(category in ("mainline", "cd_lane") for category, _ in lanes)
        flow = _total(lanes)
        if station in flows and math.isnan(flow):  # IRIS gives the mean of a station's mainline lanes
            others = sum(category in ROAD[1:] for category, _ in lanes)
            flow = flows[station] * ((main + _OTHER_LANES * others) or scenario.link[stations[station]].lanes)
            partly += [station] * bool(others)
        if main and flow == 0:
            empty.append(station)
        elif not math.isnan(flow):
            yield Count(station, start_s, period.length_s, flow)
    findings.note("stations on the freeway that count nothing are left out", empty)
    findings.note(
        "a station sample lacks auxiliary and managed lanes; each is taken as half a lane, at", partly
    )


def _total(lanes: Mapping[tuple[str, str], float]) -> float:
    for way in (*_RAMP_WAYS, (*ROAD, "cd_lane")):
        flows = [flow for (category, _), flow in lanes.items() if category in way]
        if (
            flows
            and not math.isnan(sum(flows))
            and (way[0] != "passage" or any(k[0] == way[0] for k in lanes))
        ):
            return sum(flows)
    return math.nan


def _of_table(
    file: File, scenario: Scenario, links: Mapping[str, str], findings: Findings
) -> Iterator[Count]:
    """A row for each place and time, or a column for each place. Lanes and classes of vehicles add up."""
    table, names = (
        read_table(file, (("link_id", "longitude", "time", "time_s"),), ALIASES | _IDS),
        Names(links),
    )
    places = Places(scenario) if "longitude" in table.position else None
    spots = {row.line: row.text("link_id") or (places and places.link_of(row)) or "" for row in table}
    columns = (
        _flow_columns(table)
        if places or "link_id" in table.position
        else link_columns(table, names, findings)
    )
    table.join_thousands(columns)
    own = Findings(os.fspath(file))  # with a calendar of its own
    timed = read_times(table, lambda row: (spots[row.line], part_of(row)), own, steps=False)
    own.stop_if_any()
    findings.notes += (*own.notes, *table.notes)
    is_timed = bool({"time", "time_s"} & set(table.position))
    sums: dict[tuple[str, float | None, float], dict[str, list[float]]] = defaultdict(
        lambda: defaultdict(list)
    )
    unknown, gaps, step_s = list[str](), list[str](), _step_s(timed, spots)
    for column, (place, unit) in columns.items():
        numbers = dict(zip((row.line for row in table), values(table, column).tolist(), strict=True))
        for row, time_s, end_s in timed:
            text = place or spots[row.line]
            if math.isnan(numbers[row.line]):
                gaps += [f"line {row.line}"] * bool(row.text(column))
                continue
            if (id_ := names.find(text)) is None:
                unknown.append(text or f"line {row.line}")
                continue
            seconds = (
                DAY_S
                if unit.seconds == DAY_S
                else end_s - time_s
                if end_s
                else step_s or unit.seconds or 3600
            )
            lanes = scenario.link[links[id_]].lanes if unit.per_lane and not row.text("lane") else 1
            start_s = 0.0 if seconds >= DAY_S else time_s if is_timed else None
            flow = numbers[row.line] * lanes * 3600 / (unit.seconds or seconds)
            sums[id_, start_s, seconds][part_of(row)].append(flow)
    findings.note(f"negative counts and words in {table.name} are left out", gaps)
    findings.note(f"{table.name} has counts of places that are not on the network", unknown)
    for (id_, start_s, seconds), parts in sums.items():
        flow = fmean(parts[""]) if "" in parts else sum(map(fmean, parts.values()))
        yield Count(id_, start_s and start_s % DAY_S, min(seconds, DAY_S), flow)


def _flow_columns(table: Table) -> dict[int, tuple[str | None, FlowUnit]]:
    columns: dict[int, tuple[str | None, FlowUnit]] = {}
    for index, name in enumerate(map(column_name, table.titles)):
        seconds = DAY_S if _DAILY.fullmatch(name) else 3600.0 if _HOURLY.fullmatch(name) else None
        if unit := FlowUnit(seconds) if seconds else flow_column(name, (*FLOW_WORDS, "aadt", "peak_hour")):
            if unit.seconds is None and not {"time", "time_s"} & set(table.position):
                raise table.error(f"{table.titles[index]!r} is of no period; call it flow_veh_h or aadt")
            columns[index] = None, unit
    if not columns:
        raise table.error("no column has counts with their unit; call it flow_veh_h, count or aadt")
    return columns


def _step_s(timed: Sequence[Timed], spots: Mapping[int, str]) -> float | None:
    """Between the rows of one place. A count with no end lasts that long, and at most an hour."""
    times = defaultdict(set)
    for row, time_s, _ in timed:
        times[spots[row.line]].add(time_s)
    steps = [float(step) for own in times.values() for step in np.diff(sorted(own))]
    return min(*steps, 3600.0) if steps else None
