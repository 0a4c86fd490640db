"""The routes of a network, and how long trips take: along the main one, and from each entrance."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Array, Link, LinkKind, Scenario
from .ramps import left_at_s
from .record import Recorded, Trace

_MOST_DEPARTURES = 360
_LAST_S = 300.0  # the traffic of this last part of a run carries the trips that its end cuts short
_SLOWEST_S = 3600.0  # for which such a trip waits at one link, even if that is closed
_MOST_ROUNDS = 50  # of a ring road


class Trips(NamedTuple):
    """From end to end of the main route, the wait at its entrance included.

    Figures are of the departures that would arrive within the run at free speed, so all runs of a window have
    the same. Those that a queue makes later go on at the speeds of the run's last five minutes.
    """

    departure_s: Array
    minutes: Array  # NaN for a trip that has not ended when the run does
    free_min: float
    counted_min: Array

    @property
    def mean_min(self) -> float | None:
        return float(self.counted_min.mean()) if len(self.counted_min) else None

    @property
    def longest_min(self) -> float | None:
        return float(self.counted_min.max()) if len(self.counted_min) else None

    @property
    def p95_min(self) -> float | None:
        return float(np.percentile(self.counted_min, 95)) if len(self.counted_min) else None


class Entrants(NamedTuple):
    """[link] those who come to an entrance or on-ramp during a run; zero on the mainline."""

    trips: Array
    mean_min: Array  # until they leave the freeway, wherever that is, with their wait to enter it


def trips(result: Recorded, trace: Trace) -> Trips:
    route, column = routes(result.scenario)[0], {link.id: index for index, link in enumerate(result.links)}
    entrances = [k for k in result.links if k.kind is LinkKind.ENTRANCE and k.to_node == route[0].from_node]
    departure_s = clock_s = result.times_s[: -1 : -(-len(trace.flow) // _MOST_DEPARTURES)]
    for link in (path := [*entrances[:1], *route]):
        clock_s = _passed_at_s(result, trace, column[link.id], clock_s)
    free_s, end_s = sum(_free_s(result, link) for link in path), result.times_s[-1]
    minutes = (clock_s - departure_s) / 60
    ended = np.where(clock_s <= end_s, minutes, np.nan)
    return Trips(departure_s, ended, free_s / 60, minutes[departure_s + free_s <= end_s])


def entrants(result: Recorded, trace: Trace) -> Entrants:
    """The model does not know where a driver is going, so each takes every exit with its split ratio."""
    scenario, column = result.scenario, {link.id: index for index, link in enumerate(result.links)}
    firsts = np.arange(0, len(trace.flow), -(-len(trace.flow) // (2 * _MOST_DEPARTURES)))
    edges_s = result.times_s[np.append(firsts, len(trace.flow))]
    times_s = (edges_s[:-1] + edges_s[1:] + result.dt_s) / 2  # an arrival is there from the end of its step
    passed_s = {id_: _passed_at_s(result, trace, index, times_s) for id_, index in column.items()}

    def share(link: str, way: str) -> Array:
        usual = scenario.turns[link][way].at(passed_s[link])
        if trace is not result.trace or (advised := result.splits.get((link, way))) is None:
            return usual
        given = advised[np.searchsorted(result.times_s[1:-1], passed_s[link], side="right")]
        return np.where(np.isnan(given), usual, given)

    onward = {id_: {way: share(id_, way) for way in scenario.turns[id_] if way in column} for id_ in column}
    order = [link.id for link in (*_downstream_first(*_graph(scenario)), *result.links) if link.id in column]
    ahead_s = dict.fromkeys(order, np.zeros(len(times_s)))  # from entering a link to leaving the freeway
    for _ in range(_MOST_ROUNDS):
        change_s = 0.0
        for id_, before in ahead_s.items():
            rest = (
                part * np.interp(passed_s[id_], times_s, ahead_s[way]) for way, part in onward[id_].items()
            )
            ahead_s[id_] = passed_s[id_] - times_s + sum(rest)
            change_s = max(change_s, float(np.abs(ahead_s[id_] - before).max()))
        if change_s < 0.1:
            break
    came = np.add.reduceat(np.diff(trace.vehicles, axis=0) + trace.flow, firsts).clip(0)
    came *= [link.is_source for link in result.links]
    count, spent_s = came.sum(axis=0), (came * np.array([ahead_s[id_] for id_ in column]).T).sum(axis=0)
    return Entrants(count, spent_s / np.maximum(count, 1e-9) / 60)


def distance_veh_km(result: Recorded, trace: Trace) -> float:
    """On the mainline."""
    return float(trace.flow.sum(axis=0) @ [0.0 if k.is_source else k.length_km for k in result.links])


def _free_s(result: Recorded, link: Link) -> float:
    return result.dt_s if link.is_source else 3600 * link.length_km / link.free_speed_km_h


def _passed_at_s(result: Recorded, trace: Trace, column: int, times_s: Array) -> Array:
    """Each driver leaves a link when all who were on it have left, but never beats its free speed."""
    left_s, end_s, flow = left_at_s(result, trace, column, times_s), result.times_s[-1], trace.flow[:, column]
    if (is_late := np.isinf(left_s) | (times_s > end_s)).any():
        still_to_go = np.append(np.cumsum(flow[::-1])[::-1], 0.0)
        ahead = np.interp(times_s, result.times_s, trace.vehicles[:, column] - still_to_go)
        rate = flow[-max(1, round(_LAST_S / result.dt_s)) :].mean() / result.dt_s
        later_s = np.minimum((ahead - 1e-6).clip(0) / max(rate, 1e-12), _SLOWEST_S)
        left_s = np.where(is_late, np.maximum(times_s, end_s) + later_s, left_s)
    return np.maximum(left_s, times_s + _free_s(result, result.links[column]))


def _graph(scenario: Scenario) -> tuple[dict[str, Link], dict[str | None, list[Link]]]:
    """The cells by id, and by the node that they leave."""
    cells = {link.id: link for link in scenario.links if link.kind is LinkKind.MAINLINE}
    leaving: dict[str | None, list[Link]] = defaultdict(list)
    for link in cells.values():
        if link.from_node is not None:
            leaving[link.from_node].append(link)
    return cells, leaving


def routes(scenario: Scenario) -> list[list[Link]]:
    """Paths that cover each cell once, within corridors. The first has the most capacity times length."""
    cells, leaving = _graph(scenario)
    corridors: dict[str | None, list[Link]] = {}
    for link in _downstream_first(cells, leaving):
        corridors.setdefault(link.corridor, []).append(link)
    found = [route for order in corridors.values() for route in _cover(order, leaving)]
    return sorted(found, key=lambda route: -sum(link.length_km * link.capacity_veh_h for link in route))


def _cover(order: list[Link], leaving: Mapping[str | None, list[Link]]) -> list[list[Link]]:
    found = []
    while order:
        weight: dict[str, float] = {}
        onward: dict[str, Link | None] = {}
        for link in order:  # a way that has no weight yet is taken already, or closes a ring
            ways = [way for way in leaving.get(link.to_node, ()) if way.id in weight]
            onward[link.id] = best = max(ways, key=lambda way: weight[way.id], default=None)
            weight[link.id] = link.length_km * link.capacity_veh_h + (weight[best.id] if best else 0.0)
        route = [max(order, key=lambda link: weight[link.id])]
        while following := onward[route[-1].id]:
            route.append(following)
        found.append(route)
        taken = {link.id for link in route}
        order = [link for link in order if link.id not in taken]
    return found


def _downstream_first(cells: Mapping[str, Link], leaving: Mapping[str | None, list[Link]]) -> list[Link]:
    """Depth-first post-order, without recursion: a corridor may have thousands of cells."""
    order, seen = [], set()
    stack = [(link, False) for link in reversed(list(cells.values()))]
    while stack:
        link, finished = stack.pop()
        if finished:
            order.append(link)
        elif link.id not in seen:
            seen.add(link.id)
            stack += [(link, True), *((way, False) for way in leaving.get(link.to_node, ()))]
    return order
