"""The days of many episodes, as futures side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dynamics.ctm import cell_model
from ..dynamics.ctm.day import LUCK_S, with_luck
from ..dynamics.drawn_days import ROUND_S, draw_of, furthest_between
from ..dynamics.futures import Futures, Series
from ..dynamics.network import Network, Road
from ..dynamics.scenario import Array, Profile, Scenario
from ..errors import InputError
from .episodes import STREAM, Episodes

_MARGIN = 12  # rounds by which a drawn day may run early or late


class Traffic:
    """A day runs from the scenario's start, in the longest blocks of steps within which nothing changes.

    Drawing a Scenario takes longer than an episode. So where the result is the same, the draw is applied to
    the arrays of the given days.
    """

    def __init__(self, episodes: Episodes) -> None:
        self.episodes, job = episodes, episodes.job
        self._days = days = [episodes.given(number) for number in range(len(episodes.days))]
        self.model, *others = (cell_model(day, job.settings.plant) for day in days)
        if any(map(self.model.differs_from, others)):
            raise InputError("the days differ in capacity drop or priorities; give vectorization_mode='sync'")
        self._start_s, self._dt_s = job.network.scenario.start_s, job.network.dt_s
        self._steps = job.steps + round((job.start_s - self._start_s) / self._dt_s)
        self._is_quick = not episodes.draws or (
            (ROUND_S / self._dt_s).is_integer() and job.settings.cell_km is None and _is_plain(episodes.days)
        )
        self._block, margin = self._block_of(days), episodes.draws * round(_MARGIN * ROUND_S / self._dt_s)
        self._margin = margin // self._block
        times_s = self._times_s(self._block, margin)
        self._roads = [day.road_at(times_s) for day in days if self._is_quick]
        self._furthest: dict[tuple[int, int], float] = {}
        self._capacities = [np.array([cell.capacity_veh_h for cell in day.cells]) for day in days]
        self._ids = [link.id for link in job.network.stores]
        ways = [[*job.network.scenario.turns[id_]] or [""] for id_ in self._ids]  # with the exits
        self._first_ways = np.cumsum([0, *map(len, ways[:-1])])
        self._shares = [
            np.column_stack(
                [
                    day.scenario.turns[id_].get(way, Profile.constant(1.0)).at(times_s)
                    for id_, own in zip(self._ids, ways, strict=True)
                    for way in own
                ]
            )
            for day in days
            if episodes.draws and self._is_quick
        ]

    def of(self, seeds: Sequence[int]) -> tuple[Futures, Array]:
        """Also the vehicles at the start, [store, future]."""
        block, chosen = self._block, list[tuple[Road, Network, int]]()
        if not self._is_quick:
            block = self._block_of(days := [self.episodes.network(seed) for seed in seeds])
            roads = [day.road_at(self._times_s(block)) for day in days]
            chosen += zip(roads, days, seeds, strict=True)
        else:
            chosen += map(self._drawn if self.episodes.draws else self._given, seeds)
        times_s = self._times_s(block)
        roads = [with_luck(road, day, self.model, times_s, seed) for road, day, seed in chosen]
        series = Series(*(_stacked(roads, name) for name in Series._fields))
        series = series._replace(speed=np.broadcast_to(series.speed, (*series.speed.shape[:2], len(seeds))))
        threshold = _stacked(roads, "threshold") if self.model.settling else None
        vehicles = {id(day): day for _, day, _ in chosen}
        starts = {key: day.initial_vehicles for key, day in vehicles.items()}
        futures = Futures(roads[0], block, series, threshold, None, self._steps)
        return futures, np.array([starts[id(day)] for _, day, _ in chosen]).T

    def __deepcopy__(self, memo: dict[int, Any]) -> "Traffic":
        return self

    def _times_s(self, block: int, margin: int = 0) -> Array:
        """The middle of each block's first step."""
        return self._start_s + (np.arange(-margin, self._steps + margin, block) + 0.5) * self._dt_s

    def _given(self, seed: int) -> tuple[Road, Network, int]:
        return self._roads[seed % len(self._days)], self._days[seed % len(self._days)], seed

    def _drawn(self, seed: int) -> tuple[Road, Network, int]:
        draw = draw_of(self.episodes.days, seed + 1, STREAM, self._furthest_between)
        ours, theirs, day = self._roads[draw.own], self._roads[draw.other], self._days[draw.own]
        late = min(max(round(draw.shift_s / self._dt_s) // self._block, -self._margin), self._margin)
        rows = slice(self._margin - late, self._margin - late - (-self._steps // self._block))
        with_events = np.maximum(np.arange(rows.start, rows.stop), self._margin)  # none is before the start
        wider = np.ones(ours.stores)
        wider[: ours.cells] = draw.widening(self._capacities[draw.own], self._capacities[draw.other])
        split = draw.mixed(ours.split[rows], theirs.split[rows])
        whole = draw.mixed(self._shares[draw.own][rows], self._shares[draw.other][rows])
        whole = np.add.reduceat(whole, self._first_ways, axis=1)
        levels = [draw.levels.get(id_, 1.0) for id_ in self._ids]
        road = ours._replace(
            split=split / whole[:, ours.turn_from],
            speed=ours.speed[with_events],
            capacity=ours.capacity[with_events] * wider,
            wave=ours.wave[with_events],
            jam=ours.jam[:1] * wider[: ours.cells],
            arrivals=draw.mixed(ours.arrivals[rows], theirs.arrivals[rows]) * levels,
        )
        return road, day, seed + ((draw.luck - day.scenario.luck) << 32)

    def _furthest_between(self, own: int, other: int) -> float:
        if (own, other) not in self._furthest:
            self._furthest[own, other] = furthest_between(self.episodes.days[own], self.episodes.days[other])
        return self._furthest[own, other]

    def _block_of(self, days: Sequence[Network]) -> int:
        changes = {event.time_s for day in days for event in day.scenario.events}
        changes.update(*{p.times_s for day in days for p in (*day.scenario.demands.values(), *day.shares)})
        if self.model.settling:
            changes.update(np.arange(0.0, self._start_s + self._steps * self._dt_s, LUCK_S))
        if self.episodes.draws:
            changes.add(self._start_s + ROUND_S)
        firsts = np.ceil((np.array([*changes]) - self._start_s) / self._dt_s - 0.5).astype(int)
        return int(np.gcd.reduce(firsts)) or self._steps


def _is_plain(days: Sequence[Scenario]) -> bool:
    """Whether the days name the same series, and no event changes one that a draw would leave as it is."""
    is_alike = len({(*day.demands, *day.splits) for day in days}) == 1
    events = (event for day in days for event in day.events)
    return is_alike and all(e.demand_factor is None and e.jam_density_veh_km is None for e in events)


def _stacked(roads: Sequence[Road], name: str) -> Array:
    """[block, item, copy], with one block if none changes, and one copy if they are the same."""
    tables = [getattr(road, name) for road in roads]
    tables = tables[:1] if all(table is tables[0] for table in tables) else tables
    blocks = 1 if all((table == table[0]).all() for table in tables) else len(tables[0])
    return np.array([table[:blocks] for table in tables], np.float32).transpose(1, 2, 0)
