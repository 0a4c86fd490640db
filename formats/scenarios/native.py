"""The native scenario: scenario.toml with link.csv, demand.csv, split.csv and event.csv beside it.

A workbook holds the same as sheets.
"""

import datetime
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...dynamics.scenario import Link, LinkKind, Scenario
from ...errors import InputError
from ..files.clock import format_clock, parse_clock
from ..files.folders import staged_folder
from ..files.names import Names, whole_id
from ..files.stamps import DAY_S
from ..files.tables import column_name, read_table, write_table
from ..files.text import MEGABYTE, File, read_decoded
from ..files.workbook import Content
from .demands import demand_window, read_demands
from .draft import KM_PER_MILE
from .linktable import COLUMNS, Units, check_columns, link_table, read_link, read_link_table
from .sources import Tables
from .sources import find_file as find_file
from .timetables import is_clock_time, read_events, read_splits, timetables, with_remainders
from .validation import Findings, did_you_mean, links_at_nodes, validate

FORMAT_VERSION = 1

_KEYS = (
    "format_version",
    "name",
    "start",
    "end",
    "start_s",
    "end_s",
    "dt_s",
    "luck",
    "notes",
    "units",
    "report_units",
)
_TABLES = ("link", "demand", "split", "event")
_BESIDE = ("station", "detector", "fit", "assumed", "balance")
_KINDS = {kind.value.replace("_", ""): kind for kind in LinkKind} | {"freeway": LinkKind.MAINLINE}
_BLANK, _NO_EXITS = "a map has no traffic", "the table split is still empty, so nobody takes an off-ramp"
_HEADING = """\
# A rampmesh scenario. Its tables are link.csv, demand.csv, split.csv and event.csv in this folder.
# capacity is in veh/h a lane, and jam_density in veh/km a lane.
"""


def write_scenario(scenario: Scenario, folder: File) -> None:
    """Write a scenario into `folder`, from which `read_scenario` reads an equal one."""
    validate(scenario)
    with staged_folder(folder) as stage:
        write_files(scenario, stage)


def write_files(scenario: Scenario, folder: Path, timed: bool = True) -> None:
    """Unless `timed`, the start and the end are left to follow from the demand."""
    import tomli_w

    settings = _settings_of(scenario, timed) | {"units": {"length": "km", "speed": "km/h"}}
    (folder / "scenario.toml").write_text(_HEADING + tomli_w.dumps(settings), encoding="utf-8")
    for name, (header, rows) in _tables_of(scenario).items():
        write_table(folder / f"{name}.csv", header, rows)


def sheets_of(scenario: Scenario, timed: bool = True) -> dict[str, Content]:
    settings = _settings_of(scenario, timed) | {"length_unit": "km", "speed_unit": "km/h"}
    notes = [("note", note) for note in settings.pop("notes", ())]
    return {"scenario": (("key", "value"), [*settings.items(), *notes]), **_tables_of(scenario)}


def _tables_of(scenario: Scenario) -> dict[str, Content]:
    return {"link": link_table(scenario.links), **timetables(scenario)}


def _settings_of(scenario: Scenario, timed: bool) -> dict[str, Any]:
    settings: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": scenario.name}
    for key, time in (("start", scenario.start_s), ("end", scenario.end_s)) if timed else ():
        settings |= {key: format_clock(time)} if is_clock_time(time) else {f"{key}_s": float(time)}
    if scenario.dt_s is not None:
        settings["dt_s"] = float(scenario.dt_s)
    if scenario.luck:
        settings["luck"] = scenario.luck
    if scenario.miles:
        settings["report_units"] = "miles"
    if scenario.notes:
        settings["notes"] = list(scenario.notes)
    return settings


def read_native(path: Path, findings: Findings) -> Scenario:
    """`path` is the TOML file."""
    settings = _read_settings(path, findings)
    return _read_tables(Tables(path.parent), path.absolute().parent.name, settings, findings)


