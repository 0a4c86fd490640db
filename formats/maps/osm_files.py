"""The roads in an OpenStreetMap file. XML needs nothing more; PBF, bzip2 and very large files need osmium."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..files.packing import check_file
from ..files.text import MEGABYTE, read_decoded
from ..files.xmltree import feed_xml, to_number

Tags = Mapping[str, str]

FREEWAYS = ("motorway", "trunk")
RAMPS = tuple(f"{kind}_link" for kind in (*FREEWAYS, "primary", "secondary", "tertiary"))
STREETS = (
    "primary",
    "secondary",
    "tertiary",
    "unclassified",
    "residential",
    "service",
    "busway",
    "construction",
)
_LARGEST_XML = 200 * MEGABYTE


class OsmWay(NamedTuple):
    nodes: list[str]
    tags: dict[str, str]


@dataclass
class Osm:
    """Freeways and ramps, and the streets that touch them."""

    ways: dict[str, OsmWay] = field(default_factory=dict)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)  # longitude and latitude
    node_tags: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def built_as(tags: Tags) -> str:
    """The kind of a road, which for roadworks is what it will be again."""
    planned = tags.get("construction", "").lower()
    return (
        planned if tags["highway"] == "construction" and planned in (*FREEWAYS, *RAMPS) else tags["highway"]
    )


def packing(head: bytes) -> str | None:
    """What osmium calls a binary file that starts so."""
    return "pbf" if b"OSMHeader" in head[:32] else "osm.bz2" if head.startswith(b"BZh") else None


def read_osm_file(path: Path) -> Osm:
    with open(path, "rb") as file:
        head = file.read(32)
    zipped = head.startswith(b"\x1f\x8b")
    if form := packing(head):
        return _with_osmium(path, form)
    if os.path.getsize(path) * (15 if zipped else 1) > _LARGEST_XML:
        return _with_osmium(path, "osm.gz" if zipped else "osm")
    text, notes = read_decoded(path)
    osm = Osm(notes=notes)
    feed_xml(text, path, _Collector(osm))
    fast = {node for way in osm.ways.values() if built_as(way.tags) not in STREETS for node in way.nodes}
    osm.ways = {id_: way for id_, way in osm.ways.items() if not fast.isdisjoint(way.nodes)}
    return osm


class _Collector:
    """Builds no tree, since most of a map is not roads. Overpass puts ways before their nodes."""

    def __init__(self, osm: Osm) -> None:
        self._osm, self._id, self._way = osm, "", OsmWay([], {})

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, given = tag.lower(), {name.lower(): value.strip() for name, value in attributes.items()}
        if tag in ("node", "way", "relation"):
            gone = given.get("action") == "delete" or given.get("visible") == "false"
            self._id, self._way = "" if gone else given.get("id", ""), OsmWay([], {})
        elif tag == "tag":
            self._way.tags[given.get("k", "").lower()] = given.get("v", "")
        elif tag == "nd":
            self._way.nodes.append(given.get("ref") or f"{given.get('lon')} {given.get('lat')}")
        if tag in ("node", "nd") and self._id and "lat" in given:
            id_ = self._id if tag == "node" else self._way.nodes[-1]
            x, y = (to_number(given.get(name, ""), f"{name} of node {id_}") for name in ("lon", "lat"))
            if abs(x) > 180 or abs(y) > 90:
                raise InputError(f"lon {x:g} and lat {y:g} are not on the globe", place=f"node {id_}")
            self._osm.places[id_] = x, y

    def end(self, tag: str) -> None:
        if self._id and tag.lower() in ("node", "way") and (tags := self._way.tags).get("highway"):
            tags["highway"] = tags["highway"].lower()
            if tag.lower() == "node":
                self._osm.node_tags[self._id] = tags
            elif tags["highway"] in (*FREEWAYS, *RAMPS, *STREETS):
                self._osm.ways[self._id] = self._way


def _with_osmium(path: Path, form: str) -> Osm:
    """In a process of its own, since osmium hears no signal while it looks for the next road."""
    if not find_spec("osmium"):
        cause = "PBF, bzip2 and very large maps need osmium: pip install 'rampmesh[osm]'"
        raise InputError(cause, path)
    check_file(path)
    command = [sys.executable, "-P", "-c", f"import {__name__} as m; m.answer()", str(path), form]
    variables = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, capture_output=True, env=variables)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise InputError(said[-1] if said else "osmium failed on this map", path)
    ways, places, node_tags = json.loads(done.stdout)
    places = {id_: tuple(place) for id_, place in places.items()}
    return Osm({id_: OsmWay(*way) for id_, way in ways.items()}, places, node_tags)


def answer() -> None:
    """What that process does."""
    try:
        osm = _in_passes(Path(sys.argv[1]), sys.argv[2])
    except InputError as error:
        sys.exit(error.cause)
    json.dump([osm.ways, osm.places, osm.node_tags], sys.stdout)


def _in_passes(path: Path, form: str) -> Osm:
    """Three, so that only what is kept reaches Python."""
    import osmium

    osm, file, needed = Osm(), osmium.io.File(str(path.absolute()), form), osmium.IdTracker()
    try:
        for kinds in ((*FREEWAYS, *RAMPS), STREETS):
            ways = osmium.FileProcessor(file, osmium.osm.WAY)
            keys = ("highway",) if kinds is STREETS else ("highway", "construction")
            ways.with_filter(osmium.filter.TagFilter(*((key, kind) for key in keys for kind in kinds)))
            for way in ways.with_filter(needed.contains_filter()) if kinds is STREETS else ways:
                assert isinstance(way, osmium.osm.Way)
                if way.tags.get("highway") in (*kinds, "construction"):
                    osm.ways[str(way.id)] = OsmWay([str(node.ref) for node in way.nodes], dict(way.tags))
            for id_ in (int(node) for way in osm.ways.values() for node in way.nodes):
                if id_ < 0:
                    raise InputError("it has edits that were never uploaded; save it as plain .osm", path)
                needed.add_node(id_)
        for node in osmium.FileProcessor(file, osmium.osm.NODE).with_filter(needed.id_filter()):
            if isinstance(node, osmium.osm.Node) and node.location.valid():
                osm.places[str(node.id)] = node.lon, node.lat
                if "highway" in node.tags:
                    osm.node_tags[str(node.id)] = dict(node.tags)
    except (RuntimeError, osmium.InvalidLocationError) as error:
        raise InputError(f"the map is damaged or cut short ({error})", path) from None
    return osm
