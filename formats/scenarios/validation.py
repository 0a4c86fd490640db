"""What every scenario must satisfy, whatever file it came from."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

import numpy as np

from ...dynamics.scenario import Event, Link, LinkKind, Profile, Scenario
from ...errors import InputError
from ..files.clock import format_clock
from ..files.names import listed
from .calendar import Calendar

MAX_LINKS = 100_000
MAX_TIME_S = 31 * 86400.0
SPLIT_TOLERANCE = 1e-6

Subject = tuple[str, ...]  # ("link", id), ("demand", id), ("split", id), ("event", index) or ()
Finding = tuple[Subject, str]

# Each quantity's name, unit and largest value. The bounds catch wrong units, not unusual roads.
_QUANTITIES = {
    "length_km": ("length", " km", 1e3),
    "lanes": ("number of lanes", "", 1e3),
    "capacity_veh_h": ("capacity", " veh/h", 1e7),
    "free_speed_km_h": ("free speed", " km/h", 1e4),
    "wave_speed_km_h": ("wave speed", " km/h", 1e4),
    "jam_density_veh_km": ("jam density", " veh/km", 1e6),
    "initial_veh": ("initial number of vehicles", "", 1e7),
    "initial_speed_km_h": ("initial speed", " km/h", 1e4),
    "min_rate_veh_h": ("lowest metering rate", " veh/h", 1e7),
    "max_rate_veh_h": ("highest metering rate", " veh/h", 1e7),
    "storage_veh": ("storage", " veh", 1e7),
    "max_wait_s": ("longest wait", " s", 86400.0),
    "capacity_drop": ("capacity drop", "", 1.0),
    "capacity_spread": ("spread of capacity", "", 0.5),
    "merge_priority": ("merge priority", "", 1e7),
    "demand_factor": ("demand factor", "", 1e3),
}
_DIAGRAM = ("capacity_veh_h", "free_speed_km_h", "wave_speed_km_h", "jam_density_veh_km")
_ARRIVING = (LinkKind.ENTRANCE, LinkKind.ON_RAMP, LinkKind.INLET)
_LEAVING = (LinkKind.OFF_RAMP, LinkKind.OUTLET)


class ScenarioError(InputError):
    """Reads as the first problem of a scenario, and carries them all."""

    problems: tuple[InputError, ...] = ()


@dataclass
class Findings:
    """Gathers a file's problems and notes while it is read, so that all can be reported at once."""

    file: str
    problems: list[InputError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    places: dict[Subject, tuple[str, str]] = field(default_factory=dict)  # the file and line of each
    calendar: Calendar = field(default_factory=Calendar)

    @contextmanager
    def at(self, place: str | None = None, file: str | None = None) -> Iterator[None]:
        """Record an error and go on after the block."""
        try:
            yield
        except ScenarioError:
            raise  # already recorded
        except InputError as error:
            self.problems.append(
                InputError(error.cause, error.file or file or self.file, error.place or place)
            )

    def about(self, *subject: str) -> AbstractContextManager[None]:
        """Like `at`, with the file and line that `subject` came from."""
        file, line = self.places[subject]
        return self.at(line, file)

    def note(self, text: str, ids: Iterable[str] | None = None) -> None:
        """Given `ids`, the note names the first few, and is left out if there are none."""
        if ids is None:
            self.notes.append(text)
        elif names := list(ids):
            self.notes.append(f"{text}: {listed(names)}")

    def check(self, scenario: Scenario) -> None:
        # A link that could not be read leaves a hole, which is no further problem.
        findings = find_problems(scenario) if not self.problems else _value_problems(scenario)
        for subject, cause in findings:
            file, line = self.places.get(subject, (self.file, ""))
            place = ", ".join(part for part in (line, _name(subject, scenario)) if part)
            self.problems.append(InputError(cause, file, place or None))
        self.stop_if_any()
        if scenario.demands:
            entrances = (link.id for link in scenario.links if link.kind is LinkKind.ENTRANCE)
            self.note("entrances without demand", (id_ for id_ in entrances if id_ not in scenario.demands))

    def stop_if_any(self) -> None:
        if not self.problems:
            return
        first, others = self.problems[0], len(self.problems) - 1
        more = f" (and {others} more; `rampmesh check` lists them all)" if others else ""
        error = ScenarioError(first.cause + more, first.file, first.place)
        error.problems = tuple(self.problems)
        raise error


def validate(scenario: Scenario) -> None:
    """Raise InputError if the scenario cannot be simulated."""
    Findings(scenario.file or scenario.name).check(scenario)


def did_you_mean(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    close = difflib.get_close_matches(word, list(known), 1, likeness)
    return f"; did you mean {close[0]!r}?" if close else ""


def find_problems(scenario: Scenario) -> Iterator[Finding]:
    if len(scenario.links) > MAX_LINKS:
        yield (), f"the network has more than the limit of {MAX_LINKS:,} links"
        return
    yield from _value_problems(scenario)
    if not any(link.kind is LinkKind.MAINLINE for link in scenario.links):
        yield (), "the network has no mainline link"
        return
    entering, leaving = links_at_nodes(scenario.links)
    yield from _connection_problems(scenario, entering, leaving)
    yield from _reference_problems(scenario)
    yield from _split_problems(scenario, leaving)


def links_at_nodes(
    links: Iterable[Link],
) -> tuple[dict[str | None, list[Link]], dict[str | None, list[Link]]]:
    """The links that enter each node and those that leave it; an unknown node has none."""
    entering: dict[str | None, list[Link]] = defaultdict(list)
    leaving: dict[str | None, list[Link]] = defaultdict(list)
    for link in links:
        if link.to_node is not None:
            entering[link.to_node].append(link)
        if link.from_node is not None:
            leaving[link.from_node].append(link)
    return entering, leaving


def reachable(starts: Iterable[Link], onward: Callable[[Link], Iterable[Link]]) -> list[Link]:
    """The starts and all that follows from them, breadth first."""
    found = list(starts)
    seen = {link.id for link in found}
    for link in found:
        for other in onward(link):
            if other.id not in seen:
                seen.add(other.id)
                found.append(other)
    return found


def _name(subject: Subject, scenario: Scenario) -> str:
    if subject[:1] == ("event",):
        return f"event on link {scenario.events[int(subject[1])].link}"
    prefix = {"link": "link", "demand": "demand of link", "split": "splits of link"}
    return f"{prefix[subject[0]]} {subject[1]}" if subject else ""


def _value_problems(scenario: Scenario) -> Iterator[Finding]:
    if not 0 <= scenario.start_s <= MAX_TIME_S or not 0 <= scenario.end_s <= MAX_TIME_S:
        yield (), f"the start and the end must lie within the limit of {MAX_TIME_S / 86400:g} days"
    elif scenario.end_s <= scenario.start_s:
        start, end = format_clock(scenario.start_s), format_clock(scenario.end_s)
        yield (), f"the end ({end}) must be after the start ({start}); 01:00 on the next day is 25:00"
    if scenario.dt_s is not None and not 0.01 <= scenario.dt_s <= 3600:
        yield (), f"dt_s must be between 0.01 and 3600 s, not {scenario.dt_s:g}"
    for id_, count in Counter(link.id for link in scenario.links).items():
        if count > 1:
            yield ("link", id_), f"duplicate id: {count} links have it"
    for link in scenario.links:
        yield from ((("link", link.id), cause) for cause in _link_problems(link))
    for id_, demand in scenario.demands.items():
        if cause := _profile_problem(demand, "demand", 1e7):
            yield ("demand", id_), cause
    for (id_, way), share in scenario.splits.items():
        if cause := _profile_problem(share, f"split ratio to link {way}", 1 + SPLIT_TOLERANCE):
            yield ("split", id_), cause
    for index, event in enumerate(scenario.events):
        causes = list(_range_problems(event, positive=("free_speed_km_h", "wave_speed_km_h")))
        if not 0 <= event.time_s <= MAX_TIME_S:
            causes.append(f"its time must lie between 00:00 and {MAX_TIME_S / 86400:g} days")
        yield from ((("event", str(index)), cause) for cause in causes)


def _range_problems(item: Link | Event, positive: Iterable[str]) -> Iterator[str]:
    for quantity, (name, unit, largest) in _QUANTITIES.items():
        value = getattr(item, quantity, None)
        if value is None:
            continue
        if value != value:
            yield f"the {name} is not a number"
        elif value < 0:
            yield f"the {name} is negative ({value:g}{unit})"
        elif value < 1e-6 and quantity in positive:
            yield f"the {name} must be above zero"
        elif value > largest:
            yield f"the {name} ({value:g}{unit}) is above the limit of {largest:g}{unit}; check its unit"


def _link_problems(link: Link) -> Iterator[str]:
    positive = ["lanes", "max_wait_s"]
    if link.kind is LinkKind.MAINLINE:
        positive += ["length_km", *_DIAGRAM]
    elif link.is_source:
        positive.append("capacity_veh_h")
    causes = list(_range_problems(link, positive))
    yield from causes
    if not link.id:
        yield "a link needs an id"
    if link.kind is LinkKind.MAINLINE and not causes:
        critical, jam = link.capacity_veh_h / link.free_speed_km_h, link.jam_density_veh_km
        if jam <= critical:
            yield f"the jam density ({jam:g} veh/km) must exceed capacity / free speed ({critical:g} veh/km)"
        elif link.initial_veh > jam * link.length_km * (1 + 1e-9):
            yield f"it starts with {link.initial_veh:g} vehicles but holds only {jam * link.length_km:g}"
    if link.max_rate_veh_h is not None and (link.min_rate_veh_h or 0) > link.max_rate_veh_h:
        yield "the lowest metering rate is above the highest"
    if (link.kind in (LinkKind.INLET, LinkKind.OUTLET)) != bool(link.neighbour):
        yield "inlets and outlets, and no other links, name the region on their other side as neighbour"


def _profile_problem(profile: Profile, name: str, largest: float) -> str | None:
    times, values = np.array(profile.times_s), np.array(profile.values)
    if not len(times) or len(times) != len(values):
        return f"the {name} needs one value for each time"
    if not (np.all((times >= 0) & (times <= MAX_TIME_S)) and np.all(np.diff(times) > 0)):
        return f"the times of the {name} must rise, and lie between 00:00 and {MAX_TIME_S / 86400:g} days"
    for index in np.flatnonzero(~((values >= 0) & (values <= largest)))[:1]:
        value = values[index]
        fault = "not a number" if np.isnan(value) else "negative" if value < 0 else f"above {largest:.3g}"
        return f"the {name} at {format_clock(times[index])} is {fault} ({value:g})"
    return None


def _connection_problems(
    scenario: Scenario, entering: Mapping[str | None, list[Link]], leaving: Mapping[str | None, list[Link]]
) -> Iterator[Finding]:
    links = scenario.links

    def touching(link: Link) -> list[Link]:
        return [o for node in (link.from_node, link.to_node) for o in entering[node] + leaving[node]]

    in_pieces = len(reachable(links[:1], touching)) < len(scenario.link)
    exits = [link for link in links if not leaving[link.to_node]]
    can_leave = {link.id for link in reachable(exits, lambda link: entering[link.from_node])}
    for link in links:
        subject, start, end = ("link", link.id), link.from_node, link.to_node
        if link.kind in _ARRIVING:
            if start is not None:
                yield subject, f"an {link.kind} is fed from outside, but this one starts at node {start}"
            if not leaving[end]:
                cause = f"no link leaves its end node {end}" if end else "it has no end node"
                yield subject, f"dangling link: {cause}"
            elif in_pieces and all(other.kind is LinkKind.ON_RAMP for other in entering[end]):
                yield subject, f"dangling link: no mainline link or entrance reaches its end node {end}"
        elif not entering[start]:
            cause = f"no link enters its start node {start}" if start else "it has no start node"
            hint = "; a freeway begins with an entrance" if link.kind is LinkKind.MAINLINE else ""
            yield subject, f"dangling link: {cause}{hint}"
        elif link.kind in _LEAVING and end is not None:
            yield subject, f"an {link.kind} leads outside, but this one ends at node {end}"
        elif start == end:
            yield subject, f"it starts and ends at the same node, {start}"
        elif link.id not in can_leave:
            yield subject, "traffic on it can never leave the network"


def _reference_problems(scenario: Scenario) -> Iterator[Finding]:
    for id_ in scenario.demands:
        if id_ not in scenario.link:
            yield ("demand", id_), "there is no such link"
        elif not scenario.link[id_].is_source:
            yield ("demand", id_), f"only entrances and on-ramps have demand, not a {scenario.link[id_].kind}"
    for index, event in enumerate(scenario.events):
        subject, link = ("event", str(index)), scenario.link.get(event.link)
        if link is None:
            yield subject, "there is no such link"
        elif event.demand_factor is not None and not link.is_source:
            yield subject, "only entrances and on-ramps have demand to change"
        elif link.kind is not LinkKind.MAINLINE and not link.is_source:
            yield subject, f"it would change nothing: the model gives an {link.kind} no limits"


def _split_problems(scenario: Scenario, leaving: Mapping[str | None, list[Link]]) -> Iterator[Finding]:
    shares: dict[str, list[Profile]] = defaultdict(list)
    unsound = set()
    for (id_, way), share in scenario.splits.items():
        if missing := [name for name in (id_, way) if name not in scenario.link]:
            yield ("split", id_), f"there is no link {missing[0]}"
        elif all(way != other.id for other in leaving[scenario.link[id_].to_node]):
            yield ("split", id_), f"link {way} does not start where link {id_} ends"
        elif _profile_problem(share, "", 1 + SPLIT_TOLERANCE) is None:
            shares[id_].append(share)
            continue
        unsound.add(id_)
    for link in scenario.links:
        if link.id in unsound:
            continue
        if shares[link.id]:
            times = np.unique(np.concatenate([share.times_s for share in shares[link.id]]))
            total = np.sum([share.at(times) for share in shares[link.id]], axis=0)
            for index in np.flatnonzero(np.abs(total - 1) > SPLIT_TOLERANCE)[:1]:
                when = format_clock(times[index])
                yield ("split", link.id), f"the split ratios sum to {total[index]:g} at {when}, not to one"
        elif len(ways := leaving[link.to_node]) > 1:
            names = ", ".join(way.id for way in ways[:10])
            yield ("link", link.id), f"its traffic can go on to {names}, but no split ratios say how much"
