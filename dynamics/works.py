"""A road with a change: more traffic, another lane, or a work zone."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from .scenario import Event, Link, Profile, Scenario

_BY_LANE = ("capacity_veh_h", "jam_density_veh_km")


class WorkZone(NamedTuple):
    start_s: float
    end_s: float
    lanes: float  # that are closed
    capacity_veh_h: float | None = None  # of each open lane, if that is less than usual


def with_growth(scenario: Scenario, factor: float) -> Scenario:
    """At every entrance and on-ramp alike."""
    demands = scenario.demands.items()
    grown = {id_: Profile(d.times_s, tuple(factor * value for value in d.values)) for id_, d in demands}
    return replace(scenario, demands=grown)


def with_lanes(
    scenario: Scenario, links: Collection[str], lanes: float, capacity_veh_h: float | None
) -> Scenario:
    """Each new lane carries `capacity_veh_h`, or else what the link's others do."""
    factors = {
        link.id: 1 + lanes * (capacity_veh_h / link.capacity_veh_h if capacity_veh_h else 1 / link.lanes)
        for link in scenario.links
        if link.id in links
    }

    def wider(link: Link) -> Link:
        more = {name: factors[link.id] * getattr(link, name) for name in _BY_LANE}
        return replace(link, lanes=link.lanes + lanes, **more)

    return replace(
        scenario,
        links=tuple(wider(link) if link.id in factors else link for link in scenario.links),
        events=tuple(_scaled(e, factors[e.link]) if e.link in factors else e for e in scenario.events),
    )


def with_work_zone(scenario: Scenario, links: Collection[str], zone: WorkZone) -> Scenario:
    """It takes its share of whatever capacity the link has at the time, and leaves its room for queues."""
    events = [event for event in scenario.events if event.link not in links]
    for link in (link for link in scenario.links if link.id in links):
        open_lanes = link.lanes - zone.lanes
        share = min(
            open_lanes / link.lanes,
            open_lanes * (zone.capacity_veh_h or link.capacity_veh_h) / link.capacity_veh_h,
        )
        own = sorted((event for event in scenario.events if event.link == link.id), key=lambda e: e.time_s)
        for event in own:
            is_within = zone.start_s <= event.time_s < zone.end_s and event.capacity_veh_h is not None
            events.append(_scaled(event, share, _BY_LANE[:1]) if is_within else event)
        for time_s, factor, words in ((zone.start_s, share, "begins"), (zone.end_s, 1.0, "ends")):
            before = (e.capacity_veh_h for e in own if e.time_s <= time_s and e.capacity_veh_h is not None)
            capacity = factor * [link.capacity_veh_h, *before][-1]
            events.append(Event(time_s, link.id, capacity, description=f"a work zone {words}"))
    return replace(scenario, events=tuple(sorted(events, key=lambda event: event.time_s)))


def _scaled(event: Event, factor: float, names: Collection[str] = _BY_LANE) -> Event:
    given = {name: getattr(event, name) for name in names}
    return replace(event, **{name: factor * value for name, value in given.items() if value is not None})