def read_workbook(path: Path, findings: Findings) -> Scenario:
    """The optional sheet `scenario` has the settings, as rows of a key and its value."""
    tables = Tables(path)
    settings: dict[str, Any] = {}
    sheet = tables.find("scenario")
    for row in read_table(sheet, ("key", "value"), {"setting": "key"}) if sheet else ():
        key, text = column_name(row.required("key")), row.text("value")
        if not text:
            continue
        if key in ("note", "notes"):
            settings.setdefault("notes", []).append(text)
        elif key in ("length_unit", "speed_unit"):
            settings.setdefault("units", {})[key.removesuffix("_unit")] = text
        elif key in settings:
            raise row.error(f"{key} is given twice")
        else:
            settings[key] = row.number("value") if key.endswith(("_s", "_version")) else text
    _check_settings(settings, str(sheet), findings)
    return _read_tables(tables, path.stem, settings, findings)


def _read_tables(tables: Tables, name: str, settings: Mapping[str, Any], findings: Findings) -> Scenario:
    units = Units(None, None)
    with findings.at("units"):
        given = _typed(settings, "units", dict, "a table") or {}
        for key in given.keys() - {"length", "speed"}:
            raise InputError(f"unknown key {key!r}; known are length and speed")
        units = Units.named(str(given.get("length", "")), str(given.get("speed", "")))
    changes = _changes(settings, findings)
    findings.calendar.start_s, findings.calendar.end_s = changes.get("start_s"), changes.get("end_s")
    links, units = _read_links(tables, units, findings)
    scenario = Scenario(name, links, miles=units.speed == KM_PER_MILE)
    demands, splits, events = scenario.demands, dict(scenario.splits), scenario.events
    with findings.at():
        if source := tables.find("demand"):
            demands = read_demands(source, links, findings)
        else:
            findings.note(f"there is no {tables.called('demand')}, so the network has no traffic")
    with findings.at():
        if source := tables.find("split"):
            splits = read_splits(source, links, findings)
    with findings.at():
        if source := tables.find("event"):
            events = read_events(source, scenario.link, units, findings)
    others = tables.others((*_TABLES, *_BESIDE, *(("scenario",) if tables.sheets else ())))
    findings.note(f"{'sheets' if tables.sheets else 'files'} that are not read", others)
    splits = with_remainders(splits, links, findings)
    start, end = demand_window(demands, findings)
    scenario = replace(scenario, demands=demands, splits=splits, events=events, start_s=start, end_s=end)
    _update_notes(findings.notes, scenario, tables)
    return replace(scenario, **changes)


def _update_notes(notes: list[str], scenario: Scenario, tables: Tables) -> None:
    """Stored notes tell how the tables were when they were written, which may have been mended since."""
    has_traffic = any(any(demand.values) for demand in scenario.demands.values())
    was_blank = any(note.startswith(_BLANK) for note in notes)
    notes[:] = [
        note
        for note in notes
        if not (has_traffic and (note.startswith(_BLANK) or note.endswith("so the network has no traffic")))
        and not (note.startswith("the table assumed") and not tables.find("assumed"))
    ]
    exits = {link.id for link in scenario.links if link.kind is LinkKind.OFF_RAMP}
    taken = {way for (_, way), shares in scenario.splits.items() if any(shares.values)}
    if was_blank and has_traffic and exits and not exits & taken:
        notes.append(_NO_EXITS)
    elif exits & taken and _NO_EXITS in notes:
        notes.remove(_NO_EXITS)


