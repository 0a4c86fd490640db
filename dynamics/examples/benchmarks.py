"""The built-in scenarios for judging control on METANET and SUMO."""

import math
from dataclasses import replace

import numpy as np

from ..scenario import Profile, Scenario
from .builder import HOUR, Builder, peak


def hegyi() -> Scenario:
    """The benchmark of Hegyi (2004), with the demands and first state of sym-metanet's example."""
    times = np.arange(0, 2.5 * HOUR, 10.0)

    def demand(hours: tuple[float, ...], veh_h: tuple[float, ...]) -> Profile:
        values = np.interp(times / HOUR, hours, veh_h)
        changes = np.flatnonzero(np.diff(values, prepend=-1))
        return Profile(tuple(times[changes].tolist()), tuple(values[changes].tolist()))

    free_speed, critical, jam, exponent = 102.0, 33.5, 180.0, 1.867
    capacity = critical * free_speed * math.exp(-1 / exponent)
    road = Builder(free_speed, capacity / (jam - capacity / free_speed), capacity)
    first_state = zip((22, 22, 22.5, 24, 30, 32), (80.0, 80.0, 78.0, 72.5, 66.0, 62.0), strict=True)
    for cell, (density, speed) in enumerate(first_state):
        road.mainline(id_ := f"km-{cell}", f"n{cell}", f"n{cell + 1}", 1.0, 2)
        road.links[id_] = replace(road.links[id_], initial_veh=2.0 * density, initial_speed_km_h=speed)
    road.entrance("entrance", "n0", 2, demand((2.0, 2.25), (3500, 1000)))
    road.on_ramp("ramp", "n4", demand((0.0, 0.15, 0.35, 0.5), (500, 1500, 1500, 500)))
    road.links["entrance"] = replace(road.links["entrance"], capacity_veh_h=4000.0)
    road.links["ramp"] = replace(road.links["ramp"], capacity_veh_h=2000.0, storage_veh=100.0)
    return road.scenario("hegyi", 0, 2.5, dt_s=10)


def jam_wave() -> Scenario:
    """A burst from a connector that has no meter. On METANET its jam travels up the 20 km of signs."""
    road = Builder(free_speed_km_h=130.0, wave_speed_km_h=15.0)
    for cell in range(20):
        road.mainline(id_ := f"km-{cell}", f"n{cell}", f"n{cell + 1}", 1.0, 2)
        road.links[id_] = replace(road.links[id_], initial_veh=36.0)
    road.entrance("entrance", "n0", 2, Profile((7 * HOUR, 8.25 * HOUR), (3600.0, 2000.0)))
    burst = Profile((7 * HOUR, 7.25 * HOUR, 7.5 * HOUR), (100.0, 1200.0, 100.0))
    road.on_ramp("connector", "n17", burst, lanes=2)
    road.links["connector"] = replace(road.links["connector"], meter=False)
    return road.scenario("jam-wave", 7, 9, dt_s=10)


def merge() -> Scenario:
    """Two lanes and two on-ramps. The second merge is overloaded, and its queue blocks an off-ramp."""
    road = Builder()
    for cell, length_km in enumerate((0.5, 0.5, 0.5, 0.3, 0.4, 0.4)):
        road.mainline(f"main-{cell + 1}", f"n{cell}", f"n{cell + 1}", length_km, 2)
    road.entrance("entrance", "n0", 2, peak(2600, 3100, 7, 7.75))
    road.on_ramp("on-1", "n1", peak(300, 500, 7, 7.75))
    road.off_ramp("off", "main-3", 0.3)
    road.on_ramp("on-2", "n4", peak(1000, 1900, 7, 7.75), lanes=2)
    road.links["on-2"] = replace(road.links["on-2"], storage_veh=150.0)
    return road.scenario("merge", 7, 8, dt_s=10)


def three_bottlenecks() -> Scenario:
    """Two lanes and three interchanges, each with an exit and then two short on-ramps.

    The second merge of each is overloaded by more than its own ramp can store, and its queue blocks the exit.
    """
    road = Builder()
    for cell, length_km in enumerate((0.4, *(0.3, 0.35, 0.35, 0.3) * 3)):
        road.mainline(f"main-{cell + 1}", f"n{cell}", f"n{cell + 1}", length_km, 2)
    road.entrance("entrance", "n0", 2, peak(2500, 3300, 7, 7.75))
    for number, tops in enumerate(((750, 850), (650, 750), (650, 750))):
        road.off_ramp(f"off-{number + 1}", f"main-{4 * number + 1}", 0.3)
        for place, (letter, top) in enumerate(zip("ab", tops, strict=True), start=4 * number + 2):
            road.on_ramp(id_ := f"on-{number + 1}{letter}", f"n{place}", peak(0.6 * top, top, 7, 7.75))
            road.links[id_] = replace(road.links[id_], storage_veh=40.0)
    return road.scenario("three-bottlenecks", 7, 8, dt_s=10)
