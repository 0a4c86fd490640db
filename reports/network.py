"""A network of several corridors: a map through the day, and its figures by corridor and by region."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..dynamics.scenario import Array, LinkKind
from ..results.series import Series
from .charts import INK, Axis, Bars, Cell, Chart, Line, Panel, Roads, Section, Table, colour, height_for
from .geography import CLASSES, Ground, path
from .runs import Group, Run
from .wording import clock, counted, difference, duration, listing, percent, rough

_CONNECTORS = "connectors"
_APART = 0.003  # a carriageway is drawn this share of the map to the right of its place
_FRAME_S, _MOST_FRAMES = 300, 100
_MOST_NAMES = 14
_OPEN_ROWS = 12


def network_section(group: Group) -> list[Section]:
    if not group.road.corridors:
        return []
    corridors = [link.corridor or _CONNECTORS for link in group.links]
    blocks: list[Chart | Table | str] = [_bars(group, corridors), _table(group, "corridor", corridors)]
    if regions := group.regions(group.best):
        blocks.append(_table(group, "region", [regions.get(link.id, "") for link in group.links]))
    if (ground := Ground(group.road, group.units, _APART)).cells:
        blocks.insert(0, _speed_map(group, ground))
        blocks += [_region_map(ground, regions)] if regions else []
    else:
        blocks.append("There is no map, since the links have no geometry in degrees.")
    return [Section("Network", blocks, _lead(group, corridors))]


def _delays(run: Run, parts: Sequence[str]) -> dict[str, float]:
    delays = dict.fromkeys(parts, 0.0)
    for part, delay in zip(parts, run.trace.delay_veh_h.tolist(), strict=True):
        delays[part] += delay
    return delays


def _lead(group: Group, corridors: Sequence[str]) -> str:
    before, after = (_delays(run, corridors) for run in (group.reference, group.best))
    if (total := sum(before.values())) < 0.05:
        return ""
    worst = sorted(before, key=lambda name: -before[name])[:3]
    text = f"With {group.reference.label}, {percent(100 * sum(map(before.__getitem__, worst)) / total)} "
    text += f"of the delay is on {listing(worst)}."
    for word, sign in (("gains", 1), ("loses", -1)):
        change, name = max((sign * (before[name] - after[name]), name) for name in before)
        text += f" With {group.best.label}, {name} {word} most, {rough(change)} veh·h." * (change >= 0.05)
    return text


def _bars(group: Group, corridors: Sequence[str]) -> Chart:
    delays = {run: _delays(run, corridors) for run in group.runs}
    before = delays[group.reference]
    names = sorted(before, key=lambda name: -before[name])[:_OPEN_ROWS]
    bars = [Bars(run.label, run.colour, [delay[name] for name in names]) for run, delay in delays.items()]
    panel = Panel("All delay", Axis("veh·h", unit="veh·h"), Axis(kind="rows", labels=names), bars)
    caption = "Those with the most, with the waiting on their ramps."
    return Chart("corridors", "Delay by corridor", caption, [panel], 1, height_for(len(names), len(bars)))


def _table(group: Group, kind: str, parts: Sequence[str]) -> Table:
    """`parts` has the corridor or the region of each link."""
    delays, members = {run: _delays(run, parts) for run in group.runs}, np.array(parts, dtype=object)
    before, units = delays[group.reference], group.units
    lengths = np.array([link.length_km * (not link.is_source) for link in group.links])
    is_used = ~np.isnan(group.best.result.controls).all(axis=0) & (lengths == 0)
    rows: list[list[str | Cell]] = []
    for part in sorted(before, key=lambda part: -before[part]):
        own = members == part
        row: list[str | Cell] = [part, rough(lengths[own].sum() / units.km), rough(before[part])]
        for run in group.rivals:
            row += [rough(delays[run][part]), difference(delays[run][part], before[part])]
        row += [str((is_used & own).sum())] * bool(group.controlled)
        if kind == "region":
            km = _km_by_corridor(group, own)
            row.append(listing(sorted(km, key=lambda name: -km[name]), 3))
        rows.append(row)
    header = [kind.capitalize(), f"Length, {units.length}", f"{group.reference.label}, veh·h"]
    header += [title for run in group.rivals for title in (f"{run.label}, veh·h", "change")]
    header += ["Meters used"] * bool(group.controlled) + ["Corridors"] * (kind == "region")
    caption = "Delay where it occurs, with the waiting on the ramps. The most comes first."
    words = (0, len(header) - 1) if kind == "region" else (0,)
    title = f"By {kind}" + f" ({len(rows)})" * (len(rows) > _OPEN_ROWS)
    return Table(title, header, rows, caption, words, len(rows) > _OPEN_ROWS)


def _km_by_corridor(group: Group, own: Array) -> dict[str, float]:
    km: dict[str, float] = {}
    for link in (group.links[column] for column in np.flatnonzero(own)):
        if link.corridor and link.kind is LinkKind.MAINLINE:
            km[link.corridor] = km.get(link.corridor, 0.0) + link.length_km
    return km


def _speed_map(group: Group, ground: Ground) -> Chart:
    """It opens at the time when the queues are longest."""
    result, column = group.result, {link.id: index for index, link in enumerate(group.links)}
    whole_s = len(result.controls) * result.dt_s
    steps = max(round(_FRAME_S * np.ceil(whole_s / _FRAME_S / _MOST_FRAMES) / result.dt_s), 1)
    columns, ids = [column[link.id] for link in ground.cells], [link.id for link in ground.cells]
    series = {run: Series(run.result, run.trace, steps) for run in (group.reference, group.best)}
    speeds = {run: each.speed_km_h[:, columns] for run, each in series.items()}
    free, lengths = np.array([(link.free_speed_km_h, link.length_km) for link in ground.cells]).T
    frame = int(((1 - speeds[group.reference] / free) @ lengths).argmax())
    x, y = np.vstack([np.vstack([ground.lines[id_], [np.nan, np.nan]]) for id_ in ids]).T
    places, furniture = [group.road.place(link) for link in ground.cells], _furniture(ground)
    panels = []
    for run, speed in speeds.items():
        still = ground.speeds(dict(zip(ids, speed[frame].tolist(), strict=True)))
        in_units = speed / group.units.km, free / group.units.km, group.units.speed
        roads = Roads(x, y, places, *in_units, [least for least, _ in CLASSES], still)
        panels.append(Panel(run.label, Axis(kind="map"), Axis(kind="map"), [roads, *furniture]))
    edges = series[group.reference].edges_s
    frames = [f"{clock(start)}–{clock(end)}" for start, end in pairwise(edges)]
    caption = (
        f"Speed over {duration(steps * result.dt_s)}, as a share of the free speed; at first for "
        f"{frames[frame]}, when the queues are longest. Each direction is drawn on its right-hand side."
    )
    return replace(ground.chart(panels, caption), columns=2, height=560, frames=frames, frame=frame)


def _furniture(ground: Ground) -> list[Line]:
    """A scale, and the longest routes' names, each at the place that is farthest from other names."""
    routes: dict[str, list[Array]] = {}
    for name, stretches in ground.road.corridors.items():
        cells = (band.link.id for stretch in stretches for band in stretch if band.link)
        route = name if name.split()[-2:-1] == ["to"] else name.rpartition(" ")[0] or name
        routes.setdefault(route, []).extend(ground.shapes[id_][0] for id_ in cells if id_ in ground.shapes)
    names = sorted((name for name in routes if routes[name]), key=lambda name: -len(routes[name]))[
        :_MOST_NAMES
    ]
    spots = [np.mean([shape[0] for shape in ground.shapes.values()], axis=0)]
    for points in (np.array(routes[name]) for name in names):
        spots.append(points[np.linalg.norm(points[:, None] - spots, axis=2).min(axis=1).argmax()])
    x, y = np.array(spots[1:]).reshape(-1, 2).T
    return [*ground.scale(), Line("", INK, x, y, "names", 3, names)]


def _region_map(ground: Ground, regions: Mapping[str, str]) -> Chart:
    shapes: dict[str, list[Array]] = {}
    for link in ground.cells:
        shapes.setdefault(regions.get(link.id, ""), []).append(ground.shapes[link.id])
    marks = [
        line
        for index, (name, own) in enumerate(shapes.items())
        for line in path([(shape, name) for shape in own], "", colour(index), "line")
    ]
    x, y = np.array([_most_central(np.vstack(own)) for own in shapes.values()]).T
    marks += [*ground.scale(), Line("", INK, x, y, "tags", 3, list(shapes))]
    panel = Panel(counted(len(shapes), "region"), Axis(kind="map"), Axis(kind="map"), marks)
    return Chart("region-map", "The regions", "Each has one agent. North is up.", [panel], 1, 560)


def _most_central(points: Array) -> Array:
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
