"""Writing any scenario in the native format: a folder of tables, or one workbook."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..dynamics.scenario import Scenario
from ..errors import InputError
from .counts.demand import with_counts
from .counts.profile import read_day
from .detectors.loops import LOOP_FILE, loop_table
from .detectors.stations import STATION_FILE, find_loops, find_stations, station_table
from .files.folders import staged_folder
from .files.tables import read_table, write_table
from .files.text import File
from .files.workbook import Content, write_workbook
from .maps import ALL, Freeway, Imported, find_map, read_map, routes_in
from .maps.planned import is_planning_network, read_planned
from .scenarios import read_scenario
from .scenarios.native import sheets_of, write_files
from .scenarios.places import with_names
from .scenarios.sources import tables_of
from .scenarios.validation import validate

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
    if load is not None and not 0 < load <= 2:
        raise InputError(f"must be a share of capacity, above 0 and at most 2, not {load:g}", place="--load")
    if not isinstance(source, Scenario) and is_planning_network(source, asked=bool(freeway or trips)):
        _refuse(
            source,
            "a planning network gives all directions, with its trips",
            direction=direction,
            counts=files,
        )
        routes = routes_in(freeway) or [str(freeway or ALL)]
        (scenario, more, stations, loops), load = read_planned(Path(source), routes, trips, load, day), None
    else:
        _refuse(source, "only a TNTP or GMNS network has zones for trips", trips=trips)
        if not files and load is None:
            _refuse(source, "it spreads the traffic of --counts, --load or trips", profile=profile)
        scenario, more, stations, loops = _read(source, freeway, direction)
    if names is not None:
        scenario = with_names(scenario, names, stations)
    if files or load is not None:
        scenario, balance = with_counts(scenario, files, load, day, stations, loops)
        more = {name: table for name, table in more.items() if name not in ("demand", "split")}
        more |= ({"balance": balance} if files else {}) | ({} if more else _assumed(source))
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


def _read(source: Scenario | File, freeway: Freeway, direction: str | None) -> Imported:
    if isinstance(source, Scenario):
        validate(source)
        found = Imported(source, {}, {}, [])
    elif map_ := find_map(source):
        return read_map(map_, freeway, direction)
    else:
        scenario = read_scenario(source)
        found = Imported(scenario, {}, find_stations(source, scenario), find_loops(source))
    cause = "this is a whole scenario; only a map or a planning network has freeways to choose"
    _refuse(source, cause, freeway=freeway, direction=direction)
    return found


def _assumed(source: Scenario | File) -> dict[str, Content]:
    """The table that a scenario has from its map, and that its notes speak of."""
    tables = None if isinstance(source, Scenario) or not os.path.exists(source) else tables_of(Path(source))
    if not tables or not (found := tables.find("assumed")):
        return {}
    table = read_table(found, ())
    return {"assumed": (table.titles, [[row.text(i) for i in range(len(table.titles))] for row in table])}


def _refuse(source: Scenario | File, cause: str, **flags: object) -> None:
    for flag in (flag for flag, value in flags.items() if value):
        raise InputError(
            cause, source.file or source.name if isinstance(source, Scenario) else source, f"--{flag}"
        )


def workbook_path(out: File, to: str | None) -> Path | None:
    """Where the workbook goes, if one is asked for. `out` is its name or its folder."""
    named = Path(out).suffix.lower() == ".xlsx"
    if to not in (None, *FORMS):
        raise InputError(f"must be {' or '.join(FORMS)}, not {to!r}", place="--to")
    if named and to == "csv":
        raise InputError("CSV tables need a folder, but this is the name of a workbook", out)
    return Path(out) if named else Path(out, "scenario.xlsx") if to == "xlsx" else None
