"""New days that scatter as a road's own days do.

Errors that are drawn link by link scatter far more than real days: a day's demands, splits and capacities
differ together, and largely cancel. So a drawn day is one of the given days, moved a little towards or away
from another in all of these at once. It also runs a few minutes early or late, has small errors of its own,
and has its own luck with breakdowns. Each given day is drawn once before any is drawn again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .scenario import Array, Link, LinkKind, Profile, Scenario

TUNING = 1  # the stream of days that controllers are tuned and trained on: not those that DIR:N names
_FURTHEST = 0.25  # of the way to the other day
# The most that this may change an hour's whole demand, over that of the busiest entrance. A Sunday says
# little of a Monday, and a day whose incident kept drivers away would jam as no real day did.
_MOST_CHANGE = 0.02
_SHIFT_S = 400.0  # these four are standard deviations
_LEVEL, _EACH_SOURCE, _CAPACITY = 0.002, 0.01, 0.002
ROUND_S = 300.0


class Draw(NamedTuple):
    """All that is random in a drawn day."""

    own: int  # the given day that it is most like
    other: int
    part: float  # of the way to the other
    shift_s: float
    wider: float  # on every capacity
    levels: dict[str, float]  # on each source's demand
    luck: int

    def mixed(self, ours: Array, theirs: Array) -> Array:
        return np.maximum(ours + self.part * (theirs - ours), 0.5 * ours)

    def widening(self, ours: Any, theirs: Any) -> Any:
        """Of a cell's diagram, given its capacity on the two days."""
        return self.wider * (1 + self.part * (theirs / ours - 1))


def furthest_between(day: Scenario, other: Scenario) -> float:
    hours = np.arange(day.start_s, day.end_s, ROUND_S)
    totals = [sum((d.at(hours) for d in each.demands.values()), 0 * hours) for each in (day, other)]
    busiest = max((max(each.values) for each in day.demands.values()), default=0.0)
    apart = np.abs(np.convolve(totals[1] - totals[0], np.ones(12) / 12)).max() / max(busiest, 1.0)
    return float(min(_FURTHEST, _MOST_CHANGE / max(apart, 1e-9)))


def draw_of(
    days: Sequence[Scenario],
    number: int,
    stream: int,
    furthest: Callable[[int, int], float] | None = None,  # `furthest_between` two of the days, remembered
) -> Draw:
    turn, place = divmod(number - 1, len(days))
    own = int(np.random.default_rng([stream, turn]).permutation(len(days))[place])
    random = np.random.default_rng([stream, number, 1])
    day, other = days[own], (own + int(random.integers(1, max(len(days), 2)))) % len(days)
    part = random.uniform(-1, 1) * (furthest(own, other) if furthest else furthest_between(day, days[other]))
    shift_s = ROUND_S * round(random.normal(0, _SHIFT_S) / ROUND_S)
    level, wider = np.exp(random.normal(0, (_LEVEL, _CAPACITY))).tolist()
    each = (level * np.exp(random.normal(0, _EACH_SOURCE, len(day.demands)))).tolist()
    levels = {
        id_: level if day.link[id_].kind is LinkKind.ENTRANCE else factor
        for id_, factor in zip(day.demands, each, strict=True)
    }
    return Draw(own, other, part, shift_s, wider, levels, int(random.integers(1, 2**31)))


def draw_day(days: Sequence[Scenario], number: int, stream: int = 0) -> Scenario:
    """The day of that number, from 1. Only two of the days are looked at. Each `stream` has other days.

    gym/traffic.py applies the same Draw to a road's arrays.
    """
    draw = draw_of(days, number, stream)
    day, other, shift_s = days[draw.own], days[draw.other], draw.shift_s

    def mixed(ours: Profile, theirs: Profile | None, times_s: Array) -> Array:
        return draw.mixed(ours.at(times_s - shift_s), (theirs or ours).at(times_s - shift_s))

    def clock(profiles: Sequence[Profile | None]) -> Array:
        times = np.concatenate([each.times_s[1:] for each in profiles if each]) + shift_s
        return np.union1d([day.start_s], times[(times > day.start_s) & (times < day.end_s)])

    demands, splits = {}, dict(day.splits)
    for id_, demand in day.demands.items():
        times_s = clock([demand, other.demands.get(id_)])
        demands[id_] = _profile(times_s, draw.levels[id_] * mixed(demand, other.demands.get(id_), times_s))
    for id_ in dict.fromkeys(feeder for feeder, _ in day.splits):
        pairs = [(id_, way) for way in day.turns[id_] if (id_, way) in day.splits]
        if pairs:
            times_s = clock([each.splits.get(pair) for each in (day, other) for pair in pairs])
            shares = np.array([mixed(day.splits[pair], other.splits.get(pair), times_s) for pair in pairs])
            splits |= {
                k: _profile(times_s, s) for k, s in zip(pairs, shares / shares.sum(axis=0), strict=True)
            }

    def widening(link: Link) -> float:
        if link.kind is not LinkKind.MAINLINE or not link.capacity_veh_h:
            return 1.0
        return draw.widening(link.capacity_veh_h, other.link.get(link.id, link).capacity_veh_h)

    factors = {link.id: widening(link) for link in day.links}
    links = tuple(
        replace(
            k,
            capacity_veh_h=k.capacity_veh_h * factors[k.id],
            jam_density_veh_km=k.jam_density_veh_km * factors[k.id],
        )
        for k in day.links
    )
    events = tuple(
        replace(
            event,
            time_s=max(event.time_s + shift_s, day.start_s) if event.time_s > day.start_s else event.time_s,
            capacity_veh_h=event.capacity_veh_h and event.capacity_veh_h * factors[event.link],
        )
        for event in day.events
    )
    return replace(day, links=links, demands=demands, splits=splits, events=events, luck=draw.luck)


def _profile(times_s: Array, values: Array) -> Profile:
    return Profile(tuple(times_s.tolist()), tuple(values.tolist()))
