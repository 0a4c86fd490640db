"""Dividing the ways of a map into chains that follow each other, and never turn round."""

import cmath
import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import networkx as nx

from ..scenarios.draft import Role
from .roads import RoadMap, Way, length_km

Turn = tuple[str, str]

_U_TURN = math.radians(120)
_LONGEST_GAP_M = 3000.0
_ROUNDABOUT_KM = 1.0  # a shorter circle is no ring road
# A chain doubles back where the places this far before and after are close, and point opposite ways.
_REACH_M, _BESIDE_M, _BACKWARDS = 300.0, 180.0, math.radians(150)


def turns_back(before: Way, after: Way) -> bool:
    return _opposed(before.points[-1] - before.points[-2], after.points[1] - after.points[0])


def graph_of(roads: RoadMap, ids: Collection[str]) -> nx.DiGraph:
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(sorted(ids, key=roads.order.__getitem__))
    graph.add_edges_from(
        (id_, after)
        for id_ in list(graph)
        for after in roads.onward[id_]
        if after in ids and not turns_back(roads.ways[id_], roads.ways[after])
    )
    return graph


def carriageways(
    roads: RoadMap, named: Collection[str], taken: Collection[str] = ()
) -> tuple[list[list[Way]], set[Turn]]:
    """Chains that cover the named ways, the largest first; and the turns that would lead back.

    They cross gaps over other ways, though not over those that are `taken`.
    """
    graph = graph_of(roads, named)
    _bridge_gaps(graph, roads, taken)
    u_turns: set[Turn] = set()
    runs = []
    for chain in chains(graph, roads.ways, u_turns):
        if own := [index for index, way in enumerate(chain) if way.id in named]:
            runs.append(chain[own[0] : own[-1] + 1])
    return sorted(runs, key=_size, reverse=True), u_turns


def chains(
    graph: nx.DiGraph, ways: Mapping[str, Way], u_turns: set[Turn] | None = None
) -> Iterator[list[Way]]:
    """Each way of the graph is in one. Of parallel roads, a chain takes the widest.

    Given `u_turns`, no chain doubles back, and the turns at which one would are added to them.
    """

    def cost(_: str, after: str, __: object) -> float:
        return ways[after].length_m / (ways[after].lanes or 2)

    parts = [graph]
    while parts:
        part = parts.pop()
        if len(pieces := list(nx.weakly_connected_components(part))) != 1:
            parts += reversed([_part_of(part, piece) for piece in pieces])
            continue
        _open_rings(part, ways, u_turns)
        paths = (
            [ways[id_] for id_ in path]
            for start in part
            if not part.in_degree(start)
            for end, path in nx.single_source_dijkstra_path(part, start, weight=cost).items()
            if not part.out_degree(end)
        )
        if (best := max(paths, key=_size, default=None)) is None:  # it begins or ends in a roundabout
            part.remove_edge(*nx.find_cycle(part)[-1])
        elif u_turns is not None and (turn := _u_turn(best, part)):
            u_turns.add(turn)
            part.remove_edge(*turn)
        else:
            part.remove_nodes_from(way.id for way in best)
            yield best
        parts.append(part)


def _part_of(graph: nx.DiGraph, members: Collection[str]) -> nx.DiGraph:
    """In the graph's order, which a subgraph does not keep."""
    part: nx.DiGraph = nx.DiGraph()
    part.add_nodes_from(id_ for id_ in graph if id_ in members)
    part.add_edges_from((id_, after) for id_ in list(part) for after in graph[id_] if after in members)
    return part


def _size(chain: Iterable[Way]) -> float:
    return sum(way.length_m * (way.lanes or 2) for way in chain)


def _opposed(first: complex, second: complex, angle: float = _U_TURN) -> bool:
    return abs(cmath.phase(second * first.conjugate())) > angle if first and second else False