def _changes(settings: Mapping[str, Any], findings: Findings) -> dict[str, Any]:
    """The fields of the scenario that its settings give."""
    changes: dict[str, Any] = {}
    for key in ("name", "start", "end", "start_s", "end_s", "dt_s", "luck", "notes", "report_units"):
        with findings.at(key):
            if key not in settings:
                continue
            if key == "name":
                changes[key] = str(_typed(settings, key, str | int, "text"))
            elif key == "report_units":
                if (unit := str(settings[key]).lower()) not in ("km", "miles"):
                    raise InputError(f"must be km or miles, not {unit[:40]!r}")
                changes["miles"] = unit == "miles"
            elif key == "luck":
                changes[key] = int(_typed(settings, key, int, "a whole number"))
            elif key == "notes":
                findings.notes[:0] = map(str, _typed(settings, key, list, "a list of texts"))
            elif key.endswith("_s"):
                changes[key] = float(max(min(_typed(settings, key, int | float, "a number"), 1e18), -1e18))
            else:
                clock = _typed(settings, key, str | datetime.time, 'a time such as "07:30"')
                changes[f"{key}_s"] = parse_clock(str(clock))
    if 0 <= changes.get("end_s", -1) <= changes.get("start_s", -1) - DAY_S / 2:  # 22:00 to 02:00
        changes["end_s"] += DAY_S
    return changes


def _read_settings(path: Path, findings: Findings) -> dict[str, Any]:
    text, notes = read_decoded(path, MEGABYTE)
    findings.notes += notes
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: values are nested too deeply", path) from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        hint = '; texts and times need straight quotes, as in start = "07:30"'
        raise InputError(f"not valid TOML: {cause}{hint}", path, place.rstrip(")") or None) from None
    settings = {column_name(key): value for key, value in settings.items()}
    _check_settings(settings, path, findings)
    return settings


def _check_settings(settings: Mapping[str, Any], path: File, findings: Findings) -> None:
    if (version := settings.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        cause = f"this version of rampmesh reads format {FORMAT_VERSION}, not {version!r}"
        raise InputError(cause, path, "format_version")
    for key in settings:
        if key not in _KEYS:
            hint = did_you_mean(key, _KEYS) or f"; known are {', '.join(_KEYS)}"
            findings.problems.append(InputError(f"unknown key {key!r}{hint}", path))


def _typed(settings: Mapping[str, Any], key: str, kind: Any, description: str) -> Any:
    value = settings.get(key)
    if value is not None and (isinstance(value, bool) or not isinstance(value, kind)):
        raise InputError(f"must be {description}, not {str(value)[:40]!r}")
    return value


def _read_links(tables: Tables, units: Units, findings: Findings) -> tuple[tuple[Link, ...], Units]:
    if (source := tables.find("link")) is None:
        raise InputError(
            f"there is no {tables.called('link')}; a scenario needs its table of links", tables.home
        )
    table = read_link_table(source)
    check_columns(table, COLUMNS, findings)
    if any(problem.file == table.file for problem in findings.problems):
        findings.stop_if_any()  # under a wrong header, every row would fail too
    units = units.of_links(table)
    factors = units.factors(table)
    links = []
    for row in table:
        with findings.at():
            kind = _KINDS.get(column_name(row.required("facility_type")).replace("_", ""))
            if kind is None:
                known = "mainline, entrance, on_ramp or off_ramp"
                raise row.error(f"{row.text('facility_type')[:40]!r} is not {known}", "facility_type")
            links.append(read_link(row, kind, factors))
            findings.places["link", links[-1].id] = table.file, f"line {row.line}"
    written = {node for link in links for node in (link.from_node, link.to_node) if node}
    whole = {node: whole_id(node) for node in written if whole_id(node) in written}
    links = [replace(link, to_node=whole.get(link.to_node or "", link.to_node)) for link in links]
    nodes = Names(link.to_node for link in links if link.to_node)
    links = [replace(link, from_node=link.from_node and nodes.spelt(link.from_node)) for link in links]
    entering, leaving = links_at_nodes(links)
    # People give a ramp both of its nodes, though the outer one joins nothing.
    trimmed = tuple(
        replace(link, from_node=None)
        if link.is_source and not entering[link.from_node]
        else replace(link, to_node=None)
        if link.kind is LinkKind.OFF_RAMP and not leaving[link.to_node]
        else link
        for link in links
    )
    return trimmed, units
