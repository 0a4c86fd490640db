"""Cutting a scenario into parts, each a scenario of its own that knows nothing of the others."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from .scenario import Link, LinkKind, Profile, Scenario


def with_ramps(scenario: Scenario, region_of_cell: Mapping[str, str]) -> dict[str, str]:
    """The region of every link, given those of the mainline links.

    A source goes with the cell that it mainly feeds, and an off-ramp with a link that feeds it.
    """
    region = dict(region_of_cell)
    fallback = next(iter(region.values()))
    for link in scenario.links:
        if link.is_source and link.id not in region:
            fed = {
                way: sum(share.values)
                for way, share in scenario.turns[link.id].items()
                if way in region_of_cell
            }
            region[link.id] = region[max(fed, key=fed.__getitem__)] if fed else fallback
    at_node = {link.to_node: region[link.id] for link in scenario.links if link.is_source}
    at_node |= {link.to_node: region[link.id] for link in scenario.links if link.kind is LinkKind.MAINLINE}
    for link in scenario.links:
        region.setdefault(link.id, at_node.get(link.from_node, fallback))
    return region


def split(scenario: Scenario, region_of_cell: Mapping[str, str]) -> dict[str, Scenario]:
    """Each region's part. Where traffic crosses, one part gets an outlet and the other an inlet."""
    region = with_ramps(scenario, region_of_cell)
    names = list(dict.fromkeys(region_of_cell.values()))
    links: dict[str, dict[str, Link]] = {name: {} for name in names}
    splits: dict[str, dict[tuple[str, str], Profile]] = {name: {} for name in names}
    for link in scenario.links:
        links[region[link.id]][link.id] = link
    for link in scenario.links:
        home = region[link.id]
        for way_id, share in scenario.turns[link.id].items():
            way, there = scenario.link[way_id], region[way_id]
            if there != home and way.kind is LinkKind.MAINLINE:
                crossing = f"{home}>{way_id}"
                inlet = Link(crossing, LinkKind.INLET, None, way.from_node, neighbour=home)
                links[there][crossing] = replace(inlet, lanes=link.lanes, merge_priority=link.merge_priority)
                splits[there][crossing, way_id] = Profile.constant(1.0)
                way = Link(crossing, LinkKind.OUTLET, way.from_node, None, neighbour=there)
            links[home][way.id] = way
            splits[home][link.id, way.id] = share

    def part(name: str) -> Scenario:
        own = links[name]
        ways_out = Counter(link.from_node for link in own.values())
        return replace(
            scenario,
            name=name,
            links=tuple(own.values()),
            demands={id_: demand for id_, demand in scenario.demands.items() if id_ in own},
            splits={
                turn: share for turn, share in splits[name].items() if ways_out[own[turn[0]].to_node] > 1
            },
            events=tuple(event for event in scenario.events if event.link in own),
            notes=(),
            steered=scenario.steered.intersection(own),
        )

    return {name: part(name) for name in names}
