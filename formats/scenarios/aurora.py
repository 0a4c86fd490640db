"""Aurora RNM XML (TOPL, UC Berkeley). Its units are miles and hours; diagrams are for all lanes."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...dynamics.scenario import Array, Event, Link, LinkKind, Scenario
from ...errors import InputError
from ..files.xmltree import attribute, child, is_enabled, number, to_number, to_numbers
from .aurora_notes import note_ignored, type_of
from .aurora_places import with_nodes_places
from .draft import DEFAULT_FREE_SPEED_KM_H, KM_PER_MILE, Diagram, Draft, Role
from .turning import Series
from .validation import Findings

RAMP_LANE_VEH_H = 900.0  # what one lane of a metered ramp serves
_SLOWEST_ROAD_KM_H = 5.0  # a placeholder with the same figure three times gives 1 mph
_SMALLEST_SCALE = 1e-4  # as in Aurora

_ROLES = {
    name: role
    for role, names in {
        Role.FREEWAY: "fwml fw hw",
        Role.HOV: "fwhov hov hot hv etc",
        Role.RAMP: "or fr ic",
        Role.STREET: "street st",
        Role.VIRTUAL: "dummy d",
    }.items()
    for name in names.split()
}
_SPREAD = re.compile(r"\([^()]*\)")  # an uncertain value is written centre(width)


def read_aurora(root: Element, findings: Findings) -> Scenario:
    network = child(root, "network")
    weights = np.array([number(kind, "weight", 1.0) for kind in root.iter("vtype")] or [1.0])
    draft = Draft(network.get("name") or Path(findings.file).stem, findings, len(weights))
    for display in root.iterfind("settings/display"):
        with findings.at("settings"):
            # Whole runs of more than a day are given in hours too, so only a large figure means seconds.
            start, end = number(display, "timeInitial", 0.0), number(display, "timeMax", 24.0)
            draft.start_s, draft.end_s = (t if end > 240 else round(t * 3600, 0) for t in (start, end))
    nodes = {node.get("id", ""): node for node in network.iterfind(".//nodelist/node")}
    # Later versions keep profiles in lists of their own, which take precedence.
    listed: dict[tuple[str, str], Element] = {
        (item.tag, item.get("id", "")): item
        for section in root
        if "profile" in section.tag
        for item in section
    }
    meters = {
        way.get("id"): controller
        for way in [*network.iter("input"), *network.iter("link")]
        for controller in way.iterfind("controller")
    }
    placeholders: list[str] = []
    ways_out = Counter(begin.get("id") for begin in network.iterfind(".//link/begin"))
    for element in network.iterfind(".//linklist/link"):
        with findings.at(f"link {element.get('id', 'without id')}"):
            id_ = attribute(element, "id")
            for tag in ("demand", "density", "capacity"):
                if (tag, id_) in listed:
                    element.insert(0, listed[tag, id_])
            _read_link(draft, element, nodes, meters.get(id_), weights, placeholders)
    findings.stop_if_any()
    exits = [k for k in draft.links if _is_no_road(k) and not k.to_node and ways_out[k.from_node] > 1]
    mistyped = [link.id for link in exits if draft.roles[link.id] is not Role.RAMP]
    draft.roles |= dict.fromkeys(mistyped, Role.RAMP)
    findings.note("exits with a placeholder diagram are read as off-ramps, whatever their type", mistyped)
    split_events = _read_events(draft, root, nodes)
    for id_, node in nodes.items():
        with findings.at(f"node {id_}"):
            _read_splits(
                draft, node, listed.get(("splitratios", id_), node.find("splitratios")), split_events[id_]
            )
    scenario = replace(draft.finish(), miles=True)
    cells = {link.id for link in scenario.links if link.kind is LinkKind.MAINLINE}
    findings.note(
        "diagrams without a congested branch got a default one, on links",
        (i for i in placeholders if i in cells),
    )
    note_ignored(root, draft)
    return with_nodes_places(_widen_sources(_with_real_speeds(scenario, findings), findings), nodes)


def _is_no_road(link: Link) -> bool:
    return 0 < link.free_speed_km_h < _SLOWEST_ROAD_KM_H


def _with_real_speeds(scenario: Scenario, findings: Findings) -> Scenario:
    links = dict(scenario.link)
    crawling = [link for link in scenario.links if link.kind is LinkKind.MAINLINE and _is_no_road(link)]
    for link in crawling:
        diagram = Diagram.completed(link.capacity_veh_h, DEFAULT_FREE_SPEED_KM_H, None, None)
        links[link.id] = replace(link, **diagram._asdict())
    findings.note(
        f"placeholder diagrams slower than {_SLOWEST_ROAD_KM_H:g} km/h got "
        f"{DEFAULT_FREE_SPEED_KM_H:g} km/h, on links",
        (link.id for link in crawling),
    )
    return replace(scenario, links=tuple(links[k.id] if k in crawling else k for k in scenario.links))


def _read_link(
    draft: Draft,
    element: Element,
    nodes: dict[str, Element],
    controller: Element | None,
    weights: Array,
    placeholders: list[str],
) -> None:
    id_, kind = attribute(element, "id"), type_of(element, "link")
    if kind not in _ROLES:
        raise InputError(f"unknown type of link {element.get('type') or element.get('class', '')!r}")
    begin, end = (
        None if (e := element.find(tag)) is None else attribute(e, "id") for tag in ("begin", "end")
    )
    for node in (begin, end):
        if node is not None and node not in nodes:
            raise InputError(f"dangling link: there is no node {node}")
    length = number(element, "length")
    miles = length / 5280 if length > 5 else length
    fd = child(element, "fd")
    diagram = _diagram(fd)
    if number(fd, "densityJam") == number(fd, "densityCritical"):
        placeholders.append(id_)
    density = _by_class(element.findtext("density", "").strip() or "0", len(weights), "density") @ weights
    drop = number(fd, "capacityDrop", 0.0)
    link = Link(
        id_,
        LinkKind.MAINLINE,
        begin,
        end,
        miles * KM_PER_MILE,
        number(element, "lanes", 1.0) or 1.0,
        *diagram,
        name=element.get("name", ""),
        initial_veh=float(density) * miles,
        capacity_drop=min(drop / diagram.capacity_veh_h, 1.0)
        if drop and diagram.capacity_veh_h > 0
        else None,
    )
    draft.add(link if controller is None else _equipped(link, element, controller), _ROLES[kind])
    if (demand := element.find("demand")) is not None and (entries := _entries(demand.text)):
        if any(":" in entry for entry in entries) or len(weights) > 1:
            values = np.array([_by_class(entry, len(weights), "demand") for entry in entries])
        else:
            values = to_numbers(entries, "demand")[:, None]
        draft.demands[id_] = Series.regular(values * weights, _period(demand))
        draft.knobs[id_] = Series(np.zeros(1), _knob(demand, len(weights))[None])
    if (capacity := element.find("capacity")) is not None and (entries := _entries(capacity.text)):
        draft.exit_capacities[id_] = Series.regular(to_numbers(entries, "capacity"), _period(capacity))


def _diagram(fd: Element) -> Diagram:
    capacity = to_number(_SPREAD.sub("", attribute(fd, "flowMax")), "flowMax")
    critical, jam = (number(fd, name) / KM_PER_MILE for name in ("densityCritical", "densityJam"))
    if critical < 0 or (critical == 0 and capacity > 0):
        raise InputError("densityCritical must be above zero")
    free = abs(capacity) / critical if critical else 0.0
    return Diagram.completed(capacity, free, None, None if jam == critical else jam)


def _equipped(link: Link, element: Element, controller: Element) -> Link:
    kind = type_of(controller, "controller")
    if "vsl" in kind:
        return replace(link, sign=True)
    if "signal" in kind:
        return link
    for limits in controller.iterfind("limits"):
        low, high = number(limits, "cmin", 0.0), number(limits, "cmax", math.inf)
        link = replace(
            link, min_rate_veh_h=low or None, max_rate_veh_h=high if high < link.capacity_veh_h else None
        )
    # Every link has a qmax, but Aurora heeds it only under queue control.
    if controller.find("qcontroller") is not None and (most := element.findtext("qmax")):
        link = replace(link, storage_veh=to_number(most, "qmax"))
    return replace(link, meter=True)


def _period(element: Element) -> float:
    """`tp` in seconds. Files round 5 minutes to as little as 0.0833 h, which would drift over a day."""
    period = number(element, "tp", 300.0)
    seconds = period if period > 24 else period * 3600
    return float(round(seconds)) if abs(seconds - round(seconds)) < 5e-3 * seconds else seconds


def _entries(text: str | None) -> list[str]:
    plain = _SPREAD.sub("", text or "")
    return (re.sub(r"\s*:\s*", ":", plain) if ":" in plain else plain).replace(",", " ").split()


def _by_class(entry: str, classes: int, what: str, *, repeat: bool = False) -> Array:
    """The values of a:b:c. Classes that are left out get none, or with `repeat` the last value."""
    values = [to_number(part, what) for part in _SPREAD.sub("", entry).split(":")]
    if any(values[classes:]) and not repeat:
        raise InputError(f"{what}: {entry[:40]!r} has more values than there are vehicle types ({classes})")
    return np.array((values + [values[-1] if repeat else 0.0] * classes)[:classes])


def _knob(demand: Element, classes: int) -> Array:
    return _by_class(demand.get("knob") or "1", classes, "knob", repeat=True)


def _matrices(texts: list[str], shape: tuple[int, int, int]) -> Array:
    """[time, input, output, class] from texts like "0.9, 0.1; 1, 0", with NaN for an open ratio."""
    inputs, outputs, classes = shape
    joined = ";".join(texts)
    entries = _SPREAD.sub("", joined).replace(";", " ").replace(",", " ").replace(":", " ").split()
    if len(entries) == len(texts) * math.prod(shape) and joined.count(";") == len(texts) * inputs - 1:
        values = to_numbers(entries, "split ratio").reshape(-1, *shape)
    else:
        values = np.full((len(texts), *shape), -1.0)
        for time, text in enumerate(texts):
            rows = [_entries(row) for row in text.strip().rstrip(";").split(";")]
            if len(rows) > inputs or max(map(len, rows)) > outputs:
                raise InputError(
                    f"split ratios {text.strip()[:40]!r} do not fit {inputs} inputs and {outputs} outputs"
                )
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    values[time, row, column] = _by_class(cell, classes, "split ratio", repeat=True)
    return np.where(values < 0, np.nan, values)


def _read_splits(
    draft: Draft, node: Element, profile: Element | None, events: list[tuple[float, str]]
) -> None:
    inputs, outputs = (
        [draft.known(attribute(way, "id")) for way in node.iterfind(path)]
        for path in ("inputs/input", "outputs/output")
    )
    if len(outputs) < 2 or not inputs:
        return
    shape = len(inputs), len(outputs), draft.classes
    if profile is not None and (texts := [matrix.text or "" for matrix in profile.iterfind("srm")]):
        series = Series.regular(_matrices(texts, shape), _period(profile))
    else:
        rows = ";".join(way.findtext("splitratios", "") for way in node.iterfind("inputs/input"))
        series = Series.regular(_matrices([rows], shape), 0.0)
    if events:
        changes = [(time, _matrices([text], shape)[0]) for time, text in events]
        # An event of all zeros ends the one before.
        series = series.overridden([(time, matrix if matrix.any() else None) for time, matrix in changes])
    for row, source in enumerate(inputs):
        for column, target in enumerate(outputs):
            draft.ratios[source, target] = Series(series.times_s, series.values[:, row, column])


def _read_events(
    draft: Draft, root: Element, nodes: dict[str, Element]
) -> dict[str, list[tuple[float, str]]]:
    """Adds changes of diagram and demand to the draft, and returns those of split ratios by node."""
    splits: dict[str, list[tuple[float, str]]] = defaultdict(list)
    knobs: dict[str, list[tuple[float, Array | None]]] = defaultdict(list)
    diagrams: list[tuple[float, str, Diagram | float, str]] = []
    ignored, disabled, links = [], [], {link.id: link for link in draft.links}
    for index, event in enumerate(root.iterfind("eventlist/event"), start=1):
        kind = type_of(event, "event")
        if not is_enabled(event):
            disabled.append(str(index))
            continue
        with draft.findings.at(f"event {index}"):
            stamp = number(event, "tstamp")
            time = stamp if stamp > max(24, draft.end_s / 3600) else round(stamp * 3600, 0)
            if kind == "fd":
                fd, link = child(event, "fd"), draft.known(attribute(event, "neid"))
                scale = number(fd, "fdScale", -1.0)
                change = _diagram(fd) if scale < 0 else max(scale, _SMALLEST_SCALE)
                diagrams.append((time, link, change, " ".join(event.findtext("description", "").split())))
                if isinstance(change, Diagram):
                    drop = number(fd, "capacityDrop", 0.0) / max(change.capacity_veh_h, 1.0)
                    draft.note_drop(links[link], drop)
            elif kind == "demand":
                knobs[draft.known(attribute(event, "neid"))].append(
                    (time, _knob(child(event, "demand"), draft.classes))
                )
            elif kind == "srm":
                if (node := attribute(event, "neid")) not in nodes:
                    raise InputError(f"there is no node {node}")
                matrix = child(event, "srm")
                splits[node].append((time, ";".join(row.text or "" for row in matrix) or matrix.text or ""))
            else:
                ignored.append(kind)
    _change_diagrams(draft, diagrams)
    for link, changes in knobs.items():
        if link in draft.knobs:
            draft.knobs[link] = draft.knobs[link].overridden(changes)
    draft.findings.note("events of these kinds are ignored", ignored)
    draft.findings.note("disabled events are left out", disabled)
    return splits


def _change_diagrams(draft: Draft, changes: list[tuple[float, str, Diagram | float, str]]) -> None:
    """A number scales the capacity and the densities that the link has at that time."""
    present = {link.id: Diagram(*(getattr(link, name) for name in Diagram._fields)) for link in draft.links}
    for time, link, change, description in sorted(changes, key=lambda change: change[0]):
        if not isinstance(change, Diagram):
            capacity, free, wave, jam = present[link]
            change = Diagram(change * capacity, free, wave, change * jam)
        present[link] = change
        closure = Event(time, link, capacity_veh_h=0.0, description=description)
        draft.events.append(change.event(time, link, description) if change.capacity_veh_h else closure)


def _widen_sources(scenario: Scenario, findings: Findings) -> Scenario:
    """Ramp lanes are placeholders: give a ramp those its demand needs, and an entrance its freeway's."""

    def lanes(link: Link) -> float:
        if link.kind is LinkKind.ENTRANCE:
            return max([link.lanes] + [scenario.link[way].lanes for way in scenario.turns[link.id]])
        if link.id in scenario.demands and link.lanes > 0:
            return max(link.lanes, float(math.ceil(max(scenario.demands[link.id].values) / RAMP_LANE_VEH_H)))
        return link.lanes

    links = tuple(replace(link, lanes=lanes(link)) for link in scenario.links)
    findings.note(
        f"on-ramps got one lane for each {RAMP_LANE_VEH_H:g} veh/h of their peak demand",
        (a.id for a, b in zip(links, scenario.links, strict=True) if a != b and a.kind is LinkKind.ON_RAMP),
    )
    return replace(scenario, links=links)
