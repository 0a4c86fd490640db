"""demand.csv: one row for each link and time, or a column of times and one column for each link."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from ...dynamics.scenario import Link, Profile
from ...errors import InputError
from ..files.clock import format_clock
from ..files.names import (
    PART_ALIASES,
    PARTS,
    WHOLE,
    FlowUnit,
    Names,
    column_name,
    flow_column,
    flow_unit,
    whole_id,
)
from ..files.stamps import DAY_S
from ..files.tables import Row, Source, Table, read_table
from ..files.timeline import TIME_COLUMNS
from .calendar import LONGEST_PAUSE_S
from .linktable import check_columns
from .timetables import ALIASES as TIMED_ALIASES
from .timetables import Timed, add_point, read_times, to_steps
from .validation import Findings

FLOW_WORDS = ("flow", "demand", "volume", "flow_rate", "inflow")
_IGNORED = ("comment", "description", "note", "remark", "total", "sum", "day", "weekday")
_HOURLY = FlowUnit(3600.0)  # this very one stands for a header that gives no unit
ALIASES = TIMED_ALIASES | PART_ALIASES

# For each column of flows: its link, if it is of one link, and its unit.
Columns = dict[int, tuple[str | None, FlowUnit]]


def read_demands(source: Source, links: Sequence[Link], findings: Findings) -> dict[str, Profile]:
    names = Names(link.id for link in links)
    table, columns = _read_either(source, names, findings)
    if not len(table):
        findings.note(f"{table.name} has no rows, so the network has no traffic")
    _check_units(table, columns, findings)
    table.join_thousands(columns)
    findings.notes += table.notes
    is_long = any(link is None for link, _ in columns.values())

    def series_of(row: Row) -> tuple[str, str]:
        return names.spelt(row.text("link_id")) if is_long else "", part_of(row)

    timed = read_times(table, series_of, findings, steps=True)
    series: dict[str, dict[str, list[tuple[Timed, int]]]] = defaultdict(lambda: defaultdict(list))
    empty = []
    for entry in timed:
        for index, (link, _) in columns.items():
            with findings.at():
                if link is None or entry.row.text(index):
                    id_ = link or names.spelt(entry.row.required("link_id"))
                    series[id_][part_of(entry.row)].append((entry, index))
                else:
                    empty.append(f"{link} at {format_clock(entry.time_s)}")
    findings.note(
        f"{table.name} has empty cells, where the link's value before holds (or else its first)", empty
    )
    lanes = {link.id: link.lanes for link in links}
    demands = {}
    for id_, parts in series.items():
        parts = {"": parts[""]} if "" in parts else parts  # their total is given
        points = {
            part: _points(
                cells,
                id_,
                columns,
                1 if cells[0][0].row.text("lane") and part else lanes.get(id_, 1),
                findings,
            )
            for part, cells in parts.items()
        }
        if times := {time for own in points.values() for time in own}:
            for part, own in points.items():
                if times - own.keys() and not findings.problems:
                    raise table.error(
                        f"link {id_} has no row for {part} at {format_clock(min(times - own.keys()))}"
                    )
            demands[id_] = to_steps(
                {time: sum(own.get(time, 0.0) for own in points.values()) for time in times}
            )
    if findings.calendar.first_day:
        findings.note(f"in {table.name}, a value holds on into the next date", _overnight(timed))
    _set_calendar(demands, timed, findings)
    return demands


def _check_units(table: Table, columns: Columns, findings: Findings) -> None:
    """A unit counts only in a header. One that stands elsewhere must not be passed over."""
    if all(unit is not _HOURLY for _, unit in columns.values()):
        return
    heading = table.heading.lower()
    said = [row.text(column) for row in table for column in ("unit", "units") if row.text(column)]
    said += re.findall(r"veh\w* ?(?:/|per) ?(?:\d+[ -]?)?(?:min\w*|day|h\w*(?: ?(?:/|per) ?lane)?)", heading)
    if said and _HOURLY not in {flow_unit(column_name(text)) for text in said}:
        raise table.error(
            f"the table says {said[0][:40]!r}; put the unit in each header, as in west (veh/15 min)"
        )
    if not said and (found := re.search(r"\d+[ -]?min\w* (?:count|volume)s?", heading)):
        findings.note(f"{table.name} speaks of {found[0]}, but its headers do not, so it is read as veh/h")


def _overnight(timed: Sequence[Timed]) -> Iterator[str]:
    """The peaks of several days are one long scenario, and not their mean."""
    times = sorted({entry.time_s for entry in timed})
    for before, after in pairwise(times):
        if (
            after - before > 4 * LONGEST_PAUSE_S
            and after >= DAY_S
            and not all(entry.end_s for entry in timed)
        ):
            yield f"{format_clock(before)} to {format_clock(after)}"


def part_of(row: Row) -> str:
    """The lane or the class of vehicles that a row is for. These add up."""
    given = ((name, whole_id(row.text(name)).casefold()) for name in PARTS)
    return ", ".join(f"{name} {text}" for name, text in given if column_name(text) not in WHOLE)


def _points(
    cells: Sequence[tuple[Timed, int]], link: str, columns: Columns, lanes: float, findings: Findings
) -> dict[float, float]:
    points: dict[float, float] = {}
    entries = [entry for entry, _ in cells]
    _check_intervals(entries, link)
    counted = any(columns[index][1].seconds is None and not entry.end_s for entry, index in cells)
    step = _even_step(entries) if counted else 0.0
    for entry, index in cells:
        with findings.at():
            unit = columns[index][1]
            seconds = unit.seconds or (entry.end_s - entry.time_s if entry.end_s else step)
            flow = entry.row.number(index) * (3600 / seconds) * (lanes if unit.per_lane else 1)
            if not 0 <= flow <= 1e7:
                fault = "negative" if flow < 0 else "too large"
                raise entry.row.error(f"the demand of link {link} is {fault} ({flow:g})", index)
            add_point(points, entry, flow, ("demand", link), findings)
    return points


def demand_window(demands: Mapping[str, Profile], findings: Findings | None = None) -> tuple[float, float]:
    """From the demand's first time until its last interval ends, or else lasts as long as the one before."""
    times = sorted({time for demand in demands.values() for time in demand.times_s}) or [0.0]
    usual = 2 * times[-1] - times[-2] if len(times) > 1 else 86400.0
    return times[0], (findings and findings.calendar.demand_end_s) or usual


