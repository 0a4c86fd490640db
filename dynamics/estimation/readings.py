"""What loop detectors report, and how occupancy stands for vehicles."""

from typing import NamedTuple

import numpy as np

from ..network import Indices, Network
from ..scenario import Array

VEHICLE_KM = 0.0055  # the length of road over which one vehicle occupies a loop
ESTIMATE_ERROR = 0.4  # of a filtered count, over that of a reading, as scripts/bench_estimates.py measures it
_RAMP_LANE_VEH = 50.0  # what a ramp's loops can see of a queue, if the file gives no storage


class Readings(NamedTuple):
    """Successive intervals of one station at each store. NaN is a reading that did not come."""

    start_s: float
    steps: int  # in one interval
    noise: float  # standard deviation of a reading, relative to it
    flow: Array  # [interval, store] veh/h that left
    occupancy: Array  # [interval, store] from 0 to 1
    arrivals: Array  # [interval, store] veh/h at the entry of a source; NaN for a cell
    controls: Array  # [step, store] what was shown, up to now: there may be steps beyond the last interval

    def balance(self, covered: Array, dt_s: float) -> tuple[Array, Array]:
        """veh/h out of each store and into it, from the middle of one interval to that of the next.

        `covered` is [store], the counts at an occupancy of 1.
        """
        flow = (self.flow[1:] + self.flow[:-1]) / 2
        return flow, flow + np.diff(self.occupancy * covered, axis=0) * 3600 / (self.steps * dt_s)

    def of(self, stores: Indices) -> "Readings":
        """Those of some stores."""
        return Readings(*self[:3], *(series[:, stores] for series in self[3:]))


class RoadEstimate(NamedTuple):
    """What the filter makes of the readings, in vehicles and steps."""

    vehicles: Array  # [store]
    error: Array  # [store] its standard deviation
    demand: Array  # [store] arrivals at each source
    admitted: Array  # [store] the share of a source's offer that has lately entered the mainline
    split: Array  # [turn]
    capacity: Array  # [cell] today's, before any breakdown
    broken_down: Array | None = None  # [cell] the chance that it has, if the model lets it
    speed_km_h: Array | None = None  # [cell] if the model has speeds of its own


class Recent:
    """The latest rows of a series. What `rows` has returned stays as it was, and is no copy."""

    def __init__(self, kept: int, shape: tuple[int, ...]) -> None:
        self._kept, self._buffer, self._end = kept, np.empty((0, *shape)), 0

    def add(self, rows: Array) -> None:
        if self._end + len(rows) > len(self._buffer):
            kept = self.rows(self._kept)
            self._buffer = np.empty((2 * self._kept + len(rows), *self._buffer.shape[1:]))
            self._buffer[: len(kept)], self._end = kept, len(kept)
        self._buffer[self._end : self._end + len(rows)] = rows
        self._end += len(rows)

    def rows(self, count: int) -> Array:
        return self._buffer[max(self._end - count, 0) : self._end]


def vehicles_when_covered(network: Network) -> Array:
    """[store] the count at an occupancy of 1. A queue that is longer than its ramp reads no higher."""
    cells = [link.lanes * link.length_km / VEHICLE_KM for link in network.cells]
    ramps = [link.storage_veh or _RAMP_LANE_VEH * link.lanes for link in network.sources]
    return np.array(cells + [2 * storage for storage in ramps])  # at rest, half of a lane is gaps
