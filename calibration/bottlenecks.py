"""A road's bottlenecks from its readings alone: their queues, discharge, drop and chance of breakdown."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Array, Link, Scenario
from ..results.trips import routes
from .estimates import Chance, Estimate, fit_chance, mean_over_days
from .queues import Queues, find_queues, head_zones, spells
from .speed_map import Place, SpeedMap, speed_map, without_false_speeds
from .survey import Survey

# Windows of fixed length: the highest flow before a breakdown would show a drop where there is only noise.
BEFORE_S = 900.0
AFTER_S = 1800.0
BLOCKED = 0.85  # a queue that discharges under this share of what is usual there stands behind an incident
_DIP = 0.75  # and so does one that begins with five minutes under this share of the flow before it
_RECURRENT = 0.3  # of the days with any queue
_LEAST_DELAY = 0.01  # of the delay of the road's recurrent queues
_DROPS_DIFFER = 0.02  # the standard deviation of the true drop between bottlenecks
_DAYS_DIFFER = 0.04  # and of the measured one between days, until the road shows its own


class Spell(NamedTuple):
    """One queue, for as long as its head stands at the bottleneck."""

    day: int
    start_s: float
    duration_s: float
    longest_km: float
    delay_veh_h: float
    discharge_veh_h: float | None  # over the whole spell
    before_veh_h: float | None  # these two only if it began with a breakdown of free flow at this place
    after_veh_h: float | None
    blocked: bool  # by an incident, to judge by its flow

    @property
    def drop(self) -> float | None:
        return 1 - self.after_veh_h / self.before_veh_h if self.after_veh_h and self.before_veh_h else None


@dataclass(frozen=True)
class Bottleneck:
    """Flows are those that `below` counted."""

    link: str  # the cell that carries the most for its lanes, from `head` to `below`
    links: tuple[str, ...]  # all those cells
    head: Place  # the last place in the queue
    below: Place | None  # the first beyond its reach; None: the queue comes from beyond the road's end
    spells: tuple[Spell, ...]
    recurrent: bool
    chance: Chance | None
    drop: float | None = None  # `measured_drop`, drawn towards the road's where days are few; never under 0

    @property
    def days(self) -> list[int]:
        return sorted({spell.day for spell in self.spells})

    @property
    def delay_veh_h(self) -> float:
        """Of all days together."""
        return sum(spell.delay_veh_h for spell in self.spells)

    @property
    def breakdowns(self) -> list[Spell]:
        """The spells that give a drop."""
        return [spell for spell in self.spells if spell.drop is not None and not spell.blocked]

    def mean(self, figure: str) -> Estimate | None:
        """Of a flow or the drop, without the spells that were blocked."""
        return mean_over_days((s.day, getattr(s, figure)) for s in self.spells if not s.blocked)

    def daily(self, figure: str) -> Estimate | None:
        """Over the days with a queue: the start of its longest, its greatest length, or else the sum."""
        ways: dict[str, Callable[[list[float]], float]] = {"start_s": lambda s: s[-1], "longest_km": max}
        whole = ways.get(figure, sum)
        ranked = sorted(self.spells, key=lambda spell: spell.duration_s)
        return mean_over_days(
            (d, whole([getattr(s, figure) for s in ranked if s.day == d])) for d in self.days
        )

    @property
    def measured_drop(self) -> Estimate | None:
        return self.mean("drop")


@dataclass(frozen=True)
class Bottlenecks:
    every: tuple[Bottleneck, ...]  # from upstream down, rare ones and queues from beyond the end included
    drop: Estimate | None  # of the recurrent ones together; None if no breakdown was seen

    @property
    def recurrent(self) -> list[Bottleneck]:
        """Those on the road itself whose queue returns."""
        return [bottleneck for bottleneck in self.every if bottleneck.recurrent and bottleneck.below]


def find_bottlenecks(days: Sequence[Survey]) -> Bottlenecks:
    """From the survey of each day. A spell's `day` is its index here."""
    return bottlenecks_in(without_false_speeds(speed_map(days)), days[0].road, days)


def bottlenecks_in(seen: SpeedMap, road: Scenario, days: Sequence[Survey] = ()) -> Bottlenecks:
    """Without the `days` and their flows, a bottleneck's `link` is the first with the fewest lanes."""
    queues, paths = find_queues(seen), routes(road)
    found = []
    for head, zone in head_zones(seen, queues):
        place = seen.places[head]
        last = zone.stop == len(seen.places) or seen.places[zone.stop].route != place.route
        site = _Site(seen, queues, zone, None if last else zone.stop)
        if found_spells := _with_blocked(list(site.spells())):
            below = None if last else seen.places[zone.stop]
            cells = _cells(paths[place.route], place, below)
            link = max(cells, key=lambda cell: _load(cell, days, found_spells)) if below else cells[-1]
            ids = tuple(cell.id for cell in cells)
            found.append(
                Bottleneck(link.id, ids, place, below, found_spells, False, site.chance(found_spells))
            )
    return _with_drops(sorted(_with_recurrence(found), key=lambda b: (b.head.route, b.head.km)))


