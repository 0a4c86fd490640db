"""The time of a table's row: a clock time or an interval, with or without a date."""

import datetime
import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from ...errors import InputError
from .clock import parse_clock

DAY_S = 86400.0

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(rf"(?<![^ ]){form}(?:t(?=\d)|[ ,_]+|$)", re.ASCII)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}[ /-]?{_MONTH}[ ,/-]*{_YEAR}",
        rf"(?P<year>\d{{4}})[ /-]{_MONTH}[ /-]{_DAY}",
        rf"{_MONTH}[ -]{_DAY}[ ,-]+{_YEAR}",
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
    )
]
_SERIAL = re.compile(r"([345]\d{4}(?:[.,]\d+)?)( .+)?")  # a spreadsheet's count of days, 1982 to 2064
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_LAST = re.compile(r"^([a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$")  # Oct 07 21:22:59 CDT 2018
_ZONE = re.compile(r"(?<=[\dm]) ?(z|(?:utc|gmt) ?(?:[-−+][\d:]+)?|\+\d\d?(?::?\d\d)?|(?<= )[a-z]{2,3}t)$")
# Of Greenwich, or an interval's end.
_WEST = re.compile(r"(.*\d:\d\d(?:[.,]\d+)?(?: ?[ap]m)?) ?([-−](?:0?\d|1[0-2])(?::?[03]0)?)")
_TO = re.compile(r" ?(?:[-–—]|\bto\b|\bbis\b) ?")
_CLOCK_AFTER = re.compile(r"(?i)(?<=\d)(?:t|,? +)\d\d?:\d\d.*")
_NO_DATE = re.compile(  # the first days of programs' calendars
    r"(?i)^(?:(?:1899-12|19(?:00|04|70)-01)-\d\d|\d\d?[./]\d\d?[./](?:1899|1900|1904|1970))[ t]"
)
_HALF = re.compile(r"[ap]\.? ?m?\.?$")


class Stamp(NamedTuple):
    day: datetime.date | None
    time_s: float
    end_s: float | None = None  # of an interval, counted from the same midnight
    bare: bool = False  # like 1:30, which a 12-hour clock shows twice a day
    zone: str = ""


class Spelling(NamedTuple):
    """What a single stamp may leave open, but its column shows."""

    day_first: bool = False
    offsets: bool = False  # 06:00-07:00 is a time with its offset from UTC, not an interval
    assumed: str = ""  # a date that could be read the other way round
    serials: bool = False  # 45356.25 is 2024-03-05 06:00

    @property
    def order(self) -> str:
        return "day, month, year" if self.day_first else "month, day, year"


def find_spelling(texts: Collection[str], day_first: bool | None = None) -> Spelling:
    """01/02/2024 is in January, unless another date rules that out or the dates then follow each other."""
    texts = {text.lower() for text in texts}
    dates = {m[0].strip(" ,_t"): m for text in texts if (m := _DATES[1].search(text)) and m["mark"] != "."}
    pairs = {(int(m["a"]), int(m["b"]), int(m["year"])) for m in dates.values()}
    assumed = ""
    if any(max(a, b) > 12 for a, b, _ in pairs):
        day_first = any(a > 12 for a, _, _ in pairs)
    elif day_first is None and pairs:
        day_first = len({(b, year) for _, b, year in pairs}) < len({(a, year) for a, _, year in pairs})
        assumed = min((text for text, m in dates.items() if int(m["a"]) != int(m["b"])), default="")
    west = [m for text in texts if (m := _WEST.fullmatch(text)) and (has_date(text) or m[1].count(":") > 1)]
    clocks = {re.sub(r".*[ t](?=\d)", "", m[1]) for m in west}
    offsets = len({m[2] for m in west}) < min(len(clocks), 3) or any(  # of winter and of summer
        re.search(r"\dt\d|:\d\d:\d\d", m[1]) for m in west
    )
    serials = [match for text in texts if (match := _SERIAL.fullmatch(text))]
    days = [int(match[0][:5]) for match in serials if not match[0].isdigit()]  # seconds would spread further
    return Spelling(bool(day_first), offsets, assumed, bool(days) and max(days) - min(days) <= 400)


def has_date(text: str) -> bool:
    return len(text) > 8 and any(form.search(text.lower()) for form in _DATES)


@lru_cache(maxsize=16384)
def on_date(date: str, time: str) -> str:
    """The stamp of a row with both columns. Databases give every date a time, and every time a date."""
    if not time or not date:
        return date or time
    time = undated(time)
    return time if has_date(time) else f"{_CLOCK_AFTER.sub('', date)} {time}"


