"""A corridor or a network from a map, which has roads but no traffic: OpenStreetMap, SUMO's or IRIS's."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from ...dynamics.scenario import LinkKind, Profile, Scenario
from ..counts.profile import NO_TRAFFIC
from ..detectors.loops import Loop
from ..files.clock import format_clock
from ..files.text import File
from ..files.workbook import Content
from ..files.xmltree import root_tag
from ..scenarios.sumo import network_without_traffic
from ..scenarios.timetables import with_remainders
from ..scenarios.validation import Findings, links_at_nodes
from .carriageway import direction_of, directions, find_carriageway, route_of
from .interchanges import ALL, find_network
from .iris import read_iris
from .iris_nodes import ROOT as IRIS
from .layout import Layout
from .osm import read_osm
from .roads import RoadMap, Run
from .stretch import Assumption
from .sumo import read_sumo_net

Freeway = str | Sequence[str] | None

_READERS: dict[str, Callable[[Path], RoadMap]] = {"osm": read_osm, "net": read_sumo_net}
_HOURS_S = tuple(3600.0 * hour for hour in range(24))


class Imported(NamedTuple):
    scenario: Scenario
    tables: dict[str, Content]  # those to fill in, and what was assumed
    stations: dict[str, str]
    loops: list[Loop]


def find_map(source: File) -> Path | None:
    """The map that `source` is, or that a SUMO configuration without traffic names."""
    if not os.path.isfile(source):
        return None
    return Path(source) if root_tag(source) in (*_READERS, IRIS) else network_without_traffic(Path(source))


def routes_in(freeway: Freeway) -> list[str] | None:
    """None if one corridor is meant, and not a network."""
    if freeway is None or (isinstance(freeway, str) and "," not in freeway and freeway.lower() != ALL):
        return None
    names = map(str.strip, freeway.split(",") if isinstance(freeway, str) else freeway)
    return [ALL if name.lower() == ALL else name for name in names if name] or [ALL]


def read_map(path: Path, freeway: Freeway, direction: str | None) -> Imported:
    findings, routes = Findings(str(path)), routes_in(freeway)
    one, stem = freeway if isinstance(freeway, str) else None, path.name.partition(".")[0]
    name = stem if routes is None or ALL in routes else ", ".join(routes)
    if root_tag(path) == IRIS:
        corridor, layout, stations, loops = read_iris(path, routes or one, direction, findings)
        scenario, tables, *_ = blank(name if routes else corridor, layout, findings)
        return Imported(replace(scenario, miles=True), tables, stations, loops)
    with findings.at():
        roads = _READERS.get(root_tag(path), read_sumo_net)(path)
        if routes and not any(one in way.names for way in roads.ways.values()):  # a name may hold a comma
            roads, runs = find_network(roads, routes, direction, findings)
        else:
            roads, run = find_carriageway(roads, one, direction, findings)
            runs, name = (
                [Run(run)],
                f"{route_of(run, one, stem)} {direction_of(direction) or directions(run)[0]}",
            )
    findings.stop_if_any()
    layout = Layout(roads, runs, findings)
    findings.notes += roads.notes
    return blank(name, layout, findings)


def blank(name: str, layout: Layout, findings: Findings) -> Imported:
    links, shares = layout.links, _shares(layout)
    sources = [link.id for link in links if link.is_source]
    scenario = Scenario(
        name,
        tuple(links),
        dict.fromkeys(sources, Profile.constant(0.0)),
        with_remainders(
            {turn: Profile.constant(float(share)) for turn, share in shares.items()}, links, findings
        ),
    )
    findings.check(scenario)
    graph: nx.Graph = nx.Graph(
        (link.from_node or link.to_node, link.to_node or link.from_node) for link in links
    )
    _, *others = sorted(nx.connected_components(graph), key=len, reverse=True)
    apart = set().union(*others)
    findings.note(
        "no connector joins the largest piece of the network to",
        (link.corridor for link in links if link.corridor and link.to_node in apart),
    )
    columns = ", ".join(dict.fromkeys(each.column for each in layout.assumed))
    notes = (
        f"{NO_TRAFFIC}, so the tables demand and split were written with zeros, to fill in",
        f"the table assumed lists {len(layout.assumed)} values that the map does not give: {columns}",
        *findings.notes,
    )
    first = 0 if links[0].corridor else 1  # along one road, an exit has only one feeder
    tables: dict[str, Content] = {
        "demand": (("time", *sources), [(format_clock(time), *[0] * len(sources)) for time in _HOURS_S]),
        "split": (
            ("ib_link_id", "ob_link_id", "split_ratio")[first:],
            [(*turn, share)[first:] for turn, share in shares.items()],
        ),
        "assumed": (Assumption._fields, layout.assumed),
    }
    return Imported(replace(scenario, notes=notes, file=findings.file), tables, {}, [])


def _shares(layout: Layout) -> dict[tuple[str, str], float]:
    """Of each way on but the first: none to an exit or against a ban, and else by capacity."""
    link, (_, leaving) = {link.id: link for link in layout.links}, links_at_nodes(layout.links)
    shares: dict[tuple[str, str], float] = {}
    for feeder in layout.links:
        allowed = layout.turns.get(feeder.id, [])
        room = sum(link[way].capacity_veh_h for way in allowed)
        for way in (way for way in leaving[feeder.to_node] if way.id not in allowed[:1]):
            if way.id in allowed or way.kind is LinkKind.MAINLINE:
                is_road = way.id in allowed and way.kind is LinkKind.MAINLINE
                shares[feeder.id, way.id] = round(way.capacity_veh_h / room, 2) if is_road else 0
    return shares
