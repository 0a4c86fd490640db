"""The launcher's side of ADMM on the relaxed programme: how far to go."""

import time

from .conductor import Outcome
from .decision import NEGLIGIBLE, Decision, Planning

_RELAXATION = {"async": 0.85, "sync": 0.85, "edge": 0.5}
_FIRST_TOLERANCE, _LAST_TOLERANCE, _TIGHTENING = 0.006, 5e-5, 0.5
_LONE_TOLERANCE = 3e-4
_SHORTFALL = 0.007  # of the achievable saving, which a converged plan may miss
_MOST_SOLVES = 400


def solve_relaxed(planning: Planning, stop: float) -> None:
    """Tighten the tolerance on the residuals until the plan, replayed, is as good as the bound promises."""
    conductor, settings, decision = planning.conductor, planning.settings, planning.decision
    tolerance = _FIRST_TOLERANCE if len(conductor.names) > 1 else _LONE_TOLERANCE
    while time.monotonic() < stop:
        order = {
            "stage": "relaxed",
            "tolerance": tolerance,
            "relaxation": _RELAXATION[settings.schedule],
            "warm": settings.schedule != "sync",  # so that a plan depends on its own inputs alone
            "most_solves": _MOST_SOLVES,
            "seconds": stop - time.monotonic(),
        }
        outcome = conductor.run(order, settings.schedule, stop)
        cost = planning.predict("check")
        _note(outcome, decision)
        decision.history.append(
            {
                "seconds": time.monotonic() - planning.started,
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
    allowed = max(_SHORTFALL * (uncontrolled - decision.bound), NEGLIGIBLE * uncontrolled)
    return abs(best - decision.bound) <= allowed
