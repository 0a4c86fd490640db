"""The leader's side of planning on a nonlinear model: where to start, and which descents to order.

Momentum carries the best starting point across the model's kinks. From there each agent minimises its
augmented Lagrangian by L-BFGS-B, in rounds that end with a trial. Prices hold only up to the next kink, so a
round can make the whole worse: it is then discarded, and ρ is raised. In the usual field run each plan goes
on from the last, and two brisk approaches do about as well as all this.
"""

import time
from typing import NamedTuple

from msgspec.structs import replace

from ...dynamics.models import MODELS
from ..orders import Descend, Foresee, Relax, Try
from .decision import NEGLIGIBLE, Planning
from .leader import Steps

Approach = tuple[Descend, ...]  # from the best candidate so far, to a trial


class DescentTuning(NamedTuple):
    # Signs move in an approach's first descent alone, and are then rounded to what they can show. Longer
    # moves, or more steps between two messages, make agents swing: the prices that they follow are a few
    # solves old.
    meters: Approach = (Descend(32, 3.0),)
    signs: Approach = (Descend(64, 1.5, 1.5), Descend(32, 0.7))
    # Where signs do not pay, the first of these is lost, and the second goes on from the last plan.
    brisk: tuple[Approach, ...] = (
        (Descend(32, 2.5, 2.0, steps=3, smoothing=1.0),),
        (Descend(14, 1.1, steps=3, smoothing=1.0),),
    )
    # Where a jam costs capacity, a low limit can pay although a slight one does nothing but harm.
    slow_signs: Approach = (Descend(64, 3.0, 2.0, slow=True), Descend(32, 0.7))
    # Meters with unlimited storage move in long strides, which leave much to settle.
    fine: Approach = (Descend(64, 0.4, 0.5), Descend(32, 0.15))
    usual_horizon_min: float = 25.0  # a longer one has longer queues to build, in more solves,
    most_effort: float = 5.0  # up to this many times as many
    care: float = (
        0.03  # scales the moves where each step has its own controls, and the start is close already
    )
    rough: Relax = Relax(tolerance=0.002, most_solves=60)  # as a start, the relaxed plan need not be exact
    round: Descend = Descend(2, 1.0, method="quasi-newton", steps=10, memory=5)
    first_rho: float = 64.0
    stiffening: float = 8.0  # of ρ, after a round that did not help
    most_rounds: int = 12
    stall: float = 0.003  # of the saving so far: the most that the last round of a converged plan changes
    largest_residual: float = 0.008
    lossy_lead: int = 2  # solves that an agent may be ahead of a neighbour, where messages get lost


TUNING = DescentTuning()


def solve_adjoint(planning: Planning) -> Steps[None]:
    options, decision, selfish = planning.options, planning.decision, not planning.options.preset.uses_prices
    if options.preset.uses_flows:
        yield from planning.leader.run(Foresee(), planning.exchange_schedule, planning.deadline)
    if (uncontrolled := (yield from planning.predict(Try("none")))) is None:
        return
    if sum(each.delay for each in planning.checked) <= NEGLIGIBLE * uncontrolled:
        decision.status = "skipped"  # nothing could do better
        return
    stop = planning.last_start()
    if not selfish:
        yield from _try_starts(planning, stop)
    for approach in _approaches(planning):
        if not (yield from _approach(planning, approach, stop)):
            return
    if (
        options.method.start == "warm"
        and decision.residual is not None
        and decision.residual <= TUNING.largest_residual
    ):
        decision.status = "completed"
        return
    rho = 0.0 if selfish else TUNING.first_rho
    for _ in range(TUNING.most_rounds):
        before = decision.costs[decision.choice]
        in_time = yield from descend(planning, replace(TUNING.round, rho=rho, start=decision.choice), stop)
        after = yield from _try_descent(planning)
        if before is None or after is None or not in_time:
            return
        stalled = abs(after - before) <= max(
            TUNING.stall * abs(uncontrolled - before), NEGLIGIBLE * uncontrolled
        )
        if stalled and decision.residual is not None and decision.residual <= TUNING.largest_residual:
            decision.status = "converged"
            return
        if stalled or after > before:
            rho *= TUNING.stiffening
    decision.status = "iteration_limit"


def _approaches(planning: Planning) -> list[Approach]:
    options, settings = planning.options, planning.options.settings
    if options.method.start == "warm":
        return [*TUNING.brisk]
    approaches = [TUNING.meters, TUNING.signs] if settings.devices != "limits" else [TUNING.signs]
    has_signs = settings.actuators == "field" and settings.devices != "meters"
    if MODELS[settings.agents_model].breaks_down and has_signs and options.preset.uses_prices:
        approaches.append(TUNING.slow_signs)
    if settings.actuators == "ideal" and not options.method.solves_programme:
        approaches.append(TUNING.fine)
    return approaches


def _try_starts(planning: Planning, stop: float) -> Steps[None]:
    schedule = planning.options.settings.schedule
    yield from planning.predict(Try("last"))
    if planning.options.method.solves_programme:
        seconds = (stop - time.monotonic()) / 2
        order = replace(TUNING.rough, relaxation=planning.relaxation, seconds=seconds)
        yield from planning.leader.run(order, schedule, stop - seconds)
        yield from planning.predict(Try("relaxed"))


def _approach(planning: Planning, approach: Approach, stop: float) -> Steps[bool]:
    """False if time ran out."""
    settings = planning.options.settings
    care = TUNING.care if planning.options.method.solves_programme and settings.actuators == "ideal" else 1.0
    effort = min(max(settings.horizon / TUNING.usual_horizon_min, 1.0), TUNING.most_effort)
    starts, in_time = [planning.decision.choice, None], True
    for descent, start in zip(approach, starts, strict=False):
        order = replace(descent, start=start, meters=care * descent.meters, signs=care * descent.signs)
        order = replace(order, solves=round(effort * descent.solves), memory=effort * descent.memory)
        in_time = in_time and (yield from descend(planning, order, stop))
    return (yield from _try_descent(planning)) is not None and in_time


def descend(planning: Planning, order: Descend, stop: float) -> Steps[bool]:
    """False if time ran out."""
    settings, decision = planning.options.settings, planning.decision
    # Neighbours that solve at once answer news that is twice as old, so they take turns where they can.
    lead, damping = TUNING.lossy_lead if settings.drop else 0, MODELS[settings.agents_model].damping
    order = replace(order, lead=lead, damping=damping, seconds=stop - time.monotonic())
    outcome = yield from planning.leader.run(order, planning.exchange_schedule, stop)
    decision.iterations += outcome.solves
    decision.residual = outcome.residual
    return outcome.finished and time.monotonic() < stop


def _try_descent(planning: Planning) -> Steps[float | None]:
    decision, cost = planning.decision, (yield from planning.predict(Try("descent")))
    planning.note_progress()
    if (
        not planning.options.preset.uses_prices and cost is not None
    ):  # nobody adds up the costs to prefer another
        decision.imposed = len(decision.costs) - 1
    return cost
