"""How one plan comes about: forecast, agree, check, and apply only what beats no control."""

import time
from dataclasses import dataclass, field

from .conductor import Conductor, Outcome
from .settings import Settings

_RELAXATION = {"async": 0.85, "sync": 0.85, "edge": 0.5}
_FIRST_TOLERANCE, _LAST_TOLERANCE, _TIGHTENING = 0.01, 5e-5, 0.4
_LONE_TOLERANCE = 1e-4
_SHORTFALL = 0.005  # of the achievable saving, which a converged plan may miss
_NEGLIGIBLE = 2e-6  # of the cost with no control
_MOST_SOLVES = 400
_LEAST_CHECK_S = 1.0  # a check that starts late still gets this long
_ANSWER_S = 60.0


@dataclass
class Decision:
    """Costs are in vehicle-steps over the horizon, and None where there was no time to find them."""

    status: str = "time_limit"
    costs: list[float | None] = field(default_factory=list)  # of each candidate; no control is the first
    bound: float | None = None
    iterations: int = 0
    residual: float | None = None
    solver_failures: int = 0
    history: list[dict[str, float | None]] = field(default_factory=list)
    closing: Outcome | None = None  # the agents' last reports

    @property
    def choice(self) -> int:
        known = {index: cost for index, cost in enumerate(self.costs) if cost is not None}
        best = min(known, key=known.__getitem__, default=0)
        return best if 0 in known and known[best] < known[0] * (1 - _NEGLIGIBLE) else 0


def make_plan(conductor: Conductor, settings: Settings, started: float) -> Decision:
    deadline = started + (settings.time_limit or 60 * settings.update)
    decision = Decision()
    if _predict(conductor, "forecast", settings, deadline, decision) is not None:
        reserve = min(4 * (time.monotonic() - started), 0.3 * (deadline - time.monotonic()))  # for the check
        _optimise(conductor, settings, started, deadline - reserve, deadline, decision)
    decision.closing = conductor.announce(
        {"stage": "apply", "choice": decision.choice}, time.monotonic() + _ANSWER_S
    )
    return decision


def _predict(
    conductor: Conductor, stage: str, settings: Settings, deadline: float, decision: Decision
) -> float | None:
    """Simulate a candidate across all agents, and note its cost."""
    outcome = conductor.run({"stage": stage}, "sync" if settings.schedule == "sync" else "async", deadline)
    decision.costs.append(outcome.total("cost") if outcome.finished else None)
    return decision.costs[-1]


def _optimise(
    conductor: Conductor, settings: Settings, started: float, stop: float, deadline: float, decision: Decision
) -> None:
    """Tighten the tolerance on the residuals until the plan, replayed, is as good as the bound promises."""
    tolerance = _FIRST_TOLERANCE if len(conductor.names) > 1 else _LONE_TOLERANCE
    while time.monotonic() < stop:
        order = {
            "stage": "relaxed",
            "tolerance": tolerance,
            "relaxation": _RELAXATION[settings.schedule],
            "most_solves": _MOST_SOLVES,
            "seconds": stop - time.monotonic(),
        }
        outcome = conductor.run(order, settings.schedule, stop)
        cost = _predict(
            conductor, "check", settings, max(deadline, time.monotonic() + _LEAST_CHECK_S), decision
        )
        _note(outcome, decision)
        decision.history.append(
            {
                "seconds": time.monotonic() - started,
                "iterations": decision.iterations,
                "residual": decision.residual,
                "cost": cost,
                "bound": decision.bound,
            }
        )
        if trouble := _trouble(outcome):
            decision.status = trouble
            return
        if cost is not None and (tolerance <= _LAST_TOLERANCE or _is_near_optimal(decision)):
            decision.status = "converged"
            return
        tolerance = max(tolerance * _TIGHTENING, _LAST_TOLERANCE)


def _note(outcome: Outcome, decision: Decision) -> None:
    if not outcome.reports:
        return
    decision.iterations = max(decision.iterations, int(outcome.most("solves")))
    decision.solver_failures = max(decision.solver_failures, int(outcome.total("failures")))
    residual = outcome.most("residual")
    decision.residual = residual if residual < float("inf") else None
    if outcome.finished and all(report["bound"] is not None for report in outcome.reports.values()):
        decision.bound = outcome.total("bound")


def _trouble(outcome: Outcome) -> str | None:
    statuses = {report["status"] for report in outcome.reports.values()}
    if "failed" in statuses:
        return "solver_failed"
    if not outcome.finished or "time_limit" in statuses:
        return "time_limit"
    return "iteration_limit" if outcome.most("solves") >= _MOST_SOLVES else None


def _is_near_optimal(decision: Decision) -> bool:
    uncontrolled, best = decision.costs[0], min(cost for cost in decision.costs if cost is not None)
    if uncontrolled is None or decision.bound is None:
        return False
    allowed = max(_SHORTFALL * (uncontrolled - decision.bound), _NEGLIGIBLE * uncontrolled)
    return abs(best - decision.bound) <= allowed
