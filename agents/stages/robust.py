"""The leader's side of planning over many futures: no control, the simple rule, and descents from it."""

from typing import NamedTuple

from msgspec.structs import replace

from ...dynamics.models import MODELS
from ..orders import Descend, Foresee, Heed, Try
from .adjoint import descend
from .decision import Planning
from .leader import Steps

_NO_CONTROL, _RULE = 0, 1


class RobustTuning(NamedTuple):
    # Prices pass one region with each solve, so the first few solves only listen.
    meters: Descend = Descend(24, 4.5, listening=2)
    signs: tuple[Descend, ...] = (Descend(16, 1.0, 2.0), Descend(8, 1.0))
    # Shares of the cost with no control. The rule stays on unless it is worse by `tie`, since it also meets
    # what no future holds. A plan must promise `gain` over it, being fitted to the futures that judge it.
    tie: float = 1e-3
    gain: float = 5e-5
    gain_with_drop: float = 1e-2  # a plan that trims the rule's reserve gains little, and can lose a merge


TUNING = RobustTuning()


def solve_robust(planning: Planning) -> Steps[None]:
    options, decision = planning.options, planning.decision
    if options.preset.uses_flows:
        yield from planning.leader.run(Foresee(), planning.exchange_schedule, planning.deadline)
    uncontrolled = yield from planning.predict(Try("none"))
    breaks_down, gain = MODELS[options.settings.agents_model].breaks_down, TUNING.gain
    if uncontrolled is not None and breaks_down and options.preset.uses_prices:
        heeded = yield from planning.leader.run(Heed(), planning.exchange_schedule, planning.deadline)
        gain = TUNING.gain_with_drop if any(each.is_fragile for each in heeded.figures) else gain
    if uncontrolled is None or (ruled := (yield from planning.predict(Try("rule")))) is None:
        return
    decision.imposed = _RULE if ruled <= (1 + TUNING.tie) * uncontrolled else _NO_CONTROL
    decision.status, decision.rule = "completed", _RULE
    if not options.preset.optimises:
        decision.imposed = _RULE
        return
    queued = sum(each.delay for each in planning.checked)
    if queued <= TUNING.gain * uncontrolled and ruled <= uncontrolled * (1 + TUNING.gain):
        decision.status = "skipped"
        return
    stop, costs = planning.last_start(), decision.costs
    yield from planning.predict(Try("last"))
    if breaks_down:
        yield from planning.predict(Try("draining"))
    approaches = [(TUNING.meters,)] * (options.settings.devices != "limits")
    for approach in approaches + [TUNING.signs] * (options.settings.devices != "meters"):
        start = min(range(_RULE, len(costs)), key=lambda each: costs[each] or uncontrolled * 2)
        for order in (replace(approach[0], start=start), *approach[1:]):
            if not (yield from descend(planning, order, stop)):
                decision.status = "time_limit"
        cost = yield from planning.predict(Try("descent"))
        planning.note_progress()
        best = costs[decision.imposed] or 0.0
        if cost is not None and (not options.preset.uses_prices or cost < best - gain * uncontrolled):
            decision.imposed = len(costs) - 1
        if decision.status == "time_limit":
            return
