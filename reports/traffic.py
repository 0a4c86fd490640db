"""What happened on the road, and what the meters and signs showed."""

import math
from dataclasses import replace

import numpy as np

from ..results.ramps import storage_veh
from ..results.realism import is_calibrated
from .bottlenecks import bottleneck_table
from .charts import (
    ALARM,
    INK,
    LIGHT_TO_DARK,
    SLOW_TO_FAST,
    Axis,
    Chart,
    Field,
    Line,
    Panel,
    Scale,
    Section,
    Table,
)
from .roadmap import RoadMap, link_label
from .runs import Group, Run
from .wording import duration

_SHOWN_RAMPS, _MOST_RAMPS, _MOST_CORRIDORS = 6, 60, 20
_DENSITY = "density", "density_veh_km_lane"
_LIMITS = ("#2a0a3a", "#6b2177", "#b5367a", "#ee6a5e", "#fbb77c")


def traffic_sections(group: Group) -> list[Section]:
    road, interval = group.road, duration(group.interval_steps * group.result.dt_s)
    reading = "Traffic moves up the diagram; a queue is a dark patch that grows downwards. "
    if road.corridors:
        reading += f"Of the corridors with the most delay, {_MOST_CORRIDORS} at most are here. "
    elif len(road.stretches) > 1:
        reading += "The main route is at the bottom, and each other branch is a band of its own above it. "
    km, length, speeds = group.units
    fastest = max(band.link.free_speed_km_h for band in road.bands if band.link) / km
    densest = max(np.nanmax(series.density_veh_km_lane) for series in group.series.values()) * km
    speed = Scale("Speed", speeds, 0.0, 10 * math.ceil(fastest / 10), SLOW_TO_FAST)
    density = Scale(
        "Density", f"veh/{length} a lane", 0.0, 10 * max(math.ceil(densest / 10), 3), LIGHT_TO_DARK
    )
    means = f"Means over {interval}."
    traffic: list[Chart | Table] = [
        *bottleneck_table(road, {run.label: [run.outcome.bottlenecks_veh_h] for run in group.runs}),
        _diagram(group, road, group.runs, ("speed", "speed_km_h"), speed, reading + means),
        *([] if road.corridors else [_diagram(group, road, group.runs, _DENSITY, density, means)]),
        *_queues(group, interval),
    ]
    sections = [Section("Traffic", traffic)]
    if group.controlled:
        signs = Scale("Speed limits", speeds, 0.0, speed.high, _LIMITS)
        controls = [_rates(group, interval), _limits(group, road, signs, interval), *_splits(group, interval)]
        sections.append(Section("Controls", controls))
    return sections


def _events(group: Group, road: RoadMap) -> list[Line]:
    """Where and when the scenario changes a mainline link, such as for a crash."""
    middle = {band.link.id: (band.low + band.high) / 2 for band in road.bands if band.link}
    start_s, end_s = group.result.times_s[[0, -1]]
    events = [e for e in road.scenario.events if e.link in middle and start_s <= e.time_s <= end_s]
    if is_calibrated(road.scenario):  # these are a part of how the day was fitted, and no incidents
        from ..calibration.unknowns import BEYOND, LOSS

        events = [event for event in events if event.description not in (BEYOND, LOSS)]
    times, places = [event.time_s for event in events], [middle[event.link] for event in events]
    notes = [
        f"{event.description or 'a change'} on {link_label(road.scenario.link[event.link])}"
        for event in events
    ]
    return [Line("event", INK, times, places, "crosses", 1, notes)] if events else []


def _diagram(
    group: Group, road: RoadMap, runs: tuple[Run, ...], names: tuple[str, str], scale: Scale, caption: str
) -> Chart:
    """`names` are the chart's and that of the quantity in a Series."""
    if road.corridors:
        delay = dict.fromkeys(road.corridors, 0.0)
        for link, hours in zip(group.links, group.reference.trace.delay_veh_h.tolist(), strict=True):
            delay[link.corridor or ""] = delay.get(link.corridor or "", 0.0) + hours
        panels = [
            replace(panel, title=f"{name}: {panel.title}")
            for name in sorted(road.corridors, key=lambda name: -delay[name])[:_MOST_CORRIDORS]
            for panel in _diagram(group, road.corridor(name), runs, names, scale, caption).panels
        ]
        return Chart(names[0], scale.title, caption, panels, 1, 460, scale, choose=True)
    bands, column = road.bands, {link.id: index for index, link in enumerate(group.links)}
    edges = [bands[0].low, *(band.high for band in bands)]
    columns = [column[band.link.id] if band.link else -1 for band in bands]
    factor = group.units.km if names[0] == "density" else 1 / group.units.km
    waited, served = group.best.trace.delay_veh_h, group.baseline.trace.flow.sum(axis=0)
    busiest = [group.links[column] for column in np.lexsort((-served, -waited.round()))]
    panels = []
    for run in runs:
        series = group.series[run]
        values = getattr(series, names[1]).T[columns] * factor
        values[np.array(columns) < 0] = np.nan
        field = Field(series.edges_s, edges, values, [band.label for band in bands])
        marks: list[Field | Line] = [field, *_events(group, road)]
        panels.append(
            Panel(run.label, group.clock, road.axis, marks, road.landmarks(group.regions(run), busiest))
        )
    height = 380 if len(road.stretches) == 1 else min(380 + 40 * len(road.stretches), 640)
    return Chart(names[0], scale.title, caption, panels, 2, height, scale)


