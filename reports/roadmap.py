"""Laying a freeway network along one axis of distance.

A chain is one stretch. A network that branches is cut into stretches, longest first, which are stacked with
gaps between them. Each counts its kilometres on from the place where it leaves an earlier one.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..dynamics.scenario import Link, LinkKind, Scenario
from ..results.trips import routes
from .charts import Axis, Landmark, rounded_up
from .units import KILOMETRES, Units

_GAP = 0.07  # between two stretches, as a share of the road's length
_ALL_GAPS = 0.3
_POSTMILE = "PM"
_NEAR_KM = 2.0  # a ramp that is farther away names no place
_LEGIBLE = 0.035  # a stretch or a region with less of the axis gets no name


def link_label(link: Link) -> str:
    return f"{link.name} ({link.id})" if link.name and link.name != link.id else link.id


class Band(NamedTuple):
    link: Link | None  # None: a gap
    low: float  # on the axis
    high: float
    start: float  # along the road
    unit: str  # of `marks`
    marks: tuple[float, float] = (0.0, 0.0)  # the postmiles of its ends, or else their distances

    @property
    def label(self) -> str:
        return (
            f"{link_label(self.link)}, {self.unit} {self.marks[0]:.1f}–{self.marks[1]:.1f}"
            if self.link
            else ""
        )


@dataclass(frozen=True)
class RoadMap:
    scenario: Scenario
    stretches: list[list[Band]]
    unit: str  # of all its lengths
    km: float = 1.0  # in one of them

    @property
    def bands(self) -> list[Band]:
        bands = list(self.stretches[0])
        for before, stretch in pairwise(self.stretches):
            bands += [Band(None, before[-1].high, stretch[0].low, 0.0, self.unit), *stretch]
        return bands

    @cached_property
    def corridors(self) -> Mapping[str, list[list[Band]]]:
        """The stretches of each, if the scenario names several."""
        found: dict[str, list[list[Band]]] = {}
        for stretch in self.stretches:
            if (link := stretch[0].link) and link.corridor:
                found.setdefault(link.corridor, []).append(stretch)
        return found if len(found) > 1 else {}

    def corridor(self, name: str) -> "RoadMap":
        """That one alone, with its ramps."""
        links = tuple(link for link in self.scenario.links if link.corridor == name)
        return lay_out(Scenario(name, links), Units(self.km, self.unit, ""))

    @property
    def top(self) -> float:
        return self.stretches[-1][-1].high

    @property
    def axis(self) -> Axis:
        if len(self.stretches) == 1:
            if (posted := self._postmile_axis()) is not None:
                return posted
            return Axis(f"distance, {self.unit}", span=(0.0, self.top))
        step = rounded_up(self.top / 12)
        ticks: dict[float, str] = {}
        for stretch in self.stretches:
            shift = stretch[0].low - stretch[0].start
            first, last = math.ceil(stretch[0].start / step - 1e-9), (stretch[-1].high - shift) / step + 1e-9
            ticks |= {index * step + shift: f"{index * step:g}" for index in range(first, int(last) + 1)}
        return Axis(
            f"distance, {self.unit}", span=(0.0, self.top), ticks=list(ticks), labels=list(ticks.values())
        )

    def _postmile_axis(self) -> Axis | None:
        """Unless the postmiles start again, as at a county line."""
        bands = self.stretches[0]
        edges, marks = (
            [0.0, *(b.high for b in bands)],
            np.array([bands[0].marks[0], *(b.marks[1] for b in bands)]),
        )
        sign = np.sign(marks[-1] - marks[0])
        if bands[0].unit != _POSTMILE or not sign or (sign * np.diff(marks) < -0.1).any():
            return None
        step = rounded_up(np.ptp(marks) / 10)
        shown = np.arange(math.ceil(marks.min() / step), math.floor(marks.max() / step) + 1) * step
        ticks = np.interp(sign * shown, np.maximum.accumulate(sign * marks), edges).tolist()
        return Axis("postmile", span=(0.0, self.top), ticks=ticks, labels=[f"{mark:g}" for mark in shown])

    @cached_property
    def _marks(self) -> Mapping[str | None, str]:
        """By node: "PM 26.1", or else "km 3.4"."""
        placed = [(band.link, band) for band in reversed(self.bands) if band.link]
        placed = [(link, band) for link, band in placed if link.corridor or not self.corridors]
        ends = {link.to_node: f"{band.unit} {band.marks[1]:.1f}" for link, band in placed}
        return ends | {link.from_node: f"{band.unit} {band.marks[0]:.1f}" for link, band in placed}

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter(link.name for link in self.scenario.links if link.is_source)

    @cached_property
    def _streets(self) -> Mapping[str, str]:
        """By mainline link: its own name, or that of the last ramp before it, or else of the next."""
        ramps = sorted(self.scenario.links, key=lambda link: link.is_source)
        at = {k.from_node or k.to_node: k.name for k in ramps if k.name and k.kind is not LinkKind.MAINLINE}
        streets: dict[str, str] = {}
        for stretch in self.stretches:
            links = [band.link for band in stretch if band.link]
            for word, order, end in (("before", links[::-1], "to_node"), ("after", links, "from_node")):
                name, away_km = "", 0.0
                for link in order:
                    name, away_km = (at[node], 0.0) if (node := getattr(link, end)) in at else (name, away_km)
                    streets |= {link.id: f"{word} {name}"} if name and away_km < _NEAR_KM else {}
                    away_km += link.length_km
            streets |= {link.id: link.name for link in links if link.name}
        return streets

    @cached_property
    def sources(self) -> list[Link]:
        """In the order of travel."""
        height = {band.link.from_node: band.low for band in reversed(self.bands) if band.link}
        found = (link for link in self.scenario.links if link.is_source)
        return sorted(found, key=lambda k: (height.get(k.to_node, self.top), k.kind is LinkKind.ON_RAMP))

    def place(self, link: Link) -> str:
        """In the road's own words, as far as the scenario has them: "after Lake Ave, PM 26.3"."""
        if link.kind is LinkKind.MAINLINE:
            label = self._streets.get(link.id, link.id)
        else:
            label = link.name if link.name and self._name_counts[link.name] <= 1 else link_label(link)
        if link.corridor and self.corridors:
            label = f"{link.corridor}: {label}"
        if link.kind is LinkKind.ENTRANCE:
            return label if "entrance" in label.lower() else f"{label} (entrance)"
        mark = self._marks.get(link.from_node or link.to_node)
        return f"{label}, {mark}" if mark else label

    def extent(self, links: Collection[str]) -> str:
        """Of mainline links along one road: "Lake Ave to Baldwin Ave, PM 26.1–30.1"."""
        found = [
            [band for band in stretch if band.link and band.link.id in links] for stretch in self.stretches
        ]
        if len(parts := [part for part in found if part]) != 1:
            return ""
        first, last = parts[0][0], parts[0][-1]
        streets = (self._streets.get(band.link.id, "") for band in (first, last) if band.link)
        names = dict.fromkeys(re.sub("^(after|before) ", "", street) for street in streets if street)
        span = f"{first.unit} {first.marks[0]:.1f}–{last.marks[1]:.1f}"
        return f"{' to '.join(names)}, {span}" if names else span

    def landmarks(self, regions: Mapping[str, str], busiest: Sequence[Link] = ()) -> list[Landmark]:
        """Where there is no room to name every on-ramp, the first of the `busiest` are named."""
        placed = [(band.link, band) for band in self.bands if band.link is not None]
        starts = {link.from_node: band.low for link, band in reversed(placed)}
        ends = {link.to_node: band.high for link, band in reversed(placed)}
        marks = []
        for link in self.scenario.links:
            if link.kind is LinkKind.ON_RAMP and link.to_node in starts:
                marks.append(
                    Landmark("on", starts[link.to_node], f"on-ramp {link_label(link)}", link.name or link.id)
                )
            elif link.kind is LinkKind.OFF_RAMP and link.from_node in ends:
                marks.append(Landmark("off", ends[link.from_node], f"off-ramp {link_label(link)}"))
        marks = _thinned(marks, _LEGIBLE * self.top, busiest)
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
                name += f", joins at {self._marks[last.to_node]}" if last.to_node in starts else ""
                marks.append(Landmark("branch", stretch[0].low, name))
        return marks


