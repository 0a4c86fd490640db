"""The nodes of the corridors in IRIS's configuration, from upstream down."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...errors import InputError
from ..detectors.loops import USUAL_FIELD_FT, Loop, category_of
from ..files.names import listed
from ..files.text import read_decoded
from ..files.xmltree import attribute, number, parse_xml
from ..scenarios.validation import Findings
from .carriageway import plain
from .interchanges import ALL

ROOT = "tms_config"

_TYPES = ("station", "entrance", "exit", "intersection", "access", "interchange")
_COLLECTOR = re.compile(r" CD(?: ?\d+)?\b")  # as in I-35W CD NB
_DIRECTIONS = {"nb": "north", "sb": "south", "eb": "east", "wb": "west"}


class Meter(NamedTuple):
    name: str
    storage_ft: float | None
    max_wait_s: float
    place: tuple[float, float] | None


class Node(NamedTuple):
    name: str
    type: str
    label: str
    station: str
    place: tuple[float, float]  # longitude and latitude
    lanes: int  # of the freeway at a station, and else of the ramp; 0 if not given
    limit_mph: float
    on_left: bool
    shift: int  # where the freeway's edge on that side is after the node, in lanes from left to right
    transition: str
    loops: tuple[Loop, ...]  # as yet without station and link
    meters: tuple[Meter, ...]
    forks: tuple[str, ...]  # of an exit, the entrances that it leads to


class Route(NamedTuple):
    """What IRIS calls a corridor."""

    name: str  # with its direction
    nodes: list[Node]  # those in use

    @property
    def is_collector(self) -> bool:
        return bool(_COLLECTOR.search(self.name))


def read_corridor(path: Path, freeway: str | None, direction: str | None, findings: Findings) -> Route:
    corridors = _corridors(path, findings)
    if len(fitting := _fitting(list(corridors), freeway, direction)) > 1:
        choices = listed(fitting, 60)
        raise InputError(f"choose a corridor with --freeway and --direction, or --freeway all: {choices}")
    [route] = _routes({fitting[0]: corridors[fitting[0]]}, findings)
    if len({node.place for node in route.nodes}) < 2 and not findings.problems:
        raise InputError(f"{route.name} has no two active nodes in different places")
    return route


def read_corridors(
    path: Path, routes: Sequence[str], direction: str | None, findings: Findings
) -> list[Route]:
    """A route brings its collector roads."""
    corridors = _corridors(path, findings)
    names = list(corridors)
    chosen = {name for text in routes for name in _fitting(names, None if text == ALL else text, direction)}
    wanted = (name for name in names if {name, without_collector(name)} & chosen)
    return _routes({name: corridors[name] for name in wanted}, findings)


def _corridors(path: Path, findings: Findings) -> dict[str, Element]:
    """A street that only has a sign or a camera may be listed with no direction."""
    text, notes = read_decoded(path)
    findings.notes += notes
    found = parse_xml(text, path).iter("corridor")
    if corridors := {f"{attribute(each, 'route')} {each.get('dir', '').strip()}": each for each in found}:
        return corridors
    raise InputError("this configuration has no corridor")


def _routes(corridors: Mapping[str, Element], findings: Findings) -> list[Route]:
    routes, idle = [], []
    for name, corridor in corridors.items():
        routes.append(Route(name.strip(), []))
        for element in corridor.iter("r_node"):
            with findings.at(f"r_node {element.get('name', '')}".strip()):
                if _is(element, "active", True) and not _is(element, "abandoned", False):
                    routes[-1].nodes.append(_node(element))
                elif len(element) or element.get("n_type", "station").lower() != "station":
                    label = element.get("label") or element.get("name")
                    idle.append(f"{element.get('n_type', 'Station')} {label}")
    findings.note("nodes that are not active are left out", idle)
    return routes


def _fitting(names: list[str], freeway: str | None, direction: str | None) -> list[str]:
    """I-35E NB is also `35E north`, and T.H.100 is also `TH 100` or `100`."""

    def spellings(name: str) -> tuple[set[str], set[str]]:
        route, way = map(plain, name.rsplit(" ", 1))
        word = _DIRECTIONS.get(way, way)
        return {route, re.sub(r"^\D+(?=\d)", "", route)}, {way, word, word[:1], f"{word}bound"}

    def fits(name: str) -> bool:
        routes, ways = spellings(name)
        named = freeway is None or plain(freeway) in {route + way for route in routes for way in ("", *ways)}
        return named and (direction is None or plain(direction) in ways)

    if fitting := list(filter(fits, names)):
        return fitting
    asked = " ".join(filter(None, (freeway, direction)))
    raise InputError(f"there is no corridor {asked}; there are {listed(names, 60)}", place="--freeway")


def without_collector(name: str) -> str:
    return _COLLECTOR.sub("", name)


def _is(element: Element, name: str, default: bool) -> bool:
    return element.get(name, str(default)).lower() in ("t", "true", "1")


def _node(element: Element) -> Node:
    type_ = element.get("n_type", "station").lower()
    if type_ not in _TYPES:
        raise InputError(f"its n_type {type_[:40]!r} is none of {', '.join(_TYPES)}")
    return Node(
        attribute(element, "name"),
        type_,
        element.get("label", ""),
        element.get("station_id", ""),
        _place(element),
        round(number(element, "lanes", 0)),
        number(element, "s_limit", 55),
        element.get("attach_side", "").lower() == "left",
        round(number(element, "shift", 0)),
        element.get("transition", "").lower(),
        tuple(_loop(each) for each in element.iter("detector") if not _is(each, "abandoned", False)),
        tuple(map(_meter, element.iter("meter"))),
        tuple(element.get("forks", "").split()),
    )


def _place(element: Element) -> tuple[float, float]:
    longitude, latitude = number(element, "lon"), number(element, "lat")
    if abs(longitude) > 180 or abs(latitude) > 90:
        raise InputError("its lon and lat are not in degrees")
    return longitude, latitude


def _loop(element: Element) -> Loop:
    category, field_ft = category_of(element.get("category", "")), number(element, "field", USUAL_FIELD_FT)
    field_ft = field_ft if 1 <= field_ft <= 100 else USUAL_FIELD_FT
    return Loop(attribute(element, "name"), "", category, f"{number(element, 'lane', 0):g}", field_ft)


def _meter(element: Element) -> Meter:
    storage_ft = number(element, "storage", 1)  # IRIS writes 1 where nobody has set it
    place = _place(element) if element.get("lon") and element.get("lat") else None
    return Meter(
        attribute(element, "name"),
        storage_ft if storage_ft > 1 else None,
        number(element, "max_wait", 240),
        place,
    )
