"""What a cell can pass, where a queue costs it the share d of its capacity F.

*A drop that does not last* (`capacity-drop`): a cell that is sent W > F takes in only

    F·(1 − d·min(1, (W/F − 1) / 0.05))

*Breakdown* (`breakdown`): each cell has a hidden value b, from 0 when it flows to 1 when it is down, and
sends at most F·(1 − d·b). With the load x = max(W, ν·n) / F, which is far above 1 in a queue:

    edge = θ + b·(1 − d − θ)
    b   ← b + settling · (clip(½ + (x − edge) / 0.02, 0, 1) − b)

So it breaks down when the load passes θ, and stays down until the load is below what it discharges: until its
queue has gone. The switch is a ramp, since a hard one has no gradient. θ is random (day.py).
"""

from .frames import Graph, Now, Step
from .simd import Number, Row, compiled, higher, lower, where

ONSET = 0.05  # the overload at which a drop that does not last is complete
SETTLING_S = 60.0  # in which a cell breaks down, or recovers
_WIDTH = 0.02  # of the switch, in load
_TINY = 1e-20  # keeps what fades away out of the slow, subnormal numbers


@compiled
def intake(capacity: Number, wanted: Number, drop: float) -> Number:
    return capacity - drop * lower(capacity, higher(wanted - capacity, 0.0) * (1 / ONSET))


@compiled
def intake_back(capacity: Number, wanted: Number, drop: float, by: Number) -> tuple[Number, Number]:
    """The derivatives by the capacity, and by what is wanted."""
    overload = wanted - capacity
    is_onset = overload < ONSET * capacity
    by_overload = where(overload > 0.0, where(is_onset, by * (-drop / ONSET), 0.0), 0.0)
    return where(is_onset, by - by_overload, by * (1 - drop)), by_overload


@compiled
def break_down(graph: Graph, now: Now, controls: Row, step: Step, later: Row) -> None:
    """Fills in the hidden values after the step."""
    for j in range(graph.cells):
        down, threshold = step.down[j], now.threshold[j]
        own = lower(now.speed[j], controls[j]) * step.counts[j]
        load = higher(step.wanted[j], own) / (now.capacity[j] + 1e-9)
        excess = load - threshold - down * (1 - graph.drop[j] - threshold)
        goal = higher(lower(0.5 + excess * (1 / _WIDTH), 1.0), _TINY)
        later[j] = down + graph.settling * (goal - down)


@compiled
def break_down_back(
    graph: Graph, now: Now, controls: Row, step: Step, by: Step, by_now: Now, wants_road: bool
) -> None:
    """Takes `by.down` back to the step's start and adds to `by.wanted`. `by.left` gets that by each ν·n."""
    for j in range(graph.cells):
        down, threshold, inverse = step.down[j], now.threshold[j], 1.0 / (now.capacity[j] + 1e-9)
        own = lower(now.speed[j], controls[j]) * step.counts[j]
        load, gap = higher(step.wanted[j], own) * inverse, 1 - graph.drop[j] - threshold
        excess = load - threshold - down * gap
        by_excess = where(excess * excess < _WIDTH**2 / 4, by.down[j] * (graph.settling / _WIDTH), 0.0)
        by.down[j] = by.down[j] * (1 - graph.settling) - by_excess * gap + _TINY
        by_load = by_excess * inverse
        by.left[j] = where(step.wanted[j] > own, 0.0, by_load)
        by.wanted[j] += by_load - by.left[j]
        if wants_road:
            by_now.capacity[j] -= by_load * load
