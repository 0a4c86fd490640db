"""Writing any scenario in the native format: a folder of tables, or one workbook."""

from pathlib import Path

from ..dynamics.scenario import Scenario
from ..errors import InputError
from .detectors.loops import LOOP_FILE, loop_table
from .detectors.stations import STATION_FILE, find_loops, find_stations, station_table
from .files.folders import staged_folder
from .files.tables import write_table
from .files.text import File
from .files.workbook import Content, write_workbook
from .maps import find_map, read_map
from .scenarios import read_scenario
from .scenarios.native import sheets_of, write_files
from .scenarios.places import with_names
from .scenarios.validation import validate

FORMS = ("csv", "xlsx")


def convert_scenario(
    source: Scenario | File,
    out: File,
    to: str | None = None,
    freeway: str | None = None,
    direction: str | None = None,
    names: File | None = None,
) -> Scenario:
    """Write `source`, with the places of its detector stations if it has any, or a corridor of a map."""
    workbook = workbook_path(out, to)
    more: dict[str, Content] = {}
    map_, stations = None, {}
    if isinstance(source, Scenario):
        validate(scenario := source)
    elif map_ := find_map(source):
        scenario, more = read_map(map_, freeway, direction)
    else:
        scenario = read_scenario(source)
        if stations := find_stations(source, scenario):
            more["station"] = station_table(stations)
        if loops := find_loops(source):
            more["detector"] = loop_table(loops)
    if not map_ and (freeway or direction):
        cause = (
            "this is a whole scenario; only a map (OpenStreetMap, SUMO's or IRIS's) has freeways to choose"
        )
        raise InputError(cause, scenario.file or scenario.name, "--freeway" if freeway else "--direction")
    if names is not None:
        scenario = with_names(scenario, names, stations)
    if workbook:
        with staged_folder(workbook.parent, inputs=[source, names], shared=True) as stage:
            write_workbook(stage / workbook.name, sheets_of(scenario, timed=not map_) | more)
        return scenario
    outdated = [] if isinstance(source, Scenario) else [STATION_FILE, LOOP_FILE, "assumed.csv"]
    with staged_folder(out, outdated, inputs=[source, names]) as stage:
        write_files(scenario, stage, timed=not map_)
        for name, (header, rows) in more.items():
            write_table(stage / f"{name}.csv", header, rows)
    return scenario


def workbook_path(out: File, to: str | None) -> Path | None:
    """Where the workbook goes, if one is asked for. `out` is its name or its folder."""
    named = Path(out).suffix.lower() == ".xlsx"
    if to not in (None, *FORMS):
        raise InputError(f"must be {' or '.join(FORMS)}, not {to!r}", place="--to")
    if named and to == "csv":
        raise InputError("CSV tables need a folder, but this is the name of a workbook", out)
    return Path(out) if named else Path(out, "scenario.xlsx") if to == "xlsx" else None
