"""A scenario as arrays, in vehicles and steps.

Cells, sources and inlets are all *elements*: a source is a cell that is crossed in one step and has no
limit on its room. An element's outflow divides among its *turns*. A turn ends in a cell or in an outlet;
the share that takes no turn leaves the network.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .scenario import Array, Event, Link, LinkKind, Profile, Scenario

Indices = NDArray[np.int64]

LONGEST_DEFAULT_STEP_S = 7.5
_DEFAULT_STEPS_S = (LONGEST_DEFAULT_STEP_S, 6.0, 5.0, 4.0, 3.0, 2.5, 2.0, 1.5, 1.0, 0.5, 0.25, 0.1)
_ROUNDING = 1e-9


class Road(NamedTuple):
    """What compiled code needs of a network over a run of steps. Series are [step, element or turn].

    Elements are numbered cells first, then sources, then inlets. Targets of turns are numbered cells
    first, then outlets.
    """

    cells: int
    stores: int  # cells and sources: the elements that hold vehicles
    outlets: int
    turn_from: Indices  # ascending
    turn_to: Indices
    split: Array  # [step, turn]
    speed: Array  # [step, store] share of its vehicles that can leave in a step; 1 for a source
    capacity: Array  # [step, store] vehicles a step
    wave: Array  # [step, cell]
    jam: Array  # [step, cell] vehicles
    arrivals: Array  # [step, store] vehicles a step; 0 for a cell
    inlets: int
    threshold: Array | None = None  # [step, cell] the load at which each breaks down; None: its capacity

    @property
    def steps(self) -> int:
        return len(self.speed)

    def during(self, first: int, steps: int) -> "Road":
        series: tuple[str, ...] = ("split", "speed", "capacity", "wave", "jam", "arrivals")
        series += () if self.threshold is None else ("threshold",)
        return self._replace(**{name: getattr(self, name)[first : first + steps] for name in series})


@dataclass(frozen=True)
class Network:
    """A scenario with a step length, and the numbering of its elements."""

    scenario: Scenario
    dt_s: float
    cells: tuple[Link, ...]
    sources: tuple[Link, ...]
    inlets: tuple[Link, ...]
    outlets: tuple[Link, ...]
    turn_from: Indices
    turn_to: Indices
    shares: tuple[Profile, ...]

    @property
    def stores(self) -> tuple[Link, ...]:
        return self.cells + self.sources

    @property
    def initial_vehicles(self) -> Array:
        return np.array([link.initial_veh for link in self.stores], dtype=float)

    def road(self, start_s: float, steps: int, *, as_forecast: bool = False) -> Road:
        """The arrays for `steps` steps from `start_s`, with profiles read at the middle of each step.

        `as_forecast` leaves out the unforeseen events that have not yet happened at `start_s`.
        """
        times = start_s + (np.arange(steps) + 0.5) * self.dt_s
        return self.road_at(times, start_s if as_forecast else math.inf)

    def road_at(self, times: Array, known_s: float = math.inf) -> Road:
        """With a row for each of these times, and without the unforeseen events after `known_s`."""
        steps, hours = len(times), self.dt_s / 3600
        events: dict[str, list[Event]] = defaultdict(list)
        for event in sorted(self.scenario.events, key=lambda event: event.time_s):
            if event.forecast or event.time_s <= known_s:
                events[event.link].append(event)

        def series(links: tuple[Link, ...], quantity: str) -> Array:
            table = np.empty((steps, len(links)))
            table[:] = [getattr(link, quantity, 1.0) for link in links]
            for column, link in enumerate(links):
                for event in events.get(link.id, ()):
                    if (value := getattr(event, quantity)) is not None:
                        table[times >= event.time_s, column] = value
            return table

        cells = len(self.cells)
        length = np.array([link.length_km for link in self.cells])
        speed = np.ones((steps, len(self.stores)))
        speed[:, :cells] = np.minimum(series(self.cells, "free_speed_km_h") * hours / length, 1.0)
        arrivals = np.zeros_like(speed)
        for column, link in enumerate(self.sources, start=cells):
            if link.id in self.scenario.demands:
                arrivals[:, column] = self.scenario.demands[link.id].at(times) * hours
        arrivals[:, cells:] *= series(self.sources, "demand_factor")
        split = np.empty((steps, len(self.shares)))
        for column, share in enumerate(self.shares):
            split[:, column] = share.at(times)
        return Road(
            cells=cells,
            stores=len(self.stores),
            outlets=len(self.outlets),
            inlets=len(self.inlets),
            turn_from=self.turn_from,
            turn_to=self.turn_to,
            split=split,
            speed=speed,
            capacity=series(self.stores, "capacity_veh_h") * hours,
            wave=np.minimum(series(self.cells, "wave_speed_km_h") * hours / length, 1.0),
            jam=series(self.cells, "jam_density_veh_km") * length,
            arrivals=arrivals,
        )


def longest_stable_step(scenario: Scenario) -> tuple[float, Link]:
    """The longest step in seconds in which no vehicle or wave crosses a whole cell, and that cell."""
    fastest = {
        link.id: max(link.free_speed_km_h, link.wave_speed_km_h)
        for link in scenario.links
        if link.kind is LinkKind.MAINLINE
    }
    for event in scenario.events:
        if event.link in fastest:
            speeds = (fastest[event.link], event.free_speed_km_h or 0.0, event.wave_speed_km_h or 0.0)
            fastest[event.link] = max(speeds)
    crossing = {id_: 3600 * scenario.link[id_].length_km / speed for id_, speed in fastest.items()}
    shortest = min(crossing, key=crossing.__getitem__)
    return crossing[shortest], scenario.link[shortest]


def choose_step(scenario: Scenario, dt_s: float | None = None) -> float:
    """The given step or the scenario's, checked; or else the longest stable one that divides a minute."""
    limit, link = longest_stable_step(scenario)
    step = dt_s if dt_s is not None else scenario.dt_s
    if step is None:
        step = next((s for s in _DEFAULT_STEPS_S if s <= limit + _ROUNDING), _DEFAULT_STEPS_S[-1])
    if step > limit + _ROUNDING:
        raise InputError(
            f"a step of {step:g} s is too long: traffic crosses this link ({link.length_km * 1000:.0f} m) "
            f"in {limit:.2f} s; use a step of at most {math.floor(limit * 100) / 100:g} s, or a longer link",
            scenario.file or scenario.name,
            f"link {link.id}",
        )
    return step


