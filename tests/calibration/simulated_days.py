"""Detector files of a small road whose truth is known: one lane drop, and demand that creeps up to it."""

from dataclasses import replace
from functools import cache

import numpy as np

import rampmesh
from rampmesh.calibration.speed_map import SpeedMap, places_on
from rampmesh.dynamics.scenario import Event, Link, LinkKind, Profile, Scenario
from rampmesh.formats.files.clock import format_clock

CELLS = [f"c{index}" for index in range(10)]
NARROW, CAPACITY, START_S, PERIODS = "c7", 4000.0, 6 * 3600.0, 48


def _cell(index):
    lanes = 2 if index >= CELLS.index(NARROW) else 3
    ends = f"n{index}", f"n{index + 1}"
    return Link(CELLS[index], LinkKind.MAINLINE, *ends, 0.7, lanes, 2000 * lanes, 100, 20, 120 * lanes)


ROAD = Scenario(
    "lane drop",
    (Link("in", LinkKind.ENTRANCE, None, "n0", lanes=3, capacity_veh_h=6000), *map(_cell, range(10))),
    {"in": Profile.constant(3000.0)},
    start_s=START_S,
    end_s=START_S + 300 * PERIODS,
    dt_s=20.0,
)
FITTED = {"2025-03-03": (4450.0,), "2025-03-04": (4600.0,), "2025-03-05": (4520.0,)}
CRASH = (Event(START_S + 600, "c4", capacity_veh_h=1500), Event(START_S + 2400, "c4", capacity_veh_h=6000))


def day(peak=4500.0, events=()):
    flows = np.interp(np.arange(PERIODS), [0, 6, 15, 16, 24, 28], [3000, 3900, 3990, peak, peak, 2500])
    times = tuple((START_S + 300 * np.arange(PERIODS)).tolist())
    return replace(
        ROAD, demands={"in": Profile(times, tuple(np.minimum(flows, peak).tolist()))}, events=events
    )


@cache
def simulated(peak=4500.0, events=(), plant="linknode"):
    """The run, and what perfect detectors on every cell saw of it."""
    run = rampmesh.run(day(peak, events), controller="none", plant=plant)
    places = places_on(ROAD, {cell: (cell,) for cell in CELLS}, dict.fromkeys(CELLS, 100.0))
    empty = np.zeros((1, PERIODS, len(CELLS)))
    return run, SpeedMap(places, START_S, 300.0, empty, empty).seen_in_run(run, run.trace)


def write(path, days, change=lambda date, cell, period, flow, speed: (flow, speed)):
    """`days` has the arguments of `simulated` by date. Readings are 1 % off."""
    chance, lines = np.random.default_rng(0), ["time,link_id,flow_veh_h,speed_km_h"]
    for date, arguments in days.items():
        seen = simulated(*arguments)[1]
        for (period, at), flow in np.ndenumerate(seen.flow_veh_h[0]):
            true = np.array([flow, seen.speed_km_h[0, period, at]])
            flow, speed = change(date, CELLS[at], period, *(true * chance.normal(1, 0.01, 2)))
            lines.append(f"{date} {format_clock(seen.times_s[period])},{CELLS[at]},{flow:.0f},{speed:.1f}")
    path.write_text("\n".join(lines))
    return str(path)
