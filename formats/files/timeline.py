"""The times of a table's rows, taken together: dates, intervals, and clocks that pass noon or midnight."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date
from itertools import accumulate, pairwise, product
from statistics import median

from ...errors import InputError
from .cells import Clocked
from .clock import format_clock
from .names import column_name, seconds_in, whole_id
from .stamps import DAY_S, Spelling, Stamp, in_1900_days, on_date, parse_stamp, undated, until_stamp
from .tables import Row, Table

HOUR_S = 3600.0
_UNITS = ("s", "sec", "seconds", "min", "minutes", "h")
_HOURS = ("hour", "hr", "hh", "hour_of_day")
TIME_COLUMNS = ("time", "time_s", "date", "end_time", "period_s")
TIME_ALIASES = {
    name: column
    for column, names in {
        "time": "timestamp time_stamp datetime date_time start_time time_of_day time_hh_mm time_h_mm "
        "time_hh_mm_ss interval_start period_start start time_interval time_period interval local_time "
        + " ".join((*_HOURS, "start_hour", "hour_beginning", "hour_starting")),
        "date": "start_date local_date count_date report_date",
        "end_time": "end until interval_end period_end time_ending period_ending hour_ending "
        "time_period_ending",
        "time_s": "time_sec time_seconds time_min time_minutes time_h",
        "period_s": " ".join(map("_".join, product(("period", "interval", "duration"), _UNITS))),
    }.items()
    for name in names.split()
    if name != column
}
TOTALS = {"total", "totals", "sum", "subtotal", "grand_total", "average", "mean", "summe", "gesamt"}


def drop_totals(table: Table) -> list[str]:
    """Remove the rows that have a word such as Total in place of their time. Returns their lines."""
    columns = [table.position[name] for name in ("time", "date") if name in table.position]
    texts = {row.text(column) for row in table for column in columns}
    if not (words := {text for text in texts if column_name(text) in TOTALS}):
        return []
    lines = {row.line for row in table if any(row.text(column) in words for column in columns)}
    table.records = [record for record in table.records if record[0] not in lines]
    return [f"line {line}" for line in sorted(lines)]


def is_of_hours(table: Table, column: str) -> bool:
    """Whether a bare 7 in this column is 07:00."""
    title = column_name(table.titles[table.position[column]])
    hours = {re.sub(r"^0(?=\d)", "", row.text(column)) for row in table} if title in _HOURS else set()
    if {"0", "1", "24"} & hours == {"1", "24"}:
        raise table.error(
            "hours from 1 to 24 may be their ends; call the column hour_ending, or count from 0"
        )
    return title.startswith("hour") or title in (*_HOURS, "start_hour")


def stamp_texts(table: Table) -> list[str]:
    """Each row's date and time. A date that is written once holds for the rows below it."""
    column = "time" if "time" in table.position else "end_time"
    hours = column in table.position and is_of_hours(table, column)
    texts, day = [], ""
    for row in table:
        day = row.text("date") or day
        time = "00:00" if row.text("time_s") else row.text(column)
        time = f"{whole_id(time)}:00" if hours and re.fullmatch(r"\d\d?(\.0)?", time) else time
        text = on_date(day, time.shown if day and isinstance(time, Clocked) else time)
        texts.append(in_1900_days(text) if table.since_1904 else text)
    return texts


def read_stamp(row: Row, text: str, spelling: Spelling) -> Stamp:
    """`text` is the row's entry in `stamp_texts`. A table without times is at midnight."""
    column = next((name for name in ("time", "time_s", "end_time") if name in row.table.position), None)
    if column is None and not text:
        return Stamp(None, 0.0)
    if column and not row.text("time_s"):
        row.required(column)
    try:
        stamp = parse_stamp(text, spelling)
        if row.text("time_s"):
            stamp = Stamp(stamp.day, _seconds(row, "time_s"))
        if column != "end_time" and row.text("end_time"):
            column = "end_time"
            stamp = until_stamp(stamp, parse_stamp(_end_text(row), spelling))
        elif row.text("period_s"):
            if not 0 < (length := _seconds(row, "period_s")) <= DAY_S:
                raise row.error("a period must last from a second to a day", "period_s")
            stamp = stamp._replace(end_s=stamp.time_s + length)
    except InputError as error:
        raise error if error.file else row.error(error.cause, column) from None
    return stamp


