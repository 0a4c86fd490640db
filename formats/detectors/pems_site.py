"""The workbooks that PeMS's web site exports: a sheet of data, and one that says what they are of."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import InputError
from ..files.names import column_name
from ..files.stamps import Spelling, parse_stamp
from ..files.tables import Table
from ..files.workbook import Sheet

_LANE_TYPES = {"mainline": "ML", "hov": "HV", "on ramp": "OR", "off ramp": "FR", "fwy-fwy": "FF"}
_USED = re.compile(r"(lane_\d+_)?(agg_?)?(flow|speed)(_veh_.*|_mph)?")
_TOO_COARSE = ("day", "week", "month")


class Report(NamedTuple):
    """What the description says. Any of these may be empty."""

    quantity: str
    segment: str  # such as I405-N, or Mainline VDS 1205088 - TUSTIN RANCH
    station: str
    lane_type: str
    date: str  # its first, as YYYY-MM-DD


def is_description(sheet: Sheet) -> bool:
    return column_name(sheet.name) == "pems_report_description"


def find_report(sheets: Sequence[Sheet]) -> Report | None:
    if (sheet := next(filter(is_description, sheets), None)) is None:
        return None
    said = {column_name(cells[-2]): cells[-1] for _, cells in sheet.rows if len(cells) > 1}
    asked = dict(re.findall(r"[?&](\w+)=([^&]*)", said.get("report_link", "")))
    if (period := said.get("granularity", "").lower()) in _TOO_COARSE:
        cause = f"it has one reading a {period}; export it with a granularity of 5 minutes or an hour"
        raise InputError(cause, sheet.file)
    if asked.get("lanes", "").isdigit() and int(asked["lanes"][:3]):
        raise InputError(f"it is of lane {asked['lanes']} alone; export it for all lanes", sheet.file)
    segment, start = said.get("segment_name", ""), said.get("start_date")
    station = re.search(r"(?:(.*?) )?VDS (\d+)", segment)
    kind = _LANE_TYPES.get((station[1] or "").lower(), "") if station else asked.get("station_type", "")
    try:
        day = parse_stamp(start, Spelling()).day if start else None
    except InputError as error:
        raise InputError(error.cause, str(sheet), "Start Date") from None
    return Report(
        said.get("quantity", ""),
        segment,
        station[2] if station else asked.get("station_id", ""),
        kind.upper() if len(kind) == 2 else "",
        str(day or ""),
    )


def completed(table: Table, report: Report) -> Table | None:
    """The table with the station and the date that only its description gives.

    None if it has neither flows nor speeds. Truck flow, which PeMS estimates, is none of these.
    """
    kept = ("time", "date", "station_id", "observed")
    columns = [i for i, name in enumerate(table.columns) if name in kept or _USED.fullmatch(name)]
    if all(table.columns[i] in kept for i in columns):
        return None
    if "station_id" not in table.position and not report.station:
        cause = (
            f"it is of {report.segment or 'a road'} as a whole; export contours, or a station's time series"
        )
        raise InputError(cause, table.file)
    given = {"station_id": report.station, "date": report.date}
    added = {name: text for name, text in given.items() if text and name not in table.position}
    return replace(
        table,
        columns=(*added, *(table.columns[i] for i in columns)),
        titles=(*added, *(table.titles[i] for i in columns)),
        groups=(),
        repeated=(),
        records=[(row.line, [*added.values(), *map(row.text, columns)]) for row in table],
    )
