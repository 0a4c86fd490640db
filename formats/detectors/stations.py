"""Which link each detector station is on, and a freeway built from PeMS station metadata."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Link, LinkKind, Scenario
from ...errors import InputError
from ..files.names import WHOLE, Names
from ..files.tables import Source, Table, column_name, parse_table, read_table, whole_id
from ..files.text import File, read_text
from ..files.workbook import Content, Sheet, is_workbook, read_sheets
from ..files.xmltree import parse_xml
from ..scenarios.draft import DEFAULT_FREE_SPEED_KM_H, DEFAULT_LANE_CAPACITY_VEH_H, KM_PER_MILE, Diagram
from ..scenarios.sources import tables_of
from .loops import ID_ALIASES, Loop, read_loops
from .pems_site import Report, find_report

STATION_FILE = "station.csv"
SHORTEST_CELL_KM = 0.25  # traffic at 120 km/h crosses this in the longest default step

_ALIASES = {name: column for name, column in ID_ALIASES.items() if name != "site"}  # which may be a street
_METADATA = ("id", "fwy", "dir", "abs_pm", "type", "lanes")


class Station(NamedTuple):
    """A row of PeMS metadata."""

    id: str
    freeway: str  # with its direction: 210W
    postmile: float
    type: str
    lanes: float
    name: str


def read_places(source: Source, scenario: Scenario | None) -> tuple[dict[str, str], list[Loop]]:
    """The link of each station, and its loops if the table has a row for each."""
    links: dict[str, str] = {}
    lanes: dict[str, set[str]] = defaultdict(set)
    names = Names(scenario.link if scenario else ())
    table = read_table(source, (("station_id", "detector_id"), "link_id"), _ALIASES)
    ids = [name for name in ("station_id", "detector_id") if name in table.position]
    for row in table:
        station, link = whole_id(row.required(ids[0])), names.spelt(row.required("link_id"))
        if scenario and link not in scenario.link:
            raise row.error(f"the network has no link {link}", "link_id")
        if links.setdefault(station, link) != link:
            raise row.error(f"station {station} is already on link {links[station]}")
        lanes[station].add(whole_id(row.text("lane")).casefold())
    if len(ids) == 2 and all(row.text("detector_id") for row in table):
        return links, read_loops(source)
    only = {id_: min(own) for id_, own in lanes.items() if len(own) == 1}
    return join_lanes(links, {id_: lane for id_, lane in only.items() if column_name(lane) not in WHOLE})


def join_lanes(links: Mapping[str, str], lanes: Mapping[str, str]) -> tuple[dict[str, str], list[Loop]]:
    """Where the ids on a link are of different `lanes`, they are the loops of one station, such as L1+L2."""
    on_link: dict[str, list[str]] = defaultdict(list)
    for id_ in (id_ for id_ in links if id_ in lanes):
        on_link[links[id_]].append(id_)
    loops = {
        id_: Loop(id_, "+".join(ids), lane=lanes[id_], link=link)
        for link, ids in on_link.items()
        for id_ in ids * (len({lanes[id_] for id_ in ids}) > 1)
    }
    joined = {loops[id_].station if id_ in loops else id_: link for id_, link in links.items()}
    return joined, list(loops.values())


def station_table(stations: Mapping[str, str]) -> Content:
    return ("station_id", "link_id"), list(stations.items())


def find_stations(source: File, scenario: Scenario) -> dict[str, str]:
    """The link of each station that a scenario's own files name."""
    if not os.path.exists(source):
        return {}
    if tables := tables_of(Path(source)):
        table = tables.find("station")
        return read_places(table, scenario)[0] if table else {}
    root = parse_xml(read_text(source), source)
    links = {
        sensor.get("sensor_id_original") or sensor.get("vds") or sensor.get("id", ""): sensor.get("link_id")
        or sensor.get("link", "")
        for sensor in root.iter("sensor")
    }
    if root.tag == "aurorarnm":  # its corridors name a node after the PeMS station just beyond it
        after = {link.from_node: link.id for link in scenario.links if link.kind is LinkKind.MAINLINE}
        for node in root.iter("node"):
            if match := re.match(r"(?:vds_?)?(\d{6,8})\b", node.get("name", ""), re.IGNORECASE):
                links.setdefault(match[1], after.get(node.get("id"), ""))
    return {station: link for station, link in links.items() if station and link in scenario.link}


