"""What OpenStreetMap's tags say of a road."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from ..files.wkt import Line
from ..scenarios.draft import KM_PER_MILE, Role
from .osm_files import FREEWAYS, RAMPS, Osm, Tags, built_as, read_osm_file
from .roads import RoadMap, Way

_NAMES = (
    "ref",
    "nat_ref",
    "int_ref",
    "name",
    "reg_name",
    "official_name",
    "alt_name",
    "short_name",
    "name:en",
)
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_BARRED = (
    "no",
    "private",
    "emergency",
    "psv",
    "bus",
    "delivery",
    "permit",
    "agricultural",
    "official",
    "hov",
    "taxi",
    "hgv",
    "bicycle",
)
_ALONE = ("designated", "only")
_RESERVED = ("hov", "bus", "psv", "taxi")
_UNMODELLED = re.compile(r"conditional$|^toll$|^(hgv|maxspeed:(hgv|lanes|advisory)|minspeed|construction)$")
_SPEED = re.compile(r"(\d+(?:[.,]\d+)?) ?(mph|km/h|kmh|kph)?")
_NO_LIMIT = ("none", "de:motorway")
_EQUATOR_M, _ECCENTRICITY_2 = 6378137.0, 0.00669438  # WGS 84


def read_osm(path: Path) -> RoadMap:
    osm = read_osm_file(path)
    uses = Counter(node for way in osm.ways.values() for node in way.nodes)
    ways, ends, leaving = {}, {}, defaultdict(list)
    for osm_id, (all_nodes, tags) in sorted(osm.ways.items()):
        for number, nodes in enumerate(_pieces(all_nodes, osm, uses)):
            for side in _sides(tags):
                id_, line = f"{osm_id} {number} {side}", nodes if side == "forward" else nodes[::-1]
                ways[id_], ends[id_] = _way(id_, line, tags, side, osm), line
                leaving[line[0]].append(id_)
    onward = {id_: [w for w in leaving[line[-1]] if ends[w] != line[::-1]] for id_, line in ends.items()}
    return RoadMap(
        ways, onward, notes=[*osm.notes, "the map is © OpenStreetMap contributors, under the ODbL"]
    )


def _pieces(nodes: list[str], osm: Osm, uses: Counter[str]) -> Iterator[list[str]]:
    """From junction to junction. An extract lacks the nodes beyond its border."""
    for inside, group in groupby((node for node, _ in groupby(nodes)), osm.places.__contains__):
        if inside and len(part := list(group)) > 1:
            cuts = [0, *(i for i in range(1, len(part) - 1) if uses[part[i]] > 1), len(part) - 1]
            yield from (part[start : end + 1] for start, end in pairwise(cuts))


def _sides(tags: Tags) -> tuple[str, ...]:
    implied = built_as(tags).startswith("motorway") or tags.get("junction") in ("roundabout", "circular")
    oneway = tags.get("oneway", "yes" if implied else "no").lower()
    if oneway in ("-1", "reverse"):
        return ("backward",)
    return ("forward",) if oneway in ("yes", "true", "1") else ("forward", "backward")


def _way(id_: str, nodes: list[str], tags: Tags, side: str, osm: Osm) -> Way:
    tags = {
        **tags,
        **{key.replace(f":{side}", ""): value for key, value in tags.items() if f":{side}" in key},
    }
    line = tuple(osm.places[node] for node in nodes)
    along = np.cumsum([0.0, *_steps_m(line)])
    kind = built_as(tags)
    role = Role.FREEWAY if kind in FREEWAYS else Role.RAMP if kind in RAMPS else Role.STREET
    # A light on a node that two ways share belongs to the one that leads to it.
    lights = [
        (float(at), osm.node_tags[node].get("traffic_signals") == "ramp_meter")
        for node, at in zip(nodes[1:], along[1:], strict=True)
        if osm.node_tags.get(node, {}).get("highway") == "traffic_signals"
    ]
    remarks = [f"the tag {key} is ignored" for key in tags if _UNMODELLED.search(key) and tags[key] != "no"]
    if any(role is Role.FREEWAY or not is_meter for _, is_meter in lights):
        remarks.append("traffic lights that are not tagged as ramp meters are ignored")
    lanes, limit = _lanes(tags, side, remarks), _limit_km_h(tags.get("maxspeed", "").lower(), remarks)
    junction = osm.node_tags.get(nodes[0], {})
    junction = junction if junction.get("highway") == "motorway_junction" else {}
    exit_ = junction.get("ref") or tags.get("junction:ref")
    targets = (tags.get(f"destination{part}", "") for part in (":ref", ":street", ""))
    return Way(
        id_,
        f"way {id_.split()[0]}",
        role,
        max(float(along[-1]), 0.01),
        tuple(map(_mercator, line)),
        line,
        lanes,
        limit,
        names=_listed(*(tags.get(key, "") for key in _NAMES)),
        destination=", ".join(_listed(*targets)) or junction.get("exit_to", ""),
        junction=" ".join(filter(None, (junction.get("name"), exit_ and f"(exit {exit_})"))),
        sign=tags.get("maxspeed") in ("signals", "variable") or tags.get("maxspeed:variable", "no") != "no",
        meter_m=max((at for at, is_meter in lights if is_meter), default=None),
        closed=_is_closed(tags) or lanes == 0,
        remarks=tuple(remarks),
        lesser=kind in ("trunk", "service") and "yes" not in (tags.get("motorroad"), tags.get("expressway")),
    )


def _listed(*values: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(str.strip, ";".join(values).split(";")))))


def _is_closed(tags: Tags) -> bool:
    """What a road's tags say of all its lanes gives way to what they say of each."""
    key = next((key for key in _ACCESS if key in tags), "access")
    is_barred = tags.get(key, "").lower() in _BARRED and not any(_by_lane(tags, each) for each in _ACCESS)
    is_partly = _by_lane(tags, "hov") or "lanes:hov" in tags
    return (
        is_barred
        or (tags.get("hov", "").lower() in _ALONE and not is_partly)
        or tags["highway"] in ("construction", "busway")
        or tags.get("service") == "emergency_access"
        or tags.get("oneway") in ("reversible", "alternating")
    )


