"""Uncontrolled runs of some days, and their gradients, in one batch of the model.

A batch has room for sixteen. Fewer days are each cut into segments that run side by side (multiple shooting).
A segment starts where the one before it ended in the last run, and its end is priced by the next one's last
adjoint. The descent takes small steps, so both keep up.
"""

import numpy as np

from ..dynamics.ctm import CellModel, Cost, State, gradient, simulate
from ..dynamics.ctm.simd import BATCH
from ..dynamics.futures import Futures, Series
from ..dynamics.network import Network
from ..dynamics.scenario import Array

_SHORTEST_S = 4 * 3600.0  # a queue should span few segments


class Segments:
    """Arrays are [day, period, item]. A series that is constant has one period."""

    def __init__(self, network: Network, model: CellModel, initial: Array, periods: int, steps: int) -> None:
        """`initial` is [day, store], and a period has so many `steps`."""
        self._like, self._model, self._periods, self._steps = network.road(0.0, 0), model, periods, steps
        self._days, longest = len(initial), int(periods * steps * network.dt_s / _SHORTEST_S)
        self._count = max(min(BATCH // self._days, longest, periods), 1)
        self._length = -(-periods // self._count)
        vehicles = np.repeat(initial.T[:, :, None], self._count, axis=2)  # [store, day, segment]
        self._starts = State(vehicles, np.zeros((len(network.cells), *vehicles.shape[1:])))
        self._prices = State(*map(np.zeros_like, self._starts))
        self._sweeps = self._count  # the first run is exact

    def run(self, series: Series, threshold: Array) -> tuple[Array, Array]:
        """The vehicles that left each store, and the vehicle-steps spent there."""
        folded, steps = Series(*map(self._folded, series)), self._length * self._steps
        days = Futures(self._like, self._steps, folded, self._folded(threshold), length=steps)
        for _ in range(self._sweeps):
            start = State(*(each.reshape(len(each), -1) for each in self._starts))
            self._run = simulate(days, start, model=self._model, every=self._steps)
            for starts, ends in zip(self._starts, self._run.state, strict=True):
                starts[..., 1:] = ends.reshape(starts.shape)[..., :-1]
        self._sweeps = 1
        return self._unfolded(self._run.flow), self._unfolded(self._run.spent)

    def gradient(self, by_flow: Array, by_spent: Array) -> Series:
        """Of the last run."""
        end, hidden = (each.reshape(len(each), -1) for each in self._prices)
        cost = Cost(self._folded(by_spent, "constant"), self._folded(by_flow, "constant"), end, hidden=hidden)
        by = gradient(self._run, cost, road=True)
        for prices, later in zip(self._prices, by.state, strict=True):
            prices[..., :-1] = later.reshape(prices.shape)[..., 1:]
        assert by.road is not None
        return Series(*map(self._unfolded, by.road))

    def _folded(self, values: Array, padding: str = "edge") -> Array:
        """[period of the segment, item, day · segment]"""
        values = values.astype(np.float32)
        if values.shape[1] == 1:
            return np.repeat(values.transpose(1, 2, 0), self._count, axis=2)
        if spare := self._count * self._length - self._periods:
            values = np.pad(values, ((0, 0), (0, spare), (0, 0)), padding)  # type: ignore[call-overload]
        return values.reshape(self._days * self._count, self._length, -1).transpose(1, 2, 0)

    def _unfolded(self, values: Array) -> Array:
        by_day = values.transpose(2, 0, 1).reshape(self._days, -1, values.shape[1]).astype(float)
        return by_day.sum(axis=1, keepdims=True) if len(values) == 1 else by_day[:, : self._periods]
