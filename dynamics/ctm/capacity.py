"""What a cell can pass, where a queue costs it the share d of its capacity F.

*A drop that does not last* (`capacity-drop`): a cell that is sent W > F takes in only

    F·(1 − d·min(1, (W/F − 1) / 0.05))

*Breakdown* (`breakdown`): each cell has a hidden value b, from 0 when it flows to 1 when it is down, and sends
at most F·(1 − d·b). With the load x = max(W, ν·n) / F, which is far above 1 in a queue:

    edge = θ + b·(1 − d − θ)
    b   ← b + settling · (clip(½ + (x − edge) / 0.02, 0, 1) − b)

So it breaks down when the load passes θ, and stays down until the load is below what it discharges: until its
queue has gone. The switch is a ramp, since a hard one has no gradient. θ is drawn for each five minutes from a
Weibull law (Brilon, Geistefeldt and Regler 2005) that starts at the discharge and has the median 1.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from ..scenario import Array
from .frames import Graph, Now, Step
from .simd import Number, Row, compiled, higher, lower, where

ONSET = 0.05  # the overload at which a drop that does not last is complete
SETTLING_S = 60.0  # in which a cell breaks down, or recovers
_WIDTH = 0.02  # of the switch, in load
_INTERVAL_S = 300.0
_SHAPE = 4.0  # halfway from discharge to capacity, one interval in 24 then breaks down
_TINY = 1e-20  # keeps what fades away out of the slow, subnormal numbers


@compiled
def intake(capacity: Number, wanted: Number, drop: float) -> Number:
    return capacity - drop * lower(capacity, higher(wanted - capacity, 0.0) * (1 / ONSET))


@compiled
def intake_back(capacity: Number, wanted: Number, drop: float, by: Number) -> tuple[Number, Number]:
    """The derivatives by the capacity, and by what is wanted."""
    overload = wanted - capacity
    is_onset = overload < ONSET * capacity
    by_overload = where(overload > 0.0, where(is_onset, by * (-drop / ONSET), 0.0), 0.0)
    return where(is_onset, by - by_overload, by * (1 - drop)), by_overload


@compiled
def break_down(graph: Graph, now: Now, controls: Row, step: Step, later: Row) -> None:
    """Fills in the hidden values after the step."""
    for j in range(graph.cells):
        down, threshold = step.down[j], now.threshold[j]
        own = lower(now.speed[j], controls[j]) * step.counts[j]
        load = higher(step.wanted[j], own) / (now.capacity[j] + 1e-9)
        excess = load - threshold - down * (1 - graph.drop[j] - threshold)
        goal = higher(lower(0.5 + excess * (1 / _WIDTH), 1.0), _TINY)
        later[j] = down + graph.settling * (goal - down)


@compiled
def break_down_back(
    graph: Graph, now: Now, controls: Row, step: Step, by: Step, by_now: Now, wants_road: bool
) -> None:
    """Takes `by.down` back to the step's start and adds to `by.wanted`. `by.left` gets that by each ν·n."""
    for j in range(graph.cells):
        down, threshold, inverse = step.down[j], now.threshold[j], 1.0 / (now.capacity[j] + 1e-9)
        own = lower(now.speed[j], controls[j]) * step.counts[j]
        load, gap = higher(step.wanted[j], own) * inverse, 1 - graph.drop[j] - threshold
        excess = load - threshold - down * gap
        by_excess = where(excess * excess < _WIDTH**2 / 4, by.down[j] * (graph.settling / _WIDTH), 0.0)
        by.down[j] = by.down[j] * (1 - graph.settling) - by_excess * gap + _TINY
        by_load = by_excess * inverse
        by.left[j] = where(step.wanted[j] > own, 0.0, by_load)
        by.wanted[j] += by_load - by.left[j]
        if wants_road:
            by_now.capacity[j] -= by_load * load


def thresholds(links: Sequence[str], drop: Array, times_s: Array, seed: int) -> Array:
    """[time, cell] θ. It depends on seed, link and time alone, so all regions and controllers meet one day."""
    intervals, which = np.unique(times_s // _INTERVAL_S, return_inverse=True)
    drawn = (-np.log2(_uniform(links, intervals + 1, seed))) ** (1 / _SHAPE)
    return np.asarray(1 + drop * (drawn - 1))[which]


def factors_of_the_day(links: Sequence[str], spread: Array, seed: int) -> Array:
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
