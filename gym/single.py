"""One road as a Gymnasium environment, on any plant and with any sensors."""

from copy import deepcopy
from typing import Any, Self

import gymnasium

from ..dynamics.scenario import Array
from ..protocols import turn
from ..results.result import Result
from ..runs.api import Days
from ..runs.run import Running
from ..runs.simulation import Manual
from .episodes import Episodes


class MeteringEnv(gymnasium.Env):
    """One step is one hold time. Keywords are as for `run`, with field actuators by default.

    An action has one number for each of `meters`, and with `signs=True` then one for each of `signs`: −1 is
    its lowest value, and 1 turns it off. An observation has each of the `links`' count over its jam count or
    storage, then the share of the run that has passed. The reward is minus the vehicle-hours that the plant
    has truly spent in the step. Of several scenarios, each reset takes one. With `draw=True`, or a folder of
    calibrated days, it draws a new day from them.
    """

    def __init__(self, scenario: Days, **keywords: Any) -> None:
        self.episodes = Episodes(scenario, **keywords)
        spaces = self.episodes.spaces
        self.meters, self.signs, self.links = spaces.meters, spaces.signs, spaces.links
        self.action_space, self.observation_space = deepcopy((spaces.action, spaces.observation))
        self._running: Running | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict]:
        super().reset(seed=seed)
        self.close()
        day = int(self.np_random.integers(2**31)) if seed is None else seed
        self._running = Running(self.episodes.of(day))
        self._spent_veh_h = self._running.spent_by_link()
        return self._observe()[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict]:
        observation, spent_veh_h, has_ended = self.advance(action)
        return observation, -float(spent_veh_h.sum()), False, has_ended, {}

    def advance(self, action: Array) -> tuple[Array, Array, bool]:
        """The observation, the vehicle-hours that were spent on each of the `links`, and whether it ended."""
        running = self._started()
        assert isinstance(running.controller, Manual)
        running.controller.command = self.episodes.spaces.command(action)
        turn(running.field, running.controller)
        before, self._spent_veh_h = self._spent_veh_h, running.spent_by_link()
        observation, has_ended = self._observe()
        return observation, self._spent_veh_h - before, has_ended

    def result(self) -> Result:
        """The episode so far, beside the same time with no control."""
        return self._started().result()

    def close(self) -> None:
        if self._running is not None:
            self._running.close()
        self._running = None

    def __copy__(self) -> Self:
        return deepcopy(self)

    def _started(self) -> Running:
        if self._running is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._running

    def _observe(self) -> tuple[Array, bool]:
        seen = self._started().field.read()
        return self.episodes.spaces.of(seen or self._started().last_look()), seen is None
