"""SUMO as the plant, on a generated network or on the user's own."""

import math
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import numpy as np

from ...dynamics.network import Network
from ...dynamics.readings import VEHICLE_KM, vehicles_when_covered
from ...dynamics.scenario import Array
from ...dynamics.sumo_corridor import SumoCorridor
from ...errors import InputError
from ..settings import Settings
from . import Stretch
from .sumo_network import generate, spacing_and_headway
from .sumo_process import load_libsumo, loop_id, netconvert, start

_YELLOW_S = 2.0
_FASTEST_DRIVER = 1.25  # times the limit
_CRAWL_M_S = 0.5
_QUEUED = 0.5  # of the limit
_STEPS_PREPARED = 500


class Meter:
    """A signal that is green while it owes the ramp a vehicle, and red until it owes the next."""

    def __init__(self, sumo: Any, signal: str) -> None:
        self._sumo, self._signal = sumo, signal
        lanes = sumo.trafficlight.getControlledLanes(signal)
        self._links, self._lanes = len(lanes), len(set(lanes))
        self._approaches = {sumo.lane.getEdgeID(lane) for lane in lanes}
        self._waiting: set[str] | None = None
        self._owed, self._stopping_s, self._shown = 0.0, 0.0, ""
        self.release()

    def release(self) -> None:
        self._waiting, self._owed, self._stopping_s = None, 1.0, 0.0
        self._show("G")

    def tick(self, vehicles: float, seconds: float) -> None:
        """Let `vehicles` more pass in the next `seconds`. Whoever passes in excess is deducted later."""
        edge = self._sumo.edge
        waiting = {vehicle for name in self._approaches for vehicle in edge.getLastStepVehicleIDs(name)}
        passed, self._waiting = len((self._waiting or set()) - waiting), waiting
        self._owed = min(self._owed + vehicles - passed, 2.0 * self._lanes + vehicles)
        self._stopping_s = 0.0 if self._owed >= 1 else self._stopping_s + seconds
        self._show("G" if not self._stopping_s else "y" if self._stopping_s <= _YELLOW_S else "r")

    def _show(self, colour: str) -> None:
        if colour != self._shown:
            self._sumo.trafficlight.setRedYellowGreenState(self._signal, colour * self._links)
            self._shown = colour


class Census:
    """Where every vehicle is. One belongs to its source from when it is due until it is on the mainline."""

    def __init__(self, sumo: Any, network: Network, corridor: SumoCorridor) -> None:
        self._sumo, self._cells = sumo, len(network.cells)
        column = {link.id: index for index, link in enumerate(network.stores)}
        self._sources = {key: column[id_] for key, id_ in corridor.sources.items()}
        self._edges = [_with_junctions(sumo, corridor.edges[link.id]) for link in network.cells]
        self._mainline = {edge for link in network.cells for edge in corridor.edges[link.id]}
        self._inside: list[set[str]] = [set() for _ in network.cells]
        self._waiting: dict[str, int] = {}
        self._departed: list[str] = []
        self._arrived: list[str] = []
        self._known: set[str] = set()
        self._length_m, self._measured = 0.0, 0
        self.vehicles = np.zeros(len(network.stores))

    @property
    def mean_length_km(self) -> float:
        return self._length_m / self._measured / 1000 if self._measured else VEHICLE_KM

    def note_comings_and_goings(self) -> None:
        """SUMO forgets them after each of its steps."""
        self._departed += self._sumo.simulation.getDepartedIDList()
        self._arrived += self._sumo.simulation.getArrivedIDList()

    def take(self) -> Array:
        """[store] the vehicles that have left since the last count."""
        sumo, left = self._sumo, np.zeros_like(self.vehicles)
        arrived, due = set(self._arrived), {*self._departed, *sumo.simulation.getPendingVehicles()}
        self._arrived, self._departed = [], []
        for vehicle in due - self._known - arrived:
            self._known.add(vehicle)
            self._length_m, self._measured = (
                self._length_m + sumo.vehicle.getLength(vehicle),
                self._measured + 1,
            )
            if (source := self._source_of(sumo.vehicle.getRoute(vehicle))) is not None:
                self._waiting[vehicle] = source
        self._known -= arrived
        lifted, gone = set(sumo.vehicle.getTeleportingIDList()), arrived & self._waiting.keys()
        for cell, edges in enumerate(self._edges):
            inside = self._inside[cell] & lifted  # a vehicle that is being teleported still loses time
            for edge in edges:
                inside.update(sumo.edge.getLastStepVehicleIDs(edge))
            left[cell] = len(self._inside[cell] - inside)
            gone |= self._waiting.keys() & (inside - self._inside[cell])
            self._inside[cell] = inside
        for vehicle in gone:
            left[self._waiting.pop(vehicle)] += 1
        self.vehicles = np.bincount(list(self._waiting.values()), minlength=len(left)).astype(float)
        self.vehicles[: self._cells] = [len(inside) for inside in self._inside]
        return left

    def queues(self) -> Array:
        """[source] those who stand, creep or wait to enter. Who merely drives along a ramp is no queue."""
        vehicle = self._sumo.vehicle
        slow = [
            source
            for id_, source in self._waiting.items()
            if not vehicle.getLaneID(id_) or vehicle.getSpeed(id_) < _QUEUED * vehicle.getAllowedSpeed(id_)
        ]
        return np.bincount(slow, minlength=len(self.vehicles))[self._cells :].astype(float)

    def _source_of(self, route: tuple[str, ...]) -> int | None:
        joins = next((index for index, edge in enumerate(route) if edge in self._mainline), 0)
        key = (route[joins], route[joins - 1] if joins else "")
        return self._sources.get(key, self._sources.get((route[0], "")))


