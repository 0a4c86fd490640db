"""From a network and its detector files to the surveys of their days."""

import os
from collections.abc import Collection, Sequence

import numpy as np

from ..dynamics.scenario import LinkKind, Scenario
from ..errors import InputError
from ..formats.detectors.loops import Loop
from ..formats.detectors.readings import Readings, read_readings
from ..formats.detectors.stations import (
    build_freeway,
    find_loops,
    find_stations,
    join_lanes,
    read_metadata,
    read_places,
    select_stations,
)
from ..formats.files.names import listed
from ..formats.files.text import File
from ..formats.scenarios import read_scenario
from .health import LEAST_COVERAGE
from .survey import DetectorData, Survey, survey


def as_paths(detectors: File | Sequence[File]) -> list[File]:
    return [detectors] if isinstance(detectors, str | os.PathLike) else list(detectors)


def read_detector_data(
    network: File | Scenario,
    paths: Sequence[File],
    stations: File | None = None,
    freeway: str | None = None,
    postmiles: tuple[float, float] | None = None,
    ignore: Collection[str] = (),
) -> tuple[DetectorData, list[str], list[Loop]]:
    """With notes on what was read, and the network's single detectors. The options are `calibrate`'s."""
    if not paths:
        raise InputError("give at least one detector file")
    loops: list[Loop] = []
    metadata = None if isinstance(network, Scenario) else read_metadata(network)
    if metadata is not None and not isinstance(network, Scenario):
        if stations is not None:
            raise InputError("--stations is for a scenario; metadata places its stations itself", network)
        chosen = select_stations(metadata, freeway, postmiles, network)
        readings = read_readings(paths, lanes := {station.id: station.lanes for station in chosen}, (), lanes)
        alive = np.any(readings.flow_veh_h > 0, axis=(0, 1))
        road, links = build_freeway(chosen, set(np.array(readings.stations)[alive]), network)
    else:
        road, links, loops = _scenario_and_stations(network, stations, freeway, postmiles)
        readings = _read_on(road, paths, links, loops)
        links, lanes_of_links = join_lanes(links, readings.only_lanes)
        if lanes_of_links:  # only the readings have told that some stations are single lanes
            readings = _read_on(road, paths, links, loops := [*loops, *lanes_of_links])
        # Readings may name links, unless the stations are known: then a shared number is a coincidence.
        if not links.keys() & set(readings.stations):
            links = {id_: id_ for id_ in readings.stations}
    notes = [*readings.notes, *(road.notes if metadata else ())]
    if not metadata and (unplaced := [id_ for id_ in readings.stations if id_ not in links]):
        notes.append(
            f"readings that name a link and not one of its stations are left out: {listed(unplaced)}"
        )
    for station in set(ignore) - links.keys():
        raise InputError(f"there is no station {station} on the network", place="--ignore")
    if road.events:
        notes.append(f"the network's {len(road.events)} events are dropped: the readings show what happened")
    return DetectorData(road, readings, links, ignore, metadata is not None, paths[0]), notes, loops


def _read_on(road: Scenario, paths: Sequence[File], links: dict[str, str], loops: list[Loop]) -> Readings:
    lanes = {name: road.link[id_].lanes for name, id_ in ({id_: id_ for id_ in road.link} | links).items()}
    return read_readings(paths, [*links, *road.link], loops, lanes)


def _scenario_and_stations(
    network: File | Scenario, table: File | None, freeway: str | None, postmiles: tuple[float, float] | None
) -> tuple[Scenario, dict[str, str], list[Loop]]:
    road = network if isinstance(network, Scenario) else read_scenario(network)
    if freeway is not None or postmiles is not None:
        raise InputError("--freeway and --postmiles are for PeMS station metadata, not a scenario", road.file)
    if any(link.kind in (LinkKind.INLET, LinkKind.OUTLET) for link in road.links):
        raise InputError("this is one region's part of a network; calibrate the whole", road.file)
    loops = [] if isinstance(network, Scenario) else find_loops(network)
    if table is not None:
        links, own = read_places(table, road)
        return road, links, own or loops
    return road, {} if isinstance(network, Scenario) else find_stations(network, road), loops


def survey_days(data: DetectorData) -> tuple[Survey, list[Survey]]:
    """Of the mean day, and of each day."""
    days = range(len(data.readings.days))
    usual = survey(data, days)
    return usual, [survey(data, [day], usual) for day in days]


def usable_days(data: DetectorData) -> tuple[DetectorData, list[str]]:
    """Without days that would be mostly invented, such as one of which a file has only a few minutes."""
    readings = data.readings
    if None in readings.days:
        raise InputError("telling days apart needs readings with dates, such as 2025-03-04 07:00", data.file)
    kinds = [data.road.link[data.links[s]].kind if s in data.links else None for s in readings.stations]
    on_road = [kind in (LinkKind.MAINLINE, LinkKind.ENTRANCE) for kind in kinds]
    periods = (readings.flow_veh_h[..., on_road] > 0).any(axis=2).sum(axis=1)
    usable, errors = [], {}
    for day, date in enumerate(readings.days):
        try:
            if periods[day] < LEAST_COVERAGE * periods.max():
                raise InputError(f"it has mainline readings for {periods[day]} of {periods.max()} periods")
            survey(data, [day])
            usable.append(day)
        except InputError as error:
            errors[date] = error
    if not usable:
        raise errors[readings.days[periods.argmax()]]
    return data.of_days(usable), [f"{date} is left out: {error.cause}" for date, error in errors.items()]
