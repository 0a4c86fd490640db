"""What sets the controls at the start of each block of steps: a table with feedback on queues, or the law."""

from typing import Any, NamedTuple

import numpy as np

from ..scenario import Array
from .law import LIMIT, SETTINGS, SWEEP_ROWS, Law, View, set_rates, set_rates_back, sweep_of
from .simd import Row, Singles, compiled, higher, row, where

BOUND, SWEEP = 2, 3  # rows of the scratch space, after the counts that the law sees and their derivatives
SCRATCH_ROWS = SWEEP + 2 * SWEEP_ROWS


class Policy(NamedTuple):
    """At the start of each block of `hold` steps, store e is given

        max(lowest_e, base[block, e] + gain_e · vehicles_e)

    until the next: ν for a cell, vehicles a step for a source. A base of inf releases it.
    """

    hold: int
    base: Array  # [block, store], or [block, store, future]; the last block stands for all that follow
    gain: Array  # [store]
    lowest: Array  # [store]

    @classmethod
    def fixed(cls, controls: Array, hold: int = 1) -> "Policy":
        nothing = np.zeros(controls.shape[1])
        return cls(hold, np.ascontiguousarray(controls), nothing, nothing)


class Feedback(NamedTuple):
    """The meters follow the law (law.py), and the signs its settings."""

    law: Law
    settings: Singles  # [block, setting, store]
    misread: Any = None  # [block, store, future] the counts that the law sees, over the true ones
    going_on: Any = None  # likewise, the split ratios that it sees; by default those that it expects


class Rule(NamedTuple):
    """Either of them for one batch. The other is empty."""

    hold: int
    base: Any
    gain: Array
    lowest: Array
    law: Law
    settings: Singles
    misread: Any
    going_on: Any


@compiled
def command(rule: Rule, block: int, counts: Row, demand: Row, scratch: Any, controls: Row) -> None:
    if not len(rule.settings):
        base, gain, lowest = row(rule.base, block), rule.gain, rule.lowest
        for e in range(len(gain)):
            controls[e] = higher(base[e] + gain[e] * counts[e], lowest[e])
        return
    block = min(block, len(rule.settings) - 1)
    seen, misread, settings = row(scratch, 0), row(rule.misread, block), rule.settings[block]
    for e in range(settings.shape[1]):
        seen[e], controls[e] = counts[e] * misread[e], settings[LIMIT, e]
    view = View(seen, demand, row(rule.going_on, block), row(scratch, BOUND))
    set_rates(rule.law, block, settings, view, sweep_of(scratch, SWEEP), controls)


@compiled
def command_back(
    rule: Rule, block: int, given: tuple[Row, Row, Row], scratch: Any, by: tuple[Row, Row], by_policy: Any
) -> None:
    """`given` is the counts, demand and controls. It takes `by`, for the first and the last, to the
    policy."""
    (counts, demand, controls), (by_counts, by_controls) = given, by
    if not len(rule.settings):
        by_base, gain, lowest = row(by_policy, block), rule.gain, rule.lowest
        for e in range(len(gain)):
            if gain[e]:
                by_controls[e] = where(controls[e] > lowest[e], by_controls[e], 0.0)
                by_counts[e] += gain[e] * by_controls[e]
            by_base[e] += by_controls[e]
        return
    law, by_seen = rule.law, row(scratch, 1)
    command(rule, block, counts, demand, scratch, by_seen)  # for its sweep
    view = View(row(scratch, 0), demand, row(rule.going_on, block), row(scratch, BOUND))
    sweeps, misread = (
        (sweep_of(scratch, SWEEP), sweep_of(scratch, SWEEP + SWEEP_ROWS)),
        row(rule.misread, block),
    )
    set_rates_back(law, block, rule.settings[block], view, *sweeps, by_controls, by_policy, by_seen)
    by_limits = row(by_policy, block * SETTINGS + LIMIT)
    for e in range(len(law.onward)):
        by_counts[e] += by_seen[e] * misread[e]
    for e in range(len(law.order)):
        by_limits[e] = by_controls[e]
