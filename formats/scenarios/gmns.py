"""The freeways and ramps of a GMNS folder, with demand, splits and events in native tables beside them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...dynamics.scenario import Event, Link, LinkKind, Profile, Scenario
from ...errors import InputError
from ..files.tables import Row, column_name, read_table, whole_id
from .demands import demand_window, read_demands
from .draft import DEFAULT_FREE_SPEED_KM_H, DEFAULT_LANE_CAPACITY_VEH_H, KM_PER_MILE, Diagram, Draft, Role
from .gmns_rules import CARPOOLS, CARS, Uses, name_of, note_columns, note_tables, two_way_lines
from .linktable import COLUMNS, Units, read_link, read_link_table
from .sources import find_file
from .timetables import read_events, read_splits
from .turning import Series
from .validation import Findings, links_at_nodes

_DEFAULT_LANE = Diagram.completed(DEFAULT_LANE_CAPACITY_VEH_H, DEFAULT_FREE_SPEED_KM_H, None, None)
_WORDS = (  # the first that a facility type holds decides
    (Role.RAMP, ("ramp", "motorway_link", "trunk_link", "interconnect", "freeway_connector")),
    (Role.VIRTUAL, ("entrance",)),
    (Role.HOV, ("hov", "managed")),
    (Role.FREEWAY, ("freeway", "motorway", "mainline", "interstate", "expressway", "highway", "trunk")),
)
_NODE_COLUMNS = (
    "node_id",
    "x_coord",
    "y_coord",
    "z_coord",
    "node_type",
    "zone_id",
    "parent_node_id",
    "osm_node_id",
)
_LONGEST_PLAUSIBLE_KM = 30.0  # for the median link


def read_gmns(folder: Path, link_file: Path, findings: Findings) -> Scenario:
    units, name = read_config(folder)
    draft = Draft(name or folder.absolute().name, findings)
    closed = _read_links(draft, folder, link_file, units)
    findings.stop_if_any()
    u_turns = _part_directions(draft)
    demands = _read_demands(folder, draft.links, findings)
    entrances = _add_entrances(draft, demands)
    for id_, demand in demands.items():
        with findings.about("demand", id_):
            draft.demands[entrances.get(id_) or draft.known(id_)] = _series(demand)
    if path := find_file(folder, "split.csv"):
        by_id = {link.id: link for link in draft.links}
        # The kinds are not settled yet, and a row for the freeway must not catch the on-ramps.
        typed = [
            replace(k, kind=LinkKind.ON_RAMP) if draft.roles[k.id] is Role.RAMP else k for k in draft.links
        ]
        for (source, target), share in read_splits(path, typed, findings).items():
            with findings.about("split", source):
                if by_id[draft.known(source)].to_node != by_id[draft.known(target)].from_node:
                    raise InputError(f"link {target} does not start where link {source} ends")
                draft.ratios[source, target] = _series(share)
    _bar(draft, u_turns, closed)
    if path := find_file(folder, "event.csv"):
        units = units.or_stated(read_link_table(link_file))
        for index, event in enumerate(read_events(path, {k.id: k for k in draft.links}, units, findings)):
            with findings.about("event", str(index)):
                if event.link in entrances and event.demand_factor is not None:
                    queue = Event(event.time_s, entrances[event.link], forecast=event.forecast)
                    draft.events.append(replace(queue, demand_factor=event.demand_factor))
                    event = replace(event, demand_factor=None)
                draft.known(event.link)
                draft.events.append(event)
        # The draft sorts the events, after which their numbers no longer lead to their lines.
        findings.places = {key: place for key, place in findings.places.items() if key[0] != "event"}
    draft.start_s, draft.end_s = demand_window(demands, findings)
    note_tables(folder, findings)
    return replace(draft.finish(), miles=units.or_stated(read_link_table(link_file)).speed == KM_PER_MILE)


def _series(profile: Profile) -> Series:
    return Series(np.array(profile.times_s), np.array(profile.values)[:, None])


def read_config(folder: Path) -> tuple[Units, str]:
    path = find_file(folder, "config.csv")
    for row in read_table(path, ("long_length",)) if path else ():
        try:
            return Units.named(row.text("long_length"), row.text("speed")), row.text("dataset_name")
        except InputError as error:
            raise row.error(error.cause) from None
    return Units(None, None), ""


def role_of(row: Row) -> Role:
    kind = column_name(row.text("facility_type") or row.text("link_type_name"))
    return next((role for role, words in _WORDS if any(word in kind for word in words)), Role.STREET)


def _read_links(draft: Draft, folder: Path, path: Path, units: Units) -> list[str]:
    """Returns the freeway links that are closed. A closed ramp is left out."""
    findings, table, uses = draft.findings, read_link_table(path), Uses(folder)
    factors, two_way, nodes = (
        units.factors(table),
        two_way_lines(table, findings),
        _read_nodes(folder, findings),
    )
    rows = [(row, role_of(row)) for row in table]
    if not any(role is Role.FREEWAY for _, role in rows):
        findings.note("no link is typed as a freeway, so all but the ramps are read as one")
        rows = [(row, Role.FREEWAY if role is Role.STREET else role) for row, role in rows]
    streets = [name_of(row) for row, role in rows if role is Role.STREET]
    findings.note("links that are neither freeway nor ramp are left out", streets)
    draft.left_out = dict.fromkeys(streets, "neither freeway nor ramp by its facility_type")
    rows = [(row, role) for row, role in rows if role is not Role.STREET]
    # A column of nothing but zeros was never filled in.
    filled = [column for column in ("capacity", "lanes") if any(_is_given(row, column) for row, _ in rows)]
    defaulted, closed, shut = [], [], []
    for row, role in rows:
        with findings.at():
            zero = any(row.text(column) and not _is_given(row, column) for column in filled)
            if is_closed := zero or not uses.admit(row, CARS | CARPOOLS):
                shut.append(name_of(row))
                if role is Role.RAMP:
                    draft.left_out[name_of(row)] = "closed to cars by its capacity, lanes or allowed_uses"
                    continue
            elif role is Role.FREEWAY and not uses.admit(row, CARS):
                role = Role.HOV
            if not is_closed and not all(_is_given(row, column) for column in _needed(row)):
                defaulted.append(name_of(row))
            for link in _directions(row, factors, nodes, row.line in two_way):
                if link.id in draft.roles:
                    raise row.error(
                        f"duplicate id: link {link.id} is also on {findings.places['link', link.id][1]}"
                    )
                draft.add(link, role)
                findings.places["link", link.id] = table.file, f"line {row.line}"
                closed += [link.id] if is_closed else []
    findings.note("links with a capacity of 0, no lanes or no allowed_uses for cars are closed", shut)
    findings.note(
        "two-way links got a second direction, named ID_reverse",
        (name_of(row) for row, _ in rows if row.line in two_way),
    )
    findings.note(
        f"empty cells and zeros were read as 1 lane, {DEFAULT_LANE_CAPACITY_VEH_H:g} veh/h a lane or "
        f"{DEFAULT_FREE_SPEED_KM_H:g} km/h, for links",
        defaulted,
    )
    if draft.links and (usual := np.median([k.length_km for k in draft.links])) > _LONGEST_PLAUSIBLE_KM:
        findings.note(
            f"half the links are over {usual:.0f} km long; are lengths in metres or feet? Check the unit"
        )
    note_columns(table, COLUMNS, findings)
    return closed


def _needed(row: Row) -> tuple[str, ...]:
    """A queue or an exit without a length is no cell, so its speed does not matter."""
    kind = "" if row.text("length") else column_name(row.text("facility_type"))
    queue = ("lanes", "capacity")
    return {"off_ramp": (), "on_ramp": queue, "entrance": queue}.get(kind, (*queue, "free_speed"))


def _is_given(row: Row, column: str) -> bool:
    return bool(row.text(column).strip("0.,"))


def _read_nodes(folder: Path, findings: Findings) -> set[str] | None:
    if (path := find_file(folder, "node.csv")) is None:
        return None
    table = read_table(path, ("node_id",))
    note_columns(table, _NODE_COLUMNS, findings)
    return {whole_id(row.text("node_id")) for row in table}


def _directions(row: Row, factors: Mapping[str, float], nodes: set[str] | None, two_way: bool) -> list[Link]:
    link = read_link(row, LinkKind.MAINLINE, factors, _DEFAULT_LANE)
    start, end = (node and whole_id(node) for node in (link.from_node, link.to_node))
    for node in (start, end):
        if nodes is not None and node is not None and node not in nodes:
            raise row.error(f"dangling link {link.id}: node.csv has no node {node}")
    line = link.geometry[::-1] if row.text("dir_flag").startswith("-") else link.geometry
    link = replace(
        link, id=whole_id(link.id), from_node=start, to_node=end, lanes=link.lanes or 1.0, geometry=line
    )
    back = replace(link, id=f"{link.id}_reverse", from_node=end, to_node=start, geometry=line[::-1])
    return [link, back] if two_way else [link]


def _part_directions(draft: Draft) -> list[tuple[str, str]]:
    """Nobody turns round, so each direction of a road gets nodes of its own unless a ramp serves both.

    Returns the U-turns at the nodes that stay shared.
    """
    entering, leaving = links_at_nodes(draft.links)
    links, u_turns = {link.id: link for link in draft.links}, []
    for node in list(entering):
        turns = [(a, b) for a in entering[node] for b in leaving[node]]
        back = [(a.id, b.id) for a, b in turns if a.from_node == b.to_node is not None]
        if not back:
            continue
        group = {link.id: {link.id} for link in entering[node] + leaving[node]}
        for a, b in turns:
            if (a.id, b.id) not in back:
                group |= dict.fromkeys(group[a.id] | group[b.id], group[a.id] | group[b.id])
        for id_, members in group.items():
            end = "to_node" if any(link.id == id_ for link in entering[node]) else "from_node"
            name = node if len(members) == len(group) else f"{node} at {min(members)}"
            links[id_] = replace(links[id_], **{end: name})  # type: ignore[arg-type]
        u_turns += [(a, b) for a, b in back if b in group[a]]
    draft.links = list(links.values())
    return u_turns


def _bar(draft: Draft, u_turns: list[tuple[str, str]], closed: list[str]) -> None:
    """Traffic keeps off a closed link where split.csv leaves it another way. Elsewhere it queues."""
    entering, leaving = links_at_nodes(draft.links)
    nobody = _series(Profile.constant(0.0))
    draft.ratios |= dict.fromkeys(u_turns, nobody)
    for link in (link for link in draft.links if link.id in closed):
        draft.events.append(Event(0.0, link.id, capacity_veh_h=0.0, description="closed"))
        if any(way.id not in closed for way in leaving[link.from_node]):
            for before in entering[link.from_node]:
                draft.ratios.setdefault((before.id, link.id), nobody)


def _read_demands(folder: Path, links: list[Link], findings: Findings) -> dict[str, Profile]:
    if (path := find_file(folder, "demand.csv")) is None:
        findings.note(
            "there is no demand.csv, so the network has no traffic; `rampmesh calibrate` can add it"
        )
        return {}
    try:
        read_table(path, ("o_zone_id", "d_zone_id"))
    except InputError:
        return read_demands(path, links, findings)
    findings.note(
        f"{path.name} holds trips between zones, not flows by link and time: the network has no traffic; "
        "`rampmesh convert FOLDER --freeway all` assigns them"
    )
    return {}


def _add_entrances(draft: Draft, demands: dict[str, Profile]) -> dict[str, str]:
    """A freeway's first link is road like the rest, so the queue before it is a new link."""
    entering, _ = links_at_nodes(draft.links)
    entrances = {}
    for index, link in enumerate(list(draft.links)):
        feeders = [draft.roles[other.id] for other in entering[link.from_node]]
        fed = feeders and not (link.id in demands and set(feeders) == {Role.RAMP})
        if draft.roles[link.id] in (Role.FREEWAY, Role.HOV) and not fed:
            entrances[link.id] = id_ = f"{link.id}_entrance"
            node = link.from_node if feeders else id_
            draft.links[index] = replace(link, from_node=node)
            queue = Link(
                id_, LinkKind.MAINLINE, None, node, lanes=link.lanes, capacity_veh_h=link.capacity_veh_h
            )
            draft.add(queue, Role.VIRTUAL)
    return entrances
