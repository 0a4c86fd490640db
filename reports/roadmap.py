"""Laying a freeway network along one axis of distance.

A chain is one stretch. A network that branches is cut into stretches, longest first, which are stacked with
gaps between them. Each counts its kilometres on from the place where it leaves an earlier one.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

from ..dynamics.scenario import Link, LinkKind, Scenario
from .charts import Axis, Landmark, rounded_up

_GAP = 0.07  # between two stretches, as a share of the road's length
_ALL_GAPS = 0.3
_LEGIBLE = 0.035  # a stretch or a region with less of the axis gets no name


def link_label(link: Link) -> str:
    return f"{link.name} ({link.id})" if link.name and link.name != link.id else link.id


class Band(NamedTuple):
    link: Link | None  # None: a gap
    low: float  # on the axis
    high: float
    km: float  # along the road, at its start

    @property
    def label(self) -> str:
        if self.link is None:
            return ""
        return f"{link_label(self.link)}, km {self.km:.1f}–{self.km + self.link.length_km:.1f}"


@dataclass(frozen=True)
class RoadMap:
    scenario: Scenario
    stretches: list[list[Band]]

    @property
    def bands(self) -> list[Band]:
        bands = list(self.stretches[0])
        for before, stretch in pairwise(self.stretches):
            bands += [Band(None, before[-1].high, stretch[0].low, 0.0), *stretch]
        return bands

    @property
    def top(self) -> float:
        return self.stretches[-1][-1].high

    @property
    def axis(self) -> Axis:
        if len(self.stretches) == 1:
            return Axis("distance, km", span=(0.0, self.top))
        step = rounded_up(self.top / 12)
        ticks: dict[float, str] = {}
        for stretch in self.stretches:
            shift = stretch[0].low - stretch[0].km
            first, last = math.ceil(stretch[0].km / step - 1e-9), (stretch[-1].high - shift) / step + 1e-9
            ticks |= {index * step + shift: f"{index * step:g}" for index in range(first, int(last) + 1)}
        return Axis("distance, km", span=(0.0, self.top), ticks=list(ticks), labels=list(ticks.values()))

    @cached_property
    def _km_at(self) -> Mapping[str | None, float]:
        return {band.link.from_node: band.km for band in reversed(self.bands) if band.link}

    def source_label(self, link: Link) -> str:
        """With its place in the diagrams, since an id alone seldom says where a ramp is."""
        label = link_label(link)
        if link.kind is LinkKind.ENTRANCE:
            return label if "entrance" in label.lower() else f"{label} (entrance)"
        return f"{label}, km {self._km_at[link.to_node]:.1f}" if link.to_node in self._km_at else label

    def landmarks(self, regions: Mapping[str, str]) -> list[Landmark]:
        placed = [(band.link, band) for band in self.bands if band.link is not None]
        starts = {link.from_node: band.low for link, band in reversed(placed)}
        ends = {link.to_node: band.high for link, band in reversed(placed)}
        marks = []
        for link in self.scenario.links:
            if link.kind is LinkKind.ON_RAMP and link.to_node in starts:
                marks.append(Landmark("on", starts[link.to_node], f"on-ramp {link_label(link)}"))
            elif link.kind is LinkKind.OFF_RAMP and link.from_node in ends:
                marks.append(Landmark("off", ends[link.from_node], f"off-ramp {link_label(link)}"))
        for stretch in self.stretches:
            for region, members in groupby(stretch, lambda band: band.link and regions.get(band.link.id)):
                bands = list(members)
                if bands[0] is not stretch[0]:
                    marks.append(Landmark("border", bands[0].low))
                if region and bands[-1].high - bands[0].low >= _LEGIBLE * self.top:
                    marks.append(Landmark("region", (bands[0].low + bands[-1].high) / 2, region))
        for before, stretch in pairwise(self.stretches):
            first, last = stretch[0].link, stretch[-1].link
            if first and last and stretch[0].low - before[-1].high >= _LEGIBLE * self.top:
                name = first.id if first is last else f"{first.id} to {last.id}"
                joined = [band.km for link, band in placed if link.from_node == last.to_node]
                name += f", joins at km {joined[0]:.1f}" if joined else ""
                marks.append(Landmark("branch", stretch[0].low, name))
        return marks


def lay_out(scenario: Scenario) -> RoadMap:
    cells = {link.id: link for link in scenario.links if link.kind is LinkKind.MAINLINE}
    routes = _routes(cells)
    length = sum(link.length_km for link in cells.values())
    gap = length * min(_GAP, _ALL_GAPS / len(routes))
    km_at: dict[str | None, float] = {}
    stretches, height = [], 0.0
    for route in routes:
        km, bands = km_at.get(route[0].from_node, 0.0), []
        for link in route:
            bands.append(Band(link, height, height + link.length_km, km))
            km, height = km + link.length_km, height + link.length_km
            if link.to_node is not None:
                km_at.setdefault(link.to_node, km)
        stretches.append(bands)
        height += gap
    return RoadMap(scenario, stretches)


def _routes(cells: Mapping[str, Link]) -> list[list[Link]]:
    """Paths that cover each cell once. The first carries the most capacity for the longest distance."""
    leaving: dict[str | None, list[Link]] = defaultdict(list)
    for link in cells.values():
        if link.from_node is not None:
            leaving[link.from_node].append(link)
    order = _downstream_first(cells, leaving)
    routes = []
    while order:
        weight: dict[str, float] = {}
        onward: dict[str, Link | None] = {}
        for link in order:  # a way that has no weight yet is taken already, or closes a ring
            ways = [way for way in leaving.get(link.to_node, ()) if way.id in weight]
            onward[link.id] = best = max(ways, key=lambda way: weight[way.id], default=None)
            weight[link.id] = link.length_km * link.capacity_veh_h + (weight[best.id] if best else 0.0)
        route = [max(order, key=lambda link: weight[link.id])]
        while following := onward[route[-1].id]:
            route.append(following)
        routes.append(route)
        taken = {link.id for link in route}
        order = [link for link in order if link.id not in taken]
    return routes


def _downstream_first(cells: Mapping[str, Link], leaving: Mapping[str | None, list[Link]]) -> list[Link]:
    """Depth-first post-order, without recursion: a corridor may have thousands of cells."""
    order, seen = [], set()
    stack = [(link, False) for link in reversed(list(cells.values()))]
    while stack:
        link, finished = stack.pop()
        if finished:
            order.append(link)
        elif link.id not in seen:
            seen.add(link.id)
            stack += [(link, True), *((way, False) for way in leaving.get(link.to_node, ()))]
    return order
