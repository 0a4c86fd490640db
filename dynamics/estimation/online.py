"""What a region's own detectors say of today's demand, split ratios and capacities."""

import numpy as np

from ..network import Network, Road, main_road
from ..scenario import Array
from .readings import Readings, vehicles_when_covered

_ROUGHEST = 0.02  # relative error to which readings are averaged before they may change a capacity
_QUEUED = 1.1  # of the critical count
_FORGETTING_S = 1200.0  # in which a capacity returns to its usual value, with no more news of it
THIN = 0.1  # of capacity: a flow below this says little of a split ratio


class OnlineEstimates:
    def __init__(self, network: Network, drop: Array) -> None:
        """`drop` is [cell], the share of capacity that a queue costs."""
        self._network, self._drop, self._covered = network, drop, vehicles_when_covered(network)
        elements = network.stores + network.inlets
        self.can_vary = np.array(
            [len(network.scenario.turns[elements[e].id]) > 1 for e in network.turn_from], bool
        )
        self._usual = np.array([link.capacity_veh_h for link in network.stores])
        critical = [link.capacity_veh_h / link.free_speed_km_h * link.length_km for link in network.cells]
        self._critical = np.array(critical)
        pairs = [pair for pair in main_road(network)[0].items() if pair[0] < len(network.cells)]
        self._before, self._after = np.array(pairs, dtype=int).reshape(-1, 2).T

    def series(self, readings: Readings, time_s: float, road: Road) -> tuple[Array, Array, Array]:
        """The minutes since each reading; [reading, source or turn] arrivals a step and split ratios, or
        NaN; and the error of one reading of each.

        No loop counts who leaves. A split ratio is what entered a cell from the mainline, over what was sent.
        """
        cells, interval_s = road.cells, readings.steps * self._network.dt_s
        ago = (time_s - readings.start_s - (np.arange(len(readings.flow)) + 0.5) * interval_s) / 60
        flow, inflow = self._flows(readings)
        sent = np.pad(flow, ((0, 0), (0, road.inlets)), constant_values=np.nan)[:, road.turn_from]
        expected = np.zeros((len(flow), cells + road.outlets))
        np.add.at(expected.T, road.turn_to, (road.split[0] * sent).T)
        excess = np.pad(inflow, ((0, 0), (0, road.outlets)), constant_values=np.nan) - expected
        enough = np.append(THIN * self._usual[:cells], np.full(road.stores - cells + road.inlets, np.inf))
        sent[~(sent > enough[road.turn_from])] = np.nan
        split = np.vstack(
            [np.full(len(road.turn_to), np.nan), road.split[0] + excess[:, road.turn_to] / sent]
        )
        arrivals = readings.arrivals[:, cells:] * self._network.dt_s / 3600
        size = np.append(np.nan_to_num(arrivals).mean(axis=0), np.full(len(road.turn_to), 1.5))
        return ago, np.hstack([arrivals, split]), readings.noise * size

    def capacity(self, readings: Readings) -> Array:
        """[store] today's over the usual one. A higher flow raises it, and a slower discharge lowers it."""
        cells, before, after = len(self._critical), self._before, self._after
        group = int(np.clip(round((readings.noise / _ROUGHEST) ** 2), 2, 10))
        flow, inflow = self._flows(readings)
        load = (readings.occupancy * self._covered)[1:, :cells] / self._critical
        usual, ratio = np.maximum(self._usual[:cells], 1e-9), np.ones(len(self._usual))
        error = 1.5 * readings.noise / np.sqrt(group)
        kept, own = np.exp(-group * readings.steps * self._network.dt_s / _FORGETTING_S), ratio[:cells]
        for first in range(len(flow) % group, len(flow), group):
            rows = slice(first, first + group)
            out, into = _mean(flow[rows, :cells]) / usual, _mean(inflow[rows]) / usual
            lightest, heaviest = np.fmin.reduce(load[rows]), _mean(load[rows])
            is_head = (lightest[before] > _QUEUED) & (
                heaviest[after] < np.maximum(own[after], 1) * (1.01 + error)
            )
            # The queued cell cannot send more, or the next cannot take more: whichever is nearer to that.
            taken = into[after] / (1 - self._drop[after])
            is_sender = out[before] / own[before] > taken / own[after]
            cell, most = np.where(is_sender, before, after), np.where(is_sender, out[before], taken)
            own[:] = 1 + (own - 1) * kept
            np.fmin.at(own, cell[is_head], most[is_head] * (1 + error))
            own[:] = np.fmax(own, out * (1 - 2 * error))
        return ratio

    def _flows(self, readings: Readings) -> tuple[Array, Array]:
        flow, inflow = readings.balance(self._covered, self._network.dt_s)
        return flow, inflow[:, : len(self._critical)]


def _mean(values: Array) -> Array:
    """Of those that are known; NaN if none is."""
    count = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count, count, np.nan)
