"""The options of a SUMO configuration, and the files that it names."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from ...dynamics.sumo_corridor import join_files
from ...errors import InputError
from ..files.text import read_decoded
from ..files.xmltree import attribute, parse_xml, to_number
from .validation import Findings

DAY_S = 86400.0

_SYNONYMS = {"n": "net-file", "net": "net-file", "r": "route-files", "routes": "route-files"}
_SYNONYMS |= {"a": "additional-files", "additional": "additional-files", "b": "begin", "e": "end"}
_SYNONYMS |= {"w": "weight-files", "weights": "weight-files"}
_LISTS = ("route-files", "additional-files", "weight-files")
# Options that write files, open a window or a port, or would escape the run's seed.
_DROPPED = re.compile(
    r"output|dump|log|gui|save-|\.file$|xml-validation|remote-port|num-clients|verbose|summary|device\.ssm|"
    r"^(random|seed|start|quit-on-end|delay|game|tripinfo|vehroutes|netstate|breakpoints)$|window-|^fcd|^osg"
)
# Options that change traffic, and that the plant cannot follow either.
_LEFT_OUT = re.compile(r"^meso|^load-state|fcd-replay")
_UNDERSTOOD = {"net-file", "route-files", "additional-files", "begin", "end", "step-length", "scale"}
_UNDERSTOOD |= {"route-steps", "ignore-route-errors", "junction-taz", "with-taz", "default.speeddev"}
_NO_TRAFFIC = re.compile(
    r"warning|precision|human-readable|threads|^language|emissions?\.|^print-|^no-duration"
)
_OFF = ("false", "0", "no", "off", "-1")
_DEEPEST_INCLUDE = 8


def read_xml(path: Path) -> Element:
    return parse_xml(read_decoded(path)[0], path)


def read_entries(path: Path, depth: int = 0) -> Iterator[tuple[Path, Element]]:
    """The elements of a route or additional file and of those it includes, each with its file."""
    if depth > _DEEPEST_INCLUDE:
        raise InputError(f"files include each other more than {_DEEPEST_INCLUDE} deep", path)
    root = read_xml(path)
    for element in root if root.tag not in ("vtype", "vtypedistribution", "route", "flow") else [root]:
        if element.tag == "include":
            yield from read_entries(path.parent / attribute(element, "href"), depth + 1)
        elif element.tag == "interval":
            span = {name: element.attrib[name] for name in ("begin", "end") if name in element.attrib}
            for each in element:
                each.attrib = span | each.attrib
                yield path, each
        else:
            yield path, element


def read_options(root: Element, folder: Path, findings: Findings) -> dict[str, str]:
    """Those that the plant passes on to SUMO, with absolute paths."""
    options, left_out = {}, []
    for element in root.iter():
        name = _SYNONYMS.get(element.tag, element.tag)
        value = element.get("value", element.get("v", (element.text or "").strip() or None))
        if value is not None and _LEFT_OUT.search(name):
            left_out += [name] if value.lower() not in _OFF else []
        elif value is not None and not _DROPPED.search(name):
            options[name] = value
    if not options.get("net-file"):
        raise InputError("this SUMO configuration has no net-file")
    options["net-file"] = str(_locate(options["net-file"], folder))
    for name in options.keys() & _LISTS:
        options[name] = join_files(_locate(file, folder) for file in options[name].split(",") if file.strip())
    if left_out:
        findings.note(f"these SUMO options are left out, also on --plant sumo: {', '.join(left_out)}")
    return {name: value for name, value in options.items() if value}


def unmodelled_options(options: dict[str, str]) -> list[str]:
    return [
        name
        for name, value in options.items()
        if name not in _UNDERSTOOD and not _NO_TRAFFIC.search(name) and value.lower() not in ("false", "-1")
    ]


def is_on(options: dict[str, str], name: str) -> bool:
    return options.get(name, "false").lower() not in _OFF


def seconds(text: str, what: str) -> float:
    """SUMO's times are seconds, or [D:]H:M:S."""
    parts = [to_number(part, what) for part in text.split(":")]
    return sum(part * unit for part, unit in zip(reversed(parts), (1, 60, 3600, DAY_S), strict=False))


def _locate(name: str, folder: Path) -> Path:
    """As in SUMO, a name may hold ${VARIABLES}, and %20 for a space."""
    name = re.sub(r"\$\{(\w+)\}", lambda found: os.environ.get(found[1], found[0]), name.strip())
    name = os.path.expanduser(name.replace("\\", "/"))
    return (folder / (name if os.path.exists(folder / name) else unquote(name))).absolute()
