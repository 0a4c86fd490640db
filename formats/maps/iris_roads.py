"""IRIS's corridors as a map: pieces of road between nodes, and the forks that join them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from ...errors import InputError
from ..detectors.loops import ROAD
from ..scenarios.draft import KM_PER_MILE, Role
from ..scenarios.validation import Findings
from .iris_nodes import Node, Route, without_collector
from .roads import RoadMap, Run, Way

RAMPS = ("entrance", "exit")
_M_A_DEGREE = 111_195.0
_LONGEST_STEP_M = 5000.0  # between two nodes of one road
_LONGEST_CONNECTOR_M, _UNLISTED_M = 2500.0, 1000.0  # the second for one that only its labels show
_SAME_PLACE_M = 150.0
_LOOP_M, _LOOP_KM_H = 350.0, 45.0
_SMALL = 0.1  # of the largest network's length

Fork = tuple[Node, Node]  # an exit, and the entrance that it leads to


class IrisRoads(NamedTuple):
    roads: RoadMap
    runs: list[Run]
    way_of: dict[str, str]  # by node: its ramp, or else the way that its detectors are on
    metered: list[Fork]


def pieces_of(routes: Sequence[Route], findings: Findings) -> list[Route]:
    """A corridor stops where it shares another's road, and a collector's corridor is many separate roads."""
    pieces, gaps = [], []
    reversible = [route.name for route in routes if "Rev" in route.name.split()]
    findings.note("reversible roads are left out", reversible)
    for route in (route for route in routes if route.nodes and route.name not in reversible):
        pieces.append(Route(route.name, route.nodes[:1]))
        for node, after in pairwise(route.nodes):
            is_shared = (node.type, node.transition) == ("exit", "common")
            is_shared |= (after.type, after.transition) == ("entrance", "common")
            if is_shared or _apart_m(node, after) > _LONGEST_STEP_M:
                gaps += [] if is_shared else [f"{route.name} after {node.label or node.name}"]
                pieces.append(Route(route.name, []))
            pieces[-1].nodes.append(after)
    findings.note(f"a corridor is cut where it has no active node for {_LONGEST_STEP_M / 1000:g} km", gaps)
    if roads := [piece for piece in pieces if len({node.place for node in piece.nodes}) > 1]:
        return roads
    raise InputError("no corridor has two active nodes in different places")


def forks_of(pieces: Sequence[Route], findings: Findings) -> list[Fork]:
    """Those that IRIS lists, and those where an exit and an entrance nearby name each other's corridors."""
    ramps = {n.name: (n, without_collector(p.name)) for p in pieces for n in p.nodes if n.type in RAMPS}
    exits = [node for node, _ in ramps.values() if node.type == "exit"]
    listed = [(node, ramps[name][0]) for node in exits for name in node.forks if name in ramps]
    forks = [fork for fork in listed if fork[1].type == "entrance" and _apart_m(*fork) < _LONGEST_CONNECTOR_M]
    findings.note(
        "forks that lead to no entrance nearby are ordinary exits",
        (node.name for node, other in listed if (node, other) not in forks),
    )
    joined, free = {node.name for fork in forks for node in fork}, defaultdict(list)
    for node, corridor in ramps.values():
        if node.type == "entrance" and node.name not in joined:
            free[_named(node), corridor].append(node)
    found = []
    for node in (node for node in exits if node.name not in joined and not node.forks):
        near = free[ramps[node.name][1], _named(node)]
        distances = [_apart_m(node, other) for other in near]
        if ramps[node.name][1] != _named(node) and min(distances, default=1e9) < _UNLISTED_M:
            found.append((node, near.pop(distances.index(min(distances)))))
    findings.note(
        "exits without a fork are joined to the entrance that their label names", (n.name for n, _ in found)
    )
    return forks + found


def _named(ramp: Node) -> str:
    """The corridor in a label such as E Jct I-94 CD WB."""
    return without_collector(ramp.label).rpartition("Jct ")[2]


def without_strays(pieces: Sequence[Route], forks: Sequence[Fork], findings: Findings) -> list[Route]:
    """A state's configuration also holds far-off towns, and scraps of road round a sign or a camera."""
    piece_of = {node.name: index for index, piece in enumerate(pieces) for node in piece.nodes}
    graph: nx.Graph = nx.Graph((piece_of[a.name], piece_of[b.name]) for a, b in forks)
    graph.add_nodes_from(range(len(pieces)))
    parts = list(nx.connected_components(graph))
    km = [sum(_apart_m(*pair) for pair in pairwise(piece.nodes)) / 1000 for piece in pieces]
    least = _SMALL * max(sum(km[index] for index in part) for part in parts)
    kept = {
        index
        for part in parts
        if sum(km[i] for i in part) >= least or any(node.meters for i in part for node in pieces[i].nodes)
        for index in part
    }
    strays = sorted(set(graph) - kept, key=lambda index: -km[index])
    findings.note(
        f"{sum(km[i] for i in strays):,.0f} km of small, separate pieces with no meter are left out",
        (f"{pieces[index].name} ({km[index]:.1f} km)" for index in strays),
    )
    return [pieces[index] for index in sorted(kept)]