def _end_text(row: Row) -> str:
    """Beside a column of dates, it loses its own days as the start does."""
    end = row.text("end_time")
    if "date" in row.table.position:
        end = (
            end.shown if isinstance(end, Clocked) and isinstance(row.text("time"), Clocked) else undated(end)
        )
    return in_1900_days(end) if row.table.since_1904 else end


def _seconds(row: Row, column: str) -> float:
    return row.number(column) * seconds_in(row.table.titles[row.table.position[column]])


def past_midnight(
    rows: Sequence[Row],
    stamps: Sequence[Stamp],
    series: Iterable[Hashable],
    allowed: Callable[[float, float], bool] = lambda written, meant: True,
) -> list[float]:
    """The times, counted on past 24:00 where the rows of one of the `series` run 23:00, 00:00, 01:00.

    Rows that run 11:00, 12:00, 1:00 are refused: they could be of noon or of midnight.
    """
    times = _within_dates(stamps)
    twelve_hours = all(stamp.bare or _has_half(row) for row, stamp in zip(rows, stamps, strict=True))
    for indices in grouped(zip(series, (stamp.day for stamp in stamps), strict=True)):
        written = [times[index] for index in indices]
        if meant := counted_on(written, DAY_S, 12 * HOUR_S):
            if all(map(allowed, written, meant)):
                for index, time in zip(indices, meant, strict=True):
                    times[index] = time
        elif twelve_hours and (meant := counted_on(written, DAY_S / 2, 9 * HOUR_S)):
            before, index = next(pair for pair in pairwise(indices) if times[pair[1]] < times[pair[0]])
            if stamps[index].bare and all(map(allowed, written, meant)):
                raise rows[index].error(
                    f"{format_clock(times[index])} follows {format_clock(times[before])}, as on a 12-hour "
                    "clock; use a 24-hour clock or add am and pm, and keep the rows in order of time",
                    "time",
                )
    return times


def _within_dates(stamps: Sequence[Stamp]) -> list[float]:
    """Where the dates go on and the clock counts on too, as in 6 March 24:00, the day counts once."""
    earliest: dict[date, float] = {}
    for stamp in stamps:
        if stamp.day:
            earliest[stamp.day] = min(stamp.time_s, earliest.get(stamp.day, stamp.time_s))
    first = min(earliest, default=date.min)
    twice = {
        day: min(round(time) // DAY_S, (day - first).days) * DAY_S
        for day, time in earliest.items()
        if time > 0
    }
    return [stamp.time_s - twice.get(stamp.day or first, 0.0) for stamp in stamps]


def grouped(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions of equal keys."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, key in enumerate(keys):
        groups[key].append(index)
    return list(groups.values())


def counted_on(times: Sequence[float], cycle_s: float, longest_step_s: float) -> list[float] | None:
    """The times with a cycle added at each step back, or None if they are in order or merely unsorted."""
    steps = [after - before for before, after in pairwise(times)]
    turns = [step + cycle_s for step in steps if step < 0]
    if not turns or not all(0 < step < longest_step_s for step in turns):
        return None
    cycles = accumulate((step < 0 for step in steps), initial=0)
    meant = [time + cycle_s * count for time, count in zip(times, cycles, strict=True)]
    onward = [step for step in steps if step > 0]
    if onward and max(turns) <= median(onward):
        return meant
    gaps = {after - before for before, after in pairwise(sorted(set(times)))}
    evenly_spaced = len(gaps) == 1 and len(set(times)) > 2
    return meant if meant[-1] - meant[0] <= cycle_s and not evenly_spaced else None


def _has_half(row: Row) -> bool:
    return row.text("time").lower().rstrip(".").endswith(("m", "noon"))
