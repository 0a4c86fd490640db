"""Writing any scenario in the native format: a folder of tables, or one workbook."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..dynamics.scenario import Scenario
from ..errors import InputError
from .counts import with_counts
from .counts.profile import Day, read_day, with_flows
from .detectors.loops import LOOP_FILE, loop_table
from .detectors.stations import STATION_FILE, find_loops, find_stations, station_table
from .files.folders import staged_folder
from .files.tables import write_table
from .files.text import File
from .files.workbook import write_workbook
from .maps import ALL, NO_TRAFFIC, Blank, Freeway, blank, find_map, read_map, routes_in
from .maps.planned import is_planning_network, read_planned
from .scenarios import read_scenario
from .scenarios.native import sheets_of, write_files
from .scenarios.places import with_names
from .scenarios.validation import Findings, validate

FORMS = ("csv", "xlsx")


def convert_scenario(
    source: Scenario | File,
    out: File,
    to: str | None = None,
    freeway: Freeway = None,
    direction: str | None = None,
    names: File | None = None,
    *,
    counts: File | Sequence[File] = (),
    load: float | None = None,
    profile: File | None = None,
    trips: File | None = None,
) -> Scenario:
    """Write `source`, with the places of its detector stations if it has any, or the freeways of a map."""
    workbook, day = workbook_path(out, to), read_day(profile)
    files = [counts] if isinstance(counts, str | os.PathLike) else list(counts)
    scenario, more, stations, loops = _read(source, freeway, direction, trips, day)
    if names is not None:
        scenario = with_names(scenario, names, stations)
    if files or load is not None:
        scenario, balance = with_counts(scenario, files, load, day, stations, loops)
        scenario = replace(scenario, notes=tuple(note for note in scenario.notes if note != NO_TRAFFIC))
        more = {name: table for name, table in more.items() if name not in ("demand", "split")}
        more |= {"balance": balance} if files else {}
        validate(scenario)
    elif profile and not any(day.name in note for note in scenario.notes):
        raise InputError("a profile spreads the traffic of --counts, --load or --trips", profile, "--profile")
    more |= {"station": station_table(stations)} if stations else {}
    more |= {"detector": loop_table(loops)} if loops else {}
    timed, inputs = "demand" not in more, [source, names, profile, trips, *files]
    if workbook:
        with staged_folder(workbook.parent, inputs=inputs, shared=True) as stage:
            write_workbook(stage / workbook.name, sheets_of(scenario, timed) | more)
        return scenario
    outdated = [] if isinstance(source, Scenario) else [STATION_FILE, LOOP_FILE, "assumed.csv", "balance.csv"]
    with staged_folder(out, outdated, inputs=inputs) as stage:
        write_files(scenario, stage, timed)
        for name, (header, rows) in more.items():
            write_table(stage / f"{name}.csv", header, rows)
    return scenario


def _read(
    source: Scenario | File, freeway: Freeway, direction: str | None, trips: File | None, day: Day
) -> Blank:
    if isinstance(source, Scenario):
        validate(source)
        found = Blank(source, {}, {}, [])
    elif map_ := find_map(source):
        found, freeway, direction = read_map(map_, freeway, direction), None, None
    elif is_planning_network(source, asked=bool(freeway or trips)):
        routes = routes_in(freeway) or [str(freeway or ALL)]
        found, freeway, trips = _with_trips(Path(source), routes, trips, day), None, None
    else:
        scenario = read_scenario(source)
        found = Blank(scenario, {}, find_stations(source, scenario), find_loops(source))
    for flag, value, cause in (
        ("--trips", trips, "only a TNTP or GMNS network has zones for trips"),
        (
            "--freeway",
            freeway,
            "this is a whole scenario; only a map or a planning network has freeways to choose",
        ),
        ("--direction", direction, "only a map (OpenStreetMap, SUMO's or IRIS's) has directions to choose"),
    ):
        if value:
            raise InputError(cause, found.scenario.file or found.scenario.name, flag)
    return found


def _with_trips(path: Path, routes: Sequence[str], trips: File | None, day: Day) -> Blank:
    findings = Findings(str(path))
    layout, flows = read_planned(path, trips, routes, findings)
    scenario, tables, *_ = blank(
        path.absolute().name.partition(".")[0].removesuffix("_net"), layout, findings
    )
    origin = "the trips, at user equilibrium on the whole network, are taken for the busiest hour"
    scenario = replace(scenario, notes=tuple(note for note in scenario.notes if note != NO_TRAFFIC))
    validate(
        scenario := with_flows(scenario, {turn: np.array(flow) for turn, flow in flows.items()}, day, origin)
    )
    return Blank(scenario, {"assumed": tables["assumed"]}, {}, [])


def workbook_path(out: File, to: str | None) -> Path | None:
    """Where the workbook goes, if one is asked for. `out` is its name or its folder."""
    named = Path(out).suffix.lower() == ".xlsx"
    if to not in (None, *FORMS):
        raise InputError(f"must be {' or '.join(FORMS)}, not {to!r}", place="--to")
    if named and to == "csv":
        raise InputError("CSV tables need a folder, but this is the name of a workbook", out)
    return Path(out) if named else Path(out, "scenario.xlsx") if to == "xlsx" else None
