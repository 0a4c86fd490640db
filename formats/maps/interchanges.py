"""Several freeways of a map, and the connectors and collector roads that join them."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import networkx as nx

from ..scenarios.draft import Role
from ..scenarios.validation import Findings
from .carriageway import (
    COMPASS,
    OPPOSITE,
    described,
    direction_of,
    directions,
    heading,
    is_direction,
    km_by_route,
    named_ways,
    note_missing,
    open_freeways,
    plain,
    route_of,
)
from .chains import Turn, carriageways, chains, graph_of, turns_back
from .roads import RoadMap, Run, Way

ALL = "all"
_INTERCHANGE_M = 1000.0


def find_network(
    roads: RoadMap, routes: Sequence[str], direction: str | None, findings: Findings
) -> tuple[RoadMap, list[Run]]:
    """The map comes back without the turns that lead back the way one came."""
    asked = list(_asked(roads, routes, direction_of(direction), findings))
    named = {id_ for _, ids, _ in asked for id_ in ids}
    runs, used, banned = [], set[str](), set[Turn]()
    for route, ids, wanted in asked:  # a road that routes share goes to the first
        found, u_turns = carriageways(roads, ids - used, named | used)
        if wanted and found:
            fitting = [run for run in found if wanted in directions(run)] if ALL in routes else None
            kept = heading(found, wanted, route) if fitting is None else fitting
            lost = (run for run in found if run not in kept and OPPOSITE[wanted] not in directions(run))
            findings.note(f"pieces of {route} that do not run {wanted} are left out", map(described, lost))
            found = kept
        runs += [Run(run, f"{route} {wanted or _direction(run, found[0])}") for run in found]
        used |= {way.id for run in found for way in run}
        banned |= u_turns
    note_missing(roads, named, (run.ways for run in runs), findings)
    runs += map(Run, _connectors(roads, runs))
    ways = {way.id: way for run in runs for way in run.ways}
    banned |= {(a, b) for a in ways for b in roads.onward[a] if b in ways and turns_back(ways[a], ways[b])}
    return roads.without(banned), runs


def _asked(
    roads: RoadMap, routes: Sequence[str], direction: str | None, findings: Findings
) -> Iterator[tuple[str, set[str], str | None]]:
    """Each route's name, its ways and its direction, which its name may end with."""
    main, chosen = open_freeways(roads), set[str]()
    known = {plain(name) for way in main for name in way.names}
    for text in (route for route in routes if route != ALL):
        route, _, word = text.rpartition(" ")
        has_direction = route and plain(text) not in known and is_direction(word)
        route, wanted = (route, direction_of(word)) if has_direction else (text, direction)
        chosen |= (ids := named_ways(roads, route))
        yield route_of(main, route, route), ids, wanted
    if ALL in routes:
        rest = [way for way in main if way.id not in chosen]
        proper = [way for way in rest if not way.lesser] if not all(way.lesser for way in main) else rest
        for route, _ in km_by_route(proper).most_common():
            yield route, {way.id for way in proper if way.names[:1] == (route,)}, direction
        yield "unnamed", {way.id for way in proper if not way.names}, direction
        lesser = km_by_route([way for way in rest if way.lesser] if proper is not rest else [])
        findings.note(
            "trunk roads that are not built like motorways are left out, unless --freeway names them too",
            (f"{route} ({km:.1f} km)" for route, km in lesser.most_common()),
        )


def _direction(run: Sequence[Way], longest: Sequence[Way]) -> str:
    """A route runs north and south, or east and west, whichever way a piece of it may bend."""
    main, own = directions(longest)[0], directions(run)[0]
    if main not in COMPASS or own not in COMPASS:
        return own
    along = (run[-1].points[-1] - run[0].points[0]) / COMPASS[main]
    return main if along.real >= 0 else OPPOSITE[main]


def _connectors(roads: RoadMap, runs: Sequence[Run]) -> Iterator[list[Way]]:
    """The ramps that lead from freeway to freeway, past no meter and across no street."""
    ways = roads.ways
    run_of = {way.id: index for index, run in enumerate(runs) for way in run.ways}
    ramps = [way for way in ways.values() if way.role is Role.RAMP and way.id not in run_of]
    ramps += [ways[id_] for id_ in _beyond_ends(roads, runs) if id_ not in run_of]
    graph = graph_of(roads, {way.id for way in ramps if not way.closed and way.meter_m is None})
    graph.remove_edges_from([turn for turn in graph.edges if _crosses_street(roads, *turn)])
    leaving = {b for a in run_of for b in roads.onward[a] if b in graph and not turns_back(ways[a], ways[b])}
    joining = {a for b in run_of for a in roads.feeders[b] if a in graph and not turns_back(ways[a], ways[b])}
    through = _reached(graph, leaving) & _reached(graph.reverse(copy=False), joining)
    graph.remove_nodes_from([id_ for id_ in graph if id_ not in through])
    for part in list(nx.weakly_connected_components(graph)):
        if _is_lay_by(roads, part, run_of):
            graph.remove_nodes_from(part)
    return chains(graph, ways)


def _beyond_ends(roads: RoadMap, runs: Sequence[Run]) -> Iterator[str]:
    """A motorway may turn into a trunk road in the middle of its last interchange."""
    for run in runs:
        for end, side in ((run.ways[-1], roads.onward), (run.ways[0], roads.feeders)):
            found = [(end.id, 0.0)]
            for id_, metres in found:
                for way in (roads.ways[other] for other in side[id_] if other not in dict(found)):
                    if way.role is Role.FREEWAY and way.lesser and metres < _INTERCHANGE_M:
                        found.append((way.id, metres + way.length_m))
                        yield way.id


def _reached(graph: nx.DiGraph, starts: Collection[str]) -> set[str]:
    return {id_ for layer in nx.bfs_layers(graph, list(starts)) for id_ in layer}


def _crosses_street(roads: RoadMap, before: str, after: str) -> bool:
    sides = ([roads.ways[id_] for id_ in ids] for ids in (roads.onward[before], roads.feeders[after]))
    return all(any(way.role is Role.STREET and not (way.lesser or way.closed) for way in s) for s in sides)


def _is_lay_by(roads: RoadMap, part: Collection[str], run_of: Mapping[str, int]) -> bool:
    """It leads back to where it came from and nowhere else: a rest area, or a junction without its street."""
    touched = {other for id_ in part for other in (*roads.onward[id_], *roads.feeders[id_])}
    others = [roads.ways[id_] for id_ in touched if id_ not in part]
    places = {run_of.get(way.id) for way in others if way.id in run_of or not (way.lesser or way.closed)}
    return len(places) == 1
