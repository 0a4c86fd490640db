"""Corridors of IRIS's configuration as links, with their meters, stations and detectors."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...dynamics.scenario import Link, LinkKind
from ..counts.balance import exit_for
from ..detectors.loops import ROAD, Loop, is_known
from ..scenarios.validation import Findings
from .interchanges import ALL
from .iris_nodes import Node, Route, read_corridor, read_corridors
from .iris_roads import RAMPS, counted_lanes, forks_of, pieces_of, roads_of, without_strays
from .layout import Layout
from .stretch import Assumption

# IRIS's own defaults, which its configuration file does not repeat.
_METERED_LANES = 2
_QUEUED_VEH_MILE = 140
_RATES_VEH_H = 240.0, 1714.0


class IrisLayout(NamedTuple):
    name: str
    layout: Layout
    stations: dict[str, str]  # the link of each
    loops: list[Loop]


def read_iris(
    path: Path, freeway: str | list[str] | None, direction: str | None, findings: Findings
) -> IrisLayout:
    """One corridor, or a list of routes as a network. A metered ramp has its meter's name as id."""
    forks = None
    with findings.at():
        if isinstance(freeway, list):
            pieces = pieces_of(read_corridors(path, freeway, direction, findings), findings)
            forks = forks_of(pieces, findings)
            pieces = without_strays(pieces, forks, findings) if ALL in freeway else pieces
        else:
            pieces = [read_corridor(path, freeway, direction, findings)]
    findings.stop_if_any()
    roads, runs, way_of, metered = roads_of(pieces, forks)
    layout = Layout(roads, runs, findings)
    nodes = [node for piece in pieces for node in piece.nodes]
    ramps = [node for node in nodes if way_of[node.name].startswith("ramp")]
    names = {node.name: node.meters[0].name for node in ramps if node.meters and node.type == "entrance"}
    exits = {
        exit_for(joining.meters[0].name): leaving.name for leaving, joining in metered if leaving in ramps
    }
    names |= {name: id_ for id_, name in exits.items()}
    layout.rename({layout.link_of[way_of[name]]: id_ for name, id_ in names.items()})
    link_of = {node.name: layout.link_of[way_of[node.name]] for node in nodes}
    link_of |= {
        piece.nodes[-1].name: layout.link_at_end[run.ways[-1].id]
        for piece, run in zip(pieces, runs, strict=False)
        if forks is not None and piece.nodes[-1] not in ramps
    }
    node_of = {link_of[node.name]: node for node in ramps}
    layout.assumed = [each for each in layout.assumed if each.column not in ("meter", "storage_veh")]
    layout.links = [_equipped(link, node_of.get(link.id), layout.assumed) for link in layout.links]
    stations, loops = dict[str, str](), []
    for piece in pieces:
        road = (*ROAD, "cd_lane") if piece.is_collector else ROAD
        for node in piece.nodes:
            link = link_of[node.name]
            station = link if node_of.get(link) is node else node.station or node.name
            # At a corridor's end, a ramp's detector counts the whole freeway.
            own = [
                k for k in node.loops if is_known(k.category) and (node.type in RAMPS or k.category in road)
            ]
            stations |= {station: link} if own else {}
            loops += [loop._replace(station=station, link=link) for loop in own]
    _describe(pieces, loops, forks is None, findings)
    return IrisLayout(pieces[0].name, layout, stations, loops)


def _equipped(link: Link, node: Node | None, assumed: list[Assumption]) -> Link:
    if node is None:
        return link
    link = replace(link, name=node.label, length_km=0.0)
    if link.kind is LinkKind.OFF_RAMP:
        return link
    if not node.meters:
        return replace(link, meter=False, storage_veh=None)
    meter, storage = node.meters[0], None
    if meter.storage_ft:
        storage = round(meter.storage_ft / 5280 * _METERED_LANES * _QUEUED_VEH_MILE, 1)
        why = f"{meter.storage_ft:g} ft of {_METERED_LANES} lanes at {_QUEUED_VEH_MILE} veh/mile, as in IRIS"
        assumed.append(Assumption(link.id, "storage_veh", storage, why))
    for column, rate in zip(("min_rate_veh_h", "max_rate_veh_h"), _RATES_VEH_H, strict=True):
        assumed.append(Assumption(link.id, column, rate, "IRIS's default"))
    return replace(
        link,
        meter=True,
        storage_veh=storage,
        max_wait_s=meter.max_wait_s if meter.max_wait_s > 0 else None,
        min_rate_veh_h=_RATES_VEH_H[0],
        max_rate_veh_h=_RATES_VEH_H[1],
    )


def _describe(pieces: Sequence[Route], loops: Sequence[Loop], is_alone: bool, findings: Findings) -> None:
    used, remarks = {loop.id for loop in loops}, defaultdict(list)
    nodes = [node for piece in pieces for node in piece.nodes]
    for index, node in enumerate(nodes):
        name, is_ramp = (
            node.label or node.name,
            is_alone and node.type in RAMPS and 0 < index < len(nodes) - 1,
        )
        if node.type == "intersection":
            remarks["intersections have neither signals nor traffic that joins or leaves"].append(name)
        if is_ramp and node.transition == "cd":
            remarks["a collector road is one exit and one entrance, without its own ramps and meters"].append(
                name
            )
        if is_ramp and node.transition == "common":
            remarks[
                "where the route shares another's road, the freeway runs straight on between two ramps"
            ].append(name)
        if node.type == "station" and 0 < len(counted_lanes(node)) < node.lanes:
            remarks["stations with fewer detectors than lanes may count too little"].append(
                node.station or name
            )
        remarks["meters without a storage get the field rules'"] += [
            m.name for m in node.meters[:1] if not m.storage_ft
        ]
        spare = node.meters[1:] if node.type == "entrance" else node.meters
        remarks["meters are left out where they are not an entrance's first"] += [
            meter.name for meter in spare
        ]
        remarks["detectors that count neither the freeway nor a ramp are left out"] += [
            loop.id for loop in node.loops if loop.id not in used
        ]
    for text, names in remarks.items():
        findings.note(text, names)