class SumoPlant:
    _running: ClassVar["SumoPlant | None"] = None  # libsumo holds one simulation in a process

    def __init__(self, network: Network, start_s: float, settings: Settings) -> None:
        self._sumo, self._network = load_libsumo(), network
        scenario, dt_s = network.scenario, network.dt_s
        self._name = scenario.file or scenario.name
        lead = round((start_s - scenario.start_s) / dt_s)
        if settings.warm_up is not None:
            lead = min(lead, round(60 * settings.warm_up / dt_s))
        self._time_s = start_s - lead * dt_s
        if SumoPlant._running is not None:
            SumoPlant._running.close()
        self._folder = TemporaryDirectory(prefix="rampmesh-sumo-")
        folder = Path(self._folder.name)
        corridor = scenario.sumo or generate(network, self._time_s, settings.seed, folder, netconvert())
        self._tick_s = float(corridor.options.get("step-length", 1))
        self._ticks = round(dt_s / self._tick_s)
        if abs(self._ticks * self._tick_s - dt_s) > 1e-6:
            cause = f"the step, {dt_s:g} s, is not a multiple of SUMO's, {self._tick_s:g} s"
            raise InputError(cause, self._name, "--dt")
        if any(link.id not in corridor.edges for link in network.cells):
            raise InputError("the cells of a SUMO network cannot be divided", self._name, "--cell-km")
        start(corridor, folder, dt_s, {"begin": self._time_s, "seed": settings.seed % 2**31}, self._name)
        SumoPlant._running = self
        self._equip(corridor)
        self._ahead = network.road(self._time_s, 0)
        self._counts: Counter[str] = Counter()
        self.occupancy = np.empty((0, len(network.stores)))
        self.advance(np.full((lead, len(network.stores)), np.inf))
        self._counts.clear()

    @property
    def vehicles(self) -> Array:
        return self._census.vehicles

    @property
    def figures(self) -> dict[str, float]:
        return {name: self._counts[name] for name in ("teleports", "collisions", "ignored_rates")}

    def advance(self, controls: Array) -> Stretch:
        if SumoPlant._running is not self:
            raise RuntimeError("this SUMO plant is closed: a process can run only one at a time")
        steps, cells = len(controls), len(self._network.cells)
        if self._ahead.steps < steps:
            self._ahead = self._network.road(self._time_s, max(steps, _STEPS_PREPARED))
        road, self._ahead = self._ahead.during(0, steps), self._ahead.during(steps, self._ahead.steps)
        vehicles, flow, self.occupancy = np.empty((3, *controls.shape))
        for step, row in enumerate(controls):
            vehicles[step] = self.vehicles
            self._post_limits(row[:cells], road.speed[step, :cells], road.capacity[step, :cells])
            closed = np.where(road.capacity[step] < 0.999 * self._capacity, road.capacity[step], np.inf)
            try:
                flow[step] = self._run(np.minimum(row, closed))
            except (self._sumo.TraCIException, self._sumo.FatalTraCIError) as error:
                raise InputError(f"SUMO stopped at {self._time_s:g} s: {error}", self._name) from None
            self.occupancy[step, :cells] = self._read_loops()
            queues = self._census.queues() + flow[step, cells:]  # in the model, a source holds a step's flow
            self.occupancy[step, cells:] = np.minimum(queues / self._covered[cells:], 1.0)
        return Stretch(vehicles, flow, vehicles - flow * self._free_steps)

    def close(self) -> None:
        if SumoPlant._running is self:
            SumoPlant._running = None
            self._sumo.close()
        self._folder.cleanup()

    def _equip(self, corridor: SumoCorridor) -> None:
        sumo, network = self._sumo, self._network
        self._census = Census(sumo, network, corridor)
        signals = [corridor.signals.get(link.id) for link in network.stores]
        self._meters = {store: Meter(sumo, signal) for store, signal in enumerate(signals) if signal}
        self._unmetered = [store for store in range(len(network.cells), len(signals)) if not signals[store]]
        self._loops = [[loop_id(lane) for lane in corridor.stations[link.id].lanes] for link in network.cells]
        self._lanes = [
            {
                lane: sumo.lane.getMaxSpeed(lane)
                for edge in corridor.edges[link.id]
                for lane in _lanes(sumo, edge)
            }
            for link in network.cells
        ]
        self._limits = np.full(len(network.cells), np.inf)
        self._capacity = np.array([link.capacity_veh_h for link in network.stores]) * network.dt_s / 3600
        self._m_s = np.array([1000 * link.length_km for link in network.cells]) / network.dt_s
        free_s = [3600 * link.length_km / link.free_speed_km_h for link in network.cells]
        self._crossing = np.minimum(network.dt_s / np.array(free_s), 1.0)
        self._covered = vehicles_when_covered(network)
        self._driving = spacing_and_headway(network)
        # Counting is costly, but nobody may cross a cell unseen.
        self._ticks_between_counts = max(1, math.floor(min(free_s) / _FASTEST_DRIVER / self._tick_s))
        for link in network.sources:
            lanes = [f"{edge}_0" for edge in corridor.edges[link.id]]
            free_s.append(sum(sumo.lane.getLength(lane) / sumo.lane.getMaxSpeed(lane) for lane in lanes))
        self._free_steps = np.array(free_s) / network.dt_s

    def _post_limits(self, shown: Array, free: Array, capacity: Array) -> None:
        """An event that lowers a capacity becomes the speed at which the drivers' headways give as much."""
        limits = np.minimum(shown, np.where(free < 0.999 * self._crossing, free, np.inf)) * self._m_s
        spacing_m, headway_s = self._driving
        for cell in np.flatnonzero(capacity < 0.999 * self._capacity[: len(shown)]):
            each_s = capacity[cell] / self._network.dt_s / self._network.cells[cell].lanes
            limits[cell] = min(limits[cell], each_s * spacing_m / max(1 - each_s * headway_s, 1e-9))
        for cell in np.flatnonzero(limits != self._limits):
            for lane, usual in self._lanes[cell].items():
                self._sumo.lane.setMaxSpeed(lane, min(usual, max(float(limits[cell]), _CRAWL_M_S)))
        self._limits = limits

    def _run(self, rates: Array) -> Array:
        """One step of the model. Returns [store] the vehicles that left."""
        sumo, left = self._sumo, np.zeros(len(rates))
        self._counts["ignored_rates"] += int(np.isfinite(rates[self._unmetered]).sum())
        for store, meter in self._meters.items():
            if np.isinf(rates[store]):
                meter.release()
        working = [(meter, rates[store]) for store, meter in self._meters.items() if rates[store] < np.inf]
        for tick in range(1, self._ticks + 1):
            for meter, rate in working:
                meter.tick(rate / self._ticks, self._tick_s)
            sumo.simulationStep()
            self._census.note_comings_and_goings()
            self._counts["teleports"] += sumo.simulation.getStartingTeleportNumber()
            self._counts["collisions"] += len(sumo.simulation.getCollisions())
            if tick % self._ticks_between_counts == 0 or tick == self._ticks:
                left += self._census.take()
        self._time_s += self._network.dt_s
        return left

    def _read_loops(self) -> Array:
        """[cell] the occupancy that the cell's lanes would show with vehicles of the standard length."""
        percent = self._sumo.inductionloop.getLastIntervalOccupancy
        covered = [
            sum(map(percent, loops)) / link.lanes
            for loops, link in zip(self._loops, self._network.cells, strict=True)
        ]
        return np.clip(np.array(covered) / 100 * VEHICLE_KM / self._census.mean_length_km, 0.0, 1.0)


def _lanes(sumo: Any, edge: str) -> list[str]:
    return [f"{edge}_{number}" for number in range(sumo.edge.getLaneNumber(edge))]


def _with_junctions(sumo: Any, edges: tuple[str, ...]) -> list[str]:
    """These edges, and those inside the junctions at their ends."""
    found = list(edges)
    for edge in found:
        through = {link[4] for lane in _lanes(sumo, edge) for link in sumo.lane.getLinks(lane) if link[4]}
        found += sorted({sumo.lane.getEdgeID(lane) for lane in through} - set(found))
    return found
