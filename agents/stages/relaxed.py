"""The leader's side of ADMM on the relaxed programme: how far to go.

Agents solve until their residuals meet a tolerance, or until they have used the solves allowed before the
next check. The plan has converged when the residuals are small and its replay in the nonlinear model comes
close to the estimate of the optimum. Otherwise the agents go on, if need be to a tighter tolerance.
"""

import math
import time
from typing import NamedTuple

from ..orders import Check, Relax
from .decision import NEGLIGIBLE, Decision, Planning
from .leader import StageOutcome, Steps


class ConsensusTuning(NamedTuple):
    first_tolerance: float = 0.006  # of the residuals; most plans need no less
    last_tolerance: float = 5e-5  # about what the local solves can deliver
    tightening: float = 0.5
    lone_tolerance: float = 3e-4  # an agent with no neighbours gains nothing from rough solves
    largest_residual: float = 0.008  # above it, the estimate of the optimum means little,
    doubt: float = 0.1  # unless the residuals are this small beside the saving
    sure_shortfall: float = 0.007  # of the promised saving that a plan may miss: with no doubt,
    unsure_shortfall: float = 0.003  # and from `doubt` on
    sparse_strictness: float = 0.2  # PIQP's and OSQP's estimates lack the margin that a barrier leaves
    first_solves: int = 16  # before the first check
    more_solves: float = 1.4  # a check costs about two solves, so they grow rarer
    most_solves: int = 1000


TUNING = ConsensusTuning()


def solve_relaxed(planning: Planning, stop: float) -> Steps[None]:
    leader, settings, decision = planning.leader, planning.options.settings, planning.decision
    tolerance = TUNING.first_tolerance if len(leader.names) > 1 else TUNING.lone_tolerance
    strictness = TUNING.sparse_strictness if settings.solver in ("piqp", "osqp", "cvxpy") else 1.0
    allowed, warm = (
        TUNING.first_solves,
        settings.schedule != "sync",
    )  # a sync plan depends on its inputs alone
    while time.monotonic() < stop:
        order = Relax(
            tolerance, allowed, planning.relaxation, stop - time.monotonic(), warm, settings.accelerate
        )
        outcome = yield from leader.run(order, settings.schedule, stop, in_turns=True)
        cost = yield from planning.predict(Check())
        _note(outcome, decision)
        planning.note_progress()
        if trouble := _trouble(outcome):
            decision.status = trouble
            return
        residual = math.inf if decision.residual is None else decision.residual
        exhausted = residual <= tolerance <= TUNING.last_tolerance
        doubt = _doubt(outcome, decision)
        agreed = residual <= TUNING.largest_residual * strictness or doubt <= TUNING.doubt * strictness
        if cost is not None and (exhausted or (agreed and _is_near_optimal(decision, doubt))):
            decision.status = "converged"
            return
        if allowed >= TUNING.most_solves or (
            decision.iterations < allowed and tolerance <= TUNING.last_tolerance
        ):
            decision.status = "iteration_limit"
            return
        if residual <= tolerance or decision.iterations < allowed:
            tolerance = max(tolerance * TUNING.tightening, TUNING.last_tolerance)
        allowed = min(max(allowed, math.ceil(decision.iterations * TUNING.more_solves)), TUNING.most_solves)


def _note(outcome: StageOutcome, decision: Decision) -> None:
    if not outcome.figures:
        return
    decision.iterations = max(decision.iterations, outcome.solves)
    decision.solver_failures = max(decision.solver_failures, sum(each.failures for each in outcome.figures))
    decision.residual = outcome.residual if outcome.residual < math.inf else None
    bounds = [each.bound for each in outcome.figures if each.bound is not None]
    if outcome.finished and len(bounds) == len(outcome.figures):
        decision.bound = sum(bounds)


def _trouble(outcome: StageOutcome) -> str | None:
    statuses = {each.status for each in outcome.figures}
    if "failed" in statuses:
        return "solver_failed"
    return "time_limit" if not outcome.finished or "time_limit" in statuses else None


def _doubt(outcome: StageOutcome, decision: Decision) -> float:
    """Each agent's residual times an agent's mean cost, added up as independent errors, over the saving."""
    uncontrolled = decision.costs[0]
    if uncontrolled is None or decision.bound is None or decision.bound >= uncontrolled:
        return math.inf
    residuals = [each.residual for each in outcome.figures]
    return math.hypot(*residuals) * uncontrolled / len(residuals) / (uncontrolled - decision.bound)


def _is_near_optimal(decision: Decision, doubt: float) -> bool:
    uncontrolled, best = decision.costs[0], min(cost for cost in decision.costs if cost is not None)
    if uncontrolled is None or decision.bound is None:
        return False
    sure, unsure = TUNING.sure_shortfall, TUNING.unsure_shortfall
    shortfall = sure + (unsure - sure) * min(doubt / TUNING.doubt, 1.0)
    allowed = max(shortfall * (uncontrolled - decision.bound), NEGLIGIBLE * uncontrolled)
    return abs(best - decision.bound) <= allowed
