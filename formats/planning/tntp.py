"""The TNTP files of the Transportation Networks collection: links, trips and node coordinates."""

import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...planning.assignment.network import RoadNetwork, Trips
from ..files.text import File, read_text
from ..scenarios.validation import Findings
from .trips import collect_trips

_TAG = re.compile(r'[\s"]*<([^>]+)>(.*)')
_COLUMNS = ("tail", "head", "capacity", "length", "free-flow time", "B", "power", "speed", "toll", "type")
_ORIGIN = re.compile(r"origin\b", re.IGNORECASE)
_NETWORK_TAGS = {f"NUMBER OF {what}" for what in ("ZONES", "NODES", "LINKS")}
_NETWORK_TAGS |= {"FIRST THRU NODE", "TOLL FACTOR", "DISTANCE FACTOR", "ORIGINAL HEADER", "END OF METADATA"}
_MAX_ZONES = 1_000_000


class _Document:
    """The header's tags, and the numbered lines that hold data."""

    def __init__(self, text: str, path: File) -> None:
        self.path = path
        self.tags: dict[str, tuple[str, int]] = {}
        self.rows: list[tuple[int, str]] = []
        for number, line in enumerate(text.split("\n"), 1):
            if tag := _TAG.match(line):
                name = " ".join(tag[1].upper().split())
                self.tags[name] = tag[2].partition("~")[0].strip(' \t\xa0;,"'), number
                if name == "END OF METADATA":
                    self.rows.clear()  # a title above the header is not data
            elif (row := line.partition("~")[0].replace('"', "").strip()).strip(",") and row[0] != "#":
                self.rows.append((number, row))
        if not (self.rows or self.tags):
            raise InputError("the file is empty", path)

    def error(self, cause: str, line: int) -> InputError:
        return InputError(cause, self.path, f"line {line}")

    def disagrees(self, tag: str, found: str) -> InputError:
        text, line = self.tags[tag]
        return self.error(f"the header says <{tag}> {text}, but {found}", line)

    def number(self, text: str, what: str, line: int) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            hint = "; write numbers with a decimal point and no separators" if "," in text else ""
            raise self.error(f"{what} must be a number, zero or more, not {text[:40]!r}{hint}", line)
        return value

    def whole(self, text: str, what: str, line: int) -> int:
        value = self.number(text, what, line)
        if not value.is_integer() or value > 2**53:
            raise self.error(f"{what} must be a whole number, not {text[:40]!r}", line)
        return int(value)

    def count(self, tag: str) -> int | None:
        return self.whole(self.tags[tag][0], f"<{tag}>", self.tags[tag][1]) if tag in self.tags else None

    def amount(self, tag: str) -> float:
        return self.number(self.tags[tag][0], f"<{tag}>", self.tags[tag][1]) if tag in self.tags else 0.0


def _cells(row: str) -> list[str]:
    """Values stand between blanks or, once a spreadsheet has saved the file, commas or semicolons."""
    cells = row.strip(" \t;,").split()
    return cells if len(cells) > 1 else re.split(";" if ";" in row.strip(";,") else ",", row.strip(";,"))


def is_tntp(text: str) -> bool:
    return bool(re.search(r"(?im)^[\s\"]*(<(number|total|end) |origin\s+\d+\s*(\d+\s*:|$))", text[:20_000]))


def read_tntp_network(path: File) -> RoadNetwork:
    """Coordinates come from NAME_node.tntp, if that stands beside NAME_net.tntp."""
    document = _Document(read_text(path), path)
    zones = document.count("NUMBER OF ZONES")
    if zones is None:
        raise InputError("not a TNTP network: it has no <NUMBER OF ZONES> line", path)
    if "TOTAL OD FLOW" in document.tags or any(_ORIGIN.match(row) for _, row in document.rows[:1]):
        raise InputError("this is a trips file; give the network first, then the trips", path)
    links = _links(document)
    used = np.unique(links[:, :2]).astype(np.int64)
    nodes = document.count("NUMBER OF NODES")
    # Published files leave numbers unused, or number their nodes freely; either count is accepted.
    if nodes is not None and nodes not in (used[-1], len(used)):
        line = document.rows[links[:, :2].max(axis=1).argmax()][0]
        found = f"the links use {len(used)} nodes, numbered up to {used[-1]} (line {line})"
        raise document.disagrees("NUMBER OF NODES", found)
    if zones > min(used[-1], _MAX_ZONES):
        raise document.disagrees("NUMBER OF ZONES", f"the links use only {len(used)} nodes")
    first_through = document.count("FIRST THRU NODE") or 0
    if first_through > used[-1] + 1:
        raise document.disagrees("FIRST THRU NODE", f"the last node is {used[-1]}")
    ids = np.union1d(used, np.arange(1, zones + 1))
    columns = links.T.copy()
    return RoadNetwork(
        node_ids=tuple(map(str, ids.tolist())),
        zones={str(zone): node for node, zone in enumerate(ids.tolist()) if 1 <= zone <= zones},
        through=ids >= first_through,
        link_ids=tuple(str(link + 1) for link in range(len(links))),
        tail=np.searchsorted(ids, columns[0]),
        head=np.searchsorted(ids, columns[1]),
        capacity=columns[2],
        length=columns[3],
        free_flow_time=columns[4],
        b=columns[5],
        power=columns[6],
        toll=columns[8],
        toll_weight=document.amount("TOLL FACTOR"),
        distance_weight=document.amount("DISTANCE FACTOR"),
        coordinates=_coordinates(Path(path), ids.tolist()),
        source=str(path),
        notes=tuple(_notes(document, links, zones < len(used) and "FIRST THRU NODE" not in document.tags)),
    )


