"""Street names, postmiles and positions, which Aurora keeps on its nodes."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from ...dynamics.scenario import Link, LinkKind, Scenario
from ..files.wkt import Line, parse_line

_RAMP = re.compile(r"(?:file_)?(?:(?P<way>[NSEW]B)_)?(?P<kind>ON_FROM|OFF_TO)_(?P<street>\w+)", re.IGNORECASE)
_NO_NAME = re.compile(r"(?:node|vds)?[\W\d_]*", re.IGNORECASE)
_POSTMILE = re.compile(r"\bPM\s*[A-Z]?(\d+(?:\.\d+)?)")
_JOINED = re.compile(r"(?<=[A-Z]{4})(?<!EA)(?<!WE)(AVE|BLVD|PKWY|ST|DR|RD)$")  # as in TOWNEAVE
_KM_A_DEGREE = 111.2
_PLAUSIBLE = (0.7, 1.3)  # the drawn length over the true one; otherwise the positions are a sketch's


def with_nodes_places(scenario: Scenario, nodes: Mapping[str, Element]) -> Scenario:
    postmiles = {id_: _postmile(node) for id_, node in nodes.items()}
    postmiles = postmiles if len(set(postmiles.values()) - {None}) > 1 else {}  # all zero, if nobody gave any
    names, lines = _names(scenario, nodes), _lines(scenario, nodes)
    links = (
        replace(
            link,
            name=link.name or names.get(link.id, ""),
            postmile=postmiles.get(link.from_node or link.to_node or ""),
            geometry=lines.get(link.id, ()),
        )
        for link in scenario.links
    )
    return replace(scenario, links=tuple(links))


def _postmile(node: Element) -> float | None:
    match = _POSTMILE.search(f"{node.findtext('description', '')} PM {node.findtext('postmile', '').strip()}")
    return float(match[1]) if match and len(match[1]) < 20 else None


def _names(scenario: Scenario, nodes: Mapping[str, Element]) -> dict[str, str]:
    """A node's name lists its ramps, in their order; or else it is that of the street which crosses there."""
    ways = {match["way"] for node in nodes.values() for match in _RAMP.finditer(node.get("name", ""))}
    at: dict[str | None, dict[str, Link]] = {}
    for link in scenario.links:
        at.setdefault(link.from_node or link.to_node, {})[link.id] = link
    names: dict[str, str] = {}
    for id_, node in nodes.items():
        text, here = node.get("name", "").strip(), at.get(id_, {})
        order = [way.get("id", "") for way in (*node.iter("input"), *node.iter("output"))]
        links = [here[each] for each in dict.fromkeys([*order, *here]) if each in here]
        entries, exits = [k for k in links if k.is_source], [k for k in links if k.kind is LinkKind.OFF_RAMP]
        if not _RAMP.search(text):
            street = "" if _NO_NAME.fullmatch(text) else re.sub(r"\s+(OR|FR)$", "", text)
            names |= {link.id: street for link in [*entries, *exits] or links}
            continue
        for kind, ramps in (("ON_FROM", entries), ("OFF_TO", exits)):
            parts = (
                [m for m in _RAMP.finditer(part) if m["kind"].upper() == kind] for part in text.split(" - ")
            )
            streets = [" + ".join(_street(m, len(ways) > 1) for m in part) for part in parts if part]
            streets = streets if len(streets) == len(ramps) else [" + ".join(streets)] * len(ramps)
            names |= {ramp.id: street for ramp, street in zip(ramps, streets, strict=True)}
    return names


def _street(match: re.Match[str], with_way: bool) -> str:
    """A direction that all ramps share is the freeway's own, and is left out."""
    words = _JOINED.sub(r"_\1", match["street"].upper()).split("_") + [match["way"] or ""] * with_way
    return " ".join(w if re.fullmatch(r"[NSEW]B|.*\d.*", w) else w.capitalize() for w in words if w)


def _lines(scenario: Scenario, nodes: Mapping[str, Element]) -> dict[str, Line]:
    """x is the longitude. y runs down a screen, so it is minus the latitude."""

    def point(node: str | None) -> str:
        found = nodes[node].find("position/point") if node and node in nodes else None
        given = {} if found is None else found.attrib
        y = given.get("y", "").strip()
        return (
            f"{given.get('lng') or given.get('x')} {given.get('lat') or (y[1:] if y[:1] == '-' else f'-{y}')}"
        )

    cells = [link for link in scenario.links if link.kind is LinkKind.MAINLINE]
    lines = {
        k.id: line
        for k in cells
        if (line := parse_line(f"LINESTRING ({point(k.from_node)}, {point(k.to_node)})"))
    }
    drawn_km = sum(
        _KM_A_DEGREE * math.hypot((x1 - x0) * math.cos(math.radians(y0)), y1 - y0)
        for (x0, y0), (x1, y1) in lines.values()
    )
    true_km = sum(scenario.link[id_].length_km for id_ in lines)
    return lines if _PLAUSIBLE[0] * true_km < drawn_km < _PLAUSIBLE[1] * true_km else {}