def slowed_to(scenario: Scenario, dt_s: float) -> Scenario:
    """With no speed that would cross a cell in less than that step."""

    def slowed(each: Any, link: Link) -> Any:
        most = 3600 * link.length_km / dt_s if link.kind is LinkKind.MAINLINE else math.inf
        speeds = {name: getattr(each, name) or 0.0 for name in ("free_speed_km_h", "wave_speed_km_h")}
        return replace(each, **{name: most for name, speed in speeds.items() if speed > most})

    events = tuple(slowed(event, scenario.link[event.link]) for event in scenario.events)
    return replace(scenario, links=tuple(slowed(link, link) for link in scenario.links), events=events)


def layout_of(network: Network) -> Network:
    """The road and its equipment, with nothing of any day: no demand or event, and nobody who turns off."""
    scenario = replace(network.scenario, demands={}, splits={}, events=(), sumo=None, file="")
    ways = np.bincount(network.turn_from)[network.turn_from]
    return replace(
        network, scenario=scenario, shares=tuple(Profile.constant(1 / count) for count in ways.tolist())
    )


def build_network(scenario: Scenario, dt_s: float | None = None) -> Network:
    def of_kind(*kinds: LinkKind) -> tuple[Link, ...]:
        return tuple(link for link in scenario.links if link.kind in kinds)

    cells, sources = of_kind(LinkKind.MAINLINE), of_kind(LinkKind.ENTRANCE, LinkKind.ON_RAMP)
    inlets, outlets = of_kind(LinkKind.INLET), of_kind(LinkKind.OUTLET)
    target = {link.id: index for index, link in enumerate(cells + outlets)}
    turns = [
        (index, target[way], share)
        for index, link in enumerate(cells + sources + inlets)
        for way, share in scenario.turns[link.id].items()
        if way in target
    ]
    return Network(
        scenario=scenario,
        dt_s=choose_step(scenario, dt_s),
        cells=cells,
        sources=sources,
        inlets=inlets,
        outlets=outlets,
        turn_from=np.array([turn[0] for turn in turns], dtype=np.int64),
        turn_to=np.array([turn[1] for turn in turns], dtype=np.int64),
        shares=tuple(turn[2] for turn in turns),
    )


def main_road(network: Network) -> tuple[dict[int, int], dict[int, int]]:
    """The cell after each store, and the cell before each cell: the widest, where there are several."""
    cells, stores = len(network.cells), network.stores
    turns = zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True)
    inner = [(feeder, fed) for feeder, fed in turns if feeder < len(stores) and fed < cells]
    onward = dict(sorted(inner, key=lambda turn: stores[turn[1]].capacity_veh_h))
    by_feeder = sorted(inner, key=lambda turn: stores[turn[0]].capacity_veh_h)
    return onward, {fed: feeder for feeder, fed in by_feeder if feeder < cells}
