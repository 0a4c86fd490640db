"""The leader's side of planning on the model itself: which candidates to try, and which descents to order."""

import time
from typing import NamedTuple

from msgspec.structs import replace

from ...dynamics.models import MODELS
from ..options import AgentOptions
from ..orders import Descend, Price, Relax, SimulateNoControl, Try
from .decision import NEGLIGIBLE, Planning
from .leader import Steps
from .reserves import search_reserves

Approach = tuple[Descend, ...]  # from the best candidate so far, to one more


class Recipe(NamedTuple):
    starts: tuple[Try, ...]
    approaches: tuple[Approach, ...]
    round: Descend | None = None  # repeated until it gains next to nothing


class DescentTuning(NamedTuple):
    # Signs move in an approach's first descent alone, and are then rounded to what they can show. Longer
    # moves, or more steps between two messages, make agents swing: the prices that they follow are a few
    # solves old.
    meters: Approach = (Descend(32, 3.0),)
    signs: Approach = (Descend(64, 1.5, 1.5), Descend(32, 0.7))
    # Where signs do not pay, the first of these is lost, and the second goes on from the last plan.
    warm: tuple[Approach, ...] = (
        (Descend(32, 2.5, 2.0, steps=3, smoothing=1.0),),
        (Descend(14, 1.1, steps=3, smoothing=1.0),),
    )
    # Where a jam costs capacity, a low limit can pay although a slight one does nothing but harm.
    slow_signs: Approach = (Descend(64, 3.0, 2.0, slow=True), Descend(32, 0.7))
    # Meters with unlimited storage move in long strides, which leave much to settle.
    fine: Approach = (Descend(64, 0.4, 0.5), Descend(32, 0.15))
    # The feedback law. Prices pass one region with each solve, so the first few solves only listen.
    law_meters: Approach = (Descend(24, 4.5, steps=1, listening=2),)
    law_signs: Approach = (Descend(16, 1.0, 2.0, steps=1), Descend(8, 1.0, steps=1))
    training: Descend = Descend(30, 4.0, steps=1, listening=3)
    usual_horizon_min: float = 25.0  # a longer one has longer queues to build, in more solves,
    most_effort: float = 5.0  # up to this many times as many
    care: float = 0.03  # scales the moves where each step has its own controls, and the start is close
    rough: Relax = Relax(tolerance=0.002, most_solves=60)  # as a start, the relaxed plan need not be exact
    round: Descend = Descend(16, 0.3)
    stiffening: float = 8.0  # of the copies' ρ, after a round that did not help, or left the copies apart
    stiffest: float = 512.0
    most_rounds: int = 12
    stall: float = 0.003  # of the saving so far: the most that the last round of a converged plan changes
    largest_residual: float = 0.008
    lossy_lead: int = 2  # solves that an agent may be ahead of a neighbour, where messages get lost
    # Shares of the cost with no control. The rule stays on unless it is worse by `tie`, since it also meets
    # what no future holds. A plan must promise `gain` over it, being fitted to the futures that judge it.
    tie: float = 1e-3
    gain: float = 5e-5
    gain_with_history: float = 1e-3  # on real days, plans that promised less lost to the rule
    gain_with_drop: float = 1e-2  # a plan that trims the rule's reserve gains little, and can lose a merge


TUNING = DescentTuning()


def recipe_for(options: AgentOptions) -> Recipe:
    settings, method, uses_prices = options.settings, options.method, options.preset.uses_prices
    has_meters, has_signs = settings.devices != "limits", settings.devices != "meters"
    breaks_down, is_ideal = MODELS[settings.agents_model].breaks_down, settings.actuators == "ideal"
    if options.training:
        return Recipe((), ((replace(TUNING.training, solves=options.training.solves),),))
    if method.problem == "feedback":
        approaches = (TUNING.law_meters,) * has_meters + (TUNING.law_signs,) * has_signs
        return Recipe((Try("last"),) + (Try("draining"),) * breaks_down, approaches)
    starts = (Try("last"),) * uses_prices + (Try("relaxed"),) * method.solves_programme
    approaches = (TUNING.meters,) * has_meters + (TUNING.signs,)
    approaches += (TUNING.slow_signs,) * (breaks_down and has_signs and not is_ideal and uses_prices)
    approaches += (TUNING.fine,) * (is_ideal and not method.solves_programme)
    care = TUNING.care if is_ideal and method.solves_programme else 1.0
    effort = min(max(settings.horizon / TUNING.usual_horizon_min, 1.0), TUNING.most_effort)

    def fitted(order: Descend) -> Descend:
        order = replace(order, meters=care * order.meters, signs=care * order.signs)
        return replace(order, solves=round(effort * order.solves), memory=effort * order.memory)

    is_warm = method.start == "warm"
    approaches = tuple(tuple(map(fitted, approach)) for approach in (TUNING.warm if is_warm else approaches))
    return Recipe(starts, approaches, fitted(TUNING.round) if uses_prices and not is_warm else None)


