"""Detector readings on a regular grid of times, from files whose format is told from their content."""

import datetime
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ...dynamics.scenario import Array
from ...errors import InputError
from ..files.names import column_name, listed
from ..files.tables import MissingColumn, parse_table, read_table
from ..files.text import MEGABYTE, File, decoded, read_bytes, stream_lines
from ..files.workbook import is_workbook, read_sheets
from . import iris, pems, pems_site
from .columns import ALIASES, measure
from .grid import on_grid
from .loops import Loop
from .plain import Plain, add_tables, find_table
from .tracks import LEAST_OBSERVED_PERCENT, Harvest, date_of

MAX_BYTES = 1024 * MEGABYTE  # of a table with a header; PeMS's files are read line by line, at any size
_MOST_VEH_H = 30_000.0

_READINGS = re.compile(r"[^.~].*\.(csv|tsv|txt|xml|json|xls[xm]|traffic|gz)|station_sample.*", re.IGNORECASE)
_SCENARIO_SHEET = re.compile(r"(scenario|link|demand|split|event|station|detector|assumed)s?")


@dataclass(frozen=True)
class Readings:
    """Arrays are [day, period, station], with NaN where there is no reading."""

    stations: tuple[str, ...]
    days: tuple[datetime.date | None, ...]
    start_s: float
    period_s: float
    flow_veh_h: Array
    speed_km_h: Array
    lane_types: dict[str, str]  # PeMS's ML, OR, FR, HV and so on, where the file has them
    notes: tuple[str, ...]
    only_lanes: dict[str, str] = field(default_factory=dict)  # of the stations whose rows name just one


def read_readings(
    paths: Sequence[File],
    stations: Collection[str],
    loops: Iterable[Loop] = (),
    lanes: Mapping[str, float] | None = None,
) -> Readings:
    """The readings of the given stations, or of the `loops` that make them up. A folder is all its files.

    `lanes` is for files that give a station's flow for each lane.
    """
    wanted = dict.fromkeys(stations)
    harvest = Harvest(wanted, {loop.id: loop for loop in loops if loop.station in wanted}, lanes or {})
    tables: list[Plain] = []
    iris.add_periods(_read_files(paths, tables, harvest), str(paths[0]), harvest)
    add_tables(tables, harvest)
    imputed = f"readings that are under {LEAST_OBSERVED_PERCENT} % observed are gaps, at stations"
    harvest.note(imputed, harvest.imputed, unread=True)
    _require_readings(harvest, tables, paths[0])
    grid, totals = on_grid(harvest, paths[0])
    named = {station: len(read) for station, read in harvest.lanes_read.items() if "" not in read}
    harvest.note(
        "fewer lanes have readings than the network has, at stations",
        (station for station, count in named.items() if count < harvest.lanes.get(station, 0)),
    )
    harvest.note("readings of stations that are not on the network are left out", harvest.others)
    flow, pace = np.stack(list(totals.values()), axis=-1)
    _refuse_running_totals(flow, tuple(totals), paths[0])
    return Readings(
        tuple(totals),
        tuple(map(date_of, grid.days)),
        grid.start_s,
        grid.period_s,
        flow,
        1 / pace,
        harvest.lane_types,
        tuple(dict.fromkeys(harvest.notes)),
        {station: min(read) for station, read in harvest.lanes_read.items() if len(read) == 1 and min(read)},
    )


def _require_readings(harvest: Harvest, tables: list[Plain], file: File) -> None:
    because = "".join(f"; {note}" for note in dict.fromkeys(harvest.unread))
    if not any(len(track.times_s) for track in harvest.tracks):
        if because or not harvest.others:
            raise InputError(f"there are no readings to use{because}", file)
        raise InputError(
            f"no reading is of a station on the network, whose ids are like "
            f"{', '.join(list(harvest.stations)[:4])}; the readings are of {listed(harvest.others, 4)}; "
            "give a table of station_id and link_id with --stations",
            file,
        )
    for name, columns in (("flow_veh_h", "flow_veh_h or count"), ("speed_km_h", "speed_km_h or speed_mph")):
        if any(np.isfinite(getattr(track, name)).any() for track in harvest.tracks):
            continue
        quantity = name.partition("_")[0]
        if not tables:
            harvest.notes.append(f"the readings have no {quantity}s{because}")
            continue
        titles = (title for plain in tables for title in plain.table.titles)
        if any(found.is_flow == (quantity == "flow") for found in filter(None, map(measure, titles))):
            raise tables[0].table.error(f"every {quantity} on the network is empty or negative{because}")
        hint = "export the same report for it too" if tables[0].lane_type else f"give a column {columns}"
        raise tables[0].table.error(f"the readings have no {quantity}s; {hint}")


