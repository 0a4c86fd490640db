"""A day's hours by the local clock, as Unix times."""

import bisect
import datetime
from typing import NamedTuple

_WIDEST_OFFSET_S = 15 * 3600


class Span(NamedTuple):
    """Hours in which the clocks do not change. Its seconds count from the Unix time `midnight`."""

    midnight: float
    start_s: float
    end_s: float

    @property
    def start(self) -> float:
        return self.midnight + self.start_s

    @property
    def end(self) -> float:
        return self.midnight + self.end_s


def spans(date: datetime.date, zone: datetime.tzinfo, start_s: float, end_s: float) -> list[Span]:
    """All the time in which the clock shows these hours: one span, or two if it is changed in them."""

    def offset_s(moment: int) -> float:
        return (
            datetime.datetime.fromtimestamp(moment, zone).utcoffset() or datetime.timedelta()
        ).total_seconds()

    utc = datetime.datetime.combine(date, datetime.time(), datetime.UTC).timestamp()
    moments = range(int(utc + start_s) - _WIDEST_OFFSET_S, int(utc + end_s) + _WIDEST_OFFSET_S)
    before, after = (utc - offset_s(moment) for moment in (moments[0], moments[-1]))
    if before == after:
        return [Span(before, start_s, end_s)]
    change = moments[bisect.bisect(moments, False, key=lambda moment: utc - offset_s(moment) == after)]
    both = (
        Span(before, start_s, min(end_s, change - before)),
        Span(after, max(start_s, change - after), end_s),
    )
    return [span for span in both if span.start_s < span.end_s]


def midnight_of(date: datetime.date, zone: datetime.tzinfo, time_s: float = 0.0) -> float:
    """The Unix time from which the clock counts when it shows `time_s`, or first passes it."""
    return spans(date, zone, time_s, time_s + 86400)[0].midnight
