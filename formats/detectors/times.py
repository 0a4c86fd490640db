"""Times that a table of readings spreads over columns such as year, month, day, hour and minute."""

import re

from ..files.names import column_name, whole_id
from ..files.stamps import has_date
from ..files.tables import Row, Table
from ..files.timeline import TOTALS, is_of_hours

_DATE = ["year", "month", "day"]
_PARTS = (*_DATE, "minute", "second", "am_pm")
TIME_PART_ALIASES = {
    name: column
    for column, names in {
        "year": "yr yyyy",
        "month": "mon month_of_year",
        "day": "dd day_of_month",
        "minute": "min mins minutes mm minute_of_hour start_minute",
        "second": "sec secs seconds ss",
        "am_pm": "ampm meridiem",
    }.items()
    for name in names.split()
}


def join_times(table: Table) -> None:
    """Write what those columns add into the column of times, and empty them. Any other stays as it is."""
    column = next((name for name in ("time", "end_time") if name in table.position), None)
    if column is None or not len(table) or not set(_PARTS) & set(table.position):
        return
    first = next(iter(table))
    clock = first.text(column)
    hours = is_of_hours(table, column)
    whole = bool(re.fullmatch(r"\d\d?(\.0|:00)?" if hours else r"\d\d?", clock))
    # Beside max, min is something else.
    used = ["minute", "second"] * (whole and "minute" in table.position and "max" not in table.position)
    used += ["am_pm"] * (not clock.lower().endswith("m"))
    if "date" not in table.position and not has_date(clock):
        used += ["day"] if has_date(first.text("day")) else _DATE * (set(_DATE) <= set(table.position))
    if not (used := [name for name in used if name in table.position]):
        return
    above: dict[str, str] = {}
    for row in table:
        row.cells.extend([""] * (len(table.columns) - len(row.cells)))
        is_total = column_name(row.cells[0]) in TOTALS
        if not is_total and any(row.text(name)[:1].isdigit() for name in (column, "minute")):
            # An hour or a date that is written once holds for the rows below it.
            above |= {name: whole_id(text) for name in (column, *used) if (text := row.text(name))}
            for name in used:
                row.cells[table.position[name]] = ""
            row.cells[table.position[column]] = _stamp(row, column, used, above, hours)
        while len(row.cells) > 1 and not row.cells[-1]:
            row.cells.pop()


def _stamp(row: Row, column: str, used: list[str], parts: dict[str, str], hours: bool) -> str:
    for name in (column, *used):
        if name not in parts and name != "second":
            raise row.error("a value is needed here", name)
    clock = parts[column]
    if "minute" in used:
        if not (parts["minute"].isdecimal() and int(parts["minute"][:3]) < 60):
            raise row.error(f"{parts['minute'][:40]!r} is not a minute from 0 to 59", "minute")
        clock = f"{clock.removesuffix(':00')}:{parts['minute']:0>2}:{parts.get('second', ''):0>2}"
    elif hours and clock.isdigit() and len(clock) < 3:
        clock += ":00"
    date = parts["day"] if "day" in used else ""
    if "year" in used:
        date = f"{'20' * (len(parts['year']) == 2)}{parts['year']}-{parts['month']}-{date}"
    return f"{date} {clock} {parts.get('am_pm', '')}".strip()
