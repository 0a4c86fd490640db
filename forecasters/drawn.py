"""Whole days drawn from history, for training. They owe nothing to today."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..dynamics.actuators import Rules
from ..dynamics.ctm import cell_model
from ..dynamics.ctm.day import with_luck
from ..dynamics.drawn_days import TUNING, draw_day
from ..dynamics.futures import Futures
from ..dynamics.network import Network, build_network
from ..protocols import Observation
from ..settings import Settings

DAYS = 32


class DrawnDays:
    """Every region draws the same days, each from its own part of them."""

    def __init__(self, network: Network, history: Sequence[Network], settings: Settings) -> None:
        self._network, self._days = network, [day.scenario for day in history]
        self._model = cell_model(network, settings.agents_model)
        self._hold = Rules.of(settings).hold_steps(network.dt_s)

    def forecast(self, seen: Observation, steps: int) -> Futures:
        dt_s, hold = self._network.dt_s, self._hold
        times_s = seen.time_s + (np.arange(0, steps, hold) + hold / 2) * dt_s
        days = (build_network(draw_day(self._days, number, TUNING), dt_s) for number in range(1, DAYS + 1))
        roads = [with_luck(day.road_at(times_s), day, self._model, times_s, seed=0) for day in days]
        return replace(Futures.of(roads, 1), hold=hold, length=steps)