def roads_of(pieces: Sequence[Route], forks: Sequence[Fork] | None = None) -> IrisRoads:
    """Without `forks`, of one corridor."""
    found = IrisRoads(
        RoadMap(ways := dict[str, Way](), onward := defaultdict[str, list[str]](list)), [], {}, []
    )
    names = {node.name for piece in pieces for node in piece.nodes}
    inside = [fork for fork in forks or () if {fork[0].name, fork[1].name} <= names]
    found.metered.extend(fork for fork in inside if fork[1].meters)
    joined = {node.name for fork in inside if not fork[1].meters for node in fork}
    before, after, ends = dict[str, str](), dict[str, str](), set[str]()
    for index, (name, nodes) in enumerate(pieces):
        # The first entrance and the last exit are the freeway itself. Any other ramp has road on both sides.
        nodes = [_end(nodes[0])] * (nodes[0].type == "exit" or bool(nodes[0].meters)) + nodes
        leaves = any(node is nodes[-1] for node, _ in found.metered)
        nodes += [_end(nodes[-1])] * (nodes[-1].type == "entrance" or leaves)
        run = list(_carriageway(nodes, index))
        found.runs.append(Run(run, "" if forks is None else name))
        ways |= {way.id: way for way in run}
        ends |= {nodes[0].name, nodes[-1].name}
        for place, node in enumerate(nodes):
            before[node.name], after[node.name] = run[max(place - 1, 0)].id, run[min(place, len(run) - 1)].id
            is_inner = 0 < place < len(run)
            onward[before[node.name]] += [after[node.name]] * is_inner
            found.way_of[node.name] = after[node.name]
            if node.type in RAMPS and is_inner and node.name not in joined:
                found.way_of[node.name] = id_ = f"ramp {index} {place}"
                ways[id_] = _ramp(id_, node)
                onward[id_] += [after[node.name]] * (node.type == "entrance")
                onward[before[node.name]] += [id_] * (node.type == "exit")
    for leaving, joining in (fork for fork in inside if not fork[1].meters):
        first, last = before[leaving.name], after[joining.name]
        if ends & {leaving.name, joining.name} and _apart_m(leaving, joining) < _SAME_PLACE_M:
            onward[first].append(last)
            on_it = last if joining.name in ends else first
        else:
            way = _connector(leaving, joining)
            ways[on_it := way.id], onward[way.id] = way, [last]
            onward[first].append(way.id)
            found.runs.append(Run([way]))
        for node in (node for node in (leaving, joining) if node.name not in ends):
            found.way_of[node.name] = on_it
    onward |= {id_: [] for id_ in ways if id_ not in onward}
    return found


def _end(node: Node) -> Node:
    return node._replace(name=f"{node.name} end", type="access", station="", loops=(), meters=(), lanes=0)


def _connector(leaving: Node, joining: Node) -> Way:
    """IRIS gives its ends alone, so a loop has a usual length."""
    line, is_loop = (leaving.place, joining.place), "loop" in (leaving.transition, joining.transition)
    return Way(
        f"fork {leaving.name} {joining.name}",
        leaving.name,
        Role.RAMP,
        max(_length_m(*line), _LOOP_M * is_loop),
        _points(*line),
        line,
        max(leaving.lanes, joining.lanes, 0) or None,
        _LOOP_KM_H if is_loop else None,
        tuple(filter(None, [" to ".join(filter(None, (joining.label, leaving.label)))])),
    )


def _apart_m(node: Node, other: Node) -> float:
    return _length_m(node.place, other.place)


def _carriageway(nodes: Sequence[Node], piece: int) -> Iterator[Way]:
    """A way from each node to the next. Stations give the lanes, and a ramp moves one edge of the road."""
    edges: list[int] = []
    lanes, limit_km_h = None, None
    for index, (node, after) in enumerate(pairwise(nodes)):
        if node.lanes > 0 and (node.type == "station" or (index == 0 and node.type == "entrance")):
            left = node.shift if node.on_left else node.shift - node.lanes
            edges = [left, left + node.lanes] if node.shift else []
            # An auxiliary lane may have a detector, and yet not be among the station's lanes.
            lanes = max(node.lanes, len(counted_lanes(node) - {"0"}))
        elif node.type in RAMPS and edges and node.shift:
            edges[not node.on_left] = node.shift
            lanes = edges[1] - edges[0] if 0 < edges[1] - edges[0] <= 10 else lanes
        if node.type == "station" and node.limit_mph > 0:
            limit_km_h = node.limit_mph * KM_PER_MILE
        names = (node.label,) if node.type == "station" and node.label else ()
        line = node.place, after.place
        yield Way(
            f"{piece} {index}",
            node.name,
            Role.FREEWAY,
            _length_m(*line),
            _points(*line),
            line,
            lanes,
            limit_km_h,
            names,
        )


def counted_lanes(node: Node) -> set[str]:
    return {loop.lane for loop in node.loops if loop.category in ROAD}


def _ramp(id_: str, node: Node) -> Way:
    start = next((meter.place for meter in node.meters if meter.place), None)
    line = (start, node.place) if start and start != node.place else ()
    length_m = _length_m(*line) if line else 0.0
    return Way(id_, node.name, Role.RAMP, length_m, _points(*line), line, max(node.lanes, 0) or None, None)


def _points(*places: tuple[float, float]) -> tuple[complex, ...]:
    east = math.cos(math.radians(places[0][1])) if places else 1.0
    return tuple(complex(longitude * east, latitude) * _M_A_DEGREE for longitude, latitude in places)


def _length_m(start: tuple[float, float], end: tuple[float, float]) -> float:
    """Nodes in one place keep their order."""
    first, last = _points(start, end)
    return max(abs(last - first), 1.0)
