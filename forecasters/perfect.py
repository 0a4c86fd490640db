"""The perfect forecast: the scenario's own day, less the events that nobody foresees. An upper bound."""

from collections.abc import Sequence

import numpy as np

from ..dynamics.estimation.demand import DemandCorrection, without_surges
from ..dynamics.estimation.readings import Readings
from ..dynamics.network import Network, Road
from ..protocols import Observation
from ..settings import Settings


class Perfect:
    """Where the state comes from detectors, so does the news of a surge: their counts correct the demand."""

    is_exact = True  # so agents may plan plain controls for it, and need no feedback law

    def __init__(self, network: Network, history: Sequence[Network], settings: Settings) -> None:
        self._network, self._unwarned = network, without_surges(network)
        self._correction, self._heard_s = DemandCorrection(len(network.sources)), -np.inf

    def forecast(self, seen: Observation, steps: int) -> Sequence[Road]:
        if not seen.is_estimate or seen.readings is None:
            return [self._network.road(seen.time_s, steps, as_forecast=True)]
        self._hear(seen.readings)
        road = self._unwarned.road(seen.time_s, steps, as_forecast=True)
        return [self._correction.corrected(road, self._network.dt_s)]

    def _hear(self, readings: Readings) -> None:
        each, cells, dt_s = readings.steps, len(self._network.cells), self._network.dt_s
        past = self._unwarned.road(readings.start_s, len(readings.flow) * each)
        for interval, arrivals in enumerate(readings.arrivals):
            if (time_s := readings.start_s + interval * each * dt_s) > self._heard_s + dt_s / 2:
                expected = past.during(interval * each, each).arrivals[:, cells:].sum(axis=0)
                self._correction.hear(arrivals[cells:] * (each * dt_s / 3600), expected, each * dt_s)
                self._heard_s = time_s