def find_loops(source: File) -> list[Loop]:
    """The single detectors that a scenario's own files list."""
    tables = tables_of(Path(source)) if os.path.exists(source) else None
    if tables and (table := tables.find("detector")):
        return read_loops(table)
    return read_places(table, None)[1] if tables and (table := tables.find("station")) else []


def read_metadata(source: File) -> list[Station] | None:
    """The stations of a PeMS metadata file, or None if this is something else."""
    sheets = read_sheets(source) if is_workbook(source) else None
    if sheets and (report := find_report(sheets)) and (contoured := _of_contours(sheets[0], report)):
        return contoured
    if (table := _metadata_table(source, sheets)) is None:
        return None
    stations = [
        Station(
            whole_id(row.required("id")),
            whole_id(row.text("fwy")) + row.text("dir").upper()[:1],
            row.number("abs_pm"),
            row.text("type").upper(),
            max(row.optional_number("lanes") or 1.0, 1.0),
            row.text("name"),
        )
        for row in table
        if row.text("abs_pm")
    ]
    for station in stations:
        if abs(station.postmile) > 1e4 or station.lanes > 20:
            raise InputError(
                "its postmile or its number of lanes is too large", source, f"station {station.id}"
            )
    return list(dict.fromkeys(stations))


def _of_contours(sheet: Sheet, report: Report) -> list[Station]:
    """Contours from PeMS's web site place their stations. A lane point is one lane's reading."""
    if not {"postmile_abs", "vds"} <= set(map(column_name, sheet.rows[0][1])):
        return []
    if not (named := re.fullmatch(r"\D*(\d+)\W*([NSEW])", report.segment)):
        raise InputError(f"{report.segment[:40]!r} is no freeway and direction", sheet.file)
    stations: dict[str, Station] = {}
    for row in read_table(sheet, ("vds", "postmile_abs", "lane_points")):
        if (id_ := whole_id(row.required("vds"))) not in stations:
            postmile, lanes = row.number("postmile_abs"), row.number("lane_points")
            if abs(postmile) > 1e4 or not 1 <= lanes <= 20:
                raise row.error("its postmile or its number of lanes is impossible")
            stations[id_] = Station(id_, named[1] + named[2], postmile, report.lane_type or "ML", lanes, "")
    return list(stations.values())


def _metadata_table(source: File, sheets: list[Sheet] | None) -> Table | None:
    if not os.path.isfile(source):
        return None
    if sheets is not None:
        cells = (cell for sheet in sheets for _, cells in sheet.rows[:30] for cell in cells)
        return read_table(source, _METADATA) if "abs_pm" in map(column_name, cells) else None
    if not re.search(r"(?i)abs[_ ]pm", (text := read_text(source))[:5000]):
        return None
    if "\t" in text[:5000]:
        text = re.sub(r'(?m)^[^"\n]*"[^"\n]*$', lambda line: line[0].replace('"', ""), text)  # as in 6" PIPE
    return parse_table(text, source, _METADATA)


def _once_each(stations: Iterable[Station], reporting: Collection[str], file: File) -> list[Station]:
    """Metadata of two dates may have been pasted together."""
    first: dict[str, Station] = {}
    for station in stations:
        other = first.setdefault(station.id, station)
        if station.id in reporting and other[:-1] != station[:-1]:
            both = (f"{s.type} of {s.lanes:g} lanes at {s.freeway} {s.postmile:g}" for s in (other, station))
            raise InputError(
                f"station {station.id} is listed twice, as {' and as '.join(both)}; keep one", file
            )
    return list(first.values())


def select_stations(
    stations: Iterable[Station], freeway: str | None, postmiles: tuple[float, float] | None, file: File
) -> list[Station]:
    chosen = list(stations)
    if freeway is not None:
        names = sorted({station.freeway for station in chosen})
        wanted = re.sub(r"^\D*|[\s-]", "", freeway.upper())  # I-210 W is 210W
        if wanted not in names:
            raise InputError(f"there is no station on {freeway}; there are {', '.join(names)}", file)
        chosen = [station for station in chosen if station.freeway == wanted]
    if postmiles is not None:
        chosen = [station for station in chosen if min(postmiles) <= station.postmile <= max(postmiles)]
    if not chosen:
        raise InputError("no station lies on this stretch of freeway", file)
    return chosen


