"""What both kinds of descent share: the candidates for one plan, and an agent's outlook on its neighbours."""

from collections.abc import Mapping

import numpy as np

from ..dynamics.models.free_flow import steps_to_exit
from ..dynamics.network import Indices
from ..dynamics.scenario import Array
from .absence import guess_surroundings
from .descent import Descent, Trial
from .forecast import Forecast
from .options import AgentOptions
from .orders import Descend

# A vehicle that a plan fails to get through lengthens the queue until that clears, long after the horizon.
_AFTERMATH_S = 2400.0


class Search:
    _prices: Array  # [step, crossing, series] of what it tells; descents keep them up to date

    def __init__(self, name: str, forecast: Forecast, vehicles: Array, options: AgentOptions) -> None:
        road, preset = forecast.road, options.preset
        self._name, self._selfish = name, not preset.uses_prices
        self._crossings: Mapping[str, Indices] = {} if not preset.uses_flows else forecast.crossings
        surroundings = guess_surroundings(road, vehicles) if not preset.uses_flows else forecast.surroundings
        self._offered, _, self._admitted = surroundings.borders(road.inlets)
        # Steps that a vehicle is charged for being left at the end: its time to the exit, and the aftermath.
        self._terminal = forecast.objective.terminal
        if not preset.uses_prices and options.closed_loop:
            self._terminal = steps_to_exit(road, np.zeros(road.outlets))
        self._surcharge = _AFTERMATH_S / options.dt_s if options.closed_loop else 0.0
        self.trials: list[Trial] = []
        self.descent: Descent | None = None
        self._earlier_solves = 0

    @property
    def solves(self) -> int:
        return self._earlier_solves + (self.descent.solves if self.descent else 0)

    def descend(self, order: Descend) -> Descent:
        """From the candidate that the order names as its `start`, or from where the last descent ended."""
        start = self.descent if order.start is None else self.trials[order.start]
        assert start is not None
        self._earlier_solves = self.solves
        self.descent = Descent(self._name, start, self._prices, order, selfish=self._selfish)
        return self.descent
