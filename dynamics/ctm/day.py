"""The day that one seed gives, where cells break down at random.

Every draw depends on seed, link and time alone, so all regions and controllers meet the same day, and a
gradient is exact for it. The load θ at which a cell breaks down is drawn for each five minutes from a Weibull
law (Brilon, Geistefeldt and Regler 2005) that starts at its discharge and has its capacity as the median.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from ..network import Network, Road
from ..scenario import Array
from .kinds import CellModel
from .simulate import simulate
from .state import State

USUAL_SPREAD = 0.03  # of capacity between days; the discharge of I-405N and I-210 varies by 3 to 4 %
LUCK_S = 300.0  # for so long a drawn load stands
_SHAPE = 4.0  # halfway from discharge to capacity, one interval in 24 then breaks down
_VALUES_AT_ONCE = 10**6  # in each series


def road_of_day(network: Network, model: CellModel, start_s: float, steps: int, seed: int) -> Road:
    """`network.road`, with that day's capacities and the loads that break them down."""
    times_s = start_s + (np.arange(steps) + 0.5) * network.dt_s
    return with_luck(network.road(start_s, steps), network, model, times_s, seed)


def with_luck(road: Road, network: Network, model: CellModel, times_s: Array, seed: int) -> Road:
    """The same, of a road whose rows were read at those times."""
    if not model.settling:
        return road
    cells, factors, seed = network.cells, np.ones(road.stores), seed + (network.scenario.luck << 32)
    ids = [cell.id for cell in cells]
    spread = np.array([USUAL_SPREAD if c.capacity_spread is None else c.capacity_spread for c in cells])
    if spread.any():
        factors[: road.cells] = _factors_of_the_day(ids, spread, seed)
    return road._replace(
        capacity=road.capacity * factors,
        jam=road.jam * factors[: road.cells],
        threshold=thresholds(ids, model.drop, times_s, seed),
    )


def steps_at_once(network: Network) -> int:
    """So many steps of a road are worth preparing together, and still fit in little memory."""
    return min(2000, 100 + _VALUES_AT_ONCE // len(network.stores))


def state_at(network: Network, model: CellModel, time_s: float, seed: int = 0) -> State:
    """That of an uncontrolled run from the scenario's start."""
    start_s, dt_s, at_once = network.scenario.start_s, network.dt_s, steps_at_once(network)
    state, lead = (
        State(network.initial_vehicles, np.zeros(len(network.cells))),
        round((time_s - start_s) / dt_s),
    )
    for first in range(0, lead, at_once):
        road = road_of_day(network, model, start_s + first * dt_s, min(at_once, lead - first), seed)
        state = simulate(road, state, model=model, every=at_once).state
    return state


def thresholds(links: Sequence[str], drop: Array, times_s: Array, seed: int) -> Array:
    """[time, cell] θ."""
    intervals, which = np.unique(times_s // LUCK_S, return_inverse=True)
    drawn = (-np.log2(_uniform(links, intervals + 1, seed))) ** (1 / _SHAPE)
    return np.asarray(1 + drop * (drawn - 1))[which]


def _factors_of_the_day(links: Sequence[str], spread: Array, seed: int) -> Array:
    """[cell] on the capacities. All links share half of the variance, as in rain or a low sun."""
    from scipy.special import ndtri

    common, *own = ndtri(_uniform(["", *links], np.zeros(1), seed)[0])
    return np.asarray(np.exp(spread * (common + np.array(own)) / np.sqrt(2)))


def _uniform(links: Sequence[str], counters: Array, seed: int) -> Array:
    """[counter, link] between 0 and 1, by the hash of SplitMix64."""

    def mixed(bits: np.ndarray) -> np.ndarray:
        bits = bits + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return bits ^ (bits >> np.uint64(31))

    keys = np.array([zlib.crc32(link.encode()) for link in links], np.uint64)
    keys = mixed(keys ^ mixed(np.array([seed % 2**64], np.uint64)))
    bits = mixed(keys ^ mixed(counters.astype(np.int64).astype(np.uint64))[:, None])
    return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2.0**52)
