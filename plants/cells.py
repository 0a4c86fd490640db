"""A cell transmission model as the plant."""

import numpy as np

from ..dynamics.ctm import Policy, cell_model, road_of_day, simulate, state_at
from ..dynamics.ctm.day import steps_at_once
from ..dynamics.network import Network, Road
from ..dynamics.scenario import Array
from ..settings import Settings
from .plant import Stretch


class CellPlant:
    def __init__(self, network: Network, start_s: float, settings: Settings) -> None:
        self._network, self._seed, self._model = network, settings.seed, cell_model(network, settings.plant)
        self._step = self._first_prepared = round((start_s - network.scenario.start_s) / network.dt_s)
        self._prepared = network.road(start_s, 0)
        self.state = state_at(network, self._model, start_s, settings.seed)

    @property
    def vehicles(self) -> Array:
        return self.state.vehicles

    def advance(self, controls: Array, splits: Array | None = None) -> Stretch:
        """`splits` is [step, turn], with NaN where the scenario's ratio holds."""
        road = self._next_road(len(controls))
        if splits is not None:
            road = road._replace(split=np.where(np.isnan(splits), road.split, splits))
        run = simulate(road, self.state, Policy.fixed(controls), model=self._model)
        self.state = run.state
        return Stretch(run.spent, run.flow, run.spent - run.flow / road.speed)

    def close(self) -> None:
        """It holds nothing that needs closing."""

    def _next_road(self, steps: int) -> Road:
        """Profiles are read for many steps at once: reading costs more than simulating a minute."""
        network = self._network
        if self._step + steps > self._first_prepared + self._prepared.steps:
            time_s, ahead = network.scenario.start_s + self._step * network.dt_s, steps_at_once(network)
            self._prepared = road_of_day(network, self._model, time_s, max(steps, ahead), self._seed)
            self._first_prepared = self._step
        first, self._step = self._step - self._first_prepared, self._step + steps
        return self._prepared.during(first, steps)
