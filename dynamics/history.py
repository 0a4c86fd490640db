"""Earlier days of a road, matched to today's by link id, and the usual day that is their mean.

Of today, only the layout is read (ids, kinds, nodes, lengths, mainline lanes), and the equipment it states.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from ..errors import InputError
from .scenario import Event, Link, LinkKind, Profile, Scenario

DIAGRAM = ("capacity_veh_h", "free_speed_km_h", "wave_speed_km_h", "jam_density_veh_km")
_EQUIPMENT = ("meter", "sign", "min_rate_veh_h", "max_rate_veh_h", "storage_veh", "max_wait_s")
_BEHAVIOUR = (
    *DIAGRAM,
    "initial_veh",
    "capacity_drop",
    "capacity_spread",
    "merge_priority",
    "initial_speed_km_h",
)
_MOST_STRAYS = 0.2  # of the links, that only one of two days may have
_LENGTH_TOLERANCE = 0.1
_TRACE = 1e-9  # a share that keeps a turn in a day on which nobody takes it, so that all days have the same


def matched(today: Scenario, days: Sequence[Scenario]) -> tuple[Scenario, tuple[Scenario, ...]]:
    """Today, equipped, and each day on today's layout. Warnings go into today's notes."""
    notes = [note for day in days for note in _compare(today, day)]
    listed = [name for name in ("meter", "sign") if any(getattr(k, name) is not None for k in today.links)]
    links = tuple(
        _equipped(link, [day.link[link.id] for day in days if link.id in day.link], listed)
        for link in today.links
    )
    turns = {turn for day in days for turn in _turns(day, today)}
    today = replace(today, links=links, notes=(*today.notes, *dict.fromkeys(notes)))
    return today, tuple(_on_layout(day, today, days, turns) for day in days)


def usual(days: Sequence[Scenario]) -> Scenario:
    """Of matched days. It has the events that all share, and their mean capacity and speed by the hour."""
    first = days[0]

    def link(id_: str) -> Link:
        means = {
            name: fmean(getattr(day.link[id_], name) for day in days) for name in (*DIAGRAM, "initial_veh")
        }
        return replace(first.link[id_], **means)  # type: ignore[arg-type]

    sources, nobody = dict.fromkeys(id_ for day in days for id_ in day.demands), Profile.constant(0.0)
    return replace(
        first,
        links=tuple(map(link, first.link)),
        demands={id_: _mean([day.demands.get(id_, nobody) for day in days]) for id_ in sources},
        splits={turn: _mean([day.splits[turn] for day in days]) for turn in first.splits},
        events=_usual_events(days),
    )


def _usual_events(days: Sequence[Scenario]) -> tuple[Event, ...]:
    shared = set(days[0].events).intersection(*(day.events for day in days))
    events = [event for event in days[0].events if event in shared]
    for name in ("capacity_veh_h", "free_speed_km_h"):
        changes: dict[str, dict[int, list[Event]]] = {}
        for number, day in enumerate(days):
            for event in sorted(day.events, key=lambda event: event.time_s):
                if getattr(event, name) is not None:
                    changes.setdefault(event.link, {}).setdefault(number, []).append(event)
        for id_, by_day in changes.items():
            if all(shared.issuperset(own) for own in by_day.values()):
                continue
            profiles = []
            for number, day in enumerate(days):
                own = by_day.get(number, [])
                values = (getattr(each, name) for each in (day.link[id_], *own))
                profiles.append(Profile((-np.inf, *(event.time_s for event in own)), tuple(values)))
            mean = _mean(profiles)
            for time_s, value in zip(mean.times_s[1:], mean.values[1:], strict=True):
                events.append(replace(Event(time_s, id_, description="mean of history"), **{name: value}))  # type: ignore[arg-type]
    return tuple(events)


def with_diagrams(scenario: Scenario, fitted: Scenario) -> Scenario:
    links = (fitted.link.get(link.id, link) for link in scenario.links)
    return replace(scenario, links=tuple(links))


def _compare(today: Scenario, day: Scenario) -> list[str]:
    """Refuses another road. Returns warnings."""
    name, shared = day.file or day.name, [id_ for id_ in today.link if id_ in day.link]
    lacking, extra = (
        [id_ for id_ in today.link if id_ not in day.link],
        [i for i in day.link if i not in today.link],
    )

    def differs(ours: Link, theirs: Link) -> bool:
        if ours.kind is not LinkKind.MAINLINE or theirs.kind is not LinkKind.MAINLINE:
            return ours.kind is not theirs.kind
        return abs(ours.length_km - theirs.length_km) > _LENGTH_TOLERANCE * ours.length_km

    ours, theirs = (_mainline_beside(each, set(shared)) for each in (today, day))
    moved = [id_ for id_ in shared if ours[id_] != theirs[id_]]
    changed = [id_ for id_ in shared if differs(today.link[id_], day.link[id_])]
    changed += [id_ for id_ in moved if today.link[id_].kind is LinkKind.MAINLINE and not (lacking or extra)]
    if changed or max(len(lacking), len(extra), len(moved)) > _MOST_STRAYS * len(today.links):
        other = "it has another kind, length or place for", [*dict.fromkeys(changed + moved)]
        lists = ("it lacks", lacking), ("it has", extra), other
        details = "; ".join(f"{words} {_listed(ids)}" for words, ids in lists if ids)
        raise InputError(f"this is not the road of {today.file or today.name}: {details}", name, "--history")
    warnings = (
        (lacking, "lacks {}: no traffic is expected to join or leave there"),
        (extra, "has {}, which today lacks: left out"),
        (moved, "has {} in another place: their traffic is expected where today has them"),
    )
    return [f"history {Path(name).name} {words.format(_listed(ids))}" for ids, words in warnings if ids]


def _mainline_beside(scenario: Scenario, among: Collection[str]) -> dict[str, set[str]]:
    """Days may name their nodes differently, so a link's place is told by the mainline links there."""
    before, after = defaultdict[str | None, set[str]](set), defaultdict[str | None, set[str]](set)
    for link in scenario.links:
        if link.kind is LinkKind.MAINLINE and link.id in among:
            before[link.to_node].add(link.id)
            after[link.from_node].add(link.id)
    return {
        k.id: before[k.from_node] if k.kind is LinkKind.OFF_RAMP else after[k.to_node] for k in scenario.links
    }