def _queues(group: Group, interval: str) -> list[Chart]:
    sources = [column for column, link in enumerate(group.links) if link.is_source]
    longest = np.max([series.queue_veh.max(axis=0) for series in group.series.values()], axis=0)
    panels = []
    for column in sorted(sources, key=lambda column: -round(longest[column], 1))[:_MOST_RAMPS]:
        marks = [
            Line(run.label, run.colour, series.edges_s, series.queue_veh[:, column], "steps", 1)
            for run, series in group.series.items()
        ]
        storages = {storage_veh(run.result, group.links[column]) for run in group.controlled or group.runs}
        for storage in sorted(storage for storage in storages if storage is not None):
            marks.append(Line("storage", ALARM, group.clock.span or (), [storage] * 2, "dashed", 1))
        top = 1.05 * max(5.0, longest[column], *filter(None, storages))
        axis = Axis("vehicles", span=(0.0, top), unit="veh")
        panels.append(Panel(group.source_label(column), group.clock, axis, marks))
    caption = f"The most vehicles that waited, in each {interval}. The longest queues come first."
    caption += _left_out(len(sources))
    if any(run.result.settings.get("actuators") == "ideal" for run in group.controlled):
        caption += " Ideal actuators ignore storage: use --actuators field to keep to it."
    return [Chart("queues", "Ramp queues", caption, panels, 3, 190, shown=_SHOWN_RAMPS)] if panels else []


def _rates(group: Group, interval: str) -> Chart | str:
    metered = sum((~np.isnan(run.result.controls)).sum(axis=0) for run in group.controlled)
    held = np.max([run.trace.delay_veh_h for run in group.controlled], axis=0)
    columns = [c for c, link in enumerate(group.links) if link.is_source and np.asarray(metered)[c]]
    if not columns:
        return "No meter was switched on."
    panels = []
    for column in sorted(columns, key=lambda column: -held[column])[:_MOST_RAMPS]:
        free = group.series[group.baseline]
        flow = free.flow_veh_h[:, column]
        marks = [Line("flow with no control", group.baseline.colour, free.edges_s, flow, "steps", 0)]
        for run in group.controlled:
            passed = group.series[run].metered_flow_veh_h[:, column]
            marks.append(Line(run.label, run.colour, free.edges_s, passed, "steps", 0))
        panels.append(Panel(group.source_label(column), group.clock, Axis("veh/h", unit="veh/h"), marks))
    caption = (
        f"The mean flow that passed while the meter was on, in each {interval}; no line means that it was "
        "off. The rate shown, in controls.csv, is higher when the ramp is empty or the merge is full. The "
        "ramps where drivers waited most come first."
    ) + _left_out(len(columns))
    return Chart("rates", "Flow through the meters", caption, panels, 3, 190, shown=_SHOWN_RAMPS)


def _left_out(ramps: int) -> str:
    return f" These are {_MOST_RAMPS} of {ramps}." * (ramps > _MOST_RAMPS)


def _limits(group: Group, road: RoadMap, scale: Scale, interval: str) -> Chart | str:
    cells = np.array([not link.is_source for link in group.links])
    runs = tuple(run for run in group.controlled if not np.isnan(group.series[run].control[:, cells]).all())
    if not runs:
        return "No speed limit was shown."
    caption = f"The mean limit while one was shown, in each {interval}; blank means none."
    if others := [run.label for run in group.controlled if run not in runs]:
        caption += f" No limit was shown in: {'; '.join(others)}."
    return _diagram(group, road, runs, ("limits", "control"), scale, caption)


def _splits(group: Group, interval: str) -> list[Chart]:
    scenario, free = group.result.scenario, group.series[group.baseline]
    middles_s = (free.edges_s[:-1] + free.edges_s[1:]) / 2
    panels = []
    for turn in dict.fromkeys(turn for run in group.controlled for turn in run.result.splits):
        usual = scenario.splits[turn].at(middles_s) if turn in scenario.splits else 0 * middles_s
        marks = [Line(group.baseline.label, group.baseline.colour, free.edges_s, 100 * usual, "steps", 1)]
        for run in group.controlled:
            if (ratio := group.series[run].splits.get(turn)) is not None:
                marks.append(Line(run.label, run.colour, free.edges_s, 100 * ratio, "steps", 1))
        title = " → ".join(link_label(scenario.link[id_]) for id_ in turn)
        panels.append(Panel(title, group.clock, Axis("share, %", span=(0.0, 100.0), unit="%"), marks))
    caption = (
        f"The mean share of the traffic that was sent each way, in each {interval}; "
        "no line means that drivers went their usual ways."
    )
    return [Chart("splits", "Diversions", caption, panels, 2, 190, shown=_SHOWN_RAMPS)] if panels else []