def undated(time: str) -> str:
    return _NO_DATE.sub("", time)


def in_1900_days(text: str) -> str:
    """A workbook may count its days from 1904, and a cell that has lost its format shows that count."""
    return f"{int(text[:5]) + 1462}{text[5:]}" if _SERIAL.fullmatch(text) else text


@lru_cache(maxsize=16384)
def parse_stamp(text: str, spelling: Spelling) -> Stamp:
    spelled = _YEAR_LAST.sub(r"\1 \3 \2", _WEEKDAY.sub("", " ".join(text.lower().split())))
    if spelling.serials and (serial := _SERIAL.fullmatch(spelled)):
        seconds = round(float(serial[1].replace(",", ".")) * DAY_S)
        moment = datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=seconds)
        spelled = f"{moment.date()}{serial[2]}" if serial[2] else str(moment)
    if re.fullmatch(r"\d\d?\.\d\d\.\d\d", spelled):  # alone, this is a time rather than a date
        return _clock(spelled, text)
    day, rest = _split_date(spelled, spelling, text)
    zone = ""
    if spelling.offsets and (west := _WEST.fullmatch(rest)):
        rest, zone = west[1], west[2]
    elif (day or ":" in rest) and (named := _ZONE.search(rest)):
        rest, zone = rest[: named.start()], named[1]
    if day and re.fullmatch(r"\d{6}", rest):
        rest = f"{rest[:2]}:{rest[2:4]}:{rest[4:]}"
    start, *end = _TO.split(rest or ("00:00" if day else ""), 1)
    if not end or not start:
        return _clock(rest or ("00:00" if day else ""), text)._replace(day=day, zone=zone)
    last_day, until = _split_date(end[0], spelling, text)
    first, last = _clock(start, text, hours=True), _clock(until or "00:00", text, hours=True)
    if first.bare and _HALF.search(until):  # 11:45-12:00 pm starts before noon
        first = Stamp(None, (last.time_s - ((last.time_s - first.time_s) % 43200 or 43200)) % DAY_S)
    return until_stamp(first._replace(day=day, zone=zone), last._replace(day=last_day))


def until_stamp(start: Stamp, end: Stamp) -> Stamp:
    """The interval from one time to another, which may be past noon or midnight."""
    length = end.time_s - start.time_s
    if start.day and end.day and end.day != start.day:
        length += (end.day - start.day).days * DAY_S
    elif length < 0:
        if start.bare and end.bare and start.time_s < 12 * 3600:
            raise InputError("the interval ends before it starts; use a 24-hour clock, or add am and pm")
        length += DAY_S / 2 if start.bare and end.bare else DAY_S
    if length <= 0:
        raise InputError("the interval must end after it starts")
    if length % 300 in (240, 299):  # 06:00-06:14 includes its last minute
        length += 300 - length % 300 if length > 300 or length == 299 else 0
    return start._replace(end_s=start.time_s + length)


def _split_date(spelled: str, spelling: Spelling, text: str) -> tuple[datetime.date | None, str]:
    match = next(filter(None, (form.search(spelled) for form in _DATES)), None)
    if match is None:
        return None, spelled
    part = match.groupdict()
    if "a" in part:
        day, month = (part[key] for key in ("ab" if spelling.day_first or part["mark"] == "." else "ba"))
    else:
        day, month = part["day"], part.get("month") or _MONTHS.index(part["name"]) + 1
    with suppress(ValueError):
        date = datetime.date(int(part["year"]) + 2000 * (len(part["year"]) == 2), int(month), int(day))
        return date, (spelled[: match.start()] + spelled[match.end() :]).strip(" ,")
    raise InputError(f"{text[:40]!r} has no valid date; write it as YYYY-MM-DD")


def _clock(spelled: str, text: str, *, hours: bool = False) -> Stamp:
    if not hours and spelled.isdigit() and len(spelled) != 4 and spelled.strip("0"):
        raise InputError(
            f"{text[:40]!r} could be hours, minutes or seconds; write it as HH:MM, or call the column time_s"
        )
    try:
        seconds = parse_clock(spelled)
    except InputError:
        if len(text) > 14:
            raise InputError(f"{text[:40]!r} is not a date and time; write it as YYYY-MM-DD HH:MM") from None
        raise
    return Stamp(None, seconds, bare=3600 <= seconds < 13 * 3600 and spelled[-1].isdigit())
