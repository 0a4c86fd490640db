"""How far simulated days are from the detectors, and the derivative of that by their flows and vehicles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..dynamics.network import Network
from ..dynamics.scenario import Array

SLOW = 0.7  # traffic below this share of its free speed is in a queue
_SOFT = 0.03  # errors below this count by their square
_SPEED_WEIGHT = 1.0
_QUEUE_WEIGHT = 0.5  # vehicles parked outside the network would be a free way to fit anything
# Errors of speed alone would shrink each queue whose time is unsure, and the road would lose too little.
_LOST_TIME_WEIGHT = 1.5
_LOST_TIME_S = 3600.0  # it is compared over about twice this
_MOST_BETWEEN = 1.08  # the time lost on the whole road, over that which the stations show
_PULL_WEIGHT = 3.0
_PULL_WIDTH = 0.03  # cells whose spare capacities are this close share the pull


@dataclass(frozen=True)
class Measurements:
    """Series by link id, one value a period from the scenario's start, with NaN for a gap."""

    period_s: float
    flow_veh_h: Mapping[str, Array]
    speed_km_h: Mapping[str, Array]


class Slopes(NamedTuple):
    """Each is [day, period, store or cell]."""

    flow: Array
    spent: Array
    capacity: Array  # by its logarithm, other than through the simulation


def soft_abs(error: Array) -> tuple[Array, Array]:
    """|error| with its corner rounded, and the derivative."""
    root = np.sqrt(error**2 + _SOFT**2)
    return root - _SOFT, error / root


