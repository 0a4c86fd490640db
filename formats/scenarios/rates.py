"""A time-of-day table of meter rates: link, from, to, rate_veh_h."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...dynamics.scenario import Array, Link, LinkKind, Scenario
from ...errors import InputError
from ..files.clock import format_clock
from ..files.names import column_name, flow_column, listed
from ..files.stamps import DAY_S
from ..files.tables import Row, read_table
from ..files.text import File
from .places import find_link

COLUMNS = ("link", "from", "to", "rate_veh_h")
_RATE_WORDS = ("rate", "meter_rate", "metering_rate", "release_rate")
_ALIASES = (
    dict.fromkeys(("link_id", "ramp", "ramp_id", "meter"), "link")
    | dict.fromkeys(("start", "start_time", "from_time", "begin"), "from")
    | dict.fromkeys(("end", "end_time", "to_time", "until"), "to")
)
_OFF = ("", "off", "-", "–")
_HIGHEST_VEH_H = 20_000.0


class Period(NamedTuple):
    link: str
    from_s: float
    to_s: float
    rate_veh_h: float  # over all lanes; inf where the meter is off


class Rates(NamedTuple):
    periods: Sequence[Period]
    notes: Sequence[str] = ()

    def at(self, times_s: Array, links: Sequence[str]) -> Array:
        """[time, link] veh/h, and inf where off."""
        table, column = np.full((len(times_s), len(links)), np.inf), {id_: i for i, id_ in enumerate(links)}
        is_daily = _is_daily(self.periods)
        for period in self.periods:
            table[_covers(period, times_s, is_daily), column[period.link]] = period.rate_veh_h
        return table


def read_rates(file: File, scenario: Scenario) -> Rates:
    table = read_table(file, COLUMNS, _column)
    if not len(table):
        raise table.error("the table has a header but no rates")
    table.join_thousands(["rate_veh_h"])
    title = table.titles[table.position["rate_veh_h"]]
    unit = flow_column(column_name(title), _RATE_WORDS)
    if unit is not None and unit.seconds is None:
        raise table.error(f"{title!r} is no rate; give vehicles an hour, and call the column rate_veh_h")
    hourly, per_lane = (3600 / (unit.seconds or 1), unit.per_lane) if unit else (1.0, False)
    rows: dict[str, list[tuple[Period, Row]]] = {}
    for row in table:
        link = _ramp(row, scenario)
        period = Period(link.id, *_times(row), _rate(row) * hourly * (link.lanes if per_lane else 1.0))
        rows.setdefault(link.id, []).append((period, row))
    periods = [period for found in rows.values() for period, _ in found]
    is_daily = _is_daily(periods)
    for found in rows.values():
        for (one, first), (other, second) in combinations(found, 2):
            if _covers(one, other.from_s, is_daily) or _covers(other, one.from_s, is_daily):
                span = f"{format_clock(one.from_s)} to {format_clock(one.to_s)}"
                raise second.error(f"overlaps line {first.line}, which has link {one.link} from {span}")
    known = (*COLUMNS, "label", "name", "")
    unused = [title for title, column in zip(table.titles, table.columns, strict=True) if column not in known]
    return Rates(
        periods, [*table.notes, *[f"columns of {table.name} are ignored: {listed(unused)}"] * bool(unused)]
    )


def _column(name: str) -> str:
    name = name.removesuffix("_hh_mm")
    is_rate = name in _RATE_WORDS or flow_column(name, _RATE_WORDS)
    return "rate_veh_h" if is_rate else _ALIASES.get(name, name)


def _ramp(row: Row, scenario: Scenario) -> Link:
    try:
        return find_link(scenario, row.required("link"), LinkKind.ON_RAMP, LinkKind.ENTRANCE)
    except InputError as error:
        raise row.error(error.cause, "link") from None


def _times(row: Row) -> tuple[float, float]:
    start, end = row.clock("from"), row.clock("to")
    if end <= start - DAY_S / 2 or end == 0:  # over midnight
        end += DAY_S
    if end <= start:
        raise row.error(f"{row.text('to')} is not after {row.text('from')}", "to")
    return start, end


def _rate(row: Row) -> float:
    if row.text("rate_veh_h").lower() in _OFF:
        return np.inf
    if not 0 <= (rate := row.number("rate_veh_h")) <= _HIGHEST_VEH_H:
        raise row.error(f"{row.text('rate_veh_h')} is not from 0 to {_HIGHEST_VEH_H:,.0f}", "rate_veh_h")
    return rate


def _is_daily(periods: Sequence[Period]) -> bool:
    """A table repeats each day, unless it has rows for the next one."""
    return all(period.from_s < DAY_S for period in periods)


def _covers(period: Period, time_s: Any, is_daily: bool) -> Any:
    since = (time_s - period.from_s) % DAY_S if is_daily else time_s - period.from_s
    return (since >= 0) & (since < period.to_s - period.from_s)
