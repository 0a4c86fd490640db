"""The roads of a SUMO network, for cars."""

import statistics
from collections import Counter
from pathlib import Path

from ..scenarios.draft import Role
from ..scenarios.sumo_files import read_xml
from ..scenarios.sumo_net import Edge, Net
from .roads import RoadMap, Way

_CAR = "passenger"
_SLOW = 0.6  # of the highest limit


def read_sumo_net(path: Path) -> RoadMap:
    net = Net(read_xml(path))
    edges, roles = net.edges, _roles(net)
    controlled = Counter(edge.signal for edge in edges.values())

    def way(edge: Edge) -> Way:
        lanes = sum(_CAR in lane.classes for lane in edge.built)
        is_meter = edge.signal and controlled[edge.signal] == 1 and roles[edge.id] is not Role.FREEWAY
        remarks = {
            "lanes that cars may not use are not counted": lanes < len(edge.built),
            "traffic lights that are no ramp meters are ignored": edge.signal and not is_meter,
        }
        points = tuple(complex(*point) for point in net.points(edge.id))
        names = (name.strip() for key in ("ref", "name") for name in edge.labels.get(key, "").split(";"))
        return Way(
            edge.id,
            f"edge {edge.id}",
            roles[edge.id],
            max(edge.length_m + statistics.median(edge.onward.values() or [0.0]), 0.01),
            points if len(points) > 1 else (0j, 0j),
            net.geometry((edge.id,)),
            lanes,
            round(3.6 * edge.limit_m_s(_CAR), 1) if edge.limit_m_s(_CAR) > 0.1 else None,
            names=tuple(filter(None, names)),
            meter_m=edge.length_m if is_meter else None,
            closed=not lanes,
            remarks=tuple(text for text, holds in remarks.items() if holds),
            lesser=edge.type.partition("|")[0].endswith(("trunk", "service")),
        )

    onward = {
        id_: [
            after
            for after, classes in edge.turning.items()
            if edges[after].ends != edge.ends[::-1]
            if _CAR in classes or not (net.admits(id_, _CAR) and net.admits(after, _CAR))
        ]
        for id_, edge in edges.items()
    }
    notes = []
    if not any(map(_is_typed_freeway, edges.values())):
        notes.append(
            "no edge has the type highway.motorway, so the fast ones with most lanes are the freeway"
        )
    if net.projection is None:
        notes.append("links have no geometry: the network has no projection, or pyproj is not installed")
    return RoadMap({id_: way(edge) for id_, edge in edges.items()}, onward, keeps_ids=True, notes=notes)


def _is_typed_freeway(edge: Edge) -> bool:
    return edge.type.partition("|")[0].endswith(("motorway", "trunk"))


def _roles(net: Net) -> dict[str, Role]:
    edges = net.edges.values()
    main = {edge.id for edge in edges if _is_typed_freeway(edge)}
    if not main:
        least = _SLOW * max((edge.limit_m_s(_CAR) for edge in edges), default=0.0)
        fast = [edge for edge in edges if edge.limit_m_s(_CAR) >= least and "_link" not in edge.type]
        main = {edge.id for edge in [edge for edge in fast if len(edge.built) > 1] or fast}

    def role(edge: Edge) -> Role:
        is_street = edge.type.startswith("highway.") and "_link" not in edge.type
        return Role.FREEWAY if edge.id in main else Role.STREET if is_street else Role.RAMP

    return {edge.id: role(edge) for edge in edges}
