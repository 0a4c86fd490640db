"""Where a region's readings come from: IRIS's feed, or recorded files."""

import datetime
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.detectors import iris
from ..formats.detectors.readings import Readings
from ..formats.files.text import MEGABYTE, unpacked
from ..plants.detectors import HISTORY_S
from ..plants.live.field import LATE_S, Period
from ..plants.live.web import Answer, Call, NoAnswer, Site, is_url
from .hours import spans

_LARGEST_BYTES = 32 * MEGABYTE
_POLL_S = 5.0  # between two looks
_FETCH_S, _FETCH_ROAD_S = 20.0, 60.0  # for one file, in wall time and in the road's
_SAMPLE = re.compile(rb"<sample\s[^\n]{0,400}?/>")
_NAME = rb"(?:[^\0-\x1f'\"<&\x80-\xff]|&(?:amp|lt|gt|apos|quot);)+"
_VALUE = rb"(?:-?\d+(?:\.\d*)?|UNKNOWN)?"
_SOUND_SAMPLE = re.compile(
    rb"<sample(?=.*\ssensor=)(?:\s+(?:sensor=(['\"])%s\1|(?:flow|speed|occ)=(['\"])%s\2))+\s*/>"
    % (_NAME, _VALUE)
)


class IrisFeed:
    """det_sample.xml, gzipped or not. IRIS replaces it every 30 s."""

    period_s = 30.0

    def __init__(self, source: str, zone: datetime.tzinfo, patience_s: float = 5.0) -> None:
        """A look waits `patience_s` for the file. One that takes longer is picked up by a later look."""
        self._source, self._zone, self._patience_s = source, zone, patience_s
        self._site = Site(source) if is_url(source) else None
        self._call: Call | None = None
        self._data, self._asked, self._lag_s = b"", -math.inf, -math.inf
        self.trouble = "it has not been read yet"  # why the last look brought nothing of use

    def poll(self, now: float) -> Sequence[Period]:
        try:
            if (data := self._fetch(now)) is None:
                return []
            if data == self._data:
                self.trouble = self.trouble or "its file stays the same"
                return []
            self._data = data
            period = _parsed(data)
            end = self._end_of(period, now)
        except (NoAnswer, ValueError, OverflowError) as error:
            self.trouble = str(error)[:200]
            return []
        self.trouble = ""
        return [(end, period.samples)]

    def _end_of(self, period: iris.Period, now: float) -> float:
        if period.length_s != self.period_s:
            raise ValueError(f"its period is {period.length_s:g} s, not {self.period_s:g} s")
        ends = (period.end.replace(tzinfo=self._zone, fold=fold).timestamp() for fold in (0, 1))
        end = min(ends, key=lambda end: abs(end - now))  # one hour of the year comes twice
        if abs(end - now) > LATE_S + self.period_s:
            raise ValueError(
                f"its file is of {period.end}; check the feed, this machine's clock and `timezone`"
            )
        before_s, self._lag_s = self._lag_s, now - end
        if self._lag_s < min(before_s - self.period_s, 0.0):  # the periods between would be given up for it
            raise ValueError(f"its stamp has jumped ahead, to {period.end}")
        return end

    def _fetch(self, now: float) -> bytes | None:
        """None: there is no news. A new call starts only when the last has ended, so that none pile up."""
        if self._call is None:
            if 0 <= now - self._asked < _POLL_S:
                return None
            self._asked = now
            if self._site is None:
                self._call = Call(self._read, _FETCH_S)
            else:
                self._call = self._site.call(_FETCH_S, most_bytes=_LARGEST_BYTES + 1)
            self._call.wait(self._patience_s)
        if not self._call.wait(0.0):
            self.trouble = "it does not answer in time"
            if self._call.is_overdue or now - self._asked > _FETCH_ROAD_S:
                self._call.give_up()
            return None
        call, self._call = self._call, None
        status, data, _ = call.answer()
        if status != 200:
            raise NoAnswer(f"its server answers {status}" + ", and wants a login" * (status in (401, 403)))
        if len(data) > _LARGEST_BYTES:
            raise NoAnswer(f"its file has more than {_LARGEST_BYTES // MEGABYTE} MB")
        return data

    def _read(self, _: Call) -> Answer:
        with open(self._source, "rb") as file:
            return Answer(200, file.read(_LARGEST_BYTES + 1))


def _parsed(data: bytes) -> iris.Period:
    """A sample that cannot be read costs only itself."""
    data = unpacked(data, "its file", _LARGEST_BYTES)
    try:
        return iris.parse_samples(data, "its file")
    except InputError:
        sound = _SAMPLE.sub(lambda sample: sample[0] * bool(_SOUND_SAMPLE.fullmatch(sample[0])), data)
        return iris.parse_samples(sound, "its file")


class Replay:
    """Whatever `calibrate` reads. A period comes when it has ended."""

    trouble = "the files have nothing for this time"

    def __init__(self, readings: Readings, zone: datetime.tzinfo) -> None:
        self._readings = readings
        self.dates = [date or datetime.date(2000, 1, 3) for date in readings.days]  # a file may have no dates
        self.period_s = readings.period_s
        after = readings.start_s + readings.period_s * np.arange(1, readings.flow_veh_h.shape[1] + 1)
        periods = [
            (span.midnight + end_s, day, period)
            for day, date in enumerate(self.dates)
            for span in spans(date, zone, readings.start_s, after[-1])
            for period, end_s in enumerate(after)
            if span.start_s < end_s <= span.end_s
        ]
        self._ends, self._places = np.array([each[0] for each in periods]), [each[1:] for each in periods]
        self._given = -math.inf

    def check(self, date: datetime.date, file: Path) -> None:
        if date not in self.dates:
            cause = f"the files have no readings of {date}, but of {', '.join(map(str, self.dates[:8]))}"
            raise InputError(cause, file, "field.date")

    def poll(self, now: float) -> Sequence[Period]:
        since, self._given, readings = max(self._given, now - 2 * HISTORY_S), now + 1e-6, self._readings
        periods = []
        for index in np.flatnonzero((self._ends > since) & (self._ends <= self._given)):
            place = self._places[index]
            values = zip(
                readings.stations, readings.flow_veh_h[place], readings.speed_km_h[place], strict=True
            )
            samples = {station: (flow, speed, math.nan) for station, flow, speed in values}
            periods.append((float(self._ends[index]), samples))
        return periods
