"""The models as a filter needs them: many members at once, with hidden values that no detector reads."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..ctm import CellModel, Policy, State, cell_model, simulate
from ..ctm.day import LUCK_S, thresholds
from ..futures import Futures
from ..models.metanet import TOLD_DENSITY, Metanet, Parameters, lay_out, speeds
from ..network import Indices, Network, Road
from ..scenario import Array

_BORDER_DRIFT = 0.04  # of capacity, in an interval
# Of capacity, in an interval. A queue at a border may be hidden from every loop. With no sign of one there is
# none: a plan that counts on vehicles which are not there starves its bottleneck.
_RELEASE = 0.03
_BORDER_DENSITY_DRIFT, _BORDER_SPEED_DRIFT = 3.0, 0.4  # veh/km in a lane, and tens of km/h, in an interval
_OWN_LUCK = -1  # no run has this seed, so the members' draws are never those of the plant


class Wander(NamedTuple):
    """How each hidden value moves from one interval to the next, besides what the model does to it."""

    place: Indices  # the store that it is nearest to
    drift: Array  # standard deviation
    trend: Array
    most: Array


class FilterModel(Protocol):
    wander: Wander
    cells: CellModel
    has_capacities: bool  # a cell's capacity bounds its flow

    def first_guess(self, road: Road, vehicles: Array) -> Array:
        """The hidden values, given the counts."""

    def thresholds(self, times_s: Array, count: int) -> Array | None:
        """[time, cell, member] the loads at which cells break down, if that is left to chance."""

    def run(self, futures: Futures, start: State, policy: Policy) -> tuple[State, Array, Array]:
        """The members at the end, and [store, member] the vehicles that left and the vehicle-steps spent."""

    def known(self, hidden: Array) -> dict[str, Any]:
        """What the planning model wants to know besides the counts."""


def filter_model(network: Network, name: str) -> FilterModel:
    return SecondOrder(network) if name == "metanet" else FirstOrder(network, name)


class FirstOrder:
    """Hidden: what each inlet offers and each outlet admits, then how far each cell has broken down."""

    has_capacities = True

    def __init__(self, network: Network, name: str) -> None:
        self.cells, place = cell_model(network, name), _border_stores(network)
        self._borders, self._ids = len(place), [link.id for link in network.cells]
        capacity = np.array([network.stores[store].capacity_veh_h for store in place]) * network.dt_s / 3600
        is_outlet = np.arange(len(place)) >= len(network.inlets)
        trend = _RELEASE * np.where(is_outlet, capacity, -capacity)
        cells = np.arange(len(network.cells) if self.cells.settling else 0)
        borders = (place, _BORDER_DRIFT * capacity, trend, 1.05 * capacity)
        own = (cells, 0 * cells, 0 * cells, np.ones(len(cells)))
        self.wander = Wander._make(map(np.append, borders, own))

    def first_guess(self, road: Road, vehicles: Array) -> Array:
        place, hidden = self.wander.place, self.wander.most.copy()
        load = (road.speed[0] * vehicles / np.maximum(road.capacity[0], 1e-9))[place]
        hidden[: road.inlets] = (np.minimum(load, 0.9) * road.capacity[0, place])[: road.inlets]
        hidden[self._borders :] = load[self._borders :] > 1
        return hidden

    def thresholds(self, times_s: Array, count: int) -> Array | None:
        if not self.cells.settling:
            return None
        spells, which = np.unique(times_s // LUCK_S, return_inverse=True)
        own_times_s = (spells[:, None] * count + np.arange(count)) * LUCK_S
        drawn = thresholds(self._ids, self.cells.drop, own_times_s.ravel(), _OWN_LUCK)
        return np.ascontiguousarray(drawn.reshape(len(spells), count, -1).swapaxes(1, 2), np.float32)[which]

    def run(self, futures: Futures, start: State, policy: Policy) -> tuple[State, Array, Array]:
        hidden, lasts = start.hidden.copy(), bool(self.cells.settling)
        borders = np.zeros((1, self._borders, 2, hidden.shape[1]), np.float32)
        borders[0, :, 0] = hidden[: self._borders]
        state = State(start.vehicles, hidden[self._borders :] if lasts else None)
        run = simulate(futures, state, policy, borders, model=self.cells, every=futures.steps)
        if lasts:
            hidden[self._borders :] = run.state.hidden
        return State(run.state.vehicles, hidden), run.flow[0, : futures.like.stores], run.spent[0]

    def known(self, hidden: Array) -> dict[str, Any]:
        return {"broken_down": hidden[self._borders :]} if self.cells.settling else {}


class SecondOrder:
    """Hidden: each inlet's flow, the density beyond each outlet, each inlet's speed, and each cell's."""

    has_capacities = False

    def __init__(self, network: Network) -> None:
        self._layout, borders = lay_out(network, Parameters()), _border_stores(network)
        inlets, outlets, cells = len(network.inlets), len(network.outlets), len(network.cells)
        self._borders, self._first_cell = len(borders), len(borders) + inlets
        capacity = [network.stores[store].capacity_veh_h * network.dt_s / 3600 for store in borders[:inlets]]
        others = [_BORDER_DENSITY_DRIFT / TOLD_DENSITY, _BORDER_SPEED_DRIFT, 0.0]
        drift = np.concatenate(
            [_BORDER_DRIFT * np.array(capacity), np.repeat(others, [outlets, inlets, cells])]
        )
        place = np.concatenate([borders, borders[:inlets], np.arange(cells)])
        self.wander = Wander(place, drift, np.zeros(len(place)), np.full(len(place), np.inf))
        self.cells = cell_model(network, "linknode")

    def first_guess(self, road: Road, vehicles: Array) -> Array:
        layout, place = self._layout, np.minimum(self.wander.place[: self._borders], road.cells - 1)
        fed, feeding, speed = place[: road.inlets], place[road.inlets :], speeds(road, layout, vehicles)
        inflow = np.minimum(road.speed[0] * vehicles, 0.9 * road.capacity[0])[fed]
        density = vehicles[feeding] / layout.spacing[feeding]
        return np.concatenate([inflow, density, (speed * layout.pace)[fed], speed])

    def thresholds(self, times_s: Array, count: int) -> None:
        return None

    def run(self, futures: Futures, start: State, policy: Policy) -> tuple[State, Array, Array]:
        vehicles, hidden = (np.array(each.T, float, order="C") for each in start)
        flow, spent = np.empty((2, *vehicles.shape))
        for member, road in enumerate(futures):
            heard = np.zeros((road.steps, self._borders, 2))
            heard[:, :, 0] = hidden[member, : self._borders]
            heard[:, : road.inlets, 1] = hidden[member, self._borders : self._first_cell]
            speed = hidden[member, self._first_cell :]
            run = Metanet(road, self._layout, vehicles[member], speed).forward(policy, heard)
            flow[member], spent[member] = (
                run.flow[:, : road.stores].sum(axis=0),
                run.vehicles[:-1].sum(axis=0),
            )
            vehicles[member], speed[:] = run.vehicles[-1], run.tape[0][-1]
        return State(vehicles.T, hidden.T), flow.T, spent.T

    def known(self, hidden: Array) -> dict[str, Any]:
        return {"speed_km_h": 10 * self._layout.pace * hidden[self._first_cell :]}


def _border_stores(network: Network) -> Indices:
    """The store that each inlet feeds, then the widest one that feeds each outlet."""
    cells, stores = len(network.cells), len(network.stores)
    turns = list(zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True))
    fed = dict(turns)
    inner = sorted((turn for turn in turns if turn[0] < stores), key=lambda t: network.stores[t[0]].lanes)
    feeder = {to: from_ for from_, to in inner}
    inlets = [fed[stores + inlet] for inlet in range(len(network.inlets))]
    outlets = [feeder.get(cells + outlet, 0) for outlet in range(len(network.outlets))]
    return np.array(inlets + outlets, dtype=np.int64)
