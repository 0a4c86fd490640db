"""What an agent takes to be true: the state of its stretch now, and its futures over the horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dynamics.estimation.ensemble import Estimator
from ..dynamics.estimation.readings import ESTIMATE_ERROR
from ..dynamics.models import MODELS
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
        self._estimator: Estimator | None = getattr(forecaster, "estimator", None)  # one serves both
        self._has_breakdowns = MODELS[options.settings.agents_model].lasts  # which no count shows
        # What the last observation came to: counts, their error, and perhaps speeds or breakdowns.
        self.state: dict[str, Any] = {}

    def revise(self, measured: Measured) -> tuple[Array, Sequence[Road]]:
        """The vehicles in each store, and the forecast."""
        settings, readings, found = self._options.settings, measured.readings, None
        if self._estimator is None and (measured.vehicles is None or self._has_breakdowns):
            self._estimator = Estimator.of(self._network, (), settings)
        if self._estimator is not None and readings is not None:
            found = self._estimator.estimate(readings)
        if measured.vehicles is not None:
            vehicles, speeds, error = measured.vehicles, measured.speed_km_h, settings.noise / 12**0.5
        else:
            assert found is not None and readings is not None
            vehicles, speeds, error = found.vehicles, found.speed_km_h, ESTIMATE_ERROR * readings.noise
            if settings.actuators == "ideal":
                counts = vehicles[: len(self._network.cells)]
                counts -= np.minimum(_CAUTION * found.error[: len(counts)], counts)
        known = {
            "vehicles": vehicles,
            "error": error,
            "speed_km_h": speeds,
            "hidden": found and found.broken_down,
        }
        self.state = {name: value for name, value in known.items() if value is not None}
        counted = self._links.counts(vehicles.copy())
        seen = Observation(measured.time_s, counted, readings, measured.vehicles is None)
        return vehicles.copy(), self._forecaster.forecast(seen, self._options.horizon_steps)
