"""The freeways of a planning network, TNTP or GMNS, with the traffic that its trips put on them."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...planning.assignment.network import RoadNetwork
from ...planning.assignment.turning import turning_flows
from ..counts.profile import Day, with_flows
from ..files.text import File
from ..files.xmltree import root_tag
from ..planning.inputs import gmns_folder, read_network_and_trips
from ..scenarios.draft import Role
from ..scenarios.sources import find_file
from ..scenarios.validation import Findings
from . import Imported, blank
from .layout import Layout
from .planned_ways import gmns_ways, tntp_ways
from .roads import RoadMap, Run, Way

Flows = dict[tuple[str, str], float]  # veh/h from one way or link to the next

_GAP = 1e-4
_LEAST_VEH_H = 0.05
_MOSTLY = 0.9  # of an untyped connector's traffic comes from freeways, and goes to them


def is_planning_network(source: File, *, asked: bool) -> bool:
    """A GMNS folder is a scenario in its own right, unless its freeways or its trips are `asked` for."""
    if not os.path.exists(source):
        return False
    if folder := gmns_folder(Path(source)):
        return asked and bool(find_file(folder, "node.csv")) and not find_file(folder, "scenario.toml")
    return os.path.isfile(source) and (".tntp" in Path(source).name.lower() or root_tag(source) == "number")


def read_planned(
    path: Path, routes: Sequence[str], trips: File | None, load: float | None, day: Day
) -> Imported:
    """`load` scales the traffic, to that mean share of the freeways' capacity."""
    findings = Findings(str(path))
    layout, flows, found = _laid_out(path, routes, trips, load, findings)
    name = path.absolute().name.partition(".")[0].removesuffix("_net")
    scenario, tables, *_ = blank(name, layout, findings)
    origin = (
        f"in the busiest hour the trips are at user equilibrium, and fill {100 * found:.0f} % of capacity"
    )
    origin += f"; their flows are scaled to {100 * load:.0f} %" if load else ""
    scaled = {turn: np.array(flow * (load or found) / found) for turn, flow in flows.items()}
    return Imported(with_flows(scenario, scaled, day, origin), {"assumed": tables["assumed"]}, {}, [])


def _laid_out(
    path: Path, routes: Sequence[str], trips: File | None, load: float | None, findings: Findings
) -> tuple[Layout, Flows, float]:
    """With the flow of each turn, and the freeways' mean load."""
    beside = path.with_name(re.sub(r"(?i)(?<=_)net(?=\.)", "trips", path.name)) if path.is_file() else path
    network, demand = read_network_and_trips(
        path, trips or (beside if beside != path and beside.exists() else None)
    )
    findings.notes += (*network.notes, *demand.notes)
    folder = gmns_folder(path)
    with findings.at():
        ways = gmns_ways(folder, network, routes) if folder else tntp_ways(path, network, routes, findings)
    findings.stop_if_any()
    loads, turns = turning_flows(network, demand, _GAP)
    turns = {turn: flow for turn, flow in turns.items() if flow > _LEAST_VEH_H}
    kept = _with_connectors(ways, loads, turns, 1e-9 if folder else _MOSTLY)
    flows = {(ways[a].id, ways[b].id): flow for (a, b), flow in turns.items() if a in kept and b in kept}
    runs = _runs(network, ways, kept, turns)
    roads = _with_ramps({ways[link].id: (ways[link], loads[link]) for link in kept}, flows)
    layout = Layout(roads, runs, findings)
    if not flows:
        raise InputError("no trip uses these freeways", findings.file)
    lengths = network.length[kept]
    found = float(loads[kept] @ lengths / (network.capacity[kept] @ lengths or math.inf)) or 1.0
    shares = loads * (load or found) / found / np.where(network.capacity > 0, network.capacity, np.inf)
    findings.note(
        "the trips load links beyond their capacity, so queues will grow there unless --load is lower",
        (f"{ways[k].id} ({shares[k]:.0%})" for k in sorted(kept, key=lambda k: -shares[k]) if shares[k] > 1),
    )
    return layout, _by_link(layout, flows), found


