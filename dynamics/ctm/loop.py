"""The loop over time for one batch, forwards and backwards.

Only the state at the start of each record is kept. The backward pass repeats a record to get its steps, which
is quicker than reading them from memory.
"""

from typing import Any, NamedTuple

from ..network import Indices
from ..scenario import Array
from .frames import Graph, copy, now_of, step_of
from .law import sweep_of
from .limits import hear_limits, tell_limits
from .policies import BOUND, SWEEP, Rule, command, command_back
from .simd import compiled, plain, row
from .step import backward, forward, tell


class Inputs(NamedTuple):
    steps: int
    every: int  # steps in a record
    hold: int  # steps for which a row of the series stands
    sizes: tuple[int, int, int, int, int, int]  # the first of a Graph
    settling: float
    turns: tuple[Indices, Indices, Indices, Indices]
    priority: Array
    drop: Array
    series: Any  # as in Now, each [block, item, batch]
    border_in: Any  # [step, crossing · 2, batch]


class Outputs(NamedTuple):
    """Each is [record, item, batch], but for the controls by block and the border by step."""

    vehicles: Any
    hidden: Any
    flow: Any
    spent: Any
    controls: Any
    border_out: Any


@compiled(inline="always")
def _graph(given: Inputs) -> Graph:
    first, source, target, slot = given.turns
    turns = plain(first), plain(source), plain(target), plain(slot)
    return Graph(*given.sizes, given.settling, *turns, plain(given.priority), plain(given.drop))


@compiled
def run_forward(given: Inputs, rule: Rule, out: Outputs, tape: Any, scratch: Any) -> None:
    """From the first row of the vehicles and the hidden values."""
    graph, step, every = _graph(given), step_of(tape, 0), given.every
    stores, hidden = graph.stores, graph.cells if graph.settling else 0
    has_law, welcome = len(rule.settings) > 0, sweep_of(scratch, SWEEP).welcome
    copy(row(out.vehicles, 0), step.counts, stores)
    copy(row(out.hidden, 0), step.down, hidden)
    for t in range(given.steps):
        now, record, block = now_of(given.series, t // given.hold), t // every, t // rule.hold
        controls, flow, spent = row(out.controls, block), row(out.flow, record), row(out.spent, record)
        if t == block * rule.hold:
            if has_law:
                hear_limits(graph, now, rule.law, row(given.border_in, t), row(scratch, BOUND))
            command(rule, block, step.counts, now.arrivals, scratch, controls)
        is_first = t == record * every
        for e in range(stores if every > 1 else 0):
            spent[e] = step.counts[e] if is_first else spent[e] + step.counts[e]
        forward(graph, now, controls, row(given.border_in, t), step, step)
        for e in range(graph.elements):
            flow[e] = step.flow[e] if is_first else flow[e] + step.flow[e]
        if out.border_out.shape[1]:
            tell(graph, now, step, row(out.border_out, t))
            if has_law and t == block * rule.hold:
                tell_limits(graph, rule.law, block, welcome, row(out.border_out, t))
        if t + 1 == min((record + 1) * every, given.steps):
            copy(step.counts, row(out.vehicles, record + 1), stores)
            copy(step.down, row(out.hidden, record + 1), hidden)


@compiled
def run_backward(
    given: Inputs,
    rule: Rule,
    out: Outputs,
    tape: Any,
    scratch: Any,
    cost: Any,
    by_given: Any,
    wants_road: bool,
) -> None:
    """The tape has a slot for each step of a record, and two more. In the last are the state's
    derivatives."""
    (by_spent, by_flow, by_out), (by_series, by_controls, by_policy, by_in) = cost, by_given
    graph, every = _graph(given), given.every
    stores, hidden = graph.stores, graph.cells if graph.settling else 0
    by, by_block = step_of(tape, every + 1), row(by_controls, 0)
    for record in range(len(out.flow) - 1, -1, -1):
        first, end = record * every, min((record + 1) * every, given.steps)
        later = step_of(tape, 0)
        copy(row(out.vehicles, record), later.counts, stores)
        copy(row(out.hidden, record), later.down, hidden)
        for t in range(first, end):
            step, later = later, step_of(tape, t - first + 1)
            copy(step.counts, later.counts, stores)
            now, controls = now_of(given.series, t // given.hold), row(out.controls, t // rule.hold)
            forward(graph, now, controls, row(given.border_in, t), step, later)
        for t in range(end - 1, first - 1, -1):
            step, now, block = step_of(tape, t - first), now_of(given.series, t // given.hold), t // rule.hold
            controls, weights = row(out.controls, block), (row(by_spent, record), row(by_flow, record))
            into = now_of(by_series, t // given.hold), by_block, row(by_in, t)
            border = row(given.border_in, t)
            backward(graph, now, controls, border, step, (*weights, row(by_out, t)), by, into, wants_road)
            if t == block * rule.hold:
                if len(rule.settings):
                    hear_limits(graph, now, rule.law, border, row(scratch, BOUND))
                seen = step.counts, now.arrivals, controls
                command_back(rule, block, seen, scratch, (by.counts, by_block), by_policy)
                for e in range(stores):
                    by_block[e] = 0.0