def _thinned(marks: list[Landmark], room: float, busiest: Sequence[Link]) -> list[Landmark]:
    rank = {f"on-ramp {link_label(link)}": place for place, link in enumerate(busiest)}
    named: list[Landmark] = []
    for mark in sorted(marks, key=lambda mark: rank.get(mark.label, len(rank))):
        if mark.tag and all(abs(mark.y - other.y) >= room for other in named):
            named.append(mark)
    return [mark if mark in named else replace(mark, tag="") for mark in marks]


def _with_postmiles(bands: list[Band], posts: Mapping[str | None, float]) -> list[Band]:
    """Nodes that have none get theirs by distance from those that have."""
    last = bands[-1].link
    nodes = [band.link.from_node for band in bands if band.link] + [last.to_node if last else None]
    edges = np.array([bands[0].low, *(band.high for band in bands)])
    known = [(edge, posts[node]) for edge, node in zip(edges, nodes, strict=True) if node in posts]
    if len({post for _, post in known}) < 2:
        return bands
    x, post = np.array(known).T
    slope = (post[-1] - post[0]) / (x[-1] - x[0])
    marks = (np.interp(edges, x, post) + slope * (edges - edges.clip(x[0], x[-1]))).tolist()
    return [
        band._replace(unit=_POSTMILE, marks=ends) for band, ends in zip(bands, pairwise(marks), strict=True)
    ]


def lay_out(scenario: Scenario, units: Units = KILOMETRES) -> RoadMap:
    found = routes(scenario)
    length = sum(link.length_km for route in found for link in route) / units.km
    gap = length * min(_GAP, _ALL_GAPS / len(found))
    reached: dict[str | None, float] = {}
    stretches, height = [], 0.0
    by_cells_last = sorted(scenario.links, key=lambda link: link.kind is LinkKind.MAINLINE)
    posts = {k.from_node or k.to_node: k.postmile for k in by_cells_last if k.postmile is not None}
    for route in found:
        start, bands = 0.0 if route[0].corridor else reached.get(route[0].from_node, 0.0), []
        for link in route:
            size = link.length_km / units.km
            bands.append(Band(link, height, height + size, start, units.length, (start, start + size)))
            start, height = start + size, height + size
            if link.to_node is not None:
                reached.setdefault(link.to_node, start)
        stretches.append(_with_postmiles(bands, posts))
        height += gap
    return RoadMap(scenario, stretches, units.length, units.km)