def solve_by_gradients(planning: Planning) -> Steps[None]:
    options, decision = planning.options, planning.decision
    if options.preset.uses_flows:
        yield from planning.leader.run(SimulateNoControl(), planning.exchange_schedule, planning.deadline)
    if (uncontrolled := (yield from planning.predict(Try("none")))) is None:
        return
    # In free flow nothing can do better, unless the objective rewards travelling later.
    delay, negligible = sum(each.delay for each in planning.checked), NEGLIGIBLE * uncontrolled
    is_free = not any(each.pays_to_wait for each in planning.checked)
    if options.method.problem == "feedback":
        if (ruled := (yield from _try_rule(planning, uncontrolled))) is None:
            return
        negligible = TUNING.gain * uncontrolled
        is_free = is_free and ruled <= uncontrolled + negligible
    if not options.preset.optimises:
        decision.status, decision.imposed = "completed", decision.rule
    elif is_free and delay <= negligible:
        decision.status = "skipped"
        return
    else:
        searches = options.training and MODELS[options.settings.agents_model].lasts
        if searches and (yield from search_reserves(planning)):
            yield from planning.predict(Try("rule"))
        decision.status = yield from _follow(planning, recipe_for(options), planning.last_start())
    if options.preset.uses_prices and len(planning.leader.names) > 1 and time.monotonic() < planning.deadline:
        yield from planning.leader.run(Price(decision.choice), planning.exchange_schedule, planning.deadline)


def _try_rule(planning: Planning, uncontrolled: float) -> Steps[float | None]:
    options, decision = planning.options, planning.decision
    gain = TUNING.gain_with_history if options.knowledge.has_history and not options.training else TUNING.gain
    if (ruled := (yield from planning.predict(Try("rule")))) is not None:
        is_fragile = any(each.can_break_down for each in planning.checked) and options.preset.uses_prices
        gain = TUNING.gain_with_drop if is_fragile else gain
        decision.rule, decision.margin = len(decision.costs) - 1, max(gain, decision.margin)
        # A trained reserve was judged over whole peaks. A horizon sees its cost, and little of what it saves.
        is_trained = is_fragile and MODELS[options.settings.agents_model].lasts
        decision.standing = decision.rule if is_trained or ruled <= (1 + TUNING.tie) * uncontrolled else 0
    return ruled


def _follow(planning: Planning, recipe: Recipe, stop: float) -> Steps[str]:
    """Returns the plan's status."""
    decision, settings = planning.decision, planning.options.settings
    for start in recipe.starts:
        if start.of == "relaxed":
            seconds = (stop - time.monotonic()) / 2
            order = replace(TUNING.rough, relaxation=planning.relaxation, seconds=seconds)
            order = replace(order, accelerated=settings.accelerate)
            yield from planning.leader.run(order, settings.schedule, stop - seconds)
        yield from planning.predict(start)
    for approach in recipe.approaches:
        if (yield from _approach(planning, approach, stop)) is None:
            return "time_limit"
    if (round_ := recipe.round) is None:
        return "completed"
    for _ in range(TUNING.most_rounds):
        uncontrolled, before = decision.costs[0] or 0.0, decision.costs[decision.start] or 0.0
        if (after := (yield from _approach(planning, (round_,), stop))) is None:
            return "time_limit"
        stalled = abs(after - before) <= max(
            TUNING.stall * (uncontrolled - before), NEGLIGIBLE * uncontrolled
        )
        if stalled and (decision.residual or 0.0) <= TUNING.largest_residual:
            return "converged"
        if stalled or after > before:
            stiffness = min(round_.stiffness * TUNING.stiffening, TUNING.stiffest)
            round_ = replace(round_, meters=round_.meters / 3, stiffness=stiffness)
    return "iteration_limit"


def _approach(planning: Planning, approach: Approach, stop: float) -> Steps[float | None]:
    """The cost of the candidate that it ends with; None if time ran out."""
    decision, in_time = planning.decision, True
    for order in (replace(approach[0], start=decision.start), *approach[1:]):
        in_time = in_time and (yield from descend(planning, order, stop))
    cost = yield from planning.predict(Try("descent"))
    planning.note_progress()
    if not planning.options.preset.uses_prices and cost is not None:  # nobody adds up costs to prefer another
        decision.imposed = len(decision.costs) - 1
    return cost if in_time else None


def descend(planning: Planning, order: Descend, stop: float) -> Steps[bool]:
    """One run of ADMM with adjoint steps. False if time ran out."""
    settings, decision, schedule = planning.options.settings, planning.decision, planning.exchange_schedule
    lead, relaxation = TUNING.lossy_lead if settings.drop else 0, 1.0
    if planning.options.preset.uses_prices:
        schedule = settings.schedule
        relaxation = 0.5 if settings.rho else planning.relaxation  # with one ρ, more would overshoot
    if schedule == "edge":  # the leader says whose turn it is, and an agent solves for each of its edges
        lead, order = order.solves + 1, replace(order, meters=order.meters / 2, signs=order.signs / 2)
    relaxation = min(relaxation, 1 - MODELS[settings.agents_model].damping)
    order = replace(order, lead=lead, relaxation=relaxation, seconds=stop - time.monotonic())
    outcome = yield from planning.leader.run(order, schedule, stop)
    decision.iterations += outcome.solves
    decision.residual = outcome.residual
    return outcome.finished and time.monotonic() < stop
