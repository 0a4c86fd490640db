"""What detectors would read of each member of the filter, and how far their readings are to be trusted."""

from typing import NamedTuple, Protocol

import numpy as np

from ..network import Indices, Network
from ..scenario import Array
from .readings import Readings, vehicles_when_covered

_DOUBT = (0.004, 0.3)
_BURST = (0.05, 1.5)
_LEARNING = 0.15
_ASTRAY, _DOUBT_ASTRAY = 9.0, 0.15  # a cell whose count surprises by more is in doubt at once, by about this


class Traffic(NamedTuple):
    """The means of an interval, [store] or [store, member], in vehicles and steps. NaN where unknown."""

    flow: Array
    vehicles: Array
    arrivals: Array


class Sensors(Protocol):
    """`measured` is one interval's readings in a row, with NaN for any that did not come."""

    place: Indices  # [reading] its store
    offsets: Array  # [offset, member] errors of theirs that last, which the filter corrects with the rest
    offset_place: Indices
    doubt: Array  # [cell, or one for all] the model's error in an interval, over the critical count
    burst: float  # the scatter of arrivals, over that of a Poisson stream
    reach_km: float  # within which a reading corrects the members
    finds_heads: bool  # whether the readings are sure enough to set a capacity where a queue ends

    def traffic(self, measured: Array) -> Traffic:
        """What the readings say on their own."""

    def expect(self, traffic: Traffic, measured: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """[reading, member] what each would read in the next interval, and [reading] the error's variance."""

    def learn(self, surprises: Array) -> None:
        """From each reading's squared surprise, over its expected variance."""


class Loops:
    """A station at every store, as in `Readings`. The surprises teach how far to trust the model."""

    finds_heads, reach_km = True, 2.0

    def __init__(self, network: Network) -> None:
        self._cells, stores, self._per_step = len(network.cells), len(network.stores), network.dt_s / 3600
        self._covered = vehicles_when_covered(network)
        self._capacity = np.array([link.capacity_veh_h for link in network.cells]) * self._per_step
        self._units = np.concatenate(
            [np.full(stores, self._per_step), self._covered, np.full(stores, self._per_step)]
        )
        self._critical = critical_counts(network)
        self.place = np.tile(np.arange(stores), 3)
        self.offsets, self.offset_place = np.zeros((0, 0)), self.place[:0]
        self._doubt, self.burst, self._noise, self._steps = 0.02, 0.3, 0.0, 1
        self.doubt = np.full(self._cells, self._doubt)

    def measured(self, readings: Readings, first: int, count: int) -> Array:
        """The mean of so many intervals."""
        self._noise, self._steps = readings.noise / count**0.5, readings.steps * count
        series = (readings.flow, readings.occupancy, readings.arrivals)
        rows = np.hstack([each[first : first + count] for each in series])
        known = np.isfinite(rows)
        return (
            self._units
            * np.where(known, rows, 0.0).sum(axis=0)
            / np.where(known.any(axis=0), known.sum(axis=0), np.nan)
        )

    def traffic(self, measured: Array) -> Traffic:
        return Traffic(*measured.reshape(3, -1))

    def expect(self, traffic: Traffic, measured: Array, random: np.random.Generator) -> tuple[Array, Array]:
        cells, seen = self._cells, np.minimum(traffic.vehicles, self._covered[:, None])
        expected = np.concatenate([traffic.flow, seen, traffic.arrivals], dtype=np.float32)
        # The model's cells are uniform and its flows smooth. No real reading is.
        misfit = np.full((3, len(seen)), 0.3)
        misfit[:2, cells:] += self.burst
        misfit[::2] /= self._steps
        misfit[0, :cells] += self._doubt * self._capacity
        misfit[1, :cells] += 0.5 * self._doubt * self._critical
        return expected, (self._noise * (expected.mean(axis=1) + measured) / 2) ** 2 + misfit.ravel() ** 2

    def learn(self, surprises: Array) -> None:
        _, counts, arrivals = surprises.reshape(3, -1)
        counts = counts[: self._cells]
        self._doubt = _learned(self._doubt, np.minimum(counts, _ASTRAY), _DOUBT)
        self.doubt = np.clip(
            _DOUBT_ASTRAY * np.sqrt(np.fmax(counts / _ASTRAY - 1, 0.0)), self._doubt, _DOUBT[1]
        )
        self.burst = _learned(self.burst, arrivals, _BURST)


def critical_counts(network: Network) -> Array:
    """[cell] the vehicles at which it reaches its capacity."""
    return np.array([c.capacity_veh_h / c.free_speed_km_h * c.length_km for c in network.cells])


def _learned(level: float, surprises: Array, bounds: tuple[float, float]) -> float:
    """If the filter is right about its errors, the surprises average 1."""
    if not len(known := surprises[np.isfinite(surprises)]):
        return level
    return float(np.clip(level * np.exp(_LEARNING * np.clip(known.mean() - 1, -1, 3)), *bounds))