def _set_calendar(demands: Mapping[str, Profile], timed: Sequence[Timed], findings: Findings) -> None:
    calendar = findings.calendar
    if timed and all(entry.end_s for entry in timed):
        calendar.demand_end_s = max(entry.end_s or 0.0 for entry in timed)
    start, end = demand_window(demands, findings)
    last = max((entry.end_s or entry.time_s for entry in timed), default=0.0)
    if calendar.start_s is None:
        calendar.start_s = start
    if calendar.end_s is None:  # a long last period is no reason to take an early row for the next day's
        calendar.end_s = min(end, max(last + LONGEST_PAUSE_S, 86400.0))


def _long_name(name: str) -> str:
    return (
        "flow_veh_h"
        if name in ("flow", "demand") or flow_column(name, FLOW_WORDS)
        else ALIASES.get(name, name)
    )


def _read_either(source: Source, names: Names, findings: Findings) -> tuple[Table, Columns]:
    try:
        table = read_table(source, ("link_id", "flow_veh_h"), _long_name)
    except InputError as error:
        table = _wide_table(source, error)
        return table, link_columns(table, names, findings)
    check_columns(
        table, ("link_id", "flow_veh_h", *TIME_COLUMNS, *(set(PARTS) & set(table.columns))), findings
    )
    index = table.position["flow_veh_h"]
    return table, {index: (None, flow_column(column_name(table.titles[index]), FLOW_WORDS) or _HOURLY)}


def _wide_table(source: Source, error: InputError) -> Table:
    for time in ("time", "time_s"):
        try:
            table = read_table(source, (time,), ALIASES)
        except InputError:
            continue
        if "link_id" in table.columns and "volume" in table.columns:
            raise table.error("the volume has no unit; call it flow_veh_h, or count if it is for each period")
        if not {"link_id", "flow_veh_h", "flow", "demand"} & set(table.columns):
            return table
    raise error


def link_columns(table: Table, names: Names, findings: Findings) -> Columns:
    columns: Columns = {}
    ignored, roles = [], list(table.columns)
    for index, (column, title) in enumerate(zip(table.columns, table.titles, strict=True)):
        if column in ("time", "time_s") or (not title and not any(row.text(index) for row in table)):
            continue
        if found := _link_and_unit(title, names):
            columns[index], roles[index] = found, ""  # a link may be called End
        elif column.split("_")[0].removesuffix("s") in _IGNORED or not title:
            ignored.append(title or f"column {index + 1}, which has no header")
        elif column not in (*TIME_COLUMNS, *PARTS):
            columns[index] = title, _HOURLY  # the validator names an unknown link
    table.position = {role: index for index, role in enumerate(roles)}
    findings.note(f"columns of {table.name} are ignored", ignored)
    return columns


def _link_and_unit(title: str, names: Names) -> tuple[str, FlowUnit] | None:
    """Of a header such as west, west (veh/h) or west_veh_15min."""
    if link := names.find(title):
        return link, _HOURLY
    for cut in reversed(list(re.finditer(r"[\s_,(\[]+", title))):
        if (link := names.find(title[: cut.start()])) and (
            unit := flow_unit(column_name(title[cut.end() :]))
        ):
            return link, unit
    return None


def _even_step(entries: Sequence[Timed]) -> float:
    steps = {after - before for before, after in pairwise(sorted({entry.time_s for entry in entries}))}
    if len(steps) != 1:
        raise entries[0].row.table.error(
            "counts need evenly spaced times, or intervals such as 06:00-06:15; or give the flows in veh/h"
        )
    return steps.pop()


def _check_intervals(entries: Sequence[Timed], link: str) -> None:
    for before, after in pairwise(sorted(entries, key=lambda entry: entry.time_s)):
        if before.end_s is not None and before.end_s != after.time_s and before[1:] != after[1:]:
            span = " to ".join(map(format_clock, sorted((before.end_s, after.time_s))))
            if before.end_s < after.time_s:
                raise after.row.error(f"link {link} has no demand from {span}; give one, which may be 0")
            raise after.row.error(f"two intervals of link {link} overlap from {span}")
