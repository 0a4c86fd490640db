"""How today departs from the usual day: in demands, split ratios, capacities and free speeds.

A departure has a part that lasts and one that passes. Each fades, and is renewed at random so as to keep the
size that it has on past days. The filter corrects them, and a forecast lets them fade.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..ctm import CellModel
from ..ctm.day import USUAL_SPREAD
from ..futures import Series
from ..network import Network, Road
from ..scenario import Array
from .past_days import PastDays

_MOST_SCALING = 0.1  # of a diagram


@dataclass(frozen=True)
class Spread:
    """Sizes are standard deviations, which add to what past days show."""

    trend_min: int = 20
    lasting_min: float = 70.0  # in which the lasting part fades
    passing_min: float = 8.0  # real days are rough from one 5 minutes to the next
    capacity_lasting_min: float = 120.0
    capacity_passing_min: float = 30.0  # an incident
    demand: float = 0.1  # relative
    demand_drift: float = 0.02  # of all demand together, in half an hour: the days that history lacks
    split: float = 0.025
    capacity: float = 0.008  # relative
    capacity_with_breakdown: float = 0.02
    passing_capacity: float = 0.003
    shared: float = 0.3  # of the variance of lasting capacity: what all cells have in common, as in rain
    early_min: float = 7.0  # by which a future runs ahead of its day, or behind
    members: int = 64


class OnlineEstimates:
    """`parts` is [lasting or passing, item of PastDays, member]."""

    def __init__(self, network: Network, past: PastDays, model: CellModel, spread: Spread) -> None:
        self.past, self.spread = past, spread
        cells, stores, feeders = len(network.cells), len(network.stores), network.turn_from
        ends = np.cumsum([0, stores - cells, len(feeders), cells, cells]).tolist()
        self.sources, self.turns, self.capacities, self.speeds = (slice(*pair) for pair in pairwise(ends))
        ways = np.array([len(network.scenario.turns[k.id]) for k in network.stores + network.inlets])[feeders]
        _, self._firsts, self._group, inner = np.unique(feeders, True, True, True)
        self._has_exit, self._branches = (ways > inner[self._group])[:, None], inner.max(initial=0) > 1
        at_turn = np.where(feeders < stores, feeders, np.minimum(network.turn_to, cells - 1))
        self.place = np.tile(np.concatenate([np.arange(cells, stores), at_turn, *[np.arange(cells)] * 2]), 2)
        stated = [USUAL_SPREAD if c.capacity_spread is None else c.capacity_spread for c in network.cells]
        self.own_sizes = np.zeros((2, ends[-1]), np.float32)  # what past days do not show
        self.own_sizes[0, self.turns] = spread.split * ((ways > 1) & (feeders < stores))
        self.own_sizes[0, self.capacities] = (
            np.hypot(stated, spread.capacity_with_breakdown) if model.settling else spread.capacity
        )
        self.own_sizes[1, self.capacities] = spread.passing_capacity
        self._minutes = np.empty((2, ends[-1], 1), np.float32)
        self._minutes[:, : ends[2], 0] = [spread.lasting_min], [spread.passing_min]
        self._minutes[:, ends[2] :, 0] = [spread.capacity_lasting_min], [spread.capacity_passing_min]
        self.parts = np.zeros((2, ends[-1], spread.members), np.float32)
        self.weights: Array | None = None  # [past day] None: all alike

    def usual(self, minutes: Any) -> Array:
        """[minute, item] the mean of past days, by their weights."""
        past, rows = self.past, self.past.rows(minutes)
        if self.weights is None:
            return past.usual[rows]
        return past.usual[rows] + np.tensordot(self.weights, past.slow[:, rows], 1) / past.widening

    def fading(self, minutes: Any) -> Array:
        """What is left of each part after this time."""
        return np.exp(-np.asarray(minutes, np.float32) / self._minutes)

    def renew(self, minute: float, elapsed_min: float, random: np.random.Generator) -> None:
        """Move on by that time, to that minute."""
        spread, kept, sizes = self.spread, self.fading(elapsed_min), self.own_sizes.copy()
        sizes[0, self.sources] = spread.demand * self.past.usual[self.past.rows(minute), self.sources]
        sizes = np.hypot(sizes, self.past.sizes(minute, self.weights))
        varies, draws = sizes > 1e-4, np.zeros_like(self.parts)
        draws[varies] = centred(random, int(varies.sum()), spread.members)
        draws[0, self.capacities] *= (1 - spread.shared) ** 0.5
        draws[0, self.capacities] += spread.shared**0.5 * centred(random, 1, spread.members)
        self.parts = kept * self.parts + np.sqrt(1 - kept**2) * sizes[..., None] * draws

    def series(self, like: Road, items: Array, lasting: Array) -> Series:
        """Blocks with the rows of `like`, and these items and lasting parts, each [block, item, member].

        A capacity that lasts scales the whole diagram. One that passes leaves the room to queue.
        """
        (blocks, _, count), cells, items = items.shape, like.cells, np.maximum(items, 0.0)
        base = {name: getattr(like, name)[..., None].astype(np.float32) for name in Series._fields}
        arrivals, split = (
            np.zeros((blocks, like.stores, count), np.float32),
            np.minimum(items[:, self.turns], 1),
        )
        arrivals[:, cells:] = items[:, self.sources]
        if self._branches:
            total = np.add.reduceat(split, self._firsts, axis=1)[:, self._group]
            split /= np.maximum(total, np.where(self._has_exit, 1.0, 1e-6))
        speed, capacity = (np.repeat(base[name], count, axis=2) for name in ("speed", "capacity"))
        capacity[:, :cells] *= items[:, self.capacities]
        speed[:, :cells] = np.clip(speed[:, :cells] * items[:, self.speeds], 0.01, 1.0)
        jam = base["jam"] * (1 + np.clip(lasting[:, self.capacities], -_MOST_SCALING, _MOST_SCALING))
        return Series(split, speed, capacity, base["wave"], jam, arrivals)


def centred(random: np.random.Generator, rows: int, members: int) -> Array:
    """Standard normal draws whose mean over the members is zero."""
    draws = random.standard_normal((rows, members), np.float32)
    return draws - draws.mean(axis=1, keepdims=True)
