"""detector.csv: which of the feed's names is on which link, and what it measures."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from ..dynamics.estimation.readings import VEHICLE_KM
from ..dynamics.scenario import LinkKind, Scenario
from ..errors import InputError
from ..formats.detectors.loops import ROAD, Loop, loop_table
from ..formats.detectors.stations import find_loops, find_stations
from ..formats.files.tables import read_table, write_table
from ..formats.files.text import File
from ..formats.scenarios.sources import tables_of
from ..plants.live.health import Detector

KM_PER_FOOT = 0.0003048


def detectors_of(loops: Sequence[Loop], road: Scenario, file: File) -> list[Detector]:
    """Exits, green counts and the like are left out."""
    passed = {loop.link for loop in loops if loop.category == "passage"}
    detectors = []
    for loop in loops:
        if (link := road.link.get(loop.link)) is None:
            raise InputError(f"the road has no link {loop.link!r}", file, f"detector {loop.id}")
        measures = dict.fromkeys(ROAD, "mainline") if link.kind is LinkKind.MAINLINE else {}
        if link.is_source:
            measures = {} if link.id in passed else dict.fromkeys(("merge", *ROAD), "passage")
            measures |= {"passage": "passage", "queue": "queue"}
        if loop.category in measures:
            lane = "" if loop.lane in ("", "0") else f"{loop.category} {loop.lane}"  # IRIS's 0 is none
            field_km = loop.field_ft * KM_PER_FOOT
            detectors.append(
                Detector(loop.id, link.id, measures[loop.category], loop.station, field_km, lane)
            )
    if not any(each.measures == "mainline" for each in detectors):
        raise InputError("it lists no mainline detector; give each one's detector_id and link_id", file)
    return detectors


def as_stations(detectors: Iterable[Detector]) -> list[Detector]:
    """Recorded files are read by station, with its lanes added up."""
    stations = {each.station: each for each in detectors}
    return [
        Detector(name, each.link, "mainline" if each.measures == "mainline" else "passage", name, VEHICLE_KM)
        for name, each in stations.items()
    ]


def write_loops(path: Path, loops: Iterable[Loop], links: Collection[str]) -> None:
    write_table(path, *loop_table(loop for loop in loops if loop.link in links))


def loops_of(source: File, road: Scenario) -> list[Loop]:
    """A scenario's own, or else one for each of its stations; less those that calibration found faulty."""
    stations, faulty = find_stations(source, road), set()
    if (tables := tables_of(Path(source)) if os.path.exists(source) else None) and (
        table := tables.find("station")
    ):
        faulty = {
            row.text("station_id")
            for row in read_table(table, ())
            if row.text("status") not in ("", "healthy")
        }
    loops = find_loops(source) or [Loop(name, name) for name in stations]
    return [
        loop._replace(link=loop.link or stations.get(loop.station, ""))
        for loop in loops
        if loop.station not in faulty
    ]
