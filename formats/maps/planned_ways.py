"""The links of a planning network as ways, and which of them are freeways."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...planning.assignment.network import RoadNetwork
from ..files.names import listed
from ..files.tables import read_table
from ..files.wkt import parse_line
from ..planning.tntp import link_types
from ..scenarios.draft import DEFAULT_LANE_CAPACITY_VEH_H, KM_PER_MILE, Role
from ..scenarios.gmns import read_config, role_of
from ..scenarios.linktable import UNIT_ALIASES
from ..scenarios.sources import find_file
from ..scenarios.validation import Findings
from .carriageway import plain
from .interchanges import ALL
from .roads import Way

_UNITS_KM = {"miles": KM_PER_MILE, "km": 1.0, "metres": 1e-3, "feet": KM_PER_MILE / 5280}
_USUAL_KM_H, _SLOWEST_KM_H, _FASTEST_KM_H = 95.0, 30.0, 130.0
_FASTER = 1.25  # than the median link


def tntp_ways(path: Path, network: RoadNetwork, routes: Sequence[str], findings: Findings) -> list[Way]:
    """The file says neither its units nor its freeways. `routes` are link types."""
    types, speeds = np.array(link_types(path)), _speeds(network)
    is_zone = np.isin(np.arange(len(network.node_ids)), list(network.zones.values()))
    is_road = np.isfinite(speeds) & (is_zone.all() | ~(is_zone[network.tail] | is_zone[network.head]))
    medians = {kind: np.median(speeds[is_road & (types == kind)]) for kind in sorted(set(types[is_road]))}
    if unknown := [route for route in routes if route not in (ALL, *medians)]:
        cause = f"no road has the link type {unknown[0]}; the types are {listed(medians, 20)}"
        raise InputError(cause, place="--freeway")
    if ALL not in routes:
        chosen = is_road & np.isin(types, routes)
    elif len(medians) > 1:
        chosen = is_road & (types == (fastest := max(medians, key=medians.__getitem__)))
        findings.note(
            f"the freeways are the links of type {fastest}, the fastest; --freeway takes other types"
        )
    else:
        chosen = is_road & (speeds >= _FASTER * next(iter(medians.values()), math.inf))
        findings.note("the freeways are the links that are at least a quarter faster than the median")
    if not chosen.any():
        cause = f"no link is faster than the rest; give the freeways' link types: {listed(medians, 20)}"
        raise InputError(cause, place="--freeway")
    unit = _likeliest_unit(speeds[chosen])
    findings.note(f"lengths are read as {unit}, times as minutes, and capacities as veh/h")
    ids = [
        f"{network.node_ids[a]}-{network.node_ids[b]}"
        for a, b in zip(network.tail, network.head, strict=True)
    ]
    roles = [
        Role.FREEWAY if a else Role.RAMP if b else Role.STREET for a, b in zip(chosen, is_road, strict=True)
    ]
    return _ways(network, ids, roles, _UNITS_KM[unit])


def gmns_ways(folder: Path, network: RoadNetwork, routes: Sequence[str]) -> list[Way]:
    """`routes` are names of links."""
    table = read_table(find_file(folder, "link.csv") or folder, ("from_node_id",), UNIT_ALIASES)
    by_id = {row.text("link_id") or str(number): row for number, row in enumerate(table, 1)}
    rows = [by_id[id_] for id_ in network.link_ids]
    roles = [Role.STREET if (role := role_of(row)) in (Role.HOV, Role.VIRTUAL) else role for row in rows]
    names = {
        plain(row.text("name")): row.text("name")
        for row, role in zip(rows, roles, strict=True)
        if role is Role.FREEWAY
    }
    if not names:
        raise InputError("no link has a facility_type such as freeway or motorway")
    if unknown := [route for route in routes if route != ALL and plain(route) not in names]:
        known = listed([*filter(None, names.values()), ALL], 30)
        raise InputError(
            f"no freeway link has the name {unknown[0]!r}; give any of {known}", place="--freeway"
        )
    wanted = set(names if ALL in routes else map(plain, routes))
    for index, row in enumerate(rows):
        if roles[index] is Role.FREEWAY and plain(row.text("name")) not in wanted:
            roles[index] = Role.STREET
    km = read_config(folder)[0].or_stated(table).length
    if km is None:
        raise InputError("nothing gives the unit of length; add config.csv with long_length and speed")
    ways = []
    for index, (way, row) in enumerate(zip(_ways(network, network.link_ids, roles, km), rows, strict=True)):
        line = parse_line(row.text("geometry"))
        if (
            line
            and way.geometry
            and math.dist(line[0], way.geometry[0]) > math.dist(line[-1], way.geometry[0])
        ):
            line = line[::-1]
        lanes = round(row.optional_number("lanes") or 0) or way.lanes or 1
        way = replace(way, lanes=lanes, lane_veh_h=float(network.capacity[index]) / lanes or None)
        way = replace(way, geometry=line, points=tuple(complex(*point) for point in line)) if line else way
        ways.append(replace(way, names=tuple(filter(None, [row.text("name")]))))
    return ways


def _speeds(network: RoadNetwork) -> np.ndarray:
    """In units of length an hour; NaN where a link takes no time."""
    timed = (network.free_flow_time > 0) & (network.length > 0)
    return 3600 / network.time_unit_s * network.length / np.where(timed, network.free_flow_time, np.nan)


def _likeliest_unit(speeds: np.ndarray) -> str:
    return min(_UNITS_KM, key=lambda unit: abs(math.log(np.median(speeds) * _UNITS_KM[unit] / _USUAL_KM_H)))


def _ways(network: RoadNetwork, ids: Sequence[str], roles: Sequence[Role], km: float) -> list[Way]:
    places = network.coordinates
    in_degrees = (
        places is not None and (np.abs(places) <= (180, 90)).all() and np.ptp(places, axis=0).max() < 10
    )
    speeds = np.clip(_speeds(network) * km, _SLOWEST_KM_H, _FASTEST_KM_H)
    ways, seen = [], set[str]()
    for link, (id_, role) in enumerate(zip(ids, roles, strict=True)):
        while id_ in seen:
            id_ += "_reverse" if network.link_ids[link] == network.link_ids[link - 1] else "b"
        seen.add(id_)
        ends = [network.tail[link], network.head[link]]
        line = tuple(map(tuple, places[ends].tolist())) if places is not None and in_degrees else ()
        capacity = float(network.capacity[link])
        lanes = max(round(capacity / DEFAULT_LANE_CAPACITY_VEH_H), 1)
        points = tuple(complex(*point) for point in line) or (0j, 0j)
        length_m, speed = max(1000 * km * float(network.length[link]), 1.0), float(speeds[link])
        way = Way(
            id_, f"link {id_}", role, length_m, points, line, lanes, None if math.isnan(speed) else speed
        )
        ways.append(replace(way, lane_veh_h=capacity / lanes or None))
    return ways