def _u_turn(chain: Sequence[Way], graph: nx.DiGraph) -> Turn | None:
    """Where two carriageways meet at a street or a roundabout: the turn to ban, which spares other routes."""
    found = []
    for index in range(1, len(chain)):
        back, behind = _walk(reversed(chain[:index]), -1, _REACH_M)
        on, ahead = _walk(chain[index:], 1, _REACH_M)
        if abs(back + on) < _BESIDE_M and _opposed(behind, ahead, _BACKWARDS):
            before, after = chain[index - 1].id, chain[index].id
            forks = graph.out_degree(before) > 1
            found.append((not forks, index if forks else abs(back + on), before, after))
    return min(found)[2:] if found else None


def _walk(ways: Iterable[Way], step: int, left_m: float) -> tuple[complex, complex]:
    """The metres east and north that traffic covers from the ways' start (1) or up to their end (-1).

    And its heading at the far end, since one bend may point anywhere.
    """
    covered = heading = 0j
    for way in ways:
        pieces = [b - a for a, b in pairwise(way.points) if a != b][::step]
        scale = way.length_m / (sum(map(abs, pieces)) or 1.0)
        for piece in pieces:
            metres, heading = min(abs(piece) * scale, left_m), piece / abs(piece)
            covered, left_m = covered + heading * metres, left_m - metres
            if left_m <= 0:
                return covered, heading
    return covered, heading


def _bridge_gaps(graph: nx.DiGraph, roads: RoadMap, taken: Collection[str]) -> None:
    """A freeway goes on over ways that lack its name, and over a ramp where it turns off at a junction."""
    ways, named = roads.ways, set(graph)
    starts = {id_ for id_ in graph if not graph.in_degree(id_)}

    def spare(end: str) -> nx.DiGraph:
        """The ways that lead on from there, until they meet a start or have gone too far."""
        found, reached = nx.DiGraph(), [(0.0, end)]
        found.add_node(end)
        while reached:
            metres, id_ = heapq.heappop(reached)
            for way in map(ways.__getitem__, roads.onward[id_]):
                is_free = way.id in starts or (way.id not in named and way.id not in taken)
                if (
                    is_free
                    and way.role is not Role.STREET
                    and not way.closed
                    and not turns_back(ways[id_], way)
                ):
                    if (
                        way.id not in found
                        and way.id not in named
                        and metres + way.length_m <= _LONGEST_GAP_M
                    ):
                        heapq.heappush(reached, (metres + way.length_m, way.id))
                    found.add_edge(id_, way.id, weight=way.length_m * (way.id not in named))
        return found

    def heading(id_: str, step: int) -> complex:
        neighbours = graph.succ if step > 0 else graph.pred
        chain = [id_]
        while neighbours[chain[-1]] and len(chain) < 200:
            chain.append(next(iter(neighbours[chain[-1]])))
        return _walk((ways[each] for each in chain), step, 1000.0)[0]

    bridges = []
    for end in [id_ for id_ in graph if not graph.out_degree(id_)]:
        arriving = heading(end, -1)
        for start, path in nx.single_source_dijkstra_path(spare(end), end, _LONGEST_GAP_M).items():
            fresh = start in starts and start != end
            if fresh and not _opposed(arriving, heading(start, 1)):
                bridges.append(path)
    for path in bridges:
        nx.add_path(graph, path)


def _open_rings(graph: nx.DiGraph, ways: Mapping[str, Way], u_turns: set[Turn] | None) -> None:
    """Cut each ring where it doubles back, or else at a way that no traffic round it can avoid."""

    def is_ring(members: Collection[str]) -> bool:
        return len(members) > 1 and length_km([ways[id_] for id_ in members]) > _ROUNDABOUT_KM

    while rings := list(filter(is_ring, nx.strongly_connected_components(graph))):
        for ring in rings:
            members, inside = sorted(ring), _part_of(graph, ring)
            longest = max(members, key=lambda id_: ways[id_].length_m)
            circle = [longest, *nx.shortest_path(inside, next(iter(inside[longest])), longest)]
            if u_turns is not None and (turn := _u_turn([ways[id_] for id_ in circle], graph)):
                u_turns.add(turn)
                graph.remove_edge(*turn)
                continue
            cuts = (id_ for id_ in members if nx.is_directed_acyclic_graph(inside.subgraph(ring - {id_})))
            graph.remove_edges_from(list(graph.in_edges(next(cuts, members[0]))))
