"""One road as a PettingZoo environment, with an agent for each region."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.error import ResetNeeded

from ..errors import InputError
from ..runs.api import Days
from ..runs.setup import regions_of
from .single import MeteringEnv
from .spaces import actions, checked, observations

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise InputError("PettingZoo is not installed; install it with: pip install 'rampmesh[gym]'") from None


class RegionsEnv(ParallelEnv):
    """`MeteringEnv`, divided as `agents` or `cuts` divide a run. A region with nothing to set has no agent.

    An agent sets its own `devices`. It sees its `links`: its own, and the cell beyond each of its borders.
    All get the whole road's reward, since a region that is paid for itself gains by holding its neighbour's
    traffic back. `info["own_reward"]` is the part that arose on its own links.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "rampmesh_regions_v0", "render_modes": []}

    def __init__(self, scenario: Days, **keywords: Any) -> None:
        self.whole, self.render_mode = MeteringEnv(scenario, **keywords), None
        job, spaces = self.whole.episodes.job, self.whole.episodes.spaces
        network, regions = job.known, regions_of(job, whole_junctions=True)
        feeders, fed = network.turn_from, network.turn_to
        home = np.array([regions.get(link.id, "") for link in network.stores], dtype=object)
        home[feeders[feeders >= len(network.cells)]] = home[fed[feeders >= len(network.cells)]]
        names = sorted(set(home[spaces.devices]), key=lambda name: (len(name), name))
        self._own = {name: home == name for name in names}
        self._sets = {name: np.flatnonzero(own[spaces.devices]) for name, own in self._own.items()}
        self._sees = {
            name: np.unique([*np.flatnonzero(own), *feeders[own[fed]], *fed[own[feeders]], len(home)])
            for name, own in self._own.items()
        }
        self.possible_agents, self.agents = names, list[str]()
        self.devices = {name: [spaces.links[spaces.devices[n]] for n in self._sets[name]] for name in names}
        self.links = {name: [spaces.links[store] for store in self._sees[name][:-1]] for name in names}
        self.action_spaces = {name: actions(len(self._sets[name])) for name in names}
        self.observation_spaces = {name: observations(len(self._sees[name])) for name in names}
        self.state_space = self.whole.observation_space

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        self._state, _ = self.whole.reset(seed=seed)
        self.agents = [*self.possible_agents]
        return self._observations(), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not (names := self.agents):
            raise ResetNeeded("call reset first")
        if set(actions) != set(names):
            raise InputError(f"needs one for each of {', '.join(names)}, and no other", place="actions")
        joint = np.empty(sum(map(len, self._sets.values())))
        for name, numbers in self._sets.items():
            joint[numbers] = checked(actions[name], numbers.shape, f"action of {name}")
        self._state, spent_veh_h, has_ended = self.whole.advance(joint)
        infos = {name: {"own_reward": -float(spent_veh_h[own].sum())} for name, own in self._own.items()}
        same = (dict.fromkeys(names, value) for value in (-float(spent_veh_h.sum()), False, has_ended))
        self.agents = [] if has_ended else names
        return self._observations(), next(same), next(same), next(same), infos

    def state(self) -> Any:
        """The whole road's observation."""
        return self._state.copy()

    def close(self) -> None:
        self.whole.close()

    def __copy__(self) -> Self:
        return deepcopy(self)

    def _observations(self) -> dict[str, Any]:
        return {name: self._state[seen] for name, seen in self._sees.items()}
