"""A Forecaster around a Forecaster, which spoils its demand as `--noise` asks."""

from collections.abc import Sequence

from ..dynamics.estimation.noise import noise_factors
from ..dynamics.network import Network, Road
from ..protocols import Forecaster, Observation
from ..settings import Settings


class Noisy:
    def __init__(self, forecaster: Forecaster, network: Network, settings: Settings) -> None:
        self._forecaster, self._settings = forecaster, settings
        self.estimator = getattr(forecaster, "estimator", None)
        self._ids = [link.id for link in network.stores]

    def forecast(self, seen: Observation, steps: int) -> Sequence[Road]:
        noise, seed = self._settings.noise, self._settings.seed
        factors = noise_factors(noise, seed, "demand", self._ids, seen.time_s, steps)
        futures = self._forecaster.forecast(seen, steps)
        return [road._replace(arrivals=road.arrivals * factors) for road in futures]