@dataclass(frozen=True)
class _Site:
    seen: SpeedMap
    queues: Queues
    zone: range
    below: int | None

    def _periods(self, seconds: float) -> int:
        return max(round(seconds / self.seen.period_s), 1)

    def _flow(self, day: int) -> Array:
        flow = self.seen.flow_veh_h[day]
        return np.full(len(flow), np.nan) if self.below is None else flow[:, self.below]

    def _free(self, day: int) -> np.ndarray:
        """No queue is here, and none just upstream holds traffic back."""
        first = self.zone.start - all(route.start != self.zone.start for route in self.seen.routes)
        return np.asarray(~self.queues.slow[day, :, first : self.zone.stop + 1].any(axis=1))

    def spells(self) -> Iterator[Spell]:
        period_s, before, after = self.seen.period_s, self._periods(BEFORE_S), self._periods(AFTER_S)
        five = self._periods(300.0)
        for day in range(len(self.queues.slow)):
            length, delay = (table[day][:, self.zone].sum(axis=1) for table in self.queues[1:])
            free, flow = self._free(day), self._flow(day)
            discharge = np.where(length > 0, flow, np.nan)
            for run in spells(length > 0, period_s):
                earlier = slice(max(run.start - before, 0), run.start)
                broke = free[earlier].sum() == before
                level = _mean(flow[earlier]) if broke else None
                dips = np.convolve(flow[earlier.start : run.start + after], np.ones(five) / five, "valid")
                yield Spell(
                    day,
                    float(self.seen.times_s[run.start]),
                    (run.stop - run.start) * period_s,
                    float(length[run].max()),
                    float(delay[run].sum()),
                    _mean(discharge[run]),
                    level,
                    _mean(discharge[run][:after]) if broke else None,
                    bool(level and (dips < _DIP * level).any()),
                )

    def chance(self, found: Sequence[Spell]) -> Chance | None:
        """From the periods of free flow that were followed by more of it, or by a breakdown here."""
        days = range(len(self.queues.slow))
        flow, free = np.array([self._flow(day) for day in days]), np.array([self._free(day) for day in days])
        held, broke = free & np.roll(free, -1, axis=1), np.zeros_like(free)
        held[:, -1] = False
        for spell in found:
            if spell.before_veh_h and not spell.blocked:
                broke[spell.day, round((spell.start_s - self.seen.start_s) / self.seen.period_s) - 1] = True
        known = (held | broke) & (flow > 0)
        return fit_chance(np.nonzero(known)[0], flow[known], broke[known], self.seen.period_s)


def _mean(flow: Array) -> float | None:
    known = flow[flow > 0]
    return float(known.mean()) if 2 * len(known) >= len(flow) else None


def _with_blocked(found: Sequence[Spell]) -> tuple[Spell, ...]:
    """The usual discharge is the median over the time that queues stood."""
    known = [spell for spell in found if spell.discharge_veh_h]
    if not known:
        return tuple(found)
    flows, weights = np.array([(spell.discharge_veh_h, spell.duration_s) for spell in known]).T
    least = BLOCKED * float(np.quantile(flows, 0.5, weights=weights, method="inverted_cdf"))
    return tuple(
        spell._replace(
            blocked=spell.blocked or any(q < least for q in (spell.discharge_veh_h, spell.after_veh_h) if q)
        )
        for spell in found
    )


def _cells(route: Sequence[Link], head: Place, below: Place | None) -> Sequence[Link]:
    ids = [link.id for link in route]
    return (
        route[ids.index(head.link) + 1 : ids.index(below.link) + 1]
        if below
        else route[ids.index(head.link) :]
    )


def _load(cell: Link, days: Sequence[Survey], found: Sequence[Spell]) -> float:
    if not days:
        return -cell.lanes
    flows = []
    for spell in found:
        day = days[spell.day]
        first = round((spell.start_s - day.road.start_s) / day.measured.period_s)
        flows.append(day.flows[cell.id][first : first + round(spell.duration_s / day.measured.period_s)])
    return round(float(np.median(np.concatenate(flows))) / cell.lanes / 10)


def _with_recurrence(found: Sequence[Bottleneck]) -> list[Bottleneck]:
    queued = len({day for bottleneck in found for day in bottleneck.days})
    least_days = max(_RECURRENT * queued, min(queued, 2))
    often = [b for b in found if len({spell.day for spell in b.spells if not spell.blocked}) >= least_days]
    least_delay = _LEAST_DELAY * sum(b.delay_veh_h for b in often if b.below)
    return [replace(b, recurrent=b in often and b.delay_veh_h >= least_delay) for b in found]


def _with_drops(found: Sequence[Bottleneck]) -> Bottlenecks:
    """Each drop is the mean of its own and the road's, weighted by how well each is known."""
    samples = [[(s.day, s.drop) for s in b.breakdowns] for b in found if b.recurrent]
    pooled = mean_over_days(sample for each in samples for sample in each)
    if pooled is None:
        return Bottlenecks(tuple(found), None)
    drops = [np.array([drop for _, drop in each]) for each in samples if each]
    squares = 2 * _DAYS_DIFFER**2 + sum(len(each) * each.var() for each in drops)
    noise = squares / (2 + sum(len(each) - 1 for each in drops))

    def shrunk(bottleneck: Bottleneck) -> float:
        own = bottleneck.measured_drop if bottleneck.recurrent else None
        if own is None:
            return max(pooled.value, 0.0)
        trust = _DROPS_DIFFER**2 / (_DROPS_DIFFER**2 + noise / own.days)
        return max(float(pooled.value + trust * (own.value - pooled.value)), 0.0)

    return Bottlenecks(tuple(replace(b, drop=shrunk(b)) for b in found), pooled)