def _turns(day: Scenario, today: Scenario) -> dict[tuple[str, str], Profile]:
    """The day's shares. An off-ramp that it has in another place takes its share to today's."""
    turns = {(feeder, way): share for feeder, ways in day.turns.items() for way, share in ways.items()}
    before = {link.to_node: link.id for link in today.links if link.kind is LinkKind.MAINLINE}
    for (feeder, way), share in list(turns.items()):
        ramp, theirs = today.link.get(way), day.link[feeder]
        if ramp and ramp.kind is LinkKind.OFF_RAMP and theirs.kind is LinkKind.MAINLINE:
            turns.setdefault((before.get(ramp.from_node or "", feeder), way), share)
    return turns


def _listed(ids: Collection[str]) -> str:
    more = f" and {len(ids) - 8} more" if len(ids) > 8 else ""
    return f"link{'s' * (len(ids) > 1)} {', '.join([*ids][:8])}{more}"


def _equipped(link: Link, earlier: Sequence[Link], listed: Collection[str]) -> Link:
    """History fills in what today's file leaves open. A file that lists some meters, or signs, lists all.

    A reader may have sized a ramp by its demand, which today's must not give away.
    """
    unsaid = [name for name in _EQUIPMENT if getattr(link, name) is None and name not in listed]
    if not earlier:
        return replace(link, lanes=1.0) if link.kind is LinkKind.ON_RAMP else link
    lanes = max(each.lanes for each in earlier) if link.is_source else link.lanes
    return replace(link, lanes=lanes, **{name: getattr(earlier[0], name) for name in unsaid})


def _on_layout(
    day: Scenario, today: Scenario, days: Sequence[Scenario], turns: Collection[tuple[str, str]]
) -> Scenario:
    def link(ours: Link) -> Link:
        theirs = next((each.link[ours.id] for each in (day, *days) if ours.id in each.link), ours)
        return replace(ours, **{name: getattr(theirs, name) for name in _BEHAVIOUR})

    leaving: dict[str | None, list[Link]] = {}
    for way in today.links:
        leaving.setdefault(way.from_node or "", []).append(way)
    splits: dict[tuple[str, str], Profile] = {}
    given = _turns(day, today)
    for feeder in today.links:
        if len(ways := leaving.get(feeder.to_node, [])) > 1:
            widest = max(ways, key=lambda way: (way.kind is LinkKind.MAINLINE, way.lanes))
            used = [way.id for way in ways if (feeder.id, way.id) in turns or way is widest]
            splits |= _shares(feeder.id, used, widest.id, given)
    return replace(
        day,
        links=tuple(map(link, today.links)),
        demands={id_: demand for id_, demand in day.demands.items() if id_ in today.link},
        splits=splits,
        events=tuple(event for event in day.events if event.forecast and event.link in today.link),
        start_s=today.start_s,
        end_s=today.end_s,
    )


def _shares(
    feeder: str, ways: Sequence[str], widest: str, turns: Mapping[tuple[str, str], Profile]
) -> dict[tuple[str, str], Profile]:
    """The widest way takes what the day has no other way for."""
    given = {way: turns.get((feeder, way), Profile.constant(0.0)) for way in ways}
    times = tuple(sorted({time_s for share in given.values() for time_s in share.times_s}))
    shares = {way: np.maximum(share.at(times), _TRACE) for way, share in given.items() if way != widest}
    shares[widest] = np.maximum(1 - sum(shares.values(), np.zeros(len(times))), _TRACE)
    return {(feeder, way): Profile(times, tuple(share.tolist())) for way, share in shares.items()}


def _mean(profiles: Sequence[Profile]) -> Profile:
    times = tuple(sorted({time_s for profile in profiles for time_s in profile.times_s}))
    return Profile(times, tuple(np.mean([profile.at(times) for profile in profiles], axis=0).tolist()))