class Misfit:
    """The absolute errors of flow, as a share of the mean flow; of the logarithm of speed; and of time lost.

    A road that flows freely is no slower for a little more traffic, so these errors give no slope towards a
    queue that the model lacks. The *pull* gives one: while the head of a measured queue stands between two
    stations and the model is faster there, spare capacity has a price in the fullest cell between them.
    """

    def __init__(
        self, network: Network, days: Sequence[Measurements], periods: int, reach_km: Mapping[str, float]
    ) -> None:
        """`reach_km` is the length of road for which each station's cell stands when time lost is summed."""
        self.network, self.period_s = network, days[0].period_s
        counted = {id_ for day in days for id_ in day.flow_veh_h}
        self.at = np.array([i for i, cell in enumerate(network.cells) if cell.id in counted])
        stations, gap = [network.cells[i] for i in self.at], np.full(periods, np.nan)
        self.flow, self.speed = (
            np.array([[getattr(day, name).get(cell.id, gap) for cell in stations] for day in days]).swapaxes(
                1, 2
            )
            for name in ("flow_veh_h", "speed_km_h")
        )
        self.usual_flow = max(float(np.nanmean(self.flow)), 1.0)
        self.samples = int(np.isfinite(self.flow).sum())
        self.length = np.array([cell.length_km for cell in stations])
        self.free = np.array([cell.free_speed_km_h for cell in stations])
        self.is_slow = self.speed < SLOW * self.free
        self.heads = self._heads()
        reach = np.array([reach_km.get(cell.id, 0.0) for cell in stations])
        late = np.maximum(1 / np.maximum(self.speed, 3.0) - 1 / self.free, 0.0)
        self._reach = reach * np.isfinite(self.flow + self.speed)
        lost = np.nan_to_num(self.flow * late * reach) * self.period_s / 3600
        self._lost_veh_h, queued = (self._around(each.sum(axis=2)) for each in (lost, lost * self.is_slow))
        self._in_queues = queued / (self._lost_veh_h + 1e-9)  # the model can lose time in no other way
        self._coverage = self._reach.sum(axis=2) / max(reach.sum(), 1e-9)
        self._crossing = (
            np.array([c.length_km / c.free_speed_km_h for c in network.cells]) * 3600 / network.dt_s
        )
        # What one station loses in one period, when the logarithm of its speed is 1 too low.
        self._unit_veh_h = (
            self.usual_flow * self.period_s / 3600 * (reach / self.free).mean() * (np.e - 1) + 1e-9
        )

    def _around(self, values: Array) -> Array:
        """[day, period] means over the hours around each period."""
        return np.asarray(gaussian_filter1d(values, _LOST_TIME_S / self.period_s, axis=1, mode="constant"))

    def _heads(self) -> list[tuple[int, tuple[np.ndarray, ...], np.ndarray]]:
        """A station, the days and periods in which a queue ends after it, and the cells up to the next
        ones."""
        network, pace = self.network, self.speed / self.free
        station = {int(cell): index for index, cell in enumerate(self.at)}
        heads = []
        for cell, index in station.items():
            cells: list[int] = []
            ends: list[int] = []
            edge = [cell]
            while edge:
                for way in network.turn_to[network.turn_from == edge.pop()].tolist():
                    if way not in cells:
                        cells.append(way)
                        (ends if way in station else edge).append(way)
            ahead = pace[..., [station[end] for end in ends]]
            active = np.nonzero(self.is_slow[..., index] & (ahead >= SLOW).all(axis=2))
            if cells and len(active[0]):
                heads.append((index, active, np.array(cells)))
        return heads

    def __call__(self, flows: Array, spent: Array, most: Array, pull: float) -> tuple[float, Slopes]:
        """The cost, and its slopes with `pull` times the pull's. `most` is what each cell could discharge."""
        at, cells, hours = self.at, len(self.network.cells), self.network.dt_s / 3600
        by = Slopes(np.zeros_like(flows), np.zeros_like(spent), np.zeros_like(most))
        scale = 3600 / self.period_s / self.usual_flow
        off, by_off = soft_abs(np.nan_to_num(flows[..., at] * scale - self.flow / self.usual_flow))
        # One more vehicle at free speed gives an empty cell a speed.
        flow, present = flows[..., at] + 1, spent[..., at] + self.length / self.free / hours
        haste = np.nan_to_num(np.log(flow / present * self.length / hours / self.speed))
        too_fast, by_haste = soft_abs(haste)
        lost_time, by_lost = self._lost_time(
            (self._reach * (present * hours / self.length - flow / self.free)).sum(axis=2)
        )
        by_lost = by_lost[..., None] * self._reach
        by.flow[..., at] = by_off * scale + _SPEED_WEIGHT * by_haste / flow - by_lost / self.free
        by.spent[..., at] = by_lost * hours / self.length - _SPEED_WEIGHT * by_haste / present
        # Nor may the cells between the stations hide a jam that is worse than those at the stations.
        weight = self._coverage * hours / _MOST_BETWEEN
        everywhere = (spent[..., :cells].sum(axis=2) - flows[..., :cells] @ self._crossing) * weight
        hidden_time, by_hidden = self._lost_time(everywhere, least=0.0)
        by.spent[..., :cells] += (by_hidden * weight)[..., None]
        by.flow[..., :cells] -= (by_hidden * weight)[..., None] * self._crossing
        price = _QUEUE_WEIGHT * scale * self.network.dt_s / self.period_s
        by.flow[..., cells:], by.spent[..., cells:] = -price, price
        waiting = price * (spent[..., cells:] - flows[..., cells:]).sum()
        for index, (days, periods), stretch in self.heads if pull else ():
            where = days[:, None], periods[:, None], stretch
            load = flows[where] / most[where]
            fullest = np.exp((load - load.max(axis=1, keepdims=True)) / _PULL_WIDTH)
            missed = pull * _PULL_WEIGHT * np.maximum(haste[days, periods, index], 0)
            weight = fullest * (missed / fullest.sum(axis=1))[:, None]
            by.flow[where] -= weight / most[where]
            by.capacity[where] += weight * load
        return float(off.sum() + _SPEED_WEIGHT * too_fast.sum() + waiting + lost_time + hidden_time), by

    def _lost_time(self, lost_veh_h: Array, least: float = -np.inf) -> tuple[float, Array]:
        """The cost of losing that much, by day and period, with its slopes. A relative error under `least` is
        free.
        """
        size, care = (
            self._lost_veh_h + 3 * self._unit_veh_h,
            _LOST_TIME_WEIGHT * self._in_queues / self._unit_veh_h,
        )
        excess, by_excess = soft_abs(np.maximum((self._around(lost_veh_h) - self._lost_veh_h) / size, least))
        return float((care * excess * size).sum()), self._around(care * by_excess)
