"""How one plan comes about: simulate no control, agree, check, and apply only what beats no control."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest

from msgspec import structs

from ...protocols import Update
from ..messages import Closing, Decided
from ..options import AgentOptions
from ..orders import Apply, SimulateNoControl
from . import leader as leading
from .decision import Decision, Planning
from .gradient import solve_by_gradients
from .leader import Regrouped, StageLeader, Steps
from .relaxed import solve_relaxed

_ANSWER_S = 60.0
_MARGIN_FOR_GUESSES = 1e-3  # where a neighbour's flows are guessed, a plan that promises less can do harm


def lead_update(leader: StageLeader, options: AgentOptions, seconds: float) -> Steps[Decided]:
    """When an agent or a link fails, the rest start on the plan again, to the same deadline."""
    started, update = time.monotonic(), None
    while leader.names and update is None:
        with suppress(Regrouped):
            update = yield from _make_plan(Planning(leader, options, started, started + seconds))
    return Decided(update or unplanned("no_agents"), tuple(leader.losses), tuple(sorted(leader.cut)))


def unplanned(status: str) -> Update:
    return Update(0.0, 0.0, 0, None, status, applied=False, method="none", chosen="none")


def _make_plan(planning: Planning) -> Steps[Update]:
    decision, method = planning.decision, planning.options.method
    if not planning.leader.is_whole:
        decision.margin = _MARGIN_FOR_GUESSES
    if method.problem != "relaxed":
        yield from solve_by_gradients(planning)
    elif (yield from planning.predict(SimulateNoControl())) is not None:
        yield from solve_relaxed(planning, planning.last_start())
    now = time.monotonic()
    deadline = min(now + _ANSWER_S, max(planning.deadline, now) + leading.HANDOVER_S)
    closings = yield from planning.leader.announce(Apply(decision.choice), deadline)
    if method.problem != "relaxed":  # a descent that time cut short has reported none of its solves
        decision.iterations = max((closing.solves for closing in closings.values()), default=0)
    update = _summarise(decision, closings, planning.options.dt_s, time.monotonic() - planning.started)
    is_alone = len(planning.leader.names) == 1 and planning.options.preset.optimises
    return replace(update, method=(replace(method, coordination="central") if is_alone else method).name)


def _summarise(decision: Decision, closings: Mapping[str, Closing], dt_s: float, seconds: float) -> Update:
    """The roadside fills in the time."""
    epoch = time.time() - seconds

    def hours(vehicle_steps: float | None) -> float | None:
        return None if vehicle_steps is None else vehicle_steps * dt_s / 3600

    history = tuple(
        {"seconds": at, "iterations": iterations, "residual": residual}
        | {"cost_veh_h": hours(cost), "bound_veh_h": hours(bound)}
        for at, iterations, residual, cost, bound in decision.history
    )
    agents = {
        name: {key: value for key, value in structs.asdict(closing).items() if key != "residuals"}
        | {"busy": [[round(at - epoch, 5), round(s, 5)] for at, s in closing.busy]}
        for name, closing in closings.items()
    }
    by_solve = [*zip_longest(*(closing.residuals for closing in closings.values()), fillvalue=(0.0, 0.0))]
    primal, dual = (tuple(float(f"{max(r[part] for r in each):.3g}") for each in by_solve) for part in (0, 1))
    return Update(
        time_s=0.0,
        solve_seconds=seconds,
        iterations=decision.iterations,
        residual=decision.residual,
        status=decision.status,
        applied=decision.choice != 0,
        predicted_veh_h=hours(decision.predicted(decision.choice)),
        predicted_no_control_veh_h=hours(decision.predicted(0)),
        bound_veh_h=hours(decision.bound),
        solver_failures=decision.solver_failures,
        history=history,
        agents=agents,
        chosen=decision.chosen,
        primal_residuals=primal,
        dual_residuals=dual,
    )
