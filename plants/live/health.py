"""From single detectors to readings by link, with none that is missing, impossible or stuck."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...dynamics.estimation.readings import VEHICLE_KM
from ...dynamics.network import Network, main_road
from ...dynamics.scenario import Array

MEASURES = ("mainline", "passage", "queue")
STATES = ("ok", "missing", "impossible", "stuck", "stale", "zero")
_OK, _MISSING, _IMPOSSIBLE, _STUCK, _STALE, _ZERO = range(6)

_MOST_VEH_H = 3600.0  # in one lane
_MOST_KM_H = 200.0
_STUCK_S, _STUCK_SAMPLES = 600.0, 6  # a reading is stuck once it has stayed the same for both
_BUSY_VEH_H = 300.0  # in the median lane. With less, a detector may well count nobody.
_MISSED_VEH = 20.0  # at a station. That so many stay away at once is no chance.
_REACH, _REACH_KM = 2, 1.6  # before and after a merge: a station must work within so many cells, or so far


class Detector(NamedTuple):
    """One loop, or all of a station's. A station's lanes add up, and a link's stations are averaged."""

    name: str
    link: str
    measures: str
    station: str = ""
    field_km: float = VEHICLE_KM  # the road over which a vehicle covers it
    lane: str = ""  # those that share one see the same vehicles. With none, it is a lane of its own.


