"""What an agent takes to be true: the state of its stretch now, and its futures over the horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dynamics.estimation.ensemble import Estimator
from ..dynamics.network import Network, Road
from ..dynamics.scenario import Array
from ..protocols import Forecaster, Observation, Translator
from .messages import Measured
from .options import AgentOptions

# Standard deviations by which ideal plans understate each cell's count. They feed a bottleneck exactly its
# capacity: counting on absent vehicles loses throughput for good, and overlooking some costs little.
_CAUTION = 1.0


class StateEstimate:
    def __init__(self, network: Network, forecaster: Forecaster, options: AgentOptions) -> None:
        self._network, self._forecaster, self._options = network, forecaster, options
        self._links = Translator(network)
        self._estimator: Estimator | None = None
        # What the last observation came to: counts, their error, and perhaps speeds.
        self.state: dict[str, Any] = {}

    def revise(self, measured: Measured) -> tuple[Array, Sequence[Road]]:
        """The vehicles in each store, and the forecast."""
        settings, readings = self._options.settings, measured.readings
        if measured.vehicles is not None:
            self.state = {"vehicles": measured.vehicles}
            if measured.speed_km_h is not None:
                self.state["speed_km_h"] = measured.speed_km_h
        else:
            assert readings is not None
            self._estimator = estimator = self._estimator or Estimator(self._network, settings.agents_model)
            self.state = estimator.estimate(readings)
            if settings.actuators == "ideal":
                counts = self.state["vehicles"][: len(self._network.cells)]
                counts -= np.minimum(_CAUTION * estimator.spread, counts)
        vehicles = self.state["vehicles"].copy()
        error = readings.noise if readings and measured.vehicles is None else settings.noise / 12**0.5
        self.state = dict(self.state, error=error)
        seen = Observation(measured.time_s, self._links.counts(vehicles), readings, measured.vehicles is None)
        return vehicles, self._forecaster.forecast(seen, self._options.horizon_steps)
