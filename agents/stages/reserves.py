"""The leader's side of training's search for bottlenecks that are worth a reserve.

A reserve pays by making a breakdown rarer, which no single day's gradient shows. So the agents try some, at
one bottleneck after another, and each simulates its part of every trial. The leader hears only their costs.
"""

from ..orders import TryReserve
from .decision import Planning
from .leader import Steps

# The reserve as a share of the drop, and the queue worth a rescue as a share of what passes in a hold time.
_FIRST, _FURTHER = ((0.5, 0.3), (0.7, 0.1)), ((0.3, 0.3), (0.5, 0.1), (0.7, 0.3), (0.3, 0.1))
_MOST_BOTTLENECKS = 12
_SELDOM = 0.01  # of the time
_GAIN = 0.002  # of the delay. Less is often the luck of those days.


def search_reserves(planning: Planning) -> Steps[bool]:
    """From the last candidate, the rule. Returns whether the agents' laws have changed."""
    leader, when = planning.leader, (planning.exchange_schedule, planning.deadline)
    outcome = yield from leader.run(TryReserve(), *when)
    least, gain = (sum(getattr(each, name) for each in outcome.figures) for name in ("cost", "delay"))
    first, is_better = least, False
    for _ in range(_MOST_BOTTLENECKS):
        queued = [each.queued for each in outcome.figures]
        if not outcome.finished or max(queued) < _SELDOM:
            break
        region, before = leader.names[queued.index(max(queued))], least
        for number, option in enumerate(_FIRST + _FURTHER):
            if number == len(_FIRST) and least == before:
                break
            outcome = yield from leader.run(TryReserve(is_better, region, not number, *option), *when)
            cost = sum(each.cost for each in outcome.figures)
            if is_better := outcome.finished and cost < min(least, before - _GAIN * gain):
                least = cost
    yield from leader.run(TryReserve(is_better), *when)
    return least < first
