"""The candidates for one plan, what each is predicted to cost, and the choice among them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..consensus import relaxation_for
from ..options import AgentOptions
from ..orders import Figures, Order
from .leader import StageLeader, Steps

NEGLIGIBLE = 2e-6  # of the cost with no control
LEAST_CHECK_S = 1.0


class Milestone(NamedTuple):
    seconds: float
    iterations: int
    residual: float | None
    cost: float | None
    bound: float | None


@dataclass
class Decision:
    """Costs are in vehicle-steps over the horizon, and None where there was no time to find them."""

    status: str = "time_limit"
    costs: list[float | None] = field(default_factory=list)  # of each candidate; no control is the first
    surcharges: dict[int, float] = field(default_factory=dict)  # in those costs, but no time on the road
    bound: float | None = None
    iterations: int = 0
    residual: float | None = None
    solver_failures: int = 0
    history: list[Milestone] = field(default_factory=list)
    standing: int = 0  # the candidate to beat: no control, or the feedback rule
    imposed: int | None = None  # a candidate that is applied whatever it is predicted to cost
    rule: int | None = None  # the candidate that is the feedback rule
    margin: float = NEGLIGIBLE  # of the cost with no control, by which a plan must be predicted to beat that

    def predicted(self, candidate: int) -> float | None:
        cost = self.costs[candidate]
        return None if cost is None else cost - self.surcharges.get(candidate, 0.0)

    @property
    def choice(self) -> int:
        if self.imposed is not None:
            return self.imposed
        best = self._best(0)
        if self.costs[0] is None or (cost := self.costs[best]) is None:
            return 0
        to_beat = (self.costs[self.standing] or 0.0) - self.margin * self.costs[0]
        return best if cost < to_beat and best not in (0, self.rule) else self.standing

    @property
    def start(self) -> int:
        """The candidate to descend from."""
        return self._best(self.rule or 0) if self.imposed is None else self.imposed

    def _best(self, first: int) -> int:
        known = {index: cost for index, cost in enumerate(self.costs) if cost is not None and index >= first}
        return min(known, key=known.__getitem__, default=0)

    @property
    def chosen(self) -> str:
        return {0: "none", self.rule: "rule"}.get(self.choice, "plan")


@dataclass
class Planning:
    """One update in progress. Times are on the clock of time.monotonic."""

    leader: StageLeader
    options: AgentOptions
    started: float
    deadline: float
    decision: Decision = field(default_factory=Decision)
    checked: Sequence[Figures] = ()  # the last candidate's reports

    @property
    def exchange_schedule(self) -> str:
        return "sync" if self.options.settings.schedule == "sync" else "async"

    @property
    def relaxation(self) -> float:
        return relaxation_for(self.options.settings.schedule, accelerated=self.options.settings.accelerate)

    def last_start(self) -> float:
        """When to stop solving so as to leave time for a check, which costs about what the first one did."""
        now = time.monotonic()
        return self.deadline - min(4 * (now - self.started), 0.3 * (self.deadline - now))

    def predict(self, order: Order) -> Steps[float | None]:
        """Simulate one more candidate across all agents, and note its cost."""
        deadline = self.deadline
        if self.decision.costs:  # a plan is useless unchecked, so a check that starts late may end late
            deadline = max(deadline, time.monotonic() + LEAST_CHECK_S)
        outcome = yield from self.leader.run(order, self.exchange_schedule, deadline)
        self.checked = outcome.figures
        self.decision.surcharges[len(self.decision.costs)] = sum(each.surcharge for each in outcome.figures)
        self.decision.costs.append(sum(each.cost for each in outcome.figures) if outcome.finished else None)
        return self.decision.costs[-1]

    def note_progress(self) -> None:
        """After a check of the last candidate."""
        decision, seconds = self.decision, time.monotonic() - self.started
        cost = decision.predicted(len(decision.costs) - 1)
        decision.history.append(
            Milestone(seconds, decision.iterations, decision.residual, cost, decision.bound)
        )
