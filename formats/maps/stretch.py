"""One run of ways cut into cells, with what the map did not say of each."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ...dynamics.scenario import Link, LinkKind
from ..files.wkt import Line
from ..files.workbook import Value
from ..scenarios.draft import (
    DEFAULT_FREE_SPEED_KM_H,
    DEFAULT_LANE_CAPACITY_VEH_H,
    DEFAULT_WAVE_SPEED_KM_H,
    Diagram,
    Role,
)
from .roads import Way

RAMP_LANE_VEH_H = 1800.0
_SHORTEST_CELL_S = 6.1  # to cross it, which allows a step of 6 s
_LONGEST_CELL_M = 1000.0
_UNLIMITED_KM_H = 130.0
_FREEWAY_LANES = 2
_CONNECTOR_KM_H = 70.0


class Assumption(NamedTuple):
    link_id: str
    column: str
    value: Value
    reason: str


class Stretch:
    """`junctions` are the indices of the ways before which traffic joins or leaves."""

    def __init__(self, ways: Sequence[Way], junctions: Iterable[int], *, may_grow: bool) -> None:
        """A stretch that `may_grow` is made as long as its cells need; another keeps its length."""
        self._ways = ways
        is_ramp = all(way.role is Role.RAMP for way in ways)
        self.bounds = np.cumsum([0.0, *(way.length_m for way in ways)])
        self._lanes = _filled([way.lanes for way in ways], 1 if is_ramp else _FREEWAY_LANES)
        usual = _CONNECTOR_KM_H if is_ramp else DEFAULT_FREE_SPEED_KM_H
        limits = _filled([way.limit_km_h for way in ways], usual)
        self._speeds = np.where(np.isinf(limits), _UNLIMITED_KM_H, limits)
        self._usual_veh_h = RAMP_LANE_VEH_H if is_ramp else DEFAULT_LANE_CAPACITY_VEH_H
        self._usual_lane = f"a usual {'ramp' if is_ramp else 'freeway'} lane"
        cuts = self._cuts([float(self.bounds[index]) for index in junctions if 0 < index < len(ways)])
        least = np.cumsum([0.0, *(self._shortest_m(*span) for span in pairwise(cuts))])
        self._growth = max(1.0, least[-1] / cuts[-1]) if may_grow else 1.0
        self.cuts: list[float] = cuts.tolist()  # the ends of the cells, on the map
        self.places: list[float] = _spread(cuts * self._growth, least).round().tolist()  # and in the model

    def cell(self, index: int) -> tuple[Link, list[Way], list[Assumption]]:
        """Without id and nodes."""
        metres, (start_m, end_m) = (
            self._overlap(*self.cuts[index : index + 2]),
            self.places[index : index + 2],
        )
        inside = np.flatnonzero(metres).tolist()
        ways, speed = [self._ways[each] for each in inside], self._speed_km_h(metres)
        lanes = float(self._lanes[inside].min())
        total = min(self._lanes[each] * (self._ways[each].lane_veh_h or self._usual_veh_h) for each in inside)
        wave = min(DEFAULT_WAVE_SPEED_KM_H, speed)
        jam = math.ceil(10 * total / lanes * (1 / speed + 1 / wave) - 1e-6) / 10
        diagram = Diagram(round(float(total), 1), speed, wave, round(lanes * jam, 1))
        link = replace(
            Link("", LinkKind.MAINLINE, None, None, (end_m - start_m) / 1000, lanes, *diagram),
            name=", ".join(dict.fromkeys(way.names[0] for way in ways if way.names)),
            sign=any(way.sign for way in ways) or None,
            geometry=self._line(start_m / self._growth, end_m / self._growth),
        )
        assumed = [*self._assumed(link, ways, metres), ("jam_density", jam, "completes the triangle")]
        return link, ways, [Assumption("", *each) for each in assumed]

    def _assumed(self, cell: Link, ways: list[Way], metres: np.ndarray) -> Iterator[tuple[str, float, str]]:
        if self._growth > 1:
            yield "length", cell.length_km, f"{metres.sum():.0f} m on the map, which is too short for a cell"
        if any(way.lanes is None for way in ways):
            known = any(way.lanes for way in self._ways)
            like = "as on the stretch next to it" if known else "the usual least"
            yield "lanes", cell.lanes, f"not on the map; {like}"
        if (most := self._lanes[metres > 0].max()) > cell.lanes:
            wider = metres[self._lanes > cell.lanes].sum()
            yield "lanes", cell.lanes, f"the fewest in the cell; {wider:.0f} m have up to {most:g}"
        if any(way.lane_veh_h is None for way in ways):
            yield "capacity", self._usual_veh_h, self._usual_lane
        limits = dict.fromkeys(map(self._limit, ways))
        mean = "the mean of " if len(limits) > 1 else ""
        yield "free_speed", cell.free_speed_km_h, mean + " and ".join(limits)
        yield "wave_speed", cell.wave_speed_km_h, "a usual freeway"

    def _cuts(self, junctions: list[float]) -> np.ndarray:
        """Cells end at junctions, and where lanes or limits change unless that would make one too short."""
        cuts = [0.0, *junctions, float(self.bounds[-1])]
        for values in (self._lanes, self._speeds):
            for at in self.bounds[1:-1][np.diff(values) != 0]:
                before, after = max(c for c in cuts if c <= at), min(c for c in cuts if c >= at)
                spans = (before, at), (at, after)
                if all(b > a and b - a >= self._shortest_m(a, b) for a, b in spans):
                    cuts.append(at)
        parts = [
            np.linspace(a, b, math.ceil((b - a) / _LONGEST_CELL_M) + 1)[1:] for a, b in pairwise(sorted(cuts))
        ]
        return np.concatenate([[0.0], *parts])

    def _overlap(self, start_m: float, end_m: float) -> np.ndarray:
        """The metres of each way between two places."""
        return np.diff(np.clip(self.bounds, start_m, end_m))

    def _speed_km_h(self, metres: np.ndarray) -> float:
        return round(float(metres.sum() / (metres / self._speeds).sum()), 1)

    def _shortest_m(self, start_m: float, end_m: float) -> float:
        return self._speed_km_h(self._overlap(start_m, end_m)) / 3.6 * _SHORTEST_CELL_S

    def _limit(self, way: Way) -> str:
        if way.limit_km_h is None:
            known = any(each.limit_km_h for each in self._ways)
            return f"{'the limit next to it' if known else 'a usual speed'} where the map has none"
        if math.isinf(way.limit_km_h):
            return f"{_UNLIMITED_KM_H:g} km/h where there is no limit"
        return f"the limit of {way.limit_km_h:.4g} km/h"

    @cached_property
    def _course(self) -> np.ndarray | None:
        """[point] the metres along the stretch, the longitude and the latitude."""
        parts = []
        for way, offset in zip(self._ways, self.bounds, strict=False):
            if len(way.geometry) != len(way.points):
                return None
            along = np.cumsum(np.abs(np.diff(way.points, prepend=way.points[0])))
            parts.append(
                np.column_stack([offset + along * way.length_m / max(along[-1], 1e-9), way.geometry])
            )
        return np.concatenate(parts).T

    def _line(self, start_m: float, end_m: float) -> Line:
        if self._course is None:
            return ()
        places, *axes = self._course
        kept = [start_m, *places[(places > start_m + 1) & (places < end_m - 1)], end_m]
        x, y = (np.interp(kept, places, axis).round(7).tolist() for axis in axes)
        return tuple(dict.fromkeys(zip(x, y, strict=True)))


def _filled(values: Sequence[float | None], default: float) -> np.ndarray:
    """A missing value is the last one before it or, at the start, the first one after."""
    last = next((value for value in values if value is not None), default)
    return np.array([last := last if value is None else value for value in values], dtype=float)


def _spread(cuts: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The nearest places to `cuts`, in the same order and with the same ends, as far apart as `least`."""
    least = least * min(1.0, cuts[-1] / least[-1])
    return least + np.clip(isotonic_regression(cuts - least).x, 0.0, max(cuts[-1] - least[-1], 0.0))
