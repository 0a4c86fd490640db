"""What controllers get to see of the plant."""

from typing import Any

from ..dynamics.network import Indices, Network
from ..dynamics.noise import noise_factors
from ..dynamics.scenario import Array
from .plants import Plant, Stretch
from .settings import Settings


class Sensors:
    """The true counts, each with the error that `noise` asks for."""

    def __init__(self, network: Network, plant: Plant, settings: Settings) -> None:
        self._plant, self._settings = plant, settings
        self._ids = [link.id for link in network.stores]

    def record(self, time_s: float, stretch: Stretch) -> None:
        """Hear what has happened from `time_s` on. Counts of the present need no memory of it."""

    def vehicles(self, time_s: float) -> Array:
        """[store] the counts as the roadside measures them now."""
        noise, seed = self._settings.noise, self._settings.seed
        if not noise:
            return self._plant.vehicles
        return self._plant.vehicles * noise_factors(noise, seed, "state", self._ids, time_s, 1)[0]

    def observation(self, time_s: float, stores: Indices) -> dict[str, Any]:
        """What goes to the agent that holds these stores, for its Belief."""
        return {"time_s": time_s, "vehicles": self.vehicles(time_s)[stores]}
