"""One agent's problem on the model itself: the cost of a policy, and its gradient by the discrete adjoint.

It is general in the policy's variables, the horizon and the number of futures. Each future has border series
and prices of its own, and all regions draw the same futures, so each is a run of the whole road.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from msgspec.structs import replace

from ..dynamics.ctm import Cost, Feedback, Policy
from ..dynamics.descent import Adam
from ..dynamics.futures import Futures
from ..dynamics.models import Model, ModelRun
from ..dynamics.network import Road
from ..dynamics.objective import Charges
from ..dynamics.scenario import Array
from .orders import Descend, Figures


class Variables(Protocol):
    """What a descent moves, and the policy that it stands for. Values are arrays of any one shape."""

    lower: Array
    upper: Array
    initial: Array  # where a plan starts from that has nothing better
    can_get_stuck: bool = False  # see `unstuck`

    @property
    def keeps_reserve(self) -> bool:
        return False

    def policy(self, values: Array) -> Policy | Feedback: ...

    def gradient(self, values: Array, by_policy: Array) -> Array:
        """By the values. With futures, each one's."""

    def rounded(self, values: Array) -> Array:
        """Within the bounds, and with limits that the signs can show."""

    def start(self, values: Array, order: Descend) -> Array: ...

    def optimiser(self, order: Descend, price: float) -> tuple[Adam, Array]:
        """With it, about how far each value may move in one step. `price` is that of a vehicle."""

    def charged(self, charges: Charges, uncontrolled: ModelRun) -> Charges:
        """With a penalty on breaking those field rules that its bounds cannot keep."""
        return charges

    def conditioned(self, gradient: Array, order: Descend) -> Array:
        """The direction to go against."""
        return gradient

    def unstuck(self, values: Array, run: ModelRun, gradient: Array) -> Array:
        """Values for much the same policy, at which fewer of them have no gradient."""
        return values

    def shifted(self, values: Array, steps: int) -> Array:
        """For a horizon that starts later."""

    def commands(self, values: Array, run: ModelRun, border_in: Array) -> dict[str, Any]:
        """Their part of a Plan."""


@dataclass
class LocalProblem:
    """Values of None stand for no control."""

    model: Model
    variables: Variables
    road: Road  # the expected future
    charges: Charges
    futures: Futures | None = None
    aftermath: Any = 0.0  # [store] for each vehicle left at the end, beside `charges`; no time on the road
    # Counting its own vehicles alone, an agent would do best to turn traffic away. So one that hears no
    # prices pays for each vehicle that it refuses, as if that waited at the border until the horizon's end.
    pays_for_refusals: bool = False

    @property
    def every(self) -> int:
        """Steps in a record of its runs."""
        return 1 if self.futures is None else self.futures.hold

    @property
    def price_scale(self) -> float:
        """The most that one more vehicle usually costs."""
        return self.road.steps + float(np.median(self.aftermath))

    def simulate(self, values: Array | None, border_in: Array, every: int | None = None) -> ModelRun:
        policy = None if values is None else self.variables.policy(values)
        return self.model.simulate(policy, border_in, every or self.every)

    def mean(self, values: Any) -> Any:
        """Over the futures, if there are any."""
        return values if self.futures is None else self.futures.mean(values)

    def figures(self, run: ModelRun) -> Figures:
        road, left = self.road, float((self.aftermath * self.mean(run.vehicles[-1])).sum())
        cost = self.charges.in_records(self.every).of(run.spent, run.vehicles[-1])
        at_free_speed = self.mean(run.flow[:, : road.stores]) / np.maximum(road.speed[:: self.every], 1e-12)
        delay = float(np.abs(self.mean(run.spent) - at_free_speed).sum())
        is_timed = bool(np.ptp(self.charges.weights, axis=0).any())
        kinds = {"pays_to_wait": is_timed, "can_break_down": self.variables.keeps_reserve}
        return replace(Figures(float(self.mean(cost)) + left, left, delay), **kinds)

    def gradient(self, values: Array, run: ModelRun, border_in: Array, by_out: Array) -> tuple[Array, Array]:
        """Of cost + ⟨by_out, border_out⟩: by the values, and by `border_in`."""
        charges, inlets = self.charges.in_records(self.every), self.road.inlets
        end = charges.terminal + self.aftermath
        if self.pays_for_refusals:
            wait = np.arange(self.road.steps)[::-1].reshape(-1, *[1] * (by_out.ndim - 2)) + end.max()
            by_out = np.zeros_like(by_out)
            by_out[:, :inlets, 0] = -wait * (border_in[:, :inlets, 0] > run.border_out[:, :inlets, 0])
        by = self.model.gradient(run, Cost(spent=charges.slopes(run.spent), end=end, border_out=by_out))
        return self.variables.gradient(values, by.policy), by.borders

    def marginal_costs(self, run: ModelRun, by_out: Array) -> Array:
        """The same by `border_in`, for the objective alone: no aftermath, and no penalty on field rules."""
        charges = self.charges.in_records(self.every)._replace(allowed=None)
        cost = Cost(spent=charges.slopes(run.spent), end=charges.terminal, border_out=by_out)
        return self.model.gradient(run, cost).borders
