"""Many copies of `MeteringEnv` as one Gymnasium vector environment."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from ..dynamics.ctm.kinds import KINDS
from ..errors import InputError
from ..plants.simulated import uses_detectors
from ..runs.api import Days
from .copies import Copies
from .single import MeteringEnv
from .traffic import Traffic


def make_batched(scenario: Days, num_envs: int = 1, **keywords: Any) -> VectorEnv:
    """With detectors, or a plant that is no cell transmission model, the copies take turns."""
    if num_envs < 1:
        raise InputError(f"{num_envs} must be above zero", place="num_envs")
    single = MeteringEnv(scenario, **keywords)
    settings = single.episodes.job.settings
    if settings.plant in KINDS and not uses_detectors(settings):
        return BatchedEnv(single, num_envs)
    if settings.plant == "sumo" and num_envs > 1:
        raise InputError("a process can run one SUMO; give vectorization_mode='async'", place="num_envs")
    batch = SyncVectorEnv([lambda: deepcopy(single)] * num_envs)
    vars(batch).update(meters=single.meters, signs=single.signs, links=single.links)
    return batch


class BatchedEnv(VectorEnv):
    """Copy n repeats the `MeteringEnv` with the seed + n, in single precision. All episodes end together."""

    def __init__(self, single: MeteringEnv, num_envs: int) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.num_envs, self._episodes = num_envs, single.episodes
        self.meters, self.signs, self.links = single.meters, single.signs, single.links
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, num_envs)
        self.observation_space = batch_space(single.observation_space, num_envs)
        self._randoms: dict[int, np.random.Generator] = {}
        self._traffic = Traffic(single.episodes)
        self._copies: Copies | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict]:
        """Copies that are given the same seed meet the same day."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("the copies can only be reset together", place="reset_mask")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if len(given := [None] * self.num_envs if seed is None else seed) != self.num_envs:
            raise InputError(f"needs one for each of the {self.num_envs} copies", place="seed")
        seeds = []
        for copy, own in enumerate(given):
            if own is not None or copy not in self._randoms:
                self._randoms[copy] = seeding.np_random(None if own is None else int(own))[0]
            seeds.append(int(self._randoms[copy].integers(2**31) if own is None else own))
        self._copies = Copies(self._traffic, seeds)
        return self._episodes.spaces.observed(self._copies.seen, self._copies.time_s), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict]:
        if (copies := self._copies) is None:
            raise ResetNeeded("call reset first")
        count, spaces, steps = self.num_envs, self._episodes.spaces, self._episodes.job.steps
        if copies.step >= steps:
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        rewards = -copies.advance(spaces.wishes(actions, (count,)))
        observations = spaces.observed(copies.seen, copies.time_s)
        return observations, rewards, np.zeros(count, bool), np.full(count, copies.step >= steps), {}

    def __copy__(self) -> Self:
        return deepcopy(self)