def _refuse_running_totals(flow: Array, stations: Sequence[str], path: File) -> None:
    """Real counts go up and down. These keep rising, to more than any road carries."""
    for column, station in enumerate(stations):
        values = flow[:, :, column][np.isfinite(flow[:, :, column])]
        if len(values) > 5 and values.max() > _MOST_VEH_H and (np.diff(values) >= 0).mean() > 0.95:
            cause = "its counts only rise, like a counter's running total; give the count of each period"
            raise InputError(cause, path, f"station {station}")


def _read_files(paths: Iterable[File], tables: list[Plain], harvest: Harvest) -> Iterator[iris.Period]:
    """IRIS's periods are yielded and tables are put aside, since each are read together with their like."""
    for path in map(Path, paths):
        known = len(harvest.tracks), len(tables)
        if iris.is_archive(path):
            iris.read_archive(path, harvest)
        elif path.is_dir():
            inside = {p: _holds_readings(p) for p in sorted(path.iterdir()) if p.name[0] != "."}
            files = [p for p, holds in inside.items() if holds]
            harvest.note(
                f"files in {path} are not read", (p.name for p, holds in inside.items() if not holds)
            )
            if not files:
                raise InputError("this folder holds no readings", path)
            yield from _read_files(files, tables, harvest)
            continue
        elif is_workbook(path):
            _read_workbook(path, tables, harvest)
        elif not (path.is_file() and pems.read_lines(stream_lines(path), str(path), harvest)):
            data = read_bytes(path, MAX_BYTES)
            text, notes = decoded(data, path)
            if re.match(r"\s*[<{]", text):
                yield iris.parse_samples(data, path)
                continue
            harvest.notes += notes
            if not pems.read_lines((line[1] for line in re.finditer(r"(.*)\n?", text)), str(path), harvest):
                table = find_table(partial(parse_table, text, path, aliases=ALIASES))
                tables.append(Plain(table, _labels(path)))
        if known == (len(harvest.tracks), len(tables)):
            harvest.notes.append(f"{path} has no reading of any station on the network")


def _labels(path: Path) -> tuple[str, str]:
    return path.name.partition(".")[0], path.absolute().parent.name


def _holds_readings(path: Path) -> bool:
    return not path.is_symlink() if path.is_dir() else bool(_READINGS.fullmatch(path.name))


def _read_workbook(path: Path, tables: list[Plain], harvest: Harvest) -> None:
    sheets, errors = read_sheets(path), {}
    if any(column_name(sheet.name) in ("link", "links") for sheet in sheets):  # it holds the network too
        sheets = [sheet for sheet in sheets if not _SCENARIO_SHEET.fullmatch(column_name(sheet.name))]
    if report := pems_site.find_report(sheets):
        sheets = [sheet for sheet in sheets if not pems_site.is_description(sheet)]
    for sheet in sheets:
        try:
            if pems.read_rows(sheet.rows, str(sheet), harvest):
                continue
            table = find_table(partial(read_table, sheet, aliases=ALIASES))
            if not report:
                tables.append(Plain(table, (sheet.name, *_labels(path))))
            elif (whole := pems_site.completed(table, report)) is not None:
                tables.append(Plain(whole, (), report.lane_type))
            else:
                cause = "reports of neither flow nor speed are not read"
                harvest.note(cause, [f"{path.name} ({report.quantity})"], unread=True)
        except MissingColumn as error:
            errors[sheet.name] = error
    if len(errors) == len(sheets):
        raise next(iter(errors.values()), InputError("no sheet holds readings", path))
    harvest.note(f"sheets of {os.path.basename(path)} are ignored", errors)
