"""What earlier days say of a road: its usual course, and how far a day departs from that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..network import Network, Road
from ..scenario import Array

MINUTE_S = 60.0
_NEARBY_MIN = np.arange(-60, 61, 17)  # a departure's usual size is its root mean square at these times


class PastDays(NamedTuple):
    """A day is the usual one, plus its own slow departure, plus its roughness.

    Series are [minute, item]. The items are each source's arrivals a step, each turn's split ratio, and then
    each cell's capacity and each cell's free speed, both over those of the network.
    """

    usual: Array
    slow: Array  # [day, minute, item]
    rough: Array
    widening: float  # of the slow departures: a few days lie nearer to their own mean than another will

    @classmethod
    def of(cls, network: Network, days: Sequence[Network], trend_min: int) -> "PastDays":
        """A day's trend is its mean over `trend_min`, taken twice. With no days, the network has the one."""
        own = _by_minute(network)
        series = np.array([_items(road, own) for road in (map(_by_minute, days) if days else [own])])
        trends = _smoothed(_smoothed(series, trend_min), trend_min) if trend_min else series
        usual, count = trends.mean(axis=0), len(series)
        widening = (count / max(count - 1, 1)) ** 0.5
        slow, rough = (trends - usual) * widening, series - trends
        return cls(usual, slow, rough, widening)

    def sizes(self, minute: float, weights: Array | None) -> Array:
        """[slow or rough, item] how far days depart at about that time. `weights` is [day], or all alike."""
        rows, days = self.rows(minute + _NEARBY_MIN), len(self.slow)
        weights = np.full(days, 1 / days, np.float32) if weights is None else weights
        parts = np.array([self.slow[:, rows], self.rough[:, rows]])
        parts[0] -= np.einsum("d,dmi->mi", weights, parts[0])
        return np.sqrt(np.einsum("d,pdmi->pi", weights, parts**2) / len(rows))

    def rows(self, minutes: Any) -> Any:
        """Those of these minutes since the scenario's start. The first and last go on for ever."""
        return np.clip(np.floor(minutes), 0, len(self.usual) - 1).astype(int)


def _by_minute(day: Network) -> Road:
    """Each row has the middle of a minute, in the units of the day's own step."""
    minutes = int(np.ceil((day.scenario.end_s - day.scenario.start_s) / MINUTE_S))
    return day.road_at(day.scenario.start_s + MINUTE_S * (np.arange(minutes) + 0.5))


def _items(road: Road, own: Road) -> Array:
    cells, pairs = road.cells, ((road.capacity, own.capacity), (road.speed, own.speed))
    ratios = [(theirs[:, :cells] + 1e-9) / (ours[:, :cells] + 1e-9) for theirs, ours in pairs]
    return np.hstack([road.arrivals[:, cells:], road.split, *ratios], dtype=np.float32)


def _smoothed(days: Array, minutes: int) -> Array:
    half = minutes // 2
    sums = np.cumsum(np.pad(days, ((0, 0), (half + 1, half), (0, 0)), mode="edge"), axis=1, dtype=float)
    return ((sums[:, 2 * half + 1 :] - sums[:, : -2 * half - 1]) / (2 * half + 1)).astype(np.float32)