def _with_connectors(
    ways: Sequence[Way], loads: np.ndarray, turns: Mapping[tuple[int, int], float], share: float
) -> list[int]:
    """The freeways, and the ramps of which at least that share of the traffic stays among them."""
    kept = np.array([way.role is not Role.STREET for way in ways])
    is_ramp = np.array([way.role is Role.RAMP for way in ways])
    (before, after), flows = np.array(list(turns), int).reshape(-1, 2).T, np.array(list(turns.values()))
    while True:
        inside = flows * (kept[before] & kept[after])
        least = np.minimum(*(np.bincount(side, inside, len(ways)) for side in (before, after)))
        if not (lost := kept & is_ramp & (least <= share * loads)).any():
            return np.flatnonzero(kept).tolist()
        kept &= ~lost


def _runs(
    network: RoadNetwork, ways: Sequence[Way], kept: Sequence[int], turns: Mapping[tuple[int, int], float]
) -> list[Run]:
    """A corridor goes on where most of its traffic does."""
    onward: dict[int, int] = {}
    back: dict[int, int] = {}
    inside = set(kept)
    for a, b in sorted(turns, key=lambda turn: -turns[turn]):
        alike = {a, b} <= inside and (ways[a].role, ways[a].names) == (ways[b].role, ways[b].names)
        if alike and a not in onward and b not in back:
            onward[a], back[b] = b, a
    runs = []
    for link in sorted(kept, key=lambda link: (ways[link].role is Role.RAMP, link in back)):
        chain = []
        while link in inside:
            inside.remove(link)
            chain.append(link)
            link = onward.get(link, link)
        if chain:
            first, last = network.node_ids[network.tail[chain[0]]], network.node_ids[network.head[chain[-1]]]
            name = " ".join((*ways[chain[0]].names, f"{first} to {last}"))
            runs.append(Run([ways[link] for link in chain], name * (ways[chain[0]].role is Role.FREEWAY)))
    return runs


def _with_ramps(loaded: Mapping[str, tuple[Way, float]], flows: Flows) -> RoadMap:
    """All else that enters a link is one on-ramp, and all else that leaves it one exit. They join `flows`."""
    ways, onward = {id_: way for id_, (way, _) in loaded.items()}, {id_: list[str]() for id_ in loaded}
    arriving, leaving = defaultdict[str, float](float), defaultdict[str, float](float)
    for (before, after), flow in flows.items():
        onward[before].append(after)
        leaving[before] += flow
        arriving[after] += flow
    for id_, (way, load) in loaded.items():
        for ramp, flow in ((f"on-{id_}", load - arriving[id_]), (f"off-{id_}", load - leaving[id_])):
            if flow > 10 * _LEAST_VEH_H:
                turn = (ramp, id_) if ramp.startswith("on-") else (id_, ramp)
                ways[ramp] = Way(ramp, way.label, Role.RAMP, 0.0, (), (), math.ceil(flow / 1500), None)
                onward[ramp], flows[turn] = [], flow
                onward[turn[0]].append(turn[1])
    return RoadMap(ways, onward, keeps_ids=True)


def _by_link(layout: Layout, flows: Flows) -> Flows:
    """A ramp's flow stands under (its id, ""), beside the turns."""
    layout.links = [replace(link, storage_veh=None) for link in layout.links]  # no length is known
    layout.assumed = [each for each in layout.assumed if each.column != "storage_veh"]
    found: Flows = {}
    for (before, after), flow in flows.items():
        if before not in layout.link_at_end:
            found[layout.link_of[before], ""] = flow
        elif layout.link_of.get(after) not in (None, layout.link_at_end[before]):
            found[layout.link_at_end[before], layout.link_of[after]] = flow
    return found
