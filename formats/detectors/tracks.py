"""What every reader of detector files produces: for each station or lane, its readings in time."""

import datetime
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Array
from ..files.names import Names, listed
from ..files.stamps import DAY_S
from ..files.tables import Table
from ..scenarios.draft import KM_PER_MILE
from .loops import Loop

LEAST_OBSERVED_PERCENT = 50  # below this, most of a PeMS reading is imputed

_GAPS = ("", "nan", "na", "n/a", "#n/a", "#div/0!", "#value!", "null", "none", "unknown", "-", "--", "–")
_USUAL_PERIODS_S = np.array([5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600.0])


class Track(NamedTuple):
    """The readings of one loop. That of a whole station has the category "total"."""

    loop: Loop
    times_s: Array  # of their starts, as `moment` counts them
    lengths_s: Array  # NaN if nothing tells
    flow_veh_h: Array
    speed_km_h: Array
    file: str


@dataclass
class Harvest:
    """What is asked of the files, and what they have given so far."""

    stations: Collection[str]
    loops: Mapping[str, Loop]
    lanes: Mapping[str, float]  # by station
    tracks: list[Track] = field(default_factory=list)
    lane_types: dict[str, str] = field(default_factory=dict)
    lanes_read: dict[str, set[str]] = field(default_factory=dict)  # by station, where tables name them
    unread: list[str] = field(default_factory=list)  # the notes that may explain why nothing was found
    imputed: dict[str, None] = field(default_factory=dict)  # stations with readings that PeMS filled in
    others: dict[str, None] = field(default_factory=dict)  # ids that are not on the network
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.names = Names(self.stations)
        self._loop_names = Names(self.loops)

    def find(self, text: str) -> Loop | None:
        """The station or the loop of this id. Where both have it, as a link and a loop may, the loop."""
        if id_ := self._loop_names.find(text):
            return self.loops[id_]
        if station := self.names.find(text):
            return whole(station)
        self.others[text] = None
        return None

    def note(self, text: str, ids: Iterable[str], *, unread: bool = False) -> None:
        if names := list(ids):
            self.notes.append(f"{text}: {listed(names, 8)}")
            self.unread += self.notes[-1:] * unread


def whole(station: str) -> Loop:
    return Loop("", station, "total")


def moment(day: datetime.date | None, time_s: float) -> float:
    """Seconds since the calendar began. Times without a date are on the days before that."""
    return time_s + (DAY_S * (day.toordinal() + 2) if day else 0.0)


def date_of(day_number: int) -> datetime.date | None:
    return datetime.date.fromordinal(day_number - 2) if day_number > 2 else None


def steps(times_s: Array) -> Array:
    """The time from each reading to the next. Clocks waver, so 29 s and 31 s are 30 s."""
    gaps = np.diff(np.unique(times_s.round()))
    usual = _USUAL_PERIODS_S[np.abs(gaps[:, None] - _USUAL_PERIODS_S).argmin(axis=1)]
    return np.where(np.abs(gaps - usual) <= usual / 10, usual, gaps)


def interval(times_s: Array) -> float:
    """The shortest step that is common, since the longer ones are where rows are missing."""
    counts = Counter(steps(times_s).tolist())
    most = max(counts.values(), default=0)
    return min((step for step, count in counts.items() if 3 * count >= most), default=np.nan)


def values(table: Table, column: str | int) -> Array:
    """Detectors mark a missing reading with a word, or with a negative number."""
    known: dict[str, float] = {}
    found = np.empty(len(table))
    for index, row in enumerate(table):
        if (text := row.text(column)) not in known:
            known[text] = np.nan if text.lower() in _GAPS else float(row.digits(column, "%"))
        found[index] = known[text]
    return np.where((found >= 0) & (found < 1e6), found, np.nan)


def speed_of(flow_veh_h: Array, occupancy: Array, field_ft: float) -> Array:
    """Of one lane: flow over density, which is occupancy over the field length."""
    density_veh_mi = np.where((occupancy > 0) & (occupancy <= 1), occupancy, np.nan) * 5280 / field_ft
    return KM_PER_MILE * flow_veh_h / density_veh_mi
