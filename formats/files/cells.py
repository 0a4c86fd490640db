"""A workbook's cell as the text that a person would have typed for it."""

import datetime
import re
from typing import Any

from .clock import format_clock
from .numbers import unmistakable
from .text import normalised

_ESCAPED = re.compile(r"_x(00[01][0-9A-F])_")
_LITERAL = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]|am/pm')  # parts of a number format
_DAY_S = 86400


class Uncalculated(str):
    """A formula whose result the file does not hold. It is an error only for whoever needs the value."""

    __slots__ = ("place",)
    place: str
    CAUSE = "its formula has no saved result; open the workbook in a spreadsheet, recalculate and save it"


class Clocked(str):
    """A time whose cell holds days as well, but shows only the time of day."""

    __slots__ = ("shown",)
    shown: str


def text_of(cell: Any, epoch: datetime.datetime) -> str:
    """`epoch` is the day from which the workbook counts: the end of 1899, or 1904."""
    value = cell.value
    if isinstance(value, str):
        return normalised(_ESCAPED.sub(lambda code: chr(int(code[1], 16)), value)).strip()
    if isinstance(value, bool):
        return str(value).lower()
    form = _LITERAL.sub(lambda part: "hh" * (part[0] == "am/pm"), (cell.number_format or "").lower())
    if isinstance(value, int | float):
        if "%" in form:
            return unmistakable(f"{100 * value:.15g}") + "%"
        return unmistakable(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return _clock(value.total_seconds() if "s" in form else round(value.total_seconds()), form)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_first_day(epoch), value)
    if not isinstance(value, datetime.datetime):
        return str(value)
    seconds = (value - _first_day(epoch)).total_seconds()
    seconds = seconds if "s.0" in form else round(seconds)  # a time filled down a column drifts
    if seconds < 366 * _DAY_S:  # 25:00 is kept as 01:00 on the calendar's next day
        text = _clock(seconds, form)
    else:
        text = (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if seconds >= _DAY_S and "h" in form and not re.search("[dy]", form):
        text = Clocked(text)
        text.shown = _clock(seconds % _DAY_S, form)
    return text


def _first_day(epoch: datetime.datetime) -> datetime.datetime:
    return max(epoch, datetime.datetime(1899, 12, 31))  # Excel takes 1900 for a leap year


def _clock(seconds: float, form: str) -> str:
    return format_clock(seconds) if "hh" in form else format_clock(seconds).removeprefix("0")
