"""The built-in scenarios. All demands are invented."""

from collections.abc import Callable
from dataclasses import replace

from ..scenario import Event, Scenario
from .benchmarks import hegyi, jam_wave, merge, three_bottlenecks
from .builder import HOUR, Builder, peak
from .days import another_day
from .ladders import detour, ladder, seven_roads, seven_roads_congested

MILE_KM = 1.609344


def twelve_mile() -> Scenario:
    """The network of Reilly and Bayen's first experiment: 12 cells, 4 lanes, 3 on-ramps and 2 off-ramps.

    The paper gives neither the ramps' places nor the demands. Here the last merge is overloaded, and its
    queue grows back over both off-ramps.
    """
    road = Builder(free_speed_km_h=60 * MILE_KM, wave_speed_km_h=15 * MILE_KM)
    for mile in range(12):
        road.mainline(f"mile-{mile + 1}", f"n{mile}", f"n{mile + 1}", MILE_KM, 4)
    road.entrance("entrance", "n0", 4, peak(5200, 7200, 7, 8.5))
    road.on_ramp("on-1", "n2", peak(400, 700, 7, 8.5))
    road.on_ramp("on-2", "n6", peak(600, 1600, 7, 8.5), lanes=2)
    road.on_ramp("on-3", "n10", peak(1000, 3000, 7, 8.5), lanes=2)
    road.off_ramp("off-1", "mile-5", 0.2)
    road.off_ramp("off-2", "mile-9", 0.2)
    return road.scenario("twelve-mile", 7, 9, dt_s=60)


def commute() -> Scenario:
    """Ten kilometres with five interchanges and a lane drop, over a morning peak."""
    road = Builder()
    for cell in range(20):
        road.mainline(f"km-{cell / 2:g}", f"n{cell}", f"n{cell + 1}", 0.5, 4 if cell < 17 else 3)
    road.entrance("entrance", "n0", 4, peak(3600, 6400, 6.5, 8.5))
    for number, (cell, top, leaving) in enumerate(
        [(3, 800, 0.08), (6, 900, 0.12), (9, 850, 0.12), (12, 900, 0.15), (15, 900, 0.15)], start=1
    ):
        road.off_ramp(f"off-{number}", f"km-{(cell - 1) / 2:g}", leaving)
        road.on_ramp(f"on-{number}", f"n{cell + 1}", peak(400, 1.25 * top, 6.5, 8.5), lanes=2)
    return road.scenario("commute", 6.5, 9, dt_s=15)


def incident() -> Scenario:
    """The commute, with a crash that blocks a lane for 20 minutes and that no forecast foresees."""
    crash = Event(7 * HOUR, "km-7", capacity_veh_h=5000, forecast=False, description="a crash")
    cleared = Event(7 * HOUR + 1200, "km-7", capacity_veh_h=8000, forecast=False, description="cleared")
    return replace(commute(), name="incident", events=(crash, cleared))


def interchange() -> Scenario:
    """A freeway that divides into two branches, which merge again: its subnetworks form a cycle."""
    road = Builder()
    road.stretch("west", "a", "b", cells=4, cell_km=0.6, lanes=4)
    road.stretch("north", "b", "c", cells=5, cell_km=0.6, lanes=3)
    road.stretch("south", "b", "c", cells=6, cell_km=0.6, lanes=2)
    road.stretch("east", "c", "d", cells=4, cell_km=0.6, lanes=3)
    road.turn("west-4", "north-1", 0.6)
    road.entrance("entrance", "a", 4, peak(3800, 6400, 7, 8.5))
    road.on_ramp("on-west", "west2", peak(300, 700, 7, 8.5))
    road.on_ramp("on-north", "north4", peak(400, 1000, 7, 8.5), lanes=2)
    road.on_ramp("on-south", "south5", peak(300, 800, 7, 8.5))
    road.off_ramp("off-north", "north-3", 0.25)
    road.off_ramp("off-south", "south-4", 0.25)
    return road.scenario("interchange", 7, 9, dt_s=15)


def diversion() -> Scenario:
    """A crash that nobody foresees, on a freeway beside a longer bypass that few drivers take."""
    road = Builder()
    road.stretch("approach", "a", "fork", cells=6, cell_km=0.5, lanes=3)
    road.stretch("freeway", "fork", "join", cells=8, cell_km=0.5, lanes=3)
    road.stretch("bypass", "fork", "join", cells=12, cell_km=0.5, lanes=1)
    road.stretch("onward", "join", "end", cells=4, cell_km=0.5, lanes=4)
    road.turn("approach-6", "bypass-1", 0.05)
    road.entrance("entrance", "a", 3, peak(4000, 5200, 7, 8.5))
    road.on_ramp("on-approach", "approach4", peak(400, 800, 7, 8.5))
    road.on_ramp("on-freeway", "freeway3", peak(200, 500, 7, 8.5))
    road.on_ramp("on-bypass", "bypass6", peak(200, 400, 7, 8.5))
    road.off_ramp("off-approach", "approach-3", 0.15)
    crash = Event(7.5 * HOUR, "freeway-6", capacity_veh_h=3000, forecast=False, description="a crash")
    cleared = Event(8 * HOUR, "freeway-6", capacity_veh_h=6000, forecast=False, description="cleared")
    return road.scenario("diversion", 7, 9, (crash, cleared), dt_s=15)


EXAMPLES: dict[str, Callable[[], Scenario]] = {
    "commute": commute,
    "commute-monday": lambda: another_day(commute(), "commute-monday", 1),
    "commute-tuesday": lambda: another_day(commute(), "commute-tuesday", 2),
    "commute-wednesday": lambda: another_day(commute(), "commute-wednesday", 3),
    "detour": detour,
    "diversion": diversion,
    "hegyi": hegyi,
    "incident": incident,
    "interchange": interchange,
    "jam-wave": jam_wave,
    "ladder": ladder,
    "merge": merge,
    "seven-roads": seven_roads,
    "seven-roads-congested": seven_roads_congested,
    "three-bottlenecks": three_bottlenecks,
    "twelve-mile": twelve_mile,
}