class Health:
    def __init__(self, network: Network, detectors: Sequence[Detector], period_s: float) -> None:
        self.detectors, self._stores, self._cells = detectors, len(network.stores), len(network.cells)
        column = {link.id: index for index, link in enumerate(network.stores)}
        keys = [(MEASURES.index(d.measures), column[d.link], d.station or d.link) for d in detectors]
        stations = {key: index for index, key in enumerate(dict.fromkeys(keys))}
        places = [
            (stations[key], d.lane, "" if d.lane else d.name) for key, d in zip(keys, detectors, strict=True)
        ]
        lanes = {place: index for index, place in enumerate(dict.fromkeys(places))}
        self._lane = np.array([lanes[place] for place in places], dtype=int)  # of each detector
        self._station = np.array([station for station, *_ in lanes], dtype=int)  # of each lane
        self._place = np.array([kind * self._stores + store for kind, store, _ in stations], dtype=int)
        self._size = np.bincount(self._station, minlength=len(stations))
        links = [network.stores[key[1]] for key in keys]
        self._share = share = 1 / self._size[self._station[self._lane]]
        self._lanes = np.array([link.lanes for link in links]) * share  # of the link's, that each stands for
        capacity = np.array([link.capacity_veh_h for link in links]) * share
        self._most = np.maximum(_MOST_VEH_H * np.ceil(self._lanes), 2 * capacity)
        self._field_km = np.array([detector.field_km for detector in detectors])
        self._is_mainline = np.array([key[0] == 0 for key in keys], dtype=bool)
        self._cell_lanes = np.array([link.lanes for link in network.cells])
        self._last, self._repeats = np.full((len(detectors), 3), np.nan), np.zeros(len(detectors))
        self._most_repeats = max(_STUCK_S / period_s, _STUCK_SAMPLES)
        self._period_s, self._level_veh_h, self._empty_s = period_s, 0.0, 0.0
        self._states = np.full(len(detectors), _STALE)
        self.has_station = np.isin(np.arange(self._cells), self._place)
        self.has_queue_loop = np.isin(2 * self._stores + np.arange(self._stores), self._place)
        self.surroundings = _surroundings(network)

    @property
    def states(self) -> dict[str, str]:
        return {d.name: STATES[state] for d, state in zip(self.detectors, self._states, strict=True)}

    def rows(self, samples: Mapping[str, Sequence[float]] | None) -> Array:
        """[flow, occupancy or arrivals, store] of one period, as in `Readings`. None: the feed gave nothing.

        A sample is veh/h, km/h, and occupancy from 0 to 1.
        """
        gap = (np.nan,) * 3
        read = np.array([(samples or {}).get(d.name, gap) for d in self.detectors], float).reshape(-1, 3)
        self._states = self._judged(read) if samples is not None else np.full(len(read), _STALE)
        flow, speed, covered = np.where(self._states == _OK, read.T, np.nan)
        # The diagrams were fitted to flow over speed, so that is the density wherever both are known.
        density = flow / np.where((speed > 0) & (flow > 0), speed, np.nan)
        density = np.where(np.isnan(density), covered * self._lanes / self._field_km, density)
        flows, cells = self._by_link(flow), self._cells
        occupancy = self._by_link(covered * self._share)[2]
        occupancy[:cells] = np.minimum(self._by_link(density)[0, :cells] * VEHICLE_KM / self._cell_lanes, 1.0)
        left, arrivals = np.append(flows[0, :cells], flows[1, cells:]), flows[2]
        return np.array([left, occupancy, arrivals])

    def _judged(self, read: Array) -> np.ndarray:
        flow, speed, covered = read.T
        impossible = (flow > self._most) | (speed > _MOST_KM_H) | (covered > 1) | (read < 0).any(axis=1)
        impossible |= (covered == 0) & (flow > self._most / 2)
        lanes = (flow / self._lanes)[self._is_mainline & (flow > 0)]
        is_telling = (flow > 0) | (covered > 0) | (len(lanes) > 0 and np.median(lanes) > _BUSY_VEH_H)
        has_come = np.isfinite(flow)
        is_same = ((read == self._last) | (np.isnan(read) & np.isnan(self._last))).all(axis=1)
        self._repeats = np.where(has_come, (self._repeats + is_telling) * is_same, self._repeats)
        self._last[has_come] = read[has_come]
        is_zero = (flow == 0) & ~(covered > 0)
        is_dark = self._is_dark(flow, is_zero, self._is_mainline & has_come & ~impossible)
        causes = [~has_come, impossible, is_zero & is_dark, self._repeats >= self._most_repeats]
        return np.select(causes, [_MISSING, _IMPOSSIBLE, _ZERO, _STUCK], _OK)

    def _is_dark(self, flow: Array, is_zero: np.ndarray, counts: np.ndarray) -> bool:
        """Some systems send zeros while their field is down. A freeway does not empty everywhere at once."""
        if not is_zero[counts].all():
            self._level_veh_h, self._empty_s = float((flow / self._share)[counts].mean()), 0.0
        elif counts.any():
            self._empty_s += self._period_s
        return self._empty_s >= _STUCK_S or self._level_veh_h * self._empty_s / 3600 > _MISSED_VEH

    def _by_link(self, values: Array) -> Array:
        """[what is measured, store] Half of a station's lanes stand for all of them, and fewer for none."""
        good, lanes = np.isfinite(values), len(self._station)
        loops = np.bincount(self._lane[good], minlength=lanes)
        values, good = np.bincount(self._lane[good], values[good], lanes) / np.maximum(loops, 1), loops > 0
        count = np.bincount(self._station[good], minlength=len(self._size))
        sums = np.bincount(self._station[good], values[good], len(self._size))
        enough = 2 * count >= self._size
        place, totals = self._place[enough], (sums * self._size)[enough] / count[enough]
        stations = np.bincount(place, minlength=3 * self._stores)
        means = np.bincount(place, totals, 3 * self._stores) / np.where(stations, stations, np.nan)
        return means.reshape(3, -1)


def _surroundings(network: Network) -> np.ndarray:
    """[store, cell] whether the cell is near the store, along the main road."""
    onward, backward = main_road(network)
    near = np.zeros((len(network.stores), len(network.cells)), dtype=bool)
    for store in range(len(network.stores)):
        own = store if store < len(network.cells) else onward.get(store)
        for way in (onward, backward) if own is not None else ():
            cell: int | None = own
            km, count = 0.0, 0
            while cell is not None and (count <= _REACH or km < _REACH_KM) and count < len(network.cells):
                near[store, cell] = True
                km, count = km + network.cells[cell].length_km, count + 1
                cell = way.get(cell)
    return near
