"""How a day's traffic is spread over its hours."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...dynamics.scenario import Array, Profile, Scenario
from ...errors import InputError
from ..files.clock import format_clock
from ..files.stamps import DAY_S
from ..files.tables import read_table
from ..files.text import File
from ..scenarios.timetables import ALIASES, read_times
from ..scenarios.turning import to_profile
from ..scenarios.validation import Findings, validate

ASSUMED = "the demand is assumed"  # begins the note by which reports know of it
NO_TRAFFIC = "a map has no traffic"
SLOT_S = 900.0
# Per cent of the day's traffic in each hour from midnight: a city's weekday, with its two peaks.
WEEKDAY = (0.9, 0.6, 0.5, 0.5, 0.9, 2.6, 5.6, 7.2, 6.4, 5.0, 4.8, 5.0)
WEEKDAY += (5.3, 5.4, 6.2, 7.2, 7.7, 7.6, 5.9, 4.3, 3.5, 3.0, 2.4, 1.5)  # type: ignore[assignment]


class Day(NamedTuple):
    name: str
    times_s: Array  # the starts of its quarter hours
    share: Array  # of a day's traffic, in an hour

    @property
    def peak(self) -> float:
        """The share of the busiest hour."""
        hour = min(4, len(self.share))
        return float(np.convolve(self.share, np.ones(hour), "valid").max() / hour)

    def within(self, start_s: float, end_s: float) -> Array:
        """[slot] the seconds of an interval, on whichever day of the clock it falls."""
        starts = (self.times_s + days * DAY_S for days in (-1, 0, 1))
        return np.sum(
            [np.clip(end_s, s, s + SLOT_S) - np.clip(start_s, s, s + SLOT_S) for s in starts], axis=0
        )


def is_assumed(scenario: Scenario) -> bool:
    return any(note.startswith(ASSUMED) for note in scenario.notes)


def read_day(file: File | None) -> Day:
    """A table of `time` and `share`, or else the weekday, which runs straight from mid-hour to mid-hour."""
    if file is None:
        times = np.arange(0, DAY_S, SLOT_S)
        share = np.interp(times + SLOT_S / 2, 3600 * (np.arange(24) + 0.5), WEEKDAY, period=DAY_S) / 100
        return Day("a usual weekday's profile", times, share)
    findings = Findings(str(file))
    aliases = ALIASES | dict.fromkeys(("percent", "share_percent", "share_pct"), "share")
    table = read_table(file, (("time", "time_s"), "share"), aliases)
    rows = sorted(read_times(table, lambda _: "", findings, steps=True), key=lambda entry: entry.time_s)
    findings.stop_if_any()
    starts, values = np.array([(k.time_s, float(k.row.digits("share", "%"))) for k in rows]).reshape(-1, 2).T
    if len(rows) < 2 or not np.diff(starts).all() or values.min() < 0 or not values.any():
        raise table.error(
            "a profile needs two different times or more, each with a share that is not negative"
        )
    end_s = rows[-1].end_s or 2 * starts[-1] - starts[-2]
    if end_s - starts[0] > DAY_S:
        raise table.error(f"a profile is of one day at most, and this one runs until {format_clock(end_s)}")
    total: Array = np.append(0, np.cumsum(values * np.diff(starts, append=end_s)))
    edges = np.arange(starts[0], end_s + SLOT_S - 1, SLOT_S)
    share = np.diff(np.interp(edges, np.append(starts, end_s), total)) / SLOT_S
    whole = share.sum() / 4 if end_s - starts[0] == DAY_S else 100  # a whole day's shares may be in any unit
    return Day(f"the profile in {table.name}", edges[:-1], share / whole)


def with_flows(scenario: Scenario, flows: Mapping[tuple[str, str], Array], day: Day, origin: str) -> Scenario:
    """`flows` are by turn, [slot] in veh/h at the level of the busiest hour. `origin` is for the note."""
    ways: dict[str, dict[str, Array]] = {}
    for (feeder, way), flow in flows.items():
        ways.setdefault(feeder, {})[way] = np.broadcast_to(np.maximum(flow, 0.0), day.share.shape)
    demands, splits = {}, dict(scenario.splits)
    for link in scenario.links:
        own = ways.get(link.id, {})
        total = sum(own.values(), np.zeros(len(day.share)))
        if link.is_source:
            demands[link.id] = to_profile(day.times_s, (total * day.share / day.peak).round())
        if total.any() and "" not in own and (len(own) > 1 or (link.id, *own) in splits):
            splits |= {(link.id, way): Profile.constant(0.0) for way in scenario.turns[link.id]}
            shares = np.array([np.where(total > 0, flow, flow.mean()) for flow in own.values()])
            shares = (shares / shares.sum(axis=0)).round(4)
            shares[shares.argmax(axis=0), np.arange(len(total))] += 1 - shares.sum(axis=0)
            splits |= {
                (link.id, way): to_profile(day.times_s, s.round(4))
                for way, s in zip(own, shares, strict=True)
            }
    if not any(any(demand.values) for demand in demands.values()):
        raise InputError("this puts no traffic on the network", scenario.file or scenario.name)
    notes = (f"{ASSUMED}: {origin}, and spread over time by {day.name}",)
    scenario = replace(
        scenario,
        demands=demands,
        splits=splits,
        start_s=float(day.times_s[0]),
        end_s=float(day.times_s[-1] + SLOT_S),
        notes=notes + tuple(note for note in scenario.notes if not note.startswith((ASSUMED, NO_TRAFFIC))),
    )
    validate(scenario)
    return scenario
