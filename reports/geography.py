"""The road as it lies on the ground, where the scenario has geometry."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dynamics.scenario import Array, Link, LinkKind
from ..results.series import Series
from .charts import GREY, INK, Axis, Chart, Line, Panel, Style, rounded_up
from .roadmap import RoadMap
from .runs import Group
from .units import Units

CLASSES = ((0.85, "#7fa6cf"), (0.6, "#f2c14e"), (0.35, "#e8743b"), (0.0, "#8f1020"))  # of the free speed
_KM_A_DEGREE = 111.2
_MEAN_S = 300
_MOST_TAGS = 5
_ROOM = 0.03  # between two names, as a share of the map's longer side
_LONGEST_NAME = 22
_DECIMALS = 3  # of a kilometre


@dataclass(frozen=True, eq=False)
class Ground:
    """A flat map in kilometres east and north, which is good enough over one city."""

    road: RoadMap
    units: Units
    apart: float = 0.0  # cells are drawn this share of the map to the right, so that both directions show

    @cached_property
    def cells(self) -> list[Link]:
        return [k for k in self.road.scenario.links if len(k.geometry) > 1 and k.kind is LinkKind.MAINLINE]

    @cached_property
    def shapes(self) -> Mapping[str, Array]:
        if not self.apart:
            return self.lines
        shapes, km = {}, self.apart * float(self._box[1].max())
        for id_, line in self.lines.items():
            east, north = line[-1] - line[0]
            shapes[id_] = line + km * np.array([north, -east]) / max(math.hypot(east, north), 1e-9)
        return shapes

    @cached_property
    def lines(self) -> Mapping[str, Array]:
        origin = np.mean([link.geometry[0] for link in self.cells], axis=0)
        scale = _KM_A_DEGREE * np.array([math.cos(math.radians(origin[1])), 1.0])
        links = [link for link in self.road.scenario.links if link.geometry]
        return {link.id: _untangled((np.array(link.geometry) - origin) * scale, link) for link in links}

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The south-west corner, and the width and height."""
        points = np.vstack(list(self.lines.values()))
        return points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-3)

    @property
    def _is_wide(self) -> bool:
        return bool(self._box[1][0] > 1.5 * self._box[1][1])

    def chart(self, panels: Sequence[Panel], caption: str) -> Chart:
        caption += (
            " North is up." if self.apart else " North is up, and the arrow shows which way traffic goes."
        )
        cells = sum(link.kind is LinkKind.MAINLINE for link in self.road.scenario.links)
        if missing := cells - len(self.cells):
            caption += f" Links with no geometry are left out: {missing}."
        width, height = self._box[1]
        size = (1, round(min(190 + 800 * height / width, 460))) if self._is_wide else (2, 460)
        return Chart("map", "Map", caption, panels, *size)

    def panel(self, title: str, speed_km_h: Mapping[str, float], ranked: Sequence[Link] = ()) -> Panel:
        """`ranked` are meters, the best first."""
        cells = {link.id for link in self.cells}
        ramps = [(shape, id_) for id_, shape in self.shapes.items() if id_ not in cells]
        marks = [*path(ramps, "", GREY, "line"), *self.speeds(speed_km_h), *self.furniture(ranked)]
        return Panel(title, Axis(kind="map"), Axis(kind="map"), [*marks, *self._meters(ranked)])

    def scale(self) -> list[Line]:
        corner, size = self._box
        longest, km = float(size.max()), self.units.km
        bar = rounded_up(longest / km / 10)
        x, y = corner - [0.0, 0.06 * longest]
        tick = 0.008 * longest
        return [
            Line("", INK, [x, x, x + bar * km, x + bar * km], [y + tick, y, y, y + tick], "line", _DECIMALS),
            Line("", INK, [x + bar * km], [y], "names", _DECIMALS, [f"{bar:g} {self.units.length}"]),
        ]

    def furniture(self, first: Sequence[Link] = ()) -> list[Line]:
        """A scale, the direction of travel, and as many on-ramps' names as fit, from `first` on."""
        longest = float(self._box[1].max())
        marks = [*self.scale(), *self._arrow(longest)]
        ramps = [link for link in self.road.scenario.links if link.kind is LinkKind.ON_RAMP]
        ramps = [link for link in ramps if link.name] or ramps
        named: list[tuple[Array, str]] = []
        across = 0 if self._is_wide else 1
        for link in (k for k in dict.fromkeys([*first, *ramps]) if k.to_node in self._starts):
            spot = self._starts[link.to_node]
            if all(abs(spot - other)[across] >= _ROOM * longest for other, _ in named):
                name = link.name or self.road.place(link)
                named.append((spot, name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"))
        if named:
            spots, names = zip(*named, strict=True)
            style: Style = "slanted" if self._is_wide else "names"
            x, y = np.array(spots).T
            marks.append(Line("", INK, x, y, style, _DECIMALS, names))
        return marks

    @cached_property
    def _starts(self) -> Mapping[str | None, Array]:
        return {link.from_node: self.shapes[link.id][0] for link in self.cells}

    def _arrow(self, longest: float) -> list[Line]:
        """Beside the middle of the main route, on the side that has no names."""
        route = [
            self.shapes[b.link.id] for b in self.road.stretches[0] if b.link and b.link.id in self.shapes
        ]
        if not route:
            return []
        points = np.vstack(route)
        along = np.append(0.0, np.hypot(*np.diff(points, axis=0).T).cumsum())
        tail, tip = (np.array([np.interp(at * along[-1], along, c) for c in points.T]) for at in (0.45, 0.55))
        way = (tip - tail) / max(float(np.hypot(*(tip - tail))), 1e-9)
        side = np.array([way[1], -way[0]])
        side *= -1 if side[int(self._is_wide)] > 0 else 1
        tail, tip = tail + 0.05 * longest * side, tip + 0.05 * longest * side
        barbs = [tip + 0.014 * longest * (turn * side - way) for turn in (0.45, -0.45)]
        x, y = np.array([tail, tip, barbs[0], tip, barbs[1]]).T
        return [Line("", INK, x, y, "line", _DECIMALS)]

    def speeds(self, speed_km_h: Mapping[str, float]) -> list[Line]:
        marks: list[Line] = []
        above, (km, _, unit) = math.inf, self.units
        for least, colour in CLASSES:
            pieces = [
                (self.shapes[link.id], f"{self.road.place(link)}: {speed_km_h[link.id] / km:.0f} {unit}")
                for link in self.cells
                if least <= speed_km_h[link.id] / link.free_speed_km_h < above
            ]
            name = f"{100 * least:g} % or more" if math.isinf(above) else f"under {100 * above:g} %"
            marks, above = marks + path(pieces, name, colour, "road"), least
        return marks

    def _meters(self, ranked: Sequence[Link]) -> list[Line]:
        spots = [
            (*self._starts[link.to_node], str(rank), f"{rank}. {self.road.place(link)}")
            for rank, link in enumerate(ranked, start=1)
            if link.to_node in self._starts
        ]
        if not spots:
            return []
        x, y, ranks, names = zip(*spots, strict=True)
        tags: dict[tuple[float, float], list[str]] = {}  # neighbours share one
        for *spot, rank in list(zip(x, y, ranks, strict=True))[:_MOST_TAGS]:
            near = (other for other in tags if math.dist(spot, other) < _ROOM * self._box[1].max())
            tags.setdefault(next(near, (spot[0], spot[1])), []).append(rank)
        tag_x, tag_y = np.array(list(tags)).T
        return [
            Line("meter", INK, x, y, "dots", _DECIMALS, names),
            Line("", INK, tag_x, tag_y, "tags", _DECIMALS, list(map(", ".join, tags.values()))),
        ]


def map_chart(group: Group, ranked: Sequence[int]) -> list[Chart]:
    """`ranked` are the columns of the best run's meters."""
    if group.road.corridors or not (ground := Ground(group.road, group.units)).cells:
        return []
    panels = []
    for run in dict.fromkeys([group.reference, group.best]):
        series = Series(run.result, run.trace, max(1, round(_MEAN_S / run.result.dt_s)))
        slowest = dict(zip((link.id for link in group.links), series.speed_km_h.min(axis=0), strict=True))
        meters = [group.links[column] for column in ranked] if run is group.best else []
        panels.append(ground.panel(run.label, slowest, meters))
    caption = "Each link's slowest five minutes, as a share of its free speed."
    return [ground.chart(panels, caption + " Numbers are the meters' ranks." * bool(ranked))]


def path(pieces: list[tuple[Array, str]], name: str, colour: str, style: Style) -> list[Line]:
    if not pieces:  # it keeps its place in the legend
        return [Line(name, colour, [np.nan], [np.nan], "road", _DECIMALS, [""])] if name else []
    x, y = np.vstack([np.vstack([shape, [np.nan, np.nan]]) for shape, _ in pieces]).T
    notes = [note for shape, note in pieces for _ in range(len(shape) + 1)]
    return [Line(name, colour, x, y, style, _DECIMALS, notes)]


def _untangled(line: Array, link: Link) -> Array:
    """Some files' lines stray over other roads. One that is far longer than its link is drawn straight."""
    drawn_km = np.hypot(*np.diff(line, axis=0).T).sum()
    return line[[0, -1]] if link.kind is LinkKind.MAINLINE and drawn_km > 2 * link.length_km + 0.2 else line
