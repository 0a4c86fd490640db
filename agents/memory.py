"""What an agent carries from one plan to the next. The roadside keeps a copy, for a restart or a resume."""

from typing import NamedTuple

import numpy as np

from ..dynamics.ctm.simulate import AMPLE
from ..dynamics.scenario import Array


class Memory(NamedTuple):
    """Series are [crossing, step from `time_s`]. Checkpoints hold the fields in this order."""

    time_s: float
    uncontrolled: Array  # what neighbours would offer with no control: where the next forecast starts
    offered: Array  # with `limit`, their forecast under the plan that was applied
    limit: Array  # the most that they would take; −1 where there is no limit
    steps_left: Array  # [crossing] for how long that is a neighbour's word, and not a guess
    carry_over: dict[str, Array]  # the planner's, for a plan that is made exactly `carry_over_steps` later
    carry_over_steps: int

    @classmethod
    def blank(cls, crossings: int, steps: int) -> "Memory":
        nothing = np.zeros((crossings, steps))
        return cls(0.0, nothing, nothing, nothing, np.zeros(crossings), {}, 0)

    def borders(self, inlets: int, *, uncontrolled: bool = False) -> Array:
        """[step, crossing, series] as a cell transmission model takes them."""
        offered, limit = self.uncontrolled if uncontrolled else self.offered, self.limit[inlets:]
        flows = np.vstack([offered[:inlets], np.where(limit < 0, AMPLE, limit)]).T
        return np.stack([flows, np.zeros_like(flows)], axis=-1)

    def at(self, time_s: float, dt_s: float) -> "Memory":
        """Moved on to a later time. The last value of each series holds."""
        elapsed, steps = round((time_s - self.time_s) / dt_s), self.offered.shape[1]
        later = np.clip(np.arange(steps) + elapsed, 0, steps - 1)
        series = self.uncontrolled[:, later], self.offered[:, later], self.limit[:, later]
        return Memory(time_s, *series, np.maximum(self.steps_left - elapsed, 0), {}, 0)