def build_freeway(
    stations: Iterable[Station], reporting: Collection[str], file: File
) -> tuple[Scenario, dict[str, str]]:
    """A cell around each mainline station, with the ramps at the borders between cells. It has no traffic.

    The freeway runs from the first to the last mainline station in `reporting`.
    """
    everywhere = _once_each(stations, reporting, file)
    mainline = [station for station in everywhere if station.type == "ML" and station.id in reporting]
    if len(freeways := sorted({station.freeway for station in mainline})) > 1:
        raise InputError(f"the readings cover {', '.join(freeways)}; choose one with --freeway", file)
    if len({station.postmile for station in mainline}) < 2:
        raise InputError("a freeway needs readings from mainline (ML) stations at two places or more", file)
    sign = 1 if freeways[0][-1:] in ("N", "E") else -1  # postmiles rise to the north and the east
    here = sorted((s for s in everywhere if s.freeway == freeways[0]), key=lambda s: sign * s.postmile)
    km = {station.id: sign * station.postmile * KM_PER_MILE for station in here}
    first, last = (pick(km[station.id] for station in mainline) for pick in (min, max))
    centres: list[Station] = []
    links: dict[str, str] = {}
    for station in (s for s in here if s.type == "ML" and first <= km[s.id] <= last):
        if not centres or km[station.id] - km[centres[-1].id] >= SHORTEST_CELL_KM:
            centres.append(station)
        elif any(
            s.type in ("OR", "FR", "FF") and km[centres[-1].id] <= km[s.id] <= km[station.id] for s in here
        ):
            continue  # too close for a cell of its own, yet it sees other traffic than the one before
        links[station.id] = centres[-1].id
    if len(centres) < 2:
        raise InputError(
            f"the mainline stations lie within {SHORTEST_CELL_KM * 1000:g} m of each other", file
        )
    middles = np.array([km[station.id] for station in centres])
    lengths = np.gradient(middles).round(4).tolist()
    borders = [float(middles[0]) - lengths[0] / 2, *((middles[1:] + middles[:-1]) / 2).tolist()]

    def link(station: Station, kind: LinkKind, start: int | None, end: int | None) -> Link:
        nodes = (None if node is None else f"n{node}" for node in (start, end))
        capacity = DEFAULT_LANE_CAPACITY_VEH_H * station.lanes
        plain = Link(station.id, kind, next(nodes), next(nodes), 0.0, station.lanes, capacity)
        postmile = round(sign * borders[(end or 0) if start is None else start] / KM_PER_MILE, 3)
        return replace(plain, name=station.name, postmile=postmile)

    network = [link(centres[0]._replace(id="entrance", name=""), LinkKind.ENTRANCE, None, 0)]
    for index, station in enumerate(centres):
        cell = link(station, LinkKind.MAINLINE, index, index + 1)
        diagram = Diagram.completed(cell.capacity_veh_h, DEFAULT_FREE_SPEED_KM_H, None, None)
        network.append(replace(cell, length_km=lengths[index], **diagram._asdict()))
    for station in (s for s in here if s.type in ("OR", "FR")):
        # A mainline station at a ramp's postmile stands before an on-ramp and after an off-ramp.
        node = int(np.searchsorted(middles, km[station.id], "right" if station.type == "OR" else "left"))
        if 0 < node < len(centres):
            shape = (
                (LinkKind.ON_RAMP, None, node) if station.type == "OR" else (LinkKind.OFF_RAMP, node, None)
            )
            network.append(link(station, *shape))
            links[station.id] = station.id
    unplaced = [s.id for s in here if s.id in reporting and s.id not in links and first <= km[s.id] <= last]
    reason = "stations on HOV lanes or connectors, or too close to another to get a link, are left out"
    notes = (f"{reason}: {', '.join(unplaced)}",) if unplaced else ()
    return Scenario(freeways[0], tuple(network), notes=notes, file=os.fspath(file)), links