def link_types(path: File) -> list[str]:
    """Of a network that has been read. They are 1 where the file has none."""
    rows = (_cells(row) for _, row in _Document(read_text(path), path).rows if row[:1].isdigit())
    return ["".join(cells[9:10]).removesuffix(".0") or "1" for cells in rows]


def _notes(document: _Document, links: np.ndarray, passable: bool) -> list[str]:
    findings = Findings(str(document.path))
    findings.note("tags are ignored", (f"<{tag}>" for tag in document.tags if tag not in _NETWORK_TAGS))
    if passable:
        findings.note("there is no <FIRST THRU NODE>, so routes may pass through zones")
    findings.note(
        "links with no capacity stay open, since their times do not depend on it",
        (f"{tail:.0f} → {head:.0f}" for tail, head in links[links[:, 2] == 0, :2]),
    )
    return findings.notes


def _links(document: _Document) -> np.ndarray:
    if document.rows and re.match(r"(?i)(init|tail|from)", document.rows[0][1]):
        del document.rows[0]  # column titles without their ~
    rows = [(line, _cells(row)) for line, row in document.rows]
    declared = document.count("NUMBER OF LINKS")
    if not rows:
        raise InputError("the file has no links; is it cut short?", document.path)
    links = np.zeros((len(rows), 9))
    expected = max(7, min(len(rows[0][1]), 9))
    for link, (line, cells) in zip(links, rows, strict=True):
        if len(cells) < expected:
            cause = f"the row ends before its {_COLUMNS[len(cells)]}"
            if line == rows[-1][0]:
                cause += (
                    f"; the file seems cut short, at link {len(rows)} of {declared or 'an unknown number'}"
                )
            raise document.error(cause, line)
        for column, (cell, name) in enumerate(zip(cells[:9], _COLUMNS, strict=False)):
            if name != "speed":
                link[column] = (document.whole if column < 2 else document.number)(cell, f"the {name}", line)
        if link[2] == 0 and link[4:7].all():
            raise document.error(
                f"link {cells[0]} → {cells[1]} has no capacity, so its time is infinite", line
            )
    if declared is not None and declared != len(rows):
        hint = "; is it cut short?" if len(rows) < declared else ""
        raise document.disagrees("NUMBER OF LINKS", f"the file has {len(rows)} links{hint}")
    return links


def _coordinates(network_path: Path, ids: list[int]) -> np.ndarray | None:
    path = network_path.with_name(re.sub(r"(?i)(?<=_)net(?=\.)", "node", network_path.name))
    if path == network_path or not path.is_file():
        return None
    document, points = _Document(read_text(path), path), {}
    for line, row in document.rows:
        if row[0].isdigit():
            try:
                node, x, y = map(float, _cells(row)[:3])
            except ValueError:
                raise document.error("a node's row needs its number, x and y", line) from None
            points[node] = x, y
    coordinates = np.array([points.get(node, (np.nan, np.nan)) for node in ids])
    return coordinates if np.isfinite(coordinates).all() else None


def parse_tntp_trips(text: str, path: File, network: RoadNetwork) -> Trips:
    document = _Document(text, path)
    if "NUMBER OF LINKS" in document.tags:
        raise InputError("this is a network file; give the network first, then the trips", path)
    if document.count("NUMBER OF ZONES") not in (None, len(network.zones)):
        raise document.disagrees("NUMBER OF ZONES", f"the network has {len(network.zones)} zones")

    def node_of(zone: str, line: int) -> int:
        name = zone if zone in network.zones else str(document.whole(zone, "a zone", line))
        if name not in network.zones:
            raise document.error(f"zone {zone} is not one of the network's {len(network.zones)} zones", line)
        return network.zones[name]

    origin, origins, destinations, volumes, lines = None, [], [], [], []
    for line, row in document.rows:
        words = row.replace(";", " ").replace(":", " : ").replace(", ", " ").strip(",").split()
        if _ORIGIN.match(row):
            words = [word for word in row.replace(",", " ").split(maxsplit=2)[1:] if word]
            origin = node_of(words[0].strip(";:") if words else "", line)
            words = " ".join(words[1:]).replace(";", " ").replace(":", " : ").split()
        if origin is None:
            raise document.error("trips must follow a line such as 'Origin 1'", line)
        if len(words) % 3 or set(words[1::3]) - {":"}:
            hint = "; the file seems cut short" if line == document.rows[-1][0] else ""
            raise document.error(f"each entry must read 'zone : trips;'{hint}", line)
        destinations += [node_of(zone, line) for zone in words[::3]]
        volumes += [document.number(volume, "the number of trips", line) for volume in words[2::3]]
        origins += [origin] * (len(words) // 3)
        lines += [line] * (len(words) // 3)
    _check_total(document, volumes)
    return collect_trips(network, path, origins, destinations, volumes, lines)


def _check_total(document: _Document, volumes: list[float]) -> None:
    if "TOTAL OD FLOW" not in document.tags:
        return
    declared, total = document.amount("TOTAL OD FLOW"), math.fsum(volumes)
    # The total may be rounded, or may have been taken before the entries were rounded to hundredths.
    last_digit = 10.0 ** min(int(Decimal(document.tags["TOTAL OD FLOW"][0]).as_tuple().exponent), 9)
    if abs(total - declared) > last_digit / 2 + 0.01 * math.sqrt(len(volumes)):
        hint = "is the file cut short? If not, correct" if total < declared else "correct"
        found = f"the entries add up to {total:.10g}; {hint} or delete this line"
        raise document.disagrees("TOTAL OD FLOW", found)