def _by_lane(tags: Tags, key: str) -> list[str]:
    text = tags.get(f"{key}:lanes", "").lower()
    return [value.strip() for value in text.split("|")] if text else []


def _lanes(tags: Tags, side: str, remarks: list[str]) -> int | None:
    """Those of one direction that any car may use."""
    listed = max(len(_by_lane(tags, key)) for key in (*_RESERVED, *_ACCESS, "bicycle"))
    cycles = {index for index, value in enumerate(_by_lane(tags, "bicycle")) if value == "designated"}
    if (lanes := _count(tags.get("lanes", ""))) is None:
        if not (lanes := listed - len(cycles)):
            return None
    elif len(_sides(tags)) == 2 and f"lanes:{side}" not in tags:
        other = _count(tags.get("lanes:backward" if side == "forward" else "lanes:forward", ""))
        lanes -= _count(tags.get("lanes:both_ways", "")) or 0
        lanes = max(lanes - other if other else lanes // 2, 1)
        remarks += [] if other else ["a two-way road has half of its lanes in each direction"]
    kept = {i for key in _RESERVED for i, value in enumerate(_by_lane(tags, key)) if value in _ALONE}
    barred = {index for index in range(listed) if _access(tags, index) in _BARRED} - kept
    # The lists have an entry for a cycle lane or a shoulder too, which `lanes` does not count.
    marked = len(kept) + max(len(barred) - max(listed - lanes, 0), 0)
    counted = (_count(tags.get(f"lanes:{use}", "")) or 0 for use in _RESERVED)
    if reserved := max(marked, *counted, tags.get("hov") == "lane"):
        remarks.append("lanes for carpools or buses, and closed lanes, are not counted")
    return max(lanes - reserved, 0)


def _access(tags: Tags, lane: int) -> str:
    said = ("".join(_by_lane(tags, key)[lane : lane + 1]) or tags.get(key, "").lower() for key in _ACCESS)
    return next(filter(None, said), "yes")


def _count(text: str) -> int | None:
    """Of several, as in 2;3, the least."""
    numbers = [int(float(each)) for each in re.findall(r"\d+(?:\.\d+)?", text[:40])]
    return min(numbers) if numbers and 0 < min(numbers) <= 20 else None


def _limit_km_h(text: str, remarks: list[str]) -> float | None:
    if text in _NO_LIMIT:
        return math.inf
    found = [_SPEED.fullmatch(part.strip()) for part in text.split(";")]
    limits = [float(f[1].replace(",", ".")) * (KM_PER_MILE if "mph" in text else 1) for f in found if f]
    if limits and 5 <= min(limits) <= 200:
        return min(limits)
    if text not in ("", "signals", "variable"):
        remarks.append(f"maxspeed={text[:40]} is not understood")
    return None


def _steps_m(line: Line) -> np.ndarray:
    """On the ellipsoid, which is flat enough between two nodes."""
    longitude, latitude = np.radians(line).T
    middle = (latitude[1:] + latitude[:-1]) / 2
    flattening = 1 - _ECCENTRICITY_2 * np.sin(middle) ** 2
    east = np.diff(np.unwrap(longitude)) * np.cos(middle)
    north = np.diff(latitude) * (1 - _ECCENTRICITY_2) / flattening
    return _EQUATOR_M / np.sqrt(flattening) * np.hypot(east, north)


def _mercator(place: tuple[float, float]) -> complex:
    """It keeps angles."""
    return _EQUATOR_M * complex(math.radians(place[0]), math.asinh(math.tan(math.radians(place[1]))))
